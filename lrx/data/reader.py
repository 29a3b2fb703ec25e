"""What every open file, DataFrame and DataArray can do."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from lrx.data.options import Label
from lrx.data.quantity import Quantity
from lrx.errors import Key

# What to read, by the config key that asks for it. None stands for all the numbers of a file.
Labels = Mapping[Key, Label | None]


class Reader(ABC):
    """Columns or arrays by name or number. `notes` collects sentences for the user."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.notes: list[str] = []

    @abstractmethod
    def has(self, name: str, key: Key) -> bool:
        """Whether a column or array goes by this name."""

    @abstractmethod
    def name_of(self, label: Label, key: Key) -> str:
        """The name as the file spells it; empty if it gives none."""

    @abstractmethod
    def unused(self, used: Mapping[Key, Label]) -> list[Label]:
        """The columns of numbers besides those in use, in the file's order."""

    @abstractmethod
    def read(self, labels: Labels) -> dict[Key, Quantity]:
        """The numbers for each label."""

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def empty_rows(self) -> Sequence[int]:
        """For each empty row that `read` passed over, the number of rows read before it."""
        return ()
