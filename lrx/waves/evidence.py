"""How sure it is that something travels along a path, in standard errors.

Two things can pass for a wave, and each has its test. Lines whose timing has nothing to do with their positions may
line up by chance. And a field at rest may lean one way in the few patches that a record holds of it.
"""

import numpy as np
from scipy import special

from lrx.arrays import TINY, Floats, Ints
from lrx.waves.gather import Gather, correlation_length
from lrx.waves.scan import Scan
from lrx.waves.stack import predicted

# The chance that a record in which nothing travels is given a wave.
FALSE_ALARM_RATE = 0.01
# Tiles are this many correlation lengths long, so that they are nearly independent.
_LENGTHS_A_TILE = 2


def as_evidence(log_chance: float) -> float:
    """The number of standard errors that a normal variable exceeds with that chance; 0 from a chance of a half."""
    return float(abs(special.ndtri_exp(min(log_chance, np.log(0.5)))))


# A record is looked at in up to five views, which share the false-alarm rate.
THRESHOLD = as_evidence(np.log(FALSE_ALARM_RATE / 5))


def against_chance(scan: Scan, moveout: Floats, coherence: float, bends_tried: float = 1.0) -> float:
    """The evidence that lines which are shifted at random do not reach this coherence.

    With no more lines than a straight path has numbers, any timing fits, so there is nothing to test.
    """
    if scan.gather.lines <= scan.gather.dimension + 1:
        return np.inf
    return as_evidence(scan.log_chance(moveout, coherence) + np.log(bends_tried))


def against_rest(gather: Gather, shifts: Floats, may_use_mirror: bool = True, tries: float = 1.0) -> float:
    """The evidence that the lines predict each other better along a path than those of a field at rest would.

    Each line is regressed on two predictions from the other lines: along the path, and along its mirror image or at
    rest, whichever agrees less. The difference of the two coefficients is measured again with one tile of the gather
    left out at a time, which gives its error. The chance of a false alarm is counted `tries` times.
    """
    values, weights = gather.values * gather.known, gather.pair_weights
    signed = weights * gather.signs
    at_rest = signed / (weights.sum(axis=1, keepdims=True) + TINY) @ values * gather.known
    along, rivals = predicted(gather, shifts, weights), [at_rest]
    if may_use_mirror:
        rivals.append(predicted(gather, -shifts, weights))
    rival = min(rivals, key=lambda prediction: np.vdot(prediction, values))
    scale = max(np.vdot(along, values), 0) / (np.vdot(along, along) + TINY)
    along, rival = scale * along, scale * rival
    lean, beyond_the_middle = along - rival, values - (along + rival) / 2
    slope = np.vdot(lean, beyond_the_middle) / (np.vdot(lean, lean) + TINY)
    residual = beyond_the_middle - slope * lean
    scores = (lean * residual).sum(axis=0)
    tile = _tiles(gather, scores).ravel()
    leverages = np.bincount(tile, np.square(lean).sum(axis=0).ravel()) / (np.vdot(lean, lean) + TINY)
    changes = np.bincount(tile, scores.ravel()) / (np.vdot(lean, lean) * np.maximum(1 - leverages, 1e-6) + TINY)
    # Each product of two lines stands in the tiles of both, which doubles the variance.
    error = np.sqrt(2 * changes @ changes) + TINY
    freedom = 1 / (leverages @ leverages + TINY) - 1
    return as_evidence(_log_student_tail(slope / error, freedom) + np.log(tries))


def _log_student_tail(t: float, freedom: float) -> float:
    if not (t > 0 and freedom > 0):
        return 0.0
    if (chance := special.stdtr(freedom, -t)) > 0:
        return float(np.log(chance))
    return float(-freedom / 2 * np.log1p(t * t / freedom))


def _tiles(gather: Gather, scores: Floats) -> Ints:
    """For each cell of each line, the number of its tile. Tiles are as large as the scores are correlated."""
    cells = _LENGTHS_A_TILE * correlation_length(scores)
    block = np.floor((np.arange(gather.cells) - (gather.cells - 1) / 2) / cells + 0.25).astype(int)
    block -= block.min()
    group = groups_of(gather, _LENGTHS_A_TILE * _correlation_distance(gather, scores))
    return group[:, None] * (block.max() + 1) + block


def _correlation_distance(gather: Gather, scores: Floats) -> float:
    """The distance, in apertures, within which the lines' scores correlate by more than 1/e of what neighbours do."""
    products, ring = scores @ scores.T, np.rint(gather.distances / gather.spacing).astype(int).clip(min=1)
    own = products.diagonal().mean()
    np.fill_diagonal(ring, 0)
    counts = np.bincount(ring.ravel())
    rings = np.flatnonzero(counts)[1:]
    means = np.bincount(ring.ravel(), products.ravel())[rings] / counts[rings]
    if means[0] < own / np.e**2:
        return 0.0
    return float(np.append(rings, rings[-1])[np.argmax(np.append(means, 0) < means[0] / np.e)] * gather.spacing)


def groups_of(gather: Gather, size: float) -> Ints:
    """For each line, the number of its group. A group holds the lines in one stretch, or square, of about that size."""
    if size < gather.spacing:
        return np.arange(gather.lines)
    offsets = gather.coordinates - gather.coordinates.min(axis=0)
    extents = offsets.max(axis=0) + TINY
    counts = np.maximum(np.rint(extents / size + 1e-6), 1)
    squares = np.minimum(offsets / extents * counts + 1e-6, counts - 1).astype(int)
    return np.unique(squares, axis=0, return_inverse=True)[1].ravel()
