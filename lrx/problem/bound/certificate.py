"""From an equation and an expansion to a bound on the relative L2 error, or to the reason why there is none."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.stored import StoredExpansion
from lrx.formula import ZERO, Node
from lrx.formula.bundle import Bundle
from lrx.problem.bound.approximation import Approximation
from lrx.problem.bound.mesh import Mesh, Sampled, divided
from lrx.problem.bound.resolution import Features, check_budget
from lrx.problem.bound.statement import (
    OUTWARD,
    NoBoundError,
    Split,
    Statement,
    UndeterminedError,
    UnresolvedError,
    may_have_kinks,
    may_jump,
)
from lrx.problem.bound.transport import Transport
from lrx.problem.bound.vibration import Vibration
from lrx.problem.equation import Posed

Estimate = Transport | Vibration

# The cells of the first mesh, in time and in space.
_FIRST_CELLS = (16, 96)
# The mesh is refined until leaving out every other node changes the bound by less than this share.
_AGREEMENT = 0.02
# The relative error of evaluating an expansion in doubles, which every bound includes.
_ROUND_OFF = 1e-13
# A relative error that is worth telling the user about.
NOTABLE = 1e-3


class Certificate(NamedTuple):
    """What is known of the error of an approximate solution.

    Attributes:
        bound: On ‖u − v‖/‖u‖ in the L2 norm over time and space, for the solution u and the approximation v.
        reason: Why there is no bound, if there is none.
        is_covered: Whether the theorem covers the problem, so that a better approximation would have a bound.
        is_determined: False if an initial condition is missing, or one for what enters at an end.
        from_open_ends: How much of the bound comes from ends without a condition.
    """

    bound: float | None
    reason: str | None = None
    is_covered: bool = True
    is_determined: bool = True
    from_open_ends: float = 0.0


def certify(posed: Posed, expansion: StoredExpansion) -> Certificate:
    """Bound the error of `expansion` as a solution of the posed equation. Nothing is solved, and nothing compiled."""
    try:
        with np.errstate(all="ignore"):
            return _certificate(Statement(posed), Approximation.of(expansion))
    except NoBoundError as error:
        return Certificate(
            None, str(error), isinstance(error, UnresolvedError), not isinstance(error, UndeterminedError)
        )


def is_covered(posed: Posed) -> bool:
    """Whether the theorem covers the problem, as far as that can be told without an approximation."""
    return certify(
        posed, StoredExpansion(variables=list(posed.variables), parameters={}, basis=[], ridges=[])
    ).is_covered


def _certificate(statement: Statement, approximation: Approximation) -> Certificate:
    factors = statement.factors(statement.equation).keys()
    function = approximation.smooth if factors & {"tt", "xx"} else approximation.formula
    estimate: Estimate
    if "t" in factors and factors <= {"t", "x", "xx", ""}:
        estimate = Transport(statement, function)
    elif {"tt", "xx"} <= factors <= {"tt", "xx", "t", "x"}:
        estimate = Vibration(statement, function)
    else:
        raise NoBoundError("The bound is for transport with reaction and diffusion, and for the wave equation.")
    if any(map(may_have_kinks if estimate.order == 2 else may_jump, approximation.given)):
        raise NoBoundError("A basis function, feature or amplitude may lack the derivatives that are needed.")

    estimate.fields |= {"approximation": approximation.formula, "rounding": approximation.formula - function}
    sampled, split, size, margin = _converged(statement, approximation, estimate)
    for side, end in enumerate(estimate.ends):
        is_needed = split.assumed[side] > max(NOTABLE * size, split.stated)
        if end.is_assumed and (is_needed or _data_lie_beyond(statement, estimate, sampled, side)):
            raise UndeterminedError(f"No condition says what enters at {statement.name_of_end(side)}.")
    error = split.total * margin
    if not error < size:
        return Certificate(None, "The residual allows an error as large as u itself.")
    least_norm_of_u = size - error
    return Certificate(
        error / least_norm_of_u + _ROUND_OFF, from_open_ends=sum(split.assumed) * margin / least_norm_of_u
    )


def _converged(
    statement: Statement, approximation: Approximation, estimate: Estimate
) -> tuple[Sampled, Split, float, float]:
    """Refine the mesh until the quadrature has converged.

    Returns:
        The last samples, the bound on them, the norm of the approximation, and a factor on the bound that covers
        the error of the quadrature.
    """
    inside, on_ends = _features(statement, approximation, estimate)
    times, places = map(_graded, (statement.span_of_time, statement.interval), _FIRST_CELLS)
    times = inside.resolved(times, places, along=0)
    end_times = divided(on_ends.resolved(times, statement.interval, along=0), 2)
    misfits = [end.misfit for end in estimate.ends]
    while True:
        places = inside.resolved(divided(times, 2), places, along=1)
        mesh = Mesh(divided(times, 2), divided(places, 2), divided(end_times, 2))
        check_budget(mesh.times, mesh.places)
        sampled = _in_units_of_u(Sampled.of(mesh, statement.time, statement.place, estimate.fields, misfits))
        split, size = _bound_and_size(estimate, sampled)
        if not math.isfinite(split.total + size):
            raise NoBoundError("The residual or the growth that the equation allows is not finite.")
        changes = []
        for strides in ((2, 1), (1, 2)):
            coarse, coarse_size = _bound_and_size(estimate, sampled.thinned(*strides))
            change = abs(coarse.total - split.total) / (split.total + _ROUND_OFF * size or 1.0)
            changes.append(change + abs(coarse_size - size) / (size or 1.0))
        if max(changes) <= _AGREEMENT:
            return sampled, split, size, 1 + _AGREEMENT + sum(changes)
        if not changes[0] <= _AGREEMENT:
            times, end_times = mesh.times, mesh.end_times
        if not changes[1] <= _AGREEMENT:
            places = mesh.places


def _in_units_of_u(sampled: Sampled) -> Sampled:
    """With all that is proportional to u divided by the approximation's greatest value, so that no square overflows."""
    unit = np.abs(sampled.fields["approximation"]).max() or 1.0
    for name in sampled.fields.keys() & {"approximation", "rounding", "residual", "start", "velocity"}:
        sampled.fields[name] /= unit
    return sampled._replace(ends=[misfit / unit for misfit in sampled.ends])


def _bound_and_size(estimate: Estimate, sampled: Sampled) -> tuple[Split, float]:
    mesh, split = sampled.mesh, estimate.bound(sampled)
    size, rounding = (mesh.over_time(mesh.norms(sampled.fields[name])) for name in ("approximation", "rounding"))
    return split._replace(stated=split.stated + rounding), size


def _features(statement: Statement, approximation: Approximation, estimate: Estimate) -> tuple[Features, Features]:
    """The formulas that the mesh has to resolve: inside the domain, and on its two ends."""
    names = statement.time, statement.place
    inside = [approximation.formula, statement.equation.source, *statement.equation.factors.values()]
    inside += _initial_data(statement, estimate)
    on_ends, knot_counts = [], []
    for side in (0, 1):
        formulas = [approximation.formula]
        for condition in statement.end_conditions(side):
            formulas += [condition.source, *condition.factors.values()]
        on_ends += [statement.at_end(formula, side) for formula in formulas]
        knot_counts += [statement.at_end(count, side) for count in approximation.knot_counts]
    return Features(inside, approximation.knot_counts, *names), Features(on_ends, knot_counts, *names)


def _initial_data(statement: Statement, estimate: Estimate) -> list[Node]:
    """u at the start and, for a wave equation, u_t, as formulas in the place."""
    return [statement.initial_misfit(ZERO, name) for name in (("", "t") if isinstance(estimate, Vibration) else ("",))]


def _graded(ends: Floats, cells: int) -> Floats:
    """Nodes whose gaps double from the first to the last, so that they keep step with no knots and no period."""
    nodes = ends[0] + (ends[1] - ends[0]) * (np.exp2(np.linspace(0, 1, cells + 1)) - 1)
    nodes[-1] = ends[1]
    return nodes


def _data_lie_beyond(statement: Statement, estimate: Estimate, sampled: Sampled, side: int) -> bool:
    """Whether the initial data or the source grow beyond an end, so that the user may mean something to enter there."""
    mesh = sampled.mesh
    distances = (mesh.places - mesh.places[0]) / np.ptp(mesh.places) * estimate.reach(sampled, side)
    beyond = statement.interval[side] + OUTWARD[side] * distances
    for formula in [statement.equation.source, *_initial_data(statement, estimate)]:
        if formula.op != "const":
            bundle, times = Bundle([formula]), {statement.time: mesh.times[:, None]}
            at_end, outside, inside = (
                np.nan_to_num(np.abs(bundle(times | {statement.place: places})[0])).max()
                for places in (beyond[:1], beyond, mesh.places)
            )
            if outside > at_end + _ROUND_OFF * inside:
                return True
    return False
