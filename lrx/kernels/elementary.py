"""Vectorised elementary functions, within 4 ulp of NumPy over the whole range of doubles.

NaN and infinity come out as in NumPy; a zero may lose its sign.

Each reduces its argument and evaluates a Chebyshev fit. The reductions need a true fused
multiply-add; on a CPU without one the C library is called instead.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from lrx.kernels.simd import DOUBLE, Vec

# Adding this rounds to an integer, which then sits in the low bits.
_ROUND = 1.5 * 2.0**52
_PI = (math.pi, 1.2246467991473532e-16, -2.9947698097183397e-33)
_LN2 = (0.6931471805599453, 2.3190468138462996e-17)
_TWO_THIRDS = (0.6666666666666666, 3.700743415417188e-17)
# fmt: off
# (sin(r)/r - 1)/r², in r², for |r| <= π/2
_SIN = (-0.16666666666666666, 0.008333333333333316, -0.00019841269841254795, 2.7557319219115013e-06,
        -2.505210761086116e-08, 1.6058976915095007e-10, -7.643957622560617e-13, 2.7312868913092307e-15)
# (exp(r) - 1 - r)/r², for |r| <= ln(2)/2
_EXP = (0.5000000000000001, 0.16666666666666669, 0.04166666666662413, 0.008333333333330062,
        0.0013888888917213717, 0.00019841269863053618, 2.4801521295954376e-05, 2.7557268459997064e-06,
        2.7620088445409746e-07, 2.510038549551032e-08)
# (2 atanh(s) - 2s - 2s³/3)/s⁵, in s², for |s| <= 3 - 2√2
_ATANH = (0.4000000000000003, 0.2857142857133801, 0.22222222271326808, 0.18181808210921882,
          0.15385577463308145, 0.13285868837545742, 0.1291471218393509)
# fmt: on


def _polynomial(x: Vec, coefficients: Sequence[float]) -> Vec:
    total = x.code.constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total.fma(x, coefficient)
    return total


def _unless(value: Vec, unusual: Vec, name: str, *args: Vec) -> Vec:
    """Leave the unusual lanes to the C library."""
    return value.code.patched(value, unusual.any(), lambda: unusual.select(value.code.libm(name, *args), value))


def _sine(x: Vec, name: str) -> Vec:
    """With x = r + kπ for sin and x = r + (k - ½)π for cos, both are (-1)^k sin(r)."""
    rounded = x.fma(1 / math.pi, _ROUND) if name == "sin" else x.fma(1 / math.pi, 0.5) + _ROUND
    turns = rounded - _ROUND if name == "sin" else rounded - _ROUND - 0.5
    r = x
    for part in _PI:
        r = turns.fma(-part, r)
    r = (r.bits() ^ (rounded.bits() << 63)).floats()
    square = r * r
    return _unless((r * square).fma(_polynomial(square, _SIN), r), abs(x) > 1e11, name, x)


def _split_exp(x: Vec) -> tuple[Vec, Vec]:
    """r and, in the low bits of a double, k, with exp(x) = 2^k exp(r)."""
    rounded = x.fma(1 / _LN2[0], _ROUND)
    k = rounded - _ROUND
    return k.fma(-_LN2[1], k.fma(-_LN2[0], x)), rounded.bits()


def exp(x: Vec, correction: Vec | None = None) -> Vec:
    r, k = _split_exp(x)
    mantissa = _polynomial(r if correction is None else r + correction, (1.0, 1.0, *_EXP))
    # The scaling goes straight into the exponent's bits, which is right while the result is normal.
    # Far tails are common, so they get their zero without a branch.
    vanishes = x < -745.2
    value = vanishes.select(0.0, (mantissa.bits() + (k << 52)).floats())

    def near_the_limits() -> Vec:
        shift = (x < 0.0).select(2.0**-100, 2.0**100)
        scaled = (mantissa.bits() + (k << 52) - shift.bits() + x.code.constant(1).bits()).floats() * shift
        return (abs(x) < 708.0).select(value, vanishes.select(0.0, (x < 710.0).select(scaled, x * math.inf)))

    return x.code.patched(value, (~((abs(x) < 708.0) | vanishes)).any(), near_the_limits)


def _expm1(x: Vec) -> Vec:
    """For |x| < 708."""
    r, k = _split_exp(x)
    scale = ((k << 52) + x.code.constant(1).bits()).floats()
    return scale.fma((r * r).fma(_polynomial(r, _EXP), r), scale - 1.0)


def tanh(x: Vec) -> Vec:
    grown = _expm1((abs(x) > 20.0).select(20.0, abs(x)) * 2.0)
    return (grown / (grown + 2.0)).call("copysign", x)


def cosh(x: Vec) -> Vec:
    grown = exp(abs(x))
    return _unless(grown.fma(0.5, x.code.constant(0.5) / grown), (abs(x) > 709.0) & (abs(x) < 711.0), "cosh", x)


def sinh(x: Vec) -> Vec:
    grown = _expm1(abs(x))
    return _unless(((grown + grown / (grown + 1.0)) * 0.5).call("copysign", x), abs(x) > 700.0, "sinh", x)


def _split_log(x: Vec) -> tuple[Vec, Vec]:
    """k and m with x = 2^k m and √½ <= m < √2, for a positive normal x."""
    one, two52 = x.code.constant(1).bits(), x.code.constant(2.0**52).bits()
    exponent = (x.bits() + one - x.code.constant(math.sqrt(0.5)).bits()) >> 52
    return (exponent | two52).floats() - (2.0**52 + 1023), (x.bits() - (exponent << 52) + one).floats()


def _not_normal(x: Vec) -> Vec:
    return ~((x > 2.3e-308) & (x < math.inf))


def log(x: Vec) -> Vec:
    k, m = _split_log(x)
    f = m - 1.0
    s = f / (m + 1.0)
    square = s * s
    # log(m) = 2 atanh(s), and 2s = f - sf: the leading term is exact.
    log_m = s.fma(square.fma(_polynomial(square, (_TWO_THIRDS[0], *_ATANH)), -f), f)
    return _unless(k.fma(_LN2[0], k.fma(_LN2[1], log_m)), _not_normal(x), "log", x)


def _product(a: Vec, b: Vec | float) -> tuple[Vec, Vec]:
    high = a * b
    return high, a.fma(b, -high)


def _ordered_sum(large: Vec, small: Vec) -> tuple[Vec, Vec]:
    high = large + small
    return high, small - (high - large)


def power(x: Vec, y: Vec) -> Vec:
    """exp(y log x), with the logarithm carried in two doubles because y magnifies its error."""
    k, m = _split_log(x)
    f = m - 1.0
    s = f / (m + 1.0)
    s_low = (-s).fma(f, s.fma(-2.0, f)) / (m + 1.0)
    square, square_low = _product(s, s)
    cube, cube_low = _product(square, s)
    third, third_low = _product(cube, _TWO_THIRDS[0])
    third_low = square_low.fma(s, cube_low).fma(_TWO_THIRDS[0], cube.fma(_TWO_THIRDS[1], third_low))
    rest = (cube * square).fma(_polynomial(square, _ATANH), third_low)
    rest = (s_low * 2.0).fma(square.fma(square, square) + 1.0, rest)
    whole, whole_low = _product(k, _LN2[0])
    high, first_low = _ordered_sum(whole, s * 2.0)
    high, second_low = _ordered_sum(high, third)
    high, low = _ordered_sum(high, k.fma(_LN2[1], whole_low) + first_low + second_low + rest)
    exponent, exponent_low = _product(high, y)
    vanishes = x.equals(0.0) & (y > 0.0)
    value = vanishes.select(0.0, exp(exponent, low.fma(y, exponent_low)))
    return _unless(value, (_not_normal(x) | ~(abs(y) < 1e15)) & ~vanishes, "pow", x, y)


def uniform_power(x: Vec, y: Vec, general: Callable[[Vec, Vec], Vec]) -> Vec:
    """A power whose exponent is the same in all lanes; small whole ones are products."""
    code = x.code

    def is_not(value: float, of: Vec = y) -> object:
        return code.builder.fcmp_unordered("!=", of.first(), DOUBLE(value))

    def other() -> Vec:
        size, square = abs(y), x * x
        whole = size.equals(1.0).select(x, square * size.equals(3.0).select(x, size.equals(4.0).select(square, 1.0)))
        whole = code.patched(whole, (y < 0.0).first(), lambda: code.constant(1) / whole, rare=False)
        small = size.equals(y.call("floor").call("fabs")) & (size < 4.5) & (size > 0.5)
        # Beyond this the product under- or overflows, although its reciprocal need not.
        extreme = (y < 0.0) & ~((abs(whole) > 1e-300) & (abs(whole) < 1e300))
        rest = ~small | extreme
        return code.patched(whole, rest.any(), lambda: rest.select(general(x, y), whole), rare=False)

    return code.patched(x * x, is_not(2.0), lambda: code.patched(x, is_not(1.0), other, rare=False))


@cache
def _faddeeva_series(terms: int = 40) -> tuple[float, list[float]]:
    """The length L and the coefficients of Weideman's rational approximation (SIAM J. Numer. Anal. 31, 1994)."""
    length, angles = math.sqrt(terms / math.sqrt(2)), np.pi * np.arange(1 - 2 * terms, 2 * terms) / (2 * terms)
    t = length * np.tan(angles / 2)
    cosines = np.cos(np.outer(np.arange(1, terms + 1), angles))
    return length, (cosines @ (np.exp(-t * t) * (length**2 + t * t)) / (4 * terms)).tolist()


def faddeeva(x: Vec, y: Vec) -> tuple[Vec, Vec]:
    """The real and imaginary parts of w(x + iy) for y >= 0, to about 1e-15 of its modulus.

    With q = 1/(L − iz), w(z) = q/√π + 2q² p(2Lq − 1) for a polynomial p.
    """

    def times(a: tuple[Vec, Vec], b: tuple[Vec, Vec], plus: float = 0.0) -> tuple[Vec, Vec]:
        return a[0] * b[0] - a[1] * b[1] + plus, a[0] * b[1] + a[1] * b[0]

    length, coefficients = _faddeeva_series()
    square = (y + length) * (y + length) + x * x
    q = ((y + length) / square, x / square)
    argument = (q[0] * (2 * length) - 1.0, q[1] * (2 * length))
    total = (x.code.constant(0.0), x.code.constant(0.0))
    for coefficient in reversed(coefficients):
        total = times(total, argument, 2 * coefficient)
    return times(times(total, q, 1 / math.sqrt(math.pi)), q)


VECTORISED: dict[str, Callable[..., Vec]] = {
    "sin": lambda x: _sine(x, "sin"),
    "cos": lambda x: _sine(x, "cos"),
    "tan": lambda x: _sine(x, "sin") / _sine(x, "cos"),
    "exp": exp,
    "expm1": lambda x: _unless(_expm1(x), abs(x) > 700.0, "expm1", x),
    "log": log,
    "sinh": sinh,
    "cosh": cosh,
    "tanh": tanh,
    "pow": power,
}
