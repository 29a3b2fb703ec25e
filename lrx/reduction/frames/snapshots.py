"""From the rows of snapshots to the images that frames are fitted to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.errors import InputError
from lrx.problem.rows import Rows
from lrx.reduction.family import Family
from lrx.reduction.interpolation import Point
from lrx.search.patterns.images import Image, Images, spacing_of, stacked, thinned

_LEAST_PLACES = 16  # at a time: the B-splines that cover one cell
_MOST_CURVE_SIZE = 64


def by_time(rows: Rows, time: int) -> list[Ints]:
    """The rows of each time, in the order of the times."""
    order = np.argsort(rows.points[:, time], kind="stable")
    return np.split(order, np.flatnonzero(np.diff(rows.points[order, time])) + 1)


def places_of(rows: Rows, time: int, index: Ints) -> Floats:
    """Of shape (2, len(index))."""
    return np.ascontiguousarray(np.delete(rows.points[index], time, axis=1).T)


def check_times(family: Family, time: int) -> None:
    """Refuse snapshots that are no sequences of pictures."""
    for at, rows in family.snapshots.items():
        if len(rows) < _LEAST_PLACES * len(np.unique(rows.points[:, time])):
            name = family.variables[time]
            problem = f"At {family.place(at)} there are fewer than {_LEAST_PLACES} places for each value of {name}."
            remedy = (
                "Waves on a plane need the whole field at each time. If another variable is the time, give `along`."
            )
            raise InputError(problem, remedy, ("profiles",))


def span_of(family: Family, time: int) -> tuple[float, float]:
    ends = np.array([rows.box[:, time] for rows in family.snapshots.values()])
    return float(ends.min()), float(ends.max())


def curve_size(family: Family, time: int) -> int:
    """The most coefficients that a curve in time can use: one for each stored time, if those are evenly spaced."""
    low, high = span_of(family, time)
    gaps = np.concatenate([np.diff(np.unique(rows.points[:, time])) for rows in family.snapshots.values()])
    return min(round((high - low) / np.quantile(gaps, 0.25)) + 1, _MOST_CURVE_SIZE) if len(gaps) else 1


def images_of(
    family: Family, points: Sequence[Point], time: int, span: tuple[float, float], most: int, scale: float | None = None
) -> Images:
    """The snapshots at these points, thinned to at `most` so many samples. Each run counts relative to its own norm."""
    random, images = np.random.default_rng(0), []
    sizes = [family.size(family.rows(at)) for at in points]
    for run, at in enumerate(points):
        rows = family.rows(at)
        groups = by_time(rows, time)
        # A curve can use about two times for each of its coefficients.
        chosen = np.unique(np.linspace(0, len(groups) - 1, 2 * _MOST_CURVE_SIZE).round().astype(int))
        factor = (min(sizes) / sizes[run]) ** 2 * len(groups) / len(chosen)
        count = max(most // (len(points) * len(chosen)), _LEAST_PLACES)
        for index in (groups[k] for k in chosen):
            moment, places = float(rows.points[index[0], time]), places_of(rows, time, index)
            image = Image(run, moment, places, rows.targets[:, index], factor * rows.weights[index])
            images += [thinned(image, count, random)] if image.weights.any() else []
    first = family.rows(points[0])
    return stacked(images, spacing_of(places_of(first, time, max(by_time(first, time), key=len))), span, scale)


def evident_periods(rows: Rows, time: int) -> tuple[float | None, float | None]:
    """The period of x and of y, where a grid's two sides differ no more than neighbouring lines do.

    Sides at which nothing happens, or only noise, prove nothing.
    """
    order = [time, *(axis for axis in range(3) if axis != time)]
    axes = [np.unique(rows.points[:, axis]) for axis in order]
    if np.prod([len(axis) for axis in axes]) != len(rows) or min(map(len, axes[1:])) < 4:
        return None, None
    table = rows.targets[:, np.lexsort(rows.points.T[order[::-1]])].reshape(-1, *map(len, axes))
    table = table / (np.abs(table).max() or 1.0)
    periods: list[float | None] = []
    for k in (1, 2):
        lines = np.moveaxis(table - table.mean(axis=1, keepdims=True), k + 1, 0).reshape(len(axes[k]), -1)
        steps, jump = np.linalg.norm(np.diff(lines, axis=0), axis=1), np.linalg.norm(lines[0] - lines[-1])
        beside, length = (steps[0] + steps[-1]) / 2, float(np.ptp(axes[k]))
        if beside < 0.1 * steps.mean() or jump > min(2 * beside, np.linalg.norm(lines[0]).item()):
            periods.append(None)
        else:  # the last line may repeat the first
            periods.append(length if jump < 0.1 * beside else length * len(axes[k]) / (len(axes[k]) - 1))
    return periods[0], periods[1]
