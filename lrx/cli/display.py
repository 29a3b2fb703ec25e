"""Progress on standard error: a live bar on a terminal, plain lines elsewhere."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from lrx.cli.terminal import printable, say
from lrx.search.run import Progress, Run

_SECONDS_BETWEEN_LINES = 2.0


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


class _Describer:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.first: tuple[float, float] | None = None

    def __call__(self, progress: Progress) -> str:
        elapsed = self.run.elapsed
        self.first = self.first or (progress.done, elapsed)
        total = f" of {progress.total:,.0f}" if progress.total else ""
        parts = [
            f"{progress.unit} {math.floor(progress.done):,}{total}",
            f"error {progress.error:.3e}",
            _clock(elapsed),
        ]
        left = [] if self.run.time_limit is None else [self.run.time_limit - elapsed]
        if progress.total and progress.done > self.first[0]:
            left.append((progress.total - progress.done) * (elapsed - self.first[1]) / (progress.done - self.first[0]))
        return ", ".join([*parts, *(f"about {_clock(max(min(left), 0))} left" for _ in left[:1])])


@contextmanager
def showing(label: str, run: Run) -> Iterator[Callable[[Progress], None]]:
    describe = _Describer(run)
    if not sys.stderr.isatty():
        due = 0.0

        def line(progress: Progress) -> None:
            nonlocal due
            if (now := time.monotonic()) >= due:
                # Ever rarer, so that a week's run leaves a log that can be read.
                due = now + max(_SECONDS_BETWEEN_LINES, run.elapsed / 20)
                say(f"{label}: {describe(progress)}")

        yield line
        return
    from rich import progress as rich
    from rich.console import Console

    columns = (
        rich.SpinnerColumn(),
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(bar_width=None),
        rich.TextColumn("{task.fields[text]}", markup=False),
    )
    with rich.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=8) as bar:
        task = bar.add_task(printable(label)[-24:], total=None, text="starting")
        yield lambda now: bar.update(task, completed=now.done, total=now.total, text=describe(now))
