"""A characteristic and its neighbours, which give a wave's first path and width."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import RectBivariateSpline

from lrx.arrays import Floats
from lrx.expansion.stored import time_axis
from lrx.problem.characteristics import characteristic_speeds
from lrx.problem.equation import Posed
from lrx.problem.quadrature import Rule

# The speeds are tabulated at this many places on each axis, and a ray is given at as many.
_PLACES = 257
# A ray's neighbours start at this share of the domain to either side.
_NEIGHBOUR = 2e-3
# Rays that converge are taken to narrow a wave to this share at most, which leaves a spline of the width positive.
_NARROWEST = 1e-2
_TOLERANCE = 1e-6


class Ray(NamedTuple):
    """The characteristic z(s) through the point `seed`, and the distance of its neighbours, which is 1 there."""

    along: int
    seed: Floats
    s: Floats
    z: Floats
    widths: Floats
    heights: Floats  # a guess at the amplitude


class Characteristics:
    def __init__(self, equation: Posed, period: float | None) -> None:
        rows = equation.inside(Rule("gauss", (_PLACES, _PLACES)))
        self.box, self.period, self.time = equation.box, period, time_axis(equation.variables)
        self.axes = [np.unique(column) for column in rows.points.T]
        self.speeds = [own.reshape(_PLACES, _PLACES) for own in characteristic_speeds(rows)]

    @property
    def turn_round(self) -> bool:
        """Whether any speed changes its sign, so that a wave's time of arrival is no function of the place."""
        return any(own.min() < 0 < own.max() for own in self.speeds)

    def rays(self, seed: Floats, along: int) -> list[Ray]:
        """One of each family."""
        return [self._ray(speeds, seed, along) for speeds in self.speeds]

    def _ray(self, speeds: Floats, seed: Floats, along: int) -> Ray:
        slopes = speeds
        if along != self.time:
            slopes = np.divide(1, speeds, out=np.zeros_like(speeds), where=speeds != 0)
        table = RectBivariateSpline(self.axes[along], self.axes[1 - along], slopes.T if along else slopes, kx=1, ky=1)
        low, high = self.box[:, 1 - along]

        def slope(s: float, z: Floats) -> Floats:
            """Beyond the domain it is that at the edge."""
            return np.asarray(table.ev(s, low + (z - low) % self.period if self.period else z))

        gap = _NEIGHBOUR * (high - low)
        starts = seed[1 - along] + gap * np.array([-1.0, 0.0, 1.0])
        s = np.linspace(self.box[0, along], self.box[1, along], _PLACES)
        z = np.tile(starts[:, None], len(s))
        for end, side in ((s[0], s < seed[along]), (s[-1], s > seed[along])):
            if side.any():
                accuracy = {"rtol": _TOLERANCE, "atol": _TOLERANCE * (high - low), "max_step": 8 * (s[1] - s[0])}
                z[:, side] = solve_ivp(slope, (seed[along], end), starts, dense_output=True, **accuracy).sol(s[side])
        return Ray(along, seed, s, z[1], np.maximum((z[2] - z[0]) / (2 * gap), _NARROWEST), np.ones(len(s)))
