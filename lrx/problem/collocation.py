"""An equation in two variables on the points at which learned waves are fitted to it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.stored import time_axis
from lrx.expansion.terms import Expansion
from lrx.problem.equation import joined
from lrx.problem.problem import Problem
from lrx.problem.quadrature import Rule
from lrx.problem.rows import Rows

# Up to this persistence the user's weights are kept. It is (2π)², that of a wave equation whose waves cross once.
_USUAL_PERSISTENCE = 40.0


@dataclass(frozen=True, eq=False)
class Collocation:
    """The rows of the `original` problem's equation `inside` the domain, and those of its conditions on the `faces`."""

    original: Problem
    inside: Rows
    faces: list[Rows]

    @staticmethod
    def of(problem: Problem, inside: Rule, on_faces: Rule) -> Collocation:
        assert problem.equation is not None
        return Collocation(problem, problem.equation.inside(inside), problem.equation.faces(on_faces))

    @property
    def box(self) -> Floats:
        assert self.original.equation is not None
        return self.original.equation.box

    @cached_property
    def persistence(self) -> float:
        """The error in u that a residual of 1 causes if it acts for all the time: Tᵏ/(k! p) for p ∂ᵏu/∂tᵏ = r."""
        time = time_axis(self.inside.variables)
        for axes in ((time, time), (time,), (1 - time, 1 - time), (1 - time,)):
            if factor := np.abs(self.inside.operator.get(axes, 0.0)).mean():
                duration = self.box[1, axes[0]] - self.box[0, axes[0]]
                return float(duration ** len(axes) / math.factorial(len(axes)) / factor)
        return 1.0

    @cached_property
    def problem(self) -> Problem:
        """The problem on all these rows.

        Where a residual persists for long, the equation weighs more. Otherwise a wave that fades out would nearly do.
        """
        factor = max(self.persistence / _USUAL_PERSISTENCE, 1.0)
        inside = replace(self.inside, weights=self.inside.weights * factor**2)
        return self.original.on(joined([inside, *self.faces]))


def applied(problem: Problem, expansion: Expansion) -> Floats:
    """The values of a fitted expansion at a problem's rows, of shape (n,), without fitting it again.

    For an equation, these are the values of its operator applied to the expansion.
    """
    total: Floats = expansion.basis[:, 0] @ problem.columns
    for j, coefficients in enumerate(expansion.coefficients):
        if factor := coefficients.factors[0]:
            total += factor * problem.rows.apply(expansion.formula(j))
    return total
