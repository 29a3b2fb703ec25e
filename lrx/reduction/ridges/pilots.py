"""Learned profiles, and ridges beside POD modes, trained on a few well-spread pilot values.

While they are, each pilot is fitted with the modes of the others alone; its own would absorb its ridges'
errors and hide them.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.config.values import FREE
from lrx.expansion.parts import Plane
from lrx.expansion.stored import StoredSpline
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge
from lrx.problem.solve import ridge_columns
from lrx.reduction.forms import SETTLED
from lrx.reduction.memory import Attempt
from lrx.reduction.pod import LeaveOneOut, root_mean_square
from lrx.reduction.ridges.family import COEFFICIENT, PLANE, RidgeFamily, with_modes, with_spline
from lrx.reduction.ridges.fitter import Fitter
from lrx.reduction.ridges.joint import JointProblem
from lrx.reduction.ridges.profiles import is_resolved, pooled_ridges
from lrx.runs.executors import Halted
from lrx.runs.run import Progress, Run
from lrx.search.learned.smoothing import MOST_INTERVALS

_MOVES = 8  # of a pilot's global search
_UNUSUAL = 2  # a pilot gets one if it fits this much worse than the others
_BETTER = 0.8  # a global search, or a further sweep, has to lower the error to this share
_SWEEPS, _SWEEPS_BESIDE_MODES = 12, 3
_FINER_PAYS = 0.5  # finer splines are tried while the joint error falls to this share
_JOINT_INTERVALS = 512
_MOST_POLYNOMIALS = 100


@dataclass(frozen=True, eq=False)
class _Workspace:
    """`rest` is what each pilot's ridges leave, in the form that `pod` takes."""

    family: RidgeFamily
    points: list[list[float]]
    rest: Floats | None
    rank: int
    degree: int | None = None  # of polynomials in the place of the modes

    @cached_property
    def others(self) -> LeaveOneOut:
        assert self.rest is not None
        return LeaveOneOut(self.rest)

    def problem(self, k: int) -> Problem:
        problem = self.family.problem(self.points[k])
        if self.degree is not None:
            return with_modes(problem, _polynomials(problem, self.degree))
        if self.rest is None or not self.rank:
            return problem
        return with_modes(problem, self.others.modes(k, self.rank) / problem.rows.roots)


class _PilotOrder(NamedTuple):
    pilot: int
    start: Floats | None  # a particle
    usual_error: float


class _PilotFit(NamedTuple):
    numbers: Floats
    error: float
    evaluations: int


def _polynomials(problem: Problem, degree: int) -> Floats:
    """Up to that total degree, or to a lower one where there are many variables."""
    frame, dimension = problem.frame, len(problem.rows.variables)
    while degree > 1 and math.comb(degree + dimension, degree) > _MOST_POLYNOMIALS:
        degree -= 1
    factors = np.vstack([np.ones(len(problem.rows)), ((problem.rows.points - frame.centre) / frame.half).T])
    choices = itertools.combinations_with_replacement(range(dimension + 1), degree)
    return np.array([factors[list(choice)].prod(axis=0) for choice in choices])


def _fit_pilot(workspace: _Workspace, order: _PilotOrder, halted: Halted) -> _PilotFit:
    problem, fitter = workspace.problem(order.pilot), Fitter(workspace.family.experiment.algorithm, halted)
    size = workspace.family.size(problem.rows)
    solution = None if order.start is None else fitter.polished(problem, order.start)
    if solution is None or solution.error > order.usual_error * size:
        other = fitter.searched(problem, _MOVES)
        if order.start is not None:
            other = fitter.oriented(problem, other, order.start)
        if solution is None or other.error < _BETTER * solution.error:
            solution = other
    return _PilotFit(solution.ridge_numbers, solution.error / size, fitter.evaluations)


def less_ridges(problem: Problem, numbers: Floats) -> Floats:
    """The weighted target less the ridges, whose rows of `numbers` are (direction..., offset, coefficient)."""
    values = problem.rows.values
    if len(numbers):
        values = values - numbers[:, COEFFICIENT] @ ridge_columns(problem, problem.ridges, numbers[:, PLANE])
    return values * problem.rows.roots


class Pilots:
    """`family` has the shared ridges, and `numbers` each pilot's rows for them."""

    def __init__(self, family: RidgeFamily, points: list[list[float]], run: Run, goal: float) -> None:
        self.whole, self.points, self.run, self.goal = replace(family, ridges=None), points, run, goal
        self.first = self.whole.problem(points[0])
        self.fitted = 0
        self._clear()

    def _clear(self) -> None:
        self.family = replace(self.whole, ridges=())
        self.kinds: list[int] = []
        self.numbers = [np.zeros((0, len(self.first.rows.variables) + 2))] * len(self.points)
        self.evaluations = self.unresolved = 0

    def problems(self) -> list[Problem]:
        return [self.family.problem(at) for at in self.points]

    def rest(self) -> Floats:
        pairs = zip(self.problems(), self.numbers, strict=True)
        return np.array(
            [own.span.remainder(less_ridges(own, rows)) / self.family.size(own.rows) for own, rows in pairs]
        )

    def modes_alone(self, rank: int) -> Attempt:
        self._clear()
        return self._attempt(rank)

    def ridges_alone(self) -> Attempt:
        return self._attempt(0, self._alternate(0, None))

    def ridges_and_modes(self, rank: int, degree: int | None) -> Attempt:
        """In the first fits, polynomials of that degree stand in for the modes; or else the raw targets' modes."""
        self._alternate(rank, degree)
        if self.kinds and not self.run.halted():
            rank = self._together(rank)
        return self._attempt(rank)

    def restore(self, attempt: Attempt) -> None:
        self._adopt_kinds(attempt.kinds, attempt.splines)
        shape = len(attempt.kinds), len(self.first.rows.variables) + 2
        self.numbers = [np.reshape(own, shape) for own in attempt.numbers]

    def pool(self) -> None:
        """Learn the profiles anew from all pilots, without modes, if that fits them better."""
        before, error = (self.family, self.numbers), root_mean_square(np.linalg.norm(self.rest(), axis=1))
        self._pool(_Workspace(self.family, self.points, None, 0))
        errors = self._sweep(_Workspace(self.family, self.points, None, 0), self._particles(), math.inf)
        if errors is None or not root_mean_square(errors) < error:
            self.family, self.numbers = before

    def _particles(self) -> list[Floats | None]:
        return [own[:, PLANE] for own in self.numbers]

    def _attempt(self, rank: int, error: float = math.inf) -> Attempt:
        if rank:
            others = LeaveOneOut(self.rest())
            error, rank = others.error(rank), len(others.weights(rank, self.goal))
        ridges = self.family.problem(self.points[0]).ridges
        return Attempt(
            kinds=self.kinds,
            splines=[None if ridge.spline is None else StoredSpline.of(ridge.spline) for ridge in ridges],
            numbers=[own.tolist() for own in self.numbers],
            rank=rank,
            error=error,
            evaluations=self.evaluations,
            unresolved=self.unresolved,
        )

    @cached_property
    def _choices(self) -> list[Ridge]:
        return [*self.first.ridges, *([self.first.spare] if self.first.spare else [])]

    def _adopt_kinds(self, kinds: list[int], splines: list[StoredSpline | None]) -> None:
        experiment, ridges = self.family.experiment, list[int | Ridge]()
        offsets = (entry.offset for entry in experiment.profiles if entry.profile == "learn" and entry.offset)
        stated = experiment.particle_map.offset or next(offsets, FREE)
        for j, spline in zip(kinds, splines, strict=True):
            if spline is None:
                ridges.append(j)
                continue
            # In one fit a spline absorbs the offset; a shared one needs it.
            low, high = self._choices[j].low.copy(), self._choices[j].high.copy()
            low[-1], high[-1] = FREE if isinstance(stated, str) else stated
            ridges.append(with_spline(replace(self._choices[j], low=low, high=high), spline.spline()))
        self.kinds, self.family = kinds, replace(self.family, ridges=tuple(ridges))

    def _adopt_splines(self, learned: dict[int, Ridge]) -> None:
        ridges = tuple(learned.get(j, ridge) for j, ridge in enumerate(self.family.ridges or ()))
        self.family = replace(self.family, ridges=ridges)

    def _learn(self, problem: Problem) -> tuple[Floats, float]:
        """First forms of the profiles, from the first pilot. Returns its particle and its relative error."""
        fitter = Fitter(self.family.experiment.algorithm, self.run.halted)
        solution = fitter.searched(replace(problem, ridges=self.first.ridges, spare=self.first.spare))
        self.evaluations += fitter.evaluations
        kinds, splines, kept = [], [], []
        for term, ridge, plane in zip(solution.expansion.terms, solution.ridges, solution.particle, strict=True):
            spline = ridge.spline
            if spline and not is_resolved(problem.rows, spline, Plane.direction(plane), Plane.offset(plane)):
                self.unresolved += 1
                continue
            kinds.append(self._choices.index(term.kind))
            splines.append(None if spline is None else StoredSpline.of(spline))
            kept.append(plane)
        self._adopt_kinds(kinds, splines)
        self.numbers = [np.column_stack([kept, np.ones(len(kept))])] * len(self.points) if kept else self.numbers
        return np.array(kept), solution.error / self.family.size(problem.rows)

    def _sweep(self, workspace: _Workspace, starts: list[Floats | None], usual_error: float) -> Floats | None:
        """Fit all pilots, searching afresh where the error stays above the usual. None if the run was halted."""
        orders = [_PilotOrder(k, start, usual_error) for k, start in enumerate(starts)]
        fits: list[_PilotFit] = []
        for fit in self.run.executor.map(_fit_pilot, workspace, orders, self.run.halted):
            if self.run.halted():
                return None
            fits.append(fit)
            self.evaluations += fit.evaluations
            self.fitted += 1
            self.run.observe(Progress("pilot fit", self.fitted, None, fit.error))
        if len(fits) < len(orders):
            return None
        self.numbers = [fit.numbers for fit in fits]
        return np.array([fit.error for fit in fits])

    def _alternate(self, rank: int, degree: int | None) -> float:
        """Start afresh, then fit the pilots and improve what they share in turn. Returns the error reached."""
        self._clear()
        rest = self.rest() if rank else None
        start, first_error = None, 0.0
        if self.first.learns:
            start, first_error = self._learn(_Workspace(self.family, self.points, rest, rank, degree).problem(0))
        else:
            self._adopt_kinds(list(range(len(self.first.ridges))), [None] * len(self.first.ridges))
            self.numbers = [np.array([[*ridge.start, 0] for ridge in self.first.ridges])] * len(self.points)
        if not self.kinds:
            return root_mean_square(np.linalg.norm(self.rest(), axis=1))
        learns = any(isinstance(ridge, Ridge) for ridge in self.family.ridges or ())
        starts, best = [start] * len(self.points), math.inf
        usual_error = SETTLED if rank else max(SETTLED, _UNUSUAL * first_error)
        earlier = self.family, self.numbers
        for sweep in range(_SWEEPS_BESIDE_MODES if rank else _SWEEPS):
            workspace = _Workspace(self.family, self.points, rest, rank, None if sweep else degree)
            if (errors := self._sweep(workspace, starts, usual_error)) is None:
                break
            error, before = root_mean_square(errors), best
            if not rank and error > before:  # ridges that nearly cancel can lead the pooling astray
                self.family, self.numbers = earlier
                break
            earlier = self.family, self.numbers
            usual_error = max(SETTLED, float(np.median(errors)))
            if workspace.degree is None:  # the error beside polynomials says little
                best, usual_error = min(best, error), max(SETTLED, _UNUSUAL * float(np.median(errors)))
            if best <= self.goal or (sweep > 1 and error > _BETTER * before) or not (learns or rank):
                break
            if learns:
                self._pool(workspace)
            starts = self._particles()
            rest = self.rest() if rank else None
        return best

    def _pool(self, workspace: _Workspace) -> None:
        problems = [workspace.problem(k) for k in range(len(self.points))]
        self._adopt_splines(
            pooled_ridges(problems, self.numbers, _JOINT_INTERVALS if workspace.rank else MOST_INTERVALS)
        )

    def _together(self, rank: int) -> int:
        """Optimise ridges and modes jointly, on finer splines while that helps. Returns the rank needed."""
        before = math.inf
        while True:
            problems = self.problems()
            sizes = [self.family.size(problem.rows) for problem in problems]
            found = JointProblem(problems, sizes, np.array(self.numbers), self.run.halted).smallest_rank(
                rank, self.goal
            )
            self.numbers = list(found.numbers)
            self._adopt_splines(found.learned)
            if not found.learned or not self.goal < found.error < _FINER_PAYS * before or self.run.halted():
                return found.rank
            before = found.error
            self._pool(_Workspace(self.family, self.points, self.rest(), rank))
