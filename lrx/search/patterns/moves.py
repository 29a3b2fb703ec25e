"""The changes by which frames grow. Each returns the frames before they are fitted again."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.expansion.patterns import Modes, PoseName, frame_coordinates
from lrx.expansion.spline import Knots
from lrx.search.patterns.frames import Frame
from lrx.search.patterns.images import Images
from lrx.search.patterns.objective import Fit, evaluated

# What a patch may do besides shifting: turn, grow, and stretch in any direction.
FREEDOMS: tuple[tuple[PoseName, ...], ...] = (("angle",), ("size",), ("stretch", "shear"))
# The knots may leave out a part of the pattern whose norm is this share of the error that is aimed at.
_CROPPED_SHARE = 0.1
_INTERVALS_ALONG_A_FRONT = 8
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
    if frame.pose:
        knots_of = partial(knots_over, frame, extent_of(fit, frame, fit.residual + fit.values_of(j), goal))
    else:
        knots_of = partial(_knots_at_rest, fit.images)
    count = math.prod(knots.size for knots in knots_of(steps))
    if count > most:
        steps = steps * (count / most) ** (1 / len(steps))
        if (steps > 0.9 * frame.steps).all() and frame.modes.coefficients.any():
            return None
    return with_frame(fit, j, frame.with_knots(knots_of(steps)))


def _knots_at_rest(images: Images, steps: Floats) -> tuple[Knots, ...]:
    """Over all places and one spacing beyond. So with a grid's own spacing, the knots lie on its lines."""
    knots = []
    for places, spacing, step in zip((images.x, images.y), images.spacing.tolist(), steps.tolist(), strict=True):
        low, high = float(places.min()) - spacing, float(places.max()) + spacing
        knots.append(Knots(low, high, max(round((high - low) / max(step, spacing)), 1)))
    return tuple(knots)


def with_knots_along_the_front(fit: Fit, j: int) -> Fit:
    """With the modes of ridge j free to vary along its front, on the fewest knots that can show a bend."""
    frame, images = fit.frames[j], fit.images
    if frame.modes.shape == "ring":
        along = Knots(-math.pi, math.pi, 2 * _INTERVALS_ALONG_A_FRONT, periodic=True)
    else:
        along = Knots.over(
            frame_coordinates("plane", frame.pose_in(images), images.x, images.y)[1], _INTERVALS_ALONG_A_FRONT
        )
    coefficients = np.repeat(frame.modes.coefficients[..., None], along.size, axis=-1)
    return with_frame(fit, j, replace(frame, modes=Modes(frame.modes.shape, (*frame.modes.knots, along), coefficients)))


def with_freedom(fit: Fit, j: int, names: Sequence[PoseName], size: int) -> Fit:
    """With further entries in the pose of frame j, as curves of that size which start at zero."""
    frame = fit.frames[j]
    pose = frame.pose | {name: np.zeros((fit.images.run_count, size)) for name in names}
    return with_frame(fit, j, replace(frame, pose=pose))


def next_size(size: int) -> int:
    """Of a curve: a constant or a straight line becomes a cubic, and a spline gets twice as many intervals."""
    return 4 if size < 4 else 2 * size - 1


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


def with_fewer_modes(fit: Fit, j: int, count: int) -> Fit:
    """With only the largest modes of frame j."""
    frame = fit.frames[j].normalised(fit.images)
    kept = replace(frame.with_coefficients(frame.modes.coefficients[:count]), amplitudes=frame.amplitudes[:count])
    return with_frame(fit, j, kept)


def with_first_amplitude(fit: Fit, j: int, size: int) -> Fit:
    """For a frame whose one mode is still zero: a curve of that size, if a constant amplitude would miss most."""
    leading = leading_amplitudes(fit, j, 1)[0][0]
    if leading.mean() ** 2 >= np.mean(leading**2) / 2:
        return fit
    curves = fit.images.curves_through(leading / np.sqrt(np.mean(leading**2)), size)
    return with_frame(fit, j, replace(fit.frames[j], amplitudes=curves[None]))


def with_background(fit: Fit, steps: Floats, most: float) -> Fit:
    """With a further frame that stands still, covers all places and has a constant amplitude."""
    frame = Frame.blank("patch", {}, np.ones((fit.images.run_count, 1)), len(fit.images.values))
    changed = with_steps(with_frame(fit, len(fit.frames), frame), len(fit.frames), steps, 0.0, most)
    assert changed is not None
    return changed
