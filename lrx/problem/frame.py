"""The place and the size of a problem's domain."""

from collections.abc import Sequence

import numpy as np

from lrx.arrays import Floats
from lrx.problem.ridges import Ridge


class Frame:
    """The domain's centre and half-lengths.

    Inside the default search a free offset is measured at the centre, so that it does not depend on
    where the origin lies. `inward` and `outward` convert.
    """

    def __init__(self, box: Floats) -> None:
        self.box = box
        self.centre = box[0] / 2 + box[1] / 2
        self.half = np.where(box[1] > box[0], (box[1] - box[0]) / 2, np.where(box[0], np.abs(box[0]), 1.0))
        self.extent = np.maximum(np.abs(box).max(axis=0), self.half)

    def outward(self, ridges: Sequence[Ridge], particle: Floats) -> Floats:
        """A particle of shape (ridges, d + 1) as a result states it."""
        return self._shifted(ridges, particle, -1.0)

    def inward(self, ridges: Sequence[Ridge], particle: Floats) -> Floats:
        return self._shifted(ridges, particle, 1.0)

    def _shifted(self, ridges: Sequence[Ridge], particle: Floats, sign: float) -> Floats:
        moved = particle.copy()
        for ridge, numbers in zip(ridges, moved, strict=True):
            if ridge.peaks_at_one:
                numbers[-1] += sign * self.peak(numbers[:-1], ridge.shape.rate)
            elif ridge.unbounded[-1]:
                numbers[-1] += sign * (numbers[:-1] @ self.centre)
        return moved

    def corner(self, direction: Floats, rate: float) -> Floats:
        """The point of the domain at which exp(rate · direction · x) is largest."""
        return np.where(rate * direction > 0, self.box[1], self.box[0])

    def peak(self, direction: Floats, rate: float) -> float:
        """direction · x at that corner."""
        return float(direction @ self.corner(direction, rate))

    def levers(self, ridge: Ridge) -> Floats:
        """How far a unit change of each of a ridge's numbers moves its argument."""
        return np.concatenate([self.half if ridge.unbounded[-1] else self.extent, [1.0]])
