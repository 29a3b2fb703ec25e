"""Many lines of a table at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

# A line as its file gives it: text, or the cells of a sheet.
Raw = TypeVar("Raw")


@dataclass
class Block(Generic[Raw]):
    """The lines' `numbers`, from 1, and their `contents`. A pair for each line would cost as much as parsing it."""

    numbers: list[int]
    contents: list[Raw]

    @classmethod
    def of(cls, lines: Iterable[tuple[int, Raw]]) -> "Block[Raw]":
        pairs = list(lines)
        return cls([number for number, _ in pairs], [content for _, content in pairs])

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[tuple[int, Raw]]:
        return zip(self.numbers, self.contents, strict=True)

    def extend(self, other: "Block[Raw]") -> None:
        self.numbers += other.numbers
        self.contents += other.contents

    def take(self, count: int) -> "Block[Raw]":
        """Remove the first `count` lines, and return them."""
        first = Block(self.numbers[:count], self.contents[:count])
        del self.numbers[:count], self.contents[:count]
        return first
