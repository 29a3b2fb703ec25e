"""Plane waves as ridges with learned profiles, v(t − p·x), where p is the slowness."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.terms import Argument, Expansion, Learned, Term
from lrx.kernels.smoother import Scatter
from lrx.problem.objective import Fit
from lrx.problem.problem import Problem
from lrx.search.learned.fitter import Fitter
from lrx.search.learned.pursuit import extended
from lrx.search.learned.starts import Starts
from lrx.waves.findings import Request
from lrx.waves.fit.curves import UNCHOSEN
from lrx.waves.fit.profiles import chosen_profile
from lrx.waves.fit.verdict import MOST_NOISE

# The profiles and the slownesses alternate at most so often, and while that halves the squared error.
_ROUNDS = 5
_STEPS, _GAIN = 6, 0.02


class PlaneRidges:
    """Fits plane waves to some of a record's rows.

    Args:
        request: The record, and what the config asks of it.
        problem: On those rows, with all that is no ridge taken away from their values.
    """

    def __init__(self, request: Request, problem: Problem) -> None:
        self.request, self.problem, self.layout = request, problem, request.layout
        self.fitter = Fitter(problem, request.problem.frame, request.run.halted)
        self.step = float(np.median(np.diff(self.layout.times)))

    def fitted(self, slownesses: list[Floats]) -> Fit:
        """With a term for each slowness, after those that the config lists beside the waves.

        The slownesses move only in a clean record. In any other, the measurement knows them better than a fit does.
        """
        fitter, fit = self.fitter, self._listed()
        first = len(fit.expansion.terms)
        for slowness in slownesses:
            fit = self._with_wave(fit, slowness)
        for _ in range(_ROUNDS * (bool(slownesses) and fitter.unexplained(fit) < MOST_NOISE)):
            before = fit.rss
            fit = fitter.descend(fit, _STEPS, _GAIN)
            for j in range(first, len(fit.expansion.terms)):
                fit = min(fit, self._refined(fit, j), key=fitter.validation_error)
            if not fit.rss < before / 2:
                break
        return fit

    def slowness(self, expansion: Expansion, j: int) -> Floats:
        return -expansion.direction(expansion.terms[j])[self.layout.place_axes]

    def _listed(self) -> Fit:
        """The basis, and the rigid ridges."""
        fitter, rng = self.fitter, np.random.default_rng(self.request.algorithm.seed)
        fit = fitter.fit(self.problem.completed(Expansion()))
        for ridge in self.problem.ridges:
            if ridge.motion is None:
                fit = extended(fitter, Starts(fitter, self.problem.rows.points), fit, ridge, rng)
        return fit

    def _with_wave(self, fit: Fit, slowness: Floats) -> Fit:
        """xi is the time at which the wave passes the middle of the sensors, from the middle of the record."""
        problem, layout = self.problem, self.layout
        kind = next(kind for kind in problem.kinds if kind.motion and kind is not problem.background)
        numbers, is_held = np.ones(4), np.ones(4, dtype=bool)
        numbers[layout.place_axes], is_held[layout.place_axes] = -slowness, self.request.record.heading is not None
        numbers[3] = -numbers[:3] @ self.request.problem.frame.centre
        is_held[3] = False
        plane = problem.term(kind, UNCHOSEN).plane.holding(is_held, numbers)
        scatter = Scatter((numbers[:3] @ self.fitter.centred)[None], self.fitter.objective.roots, fit.residual)
        term = Term(Argument(plane), self._profile(fit, scatter, 4 * self.step), kind=kind)
        return self.fitter.fit(fit.expansion.plus(Expansion((term,), {plane: numbers})))

    def _refined(self, fit: Fit, j: int) -> Fit:
        """With the knots of term j chosen anew."""
        terms, knots = list(fit.expansion.terms), fit.expansion.coefficients[j].knots
        assert knots is not None
        terms[j] = replace(terms[j], profile=self._profile(fit, self.fitter.scatter(fit, j), knots.step))
        return self.fitter.fit(fit.expansion.with_terms(terms))

    def _profile(self, fit: Fit, scatter: Scatter, spacing: float) -> Learned:
        noise, sensors = np.square(fit.residual).sum(axis=0), len(self.layout.places)
        profile = chosen_profile(scatter, noise, None, spacing, self.step, sensors)
        tension = self.fitter.tension(fit, profile.smoothing.freedom) / 100
        xi = scatter.coordinates[0]
        # A train that fills the record keeps its knots between the corners. Fixed ones would hold its speed.
        support = None if profile.knots(xi).covers(xi).all() else profile.support
        return profile._replace(smoothing=profile.smoothing._replace(tension=tension), support=support)
