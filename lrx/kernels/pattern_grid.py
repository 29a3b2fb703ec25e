"""One frame of a trained model on a grid of times and places in a plane. `expansion/patterns.py` defines it.

At a fixed time the amplitudes are numbers, so the modes add up to one tensor spline. It is then evaluated one row of
the grid at a time, in short loops, most of which vectorise.
"""

import math

import numpy as np

from lrx.arrays import Floats
from lrx.kernels.grid_pieces import add_spline, arctangent, b_splines, located
from lrx.kernels.jit import inner_sum, kernel

PATCH, PLANE, RING = range(3)


@inner_sum
def _curves_at(curves: Floats, unit: float, values: Floats) -> None:
    """Fill `values` with each spline of `curves`, whose knots span [0, 1]."""
    start, fraction = located(unit, curves.shape[1] - 3.0, False)
    k, (a, b, c, d) = int(start), b_splines(fraction)
    for n in range(len(curves)):
        values[n] = a * curves[n, k] + b * curves[n, k + 1] + c * curves[n, k + 2] + d * curves[n, k + 3]


@inner_sum
def _row_in_the_frame(shape: int, pose: Floats, x: float, y: Floats, needs_eta: bool, xi: Floats, eta: Floats) -> None:
    """Fill `xi` and `eta` with the frame's coordinates of the places (x, y[j])."""
    cosine, sine, shrinking, stretch, shear = math.cos(pose[2]), math.sin(pose[2]), math.exp(-pose[3]), pose[4], pose[5]
    mean, across, centre, path = math.sqrt(1 + stretch * stretch + shear * shear), x - pose[0], pose[1], pose[6]
    scale = shrinking if shape == PATCH else 1.0
    for j in range(len(y)):
        first, second = cosine * across + sine * (y[j] - centre), cosine * (y[j] - centre) - sine * across
        xi[j] = ((mean - stretch) * first - shear * second) * scale
        eta[j] = ((mean + stretch) * second - shear * first) * scale
    if shape == PLANE:
        for j in range(len(y)):
            xi[j] = (xi[j] - path) * shrinking
    elif shape == RING and not needs_eta:
        for j in range(len(y)):
            xi[j] = (math.sqrt(xi[j] * xi[j] + eta[j] * eta[j]) - path) * shrinking
    elif shape == RING:
        for j in range(len(y)):
            radius = math.sqrt(xi[j] * xi[j] + eta[j] * eta[j])
            acute = arctangent(eta[j], abs(xi[j]) + 1e-150)
            xi[j], eta[j] = (radius - path) * shrinking, acute if xi[j] >= 0 else math.pi - acute


@inner_sum
def _locate(knots: Floats, arguments: Floats, cells: Floats, weights: Floats) -> None:
    """Fill in each argument's interval, and the four B-splines that cover it."""
    low, scale, intervals, periodic = knots[0], 1 / (knots[1] - knots[0]), knots[2], knots[3] > 0
    for j in range(len(arguments)):
        start, fraction = located((arguments[j] - low) * scale, intervals, periodic)
        cells[j] = np.int32(start)
        weights[0, j], weights[1, j], weights[2, j], weights[3, j] = b_splines(fraction)


@inner_sum
def _add_tensor_spline(table: Floats, width: int, cells: Floats, weights: Floats, line: Floats) -> None:
    """`table` holds rows of `width` coefficients, one after the other."""
    for j in range(len(line)):
        a, b, c, d = weights[1, 0, j], weights[1, 1, j], weights[1, 2, j], weights[1, 3, j]
        k, total = np.uint64(cells[0, j]) * np.uint64(width) + np.uint64(cells[1, j]), 0.0
        for row in range(4):
            left = a * table[k] + b * table[k + np.uint64(1)]
            total += weights[0, row, j] * (left + (c * table[k + np.uint64(2)] + d * table[k + np.uint64(3)]))
            k += np.uint64(width)
        line[j] += total


@kernel("the waves of a model on a plane", reorder=True)
def add_pattern(
    shape: int,
    poses: Floats,
    amplitudes: Floats,
    knots: Floats,
    modes: Floats,
    t: Floats,
    x: Floats,
    y: Floats,
    out: Floats,
) -> None:
    """Add a frame to `out`, of shape (parameter values, fields, len(t), len(x), len(y)).

    Args:
        shape: PATCH, PLANE or RING.
        poses: Shape (parameter values, 7, coefficients): a spline for each entry, in the order of `POSE_NAMES`.
        amplitudes: Shape (parameter values, modes, coefficients).
        knots: Shape (coordinates, 4): the two ends, the number of intervals, and whether they are periodic.
        modes: Shape (modes, fields, coefficients), with η running fastest. A periodic spline repeats three.
        t: The times, on a scale on which the knots of the curves span [0, 1].
    """
    count, fields, size = modes.shape
    pose, factors, tables = np.empty(7), np.empty(count), np.empty((fields, size))
    has_eta, width = len(knots) == 2, int(knots[-1, 2]) + 3
    xi, eta, section = np.empty(len(y)), np.empty(len(y)), np.empty(width)
    cells, weights = np.empty((2, len(y)), np.uint32), np.empty((2, 4, len(y)))
    for case in range(len(poses)):
        for k in range(len(t)):
            _curves_at(poses[case], t[k], pose)
            _curves_at(amplitudes[case], t[k], factors)
            tables[:] = 0.0
            for mode in range(count):
                for field in range(fields):
                    factor, own, table = factors[mode], modes[mode, field], tables[field]
                    for n in range(size):
                        table[n] += factor * own[n]
            # If the frame's axes are parallel to the grid's, ξ is the same along a row, and η is the same in all rows.
            is_aligned = shape == PATCH and pose[2] == 0 and pose[5] == 0
            for i in range(len(x) if len(y) else 0):
                if is_aligned and i:
                    _row_in_the_frame(shape, pose, x[i], y[:1], has_eta, xi, eta)
                else:
                    _row_in_the_frame(shape, pose, x[i], y, has_eta, xi, eta)
                    if has_eta:
                        _locate(knots[1], eta, cells[1], weights[1])
                _locate(knots[0], xi[: 1 if is_aligned else len(y)], cells[0], weights[0])
                for field in range(fields):
                    table, line = tables[field], out[case, field, k, i]
                    if is_aligned:
                        a, b, c, d = weights[0, 0, 0], weights[0, 1, 0], weights[0, 2, 0], weights[0, 3, 0]
                        rows = table[int(cells[0, 0]) * width :]
                        second, third, fourth = rows[width:], rows[2 * width :], rows[3 * width :]
                        for n in range(width):
                            section[n] = a * rows[n] + b * second[n] + c * third[n] + d * fourth[n]
                        add_spline(section, cells[1], weights[1], line)
                    elif has_eta:
                        _add_tensor_spline(table, width, cells, weights, line)
                    else:
                        add_spline(table, cells[0], weights[0], line)
