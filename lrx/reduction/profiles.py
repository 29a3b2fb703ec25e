"""Learned profiles that several parameter values share."""

import numpy as np
import scipy.linalg

from lrx.arrays import Floats
from lrx.expansion import ridge_formula
from lrx.formula import differentiate
from lrx.formula.spline import Spline
from lrx.problem.additive import AdditiveSystem, SplineColumns
from lrx.problem.basis import Span
from lrx.problem.learned import MOST_INTERVALS, choose_detail
from lrx.problem.problem import Problem
from lrx.problem.solve import ridge_columns

_POOLED_ROWS = 48_000
_POOLED_PILOTS = 12


def pooled_splines(problems: list[Problem], numbers: list[Floats]) -> list[Spline | None]:
    """One Gauss–Newton step on the splines and on all that each pilot has to itself. None for a given profile.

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
    parts = []
    for i, j in enumerate(learned):
        data = np.vstack([xi[i], factor[i], residual + term[i]])
        detail = choose_detail(data, ridges[j].period, len(dense), MOST_INTERVALS // len(learned))
        # The old spline is part of the data here, so its own detail would always look sufficient.
        intervals = min(2 * detail.intervals, MOST_INTERVALS // len(learned))
        parts.append(SplineColumns.over(xi[i], factor[i], intervals, detail.penalty, ridges[j].period))
    coefficients = AdditiveSystem(parts, dense).solve(target)[0]
    splines = {j: part.spline(own) for j, part, own in zip(learned, parts, coefficients, strict=False)}
    return [splines.get(j) for j in range(len(ridges))]
