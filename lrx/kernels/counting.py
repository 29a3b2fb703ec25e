"""The cost of piecewise constant profiles on a grid, from running sums instead of points.

Along a line of the grid a ridge's argument is monotone, so each jump cuts the line once. A column is
then a combination of the lines' tails, whose inner products are tabulated.
"""

from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.kernels.jit import inner, kernel, next_ticket, share
from lrx.kernels.projection import System, begin, layout, scratch_size, solve
from lrx.kernels.simd import LANES

_GROUP = 16  # particles to a ticket


class Lines(NamedTuple):
    across: Floats  # (variables - 1, lines): the coordinates that are constant on a line
    along: Floats  # the last coordinate, increasing, between -inf and inf
    tails: Floats  # (lines, points + 1, 1 + fixed rows): from each point on, Σ weight² and Σ weight · row


class Jumps(NamedTuple):
    """Ridge j's profile is levels[j], plus heights[h] where xi >= places[h], for h from starts[j] to starts[j + 1]."""

    levels: Floats
    starts: Ints
    places: Floats
    heights: Floats


def lines(points: Floats, weights: Floats, fixed: Floats) -> Lines | None:
    """The tables, if the points are lines along the last variable with the same coordinates on each."""
    last = points[:, -1]
    length = int(np.append(np.diff(last) > 0, False).argmin()) + 1
    if len(points) % length:
        return None
    grid = points.reshape(-1, length, points.shape[1])
    if (grid[..., -1] != last[:length]).any() or (grid[..., :-1] != grid[:, :1, :-1]).any():
        return None
    terms = (weights * np.vstack([weights, fixed])).T.reshape(len(grid), length, -1)
    tails = np.zeros((len(grid), length + 1, terms.shape[2]))
    tails[:, :-1] = np.cumsum(terms[:, ::-1], axis=1)[:, ::-1]
    return Lines(np.ascontiguousarray(grid[:, 0, :-1].T), np.concatenate([[-np.inf], last[:length], [np.inf]]), tails)


@inner
def _cut(grid: Lines, numbers: Floats, place: float, cuts: Floats, masses: Floats, sums: Floats) -> None:
    """Where xi passes `place` on each line. The tails' weights go to `masses`, their sums are added to `sums`."""
    across, along, tails = grid
    length, slope, offset = len(along) - 2, numbers[len(across)], numbers[len(across) + 1]
    for line in range(len(cuts)):
        cuts[line] = 0.0
    for k in range(len(across)):
        component = numbers[k]
        for line in range(len(cuts)):
            cuts[line] += component * across[k, line]
    density = (length - 1) / (along[length] - along[1])
    rate, first = density / slope, 1 + density * ((place - offset) / slope - along[1])
    for line in range(len(cuts)):
        start = cuts[line]
        guess = first - rate * start
        i = np.uint64(int(min(guess, length)) if guess > 0 else 0)
        # The guess is right on an even grid, up to round-off. The test rounds as the columns do.
        while i > 0 and (start + slope * along[i] + offset >= place) == (slope >= 0):
            i -= np.uint64(1)
        while i < length and (start + slope * along[i + np.uint64(1)] + offset >= place) != (slope >= 0):
            i += np.uint64(1)
        masses[line], cuts[line] = tails[line, i, 0], i
    for f in range(1, tails.shape[2]):
        total = 0.0
        for line in range(len(cuts)):
            total += tails[line, np.uint64(np.int64(cuts[line])), f]
        sums[f - 1] = total


@kernel("the counted overlaps", reorder=True)
def _overlap(one: Floats, other: Floats) -> float:
    """Of two tails of a line, the lighter lies in the heavier."""
    total = 0.0
    for line in range(len(one)):
        total += one[line] if one[line] < other[line] else other[line]
    return total


@inner
def _count(problem: System, grid: Lines, jumps: Jumps, particle: Floats, s: Floats) -> float:
    """As `projection.solve`. Behind its scratch: the cuts, then for each tail its masses and its sums.

    Tail 0 is the whole grid, and is set up by the caller.
    """
    levels, starts, places, heights = jumps
    count, many, fixed = len(levels), len(grid.tails), grid.tails.shape[2] - 1
    size, width, _, sums, free = layout(problem, count)
    pitch, first = many + fixed, free + many
    wholes = first + pitch * (len(places) + 1)  # each column's multiple of tail 0, and its product with it
    begin(problem, count, False, s)
    for j in range(count):
        sign, whole, mass = 1.0 if particle[j, len(grid.across)] >= 0 else -1.0, levels[j], 0.0
        row = sums + LANES * width * j
        for h in range(starts[j], starts[j + 1]):
            at = first + pitch * (h + 1)
            own, height = s[at : at + many], sign * heights[h]
            _cut(grid, particle[j], places[h], s[free:first], own, s[at + many :])
            whole += heights[h] * (sign < 0)  # there the tail is where xi is below the place
            mass += height * _overlap(own, own)
            for f in range(fixed):
                s[row + LANES * (size + f)] += height * s[at + many + f]
            for k in range(j + 1):
                factor = height if particle[k, len(grid.across)] >= 0 else -height
                for g in range(starts[k], starts[k + 1] if k < j else h + 1):
                    other = first + pitch * (g + 1)
                    twice = 2 if k == j and g < h else 1
                    s[row + LANES * k] += twice * factor * heights[g] * _overlap(own, s[other : other + many])
        s[wholes + 2 * j], s[wholes + 2 * j + 1] = whole, mass
        for f in range(fixed):
            s[row + LANES * (size + f)] += whole * s[first + many + f]
        for k in range(j + 1):
            other_whole, other_mass = s[wholes + 2 * k], s[wholes + 2 * k + 1]
            s[row + LANES * k] += whole * other_mass + other_whole * mass + whole * other_whole * s[wholes + 2 * count]
        s[row + LANES * j] = max(s[row + LANES * j], 0.0)
    return solve(problem, count, False, False, s)


@kernel("the counted cost")
def _errors(
    ticket: Ints, s: Floats, problem: System, grid: Lines, jumps: Jumps, particles: Floats, out: Floats
) -> None:
    count, many = len(jumps.levels), len(grid.tails)
    free, pitch = layout(problem, count)[4], many + grid.tails.shape[2] - 1
    first = free + many
    whole = s[first : first + many]
    # A level ridge below every place: its tails are the whole lines, summed as all others are.
    for k in range(len(grid.across) + 2):
        s[k] = 0.0
    _cut(grid, s, -1.0, s[free:first], whole, s[first + many :])
    s[first + pitch * (len(jumps.places) + 1) + 2 * count] = _overlap(whole, whole)
    for _ in range(len(out)):
        start = _GROUP * next_ticket(ticket)
        if start >= len(out):
            break
        for i in range(start, min(start + _GROUP, len(out))):
            out[i] = _count(problem, grid, jumps, particles[i], s)


def errors(problem: System, grid: Lines, jumps: Jumps, particles: Floats) -> Floats:
    """The error of each particle, or NaN where it is too small to be had without forming the residual."""
    out, count, (many, _, sums) = np.empty(len(particles)), len(jumps.levels), grid.tails.shape
    size = scratch_size(problem, count) + (len(jumps.places) + 2) * (many + sums) + 2 * count + 1
    work = 100 * many * len(jumps.places) * len(out)
    share(_errors, problem, grid, jumps, np.ascontiguousarray(particles), out, items=len(out), work=work, scratch=size)
    return np.sqrt(np.where((out >= 0) & (out < np.inf), out, np.nan))
