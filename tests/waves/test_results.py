"""What is set by hand, and what a fit of waves says and writes."""

import csv

import numpy as np
import pytest
from support import lrx_cli, relative, written

import lrx
from benchmarks.wave_records import AUTO, bump, on_grid

T, X = np.linspace(0, 1, 40)[:, None], np.linspace(0, 1, 80)
POINTS = np.column_stack([np.repeat(T, len(X)), np.tile(X, len(T))])
NOISE = np.random.default_rng(0).standard_normal((2, len(T), len(X)))


def path(t):
    return 0.15 + 0.9 * t - 0.25 * t * t


def pulse(t, x):
    """It slows from 0.9 to 0.4, fades, and widens from 0.04 to 0.07."""
    return 3 * np.exp(-t) * bump(x - path(t), 0.04 + 0.03 * t)


def in_a_file(folder, entry=AUTO, u=None):
    np.savez(folder / "field.npz", u=pulse(T, X) + 0.01 * NOISE[0] if u is None else u, t=T[:, 0], x=X)
    target = {"file": "field.npz", "value": "u", "variables": ["t", "x"], "axes": ["t", "x"]}
    return written(folder, {"target": target, "profiles": [entry]})


def test_the_table_the_track_and_the_picture(tmp_path):
    summary = lrx_cli("fit", in_a_file(tmp_path), "--out", tmp_path).stdout
    assert summary.startswith("wave  speed (x per t)")
    assert "explains 99.9" in summary
    assert "Status: finished" in summary
    assert (tmp_path / "fit.png").stat().st_size > 50_000
    with open(tmp_path / "waves.csv") as file:
        header, *rows = csv.reader(file)
    assert header == ["wave", "t", "x", "speed", "amplitude", "width"]
    number, t, x, speed, amplitude, width = np.array(rows, dtype=float).T
    assert set(number) == {1}
    assert x == pytest.approx(path(t), abs=0.005)
    assert speed == pytest.approx(0.9 - 0.5 * t, abs=0.03)
    assert amplitude == pytest.approx(3 * np.exp(-t), rel=0.03)
    assert width == pytest.approx(2 * np.log(2) ** 0.5 * (0.04 + 0.03 * t), rel=0.05)


def test_a_result_is_the_same_on_any_threads_and_after_saving(tmp_path):
    config = on_grid(pulse(T, X) + 0.01 * NOISE[0], T[:, 0], X)
    one, two = (lrx.fit(config, threads=threads) for threads in (1, 2))
    assert (one.ridges, one.waves) == (two.ridges, two.waves)
    one.save(tmp_path / "result.json")
    loaded = lrx.load(tmp_path / "result.json")
    assert (loaded.format, loaded.waves) == (2, one.waves)
    t, x = np.random.default_rng(1).random((2, 500))
    assert relative(loaded.predict(np.column_stack([t, x])), pulse(t, x)) < 0.01


@pytest.mark.parametrize(
    ("entry", "modes"),
    [
        ({"profile": "gaussian", "path": "learn", "width": "learn", "amplitude": "learn"}, 1),
        ({"profile": "learn", "path": "learn", "modes": 3, "along": "t"}, 3),
        ({"profile": "wave", "amplitude": "exp(-t)"}, 1),
    ],
)
def test_parts_set_by_hand(entry, modes):
    result = lrx.fit(on_grid(pulse(T, X) + 0.01 * NOISE[0], T[:, 0], X, count=1, **entry))
    (wave,) = result.waves
    assert (wave.speed, wave.modes) == (pytest.approx(0.706, rel=0.02), modes)
    assert relative(result.predict(POINTS), pulse(T, X).ravel()) < 0.01


def test_fields_share_their_paths_whatever_their_units(tmp_path):
    front = 1e6 * (np.tanh((X - path(T)) / 0.05) + 0.02 * NOISE[1])
    np.savez(tmp_path / "fields.npz", a=pulse(T, X) + 0.02 * NOISE[0], b=front, t=T[:, 0], x=X)
    target = {"file": str(tmp_path / "fields.npz"), "fields": ["a", "b"], "variables": ["t", "x"], "axes": ["t", "x"]}
    result = lrx.fit({"target": target, "profiles": [AUTO]})
    assert len(result.waves) == 1
    fitted = result.predict(POINTS)
    assert relative(fitted[:, 0], pulse(T, X).ravel()) < 0.05
    assert relative(fitted[:, 1], front.ravel()) < 0.05


def test_the_summary_says_that_nothing_travels(tmp_path):
    assert "Nothing travels" in lrx_cli("fit", in_a_file(tmp_path, u=NOISE[0]), "--out", tmp_path).stdout


def test_learned_ridges_that_share_a_wave_point_to_waves(tmp_path):
    outcome = lrx_cli("fit", in_a_file(tmp_path, {"profile": "learn", "count": 3}), "--out", tmp_path, "--no-plots")
    assert "profile: wave" in outcome.output
    assert "The fit explains" in outcome.stdout


def test_learned_ridges_in_noise_get_no_speed(tmp_path):
    config = in_a_file(tmp_path, {"profile": "learn"}, NOISE[0])
    outcome = lrx_cli("fit", config, "--out", tmp_path, "--no-plots")
    assert "no speeds are given" in outcome.output
    assert "[speed" not in outcome.stdout


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"profiles": [AUTO | {"along": "z"}]}, "'z' is no variable"),
        ({"profiles": [AUTO | {"period": 1, "width": "learn"}]}, "cannot widen"),
        ({"algorithm": {"method": "grid"}}, "method: auto"),
        ({"target": {"value": X, "variables": {"x": X}}}, "two variables"),
    ],
)
def test_what_cannot_be_a_wave_is_refused(change, words):
    with pytest.raises(lrx.InputError, match=words):
        lrx.fit(on_grid(pulse(T, X), T[:, 0], X) | change)
