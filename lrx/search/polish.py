"""The finish of a search: Levenberg–Marquardt to the end, then a derivative-free search for jumps."""

import numpy as np

from lrx.arrays import Floats
from lrx.problem.cost import Cost
from lrx.problem.ridges import Ridge
from lrx.runs.executors import Halted
from lrx.runs.run import EXACT

_CLOUD = 96


def polish(
    cost: Cost,
    ridges: tuple[Ridge, ...],
    particle: Floats,
    rng: np.random.Generator,
    halted: Halted,
    bar: float = np.inf,
) -> tuple[Floats, float, int]:
    """The polished particle, its error and the evaluations spent. Less effort goes into one well above `bar`."""
    spent, error = 0, np.inf
    # In short legs, so that a time limit or Ctrl-C is noticed; few rows allow longer ones.
    leg = int(np.clip(3e8 // (cost.rows.shape[1] * particle.size * (20 + particle.size)), 8, 400))
    for attempt in range(2 + 1000 // leg):
        gain = 1e-4 if attempt == 0 and bar < np.inf else 1e-14
        moved, errors, evaluations = cost.descend(ridges, particle[None], 0 if halted() else leg, gain)
        improved = errors[0] < error
        particle, error, spent = moved[0], float(errors[0]), spent + evaluations
        if halted() or not improved or (evaluations <= leg and gain < 1e-4) or error > 1.02 * bar:
            break
    jumps = [j for j, ridge in enumerate(ridges) if ridge.shape.jumps and ridge.free.any()]
    exact, failures = EXACT * cost.size * cost.scale, 0
    while jumps and exact < error < 1.5 * bar and failures < (2 if error > 0.99 * bar else 4) and not halted():
        before = error
        for j in jumps:
            particle, evaluations = _settle(cost, ridges, particle, j, rng)
            spent += evaluations
        moved, errors, evaluations = cost.descend(ridges, particle[None], leg, 1e-14)
        particle, error, spent = moved[0], float(errors[0]), spent + evaluations
        failures = 0 if error < before * (1 - 1e-4) else failures + 1
    return particle, error, spent


def _settle(
    cost: Cost, ridges: tuple[Ridge, ...], particle: Floats, j: int, rng: np.random.Generator
) -> tuple[Floats, int]:
    """Move one jump past single points, where the error is a staircase: clouds on all scales, and round numbers."""
    assert cost.frame is not None
    ridge, frame, others = ridges[j], cost.frame, [k for k in range(len(ridges)) if k != j]
    rest = cost.beside(tuple(ridges[k] for k in others), particle[others], slopes=False)
    numbers, count, spent = particle[j], len(cost.points), 0
    scale = (np.linalg.norm(numbers[:-1] * frame.half) or 1.0) * ridge.free / frame.levers(ridge)
    for _ in range(8):
        sizes = np.exp(rng.uniform(np.log(0.5 / count), np.log(3 / np.sqrt(count)), (_CLOUD, 1)))
        cloud = numbers + sizes * scale * rng.standard_normal((_CLOUD, len(numbers)))
        cloud[0] = numbers
        # Two jumps that both run through grid points, like a Haar wavelet's, fit for one number alone.
        plain = frame.outward((ridge,), numbers[None])
        rounded = np.vstack([np.round(plain, digits) for digits in range(4)])
        cloud[1:5] = np.where(ridge.free, frame.inward((ridge,) * 4, rounded), numbers)
        cloud = np.clip(cloud, ridge.low, ridge.high)
        errors = rest.errors((ridge,), cloud[:, None])
        spent += _CLOUD
        if not errors.min() < errors[0] * (1 - 1e-9):
            break
        numbers = cloud[errors.argmin()]
    particle = particle.copy()
    particle[j] = numbers
    return particle, spent
