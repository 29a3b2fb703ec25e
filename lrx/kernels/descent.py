"""Variable-projection Levenberg–Marquardt (Kaufman's Jacobian) for plain ridges, from many starts at once.

It is the compiled fast path beside `search.driver`, and is tested against it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.kernels.elimination import solve_leading
from lrx.kernels.jit import inner, keep_small, kernel, next_ticket, share
from lrx.kernels.memory import (
    CACHED_LAYOUTS,
    DOUBLE_BYTES,
    Address,
    Offsets,
    address,
    copy,
    doubles,
    integer_table,
    record,
    start_of,
    table,
)
from lrx.kernels.projection import Layout, System, layout_for, project, work

_FIRST_DAMPING = 1e-2
_LEAST_DAMPING = 1e-15
# A step that gains these shares of its promise lowers the damping much, or a little; one below the last raises it.
_VERY_GOOD, _GOOD, _POOR = 0.9, 0.6, 0.25
_MUCH_LESS, _LESS, _MORE = 0.1, 0.3, 2.0
# Each refused step raises the damping twice as much as the one before; six of them span eight decades.
_MOST_REFUSALS = 6
# A damping below this means a valley: the way is flat in some direction.
_VALLEY = 1e-4
# A long step that has left a narrow, curved valley gets so many short ones, damped this much more, to lead back
# into it further down. It has left if the squared error has risen by the factor, but is still a small share.
_CORRECTIONS = 3
_CORRECTION_DAMPING = 100
_CLEAR_RISE = 1.001
_NEAR_VALLEY = 0.01
# Below this share of the target's squared norm, it is round-off that refuses a step.
_ROUND_OFF = 1e-26
# A descent for a gain this small goes on with far less damping when a step promises too little, down to this damping.
_THOROUGH_GAIN = 1e-6
_FAR_LESS = 0.01
_UNDAMPED = 1e-7
# Derivatives are more often nearly parallel than columns are, so one is dependent only at a tenth of their threshold.
_DEPENDENT_SLOPE = 0.1
# Most descents end after about this many steps.
_TYPICAL_ITERATIONS = 8


class Unknowns(NamedTuple):
    """A row for each derivative that the ridges' programs write, in their order."""

    places: Ints  # (unknowns, 2): the ridge, and the index among its scalars
    limits: Floats  # (unknowns, 3): the lower and upper bound, and how far a unit step moves the ridge's argument


_RIDGE, _SCALAR, _PLACE_WIDTH = range(3)
_LOW, _HIGH, _LEVER, _LIMIT_WIDTH = range(4)


class _Task(NamedTuple):
    """What the compiled descent is asked to do: which numbers may move, and when to stop."""

    places: Address
    limits: Address
    unknowns: int
    scalars: int  # of each ridge
    iterations: int
    gain: float
    goal: float


class _Workspace(NamedTuple):
    """Offsets in bytes, behind the projection's scratch."""

    kept: int  # what that held at the best point, up to its sums
    trial: int  # the particle
    damped: int  # the system for the step, with its right side as the last row
    norms: int
    step: int
    end: int


@lru_cache(maxsize=CACHED_LAYOUTS)
def _workspace_for(layout: Layout, numbers: int, unknowns: int) -> _Workspace:
    offsets = Offsets(layout.end + layout.block_bytes)
    lengths = layout.sums // DOUBLE_BYTES, numbers, (unknowns + 1) ** 2, unknowns, unknowns
    places = [offsets.reserve(length) for length in lengths]
    return _Workspace._make([*places, offsets.end])


@inner
def _step(
    problem: System, layout: Layout, task: _Task, space: _Workspace, scratch: Address, error2: float, damping: float
) -> float:
    """Move the trial by the damped step from what `project` has left in the scratch. Returns the promised gain.

    The unknowns of the damped system are the steps times their ridge's coefficient.
    """
    keep_small()
    count = task.unknowns
    places, limits = integer_table(task.places, _PLACE_WIDTH), table(task.limits, _LIMIT_WIDTH)
    trial, coefficients = table(scratch + space.trial, task.scalars), doubles(scratch + layout.coefficients)
    # With the ridges eliminated, the rest of the Gram matrix is the Hessian, above a row of pulls.
    hessian = table(scratch + layout.gram + DOUBLE_BYTES * problem.ridges * (layout.width + 1), layout.width)
    pulls, slope_norms = hessian[count], doubles(scratch + layout.norms + DOUBLE_BYTES * problem.ridges)
    damped, norms = table(scratch + space.damped, count + 1), doubles(scratch + space.norms)

    for p in range(count + 1):
        copy(address(hessian[p]), address(damped[p]), DOUBLE_BYTES * (p + 1))
    for p in range(count):
        place, limit = places[p], limits[p]
        scalars, coefficient = trial[place[_RIDGE]], coefficients[place[_RIDGE]]
        value, pull = scalars[place[_SCALAR]], coefficient * pulls[p]
        is_blocked = (value <= limit[_LOW]) & (pull < 0) | (value >= limit[_HIGH]) & (pull > 0)
        if is_blocked or coefficient == 0:
            norms[p] = np.inf  # which makes it dependent, so that it stays
        else:
            norms[p] = _DEPENDENT_SLOPE * slope_norms[p]
            # The second term keeps a weak ridge's step within a few of its own units.
            reach = limit[_LEVER] / (scalars[task.scalars - 1] * coefficient)
            damped[p][p] += damping * (hessian[p][p] + error2 * reach * reach)
    step = doubles(scratch + space.step)
    solve_leading(damped, count + 1, count, norms, step)

    promised = 0.0
    for p in range(count):
        place, limit, move = places[p], limits[p], step[p]
        scalars = trial[place[_RIDGE]]
        value = scalars[place[_SCALAR]]
        if move != 0:
            value += move / coefficients[place[_RIDGE]]
        if value < limit[_LOW]:
            value = limit[_LOW]
        if value > limit[_HIGH]:
            value = limit[_HIGH]
        scalars[place[_SCALAR]] = value
        promised += move * (2 * pulls[p] - move * hessian[p][p])
        for q in range(p):
            promised -= 2 * move * step[q] * hessian[p][q]
    return promised


@inner
def _adapted(damping: float, kept_promise: float) -> float:
    if kept_promise > _VERY_GOOD:
        return damping * _MUCH_LESS
    if kept_promise > _GOOD or damping < _VALLEY:
        return damping * _LESS
    if kept_promise > _POOR:
        return damping
    return damping * _MORE


@kernel("the polish")
def _descend(
    tickets: Ints,
    room: Floats,
    problem: System,
    layout: Layout,
    task: _Task,
    space: _Workspace,
    particles: Floats,
    errors: Floats,
    evaluations: Ints,
) -> None:
    keep_small()
    scratch, pitch = address(room), DOUBLE_BYTES * task.scalars
    trial, kept, particle_bytes = scratch + space.trial, scratch + space.kept, pitch * problem.ridges
    while True:
        i = next_ticket(tickets)
        if i >= len(errors):
            break
        particle, latest = address(particles) + particle_bytes * i, doubles(address(errors) + DOUBLE_BYTES * i)
        copy(particle, trial, particle_bytes)
        best, promised, damping = np.inf, np.inf, _FIRST_DAMPING
        refusals = corrections = 0
        for iteration in range(task.iterations + 1):
            project(problem, layout, None, None, scratch, trial, pitch, np.int64(1), iteration > 0, latest)
            evaluations[i] = iteration + 1
            error2 = latest[0]
            if error2 < best:
                if iteration > 0:
                    damping = _adapted(damping, (best - error2) / promised)
                best = error2
                refusals = corrections = 0
                copy(scratch, kept, layout.sums)
                copy(trial, particle, particle_bytes)
            elif iteration == 0 or refusals == _MOST_REFUSALS or best < _ROUND_OFF * problem.norm2:
                break
            elif (
                damping < _VALLEY
                and corrections < _CORRECTIONS
                and _CLEAR_RISE * best < error2 < _NEAR_VALLEY * problem.norm2
            ):
                corrections += 1
                _step(problem, layout, task, space, scratch, error2, _CORRECTION_DAMPING * damping)
                continue
            else:
                refusals += 1
                corrections = 0
                damping = damping * (2 << refusals) + _LEAST_DAMPING
                copy(kept, scratch, layout.sums)
                copy(particle, trial, particle_bytes)
            if best <= task.goal:
                break
            promised = _step(problem, layout, task, space, scratch, best, damping)
            if not promised > task.gain * best:
                if refusals or damping < _UNDAMPED or not promised > 0 or task.gain > _THOROUGH_GAIN:
                    break
                damping *= _FAR_LESS  # perhaps only the damping held it back
        latest[0] = math.sqrt(best)


def descend(
    problem: System, unknowns: Unknowns, particles: Floats, iterations: int, gain: float, goal: float
) -> tuple[Floats, int]:
    """Improve the contiguous particles, (count, ridges, scalars), in place. Returns their errors and the evaluations.

    A ridge's last scalar is the unit of its steps. A descent ends when a step promises less than the share `gain` of
    the squared error, or when that is down to `goal`.
    """
    count, ridges, scalars = particles.shape
    free = len(unknowns.places)
    layout = layout_for(ridges + free, problem.fixed)
    space = _workspace_for(layout, ridges * scalars, free)
    task = _Task(start_of(unknowns.places), start_of(unknowns.limits), free, scalars, iterations, gain, goal)
    errors, evaluations = np.empty(count), np.zeros(count, dtype=np.int64)
    arguments = record(problem), record(layout), record(task), record(space), particles, errors, evaluations
    total = work(problem, ridges + free) * count * min(iterations, _TYPICAL_ITERATIONS)
    share(_descend, *arguments, items=count, work=total, scratch=space.end // DOUBLE_BYTES)
    return errors, int(evaluations.sum())
