"""The finish of a search for plain ridges: the compiled descent to the end, then a derivative-free search for jumps."""

from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.problem.cost import Cost
from lrx.problem.ridges import Ridge
from lrx.runs.executors import Halted
from lrx.runs.run import EXACT

# A descent goes in legs of about this many multiply-adds, so that a time limit or Ctrl-C is noticed.
_LEG_WORK = 3e8
_LEG_STEPS = (8, 400)
_MOST_STEPS = 1000
# Enough to reach a smooth minimum from close by. At a kink or a jump, hundreds more would gain next to nothing.
_STEPS_PAST_THE_GOAL = 8
# The share of the squared error that a step has to gain: at first, and for what may become the best.
_ROUGH_GAIN, _FINAL_GAIN = 1e-4, 1e-14
# After its first leg, a particle this far above the best error is left as it is. Jumps can still gain more.
_POLISH_CUTOFF, _POLISH_CUTOFF_WITH_JUMPS = 1.02, 1.5
# Rounds of moving the jumps that may fail in a row: for a clearly new best error, and for any other.
_FAILURES_OF_A_RECORD, _FAILURES = 4, 2
_CLEARLY_BELOW = 0.99
_CLOUD, _CLOUDS = 96, 8
_ROUNDED_DIGITS = 4


class Polished(NamedTuple):
    """The numbers of plain ridges after `polish`, with their error and the evaluations that it took."""

    particle: Floats  # (ridges, d + 1), with free offsets at the frame's centre
    error: float
    evaluations: int


def polish(
    cost: Cost,
    ridges: tuple[Ridge, ...],
    particle: Floats,
    rng: np.random.Generator,
    halted: Halted,
    best_error: float = np.inf,
    goal: float = 0.0,
) -> Polished:
    """Take plain ridges from `particle`, of shape (ridges, d + 1), to the nearest minimum of the cost.

    Less effort goes into a particle whose error stays well above `best_error`. Its jumps are not searched once its
    error is within the `goal`.
    """
    step_work = cost.rows.shape[1] * particle.size * (20 + particle.size)
    leg = min(max(int(_LEG_WORK // step_work), _LEG_STEPS[0]), _LEG_STEPS[1])
    polished = Polished(particle, np.inf, 0)
    gain = _ROUGH_GAIN if best_error < np.inf or goal > EXACT * cost.size * cost.scale else _FINAL_GAIN
    for _ in range(2 + _MOST_STEPS // leg):
        before, polished = polished, _descended(cost, ridges, polished, 0 if halted() else leg, gain)
        ended = gain == _FINAL_GAIN and polished.evaluations - before.evaluations <= leg
        if halted() or ended or not polished.error < before.error or polished.error > _POLISH_CUTOFF * best_error:
            break
        gain = _FINAL_GAIN
        if polished.error <= goal:
            return _descended(cost, ridges, polished, _STEPS_PAST_THE_GOAL, gain)

    jumps = [j for j, ridge in enumerate(ridges) if ridge.shape.jumps and ridge.free.any()]
    enough, failures = max(goal, EXACT * cost.size * cost.scale), 0
    while jumps and enough < polished.error < _POLISH_CUTOFF_WITH_JUMPS * best_error and not halted():
        before = polished
        for j in jumps:
            polished = _with_jump_moved(cost, ridges, polished, j, rng)
        polished = _descended(cost, ridges, polished, leg, _FINAL_GAIN)
        failures = 0 if polished.error < before.error * (1 - _ROUGH_GAIN) else failures + 1
        is_record = polished.error <= _CLEARLY_BELOW * best_error
        if failures >= (_FAILURES_OF_A_RECORD if is_record else _FAILURES):
            break
    return polished


def _descended(cost: Cost, ridges: tuple[Ridge, ...], start: Polished, steps: int, gain: float) -> Polished:
    particles, errors, evaluations = cost.descend(ridges, start.particle[None], steps, gain)
    return Polished(particles[0], float(errors[0]), start.evaluations + evaluations)


def _with_jump_moved(
    cost: Cost, ridges: tuple[Ridge, ...], start: Polished, j: int, rng: np.random.Generator
) -> Polished:
    """Move ridge j past single points, where the error is a staircase: clouds on all scales, and round numbers."""
    assert cost.frame is not None
    ridge, frame, others = ridges[j], cost.frame, [k for k in range(len(ridges)) if k != j]
    rest = cost.beside(tuple(ridges[k] for k in others), start.particle[others], slopes=False)
    numbers, evaluations = start.particle[j], start.evaluations
    swing = np.linalg.norm(numbers[:-1] * frame.half) or 1.0
    scales = swing * ridge.free / frame.levers(ridge)
    past_one_point, past_three_lines = 0.5 / len(cost.points), 3 / np.sqrt(len(cost.points))
    for _ in range(_CLOUDS):
        sizes = np.exp(rng.uniform(np.log(past_one_point), np.log(past_three_lines), (_CLOUD, 1)))
        cloud = numbers + sizes * scales * rng.standard_normal((_CLOUD, len(numbers)))
        cloud[0] = numbers
        # Two jumps that both run through grid points, like a Haar wavelet's, fit for one number alone.
        as_written = frame.outward((ridge,), numbers[None])
        rounded = np.vstack([as_written.round(digits) for digits in range(_ROUNDED_DIGITS)])
        cloud[1 : 1 + len(rounded)] = np.where(ridge.free, frame.inward((ridge,) * len(rounded), rounded), numbers)
        cloud = cloud.clip(ridge.low, ridge.high)
        errors = rest.errors((ridge,), cloud[:, None])
        evaluations += _CLOUD
        if not errors.min() < errors[0] * (1 - 1e-9):
            break
        numbers = cloud[errors.argmin()]
    particle = start.particle.copy()
    particle[j] = numbers
    return Polished(particle, start.error, evaluations)
