"""training.png."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from lrx.arrays import Floats, Ints
from lrx.errors import shorten
from lrx.expansion.stored import StoredSpline
from lrx.reduction.equations.stored import LearnedSolution
from lrx.reduction.model import Model
from lrx.reduction.waves.stored import ModelWave, Waves
from lrx.report.drawing import COLOURS, drawing_panels, logarithmic
from lrx.report.frame_panels import panels_of_frames

Panel = Callable[[Axes], None]

_COLUMNS = 3
_LABEL_WIDTH, _FIELD_WIDTH = 30, 20  # the characters of a name that a legend and a title have room for
_MOST_PARAMETERS, _MOST_PROFILES, _MOST_CURVES = 8, 12, 40
_POINTS, _PROFILE_POINTS = 200, 2000
_TOP = 10  # the layer of the strongest mode
_VISIBLE = 1e-6  # a number that changes by less than this share of the largest is not drawn


def draw_training(path: Path, model: Model) -> None:
    """The errors along each parameter; the numbers along it, or else each wave's curves; and the learned profiles."""
    if model.frame_shapes is not None:
        errors = (partial(_draw_errors, model, k) for k in range(min(len(model.ranges), _MOST_PARAMETERS)))
        drawers: list[Panel] = [*panels_of_frames(model, model.frame_shapes), *errors]
    elif model.solution is not None:
        drawers = list(_panels_of_a_solution(model, model.solution))
    elif model.wave_shapes is None:
        drawers = list(_panels_of_ridges(model))
    else:
        drawers = list(_panels_of_waves(model, model.wave_shapes))
    error = "Not validated"
    if model.relative_error is not None:
        error = f"Relative {model._measure} {model.relative_error:.3g}"
    heading = f"{error} at unseen values, {len(model.fit_errors)} samples, {model.status.replace('_', ' ')}"
    with drawing_panels(path, heading, _COLUMNS, len(drawers)) as all_axes:
        for draw, axes in zip(drawers, all_axes, strict=True):
            draw(axes)


def _panels_of_ridges(model: Model) -> Iterator[Panel]:
    is_coefficient = [label.startswith(("basis ", "mode ")) or " coefficient" in label for label in model._labels()]
    coefficients = np.array(is_coefficient, dtype=bool)
    others = "unknowns, directions and offsets" if model.unknowns else "directions and offsets"
    centre = {name: sum(ends) / 2 for name, ends in model.ranges.items()}
    for k, name in enumerate(list(model.ranges)[:_MOST_PARAMETERS]):
        line = np.linspace(*model.ranges[name], _POINTS)
        curves = np.array([model.expansion(**centre | {name: value})._numbers for value in line])
        yield partial(_draw_errors, model, k)
        yield partial(_draw_numbers, model, k, curves, np.flatnonzero(~coefficients), others)
        yield partial(_draw_numbers, model, k, curves, np.flatnonzero(coefficients), "coefficients")
    splines = [(j, ridge.spline) for j, ridge in enumerate(model.ridges, 1) if ridge.spline]
    for j, spline in splines[:_MOST_PROFILES]:
        yield partial(_draw_profile, spline, f"ridge {j}: learned profile")


def _panels_of_a_solution(model: Model, solution: LearnedSolution) -> Iterator[Panel]:
    """For waves that were learned from an equation: each term's profile and curves, at each sample."""
    for k in range(min(len(model.ranges), _MOST_PARAMETERS)):
        yield partial(_draw_errors, model, k)
    table = np.array(model.interpolation.values)
    samples = [solution.expansion(numbers) for numbers in table[:: 1 + len(table) // _MOST_CURVES]]
    for j, ridge in enumerate(solution.template.ridges):
        for key, name in (("spline", "profile"), ("path", "path"), ("width", "width"), ("amplitude", "amplitude")):
            if isinstance(ridge[key], StoredSpline):
                splines, variable = [own.ridges[j][key] for own in samples], "xi" if key == "spline" else ridge.along
                yield partial(_draw_splines, splines, f"term {j + 1}: {name} at each sample", variable)


def _draw_splines(splines: list[StoredSpline], title: str, variable: str | None, axes: Axes) -> None:
    s = np.linspace(splines[0].low, splines[0].high, _PROFILE_POINTS)
    axes.plot(s, np.transpose([own.spline()(s) for own in splines]), color=COLOURS[0], linewidth=0.7)
    axes.set(title=title, xlabel=variable)


def _panels_of_waves(model: Model, waves: Waves) -> Iterator[Panel]:
    table = model._split(np.array(model.interpolation.values)).waves
    shown = table[:: 1 + len(table) // _MOST_CURVES]
    for j, (name, wave) in enumerate(zip(waves.names(), waves.frames, strict=True)):
        curves = [waves.split(numbers)[j] for numbers in shown]
        yield partial(_draw_modes, model, wave, name)
        amplitudes = [[own.amplitudes[m] for own in curves] for m in range(wave.modes)]
        yield partial(_draw_curves, model, waves, amplitudes, f"{name}: amplitudes at each sample")
        if paths := [own.path for own in curves if own.path is not None]:
            yield partial(_draw_curves, model, waves, [paths], f"{name}: path at each sample")
    for k in range(min(len(model.ranges), _MOST_PARAMETERS)):
        yield partial(_draw_errors, model, k)


def _draw_errors(model: Model, k: int, axes: Axes) -> None:
    unseen, count = model.validation, len(model.fit_errors)
    errors = logarithmic(axes, [*model.fit_errors, *unseen.relative_errors])
    axes.plot([at[k] for at in model.interpolation.points], errors[:count], "o", markersize=3, label="fit at a sample")
    axes.plot([at[k] for at in unseen.points], errors[count:], "x", markersize=4, label="model, unseen")
    axes.set(title="relative error", xlabel=list(model.ranges)[k])
    axes.legend(fontsize=8, frameon=True)


def _draw_numbers(model: Model, k: int, curves: Floats, index: Ints, title: str, axes: Axes) -> None:
    """Those at `index` that change along parameter k, with the other parameters at their centres."""
    name, labels = list(model.ranges)[k], model._labels()
    line = np.linspace(*model.ranges[name], len(curves))
    changing = index[np.ptp(curves[:, index], axis=0) > _VISIBLE * np.abs(curves).max(initial=0)]
    axes.set(title=title, xlabel=name, xlim=model.ranges[name])
    for i, colour in zip(changing, COLOURS, strict=False):
        axes.plot(line, curves[:, i], color=colour, label=shorten(labels[i], _LABEL_WIDTH))
        if len(model.ranges) == 1:
            values = [numbers[i] for numbers in model.interpolation.values]
            axes.plot(np.ravel(model.interpolation.points), values, "o", markersize=3, color=colour)
    if len(changing):
        axes.legend(fontsize=8, frameon=True)
    else:
        axes.text(0.5, 0.5, "none changes", ha="center", transform=axes.transAxes)
        axes.set_yticks([])


def _draw_profile(spline: StoredSpline, title: str, axes: Axes) -> None:
    xi = np.linspace(spline.low, spline.high, _PROFILE_POINTS)
    axes.plot(xi, spline.spline()(xi))
    axes.set(title=title, xlabel="xi")


def _draw_modes(model: Model, wave: ModelWave, name: str, axes: Axes) -> None:
    """Those of the first field, the strongest on top."""
    xi, modes = wave.tabulated()
    for m, (fields, colour) in enumerate(zip(modes, COLOURS, strict=False)):
        width = 2 if m == 0 else 1
        axes.plot(xi, fields[0], color=colour, linewidth=width, zorder=_TOP - m, label=f"mode {m + 1}")
    of_field = f" of {shorten(model._field_names[0], _FIELD_WIDTH)}" if model._field_names else ""
    axes.set(title=f"{name}: modes{of_field}", xlabel="xi")
    axes.legend(fontsize=7, frameon=True, ncols=2).set_zorder(_TOP + 1)


def _draw_curves(model: Model, waves: Waves, groups: list[list[Floats]], title: str, axes: Axes) -> None:
    """Each group of splines in the colour of its mode."""
    s = np.linspace(waves.low, waves.high, _POINTS)
    for group, colour in zip(groups, COLOURS, strict=False):
        axes.plot(s, np.transpose([waves.curve(own, s) for own in group]), color=colour, linewidth=0.7)
    axes.set(title=title, xlabel=model.variables[waves.along])
