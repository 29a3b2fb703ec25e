"""The fit of ridges at one value of the parameters, continued from a neighbour."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lrx.arrays import Floats
from lrx.problem.problem import Problem
from lrx.problem.ridges import count_unknowns
from lrx.problem.solve import Solution
from lrx.reduction.forms import SETTLED, Form, Order, Sample
from lrx.reduction.ridges.exponentials import rate, with_unit_coefficients, with_unit_peaks
from lrx.reduction.ridges.family import PLANE, split
from lrx.reduction.ridges.fitter import Fitter, aligned
from lrx.reduction.ridges.matching import farthest, separation
from lrx.runs.executors import Halted

# A ridge that gains less than this share of what it usually does has vanished or merged with another.
_DEGENERATE = 1e-7
# A step is trusted if no ridge ends further from its prediction than this, in widths of its profile, nor than
# this share of the way to the next ridge of its kind. A miss is measured in the lesser of the two.
_NEAR, _SHARE_OF_SEPARATION = 0.1, 0.3
# Beyond this share of a range from the anchor a phase may have turned full circle, so a guess may miss far less.
_CLOSE, _MISS_IF_CLOSE, _MISS_IF_FAR = 0.15, 0.2, 1e-4
# A walk's first step, as a share of the ranges and at most of the way; its shortest, as a share of the first.
_FIRST_STEP, _LONGEST_FIRST_STEP, _SHORTEST_STEP = 0.004, 0.37, 0.02
_MOST_STEPS = 60
# The factor on a step that missed by less than so much. None is a round number, lest steps land on a symmetry.
_GROWTH = ((0.05, 3.7), (0.3, 1.7), (math.inf, 1.0))
_OVER_A_MERGER, _AFTER_A_FAILURE = 1.3, 0.4
# Another minimum breaks the smoothness that interpolation needs, so it has to lower the error to this share.
MUCH_BETTER = 0.5
_SECOND_OPINION_MOVES = 12
_EXTRAPOLATION_POINTS = 6
_GOOD_LIMIT = 1e-6  # an extrapolated limit may leave this, or twice the error of the fit


@dataclass(frozen=True, eq=False)
class RidgeForm(Form):
    """Plain ridges beside a basis and POD modes. A sample is their directions, offsets and coefficients."""

    def fit(self, order: Order, halted: Halted) -> Sample:
        family, problem = self.family, self.family.problem(order.at)
        tracker = _Continuation(self, order.usual_error, halted)
        solution = tracker.fit(order, problem)
        sample = sample_of(order.at, problem, solution, family.size(problem.rows))
        if not tracker.regular(problem, solution):
            sample.regular, sample.rates = False, [0.0] * len(problem.ridges)
            limit = None if family.snapshots or halted() else tracker.limit(order)
            if limit is not None and (error := self.error(order.at, limit)) <= max(_GOOD_LIMIT, 2 * sample.error):
                sample.numbers, sample.error = limit.tolist(), error
        sample.evaluations = tracker.evaluations
        return sample

    def table(self, samples: list[Sample]) -> Floats:
        table, rates = super().table(samples), np.array([sample.rates for sample in samples])
        if rates.any():
            width = len(self.family.variables) + 2
            ridges = table[:, -rates.shape[1] * width :]
            ridges[:] = with_unit_coefficients(ridges.reshape(*rates.shape, width), rates).reshape(ridges.shape)
        return table


def sample_of(at: list[float], problem: Problem, solution: Solution, size: float) -> Sample:
    ridges = with_unit_peaks(problem.ridges, solution.ridge_numbers, problem.frame)
    return Sample(
        at=at,
        numbers=np.append(solution.basis_coefficients, ridges).tolist(),
        error=solution.error / size,
        gains=solution.gains.tolist(),
        rates=list(map(rate, problem.ridges)),
    )


class _Continuation(Fitter):
    """Follows the ridges from one value of the parameters to another, so that each keeps its identity."""

    def __init__(self, form: Form, usual_error: float, halted: Halted) -> None:
        super().__init__(form.family.experiment.algorithm, halted)
        self.family, self.usual_error, self.usual_gains = form.family, usual_error, np.array(form.known[0].gains)

    def relative_error(self, problem: Problem, solution: Solution | None) -> float:
        return math.inf if solution is None else solution.error / self.family.size(problem.rows)

    def regular(self, problem: Problem, solution: Solution) -> bool:
        gains = solution.gains * (problem.rows.size / self.family.size(problem.rows)) ** 2
        return bool((gains >= _DEGENERATE * self.usual_gains).all())

    def afresh(self, problem: Problem, expected: Floats, moves: int | None = None) -> Solution:
        """A global search, written as nearly like the expected numbers as can be."""
        solution = self.searched(problem, moves)
        if not problem.ridges:
            return solution
        return self.oriented(problem, aligned(problem, solution, expected), expected[:, PLANE])

    def corrected(self, problem: Problem, expected: Floats) -> tuple[Solution | None, float]:
        """The fit that a prediction leads to, and its miss as a share of what leaves no doubt of identity."""
        if (solution := self.polished(problem, expected[:, PLANE])) is None:
            return None, math.inf
        solution = aligned(problem, solution, expected)
        ridges, numbers = problem.ridges, solution.ridge_numbers
        room = min(_NEAR, _SHARE_OF_SEPARATION * separation(ridges, numbers, problem.frame))
        return solution, farthest(ridges, numbers, expected, problem.frame) / (room + 1e-12)

    def fit(self, order: Order, problem: Problem) -> Solution:
        expected = split(problem, order.guess)[1]
        if self.algorithm.method == "grid" or not count_unknowns(problem.ridges):
            return self.afresh(problem, expected)
        solution, miss = self.corrected(problem, expected)
        close = self._share_of_ranges(order.anchor.at, order.at) < _CLOSE
        doubtful = miss > (_MISS_IF_CLOSE if close else _MISS_IF_FAR)
        if not self.family.snapshots and (doubtful or self.relative_error(problem, solution) > self.usual_error):
            solution = self.walk(order.anchor, order.at, problem)
            expected = solution.ridge_numbers
        if solution is not None and self.relative_error(problem, solution) <= self.usual_error:
            return solution
        other = self.afresh(problem, expected, None if self.usual_error <= SETTLED else _SECOND_OPINION_MOVES)
        return other if solution is None or other.error < MUCH_BETTER * solution.error else solution

    def walk(self, anchor: Sample, end: list[float], problem: Problem) -> Solution:
        """Predictor-corrector steps along the straight line; a global search if the way is lost."""
        start, error = np.array(anchor.at), anchor.error
        numbers = split(problem, anchor.numbers)[1]
        slope, done = np.zeros_like(numbers), 0.0
        step = first = min(_FIRST_STEP / (self._share_of_ranges(anchor.at, end) or 1.0), _LONGEST_FIRST_STEP)
        for _ in range(_MOST_STEPS):
            share = min(done + step, 1.0)
            here = problem if share == 1 else self.family.problem(start + share * (end - start))
            solution, miss = self.corrected(here, numbers + (share - done) * slope)
            if solution is not None and self.relative_error(here, solution) <= max(self.usual_error, 2 * error):
                regular = self.regular(here, solution)
                if share == 1 and (miss <= 1 or (not regular and done)):
                    return solution
                if not regular:
                    step *= _OVER_A_MERGER
                    continue
                if miss <= 1:
                    slope = (solution.ridge_numbers - numbers) / (share - done)
                    step = (share - done) * next(factor for below, factor in _GROWTH if miss < below)
                    numbers, done, error = solution.ridge_numbers, share, self.relative_error(here, solution)
                    continue
            step = (share - done) * _AFTER_A_FAILURE
            if step < _SHORTEST_STEP * first or self.halted():
                break
        return self.afresh(problem, numbers + (1 - done) * slope)

    def limit(self, order: Order) -> Floats | None:
        """Where a fit leaves some numbers open, their limit from values a few steps towards the centre."""
        family, anchor, centre = self.family, order.anchor, self.family.pilots(1)[0]
        step = _FIRST_STEP * np.subtract(centre, order.at) / (self._share_of_ranges(centre, order.at) or 1.0)
        total = np.zeros(len(anchor.numbers))
        for k in range(_EXTRAPOLATION_POINTS, 0, -1):
            at = (order.at + k * step).tolist()
            problem = family.problem(at)
            solution = self.walk(anchor, at, problem)
            if not self.regular(problem, solution):
                return None
            anchor = sample_of(at, problem, solution, 1.0).model_copy(update={"error": anchor.error})
            total += (-1) ** (k + 1) * math.comb(_EXTRAPOLATION_POINTS, k) * np.array(anchor.numbers)
        return total

    def _share_of_ranges(self, one: list[float], other: list[float]) -> float:
        return float(np.abs(self.family.unit(one) - self.family.unit(other)).max())
