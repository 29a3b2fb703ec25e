"""The frequencies that samples along one axis can tell apart, and those that stand out in them."""

import math

import numpy as np

from lrx.arrays import Floats

# Uneven samples have no Nyquist limit. Up to this many times their mean rate is searched.
_MOST_OVERSAMPLING = 100
# Each doubling of the frequencies tried gives noise twice the chances, which this many more samples make up for.
_SAMPLES_A_DOUBLING = 3
_FEWEST_SAMPLES = 8
# Gaps whose phases agree this well at a frequency make it an alias of zero: jitter below a fiftieth of a step.
# With more, an alias leaves enough of a wave unexplained to be told from it in noise of a third of its size.
_COHERENT = 0.975
_GAPS_COMPARED = 96
# The periodogram's grid: bins for each half period of the highest frequency, and frequencies for each peak's width.
_BINS, _PADDING = 2, 3
_LONGEST_TRANSFORM = 2**20


def dense_spacing(axis: Floats) -> float:
    """The spacing in the denser parts of an axis, whose values are sorted and distinct."""
    gaps = np.diff(axis)
    return float(np.partition(gaps, len(gaps) // 4)[len(gaps) // 4])


def highest_frequency(positions: Floats) -> float:
    """The angular frequency above which these positions see only aliases, or too much chance; 0 if all are equal."""
    axis = np.unique(positions)
    if len(axis) < 2:
        return 0.0
    gaps, mean_gap = np.diff(axis), float(np.ptp(axis)) / (len(axis) - 1)
    doublings = min((len(axis) - _FEWEST_SAMPLES) / _SAMPLES_A_DOUBLING, math.log2(_MOST_OVERSAMPLING))
    most = math.pi / mean_gap * 2 ** max(doublings, 0)
    least = math.pi / max(dense_spacing(axis), mean_gap / _MOST_OVERSAMPLING)
    if most <= least or np.ptp(gaps) < 0.01 * mean_gap:
        return least
    short = gaps[gaps <= 3 * mean_gap]
    short = short[:: -(-len(short) // _GAPS_COMPARED)]
    frequencies = np.arange(1.5 * least, 2 * most, 0.5 / short.max())[: 40 * _MOST_OVERSAMPLING]
    coherence = np.cos(np.outer(frequencies, short)).mean(axis=1)
    if not (coherence > _COHERENT).any():
        return most
    first = int(np.argmax(coherence > _COHERENT))
    summit = first + int(np.argmin(np.append(np.diff(coherence[first:]) > 0, False)))
    return max(least, float(frequencies[summit]) / 2)


def strongest_frequencies(positions: Floats, values: Floats, highest: float, count: int) -> Floats:
    """The angular frequencies of at most `count` peaks of the periodogram up to `highest`, the strongest first."""
    offsets = positions - positions.min()
    width = max(math.pi / highest / _BINS, offsets.max() * _PADDING / _LONGEST_TRANSFORM)
    binned = np.bincount(np.rint(offsets / width).astype(np.int64), values - values.mean())
    length = 2 ** math.ceil(math.log2(len(binned) * _PADDING))
    resolution = 2 * math.pi / (length * width)
    power = np.abs(np.fft.rfft(binned, length)[: int(highest / resolution) + 2])
    peaks = 1 + np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] > power[2:]))
    return peaks[np.argsort(-power[peaks], kind="stable")[:count]] * resolution
