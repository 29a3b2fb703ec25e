"""Memory as points and particles grow, and the time to start and to compile."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.common import ROOT, best_time, heading, in_child, table


def grid_memory(points: int, nodes: int, unknowns: int = 2) -> float:
    config = {
        "domain": {"t": [0, 1], "x": [0, 1]},
        "quadrature": {"points": points},
        "target": "sin(10*(x + t)) + sin(10*(x - t))",
        "profiles": {"profile": "sin(10*xi)", "count": unknowns},
        "particle_map": {"direction": {"x": 1}, "offset": 0},
        "algorithm": {"method": "grid", "particles_per_axis": nodes, "iterations": 1, "tolerance": 0},
    }
    return in_child(f"import lrx; lrx.fit({config!r})")[1]


def memory() -> None:
    grid_memory(129, 32)  # compile
    sizes = [(129, 100), (408, 100), (1290, 32), (129, 316), (129, 1000)]
    table(
        ("points", "particles", "their product in MB", "peak MB"),
        ((f"{p**2:,}", f"{n**2:,}", f"{8e-6 * p**2 * n**2:,.0f}", f"{grid_memory(p, n):.0f}") for p, n in sizes),
    )
    extra, positions = grid_memory(5, 10, 7) - grid_memory(5, 3, 7), 8e-6 * 7 * 10**7
    print(f"10^7 particles with 7 unknowns step in {extra:.0f} MB, {extra / positions:.2f} times their positions.\n")


def start_up() -> None:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"LRX_CACHE_DIR": folder}
        fit = ["-m", "lrx", "fit", str(ROOT / "configs" / "wave.yaml"), "--quiet", "--out", folder]

        def once(*arguments: str) -> float:
            start = time.perf_counter()
            subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL, env=environment)
            return time.perf_counter() - start

        cold = once(*fit)
        imports = best_time(lambda: once("-c", "import numba, matplotlib.pyplot"), least=7)
        grid = ["--set", "algorithm={method: grid, particles_per_axis: 11, tolerance: 1e-14}"]
        times = {
            "importing Numba and matplotlib.pyplot": imports,
            "`lrx --help`": best_time(lambda: once("-m", "lrx", "--help")),
            "`lrx fit configs/wave.yaml`, with its plot": best_time(lambda: once(*fit), least=7),
            "the same with `method: grid`": best_time(lambda: once(*fit, *grid), least=7),
            "the same with a profile never seen before": once(
                *fit, "--set", "profiles.0.profile=sin(10*xi) + 0*tanh(xi)"
            ),
            "the very first run, which compiles the kernels": cold,
        }
    table(("process", "seconds", "ratio"), ((k, f"{t:.2f}", f"{t / imports:.2f}") for k, t in times.items()))


if __name__ == "__main__":
    heading("Memory and start-up")
    memory()
    start_up()
