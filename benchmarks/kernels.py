"""Cost evaluations a second, against NumPy, JAX and the CPU's own peak. `--avx2` limits all three to AVX2."""

import ctypes
import os
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.common import ROOT, best_time, heading, problem_of, table
from benchmarks.peers import tuned
from lrx.formula import walk
from lrx.kernels import simd
from lrx.kernels.jit import using_threads
from lrx.kernels.store import processor
from lrx.problem.cost import Cost
from lrx.problem.problem import Problem
from lrx.problem.ridges import count_unknowns, map_particles

OWN_FORMULAS = {
    "domain": {"t": [0, 1], "x": [-1, 1]},
    "target": "x*sin(3*t + x)",
    "profiles": ["exp(-xi^2)*sin(3*xi)", "1/(1 + xi^2)", "xi*tanh(2*xi)", "log(1 + xi^2)"],
}
AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2,+popcnt",
    "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    "OPENBLAS_CORETYPE": "Haswell",
}
# Floating-point operations of the functions in lrx/kernels/elementary.py; any other operation counts as one.
_OPERATIONS = {"sin": 15, "cos": 17, "exp": 15, "tanh": 20, "log": 16}


def random_particles(problem: Problem, count: int = 512) -> np.ndarray:
    positions = np.random.default_rng(0).uniform(-1, 1, (count_unknowns(problem.ridges), count))
    return map_particles(problem.ridges, positions)


def peak() -> float:
    """Multiply-adds a second on one core, from twelve independent chains of full-width vectors."""

    def write(module: Any) -> None:
        code = simd.Routine(module, "peak", simd.LANES)
        factor = code.load(code.args[0])
        chains = [factor + float(k) for k in range(12)]
        with code.loop(code.args[1], 1, chains):
            chains[:] = [chain.fma(factor, factor) for chain in chains]
        code.write(code.args[0], sum(chains[1:], chains[0]).value)
        code.builder.ret_void()

    routine = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 8)(simd.build("peak", "a loop", write, ["peak"])[0])
    room, rounds = np.empty(simd.LANES), 2_000_000

    def once() -> None:
        room[:] = 0.5
        routine(room.ctypes.data, rounds, 0, 0, 0, 0, 0, 0)

    return 12 * simd.LANES * rounds / best_time(once)


def operations(problem: Problem) -> int:
    """What one pass needs: arguments, profiles, weights, and the inner products of the normal equations."""
    ridges, dimension = len(problem.ridges), len(problem.rows.variables)
    profiles = sum(_OPERATIONS.get(n.op, 1) for ridge in problem.ridges for n in walk(ridge.profile) if n.args)
    products = ridges * (ridges + 1) // 2 + ridges * (len(problem.span.vectors) + 1)
    return len(problem.rows) * (ridges * (dimension + 1) + profiles + products)


def compare(name: str, problem: Problem, limit: float, counts: bool = False) -> tuple[Any, ...]:
    cost, particles, turns = Cost(problem, counts=counts), random_particles(problem, 16_384 if counts else 2048), []
    for threads in (1, 2) * 15:  # in turns, so that a busy spell of the machine hits both
        with using_threads(threads):
            turns.append(len(particles) / best_time(lambda: cost.errors(problem.ridges, particles), 0, 1))
    rates, scaling = {1: max(turns[::2]), 2: max(turns[1::2])}, np.median(np.divide(turns[1::2], turns[::2]))
    peers = []
    for library in ("NumPy", "JAX"):
        rate, errors = tuned(library, problem, particles[:2048])
        assert np.allclose(errors(particles[:64]), cost.errors(problem.ridges, particles[:64]), rtol=1e-3)
        peers.append(rate)
    figures = (f"{rate:,.0f}" for rate in (rates[2], *peers))
    share = rates[1] * operations(problem) / limit
    return name, *figures, f"{rates[2] / max(peers):.1f}", f"{scaling:.2f}", "" if counts else f"{share:.0%}"


def rows(limit: float) -> Iterator[tuple[Any, ...]]:
    paper = {name: problem_of(ROOT / f"configs/paper/{name}.yaml") for name in ("wavelets", "wave", "staircase")}
    for name, problem in paper.items():
        yield compare(name, problem, limit, counts=name == "staircase")
    yield compare("staircase, without counting", paper["staircase"], limit)
    yield compare("four own formulas", problem_of(OWN_FORMULAS), limit)


if __name__ == "__main__":
    if "--avx2" not in sys.argv:
        heading("Cost evaluations a second")
        print(f"Peak: {(limit := peak()) / 1e9:.1f} billion float64 multiply-adds a second on one core\n")
        table(("problem", "lrx", "NumPy", "JAX", "lrx / faster peer", "2 threads / 1", "of peak"), rows(limit))
    elif "+avx2" in processor()[1].split(","):
        subprocess.run([sys.executable, "-m", "benchmarks.kernels"], env=os.environ | AVX2, check=True)
    else:
        print("This CPU has no AVX2.")
