"""Following one thing through the times of each run, and from run to run, so that it keeps its identity."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from lrx.arrays import TINY, Floats, Ints
from lrx.reduction.frames.features import Feature, Raster
from lrx.search.patterns.images import Images

_ANGLES = 128  # at which a picture is compared with the one before
# Of two shifts or turns that match equally well, as for a symmetric shape, the one nearer to the last step wins.
# The farthest possible one has to match better by this share.
_FAR_HANDICAP = 0.3
_TAKEN = 0.02  # of its mass: what a feature is still worth once another track has it
_TIMES_FOR_A_LINE = 6  # through whose features straight lines are tried


class Link(NamedTuple):
    """A run, and a neighbouring one that comes before it. The first run has none."""

    run: int
    neighbour: int | None


def links_of(units: Floats) -> list[Link]:
    """The runs in the order of their shortest spanning tree. `units` are their parameters, scaled to a unit cube."""
    gaps = np.linalg.norm(units[:, None] - units, axis=2)
    links, known = [Link(0, None)], [0]
    while len(known) < len(units):
        waiting = np.setdiff1d(np.arange(len(units)), known)
        row, column = np.unravel_index(gaps[waiting][:, known].argmin(), (len(waiting), len(known)))
        links.append(Link(int(waiting[row]), known[column]))
        known.append(links[-1].run)
    return links


def followed(
    features: list[list[Feature]], images: Images, links: Sequence[Link], earlier: Sequence[dict[int, Feature]] = ()
) -> dict[int, Feature] | None:
    """One feature for each image that has any, by the image's index. None if a run shows nothing.

    It shares a feature with an `earlier` track only where it has to, as when two things have merged into one.
    """
    track: dict[int, Feature] = {}
    for run, neighbour in links:
        index = [k for k in np.flatnonzero(images.runs == run).tolist() if features[k]]
        if not index:
            return None
        times, own, guide = images.times[index], [features[k] for k in index], None
        if neighbour is not None:
            beside = [k for k in track if images.runs[k] == neighbour]
            centres = np.array([track[k].centre for k in beside])
            guide = np.column_stack([np.interp(times, images.times[beside], column) for column in centres.T])
        merits = [
            np.array([_merit(feature, features[k][0], [other[k] for other in earlier]) for feature in features[k]])
            for k in index
        ]
        track |= zip(index, _smoothest(own, merits, _best_line(own, merits, times, guide), times), strict=True)
    return track


def _merit(feature: Feature, heaviest: Feature, taken: list[Feature]) -> float:
    return feature.mass / heaviest.mass * (_TAKEN if any(feature is other for other in taken) else 1.0)


def _best_line(features: list[list[Feature]], merits: list[Floats], times: Floats, guide: Floats | None) -> Floats:
    """The straight path that passes through most features and stays near the `guide`. Both have shape (times, 2).

    Two features that meet become one for a while, and only the line remembers which way each was going.
    """
    owner = np.concatenate([[k] * len(own) for k, own in enumerate(features)])
    centres = np.array([feature.centre for own in features for feature in own])
    chosen = np.flatnonzero(np.isin(owner, np.linspace(0, len(times) - 1, _TIMES_FOR_A_LINE).round()))
    first, second = np.array([(i, j) for i, j in itertools.product(chosen, chosen) if i == j or owner[i] < owner[j]]).T
    velocities = (centres[second] - centres[first]) / (times[owner[second]] - times[owner[first]] + TINY)[:, None]
    lines = centres[first, None] + velocities[:, None] * (times - times[owner[first], None])[..., None]
    radii = np.array([feature.radius for own in features for feature in own])
    nearness = np.exp(-((lines[:, owner] - centres) ** 2).sum(axis=2) / radii**2) * np.concatenate(merits)
    # The logarithm asks for a feature at every time, and the floor forgives a time at which the path bends away.
    support = np.log(
        np.maximum.reduceat(nearness, np.flatnonzero(np.diff(owner, prepend=-1)), axis=1) + _TAKEN**2
    ).mean(axis=1)
    if guide is not None:
        support -= np.log1p(((lines - guide) ** 2).sum(axis=2) / np.median(radii) ** 2).mean(axis=1)
    return np.asarray(lines[support.argmax()])


def _smoothest(features: list[list[Feature]], merits: list[Floats], line: Floats, times: Floats) -> list[Feature]:
    """The features, one for each time, that are heavy, near the line and on a smooth path. By Viterbi's algorithm."""
    radius = np.median([own[0].radius for own in features])
    centres = [np.array([feature.centre for feature in own]) / radius for own in features]
    costs = [
        np.log1p(((places - point / radius) ** 2).sum(axis=1)) - np.log(own)
        for own, places, point in zip(merits, centres, line, strict=True)
    ]
    if len(features) < 3:
        return [own[cost.argmin()] for own, cost in zip(features, costs, strict=True)]
    # A state is a pair of features at two successive times, since the cost of a step depends on the step before.
    totals, choices = costs[0][:, None] + costs[1], []
    for k in range(2, len(features)):
        ratio = (times[k] - times[k - 1]) / (times[k - 1] - times[k - 2])
        expected = centres[k - 1] + ratio * (centres[k - 1] - centres[k - 2][:, None])
        paths = totals[..., None] + np.linalg.norm(centres[k] - expected[:, :, None], axis=3)
        choices.append(paths.argmin(axis=0))
        totals = paths.min(axis=0) + costs[k]
    chosen = [int(own) for own in np.unravel_index(totals.argmin(), totals.shape)]
    for choice in reversed(choices):
        chosen.insert(0, int(choice[chosen[0], chosen[1]]))
    return [own[i] for own, i in zip(features, chosen, strict=True)]


def successions(images: Images, links: Sequence[Link]) -> Iterator[tuple[int, int]]:
    """Pairs of images: each after its predecessor in time, and a run's first after the first of its neighbour."""
    for run, neighbour in links:
        index = np.flatnonzero(images.runs == run).tolist()
        if neighbour is not None:
            yield int(np.flatnonzero(images.runs == neighbour)[0]), index[0]
        yield from itertools.pairwise(index)


def _chained(images: Images, links: Sequence[Link], matches: Callable[[int, int], Floats], axes: int) -> Floats:
    """The sums of the steps at which each image matches the one before it best. Returns shape (images, axes).

    Args:
        matches: For two images, how well they match at each step along some periodic axes.
    """
    totals, steps = np.zeros((2, len(images.times), axes))
    for before, k in successions(images, links):
        table, is_same_run = matches(before, k), images.runs[before] == images.runs[k]
        expected, shape = steps[before] * is_same_run, np.array(table.shape)
        departures = (np.moveaxis(np.indices(table.shape), 0, -1) - expected + shape / 2) % shape - shape / 2
        handicaps = _FAR_HANDICAP * np.linalg.norm(2 * departures / shape, axis=-1)
        peaks = np.where(ndimage.maximum_filter(table, 3, mode="wrap") == table, table, -np.inf)
        best = np.unravel_index(np.argmax(peaks - handicaps * np.ptp(table)), table.shape)
        step = expected + departures[best] + _between_entries(table, np.array(best))
        totals[k], steps[k] = totals[before] + step, step * is_same_run
    return np.asarray(totals)


def _between_entries(table: Floats, peak: Ints) -> Floats:
    """How far from the entry `peak` a parabola along each axis has its top."""
    units = np.eye(table.ndim, dtype=int)
    below, above = (table[tuple(((peak + sign * units) % table.shape).T)] for sign in (-1, 1))
    return np.asarray((above - below) / (2 * (2 * table[tuple(peak)] - above - below) + TINY))


def shifts_of(raster: Raster, images: Images, links: Sequence[Link], is_periodic: bool) -> Floats:
    """How far the whole picture has moved in each image. Returns shape (images, 2)."""
    pictures = raster.pictures - raster.pictures.mean(axis=(2, 3), keepdims=True)
    shape = tuple(size * (1 if is_periodic else 2) for size in pictures.shape[2:])
    spectra = fft.rfft2(pictures, shape)

    # Two pictures overlap less the further they are shifted, which alone would pull each step towards zero.
    overlaps = fft.irfft2(np.abs(fft.rfft2(np.ones(pictures.shape[2:]), shape)) ** 2, shape)
    overlaps = np.maximum(overlaps, overlaps.max() / 2)

    def matches(before: int, k: int) -> Floats:
        return np.asarray(fft.irfft2((spectra[:, before].conj() * spectra[:, k]).sum(axis=0), shape) / overlaps)

    return _chained(images, links, matches, 2) * raster.pixel


def turns_of(raster: Raster, images: Images, links: Sequence[Link], centres: Floats, reach: float) -> Floats:
    """By which angle the picture has turned in each image, within `reach` of its centre. `centres` is (images, 2)."""
    radii = np.arange(0.5, reach / raster.pixel.max() + 1) * raster.pixel.max()
    circles = radii[:, None] * np.exp(2j * np.pi * np.arange(_ANGLES) / _ANGLES)
    spectra = []
    for k, (x, y) in enumerate(centres):
        pixels = (x + circles.real - raster.x[0]) / raster.pixel[0], (y + circles.imag - raster.y[0]) / raster.pixel[1]
        polar = [ndimage.map_coordinates(own[k], pixels, order=1, mode="nearest") for own in raster.pictures]
        spectra.append(fft.rfft(polar * np.sqrt(radii)[:, None]))

    def matches(before: int, k: int) -> Floats:
        return np.asarray(fft.irfft((spectra[before].conj() * spectra[k]).sum(axis=(0, 1))))

    return _chained(images, links, matches, 1)[:, 0] * (2 * np.pi / _ANGLES)
