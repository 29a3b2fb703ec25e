"""What an experiment works with: its configs, a way to run them, and its folder."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from dataclasses import field as dataclass_field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lrx.arrays import Floats
from lrx.config import Config, load_config
from lrx.formula import evaluate, parse
from lrx.report.drawing import drawing, field
from lrx.result import Result
from lrx.runs.files import write_csv
from lrx.runs.run import Progress

if TYPE_CHECKING:
    from lrx.reduction.model import Model

Watch = Callable[[Progress], None]
_HERE = Path(__file__).parent
# The wheel carries a copy of the repository's folder.
CONFIGS = _HERE / "configs"
if not CONFIGS.is_dir():
    CONFIGS = _HERE.parent.parent / "configs" / "paper"
# Points an axis in a picture of a function.
_PIXELS = 257
_DOTS_PER_INCH = 150


@dataclass(frozen=True)
class Reproduction:
    """What an experiment is given: the means to run the paper's configs, and to write tables and figures."""

    folder: Path
    settings: Sequence[str]  # the user's, for every config
    run_fit: Callable[[Config, Path, Watch | None], Result]
    run_training: Callable[[Config, Path], Model]
    configs: set[Path] = dataclass_field(default_factory=set)  # those that have been read

    def config(self, name: str, *settings: str) -> Config:
        path = CONFIGS / f"{name}.yaml"
        self.configs.add(path)
        return load_config(path, settings=[*self.settings, *settings])

    def fit(self, name: str, subfolder: str = "", *settings: str, watch: Watch | None = None) -> Result:
        return self.run_fit(self.config(name, *settings), self.folder / subfolder, watch)

    def train(self, name: str, subfolder: str) -> Model:
        return self.run_training(self.config(name), self.folder / subfolder)

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        short = ([f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row] for row in rows)
        write_csv(self.folder / f"{name}.csv", header, short)

    def figure(self, width: float, height: float) -> AbstractContextManager[Figure]:
        paths = [self.folder / f"{self.folder.name}.{kind}" for kind in ("png", "pdf")]
        return drawing(paths, (width, height), dpi=_DOTS_PER_INCH, mathematics=True, layout="constrained")


def _typeset(name: str) -> str:
    """x1 as x with the index 1."""
    letter, index = name[0], name[1:]
    if index:
        return f"${letter}_{index}$"
    return f"${letter}$"


def draw_plane(axes: Axes, result: Result, title: str, fitted: bool = False) -> None:
    """A fit's target, or its expansion, over the domain."""
    lines = (np.linspace(low, high, _PIXELS) for low, high in result.config["domain"].values())
    points: Floats = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2)
    if fitted:
        values = result.predict(points)
    else:
        target = parse(result.config["target"], result.variables, result.parameters)
        values = evaluate(target, dict(zip(result.variables, points.T, strict=True)))
    names = [_typeset(name) for name in result.variables]
    axes.figure.colorbar(field(axes, points, values, names), ax=axes)
    axes.set_title(title)


def errors_of(result: Result) -> list[float]:
    return [np.inf if error is None else error for error in result.history.error]


def first_below(result: Result, level: float) -> int | None:
    return next((k for k, error in enumerate(errors_of(result)) if error <= level), None)
