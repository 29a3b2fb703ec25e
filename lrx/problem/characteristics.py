"""The characteristics of an equation in two variables: the curves along which its waves travel."""

from __future__ import annotations

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.stored import time_axis
from lrx.problem.rows import Rows


def characteristic_speeds(equation: Rows) -> list[Floats]:
    """dx/dt at each of the equation's rows, for each family: two for a wave equation, and else one.

    With diffusion it is the drift. Where there is none, as in an elliptic equation, it is 0.
    """
    t = time_axis(equation.variables)
    x = 1 - t

    def factor(*axes: int) -> Floats:
        return equation.operator.get(tuple(sorted(axes)), np.zeros(len(equation)))

    with np.errstate(all="ignore"):
        if not factor(t, t).any():
            speeds = [factor(x) / factor(t)]
        else:
            mean = factor(t, x) / factor(t, t) / 2
            spread = np.sqrt(np.maximum(mean**2 - factor(x, x) / factor(t, t), 0))
            speeds = [mean + spread, mean - spread] if np.nanmax(spread) > 0 else [mean]
    return [np.nan_to_num(own, posinf=0, neginf=0) for own in speeds]


def diffuses(equation: Rows) -> bool:
    """Whether it is of second order and no wave equation, so that a change is felt everywhere at once."""
    return max(map(len, equation.operator)) == 2 and len(characteristic_speeds(equation)) == 1
