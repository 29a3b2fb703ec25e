"""An entry of the table of waves, from a velocity on the plane."""

from typing import Literal

import numpy as np

from lrx.arrays import Floats
from lrx.result import WaveSummary
from lrx.waves.table import with_direction


def summary_from(
    velocity: Floats,
    deviations: list[Floats],
    share: float,
    evidence: float,
    moves: Literal["crests", "pattern", "front"],
    time_span: tuple[float, float],
) -> WaveSummary:
    """`deviations` has, for each way to repeat the measurement, changes of the velocity of shape (repeats, 2).

    The squares of a way's changes add up to the variance, and the way with the greatest error counts.
    """
    speed, (east, north) = float(np.hypot(*velocity)), velocity / np.hypot(*velocity)
    along, across = np.max([np.linalg.norm(way @ [[east, -north], [north, east]], axis=0) for way in deviations], 0)
    summary = WaveSummary(
        speed=speed,
        speed_error=float(along),
        speed_range=(speed, speed),
        share=share,
        modes=1,
        evidence=evidence,
        moves=moves,
        time_span=time_span,
    )
    return with_direction(summary, direction_of(velocity), float(np.degrees(across / speed)))


def direction_of(vector: Floats) -> float:
    """In degrees anticlockwise from +x."""
    return float(np.degrees(np.arctan2(vector[1], vector[0])) % 360)


def slowness_of(wave: WaveSummary) -> Floats:
    """The delay for each unit of length along x and y."""
    return np.array(wave.velocity) / wave.speed**2
