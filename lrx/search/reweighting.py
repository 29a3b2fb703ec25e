"""A robust loss round any search: iteratively reweighted least squares, from a start that no outlier has decided."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.config.schema import Algorithm
from lrx.errors import ComputationError, InputError
from lrx.expansion.terms import Expansion
from lrx.problem.objective import Objective
from lrx.problem.origin import distant_start
from lrx.problem.problem import Problem
from lrx.problem.robust import robust_scale, robust_weights
from lrx.problem.solve import Solution, solution_of
from lrx.runs.run import Run
from lrx.search.auto import search_auto
from lrx.search.driver import descend
from lrx.search.formula_moves import FormulaMoves
from lrx.search.grid import count_axes

# A sample is compared with this many nearest ones, itself included, and is suspect this many deviations from them.
_NEIGHBOURS, _SUSPECT_DEVIATIONS = 9, 5.0
# A second start leaves out this share of the samples: those that differ most from this few neighbours.
_TRIMMED, _FEW_NEIGHBOURS = 0.25, 3
_LEFT_OUT = 1e-12  # the factor on the weight of either
# Outliers in a row vouch for each other. Further starts fit the medians of this many neighbours, among this many rows.
_MEDIANS_OF, _MEDIAN_ROWS = (7, 25), 400
# Reweighting ends when no weight changes by more than this, or after this many rounds.
_WEIGHT_TOLERANCE, _ROUNDS = 1e-6, 60
_STEPS, _GAIN = 5, 1e-10
# A further search has this many moves, and its minimum has to be lower by this share.
_MOVES, _LEAST_GAIN = 8, 1e-4
_LEAST_SCALE = 1e-14  # of the target's size


class Reweighted(NamedTuple):
    """A fit under a robust loss, with the weights that the loss has given to the rows."""

    solution: Solution  # its error is that of the problem's own weights
    factors: Floats  # on each row's weight
    scale: float  # the standard deviation of a sample of mean weight


def screened(problem: Problem) -> Problem:
    """The problem with plain squares, and with next to no weight on samples that stand far out from their
    neighbours.

    This needs no model, so a search can start on it before any outlier has had a say.
    """
    rows = problem.rows
    if rows.operator or len(rows) < 2 * _NEIGHBOURS:
        return replace(problem, loss="squares")
    distances, local = _from_neighbours(problem, _NEIGHBOURS)
    spread = np.maximum(local, max(robust_scale(distances), _LEAST_SCALE * np.abs(rows.targets).max()))
    is_suspect = (distances > _SUSPECT_DEVIATIONS * spread).any(axis=0)
    return replace(problem.reweighted(np.where(is_suspect, _LEFT_OUT, 1.0)), loss="squares")


def _trimmed(problem: Problem) -> Problem:
    distances = _from_neighbours(problem, _FEW_NEIGHBOURS)[0].max(axis=0)
    return problem.reweighted(np.where(distances > np.quantile(distances, 1 - _TRIMMED), _LEFT_OUT, 1.0))


def _smoothed(problem: Problem) -> Iterator[Problem]:
    """On some of the rows, with the median of its neighbours in place of each value: over few, and over many."""
    index = np.arange(len(problem.rows))
    if len(index) > _MEDIAN_ROWS:
        index = np.sort(np.random.default_rng(0).choice(index, _MEDIAN_ROWS, replace=False))
    some = problem.take(index)
    for count in _MEDIANS_OF:
        if len(index) >= 3 * count and not problem.rows.operator:
            medians = np.median(_neighbours(some, count), axis=2)
            yield replace(some, rows=some.rows.with_targets(medians))


def _neighbours(problem: Problem, count: int) -> Floats:
    """The values of the rows nearest to each, itself included; of shape (fields, n, count)."""
    from scipy.spatial import KDTree

    rows = problem.rows
    points = (rows.points - problem.frame.centre) / problem.frame.half
    if points.shape[1] == 1:  # by rank, so that on a logarithmic axis too they lie on both sides
        points = points.argsort(axis=0, kind="stable").argsort(axis=0).astype(float)
    return rows.targets[:, KDTree(points).query(points, count)[1]]


def _from_neighbours(problem: Problem, count: int) -> tuple[Floats, Floats]:
    """How far each value is from the median of its neighbours, and how far they typically are; both (fields, n)."""
    neighbours = _neighbours(problem, count)
    medians = np.median(neighbours, axis=2)
    return np.abs(problem.rows.targets - medians), np.median(np.abs(neighbours - medians[..., None]), axis=2)


def reweighted(problem: Problem, start: Solution, algorithm: Algorithm, run: Run) -> Reweighted:
    """From the `screened` problem's solution to a minimum of the problem's loss.

    The default search is briefly repeated: on the trimmed samples, on running medians, and with the best fit's weights.
    """
    best = settled(problem, start, run)
    can_search = algorithm.method == "auto" and not problem.learns and count_axes(problem) > 0
    if not can_search or len(problem.rows) <= _FEW_NEIGHBOURS:
        return best
    brief = algorithm.model_copy(update={"iterations": _MOVES, "tolerance": None})

    def improved(best: Reweighted, substitute: Problem) -> Reweighted:
        if run.halted():
            return best
        searched = substitute.mixed() if problem.is_plain else substitute
        found = search_auto(searched, brief, Run(interrupted=run.halted), best.solution.expansion)
        other = settled(problem, _on_all_rows(problem, solution_of(substitute, found.expansion)), run)
        scale = min(best.scale, other.scale)
        if _misfit(problem, other.solution, scale) < _misfit(problem, best.solution, scale) * (1 - _LEAST_GAIN):
            return other
        return best

    for substitute in (_trimmed(problem), *_smoothed(problem)):
        with suppress(InputError, ComputationError):  # what fits these may have no finite form on the real samples
            best = improved(best, substitute)
    return improved(best, problem.reweighted(best.factors))


def _on_all_rows(problem: Problem, solution: Solution) -> Solution:
    """With the values that its coefficients give at all rows of the problem."""
    if solution.fields.shape[1] == len(problem.rows):
        return solution
    expansion = solution.expansion
    fields = expansion.basis.T @ problem.columns
    for j, coefficients in enumerate(expansion.coefficients):
        fields += np.outer(coefficients.factors, problem.rows.apply(expansion.formula(j)))
    if not np.isfinite(fields).all():
        raise ComputationError("A fit to some of the samples is not finite at the others.")
    return replace(solution, fields=fields)


def _misfit(problem: Problem, solution: Solution, scale: float) -> float:
    """Cauchy's loss chooses among the minima of either: Huber's least one may spend a term on a large outlier."""
    return -float(np.log(robust_weights("cauchy", problem.rows.residual(solution.fields), scale)).sum())


def settled(problem: Problem, solution: Solution, run: Run, rounds: int = _ROUNDS) -> Reweighted:
    """Minimise a robust loss from `solution`, by taking turns at its weights and at a descent.

    It ends when the weights no longer change, or after so many `rounds`.
    """
    rows, factors, scale = problem.rows, np.zeros(len(problem.rows)), 0.0
    for _ in range(rounds):
        residual = rows.residual(solution.fields)
        scale = max(_scale(residual, problem, solution.expansion), _LEAST_SCALE * float(np.abs(rows.targets).max()))
        before, factors = factors, robust_weights(problem.loss, residual, scale)
        if np.abs(factors - before).max() < _WEIGHT_TOLERANCE:
            break
        weighted = problem.reweighted(factors)
        solution = solution_of(weighted, _descended(weighted, solution.expansion, run))
        if run.halted():
            break
    return Reweighted(replace(solution, error=rows.norm(rows.targets - solution.fields)), factors, scale)


def _descended(problem: Problem, expansion: Expansion, run: Run) -> Expansion:
    if problem.scope.unknowns and not problem.learns and distant_start(problem.rows):
        return FormulaMoves(problem).polished(expansion, run.halted)[0]  # which measures them from the samples
    objective = Objective(problem)
    return descend(objective, objective.evaluate(expansion), _STEPS, _GAIN, run.halted).expansion


def _scale(residual: Floats, problem: Problem, expansion: Expansion) -> float:
    """Without as many of the smallest residuals as there are fitted numbers, which the fit can make zero."""
    fitted = len(problem.columns) + sum((own.low < own.high).sum() for own in expansion.parts)
    fitted += sum(round(term.smoothing.freedom) if term.learned else 1 for term in expansion.terms)
    sizes = np.sort(np.abs(residual), axis=None)
    return robust_scale(sizes[min(fitted, len(sizes) // 2) :])
