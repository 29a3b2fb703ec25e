"""A family whose ridges and POD modes are settled."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.spline import Spline
from lrx.formula import variable
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge
from lrx.reduction.family import Family
from lrx.reduction.interpolation import Point

# The places in a ridge's row of numbers. Direction and offset together are its plane, as a particle holds it.
DIRECTION, OFFSET, COEFFICIENT = slice(-2), -2, -1
PLANE = slice(-1)


@dataclass(frozen=True, eq=False)
class RidgeFamily(Family):
    """A family whose problems have the shared ridges in place of the config's, and the POD modes in their basis."""

    ridges: tuple[int | Ridge, ...] | None = None  # each the index of a given one, or a learned one; None for all
    modes: Floats | None = None  # at the rows

    @staticmethod
    def of(family: Family, ridges: tuple[int | Ridge, ...] | None = None) -> RidgeFamily:
        return RidgeFamily(**{own.name: getattr(family, own.name) for own in fields(Family)}, ridges=ridges)

    def problem(self, at: Point) -> Problem:
        problem = super().problem(at)
        if self.ridges is not None:
            ridges = tuple(problem.ridges[own] if isinstance(own, int) else own for own in self.ridges)
            problem = replace(problem, ridges=ridges, spare=None)
        return problem if self.modes is None else with_modes(problem, self.modes)


def with_modes(problem: Problem, modes: Floats) -> Problem:
    names = tuple(f"mode {i + 1}" for i in range(len(modes)))
    return replace(problem, functions=problem.functions + names, columns=np.vstack([problem.columns, modes]))


def with_spline(ridge: Ridge, spline: Spline) -> Ridge:
    return replace(ridge, profile=spline.of(variable("xi")), spline=spline)


def split(problem: Problem, numbers: Floats | list[float]) -> tuple[Floats, Floats]:
    """The linear coefficients, and a row (direction..., offset, coefficient) for each ridge."""
    linear, ridges = np.split(np.asarray(numbers, dtype=float), [len(problem.columns)])
    return linear, ridges.reshape(-1, len(problem.rows.variables) + 2)
