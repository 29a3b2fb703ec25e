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

from lrx.arrays import TINY, Floats, Ints
from lrx.expansion.spline import POWERS, Knots

# The modes of a patch depend on both coordinates of the frame. The other two are fronts, for which ξ is a distance:
# from a straight line for a plane front, and from a circle for a ring. Their modes are ridges, which depend on ξ alone,
# unless they have knots for η too. That is the place along the line, or the angle round the circle.
Shape = Literal["patch", "plane", "ring"]

# x, y: the centre of the frame. angle: by how many radians it is turned anticlockwise. size: the logarithm of its
# magnification. stretch, shear: how much longer it is along its first axis, and along its diagonal, than across them,
# at the same area. path: the distance from the centre at which a front lies.
PoseName = Literal["x", "y", "angle", "size", "stretch", "shear", "path"]
POSE_NAMES: tuple[PoseName, ...] = get_args(PoseName)

# Where a frame is. An entry that is missing is zero. The entries broadcast against the places.
Pose = Mapping[PoseName, Floats]


def frame_coordinates(shape: Shape, pose: Pose, x: Floats, y: Floats, count: int = 2) -> list[Floats]:
    """The first `count` of the coordinates (ξ, η) that the places have in a frame."""
    xi, eta = x - pose.get("x", 0.0), y - pose.get("y", 0.0)
    if "angle" in pose:
        cosine, sine = np.cos(pose["angle"]), np.sin(pose["angle"])
        xi, eta = cosine * xi + sine * eta, cosine * eta - sine * xi
    if "stretch" in pose or "shear" in pose:
        stretch, shear = pose.get("stretch", 0.0), pose.get("shear", 0.0)
        mean = np.sqrt(1 + stretch**2 + shear**2)  # this keeps the determinant at one
        xi, eta = (mean - stretch) * xi - shear * eta, (mean + stretch) * eta - shear * xi
    shrinking = np.exp(-pose.get("size", 0.0))
    if shape == "patch":
        return [xi * shrinking, eta * shrinking] if "size" in pose else [xi, eta]
    if shape == "ring":
        xi, eta = np.sqrt(xi * xi + eta * eta), np.arctan2(eta, xi) if count == 2 else eta
    return [(xi - pose.get("path", 0.0)) * shrinking, eta][:count]


def frame_places(shape: Shape, pose: Pose, xi: float, eta: float) -> tuple[Floats, Floats]:
    """The inverse of `frame_coordinates`: where the point (ξ, η) of a frame lies."""
    entries = {name: np.asarray(pose.get(name, 0.0)) for name in POSE_NAMES}
    size, stretch, shear = np.exp(entries["size"]), entries["stretch"], entries["shear"]
    if shape == "patch":
        point = size * (xi + 1j * eta)
    elif shape == "plane":
        point = size * xi + entries["path"] + 1j * eta
    else:
        point = (size * xi + entries["path"]) * np.exp(1j * eta)
    point = np.sqrt(1 + stretch**2 + shear**2) * point + (stretch + 1j * shear) * np.conj(point)
    point = point * np.exp(1j * entries["angle"]) + entries["x"] + 1j * entries["y"]
    return point.real, point.imag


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
        knots: For ξ and, unless the modes are ridges, for η.
        coefficients: Of shape (modes, fields, *sizes of the knots).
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
        for amplitude, mode in zip(amplitudes, self.unwrapped, strict=True):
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
            for values, table in zip(fields, np.tensordot(amplitudes[:, k], self.unwrapped, 1), strict=True):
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

    def tabulated(self, detail: int = 1) -> tuple[list[Floats], Floats]:
        """The axes of a grid with `detail` steps between two knots, and the modes on it: (modes, fields, *lengths)."""
        axes, values = (
            [np.linspace(own.low, own.high, detail * own.intervals + 1) for own in self.knots],
            self.coefficients,
        )
        for knots, axis in zip(self.knots, axes, strict=True):
            values = np.moveaxis(values, 2, -1) @ b_splines(knots, axis).T
        return axes, values

    def centre(self) -> tuple[float, float]:
        """The (ξ, η) round which the first mode has its slopes. For a front, η is zero."""
        axes, values = self.tabulated()
        first = values[0] / (np.abs(values[0]).reshape(self.fields, -1).max(axis=1) + TINY).reshape(
            -1, *[1] * len(axes)
        )
        energy = sum(np.gradient(first, axis=k + 1) ** 2 for k in range(len(axes))) + np.full(first.shape, TINY)
        xi, *eta = (np.average(own, weights=energy.sum(axis=0)) for own in np.meshgrid(*axes, indexing="ij"))
        return float(xi), float(eta[0]) if self.shape == "patch" else 0.0

    def _positions(self, pose: Pose, x: Floats, y: Floats) -> Floats:
        """Where the places lie among the coefficients. The second coefficient belongs to the first knot."""
        coordinates = frame_coordinates(self.shape, pose, x, y, len(self.knots))
        return np.array([knots.positions(own) for knots, own in zip(self.knots, coordinates, strict=True)]) + 1

    @cached_property
    def unwrapped(self) -> Floats:
        """The coefficients, with the first three of a periodic axis repeated at its end."""
        padding = [(0, 0), (0, 0), *((0, 3 * knots.periodic) for knots in self.knots)]
        return np.pad(self.coefficients, padding, mode="wrap")


def _spline_values(coefficients: Floats, positions: Sequence[Floats] | Floats) -> Floats:
    from scipy.ndimage import map_coordinates

    values: Floats = map_coordinates(coefficients, positions, order=3, mode="mirror", prefilter=False)
    return values
