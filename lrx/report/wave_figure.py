"""fit.png for waves: their paths over the field, and each one's profile, speed, amplitude and width."""

from pathlib import Path

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes

from lrx.arrays import Floats
from lrx.expansion.stored import RidgeTerm, time_axis
from lrx.formula import evaluate, tabulate
from lrx.problem.rows import Rows
from lrx.report.drawing import COLOURS, GREY, PANEL_HEIGHT, PANEL_WIDTH, dots, drawing, panels, some
from lrx.report.figures import coloured, signed_colours, usual_range
from lrx.result import Result, WaveSummary, WaveTrack
from lrx.waves.gather import longest_stretch

_COLUMNS, _MOST_WAVES = 4, 6
# Of a record with more values of a variable than this, one stretch is drawn if its waves would blur into one colour.
_MOST_DRAWN = 1500
# The profile is drawn over the samples at which its amplitude has this share of its greatest.
_STRONG = 0.3
# A path that jumps by this share of the domain has wrapped round.
_WRAPPING = 0.7


def draw_waves(path: Path, result: Result, rows: Rows, fitted: Floats) -> None:
    """Of the first field."""
    waves = [(number, wave) for number, wave in enumerate(result.waves or (), 1) if wave.track][:_MOST_WAVES]
    target, fitted = rows.targets[0] * rows.scales[0], fitted * rows.scales[0]
    with drawing([path], (_COLUMNS * PANEL_WIDTH, (1 + len(waves)) * PANEL_HEIGHT + 0.3)) as figure:
        axes = panels(figure, _COLUMNS, _COLUMNS * (1 + len(waves)), PANEL_HEIGHT)
        figure.suptitle(heading(result), y=1 - 0.1 / figure.get_figheight())
        _fields(axes[: _COLUMNS - 1], result, rows, target, fitted)
        _statistic(axes[_COLUMNS - 1], result)
        for row, (number, wave) in enumerate(waves, 1):
            own = axes[_COLUMNS * row :]
            modes = [ridge for ridge in result.ridges if ridge.wave == number]
            if modes:
                _profile(own[0], number, modes, result, rows, target - fitted)
            else:
                own[0].remove()
            if wave.track is not None:
                _along_the_track(own[1:_COLUMNS], number, wave, wave.track, _along(result, modes), result)


def heading(result: Result) -> str:
    count = len(result.waves or ())
    found = {0: "No wave is accepted" if result.candidates else "Nothing travels", 1: "1 wave"}.get(
        count, f"{count} waves"
    )
    return (
        found
        if result.explained is None
        else f"{found}; the fit explains {max(result.explained, 0):.1%} of the variance"
    )


def _along(result: Result, modes: list[RidgeTerm]) -> int:
    if modes and modes[0].along:
        return result.variables.index(modes[0].along)
    return 1 - time_axis(result.variables)


def _statistic(axes: Axes, result: Result) -> None:
    """The coherence over the speed, with what chance and a field at rest can reach."""
    scan = result._pictures.get("scan")
    if scan is None:
        axes.remove()
        return
    # Speeds rise to the right in both halves of the axis, which is even in the scan's own steps.
    order = np.argsort(scan.velocities[:, 0], kind="stable")
    order = order[np.abs(scan.velocities[order, 0]) > 0]
    speeds, position = scan.velocities[order, 0], np.arange(len(order))
    axes.plot(position, scan.coherence[order], color=COLOURS[0], linewidth=1.2)
    axes.axhline(scan.by_chance, color=COLOURS[1], linewidth=0.9, linestyle="--", label="threshold: by chance")
    axes.axhline(scan.at_rest, color=GREY, linewidth=0.9, linestyle=":", label="at rest")
    marks = [(str(number), wave.speed) for number, wave in enumerate(result.waves or (), 1)]
    for label, speed in [*marks, *(("?", own.speed) for own in result.candidates or ())]:
        at = float(np.interp(speed, speeds, position))
        height = float(np.interp(at, position, scan.coherence[order]))
        axes.plot(at, height, "v", color="k" if label != "?" else GREY, markersize=4)
        axes.annotate(label, (at, height), (0, 6), textcoords="offset points", ha="center")
    ticks = np.linspace(0, len(order) - 1, 13)[1::2].round().astype(int)
    axes.set_xticks(ticks, [f"{float(f'{speed:.2g}'):g}" for speed in speeds[ticks]], fontsize=7)
    unit = result._speed_unit()
    axes.set(title=f"coherence of the {scan.moves}", xlabel=f"speed ({unit})" if unit else "speed")
    axes.set_ylim(top=1.45 * max(scan.coherence.max(), scan.by_chance))
    axes.legend(fontsize=7, loc="upper left")


def _drawn(result: Result, rows: Rows) -> np.ndarray:
    """Which rows: those of the longest stretch without a pause, or fewer if a profile has too many knots to show."""
    time = rows.points[:, time_axis(rows.variables)]
    times = np.unique(time)
    start, *_, end = times[longest_stretch(times)]
    is_drawn = (start <= time) & (time <= end)
    knots = max((len(ridge.spline.coefficients) for ridge in result.ridges if ridge.spline), default=0)
    values = [np.unique(column) for column in rows.points.T]
    longer = int(len(values[1]) > len(values[0]))
    if knots < _MOST_DRAWN:
        return is_drawn
    return is_drawn & (rows.points[:, longer] <= values[longer][len(values[longer]) * _MOST_DRAWN // (10 * knots)])


def _fields(axes: list[Axes], result: Result, rows: Rows, target: Floats, fitted: Floats) -> None:
    drawn, time = _drawn(result, rows), time_axis(rows.variables)
    points, target, fitted, order = rows.points[drawn], target[drawn], fitted[drawn], [time, 1 - time]
    still = result.model_copy(
        update={"ridges": [ridge for ridge in result.ridges if not ridge.wave], "dispersive_waves": None}
    )
    background = still._values(points)
    names, title = [rows.metadata.label(rows.variables[k]) for k in order], rows.metadata.value_label
    low, high = usual_range(target)
    moving = signed_colours(target - background)
    coloured(axes[0], title("data"), points[:, order], target, names, vmin=low, vmax=high)
    coloured(axes[1], title("less the background"), points[:, order], target - background, names, **moving)
    coloured(axes[2], title("residual"), points[:, order], target - fitted, names, **signed_colours(target - fitted))
    for panel in axes[:2]:
        panel.set(xlim=panel.get_xlim(), ylim=panel.get_ylim())
        for number, wave in enumerate(result.waves or (), 1):
            if wave.track is not None:
                _path(panel, number, np.array(wave.track.centre)[order])


def _path(axes: Axes, number: int, centre: Floats) -> None:
    """`centre` holds the times, then the places. The line is broken where it wraps round."""
    times, places = centre
    wraps = np.abs(np.diff(places)) > _WRAPPING * np.ptp(axes.get_xlim())
    jumps = 1 + np.flatnonzero(wraps & (np.median(wraps) == 0))
    outline: list[patheffects.AbstractPathEffect] = [patheffects.withStroke(linewidth=2.6, foreground="white")]
    axes.plot(np.insert(places, jumps, np.nan), np.insert(times, jumps, np.nan), "k", linewidth=1, path_effects=outline)
    if not len(times):
        return
    label = len(times) // 4
    axes.annotate(str(number), (places[label], times[label]), (5, 4), textcoords="offset points", path_effects=outline)


def _profile(axes: Axes, number: int, modes: list[RidgeTerm], result: Result, rows: Rows, residual: Floats) -> None:
    first, variables = modes[0], rows.variables
    points, residual = rows.points[some(len(rows))], residual[some(len(rows))]
    xi = tabulate(result._argument(first), variables, points)
    low, high = (first.spline.low, first.spline.high) if first.spline else (np.nanmin(xi), np.nanmax(xi))
    if first.spline and first.spline.periodic:
        low, high = -(high - low) / 2, (high - low) / 2
        xi = low + (xi - low) % (high - low)
    if first.spline and len(first.spline.coefficients) > _MOST_DRAWN:
        half = (high - low) * _MOST_DRAWN / 20 / len(first.spline.coefficients)
        low, high = max(low, -half), min(high, half)
    amplitude = result._amplitude(first)
    factors = np.ones(len(xi)) if amplitude is None else tabulate(amplitude, variables, points)
    shown = (low <= xi) & (xi <= high) & (np.abs(factors) >= _STRONG * np.abs(factors).max())
    profiles = [ridge.formula(result._constants) * ridge.coefficient for ridge in modes]
    dots(axes, xi[shown], evaluate(profiles[0], {"xi": xi[shown]}) + residual[shown] / factors[shown], colour=GREY)
    fine = np.linspace(low, high, 2000)
    curves = [evaluate(profile, {"xi": fine}) for profile in profiles]
    for k, curve in reversed(list(enumerate(curves))):
        axes.plot(fine, curve, color=COLOURS[k % len(COLOURS)], linewidth=0.8 if k else 1.4, label=f"mode {k + 1}")
    bottom, top = np.nanmin(curves), np.nanmax(curves)
    margin = 0.15 * (top - bottom) + 2 * np.median(np.abs(residual))
    if margin > 0:
        axes.set_ylim(bottom - margin, top + margin)
    across = variables[1 - variables.index(first.along or "")]
    unit = rows.metadata.units.get(across, "") if first.spline else ""
    axes.set(title=f"wave {number}: profile", ylabel=rows.metadata.value_label("value"))
    axes.set_xlabel(f"{across} from the centre{f' ({unit})' if unit else ''}" if first.spline else "xi")
    axes.locator_params(axis="x", nbins=5)
    if len(modes) > 1:
        axes.legend(fontsize=7, reverse=True)


def _along_the_track(
    axes: list[Axes], number: int, wave: WaveSummary, track: WaveTrack, along: int, result: Result
) -> None:
    name, across = result.variables[along], result.variables[1 - along]
    metadata = result.metadata
    units = [
        result._speed_unit(),
        metadata.value_unit if metadata else "",
        metadata.units.get(across, "") if metadata else "",
    ]
    titles = [f"speed {wave.speed:.4g}", "amplitude", f"width in {across}"]
    for panel, title, unit, values in zip(
        axes, titles, units, (track.speed, track.amplitude, track.width), strict=True
    ):
        panel.plot(track.centre[along], values, marker="o" if len(values) < 30 else None, markersize=3)
        panel.set(title=f"wave {number}: {title}", xlabel=metadata.label(name) if metadata else name, ylabel=unit)
        panel.locator_params(nbins=5)
    axes[0].axhline(wave.speed, color=GREY, linewidth=0.8, linestyle="--")
    # A steady speed is not magnified until its round-off shows.
    low, high = wave.speed_range
    margin = max(0.15 * (high - low), 0.05 * abs(wave.speed)) or 1.0
    axes[0].set_ylim(low - margin, high + margin)
    for panel, values in zip(axes[1:], (track.amplitude, track.width), strict=True):
        panel.set_ylim(0, 1.15 * max(values, default=0) or 1.0)
