"""From a config to its Family: the ranges, and the snapshots in files, in a table's columns or in memory."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrx import limits
from lrx.config import Config, Experiment
from lrx.config.target import Entries
from lrx.config.training import Training, snapshot_target, solver_of
from lrx.data import DataSource
from lrx.errors import InputError, suggest
from lrx.problem.problem import build_rows
from lrx.problem.rows import Rows
from lrx.reduction.family import Family, Snapshots, grid_counts
from lrx.words import counted

_SNAPSHOTS = ("training", "snapshots")


class _Read(NamedTuple):
    names: tuple[str, ...]
    snapshots: Snapshots
    notes: list[str]


def build_family(config: Config) -> Family:
    experiment = config.experiment()
    if (training := experiment.training) is None:
        remedy = "Add `training: {parameters: {mu: [0.1, 1]}, tolerance: 1e-8}`, or use `lrx fit`."
        raise InputError("There is nothing to train over.", remedy, ("training",))
    has_solver = solver_of(config.entries) is not None
    if isinstance(experiment.target, DataSource) and not has_solver:
        return _from_data(config, experiment, training)
    if training.snapshots and not has_solver:
        remedy = "Let `target` say how to read them, as in {value: u, variables: [t, x]}."
        raise InputError("Snapshots need a data target.", remedy, _SNAPSHOTS)
    if isinstance(experiment.target, np.ndarray):
        remedy = "Give a formula, a callable that takes the parameters by name, or snapshots."
        raise InputError("An array does not depend on the parameters.", remedy, ("target",))
    if training.samples:
        grid_counts(training, len(training.parameters))
    box = np.array(list(training.parameters.values())).T
    return Family(config, experiment, training, tuple(training.parameters), box)


def snapshot_rows(
    config: Config, values: dict[str, float], file: str | None, arrays: Entries
) -> tuple[Rows, tuple[str, ...]]:
    """One snapshot, read as the config's target says, and the reader's notes."""
    target = snapshot_target(config.entries["target"], file, arrays)
    parameters = values | (config.entries.get("parameters") or {})  # first, since others may be formulas of them
    entries = config.entries | {"target": target, "parameters": parameters, "training": None}
    experiment = replace(config, entries=entries).experiment(values)
    return build_rows(experiment, config.folder)


def listed_snapshots(config: Config, training: Training, names: tuple[str, ...]) -> _Read:
    snapshots: Snapshots = {}
    notes: list[str] = []
    for i, snapshot in enumerate(training.snapshots):
        if set(snapshot.parameters) != set(names):
            remedy = f"Give each a value of {', '.join(names)}."
            raise InputError("The snapshots differ in their parameters.", remedy, (*_SNAPSHOTS, i))
        if (at := tuple(snapshot.parameters[name] for name in names)) in snapshots:
            raise InputError("An earlier snapshot has these values.", "Keep one of them.", (*_SNAPSHOTS, i))
        try:
            snapshots[at], more = snapshot_rows(config, snapshot.parameters, snapshot.file, snapshot.arrays)
        except InputError as error:
            if snapshot.file is None:
                error.key, error.place = (*_SNAPSHOTS, i), ""
            elif error.key in (("target",), ("target", "file")):
                error.key, error.place = (*_SNAPSHOTS, i, "file"), ""
            raise
        if not alike(snapshots[at], next(iter(snapshots.values()))):
            remedy = "Give all the same variables and fields, in the same order."
            raise InputError("This snapshot differs in kind from the first.", remedy, (*_SNAPSHOTS, i))
        notes += more
    return _Read(names, snapshots, notes)


def alike(rows: Rows, other: Rows) -> bool:
    return (rows.variables, rows.metadata.fields) == (other.variables, other.metadata.fields)


def _from_data(config: Config, experiment: Experiment, training: Training) -> Family:
    if training.samples:
        raise InputError("The snapshots are the samples.", "Remove `samples`.", ("training", "samples"))
    if training.snapshots:
        names, snapshots, notes = listed_snapshots(config, training, tuple(training.snapshots[0].parameters))
    else:
        names, snapshots, notes = _from_columns(config, experiment, training)
    for name in training.parameters:
        if name not in names:
            key = ("training", "parameters", name)
            raise InputError(f"The snapshots have no value of {name}.", suggest(name, names, "They have"), key)
    low, high = np.array([training.parameters.get(name, (-np.inf, np.inf)) for name in names]).T
    inside = {at: rows for at, rows in snapshots.items() if ((low <= at) & (at <= high)).all()}
    if len(inside) < len(snapshots):
        notes.append(f"`training.parameters` leaves out {counted(len(snapshots) - len(inside), 'snapshot')}.")
    points = np.array(list(inside)).reshape(-1, len(names))
    for name, column in zip(names, points.T, strict=True):
        if len(set(column)) < 2:
            remedy = "Add snapshots at other values, inside its range."
            raise InputError(f"Training needs at least two values of {name}.", remedy, ("training",))
    box = np.array([points.min(axis=0), points.max(axis=0)])
    return Family(config, experiment, training, names, box, notes=tuple(dict.fromkeys(notes))).with_snapshots(inside)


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
    return _Read(names, dict(zip(map(tuple, points.tolist()), parts, strict=True)), list(notes))
