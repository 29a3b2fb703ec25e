"""The fronts of the first pilot, followed from neighbour to neighbour through all pilots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.reduction.waves.fronts import Front, Image, Track, follow_fronts

# A shift, or an earlier common start, is believed if it leaves this share of the difference between neighbours.
_EXPLAINED = 0.5
_ALIKE = 0.05  # shifts whose gains differ by this share are as good as each other


class Link(NamedTuple):
    """From one pilot to a neighbour."""

    old: int
    new: int


class Followed(NamedTuple):
    tracks: list[list[Track]]  # for each pilot, that of each front
    jumps: list[float]  # for each front, the usual unexplained gap between two neighbours' starts, in periods


def followed(
    fronts: Sequence[Front], first: list[Track], images: Sequence[Image], units: Floats, period: float | None
) -> Followed:
    """Pilot k has the image `images[k]` and the parameter values `units[k]`, in the unit cube."""
    links, found = _shortest_links(units), {0: first}
    for old, new in links:
        shift = _first_shift(images[old], images[new]) if period else 0.0
        expected = [np.interp(images[new].s, track.s, track.z) + shift for track in found[old]]
        found[new] = follow_fronts(images[new], fronts, expected)
    tracks, jumps = [found[k] for k in range(len(images))], [0.0] * len(fronts)
    if period and links:
        for i in range(len(fronts)):
            turns, jumps[i] = _whole_turns([own[i] for own in tracks], links, period)
            for own, count in zip(tracks, turns, strict=True):
                own[i] = own[i]._replace(z=own[i].z + count * period)
    return Followed(tracks, jumps)


def _shortest_links(units: Floats) -> list[Link]:
    """A minimum spanning tree, in the order in which it grows from the first pilot."""
    gaps = np.linalg.norm(units[:, None] - units, axis=2)
    reached, links = [0], list[Link]()
    while len(reached) < len(units):
        options = [Link(old, new) for old in reached for new in range(len(units)) if new not in reached]
        links.append(min(options, key=lambda link: gaps[link]))
        reached.append(links[-1].new)
    return links


def _first_shift(old: Image, new: Image) -> float:
    """By how much the first line of `new` is that of `old` turned round the circle; zero if no turn is clearly best."""
    places = old.start + old.step * np.arange(old.cells)
    first = np.array([new.at(field[0], new.cell_of(places)) for field in new.values])
    shifts = np.arange(old.cells) - old.cells // 2
    misses = np.array([np.var(np.roll(old.values[:, 0], shift, axis=1) - first, axis=1).sum() for shift in shifts])
    if not misses.min() < _EXPLAINED * misses[old.cells // 2]:
        return 0.0
    # Like fronts match at several shifts. The least of those keeps their identity.
    gain = misses[old.cells // 2] - misses.min()
    good = shifts[misses <= misses.min() + _ALIKE * gain]
    return float(good[np.abs(good).argmin()] * old.step)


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
