"""The default search for given profiles: generations of moves on a small pool of expansions."""

import itertools
from typing import Any

import numpy as np

from lrx.config.schema import Algorithm
from lrx.problem.problem import Problem
from lrx.problem.ridges import count_unknowns
from lrx.runs.run import EXACT, Progress, Run, halt_reason
from lrx.search.found import Found
from lrx.search.moves import Terrain, make_move
from lrx.status import Status

_POOL = 6
# Errors closer than this are the same minimum, and a smaller gain is no progress.
_SAME = 1e-4
# Below this relative error, only halving it is progress.
_CREEPING = 1e-7


def _orders(generation: int, idle: int, pool: list[dict[str, Any]], seed: int) -> list[dict[str, Any]]:
    """The moves of a generation. The longer nothing has improved, the more points and proposals they use."""
    rng = np.random.default_rng((seed, generation))
    best = [entry["particle"] for entry in pool[:1]]
    other = [pool[rng.integers(len(pool))]["particle"]] if pool else []
    families = [best, [], other, best + other if generation % 2 else best] if pool else [[]]
    return [
        {
            "seed": (seed, generation, i),
            "parents": parents,
            "effort": 0 if not generation else int(rng.integers(1, 2 + min(idle, 3))) - bool(parents),
            "detail": int(rng.integers(1 + min(idle, 4))),
            "bar": pool[0]["judged"] if pool else np.inf,
        }
        for i, parents in enumerate(families)
    ]


def search_auto(problem: Problem, algorithm: Algorithm, run: Run) -> Found:
    terrain, ridges = Terrain(problem), problem.ridges
    goal = max(algorithm.tolerance or 0.0, EXACT * problem.rows.size)
    patience = 16 + 4 * count_unknowns(ridges)
    pool: list[dict[str, Any]] = []
    best: dict[str, Any] = {}
    moves = evaluations = last_gain = last_generation = confirmations = 0

    def found(status: Status, reason: str) -> Found:
        particle = terrain.frame.outward(ridges, np.array(best["particle"]))
        return Found(problem.expansion(ridges, particle), status, reason)

    for generation in itertools.count():
        orders = _orders(generation, max(generation - last_generation - 1, 0), pool, algorithm.seed)
        for order, result in zip(orders, run.map(make_move, terrain, orders), strict=False):
            gain = 0.5 if result["judged"] < _CREEPING * problem.rows.size else _SAME
            if not pool or result["judged"] < pool[0]["judged"] * (1 - gain):
                last_gain, last_generation, confirmations = moves, generation, 0
            if not order["parents"] and (not pool or result["judged"] <= pool[0]["judged"] * (1 + _SAME)):
                confirmations += 1
            if not best or result["error"] < best["error"]:
                best = result
            pool = _admitted(pool, result)
            evaluations += result["evaluations"]
            run.record(moves, best["error"], evaluations)
            # A minimum that several fresh starts reach is given up on sooner than one seen only once.
            due = last_gain + (patience if confirmations >= 3 else 3 * patience)
            moves += 1
            run.observe(Progress("move", moves, min(due, algorithm.iterations or due) + 1, best["error"]))
            if best["error"] <= goal:
                return found("converged", "")
            if halted := run.halted():
                return found(halted, halt_reason(halted))
            if moves > due:
                return found("stalled", f"{moves - last_gain - 1} further attempts found nothing better")
            if algorithm.iterations is not None and moves > algorithm.iterations:
                return found("iteration_limit", f"the limit of {algorithm.iterations} iterations was reached")
    raise AssertionError


def _admitted(pool: list[dict[str, Any]], result: dict[str, Any]) -> list[dict[str, Any]]:
    ranked = sorted([*pool, result], key=lambda entry: entry["judged"])
    return (ranked[:1] + [b for a, b in itertools.pairwise(ranked) if b["judged"] > a["judged"] * (1 + _SAME)])[:_POOL]
