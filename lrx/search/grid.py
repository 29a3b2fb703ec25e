"""The particle grid algorithm of Greif, Junk and Urban."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from lrx import limits
from lrx.arrays import Floats
from lrx.config.schema import Algorithm
from lrx.expansion.terms import Expansion
from lrx.problem.cost import Cost
from lrx.problem.population import Population
from lrx.problem.problem import Problem
from lrx.problem.ridges import count_unknowns, from_position, map_particles
from lrx.problem.separable import Scalar, Separable, scalars_of, with_scalars
from lrx.problem.shortcuts import Errors, fastest_errors
from lrx.problem.solve import solution_of
from lrx.runs.cluster import Cluster
from lrx.runs.run import EXACT, Progress, Run, Step, halt_reason
from lrx.search.found import Found
from lrx.search.particles import Particles, start_positions
from lrx.search.slabs import Slabs
from lrx.status import Status

ITERATIONS = 200
# Without a tolerance the grid stops at this relative error, a few units of round-off.
_ROUND_OFF = 2e-15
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


def count_axes(problem: Problem) -> int:
    """The dimension of the particle grid: the free numbers, less those that are solved for like coefficients."""
    return count_unknowns(problem.ridges) if problem.is_plain else len(Evaluator(problem, 1).scalars)


class Evaluator:
    """The particles' errors. The problem is packed for the kernels where it is used. Positions have shape (axes, n)."""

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

    @cached_property
    def batch_size(self) -> int:
        problem = self.problem
        terms = len(problem.ridges) + len(problem.terms)
        work = (len(problem.rows) + _ROWS_OF_OVERHEAD) * terms * (1 + (terms + len(problem.columns)) // 16)
        if not self.is_compiled:
            work *= _SLOWER_IF_LEARNED if problem.learns else _SLOWER_IN_NUMPY
        return min(max(_BATCH_WORK // work, 2), _LARGEST_BATCH)

    def errors(self, positions: Floats) -> Floats:
        """Infinite where the expansion is not finite."""
        with np.errstate(all="ignore"):
            return np.fmin(self._errors(positions), np.inf)

    def _errors(self, positions: Floats) -> Floats:
        if self.is_compiled:
            particles = map_particles(self.problem.ridges, positions)
            return np.hypot.reduce([errors(particles) for errors in self._errors_by_field], axis=0)
        if self.problem.learns:
            from lrx.problem.objective import Objective

            objective = Objective(self.problem)
            return np.array([objective.evaluate(self.expansion(position)).error for position in positions.T])
        return np.sqrt(self._population.rss(self._vectors(positions))) * self._population.size


def _has_levelled_off(history: list[Step], delta: float) -> bool:
    """Whether the error has not even halved while the particles came `_FAR` times closer to their best neighbours."""
    for age, step in enumerate(reversed(history)):
        if abs(1 - delta) ** age < 1 / _FAR:
            return step.error < 2 * history[-1].error
    return False


def search_grid(problem: Problem, algorithm: Algorithm, run: Run) -> Found:
    unknowns = count_axes(problem)
    nodes = nodes_per_axis(algorithm, unknowns)
    if not run.state.arrays:
        errors = np.full(nodes**unknowns, np.nan)
        run.state.arrays.update(positions=start_positions(nodes, unknowns), errors=errors, evaluations=0)
    evaluator = Evaluator(problem, nodes**unknowns)
    particles: Particles
    if isinstance(run.executor, Cluster):
        particles = Slabs(run, run.executor, evaluator, nodes, algorithm.delta)
    else:
        particles = Particles(run, evaluator, nodes, algorithm.delta)
    found = None
    try:
        status, reason = _iterate(particles, evaluator, algorithm, run)
        found = Found(evaluator.expansion(particles.best()[1]), status, reason)
    finally:
        particles.close(has_failed=found is None)
    return found


def _iterate(particles: Particles, evaluator: Evaluator, algorithm: Algorithm, run: Run) -> tuple[Status, str]:
    """Evaluate and move the particles until there is a reason to end. Returns the status and that reason."""
    problem, history = evaluator.problem, run.state.history
    last = ITERATIONS if algorithm.iterations is None else algorithm.iterations
    tolerance = _ROUND_OFF * problem.rows.size if algorithm.tolerance is None else algorithm.tolerance

    def is_within_tolerance() -> bool:
        """The kernel's error and that of the stored numbers differ by round-off, and the second one counts."""
        if history[-1].error > tolerance:
            return False
        return problem.learns or solution_of(problem, evaluator.expansion(particles.best()[1])).error <= tolerance

    def advice() -> str:
        is_far = history[-1].error > _FAR * max(tolerance, EXACT * problem.rows.size)
        return "; the grid may be caught in a local minimum, so try `method: auto`" if is_far else ""

    has_moved = False
    while True:
        evaluations, lowest = particles.evaluations, history[-1].error if history else np.inf
        for share, error in particles.evaluate():
            lowest = min(lowest, error)
            run.observe(Progress("iteration", max(len(history) - 1 + share, 0), last, lowest, goal=tolerance))
        if not particles.is_evaluated():
            status = run.halted() or "interrupted"
            return status, halt_reason(status)
        if particles.evaluations > evaluations:
            run.record(len(history), particles.best()[0], particles.evaluations)
            particles.checkpoint()
            run.observe(Progress("iteration", len(history) - 1, last, history[-1].error, *particles.shown(), tolerance))
        elif has_moved:
            return "stalled", "no particle moves any more" + advice()

        if is_within_tolerance():
            return "converged", ""
        if len(history) > last:
            reason = f"the limit of {last} iterations was reached"
            return "iteration_limit", reason + advice() if _has_levelled_off(history, algorithm.delta) else reason
        if halted := run.halted():
            return halted, halt_reason(halted)
        particles.move()
        has_moved = True
