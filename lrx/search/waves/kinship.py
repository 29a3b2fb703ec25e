"""How the waves of one fit bear on each other: whether two could be one, cancel, or take each other's part."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from lrx.arrays import TINY, Floats
from lrx.expansion.terms import Expansion
from lrx.expansion.waves import Wave, waves_of
from lrx.problem.objective import Fit
from lrx.search.waves.stage import ScoredFit, Stage

# Two waves are akin if their speeds are within the first factor, or within the second and they overlap by the third.
SAME_SPEED, SIMILAR_SPEED, _OVERLAPPING = 1.12, 1.5, 0.4
_SIMILAR_IF_DISPERSIVE = 2.2  # a wave with several modes has a range of speeds, to which the other may belong
# Waves that together hold this many times the energy of their sum cancel each other.
CANCELLING = 2.0
# A new mode may change another wave by this many times what it gains, or by this share of the waves' energy.
_DISPLACING, _NOTICEABLE = 2.0, 0.01
_DISPLACING_WAVE = 3.0  # the same for a new wave that gains little
_UNMOVED = 1.05  # a new wave may take any part of one whose speed stays within this factor
_MEAN_AGAINST_LOCAL = 3  # speeds that agree on average may differ this many times more on single lines
_PATCHES = 48  # along each variable, in which overlap is measured
_PATCH_BLUR = 0.7  # in patches, so that their borders do not matter


class Outline(NamedTuple):
    energy: float
    line_energies: Floats
    slopes: Floats  # dz/ds between neighbouring lines
    patches: Floats  # its energy's distribution over the record, of norm one
    modes: int

    @property
    def slope(self) -> float:
        weights = self.line_energies[1:] + self.line_energies[:-1]
        return float(weights @ self.slopes / (weights.sum() + TINY))


def travelling(scored: ScoredFit, expansion: Expansion) -> list[Wave]:
    return [wave for wave in waves_of(expansion) if wave.kind is not scored.stage.problem.background]


def about_lines(stage: Stage, values: Floats) -> Floats:
    """Weighted values at the fitted rows, less each line's mean."""
    roots = stage.objective.roots
    masses = stage.by_line(roots * roots) + TINY
    return np.array([own - roots * (stage.by_line(own * roots) / masses)[stage.survey.subset_line] for own in values])


def values_of(stage: Stage, fit: Fit, wave: Wave) -> Floats:
    return about_lines(stage, np.sum([fit.contributions[j] for j in wave.index], axis=0))


def table_of(scored: ScoredFit, wave: Wave) -> Floats:
    """One wave alone, weighted as the fit's residual is, of shape (fields, lines, cells)."""
    coefficients = tuple(wave.expansion.coefficients[j] for j in wave.index)
    alone = replace(wave.expansion.keeping(wave.index), coefficients=coefficients)
    return scored.weighted_table(np.sum(scored.stage.survey.objective.terms_at_rows(alone), axis=0))


def outline(stage: Stage, fit: Fit, wave: Wave) -> Outline:
    lines, rows = stage.lines, stage.problem.rows
    squares = np.square(values_of(stage, fit, wave)).sum(axis=0)
    patches, _, _ = np.histogram2d(rows.points[:, 0], rows.points[:, 1], _PATCHES, weights=squares)
    patches = gaussian_filter(patches, _PATCH_BLUR)
    slopes = np.diff(wave.places(lines.places)) / np.diff(lines.places)
    patches /= np.linalg.norm(patches) + TINY
    return Outline(float(squares.sum()), stage.by_line(squares), slopes, patches, len(wave.index))


def strongest(scored: ScoredFit) -> Wave:
    waves = travelling(scored, scored.fit.expansion)
    return max(waves, key=lambda wave: outline(scored.stage, scored.fit, wave).energy)


def speed_ratio(first: Outline, second: Outline) -> float:
    """1 or more, on the lines where both have energy; above 2 if they run against each other."""
    common = np.sqrt(first.line_energies * second.line_energies)
    weights = common[1:] + common[:-1]
    apart = weights @ np.abs(first.slopes - second.slopes)
    on_each_line = apart / (weights @ np.minimum(np.abs(first.slopes), np.abs(second.slopes)) + TINY)
    on_average = abs(first.slope - second.slope) / (min(abs(first.slope), abs(second.slope)) + TINY)
    return float(1 + min(on_each_line, _MEAN_AGAINST_LOCAL * on_average + on_each_line / _MEAN_AGAINST_LOCAL))


def are_akin(first: Outline, second: Outline) -> bool:
    ratio, overlap = speed_ratio(first, second), float((first.patches * second.patches).sum())
    similar = _SIMILAR_IF_DISPERSIVE if max(first.modes, second.modes) > 1 else SIMILAR_SPEED
    return ratio < SAME_SPEED or (ratio < similar and overlap > _OVERLAPPING)


def cancellation(stage: Stage, fit: Fit) -> float:
    """The energy of the waves and of what stands still, over that of their sum."""
    parts = [values_of(stage, fit, wave) for wave in waves_of(fit.expansion)]
    energy = sum(float(np.vdot(values, values)) for values in parts)
    return energy / (float(np.square(sum(parts)).sum()) + TINY)


def displaces(scored: ScoredFit, fit: Fit, is_wave: bool) -> bool:
    """Whether a new mode or wave mostly takes over from other waves, which leaves their speeds undetermined.

    The more of the error a new wave removes, the better the data tell it from the others, and the more it may take.
    """
    stage, waves = scored.stage, travelling(scored, scored.fit.expansion)
    before = [values_of(stage, scored.fit, wave) for wave in waves]
    factor = _DISPLACING_WAVE * scored.fit.rss / (fit.rss + TINY) if is_wave else _DISPLACING
    allowed = max(factor * (scored.fit.rss - fit.rss), _NOTICEABLE * np.square(before).sum())
    for old, values, new in zip(waves, before, travelling(scored, fit.expansion), strict=False):
        if len(new.index) != len(old.index) or np.square(values_of(stage, fit, new) - values).sum() <= allowed:
            continue
        if not is_wave or speed_ratio(outline(stage, scored.fit, old), outline(stage, fit, new)) > _UNMOVED:
            return True
    return False
