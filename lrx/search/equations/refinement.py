"""Finer knots for profiles and curves, for as long as an equation's residual falls."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.spline import Spline
from lrx.expansion.terms import Expansion, Learned, Smoothing, Term
from lrx.problem.characteristics import diffuses
from lrx.problem.collocation import Collocation
from lrx.problem.objective import Fit, Objective
from lrx.runs.executors import Halted
from lrx.search.driver import descend
from lrx.search.equations.curves import stiffened, with_finer_curves
from lrx.search.growth import Move, grow

# Finer knots pay if they leave less than this share of the residual. Where they matter, they leave a quarter or less.
_RESIDUAL_RATIO = 0.85
# The intervals of one profile, and of all together. Within these, the linear solve takes milliseconds.
_FEWEST_INTERVALS, _MOST_INTERVALS, _MOST_TOTAL_INTERVALS = 16, 1024, 1500
# There is no noise to smooth. This penalty only bridges intervals that hold no row.
_PENALTY = 1e-9
# A profile counts as constant where it is within this share of its range of its end value.
_FLAT = 1e-5
# Its knots reach beyond the part that is not constant by this share of that part's length.
_MARGIN = 0.15
# Conditions that reach less than this share of the range of xi lie along the wave, and say nothing of its extent.
_LEAST_REACH = 0.03


def settled(objective: Objective, fit: Fit, halted: Halted) -> Fit:
    """The fit after a descent, which ends when a step gains less than a percent."""
    return descend(objective, fit, iterations=25, gain=0.01, halted=halted)


class Refiner:
    """Fits an expansion to an equation, and gives its splines the knots that they need.

    Args:
        collocation: The rows that are fitted.
        check: Other rows, on which a fit is judged too.
        goal: The relative residual below which no knots are added.
    """

    def __init__(self, collocation: Collocation, check: Collocation, goal: float, halted: Halted) -> None:
        self.collocation, self.goal, self.halted = collocation, goal, halted
        self.problem = collocation.problem
        self.objective = Objective(self.problem)
        self._check = Objective(check.problem)
        self._residuals: WeakKeyDictionary[Fit, float] = WeakKeyDictionary()

    def fit(self, expansion: Expansion) -> Fit:
        return self.objective.evaluate(expansion)

    def residual(self, fit: Fit) -> float:
        """Relative, on the fitted or the checked rows, whichever is larger: a fine spline can dodge a few rows."""
        if fit.system is None:
            return math.inf
        if fit not in self._residuals:
            expansion, check = fit.expansion, self._check.problem
            values = expansion.basis.T @ check.columns + sum(self._check.terms_at_rows(expansion))
            checked = check.rows.norm(check.rows.targets - values) / (check.rows.size or math.inf)
            self._residuals[fit] = max(fit.error / self.problem.rows.size, checked)
        return self._residuals[fit]

    def gains(self, fit: Fit, other: Fit, share: float = _RESIDUAL_RATIO) -> bool:
        """Whether the first leaves less than that share of the other's residual."""
        return self.residual(fit) < share * self.residual(other)

    def if_better(self, fit: Fit, other: Fit) -> Fit | None:
        return fit if self.gains(fit, other) else None

    def descended(self, expansion: Expansion) -> Fit:
        """The curves' penalties are in proportion to the residual, so a descent that gains a digit is repeated."""
        fit = self.fit(expansion)
        while fit.system is not None:
            before = self.residual(fit)
            fit = self.fit(stiffened(fit.expansion, before, self.collocation.box))
            fit = settled(self.objective, fit, self.halted)
            if not self.goal < self.residual(fit) < before / 10:
                break
        return fit

    def refined(self, expansion: Expansion) -> Fit:
        """After descents, and with finer profiles and curves, for as long as they pay."""

        def refitted(expansion: Expansion) -> Fit:
            return self.with_finer_profiles(self.descended(expansion))

        def moves(fit: Fit) -> Iterator[Move[Fit]]:
            if self.residual(fit) > self.goal and not self.halted():
                yield Move("descent", lambda: self.if_better(refitted(fit.expansion), fit))
                if (finer := with_finer_curves(fit.expansion)) is not None:
                    yield Move("curves", lambda: self.if_better(refitted(finer), fit))

        return grow(refitted(expansion), moves, self.residual)

    def with_first_profiles(self, known: Expansion, new: Expansion) -> Fit:
        """Both together. The new profiles get the fewest knots that do about as well as any number.

        All numbers are tried, since a narrow pulse gains little from the first doublings.
        """
        expansion = known.plus(new)
        supports = {term: self._covering(expansion, term) for term in new.terms if term.learned}
        if not supports:
            return self.fit(expansion)
        fits, intervals = [], _FEWEST_INTERVALS
        while intervals <= most_intervals(expansion):
            terms = [
                on_knots(term, supports[term], intervals) if term in supports else term for term in expansion.terms
            ]
            fits.append(self.fit(expansion.with_terms(terms)))
            intervals *= 2
        least = max(min(map(self.residual, fits)), self.goal)
        return next(fit for fit in fits if _RESIDUAL_RATIO * self.residual(fit) <= least)

    def with_finer_profiles(self, fit: Fit) -> Fit:
        """With the supports that the profiles need, and their knots doubled while that pays."""
        if fit.system is None or not any(term.learned for term in fit.expansion.terms):
            return fit
        expansion, most = fit.expansion, most_intervals(fit.expansion)

        def resupported(j: int, term: Term) -> Term:
            spline = expansion.coefficients[j].spline()
            low, high = self._support(expansion, term, spline)
            intervals = round((high - low) / spline.knots.step)
            return on_knots(term, (low, high), min(max(intervals, _FEWEST_INTERVALS), most))

        def doubled(_: int, term: Term) -> Term:
            assert isinstance(term.profile, Learned) and term.profile.support is not None
            return on_knots(term, term.profile.support, min(2 * term.smoothing.intervals, most))

        moved = self.fit(_with_profiles(expansion, resupported))
        if diffuses(self.collocation.inside) or not self.gains(fit, moved, share=0.5):
            fit = moved
        while self.residual(fit) > self.goal:
            finer = self.fit(_with_profiles(fit.expansion, doubled))
            if not self.gains(finer, fit):
                break
            fit = finer
        return fit

    def _arguments(self, expansion: Expansion, term: Term) -> Floats:
        assert term.argument is not None
        rows = self.problem.rows
        return replace(rows, operator={}).apply(expansion.bound(term.argument.node))

    def _covering(self, expansion: Expansion, term: Term) -> tuple[float, float]:
        """The range of xi that the conditions reach. Beyond it nothing determines a profile, and it is constant."""
        xi = self._arguments(expansion, term)
        if term.kind.period:
            return float(xi.min()), float(xi.min()) + term.kind.period
        reached = xi[len(self.collocation.inside) :]
        return _range(reached if len(reached) and np.ptp(reached) > _LEAST_REACH * np.ptp(xi) else xi)

    def _support(self, expansion: Expansion, term: Term, spline: Spline) -> tuple[float, float]:
        """Where the profile is not constant.

        A slope at its end is a kink. That may travel along a characteristic, but where the equation diffuses it
        is a source that no row sees. So there the support grows to all rows.
        """
        if spline.periodic:
            return spline.low, spline.high
        low, high = self._covering(expansion, term)
        if diffuses(self.collocation.inside):
            low, high = _range(self._arguments(expansion, term))
        values, centres = spline.coefficients, spline.knots.centres
        flat = _FLAT * np.ptp(values)
        if not flat:
            return low, high
        first = np.flatnonzero(np.abs(values - values[0]) > flat)[0]
        last = np.flatnonzero(np.abs(values - values[-1]) > flat)[-1]
        margin = _MARGIN * (centres[last] - centres[first]) + spline.knots.step
        # The three outer coefficients make up the value and the slope at an end.
        start = max(low, centres[first] - margin) if first > 2 else low
        end = min(high, centres[last] + margin) if last < len(values) - 3 else high
        return (float(start), float(end)) if start < end else (low, high)


def _range(xi: Floats) -> tuple[float, float]:
    """With a thousandth to spare, so that the first steps of a descent do not move a row out of it."""
    slack = (np.ptp(xi) or 1.0) / 1000
    return float(xi.min() - slack), float(xi.max() + slack)


def most_intervals(expansion: Expansion) -> int:
    """The most knot intervals that each learned profile of the expansion may have."""
    count = sum(term.learned is not None for term in expansion.terms)
    return max(min(_MOST_INTERVALS, _MOST_TOTAL_INTERVALS // max(count, 1)), _FEWEST_INTERVALS)


def on_knots(term: Term, support: tuple[float, float], intervals: int) -> Term:
    """The term with a learned profile that has so many intervals on that range of xi."""
    return replace(term, profile=Learned(Smoothing(intervals, _PENALTY, intervals + 3), term.kind.period, support))


def _with_profiles(expansion: Expansion, changed: Callable[[int, Term], Term]) -> Expansion:
    return expansion.with_terms(changed(j, term) if term.learned else term for j, term in enumerate(expansion.terms))
