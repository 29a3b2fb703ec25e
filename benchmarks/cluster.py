"""The particle grid on two one-thread Dask workers: its speed, the client's traffic, and the parts of its overhead."""

import math
import socket
import tempfile
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import ROOT, best_time, heading, problem_of, table
from lrx.config.schema import Algorithm
from lrx.problem.cost import Cost
from lrx.problem.problem import Problem
from lrx.problem.ridges import map_particles
from lrx.runs.checkpoint import Checkpoint
from lrx.runs.cluster import Cluster, connect
from lrx.runs.executors import Executor, InProcess
from lrx.runs.run import Progress, Run, State
from lrx.search import grid, particles, slabs
from lrx.threads import using_threads

STAIRCASE = ROOT / "configs" / "paper" / "staircase.yaml"


class Relay:
    """Passes a client's connections on to a scheduler on loopback, and counts their bytes in both directions."""

    def __init__(self, scheduler: str) -> None:
        self._port, self._counts = int(scheduler.rpartition(":")[2]), []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    @property
    def bytes(self) -> int:
        return sum(self._counts)

    def close(self) -> None:
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                near, far = self._listener.accept()[0], socket.create_connection(("127.0.0.1", self._port))
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source: socket.socket, destination: socket.socket) -> None:
        with suppress(OSError), source:
            while chunk := source.recv(1 << 16):
                self._counts.append(len(chunk))
                destination.sendall(chunk)
            destination.shutdown(socket.SHUT_RDWR)


def search(problem: Problem, nodes: int, iterations: int, run: Run) -> None:
    algorithm = Algorithm.model_validate({"method": "grid", "particles_per_axis": nodes, "iterations": iterations})
    with using_threads(2):
        grid.search_grid(problem, algorithm, run)


def traffic(scheduler: str, problem: Problem, nodes: int, iterations: int = 3) -> float:
    """The bytes that the client sends and receives in an iteration, after that of the start grid."""
    relay, counts = Relay(scheduler), []

    def observe(progress: Progress) -> None:
        if len(run.state.history) > len(counts):
            counts.append(relay.bytes)

    with connect(relay.address, None) as cluster:
        run = Run(executor=cluster, observe=observe)
        search(problem, nodes, iterations, run)
    relay.close()
    return (counts[-1] - counts[0]) / (len(counts) - 1)


def seconds_for(executor: Executor, problem: Problem) -> float:
    start = time.perf_counter()
    search(problem, 4, 15, Run(executor=executor))
    return time.perf_counter() - start


class Parts(NamedTuple):
    """In seconds: of one task, and the others of one particle."""

    task: float
    passing: float
    choosing: float
    moving: float
    saving: float
    cost: float


def measured_parts(cluster: Cluster, problem: Problem) -> Parts:
    """Of a grid of 6⁸ particles, and of a slab that is one node thick along three cut axes."""
    count, workers = 6**8, cluster.awaited_workers(bool)
    whole = slabs.Slab(particles.start_positions(6, 8), np.random.default_rng(0).random(count))
    slab, cut = slabs._part(slice(6**5), whole), slabs.Cut(6, 8, 3, 6)

    def empty_tasks() -> None:
        cluster.wait([cluster.submit(int, [], workers[i % 2]) for i in range(500)], bool)

    def passed_on() -> None:
        cluster.wait([cluster.submit(slabs._same, [held], workers[1])], bool)

    passings = []
    for _ in range(3):
        held = cluster.submit(partial(slabs._started, 6, 8, range(count)), [], workers[0])
        cluster.wait([held], bool)
        start = time.perf_counter()
        passed_on()
        passings.append(time.perf_counter() - start)
    exchange = best_time(lambda: slabs._best_along(0, True, False, slab, slab, slab)) / 6**5
    step = best_time(lambda: slabs._moved(cut, 1 / 3, slab, slab)) / 6**5
    with tempfile.TemporaryDirectory() as folder:
        state = State(arrays={"positions": whole.positions, "errors": whole.errors})
        save = best_time(lambda: Checkpoint(Path(folder, "c.npz"), {}).save(state)) / count
    pointwise, some = Cost(problem), map_particles(problem.ridges, slab.positions[:, :1000])
    with using_threads(1):
        cost = best_time(lambda: pointwise.errors(problem.ridges, some)) / len(some)
    return Parts(best_time(empty_tasks) / 500, min(passings) / count, exchange, step, save, cost)


def estimate(parts: Parts, problem: Problem, workers: int, threads: int) -> list[str]:
    """The seconds of one iteration of 10⁸ particles, if nothing overlaps and the network is as fast as loopback."""
    cut = slabs.Cut.for_workers(10, 8, workers)
    load, count = cut.load(workers), math.prod(cut.shape)
    rounds = math.ceil(load / (slabs._BATCHES_A_TASK * threads * grid.Evaluator(problem, 10**8).batch_size))
    tasks = count * (cut.axes + 2 * (cut.parts < cut.nodes) + 1 + 2 * rounds)
    seconds = [
        load * parts.cost / threads,
        load * cut.axes * (2 * parts.passing + parts.choosing),
        load * parts.moving,
        tasks * parts.task,
    ]
    speed_up = 10**8 * (parts.cost + parts.moving) / sum(seconds)
    return [f"{workers} × {threads}", *(f"{own:.2g}" for own in (*seconds, sum(seconds))), f"{speed_up:.0f}"]


def main() -> None:
    heading("Cluster")
    staircase, coarse = problem_of(STAIRCASE), problem_of(STAIRCASE, "quadrature.points=9")
    with connect("local:2", 1) as cluster:
        executors = (InProcess(), cluster)
        times = np.array([[seconds_for(own, staircase) for own in executors] for _ in range(4)])[1:].min(axis=0)
        row = ["4^8 staircase, 15 iterations", *(f"{t:.2f}" for t in times), f"{times[0] / times[1]:.0%}"]
        table(("problem", "2 threads (s)", "2 workers (s)", "efficiency"), [row])
        scheduler = cluster.client.scheduler.address
        sizes = ((f"{n**8:,}", f"{72 * n**8 / 1e3:,.0f}", f"{traffic(scheduler, coarse, n) / 1e3:.0f}") for n in (4, 6))
        table(("particles", "their kB", "the client's kB in an iteration"), sizes)
        parts = measured_parts(cluster, staircase)
    rows = [
        ("an empty task, client to worker and back", f"{1e3 * parts.task:.1f} ms"),
        ("passing a particle of 8 unknowns to another worker", f"{1e9 * parts.passing:.0f} ns"),
        ("choosing its best neighbour along a cut axis", f"{1e9 * parts.choosing:.0f} ns"),
        ("moving it", f"{1e9 * parts.moving:.0f} ns"),
        ("saving it in a checkpoint", f"{1e9 * parts.saving:.0f} ns"),
        ("its cost, point by point on 129² points", f"{1e6 * parts.cost:.0f} µs"),
    ]
    table(("part", "time"), rows)
    header = "workers × threads", "costs (s)", "borders", "moving", "scheduling", "iteration", "times one core"
    table(header, (estimate(parts, staircase, *cores) for cores in [(10, 10), (100, 10), (1000, 1)]))


if __name__ == "__main__":
    main()
