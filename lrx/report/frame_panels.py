"""What training.png shows of the waves on a plane."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from lrx.arrays import Floats
from lrx.errors import shorten
from lrx.expansion.patterns import Modes
from lrx.reduction.frames.stored import Frames, LoadedFrame
from lrx.reduction.model import Model
from lrx.report.drawing import COLOURS

_MOST_SAMPLES, _TIMES = 40, 200
_FIELD_WIDTH = 20  # the characters of a name that a title has room for


def panels_of_frames(model: Model, frames: Frames) -> Iterator[Callable[[Axes], None]]:
    """For each frame its first mode and its amplitudes, and then the paths of all."""
    table = model._split(np.array(model.interpolation.values)).waves
    shown, times = table[:: 1 + len(table) // _MOST_SAMPLES], np.linspace(frames.low, frames.high, _TIMES)
    time, x, y = (model.variables[axis] for axis in frames.axes)
    of_field = f" of {shorten(model._field_names[0], _FIELD_WIDTH)}" if model._field_names else ""
    for name, part in zip(frames.names(), frames.parts, strict=True):
        labels = ("xi", "eta") if part.names else (x, y)
        yield partial(_draw_mode, part.modes, f"{name}: first mode{of_field}", labels)
        yield partial(_draw_amplitudes, part, shown, times, f"{name}: amplitudes at each sample", time)
    if any(part.names for part in frames.parts):
        yield partial(_draw_paths, np.array([frames.paths(numbers, times) for numbers in shown]), (x, y))


def _draw_mode(modes: Modes, title: str, labels: tuple[str, str], axes: Axes) -> None:
    """A ridge as a curve. Otherwise positive values are red, and negative ones blue."""
    grid, values = modes.tabulated(detail=3)
    first = values[0, 0]
    axes.set(title=title, xlabel=labels[0])
    if len(grid) == 1:
        axes.plot(grid[0], first)
        return
    extent, largest = (grid[0][0], grid[0][-1], grid[1][0], grid[1][-1]), np.abs(first).max()
    axes.imshow(first.T, origin="lower", extent=extent, cmap="RdBu_r", vmin=-largest, vmax=largest, aspect="auto")
    axes.set(ylabel=labels[1])


def _draw_amplitudes(part: LoadedFrame, table: Floats, times: Floats, title: str, label: str, axes: Axes) -> None:
    amplitudes = np.array([part.curves(numbers, times)[1] for numbers in table])
    for m, colour in zip(range(len(part.modes)), COLOURS, strict=False):
        axes.plot(times, amplitudes[:, m].T, color=colour, linewidth=0.7)
    axes.axhline(0, color="black", linewidth=0.4)  # with zero in view, a constant does not look as if it varied
    axes.set(title=title, xlabel=label)


def _draw_paths(paths: Floats, labels: tuple[str, str], axes: Axes) -> None:
    """`paths` has shape (samples, waves, times, 2). A dot marks each start."""
    for number, (wave, colour) in enumerate(zip(paths.swapaxes(0, 1), COLOURS, strict=False), 1):
        axes.plot(wave[..., 0].T, wave[..., 1].T, color=colour, linewidth=0.7)
        axes.plot(*wave[:, 0].T, "o", color=colour, markersize=3, label=f"wave {number}")
    axes.set(title="paths at each sample", xlabel=labels[0], ylabel=labels[1])
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(fontsize=8, frameon=True)
