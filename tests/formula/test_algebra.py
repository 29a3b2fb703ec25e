import numpy as np
import pytest

from lrx.formula import ONE, ZERO, evaluate, parse, walk
from lrx.formula.algebra import factors, is_polynomial, names_outside, summands, with_factor, without
from lrx.formula.bundle import Bundle

VALUES = dict(zip("abx", np.random.default_rng(0).uniform(0.5, 2, (3, 7)), strict=True))
TEXTS = ["a - (b*x - 2) + -x", "a*x^2/(b*sqrt(1 + x))", "-a/(b/x)^3*exp(a)", "sin(a*x) + sin(a*x)*b"]


def read(text):
    return parse(text, "abx")


@pytest.mark.parametrize("text", TEXTS)
def test_the_pieces_make_up_the_formula(text):
    node = read(text)
    whole = evaluate(node, VALUES)
    assert sum(evaluate(term, VALUES) for term in summands(node)) == pytest.approx(whole)
    sizes = {factor: np.abs(evaluate(factor, VALUES)) ** power for factor, power in factors(node).items()}
    assert np.prod(list(sizes.values()), axis=0) == pytest.approx(np.abs(whole))
    for factor, size in sizes.items():
        assert np.abs(evaluate(with_factor(node, factor, ONE), VALUES)) * size == pytest.approx(np.abs(whole))


def test_a_bundle_gives_each_value_and_computes_like_parts_once():
    nodes = [read(text) for text in TEXTS]
    assert np.array_equal(Bundle(nodes)(VALUES), [evaluate(node, VALUES) for node in nodes])
    assert len(Bundle(nodes[-1:])) == 4


def test_what_a_zero_multiplies_drops_out():
    assert without(read("(a + b*x)/(1 + x)"), {"a", "b"}) is ZERO
    assert evaluate(without(read("a*log(-x) + b"), {"a"}), VALUES) == pytest.approx(VALUES["b"])


def test_polynomials():
    assert all(is_polynomial(read(text)) for text in ["1", "x^2/3 - a*x", "(x + 1)^3"])
    assert not any(is_polynomial(read(text)) for text in ["x^0.5", "1/x", "x^-1", "2^x", "abs(x)"])


def test_names_outside_some_parts():
    node = read("a*sin(a*x + b)")
    assert names_outside([node], [part for part in walk(node) if part.op == "sin"]) == {"a"}
