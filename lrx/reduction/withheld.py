"""Whole times and places that are kept out of a fit, to measure its error between the stored ones."""

import numpy as np

from lrx.arrays import Flags, Floats, Ints
from lrx.problem.holdout import folds
from lrx.problem.rows import Rows

# Every so many values of a variable one is withheld. It is prime, so that few patterns in the data keep step with it.
_STRIDE = 7
_FEWEST_VALUES = 5
# With many variables the stride grows, so that together they withhold about a quarter of the rows.
_STRIDE_PER_VARIABLE = 3


def withheld_lines(rows: Rows) -> Flags:
    """For each variable, the rows at its withheld values. Returns shape (variables, n)."""
    stride = max(_STRIDE, _STRIDE_PER_VARIABLE * len(rows.variables))
    flags = np.zeros(rows.points.T.shape, dtype=bool)
    for own, column in zip(flags, rows.points.T, strict=True):
        if len(np.unique(column)) >= _FEWEST_VALUES:
            own[:] = folds(column, stride, keeps_ends=True) == 0  # the second value too, where a solver changes most
    if flags.any(axis=0).all():
        flags[:] = False
    return flags


def kept_rows(rows: Rows) -> Ints:
    """Those on no withheld line."""
    return np.flatnonzero(~withheld_lines(rows).any(axis=0))


def excess_between(rows: Rows, residual: Floats) -> Floats:
    """By how much the error grows on each variable's withheld lines, in squares and in the norm of the rows.

    `residual` has shape (fields, n), and is that of a fit that has not seen those lines. Returns shape (variables,).
    """
    lines = withheld_lines(rows)
    squares = np.square(residual / (rows.size or 1.0)).sum(axis=0)

    def mean_square(flags: Flags) -> float:
        return float(np.average(squares[flags], weights=rows.weights[flags])) if flags.any() else 0.0

    count = lines.sum(axis=0)
    excess = [mean_square(own & (count == 1)) - mean_square(count == 0) for own in lines]
    return np.sqrt(np.maximum(excess, 0) * rows.weights.sum()) * rows.size
