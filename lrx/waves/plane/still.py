"""The background of a record on a plane: a level for each sensor, as a pattern that stands still."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from lrx.arrays import Floats
from lrx.expansion.patterns import Modes, cells_of
from lrx.expansion.spline import POWERS, Knots, Spline
from lrx.expansion.stored import StoredModes, StoredPattern, StoredSpline
from lrx.search.patterns.images import spacing_of

# Scattered sensors get at least so many knots along a side, so that near neighbours can have levels of their own.
_FEWEST_INTERVALS = 48
# The levels are stored to this share of their spread.
_PRECISION = 1e-5


def still_pattern(
    places: Floats, levels: Floats, span: tuple[float, float], variables: tuple[str, str, str]
) -> StoredPattern:
    """The smallest spline through `levels`, of shape (sensors,), at `places`, of shape (sensors, 2)."""
    knots, splines = [], []
    for own, spacing in zip(places.T, spacing_of(places.T), strict=True):
        intervals = max(round(np.ptp(own) / spacing), _FEWEST_INTERVALS if len(places) < _FEWEST_INTERVALS**2 else 1)
        knots.append(Knots(float(own.min()), float(own.max()), intervals))
        cells, fractions = cells_of(knots[-1], own)
        splines.append((cells[:, None] + np.arange(4), np.vander(fractions, 4, increasing=True) @ POWERS))
    (column, across), (row, up) = splines
    entries = (across[:, :, None] * up[:, None]).ravel(), (column[:, :, None] * knots[1].size + row[:, None]).ravel()
    design = sparse.csr_array((*entries, 16 * np.arange(len(places) + 1)), (len(places), knots[0].size * knots[1].size))
    mean, spread = levels.mean(), levels.std() or 1.0
    coefficients = mean + spread * lsqr(design, (levels - mean) / spread, atol=_PRECISION, btol=_PRECISION)[0]
    modes = Modes("patch", tuple(knots), coefficients.reshape(1, 1, knots[0].size, knots[1].size))
    return StoredPattern(
        **dict(StoredModes.of(modes, np.full((1, 1), _PRECISION * spread))),
        variables=variables,
        pose={},
        amplitudes=[StoredSpline.of(Spline(*span, np.ones(4)))],
        wave=0,
    )
