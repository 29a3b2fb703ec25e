"""Several formulas that are evaluated together, many times."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

from lrx.arrays import Floats
from lrx.formula.graph import Node, walk
from lrx.formula.operations import OPERATIONS


class Bundle:
    """Parts that are written alike are computed once. The inputs broadcast, and so do the results."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self._constants: dict[int, Any] = {}
        self._variables: dict[int, Hashable] = {}
        self._steps: dict[int, tuple[Callable[..., Any], list[int]]] = {}
        slots: dict[Node, int] = {}
        spellings: dict[Hashable, int] = {}
        for node in walk(*roots):
            args = [slots[arg] for arg in node.args]
            is_table = node.op == "const" and not isinstance(node.value, float)
            spelling = node if is_table else (node.op, node.value, *args)
            slot = slots[node] = spellings.setdefault(spelling, len(spellings))
            if node.op == "const":
                self._constants[slot] = node.value
            elif node.op == "var":
                self._variables[slot] = node.value
            else:
                self._steps[slot] = OPERATIONS[node.op], args
        self._outputs = [slots[root] for root in roots]

    def __len__(self) -> int:
        """The number of its operations."""
        return len(self._steps)

    def __call__(self, inputs: Mapping[Hashable, Any]) -> list[Floats]:
        """The value of each formula. Call it where NumPy's warnings are off."""
        values = self._constants | {slot: inputs[name] for slot, name in self._variables.items()}
        for slot, (operation, args) in self._steps.items():
            values[slot] = operation(*[values[arg] for arg in args])
        return [values[slot] for slot in self._outputs]
