"""Cost evaluations a second, against NumPy, Numba, JAX and the CPU's own peak. `--avx2` limits them all to AVX2."""

import ctypes
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from benchmarks import by_hand, peers
from benchmarks.by_hand import Errors, Profiles
from benchmarks.common import ROOT, best_time, heading, problem_of, table
from lrx.arrays import Floats
from lrx.kernels import prange, simd
from lrx.kernels.store import processor
from lrx.problem.cost import Cost
from lrx.problem.problem import Problem
from lrx.problem.ridges import count_unknowns, map_particles
from lrx.problem.shortcuts import fastest_errors
from lrx.threads import one_blas_thread, thread_count, using_threads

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
# The contestants take turns, so that a busy spell of the machine hits them all, and each one's best round counts.
# A shared machine needs this many for one in which all cores are free.
_ROUNDS = 25
_ROUND_SECONDS = 0.05  # of lrx
_PEER_PARTICLES = 256
# lrx takes the shortcuts that it would for a grid of this size.
_GRID_PARTICLES = 4**8
# Enough to keep the multiply-add units of any current CPU busy.
_CHAINS = 12


class Case(NamedTuple):
    name: str
    problem: Problem
    profiles: Profiles
    # The multiplications and multiply-adds of all profiles at one point, as lrx/kernels/elementary.py evaluates them.
    multiplications: int


def cases() -> list[Case]:
    wavelets, wave, staircase = (ROOT / f"configs/paper/{name}.yaml" for name in ("wavelets", "wave", "staircase"))
    free = problem_of(wave, "particle_map.direction=free")
    scattered = problem_of(staircase, "quadrature={rule: sobol, points: 16384}")
    sine, exp, tanh, log = 14, 14, 16, 13
    return [
        Case("wavelets", problem_of(wavelets), by_hand.WAVELETS, (exp + 3) + (exp + sine + 4)),
        Case("four own formulas", problem_of(OWN_FORMULAS), by_hand.OWN_FORMULAS, exp + sine + tanh + log + 7),
        Case("wave", problem_of(wave), by_hand.SINES, 2 * (sine + 1)),
        Case("wave, free directions", free, by_hand.SINES, 2 * (sine + 1)),
        Case("staircase", problem_of(staircase), by_hand.STEPS, 0),
        Case("staircase, scattered points", scattered, by_hand.STEPS, 0),
    ]


def random_particles(problem: Problem, count: int = _PEER_PARTICLES) -> Floats:
    positions = np.random.default_rng(0).uniform(-1, 1, (count_unknowns(problem.ridges), count))
    return np.ascontiguousarray(map_particles(problem.ridges, positions))


def peak() -> float:
    """Multiply-adds a second on one core, from independent chains of full-width vectors."""

    def write(module: ir.Module) -> None:
        code = simd.Routine(module, "peak", simd.LANES)
        factor = code.load(code.args[0])
        chains = [factor + float(k) for k in range(_CHAINS)]
        with code.loop(code.args[1], 1, chains):
            chains[:] = [chain.fma(factor, factor) for chain in chains]
        code.write(code.args[0], sum(chains[1:], chains[0]).value)
        code.builder.ret_void()

    routine = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 8)(simd.build("peak", "a loop", write, ["peak"])[0])
    room, rounds = np.empty(simd.LANES), 2_000_000

    def once() -> None:
        room[:] = 0.5
        routine(room.ctypes.data, rounds, 0, 0, 0, 0, 0, 0)

    return _CHAINS * simd.LANES * rounds / best_time(once)


def multiplications(case: Case) -> int:
    """Of one pass: arguments, weights, profiles and inner products. They run on the units whose peak is measured."""
    problem = case.problem
    ridges, variables = len(problem.ridges), len(problem.rows.variables)
    products = ridges * (ridges + 1) // 2 + ridges * (len(problem.span.vectors) + 1)
    return len(problem.rows) * (ridges * (variables + 1) + case.multiplications + products)


def _rate(errors: Errors, particles: Floats, setting: AbstractContextManager[None]) -> float:
    with setting, one_blas_thread():
        start = time.perf_counter()
        errors(particles)
        return len(particles) / (time.perf_counter() - start)


def compare(case: Case, limit: float) -> tuple[list[str], list[str]]:
    """The case's rows in the two tables."""
    problem, few = case.problem, random_particles(case.problem)
    cost = Cost(problem)
    ours, pointwise = fastest_errors(cost, problem.ridges, _GRID_PARTICLES), partial(cost.errors, problem.ridges)
    assert np.allclose(ours(few), pointwise(few), rtol=1e-6)
    many = random_particles(problem, round(_ROUND_SECONDS * len(few) / best_time(lambda: ours(few), seconds=0.05)))
    numpy, loop = by_hand.in_place(problem, case.profiles), by_hand.prange_loop(problem, case.profiles)
    assert peers.agrees(loop, problem, few)
    as_command = partial(prange.owning_the_process, after_seconds=-1)
    contestants = {
        "lrx": (ours, many, nullcontext),
        "command": (ours, many, as_command),
        "one thread": (ours, many[: len(many) // 2], partial(using_threads, 1)),
        "pointwise": (pointwise, few, partial(using_threads, 1)),
        "NumPy": (peers.tuned(numpy, problem, few, {thread_count()}), few, nullcontext),
        "NumPy on one": (peers.tuned(numpy, problem, few, {1}), few[: len(few) // 2], nullcontext),
        "Numba": (loop, few, nullcontext),
        "JAX": (peers.tuned(peers.in_jax(problem), problem, few), few, nullcontext),
    }
    rates: dict[str, float] = dict.fromkeys(contestants, 0.0)
    for _ in range(_ROUNDS):
        for name, (errors, particles, setting) in contestants.items():
            rates[name] = max(rates[name], _rate(errors, particles, setting()))

    fastest_peer, alone = max(rates["NumPy"], rates["Numba"], rates["JAX"]), rates["one thread"]
    speeds = [f"{rates[name]:,.0f}" for name in ("lrx", "NumPy", "Numba", "JAX")]
    speeds += [f"{rates['lrx'] / fastest_peer:.1f}", f"{rates['lrx'] / rates['NumPy on one']:.0f}"]
    machine = [f"{rates['lrx'] / alone:.2f}", f"{rates['command'] / alone:.2f}", f"{alone / rates['pointwise']:.1f}"]
    return [case.name, *speeds], [case.name, *machine, f"{rates['pointwise'] * multiplications(case) / limit:.0%}"]


def main() -> None:
    heading("Cost evaluations a second")
    limit, machine_rows = peak(), []

    def speed_rows() -> Iterator[list[str]]:
        for case in cases():
            speeds, machine = compare(case, limit)
            machine_rows.append(machine)
            yield speeds

    table(("problem", "lrx", "NumPy", "Numba", "JAX", "lrx / fastest peer", "lrx / NumPy on one core"), speed_rows())
    print(f"Peak: {limit / 1e9:.1f} billion float64 multiply-adds a second on one core\n")
    header = "all threads / one, library", "the same, command", "shortcut / point by point", "point by point, of peak"
    table(("problem", *header), machine_rows)


if __name__ == "__main__":
    if "--avx2" not in sys.argv:
        main()
    elif "+avx512f" in processor().features.split(","):
        subprocess.run([sys.executable, "-m", "benchmarks.kernels"], env=os.environ | AVX2, check=True)
    else:
        print("This CPU has nothing beyond AVX2.")
