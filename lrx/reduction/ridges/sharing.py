"""The form of a model of ridges: which ridges and POD modes are needed, and the fit from which all others start."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lrx.arrays import Floats
from lrx.expansion import storing
from lrx.expansion.stored import BasisTerm, StoredExpansion, StoredSpline
from lrx.expansion.terms import Coefficients
from lrx.problem.problem import Problem
from lrx.problem.solve import solve
from lrx.reduction.between import MOST_CHECKED, on_withheld_lines
from lrx.reduction.family import Family
from lrx.reduction.forms import SETTLED, Form, Sample, bare_shapes
from lrx.reduction.interpolation import Point
from lrx.reduction.memory import Attempt, Memory
from lrx.reduction.modes import FormulaModes, TableModes
from lrx.reduction.pod import LeaveOneOut
from lrx.reduction.ridges.family import COEFFICIENT, PLANE, RidgeFamily, split
from lrx.reduction.ridges.fitter import Fitter
from lrx.reduction.ridges.pilots import Pilots, less_ridges
from lrx.reduction.ridges.tracking import MUCH_BETTER, RidgeForm, sample_of
from lrx.reduction.shapes import ModelRidge, Shapes
from lrx.reduction.withheld import kept_rows
from lrx.runs.executors import Halted
from lrx.words import counted

_LEAST_PILOTS, _PILOTS_PER_MODE, _PILOTS_PER_PARAMETER = 12, 3, 4
# Snapshots are there already, so more of them are used: where ridges are fitted to each, and for modes alone.
_SNAPSHOT_PILOTS, _SNAPSHOT_PILOTS_FOR_MODES = 48, 128
# Ridges beside modes, or modes beside ridges, stay only if they lower the error to this share.
_WORTH_KEEPING = 0.5
_WORTH_IF_LEANER = 0.9  # with fewer terms in all than modes were allowed; noise may leave no room to halve
_NEAR_THE_GOAL = 20
# The modes of the raw targets hold the ridges too, so polynomials of these degrees stand in for them first.
_STAND_IN_DEGREES = (6, 2, None)

Modes = FormulaModes | TableModes


def pilot_count(family: Family, has_ridges: bool = True) -> int:
    count = max(_LEAST_PILOTS, _PILOTS_PER_MODE * family.most_modes + _PILOTS_PER_PARAMETER * len(family.names))
    if not family.snapshots:
        return count
    return min(max(count, _SNAPSHOT_PILOTS if has_ridges else _SNAPSHOT_PILOTS_FOR_MODES), len(family.snapshots))


def ridge_form(whole: Family, memory: Memory, goal: float, learnable: Sequence[Point] | None = None) -> Form:
    """`goal` is the relative error beyond which no further part is worth having.

    Profiles are learned from the `learnable` snapshots alone.
    """
    problem = whole.problem(whole.pilots(1)[0])
    if not problem.learns and not whole.most_modes:
        form = _with_reference(RidgeFamily.of(whole, tuple(range(len(problem.ridges)))), None, None, memory)
        particle = split(form.family.problem(form.known[0].at), form.known[0].numbers)[1][:, PLANE]
        return replace(form, between=_between(form.family, form.shapes, [form.known[0].at], [particle]))
    count = pilot_count(whole, problem.learns or bool(problem.ridges))
    points = whole.pilots(count, learnable if problem.learns else None)
    attempt = _best_attempt(Pilots(RidgeFamily.of(whole.without_withheld_lines()), points, memory.run, goal), memory)
    pilots = Pilots(RidgeFamily.of(whole), points, memory.run, goal)
    pilots.restore(attempt)
    family, modes, unseen_errors = _with_modes(pilots, attempt.rank)
    particles = [own[:, PLANE] for own in pilots.numbers]
    between = _between(family, _shapes(family, modes), points, particles)
    learns = any(attempt.splines)
    if learns and whole.snapshots and modes is None and not memory.run.halted():
        pilots.pool()  # now with the withheld lines
        family = pilots.family
    form = _with_reference(family, modes, (points[0], particles[0]), memory)
    notes = [f"{counted(attempt.unresolved, 'learned ridge')} moved too fast for the sampling and had to be left out."]
    return replace(
        form,
        evaluations=form.evaluations + sum(own.evaluations for own in memory.shared.attempts),
        seen=frozenset(map(tuple, points if learns else [])),
        unseen_errors=dict(zip(map(tuple, points), unseen_errors, strict=False)),
        between=between,
        notes=tuple(notes if attempt.unresolved else ()),
    )


def _best_attempt(pilots: Pilots, memory: Memory) -> Attempt:
    made, run, goal = memory.shared.attempts, memory.run, pilots.goal
    rank = min(pilots.family.most_modes, len(pilots.points))

    def remembered(number: int, attempt: Callable[[], Attempt]) -> Attempt:
        if number == len(made):
            made.append(attempt())
            memory.commit()
        return made[number]

    if not pilots.first.ridges and not pilots.first.learns:
        return pilots.modes_alone(rank)
    alone = remembered(0, pilots.ridges_alone)
    if not rank or alone.error <= goal:
        return alone
    linear = pilots.modes_alone(rank)
    options = [(alone.error, alone), (linear.error, linear)]
    for number, degree in enumerate(_STAND_IN_DEGREES, 1):
        if min(error for error, _ in options) <= _NEAR_THE_GOAL * goal or (number >= len(made) and run.halted()):
            break
        both = remembered(number, partial(pilots.ridges_and_modes, rank, degree))
        leaner = len(both.kinds) + both.rank < rank
        options.append((both.error / (_WORTH_IF_LEANER if leaner else _WORTH_KEEPING), both))
    return min(options, key=lambda option: option[0])[1]


def _with_modes(pilots: Pilots, rank: int) -> tuple[RidgeFamily, Modes | None, list[float]]:
    """The family with the modes at its rows, their stored form, and what those of the others leave of each pilot."""
    family = pilots.family
    if not rank:
        return family, None, []
    rest, problems = pilots.rest(), pilots.problems()
    others = LeaveOneOut(rest)
    if not len(weights := others.weights(rank, pilots.goal)):
        return family, None, []
    rows = problems[0].rows
    values = weights @ rest / rows.roots
    modes: Modes
    if isinstance(target := family.experiment.target, str):
        sizes = [family.size(problem.rows) for problem in problems]
        snapshots = [_rest_formula(target, *pair) for pair in zip(problems, pilots.numbers, strict=True)]
        modes = FormulaModes(snapshots=snapshots, weights=(weights / sizes).tolist())
    else:
        modes = TableModes.of(rows.points, values[:, None])
    return replace(family, modes=values), modes, others.errors(len(weights)).tolist()


def _rest_formula(target: str, problem: Problem, numbers: Floats) -> StoredExpansion:
    """A pilot's target less its ridges and its basis functions."""
    linear = problem.span.coefficients @ (problem.span.vectors @ less_ridges(problem, numbers))
    expansion = replace(
        problem.expansion(problem.ridges, numbers[:, PLANE]),
        coefficients=tuple(Coefficients(np.array([[-own]])) for own in numbers[:, COEFFICIENT]),
        basis=-linear[:, None],
    )
    terms = storing.stored(expansion, problem.functions, problem.rows.variables, problem.parameters, np.ones(1))
    terms.basis.append(BasisTerm(function=target, coefficient=1.0))
    return terms


def _shapes(family: Family, modes: Modes | None) -> Shapes:
    problem = family.problem(family.pilots(1)[0])
    shapes = bare_shapes(family, problem.rows)
    shapes.basis, shapes.modes = list(problem.functions[: len(problem.functions) - len(modes or ())]), modes
    for ridge in problem.ridges:
        spline = None if ridge.spline is None else StoredSpline.of(ridge.spline)
        shapes.ridges.append(ModelRidge(profile=ridge.text, spline=spline))
    return shapes


def _between(family: Family, shapes: Shapes, points: list[list[float]], particles: list[Floats]) -> Floats | None:
    if not family.snapshots:
        return None
    samples = []
    for at, particle in zip(points[:MOST_CHECKED], particles, strict=False):
        whole = family.problem(at)
        problem = whole.take(kept_rows(whole.rows))
        samples.append(sample_of(at, problem, solve(problem, problem.ridges, particle), 1.0))
    return on_withheld_lines(family, shapes, samples)


def _first_fit(family: Family, task: tuple[list[float], Floats | None], halted: Halted) -> Sample:
    """By a global search, unless it finds nothing much better than the particle that is given leads to."""
    at, particle = task
    problem, fitter = family.problem(at), Fitter(family.experiment.algorithm, halted)
    solution = fitter.searched(problem)
    if particle is not None and problem.ridges and (other := fitter.polished(problem, particle)):
        solution = fitter.oriented(problem, solution, other.particle)
        if not solution.error < MUCH_BETTER * other.error - SETTLED * problem.rows.size:
            solution = other
    sample = sample_of(at, problem, solution, family.size(problem.rows))
    sample.evaluations = fitter.evaluations
    return sample


def _reference(family: Family, start: tuple[list[float], Floats | None] | None, memory: Memory) -> Sample:
    """The fit at the first pilot or, if ridges have merged or vanished there, at the one that uses most."""
    run, (first, *others) = memory.run, family.pilots(5 + 2 ** min(len(family.names), 3))
    if start is None and (inherited := memory.inherited.get(tuple(first))) is not None:
        problem = family.problem(first)
        if len(inherited.gains) == len(problem.ridges):  # it decides the order and the images of the ridges
            start = first, split(problem, inherited.numbers)[1][:, PLANE]
    best = _first_fit(family, start or (first, None), run.halted)
    if all(best.gains) or run.halted():
        return best
    samples = run.executor.map(_first_fit, family, [(at, None) for at in others], run.halted)
    return max([best, *samples], key=lambda sample: np.count_nonzero(sample.gains))


def _with_reference(
    family: RidgeFamily, modes: Modes | None, start: tuple[list[float], Floats] | None, memory: Memory
) -> Form:
    """Without the ridges that no pilot needs."""
    if (reference := memory.shared.reference) is None:
        reference = memory.shared.reference = _reference(family, start, memory)
        memory.commit()
    used = np.flatnonzero(reference.gains)
    linear, ridges = split(family.problem(reference.at), reference.numbers)
    reference = reference.model_copy()
    reference.numbers = np.append(linear, ridges[used]).tolist()
    reference.gains, reference.rates = [reference.gains[j] for j in used], [reference.rates[j] for j in used]
    family = replace(family, ridges=tuple((family.ridges or ())[j] for j in used))
    return RidgeForm(family, _shapes(family, modes), (reference,), reference.evaluations)
