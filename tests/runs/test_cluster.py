"""A cluster that grows and shrinks. Its workers are on loopback, but share this process."""

import logging
import time

import pytest

from lrx.errors import ComputationError
from lrx.runs.cluster import connect

distributed = pytest.importorskip("distributed")


@pytest.fixture
def local():
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    ) as cluster:
        yield cluster


@pytest.fixture
def task():
    def where(workspace, seconds, halted):
        time.sleep(seconds)
        return distributed.get_worker().address

    return where


def workers_reached(cluster, task, wanted):
    """By rounds of short tasks, as the particle grid sends them."""
    deadline, reached = time.monotonic() + 20, set()
    while (len(reached), cluster.slots) != (wanted, wanted) and time.monotonic() < deadline:
        reached = set(cluster.map(task, PROBLEM, [0.005] * 2 * cluster.slots, bool))
    return len(reached)


PROBLEM = bytes(2_000_000)  # too large for Dask to move for the sake of a short task


def test_short_tasks_follow_the_workers_as_they_come_and_go(local, task):
    with connect(local.scheduler_address, None) as cluster:
        assert workers_reached(cluster, task, 1) == 1
        local.scale(6)
        assert workers_reached(cluster, task, 6) == 6
        local.scale(2)
        assert workers_reached(cluster, task, 2) == cluster.slots == 2


def test_workers_that_join_during_one_long_map_get_their_share(local, task):
    reached = set()
    with connect(local.scheduler_address, None) as cluster:
        for worker in cluster.map(task, PROBLEM, [0.005] * 3000, bool):
            if not reached:
                local.scale(6)
            reached.add(worker)
            if len(reached) == 6:
                break
    assert len(reached) == 6


def test_a_task_outlives_workers_that_die_under_it(local, task):
    local.scheduler.allowed_failures = 0
    local.scale(2)
    with connect(local.scheduler_address, None) as cluster:
        cluster.client.wait_for_workers(2, timeout=60)
        cluster.take_census()
        results = cluster.map(task, None, [0, 0.3, 0.3], bool)
        victim = next(results)
        local.sync(local.scheduler.remove_worker, victim, stimulus_id="test")
        assert len(list(results)) == 2


def test_a_run_can_end_while_there_are_no_workers(local, task):
    local.scale(0)
    while local.scheduler.workers:
        time.sleep(0.01)
    with connect(local.scheduler_address, None) as cluster, pytest.raises(ComputationError, match="no workers"):
        list(cluster.map(task, None, [0], lambda: "time_limit"))


def test_an_exception_in_a_task_is_not_blamed_on_the_cluster(local, task):
    with connect(local.scheduler_address, None) as cluster, pytest.raises(ComputationError) as raised:
        list(cluster.map(task, None, [-1], bool))
    assert "lrx failed in a task (ValueError: sleep length" in str(raised.value)
