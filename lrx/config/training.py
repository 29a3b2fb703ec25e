"""The `training` section of a config: the parameters' ranges, and the snapshots."""

import os
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from lrx import limits
from lrx.config.values import Counts, Interval, Number, Section, Whole, is_list, to_number
from lrx.errors import InputError, under


class Snapshot(Section):
    file: Annotated[str, BeforeValidator(lambda path: os.fspath(path) if isinstance(path, os.PathLike) else path)]
    parameters: Annotated[dict[str, Number], Field(min_length=1)]


def _snapshot(entry: Any) -> Any:
    """`{file: a.csv, mu: 1}` is short for `{file: a.csv, parameters: {mu: 1}}`."""
    if not isinstance(entry, dict) or "parameters" in entry:
        return entry
    return {"file": entry.get("file"), "parameters": {key: entry[key] for key in entry if key != "file"}}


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


def _written(entries: dict[str, Any], key: str) -> Any:
    """A key of `training` before validation, or None."""
    training = entries.get("training")
    return training.get(key) if isinstance(training, dict) else None


def _first_snapshot(entries: dict[str, Any]) -> dict[str, Any] | None:
    snapshots = _written(entries, "snapshots")
    if snapshots is None:
        return None
    if not isinstance(snapshots, list | tuple) or not all(isinstance(snapshot, dict) for snapshot in snapshots):
        remedy = "List them, as in [{file: a.npz, mu: 1}, {file: b.npz, mu: 2}]."
        raise InputError("Each snapshot needs its file and its parameter values.", remedy, ("training", "snapshots"))
    return next(map(_snapshot, snapshots), None)


def with_first_snapshot(entries: dict[str, Any]) -> dict[str, Any]:
    """A config's entries with a complete target: snapshots share its other keys, and the first stands in for all."""
    first, target = _first_snapshot(entries), entries.get("target")
    if first is None or not isinstance(target, dict) or "file" in target:
        return entries
    return {**entries, "target": {**target, "file": first.get("file")}}


def trained_parameters(entries: dict[str, Any], given: dict[str, Any]) -> dict[str, float]:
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
