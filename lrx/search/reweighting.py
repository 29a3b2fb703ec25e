"""A robust loss round any search: iteratively reweighted least squares, from a start that no outlier has decided."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.config.schema import Algorithm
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
_NEIGHBOURS, _SUSPECT = 9, 5.0
# A second start leaves out this share of the samples: those that differ most from this few neighbours.
_TRIMMED, _FEW_NEIGHBOURS = 0.25, 3
_LEFT_OUT = 1e-12  # the factor on the weight of either
# Reweighting ends when no weight changes by more than this, or after this many rounds.
_SETTLED, _ROUNDS = 1e-6, 60
_STEPS, _GAIN = 5, 1e-10
# A further search has this many moves, and its minimum has to be lower by this share.
_MOVES, _CLEARLY = 8, 1e-4
_LEAST_SCALE = 1e-14  # of the target's size


class Reweighted(NamedTuple):
    solution: Solution  # its error is that of the problem's own weights
    factors: Floats  # on each row's weight
    scale: float  # the standard deviation of a sample of mean weight


def screened(problem: Problem) -> Problem:
    """With next to no weight on the samples that stand far out from their neighbours. That needs no model."""
    rows = problem.rows
    if rows.operator or len(rows) < 2 * _NEIGHBOURS:
        return replace(problem, loss="squares")
    distances, local = _from_neighbours(problem, _NEIGHBOURS)
    spread = np.maximum(local, max(robust_scale(distances), _LEAST_SCALE * np.abs(rows.targets).max()))
    is_suspect = (distances > _SUSPECT * spread).any(axis=0)
    return replace(problem.reweighted(np.where(is_suspect, _LEFT_OUT, 1.0)), loss="squares")


def _trimmed(problem: Problem) -> Problem:
    distances = _from_neighbours(problem, _FEW_NEIGHBOURS)[0].max(axis=0)
    return problem.reweighted(np.where(distances > np.quantile(distances, 1 - _TRIMMED), _LEFT_OUT, 1.0))


def _from_neighbours(problem: Problem, count: int) -> tuple[Floats, Floats]:
    """How far each value is from the median of its neighbours, and how far they typically are; both (fields, n)."""
    from scipy.spatial import KDTree

    rows = problem.rows
    points = (rows.points - problem.frame.centre) / problem.frame.half
    if points.shape[1] == 1:  # by rank, so that on a logarithmic axis too they lie on both sides
        points = points.argsort(axis=0, kind="stable").argsort(axis=0).astype(float)
    neighbours = rows.targets[:, KDTree(points).query(points, count)[1]]
    medians = np.median(neighbours, axis=2)
    return np.abs(rows.targets - medians), np.median(np.abs(neighbours - medians[..., None]), axis=2)


def reweighted(problem: Problem, start: Solution, algorithm: Algorithm, run: Run) -> Reweighted:
    """From the `screened` problem's solution to a minimum of the problem's loss.

    The default search is briefly repeated: on the trimmed samples, and with the weights that the best fit gives.
    """
    best = settled(problem, start, run)
    can_search = algorithm.method == "auto" and not problem.learns and count_axes(problem) > 0
    if not can_search or len(problem.rows) <= _FEW_NEIGHBOURS:
        return best
    brief = algorithm.model_copy(update={"iterations": _MOVES, "tolerance": None})
    for is_trimmed in (True, False):
        if run.halted():
            break
        weighted = _trimmed(problem) if is_trimmed else problem.reweighted(best.factors)
        searched = weighted.mixed() if problem.is_plain else weighted
        found = search_auto(searched, brief, Run(interrupted=run.halted), best.solution.expansion)
        other = settled(problem, solution_of(weighted, found.expansion), run)
        scale = min(best.scale, other.scale)
        if _misfit(problem, other.solution, scale) < _misfit(problem, best.solution, scale) * (1 - _CLEARLY):
            best = other
    return best


def _misfit(problem: Problem, solution: Solution, scale: float) -> float:
    """Cauchy's loss chooses among the minima of either: Huber's least one may spend a term on a large outlier."""
    return -float(np.log(robust_weights("cauchy", problem.rows.residual(solution.fields), scale)).sum())


def settled(problem: Problem, solution: Solution, run: Run, rounds: int = _ROUNDS) -> Reweighted:
    """Alternate between the loss's weights and a descent."""
    rows, factors, scale = problem.rows, np.zeros(len(problem.rows)), 0.0
    for _ in range(rounds):
        residual = rows.residual(solution.fields)
        scale = max(_scale(residual, problem, solution.expansion), _LEAST_SCALE * float(np.abs(rows.targets).max()))
        before, factors = factors, robust_weights(problem.loss, residual, scale)
        if np.abs(factors - before).max() < _SETTLED:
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
