"""The cost of piecewise constant profiles on a grid, from running sums instead of points.

Along a line of the grid a ridge's argument is monotone, so each jump cuts the line once. A jump's tail is the part of
the grid behind its cuts. A column is a combination of tails and the whole grid, whose inner products are tabulated.
"""

from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.kernels.jit import inner, inner_sum, kernel, next_ticket, share
from lrx.kernels.memory import DOUBLE_BYTES, Address, Doubles, Offsets, address, clear, doubles, record, table
from lrx.kernels.projection import Layout, System, layout_for, solve

# Particles to a ticket.
_GROUP = 16
# Cutting one line at one jump, with its share of the overlaps, costs as much as this many multiply-adds.
_CUT_WORK = 100


class Lines(NamedTuple):
    """A grid of points as lines along its last variable, with running sums along each line."""

    across: Floats  # (variables - 1, lines): the coordinates that are constant on a line
    along: Floats  # the last coordinate, increasing, between -inf and inf
    tails: Floats  # (lines, points + 1, 1 + rows): from each point on, the mass Σ weight², and Σ weight · row


class Jumps(NamedTuple):
    """Ridge j's profile is levels[j], plus heights[h] where xi >= places[h], for h from starts[j] to starts[j + 1]."""

    levels: Floats
    starts: Ints
    places: Floats
    heights: Floats


class _Workspace(NamedTuple):
    """Offsets in bytes, behind the projection's scratch. The whole grid counts as the tail after the jumps'."""

    lines: int  # their number
    cuts: int  # (lines,): where the latest jump cuts each
    masses: int  # (tails, lines)
    products: int  # (tails, rows): of each tail with the target and the fixed columns
    heights: int  # (jumps,): each tail's factor in its column
    wholes: int  # (ridges,): the whole grid's factor in each column
    tail_masses: int  # (ridges,): the product of the rest of the column with the whole grid
    zeros: int  # (variables + 1,)
    end: int


def lines(points: Floats, weights: Floats, rows: Floats) -> Lines | None:
    """The tables, if the points are lines along the last variable with the same coordinates on each.

    `points` is (n, variables), `weights` (n,), and `rows` holds the weighted target and fixed columns, (rows, n).
    """
    last = points[:, -1]
    rises = np.append(np.diff(last) > 0, False)
    length = int(rises.argmin()) + 1
    if len(points) % length:
        return None
    grid = points.reshape(-1, length, points.shape[1])
    if (grid[..., -1] != last[:length]).any() or (grid[..., :-1] != grid[:, :1, :-1]).any():
        return None
    terms = (weights * np.vstack([weights, rows])).T.reshape(len(grid), length, -1)
    tails = np.zeros((len(grid), length + 1, terms.shape[2]))
    tails[:, :-1] = np.cumsum(terms[:, ::-1], axis=1)[:, ::-1]
    across = np.ascontiguousarray(grid[:, 0, :-1].T)
    return Lines(across, np.concatenate([[-np.inf], last[:length], [np.inf]]), tails)


@inner
def _cut(grid: Lines, space: _Workspace, scratch: Address, ridge: Doubles, place: float, tail: int) -> None:
    """Find where the ridge's argument passes `place` on each line, and tabulate that tail."""
    count, entries, rows = space.lines, grid.tails.shape[1], grid.tails.shape[2] - 1
    across, along = table(address(grid.across), count), doubles(address(grid.along))
    tails = table(address(grid.tails), rows + 1)
    length, slope, offset = entries - 1, ridge[len(grid.across)], ridge[len(grid.across) + 1]

    cuts = doubles(scratch + space.cuts)  # at first each line's own part of the argument
    clear(scratch + space.cuts, scratch + space.masses)
    for k in range(len(grid.across)):
        component = ridge[k]
        for line in range(count):
            cuts[line] += component * across[k][line]

    masses = table(scratch + space.masses, count)[tail]
    density = (length - 1) / (along[length] - along[1])
    rate, first = density / slope, 1 + density * ((place - offset) / slope - along[1])
    rises = slope >= 0
    for line in range(count):
        start = cuts[line]
        guess = first - rate * start
        i = int(min(guess, length)) if guess > 0 else 0
        # The guess is right on an even grid, up to round-off. The test rounds as the columns do.
        while i > 0 and (start + slope * along[i] + offset >= place) == rises:
            i -= 1
        while i < length and (start + slope * along[i + 1] + offset >= place) != rises:
            i += 1
        cuts[line] = i
        masses[line] = tails[line * entries + i][0]

    products = table(scratch + space.products, rows)[tail]
    for row in range(rows):
        total = 0.0
        for line in range(count):
            total += tails[line * entries + int(cuts[line])][1 + row]
        products[row] = total


@inner_sum
def _overlap(one: Doubles, other: Doubles, count: int) -> float:
    """The inner product of two tails, from their masses: on each line the lighter lies in the heavier."""
    total = 0.0
    for line in range(count):
        total += one[line] if one[line] < other[line] else other[line]
    return total


@inner
def _fill_gram(
    layout: Layout, grid: Lines, jumps: Jumps, space: _Workspace, scratch: Address, particle: Address
) -> None:
    count, rows, whole_grid = space.lines, layout.width - layout.size, len(jumps.places)
    ridges, gram = table(particle, len(grid.across) + 2), table(scratch + layout.gram, layout.width)
    masses, products = table(scratch + space.masses, count), table(scratch + space.products, rows)
    heights, wholes = doubles(scratch + space.heights), doubles(scratch + space.wholes)
    tail_masses = doubles(scratch + space.tail_masses)
    whole_mass = _overlap(masses[whole_grid], masses[whole_grid], count)

    for j in range(len(jumps.levels)):
        entries = gram[j]
        whole, mass = jumps.levels[j], 0.0
        for h in range(jumps.starts[j], jumps.starts[j + 1]):
            _cut(grid, space, scratch, ridges[j], jumps.places[h], h)
            height = jumps.heights[h]
            if not ridges[j][len(grid.across)] >= 0:  # the argument falls, so the tail is where it is below the place
                whole += height
                height = -height
            heights[h] = height
            mass += height * _overlap(masses[h], masses[h], count)
            for row in range(rows):
                entries[layout.size + row] += height * products[h][row]
            for k in range(j + 1):
                for g in range(jumps.starts[k], min(jumps.starts[k + 1], h + 1)):
                    # Two tails of one column meet twice in its square.
                    times = 2 if k == j and g < h else 1
                    entries[k] += times * height * heights[g] * _overlap(masses[h], masses[g], count)
        wholes[j], tail_masses[j] = whole, mass
        for row in range(rows):
            entries[layout.size + row] += whole * products[whole_grid][row]
        for k in range(j + 1):
            entries[k] += whole * tail_masses[k] + wholes[k] * mass + whole * wholes[k] * whole_mass
        entries[j] = max(entries[j], 0.0)


@kernel("the counted cost")
def _errors(
    tickets: Ints,
    room: Floats,
    problem: System,
    layout: Layout,
    grid: Lines,
    jumps: Jumps,
    space: _Workspace,
    particles: Floats,
    out: Floats,
) -> None:
    scratch, no = address(room), np.bool_(False)
    # A ridge of zeros is above the place -1 everywhere: its tail is the whole grid, summed as all others are.
    clear(scratch + space.zeros, scratch + space.end)
    _cut(grid, space, scratch, doubles(scratch + space.zeros), -1.0, len(jumps.places))
    while True:
        first = _GROUP * next_ticket(tickets)
        if first >= len(out):
            break
        for i in range(first, min(first + _GROUP, len(out))):
            clear(scratch, scratch + layout.sums)
            _fill_gram(layout, grid, jumps, space, scratch, address(particles) + i * particles.strides[0])
            out[i] = solve(problem, layout, scratch, no, no)


def errors(problem: System, grid: Lines, jumps: Jumps, particles: Floats) -> Floats:
    """The error of each particle, or NaN where it is too small to be had without forming the residual.

    `particles` is (count, ridges, variables + 1).
    """
    count, line_count, tails = len(particles), len(grid.tails), len(jumps.places) + 1
    layout = layout_for(problem.ridges, problem.fixed)
    offsets = Offsets(layout.sums)
    lengths = line_count, tails * line_count, tails * (problem.fixed + 1), tails, problem.ridges, problem.ridges
    places = [offsets.reserve(length) for length in (*lengths, particles.shape[2])]
    space = _Workspace._make([line_count, *places, offsets.end])

    out = np.empty(count)
    arguments = record(problem), record(layout), grid, jumps, record(space), np.ascontiguousarray(particles), out
    work = _CUT_WORK * line_count * len(jumps.places) * count
    share(_errors, *arguments, items=count, work=work, scratch=space.end // DOUBLE_BYTES)
    return np.sqrt(np.where((out >= 0) & (out < np.inf), out, np.nan))
