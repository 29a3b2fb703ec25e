"""Any text gives a formula that can be evaluated and differentiated, or an InputError."""

import random

import numpy as np
import pytest

from lrx.errors import InputError
from lrx.formula import differentiate, evaluate, parse
from lrx.formula.functions import FUNCTIONS

LEAVES = ["x", "k", "mu", "pi", "e", "0", "1", "2", ".5", "1e308", "1e999", "1e-320"]
INFIX = ["+", "-", "*", "/", "^", "**", "<", ">=", "==", "!=", " and ", " or "]
NOISE = [*"(),=!%.[]'\"_\\ \n\0²⁻½٣ξπ√∞\ud800", "not ", "sum(", "sum", "where(", *LEAVES, *INFIX]


def formula(rng, depth):
    kind = rng.random()
    if depth == 0 or kind < 0.2:
        return rng.choice(LEAVES)
    if kind < 0.55:
        return formula(rng, depth - 1) + rng.choice(INFIX) + formula(rng, depth - 1)
    if kind < 0.65:
        return f"sum({formula(rng, depth - 1)}, k, {rng.choice('012')}, {rng.choice('012k')})"
    name = rng.choice(list(FUNCTIONS))
    return f"{name}({', '.join(formula(rng, depth - 1) for _ in range(FUNCTIONS[name][0] or 2))})"


def is_accepted(seed):
    rng = random.Random(seed)
    text = formula(rng, 4)
    for _ in range(rng.randrange(3)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(NOISE) + text[at + rng.randrange(2) :]
    try:
        node = parse(text, ["x"], {"mu": 2.0})
    except InputError as error:
        assert error.problem.isprintable() and error.remedy
        return False
    for graph in (node, differentiate(node, "x")):
        values = evaluate(graph, {"x": np.array([-1.0, 0.0, 2.5])})
        assert values.shape == (3,) and values.dtype == float, text
    return True


@pytest.mark.filterwarnings("error")
def test_random_text():
    assert 300 < sum(map(is_accepted, range(2000))) < 1700
