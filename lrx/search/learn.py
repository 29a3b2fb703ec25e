"""The default search when profiles are learned: which step comes next, and how many ridges there are."""

from collections import Counter
from typing import Any

import numpy as np

from lrx.config.schema import Algorithm
from lrx.problem.problem import Problem
from lrx.search.pursuit import Field, take_step
from lrx.search.run import EXACT, Found, Progress, Run, halt_reason
from lrx.status import Status

MOST_RIDGES = 12  # that `count: auto` adds
_RENEWED = 3  # up to this many, all are searched afresh whenever one is added
# A further ridge has to lower the validation error to this share.
_WORTH_A_RIDGE = 0.97
# Without a tolerance, below this share of the target's variation it has to lower it to a third:
# the rest is the data's own error.
_CLEAN = 1e-3
_DOUBTFUL = 1.2  # of `SplineCost.distrust`

Record = dict[str, Any]


class _Search:
    def __init__(self, problem: Problem, algorithm: Algorithm, run: Run) -> None:
        self.problem, self.algorithm, self.run, self.field = problem, algorithm, run, Field(problem)
        self.goal = max(algorithm.tolerance or 0.0, 100 * EXACT * problem.rows.size)
        self.steps = self.evaluations = 0

    def step(self, state: Record, add: int | None, drop: tuple[int, ...] = ()) -> Record:
        order = {"state": state, "add": add, "drop": drop, "seed": (self.algorithm.seed, self.steps)}
        if add is None and self.ended():  # not in the journal: a resumed run takes another step here
            result = take_step(self.field, order, self.run.halted)
        else:
            (result,) = self.run.map(take_step, self.field, [order])
        self.steps += 1
        self.evaluations += result["evaluations"]
        return dict(result)

    def report(self, state: Record) -> Record:
        self.run.record(self.steps - 1, state["error"], self.evaluations)
        self.run.observe(Progress("step", self.steps, None, state["error"]))
        return state

    def ended(self) -> Status | None:
        limit = self.algorithm.iterations
        return self.run.halted() or ("iteration_limit" if limit is not None and self.steps > limit else None)

    def renewed(self, state: Record, sweeps: int, shown: Record | None = None) -> Record:
        """Search each ridge afresh against the rest, for as long as that helps."""
        for _ in range(sweeps if len(state["kinds"]) > 1 or len(self.field.frame.half) > 2 else 0):
            before, oldest = state["score"], 0
            for _ in state["kinds"]:
                solved = (
                    state["error"] <= max(self.goal, 1e-6 * self.problem.variation) and state["distrust"] < _DOUBTFUL
                )
                if solved or self.ended():
                    return state
                other = self.step(state, state["kinds"][oldest], (oldest,))
                state, oldest = (other, oldest) if other["score"] < 0.995 * state["score"] else (state, oldest + 1)
                self.report(shown or state)
            if state["score"] > 0.9 * before:
                break
        return state

    def counted(self, state: Record, spare: int) -> Record:
        """Add ridges while validation approves. One that it rejects gets a second chance with the next."""
        best, misses = state, 0
        for _ in range(MOST_RIDGES):
            if best["kinds"] and (
                self.ended() or best["error"] <= self.goal or misses > (len(self.field.frame.half) > 2)
            ):
                break
            clean = self.algorithm.tolerance is None and best["error"] < _CLEAN * self.problem.variation
            state = self.step(state, spare)
            pays = state["score"] < (1 / 3 if clean else _WORTH_A_RIDGE) * best["score"]
            if not pays and best["kinds"] and best["distrust"] > _DOUBTFUL:  # it may stand in for two ridges
                state = self.renewed(state, 1, best)
                pays = state["score"] < _WORTH_A_RIDGE * best["score"]
            if pays or not best["kinds"]:
                best = state = self.renewed(self.report(state), len(state["kinds"]) <= _RENEWED)
                misses = 0
            else:
                misses += 1 + clean
                self.report(best)
        return best


def search_learned(problem: Problem, algorithm: Algorithm, run: Run) -> Found:
    search = _Search(problem, algorithm, run)
    field = search.field
    state: Record = {"kinds": [], "particle": [], "details": [], "error": np.inf, "score": np.inf}
    # Given profiles go first: a spline would take their share, and not give it back.
    for ridge in sorted(Counter(problem.ridges).elements(), key=lambda ridge: ridge.profile is None):
        state = search.report(search.step(state, field.kinds.index(ridge)))
    if problem.ridges:
        state = search.renewed(state, 4)
    if problem.spare is not None:
        state = search.counted(state, field.kinds.index(problem.spare))
    status = search.ended()
    state = search.report(search.step(state, None))
    layout = field.layout(state)
    ridges, particle = field.full.as_given(layout.keeping(np.argsort(state["kinds"], kind="stable").tolist()))
    particle = field.frame.outward(ridges, particle)
    if status == "iteration_limit":
        return Found(ridges, particle, status, f"the limit of {algorithm.iterations} iterations was reached")
    if status := status or run.halted():
        return Found(ridges, particle, status, halt_reason(status))
    more = " and another ridge does not pay" if problem.spare else ""
    return Found(ridges, particle, "stalled", f"neither other directions nor finer splines improve the fit{more}")
