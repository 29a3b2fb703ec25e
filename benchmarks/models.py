"""Seeded families of random curves with known answers, each in random units."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from lrx.formula import parse
from lrx.formula.bundle import Bundle

# The units of x and of the values are drawn from this many powers of ten on either side of 1.
_DECADES = 9


class Value(NamedTuple):
    """An unknown's true value, and what a user who has looked at a plot might say of it."""

    true: float
    rough: float  # a starting value
    low: float
    high: float


class Draw:
    """Random numbers in the units `x` and `y`."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.x, self.y = 10 ** rng.uniform(-_DECADES, _DECADES, 2)

    def size(self, least: float, most: float, unit: float = 1.0) -> Value:
        """A rate, a width or a height: guessed within a factor of 2, and bounded within a range of 100."""
        true = unit * least * (most / least) ** self.rng.random()
        middle = true * 5 ** self.rng.uniform(-1, 1)
        return Value(true, true * 2 ** self.rng.uniform(-1, 1), *sorted([middle / 10, middle * 10]))

    def place(self, low: float, high: float, origin: float = 0.0) -> Value:
        """Among samples that span one unit: guessed within a tenth of that, and bounded by them."""
        true = self.rng.uniform(low, high)
        return Value(*(self.x * (origin + own) for own in (true, true + self.rng.uniform(-0.1, 0.1), 0, 1)))

    def phase(self) -> Value:
        return Value(self.rng.uniform(-np.pi, np.pi), 0.1, -np.pi, np.pi)

    def height(self) -> Value:
        return self.size(0.5, 2, self.y)

    def even(self, count: int = 150, origin: float = 0.0) -> np.ndarray:
        return self.x * (origin + np.linspace(0, 1, count))

    def logarithmic(self, decades: float, count: int = 60) -> np.ndarray:
        return self.x * np.logspace(-decades, 0, count)


class Model(NamedTuple):
    formula: str
    x: np.ndarray
    unknowns: dict[str, Value]

    def function(self) -> Callable[[Mapping[str, float]], np.ndarray]:
        """The formula at the samples, in plain NumPy operations."""
        bundle = Bundle([parse(self.formula, ("x", *self.unknowns))])
        return lambda values: bundle({"x": self.x, **values})[0]


def decays(d: Draw) -> Model:
    rates = {name: d.size(2 * 40**k, 12 * 40**k, 1 / d.x) for k, name in enumerate(("k", "l", "m"))}
    heights = {name: d.height() for name in "abc"}
    return Model("a*exp(-k*x) + b*exp(-l*x) + c*exp(-m*x)", d.logarithmic(5, 90), heights | rates)


def stretched_decay(d: Draw) -> Model:
    unknowns = {"a": d.height(), "tau": d.size(0.003, 0.2, d.x), "beta": d.size(0.4, 2), "c": d.height()}
    return Model("a*exp(-(x/tau)^beta) + c", d.logarithmic(4), unknowns)


def damped_sine(d: Draw) -> Model:
    unknowns = {"a": d.height(), "k": d.size(0.5, 8, 1 / d.x), "w": d.size(15, 300, 1 / d.x), "p": d.phase()}
    return Model("a*exp(-k*x)*sin(w*x + p) + c", d.even(), unknowns | {"c": d.height()})


def beats(d: Draw) -> Model:
    unknowns = {"a": d.height(), "f": d.size(3, 12, 1 / d.x), "p": d.phase(), "tau": d.size(0.3, 2, d.x)}
    unknowns |= {"b": d.height(), "g": d.size(13, 40, 1 / d.x), "q": d.phase()}
    return Model("(a*sin(2*pi*f*x + p) + b*sin(2*pi*g*x + q))*exp(-x/tau)", d.even(200), unknowns)


def chirp(d: Draw) -> Model:
    unknowns = {"a": d.height(), "w": d.size(10, 80, 1 / d.x), "r": d.size(5, 60, d.x**-2), "p": d.phase()}
    return Model("a*sin(w*x + r*x^2 + p)", d.even(200), unknowns)


def sparse_sine(d: Draw) -> Model:
    """Fifty samples far from the origin, of a wave that is up to ten times too fast for their mean rate."""
    x = d.x * (1000 + np.sort(d.rng.random(50)))
    unknowns = {"a": d.height(), "period": d.size(0.004, 0.04, d.x), "p": d.phase(), "c": d.height()}
    return Model("a*sin(2*pi*x/period + p) + c", x, unknowns)


def peaks(d: Draw) -> Model:
    unknowns = {"c": d.height(), "s": d.size(0.1, 1, d.y / d.x)}
    for k in range(3):
        unknowns |= {f"a{k}": d.height(), f"x{k}": d.place(0.15 + 0.25 * k, 0.35 + 0.25 * k)}
        unknowns[f"w{k}"] = d.size(0.015, 0.08, d.x)
    formula = "c + s*x + a0*gaussian((x - x0)/w0) + a1*gaussian((x - x1)/w1) + a2/(1 + ((x - x2)/w2)^2)"
    return Model(formula, d.even(250), unknowns)


def tied_doublet(d: Draw) -> Model:
    origin, gap = d.rng.uniform(10, 100), d.rng.uniform(0.05, 0.3) * d.x
    unknowns = {"a": d.height(), "x0": d.place(0.2, 0.6, origin), "w": d.size(0.015, 0.08, d.x), "c": d.height()}
    formula = f"c + a*(gaussian((x - x0)/w) + 0.5*gaussian((x - x0 - {float(gap)!r})/w))"
    return Model(formula, d.even(origin=origin), unknowns)


def voigt_line(d: Draw) -> Model:
    unknowns = {"a": d.size(0.1, 0.4, d.x * d.y), "x0": d.place(0.3, 0.7, 5), "c": d.height()}
    unknowns |= {"sigma": d.size(0.015, 0.06, d.x), "gamma": d.size(0.015, 0.06, d.x)}
    return Model("a*voigt(x - x0, sigma, gamma) + c", d.even(100, 5), unknowns)


def dose_response(d: Draw) -> Model:
    unknowns = {"top": d.size(3, 6, d.y), "bottom": d.height(), "half": d.size(1e-4, 0.03, d.x), "n": d.size(0.6, 3)}
    return Model("bottom + (top - bottom)/(1 + (half/x)^n)", d.logarithmic(6, 30), unknowns)


def growth_in_years(d: Draw) -> Model:
    unknowns = {"a": d.height(), "x0": d.place(0.3, 0.7, 50), "k": d.size(6, 40, 1 / d.x), "nu": d.size(0.4, 2.5)}
    return Model("a/(1 + exp(-k*(x - x0)))^nu", d.even(50, 50), unknowns)


def rational(d: Draw) -> Model:
    unknowns = {"a": d.height(), "b": d.size(1, 10, d.y / d.x), "c": d.size(1, 30, d.y / d.x**2)}
    unknowns |= {"p": d.size(0.5, 4, -1 / d.x), "q": d.size(8, 60, d.x**-2)}
    return Model("(a + b*x + c*x^2)/(1 + p*x + q*x^2)", d.even(80), unknowns)


def resonance(d: Draw) -> Model:
    unknowns = {"a": d.size(0.5, 2, d.y * d.x**2), "w": d.place(0.2, 0.8), "g": d.size(0.01, 0.2, d.x)}
    return Model("a/sqrt((w^2 - x^2)^2 + (g*x)^2)", d.even(), unknowns)


def broken_power(d: Draw) -> Model:
    unknowns = {"a": d.height(), "knee": d.size(0.003, 0.1, d.x), "p": d.size(0.2, 1), "q": d.size(1.2, 2.5)}
    return Model("a*(x/knee)^p/(1 + (x/knee)^q)", d.logarithmic(4), unknowns)


def airy_disc(d: Draw) -> Model:
    unknowns = {"a": d.height(), "k": d.size(10, 50, 1 / d.x), "x0": d.place(0.3, 0.7), "c": d.size(0.05, 0.5, d.y)}
    return Model("a*(2*j1(k*(x - x0))/(k*(x - x0)))^2 + c", d.even(100), unknowns)


_ALL = (
    *(decays, stretched_decay, damped_sine, beats, chirp, sparse_sine, peaks, tied_doublet),
    *(voigt_line, dose_response, growth_in_years, rational, resonance, broken_power, airy_disc),
)
FAMILIES: dict[str, Callable[[Draw], Model]] = {family.__name__.replace("_", " "): family for family in _ALL}
NOISE = 0.02  # of the curve's standard deviation


class Case(NamedTuple):
    model: Model
    values: np.ndarray

    def config(self) -> dict[str, Any]:
        """No starting values and no ranges."""
        basis = {"function": self.model.formula, "coefficient": 1}
        target = {"points": self.model.x, "values": self.values, "variables": ["x"]}
        return {"target": target, "unknowns": list(self.model.unknowns), "basis": basis}

    def reference(self) -> float:
        """The rss that SciPy reaches from the truth."""
        from scipy.optimize import least_squares

        function, names = self.model.function(), list(self.model.unknowns)
        truth, spread = np.array([own.true for own in self.model.unknowns.values()]), self.values.std()

        def residual(ratios: np.ndarray) -> np.ndarray:
            return (function(dict(zip(names, truth * ratios, strict=True))) - self.values) / spread

        return float(2 * least_squares(residual, np.ones(len(truth)), x_scale="jac", ftol=1e-12).cost * spread**2)


def draw(name: str, seed: int) -> Case:
    rng = np.random.default_rng((seed, list(FAMILIES).index(name)))
    model = FAMILIES[name](Draw(rng))
    with np.errstate(all="ignore"):
        curve = model.function()({name: own.true for name, own in model.unknowns.items()})
    return Case(model, curve + NOISE * curve.std() * rng.standard_normal(len(curve)))
