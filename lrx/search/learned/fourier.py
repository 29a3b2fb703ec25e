"""All directions of a ridge on a plane at once, from one Fourier transform.

A function of a·x has its spectrum on the line through the origin along a. So the power that the residual has on
each such line shows along which directions a ridge could take something off it.
"""

from functools import cache

import numpy as np

from lrx.arrays import Floats, Ints

# The samples are gathered in this many cells on each axis, which resolve what a scan's spline does.
_CELLS = 128


def fourier_directions(places: Floats, weighted: Floats, count: int) -> Floats:
    """The directions on whose lines the power peaks, of shape (at most 2 · count, 2), in units of the domain.

    Args:
        places: Shape (2, n), within [−1, 1].
        weighted: Shape (fields, n): the residual times each sample's weight.
        count: How many peaks are taken of the power itself, and of that of the slopes, in which fine detail shows.
    """
    from scipy.fft import rfft2

    rows, columns = np.clip(((places + 1) * (_CELLS / 2)).astype(int), 0, _CELLS - 1)
    images = [np.bincount(rows * _CELLS + columns, field, _CELLS**2).reshape(_CELLS, _CELLS) for field in weighted]
    power = np.square(np.abs(rfft2(images, (2 * _CELLS, 2 * _CELLS)))).sum(axis=0)
    directions, on_lines = _lines()
    along_lines, chosen = power.ravel()[on_lines], []
    for totals in (along_lines.sum(axis=1), along_lines @ np.arange(_CELLS, dtype=float)):
        peaks = np.flatnonzero((totals >= np.roll(totals, 1)) & (totals > np.roll(totals, -1)))
        chosen += list(peaks[np.argsort(-totals[peaks])[:count]])
    return directions[sorted(set(chosen))]


@cache
def _lines() -> tuple[Floats, Ints]:
    """Directions that are one cell apart at the highest frequency, and the entries of the spectrum along each."""
    angles = np.linspace(0, np.pi, round(np.pi * _CELLS), endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    rows, columns = np.round(directions.T[:, :, None] * np.arange(_CELLS)).astype(int)
    return directions, rows % (2 * _CELLS) * (_CELLS + 1) + columns
