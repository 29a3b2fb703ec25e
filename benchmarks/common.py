"""What the benchmarks share."""

import json
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from lrx.config import load_config
from lrx.kernels.jit import thread_count
from lrx.kernels.simd import LANES
from lrx.kernels.store import processor
from lrx.problem.problem import Problem, build_problem

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared" / "data"


def heading(title: str) -> None:
    machine = f"{processor().name}, {thread_count()} threads, {LANES} doubles a vector"
    print(f"\n## {title}\n{machine}; Python {platform.python_version()}\n", flush=True)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Markdown, a row at a time."""
    print("| " + " | ".join(header) + " |\n|" + " --- |" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def best_time(action: Callable[[], Any], seconds: float = 1.0, least: int = 3) -> float:
    """The shortest of repeated calls, after one that warms up."""
    action()
    times: list[float] = []
    while len(times) < least or sum(times) < seconds:
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def problem_of(config: Any, *settings: str) -> Problem:
    source = load_config(config, settings=settings)
    return build_problem(source.experiment(), source.folder)


def in_child(code: str) -> tuple[Any, float]:
    """Run code in a new process. Returns what it left in `answer`, and its peak memory in MB."""
    report = (
        "\nimport json, resource, sys"
        "\npeak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == 'darwin' else 1e3)"
        "\nif sys.platform == 'linux':  # there the figure above includes the parent's"
        "\n    peak = int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1e3"
        "\nprint(json.dumps([globals().get('answer'), peak]))"
    )
    output = subprocess.run([sys.executable, "-c", code + report], check=True, stdout=subprocess.PIPE, cwd=ROOT)
    answer, peak = json.loads(output.stdout.splitlines()[-1])
    return answer, peak
