"""The curves of all frames as one table with a row for each run, which is what a model interpolates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.search.patterns.frames import Frame
from lrx.search.patterns.images import Images
from lrx.search.patterns.objective import Fit, pose_derivatives


def curves_of(frames: Sequence[Frame]) -> list[Floats]:
    """Frame by frame, first the pose and then the amplitudes."""
    return [curve for frame in frames for curve in (*frame.pose.values(), *frame.amplitudes)]


def table_of(frames: Sequence[Frame], runs: int) -> Floats:
    """Of shape (runs, numbers)."""
    return np.hstack([np.zeros((runs, 0)), *curves_of(frames)])


def with_table(frames: Sequence[Frame], table: Floats) -> list[Frame]:
    """The same modes with the curves of another table, which may have another number of rows."""
    curves = iter(np.split(table, np.cumsum([own.shape[1] for own in curves_of(frames)], dtype=int), axis=1))
    changed = []
    for frame in frames:
        pose = {name: next(curves) for name in frame.pose}
        changed.append(replace(frame, pose=pose, amplitudes=np.array([next(curves) for _ in frame.amplitudes])))
    return changed


def bridged(frames: Sequence[Frame], images: Images, weights: Floats | None = None) -> list[Frame]:
    """With curves that keep their values at the images that have a weight, and are nearly cubics between those."""
    curves = [images.curves_through(images.along(own), own.shape[1], weights, order=4) for own in curves_of(frames)]
    return with_table(frames, np.hstack(curves)) if curves else []


def sensitivities(fit: Fit) -> list[float]:
    """For each curve, by how much a change of one along all of it changes the relative error."""
    sizes = []
    for j, (frame, basis) in enumerate(zip(fit.frames, fit.bases, strict=True)):
        for derivative in [*pose_derivatives(fit, j, list(frame.pose)), *basis.mode_values(frame.modes.coefficients)]:
            sizes.append(float(np.sqrt(np.vdot(fit.images.weights, (derivative**2).sum(axis=0)))))
    return sizes


def scales_of(sizes: Sequence[float], counts: Sequence[int]) -> Floats:
    """For each number, the sensitivity of its curve, shared among the curve's `counts` coefficients."""
    return np.repeat(np.divide(sizes, np.sqrt(counts)), np.array(counts, dtype=int))


def rounded(numbers: Floats, units: Floats) -> Floats:
    """To the decimal places of their `units`, so that the file is short."""
    places = np.ceil(-np.log10(np.clip(units, TINY, 1 / TINY))).astype(int)
    return np.array([round(number, own) for number, own in zip(numbers.tolist(), places.tolist(), strict=True)])
