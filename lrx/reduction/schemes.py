"""The choice of the interpolation over the parameters, by cross-validation.

A fold is all samples that share an inner value of one parameter: a line of a grid, or one scattered sample.
Leaving out single samples of a grid would prove nothing, since the rest of their line gives them away.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lrx.arrays import Flags, Floats, Ints
from lrx.problem import holdout
from lrx.reduction.interpolation import Kernel, RadialFunctions, Scheme, chebyshev_table, exponents_up_to

_MOST_FOLDS = 64
# Beyond this many samples a grid is left to the splines, and scattered ones are compared on so many of them.
MOST_COMPARED = 300
# For up to this many samples, a cross-validation keeps each scheme's matrix for the next values.
_MOST_REMEMBERED = 40
_SPLINE_DEGREES = (3, 5, 1, 7)
_HIGHEST_DEGREE = 12
# Each kernel with the least degree of the polynomial that makes it well posed, and its width.
_KERNELS: tuple[tuple[Kernel, int, float | None], ...] = (
    ("cubic", 1, None),
    ("quintic", 2, None),
    ("linear", 0, None),
    ("septic", 3, None),
    ("multiquadric", 1, 0.5),
    ("multiquadric", 1, 1.0),
    ("multiquadric", 1, 2.0),
    ("multiquadric", 1, 4.0),
)
# Beyond this, round-off would decide both the validation and the interpolant.
_WORST_CONDITION = 1e12
# A later candidate has to lower the error to this share; the plainer ones come first.
_CLEARLY_BETTER = 0.9
_ROUND_OFF = 1e-13


class Fold(NamedTuple):
    """Samples that are left out together."""

    members: Ints
    axis: int | None  # the parameter of whose value they are all the samples


Folds = Callable[[Floats], list[Fold]]


def folds_of(points: Floats) -> list[Fold]:
    """For `points` of shape (n, parameters). Where no value is an inner one, each sample is a fold."""
    folds = {}
    for axis, column in enumerate(points.T):
        dealt = holdout.folds(column, keeps_ends=True)
        for number in range(dealt.max() + 1):
            members = np.flatnonzero(dealt == number)
            folds[tuple(members)] = Fold(members, axis)
    if not folds and len(points) > 1:
        return [Fold(np.array([i]), None) for i in range(len(points))]
    return list(folds.values())[:: 1 + len(folds) // _MOST_FOLDS]


def single_folds(points: Floats) -> list[Fold]:
    """Each sample alone, but for the corners. They flatter a grid, yet come nearer to its error than whole lines."""
    return [Fold(np.array([i]), None) for i in np.flatnonzero(~corners_of(points))]


def corners_of(points: Floats) -> Flags:
    return np.asarray(((points == points.min(axis=0)) | (points == points.max(axis=0))).all(axis=1))


def is_grid(points: Floats) -> bool:
    return math.prod(len(np.unique(column)) for column in points.T) == len(points)


@dataclass(frozen=True, eq=False)
class Choice:
    """A scheme, and what it predicts for the members of each fold from the other samples."""

    scheme: Scheme
    left_out: Ints  # (m,): a sample may be in several folds
    weights: Floats  # (m, n): of all samples' numbers in each prediction
    errors: Floats  # (m,), in the scales by which it was chosen

    @property
    def error(self) -> float:
        return float(np.sqrt(np.mean(np.square(self.errors))))


def choose_scheme(points: Floats, values: Floats, scales: Floats, box: Floats, folds: Folds = folds_of) -> Choice:
    """The scheme that predicts the folds best.

    `points` has shape (n, parameters). `values` has shape (n, numbers), and a change of one in a number
    changes a fit by about its entry of `scales`, relative to the target's norm.
    """
    if len(points) > MOST_COMPARED and not is_grid(points):
        part = np.random.default_rng(0).permutation(len(points))[:MOST_COMPARED]
        choice = choose_scheme(points[part], values[part], scales, box, folds)
        weights = np.zeros((len(choice.left_out), len(points)))
        weights[:, part] = choice.weights
        return Choice(choice.scheme, part[choice.left_out], weights, choice.errors)
    return CrossValidation(points, box, folds(points)).best(values, scales)


def worst_case_factor(
    choice: Choice, points: Floats, values: Floats, sizes: Floats, probes: Floats, box: Floats
) -> float:
    """How much larger the error is at the worst of the `probes` than it is in the folds, as a root mean square.

    Scattered samples leave corners where a scheme extrapolates further than any fold shows. There it also parts
    from the best scheme with another kernel. `values` are scaled as for the choice, and `sizes` are the samples' norms.
    """
    choices = CrossValidation(points, box, folds_of(points)).choices(
        values - values.mean(axis=0), choice.scheme.logarithmic
    )
    rivals = (own for own in choices if own.scheme.kind == "radial" and own.scheme.kernel != choice.scheme.kernel)
    rival = min(rivals, key=lambda own: own.error, default=None)
    if rival is None:
        return 0.0
    one, other = (own.scheme.through(points, values).interpolant(box) for own in (choice, rival))
    nearest = np.linalg.norm((probes[:, None] - points) / (box[1] - box[0]), axis=2).argmin(axis=1)
    at_probes = np.linalg.norm([one(at) - other(at) for at in probes], axis=1) / sizes[nearest]
    in_folds = np.linalg.norm((choice.weights - rival.weights) @ values, axis=1) / sizes[choice.left_out]
    return float(at_probes.max() / (np.sqrt(np.mean(in_folds**2)) + _ROUND_OFF))


class CrossValidation:
    """The schemes that can interpolate between these `points`, compared on the `folds`."""

    def __init__(self, points: Floats, box: Floats, folds: list[Fold]) -> None:
        self.points, self.box, self.folds = points, box, folds
        self.left_out = np.concatenate([np.zeros(0, dtype=int), *(fold.members for fold in self.folds)])
        self.counts = np.array([len(np.unique(column)) for column in points.T])
        self._remembered: dict[tuple[tuple[bool, ...], int], Floats | None] = {}

    def best(self, values: Floats, scales: Floats) -> Choice:
        """The arguments are those of `choose_scheme`."""
        values = (values - values.mean(axis=0)) * scales
        flags = [False] * self.points.shape[1]
        best = self._best_kind(values, flags)
        # All logarithms at once, since each alone may hide behind the others' errors; then one at a time.
        positive = np.flatnonzero(self.box[0] > 0).tolist()
        changes = [positive] if len(positive) > 1 else []
        changes += [[k] for k in positive]
        for changed in changes:
            other_flags = [flag != (k in changed) for k, flag in enumerate(flags)]
            other = self._best_kind(values, other_flags)
            if other is not None and (best is None or other.error < _CLEARLY_BETTER * best.error):
                best, flags = other, other_flags
        return best or self._by_the_mean(values)

    def choices(self, values: Floats, logarithmic: list[bool]) -> Iterator[Choice]:
        """Of all schemes that are well posed. The `values` are centred and scaled."""
        for number, scheme in enumerate(self._candidates(logarithmic)):
            key = tuple(logarithmic), number
            misses = self._remembered[key] if key in self._remembered else self._misses(scheme)
            if len(self.points) <= _MOST_REMEMBERED:
                self._remembered[key] = misses
            if misses is not None:
                yield self._choice(scheme, misses, values)

    def _best_kind(self, values: Floats, logarithmic: list[bool]) -> Choice | None:
        best = None
        for choice in self.choices(values, logarithmic):
            if best is None or choice.error < _CLEARLY_BETTER * best.error:
                best = choice
        return best

    def _by_the_mean(self, values: Floats) -> Choice:
        """With too few samples to validate any scheme, the plainest is taken; the others' mean stands for it."""
        scheme = Scheme(kind="spline" if is_grid(self.points) else "radial")
        count = len(self.points)
        misses = (np.eye(count) - 1 / count) * count / max(count - 1, 1)
        return self._choice(scheme, misses[self.left_out], values)

    def _choice(self, scheme: Scheme, misses: Floats, values: Floats) -> Choice:
        weights = -misses
        weights[np.arange(len(misses)), self.left_out] += 1
        return Choice(scheme, self.left_out, weights, np.linalg.norm(misses @ values, axis=1))

    def _candidates(self, logarithmic: list[bool]) -> Iterator[Scheme]:
        if self.counts.max() < 3 or not self.folds:
            return
        if is_grid(self.points) and (len(self.counts) == 1 or self.folds[0].axis is not None):
            for degree in _SPLINE_DEGREES:
                if degree <= max(3, self.counts.max() - 1):
                    yield Scheme(kind="spline", degree=degree, logarithmic=logarithmic)
        if len(self.points) > MOST_COMPARED:
            return
        for kernel, degree, width in _KERNELS:
            if exponents := self._exponents(degree):
                yield Scheme(kind="radial", kernel=kernel, width=width, exponents=exponents, logarithmic=logarithmic)
        for degree in range(1, _HIGHEST_DEGREE + 1):
            if not (exponents := self._exponents(degree)):
                break
            yield Scheme(kind="polynomial", exponents=exponents, logarithmic=logarithmic)

    def _exponents(self, degree: int) -> list[list[int]]:
        """Up to that total degree, as far as the values of each parameter allow; none if the samples are too few."""
        dimension = len(self.counts)
        if math.comb(degree + dimension, degree) > 4 * len(self.points):
            return []
        highest = np.maximum(self.counts - 2, 1)  # a fold takes one value away
        exponents = [own for own in exponents_up_to(degree, dimension) if (own <= highest).all()]
        return exponents if len(exponents) < len(self.points) else []

    def _misses(self, scheme: Scheme) -> Floats | None:
        """The matrix that takes the values to each fold's misses; None if the scheme is ill posed."""
        points, box = scheme.coordinates(self.points), scheme.coordinates(self.box)
        if scheme.kind == "spline":
            return np.vstack([self._spline_misses(points, fold, scheme.degree) for fold in self.folds])
        if scheme.kind == "polynomial":
            matrix = chebyshev_table(points, np.array(scheme.exponents), box)
        else:
            matrix = RadialFunctions(scheme, points, box).matrix()
        left, singular, right = np.linalg.svd(matrix, full_matrices=False)
        if not singular[0] < _WORST_CONDITION * singular[-1]:
            return None
        # For both, a fold's misses are inverse[fold, fold]⁻¹ · (inverse · values)[fold]: Rippa's formula.
        count = len(points)
        if scheme.kind == "polynomial":
            inverse = np.eye(count) - left @ left.T
        else:
            inverse = (right.T[:count] / singular) @ left[:count].T
        weights, least = [], np.abs(inverse).max() / _WORST_CONDITION
        for members, _ in self.folds:
            block = inverse[np.ix_(members, members)]
            if not np.linalg.svd(block, compute_uv=False)[-1] > least:
                return None
            weights.append(np.linalg.solve(block, inverse[members]))
        return np.vstack(weights)

    def _spline_misses(self, points: Floats, fold: Fold, degree: int) -> Floats:
        """On a grid, a line is predicted from the lines parallel to it."""
        from scipy.interpolate import make_interp_spline

        axis = fold.axis or 0
        lines = np.lexsort([*np.delete(points, axis, axis=1).T, points[:, axis]]).reshape(self.counts[axis], -1)
        nodes, missing = points[lines[:, 0], axis], points[fold.members[0], axis]
        kept = nodes != missing
        factors = -np.ones(len(nodes))
        factors[kept] = make_interp_spline(nodes[kept], np.eye(kept.sum()), min(degree, kept.sum() - 1))(missing)
        misses = np.zeros((lines.shape[1], len(points)))
        misses[np.arange(lines.shape[1]), lines] = -factors[:, None]
        return misses[np.argsort(lines[~kept][0])]
