"""The steps of the search with learned profiles: add a ridge, search one afresh, finish."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lrx.arrays import Floats
from lrx.formula import parse_profile
from lrx.kernels.splines import smooth
from lrx.problem.cost import Cost, Frame
from lrx.problem.detail import Detail, GridLines
from lrx.problem.learned import Layout, SplineCost, SplineFit, is_scale_free
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge
from lrx.problem.shape import Shape
from lrx.runs.executors import Halted
from lrx.search.canonical import unaliased
from lrx.search.proposals import Proposer, likely_places, resolution

_SEARCH_ROWS = 12_000
_SCAN_ROWS = 2_000
_MUCH_LEFT = 0.01  # of the variance


class Field:
    """A problem with learned profiles, on a subset of its rows and on all: the workspace of the steps."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.frame = problem, Frame(problem.rows.box)
        self.kinds = list(dict.fromkeys([*problem.ridges, *filter(None, [problem.spare])]))

    def __reduce__(self) -> Any:
        return Field, (self.problem,)

    @cached_property
    def subset(self) -> SplineCost:
        problem = self.problem.thinned(_SEARCH_ROWS)
        return self.full if problem is self.problem else SplineCost(problem, self.frame)

    @cached_property
    def full(self) -> SplineCost:
        return SplineCost(self.problem, self.frame)

    @cached_property
    def proposer(self) -> Proposer:
        return Proposer(self.frame, resolution(self.problem.rows.points))

    def layout(self, record: dict[str, Any]) -> Layout:
        particle = np.array(record["particle"], dtype=float).reshape(-1, len(self.frame.half) + 1)
        details = tuple(detail and Detail(*detail) for detail in record["details"])
        return Layout(tuple(self.kinds[k] for k in record["kinds"]), particle, details)

    def record(self, layout: Layout) -> dict[str, Any]:
        kinds = [self.kinds.index(ridge) for ridge in layout.ridges]
        return {
            "kinds": kinds,
            "particle": layout.particle.tolist(),
            "details": [d and list(d) for d in layout.details],
        }


def take_step(field: Field, order: dict[str, Any], halted: Halted) -> dict[str, Any]:
    """From the order's `state`, `drop` some ridges and `add` one of that kind; or, with neither, finish."""
    layout = field.layout(order["state"])
    cost = field.full if order["add"] is None else field.subset
    before = cost.evaluations
    if order["add"] is None:
        fit = cost.fit(layout)
        fit = settled(cost, fit, halted, 1e-5) if layout.ridges else fit
    else:
        fit = cost.fit(layout.keeping([j for j in range(len(layout.ridges)) if j not in order["drop"]]))
        fit = _extended(field, fit, field.kinds[order["add"]], np.random.default_rng(order["seed"]), halted)
    figures = {"error": cost.error(fit), "score": cost.verdict(fit), "distrust": cost.distrust(fit)}
    return field.record(fit.layout) | figures | {"evaluations": cost.evaluations - before}


def settled(cost: SplineCost, fit: SplineFit, halted: Halted, gain: float, most: int = 2048) -> SplineFit:
    """Alternate between the splines' detail and the directions until neither gains."""
    best, least = fit, np.inf
    for _ in range(8):
        before, refined = cost.score(fit), cost.refined(fit, most)
        fit = cost.descend(refined, 30, gain, halted)
        # A descent may lead to a direction for which the detail is too fine.
        for option in (refined, fit):
            if (verdict := cost.verdict(option)) <= least:
                best, least = option, verdict
        if halted() or not cost.score(fit) < 0.98 * before:
            break
    return best


def _extended(field: Field, fit: SplineFit, ridge: Ridge, rng: np.random.Generator, halted: Halted) -> SplineFit:
    cost, options = field.subset, []
    few_variables = len(field.frame.half) <= 4
    if ridge.profile is None:
        intervals = int(np.clip(min(cost.count, _SCAN_ROWS) / 16, 4, 128)) if few_variables else 4
        starts, detail = (
            _directions(field, fit, ridge, rng, intervals),
            Detail(intervals, 1e-2, intervals + 3, cost.tension(fit, intervals) / 10),
        )
    else:
        starts, detail = _placements(field, fit, ridge, rng), None
    # Rough and cheap at first; only the winner gets the detail that the data allow.
    rough = 128 if len(fit.layout.ridges) < 4 else 64
    most = min(512, 1024 // (len(fit.layout.ridges) + 1))
    while (others := _coarsened(cost, fit, rough)) is None:
        rough *= 2
    for numbers in starts:
        options.append(cost.descend(cost.fit(others.plus(ridge, numbers, detail)), 8, 1e-3, halted))
        if halted():
            break
    leaders = sorted(options, key=cost.verdict)[: 3 if len(fit.layout.ridges) < 4 else 1]
    options = [cost.descend(cost.refined(option, rough), 12, 1e-3, halted) for option in leaders]
    best = settled(cost, min(options, key=cost.verdict), halted, 3e-4, most)
    missing = cost.unexplained(best) > max(_MUCH_LEFT, 0.64 * cost.unexplained(fit))
    if ridge.profile is None and ridge.free.any() and not ridge.period and missing and not halted():
        numbers = _along_a_sine(field, fit, ridge, rng)
        other = settled(cost, cost.fit(others.plus(ridge, numbers, detail)), halted, 3e-4, most)
        best = min(best, other, key=cost.verdict)
    for axis in reversed(range(len(field.frame.half))) if ridge.period and ridge.unbounded[:-1].all() else ():
        # A direction so short that the profile never repeats fits as well as the one that was meant.
        particle = best.layout.particle.copy()
        particle[-1] /= particle[-1, axis] or 1.0
        other = settled(cost, cost.fit(replace(best.layout, particle=particle)), halted, 3e-4, most)
        if cost.score(other) < 1.1 * cost.score(best):
            return other
    return best


def _coarsened(cost: SplineCost, fit: SplineFit, most: int) -> Layout | None:
    """With `most` intervals to a spline at most, or None if that loses much."""
    details = tuple(
        d if d is None or d.intervals <= most else Detail(most, 1e-4, most + 3, d.tension) for d in fit.layout.details
    )
    layout = replace(fit.layout, details=details)
    harmless = details == fit.layout.details or cost.unexplained(cost.fit(layout)) < 1.2 * cost.unexplained(fit) + 1e-4
    return layout if harmless else None


def _placements(field: Field, fit: SplineFit, ridge: Ridge, rng: np.random.Generator) -> Floats:
    """Starts for a given profile, from a scan on what the other terms leave."""
    problem = field.subset.problem
    rows = replace(problem.rows, values=fit.residual / problem.rows.roots)
    rest = Cost(replace(problem, rows=rows).thinned(_SCAN_ROWS), field.frame)
    proposals = field.proposer.draw(rng, ridge, ridge.shape, likely_places(rng, rest.points, rest.residual, 4096))[
        :, None
    ]
    minima, errors, _ = rest.descend((ridge,), proposals[np.argsort(rest.errors((ridge,), proposals))[:24]], 15, 1e-4)
    return minima[np.unique(np.round(np.log(errors + 1e-300), 2), return_index=True)[1][:4], 0]


def _along_a_sine(field: Field, fit: SplineFit, ridge: Ridge, rng: np.random.Generator) -> Floats:
    """A start for a fast oscillation: a coarse spline sees nothing of it, but a sine finds its direction."""
    free = np.full(len(ridge.low), np.inf)
    direction = _placements(field, fit, Ridge("sin", parse_profile("sin", {}), -free, free), rng)[:1, :-1]
    return np.clip(_admissible(ridge, direction, field.frame.half)[0], ridge.low, ridge.high)


def _directions(field: Field, fit: SplineFit, ridge: Ridge, rng: np.random.Generator, intervals: int) -> Floats:
    """Starts for a learned profile: distinct directions along which one spline explains the most."""
    cost, half = field.subset, field.frame.half
    unknowns = int(ridge.free.sum()) - is_scale_free(ridge)
    if not unknowns:
        return np.where(ridge.free, 1.0, ridge.start)[None]
    rows = rng.permutation(cost.count)[:_SCAN_ROWS]
    data = np.vstack([cost.centred[:, rows], cost.roots[rows], fit.residual[rows]])
    lines, period = GridLines(data[:-2], half, data[-2]), ridge.period or 0.0

    def scores(proposals: Floats) -> Floats:
        cost.evaluations += len(proposals)
        rss, freedom = smooth(data, proposals[:, :-1], period, intervals, np.array([1e-2]))
        errors = rss[:, 0] / (1 - np.minimum(freedom[:, 0] / len(rows), 0.9)) ** 2
        # From the best downwards, until the leaders are beyond doubt.
        order = np.argsort(errors)
        for first in range(0, len(order), 32):
            part = order[first : first + 32]
            if (errors < errors[part[0]]).sum() >= 32:
                break
            errors[part[lines.distrust(proposals[part, :-1], period, intervals, 1e-2) > 1.5]] = np.inf
        return errors

    shape = Shape(period, np.zeros(0), period, None, not period, 0.0, False)
    count = {1: 768, 2: 4096, 3: 8192}.get(unknowns, 1024)
    proposals = field.proposer.draw(rng, ridge, shape, np.zeros((count, len(half))))
    if ridge.period and ridge.free[:-1].all():  # a period is most often that of one of the variables
        lean = replace(shape, width=0.0, period=0.0, homogeneous=True)
        level = field.proposer.draw(rng, ridge, lean, np.zeros((count // 2, len(half))))
        proposals[::2] = level / level[np.arange(len(level)), rng.integers(len(half), size=len(level))][:, None]
    informed = _moments(cost, fit.residual) / half
    # Two ridges that are close pass for one at first, so the neighbours of each are tried as well.
    near = np.repeat(fit.layout.particle[:, :-1], 2, axis=0)
    near = (
        near
        + 0.1 * np.linalg.norm(near * half, axis=1)[:, None] * rng.standard_normal(near.shape) / half / len(half) ** 0.5
    )
    proposals = np.clip(
        np.vstack([proposals, _admissible(ridge, np.vstack([informed, near]), half)]), ridge.low, ridge.high
    )
    errors = scores(proposals)
    if unknowns <= 3:  # zoom in on the best, whose valleys may be narrower than the scan
        for spread in (0.05, 0.01):
            cloud = np.repeat(_distinct(proposals, errors, half, 8), 24 * unknowns, axis=0)
            size = spread * np.linalg.norm(cloud[:, :-1] * half, axis=1)[:, None] * ridge.free / np.append(half, 1)
            cloud = np.clip(cloud + size * rng.standard_normal(cloud.shape), ridge.low, ridge.high)
            proposals, errors = np.vstack([proposals, cloud]), np.concatenate([errors, scores(cloud)])
    starts = _distinct(proposals, errors, half, 3 if unknowns == 1 else 6)
    return np.array([unaliased(ridge, numbers, period, field.problem.rows) for numbers in starts])


def _moments(cost: SplineCost, residual: Floats) -> Floats:
    """Directions, in units of the domain, from the residual's linear trend and its principal curvatures."""
    unit = cost.centred / cost.frame.half[:, None]
    weights = cost.roots**2 / (cost.roots @ cost.roots)
    unit = unit - (unit @ weights)[:, None]
    variances, axes = np.linalg.eigh((unit * weights) @ unit.T)
    whitening = axes / np.sqrt(np.maximum(variances, 1e-10 * variances[-1] + 1e-300))
    white, values = whitening.T @ unit, residual / cost.roots
    values = values - values @ weights
    trend = white @ (weights * values)
    found = [trend]
    for response in (values - trend @ white, np.abs(values) - np.abs(values) @ weights):
        curvatures, principal = np.linalg.eigh((white * (weights * response)) @ white.T)
        found += list(principal.T[np.argsort(-np.abs(curvatures))[:4]])
    return np.array(found) @ whitening.T


def _admissible(ridge: Ridge, directions: Floats, half: Floats) -> Floats:
    """Stretch directions to agree with the ridge's fixed components as well as they can."""
    known = ridge.start[:-1] * half
    if known.any():
        overlap = directions * half @ known
        directions = directions * (known @ known / np.where(overlap, overlap, 1))[:, None]
    return np.column_stack([directions, np.full(len(directions), ridge.start[-1])])


def _distinct(proposals: Floats, errors: Floats, half: Floats, count: int) -> Floats:
    order = np.argsort(errors)[:400]
    swings = proposals[order, :-1] * half
    swings /= np.linalg.norm(swings, axis=1)[:, None] + 1e-300
    chosen: list[int] = []
    for i, swing in enumerate(swings):
        if len(chosen) < count and np.abs(swings[chosen] @ swing).max(initial=0) < (0.999 if len(half) <= 4 else 0.9):
            chosen.append(i)
    return proposals[order[chosen]]
