"""An expansion as the error bound needs it: one formula, with as many derivatives as the equation takes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lrx.expansion.spline import Spline
from lrx.expansion.stored import RidgeTerm, StoredExpansion, StoredSpline
from lrx.formula import ZERO, Node, apply, variable


class Approximation(NamedTuple):
    """An approximate solution v, as formulas in the variables.

    Attributes:
        formula: v itself.
        smooth: v without the kinks that learned profiles have where their knots end. A kink is a point source in an
            equation of second order, and no quadrature would see it.
        knot_counts: For each spline in v, how many of its knots lie below its argument.
        given: The basis functions, features and amplitudes that the user wrote, which may have kinks or jumps.
    """

    formula: Node
    smooth: Node
    knot_counts: list[Node]
    given: list[Node]

    @staticmethod
    def of(expansion: StoredExpansion) -> Approximation:
        formula, knot_counts = ZERO, []
        given = [expansion._parsed(name) for name in expansion.features or ()]
        for term in expansion.basis:
            if term.coefficient:
                given.append(expansion._parsed(term.function))
                formula = formula + given[-1] * term.coefficient
        smooth = formula
        ridges = [ridge for ridge in expansion.ridges if ridge.coefficient]
        for ridge in ridges:
            rounded = _with_rounded_ends(ridge)
            formula = formula + expansion._ridge(ridge) * ridge.coefficient
            smooth = smooth + expansion._ridge(rounded) * ridge.coefficient
            if rounded.spline is not None:
                knot_counts.append(_knot_count(rounded.spline, expansion._argument(ridge)))
            for curve in (ridge.path, ridge.width, ridge.amplitude):
                if isinstance(curve, StoredSpline):
                    knot_counts.append(_knot_count(curve, variable(ridge.along)))
            if isinstance(ridge.amplitude, str):
                given.append(expansion._parsed(ridge.amplitude))
        return Approximation(formula, smooth, knot_counts, given)


def _with_rounded_ends(ridge: RidgeTerm) -> RidgeTerm:
    """The same ridge within its profile's knots. Beyond them it takes three intervals to level off."""
    if ridge.spline is None or ridge.spline.periodic:
        return ridge
    spline = ridge.spline.spline()
    first, last = spline(np.array([spline.low, spline.high]))
    coefficients = np.concatenate([np.full(3, first), spline.coefficients, np.full(3, last)])
    reach = 3 * spline.knots.step
    longer = Spline(spline.low - reach, spline.high + reach, coefficients)
    return ridge.model_copy(update={"spline": StoredSpline.of(longer)})


def _knot_count(stored: StoredSpline, argument: Node) -> Node:
    knots = stored.spline().knots
    if not knots.periodic:
        argument = apply("min", apply("max", argument, knots.low), knots.high)
    return (argument - knots.low) / knots.step
