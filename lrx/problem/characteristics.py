"""The characteristics of an equation in two variables: the curves along which its waves travel."""

from __future__ import annotations

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.stored import time_axis
from lrx.problem.rows import Rows


def _factor(equation: Rows, derivative: str) -> Floats:
    """The factor at each row on the derivative of u that the letters name, such as "tx", or "" for u itself."""
    time = time_axis(equation.variables)
    axes = sorted(time if letter == "t" else 1 - time for letter in derivative)
    return equation.operator.get(tuple(axes), np.zeros(len(equation)))


def _ratio(equation: Rows, derivative: str, leading: str) -> Floats:
    """Of two factors, and 0 where the `leading` one vanishes."""
    divisor = _factor(equation, leading)
    return np.divide(_factor(equation, derivative), divisor, out=np.zeros(len(equation)), where=divisor != 0)


def characteristic_speeds(equation: Rows) -> list[Floats]:
    """dx/dt at each of the equation's rows, for each family: two for a wave equation, and else one.

    With diffusion it is the drift. Where there is none, as in an elliptic equation, it is 0.
    """
    if not _factor(equation, "tt").any():
        return [_ratio(equation, "x", "t")]
    mean = _ratio(equation, "tx", "tt") / 2
    spread = np.sqrt(np.maximum(mean**2 - _ratio(equation, "xx", "tt"), 0))
    return [mean + spread, mean - spread] if spread.any() else [mean]


def growth_rates(equation: Rows) -> Floats:
    """How fast reaction or friction makes a wave grow at each row, in e-folds per unit of time."""
    if _factor(equation, "tt").any():
        return -_ratio(equation, "t", "tt") / 2
    return -_ratio(equation, "", "t")


def diffuses(equation: Rows) -> bool:
    """Whether the equation is of second order and no wave equation, so that a change is felt everywhere at once."""
    return max(map(len, equation.operator)) == 2 and len(characteristic_speeds(equation)) == 1
