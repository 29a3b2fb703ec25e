"""The time that a run is said to have left."""

from lrx.cli.display import Describer
from lrx.runs.run import Progress


def last_line(errors, goal):
    """Of a run that is allowed 1000 iterations, each of which takes a second."""
    describe = Describer(None)
    return [describe(Progress("iteration", k, 1000, error, goal=goal), k) for k, error in enumerate(errors)][-1]


def test_a_falling_error_is_extrapolated_to_the_tolerance():
    assert last_line([10 ** (-k / 5) for k in range(41)], 1e-14).endswith("about 0:00:30 left")


def test_a_level_error_gives_only_a_bound():
    assert last_line([1.0] + [0.5] * 40, 1e-14).endswith("at most 0:16:00 left")


def test_without_a_tolerance_all_iterations_are_made():
    assert last_line([10 ** (-k / 5) for k in range(41)], None).endswith("about 0:16:00 left")
