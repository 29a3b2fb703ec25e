"""The functions that a formula may call, in terms of the primitive operations."""

import math
from collections.abc import Callable
from functools import partial, reduce

from lrx.formula.graph import Node, apply, constant
from lrx.formula.operations import UNARY


def _square(x: Node) -> Node:
    return x * x


def _bell(square: Node) -> Node:
    return apply("exp", square * -0.5)


def _mexican_hat(x: Node) -> Node:
    square = x * x
    return (constant(1) - square) * _bell(square)


def _haar(x: Node) -> Node:
    sign = apply("where", apply("lt", x, 0.5), 1.0, -1.0)
    return apply("where", apply("le", 0.0, x), apply("where", apply("lt", x, 1.0), sign, 0.0), 0.0)


def _sinc(x: Node) -> Node:
    """Near zero the Taylor series, because the derivatives of sin(x)/x cancel there."""
    square, series = x * x, constant(1)
    for k in (10, 8, 6, 4, 2):
        series = constant(1) - square * series * (1 / (k * (k + 1)))
    return apply("where", apply("lt", apply("abs", x), 0.1), series, apply("sin", x) / x)


def _voigt(x: Node, sigma: Node, gamma: Node) -> Node:
    """A Gaussian of standard deviation sigma, convolved with a Lorentzian of half-width gamma. Its area is 1.

    Far from the Gaussian's core, where the derivatives of the Faddeeva function cancel, it is the Lorentzian
    plus sigma²/2 times its curvature, which is right to (sigma/distance)⁴.
    """
    gamma, width = apply("abs", gamma), apply("abs", sigma) * math.sqrt(2)
    exact = apply("faddeeva_real", x / width, gamma / width) / (width * math.sqrt(math.pi))
    square, variance = x * x + gamma * gamma, sigma * sigma
    correction = variance / square * (constant(4) * x * x / square - 1.0)
    lorentzian = gamma / (square * math.pi) * (correction + 1.0)
    return apply("where", apply("lt", variance, square * 1e-7), lorentzian, exact)


def _lambertw(x: Node) -> Node:
    """The w >= −1 with w·exp(w) = x, for x >= −1/e: a first guess, and three steps of Halley's method.

    The steps converge to round-off, and their derivatives converge with them.
    """
    # Round the branch point, w is a series in p (Corless et al., Adv. Comput. Math. 5, 1996).
    p = apply("sqrt", (x * math.e + 1.0) * 2.0)
    series = constant(0)
    for coefficient in (-43 / 540, 11 / 72, -1 / 3, 1.0, -1.0):
        series = series * p + coefficient
    # Elsewhere Winitzki's approximation is within a few percent.
    logarithm = apply("log1p", x)
    approximation = logarithm * (constant(1) - apply("log1p", logarithm) / (logarithm + 2.0))
    w = apply("where", apply("lt", x, -0.25), series, approximation)
    for _ in range(3):
        miss, slope = w - x * apply("exp", -w), w + 1.0
        w = w - miss / (slope - (w + 2.0) * miss / (slope * 2.0))
    # At the branch point a step divides by zero. Close to it, the series is right to round-off by itself.
    return apply("where", apply("lt", p, 1e-3), series, w)


PROFILES: dict[str, Callable[[Node], Node]] = {
    "gaussian": lambda x: apply("exp", -(x * x)),
    "sech2": lambda x: _square(apply("sech", x)),
    "sigmoid": partial(apply, "sigmoid"),
    "relu": lambda x: apply("max", x, 0.0),
    "step": lambda x: apply("lt", 0.0, x),
    "haar": _haar,
    "mexican_hat": _mexican_hat,
    "morlet": lambda x: apply("cos", x * 5.0) * _bell(x * x),
}

_ONE_ARGUMENT: dict[str, Callable[[Node], Node]] = {
    **{name: partial(apply, name) for name in UNARY},
    **{f"arc{name[1:]}": partial(apply, name) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    **PROFILES,
    "ln": partial(apply, "log"),
    "log2": lambda x: apply("log", x) / math.log(2),
    "log10": lambda x: apply("log", x) / math.log(10),
    "cot": lambda x: apply("cos", x) / apply("sin", x),
    "sec": lambda x: constant(1) / apply("cos", x),
    "csc": lambda x: constant(1) / apply("sin", x),
    "coth": lambda x: constant(1) / apply("tanh", x),
    "sinc": _sinc,
    "lambertw": _lambertw,
    "factorial": lambda x: apply("gamma", x + 1.0),
}

# name: (number of arguments, or 0 for two and more; builder)
FUNCTIONS: dict[str, tuple[int, Callable[..., Node]]] = {
    **{name: (1, build) for name, build in _ONE_ARGUMENT.items()},
    "atan2": (2, partial(apply, "atan2")),
    "pow": (2, partial(apply, "pow")),
    "voigt": (3, _voigt),
    "mod": (2, lambda x, period: x - period * apply("floor", x / period)),
    "min": (0, lambda *args: reduce(partial(apply, "min"), args)),
    "max": (0, lambda *args: reduce(partial(apply, "max"), args)),
    "where": (3, lambda condition, a, b: apply("where", truth(condition), a, b)),
}

CONSTANTS = {"pi": math.pi, "e": math.e}

# Names that no variable or parameter may have. Others, such as `e` or `gamma`, may be shadowed.
RESERVED = frozenset({"pi", "and", "or", "not", "free"})


def truth(condition: Node) -> Node:
    """A condition as a comparison: any number but zero is true."""
    return condition if condition.op in ("lt", "le", "eq") else apply("lt", 0.0, apply("abs", condition))
