"""What every search shares: the clock, the history, stopping, resuming, and where its tasks are computed."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel

from lrx.arrays import Floats
from lrx.kernels.store import seconds_compiling
from lrx.runs.executors import Executor, Halted, InProcess, Task
from lrx.status import Status

# Without a tolerance, this relative error counts as exact.
EXACT = 1e-12

Json = Any
Record = TypeVar("Record", bound=BaseModel)


class Step(NamedTuple):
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
    """All that resuming needs."""

    history: list[Step] = field(default_factory=list)
    search: Json = None  # the search's record at the end of its last whole round
    best: Json = None  # the best expansion so far, in a form that every later revision reads
    arrays: dict[str, Any] = field(default_factory=dict)  # what holds in any revision, such as the grid's particles
    inherited: Inherited | None = None
    journal: list[Json] = field(default_factory=list)
    seconds: float = 0.0


class Progress(NamedTuple):
    unit: str
    done: float
    total: float | None
    error: float
    positions: Floats | None = None  # of the particle grid, at the end of an iteration
    errors: Floats | None = None  # of its particles


@dataclass
class Run:
    state: State = field(default_factory=State)
    executor: Executor = field(default_factory=InProcess)
    interrupted: Halted = lambda: False
    observe: Callable[[Progress], None] = lambda _: None
    keep: Callable[[State], None] = lambda _: None  # called wherever the state could be saved
    time_limit: float | None = None  # for this start alone

    def __post_init__(self) -> None:
        self._earlier = self.state.seconds
        self._start = time.perf_counter() - seconds_compiling()
        self._replayed = 0
        # Replaying the journal writes the history anew, with the old times.
        self._journaled = len(self.state.journal)
        self._times = [step.seconds for step in self.state.history]
        self._first = self.state.inherited.steps if self.state.inherited else 0

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - seconds_compiling() - self._start

    @property
    def seconds(self) -> float:
        return self._earlier + self.elapsed

    def halted(self) -> Status | None:
        """The status with which the run has to end now, if any."""
        if self._replayed < len(self.state.journal):
            return None
        if self.interrupted():
            return "interrupted"
        return "time_limit" if self.time_limit is not None and self.elapsed >= self.time_limit else None

    def record(self, iteration: int, error: float, evaluations: int) -> None:
        """Write an iteration's line of the history, after those that were inherited, and drop any later ones."""
        if self._first:
            iteration += self._first
            evaluations += self.state.history[self._first - 1].evaluations
        replayed = iteration < len(self._times) and self._replayed <= self._journaled
        seconds = self._times[iteration] if replayed else self.seconds
        self.state.history[iteration:] = [Step(iteration, error, evaluations, seconds)]
        self.state.seconds = self.seconds

    def resumed(self, kind: type[Record]) -> Record | None:
        """The record of the last `commit`, if this run goes on from one."""
        return None if self.state.search is None else kind.model_validate(self.state.search)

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

    def map(self, task: Task, workspace: Any, items: Sequence[Any]) -> Iterator[Any]:
        """Journaled results, in order; fewer, but at least one, if the run is halted."""
        journal = self.state.journal
        known = journal[self._replayed : self._replayed + len(items)]
        for result in known:
            self._replayed += 1
            yield result
        for result in self.executor.map(task, workspace, items[len(known) :], self.halted):
            if self.halted():  # it may have been hurried, so a resumed run computes it again
                yield result
                return
            journal.append(result)
            self._replayed += 1
            self.checkpoint()
            yield result


def halt_reason(status: str) -> str:
    return "it was interrupted" if status == "interrupted" else "the time limit was reached"
