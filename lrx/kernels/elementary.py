"""Vectorised elementary functions, within 4 ulp of NumPy over the whole range of doubles.

NaN and infinity come out as in NumPy; a zero may lose its sign.

Each reduces its argument and evaluates a Chebyshev fit. The reductions need a true fused
multiply-add; on a CPU without one the C library is called instead.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from lrx.kernels.simd import DOUBLE, Vec

# Adding this rounds to an integer, which then sits in the low bits.
_ROUND = 1.5 * 2.0**52
_FRACTION_BITS, _SIGN_BIT, _EXPONENT_BIAS = 52, 63, 1023
# Constants as sums of doubles, each the remainder of those before.
_PI = (math.pi, 1.2246467991473532e-16, -2.9947698097183397e-33)
_LN2 = (0.6931471805599453, 2.3190468138462996e-17)
_TWO_THIRDS = (0.6666666666666666, 3.700743415417188e-17)
# Up to here three parts of π keep a sine accurate near its zeros.
_LARGEST_ANGLE = 1e11
# exp(x) is zero below the first, a normal double within ± the second, and infinite above the third.
_EXP_VANISHES, _EXP_NORMAL, _EXP_OVERFLOWS = -745.2, 708.0, 710.0
# A detour by this factor keeps a result normal until its last rounding.
_DETOUR = 2.0**100
# Up to here `_expm1` is used, with room for what its callers add.
_EXPM1_RANGE = 700.0
# Between these, exp(x) may overflow although cosh(x) does not.
_COSH_EDGE = (709.0, 711.0)
# From here on tanh rounds to one.
_TANH_SATURATES = 20.0
# Just above the least normal double.
_LEAST_NORMAL = 2.3e-308
# Beyond this an exponent magnifies even the error of a logarithm in two doubles too much.
_LARGEST_EXPONENT = 1e15
# Whole powers up to the fourth are products, which stay within 4 ulp; their reciprocals are safe within this range.
_LARGEST_PRODUCT = 4.0
_SAFE_RECIPROCAL = 1e300
# These give Weideman's series an error of about 1e-15.
_FADDEEVA_TERMS = 40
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


def _split_polynomial(x: Vec, coefficients: Sequence[float]) -> Vec:
    """Its even and odd parts side by side: one product more, but half the latency, which pays behind a division."""
    square = x * x
    return _polynomial(square, coefficients[1::2]).fma(x, _polynomial(square, coefficients[::2]))


def _unless(value: Vec, unusual: Vec, name: str, *args: Vec) -> Vec:
    """Leave the unusual lanes to the C library."""
    return value.code.patched(value, unusual.any(), lambda: unusual.select(value.code.libm(name, *args), value))


def _sine(x: Vec, name: str) -> Vec:
    """With x = r + kπ for sin and x = r + (k - ½)π for cos, both are (-1)^k sin(r)."""
    if name == "sin":
        rounded = x.fma(1 / math.pi, _ROUND)
        half_turns = rounded - _ROUND
    else:
        rounded = x.fma(1 / math.pi, 0.5) + _ROUND
        half_turns = rounded - _ROUND - 0.5
    r = x
    for part in _PI:
        r = half_turns.fma(-part, r)
    r = (r.bits() ^ (rounded.bits() << _SIGN_BIT)).floats()
    square = r * r
    value = (r * square).fma(_polynomial(square, _SIN), r)
    return _unless(value, abs(x) > _LARGEST_ANGLE, name, x)


def _split_exp(x: Vec) -> tuple[Vec, Vec]:
    """r and k with exp(x) = 2^k exp(r). The integer k is in the place of a double's exponent."""
    rounded = x.fma(1 / _LN2[0], _ROUND)
    k = rounded - _ROUND
    r = k.fma(-_LN2[1], k.fma(-_LN2[0], x))
    return r, rounded.bits() << _FRACTION_BITS


def _bits_of_one(x: Vec) -> Vec:
    return x.code.constant(1).bits()


def exp(x: Vec, correction: Vec | None = None) -> Vec:
    """Of x + correction, where that is below x's last digit."""
    r, k = _split_exp(x)
    if correction is not None:
        r = r + correction
    # The scaling goes straight into the exponent's bits, which is right while the result is normal.
    scaled = _polynomial(r, (1.0, 1.0, *_EXP)).bits() + k

    def in_the_tails() -> Vec:
        """These are common, so their zeros cost no product that underflows."""
        vanishes = x < _EXP_VANISHES
        value, is_extreme = vanishes.select(0.0, scaled.floats()), vanishes.select(0.0, abs(x)).not_below(_EXP_NORMAL)
        return x.code.patched(value, is_extreme.any(), lambda: is_extreme.select(near_the_limits(), value))

    def near_the_limits() -> Vec:
        detour = (x < 0.0).select(1 / _DETOUR, _DETOUR)
        extreme = (scaled - detour.bits() + _bits_of_one(x)).floats() * detour
        return (x < _EXP_OVERFLOWS).select(extreme, x * math.inf)  # NaN stays NaN

    return x.code.patched(scaled.floats(), abs(x).not_below(_EXP_NORMAL).any(), in_the_tails)


def _expm1(x: Vec) -> Vec:
    """For |x| < _EXP_NORMAL."""
    r, k = _split_exp(x)
    scale = (k + _bits_of_one(x)).floats()
    return scale.fma((r * r).fma(_polynomial(r, _EXP), r), scale - 1.0)


def expm1(x: Vec) -> Vec:
    return _unless(_expm1(x), abs(x) > _EXPM1_RANGE, "expm1", x)


def tanh(x: Vec) -> Vec:
    size = (abs(x) > _TANH_SATURATES).select(_TANH_SATURATES, abs(x))
    grown = _expm1(size * 2.0)
    return (grown / (grown + 2.0)).call("copysign", x)


def cosh(x: Vec) -> Vec:
    grown = exp(abs(x))
    value = grown.fma(0.5, x.code.constant(0.5) / grown)
    return _unless(value, (abs(x) > _COSH_EDGE[0]) & (abs(x) < _COSH_EDGE[1]), "cosh", x)


def sinh(x: Vec) -> Vec:
    grown = _expm1(abs(x))
    size = (grown + grown / (grown + 1.0)) * 0.5
    return _unless(size.call("copysign", x), abs(x) > _EXPM1_RANGE, "sinh", x)


def _split_log(x: Vec) -> tuple[Vec, Vec]:
    """k and m with x = 2^k m and √½ <= m < √2, for a positive normal x."""
    one, root_half = _bits_of_one(x), x.code.constant(math.sqrt(0.5)).bits()
    biased = (x.bits() + one - root_half) >> _FRACTION_BITS
    # An integer in the low bits of 2^52 is added to it, which converts it without AVX-512.
    carrier = 2.0**_FRACTION_BITS
    k = (biased | x.code.constant(carrier).bits()).floats() - (carrier + _EXPONENT_BIAS)
    m = (x.bits() - (biased << _FRACTION_BITS) + one).floats()
    return k, m


def _not_normal(x: Vec) -> Vec:
    """x − x is zero for a finite x and else NaN, so one comparison finds both ends of the range."""
    return (x - x + _LEAST_NORMAL).not_below(x)


def log(x: Vec) -> Vec:
    k, m = _split_log(x)
    f = m - 1.0
    s = f / (m + 1.0)
    square = s * s
    # log(m) = 2 atanh(s), and 2s = f - sf: the leading term is exact.
    series = _split_polynomial(square, (_TWO_THIRDS[0], *_ATANH))
    log_m = s.fma(square.fma(series, -f), f)
    return _unless(k.fma(_LN2[0], k.fma(_LN2[1], log_m)), _not_normal(x), "log", x)


def _product(a: Vec, b: Vec | float) -> tuple[Vec, Vec]:
    """The rounded product, and what the rounding lost."""
    high = a * b
    return high, a.fma(b, -high)


def _ordered_sum(large: Vec, small: Vec) -> tuple[Vec, Vec]:
    """The rounded sum, and what the rounding lost."""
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
    return _unless(value, (_not_normal(x) | ~(abs(y) < _LARGEST_EXPONENT)) & ~vanishes, "pow", x, y)


def uniform_power(x: Vec, y: Vec, general: Callable[[Vec, Vec], Vec]) -> Vec:
    """A power whose exponent is the same in all lanes; small whole ones are products."""
    code = x.code

    def exponent_is_not(value: float) -> ir.Value:
        return code.builder.fcmp_unordered("!=", y.first(), DOUBLE(value))

    def other_power() -> Vec:
        size, square = abs(y), x * x
        beyond_square = size.equals(3.0).select(x, size.equals(4.0).select(square, 1.0))
        product = size.equals(1.0).select(x, square * beyond_square)
        value = code.patched(product, (y < 0.0).first(), lambda: code.constant(1) / product, rare=False)
        is_product = size.equals(size.call("floor")) & (size <= _LARGEST_PRODUCT) & (size > 0.0)
        # The product may under- or overflow, although its reciprocal need not.
        is_safe = (abs(value) > 1 / _SAFE_RECIPROCAL) & (abs(value) < _SAFE_RECIPROCAL)
        rest = ~is_product | ((y < 0.0) & ~is_safe)
        return code.patched(value, rest.any(), lambda: rest.select(general(x, y), value), rare=False)

    def no_square() -> Vec:
        return code.patched(x, exponent_is_not(1.0), other_power, rare=False)

    return code.patched(x * x, exponent_is_not(2.0), no_square)


class Complex(NamedTuple):
    """Complex numbers in the routine being written, as a vector of real parts and one of imaginary parts."""

    real: Vec
    imag: Vec

    def times(self, other: "Complex", plus: float = 0.0) -> "Complex":
        real = self.real * other.real - self.imag * other.imag + plus
        return Complex(real, self.real * other.imag + self.imag * other.real)


@cache
def _faddeeva_series() -> tuple[float, list[float]]:
    """The length L and the coefficients of Weideman's rational approximation (SIAM J. Numer. Anal. 31, 1994)."""
    terms = _FADDEEVA_TERMS
    length = math.sqrt(terms / math.sqrt(2))
    angles = np.pi * np.arange(1 - 2 * terms, 2 * terms) / (2 * terms)
    t = length * np.tan(angles / 2)
    cosines = np.cos(np.outer(np.arange(1, terms + 1), angles))
    return length, (cosines @ (np.exp(-t * t) * (length**2 + t * t)) / (4 * terms)).tolist()


def faddeeva(x: Vec, y: Vec) -> Complex:
    """w(x + iy) for y >= 0, to about 1e-15 of its modulus.

    With q = 1/(L − iz), w(z) = q/√π + 2q² p(2Lq − 1) for a polynomial p.
    """
    length, coefficients = _faddeeva_series()
    square = (y + length) * (y + length) + x * x
    q = Complex((y + length) / square, x / square)
    argument = Complex(q.real * (2 * length) - 1.0, q.imag * (2 * length))
    total = Complex(x.code.constant(0.0), x.code.constant(0.0))
    for coefficient in reversed(coefficients):
        total = total.times(argument, plus=2 * coefficient)
    return total.times(q, plus=1 / math.sqrt(math.pi)).times(q)


VECTORISED: dict[str, Callable[..., Vec]] = {
    "sin": lambda x: _sine(x, "sin"),
    "cos": lambda x: _sine(x, "cos"),
    "tan": lambda x: _sine(x, "sin") / _sine(x, "cos"),
    "exp": exp,
    "expm1": expm1,
    "log": log,
    "sinh": sinh,
    "cosh": cosh,
    "tanh": tanh,
    "pow": power,
}
