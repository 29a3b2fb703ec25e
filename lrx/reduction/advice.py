"""What would lower a model's error. Nothing is suggested that the config has already, or that lrx would refuse."""

from __future__ import annotations

import numpy as np

from lrx.config.schema import ProfileEntry
from lrx.config.training import solver_of
from lrx.data import DataSource
from lrx.errors import InputError
from lrx.reduction.choice import asks_for_waves, check_waves
from lrx.reduction.family import Family
from lrx.reduction.forms import SETTLED
from lrx.reduction.frames.settings import FrameSettings
from lrx.reduction.snapshots import Trained
from lrx.reduction.waves.growth import CLEAN
from lrx.reduction.waves.settings import WaveSettings
from lrx.reduction.waves.stored import Waves


def advice_for(trained: Trained) -> str | None:
    """Which part of the error is the largest, and the remedy. None if the error is round-off, or is not known."""
    if trained.error is None or trained.error < SETTLED:
        return None
    match trained.validation.limit:
        case "between":
            return f"Most of the error lies between the points that were fitted. {_for_the_gaps(trained)}"
        case "fits":
            return f"Most of the error is already in the fits. {_for_the_fits(trained)}"
    return f"Most of the error comes from interpolating over the parameters. {_for_more_samples(trained)}"


def _for_the_gaps(trained: Trained) -> str:
    form, family = trained.form, trained.form.family
    remedy = "Use more `quadrature` points"
    if isinstance(family.experiment.target, DataSource):
        name = "each variable" if form.between is None else family.variables[int(form.between.argmax())]
        remedy = f"Store more values of {name}"
    if form.shapes._pod_modes and _may_try_waves(family):
        remedy += ", or try `profiles: wave` if a front moves"
    return f"{remedy}."


def _for_more_samples(trained: Trained) -> str:
    family, validation = trained.form.family, trained.validation
    training = family.training
    if isinstance(family.experiment.target, DataSource) and solver_of(family.config.entries) is None:
        worst = validation.points[int(np.argmax(validation.relative_errors))]
        return f"Add snapshots, most of all near {family.place(worst)}."
    if training.samples:
        return "Raise `samples`, or narrow the ranges."
    if len(trained.samples) >= training.max_samples:
        return "Raise `max_samples`, or narrow the ranges."
    if trained.tolerance is not None and (trained.error or 0.0) <= trained.tolerance:
        return f"A `tolerance` of {(trained.error or 0.0) / 3:.1g} asks for more samples."
    return "More samples did not help, so narrow the ranges."


def _for_the_fits(trained: Trained) -> str:
    shapes, family = trained.form.shapes, trained.form.family
    if (trained.validation.fits or 0.0) > 2 * trained.fit_error:
        cause = "The shapes fit the samples that they were learned from far better than others."
        return f"{cause} {_for_more_samples(trained)}"
    if shapes.wave_shapes is not None:
        return _for_waves(trained, shapes.wave_shapes)
    if shapes.frame_shapes is not None:
        goal = FrameSettings.of(family.experiment, family.variables, trained.tolerance).goal
        if trained.fit_error < 2 * goal:
            return f"A `tolerance` of {trained.fit_error / 2:.1g} asks for more modes."
    if asks_for_waves(family.experiment):
        return "More modes no longer improve them. Narrow the ranges, or shorten the time."
    remedies = ["Try other or more profiles"]
    if 0 < shapes._pod_modes == family.most_modes and (shapes.space_modes or family.most_modes < len(trained.samples)):
        remedies = ["Allow more POD modes"]
    elif not family.most_modes and _may_try_modes(trained):
        remedies.append("add `basis: {pod: 10}`")
    if _may_try_waves(family):
        remedies.append("use `profiles: wave` if something travels")
    return f"{', or '.join(remedies)}."


def _for_waves(trained: Trained, waves: Waves) -> str:
    family = trained.form.family
    entries = family.experiment.profiles
    settings = WaveSettings.of(family.experiment, family.variables, trained.tolerance)
    is_at_goal, is_full = trained.fit_error < (settings.tolerance or CLEAN), waves.modes >= settings.most_modes
    if any(entry.profile != "wave" or entry.modes or entry.path == "straight" for entry in entries):
        return "Write `profile: wave` without `modes` and `path`, so that lrx may add modes and bend the paths."
    if is_at_goal or (is_full and settings.tolerance is None):
        in_place = ", in place of `samples`," if family.training.samples else ""
        return f"A `tolerance` of {trained.fit_error / 2:.1g}{in_place} asks for more modes."
    if settings.further is None:
        return "With `count: auto`, lrx may find further waves."
    if not waves.count:
        return "No wave was found. If one travels, store more times, so that it moves less from one to the next."
    return "More modes or waves no longer improve them. What is left may be noise, or the solver's own error."


def _may_try_modes(trained: Trained) -> bool:
    """POD modes need values at the same points for all samples."""
    family = trained.form.family
    first, *others = (family.rows(sample.at) for sample in trained.samples[: None if family.snapshots else 2])
    return first.kind != "equation" and all(np.array_equal(rows.points, first.points) for rows in others)


def _may_try_waves(family: Family) -> bool:
    """Whether there is a time, and `profiles: wave` would be new and be accepted."""
    if asks_for_waves(family.experiment) or not family.with_ridges or set(family.variables) <= set("xyz"):
        return False
    experiment = family.experiment.model_copy(update={"profiles": [ProfileEntry(profile="wave")]})
    try:
        check_waves(experiment, family.variables)
    except InputError:
        return False
    return True
