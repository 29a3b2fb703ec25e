"""How many digits the printed numbers need, so that the formula gives the fit when it is typed in again."""

import numpy as np

from lrx.expansion.stored import StoredExpansion
from lrx.problem.rows import Rows

USUAL_DIGITS, _ALL_DIGITS = 8, 17
_ROWS = 256
# Rounding may move the fit by this share of its error, or else by this share of the target.
_OF_THE_ERROR, _OF_THE_TARGET = 1e-4, 1e-6


def digits_needed(expansion: StoredExpansion, rows: Rows, relative_error: float) -> int | None:
    """How many significant digits the printed numbers need, so that the printed formula gives the fit.

    Returns None if the usual eight are enough, or if the formula holds a spline and cannot be typed in anyway.
    """
    if any(ridge.spline for ridge in expansion.ridges):
        return None
    rows = rows.take(np.linspace(0, len(rows) - 1, min(len(rows), _ROWS)).astype(int)) if len(rows) > _ROWS else rows
    exact = expansion._values(rows.points)
    size = rows.norm(exact)
    allowed = size * max(_OF_THE_ERROR * relative_error, _OF_THE_TARGET)
    for digits in range(USUAL_DIGITS, _ALL_DIGITS):
        if not rows.norm(_rounded(expansion, digits)._values(rows.points) - exact) > allowed:
            return digits if digits > USUAL_DIGITS else None
    return _ALL_DIGITS


def _rounded(expansion: StoredExpansion, digits: int) -> StoredExpansion:
    def printed(value: float) -> float:
        return float(f"{value:.{digits}g}")

    copy = expansion.model_copy(deep=True)
    for estimate in [*(copy.unknowns or {}).values(), *(copy.derived or {}).values()]:
        estimate.value = printed(estimate.value)
    for term in [*copy.basis, *copy.ridges]:
        term.coefficient, term.coefficients = printed(term.coefficient), None
    for ridge in copy.ridges:
        ridge.direction, ridge.offset = [printed(own) for own in ridge.direction], printed(ridge.offset)
    return copy
