"""A profile of a sum, f(u + v), as a few products of a function of u and a function of v.

Sines, cosines and exponentials of a·xi + b have addition theorems, and so have their sums, products and whole powers.
On a grid, u belongs to some of the axes and v to the others.
"""

import math
from functools import lru_cache, reduce
from typing import NamedTuple

from lrx.formula import ONE, ZERO, Node, apply, constant, variable, walk

# Each product is evaluated and multiplied with all others, so a longer expansion gains little.
_MOST_PRODUCTS = 8
# f(u + v) = Σ sign · g(u) · h(v), as (sign, g, h).
_ADDITION_THEOREMS = {
    "exp": [(1.0, "exp", "exp")],
    "sin": [(1.0, "sin", "cos"), (1.0, "cos", "sin")],
    "cos": [(1.0, "cos", "cos"), (-1.0, "sin", "sin")],
    "sinh": [(1.0, "sinh", "cosh"), (1.0, "cosh", "sinh")],
    "cosh": [(1.0, "cosh", "cosh"), (1.0, "sinh", "sinh")],
}
_IDENTITY = "identity"

# A function of v, as the sorted factors (name, rate) that each stand for name(rate · v).
_Factors = tuple[tuple[str, float], ...]
# A sum of products. Each function of v is listed once, with its function of u.
_Sum = dict[_Factors, Node]


class Separation(NamedTuple):
    """profile(u + v) = Σ first[s](u) · second[s](v). Both kinds of formula call their variable xi."""

    first: tuple[Node, ...]
    second: tuple[Node, ...]


@lru_cache(maxsize=256)
def separation(profile: Node) -> Separation | None:
    """The products, or None if the formula's structure shows no short sum of them."""
    slopes: dict[Node, float] = {}  # of the nodes that are a·xi + b
    sums: dict[Node, _Sum] = {}
    for node in walk(profile):
        own: _Sum | None
        if (slope := _slope(node, slopes)) is not None:
            slopes[node] = slope
            own = {(): node, ((_IDENTITY, 1.0),): constant(slope)} if slope else {(): node}
        else:
            own = _expanded(node, slopes, sums)
        if own is None or len(own) > _MOST_PRODUCTS:
            return None
        sums[node] = own
    return Separation(tuple(sums[profile].values()), tuple(map(_formula, sums[profile])))


def _slope(node: Node, slopes: dict[Node, float]) -> float | None:
    """The a of a node that is a·xi + b."""
    if node.op == "var":
        return 1.0
    if node.op == "const":
        return 0.0 if isinstance(node.value, float) else None
    if not all(arg in slopes for arg in node.args):
        return None
    left, right = node.args[0], node.args[-1]
    match node.op:
        case "neg":
            return -slopes[left]
        case "add":
            return slopes[left] + slopes[right]
        case "sub":
            return slopes[left] - slopes[right]
        case "mul" if left.op == "const":
            return float(left.value * slopes[right])
        case "mul" if right.op == "const":
            return float(slopes[left] * right.value)
        case "div" if right.op == "const" and right.value:
            return float(slopes[left] / right.value)
    return None


def _expanded(node: Node, slopes: dict[Node, float], sums: dict[Node, _Sum]) -> _Sum | None:
    if not node.args:
        return None
    left, right = node.args[0], node.args[-1]
    if node.op in _ADDITION_THEOREMS and left in slopes:
        return {((h, slopes[left]),): apply(g, left) * sign for sign, g, h in _ADDITION_THEOREMS[node.op]}
    match node.op:
        case "neg":
            return _negated(sums[left])
        case "add":
            return _added(sums[left], sums[right])
        case "sub":
            return _added(sums[left], _negated(sums[right]))
        case "mul":
            return _multiplied(sums[left], sums[right])
        case "div" if right.op == "const":
            return {factors: first / right for factors, first in sums[left].items()}
        case "pow" if right.op == "const" and right.value in range(1, _MOST_PRODUCTS):
            return reduce(_multiplied, [sums[left]] * int(right.value))
        case "pow" if left.op == "const" and left.value > 0 and right in slopes:
            return {(("exp", math.log(left.value) * slopes[right]),): node}
    return None


def _negated(terms: _Sum) -> _Sum:
    return {factors: -first for factors, first in terms.items()}


def _added(left: _Sum, right: _Sum) -> _Sum:
    return {factors: left.get(factors, ZERO) + right.get(factors, ZERO) for factors in left | right}


def _multiplied(left: _Sum, right: _Sum) -> _Sum:
    product: _Sum = {}
    for left_factors, left_first in left.items():
        for right_factors, right_first in right.items():
            factors = tuple(sorted(left_factors + right_factors))
            product[factors] = product.get(factors, ZERO) + left_first * right_first
    return product


def _formula(factors: _Factors) -> Node:
    xi = variable("xi")
    return math.prod((xi if name == _IDENTITY else apply(name, xi * rate) for name, rate in factors), start=ONE)
