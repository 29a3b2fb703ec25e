"""How large correlated, uneven noise is in one direction: that of a wave, or of a change in its speed."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter, uniform_filter1d

from lrx.arrays import TINY, Flags, Floats
from lrx.problem.lines import correlation_length

# The periodogram is averaged over this many frequencies along each axis.
_FREQUENCIES = 5
# The local variance is averaged over this many correlation lengths.
_LENGTHS = 3
_LEAST_FILLED = 0.1  # of a window, which keeps a few samples in a gap from setting its variance


def variance_along(direction: Floats, residual: Floats, filled: Flags, mirrored_only: bool = False) -> float:
    """The variance of the noise along a unit vector in that direction. Shapes are (fields, lines, cells).

    The fit has taken the noise's power in this very direction. The power in the mirrored one, which travels
    the other way, stands in for it.
    """
    power = np.square(np.abs(fft.rfft2(residual))) / filled.sum()
    mirrored = np.roll(power[:, ::-1], 1, axis=1)
    # The greater of two periodograms is half as large again as their spectrum.
    power = mirrored if mirrored_only else np.maximum(power, mirrored) * (2 / 3)
    shares = np.square(np.abs(fft.rfft2(direction)))
    # The spectrum may be a narrow crest along either axis, which averaging across it would flatten.
    smoothings = (
        uniform_filter1d(power, _FREQUENCIES, axis=1, mode="wrap"),
        uniform_filter1d(power, _FREQUENCIES, axis=2, mode="mirror"),
    )
    stationary = max(float((shares * smoothed).sum()) for smoothed in smoothings) / (shares.sum() + TINY)
    local = local_variance(residual, filled)
    energy = np.square(direction).sum(axis=0)
    concentration = float((energy * local).sum() / (energy.sum() * np.average(local, weights=filled) + TINY))
    return stationary * max(concentration, 1.0)


def local_variance(residual: Floats, filled: Flags) -> Floats:
    sizes = [_LENGTHS * round(correlation_length(table)) + 2 for table in (residual.transpose(0, 2, 1), residual)]
    squares, mass = (uniform_filter(own, sizes) for own in (np.square(residual).sum(axis=0), filled.astype(float)))
    return np.maximum(squares, 0) / np.maximum(mass, _LEAST_FILLED)


def burstiness(residual: Floats, filled: Flags) -> float:
    """1 for even noise; the more its energy lies in a few patches, the larger."""
    local = local_variance(residual, filled)
    return float(np.average(np.square(local), weights=filled) / (np.average(local, weights=filled) ** 2 + TINY))
