"""The least-squares problem of several frames, in the terms that the driver `descend` asks for.

A frame has thousands of coefficients, and every sample moves among them from step to step. So, unlike the objective of
ridges, this one forms no normal matrix for them. A Gauss–Newton step eliminates the curves, whose matrix is small and
banded, and finds the change of the modes by conjugate gradients.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lrx.arrays import TINY, Floats
from lrx.expansion.patterns import PoseName, frame_coordinates
from lrx.runs.executors import Halted
from lrx.search.driver import descend
from lrx.search.patterns.basis import Basis, roughness_times
from lrx.search.patterns.frames import Frame
from lrx.search.patterns.images import Images, differences

# Conjugate gradients end when so many iterations in a row have gained less than this share of the loss that is left.
_PATIENCE, _ITERATIONS_GAIN, _MOST_ITERATIONS = 3, 0.01, 40
# Moving all paths one way and the modes the other changes nothing, so the curves always need some damping.
_LEAST_DAMPING = 1e-7
# The derivatives by the pose are differences over this share of a knot's step, or of a radian.
_DIFFERENCE = 1e-5
# No fit is taken to be better than this, so that the penalties always settle what the samples leave open.
_LEAST_ERROR = 1e-6
_SAMPLE_SHARE = 1 / 16  # of its weight: what a sample gives each of the sixteen B-splines that cover it
_LENGTHS = ("x", "y", "path")


@dataclass(frozen=True, eq=False)
class Fit:
    """Frames, and what they leave of the images. Errors are relative."""

    images: Images
    frames: tuple[Frame, ...]
    bases: tuple[Basis, ...]
    residual: Floats  # (fields, images, n)
    loss: float = math.inf  # the squared error and the penalties

    @cached_property
    def error(self) -> float:
        """At the samples that were fitted."""
        return self._error(self.images.weights)

    @cached_property
    def held_out_error(self) -> float:
        return self._error(self.images.held_out) if self.images.held_out.any() else self.error

    def _error(self, weights: Floats) -> float:
        return math.sqrt(np.vdot(weights, (self.residual**2).sum(axis=0)) / (weights.sum() + TINY))

    def values_of(self, j: int) -> Floats:
        """Of frame j, of shape (fields, images, n)."""
        return self.bases[j].values(self.frames[j].modes.coefficients, self.frames[j].amplitudes_in(self.images))


def evaluated(images: Images, frames: Sequence[Frame], earlier: Fit | None = None) -> Fit:
    """The frames as they are. One that has not moved since an `earlier` fit keeps its B-splines from there."""
    bases, residual = [], images.values.copy()
    for frame in frames:
        bases.append(_known_basis(images, frame, earlier) or Basis(frame.modes.knots, frame.coordinates(images)))
        residual -= bases[-1].values(frame.modes.coefficients, frame.amplitudes_in(images))
    return Fit(images, tuple(frames), tuple(bases), residual)


def _known_basis(images: Images, frame: Frame, earlier: Fit | None) -> Basis | None:
    if earlier is None or earlier.images.x is not images.x:
        return None
    for other, basis in zip(earlier.frames, earlier.bases, strict=True):
        if (
            other.pose is frame.pose
            and other.modes.knots == frame.modes.knots
            and other.modes.shape == frame.modes.shape
        ):
            return basis
    return None


def fitted(fit: Fit, steps: int, gain: float, halted: Halted = bool, modes: bool = True, poses: bool = True) -> Fit:
    """The fit after at most `steps` steps, of which all but the last have lowered the loss by the share `gain`.

    The amplitudes always move, and the `modes` and the `poses` if they are asked to.
    """
    for _ in range(steps if fit.frames else 0):
        if modes:
            fit = replace(fit, frames=tuple(frame.normalised(fit.images) for frame in fit.frames))
        # The penalties follow the error, so the objective is set up anew for each step.
        objective = Objective(fit, modes, poses)
        before = objective.with_loss(fit)
        fit = descend(objective, before, 1, gain, halted)
        if not fit.loss < before.loss * (1 - gain):
            break
    return fit


class _Curve(NamedTuple):
    """One curve that a step may move: an entry of a frame's pose, or the amplitude of one of its modes."""

    frame: int
    name: PoseName | int

    def of(self, frames: Sequence[Frame]) -> Floats:
        frame = frames[self.frame]
        return frame.amplitudes[self.name] if isinstance(self.name, int) else frame.pose[self.name]


class Objective:
    """The penalties are those of a prior in which the error is noise, and in which the second differences of a mode are
    as large as the mode, and the third differences of a curve as large as its natural unit.
    """

    def __init__(self, fit: Fit, modes: bool, poses: bool) -> None:
        self.images, self.moves_modes = fit.images, modes
        self.stiffness = max(fit.error, _LEAST_ERROR) ** 2 / fit.images.count
        self.curves: list[_Curve] = []
        penalties = []
        for j, frame in enumerate(fit.frames):
            names = frame.free_names if poses else []
            for curve in [*(_Curve(j, name) for name in names), *(_Curve(j, m) for m in range(len(frame.modes)))]:
                runs, size = curve.of(fit.frames).shape
                penalties += [differences(size, 3) * self.stiffness / _unit(frame, curve.name) ** 2] * runs
                self.curves.append(curve)
        self.curve_penalty = sparse.block_diag([sparse.coo_array(own) for own in penalties], format="csr")
        bases = [self.images.curve_basis(curve.of(fit.frames).shape[1]) for curve in self.curves]
        self.curve_basis = sparse.block_diag(bases, format="csr")

    def curve_numbers(self, frames: Sequence[Frame]) -> Floats:
        """All coefficients of the curves. Each curve is taken from its first, since the origin may be far away."""
        curves = [curve.of(frames) for curve in self.curves]
        return np.concatenate([(own - own[:, :1]).ravel() for own in curves])

    def with_loss(self, fit: Fit) -> Fit:
        numbers = self.curve_numbers(fit.frames)
        loss = fit.error**2 * self.images.weights.sum() + numbers @ (self.curve_penalty @ numbers)
        for frame in fit.frames if self.moves_modes else ():
            coefficients = frame.modes.coefficients
            loss += self.stiffness * np.vdot(coefficients, roughness_times(frame.modes.knots, coefficients))
        return replace(fit, loss=float(loss))

    def linearise(self, fit: Fit, /) -> _GaussNewton:
        return _GaussNewton(self, fit)

    def moved(self, fit: Fit, step: Floats, /) -> Fit:
        """A step holds the change of each curve, and then that of each frame's modes."""
        frames = [replace(frame, amplitudes=frame.amplitudes.copy()) for frame in fit.frames]
        for curve in self.curves:
            old = curve.of(frames)
            new, step = old + step[: old.size].reshape(old.shape), step[old.size :]
            if isinstance(curve.name, int):
                frames[curve.frame].amplitudes[curve.name] = new
            else:
                frames[curve.frame] = replace(frames[curve.frame], pose=frames[curve.frame].pose | {curve.name: new})
        if self.moves_modes:
            changes = zip(frames, _by_frame(step, frames), strict=True)
            frames = [frame.with_coefficients(frame.modes.coefficients + change) for frame, change in changes]
        return self.with_loss(evaluated(self.images, frames, fit))


def _unit(frame: Frame, name: PoseName | int) -> float:
    """A change of a curve that alters the pattern noticeably."""
    if isinstance(name, int):
        return float(np.sqrt(np.mean(frame.amplitudes[name] ** 2))) or 1.0
    return float(frame.steps.min()) if name in _LENGTHS else 1 / frame.modes.knots[0].intervals


def _by_frame(vector: Floats, frames: Sequence[Frame]) -> list[Floats]:
    shapes = [frame.modes.coefficients.shape for frame in frames]
    parts = np.split(vector, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def pose_derivatives(fit: Fit, j: int, names: Sequence[PoseName]) -> list[Floats]:
    """Of the values of frame j by these entries of its pose, each of shape (fields, images, n)."""
    if not names:
        return []
    images, frame, basis = fit.images, fit.frames[j], fit.bases[j]
    slopes = basis.slopes(frame.modes.coefficients, frame.amplitudes_in(images))
    pose, derivatives = frame.pose_in(images), []
    for name in names:
        step = _DIFFERENCE * (frame.steps.min() if name in _LENGTHS else 1.0)
        changed = pose | {name: pose.get(name, np.zeros(1)) + step}
        moved = frame_coordinates(frame.modes.shape, changed, images.x, images.y, len(slopes))
        changes = np.array(moved) - basis.coordinates
        if frame.modes.shape == "ring":  # its angle jumps by a whole turn on one side
            changes[1:] = np.sin(changes[1:])
        derivatives.append((np.array(slopes) * changes[:, None]).sum(axis=0) / step)
    return derivatives


class _GaussNewton:
    """The quadratic model round a fit. Values here have shape (fields, images, n), and are times the weights' roots."""

    def __init__(self, objective: Objective, fit: Fit) -> None:
        self.objective, self.fit, self.roots = objective, fit, fit.images.roots
        self.amplitudes = [frame.amplitudes_in(fit.images) for frame in fit.frames]
        self.columns = self._curve_columns()
        basis = objective.curve_basis
        self.hessian = basis.T @ _image_blocks(self.columns @ self.columns.swapaxes(1, 2)) @ basis
        self.curve_pull = -(objective.curve_penalty @ objective.curve_numbers(fit.frames))

    def _curve_columns(self) -> Floats:
        """The derivatives by the value of each curve in each image, of shape (images, curves, fields · n)."""
        fit, curves = self.fit, self.objective.curves
        fields, images, count = fit.residual.shape
        columns, filled = np.empty((images, len(curves), fields, count)), 0
        for j, (frame, basis) in enumerate(zip(fit.frames, fit.bases, strict=True)):
            names = [curve.name for curve in curves if curve.frame == j and isinstance(curve.name, str)]
            for derivative in [*pose_derivatives(fit, j, names), *basis.mode_values(frame.modes.coefficients)]:
                columns[:, filled] = (derivative * self.roots).swapaxes(0, 1)
                filled += 1
        return columns.reshape(images, len(curves), -1)

    def _curve_sums(self, values: Floats) -> Floats:
        sums = self.columns @ values.swapaxes(0, 1).reshape(len(self.columns), -1, 1)
        return np.asarray(self.objective.curve_basis.T @ sums[..., 0].T.ravel())

    def _curve_values(self, change: Floats) -> Floats:
        in_images = (self.objective.curve_basis @ change).reshape(-1, len(self.columns))
        values = np.ascontiguousarray(in_images.T)[:, None] @ self.columns
        return np.asarray(values.reshape(len(values), len(self.fit.residual), -1).swapaxes(0, 1))

    def _mode_sums(self, values: Floats) -> Floats:
        pairs = zip(self.fit.bases, self.amplitudes, strict=True)
        return np.concatenate([basis.transposed(values * self.roots, own).ravel() for basis, own in pairs])

    def _mode_values(self, change: Floats) -> Floats:
        parts = zip(self.fit.bases, _by_frame(change, self.fit.frames), self.amplitudes, strict=True)
        return np.asarray(sum(basis.values(own, amplitudes) for basis, own, amplitudes in parts) * self.roots)

    def _mode_penalty(self, vector: Floats) -> Floats:
        pairs = zip(self.fit.frames, _by_frame(vector, self.fit.frames), strict=True)
        parts = [roughness_times(frame.modes.knots, own).ravel() for frame, own in pairs]
        return self.objective.stiffness * np.concatenate(parts)

    @cached_property
    def _mode_diagonal(self) -> Floats:
        """Of the modes' penalised normal equations, on which a second difference puts 1 + 4 + 1 for each axis.

        Each coefficient is also credited with one sample. Otherwise one whose B-spline barely touches a sample would
        take a huge step to fit it, and leave a spike between the samples.
        """
        parts, images = [], self.fit.images
        for basis, amplitudes in zip(self.fit.bases, self.amplitudes, strict=True):
            one_sample = _SAMPLE_SHARE * np.mean(amplitudes**2, axis=0)[:, None] / images.count
            own = (
                basis.densities(images.weights, amplitudes)
                + one_sample
                + 6 * len(basis.knots) * self.objective.stiffness
            )
            parts.append(np.repeat(own, len(self.fit.residual), axis=0).ravel())
        return np.concatenate(parts)

    def _curve_solver(self, damping: float) -> Callable[[Floats], Floats]:
        """Each coefficient is damped like the average one of its curve, since some have few samples or none."""
        counts = [curve.of(self.fit.frames).size for curve in self.objective.curves]
        levels = np.add.reduceat(self.hessian.diagonal(), np.cumsum(counts) - counts) / counts
        scales = np.repeat(np.where(levels > 0, levels, 1.0), counts)
        inverse_roots = sparse.diags_array(scales**-0.5)
        matrix = inverse_roots @ (self.hessian + self.objective.curve_penalty) @ inverse_roots
        factors = splu((matrix + max(damping, _LEAST_DAMPING) * sparse.eye_array(len(scales))).tocsc())
        return lambda sums: inverse_roots @ factors.solve(inverse_roots @ sums)

    def step(self, damping: float) -> tuple[Floats, float]:
        solve, residual = self._curve_solver(damping), self.fit.residual * self.roots
        pull = self._curve_sums(residual) + self.curve_pull
        curves = solve(pull)
        promised = float(curves @ pull)
        if not self.objective.moves_modes:
            return curves, promised

        def with_curves_eliminated(change: Floats) -> Floats:
            values = self._mode_values(change)
            values -= self._curve_values(solve(self._curve_sums(values)))
            return self._mode_sums(values) + self._mode_penalty(change)

        present = np.concatenate([frame.modes.coefficients.ravel() for frame in self.fit.frames])
        side = self._mode_sums(residual - self._curve_values(curves)) - self._mode_penalty(present)
        modes, gain = _conjugate_gradients(with_curves_eliminated, self._mode_diagonal, side, self.fit.loss - promised)
        curves -= solve(self._curve_sums(self._mode_values(modes)))
        return np.concatenate([curves, modes]), promised + gain


def _image_blocks(blocks: Floats) -> Any:
    """From `blocks` of shape (images, curves, curves), the matrix for a vector ordered by curve and then image."""
    images, curves, _ = blocks.shape
    index = np.arange(curves) * images + np.arange(images)[:, None]
    rows, columns = np.broadcast_arrays(index[:, :, None], index[:, None, :])
    return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape=(images * curves,) * 2)


def _conjugate_gradients(
    times: Callable[[Floats], Floats], diagonal: Floats, side: Floats, loss: float
) -> tuple[Floats, float]:
    """Solve times(x) = side as far as that pays. Returns x, and by how much it lowers the quadratic `loss`."""
    solution, gains = np.zeros_like(side), []
    direction = side / diagonal
    product = side @ direction
    for _ in range(_MOST_ITERATIONS):
        image = times(direction)
        curvature = direction @ image
        if not curvature > 0:
            break
        length = product / curvature
        solution += length * direction
        gains.append(float(length * product))
        if len(gains) >= _PATIENCE and sum(gains[-_PATIENCE:]) < _ITERATIONS_GAIN * (loss - sum(gains)):
            break
        side = side - length * image
        product, earlier = side @ (side / diagonal), product
        direction = side / diagonal + product / earlier * direction
    return solution, sum(gains)
