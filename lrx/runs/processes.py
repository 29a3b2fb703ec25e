"""Independent tasks in processes of their own, for work that is too much Python to share among threads.

The standard pools fail as a whole when one process is killed, as for lack of memory, and outlive a killed parent.
Here a lost process costs only its own task, and every process ends with its parent.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any, Generic, NamedTuple, Self, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")


class Lost(NamedTuple):
    """Stands for the value of a task whose process ended under it."""

    exit_code: int | None  # if negative, the number of the signal that ended it


class _Worker:
    """One process, which computes `task(item)` for each item that it is sent."""

    def __init__(self, task: Callable[[Any], object]) -> None:
        # A fork starts with all that is imported already, but it is safe only while no other thread runs.
        can_fork = sys.platform == "linux" and threading.active_count() == 1
        context = multiprocessing.get_context("fork") if can_fork else multiprocessing.get_context("spawn")
        self.connection, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(task, far_end), daemon=True)
        self.process.start()
        far_end.close()

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()


class Processes(Generic[Item, Value]):
    """A `with` block in which `count` processes compute `task`. Leaving it kills them, also in the middle of a task."""

    def __init__(self, task: Callable[[Item], Value], count: int) -> None:
        self._task = task
        self._workers = [_Worker(task) for _ in range(count)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._workers:
            worker.stop()

    def as_completed(self, items: Sequence[Item]) -> Iterator[tuple[Item, Value | Lost]]:
        """Each item with its value, in the order in which they are finished."""
        waiting = list(reversed(items))
        busy: dict[object, tuple[_Worker, Item]] = {}

        def occupy(worker: _Worker) -> None:
            if not waiting:
                return
            if not worker.process.is_alive():
                worker = _Worker(self._task)
                self._workers.append(worker)
            item = waiting.pop()
            busy[worker.connection] = worker, item
            with suppress(OSError):  # a process that has just died is noticed when its answer is due
                worker.connection.send(item)

        for worker in list(self._workers):
            occupy(worker)
        while busy:
            for connection in wait([worker.connection for worker, _ in busy.values()]):
                worker, item = busy.pop(connection)
                try:
                    value = worker.connection.recv()
                except (EOFError, OSError):
                    worker.process.join()
                    value = Lost(worker.process.exitcode)
                occupy(worker)
                yield item, value


def leave_signals_to_the_parent() -> None:
    """Ctrl-C and a hangup reach the whole process group, but it is the parent that decides how the run ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)


def _serve(task: Callable[[Any], object], connection: Connection) -> None:
    leave_signals_to_the_parent()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a fork inherits its parent's handler
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    with suppress(EOFError, BrokenPipeError):
        while True:
            connection.send(task(connection.recv()))


def _end_with_the_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
