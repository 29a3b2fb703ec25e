"""fit.png. Throughout, `k` is the number of a field."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from lrx.arrays import Floats
from lrx.errors import shorten
from lrx.expansion.stored import RidgeTerm
from lrx.formula import evaluate, tabulate
from lrx.problem.rows import Rows
from lrx.report.drawing import COLOURS, dots, drawing_panels, field, logarithmic, some
from lrx.result import Result

# A colour scale leaves out what lies beyond the values less this share at either end, by this share of their range.
_SPIKES, _BEYOND = 0.002, 0.3
_MOST_PANELS = 12
_MOST_FIELDS = 4
# Where an amplitude is below this share of its largest, a sample says too little of the profile to be shown.
_FAINT = 0.1
# If half of the samples lie within this share of the axis, it is drawn logarithmically.
_LOGARITHMIC = 0.05
# A fit is not drawn where it lies this many ranges of the target away, as at a pole between the samples.
_FAR = 10
# The points of a curve, and those on each side of a surface.
_CURVE_POINTS, _SURFACE_POINTS = 2000, 200
# A history of fewer iterations marks each one.
_FEW_ITERATIONS = 40
# As shares of a panel's width: that of a coloured field, and the start and the width of its colour bar.
_FIELD_WIDTH, _BAR_START, _BAR_WIDTH = 0.8, 0.83, 0.04
# The ticks and the characters of a formula that a panel has room for.
_TICKS, _TITLE_WIDTH = 4, 22
# The half width of a colour scale for values that are all zero.
_ROUND_OFF = 1e-16

# Draws one field into the first panels of the list.
_FieldDrawer = Callable[[list[Axes], Result, Rows, Floats, int], None]


def draw_fit(path: Path, result: Result, rows: Rows, fitted: Floats) -> None:
    """A row of panels for each field, and then the profiles."""
    fields = _fields(result, rows, fitted)
    profiles = _profiles_to_draw(result, rows, len(fields))
    draw, columns = _drawer(rows)
    field_panels = columns * len(fields)
    heading = f"Relative {result._measure} {result.relative_error:.3g}, {result._ending.replace('_', ' ')}"
    with drawing_panels(path, heading, columns, field_panels + len(profiles)) as axes:
        for k, (own_rows, own_fit) in enumerate(fields):
            draw(axes[k * columns :], result, own_rows, own_fit, k)
        first, *others = axes[columns - 1 : field_panels : columns]  # the last panel of each row
        _history(first, result)
        for panel in others:
            panel.remove()
        for panel, (j, k) in zip(axes[field_panels:], profiles, strict=True):
            _profile(panel, j + 1, result.ridges[j], result, *fields[k], k)


def _drawer(rows: Rows) -> tuple[_FieldDrawer, int]:
    """How a field is drawn, and the panels in its row, of which the last is for the history."""
    if rows.kind == "equation":
        return _equation, 3
    if len(rows.variables) == 1:
        return _line, 3
    if len(rows.variables) == 2:
        return _plane, 4
    return _cloud, 3


def _profiles_to_draw(result: Result, rows: Rows, fields: int) -> list[tuple[int, int]]:
    """The ridge and the field of each: learned ones, and all where there are too many variables to draw the fit."""
    if rows.kind == "equation":
        return []
    pairs = []
    for j, ridge in enumerate(result.ridges):
        if ridge.spline or len(rows.variables) > 2:
            pairs += [(j, k) for k in range(fields) if ridge.coefficient_of(k)]
    return pairs[:_MOST_PANELS]


def _fields(result: Result, rows: Rows, fitted: Floats) -> list[tuple[Rows, Floats]]:
    """The rows and the fit of each field that is drawn, in its own unit."""
    if rows.fields is None:
        return [(rows, fitted)]
    targets = (rows.fields.values * rows.fields.scales[:, None])[:_MOST_FIELDS]
    return [(replace(rows, values=own, fields=None), result._values(rows.points, k)) for k, own in enumerate(targets)]


def _line(axes: list[Axes], result: Result, rows: Rows, fitted: Floats, k: int) -> None:
    x, fine = rows.points[:, 0], np.linspace(rows.box[0, 0], rows.box[1, 0], _CURVE_POINTS)
    if x.min() > 0 and np.median(x) < _LOGARITHMIC * x.max():
        fine = np.geomspace(x.min(), x.max(), len(fine))
        for panel in axes[:2]:
            panel.set_xscale("log")
    dots(axes[0], x, rows.values, "target")
    curve, low, high = result._values(fine[:, None], k), rows.values.min(), rows.values.max()
    if high > low:
        curve = np.where(np.abs(curve - low) <= _FAR * (high - low), curve, np.nan)
    axes[0].plot(fine, curve, label="fit")
    label = rows.metadata.label(rows.variables[0])
    axes[0].set(title=rows.metadata.value_label("target and fit", k), xlabel=label)
    axes[0].legend()
    dots(axes[1], x, rows.values - fitted, colour=COLOURS[1])
    axes[1].set(title=rows.metadata.value_label("residual", k), xlabel=label)


def coloured(axes: Axes, title: str, points: Floats, values: Floats, names: Sequence[str], **colours: Any) -> None:
    box = axes.get_position()
    axes.set_position((box.x0, box.y0, _FIELD_WIDTH * box.width, box.height))
    bar = axes.figure.add_axes((box.x0 + _BAR_START * box.width, box.y0, _BAR_WIDTH * box.width, box.height))
    scale = axes.figure.colorbar(field(axes, points, values, names, **colours), cax=bar, ticks=MaxNLocator(_TICKS))
    scale.ax.ticklabel_format(axis="y", scilimits=(-2, 3))
    scale.ax.yaxis.set_offset_position("left")
    axes.set_title(title)
    axes.locator_params(nbins=_TICKS)


def usual_range(values: Floats) -> tuple[float, float]:
    """From the least value to the greatest, unless a few spikes stand far beyond all others."""
    low, high = np.quantile(values, [_SPIKES, 1 - _SPIKES])
    if not high > low:
        return float(values.min()), float(values.max())
    margin = _BEYOND * (high - low)
    return float(values[values >= low - margin].min()), float(values[values <= high + margin].max())


def signed_colours(values: Floats) -> dict[str, Any]:
    largest = np.abs(usual_range(values)).max() or _ROUND_OFF
    return {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest}


def _plane(axes: list[Axes], _: Result, rows: Rows, fitted: Floats, k: int) -> None:
    names, title = list(map(rows.metadata.label, rows.variables)), rows.metadata.value_label
    ends = dict(zip(("vmin", "vmax"), usual_range(rows.values), strict=True))
    coloured(axes[0], title("target", k), rows.points, rows.values, names, **ends)
    coloured(axes[1], title("fit", k), rows.points, fitted, names, **ends)
    residual = rows.values - fitted
    coloured(axes[2], title("residual", k), rows.points, residual, names, **signed_colours(residual))


def _cloud(axes: list[Axes], _: Result, rows: Rows, fitted: Floats, k: int) -> None:
    label = rows.metadata.value_label
    dots(axes[0], rows.values, fitted, colour=COLOURS[0])
    ends = [rows.values.min(), rows.values.max()]
    axes[0].plot(ends, ends, color="black", linewidth=0.7)
    axes[0].set(title="fit against target", xlabel=label("target", k), ylabel=label("fit", k))
    dots(axes[1], fitted, rows.values - fitted, colour=COLOURS[1])
    axes[1].set(title="residual", xlabel=label("fit", k))


def _equation(axes: list[Axes], result: Result, rows: Rows, fitted: Floats, _: int) -> None:
    """There is no target to show. With more than two variables, the expansion is cut through the centre."""
    names, residual = rows.variables, rows.values - fitted
    lines = [np.linspace(low, high, _SURFACE_POINTS) for low, high in rows.box.T[:2]]
    points = np.tile(rows.box.mean(axis=0), (_SURFACE_POINTS ** len(lines), 1))
    points[:, :2] = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(len(points), -1)
    if len(names) == 1:
        axes[0].plot(points[:, 0], result.predict(points))
        axes[0].set(title="solution", xlabel=names[0])
    else:
        title = "solution"
        if len(names) > 2:
            title += " at the centre of the other variables"
        coloured(axes[0], title, points[:, :2], result.predict(points), names)
    if len(names) == 2:
        order = np.argsort(np.abs(residual))  # of two rows at one point, the worse shows
        coloured(axes[1], "residual", rows.points[order], residual[order], names, **signed_colours(residual))
    else:
        dots(axes[1], rows.points[:, 0], residual, colour=COLOURS[1])
        axes[1].set(title="residual", xlabel=names[0])


def _history(axes: Axes, result: Result) -> None:
    errors = logarithmic(axes, [*result.history.error, result.error])
    marker = "." if len(errors) < _FEW_ITERATIONS else None
    axes.plot(errors[:-1], marker=marker)
    axes.plot(len(errors) - 2, errors[-1], "o", color=COLOURS[1], markerfacecolor="none", label="stored result")
    axes.legend(fontsize=8)
    axes.set(title="error", xlabel="iteration")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))


def _profile(axes: Axes, j: int, ridge: RidgeTerm, result: Result, rows: Rows, fitted: Floats, k: int) -> None:
    """Over the data less all other terms, divided by the amplitude."""
    shown, profile = some(len(rows)), ridge.formula(result._constants, k)
    xi = tabulate(result._argument(ridge), rows.variables, rows.points[shown])
    residual = (rows.values - fitted)[shown]
    if (formula := result._amplitude(ridge)) is not None:
        amplitude = tabulate(formula, rows.variables, rows.points[shown])
        visible = np.abs(amplitude) > _FAINT * np.abs(amplitude).max()
        if visible.any():
            xi, residual = xi[visible], residual[visible] / amplitude[visible]
    if ridge.spline and ridge.spline.periodic:
        xi = ridge.spline.low + (xi - ridge.spline.low) % (ridge.spline.high - ridge.spline.low)
    own = ridge.coefficient_of(k) * evaluate(profile, {"xi": xi})
    dots(axes, xi, residual + own, "data less other terms")
    fine = np.linspace(xi.min(), xi.max(), _CURVE_POINTS)
    axes.plot(fine, ridge.coefficient_of(k) * evaluate(profile, {"xi": fine}), linewidth=1.2, label="profile")
    axes.set_title(_profile_title(j, ridge, result), pad=14)  # above an axis's offset
    axes.set_xlabel("xi")
    if rows.metadata.fields or rows.metadata.value_unit:
        axes.set_ylabel(rows.metadata.value_label("profile", k))
    axes.margins(y=0.22)
    axes.locator_params(axis="x", nbins=_TICKS)
    axes.legend(loc="upper center", ncols=2, fontsize=8, borderaxespad=0.1, columnspacing=1, handlelength=1.2)


def _profile_title(j: int, ridge: RidgeTerm, result: Result) -> str:
    profile = "learned" if ridge.spline else shorten(ridge.profile, _TITLE_WIDTH)
    speed = ridge.speed(result.variables)
    if speed is None:
        return f"ridge {j}: {profile}"
    return f"ridge {j}: {profile}, speed {speed:.4g}"
