"""Fits with learned profiles on one set of rows: their smoothing, and how well they validate."""

import math
from collections.abc import Callable
from functools import cache, partial
from weakref import WeakKeyDictionary

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.parts import SplineColumns, Symbol
from lrx.expansion.terms import Expansion, Smoothing, Term
from lrx.formula import variable
from lrx.kernels.smoother import Scatter
from lrx.problem.frame import Frame
from lrx.problem.objective import Fit, Objective
from lrx.problem.problem import Problem
from lrx.runs.executors import Halted
from lrx.search.driver import descend
from lrx.search.learned.aliasing import GridLines
from lrx.search.learned.smoothing import FEWEST_INTERVALS, MOST_INTERVALS, choose_smoothing, fixed_smoothing, validated
from lrx.threads import thread_map

# Smoothing and directions alternate at most this often, and while the validation error falls to this share.
_ALTERNATIONS, _STILL_FALLING = 8, 0.98
# A profile with more degrees of freedom than this oscillates, and may be as much steeper.
_FREEDOM_OF_A_FRONT = 5
# For comparing directions, a spline has an interval for this many samples, up to a moderate number.
_PLAIN_SAMPLES, _PLAIN_INTERVALS = 20, 64


def plain_smoothing(problem: Problem) -> Smoothing:
    """A fixed, moderate smoothing for all of a problem's learned ridges."""
    intervals = len(problem.rows) // _PLAIN_SAMPLES // len(problem.ridges)
    return fixed_smoothing(min(max(intervals, FEWEST_INTERVALS), _PLAIN_INTERVALS))


def freedom_of(expansion: Expansion) -> float:
    """The effective number of fitted numbers, less the constant that the splines share."""
    splines = sum(term.smoothing.freedom - 1 for term in expansion.terms if term.learned)
    coefficients = sum(not term.learned for term in expansion.terms)
    nonlinear = sum(int(part.free(expansion.numbers[part]).sum()) for part in expansion.parts)
    return splines + coefficients + nonlinear


class Fitter:
    """Fits expansions to the rows of a problem, chooses the smoothing of their learned profiles, and validates them.

    Args:
        problem: Its rows may be a subset of a larger problem's.
        frame: The centre and the half-lengths of the whole domain.
        halted: Says when a descent has to stop early.
    """

    def __init__(self, problem: Problem, frame: Frame, halted: Halted = bool) -> None:
        self.problem, self.frame, self.halted = problem, frame, halted
        self.objective = Objective(problem)
        self.count = len(problem.rows)
        self.centred = np.ascontiguousarray((problem.rows.points - frame.centre).T)
        self.lines = GridLines(self.centred, frame.half, self.objective.roots)
        self._aliasing: WeakKeyDictionary[Fit, float] = WeakKeyDictionary()

    def fit(self, expansion: Expansion) -> Fit:
        """The expansion with its best coefficients; its directions and curves stay as they are."""
        return self.objective.evaluate(expansion)

    def descend(self, fit: Fit, steps: int, gain: float) -> Fit:
        """The fit after at most so many `steps`, or after one that lowers the loss by less than the share `gain`."""
        return descend(self.objective, fit, steps, gain, self.halted)

    def unexplained(self, fit: Fit) -> float:
        """The share of the target's variance, about its mean and the basis, that is left."""
        return min(fit.error / (self.problem.variation or 1.0), 1.0) ** 2

    def validation_error(self, fit: Fit) -> float:
        """The error to expect at samples that were left out, in the target's units."""
        return math.sqrt(validated(fit.rss, self._freedom(fit.expansion), self.count)) * self.objective.scale

    def aliasing_penalty(self, fit: Fit) -> float:
        """A factor on the validation error, for splines that tell a grid's lines apart."""
        if fit not in self._aliasing:
            terms = [term for term in fit.expansion.terms if term.learned and fit.system]
            squared = math.prod(self._aliasing_of(fit, term)(term.smoothing) for term in terms)
            self._aliasing[fit] = math.sqrt(squared)
        return self._aliasing[fit]

    def score(self, fit: Fit) -> float:
        """What fits are ranked by; less is better."""
        if not fit.rss:
            return 0.0
        return self.validation_error(fit) * self.aliasing_penalty(fit)

    def tension(self, fit: Fit, freedom: float) -> float:
        """The penalty on slopes that lets a spline rise by about the target's spread at the price of one residual.

        Validation cannot see two splines grow and cancel each other, which they stop doing beyond the samples.
        """
        tension = self.unexplained(fit) / self.count / max(freedom / _FREEDOM_OF_A_FRONT, 1) ** 2
        # One digit of it, so that round-off in the error does not change the next fit.
        return float(f"{tension:.0e}")

    def resmoothed(self, fit: Fit, most: int = MOST_INTERVALS) -> Fit:
        """Choose each spline's smoothing anew, on the target less all other terms, with at most `most` intervals."""
        terms = list(fit.expansion.terms)
        learned = [j for j, term in enumerate(terms) if term.learned]
        if fit.system is None or not learned:
            return fit
        most = min(most, MOST_INTERVALS // len(learned))
        freedom = self._freedom(fit.expansion)

        def with_best_smoothing(j: int) -> Term:
            term = terms[j]
            spent = max(freedom - term.smoothing.freedom, 0)
            scatter, aliasing = self.scatter(fit, j), self._aliasing_of(fit, term)
            smoothing = choose_smoothing(scatter, term.kind.period, spent, most, aliasing)
            return term.with_smoothing(smoothing._replace(tension=self.tension(fit, smoothing.freedom)))

        for j, term in zip(learned, thread_map(with_best_smoothing, learned), strict=True):
            terms[j] = term
        if terms == list(fit.expansion.terms):
            return fit
        return self.fit(fit.expansion.with_terms(terms))

    def settled(self, fit: Fit, gain: float, most: int = MOST_INTERVALS, steps: int = 30) -> Fit:
        """Alternate between the splines' smoothing and at most `steps` of the directions, until neither gains."""
        best, least = fit, np.inf
        for _ in range(_ALTERNATIONS):
            before = self.validation_error(fit)
            resmoothed = self.resmoothed(fit, most)
            fit = self.descend(resmoothed, steps, gain)
            # A descent may lead to a direction for which the spline is too fine.
            for option in (resmoothed, fit):
                if self.score(option) <= least:
                    best, least = option, self.score(option)
            if self.halted() or not self.validation_error(fit) < _STILL_FALLING * before:
                break
        return best

    def scatter(self, fit: Fit, j: int) -> Scatter:
        """What learned term j has to fit, over its argument."""
        term, columns = fit.expansion.terms[j], fit.columns[j]
        assert term.argument is not None and isinstance(columns, SplineColumns)
        xi = self.objective.at_rows(fit, term.argument.node)
        return Scatter(xi[None], columns.factors[0], fit.residual + fit.contributions[j])

    def _freedom(self, expansion: Expansion) -> float:
        return 1 + len(self.problem.span.vectors) + freedom_of(expansion)

    def _aliasing_of(self, fit: Fit, term: Term) -> Callable[[Smoothing], float]:
        """The aliasing penalty of a term's direction, as a function of its smoothing."""
        if self.problem.scope.features:  # such a ridge is curved, and follows no lines of the grid
            return lambda _: 1.0
        direction = fit.expansion.direction(term)[None]
        slopes = cache(partial(self._slopes, fit, term))
        return lambda smoothing: self.lines.penalties(direction, term.kind.period or 0.0, smoothing, slopes).item()

    def _slopes(self, fit: Fit, term: Term) -> Floats:
        assert term.learned is not None
        slope = variable(Symbol(term.learned, 1))
        by_field = [self.objective.at_rows(fit, slope, field) for field in range(len(fit.residual))]
        return np.abs(by_field).sum(axis=0) * self.objective.roots
