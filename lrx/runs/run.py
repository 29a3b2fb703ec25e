"""What every search shares: the clock, the history, stopping, resuming, and where its tasks are computed."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel

from lrx.arrays import Floats
from lrx.kernels.store import seconds_compiling
from lrx.runs.executors import Executor, Halted, InProcess
from lrx.status import Status

# Without a tolerance, this relative error counts as exact.
EXACT = 1e-12

Json = Any
Record = TypeVar("Record", bound=BaseModel)


class Step(NamedTuple):
    """One line of a run's history. The evaluations and the seconds count from the start of the run."""

    iteration: int
    error: float
    evaluations: int
    seconds: float


class Inherited(NamedTuple):
    """What a checkpoint of another revision of lrx held. Its search cannot be continued step for step."""

    format: int
    steps: int  # the first entries of the history, which are its own
    journal: list[Json]  # format 1: the results of its tasks
    search: Json
    best: Json


@dataclass
class State:
    """All that a checkpoint holds, and so all that a run needs to go on after a stop."""

    history: list[Step] = field(default_factory=list)
    search: Json = None  # the search's record at the end of its last whole round
    best: Json = None  # the best expansion so far, in a form that every later revision reads
    arrays: dict[str, Any] = field(default_factory=dict)  # what holds in any revision, such as the grid's particles
    inherited: Inherited | None = None
    seconds: float = 0.0


class Progress(NamedTuple):
    """A report for the progress display: so many units of work are `done`, and this is the least error so far.

    `total` is None if the search cannot know how much work is left.
    """

    unit: str
    done: float
    total: float | None
    error: float
    positions: Floats | None = None  # of the particle grid, at the end of an iteration
    errors: Floats | None = None  # of its particles
    goal: float | None = None  # the error at which the run ends before it has done the total


@dataclass
class Run:
    """The surroundings of one search or training: its clock, its history, its checkpoint and its executor.

    A search asks `halted()` between its steps, and ends with its best result so far once that gives a status. `Run()`
    is a run in this process, without a limit, a display or a checkpoint.
    """

    state: State = field(default_factory=State)
    executor: Executor = field(default_factory=InProcess)
    interrupted: Halted = lambda: False
    observe: Callable[[Progress], None] = lambda _: None
    keep: Callable[[State], None] = lambda _: None  # called wherever the state could be saved
    time_limit: float | None = None  # for this start alone
    is_watched: bool = False  # whether `observe` needs the particles of every iteration, also from a cluster

    def __post_init__(self) -> None:
        self._earlier = self.state.seconds
        self._start = time.perf_counter() - seconds_compiling()
        self._first = self.state.inherited.steps if self.state.inherited else 0

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - seconds_compiling() - self._start

    @property
    def seconds(self) -> float:
        return self._earlier + self.elapsed

    def halted(self) -> Status | None:
        """The status with which the run has to end now, if any."""
        if self.interrupted():
            return "interrupted"
        if self.time_limit is not None and self.elapsed >= self.time_limit:
            return "time_limit"
        return None

    def record(self, iteration: int, error: float, evaluations: int) -> None:
        """Write an iteration's line of the history, after those that were inherited, and drop any later ones."""
        if self._first:
            iteration += self._first
            evaluations += self.state.history[self._first - 1].evaluations
        self.state.history[iteration:] = [Step(iteration, error, evaluations, self.seconds)]
        self.state.seconds = self.seconds

    def resumed(self, kind: type[Record]) -> Record | None:
        """The record of the last `commit`, if this run goes on from one."""
        if self.state.search is None:
            return None
        return kind.model_validate(self.state.search)

    def commit(self, record: BaseModel, best: BaseModel | None = None) -> None:
        """End a round of the search. `record` must decide all that follows, the random numbers too.

        A round that was halted may have been hurried, so a resumed run makes it again.
        """
        if not self.halted():
            self.state.search = record.model_dump()
        if best is not None:
            self.state.best = best.model_dump()
        self.checkpoint()

    def checkpoint(self) -> None:
        self.state.seconds = self.seconds
        self.keep(self.state)


def halt_reason(status: str) -> str:
    """The `reason` of a result whose run was stopped with this status, by the user or by the time limit."""
    if status == "interrupted":
        return "it was interrupted"
    return "the time limit was reached"
