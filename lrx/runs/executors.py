"""Where the tasks of a search are computed."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

Workspace = TypeVar("Workspace")
Item = TypeVar("Item")
Value = TypeVar("Value")

Halted = Callable[[], object]
# task(workspace, item, halted): a pure function, unless `halted()` turns true and it hurries to an end.
Task = Callable[[Workspace, Item, Halted], Value]


class Executor(Protocol):
    """Computes independent tasks, in this process or on a cluster, and returns their results in order."""

    @property
    def slots(self) -> int:
        """How many tasks it can compute at once."""

    def map(
        self, task: Task[Workspace, Item, Value], workspace: Workspace, items: Iterable[Item], halted: Halted
    ) -> Iterator[Value]:
        """The results in order. Once `halted()`, it may end early, but not before the first result."""


class InProcess:
    """The executor that computes its tasks one after the other, in the calling thread."""

    slots = 1

    def map(
        self, task: Task[Workspace, Item, Value], workspace: Workspace, items: Iterable[Item], halted: Halted
    ) -> Iterator[Value]:
        return (task(workspace, item, halted) for item in items)
