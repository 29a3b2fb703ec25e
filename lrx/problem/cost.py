"""The error of plain ridges as a function of their directions and offsets, on the compiled kernels."""

from __future__ import annotations

import copy
import math

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.kernels import deflation, descent, projection
from lrx.kernels.columns import PADDING
from lrx.kernels.memory import aligned, padded
from lrx.problem.frame import Frame as Frame
from lrx.problem.problem import Problem
from lrx.problem.programs import Programs
from lrx.problem.ridges import Ridge

Ridges = tuple[Ridge, ...]

# A descent ends at this relative error, which is that of rounding the target.
_ROUND_OFF = 1.5e-16


class Cost:
    """A problem's rows, packed for the kernels. With a `frame`, free offsets are measured at its centre.

    A particle has the shape (ridges, variables + 1): the direction and the offset of each of the `ridges` passed
    with it.
    """

    def __init__(self, problem: Problem, frame: Frame | None = None) -> None:
        rows = problem.rows
        self.frame, self.points = frame, rows.points
        self.operator = tuple(rows.operator) or ((),)
        # A power of two brings the target to order one without rounding it.
        self.scale = math.ldexp(1.0, math.frexp(rows.size)[1] - 1)
        self.size = rows.size / self.scale

        roots = rows.roots / rows.roots.max()
        weights = [roots * factors for factors in rows.operator.values()] or [roots]
        coordinates = list(rows.points.T)
        if frame:
            coordinates += list((rows.points - frame.centre).T)
        self.fields = len(weights) + len(coordinates)
        self.rows = padded([*weights, *coordinates, problem.remainder / self.scale, *problem.span.vectors], PADDING)
        # The padding is a real point, so that it is finite where the rest is.
        padded_coordinates = self.rows[len(weights) : self.fields]
        padded_coordinates[:, len(rows) :] = padded_coordinates[:, :1]
        self.norm2 = float(self.residual @ self.residual)
        self._known_programs: dict[tuple[Ridges, bool], Programs] = {}

    @property
    def residual(self) -> Floats:
        """The weighted target less its fixed columns, up to a factor; of shape (n,)."""
        return self.rows[self.fields, : len(self.points)]

    @property
    def weights(self) -> Floats:
        """Without a differential operator, each point's factor on a column; of shape (n,), and at most one."""
        return self.rows[0, : len(self.points)]

    @property
    def target_and_basis(self) -> Floats:
        """`residual` above the orthonormal fixed columns; of shape (1 + fixed columns, n)."""
        return self.rows[self.fields :, : len(self.points)]

    @property
    def error(self) -> float:
        """With no ridges."""
        return math.sqrt(self.norm2) * self.scale

    def gain(self, error: float) -> float:
        """By how much ridges that leave this error lower the squared error, in units of `scale`."""
        return self.norm2 - (error / self.scale) ** 2

    def errors(self, ridges: Ridges, particles: Floats) -> Floats:
        """The error of each particle, with the best coefficients for it."""
        return projection.errors(self.system(ridges), particles) * self.scale

    def system(self, ridges: Ridges) -> projection.System:
        """What the kernels need for the values of these ridges. It is valid while this object lives."""
        return self._system(self._programs(ridges, slopes=False))

    def reordered(self, order: Ints) -> Cost:
        """The same cost, with its points in that order."""
        other = copy.copy(self)
        other.points, other.rows = self.points[order], aligned(*self.rows.shape)
        np.take(self.rows, np.append(order, np.arange(len(order), self.rows.shape[1])), axis=1, out=other.rows)
        return other

    def descend(self, ridges: Ridges, particles: Floats, iterations: int, gain: float) -> tuple[Floats, Floats, int]:
        """Polish each particle. Returns the particles, their errors and the evaluations spent."""
        programs = self._programs(ridges, slopes=True)
        system, scalars = self._system(programs), programs.with_scales(particles, len(self.points))
        goal = (_ROUND_OFF * self.size) ** 2
        errors, evaluations = descent.descend(system, programs.unknowns, scalars, iterations, gain, goal)
        return programs.without_scales(scalars), errors * self.scale, evaluations

    def columns(self, ridges: Ridges, particle: Floats, slopes: bool, above: int = 0) -> Floats:
        """Each ridge's padded column as a row, followed by its derivatives if `slopes`, below `above` empty rows."""
        programs = self._programs(ridges, slopes)
        out = aligned(above + sum(program.outputs for program in programs.each), self.rows.shape[1])
        if slopes:
            particle = programs.with_scales(particle, len(self.points))
        row = above
        for program, scalars in zip(programs.each, np.ascontiguousarray(particle), strict=True):
            program.fill(self.rows, scalars, out[row:])
            row += program.outputs
        return out

    def beside(self, ridges: Ridges, particle: Floats, slopes: bool) -> Cost:
        """The cost of further ridges, with these projected out; with `slopes`, their small moves as well."""
        if not ridges:
            return self
        rows = self.columns(ridges, particle, slopes, len(self.rows))
        rows[: len(self.rows)] = self.rows
        rest = copy.copy(self)
        kept, rest.norm2 = deflation.deflate(rows, self.fields, len(self.rows))
        rest.rows = rows[:kept]
        return rest

    def _programs(self, ridges: Ridges, slopes: bool) -> Programs:
        if (programs := self._known_programs.get((ridges, slopes))) is None:
            programs = Programs(ridges, self.points.shape[1], self.operator, self.frame, slopes)
            programs = self._known_programs.setdefault((ridges, slopes), programs)  # another thread may hold its table
        return programs

    def _system(self, programs: Programs) -> projection.System:
        return projection.system(self.rows, self.fields, programs.table, self.norm2)
