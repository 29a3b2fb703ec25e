"""What a model says about its waves on a plane: how fast they are, and how much they carry."""

from __future__ import annotations

import numpy as np

from lrx.arrays import Floats
from lrx.result import WaveSummary
from lrx.search.patterns.objective import Fit
from lrx.search.patterns.velocity import velocities_of

_PRESENT = 0.05  # of the most that any time of a run shows of a wave


def summaries_of(fit: Fit) -> list[WaveSummary]:
    """For each moving frame. The speed and the share are those of the first run, and the range is over all runs."""
    images = fit.images
    is_first = images.runs == 0

    def variance(values: Floats) -> float:
        weights, own = images.weights[is_first].ravel(), values[:, is_first].reshape(len(values), -1)
        return float((((own - np.average(own, axis=1, weights=weights)[:, None]) ** 2) @ weights).sum())

    moving = [j for j, frame in enumerate(fit.frames) if frame.pose]
    parts = [fit.values_of(j) for j in moving]
    # Waves may cancel in part, so their own variances only say how to divide what they carry together.
    variances, together = np.array(list(map(variance, parts))), variance(np.sum(parts, axis=0)) if parts else 0.0
    shares = variances / (variances.sum() or 1.0) * together / (together + variance(fit.residual) or 1.0)
    summaries = []
    for j, share in zip(moving, shares.tolist(), strict=True):
        _, speeds, weights = velocities_of(fit, j)
        greatest = np.array([weights[images.runs == run].max() for run in range(images.run_count)])
        present = speeds[weights >= _PRESENT * greatest[images.runs]]
        speed, ends = np.average(speeds[is_first], weights=weights[is_first]), (present.min(), present.max())
        summaries.append(WaveSummary(speed=speed, speed_range=ends, share=share, modes=len(fit.frames[j].modes)))
    return summaries
