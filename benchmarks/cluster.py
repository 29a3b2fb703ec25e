"""Two one-thread Dask workers against two local threads, and the overheads behind the cost model."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import ROOT, best_time, heading, problem_of, table
from lrx.config.schema import Algorithm
from lrx.kernels.jit import using_threads
from lrx.runs.checkpoint import Checkpoint
from lrx.runs.cluster import connect
from lrx.runs.executors import Executor, InProcess
from lrx.runs.run import Run, State
from lrx.search import grid

STAIRCASE = ROOT / "configs" / "paper" / "staircase.yaml"


def seconds_for(executor: Executor, iterations: int) -> float:
    algorithm = Algorithm.model_validate({"method": "grid", "particles_per_axis": 4, "iterations": iterations})
    problem, start = problem_of(STAIRCASE), time.perf_counter()
    with using_threads(2):
        grid.search_grid(problem, algorithm, Run(executor=executor))
    return time.perf_counter() - start


def overheads(cluster: Executor) -> list[tuple[str, str]]:
    evaluator, count = grid.Evaluator(problem_of(STAIRCASE, "quadrature.points=2"), 1), 6**8
    positions, errors = grid.start_positions(6, 8), np.random.default_rng(0).random(count)
    task = best_time(lambda: list(cluster.map(grid.evaluate, evaluator, [positions[:, :1]] * 200, bool))) / 200
    step = best_time(lambda: grid.move(positions, errors.copy(), 6, 1 / 3)) / count
    with tempfile.TemporaryDirectory() as folder:
        state = State(arrays={"positions": positions, "errors": errors})
        save = best_time(lambda: Checkpoint(Path(folder, "c.npz"), {}).save(state)) / count
    return [
        ("an empty task, client to worker and back", f"{1e3 * task:.1f} ms"),
        ("moving one particle of 8 unknowns", f"{1e9 * step:.0f} ns"),
        ("saving one in a checkpoint", f"{1e9 * save:.0f} ns"),
    ]


if __name__ == "__main__":
    heading("Cluster")
    with connect("local:2", 1) as cluster:
        executors = (InProcess(), cluster)
        times = np.array([[seconds_for(executor, 15) for executor in executors] for _ in range(5)])[1:].min(axis=0)
        row = ["4^8 staircase, 15 iterations", *(f"{t:.2f}" for t in times), f"{times[0] / times[1]:.0%}"]
        table(("problem", "2 threads (s)", "2 workers (s)", "efficiency"), [row])
        table(("overhead", "time"), overheads(cluster))
