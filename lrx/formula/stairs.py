"""Piecewise constant profiles as tables, exact to the last double."""

from functools import lru_cache

import numpy as np

from lrx.arrays import Floats
from lrx.formula.graph import Node, apply, evaluate, walk

_LARGEST = float(np.finfo(float).max)


@lru_cache(maxsize=256)
def stairs(profile: Node) -> tuple[Floats, Floats] | None:
    """The places from which a new value holds, and the values, one more. None if the formula is of another kind.

    xi may only be compared with numbers, after sums and products with numbers and `abs`. Between the
    places found so far that is monotone, also as it is rounded, so a comparison flips once at most.
    """
    varying: set[Node] = set()
    tests: list[Node] = []
    for node in walk(profile):
        inputs = [arg for arg in node.args if arg in varying]
        if node.op == "var":
            varying.add(node)
        elif not inputs:
            continue
        elif sum(arg.op != "const" for arg in node.args) > 1 or (node.op == "div" and node.args[1] in varying):
            return None
        elif node.op in ("add", "sub", "mul", "div", "neg", "abs"):
            varying.add(node)
            tests += [apply("lt", inputs[0], 0.0)] * (node.op == "abs")
        elif node.op == "sign":
            tests += [apply("lt", inputs[0], 0.0), apply("le", inputs[0], 0.0)]
        elif node.op in ("lt", "le"):
            tests.append(node)
        else:
            return None
    if profile in varying or len(tests) > 16:
        return None
    starts = np.array([-_LARGEST])
    for test in tests:
        starts = np.union1d(starts, _flips(test, starts))
    values = evaluate(profile, {"xi": starts})
    changes = np.flatnonzero(np.diff(values)) + 1
    return (starts[changes], values[[0, *changes]]) if np.abs(values).max() < 1e100 else None


def _flips(test: Node, starts: Floats) -> Floats:
    """In each stretch, by bisection on the doubles in their order: the first at which the test has changed."""

    def double(rank: np.ndarray) -> Floats:
        return np.copysign(np.abs(rank).view(float), rank)

    ends = np.append(starts, _LARGEST)
    ranks = np.abs(ends).view(np.int64) * np.sign(ends).astype(np.int64)
    low, high, before = ranks[:-1], ranks[1:] - 1, evaluate(test, {"xi": starts})
    flips = evaluate(test, {"xi": double(high)}) != before
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        same = evaluate(test, {"xi": double(middle)}) == before
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return double(high[flips])
