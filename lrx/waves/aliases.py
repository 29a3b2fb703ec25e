"""Speeds that fit a repeating wave as well as its own, because the lines are too far apart to count its crests."""

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.waves.candidate import Candidate
from lrx.waves.measure import Path

# A peak with this share of a wave's coherence cannot be told from it. What little separates such peaks comes from the
# wave's envelope, which need not travel with its crests.
_AS_GOOD = 0.9
# The fastest of the aliases is taken for the wave if the next is this many times slower: with four lines a wavelength.
_CLEARLY_SLOWER = 3.0


def aliases_of(candidate: Candidate) -> Floats:
    """The moveouts of the other peaks that are as good as the candidate's, the fastest first: shape (n, dimension)."""
    scan, gather = candidate.scan, candidate.gather
    own, peaks = candidate.path.with_degree(gather, 1).numbers, scan.peaks()

    def coherence(moveouts: Floats) -> Floats:
        """Over the cells that the lines still share."""
        shared = 1 - np.abs(scan.separations @ moveouts.T) / gather.cells * (not gather.is_periodic)
        return scan.coherence_at(moveouts) / np.maximum(scan.weights @ shared, 1 / 2)

    if not len(peaks):
        return peaks
    nearest = np.linalg.norm(peaks - own, axis=1).argmin()
    height = max(coherence(peaks[[nearest]])[0], coherence(own[None])[0])
    rivals = peaks[coherence(peaks) > _AS_GOOD * height]
    # A peak of its own has a trough between itself and the wave.
    between = own + np.linspace(0, 1, 16)[:, None, None] * (rivals - own)
    rivals = rivals[scan.coherence_at(between).min(axis=0, initial=1) < height / 2] if len(rivals) else rivals
    return rivals[np.argsort(np.linalg.norm(rivals, axis=1))]


def speeds_of(candidate: Candidate, moveouts: Floats) -> Floats:
    """With their sign on a line, and without on a plane."""
    velocities = candidate.gather.velocity(moveouts)
    return velocities[..., 0] if candidate.gather.dimension == 1 else np.linalg.norm(velocities, axis=-1)


def settled(candidate: Candidate, limits: tuple[float, float] | None) -> tuple[Candidate, list[float]]:
    """The alias that is to be reported, and the speeds of the aliases that are as likely.

    `limits` are the least and the greatest speed that the user allows.
    """
    moveouts = np.vstack([candidate.moveout, aliases_of(candidate)])
    speeds = speeds_of(candidate, moveouts)
    order = np.argsort(np.linalg.norm(moveouts, axis=1), kind="stable")
    if limits is not None and (is_allowed := (limits[0] <= speeds) & (speeds <= limits[1])).any():
        order = order[is_allowed[order]]
    sizes = np.linalg.norm(moveouts[order], axis=1)
    rivals = order[1:][sizes[1:] < _CLEARLY_SLOWER * sizes[0] + TINY]
    if order[0]:
        candidate = Candidate.near(candidate.gather, Path(moveouts[order[0]]), candidate.may_use_mirror)
    return candidate, speeds[rivals].tolist()
