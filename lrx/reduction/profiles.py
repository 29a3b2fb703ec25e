"""Learned profiles that several parameter values share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.interpolate import BSpline

from lrx.arrays import Floats
from lrx.expansion.parts import SplineColumns
from lrx.expansion.spline import Knots, Spline
from lrx.expansion.stored import ridge_formula
from lrx.expansion.terms import Smoothing
from lrx.formula import differentiate, variable
from lrx.kernels.smoother import Scatter
from lrx.problem.basis import Span
from lrx.problem.design import Design
from lrx.problem.linear import factorised
from lrx.problem.objective import profile_penalty
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge
from lrx.problem.solve import ridge_columns
from lrx.search.learned.smoothing import choose_smoothing

_POOLED_ROWS = 48_000
_POOLED_PILOTS = 12


def with_spline(ridge: Ridge, spline: Spline) -> Ridge:
    return replace(ridge, profile=spline.of(variable("xi")), spline=spline)


def design_matrix(spline: Spline, xi: Floats, factors: Floats) -> Any:
    """The B-splines at `xi`, as sparse columns; each row is multiplied by its factor."""
    position = (xi - spline.low) / (spline.high - spline.low)
    position = (position % 1 if spline.periodic else np.clip(position, 0, 1)) * spline.intervals
    matrix = BSpline.design_matrix(position, np.arange(-3.0, spline.intervals + 4), 3)
    size, entries = len(spline.coefficients), matrix.data * np.repeat(factors, 4)
    return scipy.sparse.csr_array((entries, matrix.indices % size, matrix.indptr), shape=(len(xi), size))


def pooled_ridges(problems: list[Problem], numbers: Sequence[Floats], most: int) -> dict[int, Ridge]:
    """One Gauss–Newton step on the splines and on all that each pilot has to itself.

    Returns the new learned ridges, which have `most` intervals between them at most.
    The first pilot's learned ridges are held still, which fixes the splines' scale and position.
    """
    ridges = problems[0].ridges
    learned = [j for j, ridge in enumerate(ridges) if ridge.spline is not None]
    arguments, factors, terms, targets, blocks = [], [], [], [], []
    for k, (problem, own) in enumerate(zip(problems[:_POOLED_PILOTS], numbers, strict=False)):
        xi = problem.rows.points @ own[:, :-2].T + own[:, -2]
        drawn = np.random.default_rng(k).permutation(len(xi))[: _POOLED_ROWS // min(len(problems), _POOLED_PILOTS)]
        index = np.unique([*drawn, *xi.argmin(axis=0), *xi.argmax(axis=0)])
        rows = problem.rows.take(index)
        roots = rows.roots / (problem.rows.size or 1.0)
        values = ridge_columns(Problem(rows, (), np.zeros(0), (), None, {}), problem.ridges, own[:, :-1])
        columns = list(problem.columns[:, index])
        for j, ridge in enumerate(problem.ridges):
            if k or j not in learned:
                assert ridge.profile is not None
                derivative = differentiate(ridge.profile, "xi")
                slope = rows.apply(ridge_formula(derivative, rows.variables, own[j, :-2], own[j, -2]))
                levers = np.vstack([rows.points.T, np.ones(len(rows))])[ridge.free]
                columns += [values[j], *(slope * levers)]
        blocks.append(Span.of(np.nan_to_num(np.array(columns).reshape(-1, len(rows))) * roots).vectors)
        arguments.append(xi[index][:, learned].T)
        factors.append(own[learned, -1:] * roots)
        terms.append(factors[-1] * values[learned])
        targets.append(rows.values * roots)
    xi, factor, term, target = (np.concatenate(part, axis=-1) for part in (arguments, factors, terms, targets))
    dense = scipy.linalg.block_diag(*blocks)
    residual = target - term.sum(axis=0)
    residual -= (dense @ residual) @ dense
    parts: list[SplineColumns] = []
    smoothings: list[Smoothing | None] = []
    for i, j in enumerate(learned):
        scatter = Scatter(xi[i : i + 1], factor[i], (residual + term[i])[None])
        smoothing = choose_smoothing(scatter, ridges[j].period, len(dense), most // len(learned))
        # The residual still holds the old spline's error, which passes for noise.
        intervals = min(2 * smoothing.intervals, most // len(learned))
        knots = Knots.over(xi[i], intervals, ridges[j].period)
        parts.append(SplineColumns(knots, knots.positions(xi[i]), factor[i : i + 1]))
        smoothings.append(smoothing._replace(intervals=intervals))
    design = Design([*parts, dense], len(target))
    coefficients = factorised(design, profile_penalty(smoothings, design)).solve(target[None])[:, 0]
    return {
        j: with_spline(ridges[j], Spline.on(part.knots, coefficients[slot]))
        for j, part, slot in zip(learned, parts, design.slots, strict=False)
    }
