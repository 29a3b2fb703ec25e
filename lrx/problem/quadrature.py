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


@dataclass(frozen=True)
class Rule:
    name: str
    counts: tuple[int, ...]  # for each axis; for Sobol points, one count

    @staticmethod
    def of(settings: Quadrature | None, dimension: int) -> "Rule":
        name, counts = (settings.rule, settings.points) if settings else (None, None)
        name = name or ("trapezoid" if counts or dimension <= 3 else "sobol")
        if name == "sobol":
            if counts and len(counts) > 1:
                raise InputError("Sobol points are not counted by axis.", "Give one number: the points in all.", _KEY)
            counts = counts or [8192]
        else:
            counts = counts or [129 if dimension <= 2 else max(2, round(33 ** (3 / dimension)))]
            if len(counts) not in (1, dimension):
                raise InputError(f"The domain has {dimension} axes.", "Give one count, or one for each axis.", _KEY)
            counts = counts * (dimension // len(counts))
        if name == "gauss":
            limits.at_most(max(counts), limits.GAUSS_POINTS, "Gauss points on an axis", "Use `rule: trapezoid`.", _KEY)
        limits.at_most(math.prod(counts), limits.POINTS, "points", "Use fewer, or `rule: sobol`.", _KEY)
        limits.fits_in_memory(32 * math.prod(counts) * (dimension + 2), "Use fewer points.", _KEY)
        return Rule(name, tuple(counts))

    def on(self, box: Floats) -> tuple[Floats, Floats]:
        """Points and weights on a box of shape (2, d). An axis of no length is a face: it has one point."""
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
    """All combinations, the last axis running fastest."""
    total = math.prod(map(len, axes))
    points, repeat = np.empty((total, len(axes)), order="F"), total
    for k, axis in enumerate(axes):
        repeat //= len(axis)
        points[:, k].reshape(-1, len(axis), repeat)[:] = axis[:, None]
    return points
