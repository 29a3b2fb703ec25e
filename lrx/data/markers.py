"""Numbers such as −9999, which instruments write where they measured nothing."""

from collections.abc import Sequence

import numpy as np

_USUAL = (-99, -99.9, -99.99, -999, -999.25, -999.9, -999.99, -6999, -7999, -9999, -9999.9, -99999, -999999, -32768)
_USUAL_POSITIVE = (99.99, 999, 999.9, 6999, 7999, 9999, 99999, 999999, 1e20, 1e30, 9.96921e36)
# A marker stored in single precision differs from its decimal spelling by less than this share.
_SINGLE_PRECISION = 2e-7
# A usual marker is suspected where it lies further from the other values than this many times their range.
_FAR = 2


def is_marker(numbers: np.ndarray, markers: Sequence[float]) -> np.ndarray:
    found = np.zeros(numbers.shape, dtype=bool)
    for marker in markers:
        found |= np.abs(numbers - marker) <= _SINGLE_PRECISION * abs(marker)
    return found


def suspected_markers(numbers: np.ndarray) -> list[float]:
    """The usual markers that are the least or the greatest of the numbers, and lie far from all others."""
    if np.iscomplexobj(numbers) or not numbers.size:
        return []
    ends = np.array([np.fmin.reduce(numbers, axis=None), np.fmax.reduce(numbers, axis=None)])
    candidates = [marker for marker in (*_USUAL, *_USUAL_POSITIVE) if is_marker(ends, [marker]).any()]
    if not candidates:
        return []
    others = numbers[~is_marker(numbers, candidates) & ~np.isnan(numbers)]
    if not others.size or others.min() == others.max():
        return []
    reach = _FAR * np.ptp(others)
    return [marker for marker in candidates if not others.min() - reach <= marker <= others.max() + reach]
