import pickle

import numpy as np
import pytest
from families import BETWEEN, GRID, WAVES, T, X, from_snapshots, on_grid, pulse, true_error
from support import relative

import lrx
from lrx.formula import constant, evaluate, variable
from lrx.reduction.waves.candidates import candidate_sets
from lrx.reduction.waves.snapshot import evident_period
from lrx.reduction.waves.stored import wave_argument
from lrx.report.training import write_training
from lrx.waves.gather import snapshot_gather
from lrx.waves.record import Record

SPEEDS = np.linspace(0.5, 1.5, 5)


def gather_of(function, period=None, x=X):
    return snapshot_gather(Record(T, x[:, None], function(T[:, None], x)[None], period=period))


@pytest.fixture(scope="module")
def model():
    return lrx.train(from_snapshots(pulse, "speed", SPEEDS, 1e-2, profiles=WAVES))


def test_one_wave_with_one_mode_is_found_and_its_error_holds(model):
    (wave,) = model.waves
    assert (model.status, model.format, wave.modes, model.wave_shapes.period) == ("converged", 2, 1, pytest.approx(1))
    assert wave.speed_range == pytest.approx((0.3, 1.5), abs=0.02)
    assert true_error(model, pulse) < min(2 * model.relative_error, 3e-3)


def test_a_path_is_that_of_the_front(model):
    (path,) = model.expansion(speed=0.83).paths(T)
    assert path - path[0] == pytest.approx(0.83 * T - 0.1 * T**2, abs=1e-3)


def test_a_model_of_waves_stands_alone(model, tmp_path):
    model.save(tmp_path / "model.json")
    speeds = np.linspace(0.5, 1.5, 9)
    alone = [model.predict(point, speed=speed)[0] for point, speed in zip(BETWEEN, speeds, strict=False)]
    for copy in (lrx.load(tmp_path), pickle.loads(pickle.dumps(model))):
        assert copy.predict(BETWEEN[:9], speed=speeds) == pytest.approx(alone, abs=1e-12)
    assert np.isnan(model.predict([[np.nan, 0.5]], speed=1)).all()
    with pytest.warns(UserWarning, match="stand still"):
        model.predict([[2, 0.5]], speed=1)


def test_units_and_origins_do_not_matter(model):
    config = from_snapshots(lambda t, x, speed: 1e6 * pulse(t, x, speed), "speed", SPEEDS, 1e-2, profiles=WAVES)
    config["target"] = {"variables": {"t": 1e-3 * T + 5, "x": 300 * X - 7000}}
    other = lrx.train(config).predict(BETWEEN * [1e-3, 300] + [5, -7000], speed=0.8)
    assert relative(other / 1e6, model.predict(BETWEEN, speed=0.8)) < 1e-3


def test_two_fronts_that_cross_keep_their_identity():
    def crossing(t, x, c):
        return np.tanh((x - 0.2 - c * t) / 0.04) + np.exp(-(((x - 0.85 + 0.5 * c * t) / 0.06) ** 2))

    model = lrx.train(from_snapshots(crossing, "c", np.linspace(0.5, 0.9, 5), 2e-2, profiles=WAVES))
    assert [wave.speed for wave in model.waves] == pytest.approx([0.7, -0.35], abs=0.02)
    assert true_error(model, crossing) < min(2 * model.relative_error, 1e-2)


@pytest.mark.parametrize("shares", [(-1, 1), (-1, 0.3, 1)])
def test_equal_pulses_are_counted(shares):
    def pulses(t, x, c):
        return sum(np.exp(-(((x - 0.5 + 0.3 * share - share * c * t) / 0.06) ** 2)) for share in shares)

    model = lrx.train(from_snapshots(pulses, "c", np.linspace(0.4, 0.6, 5), 1e-2, profiles=WAVES))
    assert sorted(wave.speed for wave in model.waves) == pytest.approx(0.5 * np.array(shares), abs=0.01)
    assert true_error(model, pulses) < min(2 * model.relative_error, 5e-3)


def test_crests_that_run_through_their_envelope(tmp_path):
    def packet(t, x, c):
        return np.exp(-(((x - 0.25 - 0.5 * t) / 0.12) ** 2)) * np.cos(45 * (x - c * t))

    write_training(
        tmp_path, lrx.train(from_snapshots(packet, "c", np.linspace(0, 0.3, 4), 1e-2, profiles=WAVES)), False
    )
    assert {line.count(",") for line in (tmp_path / "training-profiles.csv").read_text().splitlines()} == {3}
    model = lrx.load(tmp_path)
    assert (model.format, [wave.speed for wave in model.waves]) == (3, pytest.approx([0.5], abs=0.01))
    assert true_error(model, packet) < min(2 * model.relative_error, 5e-3)


def test_a_front_that_swings_to_and_fro():
    def swing(t, x, rate):
        return np.tanh((x - 0.5 - 0.25 * np.sin(rate * t)) / 0.05)

    model = lrx.train(from_snapshots(swing, "rate", np.linspace(6, 8, 5), 3e-2, profiles=WAVES))
    (path,) = model.expansion(rate=7.3).paths(T)
    assert path - path[0] == pytest.approx(0.25 * np.sin(7.3 * T), abs=5e-3)


def test_a_standing_oscillation_has_no_wave():
    def standing(t, x, c):
        return np.cos(3 * c * t) * np.sin(3 * x)

    model = lrx.train(from_snapshots(standing, "c", SPEEDS, 5e-2, profiles=WAVES))
    assert (model.waves, model.wave_shapes.modes) == ([], 1)
    assert true_error(model, standing) < min(2 * model.relative_error, 1e-2)


def test_fields_share_a_path_and_count_alike():
    def fields(t, x, speed):
        return np.array(
            [1e5 * pulse(t, x, speed), (1 - 0.3 * speed * t) * np.sin(2 * np.pi * (x - speed * t + 0.1 * t**2))]
        )

    config = from_snapshots(fields, "speed", SPEEDS, 1e-2, profiles=WAVES, basis=1)
    config["target"]["fields"] = ["pressure", "velocity"]
    model = lrx.train(config)
    values, exact = model.predict(BETWEEN, speed=0.9), fields(*BETWEEN.T, 0.9).T
    assert [wave.modes for wave in model.waves] == [1]
    assert max(relative(values[:, k], exact[:, k]) for k in range(2)) < min(2 * model.relative_error, 5e-3)


def test_modes_beside_a_wave_take_what_does_not_travel():
    def mixed(t, x, speed):
        return pulse(t, x, speed) + 0.02 * speed**2 * np.sin(9 * t * np.cos(2 * np.pi * x))

    entry = {"profile": "wave", "modes": 1, "period": 1}
    model = lrx.train(from_snapshots(mixed, "speed", np.linspace(0.5, 1.5, 7), 0.2, profiles=entry, basis={"pod": 1}))
    (path,) = model.expansion(speed=0.83).paths(T)
    assert len(model.modes) == 1
    assert path - path[0] == pytest.approx(0.83 * T - 0.1 * T**2, abs=5e-3)
    assert true_error(model, mixed) < min(2 * model.relative_error, 0.02)


def test_parts_can_be_set_by_hand():
    entry = {"profile": "wave", "modes": 2, "width": "learn", "path": "straight", "period": 1}
    model = lrx.train(from_snapshots(pulse, "speed", SPEEDS[:3], 1.0, profiles=entry))
    (wave,) = model.wave_shapes.frames
    assert (wave.modes, wave.widens) == (2, True)
    assert np.diff(model.expansion(speed=0.6).paths(T), 2) == pytest.approx(0, abs=1e-6)


def test_a_wave_that_outruns_the_sampling_is_not_accepted():
    model = lrx.train(from_snapshots(pulse, "speed", np.linspace(6, 12, 7), 0.1, profiles=WAVES))
    assert model.status == "stalled"


def test_snapshots_that_end_at_different_times():
    snapshots = []
    for lines, speed in zip(range(21, 16, -1), SPEEDS, strict=True):
        variables = {"t": T[:lines], "x": X}
        snapshots.append({"value": on_grid(pulse, **variables, speed=speed), "variables": variables, "speed": speed})
    model = lrx.train({"target": {}, "profiles": WAVES, "training": {"snapshots": snapshots, "tolerance": 2e-2}})
    assert true_error(model, pulse, BETWEEN[BETWEEN[:, 0] < 0.8]) < 2 * model.relative_error < 4e-2
    assert "after 0.8," in model.notes[-1]


def after_a_spin_up(first_time):
    """The front has gone round 6 to 9 times, and starts 0.7 of a turn further in each snapshot than in the last."""

    def late(t, x, speed):
        return np.exp(8 * (np.cos(2 * np.pi * (x - speed * (t + 7))) - 1))

    config = from_snapshots(late, "speed", np.linspace(0.9, 1.3, 5), 2e-2, profiles=WAVES)
    config["target"] = {"variables": {"t": T + first_time, "x": X}}
    return lrx.train(config), late(*BETWEEN.T, 1.04)


def test_the_times_tell_the_turns_that_a_front_made_during_a_spin_up():
    model, exact = after_a_spin_up(first_time=7)
    assert model.status == "converged"
    assert relative(model.predict(BETWEEN + np.array([7, 0]), speed=1.04), exact) < 5e-3


def test_turns_that_nothing_tells_are_not_vouched_for():
    model, _ = after_a_spin_up(first_time=0)
    assert model.status == "stalled"
    assert "whole turns" in model.reason


@pytest.mark.parametrize(
    ("function", "x", "period"),
    [
        (lambda t, x: pulse(t, x, 1), X, 1),
        (lambda t, x: pulse(t, x, 1), np.linspace(0, 1, 65), 1),  # the last cell repeats the first
        (lambda t, x: np.sign(np.sin(2 * np.pi * (x - 1.013 * t))), X, 1),
        (lambda t, x: np.exp(-50 * (x - t) ** 2) * np.sin(np.pi * (x + 1 / 128)), X, None),  # from wall to wall
        (lambda t, x: np.cos(9 * t - 6 * np.abs(x - 63 / 128)), X, None),  # out from the middle
        (lambda t, x: np.tanh(20 * (x - t)), X, None),
        (lambda t, x: np.sin(np.pi * x) * np.cos(5 * t), np.linspace(0, 1, 65), None),  # a string between walls
        (lambda t, x: np.exp(-500 * (x - 0.3 - 0.2 * t) ** 2), X, None),  # nothing reaches the ends
    ],
)
def test_a_period_is_seen_only_where_the_ends_join(function, x, period):
    assert evident_period([gather_of(function, x=x)]) == pytest.approx(period)


@pytest.mark.parametrize("seed", range(4))
def test_a_front_is_followed_round_a_circle_into_a_neighbour(seed):
    speed, bend = np.random.default_rng(seed).uniform([-3, -0.5], [3, 0.5])

    def gather(speed):
        return gather_of(lambda t, x: np.exp(-12 * ((speed * t + bend * t**2 - x) % 1)), 1.0)

    wave = candidate_sets([gather(speed), gather(speed + 0.4)], np.eye(2), 1, False)[-1][0]
    track, other = wave.tracks
    assert np.ptp(track.z - speed * T - bend * T**2) < 3 / 64
    assert other.z - track.z == pytest.approx(0.4 * T, abs=2 / 64)


@pytest.mark.parametrize("width", [0.2, 1, 3])
def test_a_width_on_a_circle_keeps_the_period(width):
    node = wave_argument(variable("z"), constant(0.3), constant(np.log(width)), 2.0)
    z = np.linspace(-3, 3, 601)
    xi = evaluate(node, {"z": z})
    assert np.tan(np.pi / 2 * xi[250:400]) == pytest.approx(np.tan(np.pi / 2 * (z[250:400] - 0.3)) / width)
    assert xi[200:] - xi[:-200] == pytest.approx(2)
    assert (np.diff(xi) > 0).all()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"profiles": ["wave", "gaussian"]}, "so are those beside it"),
        ({"profiles": {"profile": "wave", "along": "y"}}, "no variable"),
        ({"profiles": {"profile": "wave", "direction": {"x": 1}}}, "path and amplitudes are learned"),
        ({"profiles": [{"profile": "wave", "period": 1}, {"profile": "wave", "period": 2}]}, "share one `period`"),
        ({"profiles": "wave", "loss": "huber"}, "least squares"),
    ],
)
def test_what_waves_cannot_do_is_explained(keys, words):
    with pytest.raises(lrx.InputError, match=words):
        lrx.train(from_snapshots(pulse, "speed", SPEEDS, **keys))


def test_waves_need_two_variables():
    snapshots = [{"value": on_grid(pulse, speed=speed)[3], "speed": speed} for speed in SPEEDS]
    with pytest.raises(lrx.InputError, match="two variables"):
        lrx.train({"target": {"variables": {"x": GRID["x"]}}, "profiles": "wave", "training": {"snapshots": snapshots}})
