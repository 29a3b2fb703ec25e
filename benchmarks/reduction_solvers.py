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
SENSORS, NOISE = 5, 0.02  # for `infer`; the noise is a share of the solution's standard deviation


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
    return np.stack(np.meshgrid(*case.test_grid.values(), indexing="ij"), axis=-1).reshape(-1, len(case.grid))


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
    config = {
        "target": target | {"variables": case.grid, "fields": case.fields},
        "training": training | {"tolerance": case.tolerance},
    }
    model = lrx.train(config | case.expansion)
    seconds = time.perf_counter() - start - sum(solve_seconds)
    # Random snapshots do not reach the ends of the ranges, and a model promises nothing beyond them.
    inside = [own for own in case.test_values() if all(a <= own[name] <= b for name, (a, b) in model.ranges.items())]
    return Outcome(case, model, seconds, snapshots, [(values, case.truth(**values)) for values in inside])


class Pod:
    """Cubic splines carry its modes to other places, and its coefficients to other times."""

    def __init__(self, outcome: Outcome, count: int, kernel: str = "cubic", logarithmic: bool = False) -> None:
        self.case, self.logarithmic = outcome.case, logarithmic
        snapshots = np.array([self.by_time(snapshot) for _, snapshot in outcome.snapshots])
        self.modes = np.linalg.svd(np.vstack(snapshots), full_matrices=False)[2][:count]
        coefficients = snapshots @ self.modes.T
        if "t" in self.case.grid:
            coefficients = CubicSpline(self.case.grid["t"], coefficients, axis=1)(self.case.test_grid["t"])
        if len(self.case.grid["x"]) != len(self.case.test_grid["x"]):
            self.modes = CubicSpline(self.case.grid["x"], self.modes, axis=1)(self.case.test_grid["x"])
        places = [self.unit(values) for values, _ in outcome.snapshots]
        self.coefficients = RBFInterpolator(places, coefficients, kernel=kernel)

    def by_time(self, solution: Floats) -> Floats:
        """With a row for each time, which holds all places and fields."""
        return solution.reshape(len(solution) if "t" in self.case.grid else 1, -1)

    def unit(self, values: Values) -> Floats:
        rows = np.array([[values[name], *ends] for name, ends in self.case.ranges.items()])
        at, low, high = (np.log(rows) if self.logarithmic else rows).T
        return (at - low) / (high - low)

    def interpolated(self, values: Values) -> Floats:
        return self.coefficients([self.unit(values)])[0] @ self.modes

    def projected(self, exact: Floats) -> Floats:
        return self.by_time(exact) @ np.linalg.pinv(self.modes) @ self.modes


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
    model, pod, case = outcome.model, Pod(outcome, MANY_MODES), outcome.case
    (values, _), points = outcome.tests[0], points_to_test(case)
    three = {name: axis[:3] if k == 0 else float(axis[0]) for k, (name, axis) in enumerate(case.test_grid.items())}
    offline = best_time(lambda: Pod(outcome, MANY_MODES), ONLINE_SECONDS)
    actions = (
        # The nodes of a mesh are no grid.
        (lambda: model.field(**case.test_grid, **values))
        if "t" in case.grid
        else lambda: model.predict(points, **values),
        lambda: pod.interpolated(values),
        lambda: case.truth(**values),
        lambda: model.field(**three, **values),
        lambda: model.predict(points[:3], **values),
    )
    online = [rounded(1e3 * best_time(action, ONLINE_SECONDS)) for action in actions]
    return [case.name, rounded(outcome.seconds), rounded(offline), *online]


def inference_row(outcome: Outcome) -> list[str]:
    """Each test solution is measured by a few sensors at random places, at all times and with noise."""
    model, rng, lowest, covered, seconds = outcome.model, np.random.default_rng(0), [], [], []
    points = points_to_test(outcome.case).reshape(len(outcome.case.test_grid["t"]), -1, len(outcome.case.grid))
    for values, exact in outcome.tests * 2:
        chosen = rng.choice(points.shape[1], SENSORS, replace=False)
        sensors = points[:, chosen].reshape(-1, points.shape[2])
        clean = exact.reshape(*points.shape[:2], -1)[:, chosen].reshape(len(sensors), -1).squeeze()
        measured = clean + NOISE * exact.std() * rng.standard_normal(clean.shape)
        start = time.perf_counter()
        found = model.infer(sensors, measured)
        seconds.append(time.perf_counter() - start)
        misfit, at_the_truth = (relative(model.predict(sensors, **at), measured) for at in (found.parameters, values))
        lowest.append(misfit <= 1.001 * at_the_truth)
        covered += [abs(found.parameters[name] - values[name]) <= 2 * found.standard_errors[name] for name in values]
    return [
        outcome.case.name,
        str(len(seconds)),
        f"{np.mean(lowest):.0%}",
        f"{np.mean(covered):.0%}",
        rounded(max(seconds)),
    ]


def compare(cases: Iterator[Case]) -> None:
    outcomes: list[Outcome] = []

    def rows() -> Iterator[list[str]]:
        for case in cases:
            outcomes.append(trained(case))
            yield error_row(outcomes[-1])

    ours = ("family", "solves", "modes", "lrx, stated", "worst", "median")
    table((*ours, "POD, projected", "interpolated", f"{MANY_MODES} modes, projected", "interpolated"), rows())
    offline = ("family", "offline (s): lrx", "POD")
    online = ("whole field (ms): lrx", "POD", "solver", "three points (ms): `field`", "`predict`")
    table((*offline, *online), map(time_row, outcomes))
    found = ("family", "trials of `infer`", "misfit no worse than the truth's", "truth within 2 errors", "slowest (s)")
    table(found, (inference_row(outcome) for outcome in outcomes if "t" in outcome.case.grid))
