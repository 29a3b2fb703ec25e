"""What a user is told about the solution of an equation: its status and its notes, from the bound on its error."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lrx.expansion.terms import Expansion
from lrx.problem.bound.certificate import NOTABLE, Certificate
from lrx.problem.collocation import applied
from lrx.problem.problem import Problem
from lrx.problem.quadrature import Rule
from lrx.problem.rows import Rows
from lrx.runs.run import EXACT
from lrx.status import Status

# A solution's waves are measured on this grid.
_GRID = Rule("trapezoid", (401, 401))


def tabulated(problem: Problem, expansion: Expansion) -> Problem:
    """A problem whose target is the `expansion`'s own values on a regular grid.

    The waves of an equation's solution are measured on it, as they would be on data.
    """
    assert problem.equation is not None
    points, weights = _GRID.on(problem.equation.box)
    rows = Rows("equation", problem.rows.variables, points, np.zeros(len(points)), weights, {(): np.ones(len(points))})
    return problem.on(replace(rows, values=applied(problem.on(rows), expansion)))


def equation_status(
    status: Status, reason: str, residual: float, certificate: Certificate, tolerance: float | None
) -> tuple[Status, str]:
    """How a fit to an equation has ended. A search only knows its residual, which may be small where the error is not.

    Args:
        status: With which the search ended, for that `reason`.
        residual: The absolute one. It stands in for the bound where the theorem does not cover the problem.
        tolerance: That of the config.
    """
    bound = math.inf if certificate.bound is None else certificate.bound
    if status == "interrupted":
        return status, reason
    if not certificate.is_covered:
        if tolerance is not None and residual <= tolerance:
            return "converged", f"the residual is within the tolerance {tolerance:g}; the error in u has no bound"
        if tolerance is not None and status == "converged":
            return "stalled", f"the residual is above the tolerance {tolerance:g}, and can fall no further"
        return status, reason.replace("the error", "the residual")
    if tolerance is not None and bound <= tolerance:
        return "converged", f"the bound on the relative error is within the tolerance {tolerance:g}"
    if status != "converged":
        return status, reason
    if tolerance is not None:
        return "stalled", f"the residual can fall no further, and the error may be above the tolerance {tolerance:g}"
    if "round-off" in reason and bound - certificate.from_open_ends > math.sqrt(EXACT):
        return "stalled", "the residual vanishes at the quadrature points, but not between them"
    return status, reason.replace("the error", "the residual")


def equation_notes(problem: Problem, relative_residual: float, certificate: Certificate) -> Iterator[str]:
    """Sentences that tell the user if an equation is unsolved or has many solutions, and what may help."""
    bound, remedy = certificate.bound, ""
    if relative_residual < math.sqrt(EXACT):
        remedy = " The residual lies between the quadrature points: use more of them."
    elif len(problem.rows.variables) == 2 and not (problem.spare and problem.spare.text == "wave"):
        remedy = " `{profile: wave, count: auto}` may do better."
    if certificate.is_covered and (bound is None or bound >= 1):
        reason = certificate.reason or "The residual allows an error as large as u itself."
        yield f"The equation is not solved: {reason[0].lower()}{reason[1:]}{remedy}"
    elif bound is not None and bound > NOTABLE:
        yield f"The equation is not solved exactly: the residual allows a relative error of {bound:.3g} in u.{remedy}"
    elif bound is None and relative_residual > NOTABLE:
        yield "The equation is not solved exactly, and the solution's error may be many times the residual."
    if not certificate.is_determined and problem.learns:
        yield f"{certificate.reason} This is one solution of many: add a condition."
