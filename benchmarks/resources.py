"""Memory as points and particles grow, and the time to start and to compile."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import ROOT, heading, in_child, table

_MB_A_DOUBLE = 8e-6
_IMPORTS = "importing Numba and matplotlib.pyplot"
# The processes take turns, so that a busy spell of the machine hits them all.
_ROUNDS = 4


def grid_memory(points: int, nodes: int, unknowns: int = 2) -> float:
    """The peak in MB of one iteration, with `points` and `nodes` on each axis."""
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
    rows = []
    for points, nodes in sizes:
        product = _MB_A_DOUBLE * points**2 * nodes**2
        rows.append((f"{points**2:,}", f"{nodes**2:,}", f"{product:,.0f}", f"{grid_memory(points, nodes):.0f}"))
    table(("points", "particles", "their product in MB", "peak MB"), rows)
    extra = grid_memory(5, 10, unknowns=7) - grid_memory(5, 3, unknowns=7)
    positions = _MB_A_DOUBLE * 7 * 10**7
    print(f"10^7 particles with 7 unknowns step in {extra:.0f} MB, {extra / positions:.2f} times their positions.\n")


def _seconds(arguments: list[str], cache: Path) -> float:
    environment = os.environ | {"LRX_CACHE_DIR": str(cache)}
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL, env=environment)
    return time.perf_counter() - start


def _round(folder: Path) -> dict[str, float]:
    """Each process once, with caches that start empty."""
    fit = ["-m", "lrx", "fit", str(ROOT / "configs" / "wave.yaml"), "--quiet", "--out", str(folder / "out")]
    grid = [*fit, "--set", "algorithm={method: grid, particles_per_axis: 11, tolerance: 1e-14}"]
    unseen = [*fit, "--set", "profiles.0.profile=sin(10*xi) + 0*tanh(xi)"]
    cache = folder / "cache"
    return {
        _IMPORTS: _seconds(["-c", "import numba, matplotlib.pyplot"], cache),
        "`lrx --help`": _seconds(["-m", "lrx", "--help"], cache),
        "`lrx fit configs/wave.yaml` with its plot, the very first time": _seconds(fit, cache),
        "the same again": _seconds(fit, cache),
        "the same with a profile never seen before": _seconds(unseen, cache),
        "with `method: grid`, the very first time": _seconds(grid, folder / "other"),
        "that again": _seconds(grid, folder / "other"),
    }


def start_up() -> None:
    rounds = []
    for _ in range(_ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            rounds.append(_round(Path(folder)))
    best = {name: min(times[name] for times in rounds) for name in rounds[0]}
    rows = ((name, f"{seconds:.2f}", f"{seconds / best[_IMPORTS]:.2f}") for name, seconds in best.items())
    table(("process", "seconds", "ratio"), rows)


if __name__ == "__main__":
    heading("Memory and start-up")
    memory()
    start_up()
