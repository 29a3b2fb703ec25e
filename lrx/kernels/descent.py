"""Variable-projection Levenberg–Marquardt (Kaufman's Jacobian), from many starts at once."""

import math
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.kernels.jit import inner, kernel, next_ticket, share
from lrx.kernels.projection import System, back_substitute, eliminate, project, scratch_size, work
from lrx.kernels.simd import address

_VALLEY = 1e-4  # a damping below this means that the way is flat in some direction
_CORRECTIONS = 3
_STIFFER = 100


class Unknowns(NamedTuple):
    """One column for each derivative that the ridges' programs write, in their order."""

    places: Ints  # rows: the ridge; the index among its scalars
    limits: Floats  # rows: lower bound; upper bound; how far a unit step moves the ridge's argument
    iterations: int
    gain: float  # stop when a step promises less than this share of the squared error
    goal: float  # or when the squared error is below this


@inner
def _step(problem: System, unknowns: Unknowns, pitch: int, error2: float, damping: float, s: Floats, at: int) -> float:
    """Move the particle at `at` by the damped step from what `project` left in `s`. Returns the promised gain.

    The unknowns of the damped system, which lies behind the particle, are the steps times their ridge's coefficient.
    """
    places, limits = unknowns.places, unknowns.limits
    count, free, fixed = len(problem.ridges), places.shape[1], len(problem.rows) - problem.fields
    size, side = count + free + 1, free + 1
    width, damped = size + fixed, at + count * pitch
    hessian, norms = 3 * size + fixed + count * (width + 1), damped + side * side
    step, pulls = norms + side, hessian + free * width
    for p in range(side):
        for q in range(p + 1):
            s[damped + p * side + q] = s[hessian + p * width + q]
    for p in range(free):
        ridge = places[0, p]
        coefficient, here = s[ridge], s[at + ridge * pitch + places[1, p]]
        pull = coefficient * s[pulls + p]
        s[norms + p] = 0.1 * s[size + count + p]
        if (here <= limits[0, p] and pull < 0) or (here >= limits[1, p] and pull > 0) or coefficient == 0:
            s[norms + p] = np.inf
        else:
            # The second term keeps a weak ridge's step within a few of its own units.
            reach = limits[2, p] / (s[at + ridge * pitch + pitch - 1] * coefficient)
            s[damped + p * side + p] += damping * (s[hessian + p * width + p] + error2 * reach * reach)
    eliminate(s, damped, side, side, free, norms)
    back_substitute(s, damped, side, free, free, step)
    promised = 0.0
    for p in range(free):
        place, move = at + places[0, p] * pitch + places[1, p], s[step + p]
        value = s[place] + (move / s[places[0, p]] if move != 0 else 0.0)
        s[place] = limits[0, p] if value < limits[0, p] else limits[1, p] if value > limits[1, p] else value
        promised += move * (2 * s[pulls + p] - move * s[hessian + p * width + p])
        for q in range(p):
            promised -= 2 * move * s[step + q] * s[hessian + p * width + q]
    return promised


@kernel("the polish")
def _descend(ticket: Ints, s: Floats, problem: System, unknowns: Unknowns, particles: Floats, out: Floats) -> None:
    places, _, iterations, gain, goal = unknowns
    count, side, pitch = particles.shape[1], places.shape[1] + 1, particles.shape[2]
    size, fixed = count + side, len(problem.rows) - problem.fields
    # Behind the projection's own scratch: what it held at the best point, the trial, and room for `_step`.
    held = 3 * size + fixed + size * (size + fixed)
    trial = len(s) - (count * pitch + side * (side + 2))
    kept = trial - held
    for _ in range(len(out)):
        i = next_ticket(ticket)
        if i >= len(out):
            break
        for j in range(count):
            for k in range(pitch):
                s[trial + j * pitch + k] = particles[i, j, k]
        best, damping, growth, promised, evaluations, corrections = np.inf, 1e-2, 2.0, np.inf, 0, 0
        for iteration in range(iterations + 1):
            project(problem, address(s) + 8 * trial, 8 * pitch, size - 1, iteration > 0, s, out[i, :1])
            error2 = out[i, 0]
            evaluations += 1
            if error2 < best:
                if iteration > 0:
                    ratio = (best - error2) / promised
                    if ratio > 0.9:
                        damping *= 0.1
                    elif ratio > 0.6 or damping < _VALLEY:
                        damping *= 0.3
                    elif not ratio > 0.25:
                        damping *= 2.0
                best, growth, corrections = error2, 2.0, 0
                for at in range(np.uint64(held)):
                    s[np.uint64(kept) + at] = s[at]
                for p in range(side - 1):
                    particles[i, places[0, p], places[1, p]] = s[trial + places[0, p] * pitch + places[1, p]]
            elif iteration == 0 or growth > 100 or best < 1e-26 * problem.norm2:
                break
            elif damping < _VALLEY and corrections < _CORRECTIONS and 1.001 * best < error2 < 0.01 * problem.norm2:
                # A long step has left a narrow, curved valley. Short ones may lead back into it further down.
                corrections += 1
                _step(problem, unknowns, pitch, error2, _STIFFER * damping, s, trial)
                continue
            else:
                growth, corrections = 2 * growth, 0
                damping = damping * growth + 1e-15
                for at in range(np.uint64(held)):
                    s[at] = s[np.uint64(kept) + at]
                for p in range(side - 1):
                    s[trial + places[0, p] * pitch + places[1, p]] = particles[i, places[0, p], places[1, p]]
            if best <= goal:
                break
            promised = _step(problem, unknowns, pitch, best, damping, s, trial)
            if not promised > gain * best:
                if growth > 2 or damping < 1e-7 or not promised > 0 or gain > 1e-6:
                    break
                damping *= 0.01  # perhaps only the damping held it back
        out[i, 0], out[i, 1] = math.sqrt(best), evaluations


def descend(problem: System, unknowns: Unknowns, particles: Floats) -> tuple[Floats, int]:
    """Improve the particles in place; return their errors and the number of evaluations.

    A ridge's last scalar is the width of its profile's features, which sizes its steps.
    """
    _, count, pitch = particles.shape
    side, out = unknowns.places.shape[1] + 1, np.empty((len(particles), 2))
    columns = count + side - 1
    held = (columns + 4) * (columns + 1 + len(problem.rows))
    size = scratch_size(problem, columns) + held + count * pitch + side * (side + 2)
    total = work(problem, columns) * len(out) * min(unknowns.iterations, 8)
    share(_descend, problem, unknowns, particles, out, items=len(out), work=total, scratch=size)
    return out[:, 0], int(out[:, 1].sum())


@kernel("the projection", reorder=True)
def deflate(rows: Floats, target: int, start: int) -> tuple[int, float]:
    """Orthonormalise the rows from `start` against all after `target`, and take them out of the target.

    Dependent rows are dropped and the rest move up. Returns the rows left and the target's squared norm.
    """
    kept, length, after = start, rows.shape[1], 0.0
    for source in range(start, len(rows) + 1):
        row = kept if source < len(rows) else target
        initial = 0.0
        for k in range(length):
            value = rows[source if source < len(rows) else target, k]
            rows[row, k] = value
            initial += value * value
        after = initial
        for _ in range(2):
            before = after
            for other in range(target + 1, kept):
                overlap = 0.0
                for k in range(length):
                    overlap += rows[row, k] * rows[other, k]
                for k in range(length):
                    rows[row, k] -= overlap * rows[other, k]
            after = 0.0
            for k in range(length):
                after += rows[row, k] * rows[row, k]
            if after > 0.01 * before:
                break
        if row != target and after > 1e-22 * initial and after > 1e-280:
            factor = 1 / math.sqrt(after)
            for k in range(length):
                rows[row, k] *= factor
            kept += 1
    return kept, after
