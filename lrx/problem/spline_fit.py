"""The one least-squares fit of a spline to samples of a curve, and the choice of its knots."""

from collections.abc import Callable

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.parts import spline_columns
from lrx.expansion.spline import Knots, Spline
from lrx.problem.design import Design
from lrx.problem.linear import Penalty, factorised


def spline_through(
    knots: Knots, arguments: Floats, values: Floats, weights: Floats | None = None, stiffness: float = 1e-12
) -> Spline:
    """The spline on those knots that comes closest to the values.

    Args:
        arguments: Shape (n,), as are the `values` and the `weights` on their squared misses.
        stiffness: The penalty on the coefficients' second differences, relative to the weight of one interval's
            samples. The default only carries the spline across intervals that have none.
    """
    roots = np.ones(len(values)) if weights is None else np.sqrt(weights)
    design = Design([spline_columns(knots, arguments)._replace(factors=roots[None])], len(values))
    bending = Penalty.on_differences(
        slice(0, knots.size), knots.periodic, 2, stiffness * float(roots @ roots) / knots.intervals
    )
    # The solver's slight damping pulls towards zero, so it is given the values about their mean.
    mean = np.average(values, weights=weights)
    return Spline.on(knots, mean + factorised(design, bending).solve((roots * (values - mean))[None])[:, 0])


def coarsest_knots(knots: Knots, most: int, suffice: Callable[[Knots], bool]) -> Knots:
    """Double the intervals of `knots` until `suffice` accepts them, but not beyond `most` intervals."""
    while 2 * knots.intervals <= most and not suffice(knots):
        knots = knots._replace(intervals=2 * knots.intervals)
    return knots
