"""How far a solution that was learned from an equation can be trusted."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lrx.arrays import Flags
from lrx.expansion.stored import time_axis
from lrx.expansion.terms import Expansion
from lrx.problem.characteristics import characteristic_speeds, diffuses
from lrx.problem.collocation import Collocation, applied
from lrx.problem.problem import Problem
from lrx.problem.quadrature import Rule
from lrx.problem.rows import Rows

# The residual is checked at these points, which no search has seen and which crowd near the faces.
_INSIDE, _ON_FACES = Rule("gauss", (200, 200)), Rule("sobol", (4096,))
# A solution's waves are measured on this grid.
_GRID = Rule("trapezoid", (401, 401))
# Relative errors in u: one that is worth a note, and one at which nothing is solved.
_NOTABLE, _UNSOLVED = 1e-3, 0.3


def tabulated(problem: Problem, expansion: Expansion) -> Problem:
    """The problem of the equation u = its solution, on a grid."""
    assert problem.equation is not None
    points, weights = _GRID.on(problem.equation.box)
    rows = Rows("equation", problem.rows.variables, points, np.zeros(len(points)), weights, {(): np.ones(len(points))})
    return problem.on(replace(rows, values=applied(problem.on(rows), expansion)))


def equation_notes(problem: Problem, expansion: Expansion) -> Iterator[str]:
    collocation = Collocation.of(problem, _INSIDE, _ON_FACES)
    error = collocation.likely_error(expansion)
    is_free = problem.spare is not None and problem.spare.text == "wave"
    remedy = "" if is_free else " `{profile: wave, count: auto}` may do better."
    if not error < _UNSOLVED:
        yield f"The equation is not solved: the residual allows an error as large as u itself.{remedy}"
    elif error > _NOTABLE:
        yield f"The equation is not solved exactly: the residual allows a relative error of {error:.1g} in u.{remedy}"
    values = np.abs(applied(problem.on(replace(collocation.inside, operator={})), expansion))
    is_present = values > _NOTABLE * values.max()
    if _lacks_a_start(collocation, is_present):
        yield "Initial conditions are missing, and u does not start from 0. This is one solution of many."
    if not any(kind.period for kind in problem.kinds):
        for end in _open_ends(collocation, is_present):
            yield (
                f"No condition says what enters at {end}, where u is not 0. "
                "This is one solution of many: add a condition there, or a `period`."
            )


def _lacks_a_start(collocation: Collocation, is_present: Flags) -> bool:
    """Whether fewer conditions hold at one time for all places than the equation's order in time asks for."""
    inside = collocation.inside
    time = time_axis(inside.variables)
    order = max(axes.count(time) for axes in inside.operator)
    given = sum(len(face) > 1 and not np.ptp(face.points[:, time]) for face in collocation.faces)
    repeats = any(kind.period and kind.motion and kind.motion.along != time for kind in collocation.original.kinds)
    times = inside.points[:, time]
    return given < order and not repeats and bool(is_present[times == times.min()].any())


def _open_ends(collocation: Collocation, is_present: Flags) -> Iterator[str]:
    """Ends of the place that have no condition, though something enters there, and at which u is not 0."""
    inside, box = collocation.inside, collocation.box
    time = time_axis(inside.variables)
    place = 1 - time
    speeds, times, places = characteristic_speeds(inside), inside.points[:, time], inside.points[:, place]
    slowest = _NOTABLE * np.ptp(box[:, place]) / np.ptp(box[:, time])
    for end, nearest, inwards in zip(box[:, place], (places.min(), places.max()), (1, -1), strict=True):
        if any((face.points[:, place] == end).all() for face in collocation.faces):
            continue
        is_open = places == nearest
        if len(speeds) > 1:  # later, u there also holds the wave that leaves
            is_open &= times == times.min()
        elif not diffuses(inside):
            is_open &= inwards * speeds[0] > slowest
        if is_present[is_open].any():
            yield f"{inside.variables[place]} = {end:g}"
