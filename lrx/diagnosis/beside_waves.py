"""Standard errors of named unknowns that are fitted beside waves.

What waves leave of a record is seldom white noise, so the curvature of the fit alone would promise too many digits.
The errors here also ask how far an unknown moves when a block of the record is left out.
"""

import math

import numpy as np

from lrx.arrays import Floats
from lrx.diagnosis.sensitivity import Sensitivity, is_at_an_end
from lrx.diagnosis.uncertainty import Uncertainty, covariance_of, reason_for_missing
from lrx.expansion.stored import StoredExpansion
from lrx.formula import Node
from lrx.problem.objective import Fit, Linearised, Objective
from lrx.problem.problem import Problem
from lrx.problem.solve import Solution

_OTHER_NUMBERS = "of a fit with waves, only the speeds and the named unknowns have them"
# With this many blocks, an error is itself known to about a quarter: 1/√(2·blocks).
_BLOCKS = 10
# The influence of the samples is a difference quotient, over a step that changes the fit by this share of the target.
_PROBE = 1e-6
# Just enough damping to keep the Gauss–Newton matrix regular in double precision.
_DAMPING = 1e-11


def add_errors_beside_waves(weighted: Problem, solution: Solution, expansion: StoredExpansion) -> Uncertainty:
    """Fill in the standard errors of `expansion.unknowns` and `expansion.derived`.

    Args:
        weighted: The problem with the weights under which the waves were fitted.
        solution: Its solution. The waves' shapes, paths and amplitudes count as fitted along with the unknowns.
        expansion: The stored form of that solution, which is changed in place.
    """
    estimates = (expansion.unknowns or {}) | (expansion.derived or {})
    if not estimates:
        return Uncertainty(_OTHER_NUMBERS)
    objective = Objective(weighted)
    fit = objective.evaluate(solution.expansion)
    linearised = objective.linearise(fit)
    formulas = {name: unknown.node for name, unknown in weighted.scope.unknowns.items()} | weighted.scope.derived
    missing: dict[str, list[str]] = {"bound": [], "redundant": []}
    factors = {}
    for name, estimate in estimates.items():
        gradient = _gradient(fit, formulas[name])
        if gradient is None:
            continue
        if linearised is None or not gradient.any():
            missing["bound"].append(name)
        elif (influence := _influence(objective, fit, linearised, gradient)) is None:
            missing["redundant"].append(name)
        else:
            estimate.standard_error = _error(influence, fit, weighted.rows.points)
            factors[name] = influence.ravel() * (estimate.standard_error / np.linalg.norm(influence))
    reasons = filter(None, [_OTHER_NUMBERS, reason_for_missing(missing)])
    return Uncertainty("; ".join(reasons), covariance_of(weighted, factors))


def _gradient(fit: Fit, formula: Node) -> Floats | None:
    """The derivative of a formula by θ, with 0 for numbers at a bound. None if it depends on no fitted number."""
    expansion = fit.expansion
    slopes = Sensitivity(expansion).slopes(formula)
    if not slopes:
        return None
    gradient = np.zeros(len(expansion.theta))
    by_part = expansion.split(gradient)
    for scalar, slope in slopes.items():
        if not is_at_an_end(expansion.numbers[scalar.part][scalar.place], *scalar.bounds):
            by_part[scalar.part][scalar.place] = slope.value
    return gradient


def _influence(objective: Objective, fit: Fit, linearised: Linearised, gradient: Floats) -> Floats | None:
    """How the quantity with this gradient changes with each weighted sample: J (JᵀJ)⁻¹ g, of shape (fields, n).

    Returns None if the samples do not determine the quantity.
    """
    assert fit.system is not None
    pull = np.zeros(len(gradient))
    pull[linearised.order] = gradient
    step, _ = fit.system.model(linearised.derivatives._replace(pull=pull)).step(_DAMPING)
    variance = float(step @ pull)
    if not 0 < variance < math.inf:
        return None
    length = _PROBE * math.sqrt(objective.variation / variance)
    before, after = (objective.moved(fit, sign * length * step[linearised.order]) for sign in (-1, 1))
    influence = (before.residual - after.residual) / (2 * length)
    # Its squared norm equals that variance, unless it is the damping or a penalty that holds the quantity in place.
    is_determined = variance / 4 < np.square(influence).sum() < 4 * variance
    return influence if is_determined else None


def _error(influence: Floats, fit: Fit, points: Floats) -> float:
    """The largest of the error for white noise, and the errors from leaving out blocks along each variable."""
    numbers = len(fit.expansion.theta) + sum(own.values.size for own in fit.expansion.coefficients)
    freedom = max(fit.residual.size - numbers - fit.expansion.basis.size, 1)
    noise = np.square(fit.residual).mean(axis=1) * fit.residual.size / freedom
    variances = [float(noise @ np.square(influence).sum(axis=1))]
    shares, shifts = np.square(influence).sum(axis=0), (influence * fit.residual).sum(axis=0)
    for coordinate in points.T:
        # Each block has the same say in the unknown, and samples at one time or place stay together.
        level = np.unique(coordinate, return_inverse=True)[1]
        share = np.bincount(level, shares) / shares.sum()
        block = np.minimum((np.cumsum(share) - share / 2) * _BLOCKS, _BLOCKS - 1).astype(int)
        variances.append(float(np.square(np.bincount(block[level], shifts)).sum()) * _BLOCKS / (_BLOCKS - 1))
    return math.sqrt(max(variances))
