import pytest
from support import SQUARE, WAVE

import lrx

LINE = {"domain": {"x": [0, 100]}, "profiles": ["gaussian"]}
RANGED = {"profile": "tanh(5*xi)", "direction": {"t": [-0.5, 0.5], "x": 1}}


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (LINE | {"target": "exp(-((x - 37.3)/0.2)^2)", "algorithm": {"tolerance": 1e-8}}, "use more points"),
        (LINE | {"target": "sin(2*pi*1.2*x)", "profiles": ["sin"]}, "use more points"),
        (LINE | {"target": "exp(-((x - 37.1)/0.01)^2)"}, "0 at all 129 points"),
        (LINE | {"target": "1e-9*sin(x)", "algorithm": {"tolerance": 1e-8}}, "absolute error"),
        (SQUARE | {"target": "tanh(5*(x - 0.7*t))", "profiles": [RANGED]}, "direction t = -0.5"),
        (LINE | {"target": "1 + tanh(x - 50)", "profiles": ["tanh"] * 2}, "stands in for a constant"),
        (LINE | {"target": {"equation": "u_x = sin(x)"}}, "times the residual"),
        (LINE | {"target": "x", "basis": [1, "x", "2*x + 1"], "profiles": []}, "2*x + 1 is dropped as dependent"),
        (LINE | {"target": "x^2", "basis": "x^k", "unknowns": {"k": [0, 1]}, "profiles": []}, "its range: k = 1"),
        (LINE | {"target": "x^3 + 1e3*sin(9*x)", "basis": [1, "x"], "profiles": ["sin"]}, "edge of the scales"),
    ],
)
def test_a_doubtful_fit_is_noted(config, words):
    assert any(words in note for note in lrx.fit(config).notes)


def test_a_sound_fit_is_not():
    assert lrx.fit(WAVE).notes == []
