"""The waves of the first pilot, followed from neighbour to neighbour, so that each keeps its identity."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from lrx.arrays import TINY, Floats, Ints
from lrx.waves.gather import Gather
from lrx.waves.stack import Alignment

# An earlier common start is believed if it leaves this share of the difference between neighbours.
_EXPLAINED = 0.5
_SCANNED = 100  # values of a path's change, at its first line and at its last
_USUAL = 0.8  # the quantile of the lines that gives a wave's usual strength: it may be absent from most
_TRACE = 0.01  # a wave with this share of its usual strength on a line says next to nothing there


class Track(NamedTuple):
    """A wave in one snapshot: for each line its time s, its place z, and how well it is seen there, from 0 to 1."""

    s: Floats
    z: Floats
    confidence: Floats


class Template(NamedTuple):
    """What a wave's slopes look like: `values` of shape (fields, n), at these `offsets` in z from its path."""

    offsets: Floats
    values: Floats

    @staticmethod
    def along(slopes: Gather, shifts: Floats) -> tuple[Template, Track]:
        """The mean shape of the lines along these shifts, in cells; and the track of its steepest part."""
        alignment = Alignment(slopes, shifts)
        frame = alignment.aligned(slopes.values)
        shape = frame.sum(axis=1) / np.maximum(alignment.known.sum(axis=0), 1)
        energy = np.square(frame).sum(axis=0)
        centre = gaussian_filter1d(energy.sum(axis=0), slopes.length, mode="wrap").argmax()
        # The frame's cell `centre` is this cell of the first line.
        middle = (shifts.max() + shifts.min()) / 2
        cells = centre - np.rint(shifts - middle).max() + shifts - middle
        offsets = (np.arange(alignment.width) - centre) * slopes.step
        track = Track(slopes.positions[:, 0], slopes.centres[0] + slopes.step * cells, _relative(energy.sum(axis=1)))
        return Template(offsets, shape), track

    def on(self, gather: Gather, z: Floats) -> Floats:
        """Its values in the gather's cells, if its path is at `z` on each line."""
        offsets = gather.centres - z[:, None]
        return np.array([np.interp(offsets, self.offsets, own, 0, 0, period_of(gather)) for own in self.values])


class Link(NamedTuple):
    """From one pilot to a neighbour."""

    old: int
    new: int


def period_of(gather: Gather) -> float | None:
    return gather.cells * gather.step if gather.is_periodic else None


def slopes_of(gather: Gather) -> Gather:
    """The centred differences along each line, in which a front is a pulse and a smooth background fades."""
    if gather.is_periodic:
        return gather.with_values((np.roll(gather.values, -1, axis=2) - np.roll(gather.values, 1, axis=2)) / 2)
    return gather.with_values(np.gradient(gather.values, axis=2))


def followed(
    waves: Sequence[tuple[Template, Track]], slopes: Sequence[Gather], units: Floats, bends: bool
) -> list[tuple[list[Track], float]]:
    """For each wave of the first pilot, its track in all pilots, and the jump of `Candidate`.

    Pilot k has the slopes `slopes[k]`, and the parameter values `units[k]` in the unit cube. Unless a path
    `bends`, it changes by a straight line from pilot to pilot.
    """
    links, found = _shortest_links(units), {0: [track for _, track in waves]}
    for old, new in links:
        found[new] = carried([template for template, _ in waves], found[old], slopes[new], bends)
    result = []
    for i in range(len(waves)):
        tracks, jump = [found[k][i] for k in range(len(slopes))], 0.0
        if links and (period := period_of(slopes[0])):
            turns, jump = _whole_turns(tracks, links, period)
            tracks = [own._replace(z=own.z + count * period) for own, count in zip(tracks, turns, strict=True)]
        result.append((tracks, jump))
    return result


def carried(templates: Sequence[Template], tracks: Sequence[Track], slopes: Gather, bends: bool) -> list[Track]:
    """The waves in another snapshot, near the `tracks` that they have in a neighbour.

    Each is sought in what the others leave, which at first are taken to lie where they do in the neighbour.
    """
    s, rest = slopes.positions[:, 0], slopes.values
    found, waves = list(tracks), [np.zeros_like(rest)] * len(tracks)
    for sweep, j in itertools.product(range(3), range(len(tracks))):
        rest = rest + waves[j]
        z = np.interp(s, tracks[j].s, tracks[j].z)
        if sweep:
            table = _correlations(slopes, templates[j].on(slopes, z), rest)
            winds = np.ptp(z - _polynomial_through(s, z, 3, np.ones(len(s)))) > slopes.length * slopes.step
            z = z + slopes.step * (_peaks(table) if winds else _smooth_change(slopes, table, 3 if bends else 1))
        shape = templates[j].on(slopes, z)
        products, energies = (shape * rest).sum(axis=(0, 2)), np.square(shape).sum(axis=(0, 2))
        # Where two waves overlap, one would take the other for its own. So none may be far stronger than usual.
        amplitudes = np.maximum(products, 0) / (energies + _TRACE * energies.max() + TINY)
        waves[j] = shape * np.minimum(amplitudes, np.quantile(amplitudes, _USUAL))[:, None]
        found[j], rest = Track(s, z, _relative(np.abs(products))), rest - waves[j]
    return found


def _correlations(gather: Gather, first: Floats, second: Floats) -> Floats:
    """For each line, the product of the two at each lag in cells, of shape (lines, lags). Negative lags come last."""
    size = gather.cells * (1 if gather.is_periodic else 2)
    return np.asarray(fft.irfft((fft.rfft(first, size).conj() * fft.rfft(second, size)).sum(axis=0), size))


def _peaks(table: Floats, lags: Ints | None = None) -> Floats:
    """The lag at which each line's correlation is greatest, among all or its row of `lags`; to a fraction of a cell."""
    lines, size = np.arange(len(table)), table.shape[1]
    if lags is None:
        lags = np.tile(np.arange(size) - size // 2, (len(table), 1))
    best = lags[lines, table[lines[:, None], lags % size].argmax(axis=1)]
    before, peak, after = (table[lines, (best + k) % size] for k in (-1, 0, 1))
    return np.asarray(best + np.clip((after - before) / (2 * np.maximum(2 * peak - before - after, TINY)), -1, 1))


def _polynomial_through(x: Floats, y: Floats, degree: int, weights: Floats) -> Floats:
    return np.asarray(np.polynomial.Polynomial.fit(x, y, min(degree, len(x) // 2), w=weights)(x))


def _smooth_change(gather: Gather, table: Floats, highest_degree: int) -> Floats:
    """The lags along which the correlations are greatest: on a straight line, and then on a polynomial near it."""
    size, reach = table.shape[1], gather.cells / 2
    lines, along = np.arange(gather.lines), gather.coordinates[:, 0] + 1 / 2
    ends, step = np.linspace(-reach, reach, _SCANNED + 1, retstep=True)
    options = (ends[:, None, None] * (1 - along) + ends[:, None] * along).reshape(-1, gather.lines)
    matches = gaussian_filter1d(table, step / 2, mode="wrap")[lines, np.rint(options).astype(int) % size].sum(axis=1)
    # Equal waves match each other too. The one that has to move least keeps its identity.
    change = options[(matches * np.exp(-np.abs(options).mean(axis=1) / reach)).argmax()]
    window = np.arange(-(width := int(max(step, gather.length)) + 1), width + 1)
    for degree in (1, highest_degree, highest_degree):
        best = _peaks(table, np.rint(change).astype(int)[:, None] + window)
        weights = _relative(np.maximum(table[lines, np.rint(best).astype(int) % size], 0))
        # Where the wave is not seen, the change stays as it was.
        seen = (weights * best + _TRACE * change) / (weights + _TRACE)
        change = _polynomial_through(along, seen, degree, weights + _TRACE)
    return np.asarray(change)


def _relative(strengths: Floats) -> Floats:
    """From 0 to 1, where 1 is the usual strength."""
    return np.minimum(strengths / (np.quantile(strengths, _USUAL) + TINY), 1)


def _shortest_links(units: Floats) -> list[Link]:
    """A minimum spanning tree, in the order in which it grows from the first pilot."""
    gaps = np.linalg.norm(units[:, None] - units, axis=2)
    reached, links = [0], list[Link]()
    while len(reached) < len(units):
        options = [Link(old, new) for old in reached for new in range(len(units)) if new not in reached]
        links.append(min(options, key=lambda link: gaps[link]))
        reached.append(links[-1].new)
    return links


def _whole_turns(tracks: Sequence[Track], links: Sequence[Link], period: float) -> tuple[Floats, float]:
    """The turns to add to one front's track in each pilot, and the usual jump that remains, in periods.

    A snapshot does not show how often a front went round before its first line. The fronts of neighbours start
    near each other: on that line or, if a spin-up was cut off, at s = 0.
    """
    old, new = np.transpose(links)
    starts = np.array([track.z[0] for track in tracks])
    at_zero = starts - [np.polyfit(track.s - track.s[0], track.z, 1)[0] * track.s[0] for track in tracks]
    jumps = (starts[new] - starts[old]) / period
    jumps_at_zero = (at_zero[new] - at_zero[old]) / period
    same_turns = np.array_equal(jumps_at_zero.round(), jumps.round())
    share = 1.0 if same_turns else _EXPLAINED  # to overrule the first line takes clear evidence
    if _usual_fraction(jumps_at_zero) < share * _usual_fraction(jumps):
        jumps = jumps_at_zero
    turns = np.zeros(len(tracks))
    for link, jump in zip(links, jumps, strict=True):
        turns[link.new] = turns[link.old] - round(jump)
    return turns, _usual_fraction(jumps)


def _usual_fraction(jumps: Floats) -> float:
    """The root mean square distance from a whole number."""
    return float(np.sqrt(np.mean(np.square(jumps - jumps.round()))))
