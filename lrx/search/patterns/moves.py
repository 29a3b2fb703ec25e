"""The changes by which frames grow. Each returns the frames before they are fitted again."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.expansion.patterns import PoseName
from lrx.expansion.spline import Knots
from lrx.search.patterns.frames import Frame
from lrx.search.patterns.objective import Fit, evaluated

# What a patch may do besides shifting: turn, grow, and stretch in any direction.
FREEDOMS: tuple[tuple[PoseName, ...], ...] = (("angle",), ("size",), ("stretch", "shear"))
# The knots may leave out a part of the pattern whose norm is this share of the error that is aimed at.
_CROPPED_SHARE = 0.1
_MARGIN = 1.5  # steps of the knots, on each side of what they have to cover


def with_frame(fit: Fit, j: int, frame: Frame | None) -> Fit:
    """With `frame` in the place of frame j, or after the last. None removes frame j."""
    frames = [*fit.frames[:j], *([frame] if frame else []), *fit.frames[j + 1 :]]
    return evaluated(fit.images, frames, fit)


def extent_of(fit: Fit, frame: Frame, target: Floats, goal: float) -> Floats:
    """The box in a frame's coordinates outside which `target` keeps its usual level. Returns shape (coordinates, 2).

    Args:
        target: What the frame has to explain, of shape (fields, images, n).
        goal: The relative error that is aimed at.
    """
    weights = fit.images.weights + fit.images.held_out
    levels = np.quantile(
        target, 0.5, axis=2, method="inverted_cdf", weights=np.broadcast_to(weights + TINY, target.shape)
    )
    energy = (weights * ((target - levels[..., None]) ** 2).sum(axis=0)).ravel()
    spare = min((_CROPPED_SHARE * goal) ** 2, energy.sum() / 100) / 4  # for each side
    box = []
    for coordinate in frame.coordinates(fit.images):
        sums, edges = np.histogram(coordinate.ravel(), 512, weights=energy)
        below, above = (np.searchsorted(np.cumsum(own), spare) for own in (sums, sums[::-1]))
        box.append((edges[below], edges[-1 - above]))
    return np.array(box)


def knots_over(frame: Frame, box: Floats, steps: Floats) -> tuple[Knots, ...]:
    """Knots of these steps that cover the box. Periodic ones keep their period."""
    knots = []
    for old, (low, high), step in zip(frame.modes.knots, box.tolist(), steps.tolist(), strict=True):
        if old.periodic:
            knots.append(old._replace(intervals=max(round((old.high - old.low) / step), 4)))
        else:
            intervals = math.ceil((high - low) / step + 2 * _MARGIN)
            start = (low + high - intervals * step) / 2
            knots.append(Knots(start, start + intervals * step, intervals))
    return tuple(knots)


def with_steps(fit: Fit, j: int, steps: Floats, goal: float, most: float) -> Fit | None:
    """With knots of these steps for frame j, or the finest that give a mode at `most` so many coefficients.

    Returns None if that would leave the knots nearly as they are.
    """
    frame = fit.frames[j]
    box = extent_of(fit, frame, fit.residual + fit.values_of(j), goal)
    count = math.prod(knots.size for knots in knots_over(frame, box, steps))
    if count > most:
        steps = steps * (count / most) ** (1 / len(steps))
        if (steps > 0.9 * frame.steps).all() and frame.modes.coefficients.any():
            return None
    return with_frame(fit, j, frame.with_knots(knots_over(frame, box, steps)))


def with_freedom(fit: Fit, j: int, names: Sequence[PoseName], size: int) -> Fit:
    """With further entries in the pose of frame j, as curves of that size which start at zero."""
    frame = fit.frames[j]
    pose = frame.pose | {name: np.zeros((fit.images.run_count, size)) for name in names}
    return with_frame(fit, j, replace(frame, pose=pose))


def with_curve_sizes(fit: Fit, j: int, pose_size: int | None = None, amplitude_size: int | None = None) -> Fit:
    """With the curves of frame j on other knots in time."""
    frame, images = fit.frames[j], fit.images
    if pose_size is not None:
        pose = {name: images.curves_through(images.along(own), pose_size) for name, own in frame.pose.items()}
        frame = replace(frame, pose=pose)
    if amplitude_size is not None:
        amplitudes = [images.curves_through(own, amplitude_size) for own in frame.amplitudes_in(images).T]
        frame = replace(frame, amplitudes=np.array(amplitudes))
    return with_frame(fit, j, frame)


def leading_amplitudes(fit: Fit, j: int, count: int) -> tuple[Floats, Floats]:
    """The principal components of the residual, as frame j sees it.

    Returns:
        Their amplitudes in each image, of shape (count, images), and the squared error that each might remove.
    """
    images, basis = fit.images, fit.bases[j]
    coverage = basis.sums_by_image(images.weights[None])[0].mean(axis=0)
    sums = basis.sums_by_image(fit.residual * images.weights) / np.sqrt(coverage + 0.01 * coverage.mean() + TINY)
    table = sums.swapaxes(0, 1).reshape(len(images.times), -1)
    if len(table) <= table.shape[1]:
        squares, vectors = np.linalg.eigh(table @ table.T)
        squares, vectors = np.maximum(squares[::-1], 0), vectors[:, ::-1]
    else:
        vectors, singular, _ = np.linalg.svd(table, full_matrices=False)
        squares = singular**2
    return (vectors[:, :count] * np.sqrt(squares[:count])).T, squares[:count]


def with_more_modes(fit: Fit, j: int, count: int) -> Fit:
    """With further modes in frame j. They are zero, and their amplitudes are those that the residual suggests."""
    frame, images = fit.frames[j], fit.images
    leading = leading_amplitudes(fit, j, count)[0] * np.sqrt(len(images.times))
    curves = [images.curves_through(own, frame.amplitudes.shape[2]) for own in leading]
    coefficients = frame.modes.coefficients
    longer = np.concatenate([coefficients, np.zeros((len(curves), *coefficients.shape[1:]))])
    return with_frame(
        fit, j, replace(frame.with_coefficients(longer), amplitudes=np.array([*frame.amplitudes, *curves]))
    )


def with_background(fit: Fit, steps: Floats, amplitude_size: int, most: float) -> Fit:
    """With a further frame that stands still and covers all places."""
    images = fit.images
    frame = Frame.blank("patch", {}, np.ones((images.run_count, amplitude_size)), len(images.values))
    box = np.array([(own.min(), own.max()) for own in (images.x, images.y)])
    lengths = np.maximum(np.ptp(box, axis=1), steps)
    steps = steps * max(math.sqrt((lengths / steps).prod() / most), 1.0)
    # The knots start at the edge, so that with a grid's own spacing they lie on its places.
    intervals = np.maximum(np.rint(lengths / steps), 1).astype(int).tolist()
    knots = tuple(
        Knots(low, low + length, count)
        for low, length, count in zip(box[:, 0].tolist(), lengths.tolist(), intervals, strict=True)
    )
    return with_frame(fit, len(fit.frames), frame.with_knots(knots))
