"""A model from snapshots, and its error as cross-validation finds it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from lrx.arrays import Floats
from lrx.reduction.between import on_withheld_lines
from lrx.reduction.choice import goal_for
from lrx.reduction.family import Family
from lrx.reduction.forms import Form, Sample, residual
from lrx.reduction.frames.unsteady import UnsteadyForm
from lrx.reduction.interpolation import Interpolation, lattice
from lrx.reduction.memory import Memory
from lrx.reduction.model import Limit, Validation
from lrx.reduction.modes import TableModes
from lrx.reduction.pod import LeaveOneOut, root_mean_square
from lrx.reduction.ridges.tracking import RidgeForm
from lrx.reduction.sampler import Sampler, errors_of
from lrx.reduction.schemes import MOST_COMPARED, choose_scheme, corners_of, is_grid, worst_case_factor
from lrx.runs.run import Run

_HELD_OUT_SHARE = 1 / 8  # of the snapshots, from which no profile is learned
_REACH = 1.3  # a ring of fits holds the snapshots within this many of the smallest gaps
# A snapshot in which ridges merge or vanish leaves their numbers open, so its neighbours speak for it, if this
# share of all are regular.
_ENOUGH_REGULAR = 0.75
_MOST_CASES = 256
_PROBES = 1024  # the values at which the error of scattered snapshots is estimated
_SENSITIVITY_SAMPLES = 3


@dataclass(frozen=True, eq=False)
class Trained:
    """All that a model is made from: its form, its samples, their interpolation, and the errors that were measured."""

    form: Form
    samples: list[Sample]
    interpolation: Interpolation
    validation: Validation
    tolerance: float | None = None  # that it aimed at, which may be a default

    @property
    def fit_error(self) -> float:
        return max(sample.error for sample in self.samples)

    @property
    def error(self) -> float | None:
        """The worst at unseen values. A part may be worse elsewhere than where the whole was measured."""
        validation = self.validation
        if not validation.relative_errors:
            return None
        largest_part = max(validation.fits or 0.0, validation.interpolation or 0.0)
        return max(*validation.relative_errors, math.hypot(largest_part, validation.between or 0.0))


def excess(errors: Floats, parts: Floats | float) -> Floats:
    """What the errors have beyond these parts of them: sqrt(errors² − parts²) or zero, worked out without overflow."""
    return np.sqrt(np.maximum(errors - parts, 0)) * np.sqrt(errors + parts)


def with_error_parts(validation: Validation, fits: float, interpolation: float, between: float) -> Validation:
    """With the excess between the stored points in each error, and with the parts named."""
    parts: dict[Limit, float] = {"fits": fits, "interpolation": interpolation, "between": between}
    return Validation(
        points=validation.points,
        relative_errors=[math.hypot(error, between) for error in validation.relative_errors],
        limit=max(parts, key=parts.__getitem__),
        fits=fits,
        interpolation=interpolation,
        between=between,
    )


def learnable_snapshots(family: Family) -> list[tuple[float, ...]]:
    """All snapshots but a few inner ones, which are kept to show how the profiles do at unseen values."""
    points = np.array(list(family.snapshots))
    unit = family.unit(points)
    on_the_boundary = ((points == points.min(axis=0)) | (points == points.max(axis=0))).any(axis=1)
    inner = np.flatnonzero(~corners_of(points) if on_the_boundary.all() else ~on_the_boundary)
    # The first pilot stays, if there is a choice. Of the others, those nearest to a corner have the least help.
    first = family.pilots(1)[0]
    inner = np.array([k for k in inner if points[k].tolist() != first] or inner, dtype=int)
    outermost = inner[np.argsort(-np.linalg.norm(unit[inner] - 0.5, axis=1).round(9), kind="stable")]
    count = max(1, round(_HELD_OUT_SHARE * len(points)))
    if not len(outermost):
        return list(family.snapshots)
    held_out = set(map(tuple, family.pilots(count, points[outermost[: 2 * count]].tolist())))
    return [at for at in family.snapshots if at not in held_out]


def on_snapshots(form: Form, memory: Memory, tolerance: float | None) -> Trained:
    """Fit the form to all snapshots, choose the interpolation, and validate it."""
    sampler = Sampler(form, memory)
    sampler.spread(np.array(list(form.family.snapshots)), _REACH)
    samples = sampler.samples or [sampler.reference]
    regular = [sample for sample in samples if sample.regular]
    if len(regular) >= _ENOUGH_REGULAR * len(samples):
        samples = regular
    table = form.table(samples)
    chosen = range(0, len(samples), 1 + (len(samples) - 1) // _SENSITIVITY_SAMPLES)
    scales = np.mean([form.sensitivities(samples[k], table[k]) for k in chosen], axis=0)
    if form.family.most_modes and not isinstance(form, RidgeForm | UnsteadyForm):  # those come with their modes
        place = form.shapes._split(table[0]).basis.size
        form, samples = _with_modes_beside(form, samples, goal_for(tolerance))
        table = form.table(samples)
        of_modes = np.full(table.shape[1] - len(scales), 1 / form.family.size(form.family.rows(samples[0].at)))
        scales = np.insert(scales, place, of_modes)
    return _validated(form, samples, table, scales, memory.run)


def _with_modes_beside(form: Form, samples: list[Sample], goal: float) -> tuple[Form, list[Sample]]:
    """POD modes of what the fits leave. The fits stay as they are, so the two cannot trade shapes."""
    family, first = form.family, form.family.rows(samples[0].at)
    sizes, rest = np.array([family.size(family.rows(sample.at)) for sample in samples]), []
    for sample, size in zip(samples, sizes, strict=True):
        left = residual(form.shapes, family.rows(sample.at), np.array(sample.numbers), family.values(sample.at))
        rest.append((left * first.roots / size).ravel())
    others = LeaveOneOut(np.array(rest))
    if not len(weights := others.weights(min(family.most_modes, len(samples)), goal)):
        return form, samples
    modes = weights @ rest
    values = modes.reshape(len(modes), *first.targets.shape) / first.roots * first.scales[:, None]
    shapes = form.shapes.model_copy(update={"modes": TableModes.of(first.points, values)})
    place, longer = form.shapes._split(np.array(samples[0].numbers)).basis.size, []
    for sample, own, size in zip(samples, rest, sizes, strict=True):
        numbers = np.insert(sample.numbers, place, modes @ own * size).tolist()
        error = float(np.linalg.norm(own - modes @ own @ modes))
        longer.append(sample.model_copy(update={"numbers": numbers, "error": error}))
    between = np.hypot(form.between if form.between is not None else 0.0, on_withheld_lines(family, shapes, longer))
    unseen = dict(zip((tuple(sample.at) for sample in samples), others.errors(len(modes)).tolist(), strict=True))
    return replace(form, shapes=shapes, between=between, unseen_errors=unseen), longer


def _unseen_fit_errors(form: Form, samples: list[Sample]) -> Floats:
    """What each snapshot's fit would leave, had the shared shapes not seen it."""
    errors = np.array([max(sample.error, form.unseen_errors.get(tuple(sample.at), 0.0)) for sample in samples])
    seen = np.array([tuple(sample.at) in form.seen for sample in samples])
    return np.where(seen, np.maximum(errors, errors[~seen].max(initial=0)), errors)


def _validated(form: Form, samples: list[Sample], table: Floats, scales: Floats, run: Run) -> Trained:
    family, points = form.family, np.array([sample.at for sample in samples])
    choice = choose_scheme(points, table, scales, family.box)
    cases = np.sort(np.argsort(-choice.errors, kind="stable")[:_MOST_CASES])
    left_out = choice.left_out[cases]
    errors = np.zeros(0)
    if not run.interrupted() and len(samples) > 1:
        errors = np.array(errors_of(form, run, points[left_out].tolist(), list(choice.weights[cases] @ table)))
    left_out = left_out[: len(errors)]
    own, unseen = np.array([sample.error for sample in samples]), _unseen_fit_errors(form, samples)
    added = excess(errors, own[left_out])  # by the interpolation
    at_values = np.hypot(added, unseen[left_out]).tolist()
    between = 0.0 if form.between is None else float(np.linalg.norm(form.between))
    validation = Validation(points=points[left_out].tolist(), relative_errors=at_values)
    worst = float(added.max(initial=0))
    if len(added) and not is_grid(points) and len(points) <= MOST_COMPARED:  # scattered ones miss the corners
        probes = family.from_unit(lattice(_PROBES, points.shape[1]))
        sizes = np.array([family.size(family.rows(sample.at)) for sample in samples])
        factor = worst_case_factor(choice, points, table * scales, sizes / sizes.mean(), probes, family.box)
        worst = max(worst, factor * root_mean_square(added))
    validation = with_error_parts(validation, float(unseen.max()), worst, between)
    return Trained(form, samples, choice.scheme.through(points, table), validation)
