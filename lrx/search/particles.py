"""The particles of the grid: where they start, how they move, and their evaluation in this process.

A particle has a place in a periodic grid with `nodes` places on each axis, which decides who its neighbours are, and a
position, which changes. Positions have shape (axes, particles), and the last axis of the grid runs fastest. The error
of a particle that has yet to be evaluated is NaN.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.runs.run import Run

# The length of an axis in positions. A neighbour across the grid's seam counts one period away.
PERIOD = 2.0
# Costs this close are a tie. Symmetric particles have equal costs, and round-off, which differs from
# one CPU to the next, would otherwise choose between them and so decide the whole path.
_TIE = 1e-10


class Costs(Protocol):
    """What the particle grid needs of a problem: the errors at `positions` of shape (axes, particles)."""

    @property
    def batch_size(self) -> int:
        """How many particles take a moment."""

    def errors(self, positions: Floats) -> Floats: ...


def start_positions(nodes: int, unknowns: int, first: int = 0, stop: int | None = None) -> Floats:
    """The cell centres of the particles from `first` to before `stop`; by default, of all."""
    index = np.arange(first, nodes**unknowns if stop is None else stop)
    centres, positions = (2 * np.arange(nodes) + 1) / nodes - 1, np.empty((unknowns, len(index)))
    for row in positions[::-1]:
        index, node = np.divmod(index, nodes)
        row[:] = centres[node]
    return positions


def keep_the_better(best: Floats, winner: Ints, other: Floats, other_winner: Ints) -> None:
    """In place, take the other error and its winner wherever that is lower by more than a tie."""
    is_better = other < best * (1 - _TIE)
    np.copyto(best, other, where=is_better)
    np.copyto(winner, other_winner, where=is_better)


def move(
    positions: Floats, errors: Floats, nodes: int, delta: float, leaders: tuple[Floats, Floats, int] | None = None
) -> None:
    """One step towards the best of each particle's 3^P neighbours, in place. Those that move get the error NaN.

    The best is found axis by axis, as the best of three. A particle wins ties itself, and then the neighbour before it.

    Args:
        leaders: For a part of the grid that is cut along its first axes: the positions and errors of each particle's
            best neighbour along those, and their number.
    """
    unknowns = len(positions)
    goals, best, cut_axes = leaders or (positions, errors, 0)
    best = best.copy()
    winner: Ints = np.arange(len(errors), dtype=np.int32)
    shapes = {axis: (-1, nodes, nodes ** (unknowns - 1 - axis)) for axis in range(cut_axes, unknowns)}
    for shape in shapes.values():
        own = best.reshape(shape), winner.reshape(shape)
        rings = [np.concatenate([values[:, -1:], values, values[:, :1]], axis=1) for values in own]
        keep_the_better(*own, *(ring[:, :-2] for ring in rings))
        keep_the_better(*own, *(ring[:, 2:] for ring in rings))

    follows = best < errors
    for axis, row in enumerate(positions):
        goal = goals[axis][winner]
        if axis in shapes:
            by_node, winners = goal.reshape(shapes[axis]), winner.reshape(shapes[axis])
            # Of only two nodes, the second has the first before it, which wins the tie with itself across the seam.
            for node, across, shift in [(0, nodes - 1, -PERIOD), (nodes - 1, 0, PERIOD)][: nodes - 1]:
                by_node[:, node] += shift * (winners[:, node] // winners.shape[2] % nodes == across)
        goal *= delta
        goal += (1 - delta) * row
        has_moved = follows & (goal != row)
        np.copyto(row, goal, where=has_moved)
        np.copyto(errors, np.nan, where=has_moved)


def batches(index: Ints, size: int) -> list[Ints]:
    """The indices in equal parts of at most that size."""
    return np.array_split(index, -(-len(index) // size)) if len(index) else []


class Particles:
    """The particles in the run's state, evaluated in this process."""

    def __init__(self, run: Run, costs: Costs, nodes: int, delta: float) -> None:
        self.run, self.costs, self.nodes, self.delta = run, costs, nodes, delta
        self.positions: Floats = run.state.arrays["positions"]
        self.errors: Floats = run.state.arrays["errors"]
        self.evaluations = int(run.state.arrays["evaluations"])

    def evaluate(self) -> Iterator[tuple[float, float]]:
        """Evaluate the particles that lack an error, unless the run is halted first.

        While some are left, it yields the share that is done and the lowest error that it has just found.
        """
        parts = batches(np.flatnonzero(np.isnan(self.errors)), self.costs.batch_size)
        for done, index in enumerate(parts, 1):
            self.errors[index] = found = self.costs.errors(self.positions[:, index])
            self.evaluations += len(index)
            self.run.state.arrays["evaluations"] = self.evaluations
            if done < len(parts):
                yield done / len(parts), float(found.min())
                self.checkpoint()
                if self.run.halted():
                    return

    def is_evaluated(self) -> bool:
        return not np.isnan(self.errors).any()

    def best(self) -> tuple[float, Floats]:
        """The lowest error, and the position of the first particle that has it."""
        index = np.nanargmin(self.errors)
        return float(self.errors[index]), self.positions[:, index]

    def move(self) -> None:
        move(self.positions, self.errors, self.nodes, self.delta)

    def checkpoint(self) -> None:
        self.run.checkpoint()

    def shown(self) -> tuple[Floats | None, Floats | None]:
        """The positions and the errors, if they are at hand."""
        return self.positions, self.errors

    def close(self, has_failed: bool) -> None:
        """Leave the run's state fit for a checkpoint."""
