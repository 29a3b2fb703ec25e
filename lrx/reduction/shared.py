"""What all parameter values share: learned profiles, POD modes, and which ridges are needed at all.

Both are trained on a few well-spread pilot values. While they are, each pilot is fitted with the
modes of the others alone; its own would absorb its ridges' errors and hide them.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lrx import limits
from lrx.arrays import Floats
from lrx.config.values import FREE
from lrx.errors import InputError
from lrx.expansion import storing
from lrx.expansion.stored import BasisTerm, StoredSpline
from lrx.expansion.terms import Coefficients
from lrx.problem.frame import Frame
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge
from lrx.reduction import pod
from lrx.reduction.family import Family, with_modes
from lrx.reduction.joint import JointProblem
from lrx.reduction.modes import FormulaModes, TableModes
from lrx.reduction.profiles import pooled_ridges, with_spline
from lrx.reduction.tracking import SETTLED, Fitter
from lrx.runs.executors import Halted
from lrx.runs.run import Progress, Run
from lrx.search.learned.smoothing import MOST_INTERVALS

# Ridges beside modes, or modes beside ridges, stay only if they lower the error to this share.
_WORTH_KEEPING = 0.5
_WORTH_IF_LEANER = 0.9  # with fewer terms in all than modes were allowed; noise may leave no room to halve
_MOVES = 8
_JOINT_INTERVALS = 512


@dataclass(frozen=True, eq=False)
class Shared:
    family: Family
    start: Floats | None = None  # directions and offsets at the first pilot
    modes: FormulaModes | TableModes | None = None
    unseen_errors: tuple[tuple[list[float], float], ...] = ()  # of each pilot, with the others' modes
    evaluations: int = 0


def pod_size(family: Family) -> int:
    return sum(entry.pod or 0 for entry in family.experiment.basis)


def pilot_count(family: Family) -> int:
    count = max(12, 3 * pod_size(family) + 4 * len(family.names))
    return min(max(count, 48), len(family.snapshots)) if family.snapshots else count


def check_pod(family: Family, problem: Problem) -> None:
    if not pod_size(family):
        return
    if problem.rows.kind == "equation":
        remedy = "Give `basis` as formulas, or train on snapshots from a solver."
        raise InputError("POD modes are trained on values, not on an equation.", remedy, ("basis",))
    columns = pilot_count(family) * (8 + (len(problem.ridges) + 1) * 2 * (len(problem.rows.variables) + 2))
    limits.fits_in_memory(8 * len(problem.rows) * columns, "Use fewer modes or points.", ("basis",))
    for at in family.snapshots or map(tuple, family.pilots(2)):
        if not np.array_equal((family.snapshots.get(at) or family.problem(at).rows).points, problem.rows.points):
            places = f"at {family.place(at)} they differ from those at {family.place(family.pilots(1)[0])}"
            remedy = "Give all snapshots the same points in the same order, and a domain that is fixed."
            raise InputError(f"POD modes need the same points everywhere, but {places}.", remedy, ("basis",))


@dataclass(frozen=True, eq=False)
class _Pilots:
    """The workspace of the tasks: `rest` is what each pilot's ridges leave, in the form that `pod` takes."""

    family: Family
    points: list[list[float]]
    rest: Floats | None
    rank: int
    degree: int | None = None  # of polynomials in the place of the modes

    @cached_property
    def others(self) -> pod.LeaveOneOut:
        assert self.rest is not None
        return pod.LeaveOneOut(self.rest)

    def problem(self, k: int) -> Problem:
        problem = self.family.problem(self.points[k])
        if self.degree is not None:
            return with_modes(problem, _polynomials(problem, self.degree))
        if self.rest is None or not self.rank:
            return problem
        return with_modes(problem, self.others.modes(k, self.rank) / problem.rows.roots)


def _polynomials(problem: Problem, degree: int) -> Floats:
    """Up to that total degree, or to a lower one where there are many variables."""
    frame, dimension = Frame(problem.rows.box), len(problem.rows.variables)
    while degree > 1 and math.comb(degree + dimension, degree) > 100:
        degree -= 1
    factors = np.vstack([np.ones(len(problem.rows)), ((problem.rows.points - frame.centre) / frame.half).T])
    choices = itertools.combinations_with_replacement(range(dimension + 1), degree)
    return np.array([factors[list(choice)].prod(axis=0) for choice in choices])


def _learn(pilots: _Pilots, _: None, halted: Halted) -> dict[str, Any]:
    problem, fitter = pilots.problem(0), Fitter(pilots.family.experiment.algorithm, halted)
    solution = fitter.searched(problem)
    kinds = [*problem.ridges, *filter(None, [problem.spare])]
    return {
        "kinds": [next(j for j, kind in enumerate(kinds) if kind.low is ridge.low) for ridge in solution.ridges],
        "splines": [ridge.spline and StoredSpline.of(ridge.spline).model_dump() for ridge in solution.ridges],
        "particle": solution.particle.tolist(),
        "evaluations": fitter.evaluations,
    }


def _fit_pilot(pilots: _Pilots, order: dict[str, Any], halted: Halted) -> dict[str, Any]:
    problem, fitter = pilots.problem(order["index"]), Fitter(pilots.family.experiment.algorithm, halted)
    size = pilots.family.size(problem)
    solution = None if order["start"] is None else fitter.polished(problem, np.array(order["start"]))
    if solution is None or solution.error > order["bar"] * size:
        other = fitter.searched(problem, _MOVES)
        if order["start"] is not None:
            other = fitter.oriented(problem, other, np.array(order["start"]))
        solution = other if solution is None or other.error < 0.8 * solution.error else solution
    numbers = solution.ridge_numbers.tolist()
    return {"numbers": numbers, "error": solution.error / size, "evaluations": fitter.evaluations}


class _Training:
    def __init__(self, family: Family, run: Run, goal: float) -> None:
        self.family, self.run, self.goal = family, run, goal
        self.points = family.pilots(pilot_count(family))
        self.rank = min(pod_size(family), len(self.points))
        self.evaluations = self.fitted = 0
        self.numbers: list[Floats] = []
        self.targets = self.rest(ridges=False) if self.rank else None

    def problems(self) -> list[Problem]:
        return [self.family.problem(at) for at in self.points]

    def rest(self, ridges: bool = True) -> Floats:
        numbers = self.numbers if ridges else [None] * len(self.points)
        pairs = zip(self.problems(), numbers, strict=True)
        return np.array([pod.rest(problem, own) / self.family.size(problem) for problem, own in pairs])

    def learn(self, pilots: _Pilots) -> Floats:
        """First forms of the profiles, from the first pilot. Returns its directions and offsets."""
        (found,) = self.run.map(_learn, pilots, [None])
        self.evaluations += found["evaluations"]
        problem, experiment = self.family.problem(self.points[0]), self.family.experiment
        kinds, ridges = [*problem.ridges, *filter(None, [problem.spare])], list[int | Ridge]()
        stated = experiment.particle_map.offset or next(
            (entry.offset for entry in experiment.profiles if entry.profile == "learn" and entry.offset), FREE
        )
        for j, stored in zip(found["kinds"], found["splines"], strict=True):
            if stored is None:
                ridges.append(j)
                continue
            # In one fit a spline absorbs the offset; a shared one needs it.
            assert not isinstance(stated, str)
            low, high = (
                np.append(ends[:-1], end) for ends, end in zip((kinds[j].low, kinds[j].high), stated, strict=True)
            )
            ridges.append(with_spline(replace(kinds[j], low=low, high=high), StoredSpline(**stored).spline()))
        self.family = replace(self.family, ridges=tuple(ridges))
        return np.array(found["particle"])

    def sweep(self, pilots: _Pilots, starts: list[Any], bar: float) -> Floats | None:
        """Fit all pilots, searching afresh where the error stays above `bar`. None if the run was halted."""
        orders = [{"index": k, "start": start, "bar": bar} for k, start in enumerate(starts)]
        results = []
        for result in self.run.map(_fit_pilot, pilots, orders):
            results.append(result)
            self.evaluations, self.fitted = self.evaluations + result["evaluations"], self.fitted + 1
            self.run.observe(Progress("pilot fit", self.fitted, None, result["error"]))
        if self.run.halted():
            return None
        self.numbers = [np.array(result["numbers"]) for result in results]
        return np.array([result["error"] for result in results])

    def alternate(self, family: Family, rank: int, degree: int | None = None) -> float:
        """Start afresh, then fit the pilots and improve what they share in turn. Returns the error reached."""
        self.family, start = family, None
        if family.ridges is None:
            start = self.learn(_Pilots(family, self.points, self.targets, rank, degree))
        starts, rest = [None if start is None else start.tolist()] * len(self.points), self.targets
        bar, best = SETTLED, np.inf
        for sweep in range(3 if rank else 12):
            pilots = _Pilots(self.family, self.points, rest, rank, None if sweep else degree)
            if (errors := self.sweep(pilots, starts, bar)) is None:
                break
            error, before = pod.mean(errors), best
            best = min(best, error) if pilots.degree is None else best
            if best <= self.goal or (sweep > 1 and error > 0.8 * before) or (start is None and not rank):
                break
            if start is not None:
                self.pool(pilots)
            starts = [own[:, :-1].tolist() for own in self.numbers]
            rest = self.rest() if rank else None
            bar = max(SETTLED, float(np.median(errors)) * (2 if pilots.degree is None else 1))
        return best

    def adopt(self, learned: dict[int, Ridge]) -> None:
        ridges = tuple(learned.get(j, ridge) for j, ridge in enumerate(self.family.ridges or ()))
        self.family = replace(self.family, ridges=ridges)

    def pool(self, pilots: _Pilots) -> None:
        problems = [pilots.problem(k) for k in range(len(self.points))]
        self.adopt(pooled_ridges(problems, self.numbers, _JOINT_INTERVALS if pilots.rank else MOST_INTERVALS))

    def together(self, rank: int) -> int:
        """Optimise ridges and modes jointly, on finer splines while that helps. Returns the rank needed."""
        error = np.inf
        while True:
            problems = self.problems()
            joint = JointProblem(problems, list(map(self.family.size, problems)))
            found = joint.smallest_rank(np.array(self.numbers), rank, self.goal)
            self.numbers, before, error = list(found.numbers), error, found.error
            self.adopt(found.learned)
            if not found.learned or error <= self.goal or not error < 0.5 * before or self.run.halted():
                return int(found.modes.shape[1])
            self.pool(_Pilots(self.family, self.points, self.rest(), rank))

    def finish(self, rank: int, ridges: bool) -> Shared:
        start = self.numbers[0][:, :-1] if ridges and self.numbers else None
        family = self.family if ridges else replace(self.family, ridges=())
        if not rank:
            return Shared(family, start, evaluations=self.evaluations)
        rest, problems = self.rest(ridges and bool(self.numbers)), self.problems()
        others = pod.LeaveOneOut(rest)
        # A mode that does nothing for the pilots that it has not seen is one pilot's noise.
        floor = max(pod.mean(others.errors(rank)), 1e-300)
        rank = next(r for r in range(rank + 1) if pod.mean(others.errors(r)) <= 1.02 * floor)
        weights = pod.weights(rest, rank, self.goal)
        if not len(weights):
            return Shared(family, start, evaluations=self.evaluations)
        rows = problems[0].rows
        values = weights @ rest / rows.roots
        if isinstance(family.experiment.target, str):
            sizes = [family.size(problem) for problem in problems]
            snapshots = [self.snapshot(k, problem, start is not None) for k, problem in enumerate(problems)]
            modes: Any = FormulaModes(snapshots=snapshots, weights=(weights / sizes).tolist())
        else:
            modes = TableModes.of(rows.points, values)
        unseen = zip(self.points, others.errors(len(weights)).tolist(), strict=True)
        return Shared(replace(family, modes=values), start, modes, tuple(unseen), self.evaluations)

    def snapshot(self, k: int, problem: Problem, ridges: bool) -> Any:
        """A pilot's rest as a formula: the target less its ridges and its basis functions."""
        numbers = self.numbers[k] if ridges else np.zeros((0, len(problem.rows.variables) + 2))
        linear = problem.span.coefficients @ (problem.span.vectors @ pod.weighted(problem, numbers if ridges else None))
        expansion = replace(
            problem.expansion(problem.ridges if ridges else (), numbers[:, :-1]),
            coefficients=tuple(Coefficients(-row[None, -1:]) for row in numbers),
            basis=-linear[:, None],
        )
        terms = storing.stored(expansion, problem.functions, problem.rows.variables, problem.parameters, np.ones(1))
        terms.basis.append(BasisTerm(function=self.family.experiment.target, coefficient=1.0))
        return terms


def train_shared(family: Family, run: Run, goal: float) -> Shared:
    """`goal` is the relative error beyond which no further part is worth having."""
    problem = family.problem(family.pilots(1)[0])
    if not problem.learns:
        family = replace(family, ridges=tuple(range(len(problem.ridges))))
        if not pod_size(family):
            return Shared(family)
    training = _Training(family, run, goal)
    rank, linear_error = training.rank, np.inf
    if training.targets is not None:
        linear_error = pod.mean(pod.LeaveOneOut(training.targets).errors(rank))
        if not problem.ridges and not problem.learns:
            return training.finish(rank, ridges=False)
    ridge_error = training.alternate(family, 0)
    alone = training.finish(0, ridges=True)
    if not rank or ridge_error <= goal or run.halted():
        return alone
    options = [(ridge_error, alone), (linear_error, training.finish(rank, ridges=False))]
    # The modes of the raw targets hold the ridges too, so the first fits let polynomials stand in for them.
    for degree in (6, 2, None):
        if min(error for error, _ in options) <= 20 * goal:
            break
        training.alternate(family, rank, degree)
        if run.halted():
            break
        needed = training.together(rank)
        error = pod.mean(pod.LeaveOneOut(training.rest()).errors(needed))
        both = training.finish(needed, ridges=True)
        leaner = len(both.family.ridges or ()) + len(both.modes or ()) < rank
        options.append((error / (_WORTH_IF_LEANER if leaner else _WORTH_KEEPING), both))
    return replace(min(options, key=lambda option: option[0])[1], evaluations=training.evaluations)
