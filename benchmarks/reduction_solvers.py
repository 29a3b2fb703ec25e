"""Models of solver output beside POD, on the same snapshots and at the same unseen values, times and places.

POD's modes are functions of the place, so each time has coefficients of its own.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, RBFInterpolator

import lrx
from benchmarks.common import best_time, table
from benchmarks.reduction_cases import Case, Values
from lrx.arrays import Floats
from lrx.reduction.model import Model

MANY_MODES = 30
KERNELS = ("thin_plate_spline", "cubic", "quintic")
ONLINE_SECONDS = 0.2


@dataclass(frozen=True)
class Outcome:
    case: Case
    model: Model
    seconds: float  # of training, without the solves
    snapshots: list[tuple[Values, Floats]]
    tests: list[tuple[Values, Floats]]

    @property
    def terms(self) -> int:
        waves = self.model.wave_shapes
        return len(self.model.modes or ()) + (waves.modes if waves else 0)

    def errors(self, predict: Callable[[Values], Floats]) -> Floats:
        return np.array([relative(predict(values), exact) for values, exact in self.tests])


def relative(approximation: Floats, exact: Floats) -> float:
    return float(np.linalg.norm(approximation.ravel() - exact.ravel()) / np.linalg.norm(exact))


def points_to_test(case: Case) -> Floats:
    if "t" not in case.grid:
        return np.column_stack(list(case.test_grid.values()))
    return np.stack(np.meshgrid(*case.test_grid.values(), indexing="ij"), axis=-1).reshape(-1, 2)


def trained(case: Case) -> Outcome:
    snapshots, solve_seconds = [], []

    def solve(**values: float) -> Floats:
        start = time.perf_counter()
        snapshots.append((values, case.solve(**values)))
        solve_seconds.append(time.perf_counter() - start)
        return snapshots[-1][1]

    start = time.perf_counter()
    if case.samples is None:
        target, training = {"solver": solve}, {"parameters": case.ranges}
    else:
        target, training = {}, {"snapshots": [{"value": solve(**values), **values} for values in case.samples]}
    config = {"target": target | {"variables": case.grid}, "training": training | {"tolerance": case.tolerance}}
    model = lrx.train(config | case.expansion)
    seconds = time.perf_counter() - start - sum(solve_seconds)
    # Random snapshots do not reach the ends of the ranges, and a model promises nothing beyond them.
    inside = [own for own in case.test_values() if all(a <= own[name] <= b for name, (a, b) in model.ranges.items())]
    return Outcome(case, model, seconds, snapshots, [(values, case.truth(**values)) for values in inside])


class Pod:
    """Cubic splines carry its modes to other places, and its coefficients to other times."""

    def __init__(self, outcome: Outcome, count: int, kernel: str = "cubic", logarithmic: bool = False) -> None:
        self.case, self.logarithmic = outcome.case, logarithmic
        snapshots = np.array([np.atleast_2d(snapshot) for _, snapshot in outcome.snapshots])
        self.modes = np.linalg.svd(np.vstack(snapshots), full_matrices=False)[2][:count]
        coefficients = snapshots @ self.modes.T
        if "t" in self.case.grid:
            coefficients = CubicSpline(self.case.grid["t"], coefficients, axis=1)(self.case.test_grid["t"])
            self.modes = CubicSpline(self.case.grid["x"], self.modes, axis=1)(self.case.test_grid["x"])
        places = [self.unit(values) for values, _ in outcome.snapshots]
        self.coefficients = RBFInterpolator(places, coefficients, kernel=kernel)

    def unit(self, values: Values) -> Floats:
        rows = np.array([[values[name], *ends] for name, ends in self.case.ranges.items()])
        at, low, high = (np.log(rows) if self.logarithmic else rows).T
        return (at - low) / (high - low)

    def interpolated(self, values: Values) -> Floats:
        return self.coefficients([self.unit(values)])[0] @ self.modes

    def projected(self, exact: Floats) -> Floats:
        return exact @ np.linalg.pinv(self.modes) @ self.modes


def pod_errors(outcome: Outcome, count: int) -> list[float]:
    """The worst of the exact projection, and of the interpolation that does best at the test values themselves."""
    rivals = [Pod(outcome, count, kernel, logarithmic) for kernel in KERNELS for logarithmic in (False, True)]
    projection = max(relative(rivals[0].projected(exact), exact) for _, exact in outcome.tests)
    return [projection, min(outcome.errors(rival.interpolated).max() for rival in rivals)]


def error_row(outcome: Outcome) -> list[str]:
    points = points_to_test(outcome.case)
    ours = outcome.errors(lambda values: outcome.model.predict(points, **values))
    theirs = [*pod_errors(outcome, outcome.terms), *pod_errors(outcome, MANY_MODES)]
    errors = [f"{error:.1e}" for error in (outcome.model.relative_error, ours.max(), np.median(ours), *theirs)]
    return [outcome.case.name, str(len(outcome.snapshots)), str(outcome.terms), *errors]


def rounded(number: float) -> str:
    return np.format_float_positional(number, precision=2, fractional=False, trim="-")


def time_row(outcome: Outcome) -> list[str]:
    model, pod, points = outcome.model, Pod(outcome, MANY_MODES), points_to_test(outcome.case)
    values, _ = outcome.tests[0]
    offline = best_time(lambda: Pod(outcome, MANY_MODES), ONLINE_SECONDS)
    actions = (
        lambda: model.expansion(**values),
        lambda: pod.coefficients([pod.unit(values)]),
        lambda: model.predict(points, **values),
        lambda: pod.interpolated(values),
        lambda: outcome.case.truth(**values),
    )
    online = [rounded(1e3 * best_time(action, ONLINE_SECONDS)) for action in actions]
    return [outcome.case.name, rounded(outcome.seconds), rounded(offline), *online]


def compare(cases: Iterator[Case]) -> None:
    outcomes: list[Outcome] = []

    def rows() -> Iterator[list[str]]:
        for case in cases:
            outcomes.append(trained(case))
            yield error_row(outcomes[-1])

    ours = ("family", "solves", "modes", "lrx, stated", "worst", "median")
    table((*ours, "POD, projected", "interpolated", f"{MANY_MODES} modes, projected", "interpolated"), rows())
    offline = ("family", "offline (s): lrx", "POD")
    table((*offline, "numbers (ms): lrx", "POD", "whole field (ms): lrx", "POD", "solver"), map(time_row, outcomes))
