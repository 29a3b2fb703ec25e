"""A frame while it is fitted: its modes, and for each run the curves of its pose and of its amplitudes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.expansion.patterns import Modes, PoseName, Shape, b_splines, frame_coordinates
from lrx.expansion.spline import Knots
from lrx.expansion.stored import StoredModes
from lrx.search.patterns.images import Images

# Rounding the modes adds an error of this share of the fit's, so that the whole grows by 1%.
_ROUNDING_SHARE = 0.14


@dataclass(frozen=True, eq=False)
class Frame:
    """A curve is an array of shape (runs, size), which `Images.along` evaluates.

    Attributes:
        pose: A curve for each entry of the pose that is not zero. It is empty for what stands still.
        amplitudes: A curve for each mode.
    """

    modes: Modes
    pose: dict[PoseName, Floats]
    amplitudes: Floats

    @staticmethod
    def blank(shape: Shape, pose: dict[PoseName, Floats], amplitude: Floats, fields: int) -> Frame:
        """With one mode that is zero. It needs `with_knots` before it can be fitted."""
        knots = (Knots(0.0, 1.0, 1),) * (2 if shape == "patch" else 1)
        return Frame(Modes(shape, knots, np.zeros((1, fields, *[4] * len(knots)))), pose, amplitude[None])

    @property
    def steps(self) -> Floats:
        """Between the knots, for each coordinate."""
        return np.array([knots.step for knots in self.modes.knots])

    @property
    def free_names(self) -> list[PoseName]:
        """The entries of the pose that a fit may move.

        Several modes can make up for a wrong pose, which would then be left to chance. So the pose stays as it was
        fitted with one mode. The centre of a plane front is only the point from which its path is measured.
        """
        if len(self.modes) > 1 or (self.modes.shape != "patch" and len(self.modes.knots) > 1):
            return []
        return [name for name in self.pose if self.modes.shape != "plane" or name not in ("x", "y")]

    def pose_in(self, images: Images) -> dict[PoseName, Floats]:
        """With entries of shape (images, 1)."""
        return {name: images.along(curves)[:, None] for name, curves in self.pose.items()}

    def amplitudes_in(self, images: Images) -> Floats:
        """Of shape (images, modes)."""
        return np.column_stack([images.along(curves) for curves in self.amplitudes])

    def coordinates(self, images: Images) -> list[Floats]:
        """Of all samples, each of shape (images, n)."""
        return frame_coordinates(self.modes.shape, self.pose_in(images), images.x, images.y, len(self.modes.knots))

    def with_coefficients(self, coefficients: Floats) -> Frame:
        return replace(self, modes=replace(self.modes, coefficients=coefficients))

    def with_knots(self, knots: tuple[Knots, ...]) -> Frame:
        """With nearly the same modes on other knots."""
        coefficients = self.modes.coefficients
        for axis, (old, new) in enumerate(zip(self.modes.knots, knots, strict=True), start=2):
            places = np.linspace(new.low, new.high, 3 * new.intervals + 1)
            splines = b_splines(new, places)
            projection = np.linalg.solve(splines.T @ splines, splines.T @ b_splines(old, places))
            coefficients = np.moveaxis(np.moveaxis(coefficients, axis, -1) @ projection.T, -1, axis)
        return replace(self, modes=Modes(self.modes.shape, knots, coefficients))

    def normalised(self, images: Images) -> Frame:
        """The same pattern, with modes whose coefficients are orthogonal and of mean square one, the largest first."""
        flat = self.modes.coefficients.reshape(len(self.modes), -1)
        if not flat.any(axis=1).all():  # a new mode has not been fitted yet
            return self
        size = np.sqrt(flat.shape[1])
        orthonormal, triangle = np.linalg.qr(flat.T)
        amplitudes = self.amplitudes_in(images) @ triangle.T
        rotation = np.linalg.eigh(amplitudes.T @ amplitudes)[1][:, ::-1]
        rotation *= np.where((amplitudes @ rotation).sum(axis=0) < 0, -1, 1)
        coefficients = (size * orthonormal @ rotation).T.reshape(self.modes.coefficients.shape)
        curves = np.tensordot(rotation.T @ triangle / size, self.amplitudes, 1)
        return replace(self.with_coefficients(coefficients), amplitudes=curves)

    def stored_modes(self, images: Images, error: float, scales: Floats) -> StoredModes:
        """The modes in the units of the data, with the digits that a fit of this relative `error` justifies.

        `scales` has shape (fields,), and says by what each field was divided before it became an image.
        """
        sizes = np.sqrt(np.mean(self.amplitudes_in(images) ** 2, axis=0)) + TINY
        # Rounding to multiples of one leaves 1/√12 in each coefficient, of which a spline keeps 0.69 on each axis.
        noise = 0.69 ** len(self.modes.knots) * np.sqrt(len(self.modes) * self.modes.fields / 12)
        units = np.minimum(_ROUNDING_SHARE * error / (noise * sizes), 1.0)
        factors = images.scale * scales
        coefficients = np.einsum("mf...,f->mf...", self.modes.coefficients, factors)
        return StoredModes.of(replace(self.modes, coefficients=coefficients), np.outer(units, factors))
