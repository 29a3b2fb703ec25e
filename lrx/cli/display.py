"""Progress on standard error: a live bar on a terminal, plain lines elsewhere."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO, cast

from lrx.cli.terminal import Lenient, printable, say
from lrx.runs.run import Progress, Run

_SECONDS_BETWEEN_LINES = 2.0
# Lines also lie this share of the time so far apart, so that a week's run leaves a log that can be read.
_SHARE_BETWEEN_LINES = 0.05
_LABEL_WIDTH = 24

Observer = Callable[[Progress], None]
_REFRESH_RATE = 8  # a second


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}"


class _Describer:
    """Progress in words. The time left is extrapolated from the first progress seen, since a run may be resumed."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.first_done: float | None = None
        self.first_elapsed = 0.0

    def __call__(self, progress: Progress) -> str:
        elapsed = self.run.elapsed
        count = f"{progress.unit} {math.floor(progress.done):,}"
        if progress.total:
            count += f" of {progress.total:,.0f}"
        parts = [count, f"error {progress.error:.3e}", _clock(elapsed)]
        left = self._seconds_left(progress, elapsed)
        if left < math.inf:
            parts.append(f"about {_clock(max(left, 0))} left")
        return ", ".join(parts)

    def _seconds_left(self, progress: Progress, elapsed: float) -> float:
        if self.first_done is None:
            self.first_done, self.first_elapsed = progress.done, elapsed
        left = math.inf
        if progress.total and progress.done > self.first_done:
            seconds_each = (elapsed - self.first_elapsed) / (progress.done - self.first_done)
            left = (progress.total - progress.done) * seconds_each
        if self.run.time_limit is not None:
            left = min(left, self.run.time_limit - elapsed)
        return left


@contextmanager
def showing(label: str, run: Run) -> Iterator[Observer]:
    if sys.stderr is not None and sys.stderr.isatty():
        with _bar(label, run) as observer:
            yield observer
    else:
        yield _lines(label, run)


def _lines(label: str, run: Run) -> Observer:
    describe = _Describer(run)
    due = 0.0

    def show(progress: Progress) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + max(_SECONDS_BETWEEN_LINES, _SHARE_BETWEEN_LINES * run.elapsed)
            say(f"{label}: {describe(progress)}")

    return show


@contextmanager
def _bar(label: str, run: Run) -> Iterator[Observer]:
    from rich import progress as rich
    from rich.console import Console

    describe = _Describer(run)
    columns = (
        rich.SpinnerColumn(),
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(bar_width=None),
        rich.TextColumn("{task.fields[text]}", markup=False),
    )
    console = Console(file=cast("TextIO", Lenient(sys.stderr)))
    with rich.Progress(*columns, console=console, transient=True, refresh_per_second=_REFRESH_RATE) as bar:
        task = bar.add_task(printable(label)[-_LABEL_WIDTH:], total=None, text="starting")
        yield lambda now: bar.update(task, completed=now.done, total=now.total, text=describe(now))
