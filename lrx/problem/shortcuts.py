"""Ways to the error of a particle that need fewer operations than every ridge at every point.

Each gives the error of `Cost.errors` up to round-off, or NaN for a particle that it leaves to that. The choice follows
from the structure of the profiles and of the points alone, so a resumed run and every worker make the same.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.formula import ZERO, Node, evaluate, substitute, variable
from lrx.formula.stairs import stairs
from lrx.kernels import counting, patches, projection
from lrx.kernels.columns import PADDING, Program, compile_columns
from lrx.kernels.memory import padded
from lrx.kernels.separated import FEW_ROUNDINGS, Separated, Side
from lrx.problem.cost import Cost, Ridges
from lrx.problem.plateaus import plateaus
from lrx.problem.ridges import Ridge, count_unknowns, map_particles
from lrx.problem.separation import Separation, separation

# From particles of shape (count, ridges, variables + 1) to their errors.
Errors = Callable[[Floats], Floats]

# With fewer profile values than this in an iteration, preparing a shortcut takes longer than it saves in a run.
_WORTH_PREPARING = 1_000_000
# Patches gain only a small factor and few problems need counting, so compiling those takes more values to repay.
_WORTH_PATCHES, _WORTH_COUNTING = 30_000_000, 300_000_000
# Cutting a line at a jump costs as much as a ridge on this many of its points.
_POINTS_A_JUMP = 24
# Differences of running sums would lose points whose weight is below this share of the largest.
_LEAST_COUNTED_WEIGHT = 1e-3
# Looking for a ridge's plateau on a patch takes about this share of the time to evaluate it there.
_LEAST_CONSTANT_SHARE = 0.05
_TRIAL_PARTICLES = 64
# The factors round an argument otherwise than the target did, so below this relative error only the points can tell.
_LEAST_SEPARATED_ERROR = 1e-13
# A factor of this size could hide that the other one has underflowed.
_LARGEST_FACTOR = 1e100


def fastest_errors(cost: Cost, ridges: Ridges, particles: int) -> Errors:
    """The errors of these ridges, for a search that asks for about that many particles at a time."""
    values = particles * len(cost.points) * len(ridges)
    choices = [
        (counted, _WORTH_COUNTING),
        (condensed, _WORTH_PREPARING),
        (separated, _WORTH_PREPARING),
        (patched, _WORTH_PATCHES),
    ]
    for prepare, least in choices:
        if values >= least and cost.operator == ((),) and (shortcut := prepare(cost, ridges)):
            return completed(cost, ridges, shortcut)
    return lambda batch: cost.errors(ridges, batch)


def completed(cost: Cost, ridges: Ridges, shortcut: Errors) -> Errors:
    """The shortcut's errors in the target's units, with those that it leaves out computed point by point."""

    def errors(particles: Floats) -> Floats:
        found = shortcut(particles) * cost.scale
        if (left := np.isnan(found)).any():
            found[left] = cost.errors(ridges, particles[left])
        return found

    return errors


def counted(cost: Cost, ridges: Ridges) -> Errors | None:
    """For piecewise constant profiles on a grid: from running sums along its lines."""
    tables = [table for ridge in ridges if (table := stairs(ridge.profile))]
    if len(tables) < len(ridges) or cost.weights.min() <= _LEAST_COUNTED_WEIGHT:
        return None
    lines = counting.lines(cost.points, cost.weights, cost.target_and_basis)
    places, values = zip(*tables, strict=True)
    starts = np.cumsum([0, *map(len, places)])
    if lines is None or len(lines.along) * len(ridges) < _POINTS_A_JUMP * starts[-1]:
        return None
    levels, heights = np.array([own[0] for own in values]), np.concatenate([np.diff(own) for own in values])
    jumps = counting.Jumps(levels, starts, np.concatenate(places), heights)
    return lambda particles: counting.errors(cost.system(ridges), lines, jumps, particles)


def patched(cost: Cost, ridges: Ridges) -> Errors | None:
    """For profiles with plateaus, on any points: a ridge is evaluated only on the patches where it varies."""
    found = [plateaus(ridge.profile) for ridge in ridges]
    if not any(map(len, found)):
        return None
    cost = cost.reordered(patches.compact_order(cost.points, projection.BLOCK))
    boxes = patches.bounding_boxes(cost.points, projection.BLOCK)
    shares = np.array([_constant_share(ridge, own, boxes) for ridge, own in zip(ridges, found, strict=True)])
    if shares.max() < _LEAST_CONSTANT_SHARE:
        return None
    # Those that are most often constant go last, so that the columns of the others stay side by side.
    order = np.argsort(shares, kind="stable")
    ridges = tuple(ridges[j] for j in order)
    sought = [found[j] if shares[j] >= _LEAST_CONSTANT_SHARE else found[j][:0] for j in order]
    tables = patches.Tables(boxes, np.vstack([cost.weights, cost.target_and_basis]), sought, projection.BLOCK)
    return lambda particles: projection.errors(cost.system(ridges), particles[:, order], tables.patches)


def _constant_share(ridge: Ridge, own_plateaus: Floats, boxes: Floats) -> float:
    """The share of the patches on which the ridge is constant, for numbers as the start grid spreads them."""
    positions = np.random.default_rng(0).uniform(-1, 1, (count_unknowns([ridge]), _TRIAL_PARTICLES))
    numbers = map_particles([ridge], positions)[:, 0]
    middle, radius = numbers[:, :-1] @ boxes[..., 0].T + numbers[:, -1:], np.abs(numbers[:, :-1]) @ boxes[..., 1].T
    return sum(float(np.mean((low < middle - radius) & (middle + radius < high))) for low, high, _ in own_plateaus)


class _Matrix(NamedTuple):
    """A grid as lines with the same places on each. A ridge's argument is u of the line plus v of the place."""

    lines: Floats  # (1 + variables, lines): the weights' factor, and the coordinates at the middle of the line
    places: Floats  # (1 + variables, places): the weights' other factor, and the coordinates from that middle
    rows: Floats  # (1 + fixed columns, lines, places): the weighted target and the fixed columns


class _Grid(NamedTuple):
    """Points that are all combinations of some values of each variable, in any order."""

    cost: Cost
    nodes: Ints  # the index of the point at each node, with an axis for each variable

    @staticmethod
    def of(cost: Cost) -> _Grid | None:
        values, nodes = zip(*(np.unique(own, return_inverse=True) for own in cost.points.T), strict=True)
        shape = tuple(map(len, values))
        if math.prod(shape) != len(cost.points):
            return None
        index = np.full(shape, -1)
        index[nodes] = np.arange(len(cost.points))
        return _Grid(cost, index) if index.min() >= 0 else None

    def matrix(self, along: Sequence[int]) -> _Matrix | None:
        """With lines along those variables, if each weight is a factor of its line times one of its place."""
        places = math.prod(self.nodes.shape[k] for k in along)
        index = np.moveaxis(self.nodes, along, range(-len(along), 0)).reshape(-1, places)
        weights = self.cost.weights[index]
        line, place = np.unravel_index(weights.argmax(), weights.shape)  # the largest weight is one
        if not np.allclose(np.outer(weights[:, place], weights[line]), weights, rtol=FEW_ROUNDINGS, atol=0):
            return None
        starts, steps = self.cost.points[index[:, 0]], self.cost.points[index[0]]
        middle = (steps.min(axis=0) + steps.max(axis=0)) / 2
        starts[:, along] = middle[list(along)]
        rows = self.cost.target_and_basis[:, index]
        return _Matrix(np.vstack([weights[:, place], starts.T]), np.vstack([weights[line], (steps - middle).T]), rows)


def _separations(ridges: Ridges) -> list[Separation] | None:
    found = [own for ridge in ridges if (own := separation(ridge.profile))]
    return found if len(found) == len(ridges) else None


def _program(formulas: Sequence[Node], variables: int, others: Sequence[str], with_offset: bool = True) -> Program:
    """Formulas in a ridge's argument xi. The fields are the weight w, the coordinates, and the `others`."""
    direction, coordinates = ([f"{letter}{k}" for k in range(variables)] for letter in "ax")
    argument = reduce(Node.__add__, (variable(a) * variable(x) for a, x in zip(direction, coordinates, strict=True)))
    outputs = substitute(formulas, {"xi": argument + (variable("b") if with_offset else ZERO)})
    return compile_columns(outputs, ["w", *coordinates, *others], [*direction, "b"])


def _unless_round_off(errors: Floats, cost: Cost) -> Floats:
    return np.where((errors > _LEAST_SEPARATED_ERROR * cost.size) & (errors < np.inf), errors, np.nan)


def condensed(cost: Cost, ridges: Ridges) -> Errors | None:
    """For separable profiles on a grid, if the directions are fixed along some axes, as x is when speeds are sought.

    Along those axes every column of every particle combines the same few functions. In an orthonormal basis of these,
    a line has only a few numbers, and the least-squares problem is the same.
    """
    variables = cost.points.shape[1]
    fixed = [k for k in range(variables) if not any(ridge.free[k] for ridge in ridges)]
    if not (fixed and (parts := _separations(ridges)) and (grid := _Grid.of(cost)) and (matrix := grid.matrix(fixed))):
        return None
    factors = np.array(
        [
            matrix.places[0] * evaluate(formula, {"xi": ridge.start[:-1] @ matrix.places[1:]})
            for ridge, own in zip(ridges, parts, strict=True)
            for formula in own.second
        ]
    )
    if not np.abs(factors).max() < _LARGEST_FACTOR:
        return None
    basis = np.linalg.qr(np.unique(factors, axis=0).T).Q  # (places, numbers on a line)
    if 4 * basis.shape[1] > len(basis):  # a number on a line costs up to two profile values
        return None

    lines, inside = matrix.lines.shape[1], matrix.rows @ basis
    # What the rows have outside that basis meets no column, so only its inner products count, which QR keeps.
    outside = np.transpose(np.linalg.qr((matrix.rows - inside @ basis.T).reshape(len(inside), -1).T, mode="r"))
    fields = np.vstack([np.repeat(matrix.lines, basis.shape[1], axis=1), np.tile(factors @ basis, lines)])
    rows = np.block([[fields, np.zeros((len(fields), outside.shape[1]))], [inside.reshape(len(inside), -1), outside]])
    rows = padded(rows, PADDING)
    rows[1 : 1 + variables, fields.shape[1] :] = rows[1 : 1 + variables, :1]  # a real point, where columns are finite

    names = [f"factor{s}" for s in range(len(factors))]
    unused = iter(names)
    columns = [sum((formula * variable(next(unused)) for formula in own.first), ZERO) * variable("w") for own in parts]
    programs = [_program([column], variables, names) for column in columns]

    def errors(particles: Floats) -> Floats:
        table = np.array([program.entry for program in programs], dtype=np.int64)
        system = projection.system(rows, len(fields), table, cost.norm2)
        return _unless_round_off(projection.errors(system, particles), cost)

    return errors


def separated(cost: Cost, ridges: Ridges) -> Errors | None:
    """For separable profiles on a grid: from sums along two sides of it, which are made as equal as they can be."""
    variables = cost.points.shape[1]
    if variables < 2 or not ((parts := _separations(ridges)) and (grid := _Grid.of(cost))):
        return None
    sizes = [1, *itertools.accumulate(grid.nodes.shape, int.__mul__)]
    split = min(range(1, variables), key=lambda k: sizes[k] + sizes[-1] // sizes[k])
    along = range(split) if sizes[split] ** 2 > sizes[-1] else range(split, variables)  # long lines need less padding
    if (matrix := grid.matrix(list(along))) is None:
        return None

    weight = variable("w")
    firsts = [_program([weight * formula for formula in own.first], variables, ()) for own in parts]
    seconds = [_program([weight * formula for formula in own.second], variables, (), False) for own in parts]
    packed = Separated(Side(matrix.lines, firsts), Side(matrix.places, seconds), matrix.rows, cost.size)
    if packed.work > projection.work(cost.system(ridges), len(ridges)):
        return None  # the fixed columns are far from separable
    return lambda particles: _unless_round_off(packed.errors(particles), cost)
