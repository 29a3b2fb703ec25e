"""Where to fit: on a grid, at the snapshots, or wherever validation finds the error largest."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lrx.arrays import Floats
from lrx.reduction.exponentials import with_unit_coefficients
from lrx.reduction.family import Family, Point, grid_counts
from lrx.reduction.interpolation import Interpolant, Interpolation
from lrx.reduction.model import Validation
from lrx.reduction.tracking import SETTLED, Sample, fit_sample
from lrx.runs.executors import Halted
from lrx.runs.run import Progress, Run

# Refinement aims this far below the tolerance, since the worst value lies between those that are tried.
_MARGIN = 0.3
_BATCH = 16


def _judge(family: Family, order: dict[str, Any], _: Halted) -> list[float]:
    return [family.relative_error(at, np.array(numbers)) for at, numbers in order["cases"]]


@dataclass
class Sampler:
    family: Family
    run: Run
    reference: Sample
    samples: list[Sample] = field(default_factory=list)
    total: int | None = None
    worst: float = np.inf

    def __post_init__(self) -> None:
        self.anchors = [self.reference]
        self._places = [self.family.unit(self.reference["at"])]

    @property
    def fit_error(self) -> float:
        return max(sample["error"] for sample in self.samples or self.anchors)

    def add(self, points: Sequence[Point], interpolant: Interpolant | None = None) -> None:
        """Fit at the points, each from its nearest neighbour. A halted run may fit fewer."""
        places, orders = np.array(self._places), []
        bar = max(SETTLED, 3 * float(np.median([sample["error"] for sample in self.anchors])))
        for at in points:
            offsets = places - self.family.unit(at)
            nearest = np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")[: 3 * len(at) - 1]
            anchor = self.anchors[nearest[0]]
            if interpolant is not None:
                guess = interpolant(at)
            else:  # the plane through the neighbours
                changes = np.array([self.anchors[k]["numbers"] for k in nearest]) - anchor["numbers"]
                slopes = np.linalg.lstsq(offsets[nearest] - offsets[nearest[0]], changes, rcond=1e-3)[0]
                guess = anchor["numbers"] - offsets[nearest[0]] @ slopes
            order = {"at": list(at), "anchor": anchor, "guess": guess.tolist(), "bar": bar}
            orders.append(order | {"gains": self.reference["gains"]})
        for sample in self.run.map(fit_sample, self.family, orders):
            if self.run.halted():  # it may have been hurried
                return
            self.samples.append(sample)
            if sample["regular"] and sample["at"] != self.reference["at"]:
                self.anchors.append(sample)
                self._places.append(self.family.unit(sample["at"]))
            error = self.worst if self.worst < np.inf else self.fit_error
            self.run.observe(Progress("sample", len(self.samples), self.total, error))

    def spread(self, points: Floats, reach: float) -> None:
        """Fit at all points, in rings of `reach` times the smallest gap round what is known."""
        unit, self.total = self.family.unit(points), len(points)
        gaps = np.linalg.norm(unit - self._places[0], axis=1)
        while gaps.min() < np.inf and not self.run.halted():
            ring = np.flatnonzero(gaps <= reach * gaps.min())
            self.add(points[ring].tolist())
            gaps[ring] = np.inf
            waiting = np.flatnonzero(gaps < np.inf)
            for place in unit[ring]:
                gaps[waiting] = np.minimum(gaps[waiting], np.linalg.norm(unit[waiting] - place, axis=1))

    def errors(self, points: Sequence[Point], numbers: Sequence[Floats]) -> list[float]:
        """The relative errors of these numbers at these points; fewer if the run is halted."""
        cases = [(list(at), own.tolist()) for at, own in zip(points, numbers, strict=True)]
        orders = [{"cases": cases[first : first + 8]} for first in range(0, len(cases), 8)]
        return [error for part in self.run.map(_judge, self.family, orders) for error in part]

    def interpolation(self, samples: list[Sample] | None = None, **settings: Any) -> Interpolation:
        """By default a cubic spline in one parameter, and radial functions in more."""
        samples = (self.samples if samples is None else samples) or [self.reference]
        settings.setdefault("kind", "spline" if len(self.family.names) == 1 else "radial")
        values, rates = (np.array([s[key] for s in samples]) for key in ("numbers", "rates"))
        if rates.any():
            shape = (*rates.shape, len(self.family.variables) + 2)
            ridges = values[:, -shape[1] * shape[2] :]
            ridges[:] = with_unit_coefficients(ridges.reshape(shape), rates).reshape(ridges.shape)
        return Interpolation(points=[s["at"] for s in samples], values=values.tolist(), **settings)

    def validation(self, interpolation: Interpolation) -> Validation:
        """At random values and, with one parameter, between the samples."""
        low, high = self.family.box
        unit = np.random.default_rng(len(interpolation.points)).random((24 + 16 * len(low), len(low)))
        unit[::2] = np.sin(np.pi / 2 * unit[::2]) ** 2  # errors gather near the ends
        points = low + unit * (high - low)
        if len(low) == 1:
            nodes = np.unique(interpolation.points)
            between = (nodes[1:] + nodes[:-1]) / 2
            points = np.vstack([points, between[:: 1 + len(between) // 200, None]])
        interpolant = interpolation.interpolant(self.family.box)
        errors = self.errors(points.tolist(), [interpolant(at) for at in points])
        return Validation(points=points[: len(errors)].tolist(), relative_errors=errors)


Rounds = Iterator[Interpolation]


def on_grid(sampler: Sampler) -> Interpolation:
    family = sampler.family
    counts = grid_counts(family.training, len(family.names))
    sampler.spread(np.array(list(itertools.product(*map(np.linspace, *family.box, counts)))), 3.1)
    return sampler.interpolation(kind="spline") if len(sampler.samples) == sampler.total else sampler.interpolation()


def at_snapshots(sampler: Sampler) -> tuple[Interpolation, Validation]:
    """The validation leaves out one inner snapshot at a time or, where they form a grid, one inner line of it."""
    family = sampler.family
    sampler.spread(np.array(list(family.snapshots)), 1.3)
    # A snapshot in which ridges merge or vanish leaves their numbers open, so its neighbours speak for it.
    unit = {id(sample): family.unit(sample["at"]) for sample in sampler.samples}
    usable = [sample for sample in sampler.samples if sample["regular"]]
    sampler.samples = usable if len(usable) >= 0.75 * len(unit) else sampler.samples
    samples = sampler.samples
    axes = [np.unique(column) for column in np.array([s["at"] for s in samples or [sampler.reference]]).T]
    logarithmic = [_geometric(axis) and low > 0 for axis, low in zip(axes, family.box[0].tolist(), strict=True)]
    gridded = math.prod(map(len, axes)) == len(samples)
    settings: dict[str, Any] = {"kind": "spline" if gridded or len(axes) == 1 else "radial", "logarithmic": logarithmic}
    if gridded and max(map(len, axes)) > 2:
        groups = [[s for s in samples if s["at"][k] == x] for k, axis in enumerate(axes) for x in axis[1:-1]]
    else:
        outer = [int(np.isin(unit[id(sample)], (0, 1)).sum()) for sample in samples]
        groups = [[s] for s, edges in zip(samples, outer, strict=True) if edges <= max(min(outer), len(axes) - 1)]
    points, numbers = [], []
    for group in groups[:: 1 + len(groups) // 64] if len(samples) > 1 and not sampler.run.halted() else []:
        rest = [s for s in samples if all(s is not left for left in group)]
        own = settings if len(group) > 1 or len(axes) == 1 else settings | {"kind": "radial"}
        interpolant = sampler.interpolation(rest, **own).interpolant(family.box)
        for left in group[:: 1 + len(group) // 16]:
            points.append(left["at"])
            numbers.append(interpolant(left["at"]))
    errors = sampler.errors(points, numbers)
    return sampler.interpolation(**settings), Validation(points=points[: len(errors)], relative_errors=errors)


def _geometric(values: Floats) -> bool:
    """Whether the widest gap is a clearly smaller share of the range in the logarithm."""
    if len(values) < 3 or values[0] <= 0:
        return False
    plain, logarithmic = (np.diff(x).max() / np.ptp(x) for x in (values, np.log(values)))
    return bool(logarithmic < 0.75 * plain)


def bisection(sampler: Sampler, tolerance: float) -> Rounds:
    """One parameter: a quintic spline whose worst intervals are halved. It copes with kinks."""
    box = sampler.family.box
    sampler.spread(np.linspace(box[0], box[1], 5), 1.3)
    sampler.total = None
    while True:
        yield (interpolation := sampler.interpolation(degree=5))
        nodes, fits = np.array(sorted((s["at"][0], s["error"]) for s in sampler.samples)).T
        middles, interpolant = ((nodes[1:] + nodes[:-1]) / 2)[:, None], interpolation.interpolant(box)
        errors = np.array(sampler.errors(middles.tolist(), [interpolant(at) for at in middles]))
        if sampler.run.halted():
            return
        sampler.worst = float(errors.max())
        goals = np.maximum(_MARGIN * tolerance, 1.2 * np.maximum(fits[1:], fits[:-1]))
        errors[(errors <= goals) | (np.diff(nodes) < 1e-9 * (box[1, 0] - box[0, 0]))] = 0
        if not errors.any():
            return
        sampler.add(middles[errors > 0.1 * errors.max()].tolist(), interpolant)


def _leja_points(count: int) -> Floats:
    """In [-1, 1], each as far from all before it as can be. The first avoids the centre's symmetries."""
    candidates, points = np.cos(np.linspace(0, np.pi, 20_001)), [0.1372]
    score = np.zeros(len(candidates))
    while len(points) < count:
        score += np.log(np.abs(candidates - points[-1]) + 1e-300)
        points.append(candidates[score.argmax()])
    return np.array(points)


def sparse_grid(sampler: Sampler, tolerance: float) -> Rounds:
    """Several parameters: a polynomial on Leja points, grown by the neighbouring points that validate worst.

    The polynomial's value at a neighbour does not change as others are added, so each is validated once.
    """
    box, dimension = sampler.family.box, len(sampler.family.names)
    logarithmic = (box[0] > 0) & (box[1] >= 5 * box[0])
    unit, ends = (_leja_points(100)[:, None] + 1) / 2, np.where(logarithmic, box, 1.0)
    nodes = np.where(logarithmic, ends[0] * (ends[1] / ends[0]) ** unit, box[0] + unit * (box[1] - box[0]))
    nodes = np.clip(nodes, *box)
    exponents: list[tuple[int, ...]] = []
    frontier: dict[tuple[int, ...], float] = {}
    chosen, interpolant = [(0,) * dimension], None

    def places(indices: list[tuple[int, ...]]) -> list[list[float]]:
        return [nodes[index, range(dimension)].tolist() for index in indices]

    def moved(index: tuple[int, ...], axis: int, step: int) -> tuple[int, ...]:
        return (*index[:axis], index[axis] + step, *index[axis + 1 :])

    while chosen:
        sampler.add(places(chosen), interpolant)
        exponents += chosen[: len(sampler.samples) - len(exponents)]
        if not exponents:
            yield sampler.interpolation()
            return
        interpolation = sampler.interpolation(kind="polynomial", exponents=exponents, logarithmic=logarithmic.tolist())
        yield interpolation
        interpolant, known = interpolation.interpolant(box), set(exponents)
        new = [
            index
            for index in dict.fromkeys(moved(old, axis, 1) for old in chosen for axis in range(dimension))
            if max(index) < len(nodes) and all(moved(index, k, -1) in known for k in range(dimension) if index[k])
        ]
        frontier |= zip(new, sampler.errors(places(new), list(map(interpolant, places(new)))), strict=False)
        ranked = sorted(frontier, key=frontier.__getitem__, reverse=True)[:_BATCH]
        if sampler.run.halted() or not ranked:
            return
        sampler.worst = frontier[ranked[0]]
        goal = max(_MARGIN * tolerance, 1.2 * sampler.fit_error)
        chosen = [index for index in ranked if frontier[index] > max(goal, 0.1 * sampler.worst)]
        # A neighbour may be right by chance and hide what lies behind it.
        if not chosen and max(sampler.validation(interpolation).relative_errors) > max(
            0.5 * tolerance, 2 * goal * (goal > tolerance)
        ):
            chosen = ranked
        for index in chosen:
            del frontier[index]
