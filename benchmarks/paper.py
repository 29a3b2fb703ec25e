"""`lrx reproduce all`, against the time that JAX would need for its cost evaluations alone."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import lrx
from benchmarks.common import best_time, heading, problem_of, table
from benchmarks.kernels import random_particles
from benchmarks.peers import in_jax, tuned
from lrx.problem.problem import Problem

# Shorter fits, and those that are not stored, are left out, in JAX's favour.
_FEW_EVALUATIONS = 5000
# Fits of an experiment share a rate if they have as many ridges, and this close a number of basis functions.
_SIMILAR_BASES = 4


def jax_rate(problem: Problem) -> float:
    """Evaluations a second."""
    particles = random_particles(problem)
    errors = tuned(in_jax(problem), problem, particles)
    return len(particles) / best_time(lambda: errors(particles), seconds=0.3)


def jax_seconds(folder: Path) -> tuple[int, float]:
    """An experiment's evaluations, and JAX's time for them."""
    rates: dict[tuple[int, int], float] = {}
    evaluations, seconds = 0, 0.0
    for result in map(lrx.load, sorted(folder.rglob("result.json"))):
        if result.evaluations < _FEW_EVALUATIONS:
            continue
        kind = len(result.ridges), len(result.basis) // _SIMILAR_BASES
        if kind not in rates:
            rates[kind] = jax_rate(problem_of(result.config))
        evaluations += result.evaluations
        seconds += result.evaluations / rates[kind]
    return evaluations, seconds


if __name__ == "__main__":
    heading("The whole paper")
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        command = [sys.executable, "-m", "lrx", "reproduce", "all", "--quiet", "--out", out]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        ours = time.perf_counter() - start
        counts, times = zip(*(jax_seconds(path) for path in Path(out).iterdir() if path.is_dir()), strict=True)
    row = f"{sum(counts):,}", f"{ours:.0f}", f"{sum(times):,.0f}", f"1/{sum(times) / ours:.1f}"
    table(("evaluations", "lrx, with figures (s)", "JAX, extrapolated (s)", "ratio"), [row])
