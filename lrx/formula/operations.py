"""The primitive operations, defined by their NumPy form."""

from collections.abc import Callable
from typing import Any

import numpy as np


def _special(name: str) -> Callable[..., Any]:
    def call(x: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return call


def _faddeeva(x: Any, y: Any) -> Any:
    """w(z) = exp(−z²) erfc(−iz) at z = x + iy."""
    return _special("wofz")(x + 1j * y)


def _sigmoid(x: Any) -> Any:
    small = np.exp(-np.abs(x))
    return np.where(x < 0, small, 1.0) / (1 + small)


def _sech(x: Any) -> Any:
    small = np.exp(-np.abs(x))
    return 2 * small / (1 + small * small)


def _lookup(table: Any, index: Any) -> Any:
    return table[np.fmin(np.fmax(index, 0), len(table) - 1).astype(np.intp)]


UNARY: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "cbrt": np.cbrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "sech": _sech,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "sigmoid": _sigmoid,
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "gamma": _special("gamma"),
    "j0": _special("j0"),
    "j1": _special("j1"),
    "sign": np.sign,
    "floor": np.floor,
    "ceil": np.ceil,
}

OPERATIONS: dict[str, Callable[..., Any]] = {
    **UNARY,
    "neg": np.negative,
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "atan2": np.arctan2,
    "faddeeva_real": lambda x, y: _faddeeva(x, y).real,
    "faddeeva_imag": lambda x, y: _faddeeva(x, y).imag,
    "min": np.minimum,
    "max": np.maximum,
    "lt": lambda a, b: np.less(a, b) * 1.0,
    "le": lambda a, b: np.less_equal(a, b) * 1.0,
    "eq": lambda a, b: np.equal(a, b) * 1.0,
    "where": lambda condition, a, b: np.where(condition != 0, a, b),
    "lookup": _lookup,
}

# Operations with piecewise constant values: a formula can jump only where one of them changes.
SWITCHES = frozenset({"lt", "le", "eq", "sign", "floor", "ceil"})
