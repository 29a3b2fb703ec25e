"""A snapshot in the form to which waves are fitted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lrx.arrays import Flags, Floats
from lrx.expansion.spline import Knots
from lrx.problem.objective import Objective
from lrx.problem.problem import THINNING_SEED, Problem
from lrx.problem.rows import Rows
from lrx.reduction.waves.neighbours import slopes_of
from lrx.reduction.waves.stored import Waves
from lrx.reduction.withheld import withheld_lines
from lrx.waves.gather import Gather, snapshot_gather
from lrx.waves.record import Layout, nearest

# The variables of a snapshot's rows. The fields stand one after another, so that each can have profiles of its own.
VARIABLES = ("s", "z", "field")
_NEAR_A_FRONT = (3, 3)  # lines and cells
_EDGE_IMPORTANCE = 4
# The ends of a periodic domain see this share of the usual change at least, and differ by at most this many of
# the largest steps between neighbours. A step below the last share of those beside it is none.
_ACTIVE, _JOINED, _SAME_CELL = 0.15, 1.5, 0.01


@dataclass(frozen=True, eq=False)
class WaveSnapshot:
    """One snapshot with its variables as the waves see them.

    Attributes:
        problem: The snapshot's rows and the fixed basis.
        along: Which variable is s, the one that the waves change along. The other is z, the one that they move in.
        period: The length of z, if it closes on itself.
    """

    problem: Problem
    along: int
    period: float | None

    @property
    def s(self) -> Floats:
        return self.problem.rows.points[:, self.along]

    @property
    def z(self) -> Floats:
        return self.problem.rows.points[:, 1 - self.along]

    @cached_property
    def gather(self) -> Gather:
        """The snapshot as lines of constant s, on even cells in z."""
        rows = replace(self.problem.rows, variables=("t", "x"), points=np.column_stack([self.s, self.z]))
        gather = snapshot_gather(Layout(rows, self.period).record(rows.targets))
        return replace(gather, known=np.ones_like(gather.known))

    @cached_property
    def withheld(self) -> Flags:
        return np.asarray(withheld_lines(self.problem.rows).any(axis=0))

    @cached_property
    def detail(self) -> Floats:
        """At each row, the root of the curvature along z, to which a spline's knots should be proportional; mean 1."""
        return self._at_rows(self._detail)

    @cached_property
    def importance(self) -> Floats:
        """How much each row is needed: most near a front, and on the edges, beyond which no row holds a spline."""
        from scipy.ndimage import maximum_filter

        table = 1 + maximum_filter(self._detail, _NEAR_A_FRONT)
        table[[0, -1]] *= _EDGE_IMPORTANCE
        if self.period is None:
            table[:, [0, -1]] *= _EDGE_IMPORTANCE
        return self._at_rows(table)

    @cached_property
    def _detail(self) -> Floats:
        from scipy.ndimage import maximum_filter1d

        curvature = np.linalg.norm(slopes_of(slopes_of(self.gather)).values, axis=0)
        detail = np.sqrt(maximum_filter1d(curvature, 3, axis=1)) + 1e-150  # it vanishes in the middle of a front
        return np.asarray(detail / detail.mean())

    def _at_rows(self, table: Floats) -> Floats:
        """From a value for each line and cell of the gather."""
        gather = self.gather
        return np.asarray(table[nearest(gather.positions[:, 0], self.s), nearest(gather.centres, self.z)])

    def objective(self, knots: Knots, most: int, chosen: Flags | None = None) -> Objective:
        """On about `most` of the `chosen` rows, weighted so that they stand for all. The draw is always the same."""
        rows = self.problem.rows
        fields = len(rows.targets)
        candidates = np.arange(len(rows)) if chosen is None or not chosen.any() else np.flatnonzero(chosen)
        chances = _chances(self.importance[candidates], most)
        drawn = np.random.default_rng(THINNING_SEED).random(len(chances)) < chances
        index, weights = candidates[drawn], rows.weights[candidates[drawn]] / chances[drawn]
        # Two rows without weight stretch the amplitudes' knots over the whole range.
        s = np.append(self.s[index], [knots.low, knots.high])
        index, weights = np.append(index, index[[0, -1]]), np.append(weights, [0, 0])
        points = np.array([np.tile(s, fields), np.tile(self.z[index], fields), np.repeat(range(fields), len(index))]).T
        weights *= rows.weights.sum() / weights.sum()
        stacked = Rows("data", VARIABLES, points, rows.targets[:, index].ravel(), np.tile(weights, fields))
        columns = np.kron(np.eye(fields), self.problem.columns[:, index]).astype(float)
        functions = self.problem.functions * fields
        return Objective(replace(self.problem, rows=stacked, functions=functions, columns=columns))


def evident_period(gathers: Sequence[Gather]) -> float | None:
    """The length of the domain, if what leaves at one end comes in at the other."""
    lines = np.hstack([gather.values for gather in gathers if gather.cells == gathers[0].cells])
    changes = np.linalg.norm(lines - lines.mean(axis=1, keepdims=True), axis=(0, 1))  # at each cell
    steps = np.diff(lines).reshape(-1, gathers[0].cells - 1)
    sizes, gap = np.linalg.norm(steps, axis=0), np.linalg.norm(lines[..., 0] - lines[..., -1])
    active = min(changes[0], changes[-1]) > _ACTIVE * changes.mean()
    joined = gap < min(_JOINED * sizes.max(), changes[0] / 2)
    mirrored = steps[:, 0] @ steps[:, -1] < -sizes[0] * sizes[-1] / 2  # equal ends may come from a symmetry too
    if not (active and joined) or mirrored:
        return None
    repeated = bool(gap < _SAME_CELL * min(sizes[0], sizes[-1]))  # the last cell is the first again
    return (gathers[0].cells - repeated) * gathers[0].step


def residual(problem: Problem, waves: Waves, numbers: Floats, basis: Floats) -> Floats:
    """At the rows of one of a snapshot's objectives, weighted, and relative to the target's norm."""
    rows = problem.rows
    first_field = rows.points[rows.points[:, 2] == 0]
    fitted = basis @ problem.columns + np.ravel(waves.values(numbers, first_field[:, [waves.along, 1 - waves.along]]))
    return rows.roots * (rows.values - fitted) / (rows.size or 1.0)


def sensitivities(problem: Problem, waves: Waves, numbers: Floats) -> Floats:
    """By about how much a change of one in each number changes the relative error; the same along each curve."""
    rows, size = problem.rows, waves.knots.size
    points = rows.points[rows.points[:, 2] == 0][:, [waves.along, 1 - waves.along]]
    numbers, scales = numbers.copy(), []
    for wave, curves in zip(waves.frames, waves.split(numbers), strict=True):
        here = waves.contribution(wave, curves, points)
        for curve in curves.present():
            before, step = curve.copy(), 1e-6 * (np.abs(curve).max() or 1.0)
            curve += step
            scales.append(rows.norm((waves.contribution(wave, curves, points) - here).ravel()) / step)
            curve[:] = before
    return np.repeat(scales, size) / (np.sqrt(size) * (rows.size or 1.0))


def _chances(importance: Floats, count: int) -> Floats:
    """Proportional to the importance, as far as they stay below one, and about `count` in all."""
    if len(importance) <= count:
        return np.ones(len(importance))
    chances = importance / importance.sum()
    for _ in range(8):
        chances = np.minimum(chances * count / chances.sum(), 1)
    return chances
