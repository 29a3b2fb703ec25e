"""The rows on which waves are fitted, laid out as lines, and a fit on them with its score."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from lrx.arrays import TINY, Floats
from lrx.expansion.parts import Curve
from lrx.expansion.terms import Expansion, Learned, Term
from lrx.expansion.waves import Wave, waves_of
from lrx.kernels.smoother import Scatter
from lrx.problem.objective import Fit, Objective
from lrx.problem.problem import Problem
from lrx.runs.executors import Halted
from lrx.search.learned.fitter import Fitter, freedom_of
from lrx.waves.fit.profiles import chosen_profile
from lrx.waves.gather import Gather, sensor_gather, snapshot_gather, with_merged_cells
from lrx.waves.record import Layout

# Residuals are looked at on about the first number of rows, and descents are made on about the second.
SURVEY_ROWS, _FITTED_ROWS = 100_000, 8_000
# Below this share of the variance, what a fit leaves is its own error and no noise.
NEGLIGIBLE = 1e-3
# A residual that still holds signal seems to have few independent samples. It counts as this many at least.
_FEWEST_SAMPLES = 100
# A profile, or the second differences of a curve, may be this many times as large as the target before they are
# charged.
_PRIOR_SIZE = 10.0
_DESCENT_STEPS = 12


class Survey:
    """Some of a problem's rows, on a grid of lines along which the waves change.

    Args:
        whole: The user's problem.
        layout: Of the rows of `problem`.
        problem: The problem on the surveyed rows, with the weights under which waves are fitted.
        along: The index of the variable s that is constant on a line. The other variable is z.
        halted: Whether the run has to stop.
    """

    def __init__(self, whole: Problem, layout: Layout, problem: Problem, along: int, halted: Halted) -> None:
        self.whole, self.layout, self.problem, self.along = whole, layout, problem, along
        self.has_snapshots = along == layout.time_axis
        self.line = layout.time if self.has_snapshots else layout.sensor
        self.places = layout.times if self.has_snapshots else layout.places[:, 0]
        self.objective = Objective(problem)
        self.data = self.gather(problem.rows.targets)
        # A long record needs several rows for each detail of its profile.
        rows = max(
            _FITTED_ROWS, round(16 * self.data.cells / (self.data.length if self.has_snapshots else self.data.detail))
        )
        self.fitter = Fitter(problem.thinned(rows, self._steepness()), whole.frame, halted)
        self.fitted_line = np.searchsorted(self.places, self.fitter.problem.rows.points[:, along]).clip(
            max=len(self.places) - 1
        )

    def gather(self, values: Floats) -> Gather:
        """Of values at the surveyed rows, of shape (fields, rows), with all lines and cells."""
        lay = snapshot_gather if self.has_snapshots else sensor_gather
        return lay(self.layout.record(values), is_thinned=False)

    def _steepness(self) -> Floats:
        """For each row, the squared steps of the target to either side on its line. Fronts need many rows."""
        table = np.nan_to_num(
            np.diff(self.layout.record(self.problem.rows.targets).values, axis=1 + self.has_snapshots)
        )
        steps = np.square(table).sum(axis=0)
        steps = np.pad(steps if self.has_snapshots else steps.T, ((0, 0), (1, 1)))
        cell = self.layout.sensor if self.has_snapshots else self.layout.time
        return (steps[self.line, cell] + steps[self.line, cell + 1]) * self.problem.rows.weights

    def by_line(self, values: Floats) -> Floats:
        """The sums over each line, of values at the fitted rows."""
        return np.bincount(self.fitted_line, values, len(self.places)).astype(float)

    def fit(self, expansion: Expansion) -> WaveFit:
        return WaveFit(self, self.fitter.fit(expansion))

    def cell(self, expansion: Expansion, term: Term) -> float:
        """The least distance of samples in a term's xi, on one line."""
        assert term.argument is not None
        if term.argument.along is None:
            return float(np.diff(self.places).min())
        return self.data.step / float(np.abs(Wave(expansion, term.argument, ()).widths(self.places)).max())


@dataclass(frozen=True, eq=False)
class WaveFit:
    """A fit on a survey's fitted rows, and what it leaves on all surveyed rows, most of which it has not seen."""

    survey: Survey
    fit: Fit

    @property
    def expansion(self) -> Expansion:
        return self.fit.expansion

    @cached_property
    def waves(self) -> list[Wave]:
        """Those that are not part of the background."""
        return [wave for wave in waves_of(self.expansion) if wave.kind is not self.survey.whole.background]

    @cached_property
    def residual(self) -> Floats:
        """At the surveyed rows, of shape (fields, rows), weighted and on the scale on which the target is of order
        one.
        """
        objective = self.survey.objective
        if self.survey.fitter.problem is objective.problem:
            return self.fit.residual
        fitted = self.expansion.basis.T @ objective.problem.columns + sum(objective.terms_at_rows(self.expansion))
        return objective.targets - fitted * (objective.problem.rows.roots / objective.scale)

    @cached_property
    def rss(self) -> float:
        return math.inf if self.fit.system is None else float(np.vdot(self.residual, self.residual)) + TINY

    @cached_property
    def unexplained(self) -> float:
        """The share of the target's variance that is left."""
        return min(self.rss / (self.survey.objective.variation + TINY), 1.0)

    @property
    def is_clean(self) -> bool:
        return self.unexplained < NEGLIGIBLE

    @cached_property
    def score(self) -> float:
        """Akaike's criterion for each row. Less is better."""
        return math.log(self.rss) + 2 * freedom_of(self.expansion) / len(self.survey.problem.rows)

    @cached_property
    def gather(self) -> Gather:
        """Of the residual."""
        return self.survey.gather(self.residual)

    @cached_property
    def coarse(self) -> Gather:
        return with_merged_cells(self.gather)

    @cached_property
    def samples(self) -> float:
        """How many independent samples the residual is worth: the number of frequencies that share its power."""
        power = np.square(np.abs(fft.rfft2(self.gather.values * self.gather.known)))
        # The half spectrum holds half the numbers, and a periodogram's mean square is twice its squared mean.
        samples = 4 * power.sum() ** 2 / (np.square(power).sum() + TINY)
        return float(min(max(samples, _FEWEST_SAMPLES), self.fit.residual.size))

    def descended(self, fit: Fit) -> Fit:
        """Until a step gains less than an independent sample is worth."""
        return self.survey.fitter.descend(fit, _DESCENT_STEPS, 2 / self.samples)

    def settled(self, expansion: Expansion) -> WaveFit:
        """The fit from a changed expansion. A better path allows a sharper profile, so descent and knots take turns."""
        fit, before = self.survey.fitter.fit(expansion), math.inf
        while fit.rss < before / 2:
            before, fit = fit.rss, self._with_best_knots(self.descended(fit))
        return WaveFit(self.survey, fit)

    def _with_best_knots(self, fit: Fit) -> Fit:
        """Choose each learned profile's support and smoothing anew, on the target less all other terms."""
        if fit.system is None:
            return fit
        survey, terms = self.survey, list(fit.expansion.terms)
        noise = np.square(fit.residual).sum(axis=0)
        for j, term in enumerate(terms):
            knots = fit.expansion.coefficients[j].knots
            if isinstance(term.profile, Learned) and term.argument and term.argument.along is not None and knots:
                scatter, cell = survey.fitter.scatter(fit, j), survey.cell(fit.expansion, term)
                profile = chosen_profile(scatter, noise, term.profile.period, knots.step, cell, len(survey.places))
                terms[j] = replace(term, profile=self.restrained(term, profile, scatter, fit))
        other = survey.fitter.fit(self.restiffened(fit.expansion.with_terms(terms), fit))
        # Profiles that resemble each other may need knots that neither seems to need alone.
        return fit if other.rss > 1.1 * fit.rss else other

    def stiffness(self, name: str, coefficients: Floats, fit: Fit, steepness: float) -> float:
        """Just enough to continue a curve smoothly over the lines that do not see its wave.

        A path is in the units of xi, which are `steepness` times those of z.
        """
        data, size = self.survey.data, float(np.abs(coefficients).max())
        if name == "path":
            size = max(size, abs(steepness) * data.step * data.cells / 4)
        noise = fit.rss / self.survey.fitter.objective.energy / self._noise_samples(fit)
        return noise * len(coefficients) / (_PRIOR_SIZE * size or 1.0) ** 2

    def _noise_samples(self, fit: Fit) -> float:
        return fit.residual.size if self.survey.fitter.unexplained(fit) < NEGLIGIBLE else self.samples

    def restiffened(self, expansion: Expansion, fit: Fit) -> Expansion:
        """With the stiffness that suits the fit's noise."""
        steepness: dict[object, float] = {wave.argument.path: wave.steepness for wave in waves_of(expansion)}
        curves = {}
        for part in expansion.parts:
            if isinstance(part, Curve):
                weight = self.stiffness(part.name, expansion.numbers[part], fit, steepness.get(part, 1.0))
                curves[part] = replace(part, weight=weight)
        return expansion.with_curves(curves)

    def restrained(self, term: Term, profile: Learned, scatter: Scatter, fit: Fit) -> Learned:
        """With penalties on its slope and size in proportion to the noise, so that two profiles cannot grow and
        cancel.
        """
        fitter, smoothing, xi = self.survey.fitter, profile.smoothing, scatter.coordinates[0]
        share = np.average(profile.knots(xi).covers(xi), weights=np.square(scatter.factors) + TINY)
        tension = fitter.tension(fit, smoothing.freedom) / _PRIOR_SIZE**2
        shrinkage = (
            min(fitter.unexplained(fit) * smoothing.intervals / self._noise_samples(fit), 1 / _PRIOR_SIZE) / _PRIOR_SIZE
        )
        profile = profile._replace(smoothing=smoothing._replace(tension=share * tension, shrinkage=share * shrinkage))
        is_straight = term.argument is not None and term.argument.path is None and term.argument.width is None
        if is_straight and profile.period is None and share == 1:
            # A train that fills the record keeps its knots between the corners. Fixed ones would hold its speed.
            return profile._replace(support=None)
        return profile
