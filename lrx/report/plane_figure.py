"""fit.png for waves over a plane: where they go, the statistic that shows them, and each one aligned."""

from pathlib import Path

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes

from lrx.arrays import TINY, Floats
from lrx.expansion.stored import StoredPattern
from lrx.problem.rows import Rows
from lrx.report.drawing import COLOURS, GREY, drawing_panels
from lrx.report.figures import coloured, signed_colours, usual_range
from lrx.report.wave_figure import heading
from lrx.result import Result, WaveSummary
from lrx.waves.plane.drift import longest_clear_gap
from lrx.waves.plane.movie import Movie
from lrx.waves.plane.summary import slowness_of
from lrx.waves.record import Layout, Record

_COLUMNS, _MOST_WAVES = 3, 3
# A panel shows at most so many traces, and about so many samples of each.
_TRACES, _SAMPLES = 12, 400
_OUTLINE: list[patheffects.AbstractPathEffect] = [patheffects.withStroke(linewidth=3, foreground="white")]


def draw_plane(path: Path, result: Result, rows: Rows, fitted: Floats) -> None:
    """Of the first field."""
    layout = Layout(rows)
    waves = (result.waves or [])[:_MOST_WAVES]
    table = layout.table(rows.targets[:1])[0]
    table *= rows.scales[0]
    names = [rows.metadata.label(rows.variables[axis]) for axis in (layout.time_axis, *layout.place_axes)]
    movie = Movie.of(Record(layout.times, layout.places, table[None]))
    is_movie = movie is not None
    with drawing_panels(path, heading(result), _COLUMNS, _COLUMNS + len(waves) * (len(waves) > 1 or is_movie)) as axes:
        if is_movie:
            _frames(axes[0], axes[2], layout, rows, table, fitted, names)
        else:
            _sensors(axes[0], layout, names)
        _arrows(axes[0], result, layout, waves)
        pattern = next((own for own in result.patterns or () if own.wave == 1 and own.shape == "patch"), None)
        if movie and pattern:
            _correlation(axes[1], movie, waves[0])
            _pattern(axes[_COLUMNS], pattern, names)
            return
        _statistic(axes[1], result)
        first = _COLUMNS if len(waves) > 1 or is_movie else _COLUMNS - 1
        if not is_movie and len(waves) != 1:
            _traces(axes[2], layout, table, np.zeros(len(layout.places)), None)
            axes[2].set(title="traces as recorded", xlabel=names[0])
        for number, (panel, wave) in enumerate(zip(axes[first:], waves, strict=False), 1):
            _traces(panel, layout, table, _delays(result, layout, wave), wave)
            panel.set(title=f"wave {number}: traces less their delays", xlabel=names[0])


def _sensors(axes: Axes, layout: Layout, names: list[str]) -> None:
    axes.plot(*layout.places.T, "^", color=GREY, markersize=5)
    axes.set(title="sensors, and where waves go", xlabel=names[1], ylabel=names[2])
    axes.set_aspect("equal", adjustable="datalim")
    axes.locator_params(nbins=5)


def _frames(
    data: Axes, left: Axes, layout: Layout, rows: Rows, table: Floats, fitted: Floats, names: list[str]
) -> None:
    """The middle frame, and what the fit leaves of it."""
    middle = len(table) // 2
    index = np.flatnonzero(layout.time == middle)
    points, values = layout.places[layout.sensor[index]][:, ::-1], rows.targets[0, index] * rows.scales[0]
    residual, (low, high) = values - fitted[index] * rows.scales[0], usual_range(values)
    title = f"frame at {rows.variables[layout.time_axis]} = {layout.times[middle]:.4g}"
    coloured(data, title, points, values, names[:0:-1], vmin=low, vmax=high)
    coloured(left, "its residual", points, residual, names[:0:-1], **signed_colours(residual))
    for axes in (data, left):
        axes.set_aspect("equal")


def _arrows(axes: Axes, result: Result, layout: Layout, waves: list[WaveSummary]) -> None:
    """From the middle of the sensors. A front's source is marked by a star."""
    middle = (layout.places.min(axis=0) + layout.places.max(axis=0)) / 2
    length = 0.35 * np.ptp(layout.places, axis=0).max()
    axes.update_datalim([middle - length, middle + length])
    if source := result._pictures.get("source"):
        axes.plot(*source[0], "k*", markersize=10, markeredgecolor="white")
    for number, wave in enumerate(waves, 1):
        if wave.velocity is not None and (wave.direction_error or 0) < 180:
            step = length * np.array(wave.velocity) / wave.speed
            style = {"arrowstyle": "-|>", "color": "k", "linewidth": 1.5, "path_effects": _OUTLINE}
            axes.annotate("", tuple(middle + step), tuple(middle), arrowprops=style, annotation_clip=False)
            x, y = middle + 1.15 * step
            axes.text(x, y, str(number), ha="center", va="center", path_effects=_OUTLINE)


def _statistic(axes: Axes, result: Result) -> None:
    """The coherence over the slowness, which points where a wave goes and is one over its speed long."""
    scan = result._pictures.get("scan")
    if scan is None or scan.velocities.shape[-1] != 2:
        axes.remove()
        return
    slowness = scan.velocities / (np.square(scan.velocities).sum(axis=-1, keepdims=True) + TINY)
    axis = slowness[:, 0, 0]
    marks = [(str(k), slowness_of(wave)) for k, wave in enumerate(result.waves or (), 1) if wave.velocity]
    for own in result.candidates or ():
        if own.direction is not None and own.speed and not result.waves:
            angle = np.radians(own.direction)
            marks.append(("?", np.array([np.cos(angle), np.sin(angle)]) / own.speed))
    reach = 2 * max((np.abs(at).max() for _, at in marks), default=axis[len(axis) * 3 // 4] / 2)
    shown = np.abs(axis) <= max(1.2 * reach, axis[len(axis) // 2 + 2])
    coherence = scan.coherence[np.ix_(shown, shown)]
    points = np.stack(np.meshgrid(axis[shown], axis[shown], indexing="ij"), axis=-1).reshape(-1, 2)
    names = ["slowness along y", "slowness along x"]
    coloured(axes, f"coherence of the {scan.moves}", points[:, ::-1], coherence.ravel(), names)
    axes.ticklabel_format(scilimits=(-5, 5))
    if coherence.min() < scan.by_chance < coherence.max():
        axes.contour(axis[shown], axis[shown], coherence.T, [scan.by_chance], colors="white", linewidths=0.6)
    for label, at in marks:
        axes.plot(*at, "k+")
        axes.annotate(label, tuple(at), (5, 5), textcoords="offset points", path_effects=_OUTLINE)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")


def _correlation(axes: Axes, movie: Movie, wave: WaveSummary) -> None:
    """Of the frames with later ones, over the velocity by which those are moved back."""
    pairs = (longest_clear_gap(movie) or (movie.pairs(1),))[0].sharpened
    velocities = (np.indices(pairs.correlation.shape).reshape(2, -1).T - pairs.sides // 3) * pairs.pixel / pairs.gap
    names, reach = ["velocity along y", "velocity along x"], min(3 * wave.speed, np.abs(velocities).max())
    coloured(axes, "correlation of the frames", velocities[:, ::-1], pairs.correlation.ravel(), names, vmin=0)
    axes.plot(*wave.velocity or (), "k+")
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")


def _pattern(axes: Axes, pattern: StoredPattern, names: list[str]) -> None:
    """Its first mode, in the frame that moves with it."""
    lines, modes = pattern.splines().tabulated(2)
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2)
    values = modes[0, 0].ravel() * np.mean(pattern.amplitudes[0].coefficients)
    low, high = usual_range(values)
    coloured(axes, "wave 1: the moving pattern", points[:, ::-1], values, names[:0:-1], vmin=low, vmax=high)
    axes.set_aspect("equal")


def _delays(result: Result, layout: Layout, wave: WaveSummary) -> Floats:
    """Of the wave on each sensor, about their mean."""
    if (source := result._pictures.get("source")) and wave.moves == "front":
        delays = np.linalg.norm(layout.places - source[0], axis=1) / source[1]
    else:
        delays = layout.places @ (slowness_of(wave) if wave.velocity else np.zeros(2))
    return np.asarray(delays - delays.mean())


def _traces(axes: Axes, layout: Layout, table: Floats, delays: Floats, wave: WaveSummary | None) -> None:
    """In the order in which the wave reaches them, round the time at which they agree most."""
    times, places, sensors = layout.times, layout.places, np.flatnonzero(np.isfinite(table).any(axis=0))
    if wave and wave.moves == "pattern" and wave.velocity:  # only sensors that follow each other see the same of it
        across = np.abs((places[sensors] - places.mean(axis=0)) @ [-wave.velocity[1], wave.velocity[0]])
        sensors = sensors[np.argsort(across)[: max(_TRACES, round(np.sqrt(len(sensors))))]]
    sensors = sensors[np.argsort(delays[sensors], kind="stable")]
    sensors = sensors[np.unique(np.linspace(0, len(sensors) - 1, _TRACES).round().astype(int))]
    traces = np.array([np.interp(times + delays[k], times, table[:, k], np.nan, np.nan) for k in sensors])
    traces -= np.nanmean(table[:, sensors], axis=0)[:, None]
    start, end = wave.time_span if wave and wave.time_span else times[[0, -1]]
    strength = np.abs(np.nansum(traces, axis=0)) * ((start <= times) & (times <= end))
    first = int(np.clip(strength.argmax() - _SAMPLES // 2, 0, max(len(times) - _SAMPLES, 0)))
    shown = slice(first, first + _SAMPLES) if wave else slice(None, None, 1 + len(times) // (10 * _SAMPLES))
    for height, trace in enumerate(traces[:, shown]):
        scaled = 0.7 * trace / (np.nanmax(np.abs(trace), initial=0) + TINY)
        axes.plot(times[shown], height + scaled, color=COLOURS[0], linewidth=0.7)
    axes.set(yticks=[], ylabel="sensors, by arrival" if wave else "sensors")
    axes.locator_params(axis="x", nbins=4)
