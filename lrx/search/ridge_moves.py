"""Plain ridges as the default search sees them: on the compiled cost, at several resolutions."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.terms import Expansion
from lrx.problem.cost import Cost
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge, count_unknowns
from lrx.runs.executors import Halted
from lrx.search.moves import Mover, Trial
from lrx.search.orders import JUDGING_ROWS, Candidate, Order
from lrx.search.polish import polish
from lrx.search.proposals import Proposer
from lrx.search.windows import growing_windows

# The natural logarithm of the largest number that a column or a coefficient may hold, with room for sums.
_LARGEST_EXPONENT = 660.0


class RidgeMoves:
    """The default search's `Moves` for plain ridges, which run on the compiled cost.

    A candidate's numbers are the directions and offsets of `ridges`, with free offsets measured as `Frame` does.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.frame = problem, problem.frame
        searched = {kind: _as_searched(kind) for kind in problem.kinds}
        self.ridges = tuple(searched[ridge] for ridge in problem.ridges)
        self.unknowns = count_unknowns(problem.ridges)
        self.patience = 16 + 4 * self.unknowns
        self._may_chirp = problem.lifted_features > 0 and any(ridge.shape.period for ridge in self.ridges)
        self._levels: dict[int, Cost] = {}

    def __reduce__(self) -> tuple[type[RidgeMoves], tuple[Problem]]:
        return RidgeMoves, (self.problem,)

    @cached_property
    def _proposer(self) -> Proposer:
        points = self.problem.rows.points
        return Proposer.of(self.frame, points, self.ridges, points.shape[1] - self.problem.lifted_features)

    def _level(self, count: int) -> Cost:
        """The cost on about that many rows."""
        count = self.problem.thinned_count(count)
        if count not in self._levels:
            self._levels[count] = Cost(self.problem.thinned(count), self.frame)
        return self._levels[count]

    def _particle(self, numbers: list[float]) -> Floats:
        return np.array(numbers).reshape(len(self.ridges), -1)

    def make(self, order: Order, halted: Halted) -> Candidate:
        problem, ridges, rng = self.problem, self.ridges, np.random.default_rng(order.seed)
        trial, spent = self._moved(order, rng, halted)
        judge = self._level(JUDGING_ROWS)
        judged = polish(judge, ridges, _in_order(trial, ridges), rng, halted, order.best_error, order.goal)
        particle, error, evaluations = judged.particle, np.inf, spent + judged.evaluations
        if len(judge.points) == len(problem.rows):
            error = judged.error
        elif order.is_beaten_by(judged.error):
            particle, error, more = polish(self._level(len(problem.rows)), ridges, particle, rng, halted)
            evaluations += more
        numbers = particle.ravel().tolist()
        return Candidate(numbers=numbers, judged_error=judged.error, error=error, evaluations=evaluations)

    def _moved(self, order: Order, rng: np.random.Generator, halted: Halted) -> tuple[Trial, int]:
        """The outcome of the move on its own rows, and the evaluations spent."""
        fitted_numbers = len(self.ridges) + self.unknowns + len(self.problem.columns)
        windows = growing_windows(self.problem, order, fitted_numbers, rng) if self._may_chirp else []
        costs = [*(Cost(window, self.frame) for window in windows), self._level(order.rows(fitted_numbers))]
        first, *later = (Mover(self.ridges, cost, self._proposer, rng, order.effort, halted) for cost in costs)
        parents = [Trial(self.ridges, self._particle(numbers)) for numbers in order.parents]
        trial = first.revised(*parents) if parents else first.fresh()
        for mover in later:
            trial = mover.descended(trial)
        return trial, sum(mover.evaluations for mover in (first, *later))

    def adopted(self, expansion: Expansion) -> Candidate:
        particle = self.frame.inward(self.ridges, np.array([expansion.numbers[own.plane] for own in expansion.terms]))
        particle[[ridge.peaks_at_one for ridge in self.ridges], -1] = 0
        levels = self._level(JUDGING_ROWS), self._level(len(self.problem.rows))
        judged_error, error = (float(cost.errors(self.ridges, particle[None])[0]) for cost in levels)
        return Candidate(numbers=particle.ravel().tolist(), judged_error=judged_error, error=error, evaluations=1)

    def expansion(self, numbers: list[float]) -> Expansion:
        particle = self.frame.outward(self.ridges, self._particle(numbers))
        for ridge, searched, own in zip(self.problem.ridges, self.ridges, particle, strict=True):
            if searched.peaks_at_one:
                own[-1] = self._offset_of_exponential(ridge, own[:-1])
            elif searched is not ridge:
                own[-1] = min(ridge.low[-1] + (own[-1] - ridge.low[-1]) % ridge.shape.period, ridge.high[-1])
        return self.problem.expansion(self.problem.ridges, particle)

    finished = expansion

    def _offset_of_exponential(self, ridge: Ridge, direction: Floats) -> float:
        """The allowed one under which it peaks nearest to 1. If that overflows, the one under which it peaks at 1."""
        ideal = -self.frame.peak(direction, ridge.shape.rate)
        allowed = float(np.clip(ideal, ridge.low[-1], ridge.high[-1]))
        exponent = abs(ridge.shape.rate * (allowed - ideal)) + abs(math.log(self.problem.rows.size or 1.0))
        return allowed if exponent < _LARGEST_EXPONENT else ideal


def _as_searched(ridge: Ridge) -> Ridge:
    """With a free offset, if that loses nothing: its range holds a period, or it is an exponential's.

    A free offset is measured where the samples are, so nothing overflows, and a distant origin does no harm.
    """
    is_exponential = bool(ridge.shape.rate and ridge.free[:-1].any())
    if not is_exponential and not 0 < ridge.shape.period <= ridge.high[-1] - ridge.low[-1] < np.inf:
        return ridge
    low, high = np.append(ridge.low[:-1], -np.inf), np.append(ridge.high[:-1], np.inf)
    return replace(ridge, low=low, high=high, peaks_at_one=is_exponential)


def _in_order(trial: Trial, ridges: tuple[Ridge, ...]) -> Floats:
    """The trial's particle in the order of `ridges`."""
    particle = np.empty_like(trial.particle)
    for kind in set(ridges):
        particle[[ridge is kind for ridge in ridges]] = trial.particle[[ridge is kind for ridge in trial.ridges]]
    return particle
