"""Quadrature rules on boxes."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from lrx import limits
from lrx.arrays import Floats
from lrx.config.schema import Quadrature
from lrx.errors import InputError

_KEY = ("quadrature", "points")
# Up to three variables the default is a tensor grid: 129 points an axis on a line or a plane, and 33³ in all beyond.
_MOST_GRID_AXES, _AXIS_POINTS, _GRID_POINTS = 3, 129, 33**3
_SOBOL_POINTS = 8192


def _default_count(dimension: int) -> int:
    if dimension <= 2:
        return _AXIS_POINTS
    return max(2, round(_GRID_POINTS ** (1 / dimension)))


@dataclass(frozen=True)
class Rule:
    """A way to place weighted points in a box, so that a weighted sum stands for the integral over it."""

    name: str  # "trapezoid", "gauss" or "sobol"
    counts: tuple[int, ...]  # for each axis; for Sobol points, one count

    @staticmethod
    def of(settings: Quadrature | None, dimension: int) -> "Rule":
        """The rule that a config's `quadrature` asks for, or the default for a box of that dimension."""
        settings = settings or Quadrature()
        counts = settings.points
        name = settings.rule or ("trapezoid" if counts or dimension <= _MOST_GRID_AXES else "sobol")
        if name == "sobol":
            if counts and len(counts) > 1:
                raise InputError("Sobol points are not counted by axis.", "Give one number: the points in all.", _KEY)
            counts = counts or [_SOBOL_POINTS]
        else:
            counts = counts or [_default_count(dimension)]
            if len(counts) not in (1, dimension):
                raise InputError(f"The domain has {dimension} axes.", "Give one count, or one for each axis.", _KEY)
            counts = counts * (dimension // len(counts))
        if name == "gauss":
            limits.at_most(max(counts), limits.GAUSS_POINTS, "Gauss points on an axis", "Use `rule: trapezoid`.", _KEY)
        limits.at_most(math.prod(counts), limits.POINTS, "points", "Use fewer, or `rule: sobol`.", _KEY)
        limits.fits_in_memory(32 * math.prod(counts) * (dimension + 2), "Use fewer points.", _KEY)
        return Rule(name, tuple(counts))

    def on(self, box: Floats) -> tuple[Floats, Floats]:
        """Points (n, d) and weights (n,) on a box of shape (2, d). An axis of no length is a face: it has one point."""
        lengths = box[1] - box[0]
        if self.name == "sobol":
            from scipy.stats import qmc

            count = self.counts[0] if lengths.any() else 1
            unit = qmc.Sobol(len(lengths), rng=0).random_base2(math.ceil(math.log2(count)))[:count]
            return np.asfortranarray(box[0] + unit * lengths), np.full(count, lengths[lengths > 0].prod() / count)
        axes, weights = zip(*map(self._axis, box[0], box[1], self.counts), strict=True)
        return tensor_points(list(axes)), reduce(np.kron, weights)

    def _axis(self, low: float, high: float, count: int) -> tuple[Floats, Floats]:
        if low == high:
            return np.array([low]), np.ones(1)
        if self.name == "gauss":
            from scipy.special import roots_legendre

            nodes, weights = roots_legendre(count)
            return low + (nodes + 1) * (high - low) / 2, weights * (high - low) / 2
        weights = np.full(count, (high - low) / (count - 1))
        weights[[0, -1]] /= 2
        return np.linspace(low, high, count), weights


def tensor_points(axes: list[Floats]) -> Floats:
    """All combinations, of shape (n, d), the last axis running fastest."""
    total = math.prod(map(len, axes))
    points, repeat = np.empty((total, len(axes)), order="F"), total
    for k, axis in enumerate(axes):
        repeat //= len(axis)
        points[:, k].reshape(-1, len(axis), repeat)[:] = axis[:, None]
    return points
