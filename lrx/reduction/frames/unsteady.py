"""The form of a model of POD modes alone, where the snapshots have a time."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from lrx.arrays import TINY, Floats, Ints
from lrx.data import DataSource
from lrx.expansion.stored import time_axis
from lrx.problem.holdout import NEVER, folds
from lrx.problem.rows import Rows
from lrx.reduction.family import Family
from lrx.reduction.forms import Form, Order, Sample, bare_shapes
from lrx.reduction.frames.curves import rounded
from lrx.reduction.frames.space_modes import SpaceModes, cardinal_splines
from lrx.reduction.frames.validation import DOUBLED_GAP, TIME_FOLDS
from lrx.reduction.modes import TableModes
from lrx.reduction.pod import LeaveOneOut
from lrx.reduction.schemes import corners_of
from lrx.reduction.withheld import withheld_lines
from lrx.runs.executors import Halted

_PILOTS, _MOST_LEFT_OUT = 48, 8
# Each run, and then all together, are compressed to this many times as many vectors as there may be modes.
_OVERSAMPLING = 3
# Modes that span the time too make a far larger file, so they have to leave this share of the error, or less.
_MUCH_BETTER = 0.5
# The modes beyond those that bring the error within this factor of its least are the noise of single runs.
_NO_BETTER = 1.02
_ROUNDING_SHARE = 0.03  # of the error
_ROUND_OFF = 1e-13


@dataclass(frozen=True, eq=False)
class UnsteadyForm(Form):
    """Modes in space that are settled. At a snapshot it projects each time onto them."""

    index: Ints = field(kw_only=True)  # of the row at each time and place, of shape (times, places)
    projector: Floats = field(
        kw_only=True
    )  # takes the values at one time to the coefficients: (fields · places, modes)
    mode_sizes: Floats = field(kw_only=True)  # the norm of each mode, in the norm of the rows at one time
    error_level: float = field(kw_only=True)  # relative: what the modes usually leave

    def fit(self, order: Order, halted: Halted) -> Sample:
        return self.sample_at(order.at)

    def sample_at(self, at: list[float]) -> Sample:
        numbers = (_by_time(self.family.rows(at), self.index) @ self.projector).T.ravel()
        numbers = rounded(numbers, _ROUNDING_SHARE * self.error_level / self._scales(at) / math.sqrt(len(numbers)))
        return Sample(at=at, numbers=numbers.tolist(), error=self.error(at, numbers))

    def sensitivities(self, sample: Sample, numbers: Floats) -> Floats:
        return self._scales(sample.at)

    def _scales(self, at: list[float]) -> Floats:
        return np.repeat(self.mode_sizes, len(self.index)) / self.family.size(self.family.rows(at))


def unsteady_form(family: Family, goal: float) -> Form | None:
    """None unless the config asks for POD modes alone, the snapshots have a time, and modes in space serve best.

    Args:
        goal: The relative error beyond which no further mode is worth having.
    """
    points = family.pilots(_PILOTS) if _asks_for_modes_alone(family) else []
    if not points or (index := _rows_by_time(first := family.rows(points[0]))) is None:
        return None
    roots = np.tile(np.sqrt(first.weights[index].mean(axis=0)) + TINY, len(first.targets))
    runs = [_by_time(family.rows(at), index) * (roots / family.size(family.rows(at))) for at in points]
    inner = np.flatnonzero(~corners_of(np.array(points)))[:_MOST_LEFT_OUT].tolist()
    vectors, errors, unseen = _principal_vectors(runs, inner, _OVERSAMPLING * family.most_modes)
    judged = np.sqrt(np.mean(unseen**2, axis=0)) if inner else errors
    most = min(family.most_modes, len(vectors))
    rank = next(rank for rank in range(1, most + 1) if judged[rank] <= max(_NO_BETTER * judged[most], goal))
    if judged[rank] > goal and _error_of_whole_runs(runs, inner, family.most_modes) < _MUCH_BETTER * judged[rank]:
        return None
    level = max(float(errors[rank]), _ROUND_OFF)
    amplitudes = np.concatenate([run @ vectors[:rank].T for run in runs[:_MOST_LEFT_OUT]])
    modes = _rounded_modes(vectors[:rank], roots, np.sqrt(np.mean(amplitudes**2, axis=0) * len(index)), level, first)
    time = time_axis(first.variables)
    places, shapes = np.delete(first.points[index[0]], time, axis=1), bare_shapes(family, first)
    times = first.points[index[:, 0], time]
    shapes.space_modes = SpaceModes(time=time, times=times.tolist(), table=TableModes.of(places, modes))
    weighted = (modes / first.scales[:, None]).reshape(rank, -1) * roots
    form = UnsteadyForm(
        family,
        shapes,
        (),
        unseen_errors={tuple(points[k]): float(own[rank]) for k, own in zip(inner, unseen, strict=True)},
        index=index,
        projector=np.linalg.pinv(weighted) * roots[:, None],
        mode_sizes=np.linalg.norm(weighted, axis=1),
        error_level=level,
    )
    coefficients = [run @ np.linalg.pinv(weighted) for run in runs[:_MOST_LEFT_OUT]]
    between = _between_places(first.take(index[0]), time, modes, coefficients, roots)
    between[time] = max(_between_times(times, own * form.mode_sizes) for own in coefficients)
    return replace(form, known=(form.sample_at(points[0]),), between=between)


def _asks_for_modes_alone(family: Family) -> bool:
    """A formula's modes are stored as formulas, which are exact at all times."""
    experiment = family.experiment
    is_alone = not experiment.profiles and all(entry.pod is not None for entry in experiment.basis)
    return bool(family.most_modes and is_alone and family.snapshots) and isinstance(experiment.target, DataSource)


def _rows_by_time(rows: Rows) -> Ints | None:
    """The row at each time and place. None if no variable is named as a time, or if the places change with it."""
    if len(rows.variables) < 2:
        return None
    time = time_axis(rows.variables)
    if not (rows.variables[time].lower() + "_").startswith(("t_", "time")):
        return None
    places, count = np.delete(rows.points, time, axis=1), len(np.unique(rows.points[:, time]))
    if count < 2 or len(rows) % count or len(rows) == count:
        return None
    index = np.lexsort([*places.T[::-1], rows.points[:, time]]).reshape(count, -1)
    is_table = (places[index] == places[index[0]]).all() and not np.ptp(rows.points[index, time], axis=1).any()
    return index if is_table else None


def _by_time(rows: Rows, index: Ints) -> Floats:
    """The targets, of shape (times, fields · places)."""
    return rows.targets[:, index].swapaxes(0, 1).reshape(len(index), -1)


def _compressed(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """The leading singular values, and the right singular vectors as rows."""
    _, values, vectors = np.linalg.svd(matrix, full_matrices=False)
    return values[:count], vectors[:count]


def _principal_vectors(runs: list[Floats], inner: list[int], count: int) -> tuple[Floats, Floats, Floats]:
    """The POD of all times of all runs, each of which has norm one.

    Returns:
        Up to `count` orthonormal vectors as rows. For each number of them from 0 on, the error that they leave; and
        for each `inner` run, the errors that the vectors of the other runs leave of it.
    """
    parts = [values[:, None] * vectors for values, vectors in (_compressed(run, count) for run in runs)]
    vectors = _compressed(np.concatenate(parts), count)[1]
    coordinates = [run @ vectors.T for run in runs]
    outside = [np.sum((run - own @ vectors) ** 2) for run, own in zip(runs, coordinates, strict=True)]

    def errors(k: int, axes: Floats) -> Floats:
        along = coordinates[k] @ axes.T
        rest = outside[k] + np.sum((coordinates[k] - along @ axes) ** 2)
        tails = np.cumsum(np.pad((along**2).sum(axis=0), (0, len(vectors) + 1 - len(axes)))[::-1])[::-1]
        return np.asarray(np.sqrt(rest + tails))

    seen = np.sqrt(np.mean([errors(k, np.eye(len(vectors))) ** 2 for k in range(len(runs))], axis=0))
    unseen = [errors(k, _compressed(np.concatenate(coordinates[:k] + coordinates[k + 1 :]), count)[1]) for k in inner]
    return vectors, seen, np.reshape(unseen, (len(inner), len(vectors) + 1))


def _error_of_whole_runs(runs: list[Floats], inner: list[int], most: int) -> float:
    """What modes in space and time together would leave of an unseen run."""
    errors = LeaveOneOut(np.reshape(runs, (len(runs), -1))).errors(most)
    return float(np.sqrt(np.mean(errors[inner or slice(None)] ** 2)))


def _rounded_modes(vectors: Floats, roots: Floats, sizes: Floats, error: float, rows: Rows) -> Floats:
    """The modes in the units of the data, of shape (modes, fields, places), with no more digits than they need.

    Args:
        sizes: The norm of each mode's part in a run, relative to the run's.
    """
    modes = np.divide(vectors, roots, out=np.zeros_like(vectors), where=roots > 2 * TINY)
    modes = modes.reshape(len(modes), len(rows.scales), -1) * rows.scales[:, None]
    # Rounding to multiples of one leaves 1/√12.
    units = _ROUNDING_SHARE * error * math.sqrt(12 / len(modes)) / ((sizes + TINY) * np.linalg.norm(roots))
    units = np.broadcast_to(np.multiply.outer(units, rows.scales)[..., None], modes.shape)
    return rounded(modes.ravel(), units.ravel()).reshape(modes.shape)


def _between_times(times: Floats, coefficients: Floats) -> float:
    """The error of coefficients of orthonormal modes, of shape (times, modes), midway between the times."""
    fold_of, squares = folds(times, TIME_FOLDS, keeps_ends=True), []
    for fold in np.unique(fold_of[fold_of != NEVER]):
        kept = fold_of != fold
        misses = cardinal_splines(times[kept])(times[~kept]) @ coefficients[kept] - coefficients[~kept]
        squares += (misses**2).sum(axis=1).tolist()
    return math.sqrt(np.mean(squares or 0.0) * len(times)) / DOUBLED_GAP


def _between_places(rows: Rows, time: int, modes: Floats, coefficients: list[Floats], roots: Floats) -> Floats:
    """For each variable, the error of modes that are interpolated across its withheld lines. `rows` are of one time."""
    lines, places = withheld_lines(rows), np.delete(rows.points, time, axis=1)
    kept, between = ~lines.any(axis=0), np.zeros(len(lines))
    table, weights = TableModes.of(places[kept], modes[..., kept]), roots[: len(places)] ** 2
    for axis, line in enumerate(lines & (lines.sum(axis=0) == 1)):
        if weights[line].any():
            misses = (np.moveaxis(table.at(places[line]), 0, -1) - modes[..., line]) / rows.scales[:, None]
            squares = max(np.sum(np.tensordot(own, misses, 1) ** 2 @ weights[line]) for own in coefficients)
            between[axis] = math.sqrt(squares * weights.sum() / weights[line].sum())
    return between
