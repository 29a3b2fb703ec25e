"""A formula as a graph of operations, and its evaluation with NumPy."""

from __future__ import annotations

from collections.abc import Hashable, KeysView, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lrx.arrays import Floats
from lrx.formula.operations import OPERATIONS

# Formulas are tabulated this many points at a time, which keeps their temporaries small and in cache.
_CHUNK = 32_768


@dataclass(frozen=True, eq=False, slots=True)
class Node:
    """An operation on `args`, or a leaf: "const" holds a number or a table, "var" a name.

    A name is text, or an object that stands for a function of other variables and knows its `slope` by them.

    Nodes are shared by identity, never by value, so that the shape of a graph (and with it the
    compiled code) does not depend on the numbers in it.
    """

    op: str
    args: tuple[Node, ...] = ()
    value: Any = None

    def __add__(self, other: Node | float) -> Node:
        return other if self is ZERO and isinstance(other, Node) else _unless(other, ZERO, "add", self)

    def __sub__(self, other: Node | float) -> Node:
        return -other if self is ZERO and isinstance(other, Node) else _unless(other, ZERO, "sub", self)

    def __mul__(self, other: Node | float) -> Node:
        if self is ZERO or other is ZERO:
            return ZERO
        return other if self is ONE and isinstance(other, Node) else _unless(other, ONE, "mul", self)

    def __truediv__(self, other: Node | float) -> Node:
        return ZERO if self is ZERO else _unless(other, ONE, "div", self)

    def __neg__(self) -> Node:
        return ZERO if self is ZERO else apply("neg", self)

    def __reduce__(self) -> str | tuple[type[Node], tuple[object, ...]]:
        """In another process, ZERO and ONE are still themselves."""
        if self is ZERO or self is ONE:
            return "ONE" if self.value else "ZERO"
        return Node, (self.op, self.args, self.value)


def constant(value: float | Floats) -> Node:
    return Node("const", value=value if isinstance(value, np.ndarray) and value.ndim else float(value))


def variable(name: Hashable) -> Node:
    return Node("var", value=name)


# Only these two are simplified away. A 0 or a 1 that a user wrote is a number like any other.
ZERO = constant(0.0)
ONE = constant(1.0)


def apply(op: str, *args: Node | float) -> Node:
    """The node for an operation; on constants, its value."""
    nodes = tuple([arg if isinstance(arg, Node) else constant(arg) for arg in args])
    for node in nodes:
        if node.op != "const":
            return Node(op, nodes)
    with np.errstate(all="ignore"):
        return constant(OPERATIONS[op](*(node.value for node in nodes)))


def _unless(right: Node | float, neutral: Node, op: str, left: Node) -> Node:
    return left if right is neutral else apply(op, left, right)


def walk(*roots: Node) -> list[Node]:
    """Every node once, each after its arguments."""
    seen: dict[Node, None] = {}
    stack = list(reversed(roots))
    while stack:
        for arg in stack[-1].args:
            if arg not in seen:
                stack.append(arg)
                break
        else:
            seen[stack.pop()] = None
    return list(seen)


def names(root: Node) -> KeysView[Any]:
    """The names of its variables, in the order in which they first appear."""
    return dict.fromkeys(node.value for node in walk(root) if node.op == "var").keys()


def substitute(roots: Sequence[Node], replacements: Mapping[Any, Node]) -> list[Node]:
    """Put formulas in place of variables. What the roots shared, the results share."""
    new: dict[Node, Node] = {}
    for node in walk(*roots):
        if node.args:
            new[node] = apply(node.op, *(new[arg] for arg in node.args))
        else:
            new[node] = replacements.get(node.value, node) if node.op == "var" else node
    return [new[root] for root in roots]


def evaluate(root: Node, inputs: Mapping[Any, Floats]) -> Floats:
    """The formula's values, in the shape of the inputs. NaN and infinity are returned, not raised."""
    order = walk(root)
    last_user = {arg: node for node in order for arg in node.args}
    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in order:
            if node.args:
                values[node] = OPERATIONS[node.op](*(values[arg] for arg in node.args))
                for arg in node.args:
                    if last_user[arg] is node:
                        values.pop(arg, None)
            else:
                values[node] = inputs[node.value] if node.op == "var" else node.value
    shape = np.shape(next(iter(inputs.values()), 0.0))
    result = values[root]
    return result if root.args and np.shape(result) == shape else np.full(shape, result, dtype=float)


def tabulate(node: Node, variables: tuple[str, ...], points: Floats) -> Floats:
    """The formula at `points`, of shape (n, d)."""
    out = np.empty(len(points))
    for first in range(0, len(points), _CHUNK):
        part = slice(first, first + _CHUNK)
        out[part] = evaluate(node, dict(zip(variables, points[part].T, strict=True)))
    return out
