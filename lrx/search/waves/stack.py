"""Stacking the lines of a table along a path: one profile, and an amplitude for each line."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from lrx.arrays import TINY, Floats, Ints
from lrx.problem.lines import Lines, correlation_length

# Cells are merged until the correlation length is about this many: finer ones show no more of a path.
_CELLS_A_LENGTH = 4
_FEWEST_CELLS = 48
# Amplitudes are smoothed over the first share of the lines, and steady ones over the second.
_AMPLITUDE_BLUR, _STEADY_BLUR = 1 / 64, 1 / 4
_NEARLY_AS_STRONG = 0.3  # of the first mode's gain
_HARDLY_REACHED = 1e-3  # of the most


@dataclass(frozen=True, eq=False)
class Table:
    """Weighted residuals. Along z, lengths are in cells."""

    values: Floats  # (fields, lines, cells)
    filled: Floats  # (lines, cells): the share of a cell that holds rows
    places: Floats  # the s of each line
    z: Floats  # of each cell
    length: float  # of correlation
    periodic: bool

    @staticmethod
    def of(lines: Lines, values: Floats) -> Table:
        """From a table on `lines`, coarsened as far as its detail allows."""
        length = correlation_length(values)
        merged = int(max(min(length / _CELLS_A_LENGTH, lines.cells / _FEWEST_CELLS), 1))
        while lines.period and lines.cells % merged:
            merged -= 1

        def coarse(array: Floats) -> Floats:
            whole = lines.cells // merged
            return array[..., : whole * merged].reshape(*array.shape[:-1], whole, merged).mean(axis=-1)

        filled = coarse(lines.filled.astype(float))
        return Table(coarse(values), filled, lines.places, coarse(lines.z), length / merged, bool(lines.period))

    @property
    def step(self) -> float:
        return float(self.z[1] - self.z[0])

    @property
    def cells(self) -> int:
        return len(self.z)

    @cached_property
    def fractions(self) -> Floats:
        """The lines' places, from 0 to 1."""
        return (self.places - self.places[0]) / np.ptp(self.places)

    @cached_property
    def energy(self) -> float:
        return float((np.square(self.values) / np.maximum(self.filled, TINY)).sum()) + TINY

    def bins(self, shifts: Floats, stretches: Floats | None = None) -> Ints:
        """For each cell, its place in a profile that each line shifts, and perhaps stretches, by so much."""
        if stretches is None:
            bins = np.arange(self.cells) - np.rint(shifts).astype(np.int64)[:, None]
        else:
            relative = stretches / np.median(stretches)
            places = (np.arange(self.cells) - shifts[:, None]) / relative[:, None]
            bins = np.rint(np.clip(places, -4 * self.cells, 4 * self.cells)).astype(np.int64)
        if self.periodic:
            return bins % self.cells
        return bins - bins.min()

    def envelope(self) -> Table:
        """Of the size of all fields together, which a turning phase does not change."""
        return replace(self, values=np.sqrt(np.square(self.values).sum(axis=0, keepdims=True)))

    def less(self, stack: Stack) -> Table:
        return replace(
            self, values=self.values - stack.profile[:, stack.bins] * stack.amplitudes[:, None] * self.filled
        )


class Stack(NamedTuple):
    shifts: Floats  # of each line
    bins: Ints
    profile: Floats  # (fields, bins)
    amplitudes: Floats  # of each line
    energies: Floats  # of the profile on each line, at amplitude 1
    gain: float  # the share of the table's energy that each line's fellows predict of it
    further_gains: tuple[float, ...] = ()  # of the modes that a wave on this path is to start with

    @property
    def total_gain(self) -> float:
        return self.gain + sum(self.further_gains)


def stacked(table: Table, shifts: Floats, stretches: Floats | None = None, blurred: bool = True) -> Stack:
    """The best single mode along a path, from equal amplitudes and from those round the strongest line."""
    bins, count = table.bins(shifts, stretches), len(shifts)
    blur = _AMPLITUDE_BLUR * count if blurred else 0.0
    strongest = _blurred(np.square(table.values).sum(axis=(0, 2)), blur).argmax()
    local = np.exp(-np.square((np.arange(count) - strongest) / max(2 * blur, 0.5)))
    options = [_alternated(table, shifts, bins, start, blur) for start in (np.ones(count), local)]
    return max(options, key=lambda stack: stack.gain)


def steady_stack(table: Table, shifts: Floats) -> Stack:
    """With amplitudes that change only slowly."""
    return _alternated(table, shifts, table.bins(shifts), np.ones(len(shifts)), _STEADY_BLUR * len(shifts), 2)


def restacked(table: Table, stack: Stack, shifts: Floats) -> Stack:
    """Along a path that is near the stack's."""
    return _alternated(table, shifts, table.bins(shifts), stack.amplitudes, _AMPLITUDE_BLUR * len(shifts))


def with_further_modes(table: Table, first: Stack, most: int) -> Stack:
    """With the gains of those modes on its path that are nearly as strong, each from what the others left."""
    rest, stack, gains = table, first, []
    for _ in range(most - 1):
        rest = rest.less(stack)
        stack = stacked(rest, first.shifts)
        gain = stack.gain * rest.energy / table.energy
        if gain < _NEARLY_AS_STRONG * first.gain:
            break
        gains.append(gain)
    return first._replace(further_gains=tuple(gains))


def _blurred(values: Floats, blur: float) -> Floats:
    return gaussian_filter1d(values, blur, mode="nearest") if blur > 0.5 else values


def _alternated(
    table: Table, shifts: Floats, bins: Ints, amplitudes: Floats, blur: float, alternations: int = 3
) -> Stack:
    flat = bins.ravel()
    for alternation in range(alternations):
        scaled = table.values * amplitudes[:, None]
        masses = table.filled * np.square(amplitudes)[:, None]
        sums = np.array([np.bincount(flat, own.ravel()) for own in scaled])
        mass = np.bincount(flat, masses.ravel())
        # A bin that hardly any line reaches is drawn towards zero.
        mass += _HARDLY_REACHED * masses.max() + TINY
        profile = sums / mass
        spread = profile[:, bins]
        energies = np.einsum("fsz,fsz,sz->s", spread, spread, table.filled)
        if alternation < alternations - 1:
            matches = np.einsum("fsz,fsz->s", spread, table.values)
            amplitudes = _blurred(matches, blur) / (_blurred(energies, blur) + _HARDLY_REACHED * energies.max() + TINY)
            amplitudes /= np.abs(amplitudes).max() + TINY
    # Each line's own part in the sums is left out. What remains is scaled as if noise-free lines all agreed.
    own = np.bincount(flat, np.square(scaled).sum(axis=0).ravel())
    fellows = np.maximum(mass - np.bincount(flat, np.square(masses).ravel()) / mass, mass / 2)
    gain = float(((np.square(sums).sum(axis=0) - own) / fellows).sum())
    return Stack(shifts, bins, profile, amplitudes, energies, gain / table.energy)
