"""Fits of waves on one set of rows, with a weight for each line, and the one criterion by which they are compared."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lrx.arrays import TINY, Flags, Floats
from lrx.expansion.parts import Curve
from lrx.expansion.terms import Expansion, Learned, Term
from lrx.expansion.waves import Wave, waves_of
from lrx.kernels.smoother import Scatter
from lrx.problem.lines import Lines, correlation_length, independent_samples
from lrx.problem.objective import Fit, Objective
from lrx.problem.problem import Problem
from lrx.runs.executors import Halted
from lrx.search.learned.fitter import Fitter
from lrx.search.waves.profiles import chosen_profile
from lrx.search.waves.records import beside_jumps, steepness
from lrx.search.waves.stack import Table

# A residual that is mostly signal seems to hold few independent samples. It counts as this many at least.
_FEWEST_INDEPENDENT = 40
# The noise by which a new wave is judged still holds the other waves. So its profile is charged as if there were
# this many times the samples, and this many at least. What is added wrongly is removed at the end.
_LENIENCY, _LENIENT_SAMPLES = 2.0, 300
_HOPED_SAMPLES = 200
# Below this share of the variance, what is left cannot change a speed, and counts as white noise.
_CLEAN = 2e-4
# The error sits at jumps if less than this share of the variance is left, and they hold this share of that.
_SHARP_FIT, _AT_JUMPS = 1e-2, 0.5
# Noise whose correlation ends within so many lines gave no stack half of this gain.
_NEIGHBOURS, _VALIDATED = 2, 0.3
_FEW_LINES = 32
# Lines count alike up to this many times the median variance, or this share of the mean one.
_ORDINARY, _LEAST_VARIANCE = 2.5, 1e-2
# The criterion's charges: for each degree of freedom of a profile (Akaike's 2 is known to be too few),
# and for the many paths among which a wave was chosen. A curve's is the logarithm of the samples, as in Schwarz's.
_PROFILE_CHARGE, SEARCH_CHARGE = 2.5, 12.0
# In the end a wave has to stand this many deviations above what a profile gains from noise, which is χ².
_DEVIATIONS = 2.5
_MOST_ABSORBED = 0.9
_DESCENT_STEPS = 12
# Descent and knots alternate at most so often, while the squared error falls to this share.
_ALTERNATIONS, _FALLING_FAST = 5, 0.6
# The share of the squared error that one independent sample is worth is kept within these, or in clean data the last.
_GAINS, _CLEAN_GAIN = (1e-4, 2e-2), 1e-2
# Of the tension of learned ridges. A pulse rises by many times the target's spread, and cancelling is tested for.
_TENSION = 0.03
# Seen by few lines, two profiles can grow and cancel. They are expected to have this many times the target's
# variance, and are shrunk by the second share at most.
_PRIOR_VARIANCE, _MOST_SHRINKAGE = 10.0, 0.01
# A curve's second differences may be this many times its size, over the root of its number of coefficients.
_USUAL_BEND = 10.0
# Profiles that resemble each other may need knots that neither seems to need alone. New knots may cost this factor.
_HARMLESS = 1.1
_ROWS_A_SAMPLE = 20  # a residual with more rows for each independent sample is misfit, and no noise


def line_weights(lines: Lines, residual: Floats, weights: Floats) -> Floats:
    """Inverse variances, for the lines whose residual is much larger than the median line's."""
    variances = lines.means(np.square(residual / (np.abs(residual).max() or 1.0)).sum(axis=0), weights)
    least = max(_ORDINARY * float(np.median(variances)), _LEAST_VARIANCE * variances.mean(), TINY)
    return least / np.maximum(variances, least)


class Survey:
    """The rows on which residuals are scanned, and the subset of them on which waves are fitted."""

    def __init__(self, whole: Problem, problem: Problem, lines: Lines, most_rows: int) -> None:
        self.whole, self.problem, self.lines = whole, problem, lines
        self.objective = Objective(problem)
        rows = problem.rows
        means = np.array([lines.means(target, rows.weights) for target in rows.targets])
        self.first_weights = line_weights(lines, rows.targets - means[:, lines.line], rows.weights)
        weighted = problem.reweighted(self.first_weights[lines.line])
        self.subset = weighted.thinned(most_rows, steepness(weighted, lines) if most_rows < len(rows) else None)
        self.subset_line = lines.line_of(self.subset.rows.points[:, lines.along])

    @cached_property
    def beside_jumps(self) -> Flags:
        return beside_jumps(self.problem, self.lines)

    def residual(self, expansion: Expansion) -> Floats:
        """Unweighted, of shape (fields, n)."""
        fitted = expansion.basis.T @ self.problem.columns + sum(self.objective.terms_at_rows(expansion))
        return self.problem.rows.targets - fitted


class Stage:
    def __init__(self, survey: Survey, weights: Floats, halted: Halted) -> None:
        self.survey, self.lines, self.weights, self.along = survey, survey.lines, weights, survey.lines.along
        self.problem = survey.subset.reweighted((weights / survey.first_weights)[survey.subset_line])
        self.fitter = Fitter(self.problem, survey.whole.frame, halted)
        self.objective = self.fitter.objective

    @property
    def has_few_lines(self) -> bool:
        """Then each has an offset of its own. Smoothed ones would leave a rest, which the amplitudes would fit."""
        return len(self.lines.places) <= _FEW_LINES

    def by_line(self, values: Floats) -> Floats:
        """Sums over each line, of values at the fitted rows."""
        return np.bincount(self.survey.subset_line, values, len(self.lines.places)).astype(float)

    def scored(self, fit: Fit) -> ScoredFit:
        return ScoredFit(self, fit)

    def cell(self, expansion: Expansion, term: Term) -> float:
        """The least distance of samples in a term's xi, on one line."""
        assert term.argument is not None
        if term.argument.along is not None:
            wave = Wave(expansion, term.argument, ())
            return self.lines.step / float(np.abs(wave.widths(self.lines.places)).max())
        direction = np.abs(expansion.direction(term))
        return max(
            direction[self.along] * np.diff(self.lines.places).min(), direction[1 - self.along] * self.lines.step
        )


@dataclass(frozen=True, eq=False)
class ScoredFit:
    """A fit, and what its residual says about the noise."""

    stage: Stage
    fit: Fit

    @cached_property
    def residual(self) -> Floats:
        """At the surveyed rows, unweighted."""
        return self.stage.survey.residual(self.fit.expansion)

    @cached_property
    def weighted(self) -> Floats:
        return self.weighted_table(self.residual)

    def weighted_table(self, values: Floats) -> Floats:
        """From unweighted values at the surveyed rows, on the scale on which the target is of order one."""
        survey = self.stage.survey
        table = survey.lines.table(values * (survey.objective.roots / survey.objective.scale))
        return table * np.sqrt(self.stage.weights)[:, None]

    @cached_property
    def rss(self) -> float:
        """On the surveyed rows, most of which a large record has held out of the fit."""
        if self.fit.system is None:
            return math.inf
        survey = self.stage.survey
        squares = np.square(self.residual * (survey.objective.roots / survey.objective.scale)).sum(axis=0)
        return float(squares @ self.stage.weights[survey.lines.line]) + TINY

    @cached_property
    def table(self) -> Table:
        return Table.of(self.stage.lines, self.weighted)

    @cached_property
    def unexplained(self) -> float:
        return self.stage.fitter.unexplained(self.fit)

    @cached_property
    def is_clean(self) -> bool:
        return self.unexplained < _CLEAN and self.measured < self.stage.fitter.count / _ROWS_A_SAMPLE

    def is_validated(self, gain: float) -> bool:
        """Whether a stack's gain, in which the other lines predict each, is proof: it is if their noise differs."""
        return gain > _VALIDATED and correlation_length(self.weighted.transpose(0, 2, 1)) <= _NEIGHBOURS

    @cached_property
    def errs_at_jumps(self) -> bool:
        """Whether the little that is left sits where the target jumps from one sample to the next."""
        if self.unexplained > _SHARP_FIT:
            return False
        squares = np.square(self.weighted).sum(axis=0)
        return bool(squares[self.stage.survey.beside_jumps].sum() > _AT_JUMPS * squares.sum())

    @cached_property
    def measured(self) -> float:
        return independent_samples(self.weighted)

    @cached_property
    def samples(self) -> float:
        """How many independent ones there are."""
        count = self.stage.fitter.count * len(self.residual)
        if self.is_clean:
            return count
        return min(max(self.measured, _FEWEST_INDEPENDENT), count)

    @cached_property
    def hoped_samples(self) -> float:
        """How many there may be once a change has taken its signal out of the residual."""
        return max(self.samples, _HOPED_SAMPLES)

    @cached_property
    def curve_charge(self) -> float:
        return math.log(self.samples)

    @cached_property
    def _independent_length(self) -> float:
        """Of z, for one independent sample of the noise."""
        lines = self.stage.lines
        if self.is_clean:
            return lines.step
        return lines.step * lines.cells / min(independent_samples_along(self.weighted), lines.cells)

    @cached_property
    def leniency(self) -> float:
        return max(_LENIENCY, _LENIENT_SAMPLES / self.samples)

    def _profile_freedom(self, expansion: Expansion) -> float:
        """A profile can absorb no more of the noise than there are independent samples along it."""
        freedoms = {j: term.smoothing.freedom for j, term in enumerate(expansion.terms) if term.learned}
        for wave in waves_of(expansion):
            stretch = np.abs(wave.widths(self.stage.lines.places)).mean()
            for j in wave.index:
                if (knots := expansion.coefficients[j].knots) is not None:
                    freedoms[j] = min(freedoms[j], 1 + (knots.high - knots.low) * stretch / self._independent_length)
        return len(self.residual) * sum(freedoms.values())

    def absorbed(self, expansion: Expansion) -> float:
        """About what share of the noise the profiles take up. As many long profiles as lines would take it all."""
        lines = self.stage.lines
        independent = len(self.residual) * len(lines.places) * lines.cells * lines.step / self._independent_length
        return min(self._profile_freedom(expansion) / independent, _MOST_ABSORBED)

    def noise(self, fit: Fit) -> float:
        """A fit's squared error, with what its profiles have taken of the noise."""
        return fit.rss / (1 - self.absorbed(fit.expansion))

    def threshold(self, expansion: Expansion, simpler: Expansion) -> float:
        """What noise may gain, in units of its variance, with the freedom that an expansion has over a simpler one."""
        freedom = max(self._profile_freedom(expansion) - self._profile_freedom(simpler), 0.0)
        curves = max(self._curve_freedom(expansion) - self._curve_freedom(simpler), 0)
        return freedom + _DEVIATIONS * math.sqrt(2 * freedom) + self.curve_charge * curves + SEARCH_CHARGE

    def _curve_freedom(self, expansion: Expansion) -> int:
        lines = len(self.stage.lines.places)
        return sum(min(len(part.low), lines) for part in expansion.parts if isinstance(part, Curve))

    def charge(self, expansion: Expansion, leniency: float = 1.0) -> float:
        waves = sum(wave.kind is not self.stage.problem.background for wave in waves_of(expansion))
        # Hurvich and Tsai's correction of Akaike's criterion for few samples.
        freedom = self._profile_freedom(expansion) / (1 - self.absorbed(expansion))
        of_waves = SEARCH_CHARGE * waves + _PROFILE_CHARGE * freedom
        return self.curve_charge * self._curve_freedom(expansion) + of_waves / leniency

    def evidence(self, fit: Fit, against: Fit, leniency: float = 1.0, gain: float | None = None) -> float:
        """Positive if the first fit is the better one: twice the log-likelihood ratio, less the charges.

        `gain` is the share of the squared error that it gains, if that was measured on further rows.
        """
        if fit.system is None or against.system is None:
            return -np.inf if fit.system is None else np.inf
        left = (fit.rss + TINY) / (against.rss + TINY) if gain is None else 1 - gain
        likelihood = -self.samples * math.log(max(left, TINY))
        return likelihood - self.charge(fit.expansion, leniency) + self.charge(against.expansion, leniency)

    def descended(self, fit: Fit, steps: int = _DESCENT_STEPS, samples: float = 1.0) -> Fit:
        """Until a step gains less than so many independent samples are worth."""
        gain = _CLEAN_GAIN if self.is_clean else samples * float(np.clip(1 / self.measured, *_GAINS))
        return self.stage.fitter.descend(fit, steps, gain)

    def resmoothed(self, fit: Fit) -> Fit:
        """Choose the learned profiles' supports and smoothing anew, each on the target less all other terms."""
        if fit.system is None:
            return fit
        terms, noise = list(fit.expansion.terms), np.square(fit.residual).sum(axis=0)
        # The residual of an earlier fit holds signal, which says nothing about the noise.
        alike = self._independent_length / self.stage.lines.step if fit is self.fit else 1.0
        for j, term in enumerate(terms):
            is_offsets = term.kind is self.stage.problem.background and term.argument and term.argument.along is None
            if isinstance(term.profile, Learned) and not (is_offsets and self.stage.has_few_lines):
                knots = fit.expansion.coefficients[j].knots
                assert knots is not None
                scatter = self.stage.fitter.scatter(fit, j)
                cell, lines = self.stage.cell(fit.expansion, term), len(self.stage.lines.places)
                profile = chosen_profile(scatter, noise, term.profile.period, knots.step, cell, lines, alike)
                terms[j] = replace(term, profile=self.restrained(term, profile, scatter, fit))
        other = self.stage.fitter.fit(self.restiffened(fit.expansion.with_terms(terms), fit))
        if self.stage.fitter.validation_error(other) ** 2 > _HARMLESS * self.stage.fitter.validation_error(fit) ** 2:
            return fit
        return other

    def stiffness(self, name: str, coefficients: Floats, fit: Fit, steepness: float) -> float:
        """Just enough to continue a curve smoothly over the lines that do not see its wave.

        A path is in the units of xi, which are `steepness` times those of z.
        """
        lines, size = self.stage.lines, float(np.abs(coefficients).max())
        if name == "path":
            size = max(size, abs(steepness) * lines.step * lines.cells / 4)
        noise = fit.rss / self.stage.objective.energy / self.samples
        return noise * len(coefficients) / (_USUAL_BEND * size or 1.0) ** 2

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
        """With penalties on its slope and size, in proportion to the noise and to the rows within its support."""
        fitter, smoothing, xi = self.stage.fitter, profile.smoothing, scatter.coordinates[0]
        share = np.average(profile.knots(xi).covers(xi), weights=np.square(scatter.factors) + TINY)
        tension = fitter.tension(fit, smoothing.freedom) * _TENSION
        shrinkage = fitter.unexplained(fit) * smoothing.intervals / self.samples / _PRIOR_VARIANCE
        shrinkage = min(shrinkage, _MOST_SHRINKAGE)
        profile = profile._replace(smoothing=smoothing._replace(tension=share * tension, shrinkage=share * shrinkage))
        is_straight = term.argument is not None and term.argument.path is None and term.argument.width is None
        if is_straight and profile.period is None and share == 1:
            # A train that fills the record keeps its knots between the corners. Fixed ones would hold its speed.
            return profile._replace(support=None)
        return profile

    def settled(self, expansion: Expansion, steps: int = _DESCENT_STEPS) -> Fit:
        """Descend and choose the knots, again while that gains much: a better path allows a sharper profile."""
        fit = self.stage.fitter.fit(expansion)
        for _ in range(_ALTERNATIONS):
            before, fit = fit, self.resmoothed(self.descended(fit, steps))
            if not fit.rss < _FALLING_FAST * before.rss:
                break
        return fit


def independent_samples_along(table: Floats) -> float:
    """On one line: the number of frequencies that share the power of all lines."""
    power = np.square(np.abs(np.fft.rfft(table))).sum(axis=(0, 1))
    return float(2 * power.sum() ** 2 / (np.square(power).sum() + TINY))
