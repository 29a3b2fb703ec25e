"""A problem for each value of the parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from lrx import limits
from lrx.arrays import Floats
from lrx.config import Config, Experiment
from lrx.config.training import Training
from lrx.data import DataSource
from lrx.errors import InputError
from lrx.problem.problem import Problem, build_rows, problem_on
from lrx.problem.rows import Fields, Rows
from lrx.reduction.interpolation import Point, lattice_step
from lrx.reduction.withheld import kept_rows
from lrx.words import counted

Snapshots = dict[tuple[float, ...], Rows]

_LEAST_SIZE = 1e-6  # of the norm near the centre: a target may vanish at some values
# The first pilot lies this far along each range, give or take: near the centre, but on no symmetry.
_FIRST_PILOT, _FIRST_PILOT_SPREAD = 0.53, 0.07
# With up to this many parameters all corners are pilots. They come after a few inner ones.
_MOST_WITH_CORNERS, _PILOTS_BEFORE_CORNERS = 3, 3


@dataclass(frozen=True, eq=False)
class Family:
    """The problems that a training spans, one for each value of the parameters.

    A value is a sequence `at`, with a number for each of `names`, and `box` holds the lower and the upper ends of their
    ranges. A snapshot is the data at one value. A pilot is one of the few values from which shared shapes are learned.
    """

    config: Config
    experiment: Experiment
    training: Training
    names: tuple[str, ...]
    box: Floats  # (2, parameters)
    snapshots: Snapshots = field(default_factory=dict)  # without any, the target is evaluated where it is needed
    notes: tuple[str, ...] = ()
    least_size: float = 0.0  # errors are relative to the target's norm, but to no less than this
    accepted: bool = False  # whether the config has worked at some values
    with_ridges: bool = True  # waves are not among a problem's ridges

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(name for name in self.experiment.variables if name not in self.names)

    @property
    def most_modes(self) -> int:
        """Of the POD."""
        return sum(entry.pod or 0 for entry in self.experiment.basis)

    def values(self, at: Point) -> dict[str, float]:
        return dict(zip(self.names, map(float, at), strict=True))

    def place(self, at: Point) -> str:
        return ", ".join(f"{name} = {value:g}" for name, value in self.values(at).items())

    def unit(self, at: Point) -> Floats:
        return (np.asarray(at) - self.box[0]) / (self.box[1] - self.box[0])

    def from_unit(self, unit: Floats) -> Floats:
        return np.clip(self.box[0] + unit * (self.box[1] - self.box[0]), self.box[0], self.box[1])

    def rows(self, at: Point) -> Rows:
        if self.snapshots:
            return self.snapshots[tuple(at)]
        return self.problem(at).rows

    def problem(self, at: Point) -> Problem:
        try:
            experiment = self.config.experiment(self.values(at))
            if not self.with_ridges:
                experiment = experiment.model_copy(update={"profiles": []})
            if self.snapshots:
                return problem_on(experiment, self.snapshots[tuple(at)])
            return problem_on(experiment, *build_rows(experiment, self.config.folder))
        except InputError as error:
            if self.accepted:  # so these values are the cause
                error.problem = f"For {self.place(at)}: {error.problem}"
                error.remedy = f"Leave this out of `training.parameters`. Otherwise: {error.remedy}"
            raise

    def domain(self, samples: list[list[float]]) -> dict[str, tuple[float, float]]:
        """The least and the greatest value of each variable, over the samples at these values of the parameters."""
        if isinstance(self.experiment.target, DataSource):
            boxes = np.array([self.rows(at).box.T for at in samples])
        else:  # a domain may depend on the parameters, and then has its extremes where they have theirs
            extremes = np.unique([np.argmin(samples, axis=0), np.argmax(samples, axis=0)])
            boxes = np.array([[*self.config.experiment(self.values(samples[k])).domain.values()] for k in extremes])
        return {name: (float(boxes[:, k].min()), float(boxes[:, k].max())) for k, name in enumerate(self.variables)}

    def size(self, rows: Rows) -> float:
        return max(rows.size, self.least_size) or 1.0

    def with_snapshots(self, snapshots: Snapshots, leading: int | None = None) -> Self:
        """With all of them in the scales of the `leading` ones, or of all."""
        return replace(self, snapshots=_in_common_scales(snapshots, leading)).with_least_size()

    def with_least_size(self) -> Self:
        return replace(self, least_size=_LEAST_SIZE * self.rows(self.pilots(1)[0]).size)

    def without_withheld_lines(self) -> Self:
        snapshots = {}
        for at, rows in self.snapshots.items():
            kept = kept_rows(rows)
            snapshots[at] = rows.take(kept, rows.weights[kept] * (rows.weights.sum() / rows.weights[kept].sum()))
        return replace(self, snapshots=snapshots)

    def pilots(self, count: int, among: Sequence[Point] | None = None) -> list[list[float]]:
        """The pilots: `count` well-spread values of the parameters, from which the shared shapes are learned.

        The first is near the centre, but on no symmetry, where ridges might merge.
        """
        dimension = len(self.names)
        first = _FIRST_PILOT + _FIRST_PILOT_SPREAD * lattice_step(dimension)
        if self.snapshots:
            points = np.array(among or list(self.snapshots))
            return list(points[_farthest_first(self.unit(points), first, count)].tolist())
        inside = (first + np.arange(count)[:, None] * lattice_step(dimension)) % 1
        corners = list(itertools.product((0, 1), repeat=dimension)) if dimension <= _MOST_WITH_CORNERS else []
        unit = np.vstack([inside[:_PILOTS_BEFORE_CORNERS], *corners, inside[_PILOTS_BEFORE_CORNERS:]])
        return list(self.from_unit(unit[:count]).tolist())

    def files(self) -> list[Path]:
        target, folder = self.experiment.target, self.config.folder
        if not isinstance(target, DataSource):
            return []
        sources = [target, *(target.model_copy(update={"file": s.file}) for s in self.training.snapshots)]
        return list(dict.fromkeys(path for source in sources for path in source.files(folder)))

    def grid(self) -> Floats:
        """The equidistant values that `samples` asks for, of shape (n, parameters)."""
        axes = map(np.linspace, *self.box, grid_counts(self.training, len(self.names)))
        return np.array(list(itertools.product(*axes)))


def grid_counts(training: Training, dimension: int) -> list[int]:
    """The equidistant samples on each axis."""
    key, counts = ("training", "samples"), training.samples or []
    if len(counts) not in (1, dimension):
        problem = f"There are {len(counts)} counts for {counted(dimension, 'parameter')}."
        raise InputError(problem, "Give one count, or one for each.", key)
    counts = counts * (dimension // len(counts))
    remedy = "`samples` counts on each axis. Use fewer, or `tolerance`, which needs far fewer in all."
    limits.at_most(math.prod(counts), limits.TRAINING_SAMPLES, "samples", remedy, key)
    return counts


def _farthest_first(points: Floats, start: Floats, count: int) -> list[int]:
    """The point nearest to `start`, and then each as far from those before it as can be."""
    chosen = [int(np.linalg.norm(points - start, axis=1).argmin())]
    gaps = np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(gaps.argmax()))
    return chosen


def _in_common_scales(snapshots: Snapshots, count: int | None) -> Snapshots:
    """Each field divided by its greatest norm, so that all count alike in the error."""
    first = next(iter(snapshots.values()))
    if first.fields is None or first.metadata.is_complex:
        return snapshots
    norms = [[rows.norm(field) for field in rows.targets] * rows.scales for rows in snapshots.values()]
    scales = np.max(norms[:count], axis=0)
    scales[scales == 0] = 1.0
    rescaled = {}
    for at, rows in snapshots.items():
        fields = Fields(rows.targets * (rows.scales / scales)[:, None], scales)
        rescaled[at] = replace(rows, values=fields.mixture, fields=fields)
    return rescaled
