"""First guesses of the waves: found in the first pilot with the scan of `lrx.waves`, and carried into the others.

A solver's output has no noise to guard against, and the joint fit decides how many waves there are. So this search
only has to offer all paths along which much of the snapshot moves.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from lrx.arrays import TINY, Floats
from lrx.reduction.waves.neighbours import Template, Track, followed, period_of, slopes_of
from lrx.waves.filters import envelope
from lrx.waves.follow import followed_paths
from lrx.waves.gather import Gather, correlation_length
from lrx.waves.measure import Path, highest_degree, refined
from lrx.waves.scan import Scan, bent_near
from lrx.waves.stack import stacked

_FAINTEST = 1e-3  # the search ends when this share of the slopes' energy is left
_SPARE = 3  # or when this many paths have turned out to be no waves of their own
_OWN_SHARE = 1 / 8  # of a wave's energy, which has to lie where no stronger wave outweighs it
_CLEAR = 1e-2  # of the slopes' energy, with which a straight wave counts wherever it lies
_PEAKS = 3  # of each scan, which are compared by how much a wave along them explains
_FOR_A_BEND = 0.9  # a freer path has to lower the unexplained energy to this share


@dataclass(frozen=True, eq=False)
class Candidate:
    """A possible wave in all pilots.

    Attributes:
        tracks: For each pilot.
        jump: On a circle, how far apart it usually starts in neighbouring pilots, in periods, without an explanation.
        phases: If it is an envelope that crests run through, their phase on each line of each track, in radians.
    """

    tracks: list[Track]
    jump: float
    phases: list[Floats] | None = None


def candidate_sets(gathers: Sequence[Gather], units: Floats, most: int, is_complex: bool) -> list[list[Candidate]]:
    """Rival explanations of the snapshots, each with up to `most` waves, the strongest first.

    The first has straight paths, since a free path may change over to another wave where two cross. The second has
    paths that bend, unless straight ones explain all. If the field oscillates, the third has envelopes.

    Pilot k has the snapshot `gathers[k]`, and the parameter values `units[k]` in the unit cube.
    """
    slopes, sets = list(map(slopes_of, gathers)), []
    for bends in (False, True):
        waves, unexplained = _found(slopes[0], most, bends)
        sets.append([Candidate(*own) for own in followed(waves, slopes, units, bends)])
        if unexplained < len(waves) * _FAINTEST:
            break
    if is_complex or _is_narrow_band(gathers[0]):
        strengths = [envelope(gather, is_complex) for gather in gathers]
        slopes = list(map(slopes_of, strengths))
        envelopes = [Candidate(*own) for own in followed(_found(slopes[0], most, True)[0], slopes, units, True)]
        sets.append([replace(own, phases=_phases(own.tracks, gathers, strengths[0].length)) for own in envelopes])
    return sets


def _found(slopes: Gather, most: int, bends: bool) -> tuple[list[tuple[Template, Track]], float]:
    """The path that explains most, then the one that explains most of the rest, and so on.

    Returns the waves, and the share of the energy that they and the background leave.
    """
    paths, waves = [np.zeros(slopes.lines)], [np.zeros_like(slopes.values)]  # the first is the background
    rest, distinct, total = slopes.values, list[int](), _energy(slopes.values) + TINY
    while len(distinct) < most and len(paths) - len(distinct) <= _SPARE and _energy(rest) > _FAINTEST * total:
        paths.append(_best_path(slopes.with_values(rest), bends))
        waves.append(np.zeros_like(rest))
        for k in [-1, *range(len(paths))] * 2:
            alone = slopes.with_values(rest + waves[k])
            paths[k] = _improved(alone, paths[k], bends) if k else paths[k]
            waves[k] = stacked(alone, alone.values, paths[k])
            rest = alone.values - waves[k]
        distinct = _distinct(slopes, paths, waves, bends)
    unexplained = _energy(slopes.values - sum(waves[k] for k in (0, *distinct))) / total
    return [Template.along(slopes.with_values(waves[k]), paths[k]) for k in distinct], unexplained


def _distinct(gather: Gather, paths: list[Floats], waves: list[Floats], bends: bool) -> list[int]:
    """The waves that move and are no part of a stronger one, the strongest first.

    A wave that changes its shape is found several times. The further finds lie mostly where the first one is stronger,
    or keep their distance from it. A straight path cannot cling to another wave, so it may count even in its shadow.
    """
    kept, stronger = list[int](), np.zeros((gather.lines, gather.cells))
    for k in sorted(range(1, len(waves)), key=lambda k: -_energy(waves[k])):
        density = gaussian_filter1d(np.square(waves[k]).sum(axis=0), gather.length)
        is_own = density[density > stronger].sum() > _OWN_SHARE * density.sum()
        share = _energy(waves[k]) / (_energy(gather.values) + TINY)
        moves = np.ptp(paths[k]) > 1 and not any(
            travel_together([paths[k], paths[j]], [waves[k], waves[j]]) for j in kept
        )
        if moves and ((is_own and share > _FAINTEST) or (not bends and share > _CLEAR)):
            kept.append(k)
            stronger = np.maximum(stronger, density)
    return kept


def travel_together(paths: Sequence[Floats], slopes: Sequence[Floats]) -> bool:
    """Whether two waves keep their distance, to within their width, on the lines on which both are seen.

    Args:
        paths: For each of the two, its shift on each line, in cells.
        slopes: For each, its slopes, of shape (fields, lines, cells).
    """
    weights = np.prod([np.linalg.norm(own, axis=(0, 2)) for own in slopes], axis=0) + TINY
    distances = paths[0] - paths[1]
    variance = np.average((distances - np.average(distances, weights=weights)) ** 2, weights=weights)
    # A distance that changes evenly over a length has a twelfth of its square as the variance.
    return bool(np.sqrt(12 * variance) < 2 * max(map(correlation_length, slopes)))


def _energy(values: Floats) -> float:
    return float(np.square(values).sum())


def _unexplained(gather: Gather, shifts: Floats) -> float:
    return _energy(gather.values - stacked(gather, gather.values, shifts))


def _best_path(gather: Gather, bends: bool) -> Floats:
    """The shifts of the lines, in cells: along a peak of the scan, or as the tracker follows a path that winds."""
    scan = Scan(gather)
    peaks = scan.peaks()
    peaks = peaks[np.argsort(-scan.coherence_at(peaks), kind="stable")[:_PEAKS]] if len(peaks) else np.zeros((1, 1))
    paths = [*map(Path, peaks), *(Path(bent_near(scan, peak), 2) for peak in peaks if bends)]
    best = min((path.shifts(gather) for path in paths), key=lambda own: _unexplained(gather, own))
    best = _improved(gather, best, bends)
    if not bends:
        return best
    winding = min(followed_paths(gather), key=lambda own: _unexplained(gather, own), default=best)
    return winding if _unexplained(gather, winding) < _FOR_A_BEND * _unexplained(gather, best) else best


def _improved(gather: Gather, shifts: Floats, bends: bool) -> Floats:
    """The best polynomial path near the given one, of the lowest degree that serves; or else the given one."""
    options = []
    for degree in range(1, highest_degree(gather) + 1 if bends else 2):
        start = Path(np.polyfit(gather.coordinates[:, 0], shifts, degree)[-2::-1].astype(float), degree)
        options.append(refined(gather, start, 4).path.shifts(gather))
    options.append(shifts)
    unexplained = [_unexplained(gather, own) / _FOR_A_BEND**k for k, own in enumerate(options)]
    return options[int(np.argmin(unexplained))]


def _is_narrow_band(gather: Gather) -> bool:
    """Whether the wavenumbers lie within half of their mean, so that the field has crests and an envelope."""
    power = np.square(np.abs(fft.rfft(gather.centred(gather.values)))).sum(axis=(0, 1)) + TINY
    wavenumbers = np.arange(len(power))
    mean = np.average(wavenumbers, weights=power)
    return bool(np.average((wavenumbers - mean) ** 2, weights=power) < (mean / 2) ** 2)


def _phases(tracks: list[Track], gathers: Sequence[Gather], length: float) -> list[Floats]:
    """Seen from its envelope, which is `length` cells long, a wave turns in the plane of its two leading shapes."""
    offsets = np.linspace(-3, 3, round(12 * length) + 1)
    frames = []
    for track, gather in zip(tracks, gathers, strict=True):
        places = track.z[:, None] + offsets * length * gathers[0].step
        lines = [
            [
                np.interp(at, gather.centres, line, period=period_of(gather))
                for at, line in zip(places, field, strict=True)
            ]
            for field in gather.values
        ]
        frames.append(np.hstack(list(np.exp(-(offsets**2) / 4) * lines)))
    shapes = np.linalg.svd(np.vstack(frames), full_matrices=False)[2][:2]
    phases = [np.unwrap(np.arctan2(frame @ shapes[1], frame @ shapes[0])) for frame in frames]
    return [own - 2 * np.pi * np.round((own[0] - phases[0][0]) / (2 * np.pi)) for own in phases]
