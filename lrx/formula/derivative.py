"""Exact derivatives. A jump contributes nothing; at a kink one side is taken."""

import math
from collections.abc import Callable

from lrx.formula.graph import ONE, ZERO, Node, apply, walk
from lrx.formula.operations import SWITCHES

# op: (argument, value) -> derivative
_RULES: dict[str, Callable[[Node, Node], Node]] = {
    "abs": lambda x, _: apply("sign", x),
    "sqrt": lambda _, y: apply("div", 0.5, y),
    "cbrt": lambda _, y: apply("div", 1 / 3, y * y),
    "exp": lambda _, y: y,
    "expm1": lambda x, _: apply("exp", x),
    "log": lambda x, _: ONE / x,
    "log1p": lambda x, _: ONE / (ONE + x),
    "sin": lambda x, _: apply("cos", x),
    "cos": lambda x, _: -apply("sin", x),
    "tan": lambda _, y: ONE + y * y,
    "asin": lambda x, _: ONE / apply("sqrt", ONE - x * x),
    "acos": lambda x, _: -ONE / apply("sqrt", ONE - x * x),
    "atan": lambda x, _: ONE / (ONE + x * x),
    "sinh": lambda x, _: apply("cosh", x),
    "cosh": lambda x, _: apply("sinh", x),
    "tanh": lambda _, y: ONE - y * y,
    "sech": lambda x, y: -y * apply("tanh", x),
    "asinh": lambda x, _: ONE / apply("sqrt", x * x + ONE),
    "acosh": lambda x, _: ONE / apply("sqrt", x * x - ONE),
    "atanh": lambda x, _: ONE / (ONE - x * x),
    "sigmoid": lambda _, y: y * (ONE - y),
    "erf": lambda x, _: apply("exp", -x * x) * (2 / math.sqrt(math.pi)),
    "erfc": lambda x, _: apply("exp", -x * x) * (-2 / math.sqrt(math.pi)),
    # The C library has no digamma function: a central difference, good to about nine digits.
    "gamma": lambda x, _: (apply("gamma", x + 1e-5) - apply("gamma", x - 1e-5)) / 2e-5,
}


def differentiate(root: Node, name: str) -> Node:
    slopes: dict[Node, Node] = {}
    for node in walk(root):
        inner = [slopes[arg] for arg in node.args]
        if node.op == "var" and node.value == name:
            slopes[node] = ONE
        elif node.op in SWITCHES or all(slope is ZERO for slope in inner):
            slopes[node] = ZERO
        else:
            slopes[node] = _chain(node, inner)
    return slopes[root]


def _chain(node: Node, inner: list[Node]) -> Node:
    if node.op in _RULES:
        return _RULES[node.op](node.args[0], node) * inner[0]
    if node.op == "neg":
        return -inner[0]
    if node.op == "where":
        return apply("where", node.args[0], inner[1], inner[2])
    (a, b), (da, db) = node.args, inner
    match node.op:
        case "add":
            return da + db
        case "sub":
            return da - db
        case "mul":
            return da * b + a * db
        case "div":
            return (da - node * db) / b
        case "pow":
            # At a = 0, neither 0 · a⁻¹ nor 0 · log(a) may turn into NaN.
            by_base = b * apply("pow", a, b - ONE + apply("eq", b, 0.0)) * da
            return by_base + node * apply("log", a + apply("eq", node, 0.0)) * db
        case "atan2":
            return (b * da - a * db) / (a * a + b * b)
        case "min":
            return apply("where", apply("lt", a, b), da, db)
        case "max":
            return apply("where", apply("lt", b, a), da, db)
    raise NotImplementedError(node.op)
