"""Curves at awkward scales and with named unknowns. The right answer is SciPy's, started at the truth."""

import re
from typing import NamedTuple

import numpy as np
import pytest
from scipy import special
from scipy.optimize import least_squares
from support import PUBLIC, relative

import lrx
from benchmarks import models
from lrx.cli.summary import summary
from lrx.formula import parse, tabulate

STAMP = 1.71e9
BRIEF = {"algorithm": {"iterations": 4}}


class Curve(NamedTuple):
    entries: dict
    x: np.ndarray
    model: object
    truth: list
    noise: float
    rss: float | None = None  # of the file of that name among the shared cases

    def values(self):
        return self.model(self.x, *self.truth) + self.noise * np.random.default_rng(1).normal(size=len(self.x))

    def reference(self):
        """The numbers at the minimum next to the truth, and its rss."""
        y, truth = self.values(), np.array(self.truth, dtype=float)
        ends = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}
        found = least_squares(lambda p: (self.model(self.x, *p * truth) - y) / self.noise, np.ones(len(truth)), **ends)
        return found.x * truth, 2 * found.cost * self.noise**2

    def fit(self, **entries):
        return fit(self.x, self.values(), **self.entries | entries)


def fit(x, y, **entries):
    return lrx.fit({"target": {"points": x, "values": y, "variables": ["x"]}} | entries)


def from_zero(profile):
    return {"profile": profile, "offset": 0}


def bell(x, height, centre, width):
    return height * np.exp(-(((x - centre) / width) ** 2))


def nights():
    rng = np.random.default_rng(0)
    return 2459100.4 + np.sort(rng.choice(365, 60, replace=False)) + rng.uniform(-0.1, 0.1, 60)


CURVES = {
    "fast_rate": Curve(
        {"profiles": ["exp", "exp"]},
        np.geomspace(1e-6, 10, 80),
        lambda x, a, k, b, m: a * np.exp(k * x) + b * np.exp(m * x),
        [1, -1e4, 0.5, -1],
        0.01,
        0.0072695,
    ),
    "growth_in_years": Curve(
        {"basis": 1, "profiles": from_zero("exp")},
        np.arange(2005.0, 2025),
        lambda x, c, a, k: c + a * np.exp(k * (x - 2005)),
        [5, 3, 0.25],
        1.5,
        34.1615,
    ),
    "sparse_nights": Curve(
        {"basis": 1, "profiles": "sin"},
        nights(),
        lambda x, c, a, w, p: c + a * np.sin(w * (x - 2459280) + p),
        [-3, 1, 2.651, 1],
        0.1,
        0.494104,
    ),
    "binding": Curve(
        {"basis": 1, "profiles": from_zero("xi/(1+xi)")},
        np.repeat(np.geomspace(1e-10, 1e-5, 6), 3),
        lambda x, c, a, k: c + a * k * x / (1 + k * x),
        [3, 95, 1e9],
        2,
        91.1504,
    ),
    "tiny_constant": Curve(
        {"basis": 1, "profiles": from_zero("exp(-xi/2e-16)")},
        np.linspace(0, 0.9, 8),
        lambda x, c, a, k: c + a * np.exp(-k * x / 2e-16),
        [4200, 1800, 5.7e-16],
        30,
        5608.47,
    ),
    "planck": Curve(
        {"profiles": from_zero("xi^3/(exp(6.626e-34*xi/1.381e-23) - 1)")},
        np.linspace(4e10, 6e11, 40),
        lambda x, a, k: a * (k * x) ** 3 / np.expm1(6.626e-34 * k * x / 1.381e-23),
        [3e-49, 0.367],
        2e-20,
        1.57309e-38,
    ),
    "parabola_in_timestamps": Curve(
        {"basis": [1, "x", "x^2"]},
        STAMP + np.arange(60.0),
        lambda x, a, b, c: a + b * (x - STAMP) + c * (x - STAMP) ** 2,
        [1, 0.5, -0.02],
        0.1,
        0.46708,
    ),
    "decay_in_timestamps": Curve(
        {"basis": 1, "profiles": "exp"},
        STAMP + 10 * np.arange(60.0),
        lambda x, c, a, k: c + a * np.exp(k * (x - STAMP)),
        [21, 60, -0.0067],
        0.2,
        1.807236,
    ),
    "sine_in_timestamps": Curve(
        {"basis": 1, "profiles": "sin"},
        STAMP + 10 * np.arange(60.0),
        lambda x, c, a, w, p: c + a * np.sin(w * (x - STAMP) + p),
        [5, 2, 1 / 17, 1],
        0.02,
        0.0241789,
    ),
    "damped_sine": Curve(
        {"unknowns": "k", "basis": 1, "profiles": {"profile": "sin", "amplitude": "exp(-k*x)"}},
        np.linspace(0, 10, 150),
        lambda x, k, c, a, w, p: c + a * np.exp(-k * x) * np.sin(w * x + p),
        [0.3, 0.5, 2, 7, 0.8],
        0.03,
        0.27208,
    ),
    "voigt": Curve(
        {"unknowns": ["c", "sigma", "gamma"], "basis": "voigt(x - c, sigma, gamma)"},
        np.linspace(0, 20, 60),
        lambda x, c, sigma, gamma, area: area * special.voigt_profile(x - c, sigma, gamma),
        [9, 0.9, 0.5, 20],
        0.1,
        3.09662,
    ),
    "airy_disc": Curve(
        {"profiles": from_zero("(2*j1(xi)/xi)^2")},
        np.linspace(0, 2e8, 40),
        lambda x, a, k: a * (special.j0(k * x) + special.jv(2, k * x)) ** 2,
        [1, 3e-8],
        0.004,
        5.53254e-4,
    ),
    "doublet": Curve(
        {
            "unknowns": ["c", "w"],
            "basis": 1,
            "profiles": [
                {"profile": "gaussian", "direction": {"x": "1/w"}, "offset": offset}
                for offset in ("-c/w", "-(c + 4.4)/w")
            ],
        },
        np.linspace(144, 134, 100),
        lambda x, c, w, level, a, b: level + bell(x, a, c, w) + bell(x, b, c + 4.4, w),
        [137, 0.6, 1, 8, 6],
        0.1,
        1.77788,
    ),
    "positive_peaks": Curve(
        {"profiles": {"profile": "gaussian", "count": 3, "coefficient": "positive"}},
        np.linspace(0, 10, 80),
        lambda x, *p: bell(x, *p[:3]) + bell(x, *p[3:6]) + bell(x, *p[6:]),
        [1.1, 4, 0.85, 0.8, 5.3, 0.7, 0.5, 6.4, 0.7],
        0.01,
        0.056103,
    ),
}


@pytest.mark.parametrize("name", CURVES)
def test_the_search_ends_where_a_start_at_the_truth_does(name):
    curve = CURVES[name]
    result, (numbers, rss) = curve.fit(**BRIEF), curve.reference()
    assert result.rss == pytest.approx(rss, rel=1e-5, abs=0)
    assert result.no_standard_errors is None
    unknowns = [estimate.value for estimate in (result.unknowns or {}).values()]
    assert unknowns == pytest.approx(numbers[: len(unknowns)], rel=1e-5)
    assert relative(typed_in(summary(result), curve.x), result.predict(curve.x)) < 1e-5


@pytest.mark.parametrize("name", CURVES)
def test_the_shared_cases_reach_their_sums_of_squares(name):
    if not (path := PUBLIC.parent / "cases" / "curves" / f"{name}.csv").exists():
        pytest.skip("the shared cases are not beside the checkout")
    result = fit(*np.loadtxt(path, delimiter=",", skiprows=1).T, **CURVES[name].entries | BRIEF)
    assert result.rss == pytest.approx(CURVES[name].rss, rel=2e-5, abs=0)


def typed_in(text, x):
    """The values of the formula that a summary prints."""
    text = re.sub(r" ± [^)\s]+", "", text)
    numbers = {name: float(value) for name, value in re.findall(r"^  (\w+) = (\S+)", text, re.MULTILINE)}
    total = 0.0
    for term, argument in re.findall(r"^  ([+-] .*?)(?:,  xi = (.*))?$", text, re.MULTILINE):
        formula = re.sub(r"\bxi\b", f"({argument})", term)
        total = total + tabulate(parse(formula, ["x"], numbers), ("x",), x[:, None])
    return total


def test_an_exponential_that_has_no_form_in_doubles_says_so():
    decay = CURVES["decay_in_timestamps"]
    result, ((*_, rate), rss) = decay.fit(profiles=from_zero("exp")), decay.reference()
    assert (result.ridges[0].direction[0], result.rss) == pytest.approx((rate, rss), rel=1e-5)
    assert result.ridges[0].standard_errors.direction == pytest.approx(decay.fit().ridges[0].standard_errors.direction)
    assert "no form in doubles" in result.notes[0] and "Leave the offset free" in result.notes[0]
    with pytest.raises(lrx.InputError, match=r"(?s)no form in doubles.*\(x - 1710000000\) in place of x"):
        decay.fit(unknowns="k", basis=[1, "exp(-k*x)"], profiles=[])


def test_typed_powers_are_centred_only_where_they_must_be_and_can_be():
    parabola = CURVES["parabola_in_timestamps"]
    assert "(x - 1710000030.0) in place of x" in parabola.fit().notes[0]
    in_years = fit(parabola.x - STAMP + 1960, parabola.values(), basis=[1, "x", "x^2"])
    assert [term.function for term in in_years.basis] == ["1", "x", "x^2"] and not in_years.notes
    assert "dropped as dependent" in parabola.fit(basis=[1, "x", "x^3"]).notes[0]
    named = parabola.fit(unknowns=list("abc"), basis={"function": "a + b*x + c*x^2", "coefficient": 1})
    assert "no form in doubles" in named.notes[0]


SPIKE = Curve(
    {"basis": 1, "profiles": "gaussian"},
    np.linspace(0, 10, 120),
    lambda x, c, *p: c + bell(x, *p),
    [1, 1.9, 5, 0.6],
    0.05,
)


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_a_robust_loss_fits_the_peak_and_not_the_spike(loss):
    y = SPIKE.values()
    y[17] += 12
    result, clean = fit(SPIKE.x, y, **SPIKE.entries, loss=loss), SPIKE.fit().ridges[0]
    (ridge,) = result.ridges
    assert (ridge.coefficient, -ridge.offset / ridge.direction[0]) == pytest.approx((1.9, 5), abs=0.03)
    assert result.loss_scale == pytest.approx(0.05, rel=0.25)
    assert ridge.standard_errors.coefficient == pytest.approx(clean.standard_errors.coefficient, rel=0.2)
    assert "one sample lies far from the fit, at x = 1.42857" in result.notes[0]
    # At the minimum of the loss, the residuals times their weights are orthogonal to the constant.
    z = (y - result.predict(SPIKE.x)) / result.loss_scale
    assert abs(np.sum(np.clip(z, -1.345, 1.345) if loss == "huber" else z / (1 + (z / 2.385) ** 2))) < 1e-3


def test_outliers_in_a_row_do_not_pass_for_the_peak():
    y = SPIKE.values()
    y[95:100] += 40
    (ridge,) = fit(SPIKE.x, y, **SPIKE.entries | BRIEF, loss="huber").ridges
    assert (ridge.coefficient, -ridge.offset / ridge.direction[0]) == pytest.approx((1.9, 5), abs=0.04)


@pytest.mark.parametrize("profiles", ["gaussian", {"profile": "gaussian", "direction": {"x": [1, 3]}}])
def test_with_squares_a_note_says_that_the_spike_decides(profiles):
    y = SPIKE.values()
    y[17] += 12
    assert "A few samples decide the fit" in fit(SPIKE.x, y, basis=1, profiles=profiles).notes[0]


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_among_few_samples_an_outlier_gets_no_pole_of_its_own(loss):
    x = np.geomspace(0.01, 10, 12)
    y = x / (x + 0.3) + 0.01 * np.random.default_rng(1).normal(size=12) + 2.5 * (np.arange(12) == 4)
    result = fit(x, y, unknowns="k", basis="x/(x + k)", loss=loss)
    assert result.unknowns["k"].value == pytest.approx(0.3, rel=0.1)


@pytest.mark.parametrize(
    "entries",
    [
        {"features": {"q": "x^2"}, "profiles": "sin"},
        {"unknowns": list("wrp"), "basis": "sin(w*x + r*x^2 + p)"},
    ],
)
def test_a_chirp_of_a_hundred_periods(entries):
    x = np.linspace(0, 10, 600)
    assert fit(x, np.sin(20 * x + 5 * x**2 + 1), **entries).relative_error < 1e-10


def test_nightly_samples_at_varying_hours_tell_a_short_period_from_its_aliases():
    rng = np.random.default_rng(0)
    x = rng.choice(900, 45, replace=False) + rng.uniform(-0.12, 0.12, 45)
    result = fit(x, np.sin(11.3 * x + 1) + rng.normal(0, 0.05, 45), profiles="sin", **BRIEF)
    assert result.ridges[0].direction == pytest.approx([11.3], abs=1e-3)


def test_a_squared_sine_is_found_in_sparse_samples():
    x = np.random.default_rng(0).uniform(0, 100, 60)
    result = fit(x, np.sin(11.6 * x + 1) ** 2, unknowns=list("wp"), basis=[1, "sin(w*x + p)^2"], **BRIEF)
    assert result.unknowns["w"].value == pytest.approx(11.6)


def test_a_narrow_peak_on_a_named_level_is_found_in_a_long_record():
    x = np.linspace(0, 1000, 30_000)
    basis = {"function": "c + a*gaussian((x - m)/w)", "coefficient": 1}
    result = fit(x, 5 + bell(x, 1, 317, 0.1), unknowns=list("camw"), basis=basis)
    assert result.unknowns["m"].value == pytest.approx(317)


def test_a_cubic_in_years_with_named_coefficients_leaves_a_peak_to_be_found():
    x = np.linspace(1990, 2020, 100)
    basis = {"function": "a + b*x + c*x^2 + d*x^3 + h*gaussian((x - m)/w)", "coefficient": 1}
    result = fit(x, (x / 10 - 200) ** 3 + bell(x, 1, 2005, 1), unknowns=list("mwhabcd"), basis=basis)
    assert [result.unknowns[name].value for name in "mwh"] == pytest.approx([2005, 1, 1], rel=1e-5)


@pytest.mark.parametrize("shift", [0, 0.3])
def test_a_sawtooth_is_learned_wherever_its_jump_lies(shift):
    x = np.linspace(-1.5, 1.5, 1500) + shift
    assert fit(x, x % 1, profiles={"profile": "learn", "direction": [1], "period": 1}).relative_error < 0.05


def test_a_robust_loss_serves_a_learned_profile():
    y = SPIKE.values()
    y[[17, 60, 61]] += [12, -4, 9]
    result = fit(SPIKE.x, y, profiles="learn", loss="cauchy")
    assert relative(result.predict(SPIKE.x), SPIKE.model(SPIKE.x, *SPIKE.truth)) < 0.02


@pytest.mark.parametrize("name", models.FAMILIES)
def test_a_random_model_is_solved_from_its_formula_alone(name):
    case = models.draw(name, 0)
    goal = np.sqrt(case.reference() * 1.001 / len(case.values))
    assert lrx.fit(case.config() | {"algorithm": {"tolerance": goal}}).status == "converged"


@pytest.mark.parametrize(
    "entries",
    [
        {"profiles": {"profile": "sin", "offset": [-3.2, 3.2]}},
        {"unknowns": {"w": "positive", "p": ["-pi", "pi"]}, "basis": "sin(w*x + p)"},
    ],
)
def test_a_phase_within_one_period_is_no_obstacle_far_from_the_origin(entries):
    x = 2000 + np.linspace(0, 10, 100)
    result = fit(x, np.sin(7 * x + 0.8), **entries, algorithm={"iterations": 2})
    phase = result.ridges[0].offset if result.ridges else result.unknowns["p"].value
    assert result.relative_error < 1e-9 and abs(phase) <= 3.2 and np.tan(phase) == pytest.approx(np.tan(0.8), rel=1e-5)
