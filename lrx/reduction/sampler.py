"""Fits at many values of the parameters, each from its neighbours, and the errors of interpolated numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lrx.arrays import Floats
from lrx.reduction.forms import SETTLED, Form, Order, Sample
from lrx.reduction.interpolation import Interpolant, Interpolation, Point, Scheme
from lrx.reduction.memory import Memory
from lrx.runs.executors import Halted
from lrx.runs.run import Progress, Run

_UNUSUAL = 3  # times the median error of the fits so far
_CASES_IN_A_TASK = 8
# An inherited sample stands if today's shapes give it no more than this factor on its error, plus round-off.
_STILL_TRUE, _ROUND_OFF = 1.01, 1e-12


def _fit(form: Form, task: tuple[Order, Sample | None], halted: Halted) -> Sample:
    order, inherited = task
    if inherited is None or len(inherited.numbers) != len(order.guess):
        return form.fit(order, halted)
    numbers = np.array(inherited.numbers)
    if form.error(order.at, numbers) <= _STILL_TRUE * inherited.error + _ROUND_OFF:
        return inherited
    return form.fit(order._replace(guess=numbers), halted)


def _errors(form: Form, cases: list[tuple[Point, Floats]], _: Halted) -> list[float]:
    return [form.error(at, numbers) for at, numbers in cases]


def errors_of(form: Form, run: Run, points: Sequence[Point], numbers: Sequence[Floats]) -> list[float]:
    """The relative errors of these numbers at these points; fewer if the run is interrupted."""
    cases = list(zip(points, numbers, strict=True))
    tasks = [cases[first : first + _CASES_IN_A_TASK] for first in range(0, len(cases), _CASES_IN_A_TASK)]
    errors: list[float] = []
    for part in run.executor.map(_errors, form, tasks, run.interrupted):
        errors += part
        if run.interrupted():
            break
    return errors


@dataclass
class Sampler:
    """Fits a form at the values that it is given, each from the samples before it, and remembers the results."""

    form: Form
    memory: Memory
    samples: list[Sample] = field(default_factory=list)
    total: int | None = None  # of the samples to come, where that is known
    worst: float = np.inf  # the error between the samples, where that is known

    def __post_init__(self) -> None:
        self.family, self.run, self.reference = self.form.family, self.memory.run, self.form.known[0]
        self._anchors = [self.reference]
        self._places = [self.family.unit(self.reference.at)]
        self._fitted = {tuple(sample.at): sample for sample in self.memory.shared.samples}

    @property
    def fit_error(self) -> float:
        return max(sample.error for sample in self.samples or self._anchors)

    def add(self, points: Sequence[Point], interpolant: Interpolant | None = None) -> None:
        """Fit at the points, each from its nearest neighbour. A halted run may fit fewer."""
        missing = [at for at in points if tuple(at) not in self._fitted]
        tasks = [(order, self.memory.inherited.get(tuple(order.at))) for order in self._orders(missing, interpolant)]
        results = self.run.executor.map(_fit, self.form, tasks, self.run.halted)
        for at in points:
            if (sample := self._fitted.get(tuple(at))) is None:
                sample = next(results, None)
                if sample is None or self.run.halted():  # it may have been hurried
                    return
                self.memory.shared.samples.append(sample)
                self.memory.commit(now=at is missing[-1])
            self._keep(sample)

    def spread(self, points: Floats, reach: float) -> None:
        """Fit at all points, in rings of `reach` times the smallest gap round what is known."""
        unit, self.total = self.family.unit(points), len(points)
        gaps = np.linalg.norm(unit - self._places[0], axis=1)
        while gaps.min() < np.inf:
            ring, before = np.flatnonzero(gaps <= reach * gaps.min()), len(self.samples)
            self.add(points[ring].tolist())
            if len(self.samples) < before + len(ring):
                return
            gaps[ring] = np.inf
            waiting = np.flatnonzero(gaps < np.inf)
            for place in unit[ring]:
                gaps[waiting] = np.minimum(gaps[waiting], np.linalg.norm(unit[waiting] - place, axis=1))

    def errors(self, points: Sequence[Point], interpolant: Interpolant) -> list[float]:
        return errors_of(self.form, self.run, points, [interpolant(at) for at in points])

    def interpolation(self, scheme: Scheme | None = None) -> Interpolation:
        """By default a cubic spline in one parameter, and radial functions in more."""
        samples = self.samples or [self.reference]
        scheme = scheme or Scheme(kind="spline" if len(self.family.names) == 1 else "radial")
        return scheme.through(np.array([sample.at for sample in samples]), self.form.table(samples))

    def _orders(self, points: Sequence[Point], interpolant: Interpolant | None) -> list[Order]:
        places, orders = np.array(self._places), []
        usual_error = max(SETTLED, _UNUSUAL * float(np.median([sample.error for sample in self._anchors])))
        for at in points:
            offsets = places - self.family.unit(at)
            nearest = np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")[: 3 * len(at) - 1]
            neighbours = [self._anchors[k] for k in nearest]
            guess = _on_their_plane(neighbours, offsets[nearest]) if interpolant is None else interpolant(at)
            orders.append(Order(list(at), neighbours[0], guess, usual_error))
        return orders

    def _keep(self, sample: Sample) -> None:
        self.samples.append(sample)
        if sample.regular and sample.at != self.reference.at:
            self._anchors.append(sample)
            self._places.append(self.family.unit(sample.at))
        error = self.worst if self.worst < np.inf else self.fit_error
        self.run.observe(Progress("sample", len(self.samples), self.total, error))


def _on_their_plane(neighbours: list[Sample], offsets: Floats) -> Floats:
    """The numbers at offset zero, on the plane through the first neighbour that comes nearest to the others."""
    numbers = np.array([sample.numbers for sample in neighbours])
    if not numbers.size:
        return np.zeros(0)
    # Neighbours that lie nearly on a line say nothing about the slope across it.
    slopes = np.linalg.lstsq(offsets - offsets[0], numbers - numbers[0], rcond=1e-3)[0]
    return numbers[0] - offsets[0] @ slopes
