"""Where the tasks of a search are computed."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

Halted = Callable[[], object]
# task(workspace, item, halted): a pure function, unless `halted()` turns true and it hurries to an end.
Task = Callable[[Any, Any, Halted], Any]


class Executor(Protocol):
    @property
    def slots(self) -> int:
        """How many tasks it can compute at once."""

    def map(self, task: Task, workspace: Any, items: Iterable[Any], halted: Halted) -> Iterator[Any]:
        """The results in order. Once `halted()`, it may end early, but not before the first result."""


class InProcess:
    slots = 1

    def map(self, task: Task, workspace: Any, items: Iterable[Any], halted: Halted) -> Iterator[Any]:
        return (task(workspace, item, halted) for item in items)
