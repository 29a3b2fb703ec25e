"""All pilots' ridges, their shared splines and the POD modes, optimised together.

The loss is the distance of the rest matrix (see `pod`) from the matrices of a given rank, so the modes are
projected out as linear coefficients are. Alternating between the ridges and the modes converges far too slowly.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from lrx.arrays import Floats, Ints
from lrx.expansion.parts import Curve, Number, Part
from lrx.expansion.terms import Expansion, Given, Term
from lrx.problem.linear import Quadratic
from lrx.problem.objective import Fit, Objective
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge
from lrx.reduction.ridges.family import COEFFICIENT, PLANE, with_spline
from lrx.reduction.tied import Fits, TiedObjective
from lrx.runs.executors import Halted
from lrx.search.driver import descend

_STEPS, _GAIN = 40, 0.03
_ROUND_OFF = 1e-12  # of the relative error
_LARGEST = 1e100


class Joint(NamedTuple):
    """The outcome of a joint descent: the pilots' ridges, the learned profiles, the number of modes, and the error."""

    numbers: Floats  # (pilots, ridges, direction + offset + coefficient)
    learned: dict[int, Ridge]
    rank: int
    error: float


@dataclass(frozen=True, eq=False)
class _Decomposed(Fits):
    modes: Floats  # (rows, rank)
    mixing: Floats  # (pilots, rank), orthonormal
    left_over: Floats  # (pilots, rows)


class _BeyondModes(TiedObjective):
    """For members whose coefficients are all among their unknowns."""

    def __init__(self, objectives: Sequence[Objective], shared: list[Part], sizes: list[float], rank: int) -> None:
        super().__init__(objectives, shared)
        self.rank = rank
        scales = np.array([objective.scale for objective in objectives])
        self.factors = scales / sizes / np.sqrt(len(sizes))

    def _summed(self, members: list[Fit]) -> Fits:
        rest = np.array([fit.residual[0] for fit in members]) * self.factors[:, None]
        if any(fit.system is None for fit in members) or not np.abs(rest).max() < _LARGEST:
            return Fits(members, np.inf, np.inf)
        modes, singular, right = np.linalg.svd(rest.T, full_matrices=False)
        rank = self.rank
        left_over = (right[rank:].T * singular[rank:]) @ modes[:, rank:].T
        rss = float(singular[rank:] @ singular[rank:])
        return _Decomposed(members, rss, rss, modes[:, :rank], right[:rank].T, left_over)

    def linearise(self, fits: Fits) -> Quadratic | None:
        """Kaufman's model: each derivative less what a change of the modes or of their mixing explains."""
        if not isinstance(fits, _Decomposed):
            return None
        places = self.places(fits)
        size = 1 + max(own.max() for own in places)
        dense, sparse, dense_places, owners = [], [], [], []
        free = np.zeros(size, dtype=bool)
        for k, (objective, fit) in enumerate(zip(self.objectives, fits.members, strict=True)):
            linearised = objective.linearise(fit)
            assert linearised is not None, "a coefficient is always free"
            (design,), index = linearised.derivatives.designs, places[k][np.argsort(linearised.order)]
            free[index] |= linearised.derivatives.free
            dense.append(objective.problem.span.remainder(design.dense) * self.factors[k])
            sparse.append(design.sparse[:, : design.banded] * self.factors[k] if design.banded else None)
            shared, own = np.split(index, [design.banded])
            dense_places.append(own)
            owners += [k] * len(own)
        model = _own_model(fits, np.vstack(dense), np.array(owners))
        if shared.size:
            model = _with_shared(model, fits, sparse, np.vstack(dense), np.array(owners), self.objectives[0].problem)
        order = np.argsort(np.concatenate([*dense_places, shared]))
        scales = np.where(free & (model.scales[order] > 0), model.scales[order], np.inf)
        return Quadratic(model.hessian[np.ix_(order, order)], model.pull[order], scales)


def _own_model(fits: _Decomposed, columns: Floats, owners: Ints) -> Quadratic:
    """For the numbers that each pilot has to itself: a row of `columns` each, which belongs to one of the `owners`."""
    projected = columns - columns @ fits.modes @ fits.modes.T
    across_pilots = np.eye(len(fits.mixing)) - fits.mixing @ fits.mixing.T
    hessian = projected @ projected.T * across_pilots[np.ix_(owners, owners)]
    return Quadratic(hessian, np.einsum("ij,ij->i", projected, fits.left_over[owners]), np.square(columns).sum(axis=1))


def _with_shared(
    own: Quadratic, fits: _Decomposed, splines: list[Any], columns: Floats, owners: Ints, problem: Problem
) -> Quadratic:
    """The model bordered by the splines' coefficients, whose sparse columns are given for each pilot."""
    columns = columns - columns @ fits.modes @ fits.modes.T
    fixed = np.hstack([fits.modes, problem.span.vectors.T])
    corner = np.sum([(part.T @ part).toarray() for part in splines], axis=0)
    scales = np.full(len(corner), corner.diagonal().mean())
    for part in splines:
        corner -= (part.T @ fixed) @ (part.T @ fixed).T
    border = np.hstack([part.T @ columns[owners == k].T for k, part in enumerate(splines)])
    for weights in fits.mixing.T:
        blend = csr_array(sum(weight * part for weight, part in zip(weights, splines, strict=True)))
        along_fixed = blend.T @ fixed
        corner -= (blend.T @ blend).toarray() - along_fixed @ along_fixed.T
        border -= blend.T @ columns.T * weights[owners]
    pull = sum(part.T @ left for part, left in zip(splines, fits.left_over, strict=True))
    hessian = np.block([[own.hessian, border.T], [border, corner]])
    return Quadratic(hessian, np.append(own.pull, pull), np.append(own.scales, scales))


class JointProblem:
    """All pilots' `problems` as one. `sizes` are their targets' norms, and `numbers` the ridges to start from."""

    def __init__(self, problems: list[Problem], sizes: list[float], numbers: Floats, halted: Halted) -> None:
        self.objectives, self.sizes, self.halted = list(map(Objective, problems)), sizes, halted
        self.ridges = problems[0].ridges
        self.coefficients = [Number.between("coefficient", -np.inf, np.inf) for _ in self.ridges]
        # A learned ridge is one term in all pilots, so that its spline is one part.
        first = [problems[0].term(ridge) for ridge in self.ridges]
        self.splines: dict[int, Curve] = {}
        shared: dict[Part, Floats] = {}
        for j, (ridge, term) in enumerate(zip(self.ridges, first, strict=True)):
            if ridge.spline is not None:
                self.splines[j] = Curve.of("profile", term.plane.node, ridge.spline.knots)
                shared[self.splines[j]] = ridge.spline.coefficients
        self.starts = []
        for problem, rows in zip(problems, numbers, strict=True):
            terms, own = [], dict(shared)
            for j, ridge in enumerate(problem.ridges):
                terms.append(self._with_its_coefficient(first[j] if j in self.splines else problem.term(ridge), j))
                own |= {terms[j].plane: rows[j, PLANE], self.coefficients[j]: rows[j, [COEFFICIENT]]}
            self.starts.append(Expansion(tuple(terms), own))

    def smallest_rank(self, rank: int, goal: float) -> Joint:
        """A spare mode would hide one pilot's wrong ridge, so each rank of the bisection starts afresh."""
        best, too_few, goal = self.descended(rank), 0, max(goal, _ROUND_OFF)
        while best.error <= goal and best.rank - too_few > 1:
            other = self.descended((best.rank + too_few) // 2)
            if other.error <= goal:
                best = other
            else:
                too_few = other.rank
        return best

    def descended(self, rank: int) -> Joint:
        objective = _BeyondModes(self.objectives, list(self.splines.values()), self.sizes, rank)
        fits = descend(objective, objective.evaluate(self.starts), _STEPS, _GAIN, self.halted)
        numbers = []
        for fit in fits.members:
            own, pairs = fit.expansion.numbers, zip(fit.expansion.terms, self.coefficients, strict=True)
            numbers.append([np.append(own[term.plane], own[coefficient]) for term, coefficient in pairs])
        shared = fits.members[0].expansion.numbers
        learned = {j: with_spline(self.ridges[j], curve.spline(shared[curve])) for j, curve in self.splines.items()}
        return Joint(np.array(numbers), learned, rank, fits.error)

    def _with_its_coefficient(self, term: Term, j: int) -> Term:
        """The term with its coefficient as an unknown, since the best one depends on the modes."""
        factor = self.coefficients[j].node
        if j in self.splines:
            term, factor = replace(term, profile=None), factor * self.splines[j].node
        return replace(term, amplitude=Given("coefficient", factor), bounds=(1.0, 1.0))
