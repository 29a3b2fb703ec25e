"""What the figures share: their style, fields on the plane, logarithmic axes, and saving."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from lrx.arrays import Floats
from lrx.quiet import ignoring_warnings
from lrx.runs.files import atomic

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#9a9a9a"
_MOST_DOTS = 6000
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.limits": (-3, 5),
    "legend.frameon": False,
    "pdf.fonttype": 42,
}


@contextmanager
def drawing(
    paths: Sequence[Path], size: tuple[float, float], dpi: int = 100, mathematics: bool = False, **options: Any
) -> Iterator[Figure]:
    """A figure in lrx's style, whatever the user's matplotlibrc says, saved to `paths` when the block ends.

    Only a figure that shows none of the user's text may ask for `mathematics` between dollar signs.
    """
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with (
        matplotlib.rc_context(defaults | _STYLE | {"text.parse_math": mathematics}),
        ignoring_warnings(),
        np.errstate(all="ignore"),
    ):
        figure = Figure(figsize=size, dpi=dpi, **options)
        FigureCanvasAgg(figure)
        yield figure
        for path in paths:
            # No date and no version, so that the same figure gives the same bytes.
            metadata = {"Software": None} if path.suffix == ".png" else {"CreationDate": None}
            with atomic(path, binary=True) as file:
                figure.savefig(file, format=path.suffix[1:], metadata=metadata)


def panels(figure: Figure, columns: int, count: int, height: float) -> list[Any]:
    """Axes at fixed places, below room for a heading: automatic layout would double the time to draw."""
    rows, (width, total) = math.ceil(count / columns), figure.get_size_inches()
    return [
        figure.add_axes(
            (
                (k % columns) / columns + 0.75 / width,
                ((rows - 1 - k // columns) * height + 0.5) / total,
                1 / columns - 0.95 / width,
                (height - 0.9) / total,
            )
        )
        for k in range(count)
    ]


def some(count: int) -> Any:
    """As many of the indices as a scatter plot can show."""
    return slice(None) if count <= _MOST_DOTS else np.random.default_rng(0).choice(count, _MOST_DOTS, replace=False)


def dots(axes: Any, x: Floats, y: Floats, label: str | None = None, colour: str = GREY) -> None:
    shown = some(len(x))
    size = 5 if len(x) < 300 else 2
    axes.plot(x[shown], y[shown], ".", markersize=size, color=colour, label=label, rasterized=True)


def field(axes: Any, points: Floats, values: Floats, names: Sequence[str], **colours: Any) -> Any:
    """Values on the plane, the first variable upwards: as cells on a grid, otherwise as dots."""
    (up, row), (across, column) = (np.unique(coordinate, return_inverse=True) for coordinate in points.T)
    axes.set(xlabel=names[1], ylabel=names[0])
    if min(len(up), len(across)) < 2 or len(up) * len(across) > 2 * len(values):
        shown = some(len(values))
        size = np.clip(30_000 / len(values[shown]), 4, 30)
        return axes.scatter(*points[shown].T[::-1], size, values[shown], linewidths=0, **colours)
    table = np.full((len(up), len(across)), np.nan)
    table[row, column] = values
    steps = [np.diff(axis) for axis in (across, up)]
    if any(np.ptp(step) > 1e-3 * step.mean() for step in steps):
        return axes.pcolormesh(across, up, table, rasterized=True, **colours)
    extent = [end for x, h in zip((across, up), steps, strict=True) for end in (x[0] - h[0] / 2, x[-1] + h[0] / 2)]
    return axes.imshow(table, origin="lower", extent=extent, aspect="auto", **colours)


def logarithmic(axes: Any, values: Any) -> Floats:
    """Make the vertical axis logarithmic. Returns the values with zeros at its lower end, where they can be seen."""
    values = np.array(values, dtype=float)
    positive = values[(values > 0) & (values < np.inf)]
    low, high = (positive.min(), positive.max()) if len(positive) else (1e-16, 1e-16)
    if (values == 0).any():
        low = min(low, max(1e-16 * high, 1e-17))
    axes.set_yscale("log")
    bottom, top = math.floor(math.log10(low) - 0.05), math.ceil(math.log10(high) + 0.05)
    axes.set_ylim(10.0 ** max(bottom, -300), 10.0 ** min(top, 300))
    if not matplotlib.rcParams["text.parse_math"]:
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"1e{round(math.log10(value))}"))
    axes.yaxis.set_minor_locator(LogLocator(subs="auto") if top - bottom < 3 else NullLocator())
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    return np.where(values == 0, low, values)
