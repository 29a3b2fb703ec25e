"""A wave's path through a gather, its speed, and their errors from repeating the measurement on parts of the gather."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise

import numpy as np
from scipy import fft, special

from lrx.arrays import TINY, Floats
from lrx.waves.evidence import groups_of
from lrx.waves.gather import Gather
from lrx.waves.stack import Alignment

# The measurement is repeated without each of about this many groups of lines, and as many blocks of cells.
PARTS = 10
# A bend, or any other difference, is significant from this many standard errors.
SIGNIFICANT = 3.0
# A speed with a larger relative error than this is no measurement.
LARGEST_ERROR = 0.2
# A path has at most this degree, and at least so many lines for each of its numbers.
_HIGHEST_DEGREE, _LINES_A_NUMBER = {1: 3, 2: 2}, 3
# Newton's method takes at most so many steps, and ends when no line moves by this share of a correlation length.
_STEPS, _SETTLED = 8, 0.02
# What agrees no better along the path than at rest keeps this share of its weight.
_TRACE = 0.01


@dataclass(frozen=True, eq=False)
class Path:
    """A wave's delay on each line, in cells, as a polynomial in the gather's coordinates without a constant.

    The first numbers are the moveout in the middle of the gather. Further ones bend the path.
    """

    numbers: Floats
    degree: int = 1

    def shifts(self, gather: Gather) -> Floats:
        """Of shape (lines,)."""
        return monomials(gather.coordinates, self.degree) @ self.numbers

    def moveouts(self, gather: Gather) -> Floats:
        """The local moveout at each line, of shape (lines, dimension)."""
        steps = 1e-4 * np.eye(gather.dimension)
        at = gather.coordinates
        slopes = [(monomials(at + step, self.degree) - monomials(at - step, self.degree)) / 2e-4 for step in steps]
        return np.column_stack([slope @ self.numbers for slope in slopes])

    def with_degree(self, gather: Gather, degree: int) -> Path:
        """The nearest path of another degree."""
        columns = np.column_stack([monomials(gather.coordinates, degree), np.ones(gather.lines)])
        return Path(np.linalg.lstsq(columns, self.shifts(gather), rcond=None)[0][:-1], degree)


def monomials(coordinates: Floats, degree: int) -> Floats:
    """All products of up to `degree` coordinates, by rising degree, of shape (lines, products)."""
    axes = range(coordinates.shape[1])
    products = [own for power in range(1, degree + 1) for own in combinations_with_replacement(axes, power)]
    return np.column_stack([coordinates[:, own].prod(axis=1) for own in products])


def highest_degree(gather: Gather) -> int:
    """Of a path that the gather's lines can check."""
    degrees = range(2, _HIGHEST_DEGREE[gather.dimension] + 1)
    sizes = {degree: monomials(gather.coordinates, degree).shape[1] for degree in degrees}
    return max(
        [1, *(degree for degree, size in sizes.items() if size * _LINES_A_NUMBER**gather.dimension <= gather.lines)]
    )


class Timing:
    """How the lines' timing differs from a path's, pair by pair, and the Newton step that mends the path.

    For two aligned lines u and v, the sum of u'·v − u·v' is their difference in timing times a weight, whatever their
    gains are. Only the cells that both lines have count, about their means there, so the record's ends cause no bias.

    Attributes:
        path: The path after that step.
        misses: Shape (lines, lines). Each pair's difference in timing, in cells, times its information.
        information: Shape (lines, lines). How well the pair tells that difference.
    """

    def __init__(self, gather: Gather, path: Path) -> None:
        self.gather, self.start = gather, path
        alignment = Alignment(gather, path.shifts(gather))
        frame, known = alignment.aligned(gather.values.astype(np.float32)), alignment.known
        before, here, after = frame[..., :-2], frame[..., 1:-1], frame[..., 2:]
        self.known = known[:, :-2] * known[:, 1:-1] * known[:, 2:]
        self.values, self.slopes = here * self.known, (after - before) * self.known / 2
        overlaps = np.maximum(self.known @ self.known.T, 1)
        self.means = self.values @ self.known.T / overlaps  # of line i, over the cells that it shares with line j
        self.products = _gram(self.values, self.values) - overlaps * (self.means * self.means.mT).sum(axis=0)
        self.misses = self._misses(slice(None))
        curvatures = self._with_values((after + before - 2 * here) * self.known)
        self.information = (2 * _gram(self.slopes, self.slopes) - curvatures - curvatures.T) / 4
        self.columns = monomials(gather.coordinates, path.degree)
        squares = np.square(self.values).sum(axis=0) @ self.known.T - overlaps * np.square(self.means).sum(axis=0)
        self.correlations = self.products / np.sqrt(np.maximum(squares * squares.T, overlaps * gather.cells / 4))

    @cached_property
    def path(self) -> Path:
        step = self.step(self.weights)
        lengths = np.ptp(self.columns @ step) / self.gather.length
        return Path(self.start.numbers + step / max(lengths / 2, 1), self.start.degree)

    @property
    def is_settled(self) -> bool:
        return not np.ptp(self.columns @ (self.path.numbers - self.start.numbers)) > _SETTLED * self.gather.length

    def raised(self) -> Timing:
        """The same pairs, for a path of the next degree."""
        other = copy(self)
        other.start = self.start.with_degree(self.gather, self.start.degree + 1)
        other.columns = monomials(self.gather.coordinates, other.start.degree)
        for name in ("path", "deviations"):
            vars(other).pop(name, None)
        return other

    def _with_values(self, other: Floats, cells: slice = slice(None)) -> Floats:
        """Entry (i, j) sums line i of `other` times line j of the values about its mean, where both have cells."""
        sums = other[..., cells] @ self.known[:, cells].T
        return _gram(other[..., cells], self.values[..., cells]) - (sums * self.means.mT).sum(axis=0)

    def _misses(self, cells: slice) -> Floats:
        products = self._with_values(self.slopes, cells)
        return (products - products.T) / 2

    @cached_property
    def weights(self) -> Floats:
        """Pairs count by how much better lines at their distance agree along the path than at rest.

        So a wave that changes as it travels is timed over short distances, but not over so short ones that noise which
        neighbouring sensors share would slow or hasten it.
        """
        gather = self.gather
        rings, weights = gather.rings.ravel(), gather.pair_weights
        both = self.correlations, gather.correlations
        along, at_rest = (np.bincount(rings, (weights * own).ravel()).clip(min=0) for own in both)
        agreement = ((along - at_rest).clip(min=0) + _TRACE * along) / (np.bincount(rings, weights.ravel()) + TINY)
        return weights * (agreement / (agreement.max() + TINY))[gather.rings]

    def step(self, weights: Floats, misses: Floats | None = None) -> Floats:
        """The change of the path's numbers that the pairs with these weights ask for."""
        pull = self.columns.T @ (weights * (self.misses if misses is None else misses)).sum(axis=1)
        hessian = self._hessian(weights * self.information)
        if np.linalg.eigvalsh(hessian)[0] < -1e-9 * np.abs(hessian).max():  # far from the peak of the coherence
            hessian = self._hessian(weights * np.abs(self.information))
        return np.linalg.lstsq(hessian, pull, rcond=1e-9)[0]

    def _hessian(self, weights: Floats) -> Floats:
        return self.columns.T @ (np.diag(weights.sum(axis=1)) - weights) @ self.columns

    @cached_property
    def strengths(self) -> Floats:
        """The energy that each line shares with the lines near it, of shape (lines,)."""
        weights = self.gather.pair_weights
        return np.maximum((weights * self.products).sum(axis=1) / (weights.sum(axis=1) + TINY), 0)

    @cached_property
    def deviations(self) -> list[Floats]:
        """For each way to repeat the measurement, the changes of the path's numbers, of shape (repeats, numbers).

        The squares of a way's changes add up to the variance. One way leaves out groups of neighbouring lines, and
        sees errors of single sensors. The other leaves out blocks of cells, and sees a wave that changes in time.
        """
        whole = self.step(self.weights)
        information = np.maximum((self.slopes * (self.weights @ self.slopes)).sum(axis=(0, 1)), 0) + TINY
        edges = np.searchsorted(np.cumsum(information), np.linspace(0, information.sum(), PARTS + 1)[1:-1])
        blocks = [slice(*ends) for ends in pairwise([0, *edges, None])]
        by_block = np.array([self.step(self.weights, self._misses(block)) for block in blocks]) - whole / PARTS
        ways = [by_block * np.sqrt(PARTS / (PARTS - 1)) * few_repeats(PARTS - 1)]
        size = PARTS ** (-1 / self.gather.dimension)
        group = groups_of(self.gather, size if self.gather.lines > 2 * PARTS else 0.0)
        count, numbers = group.max() + 1, self.columns.shape[1]
        if count > numbers + 1:
            if count >= _LINES_A_NUMBER * numbers:
                kept = [np.outer(group != left_out, group != left_out) for left_out in range(count)]
                by_group = np.array([self.step(self.weights * pairs) for pairs in kept])
                scale = np.sqrt((count - 1) / count)
            else:  # without one of so few groups the rest may lie on a line, so each group's own pull stands in
                own = [np.equal.outer(group, index)[:, None] for index in range(count)]
                by_group = np.array([self.step(self.weights, self.misses * rows) for rows in own])
                scale = np.sqrt(count / (count - numbers - 1))
            ways.append((by_group - by_group.mean(axis=0)) * scale * few_repeats(count - numbers))
        return ways

    def _mean_moveout(self, numbers: Floats) -> Floats:
        strengths = self.strengths + TINY
        return strengths @ Path(numbers, self.path.degree).moveouts(self.gather) / strengths.sum()

    @cached_property
    def moveout(self) -> Floats:
        """The mean over the lines that hold the wave, of shape (dimension,)."""
        return self._mean_moveout(self.path.numbers)

    @cached_property
    def moveout_error(self) -> float:
        return float(max(np.linalg.norm([self._mean_moveout(change) for change in way]) for way in self.deviations))

    @property
    def is_precise(self) -> bool:
        """Whether the parts of the gather agree on the moveout, and the path does not turn round."""
        squares = np.square(self.path.moveouts(self.gather) - self.moveout).sum(axis=1)
        bend = np.sqrt(np.average(squares, weights=self.strengths + TINY))
        return bool(np.linalg.norm(self.moveout) > max(self.moveout_error / LARGEST_ERROR, bend))

    def is_bent(self) -> bool:
        """Whether any number of the path's highest degree is significant."""
        lower = monomials(self.gather.coordinates, self.path.degree - 1).shape[1]
        errors = np.max([np.linalg.norm(way, axis=0) for way in self.deviations], axis=0)
        return bool((np.abs(self.path.numbers) > SIGNIFICANT * errors)[lower:].any())


def few_repeats(freedom: int) -> float:
    """Student's factor on an error from few repeats, with which two errors still hold the truth in 95% of cases."""
    return float(special.stdtrit(freedom, special.ndtr(2))) / 2


def _gram(first: Floats, second: Floats) -> Floats:
    products: Floats = np.matmul(first, second.mT).sum(axis=0).astype(float)
    return products


def refined(gather: Gather, path: Path, steps: int = _STEPS) -> Timing:
    """The timing along the nearest path of the same degree on which the lines agree best."""
    timing = Timing(gather, path)
    for _ in range(steps - 1):
        if timing.is_settled:
            break
        timing = Timing(gather, timing.path)
    return timing


def bent_if_significant(gather: Gather, path: Path) -> Path:
    """The best path near the given one, of the highest degree that is significant."""
    if highest_degree(gather) > 1:
        parabola = refined(gather, path.with_degree(gather, 2))
        if highest_degree(gather) > 2 and (cubic := parabola.raised()).is_bent():
            return refined(gather, cubic.path).path
        if parabola.is_bent():
            return parabola.path
    return refined(gather, path.with_degree(gather, 1)).path


def weighted_by_energy(gather: Gather, path: Path) -> Gather:
    """The gather, filtered so that each frequency counts in the timing by the energy that the wave has there.

    Unfiltered, a frequency counts by its energy times its square, so that the weather would outweigh the year in soil.
    Frequencies at which the lines do not agree along the path count less.
    """
    shifts = path.shifts(gather)
    alignment = Alignment(gather, shifts)
    size = alignment.width if gather.is_periodic else fft.next_fast_len(alignment.width, real=True)
    weights = gather.pair_weights / (gather.pair_weights.sum(axis=1, keepdims=True) + TINY)
    frequencies = fft.rfftfreq(size)
    bands = (2 * np.log2(np.maximum(frequencies * gather.cells, 2) / 2)).astype(int)

    def shared_by_band(frame: Floats) -> Floats:
        spectra = fft.rfft(frame, size)
        return np.bincount(bands, (spectra.conj() * (weights @ spectra)).real.sum(axis=(0, 1))).astype(float)

    total = np.bincount(bands, np.square(np.abs(fft.rfft(gather.values * gather.known, size))).sum(axis=(0, 1))) + TINY
    along = shared_by_band(alignment.aligned(gather.values))
    mirrored = shared_by_band(Alignment(gather, -shifts).aligned(gather.values))
    centres = np.bincount(bands, frequencies) / np.maximum(np.bincount(bands), 1)
    lags = (shifts[:, None] - shifts).ravel().astype(np.float32)
    # A band that holds the wave alone would agree less along the opposite path by this share.
    contrasts = 1 - np.cos(4 * np.pi * centres[:, None].astype(np.float32) * lags) @ weights.ravel() / gather.lines
    shares = np.clip((along - mirrored) / (total * contrasts + TINY), _TRACE, 1) * np.clip(along / total, 0, 1)
    energies = np.cumsum(shares * total)
    median = max(centres[np.searchsorted(energies, energies[-1] / 2)], 1 / gather.cells)
    is_filled = np.bincount(bands) > 0
    gains = np.interp(gather.frequencies, centres[is_filled], shares[is_filled])
    return gather.filtered(gains / np.hypot(gather.frequencies / median, 1)).levelled()[0]
