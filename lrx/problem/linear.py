"""The linear solve inside the objective, and the Gauss–Newton model that is left when it is projected out.

Dense columns alone are orthogonalised. With splines, the penalised normal equations are factorised:
as a dense matrix or, for the long and narrow records that need many knots, as a sparse one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from lrx.arrays import Flags, Floats, Ints
from lrx.errors import ComputationError
from lrx.expansion.parts import SplineColumns
from lrx.problem.basis import NEGLIGIBLE, Span
from lrx.problem.design import Design, roughness

# Splines share constants, and may share more. This much damping picks the smallest coefficients.
_REGULARISATION = 1e-13
# A dense column needs less of it, since nothing else is likely to hold its share.
_DENSE_SHARE = 1e-2
# If the projection leaves less than this share of the columns' squares, what is left is round-off.
_LEAST_LEVEL = 1e-12
# Where round-off makes a factorisation fail, it is tried again with so much more damping.
_ATTEMPTS, _MORE_DAMPING = 16, 100.0
# Up to this many unknowns a dense factorisation is the faster one; and up to the second, if several splines are long.
_ALWAYS_DENSE = 1600
_DENSE_IF_COUPLED = 3500
_LONG_SPLINE = 256


class Penalty(NamedTuple):
    """A quadratic penalty vᵀPv on a vector v, as the entries of the sparse symmetric matrix P.

    Entries with the same row and column add up.
    """

    rows: Ints
    columns: Ints
    entries: Floats

    @staticmethod
    def joined(penalties: Sequence[Penalty]) -> Penalty:
        empty = Penalty(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))
        return Penalty(*(np.concatenate(arrays) for arrays in zip(empty, *penalties, strict=True)))

    @staticmethod
    def on_differences(slot: slice, periodic: bool, order: int, weight: float) -> Penalty:
        """`weight` times the squared differences of that order, of the numbers in `slot`."""
        rows, columns, entries = roughness(slot.stop - slot.start, periodic, order)
        return Penalty(rows + slot.start, columns + slot.start, entries * weight)

    def times(self, vector: Floats) -> Floats:
        return np.bincount(self.rows, self.entries * vector[self.columns], len(vector)).astype(float)

    def add_to(self, matrix: Floats) -> None:
        """To a C-ordered matrix."""
        np.add.at(matrix.reshape(-1), self.rows * len(matrix) + self.columns, self.entries)

    def sparse(self, size: int) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.entries, (self.rows, self.columns)), shape=(size, size))


class Model(Protocol):
    """A quadratic model of the loss round the present numbers, from which the driver takes its steps."""

    def step(self, damping: float) -> tuple[Floats, float]:
        """The damped step, and by how much it promises to lower the loss."""


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A Gauss–Newton model with a dense matrix: loss(step) ≈ loss − 2 · pull · step + step · hessian · step.

    So `pull` is minus half the gradient, and `hessian` is half the Hessian. The damping is relative to `scales`.
    """

    hessian: Floats
    pull: Floats
    scales: Floats  # the squared size of each number's column; infinity holds a number still

    def step(self, damping: float) -> tuple[Floats, float]:
        free = np.flatnonzero(np.isfinite(self.scales))
        sizes = np.sqrt(self.scales[free]) + math.sqrt(NEGLIGIBLE)
        matrix = self.hessian[np.ix_(free, free)] / sizes / sizes[:, None]
        # The projection may have taken most of each column, and the damping is relative to what is left.
        level = max(matrix.trace() / max(len(free), 1), _LEAST_LEVEL)
        matrix.flat[:: len(free) + 1] += damping * level
        step = np.zeros(len(self.pull))
        try:
            step[free] = np.linalg.solve(matrix, self.pull[free] / sizes) / sizes
        except np.linalg.LinAlgError:
            return step, 0.0
        return step, float(step @ (2 * self.pull - self.hessian @ step))


class Derivatives(NamedTuple):
    """What a Gauss–Newton model is made of. Vectors are in the order of the designs' columns."""

    designs: list[Design]  # the fit's derivatives by θ, for each field
    pull: Floats  # half the loss's steepest descent
    penalty: Penalty  # on θ
    free: Flags

    def scales(self, norms: Floats) -> Floats:
        """The columns' squared norms; a spline's coefficient with few samples is damped like its neighbours."""
        scales, design = norms.copy(), self.designs[0]
        for block, slot in zip(design.blocks, design.slots, strict=True):
            if isinstance(block, SplineColumns):
                scales[slot] = (norms[slot] + norms[slot].mean()) / 2
        return np.where(self.free & (scales > 0), scales, np.inf)


class System(Protocol):
    """A factorised least-squares problem for the coefficients of some columns."""

    def solve(self, targets: Floats) -> Floats:
        """The coefficients, of shape (columns, fields), for targets of shape (fields, n)."""

    def model(self, derivatives: Derivatives) -> Model:
        """By Kaufman's variable projection: the derivatives less what the linear columns explain of them."""


def factorised(design: Design, penalty: Penalty) -> System:
    """The least-squares problem of the design's columns, with the penalty on its splines' coefficients."""
    if not design.banded:
        return _Orthogonal(design)
    sizes = [block.knots.size for block in design.blocks if isinstance(block, SplineColumns)]
    is_coupled = sum(size > _LONG_SPLINE for size in sizes) > 1
    if design.size <= _ALWAYS_DENSE or (is_coupled and design.size <= _DENSE_IF_COUPLED):
        return _Cholesky(design, penalty)
    return _Sparse(design, penalty)


def _trace_damping(design: Design, diagonal: Floats) -> Floats:
    floor = diagonal * _DENSE_SHARE
    for block, slot in zip(design.blocks, design.slots, strict=True):
        if isinstance(block, SplineColumns):
            floor[slot] = diagonal[slot].sum() / block.knots.size
    return _REGULARISATION * floor + NEGLIGIBLE


def _quadratic(derivatives: Derivatives, hessian: Floats, norms: Floats) -> Quadratic:
    derivatives.penalty.add_to(hessian)
    return Quadratic(hessian, derivatives.pull, derivatives.scales(norms))


class _Orthogonal:
    """A `System` of dense columns alone, solved in an orthonormal basis of their span."""

    def __init__(self, design: Design) -> None:
        self.span = Span.of(design.dense)

    def solve(self, targets: Floats) -> Floats:
        return self.span.coefficients @ (self.span.vectors @ targets.T)

    def model(self, derivatives: Derivatives) -> Model:
        size = len(derivatives.pull)
        hessian, norms = np.zeros((size, size)), np.zeros(size)
        for design in derivatives.designs:
            if design.banded:
                gram, explained = design.gram(), design.products(self.span.vectors)
                hessian += gram - explained @ explained.T
                norms += gram.diagonal()
            else:  # projecting the columns themselves keeps twice the digits
                projected = self.span.remainder(design.dense)
                hessian += projected @ projected.T
                norms += np.square(design.dense).sum(axis=1)
        return _quadratic(derivatives, hessian, norms)


class _Cholesky:
    """The normal equations as L·Lᵀ. A spline that has a large share of the unknowns is eliminated first, as a band.

    In that order L is [[band, 0], [couplingᵀ, corner]], and only the corner is dense.
    """

    def __init__(self, design: Design, penalty: Penalty) -> None:
        self.design, self.first = design, _band_of(design)
        self.others = np.delete(np.arange(design.size), self.first)
        for attempt in range(_ATTEMPTS):
            gram = design.upper_gram()
            damping = _trace_damping(design, gram.diagonal()) * _MORE_DAMPING**attempt
            penalty.add_to(gram)
            gram.flat[:: len(gram) + 1] += damping
            if self._factorise(gram):
                return
        raise ComputationError("The splines' linear system is not finite.")

    def _factorise(self, gram: Floats) -> bool:
        """From the upper half of the matrix, which it may overwrite. Returns whether that was positive definite."""
        from scipy.linalg.lapack import dpbtrf, dpotrf, dtbtrs

        start, stop = self.first.start, self.first.stop
        if stop:
            diagonals = np.zeros((4, stop - start))
            for k, diagonal in enumerate(diagonals):
                diagonal[: stop - start - k] = gram[self.first, self.first].diagonal(k)
            self.band, failed = dpbtrf(diagonals, lower=True)
            if failed or not len(self.others):
                return not failed
            beside = np.vstack([gram[:start, self.first], gram[self.first, stop:].T]).T
            self.coupling = dtbtrs(self.band, beside, uplo="L", overwrite_b=True)[0]
            gram = np.block([[gram[:start, :start], gram[:start, stop:]], [gram[stop:, :start], gram[stop:, stop:]]])
            gram -= self.coupling.T @ self.coupling
        self.corner, failed = dpotrf(gram.T, lower=True, clean=False, overwrite_a=True)
        return not failed

    def _forwards(self, sides: Floats) -> tuple[Floats, Floats]:
        """L⁻¹ times `sides`, of shape (size, m): the rows of the band, and those of the corner."""
        from scipy.linalg.lapack import dtbtrs, dtrtrs

        upper, lower = sides[self.first], sides[self.others]
        if len(upper):
            upper = dtbtrs(self.band, upper, uplo="L")[0]
        if len(lower):
            lower = dtrtrs(self.corner, lower - self.coupling.T @ upper if len(upper) else lower, lower=True)[0]
        return upper, lower

    def solve(self, targets: Floats) -> Floats:
        from scipy.linalg.lapack import dtbtrs, dtrtrs

        upper, lower = self._forwards(self.design.products(targets))
        coefficients = np.empty((self.design.size, len(targets)))
        if len(lower):
            coefficients[self.others] = lower = dtrtrs(self.corner, lower, lower=True, trans=1)[0]
        if len(upper):
            upper = upper - self.coupling @ lower if len(lower) else upper
            coefficients[self.first] = dtbtrs(self.band, upper, uplo="L", trans="T")[0]
        return coefficients

    def model(self, derivatives: Derivatives) -> Model:
        size = len(derivatives.pull)
        hessian, norms = np.zeros((size, size)), np.zeros(size)
        for design in derivatives.designs:
            gram, explained = design.gram(), np.vstack(self._forwards(self.design.cross(design)))
            hessian += gram - explained.T @ explained
            norms += gram.diagonal()
        return _quadratic(derivatives, hessian, norms)


def _band_of(design: Design) -> slice:
    """The columns of the largest spline that is not periodic, if it is worth eliminating; otherwise none."""
    slots = [
        slot
        for block, slot in zip(design.blocks, design.slots, strict=True)
        if isinstance(block, SplineColumns) and not block.knots.periodic
    ]
    largest = max(slots, key=lambda slot: slot.stop - slot.start, default=slice(0, 0))
    return largest if largest.stop - largest.start > max(_LONG_SPLINE / 4, design.size / 3) else slice(0, 0)


def _sparse_solver(matrix: Any) -> Any:
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc(), diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        raise ComputationError("The splines' linear system is not finite.") from None


class _Sparse:
    """A `System` with many spline coefficients, solved by a sparse factorisation of the normal equations."""

    def __init__(self, design: Design, penalty: Penalty) -> None:
        from scipy.sparse import diags_array

        self.design, gram = design, design.sparse.T.tocsr() @ design.sparse
        self.matrix = gram + penalty.sparse(design.size) + diags_array(_trace_damping(design, gram.diagonal()))
        self.solver = _sparse_solver(self.matrix)

    def solve(self, targets: Floats) -> Floats:
        coefficients: Floats = self.solver.solve(self.design.products(targets))
        return coefficients

    def model(self, derivatives: Derivatives) -> Model:
        return _SparseModel(self, derivatives)


class _SparseModel:
    """Projecting would fill the matrix, so the coefficients stay among the unknowns, undamped."""

    def __init__(self, system: _Sparse, derivatives: Derivatives) -> None:
        from scipy import sparse

        self.pull = derivatives.pull
        columns = [design.sparse for design in derivatives.designs]
        rows = [matrix.T.tocsr() for matrix in columns]
        gram: Any = sum(left @ right for left, right in zip(rows, columns, strict=True))
        scales = derivatives.scales(gram.diagonal())
        self.free = np.flatnonzero(np.isfinite(scales))
        self.scales = scales[self.free]
        self.corner = (gram + derivatives.penalty.sparse(len(scales)))[self.free][:, self.free]
        self.border = sparse.hstack([left[self.free] @ system.design.sparse for left in rows])
        self.linear = sparse.block_diag([system.matrix] * len(rows))

    def solve(self, side: Floats, damping: float) -> Floats:
        """The damped Hessian's inverse times `side`, of shape (θ,) or (θ, m)."""
        from scipy import sparse

        corner = self.corner + sparse.diags_array(damping * self.scales)
        matrix = sparse.block_array([[self.linear, self.border.T], [self.border, corner]])
        count = self.linear.shape[0]
        padded = np.concatenate([np.zeros((count, *side.shape[1:])), side[self.free]])
        solution = np.zeros_like(side)
        solution[self.free] = _sparse_solver(matrix).solve(padded)[count:]
        return solution

    def step(self, damping: float) -> tuple[Floats, float]:
        step = self.solve(self.pull, damping)
        return step, float(step @ self.pull + damping * self.scales @ step[self.free] ** 2)
