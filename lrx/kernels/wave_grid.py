"""One wave of a trained model on a grid of times and places.

At a fixed time the amplitudes are numbers, so the wave's modes add up to one spline. A place then costs two spline
values, however many modes there are. The work on one time is split into short loops, most of which vectorise.
"""

import math

import numpy as np

from lrx.arrays import Floats
from lrx.kernels.grid_pieces import add_spline, arctangent, b_splines, located
from lrx.kernels.jit import inner_sum, kernel


@inner_sum
def _arguments(z: Floats, circle: Floats, path: float, log_width: float, period: float, xi: Floats) -> None:
    """Fill `xi` with (z − path) / width or, on a circle, with the Möbius map that stands for it."""
    if period == 0 or log_width == 0:
        stretch = math.exp(-log_width)
        for j in range(len(z)):
            xi[j] = (z[j] - path) * stretch
        return
    squeeze, phase = math.tanh(log_width / 2), 2 * math.pi * path / period
    cosine, sine = squeeze * math.cos(phase), squeeze * math.sin(phase)
    for j in range(len(z)):
        turn = arctangent(circle[1, j] * cosine - circle[0, j] * sine, 1 + circle[0, j] * cosine + circle[1, j] * sine)
        xi[j] = z[j] - path - turn * (period / math.pi)


@inner_sum
def _grade(xi: Floats, low: float, high: float, grading: Floats, periodic: bool, cells: Floats, work: Floats) -> None:
    """Replace each xi by its graded value, which is the argument of the profiles."""
    scale, intervals = 1 / (high - low), float(len(grading))
    for j in range(len(xi)):
        xi[j] = (xi[j] - low) * scale
        cell, work[j] = located(xi[j], intervals, periodic)
        cells[j] = np.int32(cell)
    for j in range(len(xi)):
        k, f = cells[j], work[j]
        xi[j] += (grading[k, 3] * f + grading[k, 2]) * (f * f) + (grading[k, 1] * f + grading[k, 0])


@inner_sum
def _tabulate(graded: Floats, size: int, periodic: bool, cells: Floats, weights: Floats) -> None:
    """For each place, the first of the four B-splines of a profile that cover it, and their values."""
    for j in range(len(graded)):
        cell, fraction = located(graded[j], size - 3.0, periodic)
        cells[j] = np.int32(cell)
        weights[0, j], weights[1, j], weights[2, j], weights[3, j] = b_splines(fraction)


@inner_sum
def _add_modes(factor: float, amplitudes: Floats, modes: Floats, component: int, total: Floats) -> None:
    for mode in range(len(amplitudes)):
        amplitude = factor * amplitudes[mode]
        for n in range(len(total)):
            total[n] += amplitude * modes[mode, component, n]


@kernel("the waves of a model", reorder=True)
def add_wave(
    curves: Floats,
    s: Floats,
    z: Floats,
    settings: Floats,
    grading: Floats,
    profiles: Floats,
    out: Floats,
) -> None:
    """Add a wave to `out`, of shape (parameter values, fields, len(s), len(z)).

    Args:
        curves: Shape (parameter values, curves, coefficients): the path, the logarithm of the width and the phase, as
            far as the wave has them, and then the amplitude of each mode.
        s: The times, on a scale on which the curves' knots are even and span [0, 1].
        z: The places.
        settings: Whether it moves, widens and oscillates; the period in z or 0; and the two ends of the grading.
        grading: Shape (intervals, 4): the cubic of each interval in the fraction of it, lowest power first.
        profiles: Shape (modes, components, intervals + 3): B-spline coefficients; a periodic spline repeats three.
    """
    moves, widens, oscillates = settings[0] > 0, settings[1] > 0, settings[2] > 0
    period, low, high = settings[3], settings[4], settings[5]
    (modes, _, size), fields = profiles.shape, out.shape[1]
    here, profile = np.empty(curves.shape[1]), np.empty(size)
    amplitudes = here[len(here) - modes :]
    xi, cells, weights = np.empty(len(z)), np.empty(len(z), np.uint32), np.empty((4, len(z)))
    circle, at_rest = np.empty((2, len(z))), np.zeros((0 if moves else modes, fields, len(z)))
    if widens and period > 0:
        for j in range(len(z)):
            circle[0, j], circle[1, j] = math.cos(2 * math.pi * z[j] / period), math.sin(2 * math.pi * z[j] / period)
    if not moves:  # the background's modes have the same values at all times
        _arguments(z, circle, 0.0, 0.0, period, xi)
        _grade(xi, low, high, grading, period > 0, cells, weights[0])
        _tabulate(xi, size, period > 0, cells, weights)
        for mode in range(modes):
            for field in range(fields):
                add_spline(profiles[mode, field], cells, weights, at_rest[mode, field])
    for case in range(len(curves)):
        for i in range(len(s)):
            start, fraction = located(s[i], curves.shape[2] - 3.0, False)
            k, (a, b, c, d) = int(start), b_splines(fraction)
            for n, curve in enumerate(curves[case]):
                here[n] = a * curve[k] + b * curve[k + 1] + c * curve[k + 2] + d * curve[k + 3]
            if not moves:
                for field in range(fields):
                    _add_modes(1.0, amplitudes, at_rest, field, out[case, field, i])
                continue
            _arguments(z, circle, here[0], here[1] if widens else 0.0, period, xi)
            _grade(xi, low, high, grading, period > 0, cells, weights[0])
            _tabulate(xi, size, period > 0, cells, weights)
            for field in range(fields):
                profile[:] = 0.0
                if oscillates:
                    phase = here[len(here) - modes - 1]
                    _add_modes(math.cos(phase), amplitudes, profiles, field, profile)
                    _add_modes(math.sin(phase), amplitudes, profiles, fields + field, profile)
                else:
                    _add_modes(1.0, amplitudes, profiles, field, profile)
                add_spline(profile, cells, weights, out[case, field, i])
