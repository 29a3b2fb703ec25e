"""A robust loss round any search: iteratively reweighted least squares, from a start that no outlier has decided."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.config.schema import Algorithm
from lrx.expansion.terms import Expansion
from lrx.problem.objective import Objective
from lrx.problem.problem import Problem
from lrx.problem.robust import robust_scale, robust_weights
from lrx.problem.solve import Solution, solution_of
from lrx.runs.run import Run
from lrx.search.auto import search_auto
from lrx.search.driver import descend

# A sample is compared with this many nearest ones, itself included, and is suspect this many deviations from them.
_NEIGHBOURS, _SUSPECT = 9, 5.0
_SUSPECT_WEIGHT = 1e-12
# Reweighting ends when no weight changes by more than this, or after this many rounds.
_SETTLED, _ROUNDS = 1e-6, 60
_STEPS, _GAIN = 5, 1e-10
# With settled weights the search is repeated, with this many moves, while it lowers the error by this share.
_SEARCHES, _MOVES, _WORTH_ANOTHER = 3, 12, 1e-3
_LEAST_SCALE = 1e-14  # of the target's size


class Reweighted(NamedTuple):
    solution: Solution  # its error is that of the problem's own weights
    factors: Floats  # on each row's weight
    scale: float  # the standard deviation of a sample of mean weight


def screened(problem: Problem) -> Problem:
    """With next to no weight on the samples that stand far out from their neighbours. No model is needed for that."""
    from scipy.spatial import KDTree

    rows = problem.rows
    if rows.operator or len(rows) < 2 * _NEIGHBOURS:
        return replace(problem, loss="squares")
    points = (rows.points - problem.frame.centre) / problem.frame.half
    neighbours = rows.targets[:, KDTree(points).query(points, _NEIGHBOURS)[1]]
    medians = np.median(neighbours, axis=2)
    distances = np.abs(rows.targets - medians)
    local = np.median(np.abs(neighbours - medians[..., None]), axis=2)
    spread = np.maximum(local, max(robust_scale(distances), _LEAST_SCALE * np.abs(rows.targets).max(), 1e-300))
    deviations = (distances / spread).max(axis=0)
    factors = np.where(deviations > _SUSPECT, _SUSPECT_WEIGHT, 1.0)
    return replace(problem.reweighted(factors), loss="squares")


def reweighted(problem: Problem, start: Solution, algorithm: Algorithm, run: Run) -> Reweighted:
    """From the `screened` problem's solution to a minimum of the problem's loss."""
    best = _settled(problem, start, run)
    can_search = algorithm.method == "auto" and not problem.learns and problem.has_free_numbers
    for attempt in range(_SEARCHES if can_search else 0):
        if run.halted():
            break
        weighted = problem.reweighted(best.factors)
        brief = algorithm.model_copy(update={"iterations": _MOVES, "tolerance": None, "seed": algorithm.seed + attempt})
        searched = weighted.mixed() if problem.is_plain else weighted
        found = search_auto(searched, brief, Run(interrupted=run.halted), best.solution.expansion)
        before, after = (solution_of(weighted, own) for own in (best.solution.expansion, found.expansion))
        if after.error < before.error:
            best = _settled(problem, after, run)
        if not after.error < before.error * (1 - _WORTH_ANOTHER):
            break
    return best


def _settled(problem: Problem, solution: Solution, run: Run) -> Reweighted:
    rows, factors, scale = problem.rows, np.zeros(len(problem.rows)), 0.0
    for _ in range(_ROUNDS):
        residual = (rows.targets - solution.fields) * np.sqrt(rows.weights / rows.weights.mean())
        scale = max(_scale(residual, problem, solution.expansion), _LEAST_SCALE * float(np.abs(rows.targets).max()))
        before, factors = factors, robust_weights(problem.loss, residual, scale)
        if np.abs(factors - before).max() < _SETTLED:
            break
        weighted = problem.reweighted(factors)
        objective = Objective(weighted)
        fit = descend(objective, objective.evaluate(solution.expansion), _STEPS, _GAIN, run.halted)
        solution = solution_of(weighted, fit.expansion)
        if run.halted():
            break
    return Reweighted(replace(solution, error=rows.norm(rows.targets - solution.fields)), factors, scale)


def _scale(residual: Floats, problem: Problem, expansion: Expansion) -> float:
    """Without as many of the smallest residuals as there are fitted numbers, which the fit can make zero."""
    fitted = len(problem.columns) + sum((own.low < own.high).sum() for own in expansion.parts)
    fitted += sum(round(term.smoothing.freedom) if term.learned else 1 for term in expansion.terms)
    sizes = np.sort(np.abs(residual), axis=None)
    return robust_scale(sizes[min(fitted, len(sizes) // 2) :])
