"""A characteristic and its neighbours, which give a wave's first path and width."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.interpolate import RectBivariateSpline

from lrx.arrays import Floats
from lrx.expansion.stored import time_axis
from lrx.problem.characteristics import characteristic_speeds, growth_rates
from lrx.problem.equation import Posed
from lrx.problem.quadrature import Rule

# The speeds are tabulated at this many places on each axis, and a ray is given at as many.
_PLACES = 257
# A ray's width and height are kept within this factor of those at its seed. Then a spline of the width stays positive,
# and one of the height keeps its digits.
_MOST_NARROWING, _MOST_GROWTH = 1e2, 1e8


class Ray(NamedTuple):
    """The characteristic z(s) through the point `seed`, where s is the variable `along` and z is the other one."""

    along: int
    seed: Floats
    s: Floats
    z: Floats
    widths: Floats  # the distance to its neighbours, which is 1 at the seed
    heights: Floats  # of a wave that travels on it, which is 1 at the seed


class Characteristics:
    """The curves along which the waves of an equation travel. With a `period` in space, they wrap round."""

    def __init__(self, equation: Posed, period: float | None) -> None:
        rows = equation.inside(Rule("gauss", (_PLACES, _PLACES)))
        self.box, self.period, self.time = equation.box, period, time_axis(equation.variables)
        self.axes = [np.unique(column) for column in rows.points.T]
        self.speeds = [own.reshape(_PLACES, _PLACES) for own in characteristic_speeds(rows)]
        self.growth = growth_rates(rows).reshape(_PLACES, _PLACES)

    @property
    def turn_round(self) -> bool:
        """Whether any speed changes its sign, so that a wave's time of arrival is no function of the place."""
        return any(own.min() < 0 < own.max() for own in self.speeds)

    def rays(self, seed: Floats, along: int) -> list[Ray]:
        """One of each family."""
        return [self._ray(speeds, seed, along) for speeds in self.speeds]

    def _ray(self, speeds: Floats, seed: Floats, along: int) -> Ray:
        slopes, rates = speeds, self.growth
        if along != self.time:
            slopes = np.divide(1, speeds, out=np.zeros_like(speeds), where=speeds != 0)
            rates = rates * slopes
        slope, rate = self._interpolated(slopes, along), self._interpolated(rates, along)
        length = np.ptp(self.box[:, 1 - along])
        gap = length / (2 * _PLACES)
        starts = seed[1 - along] + gap * np.array([-1.0, 0.0, 1.0])
        s = np.linspace(self.box[0, along], self.box[1, along], _PLACES)
        z = np.tile(starts[:, None], len(s))
        accuracy = {"rtol": 1e-6, "atol": 1e-6 * length, "max_step": 8 * (s[1] - s[0])}
        for end, side in ((s[0], s < seed[along]), (s[-1], s > seed[along])):
            if side.any():
                z[:, side] = solve_ivp(slope, (seed[along], end), starts, dense_output=True, **accuracy).sol(s[side])
        widths = np.maximum((z[2] - z[0]) / (2 * gap), 1 / _MOST_NARROWING)
        exponents = cumulative_trapezoid(rate(s, z[1]), s, initial=0)
        heights = np.minimum(np.exp(exponents - np.interp(seed[along], s, exponents)), _MOST_GROWTH)
        return Ray(along, seed, s, z[1], widths, heights)

    def _interpolated(self, table: Floats, along: int) -> Callable[[Floats | float, Floats], Floats]:
        """The table as a function of s and z. Beyond the domain it keeps its value at the edge."""
        spline = RectBivariateSpline(self.axes[along], self.axes[1 - along], table.T if along else table, kx=1, ky=1)
        low = self.box[0, 1 - along]
        return lambda s, z: np.asarray(spline.ev(s, low + (z - low) % self.period if self.period else z))
