"""The particle grid on a cluster. Its slabs stay on the workers, which pass each other only their borders.

A slab is a run of consecutive particles: the grid is cut along as many of its first axes as the workers need. The best
neighbour is sought axis by axis in any case, so each cut axis takes one exchange of borders, and gives the bits of the
uncut grid. In an iteration the client sends a few tasks for each slab, and gets back its best particle.

The tasks are pure, so Dask makes a lost slab again from its ancestors. To keep that short, each slab is now and then
copied to another worker, and more seldom fetched for a checkpoint, from which the ancestry starts anew.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.runs.cluster import Cluster, Remote
from lrx.runs.run import Run
from lrx.search.particles import PERIOD, Costs, Particles, batches, keep_the_better, move, start_positions
from lrx.threads import thread_count, thread_map

# A task evaluates at most this many batches on each thread, so that the run can be halted within seconds.
_BATCHES_A_TASK = 16
# More slabs share the work more evenly, but have more borders. A cut may take this many times as long as the best.
_MOST_SLABS_A_WORKER, _NEARLY_BEST = 4, 1.1
# When workers have come or gone, the grid is cut anew if the old cut takes this many times as long.
_WORTH_CUTTING_ANEW = 1.5
# The least seconds between two copies and between two checkpoints, and the share of the time that each may take.
_COPY_SECONDS, _CHECKPOINT_SECONDS, _SHARE = 5.0, 30.0, 0.02
# The bytes a second that the client's link is taken to carry: one gigabit. A checkpoint crosses it there and back.
_CLIENT_RATE = 125e6


@dataclass(frozen=True)
class Slab:
    """The particles of one part of the grid, which stay on one worker."""

    positions: Floats  # (axes, particles)
    errors: Floats  # (particles,)

    def __sizeof__(self) -> int:
        """By which Dask decides what to move."""
        return self.positions.nbytes + self.errors.nbytes


@dataclass(frozen=True)
class _Report:
    """What the client learns of a slab after a task, in place of its particles."""

    lowest: float
    position: Floats  # of the first particle with that error
    evaluated: int  # by the task
    left: int  # to be evaluated


class Cut(NamedTuple):
    """How the grid is cut into slabs.

    The first `axes` axes are cut: the last of them into `parts` pieces, and those before it at every node.
    """

    nodes: int
    unknowns: int
    axes: int
    parts: int

    @staticmethod
    def for_workers(nodes: int, unknowns: int, workers: int) -> Cut:
        """The one with the fewest slabs among those that keep the workers nearly as busy as any."""
        cuts = [Cut(nodes, unknowns, 0, 1)]
        for axes in range(1, unknowns + 1):
            most = min(nodes, _MOST_SLABS_A_WORKER * workers // nodes ** (axes - 1))
            cuts += [Cut(nodes, unknowns, axes, parts) for parts in range(2, most + 1)]
        least = min(cut.load(workers) for cut in cuts)
        return next(cut for cut in cuts if cut.load(workers) <= _NEARLY_BEST * least)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of slabs along each cut axis."""
        return (*[self.nodes] * (self.axes - 1), self.parts)[: self.axes]

    @property
    def layer(self) -> int:
        """The particles at one node of the cut axes."""
        return int(self.nodes ** (self.unknowns - self.axes))

    def load(self, workers: int) -> int:
        """The most particles that one worker may get."""
        thickness = math.ceil(self.nodes / self.parts) if self.axes else 1
        return math.ceil(math.prod(self.shape) / workers) * thickness * self.layer

    def ranges(self) -> list[range]:
        """Each slab's particles."""
        slabs = np.arange(math.prod(self.shape) + 1)
        ends = (slabs * self.nodes // self.parts if self.axes else slabs) * self.layer
        return [range(first, stop) for first, stop in zip(ends[:-1].tolist(), ends[1:].tolist(), strict=True)]


def _started(nodes: int, unknowns: int, particles: range) -> Slab:
    return Slab(start_positions(nodes, unknowns, particles.start, particles.stop), np.full(len(particles), np.nan))


def _part(particles: slice, slab: Slab) -> Slab:
    return Slab(slab.positions[:, particles].copy(), slab.errors[particles].copy())


def _same(slab: Slab) -> Slab:
    return slab


def _best_along(axis: int, is_first: bool, is_last: bool, own: Slab, before: Slab, after: Slab) -> Slab:
    """For each particle, the best of itself and its two neighbours along a cut axis, given the borders beside it."""
    count, border = len(own.errors), len(before.errors)
    errors = np.concatenate([before.errors, own.errors, after.errors])
    positions = np.hstack([before.positions, own.positions, after.positions])
    if is_first:
        positions[axis, :border] -= PERIOD
    if is_last:
        positions[axis, -border:] += PERIOD
    index = np.arange(len(errors))
    best, winner = own.errors.copy(), index[border:-border].copy()
    keep_the_better(best, winner, errors[:count], index[:count])
    keep_the_better(best, winner, errors[-count:], index[-count:])
    return Slab(positions[:, winner], best)


def _moved(cut: Cut, delta: float, slab: Slab, leaders: Slab) -> Slab:
    moved = Slab(slab.positions.copy(), slab.errors.copy())
    move(moved.positions, moved.errors, cut.nodes, delta, (leaders.positions, leaders.errors, cut.axes))
    return moved


def _evaluated(most_batches: int, costs: Costs, slab: Slab) -> Slab:
    """The slab with more of its errors. How many depends on the arguments alone, as Dask may call this again."""
    index = np.flatnonzero(np.isnan(slab.errors))[: most_batches * costs.batch_size]
    errors = slab.errors.copy()

    def fill(part: Ints) -> None:
        errors[part] = costs.errors(slab.positions[:, part])

    thread_map(fill, batches(index, min(costs.batch_size, math.ceil(len(index) / thread_count()))))
    return Slab(slab.positions, errors)


def _report(before: Slab, after: Slab) -> _Report:
    best, left = np.nanargmin(after.errors), int(np.isnan(after.errors).sum())
    evaluated = int(np.isnan(before.errors).sum()) - left
    return _Report(float(after.errors[best]), after.positions[:, best].copy(), evaluated, left)


class _Timer:
    """Says when something is due that may take only a share of the time."""

    def __init__(self, least_seconds: float, expected_seconds: float) -> None:
        self._least = max(least_seconds, expected_seconds / _SHARE)
        self._due = time.monotonic() + self._least

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def restart(self, began: float) -> None:
        """After it was done, from `began` until now."""
        now = time.monotonic()
        self._due = now + max(self._least, (now - began) / _SHARE)


class Slabs(Particles):
    """The particles on a cluster's workers. The run's state holds them as they were when they were last fetched."""

    def __init__(self, run: Run, cluster: Cluster, costs: Costs, nodes: int, delta: float) -> None:
        super().__init__(run, costs, nodes, delta)
        self._cluster, self._turn = cluster, 0
        self._copying = _Timer(_COPY_SECONDS, 0.0)
        self._saving = _Timer(_CHECKPOINT_SECONDS, 2 * (self.positions.nbytes + self.errors.nbytes) / _CLIENT_RATE)
        self._fetched_steps = len(run.state.history)  # the lines of the history that the state's particles have made
        self._reports: list[_Report] = []
        self._slabs: list[Remote] = []  # none while the state holds the latest
        self._spares: list[Remote] = []  # an earlier generation, twice; Dask keeps what is referred to
        self._cut = Cut(nodes, len(self.positions), 0, 1)
        self._has_to_move = False
        run.checkpoint()

    def evaluate(self) -> Iterator[tuple[float, float]]:
        done, costs = 0, self._cluster.resident(self.costs)
        while True:
            homes = self._prepared()
            starts = self._stepped(homes) if self._has_to_move else self._slabs
            self._has_to_move = False
            self._slabs, reports = [], []
            for start, home in zip(starts, homes, strict=True):
                threads = math.ceil(self._cluster.workers[home] / homes.count(home))
                task = partial(_evaluated, _BATCHES_A_TASK * threads)
                self._slabs.append(self._cluster.submit(task, [costs, start], home, threads))
                reports.append(self._cluster.submit(_report, [start, self._slabs[-1]], home))
            del starts, start  # so that the workers can let them go

            self._reports, left = [], 0
            for report in self._cluster.results(reports, self.run.halted):
                self._reports.append(report)
                self.evaluations += report.evaluated
                done, left = done + report.evaluated, left + report.left
                if left or len(self._reports) < len(reports):
                    yield done / len(self.errors), report.lowest
            if not left or self.run.halted():
                return
            self.checkpoint()

    def is_evaluated(self) -> bool:
        return not any(report.left for report in self._reports)

    def best(self) -> tuple[float, Floats]:
        report = min(self._reports, key=lambda report: report.lowest)
        return report.lowest, report.position

    def move(self) -> None:
        """The step is made together with the next evaluation."""
        self._has_to_move = True

    def checkpoint(self) -> None:
        if self._saving.is_due() or self.run.is_watched:
            began = time.monotonic()
            self._fetch()
            self.run.checkpoint()
            self._saving.restart(began)

    def shown(self) -> tuple[Floats | None, Floats | None]:
        return (None, None) if self._slabs else super().shown()

    def close(self, has_failed: bool) -> None:
        try:
            if not has_failed:
                self._fetch()
        finally:  # the history must not be ahead of the particles
            del self.run.state.history[self._fetched_steps :]
            self._slabs, self._spares = [], []

    def _fetch(self) -> None:
        """Bring the state up to date. It changes only once all slabs have arrived."""
        if self._slabs:
            slabs = list(self._cluster.results(self._slabs, self.run.halted))
            np.concatenate([slab.positions for slab in slabs], axis=1, out=self.positions)
            np.concatenate([slab.errors for slab in slabs], out=self.errors)
        self.run.state.arrays["evaluations"] = self.evaluations
        self._fetched_steps, self._slabs, self._spares = len(self.run.state.history), [], []

    def _prepared(self) -> list[str]:
        """See that there are slabs, cut for today's workers and lately copied. Returns the worker for each."""
        workers = self._cluster.awaited_workers(self.run.halted)
        fitting = Cut.for_workers(self.nodes, len(self.positions), len(workers))
        if self._slabs and self._cut.load(len(workers)) > _WORTH_CUTTING_ANEW * fitting.load(len(workers)):
            self._fetch()
        if not self._slabs:
            self._cut = fitting
            ranges = zip(fitting.ranges(), self._homes(workers), strict=True)
            self._slabs = [self._sent(particles, home) for particles, home in ranges]
        elif len(workers) > 1 and self._copying.is_due():
            began, self._turn = time.monotonic(), self._turn + 1
            # The work goes on from the copies, so either of the two serves if the other is lost.
            slabs = zip(self._slabs, self._homes(workers), strict=True)
            copies = [self._cluster.submit(_same, [slab], home) for slab, home in slabs]
            self._cluster.wait(copies, self.run.halted)
            self._slabs, self._spares = copies, self._slabs + copies
            self._copying.restart(began)
        return self._homes(self._cluster.awaited_workers(self.run.halted))

    def _homes(self, workers: list[str]) -> list[str]:
        count = math.prod(self._cut.shape)
        return [workers[(i * len(workers) // count + self._turn) % len(workers)] for i in range(count)]

    def _sent(self, particles: range, home: str) -> Remote:
        if not self.evaluations:
            return self._cluster.submit(partial(_started, self.nodes, len(self.positions), particles), [], home)
        return self._cluster.send(
            _part(slice(particles.start, particles.stop), Slab(self.positions, self.errors)), home
        )

    def _stepped(self, homes: list[str]) -> list[Remote]:
        """The slabs after one step of all particles."""
        cut, submit, leaders = self._cut, self._cluster.submit, self._slabs
        numbers = np.arange(len(leaders)).reshape(cut.shape)
        for axis, count in enumerate(cut.shape):
            firsts = lasts = leaders  # a slab that is one node thick is its own border
            if count < cut.nodes:
                firsts, lasts = (
                    [submit(partial(_part, border), [own], home) for own, home in zip(leaders, homes, strict=True)]
                    for border in (slice(cut.layer), slice(-cut.layer, None))
                )
            befores, afters = (np.roll(numbers, side, axis).ravel() for side in (1, -1))
            places = np.indices(cut.shape)[axis].ravel().tolist()
            leaders = [
                submit(partial(_best_along, axis, place == 0, place == count - 1), [own, lasts[i], firsts[k]], home)
                for own, place, i, k, home in zip(leaders, places, befores, afters, homes, strict=True)
            ]
        step = partial(_moved, cut, self.delta)
        return [submit(step, [slab, own], home) for slab, own, home in zip(self._slabs, leaders, homes, strict=True)]
