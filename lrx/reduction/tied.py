"""Several fits that share some of their parts, as one objective for the driver."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.expansion.parts import Part
from lrx.expansion.terms import Expansion
from lrx.problem.linear import Quadratic
from lrx.problem.objective import Fit, Objective


@dataclass(frozen=True, eq=False)
class Fits:
    """A fit for each value of the parameters. The sums are means of relative squared errors."""

    members: list[Fit]
    rss: float
    loss: float

    @property
    def error(self) -> float:
        return math.sqrt(self.rss)


class Coupling(NamedTuple):
    """A penalty ‖matrix · numbers − target‖² on a part that all members have; `numbers` has a row for each."""

    part: Part
    matrix: Floats  # (m, members)
    target: Floats | float = 0.0  # (m, size)

    def misses(self, members: Sequence[Fit]) -> Floats:
        return (
            self.matrix @ np.array([self.part.weights(fit.expansion.numbers[self.part]) for fit in members])
            - self.target
        )


class TiedObjective:
    """A `shared` part has the same numbers in all members; any other has numbers of its own in each."""

    def __init__(
        self, objectives: Sequence[Objective], shared: Collection[Part], couplings: Sequence[Coupling] = ()
    ) -> None:
        self.objectives, self.shared, self.couplings = objectives, shared, couplings
        self.evaluations = 0
        self.weights = [1 / ((objective.energy or 1.0) * len(objectives)) for objective in objectives]

    def evaluate(self, expansions: Sequence[Expansion]) -> Fits:
        self.evaluations += len(expansions)
        return self._summed([own.evaluate(start) for own, start in zip(self.objectives, expansions, strict=True)])

    def moved(self, fits: Fits, step: Floats) -> Fits:
        self.evaluations += len(fits.members)
        members = zip(self.objectives, fits.members, self.places(fits), strict=True)
        return self._summed([objective.moved(fit, step[own]) for objective, fit, own in members])

    def linearise(self, fits: Fits) -> Quadratic | None:
        places = self.places(fits)
        size = 1 + max(own.max(initial=-1) for own in places)
        hessian, pull, scales = np.zeros((size, size)), np.zeros(size), np.zeros(size)
        for objective, weight, fit, own in zip(self.objectives, self.weights, fits.members, places, strict=True):
            if (linearised := objective.linearise(fit)) is None:
                continue
            model, index = linearised.model, own[np.argsort(linearised.order)]
            assert isinstance(model, Quadratic), "a member's linear system has to be small enough to be dense"
            _add_at(hessian, index, weight * model.hessian)
            pull[index] += weight * model.pull
            scales[index] += weight * np.where(np.isfinite(model.scales), model.scales, 0)
        for coupling in self.couplings:
            index = np.concatenate([own[coupling.part] for own in self._places_by_part(fits)])
            hessian[np.ix_(index, index)] += np.kron(
                coupling.matrix.T @ coupling.matrix, np.eye(len(coupling.part.low))
            )
            pull[index] -= (coupling.matrix.T @ coupling.misses(fits.members)).ravel()
        if not scales.any():
            return None
        return Quadratic(hessian, pull, np.where(scales > 0, scales, np.inf))

    def places(self, fits: Fits) -> list[Ints]:
        """For each member, where the numbers of its θ stand in a step."""
        return [np.concatenate([np.zeros(0, dtype=np.int64), *own.values()]) for own in self._places_by_part(fits)]

    def _places_by_part(self, fits: Fits) -> list[dict[Part, Ints]]:
        shared: dict[Part, Ints] = {}
        places, size = [], 0
        for fit in fits.members:
            own = {}
            for part in fit.expansion.parts:
                if part in shared:
                    own[part] = shared[part]
                    continue
                own[part] = np.arange(size, size + len(part.low))
                size += len(part.low)
                if part in self.shared:
                    shared[part] = own[part]
            places.append(own)
        return places

    def _summed(self, members: list[Fit]) -> Fits:
        rss = np.dot(self.weights, [fit.rss for fit in members])
        loss = np.dot(self.weights, [fit.loss for fit in members])
        loss += sum(np.square(coupling.misses(members)).sum() for coupling in self.couplings)
        return Fits(members, float(rss), float(loss))


def _add_at(matrix: Floats, index: Ints, entries: Floats) -> None:
    """matrix[index, index] += entries, by runs of neighbouring places, which is several times quicker."""
    breaks = [0, *np.flatnonzero(np.diff(index) != 1) + 1, len(index)]
    runs = [(slice(start, end), slice(index[start], index[end - 1] + 1)) for start, end in itertools.pairwise(breaks)]
    for (rows, to_rows), (columns, to_columns) in itertools.product(runs, runs):
        matrix[to_rows, to_columns] += entries[rows, columns]
