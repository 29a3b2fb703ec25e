"""Waves with fixed terms and knots, fitted to the equation at one value of the parameters after another.

One wave can be written in many ways: its path can make up for a shift of its profile, its width for a stretch, and its
amplitude for a factor. All fits here make the same choice, so that their numbers are smooth in the parameters.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lrx.expansion.parts import Curve, Part
from lrx.expansion.spline import Spline
from lrx.expansion.stored import StoredExpansion
from lrx.expansion.terms import Expansion
from lrx.expansion.waves import Wave, waves_of
from lrx.problem.objective import Fit, Objective
from lrx.problem.problem import Problem
from lrx.problem.saved import Saved
from lrx.problem.solve import Solution
from lrx.reduction.equations.stored import numbers_of
from lrx.reduction.family import Family
from lrx.reduction.forms import Sample
from lrx.reduction.interpolation import Point
from lrx.runs.executors import Halted
from lrx.search.equations.refinement import settled
from lrx.search.equations.rounds import collocation_of

# A solution is followed from one value of the parameters to another in steps of at most this share of their ranges.
_STEP = 0.2


class Solved(NamedTuple):
    """A fit at one value of the parameters, with the problem whose rows it was fitted on."""

    at: list[float]
    problem: Problem
    fit: Fit
    saved: Saved  # its terms and their nonlinear numbers, from which a fit at another value can start
    evaluations: int = 0

    @property
    def residual(self) -> float:
        return self.fit.error / self.problem.rows.size

    def stored(self) -> StoredExpansion:
        return Solution(self.fit.expansion, np.zeros(0), np.zeros(0), self.fit.error).stored(self.problem)

    def sample(self) -> Sample:
        return Sample(at=self.at, numbers=numbers_of(self.stored()), error=self.residual, evaluations=self.evaluations)


class Extent(NamedTuple):
    """The mean and the standard deviation of xi, weighted by a profile's squared slope."""

    centre: float
    spread: float

    @staticmethod
    def of(profile: Spline) -> Extent:
        xi = np.linspace(profile.low, profile.high, 4 * profile.intervals + 1)
        weights = np.square(profile.slopes(xi) / np.abs(profile.slopes(xi)).max())
        centre = float(np.average(xi, weights=weights))
        return Extent(centre, math.sqrt(np.average((xi - centre) ** 2, weights=weights)))


@dataclass(frozen=True, eq=False)
class Follower:
    """`extents` says, by the number of a wave, where its pulse or front is kept in xi."""

    family: Family
    extents: dict[int, Extent] = field(default_factory=dict)

    @staticmethod
    def like(family: Family, expansion: Expansion) -> Follower:
        """One that keeps each learned pulse or front where it is in this fitted expansion."""
        extents = {}
        for number, wave in enumerate(waves_of(expansion)):
            if wave.terms[0].learned and wave.argument.path and wave.argument.width:
                slopes = np.abs(np.diff((profile := _first_profile(wave)).coefficients))
                if max(slopes[1], slopes[-2]) < slopes.max() / 100:  # it is level at both ends
                    extents[number] = Extent.of(profile)
        return Follower(family, extents)

    def followed(self, start: Saved, origin: Point, end: Point, halted: Halted) -> Solved:
        """The fit at `end`, after fits along the straight line to it from the `origin`, where `start` was fitted."""
        steps = math.ceil(np.abs(self.family.unit(end) - self.family.unit(origin)).max() / _STEP)
        evaluations = 0
        for at in np.linspace(origin, end, max(steps, 1) + 1)[1:].tolist():
            solved = self.fitted(start, at, halted)
            start, evaluations = solved.saved, evaluations + solved.evaluations
        return solved._replace(evaluations=evaluations)

    def fitted(self, start: Saved, at: list[float], halted: Halted) -> Solved:
        """The fit at one value, by a descent from `start`."""
        problem, start = collocation_of(self.family.problem(at)).problem, start.model_copy(deep=True)
        for term in start.terms:  # the config's bounds on a direction may depend on the parameters
            argument, kind = start.arguments[term.argument], problem.kinds[term.kind]
            argument.plane = np.clip(argument.plane, kind.low, kind.high).tolist()
        objective, expansion = Objective(problem), start.expansion(problem)
        pinned = {part: _pinned(part, expansion) for part in expansion.parts if isinstance(part, Curve)}
        fit = settled(objective, objective.evaluate(expansion.with_curves(pinned)), halted)
        expansion = fit.expansion.with_curves({new: old for old, new in pinned.items()})
        if self.extents and fit.system is not None:
            expansion = self._recentred(replace(expansion, coefficients=fit.expansion.coefficients))
            fit = objective.evaluate(expansion)
        return Solved(at, problem, fit, Saved.of(problem, expansion), objective.evaluations)

    def _recentred(self, expansion: Expansion) -> Expansion:
        """The same waves, with the paths and widths that give their profiles the usual extents."""
        numbers: dict[Part, np.ndarray] = {}
        for number, usual in self.extents.items():
            wave = waves_of(expansion)[number]
            path, width, profile = wave.argument.path, wave.argument.width, _first_profile(wave)
            if path and width and np.ptp(profile.coefficients):
                present = Extent.of(profile)
                stretch = present.spread / usual.spread
                shift = present.centre - stretch * usual.centre
                numbers[path] = expansion.numbers[path] + shift * expansion.numbers[width]
                numbers[width] = stretch * expansion.numbers[width]
        return expansion.with_numbers(numbers)


def _first_profile(wave: Wave) -> Spline:
    return wave.expansion.coefficients[wave.index[0]].spline()


def _pinned(curve: Curve, expansion: Expansion) -> Curve:
    """With its held coefficient fixed for good. Otherwise a larger neighbour may take over that task."""
    numbers, is_held = expansion.numbers[curve], np.arange(len(curve.low)) == curve.held
    low, high = np.where(is_held, numbers, -np.inf), np.where(is_held, numbers, np.inf)
    return replace(curve, low=low, high=high, held=None)
