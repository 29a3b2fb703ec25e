"""Blocks of points that lie close together, on which a ridge may be constant and then need not be evaluated.

A patch is one block of the projection. Where a ridge's profile has a plateau that covers the whole patch, its column
is a level times the weights there, and its inner products come from sums that all particles share.
"""

from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.kernels.jit import inner, keep_small
from lrx.kernels.memory import DOUBLE_BYTES, Address, Doubles, doubles, integers, start_of, table

# The argument at a point is rounded a few times for each variable, which this share of its terms' sizes covers.
_ROUNDING = 1e-14


class Patches(NamedTuple):
    """What the kernel needs to skip a ridge on a block of points: the blocks' extents, and the profiles' plateaus."""

    variables: int
    boxes: Address  # (patches, variables, 2): of `bounding_boxes`
    sums: Address  # (patches, 1 + rows): of the weights times themselves, the target and each fixed column
    starts: Address  # (ridges + 1,) integers: each ridge's first row of `plateaus`
    plateaus: Address  # rows (low, high, level) in rising order


def compact_order(points: Floats, size: int) -> Ints:
    """An order of the points, of shape (n, variables), in which each `size` in a row have a small bounding box."""
    spans = np.ptp(points, axis=0)
    scaled = points / np.where(spans > 0, spans, 1)

    def ordered(index: Ints) -> list[Ints]:
        if len(index) <= size:
            return [index]
        own = scaled[index]
        by_longest_side = index[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")]
        half = -(-len(index) // size) // 2 * size
        return ordered(by_longest_side[:half]) + ordered(by_longest_side[half:])

    return np.concatenate(ordered(np.arange(len(points))))


def bounding_boxes(points: Floats, size: int) -> Floats:
    """Of each `size` points in a row: shape (patches, variables, 2), the centre and the half-width with a margin."""
    firsts = np.arange(0, len(points), size)
    low, high = np.minimum.reduceat(points, firsts), np.maximum.reduceat(points, firsts)
    return np.stack([(low + high) / 2, (high - low) / 2 + _ROUNDING * (np.abs(low) + np.abs(high))], axis=-1)


class Tables:
    """The arrays behind `patches`, which is valid while this object lives.

    Args:
        boxes: The patches' `bounding_boxes`.
        rows: Shape (2 + fixed columns, n): the weights, the weighted target and the fixed columns.
        plateaus: For each ridge, rows (low, high, level).
        size: The number of points in a patch.
    """

    def __init__(self, boxes: Floats, rows: Floats, plateaus: list[Floats], size: int) -> None:
        sums = np.add.reduceat(rows * rows[0], np.arange(0, rows.shape[1], size), axis=1).T
        starts = np.cumsum([0, *map(len, plateaus)], dtype=np.int64)
        self._arrays = [np.ascontiguousarray(array) for array in (boxes, sums, starts, np.concatenate(plateaus))]
        self.patches = Patches(boxes.shape[1], *map(start_of, self._arrays))


@inner
def find_levels(patches: Patches, patch: int, ridges: int, particle: Address, pitch: int, levels: Doubles) -> None:
    """Write the value that each ridge has on the whole patch, or NaN if it may vary there."""
    keep_small()
    variables, starts = patches.variables, integers(patches.starts)
    box, plateaus = table(patches.boxes + 2 * DOUBLE_BYTES * variables * patch, 2), table(patches.plateaus, 3)
    for j in range(ridges):
        levels[j] = np.nan
        row, last, numbers = starts[j], starts[j + 1] - 1, doubles(particle + pitch * j)
        if row > last:
            continue
        middle = numbers[variables]
        radius = _ROUNDING * abs(middle)
        for k in range(variables):
            middle += numbers[k] * box[k][0]
            radius += abs(numbers[k]) * box[k][1]
        while row < last and plateaus[row][1] < middle:
            row += 1
        if plateaus[row][0] < middle - radius and middle + radius < plateaus[row][1]:
            levels[j] = plateaus[row][2]


@inner
def sums_on(patches: Patches, patch: int, rows: int) -> Doubles:
    """The patch's sums of the weights times themselves and times each of the `rows` target and fixed columns."""
    return doubles(patches.sums + DOUBLE_BYTES * (1 + rows) * patch)
