"""Progress on standard error: a live bar on a terminal, plain lines elsewhere."""

from __future__ import annotations

import math
import sys
import time
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO, cast

from lrx.cli.terminal import Lenient, printable, say
from lrx.runs.run import Progress, Run

_SECONDS_BETWEEN_LINES = 2.0
# Lines also lie this share of the time so far apart, so that a week's run leaves a log that can be read.
_SHARE_BETWEEN_LINES = 0.05
_LABEL_WIDTH = 24
_REFRESHES_A_SECOND = 8

Observer = Callable[[Progress], None]
# Shows how much is done, of how much if that is known, and a line of text.
_Gauge = Callable[[float, float | None, str], None]


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}"


class Describer:
    """A run's progress in words, with the time left. Only this start counts, since a run may be resumed."""

    def __init__(self, time_limit: float | None) -> None:
        self.time_limit = time_limit
        self._first: tuple[float, float] | None = None  # how much was done when it was first seen, and when that was
        self._times: list[float] = []  # at which the error fell
        self._errors: list[float] = []  # to which it fell

    def __call__(self, progress: Progress, elapsed: float) -> str:
        count = f"{progress.unit} {math.floor(progress.done):,}"
        if progress.total:
            count += f" of {progress.total:,.0f}"
        parts = [count, f"error {progress.error:.3e}", _clock(elapsed)]
        to_limit, to_goal = self._seconds_to_limit(progress, elapsed), self._seconds_to_goal(progress, elapsed)
        if to_goal < to_limit:
            parts.append(f"about {_clock(to_goal)} left")
        elif to_limit < math.inf:
            may_end_sooner = progress.goal or not progress.total
            parts.append(f"{'at most' if may_end_sooner else 'about'} {_clock(max(to_limit, 0))} left")
        return ", ".join(parts)

    def _seconds_to_limit(self, progress: Progress, elapsed: float) -> float:
        """Until all steps are made or the time limit is reached."""
        self._first = self._first or (progress.done, elapsed)
        first_done, first_elapsed = self._first
        left = math.inf
        if progress.total and progress.done > first_done:
            left = (progress.total - progress.done) * (elapsed - first_elapsed) / (progress.done - first_done)
        if self.time_limit is not None:
            left = min(left, self.time_limit - elapsed)
        return left

    def _seconds_to_goal(self, progress: Progress, elapsed: float) -> float:
        """Until the error reaches the goal, if it keeps gaining digits as fast as in the later half of the run."""
        if not progress.goal or not math.isfinite(progress.error):
            return math.inf
        if progress.error <= progress.goal:
            return 0.0
        if not self._errors or progress.error < self._errors[-1]:
            self._times.append(elapsed)
            self._errors.append(progress.error)
        halfway = (self._times[0] + elapsed) / 2
        gained = math.log(self._errors[bisect_right(self._times, halfway) - 1] / progress.error)
        if gained <= 0:
            return math.inf
        return math.log(progress.error / progress.goal) / gained * (elapsed - halfway)


@contextmanager
def showing(label: str, run: Run) -> Iterator[Observer]:
    """Show the progress of one fit or training."""
    describe = Describer(run.time_limit)
    with _gauge(label) as show:
        yield lambda progress: show(progress.done, progress.total, describe(progress, run.elapsed))


@contextmanager
def counting(label: str, first: int, total: int, quiet: bool) -> Iterator[Callable[[int, int], None]]:
    """Show how many of `total` files are done, from `first` on. The block reports that number and the failures."""
    if quiet:
        yield lambda *_: None
        return
    start = time.monotonic()

    def report(done: int, failures: int) -> None:
        elapsed = time.monotonic() - start
        parts = [f"{done:,} of {total:,} files"]
        if failures:
            parts.append(f"{failures:,} failed")
        parts.append(_clock(elapsed))
        if done > first:
            parts.append(f"about {_clock((total - done) * elapsed / (done - first))} left")
        show(done, total, ", ".join(parts))

    with _gauge(label) as show:
        report(first, 0)
        yield report


@contextmanager
def _gauge(label: str) -> Iterator[_Gauge]:
    if sys.stderr is not None and sys.stderr.isatty():
        with _bar(label) as show:
            yield show
    else:
        yield _lines(label)


def _lines(label: str) -> _Gauge:
    start = due = time.monotonic()

    def show(_done: float, _total: float | None, text: str) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + max(_SECONDS_BETWEEN_LINES, _SHARE_BETWEEN_LINES * (now - start))
            say(f"{label}: {text}")

    return show


@contextmanager
def _bar(label: str) -> Iterator[_Gauge]:
    from rich import progress as rich
    from rich.console import Console

    columns = (
        rich.SpinnerColumn(),
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(bar_width=None),
        rich.TextColumn("{task.fields[text]}", markup=False),
    )
    console = Console(file=cast("TextIO", Lenient(sys.stderr)))
    with rich.Progress(*columns, console=console, transient=True, refresh_per_second=_REFRESHES_A_SECOND) as bar:
        task = bar.add_task(printable(label)[-_LABEL_WIDTH:], total=None, text="starting")
        yield lambda done, total, text: bar.update(task, completed=done, total=total, text=text)
