"""Bessel functions, the Voigt profile, and quotients that are 0/0 at one place."""

import numpy as np
import pytest
from scipy import special

import lrx
from lrx.formula import differentiate, evaluate, parse


def at(text, x, *by, **others):
    node = parse(text, ("x", *others))
    for name in by:
        node = differentiate(node, name)
    return evaluate(node, {"x": np.asarray(x, dtype=float), **others})


@pytest.mark.parametrize(("sigma", "gamma"), [(1, 0.5), (2, 0), (0, 0.3), (1e-4, 1), (3e-9, 1e-9), (-1, -2)])
def test_voigt_and_its_derivatives(sigma, gamma):
    size = abs(sigma) + abs(gamma)
    numbers = {"x": size * np.array([0, 0.3, -1, 4, 50, 1e4]), "s": sigma, "g": gamma}

    def exact(x, s, g):
        return special.voigt_profile(x, abs(s), abs(g))

    x, rest = numbers["x"], {"s": sigma, "g": gamma}
    assert at("voigt(x, s, g)", x, **rest) == pytest.approx(exact(**numbers), rel=1e-11, abs=0)
    for name in "xsg" if gamma else "xs":
        above, below = (exact(**numbers | {name: numbers[name] + step}) for step in (1e-6 * size, -1e-6 * size))
        assert at("voigt(x, s, g)", x, name, **rest) * size**2 == pytest.approx((above - below) * size / 2e-6, abs=1e-8)


def test_lambertw_and_its_derivatives():
    x = np.concatenate([np.geomspace(1e-300, 1e308, 300), np.linspace(-0.367, 30, 3000), [0, -1e-20]])
    w = special.lambertw(x).real
    assert at("lambertw(x)", x) == pytest.approx(w, rel=1e-14, abs=0)
    assert at("lambertw(x)", x, "x") == pytest.approx(np.exp(-w) / (1 + w), rel=1e-11)
    assert at("lambertw(x)", x, "x", "x") == pytest.approx(-np.exp(-2 * w) * (2 + w) / (1 + w) ** 3, rel=1e-9)
    near_the_branch = np.geomspace(1e-12, 1e-3, 50) - 1 / np.e
    assert at("lambertw(x)", near_the_branch) == pytest.approx(special.lambertw(near_the_branch).real, abs=1e-9)
    assert at("lambertw(x)", [-1 / np.e]) == pytest.approx([-1]) and np.isnan(at("lambertw(x)", [-0.4, -2])).all()


@pytest.mark.parametrize("order", [1, 2, 3])
def test_bessel_derivatives_through_zero(order):
    x = np.array([0, 1e-9, 0.19, 0.21, -3, 40])
    for n in (0, 1):
        assert at(f"j{n}(x)", x, *"x" * order) == pytest.approx(special.jvp(n, x, order), abs=1e-12)


@pytest.mark.parametrize(
    ("text", "value", "slope"),
    [
        ("2*j1(x)/x", 1, 0),
        ("j1(x)^2/x^2", 0.25, 0),
        ("sin(pi*x)/(pi*x)", 1, 0),
        ("x/(exp(x) - 1)", 1, -0.5),
        ("(1 - cos(x))/x^2", 0.5, 0),
        ("(x - sin(x))/x^3", 1 / 6, 0),
        ("x^3/(exp(2*x) - 1)", 0, 0),
        ("log(1 + x)/x", 1, -0.5),
        ("coth(x) - 1/x", 0, 1 / 3),
        ("1/x - 1/(exp(x) - 1)", 0.5, -1 / 12),
    ],
)
def test_a_removable_singularity_is_smooth(text, value, slope):
    x = np.array([0, 1e-300, -1e-17, 1e-12])
    assert at(text, x) == pytest.approx([value] * 4, abs=1e-11)
    assert at(text, x, "x") == pytest.approx([slope] * 4, abs=1e-11)
    across = at(text, np.linspace(-0.02, 0.02, 4001))
    assert np.abs(np.diff(across, 3)).max() < 1e-9


def test_it_is_found_away_from_zero_and_beside_other_names():
    assert at("sin(x - 2)/(x - 2)", [2]) == [1]
    assert at("sin(k*x)/x", [0], k=3.0) == [3] and at("sin(k*x)/x", [0], "k", k=3.0) == [1]
    assert at("(exp(-k*x) - exp(-x))/(1 - k)", [2], k=0.5) == pytest.approx(2 * (np.exp(-1) - np.exp(-2)))


@pytest.mark.parametrize("text", ["sin(x)/x^2", "cos(x)/x", "sqrt(x)/x", "abs(x)/x", "coth(x) + 1/x"])
def test_a_true_singularity_stays(text):
    assert not np.isfinite(at(text, [0])).any()


@pytest.mark.parametrize("profile", ["voigt(xi, 1, 0.5)", "(2*j1(xi)/xi)^2", "j0(xi)", "lambertw(exp(xi))"])
def test_they_are_fitted_as_profiles(profile):
    result = lrx.fit({"domain": {"x": [-4, 4]}, "target": profile.replace("xi", "(2*x - 1)"), "profiles": [profile]})
    assert result.relative_error < 1e-13 and result.ridges[0].direction == pytest.approx([2])
