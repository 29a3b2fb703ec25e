"""A solver that is called from Python. A solve is dear: none is repeated, and none is lost."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from lrx.config.target import Entries
from lrx.config.training import solver_of
from lrx.errors import ComputationError, InputError, shorten
from lrx.problem.rows import Rows
from lrx.reduction.family import Family, Snapshots
from lrx.reduction.reading import alike, listed_snapshots, snapshot_rows
from lrx.words import counted

_KEY = ("target", "solver")


class Solver:
    """Makes snapshots on demand and keeps them.

    It calls the config's solver. Without one, the formula or the callable of the target stands in for it.
    """

    def __init__(self, family: Family) -> None:
        self.family, self.function = family, solver_of(family.config.entries)
        _, self.snapshots, self.notes = listed_snapshots(family.config, family.training, family.names)
        self.entries: list[Entries] = list(family.config.entries["training"].get("snapshots") or ())
        self.calls = 0

    @property
    def inside(self) -> Snapshots:
        """The snapshots within the ranges."""
        low, high = self.family.box
        return {at: rows for at, rows in self.snapshots.items() if ((low <= at) & (at <= high)).all()}

    def solve(self, at: list[float]) -> None:
        if tuple(at) in self.snapshots:
            return
        if self.function is None:
            self.snapshots[tuple(at)] = self.family.rows(at)
            return
        returned = self._called(self.function, at)
        self.snapshots[tuple(at)] = self._read(returned, at)
        self.entries.append({"value": returned, "parameters": self.family.values(at)})

    @contextmanager
    def keeping_its_snapshots(self) -> Iterator[None]:
        """Hand the snapshots over on whatever exception leaves the block, Ctrl-C too."""
        try:
            yield
        except BaseException as error:
            if self.function is not None:
                error.snapshots = self.entries  # type: ignore[attr-defined]
                error.add_note(
                    f"This exception's `snapshots` holds the {counted(len(self.entries), 'snapshot')} so far. "
                    "Give them as `training.snapshots`, with or without the solver, and none is solved again."
                )
            raise

    def _called(self, function: Callable[..., object], at: list[float]) -> object:
        family, values = self.family, self.family.values(at)
        others = family.config.experiment(values).parameters
        arguments = {name: others[name] for name in _argument_names(function) if name in others} | values
        self.calls += 1
        try:
            returned = copy.deepcopy(function(**arguments))  # it may use the same array again
        except Exception as error:
            raise ComputationError(
                f"The solver failed for {_exactly(values)} ({type(error).__name__}: {shorten(error, 200)}). "
                "Mend it, or narrow `training.parameters`."
            ) from error
        for array in _arrays(returned):
            if array.dtype.kind not in "biufc" or not array.ndim:
                problem = (
                    f"For {family.place(at)} the solver returned no array of numbers, but {shorten(repr(returned))}."
                )
                raise InputError(problem, "Return one snapshot: an array, or a dict with one for each field.", _KEY)
            if count := np.ma.sum(~np.isfinite(array)):
                raise ComputationError(
                    f"The solver returned {count:,} values that are NaN or infinite for {_exactly(values)}. "
                    "Mend it, or narrow `training.parameters`."
                )
        return returned

    def _read(self, returned: object, at: list[float]) -> Rows:
        family = self.family
        try:
            rows, notes = snapshot_rows(family.config, family.values(at), None, {"value": returned})
        except InputError as error:
            error.problem = f"The solver's snapshot for {family.place(at)} cannot be read: {error.problem}"
            raise
        if not alike(rows, next(iter(self.snapshots.values()), rows)):
            problem = f"For {family.place(at)} the solver returned other fields than before."
            raise InputError(problem, "Return the same each time.", _KEY)
        self.notes += notes
        return rows


def _exactly(values: dict[str, float]) -> str:
    """With all digits, so that the failure can be repeated."""
    return ", ".join(f"{name} = {value!r}" for name, value in values.items())


def _argument_names(function: Callable[..., object]) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return []


def _arrays(returned: object) -> Iterator[np.ndarray]:
    for part in returned.values() if isinstance(returned, Mapping) else [returned]:
        try:
            yield np.asanyarray(part)
        except ValueError:  # rows of different lengths
            yield np.array(None)
