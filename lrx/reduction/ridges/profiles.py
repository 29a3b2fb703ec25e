"""Learned profiles that several parameter values share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from lrx.arrays import Floats
from lrx.expansion.parts import SplineColumns
from lrx.expansion.spline import Knots, Spline
from lrx.expansion.stored import ridge_formula
from lrx.expansion.terms import Smoothing
from lrx.formula import differentiate
from lrx.kernels.smoother import Scatter
from lrx.problem.basis import Span
from lrx.problem.design import Design
from lrx.problem.linear import factorised
from lrx.problem.objective import profile_penalty
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge
from lrx.problem.rows import Rows
from lrx.problem.solve import ridge_columns
from lrx.reduction.ridges.family import COEFFICIENT, DIRECTION, OFFSET, PLANE, with_spline
from lrx.search.learned.smoothing import choose_smoothing

_POOLED_ROWS = 48_000
_POOLED_PILOTS = 12
# Where neighbouring lines of the grid share less than this of a ridge's argument, each sees a piece of its own.
_LEAST_OVERLAP = 0.5
# Such a ridge is unresolved if, midway, it differs from the mean of the two lines by this share of its deviation.
_UNRESOLVED = 0.3


class _Pooled(NamedTuple):
    """Some rows of one pilot, weighted. The first three have a row for each learned ridge."""

    arguments: Floats
    factors: Floats
    terms: Floats
    target: Floats
    own: Floats  # orthonormal: the span of the derivatives by all that the pilot has to itself


def pooled_ridges(problems: list[Problem], numbers: Sequence[Floats], most: int) -> dict[int, Ridge]:
    """The learned ridges with the knots and the smoothing that the pilots' pooled rows ask for.

    They have `most` intervals between them at most. The pilots' own numbers are projected out to first order,
    but for the first pilot's learned ridges, which fixes the splines' scale and position.
    """
    ridges, count = problems[0].ridges, min(len(problems), _POOLED_PILOTS)
    learned = [j for j, ridge in enumerate(ridges) if ridge.spline is not None]
    pilots = [_pooled(problems[k], numbers[k], learned, k, _POOLED_ROWS // count) for k in range(count)]
    arguments, factors, terms, target = (np.concatenate(part, axis=-1) for part in list(zip(*pilots, strict=True))[:4])
    own = scipy.linalg.block_diag(*(pilot.own for pilot in pilots))
    residual = target - terms.sum(axis=0)
    residual -= (own @ residual) @ own
    columns: list[SplineColumns] = []
    smoothings: list[Smoothing | None] = []
    for xi, factor, term, j in zip(arguments, factors, terms, learned, strict=True):
        scatter = Scatter(xi[None], factor, (residual + term)[None])
        smoothing = choose_smoothing(scatter, ridges[j].period, len(own), most // len(learned))
        # The residual still holds the old spline's error, which passes for noise.
        knots = Knots.over(xi, min(2 * smoothing.intervals, most // len(learned)), ridges[j].period)
        columns.append(SplineColumns(knots, knots.positions(xi), factor[None]))
        smoothings.append(smoothing._replace(intervals=knots.intervals))
    design = Design([*columns, own], len(target))
    coefficients = factorised(design, profile_penalty(smoothings, design)).solve(target[None])[:, 0]
    return {
        j: with_spline(ridges[j], Spline.on(part.knots, coefficients[slot]))
        for j, part, slot in zip(learned, columns, design.slots, strict=False)
    }


def _pooled(whole: Problem, numbers: Floats, learned: list[int], pilot: int, count: int) -> _Pooled:
    xi = whole.rows.points @ numbers[:, DIRECTION].T + numbers[:, OFFSET]
    drawn = np.random.default_rng(pilot).permutation(len(xi))[:count]
    index = np.unique([*drawn, *xi.argmin(axis=0), *xi.argmax(axis=0)])
    problem = whole.take(index)
    rows = problem.rows
    roots = rows.roots / (whole.rows.size or 1.0)
    values = ridge_columns(problem, problem.ridges, numbers[:, PLANE])
    columns = list(problem.columns)
    for j, ridge in enumerate(problem.ridges):
        if pilot or j not in learned:
            assert ridge.profile is not None
            derivative = differentiate(ridge.profile, "xi")
            slope = rows.apply(ridge_formula(derivative, rows.variables, numbers[j, DIRECTION], numbers[j, OFFSET]))
            levers = np.vstack([rows.points.T, np.ones(len(rows))])[ridge.free]
            columns += [values[j], *(slope * levers)]
    own = Span.of(np.nan_to_num(np.array(columns).reshape(-1, len(rows))) * roots).vectors
    factors = np.outer(numbers[learned, COEFFICIENT], roots)
    return _Pooled(xi[index][:, learned].T, factors, factors * values[learned], rows.values * roots, own)


def is_resolved(rows: Rows, spline: Spline, direction: Floats, offset: float) -> bool:
    """Whether the samples say what a learned ridge does between them, or it is too fast for their spacing."""
    swings, xi = np.abs(direction) * (rows.box[1] - rows.box[0]), rows.points @ direction + offset
    for component, swing, column in zip(direction, swings, rows.points.T, strict=True):
        lines = np.unique(column)
        if len(swings) == 1 or len(lines) == 1:
            continue
        step = component * float(np.median(np.diff(lines)))
        if abs(step) > (1 - _LEAST_OVERLAP) * (swings.sum() - swing):
            here = xi[column < lines[-1]]
            miss = spline(here + step / 2) - (spline(here) + spline(here + step)) / 2
            if np.sqrt(np.mean(miss**2)) > _UNRESOLVED * spline(xi).std():
                return False
    return True
