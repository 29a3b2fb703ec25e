"""The waves of an expansion in two variables: s, along which they change, and z, across which their profiles lie."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.parts import Curve, Plane
from lrx.expansion.terms import Argument, Expansion, Term

CurveName = Literal["path", "width", "amplitude"]


@dataclass(frozen=True, eq=False)
class Wave:
    """One wave of an expansion in two variables: the terms that share an argument, which are its modes.

    Its path, width and amplitudes are functions of the variable s, which has the index `along`. Its profiles lie
    across the other variable, z. For snapshots s is the time, and for a row of sensors it is the place.

    Attributes:
        index: The indices of its terms in `expansion.terms`.
    """

    expansion: Expansion
    argument: Argument
    index: tuple[int, ...]

    @property
    def terms(self) -> list[Term]:
        return [self.expansion.terms[j] for j in self.index]

    @property
    def kind(self) -> Any:
        return self.terms[0].kind

    @property
    def along(self) -> int:
        assert self.argument.along is not None
        return self.argument.along

    @property
    def steepness(self) -> float:
        """The plane's slope in z."""
        return float(self.expansion.numbers[self.argument.plane][1 - self.along])

    def curve(self, part: object, s: Floats, otherwise: float) -> Floats:
        """The values of a path, a width or an amplitude, if it is a spline."""
        if isinstance(part, Curve):
            return part.spline(self.expansion.numbers[part])(s)
        return np.full(len(s), otherwise)

    def widths(self, s: Floats) -> Floats:
        """The length in z of a unit of xi."""
        return self.curve(self.argument.width, s, 1.0) / self.steepness

    def places(self, s: Floats, xi: float = 0.0) -> Floats:
        """The z at which the argument is xi."""
        numbers = self.expansion.numbers[self.argument.plane]
        shift = self.curve(self.argument.path, s, 0.0) - numbers[self.along] * s - Plane.offset(numbers)
        return shift / self.steepness + xi * self.widths(s)

    def arguments(self, s: Floats, z: Floats) -> Floats:
        """xi on the grid of `s` and `z`."""
        return (z - self.places(s)[:, None]) / self.widths(s)[:, None]

    def with_argument(self, argument: Argument, numbers: dict[Any, Floats]) -> Expansion:
        """The expansion in which this wave has another argument. `numbers` are those of its new parts."""
        terms = list(self.expansion.terms)
        for j in self.index:
            terms[j] = replace(terms[j], argument=argument)
        return self.expansion.with_terms(terms, numbers)

    def without(self) -> Expansion:
        """The expansion without this wave's terms."""
        return self.expansion.keeping(j for j in range(len(self.expansion.terms)) if j not in self.index)


def waves_of(expansion: Expansion) -> list[Wave]:
    """Every group of terms that may change along a variable, in the order of their first terms."""
    groups: dict[Argument, list[int]] = {}
    for j, term in enumerate(expansion.terms):
        if term.argument is not None and term.argument.along is not None:
            groups.setdefault(term.argument, []).append(j)
    return [Wave(expansion, argument, tuple(index)) for argument, index in groups.items()]
