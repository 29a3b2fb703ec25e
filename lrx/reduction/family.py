"""A problem for each value of the parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from lrx import limits
from lrx.arrays import Floats
from lrx.config import Config, Experiment
from lrx.config.training import Training
from lrx.data import DataSource
from lrx.errors import InputError, suggest
from lrx.problem.problem import Problem, build_problem, build_rows, problem_on
from lrx.problem.ridges import Ridge
from lrx.problem.rows import Rows
from lrx.problem.solve import ridge_columns

Point = Sequence[float] | Floats
_SNAPSHOTS = ("training", "snapshots")


@dataclass(frozen=True, eq=False)
class Family:
    config: Config
    experiment: Experiment
    training: Training
    names: tuple[str, ...]
    box: Floats  # (2, parameters)
    snapshots: dict[tuple[float, ...], Rows] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    # What all parameter values share. A ridge is the index of a given one, or one that was learned.
    ridges: tuple[int | Ridge, ...] | None = None
    modes: Floats | None = None  # at the rows
    least_size: float = 0.0  # errors are relative to the target's norm, but to no less than this

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(name for name in self.experiment.variables if name not in self.names)

    def values(self, at: Point) -> dict[str, float]:
        return dict(zip(self.names, map(float, at), strict=True))

    def place(self, at: Point) -> str:
        return ", ".join(f"{name} = {value:g}" for name, value in self.values(at).items())

    def unit(self, at: Point) -> Floats:
        return (np.asarray(at) - self.box[0]) / (self.box[1] - self.box[0])

    def problem(self, at: Point) -> Problem:
        try:
            experiment = self.config.experiment(self.values(at))
            if self.snapshots:
                problem = problem_on(experiment, self.snapshots[tuple(at)])
            else:
                problem = build_problem(experiment, self.config.folder)
        except InputError as error:
            if self.ridges is not None:  # the config has worked elsewhere, so these values are the cause
                error.problem = f"For {self.place(at)}: {error.problem}"
                error.remedy = f"Leave this out of `training.parameters`. Otherwise: {error.remedy}"
            raise
        if self.ridges is not None:
            ridges = tuple(problem.ridges[r] if isinstance(r, int) else r for r in self.ridges)
            problem = replace(problem, ridges=ridges, spare=None)
        return problem if self.modes is None else with_modes(problem, self.modes)

    def size(self, problem: Problem) -> float:
        return max(problem.rows.size, self.least_size) or 1.0

    def relative_error(self, at: Point, numbers: Floats) -> float:
        """Of the expansion with these numbers, which are in a model's order."""
        problem = self.problem(at)
        linear, ridges = split(problem, numbers)
        fitted = linear @ problem.columns + ridges[:, -1] @ ridge_columns(problem, problem.ridges, ridges[:, :-1])
        error = problem.rows.norm(problem.rows.values - fitted) / self.size(problem)
        return error if error < 1e300 else 1e300

    def pilots(self, count: int) -> list[list[float]]:
        """Well-spread values. The first is near the centre but on no symmetry, where ridges might merge."""
        dimension = len(self.names)
        # Steps by the powers of the generalised golden ratio fill a cube evenly.
        ratio = 2.0
        for _ in range(40):
            ratio = (1 + ratio) ** (1 / (dimension + 1))
        steps = ratio ** -np.arange(1.0, dimension + 1)
        first = 0.53 + 0.07 * steps
        if self.snapshots:
            points = np.array(list(self.snapshots))
            unit = self.unit(points)
            chosen, gaps = [int(np.linalg.norm(unit - first, axis=1).argmin())], np.full(len(points), np.inf)
            while len(chosen) < min(count, len(points)):
                gaps = np.minimum(gaps, np.linalg.norm(unit - unit[chosen[-1]], axis=1))
                chosen.append(int(gaps.argmax()))
            return list(points[chosen].tolist())
        inside = (first + np.arange(count)[:, None] * steps) % 1
        corners = list(itertools.product((0, 1), repeat=dimension)) if dimension <= 3 else []
        unit = np.vstack([inside[:3], *corners, inside[3:]])[:count]
        return list(np.clip(self.box[0] + unit * (self.box[1] - self.box[0]), *self.box).tolist())

    def files(self) -> list[Path]:
        target, folder = self.experiment.target, self.config.folder
        if not isinstance(target, DataSource):
            return []
        sources = [target, *(target.model_copy(update={"file": s.file}) for s in self.training.snapshots)]
        return list(dict.fromkeys(path for source in sources for path in source.files(folder)))


def with_modes(problem: Problem, modes: Floats) -> Problem:
    names = tuple(f"mode {i + 1}" for i in range(len(modes)))
    return replace(problem, functions=problem.functions + names, columns=np.vstack([problem.columns, modes]))


def split(problem: Problem, numbers: Floats | list[float]) -> tuple[Floats, Floats]:
    """The linear coefficients, and a row (direction..., offset, coefficient) for each ridge."""
    linear, ridges = np.split(np.asarray(numbers, dtype=float), [len(problem.columns)])
    return linear, ridges.reshape(-1, len(problem.rows.variables) + 2)


def grid_counts(training: Training, dimension: int) -> list[int]:
    """The equidistant samples on each axis."""
    key, counts = ("training", "samples"), training.samples or []
    if len(counts) not in (1, dimension):
        raise InputError(f"There are {dimension} parameter(s).", "Give one count, or one for each.", key)
    counts = counts * (dimension // len(counts))
    remedy = "`samples` counts on each axis. Use fewer, or `tolerance`, which needs far fewer in all."
    limits.at_most(math.prod(counts), limits.TRAINING_SAMPLES, "samples", remedy, key)
    return counts


def build_family(config: Config) -> Family:
    experiment = config.experiment()
    if (training := experiment.training) is None:
        remedy = "Add `training: {parameters: {mu: [0.1, 1]}, tolerance: 1e-8}`, or use `lrx fit`."
        raise InputError("There is nothing to train over.", remedy, ("training",))
    if isinstance(experiment.target, DataSource):
        return _from_data(config, experiment, training)
    if training.snapshots:
        remedy = "Let `target` say how to read them, as in {value: u, variables: [t, x]}."
        raise InputError("Snapshot files need a data target.", remedy, _SNAPSHOTS)
    if isinstance(experiment.target, np.ndarray):
        remedy = "Give a formula, a callable that takes the parameters by name, or snapshots."
        raise InputError("An array does not depend on the parameters.", remedy, ("target",))
    if training.samples:
        grid_counts(training, len(training.parameters))
    box = np.array(list(training.parameters.values())).T
    return Family(config, experiment, training, tuple(training.parameters), box)


def _from_data(config: Config, experiment: Experiment, training: Training) -> Family:
    if training.samples:
        raise InputError("The snapshots are the samples.", "Remove `samples`.", ("training", "samples"))
    read = _from_files if training.snapshots else _from_columns
    names, snapshots, notes = read(config, experiment, training)
    for name in training.parameters:
        if name not in names:
            key = ("training", "parameters", name)
            raise InputError(f"The snapshots have no value of {name}.", suggest(name, names, "They have"), key)
    low, high = np.array([training.parameters.get(name, (-np.inf, np.inf)) for name in names]).T
    inside = {at: rows for at, rows in snapshots.items() if ((low <= at) & (at <= high)).all()}
    if len(inside) < len(snapshots):
        notes.append(f"{len(snapshots) - len(inside)} snapshot(s) lie outside `training.parameters` and were left out.")
    points = np.array(list(inside)).reshape(-1, len(names))
    for name, column in zip(names, points.T, strict=True):
        if len(set(column)) < 2:
            remedy = "Add snapshots at other values, inside its range."
            raise InputError(f"Training needs at least two values of {name}.", remedy, ("training",))
    box = np.array([points.min(axis=0), points.max(axis=0)])
    return Family(config, experiment, training, names, box, inside, tuple(dict.fromkeys(notes)))


_Read = tuple[tuple[str, ...], dict[tuple[float, ...], Rows], list[str]]


def _from_files(config: Config, experiment: Experiment, training: Training) -> _Read:
    names, snapshots, notes = tuple(training.snapshots[0].parameters), {}, list[str]()
    for i, snapshot in enumerate(training.snapshots):
        if set(snapshot.parameters) != set(names):
            remedy = f"Give each a value of {', '.join(names)}."
            raise InputError("The snapshots differ in their parameters.", remedy, (*_SNAPSHOTS, i))
        if (at := tuple(snapshot.parameters[name] for name in names)) in snapshots:
            raise InputError("An earlier snapshot has these values.", "Keep one of them.", (*_SNAPSHOTS, i))
        source = experiment.target.model_copy(update={"file": snapshot.file})
        try:
            snapshots[at], more = build_rows(experiment.model_copy(update={"target": source}), config.folder)
        except InputError as error:
            if error.key in (("target",), ("target", "file")):
                error.key = (*_SNAPSHOTS, i, "file")
            raise
        notes += more
    return names, snapshots, notes


def _from_columns(config: Config, experiment: Experiment, training: Training) -> _Read:
    """One file in which the parameters are among the variables."""
    rows, notes = build_rows(experiment, config.folder)
    names = tuple(training.parameters)
    kept = [k for k, name in enumerate(rows.variables) if name not in names]
    if len(kept) + len(names) != len(rows.variables) or not kept:
        remedy = (
            "List files as `training.snapshots: [{file: a.csv, mu: 1}, ...]`, "
            "or name each parameter's column among the target's other `variables`."
        )
        raise InputError("The data do not depend on the parameters.", remedy, ("training", "parameters"))
    columns = rows.points[:, [rows.variables.index(name) for name in names]]
    points, group, counts = np.unique(columns, axis=0, return_inverse=True, return_counts=True)
    remedy = "A snapshot is all rows with the same parameter values; round those."
    limits.at_most(len(points), limits.TRAINING_SAMPLES, "snapshots", remedy, ("training", "parameters"))
    rows = replace(rows, variables=tuple(rows.variables[k] for k in kept), points=rows.points[:, kept])
    groups = np.split(np.argsort(group.ravel(), kind="stable"), np.cumsum(counts)[:-1])
    parts = (rows.take(index, rows.weights[index] / rows.weights[index].sum()) for index in groups)
    return names, dict(zip(map(tuple, points.tolist()), parts, strict=True)), list(notes)
