"""The parameters that explain a few noisy measurements: a global search through a model, and the errors."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lrx.arrays import TINY, Floats, Ints
from lrx.errors import ComputationError, InputError
from lrx.reduction.differences import EPSILON
from lrx.reduction.interpolation import lattice

# The budget: so many values are scanned for one parameter, and four times as many for two and for three or more.
_SCANNED = 128
_DESCENTS = 4  # for each parameter, from the best valleys of the scan
# A value is ruled out if its misfit lies more than this many standard errors above the least.
_RULED_OUT = 3.0
_ONE_SIGMA = 0.8413447460685429  # the share of a normal distribution below its mean plus one standard deviation


@dataclass(frozen=True)
class Inference:
    """What `Model.infer` found.

    Attributes:
        parameters: The values at which the model comes closest to the measurements.
        standard_errors: For each parameter. They include the noise, the model's own error, and any other value that
            explains the measurements about as well.
        relative_error: The norm of the measurements less the model, over the norm of the measurements.
        notes: Sentences on anything that makes the answer doubtful.
    """

    parameters: dict[str, float]
    standard_errors: dict[str, float]
    relative_error: float
    notes: list[str]


class Accuracy(NamedTuple):
    """What is known of the errors beforehand."""

    model_error: float  # relative to `sizes`
    sizes: Floats  # the root mean square of each field over the whole domain
    noise: Floats | None  # the standard deviation of each field's measurements; None to estimate it from the misfit


def inferred(
    predict: Callable[[Floats], Floats], measured: Floats, ranges: dict[str, tuple[float, float]], accuracy: Accuracy
) -> Inference:
    """Scan the ranges, descend from the best valleys, and keep the lowest minimum.

    Args:
        predict: Takes a value of each parameter to the model at the sensors, of shape (fields, n).
        measured: Shape (fields, n), with NaN for what was not measured.
        ranges: Of the parameters that are sought.
        accuracy: Of the model and of the measurements.
    """
    (low, high), noise = np.array(list(ranges.values())).T, accuracy.noise
    misfit = _Misfit(lambda unit: predict(low + unit * (high - low)), measured, len(ranges), accuracy)
    minima = misfit.minima(misfit.scanned[misfit.valleys()])
    if noise is None and len(measured) > 1:  # now that the noise of each field is known, it weighs them
        misfit.scales = np.hypot(misfit.by_field(misfit.residuals(minima[0]) * misfit.scales), EPSILON * misfit.scales)
        minima = misfit.minima(minima)
    best, residuals = minima[0], misfit.residuals(minima[0])
    variance = misfit.variance(best, accuracy.model_error)
    errors = _linear_errors(misfit.jacobian(best), variance)

    # The curvature at the minimum knows nothing of other valleys, or of a valley with a flat floor.
    others = np.vstack([minima, misfit.scanned])
    squares = np.append([misfit.squares(own) for own in minima], misfit.scanned_squares())
    sigmas = np.sqrt(np.maximum((squares - residuals @ residuals) / variance, 1.0))
    rivals = sigmas < _RULED_OUT
    reach = np.abs(others[rivals] - best) / sigmas[rivals, None]
    ambiguous = reach.max(axis=0) > _RULED_OUT * errors
    errors = np.minimum(np.maximum(errors, reach.max(axis=0)), 1.0)

    values, rival = low + best * (high - low), low + others[rivals][reach.argmax(axis=0)] * (high - low)
    relative_error = float(np.linalg.norm(residuals) / (np.linalg.norm(misfit.measured / misfit.scales) or 1.0))
    notes = list(_notes(ranges, values, errors, np.where(ambiguous, rival.diagonal(), np.nan)))
    if noise is not None and residuals @ residuals > _RULED_OUT**2 * (len(residuals) + variance):
        notes.insert(0, "The misfit is far larger than the noise that was given, so the model may not apply.")
    elif noise is None and relative_error**2 > 1 / 2:
        notes.insert(0, "The model explains less than half of the measurements, so it may not apply to them.")
    return Inference(
        parameters=dict(zip(ranges, values.tolist(), strict=True)),
        standard_errors=dict(zip(ranges, (errors * (high - low)).tolist(), strict=True)),
        relative_error=relative_error,
        notes=notes,
    )


class _Misfit:
    """The model less the measurements, as a function on the unit cube of the parameters."""

    def __init__(self, predict: Callable[[Floats], Floats], measured: Floats, count: int, accuracy: Accuracy) -> None:
        noise = accuracy.noise
        self.predict, self.present, self.knows_noise = predict, np.isfinite(measured), noise is not None
        self.measured, self.field = measured[self.present], np.nonzero(self.present)[0]
        self.freedom = len(self.measured) - count
        if self.freedom < (0 if self.knows_noise else 1):
            problem = f"There are {len(self.measured)} measurements, too few for {count} unknown"
            raise InputError(f"{problem} and the noise.", "Give more, or give the size of the `noise`.")
        self.scanned = lattice(_SCANNED * 4 ** min(count - 1, 2), count)
        self.table = np.array([predict(unit)[self.present] for unit in self.scanned])
        finite = np.isfinite(self.table).all(axis=1)
        if not finite.any():
            raise ComputationError("The model is not finite at the sensors, for any value of the parameters.")
        self.scanned, self.table = self.scanned[finite], self.table[finite]
        # The model's error is largest where the field is, but does not vanish where the field does.
        self.sizes = np.maximum(self.by_field(self.measured), accuracy.sizes[self.field])
        self.scales = np.where(self.sizes, self.sizes, 1.0) if noise is None else noise[self.field]

    def by_field(self, values: Floats) -> Floats:
        """For each measurement, the root mean square of the values of its field."""
        return np.sqrt(np.bincount(self.field, values**2)[self.field] / np.bincount(self.field)[self.field])

    def residuals(self, unit: Floats) -> Floats:
        return (self.predict(unit)[self.present] - self.measured) / self.scales

    def squares(self, unit: Floats) -> float:
        return float(np.square(self.residuals(unit)).sum())

    def scanned_squares(self) -> Floats:
        return np.asarray(np.square((self.table - self.measured) / self.scales).sum(axis=1))

    def valleys(self) -> Ints:
        """The best of the scanned values that are lower than their nearest neighbours."""
        from scipy.spatial import KDTree

        squares, count = self.scanned_squares(), self.scanned.shape[1]
        _, neighbours = KDTree(self.scanned).query(self.scanned, [*range(1, min(2 * count + 1, len(squares)) + 1)])
        lowest = np.flatnonzero(squares <= squares[neighbours].min(axis=1))
        return lowest[np.argsort(squares[lowest])[: _DESCENTS * count]]

    def minima(self, starts: Floats) -> Floats:
        """The local minimum below each start, the lowest first."""
        from scipy.optimize import least_squares

        ends = [
            least_squares(self.residuals, start, bounds=(0, 1), method="dogbox", ftol=1e-6, gtol=None, max_nfev=30).x
            for start in starts
        ]
        return np.array(sorted(ends, key=self.squares))

    def jacobian(self, unit: Floats) -> Floats:
        """Shape (measurements, parameters)."""
        steps = np.diag(np.where(unit < 0.5, 1.0, -1.0) * EPSILON ** (1 / 3))
        return np.transpose([(self.residuals(unit + step) - self.residuals(unit)) / step.sum() for step in steps])

    def variance(self, best: Floats, model_error: float) -> float:
        """By how much the sum of squares grows one standard error away from its minimum.

        The noise is taken as independent, and Student's factor allows for its estimate from few measurements. The
        model's error is not independent: all of it may look like a change of the parameters, so its whole norm counts.
        """
        from scipy.special import stdtrit

        of_noise = 1.0
        if not self.knows_noise:
            of_noise = self.squares(best) / self.freedom * float(stdtrit(self.freedom, _ONE_SIGMA)) ** 2
        return of_noise + float(np.square(max(model_error, EPSILON) * self.sizes / self.scales).sum()) + TINY


def _linear_errors(jacobian: Floats, variance: float) -> Floats:
    """The roots of the diagonal of variance · (JᵀJ)⁻¹. They are huge where the sensors do not see a parameter."""
    _, singular, axes = np.linalg.svd(jacobian, full_matrices=False)
    lengths = math.sqrt(variance) / np.maximum(singular, EPSILON * math.sqrt(variance))
    return np.asarray(np.linalg.norm(axes * lengths[:, None], axis=0))


def _notes(ranges: dict[str, tuple[float, float]], values: Floats, errors: Floats, rivals: Floats) -> Iterator[str]:
    """`errors` are shares of the ranges. `rivals` has a distant value that fits about as well, or NaN."""
    for (name, (low, high)), value, error, rival in zip(ranges.items(), values, errors, rivals, strict=True):
        if np.isfinite(rival):
            yield f"{name} = {rival:.4g} explains the measurements about as well, and the error was widened for it."
        elif error * _RULED_OUT >= 1:
            yield f"The measurements say little about {name}. Add sensors where `gradient` shows that it matters."
        elif min(value - low, high - value) <= EPSILON * (high - low + abs(value)):
            yield f"{name} lies at the end of the trained range [{low:g}, {high:g}]. The truth may lie beyond it."
