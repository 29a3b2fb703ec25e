"""The particle grid algorithm of Greif, Junk and Urban."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from lrx import limits
from lrx.arrays import Floats, Ints
from lrx.config.schema import Algorithm
from lrx.expansion.terms import Expansion
from lrx.problem.cost import Cost
from lrx.problem.population import Population
from lrx.problem.problem import Problem
from lrx.problem.ridges import count_unknowns, from_position, map_particles
from lrx.problem.separable import Scalar, Separable, scalars_of, with_scalars
from lrx.problem.shortcuts import Errors, fastest_errors
from lrx.problem.solve import solution_of
from lrx.runs.executors import Executor, Halted, InProcess
from lrx.runs.run import EXACT, Progress, Run, Step, halt_reason
from lrx.search.found import Found

ITERATIONS = 200
# Without a tolerance the grid stops at this relative error, a few units of round-off.
_ROUND_OFF = 2e-15
# Costs this close are a tie. Symmetric particles have equal costs, and round-off, which differs from
# one CPU to the next, would otherwise choose between them and so decide the whole path.
_TIE = 1e-10
# An error is far from the tolerance if it lacks two digits.
_FAR = 100
# A batch is about this many profile values: small enough for Ctrl-C, large enough to hide its overhead.
_BATCH_WORK = 400_000_000
_LARGEST_BATCH = 65_536
# What a particle costs beside its rows, and how many times as much without the compiled cost.
_ROWS_OF_OVERHEAD, _SLOWER_IN_NUMPY, _SLOWER_IF_LEARNED = 500, 30, 200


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


def best_neighbours(errors: Floats, nodes: int, unknowns: int) -> Ints:
    """The best of each particle's 3^P periodic neighbours, as P passes of the best of three.

    A particle wins ties itself.
    """
    best: Floats = errors.copy()
    winner: Ints = np.arange(len(errors), dtype=np.int32)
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


def count_axes(problem: Problem) -> int:
    """One for each free number, less the named unknowns that are solved for like coefficients."""
    return count_unknowns(problem.ridges) if problem.is_plain else len(Evaluator(problem, 1).scalars)


class Evaluator:
    """The workspace of `evaluate`; it is packed for the kernels where it is used. Positions have shape (axes, n)."""

    def __init__(self, problem: Problem, particles: int) -> None:
        self.problem, self.particles = problem, particles
        self.is_compiled = problem.is_plain and not problem.learns

    def __reduce__(self) -> tuple[type[Evaluator], tuple[Problem, int]]:
        return Evaluator, (self.problem, self.particles)

    @cached_property
    def _errors_by_field(self) -> list[Errors]:
        """The fast path for plain ridges."""
        problem, problems = self.problem, [self.problem]
        if problem.rows.fields is not None:
            problems = [replace(problem, rows=problem.rows.with_targets(own[None])) for own in problem.rows.targets]
        return [fastest_errors(Cost(own), problem.ridges, self.particles) for own in problems]

    @cached_property
    def _population(self) -> Population:
        """The fast path for other given terms."""
        return Population(self.problem, Separable.of(self.problem))

    @cached_property
    def _learned(self) -> Expansion:
        from lrx.search.learned.fitter import plain_smoothing

        return self.problem.first_expansion(plain_smoothing(self.problem))

    @cached_property
    def scalars(self) -> tuple[Scalar, ...]:
        """What the axes stand for."""
        return tuple(scalars_of(self._learned)) if self.problem.learns else self._population.model.scalars

    def _vectors(self, positions: Floats) -> Floats:
        return np.column_stack([from_position(p, *own.bounds) for p, own in zip(positions, self.scalars, strict=True)])

    def expansion(self, position: Floats) -> Expansion:
        """Of one particle."""
        if self.is_compiled:
            return self.problem.expansion(self.problem.ridges, map_particles(self.problem.ridges, position[:, None])[0])
        (vector,) = self._vectors(position[:, None])
        if self.problem.learns:
            return with_scalars(self._learned, dict(zip(self.scalars, vector, strict=True)))
        return self._population.model.expansion(self.problem, vector)

    def errors(self, positions: Floats) -> Floats:
        if self.is_compiled:
            particles = map_particles(self.problem.ridges, positions)
            return np.hypot.reduce([errors(particles) for errors in self._errors_by_field], axis=0)
        if self.problem.learns:
            from lrx.problem.objective import Objective

            objective = Objective(self.problem)
            return np.array([objective.evaluate(self.expansion(position)).error for position in positions.T])
        return np.sqrt(self._population.rss(self._vectors(positions))) * self._population.size


def evaluate(evaluator: Evaluator, positions: Floats, _: Halted) -> Floats:
    with np.errstate(all="ignore"):
        return evaluator.errors(positions)


def _batch_size(evaluator: Evaluator, executor: Executor) -> int:
    problem = evaluator.problem
    terms = len(problem.ridges) + len(problem.terms)
    work = (len(problem.rows) + _ROWS_OF_OVERHEAD) * terms * (1 + (terms + len(problem.columns)) // 16)
    if not evaluator.is_compiled:
        work *= _SLOWER_IF_LEARNED if problem.learns else _SLOWER_IN_NUMPY
    size = min(max(_BATCH_WORK // work, 2), _LARGEST_BATCH)
    return size if isinstance(executor, InProcess) else 4 * size  # a remote task costs milliseconds


def _batches(errors: Floats, size: int, slots: int) -> Iterator[Ints]:
    """The indices of the unknown errors, in equal batches that keep all slots busy."""
    unknown = np.flatnonzero(np.isnan(errors))
    if len(unknown):
        yield from np.array_split(unknown, min(len(unknown), -(-len(unknown) // (size * slots)) * slots))


def _has_levelled_off(history: list[Step], delta: float) -> bool:
    """Whether the error has not even halved while the particles came `_FAR` times closer to their best neighbours."""
    for age, step in enumerate(reversed(history)):
        if abs(1 - delta) ** age < 1 / _FAR:
            return step.error < 2 * history[-1].error
    return False


def search_grid(problem: Problem, algorithm: Algorithm, run: Run) -> Found:
    unknowns = count_axes(problem)
    nodes = nodes_per_axis(algorithm, unknowns)
    last = ITERATIONS if algorithm.iterations is None else algorithm.iterations
    tolerance = _ROUND_OFF * problem.rows.size if algorithm.tolerance is None else algorithm.tolerance
    state, history = run.state.arrays, run.state.history
    if not state:
        state.update(positions=start_positions(nodes, unknowns), errors=np.full(nodes**unknowns, np.nan), evaluations=0)
    positions, errors, evaluator = state["positions"], state["errors"], Evaluator(problem, nodes**unknowns)
    size = _batch_size(evaluator, run.executor)

    def best() -> Expansion:
        return evaluator.expansion(positions[:, np.nanargmin(errors)])

    def advice() -> str:
        is_far = history[-1].error > _FAR * max(tolerance, EXACT * problem.rows.size)
        return "; the grid may be caught in a local minimum, so try `method: auto`" if is_far else ""

    while True:
        if batches := list(_batches(errors, size, run.executor.slots)):
            lowest = history[-1].error if history else np.inf
            results = run.executor.map(evaluate, evaluator, (positions[:, index] for index in batches), run.halted)
            for done, (index, values) in enumerate(zip(batches, results, strict=False), 1):
                errors[index], lowest = values, min(lowest, float(values.min()))
                state["evaluations"] = int(state["evaluations"]) + len(index)
                if done < len(batches):
                    so_far = max(len(history) - 1 + done / len(batches), 0)
                    run.observe(Progress("iteration", so_far, last, lowest, goal=tolerance))
                    run.checkpoint()
                    if run.halted():
                        break
            if np.isnan(errors).any():
                status = run.halted() or "interrupted"
                return Found(best(), status, halt_reason(status))
            lowest = float(errors.min())  # of the batches before a resumption too
            run.record(len(history), lowest, state["evaluations"])
            run.observe(Progress("iteration", len(history) - 1, last, lowest, positions, errors, tolerance))
            run.checkpoint()
        # The kernel's error and that of the stored numbers differ by round-off, and the second one counts.
        if history[-1].error <= tolerance and (problem.learns or solution_of(problem, best()).error <= tolerance):
            return Found(best(), "converged", "")
        if len(history) > last:
            reason = f"the limit of {last} iterations was reached"
            if _has_levelled_off(history, algorithm.delta):
                reason += advice()
            return Found(best(), "iteration_limit", reason)
        if halted := run.halted():
            return Found(best(), halted, halt_reason(halted))
        move(positions, errors, nodes, algorithm.delta)
        if not np.isnan(errors).any():
            return Found(best(), "stalled", "no particle moves any more" + advice())
