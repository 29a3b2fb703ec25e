"""What the figures share: their style, fields on the plane, logarithmic axes, and saving."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from lrx.arrays import Floats, Ints
from lrx.quiet import ignoring_warnings
from lrx.runs.files import atomic

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#9a9a9a"
# In inches: a panel with its labels, the room for a figure's heading, and the part of that which lies above the text.
PANEL_WIDTH, PANEL_HEIGHT = 3.6, 3.2
_HEADING, _ABOVE_HEADING = 0.3, 0.1
# More dots only hide each other, and take long to draw. Fewer than the second number are drawn larger.
_MOST_DOTS, _FEW_DOTS = 6000, 300
# The coloured dots of a field share this area, each within these limits; in square points.
_DOTS_AREA, _DOT_AREAS = 30_000, (4, 30)
# Points are drawn as cells if they fill at least this share of their grid, and as an image if its steps are this even.
_LEAST_FILLED, _EVEN = 0.5, 1e-3
# The room round a panel for its labels and its title, in inches.
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.75, 0.2, 0.5, 0.4
# A logarithmic axis shows zero at this share of its largest value, or at the second number if that is more.
_ROUND_OFF, _LOWEST_ZERO = 1e-16, 1e-17
# In decades: its margin, the largest exponent, and the span from which it has no minor ticks.
_MARGIN, _LARGEST_EXPONENT, _MANY_DECADES = 0.05, 300, 3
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


@contextmanager
def drawing_panels(path: Path, heading: str, columns: int, count: int) -> Iterator[list[Axes]]:
    """`count` panels in rows of `columns` under a heading, saved to `path` when the block ends."""
    size = columns * PANEL_WIDTH, math.ceil(count / columns) * PANEL_HEIGHT + _HEADING
    with drawing([path], size) as figure:
        figure.suptitle(heading, y=1 - _ABOVE_HEADING / figure.get_figheight())
        yield panels(figure, columns, count, PANEL_HEIGHT)


def panels(figure: Figure, columns: int, count: int, height: float) -> list[Axes]:
    """Axes at fixed places, below room for a heading: automatic layout would double the time to draw.

    Each row is `height` inches high.
    """
    rows = math.ceil(count / columns)
    figure_width, figure_height = figure.get_size_inches()
    width = figure_width / columns
    size = (width - _LEFT - _RIGHT) / figure_width, (height - _BELOW - _ABOVE) / figure_height
    all_axes = []
    for k in range(count):
        row, column = divmod(k, columns)
        left, bottom = column * width + _LEFT, (rows - 1 - row) * height + _BELOW
        all_axes.append(figure.add_axes((left / figure_width, bottom / figure_height, *size)))
    return all_axes


def some(count: int) -> Ints | slice:
    """As many of the indices as a scatter plot can show."""
    if count <= _MOST_DOTS:
        return slice(None)
    return np.random.default_rng(0).choice(count, _MOST_DOTS, replace=False)


def dots(axes: Axes, x: Floats, y: Floats, label: str | None = None, colour: str = GREY) -> None:
    shown = some(len(x))
    size = 5 if len(x) < _FEW_DOTS else 2
    axes.plot(x[shown], y[shown], ".", markersize=size, color=colour, label=label, rasterized=True)


def field(axes: Axes, points: Floats, values: Floats, names: Sequence[str], **colours: Any) -> ScalarMappable:
    """Values at points of shape (n, 2), the first variable upwards: as cells on a grid, otherwise as dots."""
    up, row = np.unique(points[:, 0], return_inverse=True)
    across, column = np.unique(points[:, 1], return_inverse=True)
    axes.set(xlabel=names[1], ylabel=names[0])
    if min(len(up), len(across)) < 2 or len(values) < _LEAST_FILLED * len(up) * len(across):
        shown = some(len(values))
        area = np.clip(_DOTS_AREA / len(values[shown]), *_DOT_AREAS)
        return axes.scatter(points[shown, 1], points[shown, 0], area, values[shown], linewidths=0, **colours)
    table = np.full((len(up), len(across)), np.nan)
    table[row, column] = values
    if not (_is_even(across) and _is_even(up)):
        return axes.pcolormesh(across, up, table, rasterized=True, **colours)
    return axes.imshow(table, origin="lower", extent=(*_edges(across), *_edges(up)), aspect="auto", **colours)


def _is_even(centres: Floats) -> bool:
    steps = np.diff(centres)
    return bool(np.ptp(steps) <= _EVEN * steps.mean())


def _edges(centres: Floats) -> tuple[float, float]:
    half_step = (centres[1] - centres[0]) / 2
    return centres[0] - half_step, centres[-1] + half_step


def logarithmic(axes: Axes, errors: Floats | Sequence[float | None]) -> Floats:
    """Make the vertical axis logarithmic. Returns the errors with zeros at its lower end, where they can be seen."""
    values = np.array(errors, dtype=float)
    positive = values[(values > 0) & (values < np.inf)]
    low = high = _ROUND_OFF
    if len(positive):
        low, high = positive.min(), positive.max()
    if (values == 0).any():
        low = min(low, max(_ROUND_OFF * high, _LOWEST_ZERO))
    bottom = max(math.floor(math.log10(low) - _MARGIN), -_LARGEST_EXPONENT)
    top = min(math.ceil(math.log10(high) + _MARGIN), _LARGEST_EXPONENT)
    axes.set_yscale("log")
    axes.set_ylim(10.0**bottom, 10.0**top)
    if not matplotlib.rcParams["text.parse_math"]:
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"1e{round(math.log10(value))}"))
    if top - bottom < _MANY_DECADES:
        axes.yaxis.set_minor_locator(LogLocator(subs="auto"))
    else:
        axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    return np.where(values == 0, low, values)
