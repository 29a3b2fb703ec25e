"""The default search for given profiles: generations of moves on a small pool of expansions."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from lrx.config.schema import Algorithm
from lrx.expansion.terms import Expansion
from lrx.problem.problem import Problem
from lrx.problem.saved import Record, Saved
from lrx.runs.run import EXACT, Progress, Run, halt_reason
from lrx.search.found import Found
from lrx.search.orders import Candidate, Moves, Order, make_move
from lrx.status import Status

_POOL_SIZE = 6
# Errors closer than this share are the same minimum, and a smaller gain is no progress.
_LEAST_GAIN = 1e-4
# Below this relative error, only halving it is progress.
_SMALL_ERROR = 1e-7
# A minimum that this many fresh starts reach is given up on sooner, by this factor, than one seen only once.
_CONFIRMATIONS, _UNCONFIRMED_PATIENCE = 3, 3
_MOST_EFFORT, _MOST_DETAIL = 4, 4


class _State(Record):
    """All that decides the rest of the search."""

    pool: list[Candidate] = []  # distinct minima, best first
    best: Candidate | None = None  # by the error on all rows
    orders: list[Order] = []  # what is left of the present generation
    generations: int = 0
    moves: int = 0
    evaluations: int = 0
    move_of_last_gain: int = 0
    generation_of_last_gain: int = 0
    confirmations: int = 0  # fresh starts that reached the best minimum

    def begin_generation(self, seed: int, goal: float) -> None:
        """The longer nothing has improved, the more rows and proposals its moves use."""
        rng = np.random.default_rng((seed, self.generations))
        idle = self.generations - self.generation_of_last_gain
        families: list[list[list[float]]] = [[]]
        if self.pool:
            best, other = self.pool[0].numbers, self.pool[rng.integers(len(self.pool))].numbers
            families = [[best], [], [other], [best, other] if self.generations % 2 else [best]]
        for i, parents in enumerate(families):
            effort = int(rng.integers(min(idle + 1, _MOST_EFFORT)))
            if self.pool and not parents:  # the first fresh start was greedy, and would only be repeated
                effort += 1
            order = Order(
                seed=(seed, self.generations, i),
                parents=parents,
                effort=effort,
                detail=int(rng.integers(min(idle, _MOST_DETAIL) + 1)),
                best_error=self.pool[0].judged_error if self.pool else np.inf,
                goal=goal,
            )
            self.orders.append(order)
        self.generations += 1

    def admit(self, candidate: Candidate, is_fresh: bool, size: float) -> None:
        """`size` is the target's norm."""
        record = self.pool[0].judged_error if self.pool else np.inf
        least_gain = 0.5 if candidate.judged_error < _SMALL_ERROR * size else _LEAST_GAIN
        if not self.pool or candidate.judged_error < record * (1 - least_gain):
            self.move_of_last_gain, self.generation_of_last_gain = self.moves, self.generations
            self.confirmations = 0
        if is_fresh and candidate.judged_error <= record * (1 + _LEAST_GAIN):
            self.confirmations += 1
        # An alias may beat the first find by round-off, and is not to replace it.
        if self.best is None or candidate.error < self.best.error * (1 - 1e-12):
            self.best = candidate
        ranked = sorted([*self.pool, candidate], key=lambda entry: entry.judged_error)
        distinct = [b for a, b in pairwise(ranked) if b.judged_error > a.judged_error * (1 + _LEAST_GAIN)]
        self.pool = [ranked[0], *distinct][:_POOL_SIZE]
        self.evaluations += candidate.evaluations

    def last_move(self, patience: int) -> int:
        """After which the search gives up, unless it gains before."""
        if self.confirmations < _CONFIRMATIONS:
            patience *= _UNCONFIRMED_PATIENCE
        return self.move_of_last_gain + patience


def moves_for(problem: Problem) -> Moves:
    """Plain ridges have the compiled cost as their fast path."""
    if problem.is_plain:
        from lrx.search.ridge_moves import RidgeMoves

        return RidgeMoves(problem)
    from lrx.search.formula_moves import FormulaMoves

    return FormulaMoves(problem)


def search_auto(problem: Problem, algorithm: Algorithm, run: Run, start: Expansion | None = None) -> Found:
    """The best expansion that is found. With a `start`, that is the first member of the pool."""
    moves, size = moves_for(problem), problem.rows.size
    goal = max(algorithm.tolerance or 0.0, EXACT * size)
    state = run.resumed(_State) or _State()
    if start is not None and not state.pool:
        state.admit(moves.adopted(start), False, size)
    while not (ending := _ending(state, moves, algorithm, goal, run)):
        if not state.orders:
            state.begin_generation(algorithm.seed, goal)
        for candidate in run.executor.map(make_move, moves, list(state.orders), run.halted):
            state.admit(candidate, not state.orders.pop(0).parents, size)
            assert state.best is not None
            run.record(state.moves, state.best.error, state.evaluations)
            state.moves += 1
            improved = state.best is candidate or state.moves == 1
            run.commit(state, Saved.of(problem, moves.expansion(state.best.numbers)) if improved else None)
            last = state.last_move(moves.patience)
            run.observe(Progress("move", state.moves, min(last, algorithm.iterations or last) + 1, state.best.error))
            if _ending(state, moves, algorithm, goal, run):
                break
    assert state.best is not None
    return Found(moves.finished(state.best.numbers), *ending)


def _ending(state: _State, moves: Moves, algorithm: Algorithm, goal: float, run: Run) -> tuple[Status, str] | None:
    if not state.moves or state.best is None:
        return None
    if state.best.error <= goal:
        return "converged", ""
    if halted := run.halted():
        return halted, halt_reason(halted)
    if state.moves > state.last_move(moves.patience):
        doubt = "" if state.confirmations else ", but no fresh start reached this minimum: try another seed"
        return "stalled", f"{state.moves - state.move_of_last_gain - 1} further attempts found nothing better{doubt}"
    if algorithm.iterations is not None and state.moves > algorithm.iterations:
        return "iteration_limit", f"the limit of {algorithm.iterations} iterations was reached"
    return None
