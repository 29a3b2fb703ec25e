"""Least squares with cubic B-splines on equidistant knots. A point touches only four of them.

A `position` counts intervals from the first knot. Coefficient indices wrap round `size`, which
makes a spline periodic when it has as many coefficients as intervals.
"""

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.kernels.jit import inner, kernel, next_ticket, share


@inner
def _pieces(position: float, intervals: int) -> tuple[int, float, tuple[float, float, float, float]]:
    """The interval, the fraction of it, and the four B-splines there."""
    cell = int(position) if 0 <= position < intervals else intervals - 1 if position > 0 else 0
    f = position - cell
    g = 1 - f
    return cell, f, (g * g * g / 6, 2 / 3 - f * f * (1 - f / 2), 2 / 3 - g * g * (1 - g / 2), f * f * f / 6)


@kernel("the splines' Gram matrix")
def add_gram(positions: Floats, factors: Floats, layout: Ints, gram: Floats) -> None:
    """Add BᵀB to the blocks on and below the diagonal; `layout[j]` is (first row, intervals, size) of spline j.

    Blocks of one spline are banded, and the work does not depend on the number of knots.
    """
    for j in range(len(layout)):
        for k in range(j + 1):
            for i in range(positions.shape[1]):
                row, _, left = _pieces(positions[j, i], layout[j, 1])
                column, _, right = _pieces(positions[k, i], layout[k, 1])
                weight = factors[j, i] * factors[k, i]
                for a in range(4):
                    r = np.uint64(layout[j, 0] + row + a - layout[j, 2] * (row + a >= layout[j, 2]))
                    for b in range(4):
                        c = np.uint64(layout[k, 0] + column + b - layout[k, 2] * (column + b >= layout[k, 2]))
                        gram[r, c] += weight * left[a] * right[b]


@kernel("the splines' inner products")
def add_products(positions: Floats, factors: Floats, intervals: int, columns: Floats, out: Floats) -> None:
    """Add Bᵀ columns of one spline to `out`; `columns` has a row for each point."""
    for i in range(len(positions)):
        cell, _, pieces = _pieces(positions[i], intervals)
        for a in range(4):
            row, weight = np.uint64(cell + a - len(out) * (cell + a >= len(out))), pieces[a] * factors[i]
            for e in range(np.uint64(columns.shape[1])):
                out[row, e] += weight * columns[i, e]


@kernel("the splines' values")
def fill_values(positions: Floats, intervals: int, coefficients: Floats, out: Floats) -> None:
    """out[0] gets the spline, out[1] its derivative by the position."""
    size = len(coefficients)
    for i in range(len(positions)):
        cell, f, pieces = _pieces(positions[i], intervals)
        g = 1 - f
        slopes = (-g * g / 2, f * (1.5 * f - 2), g * (2 - 1.5 * g), f * f / 2)
        value = slope = 0.0
        for a in range(4):
            coefficient = coefficients[np.uint64(cell + a - size * (cell + a >= size))]
            value += coefficient * pieces[a]
            slope += coefficient * slopes[a]
        out[0, i], out[1, i] = value, slope


@kernel("the spline smoother")
def _smooth(
    ticket: Ints,
    s: Floats,
    data: Floats,
    directions: Floats,
    period: float,
    intervals: int,
    penalties: Floats,
    out: Floats,
) -> None:
    count, size = data.shape[1], intervals + 3
    dimension, weights, values = len(data) - 2, data[-2], data[-1]
    # In the scratch: positions; then four bands each of the Gram matrix, its LDLᵀ and its inverse; two vectors.
    pitch = 4 * (size + 4)
    gram = count
    factor, inverse, side = gram + pitch, gram + 2 * pitch, gram + 3 * pitch
    solution = side + size + 4
    for _ in range(len(out)):
        item = next_ticket(ticket)
        if item >= len(out):
            break
        for at in range(np.uint64(solution + size + 4)):
            s[at] = 0.0
        for k in range(dimension):
            component = directions[item, k]
            for i in range(np.uint64(count)):
                s[i] += component * data[k, i]
        low, high, mass, energy = np.inf, -np.inf, 0.0, 0.0
        for i in range(np.uint64(count)):
            if period > 0:
                s[i] -= period * np.floor(s[i] / period)
            low, high = s[i] if s[i] < low else low, s[i] if s[i] > high else high
        stretch = intervals / (high - low) if high > low else 0.0
        for i in range(np.uint64(count)):
            s[i] = (s[i] - low) * stretch
            cell, _, pieces = _pieces(s[i], intervals)
            weight = weights[i] * weights[i]
            mass, energy = mass + weight, energy + values[i] * values[i]
            for a in range(4):
                s[np.uint64(side + cell + a)] += weights[i] * pieces[a] * values[i]
                for b in range(a, 4):
                    s[np.uint64(gram + 4 * (cell + a) + b - a)] += weight * pieces[a] * pieces[b]
        for p in range(len(penalties)):
            for at in range(pitch):
                s[factor + at] = s[gram + at]
            penalty, stencil = penalties[p] * mass / intervals, (1.0, -2.0, 1.0)
            for r in range(size - 2):
                for a in range(3):
                    for b in range(a, 3):
                        s[factor + 4 * (r + a) + b - a] += penalty * stencil[a] * stencil[b]
            for r in range(size):
                s[solution + r] = s[side + r]
            for r in range(size):
                row = factor + 4 * r
                s[row] += 1e-14 * mass / intervals
                for a in range(1, 4):
                    multiplier = s[row + a] / s[row]
                    for b in range(a, 4):
                        s[row + 4 * a + b - a] -= multiplier * s[row + b]
                    s[solution + r + a] -= multiplier * s[solution + r]
                    s[row + a] = multiplier
            # Backwards: the solution, and the band of the inverse by Takahashi's recurrence, for the trace.
            rss, trace = energy, 0.0
            for r in range(size - 1, -1, -1):
                row = factor + 4 * r
                s[solution + r] /= s[row]
                for b in range(3, -1, -1):
                    entry = 0.0 if b else 1 / s[row]
                    for a in range(1, 4):
                        entry -= s[row + a] * s[inverse + 4 * (r + (a if a < b else b)) + abs(a - b)]
                    s[inverse + 4 * r + b] = entry
                    trace += (2 if b else 1) * entry * s[gram + 4 * r + b]
                fitted = 0.0
                for a in range(1, 4):
                    s[solution + r] -= s[row + a] * s[solution + r + a]
                    fitted += 2 * s[gram + 4 * r + a] * s[solution + r + a]
                rss += s[solution + r] * (fitted + s[gram + 4 * r] * s[solution + r] - 2 * s[side + r])
            if not rss > 1e-10 * energy:  # the formula has cancelled
                rss = 0.0
                for i in range(np.uint64(count)):
                    cell, _, pieces = _pieces(s[i], intervals)
                    residual = values[i]
                    for a in range(4):
                        residual -= weights[i] * pieces[a] * s[solution + cell + a]
                    rss += residual * residual
            out[item, p, 0], out[item, p, 1] = rss, trace


def smooth(data: Floats, directions: Floats, period: float, intervals: int, penalties: Floats) -> tuple[Floats, Floats]:
    """Fit one banded, penalised spline for each direction and penalty.

    The rows of `data` are the coordinates, the roots of the weights, and the weighted values. The
    penalty is on second differences, relative to an interval's mean weight. Returns the sums of
    squared residuals and the degrees of freedom, each of shape (directions, penalties).
    """
    out, count = np.empty((len(directions), len(penalties), 2)), data.shape[1]
    arguments = data, np.ascontiguousarray(directions), float(period), intervals, penalties, out
    share(_smooth, *arguments, items=len(out), work=200 * count * len(out), scratch=count + 14 * (intervals + 7))
    return np.nan_to_num(out[..., 0], nan=np.inf, posinf=np.inf), out[..., 1]
