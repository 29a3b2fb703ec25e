"""The particle grid in slabs, against the whole grid. The cluster's workers are on loopback, but share this process."""

import logging
from functools import partial

import numpy as np
import pytest
from support import INEXACT

from benchmarks.cluster import search, traffic
from benchmarks.common import problem_of
from lrx.errors import ComputationError
from lrx.runs.cluster import connect
from lrx.runs.run import Run, State
from lrx.search import grid, slabs
from lrx.search.particles import Particles, start_positions
from lrx.search.slabs import Cut, Slabs

PROBLEM = problem_of(INEXACT | {"quadrature": {"points": 9}})


class Here:
    """Stands for a cluster, and computes each task at once."""

    def __init__(self, workers):
        self.workers = {str(number): 1 + number % 2 for number in range(workers)}
        self.resident = lambda value: value
        self.awaited_workers = lambda _: list(self.workers)
        self.submit = lambda task, inputs, *_: task(*inputs)
        self.send = self.results = self.wait = lambda value, _: value


class Terraces:
    """Errors with many ties, with near ties that are not transitive, and with infinities."""

    batch_size = 1

    def errors(self, positions):
        phase = np.sin(np.arange(1, len(positions) + 1)[:, None] * 37 * positions).sum(axis=0)
        return np.where(phase > 1.5, np.inf, 9 + np.round(phase) + 4e-10 * np.round(3 * np.cos(99 * phase)))


@pytest.mark.parametrize(("nodes", "unknowns"), [(1, 2), (2, 5), (3, 4), (4, 3), (7, 2), (23, 1)])
@pytest.mark.parametrize("workers", [1, 2, 5, 12, 40])
def test_any_cut_gives_the_bits_of_the_whole_grid(nodes, unknowns, workers):
    outcomes, cluster = [], Here(workers)
    for kind in (Particles, lambda run, *rest: Slabs(run, cluster, *rest)):
        errors = np.full(nodes**unknowns, np.nan)
        run = Run(State(arrays={"positions": start_positions(nodes, unknowns), "errors": errors, "evaluations": 0}))
        particles, bests = kind(run, Terraces(), nodes, 0.3), []
        for step in range(4):
            if step:
                particles.move()
            if step == 2:
                cluster.workers = Here(3).workers
            assert all(0 <= share <= 1 for share, _ in particles.evaluate())
            bests.append((particles.best()[0], particles.best()[1].tolist()))
        particles.close(has_failed=False)
        outcomes.append((bests, {name: np.array(values).tolist() for name, values in run.state.arrays.items()}))
        cluster.workers = Here(workers).workers
    assert outcomes[0] == outcomes[1]


def test_the_cut_follows_the_workers():
    assert [Cut.for_workers(10, 8, workers).shape for workers in (1, 2, 30, 1000)] == [(), (2,), (10, 3), (10, 10, 10)]


@pytest.fixture
def local():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, protocol="tcp://", silence_logs=logging.CRITICAL, **options
    ) as cluster:
        yield cluster


def errors_of(run):
    return [(step.error, step.evaluations) for step in run.state.history]


def test_the_clients_traffic_does_not_grow_with_the_particles(local):
    few, many = (traffic(local.scheduler_address, PROBLEM, nodes, iterations=3) for nodes in (10, 200))
    assert many < 1.5 * few < 24 * 200**2 / 10


def test_a_lost_worker_changes_no_result(local, monkeypatch):
    monkeypatch.setattr(slabs, "_COPY_SECONDS", 0)
    monkeypatch.setattr(slabs, "_SHARE", np.inf)
    whole = Run()
    search(PROBLEM, 12, 9, whole)

    def observe(progress):
        if progress.done == 7 and len(local.scheduler.workers) == 2:
            local.sync(partial(local.scheduler.remove_worker, min(local.scheduler.workers), stimulus_id="test"))

    with connect(local.scheduler_address, None) as cluster:
        run = Run(executor=cluster, observe=observe)
        search(PROBLEM, 12, 9, run)
    assert errors_of(run) == errors_of(whole) and len(local.scheduler.workers) == 1


@pytest.mark.parametrize("fails", [False, True])
def test_a_run_that_ends_early_leaves_a_state_that_resumes(local, monkeypatch, fails):
    whole, errors = Run(), grid.Evaluator.errors
    search(PROBLEM, 12, 6, whole)

    def failing(evaluator, positions):
        return 1 / 0 if len(run.state.history) == 3 else errors(evaluator, positions)

    with connect(local.scheduler_address, None) as cluster:
        run = Run(executor=cluster, interrupted=lambda: not fails and len(run.state.history) == 3)
        if fails:
            monkeypatch.setattr(grid.Evaluator, "errors", failing)
            with pytest.raises(ComputationError, match="ZeroDivisionError"):
                search(PROBLEM, 12, 6, run)
            monkeypatch.undo()
        else:
            search(PROBLEM, 12, 6, run)
        assert len(run.state.history) == (0 if fails else 3)
        resumed = Run(run.state, cluster)
        search(PROBLEM, 12, 6, resumed)
    assert errors_of(resumed) == errors_of(whole)


def test_a_watcher_sees_the_particles_of_every_iteration(local):
    seen = []
    with connect(local.scheduler_address, None) as cluster:
        for options in ({}, {"executor": cluster}):
            seen.append([])
            observe = lambda progress: progress.errors is None or seen[-1].append(progress.positions.tolist())  # noqa: E731
            search(PROBLEM, 5, 2, Run(observe=observe, is_watched=True, **options))
    assert len(seen[0]) == 3 and seen[0] == seen[1]
