import numpy as np
import pytest

from lrx.formula import parse_profile
from lrx.problem.shape import shape_of


def shape(text):
    return shape_of(parse_profile(text, {}))


@pytest.mark.parametrize(
    "text", ["step", "haar", "sign", "floor", "mod(xi, 2)", "where(xi > 40, 1, 0.9)", "sign(sin(xi))"]
)
def test_jumps(text):
    assert shape(text).jumps


@pytest.mark.parametrize(
    "text", ["relu", "abs", "tanh(1000*xi)", "sinc", "xi*step(xi)", "where(abs(xi) < 1, 1 - xi^2, 0)"]
)
def test_no_jumps(text):
    assert not shape(text).jumps


def test_symmetries():
    assert shape("sin(10*xi)").period == pytest.approx(np.pi / 10)
    assert shape("1 + sin(xi)").period == pytest.approx(2 * np.pi)
    assert (shape("morlet").period, shape("morlet").mirror, shape("sigmoid").mirror) == (0, 0, None)
    assert shape("relu").homogeneous and not shape("tanh").homogeneous
    assert shape("exp(-3*xi)").rate == pytest.approx(-3) and not shape("gaussian").rate


def test_the_width_follows_the_scale():
    assert shape("gaussian(xi/1000)").width / shape("gaussian").width == pytest.approx(1000, rel=0.02)


@pytest.mark.parametrize("unit", [1e-30, 1e-16, 1e12, 1e40])
@pytest.mark.parametrize(
    "text", ["gaussian(xi)", "exp(-xi)", "xi/(1 + xi)", "log(1 + xi)", "xi^3/(exp(xi) - 1)", "sin(xi)"]
)
def test_the_width_follows_any_unit(text, unit):
    assert shape(text.replace("xi", f"(xi/{unit})")).width / unit == pytest.approx(shape(text).width, rel=0.4)


@pytest.mark.parametrize("text", ["xi/(1 + xi)", "1 - (1 + xi)^-2", "log(1 + xi)"])
def test_a_pole_is_no_narrow_feature(text):
    assert shape(text).width == pytest.approx(1) and not len(shape(text).anchors)
