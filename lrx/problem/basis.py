"""The fixed columns: the user's functions, and an orthonormal basis of their span."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lrx import limits
from lrx.arrays import Floats
from lrx.config.schema import BasisEntry, Experiment
from lrx.errors import InputError, shorten, suggest, under
from lrx.expansion.terms import Given, Term
from lrx.formula import Node, tabulate, with_texts, with_values
from lrx.formula.algebra import is_polynomial
from lrx.problem.rows import Rows, norm
from lrx.problem.scope import ANY_COEFFICIENT, Scope, has_unknowns

# Directions of the scaled columns with a smaller relative singular value are taken for round-off.
RANK_TOLERANCE = 2e-14
# A column with a smaller norm counts as zero: its coefficient would overflow.
NEGLIGIBLE = 1e-290
# Powers that are less independent than this leave the fit fewer than seven digits.
_CANCELLING = 1e-9


@dataclass(frozen=True, eq=False)
class Span:
    """An orthonormal basis of the space that N columns of length n span.

    Attributes:
        vectors: Shape (rank, n). They are orthonormal.
        coefficients: Shape (N, rank). Column k combines the original columns to vector k.
    """

    vectors: Floats
    coefficients: Floats

    @staticmethod
    def of(columns: Floats) -> Span:
        if not len(columns):
            return Span(columns, np.zeros((0, 0)))
        sizes = np.array([norm(column) for column in columns])[:, None]
        sizes[sizes < NEGLIGIBLE] = np.inf
        left, singular, right = np.linalg.svd((columns / sizes).T, full_matrices=False)
        kept = singular > RANK_TOLERANCE * singular[0]
        return Span(np.ascontiguousarray(left.T[kept]), right[kept].T / singular[kept] / sizes)

    def remainder(self, values: Floats) -> Floats:
        """What is orthogonal to the span; projected twice, to leave only the remainder's own round-off."""
        for _ in range(2 if len(self.vectors) else 0):
            values = values - (values @ self.vectors.T) @ self.vectors
        return values


class Function(NamedTuple):
    """The kind of a term that is a basis function."""

    place: int  # among all functions of the basis


class Basis(NamedTuple):
    """The `basis` of a config, split into fixed columns and the functions that have to be treated as terms."""

    functions: tuple[str, ...]  # those that are known and have a free coefficient
    columns: Floats  # their values at the rows, (N, n)
    terms: tuple[Term, ...]  # the others
    notes: tuple[str, ...]


def build_basis(experiment: Experiment, rows: Rows, scope: Scope) -> Basis:
    """POD modes are added by the training."""
    count = sum(_count(entry, len(rows.variables)) for entry in experiment.basis)
    limits.at_most(count, limits.BASIS, "basis functions", "Use fewer, or a lower degree.", ("basis",))
    limits.fits_in_memory(48 * count * len(rows), "Use fewer basis functions or points.", ("basis",))
    texts: list[str] = []
    terms: list[Term] = []
    columns = np.empty((count, len(rows)))
    for i, entry in enumerate(experiment.basis):
        with under("basis", i):
            coefficient = scope.coefficient(entry.coefficient)
            for text in _functions(entry, experiment, rows):
                function = scope.function(text)
                if is_known := not has_unknowns(function):
                    columns[len(texts)] = _column(text, function, rows)
                if is_known and coefficient == ANY_COEFFICIENT:
                    texts.append(text)
                else:
                    kind = Function(len(texts) + len(terms))
                    terms.append(Term(None, None, Given(text, function), coefficient.bounds, kind, coefficient.factor))
    return _with_centred_powers(Basis(tuple(texts), columns[: len(texts)], tuple(terms), ()), rows, scope)


def _column(text: str, function: Node, rows: Rows) -> Floats:
    column = rows.apply(function)
    if not (finite := np.isfinite(column)).all():
        problem = f"The basis function {shorten(text)} is not finite at {rows.place(int(finite.argmin()))}."
        raise InputError(problem, "Change it, or leave that place out of the domain.")
    return column


def _with_centred_powers(basis: Basis, rows: Rows, scope: Scope) -> Basis:
    """Typed powers of a variable far from zero are shifted, if they cancel as they stand and span the same then."""
    shifted = {name: text for name, text in centred_variables(rows).items() if text != name}
    if not shifted:
        return basis
    nodes = [scope.function(text) for text in basis.functions]
    powers = [j for j, node in enumerate(nodes) if is_polynomial(node)]
    if len(powers) < 2 or _independence(basis.columns[powers]) > _CANCELLING:
        return basis
    irregular = np.random.default_rng(0).uniform(-1, 1, (4 * len(powers), len(rows.variables)))
    moved = irregular + np.array([name in shifted for name in rows.variables]) / 3
    here, there = (np.array([tabulate(nodes[j], rows.variables, at) for j in powers]) for at in (irregular, moved))
    if norm(Span.of(here).remainder(there)) > _CANCELLING * norm(there):
        return basis
    functions, columns = list(basis.functions), basis.columns.copy()
    for j in powers:
        functions[j] = with_texts(functions[j], shifted)
        columns[j] = rows.apply(scope.function(functions[j]))
    if _independence(columns[powers]) <= _CANCELLING:  # the origin was not the cause
        return basis
    changes = " and ".join(f"{text} in place of {name}" for name, text in shifted.items())
    note = f"The basis has {changes}: it spans the same functions, whose powers would otherwise cancel in doubles."
    return Basis(tuple(functions), columns, basis.terms, (note,))


def _independence(columns: Floats) -> float:
    """The least singular value of the columns, each scaled to norm one."""
    sizes = np.array([norm(column) or 1.0 for column in columns])
    return float(np.linalg.svd(columns / sizes[:, None], compute_uv=False)[-1])


def _count(entry: BasisEntry, dimension: int) -> int:
    if entry.polynomial is not None:
        return math.comb(entry.polynomial + dimension, dimension)
    return math.prod(map(len, entry.snapshots.values())) if entry.snapshots else int(entry.function is not None)


def _functions(entry: BasisEntry, experiment: Experiment, rows: Rows) -> list[str]:
    if entry.polynomial is not None:
        return _monomials(entry.polynomial, rows)
    if entry.snapshots is None:
        return [] if entry.function is None else [entry.function]
    if not isinstance(experiment.target, str):
        raise InputError("Snapshots are copies of a formula target.", "For other targets, train `basis: {pod: N}`.")
    for name in entry.snapshots:
        if name not in experiment.parameters:
            raise InputError(
                f"'{name}' is no parameter.",
                suggest(name, experiment.parameters, "Parameters"),
                ("snapshots", name),
            )
    combinations = (
        dict(zip(entry.snapshots, values, strict=True)) for values in itertools.product(*entry.snapshots.values())
    )
    return [with_values(experiment.target, experiment.changed_by(values)) for values in combinations]


def centred_variables(rows: Rows) -> dict[str, str]:
    """Each variable as a formula: itself or, if it stays far from zero, its distance from a round number."""
    texts = {}
    for name, (low, high) in zip(rows.variables, rows.box.T, strict=True):
        texts[name] = name
        if 0 < high - low < min(abs(low), abs(high)) / 2:
            centre = round(float(low + high) / 2, 1 - math.floor(math.log10(high - low)))
            texts[name] = f"({name} {'-' if centre > 0 else '+'} {abs(centre)!r})"
    return texts


def _monomials(degree: int, rows: Rows) -> list[str]:
    """By total degree. A variable that stays far from zero is shifted, or its powers would cancel."""
    factors = centred_variables(rows).values()
    return [
        "*".join(name if power == 1 else f"{name}^{power}" for name, power in Counter(chosen).items()) or "1"
        for total in range(degree + 1)
        for chosen in itertools.combinations_with_replacement(factors, total)
    ]
