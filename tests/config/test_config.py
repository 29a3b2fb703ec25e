import copy
import math

import numpy as np
import pytest

import lrx
from lrx.config import load_config
from lrx.config.values import FREE
from lrx.errors import InputError

TEXT = """\
parameters: {mu: 0.8, speed: 2*mu}
domain: {t: [0, 1], x: [0, 2*pi]}
quadrature: {rule: trapezoid, points: 9}
target: sin(x + speed*t)
basis: [1, t]
profiles:
  - &wave {profile: sin(xi), count: 2}
  - *wave
particle_map:
  direction: {t: free, x: 1}
  offset: 0
algorithm:
  method: grid
  delta: 1/3
"""
SMALL = {"domain": {"x": [0, 1]}, "target": "x", "basis": ["x"]}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "c.yaml").write_text(TEXT)
    return tmp_path / "c.yaml"


def test_numbers_are_formulas_of_the_parameters(path):
    experiment = load_config(path).experiment()
    assert experiment.parameters == {"mu": 0.8, "speed": 1.6}
    assert experiment.domain["x"] == (0, 2 * math.pi)
    assert experiment.algorithm.delta == 1 / 3
    assert experiment.particle_map.direction == {"t": FREE, "x": (1, 1)}


def test_the_resolved_config_is_the_same_config(path):
    resolved = load_config(path).experiment().resolved()
    assert load_config(resolved).experiment().resolved() == resolved


@pytest.mark.parametrize(
    ("old", "new", "place", "advice"),
    [
        ("algorithm:", "algoritm:", "line 12: algoritm", "Did you mean 'algorithm'?"),
        ("method: grid", "method: gird", "line 13: algorithm.method: gird", "Did you mean 'grid'?"),
        ("1/3", "0.7", "line 14: algorithm.delta: 0.7", "less than 0.5"),
        ("delta: 1/3", "polish: maybe", "line 14: algorithm.polish: maybe", "true or false"),
        ("delta: 1/3", "seed: -1", "line 14: algorithm.seed: -1", "greater than or equal to 0"),
        ("points: 9", "points: 9.5", "line 3: quadrature.points: 9.5", "whole number"),
        ("points: 9", "points:9", "line 3: quadrature.points:9", "space after the colon"),
        ("points: 9", "points: 1e6", "line 3: quadrature.points", "the limit is 20,000,000"),
        ("points: 9", "points: [3, 4, 5]", "line 3: quadrature.points: [3, 4, 5]", "2 axes"),
        ("[0, 1]", "[1, 0]", "line 2: domain.t: [1, 0]", "Write [0, 1]"),
        ("[0, 1]", "[0, 1,5]", "line 2: domain.t: [0, 1, 5]", "decimals with a point"),
        ("speed*t", "sped*t", "line 4: target: sin(x + sped*t)", "Did you mean 'speed'?"),
        ("speed*t", "log(t)", "line 4: target", "nan at t = 0, x = 0"),
        ("[1, t]", "[1, 1/t]", "line 5: basis.1: 1/t", "not finite at t = 0"),
        ("[1, t]", "{polynomial: 100}", "line 5: basis", "5,151 basis functions"),
        ("sin(xi)", "morlett", "line 7: profiles.0.profile: morlett", "Did you mean 'morlet'?"),
        ("sin(xi)", "sin(x)", "line 7: profiles.0.profile: sin(x)", "Did you mean 'xi'?"),
        ("sin(xi)", "mu", "line 7: profiles.0.profile: mu", "does not depend on xi"),
        ("count: 2", "count: auto", "line 7: profiles.0.count: auto", "Only learned"),
        ("count: 2", "count: 200", "line 6: profiles", "400 ridges"),
        ("count: 2", "count: 20", "line 13: algorithm.method: grid", "3^40 particles"),
        ("x: 1}", "X: 1}", "line 10: particle_map.direction.X: 1", "Did you mean 'x'?"),
        ("offset: 0", "offset: fre", "line 11: particle_map.offset: fre", "`free` or [low, high]"),
        ("mu: 0.8,", "mu: 0.8, x: 1,", "line 2: domain.x", "both a variable and a parameter"),
        ("mu: 0.8,", "mu: 0.8, pi: 3,", "line 1: parameters.pi: 3", "cannot be a name"),
        pytest.param("0.8", "1" + "_000" * 2000, "line 1: parameters.mu", "formula", id="long number"),
    ],
)
def test_an_error_names_file_line_key_value_and_remedy(path, old, new, place, advice):
    path.write_text(TEXT.replace(old, new))
    with pytest.raises(InputError) as caught:
        lrx.fit(path)
    assert str(caught.value).startswith(f"{path}, {place}")
    assert advice in str(caught.value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"target": None}, "`target` is missing"),
        ({"domain": None}, "needs a domain"),
        ({"basis": None}, "nothing to fit with"),
        ({"parameters": np.ones(2)}, "Parameters need names"),
        ({"parameters": {"a": 10**400}}, "not a finite number"),
        ({"parameters": {f"p{i}": 1 for i in range(1001)}}, "1,001 parameters"),
        ({"domain": {f"x{i}": [0, 1] for i in range(501)}}, "at most 500"),
        ({"basis": range(10**12)}, "the limit is 100,000"),
        ({"particle_map": {"direction": range(10**12)}}, "the limit is 100,000"),
        ({"profiles": "sum(sin(k*xi), k, 1, 1000)"}, "operations in a profile"),
        ({"quadrature": {"rule": "gauss", "points": 10_001}}, "Gauss points"),
    ],
)
def test_refusals_of_a_dict(change, message):
    with pytest.raises(InputError, match=message):
        lrx.fit(SMALL | change)


def test_a_dict_may_hold_numpy_numbers_and_is_left_alone():
    config = SMALL | {"parameters": {"a": np.float32(0.5), "b": np.array(2)}, "domain": {"x": np.arange(2)}}
    before = repr(copy.deepcopy(config))
    assert lrx.fit(config).parameters == {"a": 0.5, "b": 2}
    assert repr(config) == before


def test_a_parameter_override_reaches_what_depends_on_it(path):
    assert load_config(path, ["mu=1/4"]).experiment().parameters == {"mu": 0.25, "speed": 0.5}


def test_settings(path):
    settings = ["algorithm.tolerance=1e-9", "profiles[1].count=3", "domain.t=[0, 5]", "target=max(t, x)"]
    experiment = load_config(path, [], [*settings, "algorithm.method="]).experiment()
    assert (experiment.algorithm.tolerance, experiment.algorithm.method) == (1e-9, "auto")
    assert [entry.count for entry in experiment.profiles] == [2, 3]  # although the second was an alias
    assert (experiment.domain["t"], experiment.target) == ((0, 5), "max(t, x)")


def test_a_setting_adds_a_missing_section_and_leaves_the_callers_dict_alone():
    config = copy.deepcopy(SMALL)
    experiment = load_config(config, [], ["algorithm.seed=4", "domain.x.1=3"]).experiment()
    assert (experiment.algorithm.seed, experiment.domain["x"]) == (4, (0, 3))
    assert config == SMALL


@pytest.mark.parametrize(
    ("parameters", "settings", "message"),
    [
        (["muu=1"], [], "Did you mean 'mu'"),
        (["mu"], [], "value is missing"),
        (["mu=fast"], [], "--param: parameters.mu: fast"),
        ([], ["algorithm.delta=2"], "--set: algorithm.delta: 2"),
        ([], ["algorithm.sed=2"], "Did you mean 'seed'"),
        ([], ["algoritm.seed=2"], "--set: algoritm"),
        ([], ["profiles.2.count=1"], "a list of 2"),
        ([], ["target.file=a.csv"], "has no keys"),
        ([], ["basis=[1, max(t, x)]"], "comma split"),
    ],
)
def test_bad_overrides(path, parameters, settings, message):
    with pytest.raises(InputError, match=message):
        load_config(path, parameters, settings).experiment()


@pytest.mark.parametrize(("text", "value"), [("1/mu", 0.5), ("2 /pi", 2 / math.pi), ("1/mu/e", 0.5 / math.e)])
def test_a_quotient_is_no_number_with_a_unit(text, value):
    config = {"parameters": {"mu": 2}, "domain": {"x": [0, text]}, "target": "x", "basis": [1]}
    assert load_config(config).experiment().domain["x"][1] == pytest.approx(value)
