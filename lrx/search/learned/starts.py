"""Where a new ridge may lie, from scans on what the other terms leave. A start is a row (direction..., offset)."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.expansion.parts import DIRECTION, OFFSET
from lrx.formula import parse_profile
from lrx.kernels.smoother import Scatter, smooth
from lrx.problem.cost import Cost
from lrx.problem.objective import Fit
from lrx.problem.ridges import Ridge
from lrx.problem.shape import Shape
from lrx.search.canonical import unaliased
from lrx.search.learned.aliasing import GridLines
from lrx.search.learned.fitter import Fitter
from lrx.search.learned.fourier import fourier_directions
from lrx.search.learned.smoothing import FEWEST_INTERVALS, fixed_smoothing
from lrx.search.proposals import Proposer, likely_places, resolution

_SCAN_ROWS = 2_000  # enough to rank directions; the descent sees more
# A scan's spline has an interval for this many rows, and a light penalty.
_ROWS_AN_INTERVAL, _PENALTY = 16, 1e-2
# With more variables than this, no direction is hit by chance: the spline stays coarse, and moments lead the way.
_FEW_VARIABLES = 4
# How many random directions are scanned with 1, 2 and 3 unknowns. With more unknowns it is as many as with 1.
_PROPOSALS = {1: 768, 2: 4096, 3: 8192}
# The valleys of the best may be narrower than the scan, so clouds of these relative sizes are drawn round them.
_ZOOMS = (0.05, 0.01)
# How many of the best proposals get a closer look: a cloud round them, a descent, or a start of their own.
_LEADERS = 8
# A leader with a larger aliasing penalty is dropped.
_MOST_ALIASING = 1.5
# Directions with a larger cosine between them are the same start, with few and with many variables.
_SAME_COSINE_FEW, _SAME_COSINE_MANY = 0.999, 0.9


class Starts:
    """Proposes starts for a further ridge.

    Args:
        fitter: On whose rows the residuals are given. They may be a subset of the problem's.
        rows_of_all: The points of all rows, of shape (n, d), whose spacing says how fine a profile can be.
    """

    def __init__(self, fitter: Fitter, rows_of_all: Floats) -> None:
        self.fitter, self.frame, self._points = fitter, fitter.frame, rows_of_all
        self.has_few_variables = len(self.frame.half) <= _FEW_VARIABLES
        intervals = min(fitter.count, _SCAN_ROWS) // _ROWS_AN_INTERVAL if self.has_few_variables else 0
        self.smoothing = fixed_smoothing(max(intervals, FEWEST_INTERVALS), _PENALTY)  # of a scan's spline

    @cached_property
    def proposer(self) -> Proposer:
        return Proposer(self.frame, resolution(self._points))

    def placements(self, fit: Fit, ridge: Ridge, rng: np.random.Generator) -> Floats:
        """For a given profile: a few different minima, from proposals through places where the residual is large."""
        problem = self.fitter.problem
        rest = replace(problem, rows=problem.rows.with_targets(fit.residual / problem.rows.roots)).mixed()
        cost = Cost(rest.thinned(_SCAN_ROWS), self.frame)
        places = likely_places(rng, cost.points, cost.residual, 2 * _SCAN_ROWS)
        proposals = self.proposer.draw(rng, ridge, ridge.shape, places)[:, None]
        leaders = proposals[np.argsort(cost.errors((ridge,), proposals))[: 3 * _LEADERS]]
        minima, errors, _ = cost.descend((ridge,), leaders, 15, 1e-4)
        # Minima whose errors agree to a percent are taken to be the same.
        _, different = np.unique(np.round(np.log(errors + TINY), 2), return_index=True)
        kept = minima[different[: _LEADERS // 2], 0]
        return self.frame.outward([ridge] * len(kept), kept)

    def along_a_sine(self, fit: Fit, ridge: Ridge, rng: np.random.Generator) -> Floats:
        """One start for a fast oscillation: a coarse spline sees nothing of it, but a sine finds its direction."""
        free = np.full(len(ridge.low), np.inf)
        direction = self.placements(fit, Ridge("sin", parse_profile("sin", {}), -free, free), rng)[:1, DIRECTION]
        return np.clip(_admissible(ridge, direction, self.frame.half)[0], ridge.low, ridge.high)

    def directions(self, fit: Fit, ridge: Ridge, rng: np.random.Generator) -> Floats:
        """For a learned profile: distinct directions along which one spline explains the most."""
        unknowns = int(ridge.free.sum()) - ridge.is_scale_free
        if not unknowns:
            return np.where(ridge.free, 1.0, ridge.start)[None]
        fitter = self.fitter
        rows = rng.permutation(fitter.count)[:_SCAN_ROWS]
        scatter = Scatter(fitter.centred[:, rows], fitter.objective.roots[rows], fit.residual[:, rows])
        lines = GridLines(scatter.coordinates, self.frame.half, scatter.factors)
        count, informed = _PROPOSALS.get(unknowns, _PROPOSALS[1]), self._informed(fit, ridge, rng)
        if len(fitter.centred) == 2 == len(ridge.low) - 1 and unknowns == 1 and not ridge.period:
            # On a plane the spectrum covers all directions. Random ones are left for the scales that it cannot see.
            places, weighted = fitter.centred / self.frame.half[:, None], fit.residual * fitter.objective.roots
            peaks = fourier_directions(places, weighted, 2 * _LEADERS) / self.frame.half
            count, informed = count // 8, np.vstack([informed, _admissible(ridge, peaks, self.frame.half)])
        proposals = np.clip(np.vstack([self._random(ridge, count, rng), informed]), ridge.low, ridge.high)
        errors = self._scanned(scatter, lines, ridge, proposals)
        for spread in _ZOOMS if unknowns in _PROPOSALS else ():
            centres = np.repeat(self._distinct(proposals, errors, _LEADERS), _LEADERS * unknowns**2, axis=0)
            cloud = _scattered(ridge, centres, spread, self.frame.half, rng)
            proposals = np.vstack([proposals, cloud])
            errors = np.concatenate([errors, self._scanned(scatter, lines, ridge, cloud)])
        starts = self._distinct(proposals, errors, 3 * min(unknowns, 2))
        return np.array([unaliased(ridge, numbers, ridge.period or 0.0, fitter.problem.rows) for numbers in starts])

    def _random(self, ridge: Ridge, count: int, rng: np.random.Generator) -> Floats:
        period, dimension = ridge.period or 0.0, len(self.frame.half)
        shape = Shape(period, np.zeros(0), period, None, not period, 0.0, False)
        proposals = self.proposer.draw(rng, ridge, shape, np.zeros((count, dimension)))
        if period and ridge.free[DIRECTION].all():  # a period is most often that of one of the variables
            unscaled = replace(shape, width=0.0, period=0.0, homogeneous=True)
            others = self.proposer.draw(rng, ridge, unscaled, np.zeros((count // 2, dimension)))
            axes = rng.integers(dimension, size=len(others))
            proposals[::2] = others / others[np.arange(len(others)), axes][:, None]
        return proposals

    def _informed(self, fit: Fit, ridge: Ridge, rng: np.random.Generator) -> Floats:
        """From the residual's moments, and beside the ridges that are there, since two close ones pass for one."""
        half, expansion = self.frame.half, fit.expansion
        moments = [_moments(self.fitter, residual) / half for residual in fit.residual]
        present = [expansion.direction(term) for term in expansion.terms if term.argument]
        near = np.repeat(np.reshape(present, (-1, len(half))), 2, axis=0)
        distances = np.linalg.norm(near * half, axis=1)[:, None] / len(half) ** 0.5 / 10
        near = near + distances * rng.standard_normal(near.shape) / half
        return _admissible(ridge, np.vstack([*moments, near]), half)

    def _scanned(self, scatter: Scatter, lines: GridLines, ridge: Ridge, proposals: Floats) -> Floats:
        """The squared validation error of one spline along each proposal; infinite for leaders that are aliases."""
        period, smoothing, count = ridge.period or 0.0, self.smoothing, len(scatter.factors)
        self.fitter.objective.evaluations += len(proposals)
        rss, freedom = smooth(
            scatter, proposals[:, DIRECTION], period, smoothing.intervals, np.array([smoothing.penalty])
        )
        errors = rss[:, 0] / np.maximum(count - freedom[:, 0], 1) ** 2
        order, checked = np.argsort(errors), 4 * _LEADERS
        for first in range(0, len(order), checked):
            batch = order[first : first + checked]
            if (errors < errors[batch[0]]).sum() >= checked:
                break
            errors[batch[lines.penalties(proposals[batch, DIRECTION], period, smoothing) > _MOST_ALIASING]] = np.inf
        return errors

    def _distinct(self, proposals: Floats, errors: Floats, count: int) -> Floats:
        """So many of the better half of the proposals, best first, of which no two point the same way."""
        order = np.argsort(errors)[: len(errors) // 2 + 1]
        swings = proposals[order, DIRECTION] * self.frame.half
        swings /= np.linalg.norm(swings, axis=1)[:, None] + TINY
        same = _SAME_COSINE_FEW if self.has_few_variables else _SAME_COSINE_MANY
        chosen: list[int] = []
        is_new = np.ones(len(order), dtype=bool)
        while len(chosen) < count and is_new.any():
            chosen.append(int(is_new.argmax()))
            is_new &= np.abs(swings @ swings[chosen[-1]]) < same
            is_new[chosen[-1]] = False
        return proposals[order[chosen]]


def _scattered(ridge: Ridge, centres: Floats, spread: float, half: Floats, rng: np.random.Generator) -> Floats:
    """The starts with their free numbers moved at random, by about the share `spread` of the direction's length."""
    lengths = np.linalg.norm(centres[:, DIRECTION] * half, axis=1)[:, None]
    sizes = spread * lengths * ridge.free / np.append(half, 1)
    return np.clip(centres + sizes * rng.standard_normal(centres.shape), ridge.low, ridge.high)


def _moments(fitter: Fitter, residual: Floats) -> Floats:
    """Directions, in units of the domain, from the residual's linear trend and its principal curvatures."""
    roots = fitter.objective.roots
    weights = roots**2 / (roots @ roots)
    unit = fitter.centred / fitter.frame.half[:, None]
    unit = unit - (unit @ weights)[:, None]
    variances, axes = np.linalg.eigh((unit * weights) @ unit.T)
    whitening = axes / np.sqrt(np.maximum(variances, 1e-10 * variances[-1] + TINY))
    white, values = whitening.T @ unit, residual / roots
    values = values - values @ weights
    trend = white @ (weights * values)
    found = [trend]
    for response in (values - trend @ white, np.abs(values) - np.abs(values) @ weights):
        curvatures, principal = np.linalg.eigh((white * (weights * response)) @ white.T)
        found += list(principal.T[np.argsort(-np.abs(curvatures))[: _LEADERS // 2]])
    return np.array(found) @ whitening.T


def _admissible(ridge: Ridge, directions: Floats, half: Floats) -> Floats:
    """Starts from directions, stretched to agree with the ridge's fixed components as well as they can."""
    known = ridge.start[DIRECTION] * half
    if known.any():
        overlap = directions * half @ known
        directions = directions * (known @ known / np.where(overlap, overlap, 1))[:, None]
    return np.column_stack([directions, np.full(len(directions), ridge.start[OFFSET])])
