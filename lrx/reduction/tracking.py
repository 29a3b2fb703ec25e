"""The fit at one value of the parameters, continued from a neighbour."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lrx.arrays import Floats
from lrx.config.schema import Algorithm
from lrx.errors import ComputationError
from lrx.problem.cost import Cost
from lrx.problem.frame import Frame
from lrx.problem.problem import Problem
from lrx.problem.ridges import clipped, count_unknowns
from lrx.problem.solve import Solution, solve
from lrx.reduction.exponentials import rate, with_unit_peaks
from lrx.reduction.family import Family, split
from lrx.reduction.matching import farthest, matched, mirror_image, separation
from lrx.runs.executors import Halted
from lrx.runs.run import Run
from lrx.search.canonical import without_redundancy
from lrx.search.dispatch import search
from lrx.search.polish import polish

# {at, numbers, error, gains, rates, regular, evaluations}, in plain JSON values.
Sample = dict[str, Any]

# A relative error below this needs no second opinion.
SETTLED = 1e-9
# A ridge that gains less than this share of what it usually does has vanished or merged with another.
_DEGENERATE = 1e-7
# A step is trusted if no ridge ends further than this from its prediction, in widths of its profile.
_NEAR = 0.1
_EXTRAPOLATION_POINTS = 6


@dataclass
class Fitter:
    algorithm: Algorithm
    halted: Halted
    evaluations: int = 0

    def polished(self, problem: Problem, particle: Floats) -> Solution | None:
        ridges, frame = problem.ridges, Frame(problem.rows.box)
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
        try:
            return solve(problem, ridges, particle)
        except ComputationError:
            return None

    def searched(self, problem: Problem, moves: int | None = None) -> Solution:
        algorithm, run = self.algorithm, Run(interrupted=self.halted)
        if moves is not None:
            algorithm = algorithm.model_copy(update={"iterations": moves, "method": "auto"})
        outcome = search(problem, algorithm, run)
        self.evaluations += outcome.extra_evaluations + sum(step.evaluations for step in run.state.history[-1:])
        return outcome.solution

    def oriented(self, problem: Problem, solution: Solution, expected: Floats) -> Solution:
        """Turn round the learned ridges that point against the `expected` particle, if their profiles are symmetric.

        The test leaves out the points whose mirror image lies beyond the spline.
        """
        rows, half = problem.rows, Frame(problem.rows.box).half
        for j, ridge in enumerate(problem.ridges):
            if ridge.spline is None or (solution.particle[j, :-1] * half) @ (expected[j, :-1] * half) >= 0:
                continue
            particle = solution.particle.copy()
            particle[j] = mirror_image(ridge.spline, particle[j])
            xi = rows.points @ particle[j, :-1] + particle[j, -1]
            known = ridge.spline.periodic | ((ridge.spline.low <= xi) & (xi <= ridge.spline.high))
            if known.mean() > 0.3:
                part = replace(problem, rows=rows.take(known), columns=problem.columns[:, known])
                other = self.polished(part, particle)
                if other is not None and other.error <= 3 * solution.error + 1e-4 * rows.size:
                    solution = self.polished(problem, other.particle) or solution
        return solution


def _numbers(problem: Problem, solution: Solution) -> Floats:
    ridges = with_unit_peaks(problem.ridges, solution.ridge_numbers, Frame(problem.rows.box))
    return np.append(solution.basis_coefficients, ridges)


def _aligned(problem: Problem, solution: Solution, expected: Floats) -> Solution:
    numbers, frame = solution.ridge_numbers, Frame(problem.rows.box)
    for daring in (True, False):
        particle = matched(problem.ridges, numbers, expected, frame, daring)[:, :-1]
        if (particle == solution.particle).all():
            break
        try:
            other = solve(problem, problem.ridges, particle)
        except ComputationError:
            continue
        if other.error <= 1.01 * solution.error + 1e-13 * problem.rows.size:
            return other
    return solution


class _Tracker(Fitter):
    def __init__(self, family: Family, order: dict[str, Any], halted: Halted) -> None:
        super().__init__(family.experiment.algorithm, halted)
        self.family, self.bar, self.usual = family, order["bar"], np.array(order["gains"])

    def regular(self, problem: Problem, solution: Solution) -> bool:
        present = solution.gains * (problem.rows.size / self.family.size(problem)) ** 2
        return bool((present >= _DEGENERATE * self.usual).all())

    def afresh(self, problem: Problem, expected: Floats, moves: int | None = None) -> Solution:
        """A global search, written as nearly like the expected numbers as can be."""
        solution = _aligned(problem, self.searched(problem, moves), expected)
        return self.oriented(problem, solution, expected[:, :-1])

    def corrected(self, problem: Problem, expected: Floats) -> tuple[Solution | None, float]:
        """The fit that a prediction leads to, and its miss as a share of what leaves no doubt of identity."""
        if (solution := self.polished(problem, expected[:, :-1])) is None:
            return None, np.inf
        solution, frame = _aligned(problem, solution, expected), Frame(problem.rows.box)
        numbers = solution.ridge_numbers
        room = min(_NEAR, 0.3 * separation(problem.ridges, numbers, frame)) + 1e-12
        return solution, farthest(problem.ridges, numbers, expected, frame) / room

    def walk(self, anchor: Sample, end: Floats, problem: Problem) -> Solution:
        """Predictor-corrector steps along the straight line; a global search if the way is lost."""
        start, error = np.array(anchor["at"]), anchor["error"]
        numbers = split(problem, anchor["numbers"])[1]
        slope, done = np.zeros_like(numbers), 0.0
        first = min(0.004 / (np.abs(self.family.unit(end) - self.family.unit(start)).max() or 1.0), 0.37)
        step = first
        for _ in range(60):
            share = min(done + step, 1.0)
            here = problem if share == 1 else self.family.problem(start + share * (end - start))
            solution, miss = self.corrected(here, numbers + (share - done) * slope)
            if solution is not None and solution.error <= max(self.bar, 2 * error) * self.family.size(here):
                regular = self.regular(here, solution)
                if share == 1 and (miss <= 1 or (not regular and done)):
                    return solution
                if miss <= 1 and regular:
                    slope, step = (solution.ridge_numbers - numbers) / (share - done), share - done
                    numbers, done, error = (
                        solution.ridge_numbers,
                        share,
                        solution.error / self.family.size(here),
                    )
                    step *= 3.7 if miss < 0.05 else 1.7 if miss < 0.3 else 1.0
                    continue
                if not regular:  # step over the place
                    step *= 1.3
                    continue
            step = (share - done) * 0.4
            if step < 0.02 * first or self.halted():
                break
        return self.afresh(problem, numbers + (1 - done) * slope)

    def fit(self, at: Floats, problem: Problem, anchor: Sample, guess: Floats) -> Solution:
        family, expected = self.family, split(problem, guess)[1]
        if self.algorithm.method == "grid" or not count_unknowns(problem.ridges):
            return self.afresh(problem, expected)
        solution, miss = self.corrected(problem, expected)
        # Far from the anchor a phase may have turned full circle, so only a very good guess is believed.
        close = np.abs(family.unit(at) - family.unit(anchor["at"])).max() < 0.15
        bar = self.bar * family.size(problem)
        if not family.snapshots and (solution is None or solution.error > bar or miss > (0.2 if close else 1e-4)):
            solution = self.walk(anchor, at, problem)
            expected = solution.ridge_numbers
        if solution is None or solution.error > bar:
            other = self.afresh(problem, expected, None if self.bar <= SETTLED else 12)
            # Another minimum breaks the smoothness that interpolation needs, so it has to be much better.
            solution = other if solution is None or other.error < 0.5 * solution.error else solution
        return solution

    def limit(self, at: Floats, problem: Problem, anchor: Sample) -> Floats | None:
        """Where a fit leaves some numbers open, their limit from nearby values."""
        family = self.family
        way = family.unit(family.pilots(1)[0]) - family.unit(at)
        step = 0.004 * way / (np.abs(way).max() or 1.0) * (family.box[1] - family.box[0])
        total = 0.0
        for k in range(_EXTRAPOLATION_POINTS, 0, -1):
            near = family.problem(at + k * step)
            solution = self.walk(anchor, at + k * step, near)
            if not self.regular(near, solution):
                return None
            anchor = {"at": at + k * step, "numbers": _numbers(near, solution), "error": anchor["error"]}
            total += (-1) ** (k + 1) * math.comb(_EXTRAPOLATION_POINTS, k) * anchor["numbers"]
        return np.asarray(total)


def fit_sample(family: Family, order: dict[str, Any], halted: Halted) -> Sample:
    """Fit at `order["at"]`: from an `anchor` sample and a `guess`, or with neither by a global search."""
    at, anchor = np.array(order["at"]), order["anchor"]
    problem, tracker = family.problem(order["at"]), _Tracker(family, order, halted)
    if anchor is None:
        solution = tracker.searched(problem)
        if order["guess"] is not None and (other := tracker.polished(problem, np.array(order["guess"]))):
            solution = tracker.oriented(problem, solution, other.particle)
            solution = solution if solution.error < 0.5 * other.error - SETTLED * problem.rows.size else other
    else:
        solution = tracker.fit(at, problem, anchor, np.array(order["guess"]))
    numbers, error = _numbers(problem, solution), solution.error / family.size(problem)
    regular = anchor is None or tracker.regular(problem, solution)
    if not regular and not family.snapshots and not halted():
        limit = tracker.limit(at, problem, anchor)
        if limit is not None and (near := family.relative_error(at, limit)) <= max(1e-6, 2 * error):
            numbers, error = limit, near
    return {
        "at": order["at"],
        "numbers": numbers.tolist(),
        "error": error,
        "gains": solution.gains.tolist(),
        "rates": [rate(ridge) * regular for ridge in problem.ridges],
        "regular": regular,
        "evaluations": tracker.evaluations,
    }
