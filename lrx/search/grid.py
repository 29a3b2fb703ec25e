"""The particle grid algorithm of Greif, Junk and Urban."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lrx import limits
from lrx.arrays import Floats
from lrx.config.schema import Algorithm
from lrx.expansion.terms import Expansion
from lrx.problem.cost import Cost
from lrx.problem.problem import Problem
from lrx.problem.ridges import count_unknowns, map_particles
from lrx.problem.solve import solution_of
from lrx.runs.executors import Halted, InProcess
from lrx.runs.run import Progress, Run, halt_reason
from lrx.search.found import Found

ITERATIONS = 200
# Without a tolerance the grid stops at this relative error, a few units of round-off.
_ROUND_OFF = 2e-15
# Costs this close are a tie. Symmetric particles have equal costs, and round-off, which differs from
# one CPU to the next, would otherwise choose between them and so decide the whole path.
_TIE = 1e-10
# A batch is about this many profile values: small enough for Ctrl-C, large enough to hide its overhead.
_BATCH_WORK = 400_000_000
# With fewer profile values in an iteration, counting saves less time than it takes to compile.
_WORTH_COUNTING = 300_000_000


def nodes_per_axis(algorithm: Algorithm, unknowns: int) -> int:
    """The number of particles on an axis, checked against the limits."""
    nodes = algorithm.particles_per_axis or next((n for n in range(11, 3, -1) if n**unknowns <= 5000), 3)
    key = ("algorithm", "particles_per_axis" if algorithm.particles_per_axis else "method")
    remedy = f"The grid has {nodes}^{unknowns} particles. Use fewer an axis, fix some unknowns, or use `method: auto`."
    limits.at_most(nodes**unknowns, limits.PARTICLES, "particles", remedy, key)
    limits.fits_in_memory(grid_bytes(nodes, unknowns), remedy, key)
    return nodes


def grid_bytes(nodes: int, unknowns: int) -> int:
    """The positions, and what a step needs beside them."""
    return int(nodes**unknowns * (8 * unknowns + 48))


def start_positions(nodes: int, unknowns: int) -> Floats:
    """Cell centres, of shape (unknowns, particles); the last axis runs fastest."""
    positions = np.empty((unknowns, nodes**unknowns))
    for axis, row in enumerate(positions):
        row.reshape(nodes**axis, nodes, -1)[:] = ((2 * np.arange(nodes) + 1) / nodes - 1)[:, None]
    return positions


def best_neighbours(errors: Floats, nodes: int, unknowns: int) -> Any:
    """The best of each particle's 3^P periodic neighbours, as P passes of the best of three.

    A particle wins ties itself.
    """
    best: Floats = errors.copy()
    winner: Any = np.arange(len(errors), dtype=np.int32)
    for axis in range(unknowns):
        best, winner = best.reshape(nodes**axis, nodes, -1), winner.reshape(nodes**axis, nodes, -1)
        old_best, old_winner = best.copy(), winner.copy()
        for side in (1, -1):
            other = np.roll(old_best, side, axis=1)
            better = other < best * (1 - _TIE)
            np.copyto(best, other, where=better)
            np.copyto(winner, np.roll(old_winner, side, axis=1), where=better)
    return winner.ravel()


def move(positions: Floats, errors: Floats, nodes: int, delta: float) -> None:
    """One step, in place. The errors of the particles that moved become NaN."""
    unknowns = len(positions)
    winner = best_neighbours(errors, nodes, unknowns)
    follows = winner != np.arange(len(winner), dtype=np.int32)
    for axis, row in enumerate(positions):
        goal = row[winner]
        # A neighbour across the seam counts one period away. Of two nodes, the one before wins the tie.
        goals, winners = goal.reshape(nodes**axis, nodes, -1), winner.reshape(nodes**axis, nodes, -1)
        for node, across, shift in [(0, nodes - 1, -2.0), (nodes - 1, 0, 2.0)][: nodes - 1]:
            goals[:, node] += shift * (winners[:, node] // winners.shape[2] % nodes == across)
        goal *= delta
        goal += (1 - delta) * row
        moved = follows & (goal != row)
        np.copyto(row, goal, where=moved)
        errors[moved] = np.nan


class Evaluator:
    """The workspace of `evaluate`; it is packed for the kernels where it is used."""

    def __init__(self, problem: Problem, particles: int) -> None:
        self.problem, self.particles = problem, particles

    def __reduce__(self) -> Any:
        return Evaluator, (self.problem, self.particles)

    @cached_property
    def costs(self) -> list[Cost]:
        """The fast path for given profiles, field by field."""
        problem = self.problem
        counts = self.particles * len(problem.rows) * len(problem.ridges) >= _WORTH_COUNTING
        if problem.rows.fields is None:
            return [Cost(problem, counts=counts)]
        fields = (problem.rows.with_targets(target[None]) for target in problem.rows.targets)
        return [Cost(replace(problem, rows=rows), counts=counts) for rows in fields]

    def expansion(self, particle: Floats) -> Expansion:
        if not self.problem.learns:
            return self.problem.expansion(self.problem.ridges, particle)
        from lrx.search.learned.fitter import plain_smoothing

        return self.problem.expansion(self.problem.ridges, particle, plain_smoothing(self.problem))

    def errors(self, particles: Floats) -> Floats:
        if not self.problem.learns:
            return np.hypot.reduce([cost.errors(self.problem.ridges, particles) for cost in self.costs], axis=0)
        from lrx.problem.objective import Objective

        objective, first = Objective(self.problem), self.expansion(particles[0])
        planes = [term.plane for term in first.terms]
        fits = (objective.evaluate(first.with_numbers(dict(zip(planes, own, strict=True)))) for own in particles)
        return np.array([fit.error for fit in fits])


def evaluate(evaluator: Evaluator, positions: Floats, _: Halted) -> Floats:
    return evaluator.errors(map_particles(evaluator.problem.ridges, positions))


def _batches(errors: Floats, size: int, slots: int) -> Iterator[Any]:
    """The indices of the unknown errors, in equal batches that keep all slots busy."""
    unknown = np.flatnonzero(np.isnan(errors))
    if len(unknown):
        yield from np.array_split(unknown, min(len(unknown), -(-len(unknown) // (size * slots)) * slots))


def search_grid(problem: Problem, algorithm: Algorithm, run: Run) -> Found:
    ridges, unknowns = problem.ridges, count_unknowns(problem.ridges)
    nodes = nodes_per_axis(algorithm, unknowns)
    last = ITERATIONS if algorithm.iterations is None else algorithm.iterations
    tolerance = _ROUND_OFF * problem.rows.size if algorithm.tolerance is None else algorithm.tolerance
    state, history = run.state.arrays, run.state.history
    if not state:
        state.update(positions=start_positions(nodes, unknowns), errors=np.full(nodes**unknowns, np.nan), evaluations=0)
    positions, errors, evaluator = state["positions"], state["errors"], Evaluator(problem, nodes**unknowns)
    work = (len(problem.rows) + 500) * len(ridges) * (1 + (len(ridges) + len(problem.columns)) // 16)
    size = int(np.clip(_BATCH_WORK // (work * (200 if problem.learns else 1)), 2, 65_536))
    size *= 1 if isinstance(run.executor, InProcess) else 4  # a remote task costs milliseconds

    def best() -> Expansion:
        return evaluator.expansion(map_particles(ridges, positions[:, [np.nanargmin(errors)]])[0])

    while True:
        if batches := list(_batches(errors, size, run.executor.slots)):
            lowest = history[-1].error if history else np.inf
            results = run.executor.map(evaluate, evaluator, (positions[:, index] for index in batches), run.halted)
            for done, (index, values) in enumerate(zip(batches, results, strict=False), 1):
                errors[index], lowest = values, min(lowest, float(values.min()))
                state["evaluations"] = int(state["evaluations"]) + len(index)
                if done < len(batches):
                    run.observe(Progress("iteration", max(len(history) - 1 + done / len(batches), 0), last, lowest))
                    run.checkpoint()
                    if run.halted():
                        break
            if np.isnan(errors).any():
                status = run.halted() or "interrupted"
                return Found(best(), status, halt_reason(status))
            lowest = float(errors.min())  # of the batches before a resumption too
            run.record(len(history), lowest, state["evaluations"])
            run.observe(Progress("iteration", len(history) - 1, last, lowest, positions, errors))
            run.checkpoint()
        # The kernel's error and that of the stored numbers differ by round-off, and the second one counts.
        if history[-1].error <= tolerance and (problem.learns or solution_of(problem, best()).error <= tolerance):
            return Found(best(), "converged", "")
        if len(history) > last:
            return Found(best(), "iteration_limit", f"the limit of {last} iterations was reached")
        if halted := run.halted():
            return Found(best(), halted, halt_reason(halted))
        move(positions, errors, nodes, algorithm.delta)
        if not np.isnan(errors).any():
            return Found(best(), "stalled", "no particle moves any more")
