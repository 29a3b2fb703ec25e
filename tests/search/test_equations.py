"""Waves and learned profiles from an equation alone, against the solutions by characteristics."""

import csv

import numpy as np
import pytest
from support import lrx_cli, timeless, written

import lrx
from lrx.errors import InputError

PULSE = "exp(-200*(x - 0.3)^2)"
STRETCHING = "u_t + (0.5 + 0.5*x)*u_x"
WAVES = {"profile": "wave", "count": "auto"}
GAUSSIAN = {"profile": "gaussian", "path": "learn", "width": "learn"}
START, AT_REST = ({"t": 0}, f"u = {PULSE}"), ({"t": 0}, "u_t = 0")


def pulse(x):
    return np.exp(-200 * (x - 0.3) ** 2)


def stretched(t, x):
    return pulse((x + 1) * np.exp(-t / 2) - 1)


def config(equation, conditions, profiles, duration=1, length=2):
    target = {"equation": equation, "conditions": [{"at": at, "equation": text} for at, text in conditions]}
    return {"domain": {"t": [0, duration], "x": [0, length]}, "target": target, "profiles": profiles}


def solved(*arguments, **domain):
    return lrx.fit(config(*arguments, **domain))


def true_error(result, exact):
    points = np.random.default_rng(0).random((5000, 2)) * [high for _, high in result.config["domain"].values()]
    values = exact(*points.T)
    return np.linalg.norm(result.predict(points) - values) / np.linalg.norm(values)


@pytest.mark.parametrize("profiles", [WAVES, GAUSSIAN, {"profile": "learn", "path": "learn", "along": "x"}])
def test_a_speed_that_grows_with_the_place(profiles):
    result = solved(f"{STRETCHING} = 0", [START], profiles)
    assert true_error(result, stretched) < 1e-4
    assert result.notes == [] and result.ridges[0].amplitude is None
    (wave,) = result.waves
    assert wave.speed_range == pytest.approx((0.65, 1.07), rel=0.1) and wave.share == pytest.approx(1)


def test_a_speed_that_swings_with_the_place_is_followed_along_it():
    def exact(t, x):
        rate, ratio = np.sqrt(0.24), np.sqrt(6)
        phase = np.arctan2(ratio * np.sin(x - 1), np.cos(x - 1)) + 2 * np.pi * (x - 1 > np.pi) - rate * t
        origin = np.arctan2(np.sin(phase), ratio * np.cos(phase))
        return np.exp(-100 * origin**2)

    start = ({"t": 0}, "u = exp(-100*(x - 1)^2)")
    result = solved("u_t + (0.2 + sin(x - 1)^2)*u_x = 0", [start], "wave", duration=8, length=2 * np.pi)
    assert true_error(result, exact) < 1e-4
    assert [ridge.along for ridge in result.ridges] == ["x"]


def test_fifty_laps_of_a_wave_that_fades():
    start = ({"t": 0}, "u = exp(3*sin(2*pi*x))")
    result = solved("u_t + 50*u_x = -u", [start], WAVES | {"period": 1}, length=1)
    assert true_error(result, lambda t, x: np.exp(3 * np.sin(2 * np.pi * (x - 50 * t)) - t)) < 1e-4
    assert result.waves[0].speed == pytest.approx(50) and result.ridges[0].path is None


def test_drift_and_diffusion():
    def exact(t, x):
        variance = 0.0025 + 0.004 * (1 - np.exp(-t))
        return np.sqrt(0.0025 / variance) * stretched(t, x) ** (0.0025 / variance)

    assert true_error(solved(f"{STRETCHING} = 0.002*u_xx", [START], WAVES), exact) < 1e-4


def test_a_wave_equation_has_a_wave_for_each_direction():
    result = solved("u_tt = 0.04*u_xx", [START, AT_REST], WAVES, length=1)
    assert true_error(result, lambda t, x: (pulse(x - 0.2 * t) + pulse(x + 0.2 * t)) / 2) < 1e-4
    assert sorted(wave.speed for wave in result.waves) == pytest.approx([-0.2, 0.2], rel=1e-4)


def test_a_source_alone():
    result = solved("u_t + u_x = exp(-200*(x - t - 0.3)^2)", [({"t": 0}, "u = 0")], "wave")
    assert true_error(result, lambda t, x: t * pulse(x - t)) < 1e-4 and result.waves[0].modes == 1


def test_two_given_pulses_with_a_steepness_that_the_width_has_to_mend():
    start = ({"t": 0}, f"u = {PULSE} - exp(-100*(x - 0.8)^2)/2")
    result = solved(f"{STRETCHING} = 0", [start], GAUSSIAN | {"count": 2, "direction": {"x": 12}})
    assert sorted(ridge.coefficient for ridge in result.ridges) == pytest.approx([-0.5, 1], abs=1e-4)


def test_a_straight_learned_ridge():
    result = solved("u_t + 0.8*u_x = 0", [START], "learn")
    assert true_error(result, lambda t, x: pulse(x - 0.8 * t)) < 1e-4
    assert result.ridges[0].speed(result.variables) == pytest.approx(0.8)


def test_a_wave_that_cannot_fade_is_not_passed_off_as_a_solution():
    result = solved(f"{STRETCHING} = -3*u", [START], GAUSSIAN)
    assert result.notes[0].startswith("The equation is not solved:") and "stalled" in repr(result)


def test_the_error_that_a_note_allows_is_not_below_the_true_one():
    result = solved(f"{STRETCHING} = 0", [START], {"profile": "gaussian", "path": "learn", "along": "x"})
    allowed = float(result.notes[0].split("relative error of ")[1].split()[0])
    assert 1e-3 < true_error(result, stretched) < allowed < 0.3


def test_an_inflow_that_no_condition_determines_is_named():
    result = solved("u_t + u_x = 0", [({"t": 0}, "u = cos(3*x)")], "wave")
    (note,) = result.notes
    assert "what enters at x = 0" in note


def test_a_missing_initial_velocity_is_named():
    result = solved("u_tt = 0.04*u_xx", [START], {"profile": "gaussian", "path": "learn"})
    assert any(note.startswith("Initial conditions are missing") for note in result.notes)


def test_a_profile_is_not_refined_until_it_dodges_the_points():
    """No smooth path has the kink that this speed asks for."""
    result = solved(
        "u_t + where(x < 0.8, 1, 0.5)*u_x = 0", [START], {"profile": "learn", "path": "learn", "along": "x"}
    )
    assert true_error(result, lambda t, x: pulse(np.maximum(x, 2 * x - 0.8) - t)) < 0.03
    assert "not solved" in result.notes[0]


def test_the_files_and_a_run_that_is_resumed(tmp_path):
    arguments = ["fit", written(tmp_path, config(f"{STRETCHING} = 0", [START], WAVES)), "--out"]
    lrx_cli(*arguments, tmp_path / "whole")
    lrx_cli(*arguments, tmp_path / "parts", "--no-plots", "--set", "algorithm.time_limit=1e-4")
    assert lrx.load(tmp_path / "parts").status == "time_limit"
    lrx_cli(*arguments, tmp_path / "parts", "--no-plots", "--set", "algorithm.iterations=1", "--resume")
    assert lrx.load(tmp_path / "parts").status == "iteration_limit"
    lrx_cli(*arguments, tmp_path / "parts", "--no-plots", "--resume")
    assert timeless(tmp_path / "parts") == timeless(tmp_path / "whole")

    assert true_error(lrx.load(tmp_path / "whole"), stretched) < 1e-4 and (tmp_path / "whole/fit.png").exists()
    with open(tmp_path / "whole/waves.csv") as file:
        t, x, width = np.array([[row[key] for key in ("t", "x", "width")] for row in csv.DictReader(file)], float).T
    np.testing.assert_allclose(x, 1.3 * np.exp(t / 2) - 1, atol=1e-3)
    np.testing.assert_allclose(width, 2 * np.sqrt(np.log(2) / 200) * np.exp(t / 2), rtol=0.01)


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({"domain": {"t": [0, 1], "x": [0, 1], "y": [0, 1]}}, "two variables only"),
        ({"algorithm": {"method": "grid"}}, "particle grid"),
        ({"basis": {"pod": 2}, "training": {"parameters": {"k": [0, 1]}}}, "not on an equation"),
    ],
)
def test_refusals(entries, words):
    run = lrx.train if "training" in entries else lrx.fit
    with pytest.raises(InputError, match=words):
        run(config("u_t + u_x = 0", [START], "learn") | entries)
