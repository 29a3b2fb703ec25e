"""How fast a fitted pattern moves."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.expansion.patterns import frame_coordinates
from lrx.search.patterns.objective import Fit

_DIFFERENCE = 1e-4  # of a knot's step, or of the span of time


class Velocities(NamedTuple):
    """For each image, means over the places where the pattern has slopes, since only there is it seen to move."""

    velocity: Floats  # (2, images)
    speed: Floats  # (images,)
    weights: Floats  # (images,): how much of the pattern each image shows


def velocities_of(fit: Fit, j: int) -> Velocities:
    """Of the points that keep their coordinates in frame j. Those of a front move at right angles to it."""
    images, frame, basis = fit.images, fit.frames[j], fit.bases[j]
    shape, pose = frame.modes.shape, frame.pose_in(images)
    here = np.array(frame_coordinates(shape, pose, images.x, images.y))
    length, duration = _DIFFERENCE * frame.steps.min(), _DIFFERENCE * (images.span[1] - images.span[0])
    durations = np.where(images.times + duration < images.span[1], duration, -duration)
    later = frame.pose_in(replace(images, times=images.times + durations))
    by_t = (frame_coordinates(shape, later, images.x, images.y) - here) / durations[:, None]
    by_x = (frame_coordinates(shape, pose, images.x + length, images.y) - here) / length
    by_y = (frame_coordinates(shape, pose, images.x, images.y + length) - here) / length
    if shape == "patch":
        determinant = by_x[0] * by_y[1] - by_y[0] * by_x[1]
        velocity = (
            np.array([by_y[0] * by_t[1] - by_y[1] * by_t[0], by_x[1] * by_t[0] - by_x[0] * by_t[1]]) / determinant
        )
    else:
        velocity = -by_t[0] * np.array([by_x[0], by_y[0]]) / (by_x[0] ** 2 + by_y[0] ** 2 + TINY)
    slopes = np.array(basis.slopes(frame.modes.coefficients, frame.amplitudes_in(images)))
    weights = (images.weights + images.held_out) * (slopes[: 2 if shape == "patch" else 1] ** 2).sum(axis=(0, 1)) + TINY
    shares = weights / weights.sum(axis=1, keepdims=True)
    return Velocities((velocity * shares).sum(axis=2), (np.hypot(*velocity) * shares).sum(axis=1), weights.sum(axis=1))
