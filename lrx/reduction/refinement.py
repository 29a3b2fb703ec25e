"""Where to fit a target that can be evaluated anywhere: on a grid, or wherever validation finds the error largest."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lrx.arrays import TINY, Flags, Floats
from lrx.reduction.forms import FITS_SHARE
from lrx.reduction.interpolation import Interpolation, Scheme
from lrx.reduction.model import Validation
from lrx.reduction.sampler import Sampler
from lrx.status import Status

Index = tuple[int, ...]  # of a Leja point on each axis, and of the polynomial's term that it brings

_ABOVE_THE_FITS = 1.2  # an error within this factor of the fits' own needs no further sample
_WORST_SHARE = 0.1  # a round takes the candidates whose error is at least this share of the worst
_BATCH = 16
# The error has to fall to this share before the samples have tripled, with an allowance for each parameter.
_PROGRESS, _PATIENCE, _ALLOWANCE = 0.7, 3, 30
# A ring of a grid holds all within this many of the smallest gaps; between the first samples, only the nearest.
_GRID_REACH, _FIRST_REACH = 3.1, 1.3
_FIRST_SAMPLES = 5
_SHORTEST_INTERVAL = 1e-9  # of the range
_LEJA_POINTS, _LEJA_CANDIDATES = 100, 20_001
_FIRST_LEJA_POINT = 0.1372  # off the centre's symmetries
_LOGARITHMIC_RATIO = 5  # a positive range with this ratio of its ends is sampled in the logarithm
_VALIDATED, _VALIDATED_PER_PARAMETER, _MOST_MIDDLES = 24, 16, 200


def on_grid(sampler: Sampler) -> Interpolation:
    """Cubic splines on equidistant samples, as in the paper."""
    sampler.spread(sampler.family.grid(), _GRID_REACH)
    return sampler.interpolation(Scheme(kind="spline") if len(sampler.samples) == sampler.total else None)


def refined(sampler: Sampler, tolerance: float) -> tuple[Interpolation, Status | None]:
    """The last interpolation of an adaptive rule, and the limit that ended it, if one did."""
    dimension = len(sampler.family.names)
    rule = _bisection if dimension == 1 else _sparse_grid
    best_error, samples_at_best = np.inf, 0
    for interpolation in rule(sampler, tolerance):
        count = len(sampler.samples)
        if sampler.worst < _PROGRESS * best_error:
            best_error, samples_at_best = sampler.worst, count
        if count >= sampler.family.training.max_samples:
            return interpolation, "iteration_limit"
        if count > _PATIENCE * samples_at_best + _ALLOWANCE * dimension:
            return interpolation, "stalled"
    return interpolation, None


def validation_of(sampler: Sampler, interpolation: Interpolation) -> Validation:
    """At random values and, with one parameter, between the samples."""
    family, dimension = sampler.family, len(sampler.family.names)
    count = _VALIDATED + _VALIDATED_PER_PARAMETER * dimension
    unit = np.random.default_rng(len(interpolation.points)).random((count, dimension))
    unit[::2] = np.sin(np.pi / 2 * unit[::2]) ** 2  # errors gather near the ends
    points = family.from_unit(unit)
    if dimension == 1:
        middles = _middles(np.unique(interpolation.points))
        points = np.vstack([points, middles[:: 1 + len(middles) // _MOST_MIDDLES]])
    errors = sampler.errors(points.tolist(), interpolation.interpolant(family.box))
    return Validation(points=points[: len(errors)].tolist(), relative_errors=errors)


def _middles(nodes: Floats) -> Floats:
    return ((nodes[1:] + nodes[:-1]) / 2)[:, None]


def _bisection(sampler: Sampler, tolerance: float) -> Iterator[Interpolation]:
    """One parameter: a quintic spline whose worst intervals are halved. It copes with kinks."""
    box = sampler.family.box
    sampler.spread(np.linspace(box[0], box[1], _FIRST_SAMPLES), _FIRST_REACH)
    sampler.total, complete = None, len(sampler.samples) == _FIRST_SAMPLES
    while True:
        yield (interpolation := sampler.interpolation(Scheme(kind="spline", degree=5)))
        if not complete:
            return
        nodes, fits = np.array(sorted((sample.at[0], sample.error) for sample in sampler.samples)).T
        middles, interpolant = _middles(nodes), interpolation.interpolant(box)
        errors = np.array(sampler.errors(middles.tolist(), interpolant))
        if len(errors) < len(middles):
            return
        sampler.worst = float(errors.max())
        goals = np.maximum(FITS_SHARE * tolerance, _ABOVE_THE_FITS * np.maximum(fits[1:], fits[:-1]))
        errors[(errors <= goals) | (np.diff(nodes) < _SHORTEST_INTERVAL * np.ptp(box))] = 0
        if not errors.any():
            return
        chosen = middles[errors > _WORST_SHARE * errors.max()]
        sampler.add(chosen.tolist(), interpolant)
        complete = len(sampler.samples) == len(nodes) + len(chosen)


def _leja_nodes(box: Floats, logarithmic: Flags) -> Floats:
    """On each axis, values that are each as far from all before them as can be. Returns shape (count, parameters)."""
    candidates, points = np.cos(np.linspace(0, np.pi, _LEJA_CANDIDATES)), [_FIRST_LEJA_POINT]
    score = np.zeros(len(candidates))
    while len(points) < _LEJA_POINTS:
        score += np.log(np.abs(candidates - points[-1]) + TINY)
        points.append(candidates[score.argmax()])
    return spaced((np.array(points)[:, None] + 1) / 2, box, logarithmic)


def wide_ranges(box: Floats) -> Flags:
    """Which parameters are sampled in the logarithm."""
    return (box[0] > 0) & (box[1] >= _LOGARITHMIC_RATIO * box[0])


def spaced(unit: Floats, box: Floats, logarithmic: Flags) -> Floats:
    """From the unit cube to the box, geometrically along the `logarithmic` axes."""
    low, high = np.where(logarithmic, box, 1.0)
    values = np.where(logarithmic, low * (high / low) ** unit, box[0] + unit * (box[1] - box[0]))
    return np.where(unit == 1, box[1], np.clip(values, box[0], box[1]))


def _moved(index: Index, axis: int, step: int) -> Index:
    return (*index[:axis], index[axis] + step, *index[axis + 1 :])


def _successors(indices: list[Index], known: set[Index]) -> list[Index]:
    """Their next ones along each axis, of which all predecessors are known."""
    axes = range(len(indices[0]))
    candidates = dict.fromkeys(_moved(index, axis, 1) for index in indices for axis in axes)
    return [
        index
        for index in candidates
        if max(index) < _LEJA_POINTS and all(_moved(index, axis, -1) in known for axis in axes if index[axis])
    ]


def _sparse_grid(sampler: Sampler, tolerance: float) -> Iterator[Interpolation]:
    """Several parameters: a polynomial on Leja points, grown by the neighbouring points that validate worst.

    The polynomial's value at a neighbour does not change as others are added, so each is validated once.
    """
    box, dimension = sampler.family.box, len(sampler.family.names)
    logarithmic = wide_ranges(box)
    nodes = _leja_nodes(box, logarithmic)
    exponents: list[Index] = []
    frontier: dict[Index, float] = {}
    chosen, interpolant = [(0,) * dimension], None

    def places(indices: list[Index]) -> list[list[float]]:
        return [nodes[index, range(dimension)].tolist() for index in indices]

    while chosen:
        sampler.add(places(chosen), interpolant)
        fitted = chosen[: len(sampler.samples) - len(exponents)]
        exponents += fitted
        if not exponents:
            yield sampler.interpolation()
            return
        scheme = Scheme(kind="polynomial", exponents=list(map(list, exponents)), logarithmic=logarithmic.tolist())
        yield (interpolation := sampler.interpolation(scheme))
        if len(fitted) < len(chosen):
            return
        interpolant, new = interpolation.interpolant(box), _successors(chosen, set(exponents))
        frontier |= zip(new, sampler.errors(places(new), interpolant), strict=False)
        ranked = sorted(frontier, key=frontier.__getitem__, reverse=True)[:_BATCH]
        if sampler.run.interrupted() or not ranked:
            return
        sampler.worst = frontier[ranked[0]]
        goal = max(FITS_SHARE * tolerance, _ABOVE_THE_FITS * sampler.fit_error)
        chosen = [index for index in ranked if frontier[index] > max(goal, _WORST_SHARE * sampler.worst)]
        if not chosen:  # a neighbour may be right by chance, and hide what lies behind it
            acceptable = 2 * goal if goal > tolerance else tolerance / 2
            if max(validation_of(sampler, interpolation).relative_errors) > acceptable:
                chosen = ranked
        for index in chosen:
            del frontier[index]
