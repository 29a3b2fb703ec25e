"""The objective for many vectors of a separable model at once: the fast path of a search over named unknowns."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from lrx.arrays import Flags, Floats
from lrx.config.values import FREE
from lrx.formula import ZERO, Node, differentiate, variable
from lrx.formula.bundle import Bundle
from lrx.problem.basis import NEGLIGIBLE, Span
from lrx.problem.linear import Quadratic
from lrx.problem.problem import Problem
from lrx.problem.separable import Separable

# Vectors are taken in batches of about this many values a column, which keeps the temporaries in cache.
_BATCH_VALUES = 16_384
# Added to the diagonal of the Gram matrix of columns of norm one, so that equal columns share a coefficient.
_REGULARISATION = 1e-15
# A column with less than this share of its norm outside the basis holds only round-off there.
_DEPENDENCE_TOLERANCE = 1e-12


class Solved(NamedTuple):
    """The best coefficients for each vector of a population. What they leave is in units of the target's norm."""

    rss: Floats  # (vectors,); infinite where the model is not finite
    residual: Floats  # (vectors, fields, n)
    coefficients: Floats  # (vectors, columns, fields) of those outside the basis, in the target's own units


class Quadratics(NamedTuple):
    """The Gauss–Newton model at each vector: rss(step) ≈ rss − 2 · pull · step + step · hessian · step."""

    rss: Floats  # (vectors,)
    pull: Floats  # (vectors, scalars)
    hessian: Floats  # (vectors, scalars, scalars)
    scales: Floats  # (vectors, scalars): what damps each; infinity holds it still
    reach: Floats  # (vectors, scalars): the squared change of the columns' shapes for a unit step


class Member(NamedTuple):
    """One vector, as the driver sees it."""

    vector: Floats
    loss: float  # the squared relative error
    model: Quadratic


class _Projection(NamedTuple):
    """The linear solve for each vector, with the intermediate arrays that its derivatives need."""

    solved: Solved
    sizes: Floats  # (vectors, columns): the norm of each weighted column
    units: Floats  # (vectors, columns, n): those of norm one, less the basis; zero where the coefficient is held
    gram: Floats  # of the units


class Population:
    """Evaluates many guesses of the named unknowns at once, each with its best coefficients.

    A guess is called a vector, and the methods take `vectors` of shape (count, scalars of the model).

    Args:
        chosen: The indices of the model's columns that are used. By default all are.
    """

    def __init__(self, problem: Problem, model: Separable, chosen: Sequence[int] | None = None) -> None:
        self.problem, self.model = problem, model
        chosen = range(len(model.columns)) if chosen is None else chosen
        rows = problem.rows
        # Free columns that no scalar changes join the basis, which is orthogonalised once and to full accuracy.
        known = {j: rows.apply(model.columns[j].node) for j in chosen if not model.needs[j]}
        known = {j: own for j, own in known.items() if model.columns[j].bounds == FREE and np.isfinite(own).all()}
        self.span = Span.of(np.vstack([problem.columns, *known.values()]) * rows.roots) if known else problem.span
        chosen = [j for j in chosen if j not in known]
        columns = [model.columns[j] for j in chosen]
        self.size = rows.size or 1.0
        self.target = self.span.remainder(rows.roots * rows.targets) / self.size
        self.inputs: dict[Hashable, Floats] = dict(zip(rows.variables, rows.points.T, strict=True))
        self.inputs |= {f"factor {axes}": factors for axes, factors in rows.operator.items()}
        self.nodes = [self._seen(column.node) for column in columns]
        self.low, self.high = np.array([column.bounds for column in columns]).reshape(-1, 2).T
        # Each column with each scalar that it depends on.
        self.pairs = [(i, k) for i, j in enumerate(chosen) for k in sorted(model.needs[j])]
        self._owners, scalars = np.array(self.pairs, dtype=int).reshape(-1, 2).T
        self._ties = np.eye(len(model.scalars))[scalars]  # (pairs, scalars)
        self.evaluations = 0

    def _seen(self, node: Node) -> Node:
        """What the rows see of a column: itself or, for an equation, the operator applied to it."""
        rows = self.problem.rows
        total = ZERO if rows.operator else node
        for axes in rows.operator:
            derivative = reduce(differentiate, (rows.variables[axis] for axis in axes), node)
            total = total + variable(f"factor {axes}") * derivative
        return total

    @cached_property
    def _values(self) -> Bundle:
        return Bundle(self.nodes)

    @cached_property
    def _values_and_slopes(self) -> Bundle:
        return Bundle([*self.nodes, *(differentiate(self.nodes[i], self.model.scalars[k]) for i, k in self.pairs)])

    def solved(self, vectors: Floats) -> Solved:
        return self._projected(self._weighted(self._values, vectors)).solved

    def rss(self, vectors: Floats) -> Floats:
        """The squared relative error of each vector, with its best coefficients."""
        return np.concatenate([self.solved(batch).rss for batch in self._batches(vectors)])

    def quadratics(self, vectors: Floats) -> Quadratics:
        """By Kaufman's variable projection."""
        batches = [self._quadratics(batch) for batch in self._batches(vectors)]
        return batches[0] if len(batches) == 1 else Quadratics(*map(np.concatenate, zip(*batches, strict=True)))

    def stepped(self, vectors: Floats, damping: float) -> Floats:
        """Each vector after one Gauss–Newton step with this damping."""
        _, pull, hessian, scales, _ = self.quadratics(vectors)
        inverse = 1 / np.sqrt(scales)
        matrix = np.nan_to_num(hessian * inverse[:, None] * inverse[..., None]) + damping * np.eye(pull.shape[1])
        steps = _solve(matrix, (pull * inverse)[..., None])[..., 0] * inverse
        return np.clip(vectors + np.nan_to_num(steps), *self.model.bounds)

    def member(self, vector: Floats) -> Member:
        rss, pull, hessian, scales, _ = self._quadratics(vector[None])
        return Member(vector, float(rss[0]), Quadratic(hessian[0], pull[0], scales[0]))

    def linearise(self, member: Member) -> Quadratic | None:
        return member.model if member.loss < np.inf else None

    def moved(self, member: Member, step: Floats) -> Member:
        return self.member((member.vector + step).clip(*self.model.bounds))

    def _batches(self, vectors: Floats) -> list[Floats]:
        count = max(1, _BATCH_VALUES // len(self.problem.rows))
        return [vectors[first : first + count] for first in range(0, len(vectors), count)]

    def _weighted(self, bundle: Bundle, vectors: Floats) -> Floats:
        """The bundle's formulas, of shape (vectors, formulas, n). What all vectors share is computed once."""
        self.evaluations += len(vectors)
        inputs: dict[Hashable, Any] = dict(self.inputs)
        shared = (vectors == vectors[0]).all(axis=0)
        for k, scalar in enumerate(self.model.scalars):
            inputs[scalar] = vectors[0, k] if shared[k] else vectors[:, k, None]
        values, roots = bundle(inputs), self.problem.rows.roots
        out = np.empty((len(vectors), len(values), len(roots)))
        for i, own in enumerate(values):
            np.multiply(own, roots, out=out[:, i])
        return out

    def _less_basis(self, columns: Floats) -> Floats:
        basis = self.span.vectors
        if not len(basis):
            return columns
        flat = columns.reshape(-1, columns.shape[-1])
        return (flat - (flat @ basis.T) @ basis).reshape(columns.shape)

    def _projected(self, columns: Floats) -> _Projection:
        sizes = _norms(columns)
        finite = np.isfinite(sizes).all(axis=1)
        sizes[~finite] = 0
        units = columns * np.where(sizes > NEGLIGIBLE, 1 / sizes, 0)[..., None]
        units[~finite] = 0
        units = self._less_basis(units)
        gram = units @ units.transpose(0, 2, 1)
        scales = np.maximum(sizes, NEGLIGIBLE) / self.size
        low, high = self.low * scales, self.high * scales
        dependent = np.einsum("pii->pi", gram) < _DEPENDENCE_TOLERANCE**2
        nearest = np.clip(0.0, low, high)
        low, high = np.where(dependent, nearest, low), np.where(dependent, nearest, high)
        weights, held, gram = _bounded(gram, units @ self.target.T, low, high)
        residual = self.target - weights.transpose(0, 2, 1) @ units
        units[held] = 0
        # The Gram matrix squares the condition, and a second pass over the residual mends what that lost.
        correction = _solve(gram, units @ residual.transpose(0, 2, 1))
        residual -= correction.transpose(0, 2, 1) @ units
        rss = np.einsum("pfn,pfn->p", residual, residual)
        rss[~(finite & (rss < np.inf))] = np.inf
        coefficients = np.clip((weights + correction) / scales[..., None], self.low[:, None], self.high[:, None])
        return _Projection(Solved(rss, residual, coefficients), sizes, units, gram)

    def _quadratics(self, vectors: Floats) -> Quadratics:
        values, count = self._weighted(self._values_and_slopes, vectors), len(self.nodes)
        (rss, residual, coefficients), sizes, units, gram = self._projected(values[:, :count])
        slopes, owners, ties = values[:, count:], self._owners, self._ties
        slopes /= np.maximum(sizes, NEGLIGIBLE)[:, owners, None]
        slopes[~np.isfinite(slopes)] = 0
        reach = np.einsum("pdn,pdn->pd", slopes, slopes) @ ties
        slopes = self._less_basis(slopes)
        slopes -= _solve(gram, units @ slopes.transpose(0, 2, 1)).transpose(0, 2, 1) @ units
        weights = (coefficients * (sizes / self.size)[..., None])[:, owners]
        hessian = (slopes @ slopes.transpose(0, 2, 1)) * (weights @ weights.transpose(0, 2, 1))
        pull = (slopes @ residual.transpose(0, 2, 1) * weights).sum(axis=2)
        pull, hessian = pull @ ties, ties.T @ hessian @ ties
        # The second term keeps a weak column from changing its whole shape in one step.
        scales = np.einsum("pii->pi", hessian) + rss[:, None] * reach
        low, high = self.model.bounds
        blocked = ((vectors <= low) & (pull < 0)) | ((vectors >= high) & (pull > 0))
        return Quadratics(rss, pull, hessian, np.where(blocked | ~(scales > 0), np.inf, scales), reach)


def _solve(matrices: Floats, sides: Floats) -> Floats:
    """For matrices with a diagonal of about one. Round-off may cancel the `_REGULARISATION` of one among thousands."""
    solutions: Floats
    try:
        solutions = np.linalg.solve(matrices, sides).astype(float, copy=False)
    except np.linalg.LinAlgError:
        solutions = np.linalg.pinv(np.nan_to_num(matrices), hermitian=True) @ sides
    return solutions


def _norms(columns: Floats) -> Floats:
    """Along the last axis, without under- or overflow."""
    norms: Floats = np.sqrt(np.einsum("pin,pin->pi", columns, columns))
    if (extreme := (norms < 1e-140) | (norms == np.inf)).any():
        largest = np.maximum(np.abs(columns[extreme]).max(axis=1), NEGLIGIBLE)
        norms[extreme] = largest * np.linalg.norm(columns[extreme] / largest[:, None], axis=1)
    return norms


def _bounded(gram: Floats, products: Floats, low: Floats, high: Floats) -> tuple[Floats, Flags, Floats]:
    """Least squares within bounds, by an active set: the weights, which are held, and the others' Gram matrix."""
    identity, everyone = np.eye(gram.shape[1]), np.arange(len(gram))
    ranged = int(((low < high) & (np.isfinite(low) | np.isfinite(high))).any(axis=0).sum())
    gram = gram + _REGULARISATION * identity
    held = low == high
    values = np.where(held, low, 0.0)
    for attempt in range(3 * ranged + 1):
        matrix = np.where(held[:, :, None] | held[:, None], identity, gram)
        known = np.where(held, values, 0.0)[..., None]
        weights = _solve(matrix, np.where(held[..., None], known, products - gram @ known))
        if not ranged:
            break
        excess = np.where(held, 0.0, np.maximum(low - weights[..., 0], weights[..., 0] - high))
        inward = (products - gram @ weights)[..., 0] * np.where(values == low, 1, -1) * (held & (low < high))
        holds = excess.max(axis=1) > 0
        # The last attempts only hold, so that they end inside the bounds.
        releases = ~holds & (inward.max(axis=1) > 1e-12) & (attempt < 2 * ranged - 1)
        if not (holds | releases).any():
            break
        values = np.clip(weights[..., 0], low, high)
        held[everyone[holds], excess.argmax(axis=1)[holds]] = True
        held[everyone[releases], inward.argmax(axis=1)[releases]] = False
    return weights, held, matrix
