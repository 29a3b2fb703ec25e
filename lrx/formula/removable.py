"""Quotients such as j1(x)/x, which are 0/0 at one place and smooth through it."""

import math
from itertools import count

import numpy as np

from lrx.formula.derivative import differentiate
from lrx.formula.graph import ZERO, Node, apply, constant, evaluate, names, variable, walk
from lrx.formula.operations import SWITCHES

# Zeros up to this order are removed, as in (x - sin(x))/x^3.
_HIGHEST_ORDER = 3
# Four terms of each series, out to a thousandth of their radius, are right to twelve digits.
# Beyond that the quotient itself has lost no more than three digits for each order of the zero.
_TERMS = 4
_REACH = 1e-3
# Longer quotients are left alone: their sixth derivatives would take too long to write down.
_MOST_NODES = 48
# A formula with these need not have a Taylor series.
_ROUGH = SWITCHES | {"abs", "min", "max"}
# No user can write this name.
_ARGUMENT = "<argument>"


def quotient(numerator: Node, denominator: Node) -> Node:
    """numerator/denominator. Where a part of both is zero and makes it 0/0, the ratio of their Taylor series."""
    direct = apply("div", numerator, denominator)
    if "const" in (numerator.op, denominator.op):
        return direct
    return _with_limits(direct, numerator, denominator)


def combined(op: str, left: Node, right: Node) -> Node:
    """left ± right, for "add" or "sub". Two quotients whose poles cancel, as in coth(x) - 1/x, get their limit."""
    direct = apply(op, left, right)
    if any(side.op != "div" or side.args[1].op == "const" for side in (left, right)):
        return direct
    (a, b), (c, d) = left.args, right.args
    return _with_limits(direct, apply(op, a * d, c * b), b * d)


def _with_limits(direct: Node, numerator: Node, denominator: Node) -> Node:
    """`direct` equals numerator/denominator, and is kept away from their common zeros."""
    result = direct
    nodes = walk(numerator, denominator)
    if len(nodes) > _MOST_NODES or any(node.op in _ROUGH for node in nodes):
        return result
    spellings = _spellings(nodes)
    for argument in _shared_parts(denominator, {spellings[node] for node in walk(numerator)}, spellings):
        above, below = (_in_terms_of(argument, side, spellings) for side in (numerator, denominator))
        if series := _series(above, below):
            result = _patched(result, argument, *series)
    return result


def _spellings(nodes: list[Node]) -> dict[Node, int]:
    """A number for each node, the same for those that are written alike."""
    known: dict[object, int] = {}
    spellings: dict[Node, int] = {}
    for node in nodes:
        spelling = (node.op, node.value, *(spellings[arg] for arg in node.args))
        spellings[node] = known.setdefault(spelling, len(known))
    return spellings


def _shared_parts(root: Node, others: set[int], spellings: dict[Node, int]) -> list[Node]:
    """The largest parts of `root` that vary and are also among `others`."""
    if root.op == "const":
        return []
    if spellings[root] in others:
        return [root]
    parts = {spellings[part]: part for arg in root.args for part in _shared_parts(arg, others, spellings)}
    return list(parts.values())


def _in_terms_of(argument: Node, root: Node, spellings: dict[Node, int]) -> Node:
    """The formula with a variable in place of each part that is written like `argument`."""
    new: dict[Node, Node] = {}
    for node in walk(root):
        if spellings[node] == spellings[argument]:
            new[node] = variable(_ARGUMENT)
        else:
            new[node] = Node(node.op, tuple(new[arg] for arg in node.args), node.value)
    return new[root]


def _at_zero(root: Node) -> Node:
    """The formula where the argument is 0. What is then multiplied by that zero drops out."""
    new: dict[Node, Node] = {}
    for node in walk(root):
        args = [new[arg] for arg in node.args]
        is_argument = node.op == "var" and node.value == _ARGUMENT
        has_zero_factor = node.op == "mul" and ZERO in args and all(math.isfinite(_typical(arg)) for arg in args)
        if is_argument or has_zero_factor:
            new[node] = ZERO
        else:
            new[node] = apply(node.op, *args) if args else node
    return new[root]


def _typical(node: Node) -> float:
    """The value for arbitrary values of the variables, which is zero only if it always is."""
    inputs = {name: np.array(0.61803 + 0.1237 * k) for k, name in enumerate(sorted(names(node)))}
    return float(evaluate(node, inputs))


def _series(numerator: Node, denominator: Node) -> tuple[list[Node], list[Node]] | None:
    """The Taylor coefficients of both from the order of the denominator's zero on, if that zero is removable."""
    above: list[Node] = []
    below: list[Node] = []
    for order in count():
        top, bottom = _at_zero(numerator), _at_zero(denominator)
        if not (math.isfinite(_typical(top)) and math.isfinite(_typical(bottom))):
            return None
        if below or _typical(bottom):
            if order == 0:
                return None
            above.append(top / math.factorial(order))
            below.append(bottom / math.factorial(order))
        elif _typical(top) or order == _HIGHEST_ORDER:
            return None
        if len(below) == _TERMS:
            break
        numerator, denominator = differentiate(numerator, _ARGUMENT), differentiate(denominator, _ARGUMENT)
    return above, below


def _patched(direct: Node, argument: Node, above: list[Node], below: list[Node]) -> Node:
    reach = _REACH * min(_radius(above), _radius(below))
    near = apply("le", apply("abs", argument), reach if math.isfinite(reach) else 0.0)
    return apply("where", near, _polynomial(above, argument) / _polynomial(below, argument), direct)


def _radius(coefficients: list[Node]) -> float:
    """Where a later term first grows as large as the leading one; 0 if that depends on other variables."""
    if any(coefficient.op != "const" for coefficient in coefficients):
        return 0.0
    terms = [(power, abs(coefficient.value)) for power, coefficient in enumerate(coefficients) if coefficient.value]
    radii = [(terms[0][1] / size) ** (1 / (power - terms[0][0])) for power, size in terms[1:]]
    return min(radii, default=math.inf)


def _polynomial(coefficients: list[Node], argument: Node) -> Node:
    total = constant(0.0)
    for coefficient in reversed(coefficients):
        total = total * argument + coefficient
    return total
