"""The error bound, for approximations whose error is known in closed form."""

import json

import numpy as np
import pytest

import lrx
from lrx.config import load_config
from lrx.expansion.stored import BasisTerm, RidgeTerm, StoredExpansion, StoredSpline
from lrx.formula import parse, tabulate
from lrx.problem.bound.certificate import certify
from lrx.problem.equation import Posed
from lrx.problem.quadrature import Rule

POINTS, WEIGHTS = Rule("gauss", (150, 400)).on(np.array([[0.0, 0.0], [1.0, 1.0]]))
PULSE = "exp(-200*(x - 0.3)^2)"
START, AT_REST = ({"t": 0}, "u = 1"), ({"t": 0}, "u_t = 0")
LEFT, FIXED, FREE = ({"x": 0}, "u = 1"), ({"x": [0, 1]}, "u = 1"), ({"x": [0, 1]}, "u_n = 0")


def config(equation, conditions, **keys):
    target = {"equation": equation, "conditions": [{"at": at, "equation": text} for at, text in conditions]}
    return {"domain": {"t": [0, 1], "x": [0, 1]}, "target": target, "profiles": "gaussian"} | keys


def certificate(equation, conditions, *functions, ridges=(), **keys):
    basis = [BasisTerm(function=text, coefficient=1) for text in functions]
    expansion = StoredExpansion(variables=["t", "x"], parameters={}, basis=basis, ridges=list(ridges))
    return certify(Posed.of(load_config(config(equation, conditions, **keys)).experiment()), expansion)


def size(text):
    return np.sqrt(WEIGHTS @ tabulate(parse(text, ("t", "x"), {}), ("t", "x"), POINTS) ** 2)


ENTERING = "exp(-200*(x - t + 0.3)^2)"
WARMING = "(t + 1e-3)^-0.5*exp(-(x + 0.1)^2/(0.4*(t + 1e-3)))"


@pytest.mark.parametrize(
    ("equation", "conditions", "error", "most"),
    [
        ("u_t + 0.4*u_x = 0", [START, LEFT], "exp(-200*(x - 0.4*t - 0.3)^2)", 1.1),
        ("u_t + u_x = 0", [START, LEFT], ENTERING, 1.1),
        ("u_t - u_x = 0", [START, FIXED], "exp(-200*(x + t - 1.3)^2)", 1.1),
        ("3*u_t + 3*u_x = 6*(u - 1)", [START, LEFT], f"exp(2*t)*{ENTERING}", 1.1),
        ("u_t + (0.2 + 0.5*x)*u_x = 0", [START, LEFT], "exp(-200*((x + 0.4)*exp(-t/2) - 0.6)^2)", 1.1),
        ("u_t + 0.5/(1 + 0.5*cos(20*x))*u_x = 0", [START, LEFT], "exp(-200*(x + sin(20*x)/40 - t/2 - 0.2)^2)", 1.6),
        ("u_t + 0.4*u_x = 0", [START, LEFT], "t*exp(-200*(x - 0.4*t - 0.3)^2)", 1.1),
        ("u_t = 0.5*u_xx", [START, FIXED], "exp(-0.5*pi^2*t)*sin(pi*x)", 1.1),
        ("u_t = 0.1*u_xx", [START, FREE], "t*cos(3*pi*x)", 4),
        ("u_t = 0.1*u_xx", [START, FIXED], WARMING, 4),
        ("u_t = 0.1*u_xx", [START, FREE], WARMING, 4),
        ("u_t = 0.1*u_xx", [START, ({"x": [0, 1]}, "u_n + 30*u = 30")], WARMING, 4),
        ("u_t + u_x = 1e-4*u_xx", [START, FIXED], "exp(-(x - t + 0.3)^2/(0.005 + 4e-4*t))/sqrt(1 + 0.08*t)", 1.5),
        ("u_t + u_x = 0.01*u_xx", [START, FIXED], "exp(100*(x - 1))", 12),
        ("u_t = (1 + x)*u_xx + u_x", [START, FREE], "1", 1.1),
        ("u_tt = 0.04*u_xx", [START, AT_REST, FIXED], "exp(-200*(x - 0.2*t - 0.4)^2)", 2),
        ("u_tt = 9*u_xx", [START, AT_REST, FIXED], "sin(3*pi*t)*sin(pi*x)", 1.6),
        ("u_tt = u_xx", [START, AT_REST, FIXED], ENTERING, 1.1),
        ("u_tt = u_xx", [START, AT_REST, FREE], ENTERING, 1.1),
        ("u_tt = u_xx", [START, AT_REST, ({"x": [0, 1]}, "u_t + u_n = 0")], ENTERING, 1.1),
        ("u_tt = 25*u_xx", [START, AT_REST, FIXED], "t*sin(5*pi*t)*cos(pi*x) + x*sin(pi*x)*cos(5*pi*t)", 10),
        ("u_tt = 0.25*u_xx", [START, AT_REST, FREE], "t^2", 4),
        ("u_tt = 0.25*(1 + x)^4*u_xx", [START, AT_REST, FIXED], "(1 + x)*exp(-900*(x/(1 + x) - t/2 + 0.1)^2)", 8),
        ("u_tt + 2*u_t = u_xx", [START, AT_REST, FIXED], "exp(-t)*sin(sqrt(pi^2 - 1)*t)*sin(pi*x)", 3),
        ("u_tt = u_xx + 2/(1 + x)*u_x", [START, AT_REST, FIXED], f"{ENTERING}/(1 + x)", 3),
    ],
)
def test_the_bound_lies_a_little_above_the_error(equation, conditions, error, most):
    """The solution is 1."""
    bound = certificate(equation, conditions, "1", f"1e-4*({error})").bound
    assert 1 <= bound / (1e-4 * size(error)) < most


def test_the_bound_holds_for_random_coefficients_and_errors():
    rng = np.random.default_rng(0)

    def swing(amplitude):
        return f"{amplitude * rng.uniform(-1, 1)}*sin({rng.uniform(-6, 6)}*t + {rng.uniform(-6, 6)}*x + {rng.random()})"

    for diffusion in ("0", "0", "0.01", "0.3") * 3:
        equation = f"u_t + (0.5 + {swing(1)})*u_x + {swing(1)}*(u - 1) = {diffusion}*(1 + {swing(0.5)})*u_xx"
        error = f"{swing(1e-5)} + {swing(1e-5)}"
        found = certificate(equation, [START, FIXED], "1", error)
        assert found.reason is None and found.bound > size(error), equation


@pytest.mark.parametrize("width", [7e-4, 1e-7])
@pytest.mark.parametrize(
    "bump", ["exp(-(Z)^2)", "(tanh(9*(Z) + 5) - tanh(9*(Z) - 5))/2", "1/(1 + (Z)^8)", "where(abs(Z) < 0.5, 1, 0)"]
)
def test_a_feature_between_the_nodes_is_not_certified_away(bump, width):
    """Each bump has a squared norm between its width and twice that."""
    in_space, in_time = (bump.replace("Z", f"({name} - 0.50390625)/{width}") for name in "xt")
    for conditions, share in [
        ([({"t": 0}, f"u = 1 + {in_space}"), LEFT], 1),
        ([START, ({"x": 0}, f"u = 1 + {in_time}")], 0.4 * 0.49),
    ]:
        assert 0.89 < certificate("u_t + 0.4*u_x = 0", conditions, "1").bound ** 2 / (share * width) < 2.2


def test_a_source_that_is_narrow_in_time_and_space_is_found():
    source = "1e5*exp(-1e10*((x - 0.3137)^2 + (t - 0.4173)^2))"
    exact = np.sqrt(np.pi * np.sqrt(np.pi / 2) * 1e-5 * (1 - 0.4173))
    assert 1 <= certificate(f"u_t = {source}", [START], "1").bound / exact < 1.3


def test_the_kink_where_a_spline_ends_counts_as_a_source():
    """The residual of this tent's flanks is zero at every point, but it does not solve the equation."""
    flank = StoredSpline(low=0, high=1, periodic=False, coefficients=list((np.arange(11) - 1) / 8))
    up, down = (
        RidgeTerm(profile="learn", direction=[0, 5], offset=offset, coefficient=factor, spline=flank)
        for offset, factor in ((-1.5, 1e-3), (-2.5, -1e-3))
    )
    start = ({"t": 0}, "u = 1 + 1e-3*max(1 - 5*abs(x - 0.5), 0)")
    assert certificate("u_t = u_xx", [start, FIXED], "1", ridges=[up, down]).bound > 3e-4


def test_a_period_stands_for_the_conditions_at_the_ends():
    keys = {"profiles": {"profile": "wave", "period": 1}}
    error = "1e-4*exp(-0.04*pi^2*t)*sin(2*pi*(x - t))"
    assert 1 <= certificate("u_t + u_x = 0.01*u_xx", [START], "1", error, **keys).bound / size(error) < 1.4
    assert "two ends" in certificate("u_t + u_x = 0", [START], "1", "1e-4*(x - t)", **keys).reason


@pytest.mark.parametrize(
    ("equation", "conditions", "function", "words"),
    [
        ("u_tt + u_xx = 0", [START, FIXED], "1", "elliptic"),
        ("u_tt + u = u_xx + 1", [START, AT_REST, FIXED], "1", "for transport"),
        ("u_t + u_xx = 0", [START, FIXED], "1", "not positive"),
        ("u_t + u_x = 0", [START], "1", "what enters at x = 0"),
        ("u_t + u_x = 0", [({"t": 0}, f"u = {PULSE} + exp(-200*(x + 0.5)^2)")], "exp(-200*(x - t - 0.3)^2)", "enters"),
        ("u_t + u_x = 0", [START, ({"x": 0}, "u_x = 0")], "1", "does not give u"),
        ("u_t + u_x = 0", [LEFT, ({"t": 1}, "u = 1")], "1", "none gives u at t = 0"),
        ("u_tt = u_xx", [START, FIXED], "1", "none gives u_t"),
        ("u_tt = (1 + t)*u_xx", [START, AT_REST, FIXED], "1", "change in time"),
        ("u_t + u_x = 0.01*u_xx", [START, FREE], "1", "without limit"),
        ("u_t + where(x < 0.5, 1, 2)*u_x = 0", [START, LEFT], "1", "may jump"),
        ("u_t = u_xx", [START, FIXED], "1 + min(x, 1 - x)", "lack the derivatives"),
        ("u_t + u_x = 0", [START, LEFT], "1 + log(x)", "not finite"),
        ("u_t + u_x = sin(1e7*x*t)", [START, LEFT], "1", "do not resolve"),
        ("u_t + u_x = 0", [START, LEFT], "0.1", "as large as u"),
    ],
)
def test_where_an_assumption_fails_there_is_a_reason_and_no_bound(equation, conditions, function, words):
    found = certificate(equation, conditions, function)
    assert found.bound is None and words in found.reason


def test_units_and_the_order_of_the_variables_do_not_matter():
    def bound(length, duration, height, order):
        pulse = f"exp(-200*((x - {0.4 * length / duration}*(t - 5))/{length} - 0.3)^2)"
        equation = f"u_t + {0.4 * length / duration}*u_x = {1e-5 * length**2 / duration}*u_xx"
        domain = {name: {"t": [5, 5 + duration], "x": [0, length]}[name] for name in order}
        experiment = load_config(config(equation, [({"t": 5}, f"u = {height}*{pulse}")], domain=domain)).experiment()
        basis = [BasisTerm(function=pulse, coefficient=height)]
        return certify(
            Posed.of(experiment), StoredExpansion(variables=list(order), parameters={}, basis=basis, ridges=[])
        )

    assert bound(1e-6, 3e4, 1e-200, "xt").bound == pytest.approx(bound(1, 1, 1, "tx").bound, rel=0.02)


def test_a_tolerance_means_the_bound():
    entries = config("u_t + 0.4*u_x = 1e-5*u_xx", [({"t": 0}, f"u = {PULSE}")], quadrature={"points": 65})
    missed, met = (lrx.fit(entries | {"algorithm": {"tolerance": own}}) for own in (1e-3, 5e-3))
    assert missed.relative_error < 1e-3 < 1.9e-3 < missed.error_bound < 5e-3
    assert (missed.status, met.status) == ("stalled", "converged") and "not solved exactly" in missed.notes[0]


def test_a_residual_that_vanishes_at_the_points_alone_is_not_convergence():
    start = ({"t": 0}, f"u = {PULSE} + exp(-((x - 0.50390625)/0.0007)^2)")
    result = lrx.fit(config("u_t + 0.4*u_x = 0", [start]))
    assert result.relative_error < 1e-12 and 0.099 < result.error_bound < 0.12
    assert result.status == "stalled" and "use more" in result.notes[0]


def test_the_file_says_why_there_is_no_bound(tmp_path):
    entries = config("u_t + u_x = 0", [({"t": 0}, "u = tanh(5*x)")], profiles="tanh", quadrature={"points": 33})
    lrx.fit(entries | {"algorithm": {"tolerance": 1e-9}}).save(tmp_path / "result.json")
    stored = json.loads((tmp_path / "result.json").read_text())
    assert stored["error_bound"] is None and "x = 0" in stored["no_error_bound"] == lrx.load(tmp_path).no_error_bound
    assert stored["status"] == "converged" and stored["reason"].startswith("the residual is within")
