"""The error as a function of directions and offsets, on the compiled kernels."""

from __future__ import annotations

import copy
import math
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from lrx.arrays import Floats
from lrx.formula import ONE, ZERO, Node, apply, differentiate, substitute, variable
from lrx.formula.stairs import stairs
from lrx.kernels import counting, deflation, descent, projection
from lrx.kernels.columns import PADDING, Program, compile_columns
from lrx.kernels.jit import aligned
from lrx.problem.frame import Frame as Frame
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge
from lrx.problem.shape import has_jumps

# Cutting a line at a jump costs as much as a ridge on this many of its points.
_POINTS_A_JUMP = 24


@lru_cache(maxsize=512)
def _program(
    profile: Node,
    dimension: int,
    operator: tuple[tuple[int, ...], ...],
    centred: bool,
    unknowns: tuple[int, ...],
    to_peak: tuple[float, ...] = (),
) -> Program:
    """A ridge's weighted column, followed by its derivatives by `unknowns`.

    An exponential's argument is lowered by Σ |direction| · `to_peak`, which brings its largest value to one.
    """
    x, a = ([variable(f"{letter}{k}") for k in range(dimension)] for letter in ("z" if centred else "x", "a"))
    derivatives = [profile]
    for _ in range(max(map(len, operator))):
        derivatives.append(differentiate(derivatives[-1], "xi"))
    column = ZERO
    for i, axes in enumerate(operator):
        column = column + variable(f"w{i}") * reduce(Node.__mul__, (a[k] for k in axes), ONE) * derivatives[len(axes)]
    if to_peak:
        peak = reduce(Node.__add__, (apply("abs", own) * reach for own, reach in zip(a, to_peak, strict=True)))
        (column,) = substitute([column], {"xi": variable("xi") - peak})
    if has_jumps(profile):  # a secant across a band of points sees the jump, which the derivative does not
        xi, band = variable("xi"), variable("band")
        (above,), (below,) = (substitute([column], {"xi": moved}) for moved in (xi + band, xi - band))
        slope = (above - below) / (band + band)
    else:
        slope = differentiate(column, "xi")
    outputs = [slope * x[k] + differentiate(column, f"a{k}") if k < dimension else slope for k in unknowns]
    argument = reduce(Node.__add__, map(Node.__mul__, a, x)) + variable("b")
    fields = [f"w{i}" for i in range(len(operator))] + [f"{c}{k}" for c in "xz" for k in range(dimension)]
    scalars = [*(f"a{k}" for k in range(dimension)), "b", "band", "unit"]
    return compile_columns(substitute([column, *outputs], {"xi": argument}), fields, scalars)


@lru_cache(maxsize=512)
def _relative_step(ridge: Ridge) -> float:
    """The share of its swing by which a step may move a ridge, if that is more than the width of its profile.

    A ridge that only stretches about a fixed place changes its shape by the ratio of two directions, however steep.
    """
    if not ridge.shape.width:
        return 1.0
    only_stretches = ridge.peaks_at_one or not (ridge.free[-1] or ridge.start[:-1][~ridge.free[:-1]].any())
    return 0.3 if only_stretches and not ridge.shape.period else 0.0


class Cost:
    """A problem's rows, packed for the kernels. With a `frame`, free offsets are measured at its centre.

    A particle holds (direction..., offset) for each of the `ridges` passed with it. With `counts`,
    piecewise constant profiles on a grid are counted.
    """

    def __init__(self, problem: Problem, frame: Frame | None = None, counts: bool = False) -> None:
        self.counts = counts and frame is None
        rows, vectors = problem.rows, problem.span.vectors
        self.frame, self.points = frame, rows.points
        self.operator = tuple(rows.operator) or ((),)
        weights = rows.roots / rows.roots.max()
        fields = [weights * factors for factors in rows.operator.values()] or [weights]
        fields += [*rows.points.T, *(rows.points - frame.centre).T] if frame else [*rows.points.T]
        # A power of two brings the target to order one without rounding it.
        self.scale = math.ldexp(1.0, math.frexp(rows.size)[1] - 1)
        self.size = rows.size / self.scale
        self.fields = len(fields)
        self.rows = aligned(self.fields + 1 + len(vectors), len(rows) + -len(rows) % PADDING)
        self.rows[:, len(rows) :] = 0
        for i, values in enumerate([*fields, problem.remainder / self.scale, *vectors]):
            self.rows[i, : len(rows)] = values
        coordinates = self.rows[len(self.operator) : self.fields]
        coordinates[:, len(rows) :] = coordinates[:, :1]  # a real point, so that padding is finite where the rest is
        self.norm2 = float(self.residual @ self.residual)
        self._plans: dict[tuple[tuple[Ridge, ...], bool], tuple] = {}

    @property
    def residual(self) -> Floats:
        """The weighted target less its fixed columns, up to a factor."""
        return self.rows[self.fields, : len(self.points)]

    @property
    def error(self) -> float:
        """With no ridges."""
        return math.sqrt(self.norm2) * self.scale

    def _plan(self, ridges: tuple[Ridge, ...], slopes: bool) -> tuple:
        """The programs, their table for the kernels, and for a descent its unknowns and each ridge's scales."""
        if (ridges, slopes) not in self._plans:
            free = [tuple(np.flatnonzero(ridge.free).tolist()) if slopes else () for ridge in ridges]
            programs = [
                _program(
                    ridge.profile,
                    self.points.shape[1],
                    self.operator,
                    bool(self.frame and ridge.unbounded[-1]),
                    own,
                    self._to_peak(ridge),
                )
                for ridge, own in zip(ridges, free, strict=True)
            ]
            plan: tuple = (
                programs,
                np.array([program.entry for program in programs], dtype=np.int64).reshape(-1, 3),
            )
            if slopes and self.frame:
                places = np.array([(j, k) for j, own in enumerate(free) for k in own], dtype=np.int64).reshape(-1, 2)
                bounds = np.array([(ridge.low, ridge.high, self.frame.levers(ridge)) for ridge in ridges])
                plan += (
                    places,
                    bounds[places[:, 0], :, places[:, 1]].copy(),
                    np.array([(ridge.shape.width, _relative_step(ridge)) for ridge in ridges]).T,
                )
            self._plans[ridges, slopes] = plan
        return self._plans[ridges, slopes]

    def _to_peak(self, ridge: Ridge) -> tuple[float, ...]:
        if not (ridge.peaks_at_one and self.frame):
            return ()
        extent = (self.frame.box[1] - self.frame.box[0]) / 2
        return tuple(np.copysign(extent, ridge.shape.rate).tolist())

    def _with_scales(self, particles: Floats, units: Floats) -> Floats:
        """Append to each ridge's numbers the band of its secant and the unit of its steps."""
        assert self.frame is not None
        swing = np.sqrt(np.square(particles[..., :-1]) @ np.square(self.frame.half)) + 1e-150
        wider = np.empty((*particles.shape[:-1], particles.shape[-1] + 2))
        wider[..., :-2] = particles
        wider[..., -2] = swing * (1.5 / math.sqrt(len(self.points)))
        wider[..., -1] = np.maximum(units[0], units[1] * swing)
        return wider

    def errors(self, ridges: tuple[Ridge, ...], particles: Floats) -> Floats:
        """The error of each particle, with the best coefficients for it."""
        system = projection.system(self.rows, self.fields, self._plan(ridges, False)[1], self.norm2)
        if (jumps := self._jumps(ridges)) is None:
            return projection.errors(system, particles) * self.scale
        errors = counting.errors(system, self._lines, jumps, particles)
        if (small := np.isnan(errors)).any():
            errors[small] = projection.errors(system, particles[small])
        return errors * self.scale

    @cached_property
    def _lines(self) -> Any:
        weights, *fixed = self.rows[[0, *range(self.fields, len(self.rows))], : len(self.points)]
        # Differences of running sums would lose points of very little weight.
        return counting.lines(self.points, weights, np.array(fixed)) if weights.min() > 1e-3 else None

    def _jumps(self, ridges: tuple[Ridge, ...]) -> counting.Jumps | None:
        """The table of the profiles, if counting applies and is the faster way."""
        if not self.counts or self.operator != ((),):
            return None
        tables = [table for ridge in ridges if (table := stairs(ridge.profile))]
        if not tables or len(tables) < len(ridges) or self._lines is None:
            return None
        places, values = zip(*tables, strict=True)
        starts = np.cumsum([0, *map(len, places)])
        if len(self._lines.along) * len(ridges) < _POINTS_A_JUMP * starts[-1]:
            return None
        heights = np.concatenate([np.diff(own) for own in values])
        return counting.Jumps(np.array([own[0] for own in values]), starts, np.concatenate(places), heights)

    def descend(
        self, ridges: tuple[Ridge, ...], particles: Floats, iterations: int, gain: float
    ) -> tuple[Floats, Floats, int]:
        """Polish each particle. Returns the particles, their errors and the evaluations spent."""
        _, table, places, limits, units = self._plan(ridges, True)
        moved = self._with_scales(particles, units)
        system, goal = projection.system(self.rows, self.fields, table, self.norm2), (1.5e-16 * self.size) ** 2
        errors, evaluations = descent.descend(system, descent.Unknowns(places, limits), moved, iterations, gain, goal)
        return moved[..., :-2], errors * self.scale, evaluations

    def columns(self, ridges: tuple[Ridge, ...], particle: Floats, slopes: bool, above: int = 0) -> Floats:
        """Each ridge's padded column, followed by its derivatives if `slopes`, below `above` empty rows."""
        programs, _, *scales = self._plan(ridges, slopes)
        out = aligned(above + sum(program.outputs for program in programs), self.rows.shape[1])
        scalars = self._with_scales(particle, scales[-1]) if slopes else np.ascontiguousarray(particle)
        for program, numbers in zip(programs, scalars, strict=True):
            program.fill(self.rows, numbers, out[above:])
            above += program.outputs
        return out

    def beside(self, ridges: tuple[Ridge, ...], particle: Floats, slopes: bool) -> Cost:
        """The cost of further ridges, with these projected out; with `slopes`, their small moves as well."""
        if not ridges:
            return self
        rows = self.columns(ridges, particle, slopes, len(self.rows))
        rows[: len(self.rows)] = self.rows
        rest = copy.copy(self)
        kept, rest.norm2 = deflation.deflate(rows, self.fields, len(self.rows))
        rest.rows = rows[:kept]
        return rest
