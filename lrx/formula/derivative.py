"""Exact derivatives. A jump contributes nothing; at a kink one side is taken."""

import math
from collections.abc import Callable, Hashable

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
    "j0": lambda x, _: -apply("j1", x),
    "j1": lambda x, y: apply("j0", x) - _over_argument(y, x),
    # The C library has no digamma function: a central difference, good to about nine digits.
    "gamma": lambda x, _: (apply("gamma", x + 1e-5) - apply("gamma", x - 1e-5)) / 2e-5,
}


def _over_argument(j1: Node, x: Node) -> Node:
    """j1(x)/x. Near zero its Taylor series, because the derivatives of the quotient cancel there."""
    square, series = x * x, ONE
    for k in (5, 4, 3, 2, 1):
        series = ONE - square * series * (1 / (4 * k * (k + 1)))
    return apply("where", apply("lt", apply("abs", x), 0.2), series * 0.5, j1 / x)


def _faddeeva_slope(node: Node, dx: Node, dy: Node) -> Node:
    """From w′(z) = 2i/√π − 2z w(z), with z = x + iy."""
    x, y = node.args
    is_real = node.op == "faddeeva_real"
    real = node if is_real else apply("faddeeva_real", x, y)
    imag = apply("faddeeva_imag", x, y) if is_real else node
    slope_real = (y * imag - x * real) * 2.0
    slope_imag = (x * imag + y * real - 1 / math.sqrt(math.pi)) * -2.0
    return slope_real * dx - slope_imag * dy if is_real else slope_imag * dx + slope_real * dy


def differentiate(root: Node, name: Hashable) -> Node:
    slopes: dict[Node, Node] = {}
    for node in walk(root):
        inner = [slopes[arg] for arg in node.args]
        if node.op == "var" and node.value == name:
            slopes[node] = ONE
        elif node.op == "var" and not isinstance(node.value, str):
            slopes[node] = node.value.slope(name)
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
        case "faddeeva_real" | "faddeeva_imag":
            return _faddeeva_slope(node, da, db)
        case "min":
            return apply("where", apply("lt", a, b), da, db)
        case "max":
            return apply("where", apply("lt", b, a), da, db)
    raise NotImplementedError(node.op)
