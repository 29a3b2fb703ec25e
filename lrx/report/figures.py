"""fit.png and training.png."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from lrx.arrays import Floats
from lrx.errors import shorten
from lrx.expansion.stored import RidgeTerm
from lrx.formula import evaluate, tabulate
from lrx.problem.rows import Rows
from lrx.report.drawing import COLOURS, dots, drawing, field, logarithmic, panels, some
from lrx.result import Result

PANEL_WIDTH, PANEL_HEIGHT = 3.6, 3.2  # of a panel, in inches
# A colour scale leaves out what lies beyond the values less this share at either end, by this share of their range.
_SPIKES, _BEYOND = 0.002, 0.3
_MOST_PANELS = 12
_MOST_FIELDS = 4
# Where an amplitude is below this share of its largest, a sample says too little of the profile to be shown.
_FAINT = 0.1
# If half of the samples lie within this share of the axis, it is drawn logarithmically.
_LOGARITHMIC = 0.05


def draw_fit(path: Path, result: Result, rows: Rows, fitted: Floats) -> None:
    """A row of panels for each field, and then the profiles."""
    dimension, equation = len(rows.variables), rows.kind == "equation"
    fields = _fields(result, rows, fitted)
    profiles = [
        (j, k)
        for j, ridge in enumerate(result.ridges)
        for k in range(len(fields))
        if ridge.coefficient_of(k) and not equation and (ridge.spline or dimension > 2)
    ][:_MOST_PANELS]
    columns = 4 if dimension == 2 and not equation else 3
    count = columns * len(fields) + len(profiles)
    with drawing([path], (columns * PANEL_WIDTH, math.ceil(count / columns) * PANEL_HEIGHT + 0.3)) as figure:
        axes = panels(figure, columns, count, PANEL_HEIGHT)
        heading = f"Relative {result._measure} {result.relative_error:.3g}, {result._ending.replace('_', ' ')}"
        figure.suptitle(heading, y=1 - 0.1 / figure.get_figheight())
        draw = _equation if equation else _line if dimension == 1 else _plane if dimension == 2 else _cloud
        for k, (own_rows, own_fit) in enumerate(fields):
            draw(axes[k * columns :], result, own_rows, own_fit, k)
        _history(axes[columns - 1], result)
        for k in range(1, len(fields)):
            axes[(k + 1) * columns - 1].remove()
        for panel, (j, k) in zip(axes[columns * len(fields) :], profiles, strict=True):
            _profile(panel, j + 1, result.ridges[j], result, *fields[k], k)


def _fields(result: Result, rows: Rows, fitted: Floats) -> list[tuple[Rows, Floats]]:
    """The rows and the fit of each field that is drawn, in its own unit."""
    if rows.fields is None:
        return [(rows, fitted)]
    targets = (rows.fields.values * rows.fields.scales[:, None])[:_MOST_FIELDS]
    return [(replace(rows, values=own, fields=None), result._values(rows.points, k)) for k, own in enumerate(targets)]


def _line(axes: list[Any], result: Result, rows: Rows, fitted: Floats, k: int) -> None:
    x, fine = rows.points[:, 0], np.linspace(rows.box[0, 0], rows.box[1, 0], 1500)
    if x.min() > 0 and np.median(x) < _LOGARITHMIC * x.max():
        fine = np.geomspace(x.min(), x.max(), len(fine))
        for panel in axes[:2]:
            panel.set_xscale("log")
    dots(axes[0], x, rows.values, "target")
    curve, low, high = result._values(fine[:, None], k), rows.values.min(), rows.values.max()
    axes[0].plot(fine, np.where(np.abs(curve - low) <= 10 * (high - low or np.inf), curve, np.nan), label="fit")
    label = rows.metadata.label(rows.variables[0])
    axes[0].set(title=rows.metadata.value_label("target and fit", k), xlabel=label)
    axes[0].legend()
    dots(axes[1], x, rows.values - fitted, colour=COLOURS[1])
    axes[1].set(title=rows.metadata.value_label("residual", k), xlabel=label)


def coloured(axes: Any, title: str, points: Floats, values: Floats, names: Any, **colours: Any) -> None:
    box = axes.get_position()
    axes.set_position((box.x0, box.y0, 0.83 * box.width, box.height))
    bar = axes.figure.add_axes((box.x0 + 0.86 * box.width, box.y0, 0.04 * box.width, box.height))
    scale = axes.figure.colorbar(field(axes, points, values, names, **colours), cax=bar, ticks=MaxNLocator(4))
    scale.formatter.set_powerlimits((-2, 3))
    scale.ax.yaxis.set_offset_position("left")
    axes.set_title(title)
    axes.locator_params(nbins=4)


def usual_range(values: Floats) -> tuple[float, float]:
    """From the least value to the greatest, unless a few spikes stand far beyond all others."""
    low, high = np.quantile(values, [_SPIKES, 1 - _SPIKES])
    if not high > low:
        return float(values.min()), float(values.max())
    margin = _BEYOND * (high - low)
    return float(values[values >= low - margin].min()), float(values[values <= high + margin].max())


def signed_colours(values: Floats) -> dict[str, Any]:
    largest = np.abs(usual_range(values)).max() or 1e-16
    return {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest}


def _plane(axes: list[Any], _: Result, rows: Rows, fitted: Floats, k: int) -> None:
    names, title = list(map(rows.metadata.label, rows.variables)), rows.metadata.value_label
    ends = dict(zip(("vmin", "vmax"), usual_range(rows.values), strict=True))
    coloured(axes[0], title("target", k), rows.points, rows.values, names, **ends)
    coloured(axes[1], title("fit", k), rows.points, fitted, names, **ends)
    residual = rows.values - fitted
    coloured(axes[2], title("residual", k), rows.points, residual, names, **signed_colours(residual))


def _cloud(axes: list[Any], _: Result, rows: Rows, fitted: Floats, k: int) -> None:
    label = rows.metadata.value_label
    dots(axes[0], rows.values, fitted, colour=COLOURS[0])
    ends = [rows.values.min(), rows.values.max()]
    axes[0].plot(ends, ends, color="black", linewidth=0.7)
    axes[0].set(title="fit against target", xlabel=label("target", k), ylabel=label("fit", k))
    dots(axes[1], fitted, rows.values - fitted, colour=COLOURS[1])
    axes[1].set(title="residual", xlabel=label("fit", k))


def _equation(axes: list[Any], result: Result, rows: Rows, fitted: Floats, _: int) -> None:
    """There is no target to show. With more than two variables, the expansion is cut through the centre."""
    names, residual = rows.variables, rows.values - fitted
    lines = [np.linspace(low, high, 200) for low, high in rows.box.T[:2]]
    points = np.tile(rows.box.mean(axis=0), (200 ** len(lines), 1))
    points[:, :2] = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(len(points), -1)
    if len(names) == 1:
        axes[0].plot(points[:, 0], result.predict(points))
        axes[0].set(title="solution", xlabel=names[0])
    else:
        title = "solution" + " at the centre of the other variables" * (len(names) > 2)
        coloured(axes[0], title, points[:, :2], result.predict(points), names)
    if len(names) == 2:
        order = np.argsort(np.abs(residual))  # of two rows at one point, the worse shows
        coloured(axes[1], "residual", rows.points[order], residual[order], names, **signed_colours(residual))
    else:
        dots(axes[1], rows.points[:, 0], residual, colour=COLOURS[1])
        axes[1].set(title="residual", xlabel=names[0])


def _history(axes: Any, result: Result) -> None:
    errors = logarithmic(axes, [*result.history.error, result.error])
    axes.plot(errors[:-1], marker="." if len(errors) < 40 else None)
    axes.plot(len(errors) - 2, errors[-1], "o", color=COLOURS[1], markerfacecolor="none", label="stored result")
    axes.legend(fontsize=8)
    axes.set(title="error", xlabel="iteration")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))


def _profile(axes: Any, j: int, ridge: RidgeTerm, result: Result, rows: Rows, fitted: Floats, k: int) -> None:
    """Over the data less all other terms, divided by the amplitude."""
    shown, profile = some(len(rows)), ridge.formula(result._constants, k)
    xi, residual = tabulate(result._argument(ridge), rows.variables, rows.points[shown]), (rows.values - fitted)[shown]
    if (formula := result._amplitude(ridge)) is not None:
        amplitude = tabulate(formula, rows.variables, rows.points[shown])
        visible = np.abs(amplitude) > _FAINT * np.abs(amplitude).max()
        if visible.any():
            xi, residual = xi[visible], residual[visible] / amplitude[visible]
    if ridge.spline and ridge.spline.periodic:
        xi = ridge.spline.low + (xi - ridge.spline.low) % (ridge.spline.high - ridge.spline.low)
    own = ridge.coefficient_of(k) * evaluate(profile, {"xi": xi})
    dots(axes, xi, residual + own, "data less other terms")
    fine = np.linspace(xi.min(), xi.max(), 2000)
    axes.plot(fine, ridge.coefficient_of(k) * evaluate(profile, {"xi": fine}), linewidth=1.2, label="profile")
    speed = ridge.speed(result.variables)
    title = f"ridge {j}: {'learned' if ridge.spline else shorten(ridge.profile, 22)}"
    axes.set_title(title + ("" if speed is None else f", speed {speed:.4g}"), pad=14)  # above an axis's offset
    axes.set_xlabel("xi")
    if rows.metadata.fields or rows.metadata.value_unit:
        axes.set_ylabel(rows.metadata.value_label("profile", k))
    axes.margins(y=0.22)
    axes.locator_params(axis="x", nbins=4)
    axes.legend(loc="upper center", ncols=2, fontsize=8, borderaxespad=0.1, columnspacing=1, handlelength=1.2)
