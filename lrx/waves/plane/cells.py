"""Sources that sound at once, on an array too small to part them by their delays.

Delay-and-sum then sees one wave between them. But speech, song and most machines fill only a few cells of time and
frequency, so that many cells hold a single source. The moveouts of those cells form a cluster for each source.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, special

from lrx.arrays import TINY, Floats, Ints
from lrx.result import WaveSummary
from lrx.waves.evidence import THRESHOLD, as_evidence
from lrx.waves.gather import Gather
from lrx.waves.measure import PARTS, few_repeats
from lrx.waves.plane.summary import summary_from
from lrx.waves.speeds import Speeds

# A cell lasts so many correlation lengths, and is averaged with its neighbours over so many cells each way.
_LENGTHS_A_CELL, _NEIGHBOURS = 32, 3
# A cell holds a single source if one plane wave has this coherence there.
_SINGLE = 0.9
# Below this phase over the aperture, in radians, a cell says little about a moveout.
_LEAST_PHASE = 0.5
# The width of a cluster, as a share of the blurred wave's moveout, and how far out clusters are looked for.
_WIDTH, _REACH = 0.1, 2.5
# One wave whose speed changes with frequency has clusters too, but they lie within this angle, in degrees.
_ONE_DIRECTION = 20.0


class _Cells(NamedTuple):
    """The cells that hold a single source.

    Attributes:
        moveouts: Of shape (cells, 2).
        weights: By how precise each moveout is.
        shares: Each cell's part of the energy of all these cells.
        tiles: Cells with different numbers here are independent.
    """

    moveouts: Floats
    weights: Floats
    shares: Floats
    times: Floats
    tiles: Ints

    def near(self, moveout: Floats, width: float) -> Floats:
        return self.weights * np.exp(-np.square(self.moveouts - moveout).sum(axis=1) / (2 * width**2))


def sources_in(wave: Speeds, others: list[Floats]) -> list[WaveSummary]:
    """The sources of which a wave is the blur, or none if it is one wave. `others` are the other waves' moveouts."""
    gather, moveout = wave.gather, wave.candidate.moveout
    length = int(_LENGTHS_A_CELL * gather.length)
    if np.linalg.norm(moveout) > 2 * gather.length or gather.cells < PARTS * length or wave.view.moves != "crests":
        return []
    cells, width = _single_cells(gather, moveout, length), _WIDTH * float(np.linalg.norm(moveout))
    peaks = [
        (peak, evidence)
        for peak, evidence in _clusters(cells, width)
        if all(np.linalg.norm(peak - other) > np.linalg.norm(peak - moveout) for other in others)
    ]
    units = np.array([peak / np.linalg.norm(peak) for peak, _ in peaks])
    if len(peaks) < 2 or (units @ units.T).min() > np.cos(np.radians(_ONE_DIRECTION)):
        return []
    distances = np.array([np.linalg.norm(cells.moveouts - peak, axis=1) for peak, _ in peaks])
    nearest = np.where(distances.min(axis=0) < 4 * width, distances.argmin(axis=0), -1)
    sources = []
    for number, (peak, evidence) in enumerate(peaks):
        share, times = wave.share * float(cells.shares[nearest == number].sum()), cells.times[nearest == number]
        changes = [gather.velocity(peak + way) - gather.velocity(peak) for way in _deviations(cells, peak, width)]
        span = float(times.min()), float(times.max())
        sources.append(summary_from(gather.velocity(peak), changes, share, evidence, "crests", span))
    return sources


def _single_cells(gather: Gather, moveout: Floats, length: int) -> _Cells:
    """Each sensor's phase is taken against the beam along `moveout`, so that it seldom wraps round."""
    pieces = sliding_window_view(gather.values[0] * gather.known, length, axis=1)[:, :: length // 2]
    turns = 2 * np.pi * fft.rfftfreq(length)
    delays = (gather.coordinates @ moveout)[:, None, None]
    spectra = fft.rfft(pieces * np.hanning(length)) * np.exp(1j * turns * delays)

    def averaged(values: np.ndarray) -> np.ndarray:
        return np.asarray(ndimage.uniform_filter(values, _NEIGHBOURS, axes=(-2, -1)))

    beam, powers = spectra.mean(axis=0), averaged(np.square(np.abs(spectra))).clip(min=TINY)
    coherences = averaged(spectra * beam.conj()) / np.sqrt(powers * averaged(np.square(np.abs(beam))).clip(min=TINY))
    slopes = np.tensordot(np.linalg.pinv(gather.coordinates), np.angle(coherences), 1)
    # The square of the agreement with the beam is about the agreement between two sensors.
    single = np.square(np.abs((coherences * np.exp(-1j * np.tensordot(gather.coordinates, slopes, 1))).mean(axis=0)))
    phases = turns * np.linalg.norm(moveout)
    # Two sources hardly lower the coherence where the phases are small, so there it has to be nearer to one.
    allowed = np.minimum(1 - _SINGLE, np.square(_WIDTH * phases))
    # A cell on the flank of a louder one holds that one's phases, which belong to another frequency.
    power = powers.mean(axis=0)
    is_its_own = power > ndimage.maximum_filter1d(power, 2 * _NEIGHBOURS + 1) / 10
    time, frequency = np.nonzero((1 - single < allowed) & (phases > _LEAST_PHASE) & is_its_own)
    energies = power[time, frequency]
    return _Cells(
        moveout - (slopes[:, time, frequency] / turns[frequency]).T,
        phases[frequency] / np.sqrt(1.01 - single[time, frequency].clip(max=1)),
        energies / (energies.sum() + TINY),
        gather.centres[(time + 1) * (length // 2)],
        time // _NEIGHBOURS * len(turns) + frequency // _NEIGHBOURS,
    )


def _clusters(cells: _Cells, width: float) -> list[tuple[Floats, float]]:
    """The centre of each cluster, and the evidence that the cells are denser there than in a ring round it."""
    edges = width * np.arange(-_REACH / _WIDTH, _REACH / _WIDTH + 0.1, 1 / 2)
    counts = np.histogram2d(cells.moveouts[:, 0], cells.moveouts[:, 1], [edges, edges], weights=cells.weights)[0]
    density = ndimage.gaussian_filter(counts, 2)
    is_peak = (density == ndimage.maximum_filter(density, 9)) & (density > density.max() / 100)
    clusters = []
    for index in np.argwhere(is_peak):
        centre = _centre(cells, edges[index] + width / 4, width)
        # A kernel of twice the width holds four times as much of an even density.
        excess = np.bincount(cells.tiles, cells.near(centre, width) - cells.near(centre, 2 * width) / 4)
        standing = excess.sum() / (np.linalg.norm(excess) + TINY)
        evidence = as_evidence(special.log_ndtr(-standing) + 2 * np.log(_REACH / _WIDTH / 2))
        if evidence > THRESHOLD and np.linalg.norm(centre) > 2 * width:
            clusters.append((centre, evidence))
    return clusters


def _centre(cells: _Cells, start: Floats, width: float) -> Floats:
    """The nearest peak of the density."""
    for _ in range(10):
        start = np.average(cells.moveouts, axis=0, weights=cells.near(start, width) + TINY)
    return start


def _deviations(cells: _Cells, centre: Floats, width: float) -> list[Floats]:
    """The changes of a centre without each block of times, and without each block of cells by their weights.

    The weights follow the frequency, so the second way sees echoes, which bend each frequency in its own way.
    """
    ways = []
    for order in (np.argsort(cells.times), np.argsort(cells.weights)):
        masses = np.cumsum(cells.near(centre, width)[order])
        block = (masses / masses[-1] * PARTS).astype(int).clip(max=PARTS - 1)[np.argsort(order)]
        centres = [_centre(cells._replace(weights=cells.weights * (block != k)), centre, width) for k in range(PARTS)]
        ways.append((centres - np.mean(centres, axis=0)) * few_repeats(PARTS - 1))
    return ways
