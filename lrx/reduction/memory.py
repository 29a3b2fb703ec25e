"""The state of a training, as its checkpoint holds it.

Each step of a training is a function of the results before it. So a resumed run takes the same steps, and finds
the results of those that are dear in here.
"""

from __future__ import annotations

import time
from contextlib import suppress
from typing import NamedTuple

from pydantic import ValidationError

from lrx.expansion.stored import StoredSpline
from lrx.problem.saved import Record
from lrx.reduction.forms import Sample
from lrx.reduction.waves.saved import SavedGrowth
from lrx.runs.run import Run

_COMMIT_SECONDS = 0.5  # between the commits of single samples, each of which copies them all


class Attempt(Record):
    """One way to share ridges and POD modes, trained on the pilots."""

    kinds: list[int]  # of each ridge: its place among the problem's ridges, or beyond them for `count: auto`
    splines: list[StoredSpline | None]
    numbers: list[list[list[float]]]  # for each pilot, a row (direction..., offset, coefficient) for each ridge
    rank: int
    error: float
    evaluations: int
    unresolved: int = 0  # learned ridges that were refused for their speed


class Round(NamedTuple):
    """After a round of solves: how many snapshots there were, and the validated error."""

    snapshots: int
    error: float


class Shared(Record):
    """What was trained on the first `snapshots` snapshots, or on a formula, and the samples that go with it."""

    snapshots: int = 0
    attempts: list[Attempt] = []
    stage: SavedGrowth | None = None
    reference: Sample | None = None
    samples: list[Sample] = []


class State(Record):
    """What a checkpoint holds of a training."""

    shared: Shared = Shared()
    design: list[list[float]] = []  # the values at which a solver, or a formula in its place, was asked
    rounds: list[Round] = []


class Memory:
    """The state of a training, which `commit` hands to the checkpoint of the `run`."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.inherited: dict[tuple[float, ...], Sample] = {}  # another revision's samples, which have to be checked
        earlier = self._inherit()
        self.state = run.resumed(State) or earlier
        self._due = 0.0

    @property
    def shared(self) -> Shared:
        return self.state.shared

    def commit(self, now: bool = True) -> None:
        if now or time.monotonic() >= self._due:
            self.run.commit(self.state)
            self._due = time.monotonic() + _COMMIT_SECONDS

    def _inherit(self) -> State:
        """Keep another revision's samples aside. Returns the rest of its state, as far as this revision reads it."""
        if (inherited := self.run.state.inherited) is None:
            return State()
        state = State()
        with suppress(ValidationError):
            state = State.model_validate(inherited.search)
        samples = state.shared.samples
        for result in inherited.journal:  # format 1 holds the samples among the results of all tasks
            with suppress(ValidationError):
                samples.append(Sample.model_validate(result))
        self.inherited = {tuple(sample.at): sample for sample in samples}
        state.shared.samples, state.shared.reference = [], None
        return state
