"""The cost when some profiles are splines whose coefficients join the linear solve."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.linalg

from lrx.arrays import Floats
from lrx.expansion import time_axis
from lrx.formula import variable
from lrx.problem.additive import AdditiveSystem, SplineColumns
from lrx.problem.cost import Cost, Frame
from lrx.problem.detail import MOST_INTERVALS, Detail, GridLines, choose_detail, validation_score
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge


@dataclass(frozen=True, eq=False)
class Layout:
    """The nonlinear part of an expansion: for a given profile, the detail is None."""

    ridges: tuple[Ridge, ...]
    particle: Floats
    details: tuple[Detail | None, ...]

    def plus(self, ridge: Ridge, numbers: Floats, detail: Detail | None) -> Layout:
        return Layout((*self.ridges, ridge), np.vstack([self.particle, numbers]), (*self.details, detail))

    def keeping(self, index: list[int]) -> Layout:
        return Layout(tuple(self.ridges[j] for j in index), self.particle[index], tuple(self.details[j] for j in index))

    @property
    def learned(self) -> list[int]:
        return [j for j, detail in enumerate(self.details) if detail is not None]

    @property
    def given(self) -> list[int]:
        return [j for j, detail in enumerate(self.details) if detail is None]


@dataclass(frozen=True, eq=False)
class SplineFit:
    layout: Layout
    system: AdditiveSystem | None  # None if a column was not finite
    coefficients: list[Floats]
    values: list[Floats]
    residual: Floats
    rss: float


def is_scale_free(ridge: Ridge) -> bool:
    """Whether a learned ridge's direction can be stretched at will."""
    return (
        ridge.profile is None
        and not ridge.period
        and bool((ridge.unbounded | ((ridge.low == 0) & (ridge.high == 0)))[:-1].all())
    )


class SplineCost:
    """Free offsets of given profiles are measured at the centre of `frame`, if there is one."""

    def __init__(self, problem: Problem, frame: Frame | None = None) -> None:
        self.problem, self.cost = problem, Cost(problem, frame)
        self.frame = frame or Frame(problem.rows.box)
        self.count = len(problem.rows)
        self.roots = problem.rows.roots / problem.rows.roots.max()
        self.target = problem.rows.roots * problem.rows.values / self.cost.scale
        self.centred = np.ascontiguousarray((problem.rows.points - self.frame.centre).T)
        self.lines = GridLines(self.centred, self.frame.half, self.roots)
        self.evaluations = 0

    def error(self, fit: SplineFit) -> float:
        return math.sqrt(fit.rss) * self.cost.scale

    def score(self, fit: SplineFit) -> float:
        return math.sqrt(validation_score(fit.rss, self._freedom(fit.layout), self.count)) * self.cost.scale

    def distrust(self, fit: SplineFit) -> float:
        """A factor on the score, for splines that tell a grid's lines apart."""
        layout, factor = fit.layout, 1.0
        for j, detail, values in zip(layout.learned, filter(None, layout.details), fit.values, strict=False):
            direction, period = layout.particle[j : j + 1, :-1], layout.ridges[j].period or 0.0
            factor *= self.lines.distrust(direction, period, detail.intervals, detail.penalty, values[1]).item()
        return math.sqrt(factor)

    def verdict(self, fit: SplineFit) -> float:
        return self.score(fit) * self.distrust(fit) if fit.rss else 0.0

    def _freedom(self, layout: Layout) -> float:
        splines = sum(detail.freedom - 1 if detail else 1 for detail in layout.details)
        return (
            1
            + len(self.problem.span.vectors)
            + splines
            + sum(ridge.free.sum() - is_scale_free(ridge) for ridge in layout.ridges)
        )

    def _given(self, layout: Layout, slopes: bool) -> Floats:
        given = layout.keeping(layout.given)
        return self.cost.columns(given.ridges, given.particle, slopes and bool(given.ridges))[:, : self.count]

    def fit(self, layout: Layout) -> SplineFit:
        self.evaluations += 1
        dense, parts = np.vstack([self._given(layout, False), self.problem.span.vectors]), []
        for ridge, numbers, detail in zip(layout.ridges, layout.particle, layout.details, strict=True):
            if detail is not None:
                parts.append(
                    SplineColumns.over(
                        numbers[:-1] @ self.centred, self.roots, *detail[:2], ridge.period, detail.tension
                    )
                )
        if not (np.abs(dense).max(initial=0) < 1e140 and np.isfinite(layout.particle).all()):
            return SplineFit(layout, None, [], [], self.target, np.inf)
        system = AdditiveSystem(parts, dense)
        coefficients, values, residual = system.solve(self.target)
        return SplineFit(layout, system, coefficients, values, residual, float(residual @ residual))

    def plain_layout(self, ridges: tuple[Ridge, ...], particle: Floats) -> Layout:
        """With a fixed, moderate detail, for comparing directions."""
        intervals = int(np.clip(self.count / 20 / len(ridges), 4, 64))
        return Layout(
            ridges,
            particle,
            tuple(None if ridge.profile else Detail(intervals, 1e-6, intervals + 3) for ridge in ridges),
        )

    def errors(self, ridges: tuple[Ridge, ...], particles: Floats) -> Floats:
        return np.array([self.error(self.fit(self.plain_layout(ridges, particle))) for particle in particles])

    def tension(self, fit: SplineFit, freedom: float) -> float:
        """The penalty on slopes that lets a spline rise by about the target's spread at the price of one residual.

        Validation cannot see two splines grow and cancel each other, which they stop doing beyond the samples.
        A spline that needs much `freedom` oscillates, and may be as much steeper.
        """
        return float(f"{self.unexplained(fit) / self.count / max(freedom / 5, 1) ** 2:.0e}")

    def unexplained(self, fit: SplineFit) -> float:
        """The share of the target's variance, about its mean and the basis, that is left."""
        return min(self.error(fit) / (self.problem.variation or 1.0), 1.0) ** 2

    def refined(self, fit: SplineFit, most: int = MOST_INTERVALS) -> SplineFit:
        """Choose each spline's detail anew, on the target less all other terms."""
        layout, details = fit.layout, list(fit.layout.details)
        for j, values in zip(layout.learned, fit.values, strict=False):
            data = np.vstack([layout.particle[j, :-1] @ self.centred, self.roots, fit.residual + values[0]])
            spent = (
                self._freedom(layout.keeping([k for k in range(len(details)) if k != j]))
                + layout.ridges[j].free.sum()
                - 2
            )
            limit = min(most, MOST_INTERVALS / len(layout.learned))
            period = layout.ridges[j].period or 0.0
            distrust = partial(self.lines.distrust, layout.particle[j : j + 1, :-1], period, slopes=values[1])
            detail = choose_detail(data, period, max(spent, 0), int(limit), distrust)
            details[j] = detail._replace(tension=self.tension(fit, detail.freedom))
        return self.fit(replace(layout, details=tuple(details)))

    def _jacobian(self, fit: SplineFit) -> tuple[Floats, tuple[np.ndarray, np.ndarray]]:
        """The fit's derivatives by the unknowns, and where those stand in the particle."""
        layout, columns, places = fit.layout, [], []
        given = iter(self._given(layout, True))
        for j, coefficient in zip(layout.given, fit.coefficients[-1], strict=False):
            next(given)
            for k in np.flatnonzero(layout.ridges[j].free):
                columns.append(coefficient * next(given))
                places.append((j, k))
        for j, values in zip(layout.learned, fit.values, strict=True):
            free = layout.ridges[j].free[:-1].copy()
            if is_scale_free(layout.ridges[j]):
                free[np.abs(layout.particle[j, :-1] * self.frame.half).argmax()] = False
            columns += list(values[1] * self.centred[free])
            places += [(j, k) for k in np.flatnonzero(free)]
        rows, components = np.array(places, dtype=int).reshape(-1, 2).T
        return np.nan_to_num(np.array(columns), posinf=0, neginf=0), (rows, components)

    def descend(self, fit: SplineFit, iterations: int, gain: float, halted: Callable[[], object]) -> SplineFit:
        """Variable-projection Levenberg–Marquardt on all directions together."""
        damping, bounds = 1e-3, np.array([(ridge.low, ridge.high) for ridge in fit.layout.ridges])
        for _ in range(iterations):
            if fit.system is None or not fit.layout.ridges or halted():
                break
            jacobian, places = self._jacobian(fit)
            if not len(jacobian):
                break
            here, low, high = fit.layout.particle[places], bounds[:, 0][places], bounds[:, 1][places]
            explained, pull = fit.system.whiten(jacobian), jacobian @ fit.residual
            hessian = jacobian @ jacobian.T
            sizes = np.sqrt(hessian.diagonal()) + 1e-150
            sizes[((here <= low) & (pull < 0)) | ((here >= high) & (pull > 0))] = np.inf
            hessian = (hessian - explained.T @ explained) / sizes / sizes[:, None]
            pull, before = pull / sizes, fit.rss
            ridge = np.eye(len(pull)) * max(np.abs(hessian).sum(axis=0).mean(), 1e-12)
            for _ in range(5):
                step = scipy.linalg.lapack.dposv(hessian + damping * ridge, pull)[1]
                if not step @ pull > 0.1 * gain * before:
                    break
                particle = fit.layout.particle.copy()
                particle[places] = np.clip(here + step / sizes, low, high)
                other = self.fit(replace(fit.layout, particle=particle))
                if other.rss < before:
                    fit, damping = other, max(damping / 8, 1e-12)
                    break
                damping = max(damping * 10, 1e-3)
            if not fit.rss < before * (1 - gain):
                break
        return fit

    def as_given(self, layout: Layout) -> tuple[tuple[Ridge, ...], Floats]:
        """The learned profiles as formulas of the final directions, in the target's units."""
        particle = layout.particle.copy()
        for j in layout.learned:
            if is_scale_free(layout.ridges[j]):
                particle[j, :-1] /= _length(particle[j, :-1], self.frame.half, self.problem.rows.variables)
        fit, ridges = self.fit(replace(layout, particle=particle)), list(layout.ridges)
        if fit.system is None:
            return layout.keeping(layout.given).ridges, particle[layout.given]
        # The constant that the splines share goes to the first: the others have median zero.
        medians = [float(np.median(values[0] / self.roots)) for values in fit.values]
        shifts = [sum(medians[1:]), *(-median for median in medians[1:])]
        for j, part, coefficients, shift in zip(
            layout.learned, fit.system.parts, fit.coefficients, shifts, strict=False
        ):
            spline = part.spline((coefficients + shift) * self.cost.scale / self.problem.rows.roots.max())
            origin = float(particle[j, :-1] @ self.frame.centre + particle[j, -1])
            spline = replace(spline, low=spline.low + origin, high=spline.high + origin)
            ridges[j] = replace(ridges[j], profile=spline.of(variable("xi")), spline=spline)
        return tuple(ridges), particle


def _length(direction: Floats, half: Floats, variables: tuple[str, ...]) -> float:
    """What to divide a direction by: with two variables its space component, so that the other is -speed."""
    swing = np.abs(direction * half)
    if len(variables) == 2 and swing[space := 1 - time_axis(variables)] > 1e-3 * swing.max():
        return float(direction[space])
    return math.copysign(float(np.linalg.norm(direction)) or 1.0, direction[swing.argmax()])
