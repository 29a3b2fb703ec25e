"""Where a profile is exactly constant: outside a bounded support, between jumps, or where its tails round off.

The formula is evaluated with intervals. Rounding keeps the order of numbers, so the bounds hold as the formula is
computed, too. NaN stands for a bound that is not known.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.formula import Node, walk
from lrx.formula.operations import OPERATIONS

# A staircase such as floor(xi) has more plateaus than are worth searching through.
_MOST_PLATEAUS = 16
# The cells that are examined have their ends at zero and at ± these, so a plateau's end is found to 1% of its value.
_ENDS = np.geomspace(1e-6, 1e18, 5600)
_RISING = (
    "exp",
    "expm1",
    "tanh",
    "sigmoid",
    "erf",
    "atan",
    "sign",
    "floor",
    "ceil",
    "sqrt",
    "log",
    "min",
    "max",
    "add",
)


class _Range(NamedTuple):
    """Bounds on the values of a formula, for each of several intervals of its argument."""

    low: Floats
    high: Floats


@lru_cache(maxsize=256)
def plateaus(profile: Node) -> Floats:
    """A row (low, high, level) for each interval of xi on which the profile has that finite level, in rising order."""
    ends = np.concatenate([-_ENDS[::-1], [0.0], _ENDS])
    ranges: dict[Node, _Range] = {}
    with np.errstate(all="ignore"):
        for node in walk(profile):
            if node.op == "var":
                ranges[node] = _Range(ends[:-1], ends[1:])
            elif node.op == "const" and isinstance(node.value, float):
                ranges[node] = _Range(np.array(node.value), np.array(node.value))
            else:
                ranges[node] = _range_of(node, [ranges[arg] for arg in node.args])
    low, high, _ = np.broadcast_arrays(*ranges[profile], ends[1:])
    levels = np.where((low == high) & np.isfinite(low), low, np.nan)
    firsts = np.flatnonzero(np.append(True, levels[1:] != levels[:-1]))
    runs = np.column_stack([ends[firsts], ends[np.append(firsts[1:], len(levels))], levels[firsts]])
    runs = runs[~np.isnan(runs[:, 2])]
    return runs if len(runs) <= _MOST_PLATEAUS else runs[:0]


def _range_of(node: Node, args: list[_Range]) -> _Range:
    """Bounds on an operation's value in each cell, from those on its arguments."""
    unknown = _Range(np.array(np.nan), np.array(np.nan))
    if not args:
        return unknown
    operation, left, right = OPERATIONS[node.op], args[0], args[-1]
    if node.op in _RISING:
        return _Range(operation(*(arg.low for arg in args)), operation(*(arg.high for arg in args)))
    match node.op:
        case "neg" | "erfc":
            return _Range(operation(left.high), operation(left.low))
        case "sub":
            return _Range(left.low - right.high, left.high - right.low)
        case "abs" | "cosh" | "sech":
            return _hull(*map(operation, _size(left)))
        case "mul" if node.args[0] is node.args[1]:
            return _hull(*map(np.square, _size(left)))
        case "mul":
            return _hull(*(a * b for a in left for b in right))
        case "div":
            has_pole = ~((right.low > 0) | (right.high < 0))
            return _hull(*(np.where(has_pole, np.nan, a / b) for a in left for b in right))
        case "pow" if node.args[1].op == "const" and right.low > 0:
            base = _size(left) if right.low % 2 == 0 else left
            return _hull(*(operation(end, right.low) for end in base))
        case "sin" | "cos":
            one = np.where(np.isfinite(left.low + left.high), 1.0, np.nan)
            return _Range(-one, one)
        case "lt" | "le":
            is_unknown = np.isnan([*np.broadcast_arrays(*left, *right)]).any(axis=0)
            surely, possibly = operation(left.high, right.low), operation(left.low, right.high)
            return _Range(np.where(is_unknown, 0.0, surely), np.where(is_unknown, 1.0, possibly))
        case "where":
            is_true, is_false = (left.low > 0) | (left.high < 0), (left.low == 0) & (left.high == 0)
            ends = zip(args[1], args[2], _hull(*args[1], *args[2]), strict=True)
            return _Range(*(np.where(is_true, yes, np.where(is_false, no, either)) for yes, no, either in ends))
    return unknown


def _hull(*values: Floats) -> _Range:
    stacked = np.array(np.broadcast_arrays(*values))
    return _Range(stacked.min(axis=0), stacked.max(axis=0))


def _size(values: _Range) -> _Range:
    """The range of the absolute value."""
    return _Range(np.maximum(np.maximum(values.low, -values.high), 0.0), np.maximum(-values.low, values.high))
