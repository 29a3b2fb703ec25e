"""A formula's shape as a list of steps, apart from its numbers. Only the shape is compiled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.formula import Node, walk

# A field has a value for each point, and a scalar one for each call. Numbers and tables are the formula's own.
LEAVES = ("field", "scalar", "number", "table")
COMPARISONS = ("lt", "le", "eq")
_JUMPS = (*COMPARISONS, "floor", "ceil", "sign")


class Step(NamedTuple):
    """One operation of a `Tape`."""

    op: str
    args: tuple[int, ...]  # the earlier steps that it reads or, for a leaf, its index


class Tape(NamedTuple):
    """Formulas as a list of operations in the order of their evaluation. `outputs` are the indices of the results."""

    steps: tuple[Step, ...]
    outputs: tuple[int, ...]

    def uniform(self) -> set[int]:
        """The steps that have one value for all points."""
        found: set[int] = set()
        for index, (op, args) in enumerate(self.steps):
            if op != "field" and (op in LEAVES or found.issuperset(args)):
                found.add(index)
        return found

    def feeding_jumps(self) -> set[int]:
        """The steps whose last bit can decide on which side of a jump a point lies."""
        found: set[int] = set()
        for index, (op, args) in reversed(list(enumerate(self.steps))):
            if op not in LEAVES and (index in found or op in _JUMPS):
                found.update(args)
        return found


def recorded(outputs: Sequence[Node], fields: Sequence[str], scalars: Sequence[str]) -> tuple[Tape, Floats]:
    """The formulas' tape and their numbers. An operation on the same steps is recorded once.

    A table takes two numbers: where its entries start among the others, and its last index.
    """
    leaves = {name: Step("field", (i,)) for i, name in enumerate(fields)}
    leaves |= {name: Step("scalar", (i,)) for i, name in enumerate(scalars)}
    steps: dict[Step, int] = {}
    index_of: dict[Node, int] = {}
    numbers: list[float] = []
    tables: dict[int, Floats] = {}
    for node in walk(*outputs):
        if node.op == "var":
            step = leaves[node.value]
        elif node.op != "const":
            step = Step(node.op, tuple(index_of[arg] for arg in node.args))
        elif isinstance(node.value, float):
            step = Step("number", (len(numbers),))
            numbers.append(node.value)
        else:
            step = Step("table", (len(numbers),))
            tables[len(numbers)] = node.value
            numbers += [0.0, 0.0]
        index_of[node] = steps.setdefault(step, len(steps))
    for place, table in tables.items():
        numbers[place : place + 2] = len(numbers), len(table) - 1
        numbers.extend(table)
    return Tape(tuple(steps), tuple(index_of[node] for node in outputs)), np.array(numbers, dtype=float)
