"""A pattern: modes in a frame that moves over a plane, and their evaluation.

A pattern is Σₘ amplitudeₘ(t) · modeₘ(ξ, η). The frame's pose at the time t takes a place (x, y) to the frame's own
coordinates (ξ, η), and a mode is a tensor product of the one spline in those.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.expansion.spline import POWERS, Knots

# The modes of a patch depend on both coordinates of the frame. The other two are ridges, whose modes depend on one
# distance: from a straight line for a plane front, and from the frame's centre for a ring.
Shape = Literal["patch", "plane", "ring"]

# x, y: the centre of the frame. angle: by how many radians it is turned anticlockwise. size: the logarithm of its
# magnification. stretch, shear: how much longer it is along its first axis, and along its diagonal, than across them,
# at the same area. path: the distance at which the front of a ridge lies.
PoseName = Literal["x", "y", "angle", "size", "stretch", "shear", "path"]
POSE_NAMES: tuple[PoseName, ...] = get_args(PoseName)

# Where a frame is. An entry that is missing is zero. The entries broadcast against the places.
Pose = Mapping[PoseName, Floats]


def frame_coordinates(shape: Shape, pose: Pose, x: Floats, y: Floats) -> list[Floats]:
    """The places in the coordinates of a frame: (ξ, η) for a patch, and ξ alone for a ridge."""
    xi, eta = x - pose.get("x", 0.0), y - pose.get("y", 0.0)
    if "angle" in pose:
        cosine, sine = np.cos(pose["angle"]), np.sin(pose["angle"])
        xi, eta = cosine * xi + sine * eta, cosine * eta - sine * xi
    if "stretch" in pose or "shear" in pose:
        stretch, shear = pose.get("stretch", 0.0), pose.get("shear", 0.0)
        mean = np.sqrt(1 + stretch**2 + shear**2)  # this keeps the determinant at one
        xi, eta = (mean - stretch) * xi - shear * eta, (mean + stretch) * eta - shear * xi
    if shape == "patch":
        coordinates = [xi, eta]
    elif shape == "plane":
        coordinates = [xi - pose.get("path", 0.0)]
    else:
        coordinates = [np.sqrt(xi * xi + eta * eta) - pose.get("path", 0.0)]
    if "size" in pose:
        coordinates = [own * np.exp(-pose["size"]) for own in coordinates]
    return coordinates


def cells_of(knots: Knots, arguments: Floats) -> tuple[Ints, Floats]:
    """The interval in which each argument lies, and how far along it, from 0 to 1."""
    positions = knots.positions(arguments)
    cells = np.fmin(positions, knots.intervals - 1).astype(np.int64)
    return cells, positions - cells


def b_splines(knots: Knots, arguments: Floats) -> Floats:
    """All B-splines at the arguments, of shape (*arguments.shape, knots.size)."""
    cells, fractions = cells_of(knots, arguments.ravel())
    table = np.zeros((len(cells), knots.size))
    covering = (cells[:, None] + np.arange(4)) % knots.size
    table[np.arange(len(cells))[:, None], covering] = np.vander(fractions, 4, increasing=True) @ POWERS
    return table.reshape(*arguments.shape, knots.size)


@dataclass(frozen=True, eq=False)
class Modes:
    """The modes of one frame. Beyond its knots a mode repeats, or keeps the values at their edge.

    Attributes:
        knots: One for each coordinate of the frame.
        coefficients: Of shape (modes, fields, knots[0].size) for a ridge, and with knots[1].size last for a patch.
    """

    shape: Shape
    knots: tuple[Knots, ...]
    coefficients: Floats

    def __len__(self) -> int:
        return len(self.coefficients)

    @property
    def fields(self) -> int:
        return int(self.coefficients.shape[1])

    def at_points(self, pose: Pose, amplitudes: Floats, x: Floats, y: Floats) -> Floats:
        """The pattern at n points that each have their own pose and amplitudes.

        Args:
            pose: Entries of shape (n,).
            amplitudes: Of shape (modes, n).

        Returns:
            Shape (fields, n).
        """
        positions = self._positions(pose, x, y)
        total = np.zeros((self.fields, len(x)))
        for amplitude, mode in zip(amplitudes, self._unwrapped, strict=True):
            for values, table in zip(total, mode, strict=True):
                values += amplitude * _spline_values(table, positions)
        return total

    def at_times(self, pose: Pose, amplitudes: Floats, x: Floats, y: Floats) -> Floats:
        """The pattern at the same n places at several times. The modes are summed first, so their number costs little.

        Args:
            pose: Entries of shape (times,).
            amplitudes: Of shape (modes, times).

        Returns:
            Shape (times, fields, n).
        """
        total = np.empty((amplitudes.shape[1], self.fields, len(x)))
        for k, fields in enumerate(total):
            positions = self._positions({name: own[k] for name, own in pose.items()}, x, y)
            for values, table in zip(fields, np.tensordot(amplitudes[:, k], self._unwrapped, 1), strict=True):
                values[:] = _spline_values(table, positions)
        return total

    def on_grid(self, pose: Pose, amplitudes: Floats, x: Floats, y: Floats) -> Floats:
        """As `at_times`, on the grid of the axes x and y. Returns shape (times, fields, len(x), len(y))."""
        if self.shape != "patch" or pose.keys() - {"x", "y", "size"}:
            values = self.at_times(pose, amplitudes, np.repeat(x, len(y)), np.tile(y, len(x)))
            return values.reshape(*values.shape[:2], len(x), len(y))
        # The axes of this frame stay parallel to those of the grid, so the spline is a product of three matrices.
        total = np.empty((amplitudes.shape[1], self.fields, len(x), len(y)))
        for k, fields in enumerate(total):
            xi, eta = frame_coordinates("patch", {name: own[k] for name, own in pose.items()}, x, y)
            table = np.tensordot(amplitudes[:, k], self.coefficients, 1)
            fields[:] = b_splines(self.knots[0], xi) @ table @ b_splines(self.knots[1], eta).T
        return total

    def _positions(self, pose: Pose, x: Floats, y: Floats) -> Floats:
        """Where the places lie among the coefficients. The second coefficient belongs to the first knot."""
        coordinates = frame_coordinates(self.shape, pose, x, y)
        return np.array([knots.positions(own) for knots, own in zip(self.knots, coordinates, strict=True)]) + 1

    @cached_property
    def _unwrapped(self) -> Floats:
        """The coefficients, with the first three of a periodic axis repeated at its end."""
        padding = [(0, 0), (0, 0), *((0, 3 * knots.periodic) for knots in self.knots)]
        return np.pad(self.coefficients, padding, mode="wrap")


def _spline_values(coefficients: Floats, positions: Sequence[Floats] | Floats) -> Floats:
    from scipy.ndimage import map_coordinates

    values: Floats = map_coordinates(coefficients, positions, order=3, mode="mirror", prefilter=False)
    return values
