"""What is done to a gather before it is scanned: balancing it, taking its envelope, and finding hum and a common
signal.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter
from scipy.optimize import minimize_scalar

from lrx.arrays import TINY, Floats
from lrx.waves.gather import Gather

# Octaves with less than this share of the strongest one's energy are not raised further: they may hold only round-off.
_FAINTEST_OCTAVE = 1e-3
# Samples beyond this many standard deviations are compressed, so that no single event decides.
_KNEE = 2.0
# A tone has this many times the power of the frequencies round it, which are so many. Noise has that once in e^20.
_TONE, _AROUND_A_TONE = 20, 33
_MOST_TONES = 8


def octave_of(gather: Gather) -> Floats:
    """For each frequency of the gather, its octave, as a real number. The lowest octave holds up to four periods."""
    return np.log2(np.maximum(np.arange(gather.cells), 4) / 4)


def balanced(gather: Gather) -> Gather:
    """The gather as the statistic sees it. No line, no octave and no single event outweighs the others.

    The octaves are evened out halfway. Evening them out fully would give the noise as much say as the waves.
    """
    gather = gather.levelled()[0]
    octaves = octave_of(gather)
    energies = np.bincount(octaves.astype(int), np.square(fft.dct(gather.values)).sum(axis=(0, 1)))
    gains = (energies + _FAINTEST_OCTAVE * energies.max() + TINY) ** -0.25
    gather = gather.filtered(np.interp(octaves, np.arange(len(gains)) + 0.5, gains / gains.max())).levelled()[0]
    return gather.with_values(np.arcsinh(gather.values / _KNEE)).levelled()[0]


def envelope(gather: Gather, is_complex: bool) -> Gather:
    """The strength of the vibration, averaged over about one of its periods."""
    values = gather.values
    if is_complex:
        return gather.with_values(np.sqrt(np.square(values).sum(axis=0, keepdims=True)))
    length = gather.levelled()[0].length
    values = (values - np.median(values, axis=-1, keepdims=True)) * gather.known
    size = gather.cells if gather.is_periodic else fft.next_fast_len(2 * gather.cells, real=True)
    turned = fft.irfft(-1j * fft.rfft(values, size), size)[..., : gather.cells]
    strength = np.sqrt((np.square(values) + np.square(turned)).sum(axis=0, keepdims=True))
    return gather.with_values(strength).filtered(np.exp(-np.square(2 * np.pi * length * gather.frequencies)))


def tones(gather: Gather) -> list[float]:
    """The frequencies of the steady sine waves in a levelled gather of sensors, in cycles per unit of time."""
    rest, times = gather.values * gather.known, gather.centres - gather.centres[0]
    resolution, found = 1 / (gather.cells * gather.step), []
    for _ in range(_MOST_TONES):
        power = np.square(np.abs(fft.rfft(rest * np.hanning(gather.cells)))).sum(axis=(0, 1))
        is_tone = power > _TONE * median_filter(power, _AROUND_A_TONE, mode="mirror")
        is_tone[: _AROUND_A_TONE // 4] = False  # a few slow periods cannot be told from a trend
        if not is_tone.any():
            break
        peak = (power * is_tone).argmax()

        def lost(periods: float, rest: Floats = rest) -> float:
            return -float(np.square(rest @ _sinusoids(times, [periods * resolution])).sum())

        found.append(resolution * minimize_scalar(lost, bounds=(peak - 0.6, peak + 0.6), method="bounded").x)
        rest = rest - of_tones(rest, times, found[-1:]) * gather.known
    return found


def of_tones(values: Floats, times: Floats, frequencies: list[float]) -> Floats:
    """The part of the values, along their last axis, that sine waves of these frequencies hold, with any phases."""
    basis = _sinusoids(times - times[0], frequencies)
    return np.nan_to_num(values - np.nanmean(values, axis=-1, keepdims=True)) @ basis @ basis.T


def _sinusoids(times: Floats, frequencies: list[float]) -> Floats:
    """An orthonormal basis of their cosines and sines, of shape (times, 2 · frequencies)."""
    phases = 2 * np.pi * np.outer(times, frequencies)
    return np.linalg.qr(np.hstack([np.cos(phases), np.sin(phases)]))[0]


def common_mode(gather: Gather, values: Floats) -> Floats:
    """The strongest part of the values that is at rest: one signal, with a gain on each line."""
    lines = (values * gather.known).transpose(1, 0, 2).reshape(gather.lines, -1)
    gains = np.linalg.eigh(lines @ lines.T)[1][:, -1]
    signal = np.einsum("l,flc,lc->fc", gains, values, gather.known) / (np.square(gains) @ gather.known + TINY)
    return gains[:, None] * signal[:, None]


def is_resolved(gather: Gather) -> bool:
    """Whether neighbouring cells agree, by three errors of the correlation on one line.

    If not, the places are unrelated.
    """
    values = gather.values * gather.known
    return bool(np.vdot(values[..., 1:], values[..., :-1]) > 3 / np.sqrt(gather.cells) * np.vdot(values, values))
