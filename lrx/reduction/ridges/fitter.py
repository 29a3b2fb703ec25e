"""Single fits of ridges: from a start, or by a global search."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lrx.arrays import Floats
from lrx.config.schema import Algorithm
from lrx.errors import ComputationError
from lrx.expansion.parts import Plane
from lrx.problem.cost import Cost
from lrx.problem.problem import Problem
from lrx.problem.ridges import clipped, count_unknowns
from lrx.problem.solve import Solution, solve
from lrx.reduction.ridges.exponentials import rate
from lrx.reduction.ridges.family import PLANE
from lrx.reduction.ridges.matching import matched, mirror_image
from lrx.runs.executors import Halted
from lrx.runs.run import Run
from lrx.search.canonical import without_redundancy
from lrx.search.dispatch import search
from lrx.search.polish import polish

# A mirror image is tested on the points that the spline reaches, if they are this share of all. It passes within
# this factor of the error, plus this share of the target.
_ENOUGH_POINTS, _MIRROR_FACTOR, _MIRROR_SHARE = 0.3, 3, 1e-4
# Two ways to write one expansion differ by at most this factor, plus this share of the target.
_SAME_FACTOR, _SAME_SHARE = 1.01, 1e-13


@dataclass
class Fitter:
    """Fits ridges to one problem with the config's `algorithm`, and counts the evaluations."""

    algorithm: Algorithm
    halted: Halted
    evaluations: int = 0

    def polished(self, problem: Problem, particle: Floats) -> Solution | None:
        """None if a profile is not finite there."""
        ridges, frame = problem.ridges, problem.frame
        particle = clipped(ridges, particle)
        for ridge, numbers in zip(ridges, particle, strict=True):
            if rate(ridge):  # a guessed offset might overflow
                numbers[:] = without_redundancy(ridge, numbers, frame)
        if count_unknowns(ridges):
            rng = np.random.default_rng(self.algorithm.seed)
            inner, _, spent = polish(Cost(problem, frame), ridges, frame.inward(ridges, particle), rng, self.halted)
            outer = frame.outward(ridges, inner)
            particle = np.array([without_redundancy(*pair, frame) for pair in zip(ridges, outer, strict=True)])
            self.evaluations += spent
        return _solved(problem, particle)

    def searched(self, problem: Problem, moves: int | None = None) -> Solution:
        """The config's search, or at most so many moves of the default one."""
        algorithm, run = self.algorithm, Run(interrupted=self.halted)
        if moves is not None:
            algorithm = algorithm.model_copy(update={"iterations": moves, "method": "auto"})
        outcome = search(problem, algorithm, run)
        self.evaluations += outcome.extra_evaluations + sum(step.evaluations for step in run.state.history[-1:])
        return outcome.solution

    def oriented(self, problem: Problem, solution: Solution, expected: Floats) -> Solution:
        """Turn round the learned ridges that point against the `expected` particle, if their profiles are symmetric."""
        rows, half = problem.rows, problem.frame.half
        for j, ridge in enumerate(problem.ridges):
            if (spline := ridge.spline) is None:
                continue
            if (Plane.direction(solution.particle[j]) * half) @ (Plane.direction(expected[j]) * half) >= 0:
                continue
            particle = solution.particle.copy()
            particle[j] = mirror_image(spline, particle[j])
            xi = rows.points @ Plane.direction(particle[j]) + Plane.offset(particle[j])
            reached = spline.periodic | ((spline.low <= xi) & (xi <= spline.high))
            if reached.mean() > _ENOUGH_POINTS:
                other = self.polished(problem.take(np.flatnonzero(reached)), particle)
                if other is not None and other.error <= _MIRROR_FACTOR * solution.error + _MIRROR_SHARE * rows.size:
                    solution = self.polished(problem, other.particle) or solution
        return solution


def aligned(problem: Problem, solution: Solution, expected: Floats) -> Solution:
    """The same expansion, written as nearly like the `expected` rows of numbers as can be."""
    for mirror_all in (True, False):
        particle = matched(problem.ridges, solution.ridge_numbers, expected, problem.frame, mirror_all)[:, PLANE]
        if (particle == solution.particle).all():
            break
        other = _solved(problem, particle)
        if other is not None and other.error <= _SAME_FACTOR * solution.error + _SAME_SHARE * problem.rows.size:
            return other
    return solution


def _solved(problem: Problem, particle: Floats) -> Solution | None:
    try:
        return solve(problem, problem.ridges, particle)
    except ComputationError:
        return None
