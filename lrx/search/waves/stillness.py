"""Whether anything travels at all.

Flexible waves can fit blobs that only come and go, and smooth noise, so well that their residual hides the doubt.
These measures ask instead: do the data lean one way, do the waves carry their energy or merely fade, could they
fit anything, and would as many shapes that stand still do as well?
"""

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.expansion.stored import time_axis
from lrx.expansion.terms import Term
from lrx.expansion.waves import Wave
from lrx.problem.lines import correlation_length
from lrx.search.waves.kinship import strongest, table_of, travelling
from lrx.search.waves.stage import ScoredFit
from lrx.search.waves.tracks import Track

# On fields of blobs and of smooth noise, the strongest false wave leaned by 4 at most.
CLEAR_LEAN = 6.0
# A path can leap from one blob to the next in so many intervals, which is worth a further shape.
_INTERVALS_A_SHAPE = 4


def lean(scored: ScoredFit, wave: Wave, alone: bool = False) -> float:
    """How consistently the data lean the wave's way; if it is `alone`, the data less all other terms.

    Nearby lines are compared along the path and along its mirror image, in patches of one correlation length.
    The sum over the patches is in units of their own scatter, so it needs no model of the noise.
    """
    lines, rows = scored.stage.lines, scored.stage.survey.problem.rows
    table = table_of(scored, wave) + scored.weighted if alone else scored.weighted_table(rows.targets)
    # Each line's mean goes and, among snapshots, each place's.
    for axis in (-1, -2) if wave.along == time_axis(rows.variables) else (-1,):
        counts = lines.filled.sum(axis=axis, keepdims=True).clip(min=1)
        table = (table - table.sum(axis=axis, keepdims=True) / counts) * lines.filled
    cells, across = correlation_length(table), correlation_length(table.transpose(0, 2, 1))
    shifts = wave.places(lines.places) / lines.step
    usual_shift = np.median(np.abs(np.diff(shifts))) + TINY
    apart = int(np.clip(cells / 2 / usual_shift, 1, max(across / 2, 1)))
    advances = shifts[apart:] - shifts[:-apart]
    lags = np.sign(advances) * np.clip(np.rint(np.abs(advances)), 1, lines.cells)
    ahead = np.arange(lines.cells) + lags.astype(np.int64)[:, None]
    is_inside = (ahead >= 0) & (ahead < lines.cells)
    earlier, later = table[:, :-apart], table[:, apart:]

    def moved(values: Floats) -> Floats:
        return np.take_along_axis(values, ahead.clip(0, lines.cells - 1)[None], axis=2)

    leans = (earlier * moved(later) - later * moved(earlier)).sum(axis=0) * is_inside
    for axis, length in enumerate((across, cells)):
        leans = np.add.reduceat(leans, np.arange(0, leans.shape[axis], int(length)), axis)
    return float(leans.sum() / (np.linalg.norm(leans) + TINY))


def transport(scored: ScoredFit, wave: Wave) -> float:
    """The correlation of its change from line to line with what its path and width alone make: 1 if it is rigid."""
    track = Track(wave, scored.stage.survey.problem.rows, scored.stage.lines)
    change = np.diff(track.values, axis=1)
    by_motion = track.values[:, 1:] - track.at(track.s[1:], track.xi[:-1])
    return float((change * by_motion).sum() / (np.linalg.norm(change) * np.linalg.norm(by_motion) + TINY))


def saturation(scored: ScoredFit) -> float:
    """The length of all profiles over that of all lines. At 1 they could follow any data that are smooth enough."""
    lines, expansion, total = scored.stage.lines, scored.fit.expansion, 0.0
    for wave in travelling(scored, expansion):
        stretch = float(np.abs(wave.widths(lines.places)).mean())
        all_knots = (expansion.coefficients[j].knots for j in wave.index)
        total += sum(stretch * (knots.high - knots.low) for knots in all_knots if knots is not None)
    return total / (len(lines.places) * lines.cells * lines.step)


def advantage(scored: ScoredFit) -> float:
    """How many times more squared error the best still shapes leave than as many modes of the fit.

    That is for all modes, or for the first one of the strongest wave if that is more: a periodic wave is two shapes.
    """
    stage, expansion = scored.stage, scored.fit.expansion

    def is_mode(term: Term) -> bool:
        is_wave = term.argument is not None and term.argument.along is not None
        return is_wave and (term.kind is not stage.problem.background or term.amplitude is not None)

    fixed = [term for term in expansion.terms if not is_mode(term)]
    first = scored.descended(stage.fitter.fit(expansion.with_terms([*fixed, strongest(scored).terms[0]])))
    without_modes = stage.fitter.fit(expansion.with_terms(fixed))
    if first.system is None or without_modes.system is None:
        return np.inf
    matrix = np.hstack(list(stage.scored(without_modes).weighted))
    matrix -= matrix.mean(axis=1, keepdims=True)
    energies = np.linalg.eigvalsh(matrix @ matrix.T)[::-1]
    ratios = []
    for own in (stage.scored(first), scored):
        rank = len(own.fit.expansion.terms) - len(fixed) + _path_intervals(own) // _INTERVALS_A_SHAPE
        ratios.append(energies[rank:].sum() / (np.square(own.weighted).sum() + TINY))
    return float(max(ratios))


def _path_intervals(scored: ScoredFit) -> int:
    paths = (wave.argument.path for wave in travelling(scored, scored.fit.expansion))
    return sum(path.knots.intervals for path in paths if path is not None)
