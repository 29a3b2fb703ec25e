"""The fixed columns: the user's functions, and an orthonormal basis of their span."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from lrx import limits
from lrx.arrays import Floats
from lrx.config.schema import BasisEntry, Experiment
from lrx.errors import InputError, shorten, suggest, under
from lrx.formula import parse, with_values
from lrx.problem.rows import Rows, norm

# Directions of the scaled columns with a smaller relative singular value are taken for round-off.
RANK_TOLERANCE = 2e-14
# A column with a smaller norm counts as zero: its coefficient would overflow.
NEGLIGIBLE = 1e-290


@dataclass(frozen=True, eq=False)
class Span:
    """Orthonormal `vectors` (rank, n), and the coefficients (N, rank) that make each from the columns."""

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


def build_basis(experiment: Experiment, rows: Rows) -> tuple[tuple[str, ...], Floats]:
    """The basis as formulas, and its values at the rows. POD modes are added by the training."""
    count = sum(_count(entry, len(rows.variables)) for entry in experiment.basis)
    limits.at_most(count, limits.BASIS, "basis functions", "Use fewer, or a lower degree.", ("basis",))
    limits.fits_in_memory(48 * count * len(rows), "Use fewer basis functions or points.", ("basis",))
    texts: list[str] = []
    columns = np.empty((count, len(rows)))
    for i, entry in enumerate(experiment.basis):
        with under("basis", i):
            for text in _functions(entry, experiment, rows):
                columns[len(texts)] = column = rows.apply(parse(text, rows.variables, experiment.parameters))
                if not (finite := np.isfinite(column)).all():
                    place = rows.place(int(finite.argmin()))
                    problem = f"The basis function {shorten(text)} is not finite at {place}."
                    raise InputError(problem, "Change it, or leave that place out of the domain.")
                texts.append(text)
    return tuple(texts), columns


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


def _monomials(degree: int, rows: Rows) -> list[str]:
    """By total degree. A variable that stays far from zero is shifted, or its powers would cancel."""
    factors = []
    for name, (low, high) in zip(rows.variables, rows.box.T, strict=True):
        if 0 < high - low < min(abs(low), abs(high)) / 2:
            centre = round(float(low + high) / 2, 1 - math.floor(math.log10(high - low)))
            name = f"({name} {'-' if centre > 0 else '+'} {abs(centre)!r})"
        factors.append(name)
    return [
        "*".join(name if power == 1 else f"{name}^{power}" for name, power in Counter(chosen).items()) or "1"
        for total in range(degree + 1)
        for chosen in itertools.combinations_with_replacement(factors, total)
    ]
