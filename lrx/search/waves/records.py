"""The rows on which waves are searched: without spikes, and no more of them than show the waves."""

import math
from dataclasses import replace

import numpy as np

from lrx.arrays import TINY, Flags, Floats
from lrx.expansion.terms import Expansion, Learned
from lrx.expansion.waves import waves_of
from lrx.problem.lines import Lines, correlation_length
from lrx.problem.problem import Problem
from lrx.problem.robust import robust_scale

# Paths are scanned on at most about this many rows, which keep between these numbers of lines.
SURVEY_ROWS, _FEWEST_LINES, _MOST_LINES = 100_000, 100, 320
# A record with more correlation lengths than this is searched in its most energetic stretch of half as many.
_MOST_LENGTHS = 600
# A spike stands out from its neighbours on a line by this many times their range and the noise.
_SPIKE = 6
_SPIKE_WEIGHT = 1e-8
# More spikes than this share of the rows are a signal that the sampling does not resolve.
_MOST_SPIKES = 0.02
_JUMP = 5  # times its neighbours, which one step of white noise in thirty is
# Across a line a profile needs this many cells; of two ways to lay the lines, one that resolves less is left out.
_FEWEST_CELLS = 16
_RESOLVED = 2
_MOST_LINES_SEE_IT = 0.8
_FAINT_LINE = 0.03  # of the strongest line's size; the gain of a fainter one is not raised further
_A_STRETCH = 1.5  # times shorter than the record, at least


def without_spikes(problem: Problem, lines: Lines) -> Problem:
    """Next to no weight for single samples that stand out both from their line and from the lines beside it."""
    if lines.cells < _FEWEST_CELLS or problem.rows.kind != "data":
        return problem
    is_spike = np.zeros(lines.shape, dtype=bool)
    for table in lines.table(problem.rows.targets):
        table = np.where(lines.filled, table, np.nan)
        padded = np.pad(table, ((0, 0), (2, 2)), mode="reflect")
        neighbours = [padded[:, k : k + lines.cells] for k in (0, 1, 3, 4)]
        low, high = np.fmin.reduce(neighbours), np.fmax.reduce(neighbours)
        excess = np.maximum(table - high, low - table)
        steps = np.diff(table, axis=1)
        noise = robust_scale(np.append(steps[np.isfinite(steps)], 0.0))
        is_spike |= excess > _SPIKE * np.maximum(high - low, noise)
    # A pulse of a single sample that most lines see is a wave.
    is_pulse = is_spike.any(axis=1).mean() > _MOST_LINES_SEE_IT and is_spike.sum(axis=1).std() < _MOST_LINES_SEE_IT
    if is_pulse or not 0 < is_spike.mean() < _MOST_SPIKES:
        return problem
    return problem.reweighted(np.where(is_spike[lines.line, lines.cell], _SPIKE_WEIGHT, 1.0))


def _squared_steps(problem: Problem, lines: Lines) -> Floats:
    """Of the target along each line, of shape (lines, cells + 1): step k leads to cell k."""
    targets = problem.rows.targets
    table = lines.table(targets / (np.abs(targets).max() or 1.0))
    steps = np.square(np.diff(table)).sum(axis=0) * (lines.filled[:, 1:] & lines.filled[:, :-1])
    return np.pad(steps, ((0, 0), (1, 1)))


def steepness(problem: Problem, lines: Lines) -> Floats:
    """For each row, the weighted squares of the target's steps to either side on its line."""
    steps = _squared_steps(problem, lines)
    return (steps[:, 1:] + steps[:, :-1])[lines.line, lines.cell] * problem.rows.weights


def beside_jumps(problem: Problem, lines: Lines) -> Flags:
    """For each cell, whether a step to or from it is far larger than the steps before and after that."""
    steps = _squared_steps(problem, lines)
    is_jump = steps > _JUMP**2 * (np.roll(steps, 1, axis=1) + np.roll(steps, -1, axis=1))
    return is_jump[:, 1:] | is_jump[:, :-1]


def evened(problem: Problem, lines: Lines) -> Floats:
    """The table of the target, with each line's mean removed and its gain evened out."""
    rows = problem.rows
    means = np.array([lines.means(target, rows.weights) for target in rows.targets])
    table = lines.table((rows.targets - means[:, lines.line]) * (rows.roots / rows.roots.max()))
    table /= np.abs(table).max() or 1.0
    sizes = np.sqrt(np.square(table).mean(axis=(0, 2)))
    return table / np.maximum(sizes, max(np.median(sizes), _FAINT_LINE * sizes.max(), TINY))[:, None]


def orientations(problem: Problem, both: list[Lines]) -> list[Lines]:
    """Those ways to lay the lines in which the cells resolve a profile."""
    long_enough = [lines for lines in both if lines.cells >= _FEWEST_CELLS] or [max(both, key=lambda own: own.cells)]
    if len(long_enough) == 1:
        return long_enough
    resolved = [lines for lines in both if correlation_length(evened(problem, lines)) > _RESOLVED]
    return resolved or both


def surveyed(problem: Problem, lines: Lines) -> Problem:
    """Every so many lines and cells or, of a long record, one stretch."""
    table = evened(problem, lines)
    length = correlation_length(table)
    kept = np.ones(lines.cells, dtype=bool)
    if lines.cells > _MOST_LENGTHS * length and not lines.period:
        kept = _busiest_stretch(np.square(table).sum(axis=(0, 1)), int(_MOST_LENGTHS * length / 2))
    excess = kept[lines.cell].sum() / SURVEY_ROWS
    cell_stride = max(int(min(length / 4, np.ceil(excess))), 1)
    line_stride = max(int(min(len(lines.places) / _FEWEST_LINES, np.ceil(excess / cell_stride))), 1)
    line_stride = max(line_stride, -(-len(lines.places) // _MOST_LINES))
    is_end = lines.line == len(lines.places) - 1
    chosen = kept[lines.cell] & (lines.cell % cell_stride == 0) & ((lines.line % line_stride == 0) | is_end)
    return problem if chosen.all() else problem.take(np.flatnonzero(chosen))


def _busiest_stretch(energies: Floats, cells: int) -> Flags:
    """Which cells it has; all of them if the energy lies in a few events, which may be far apart."""
    totals = np.concatenate([[0], np.cumsum(energies)])
    stretches = totals[cells:] - totals[:-cells]
    if stretches.max() > 3 * np.median(stretches):
        return np.ones(len(energies), dtype=bool)
    first = int(stretches.argmax())
    return (first <= np.arange(len(energies))) & (np.arange(len(energies)) < first + cells)


def over_the_whole_record(expansion: Expansion, stretch: Lines, lines: Lines) -> Expansion:
    """Profiles that were learned on a `stretch`, with knots as close all along the lines."""
    if np.ptp(stretch.z) > np.ptp(lines.z) / _A_STRETCH:
        return expansion
    terms = list(expansion.terms)
    for wave in waves_of(expansion):
        xi = wave.arguments(lines.places, lines.z[[0, -1]])
        for j, term in zip(wave.index, wave.terms, strict=True):
            knots = expansion.coefficients[j].knots
            if knots is not None:
                support = float(xi.min() - knots.step), float(xi.max() + knots.step)
                longer = (support[1] - support[0]) / (knots.high - knots.low)
                smoothing = term.smoothing._replace(
                    intervals=math.ceil(knots.intervals * longer), freedom=term.smoothing.freedom * longer, tension=0.0
                )
                terms[j] = replace(term, profile=Learned(smoothing, None, support))
    return expansion.with_terms(terms)
