"""The fitted curve does not depend on the units, nor on the origin where the model allows it to move."""

from functools import cache

import numpy as np
import pytest
from support import relative

import lrx

LINE = np.linspace(0.1, 4, 60)[:, None]
LOGARITHMIC = np.geomspace(1e-5, 4, 60)[:, None]
PLANE = np.stack(np.meshgrid(np.linspace(0, 1, 13), np.linspace(0, 2, 15)), -1).reshape(-1, 2)


def formula(text, unknowns):
    return {"unknowns": list(unknowns), "basis": {"function": text, "coefficient": 1}}


# name: (points, the curve, entries, whether the origin may move)
MODELS = {
    "decays": (LOGARITHMIC, lambda x: np.exp(-x) + np.exp(-2e3 * x), {"profiles": ["exp"] * 2}, False),
    "saturation": (LOGARITHMIC, lambda x: x / (x + 1e-3), {"profiles": {"profile": "xi/(1+xi)", "offset": 0}}, False),
    "growth": (LINE, lambda x: 1 + np.exp(x), {"basis": 1, "profiles": "exp"}, True),
    "parabola": (LINE, lambda x: x * (3 - x), {"basis": [1, "x", "x^2"]}, True),
    "front": (PLANE, lambda x, y: np.tanh(6 * x - 3 * y + 1), {"profiles": "tanh"}, True),
    "wave": (PLANE, lambda x, y: np.sin(9 * x - 5 * y), formula("a*sin(k*x + w*y + p)", "akwp"), True),
    "blob": (
        PLANE,
        lambda x, y: np.exp(-9 * (x - 0.4) ** 2 - 5 * (y - 1.2) ** 2),
        formula("a*exp(-((x - u)/s)^2 - ((y - v)/t)^2)", "ausvt"),
        True,
    ),
    "rational": (LINE, lambda x: (1 + x) / (1 - x + x * x), formula("(a + b*x)/(1 + p*x + q*x^2)", "abpq"), False),
    "hill": (LOGARITHMIC, lambda x: 1 / (1 + (0.01 / x) ** 1.5), formula("a/(1 + (h/x)^n)", "ahn"), False),
}


def fitted(name, units=1.0, origin=0.0, size=1.0):
    points, curve, entries, _ = MODELS[name]
    values = size * (curve(*points.T) + 0.01 * np.random.default_rng(0).normal(size=len(points)))
    points = (points + origin) * units
    target = {"points": points, "values": values, "variables": ["x", "y"][: points.shape[1]]}
    return lrx.fit({"target": target, "algorithm": {"iterations": 4}} | entries).predict(points) / size


plain = cache(fitted)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", MODELS)
def test_units_and_origin_leave_the_curve_as_it_is(name, seed):
    points, curve, _, may_move = MODELS[name]
    rng, dimension = np.random.default_rng((seed, len(name))), points.shape[1]
    exponents = rng.uniform(-12, 12, dimension + 1) if seed else rng.choice([-12, 12], dimension + 1)
    origin = rng.choice([-1, 1], dimension) * 10 ** rng.uniform(0, 7, dimension) if may_move else 0.0
    assert relative(plain(name), curve(*points.T)) < 0.01
    assert relative(fitted(name, 10.0 ** exponents[1:], origin, 10.0 ** exponents[0]), plain(name)) < 1e-6
