"""The `training` section of a config: the parameters' ranges, the snapshots, and the solver that makes them."""

import os
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from lrx import limits
from lrx.config.document import Entries
from lrx.config.values import Counts, Interval, Number, Section, Whole, is_list, to_number
from lrx.errors import InputError, shorten, under

# The keys of the target for which a snapshot may hold arrays of its own.
_ARRAY_KEYS = ("value", "fields", "variables", "weights", "data")


def _path_as_text(path: object) -> object:
    if isinstance(path, os.PathLike):
        return os.fspath(path)
    return path


class Snapshot(Section):
    file: Annotated[str, BeforeValidator(_path_as_text)] | None = None
    arrays: Entries = Field(default_factory=dict, exclude=True)
    parameters: Annotated[dict[str, Number], Field(min_length=1)]

    @model_validator(mode="after")
    def _has_samples(self) -> Self:
        if self.file is None and not self.arrays.keys() & {"value", "fields", "data"}:
            remedy = 'Write {file: a.npz, mu: 1} or, from Python, {"value": array, "mu": 1}.'
            raise InputError("A snapshot needs a file or an array.", remedy)
        return self


def _is_scalar(value: object) -> bool:
    return isinstance(value, str | Real) or getattr(value, "shape", None) == ()


def _snapshot(entry: Any) -> Any:
    """`{file: a.csv, mu: 1}` is short for `{file: a.csv, parameters: {mu: 1}}`. What has a number is a parameter."""
    if not isinstance(entry, dict):
        return entry
    arrays = {key: entry[key] for key in _ARRAY_KEYS if key in entry and not _is_scalar(entry[key])}
    others = {key: value for key, value in entry.items() if key != "file" and key not in arrays}
    if "parameters" not in others:
        others = {"parameters": others}
    return {"file": entry.get("file"), "arrays": arrays, **others}


class Training(Section):
    parameters: dict[str, Interval] = Field(default_factory=dict)
    samples: Counts | None = None
    tolerance: Annotated[Number, Field(gt=0)] | None = None
    max_samples: Annotated[Whole, Field(ge=2, le=limits.TRAINING_SAMPLES)] = 1000
    snapshots: list[Annotated[Snapshot, BeforeValidator(_snapshot)]] = Field(default_factory=list)

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if not self.parameters and not self.snapshots:
            raise InputError("There is nothing to train over.", "Add `parameters: {mu: [low, high]}` or `snapshots`.")
        if self.samples and self.tolerance:
            raise InputError(
                "`samples` and `tolerance` are two ways to place the samples.", "Keep one.", ("tolerance",)
            )
        return self


def _written(entries: Entries, key: str) -> object:
    """A key of `training` before validation, or None."""
    training = entries.get("training")
    if not isinstance(training, dict):
        return None
    return training.get(key)


def _first_snapshot(entries: Entries) -> Entries | None:
    snapshots = _written(entries, "snapshots")
    if snapshots is None:
        return None
    if not isinstance(snapshots, list | tuple) or not all(isinstance(snapshot, dict) for snapshot in snapshots):
        remedy = "List them, as in [{file: a.npz, mu: 1}, {file: b.npz, mu: 2}]."
        raise InputError("Each snapshot needs its file and its parameter values.", remedy, ("training", "snapshots"))
    return next(map(_snapshot, snapshots), None)


def solver_of(entries: Entries) -> Callable[..., object] | None:
    """The function that returns the snapshot for given parameter values, if the target has one."""
    target = entries.get("target")
    if not isinstance(target, dict) or target.get("solver") is None:
        return None
    solver: object = target["solver"]
    if not callable(solver):
        remedy = "From Python, give a function. In a config file, list the solver's files as `training.snapshots`."
        raise InputError("A solver is a Python function; lrx runs no text.", remedy, ("target", "solver"))
    if not _written(entries, "parameters"):
        remedy = 'Add "training": {"parameters": {"mu": [low, high]}}, and call lrx.train.'
        raise InputError("A solver needs the ranges of its parameters.", remedy, ("target", "solver"))
    return solver


def snapshot_target(target: Entries, file: object, arrays: Entries) -> Entries:
    """The target that reads one snapshot: the config's, with that file or those arrays."""
    own = {key: value for key, value in target.items() if key != "solver"}
    if file is not None:
        return own | {"file": file} | arrays
    if "value" in arrays and (isinstance(arrays["value"], Mapping) or own.get("fields")):
        arrays = dict(arrays)
        arrays["fields"] = _by_field(arrays.pop("value"), own.get("fields"))
    if arrays.keys() & {"value", "fields"}:
        own = {key: value for key, value in own.items() if key not in ("file", "value", "fields")}
    return own | arrays


def _by_field(value: object, names: object) -> Entries:
    """From a mapping, or from an array or a sequence whose first or else last axis counts the fields."""
    if not isinstance(names, list | tuple):
        if isinstance(value, Mapping):
            return dict(value)
        return {"u": value}
    if isinstance(value, Mapping) and all(name in value for name in names):
        return {name: value[name] for name in names}
    if is_list(value):
        if len(value) == len(names):
            return dict(zip(names, value, strict=True))
        if isinstance(value, np.ndarray) and value.shape[-1] == len(names):
            return dict(zip(names, np.moveaxis(value, -1, 0), strict=True))
    problem = f"A snapshot does not hold the fields {shorten(', '.join(map(str, names)))}."
    raise InputError(problem, "Give a dict with an array for each, or a tuple of them.", ("target", "fields"))


def with_first_snapshot(entries: Entries) -> Entries:
    """A config's entries with a complete target: snapshots share its other keys, and the first stands in for all."""
    first, target = _first_snapshot(entries), entries.get("target")
    if solver_of(entries) is not None:  # nothing is solved until the whole config has been accepted
        first = {"file": None, "arrays": {"fields": {"u": np.zeros(1)}}}
    if first is None or not isinstance(target, dict) or ("file" in target and "solver" not in target):
        return entries
    if first["file"] is None and not first["arrays"]:  # the snapshot's own validation says what it lacks
        first["file"] = "?"
    return {**entries, "target": snapshot_target(target, first["file"], first["arrays"])}


def trained_parameters(entries: Entries, given: Entries) -> dict[str, float]:
    """A value that stands in for each trained parameter: the middle of its range, or 0 if only snapshots name it."""
    trained: dict[str, float] = {}
    first = _first_snapshot(entries)
    if first is not None and isinstance(first["parameters"], dict):
        trained = dict.fromkeys(first["parameters"], 0.0)
    ranges = _written(entries, "parameters")
    if not isinstance(ranges, dict):
        return trained
    numbers = {name: value for name, value in given.items() if isinstance(value, int | float)}
    for name, ends in ranges.items():
        with under("training", "parameters", name):
            if not is_list(ends) or len(ends) != 2:
                raise InputError("This is not an interval.", "Write [low, high].")
            trained[name] = sum(to_number(end, numbers) for end in ends) / 2
    return trained
