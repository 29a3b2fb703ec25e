"""First guesses of the paths: steep features, found in one snapshot and followed into its neighbours."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lrx.arrays import TINY, Flags, Floats, Ints
from lrx.expansion.stored import Stored

_MOST_LINES = 256
_FEWEST_CELLS, _MOST_CELLS = 4, 1024
# A front's template reaches this share of the domain to each side, as a standard deviation.
_TEMPLATE_REACH = 0.04
# No front is looked for in this share of each edge, where boundary layers and the initial state's corners are.
_EDGE = 0.06
# What is left after earlier fronts has to be this steep, relative to the first, to be followed.
_FAINTEST = 0.01
# Between two lines a front may cross this share of the domain at most; a faster one is not resolved.
FASTEST = 0.45
_SPEED_LINES = 4  # to each side, from which the first speed is taken
# A match that is turned upside down counts this much: an amplitude may change its sign.
_INVERTED = 0.7
# A front counts as seen on a line where it matches this share as well as it usually does.
_VISIBLE = 0.1
_USUAL = 0.8  # the quantile of the lines that stands for usually: a front may be absent from most
# The match that is granted outside the domain, so that a front that leaves does not turn back for a faint one.
_OUTSIDE = 0.7
_BEAM = 48  # the paths that are kept from line to line
# The expected miss of the next position: in cells, plus a share of the step.
_MISS_CELLS, _MISS_SHARE = 1.5, 0.1
# The ends of a periodic domain see this share of the usual change at least, and differ by at most this many of
# the largest steps between neighbours. A step below the last share of those beside it is none.
_ACTIVE, _JOINED, _SAME_CELL = 0.15, 1.5, 0.01
_PINNED = 0.1  # cells: the spread of a start that is known
_START_SPREAD = 0.15  # of the domain: how far a front may start from where it does in a neighbour


@dataclass(frozen=True, eq=False)
class Image:
    """A snapshot on lines of constant s and on even cells in z."""

    s: Floats  # (lines,)
    start: float  # of z
    step: float
    values: Floats  # (fields, lines, cells)
    periodic: bool = False

    @staticmethod
    def of(s: Floats, z: Floats, values: Floats, period: float | None = None) -> Image:
        """From samples of shapes (n,), (n,) and (fields, n). Scattered ones are gathered into bands of s."""
        lines, index = np.unique(s, return_inverse=True)
        if len(s) < _FEWEST_CELLS * len(lines):
            bands = max(2, round(math.sqrt(len(s)) / 2))
            index = np.argsort(np.argsort(s, kind="stable"), kind="stable") * bands // len(s)
            lines = np.bincount(index, s) / np.bincount(index)
        members = np.split(np.lexsort([z, index]), np.cumsum(np.bincount(index))[:-1])
        kept = np.unique(np.linspace(0, len(lines) - 1, _MOST_LINES).round().astype(int))
        cells = min(max(map(len, members)), _MOST_CELLS)
        grid, step = np.linspace(z.min(), z.max(), cells, retstep=True)
        if period:
            cells = min(max(round(period / step), _FEWEST_CELLS), _MOST_CELLS)
            grid, step = np.linspace(z.min(), z.min() + period, cells, endpoint=False, retstep=True)
        table = [[np.interp(grid, z[members[i]], field[members[i]], period=period) for i in kept] for field in values]
        return Image(lines[kept], float(grid[0]), float(step), np.array(table), bool(period))

    @property
    def cells(self) -> int:
        return int(self.values.shape[2])

    def differences(self) -> Image:
        """Along z, centred."""
        if self.periodic:
            return replace(self, values=(np.roll(self.values, -1, axis=2) - np.roll(self.values, 1, axis=2)) / 2)
        return replace(self, values=np.gradient(self.values, axis=2))

    def cell_of(self, z: Floats) -> Floats:
        return (z - self.start) / self.step

    def holds(self, cells: Floats) -> Flags:
        return self.periodic | ((cells >= 0) & (cells <= self.cells - 1))

    def at(self, line: Floats, cells: Floats | Ints, outside: float = 0.0) -> Floats:
        """One line of this image, or of one like it, at these cells."""
        if self.periodic:
            return np.interp(cells % self.cells, np.arange(self.cells + 1), np.append(line, line[0]))
        return np.interp(cells, np.arange(self.cells), line, left=outside, right=outside)


def evident_period(images: Sequence[Image]) -> float | None:
    """The length of the domain, if what leaves at one end comes in at the other."""
    lines = np.hstack([image.values for image in images if image.cells == images[0].cells])
    changes = np.linalg.norm(lines - lines.mean(axis=1, keepdims=True), axis=(0, 1))  # at each cell
    steps = np.diff(lines).reshape(-1, images[0].cells - 1)
    sizes, gap = np.linalg.norm(steps, axis=0), np.linalg.norm(lines[..., 0] - lines[..., -1])
    active = min(changes[0], changes[-1]) > _ACTIVE * changes.mean()
    joined = gap < min(_JOINED * sizes.max(), changes[0] / 2)
    mirrored = steps[:, 0] @ steps[:, -1] < -sizes[0] * sizes[-1] / 2  # equal ends may come from a symmetry too
    if not (active and joined) or mirrored:
        return None
    repeated = bool(gap < _SAME_CELL * min(sizes[0], sizes[-1]))  # the last cell is the first again
    return (images[0].cells - repeated) * images[0].step


class Front(Stored):
    """What a front looks like: the differences along z round it, for each field."""

    step: float
    half_width: float  # in z
    template: list[list[float]]


class Track(NamedTuple):
    """A front's place on each line, and how well it is seen there, from 0 to 1."""

    s: Floats
    z: Floats
    confidence: Floats


def find_fronts(image: Image, most: int) -> list[tuple[Front, Track]]:
    """The steepest feature, then the steepest of what does not move with it, and so on."""
    slopes, found = image.differences(), list[tuple[Front, Track]]()
    least = _FAINTEST * _steepness(slopes).max()
    while len(found) < most and (steepness := _steepness(slopes)).max() > least:
        line, cell = map(int, np.unravel_index(steepness.argmax(), steepness.shape))
        front = _front_at(slopes, line, cell, _half_width(steepness[line], cell))
        scores = _matches(slopes, front)
        straight = cell + _speed(slopes, scores, line, cell) * (slopes.s - slopes.s[line])
        track = _followed(slopes, scores, straight, line, _MISS_CELLS)
        found.append((front, track))
        slopes = _blanked(_less_companions(slopes, track), front, track)
    return found


def follow_fronts(image: Image, fronts: Sequence[Front], expected: Sequence[Floats]) -> list[Track]:
    """The fronts in another snapshot. Each should be near its `expected` z, which has a value for each line."""
    slopes, tracks = image.differences(), []
    for front, places in zip(fronts, expected, strict=True):
        cells = image.cell_of(places)
        first_inside = int(image.holds(cells).argmax())
        tracks.append(_followed(slopes, _matches(slopes, front), cells, first_inside, _START_SPREAD * image.cells))
        slopes = _blanked(slopes, front, tracks[-1])
    return tracks


def _steepness(slopes: Image) -> Floats:
    """Of shape (lines, cells), and zero near the edges."""
    steepness = np.linalg.norm(slopes.values, axis=0)
    lines, cells = (int(_EDGE * count) for count in steepness.shape)
    steepness[:lines] = steepness[len(steepness) - lines :] = 0
    if not slopes.periodic:
        steepness[:, :cells] = steepness[:, slopes.cells - cells :] = 0
    return steepness


def _half_width(steepness: Floats, cell: int) -> int:
    """The cells from a peak to where it has fallen to half."""
    lower = np.flatnonzero(steepness < steepness[cell] / 2)
    return int(np.abs(lower - cell).min(initial=len(steepness)))


def _front_at(slopes: Image, line: int, cell: int, half_width: int) -> Front:
    spread = max(_TEMPLATE_REACH * slopes.cells, 1.0)
    offsets = np.arange(-math.ceil(3 * spread), math.ceil(3 * spread) + 1)
    window = np.exp(-0.5 * (offsets / spread) ** 2)
    template = [(window * slopes.at(field[line], cell + offsets)).tolist() for field in slopes.values]
    return Front(step=slopes.step, half_width=half_width * slopes.step, template=template)


def _matches(slopes: Image, front: Front) -> Floats:
    """How well the front fits at each line and cell; 1 for the best place on a line where it can be seen."""
    from scipy.ndimage import correlate1d

    reach = len(front.template[0]) // 2
    cells = round(reach * front.step / slopes.step)
    offsets = np.arange(-cells, cells + 1) * slopes.step / front.step
    scores = np.zeros(slopes.values.shape[1:])
    for field, template in zip(slopes.values, front.template, strict=True):
        weights = np.interp(offsets, np.arange(-reach, reach + 1), template)
        scores += correlate1d(field, weights, axis=1, mode="wrap" if slopes.periodic else "constant")
    scores = np.maximum(scores, -_INVERTED * scores)
    best = scores.max(axis=1, keepdims=True)
    return scores / np.maximum(best, _VISIBLE * np.quantile(best, _USUAL) + TINY)


def _speed(slopes: Image, scores: Floats, line: int, cell: int) -> float:
    """In cells per unit of s: that of the straight line through this place along which the matches are best."""
    spacing = float(np.median(np.diff(slopes.s)))
    steps = np.arange(-FASTEST * slopes.cells, FASTEST * slopes.cells, 1 / _SPEED_LINES)  # cells a line
    total = -np.abs(steps) / slopes.cells  # of speeds that match alike, the lowest
    for i in range(max(line - _SPEED_LINES, 0), min(line + _SPEED_LINES + 1, len(scores))):
        total += slopes.at(scores[i], cell + steps * (slopes.s[i] - slopes.s[line]) / spacing)
    return float(steps[total.argmax()] / spacing)


def _followed(slopes: Image, scores: Floats, expected: Floats, line: int, spread: float) -> Track:
    """From `line`, where the front is within about `spread` cells of the expected one, forwards and then backwards."""
    cells = np.empty(len(expected))
    cells[line:] = _beam_search(slopes, scores, expected, np.arange(line, len(cells)), spread)
    shifted = expected + cells[line] - expected[line]
    cells[line::-1] = _beam_search(slopes, scores, shifted, np.arange(line, -1, -1), _PINNED)
    seen = np.ravel([slopes.at(row, cell) for row, cell in zip(scores, cells[:, None], strict=True)])
    confidence = np.clip(seen / (np.quantile(seen, _USUAL) + TINY), 0, 1)
    return Track(slopes.s, slopes.start + slopes.step * cells, confidence)


def _beam_search(slopes: Image, scores: Floats, expected: Floats, lines: Ints, spread: float) -> Floats:
    """The cells on these lines that match best while the speed, relative to the expected one, changes least."""
    steps = np.diff(expected[lines], prepend=expected[lines[0]])
    spacings = np.abs(np.diff(slopes.s[lines], prepend=slopes.s[lines[0]]))
    typical_step = max(float(np.abs(steps).mean()), slopes.cells / len(expected))
    misses = np.full(len(lines), _MISS_CELLS + _MISS_SHARE * typical_step)
    misses[1:2] += min(spread, 2 * typical_step)  # the speed is not known yet
    misses[0] = spread
    cells, speeds, totals = expected[lines[:1]], np.zeros(1), np.zeros(1)
    history = []
    for k, line in enumerate(lines):
        predicted = cells + steps[k] + speeds * spacings[k]
        reach = math.ceil(3 * misses[k])
        options = predicted.round()[:, None] + np.arange(-reach, reach + 1)
        surprises = options - predicted[:, None]
        gains = totals[:, None] + slopes.at(scores[line], options, _OUTSIDE) - 0.5 * (surprises / misses[k]) ** 2
        ranked = np.argsort(-gains, axis=None, kind="stable")
        best_for_each_cell = np.sort(np.unique(options.flat[ranked], return_index=True)[1])
        kept = ranked[best_for_each_cell[:_BEAM]]
        parents = kept // options.shape[1]
        cells, totals, speeds = options.flat[kept], gains.flat[kept], speeds[parents]
        if k:  # the first step sets the speed; later ones correct it by half of their surprise
            speeds = speeds + surprises.flat[kept] / spacings[k] / min(k, 2)
        history.append((cells, parents))
    path, best = [], 0
    for cells, parents in reversed(history):
        path.append(cells[best])
        best = parents[best]
    return np.array(path[::-1])


def _distances(slopes: Image, track: Track) -> Floats:
    """Of each cell on each line from the track, in cells."""
    distances = np.arange(slopes.cells) - slopes.cell_of(track.z)[:, None]
    if slopes.periodic:
        return (distances + slopes.cells / 2) % slopes.cells - slopes.cells / 2
    return distances


def _blanked(slopes: Image, front: Front, track: Track) -> Image:
    """Without the front, so that fainter ones do not take it for themselves."""
    near = np.abs(_distances(slopes, track)) <= 3 * front.half_width / slopes.step + 1
    return replace(slopes, values=np.where(near, 0.0, slopes.values))


def _less_companions(slopes: Image, track: Track) -> Image:
    """Less whatever keeps its distance from the track, which is part of the same wave."""
    centres, offsets = slopes.cell_of(track.z), np.arange(-slopes.cells, slopes.cells + 1)
    values = slopes.values.copy()
    for field in values:
        moving = np.array([slopes.at(row, c + offsets, np.nan) for row, c in zip(field, centres, strict=True)])
        usual = np.ma.median(np.ma.masked_invalid(moving), axis=0).filled(0)
        field -= np.interp(_distances(slopes, track), offsets, usual)
    return replace(slopes, values=values)
