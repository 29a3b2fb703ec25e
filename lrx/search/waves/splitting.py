"""Two waves that cross at a small angle pass at first for one at their mean speed, with modes or with companions."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from lrx.expansion.terms import Expansion
from lrx.expansion.waves import Wave, waves_of
from lrx.problem.objective import Fit
from lrx.search.waves.additions import merit, with_wave
from lrx.search.waves.growth import Growth
from lrx.search.waves.kinship import are_akin, cancellation, outline, speed_ratio
from lrx.search.waves.moves import curve_moves
from lrx.search.waves.scan import Scan
from lrx.search.waves.stack import Stack, steady_stack
from lrx.search.waves.stage import ScoredFit

# Waves whose speeds are within this factor may have shared out two others between them.
_CONFUSED = 1.8
# The two start apart from their mean path by these many correlation lengths, over all lines.
_APART = (1.0, 2.5)
_FIRST_STEPS, _CURVE_STEPS = 6, 4
# They are given up if, while straight and rigid, they leave this many times the squared error and this share more.
_HOPELESS, _HOPELESS_SHARE = 2.0, 0.08
# They may leave this many times the squared error of what they replace, if the criterion agrees, and hardly cancel.
_AS_GOOD, _HARDLY_CANCELLING = 1.15, 1.5


def split(growth: Growth, waves: list[Wave]) -> Fit | None:
    """With two plain waves in place of several terms of similar speed, if they do as well and are clearly two."""
    scored = growth.scored
    for group in _groups(scored, waves):
        dropped = {j for wave in group for j in wave.index}
        rest = growth.expansion.keeping(j for j in range(len(growth.expansion.terms)) if j not in dropped)
        without = growth.stage.scored(growth.stage.fitter.fit(rest))
        starts = [_pair(without, group[0], *stacks) for stacks in _starts(without, group[0])]
        pair = growth.stage.scored(min(starts, key=lambda fit: fit.rss))
        if pair.unexplained > _HOPELESS * scored.unexplained + _HOPELESS_SHARE:
            continue
        for _ in range(_CURVE_STEPS):
            move = next((move for move in curve_moves(pair) if move.promise > 0 and move.pays), None)
            if move is None:
                break
            pair = move.after
        if _is_better(scored, pair):
            return pair.fit
    return None


def _groups(scored: ScoredFit, waves: list[Wave]) -> Iterator[list[Wave]]:
    """Each wave with its weaker neighbours in speed, if they have two terms or more."""
    outlines = {wave: outline(scored.stage, scored.fit, wave) for wave in waves}
    left = sorted(waves, key=lambda wave: -outlines[wave].energy)
    while left:
        group = [wave for wave in left if speed_ratio(outlines[left[0]], outlines[wave]) < _CONFUSED] or left[:1]
        left = [wave for wave in left if wave not in group]
        is_plain_pair = len(group) == 2 and not are_akin(*map(outlines.__getitem__, group))
        if sum(len(wave.index) for wave in group) > (2 if is_plain_pair else 1):
            yield group


def _starts(without: ScoredFit, wave: Wave) -> Iterator[tuple[Stack, Stack | None]]:
    """Pairs of straight paths to either side of the wave's; and the best single one, whose partner is scanned for."""
    table = without.table
    middle = np.polyfit(table.fractions, wave.places(table.places) / table.step, 1)[0]
    for apart in _APART:
        first, second = ((middle + side * apart * table.length) * (table.fractions - 0.5) for side in (-1, 1))
        yield steady_stack(table, first), steady_stack(table, second)
    yield Scan(table).best(False, False, partial(merit, without)), None


def _pair(without: ScoredFit, wave: Wave, first: Stack, second: Stack | None) -> Fit:
    stage = without.stage
    halfway = stage.scored(stage.fitter.fit(with_wave(without, wave.kind, first)))
    if halfway.fit.system is None:
        return halfway.fit
    if second is None:
        halfway = stage.scored(halfway.settled(halfway.fit.expansion, _FIRST_STEPS))
        taken = [waves_of(halfway.fit.expansion)[-1].places(halfway.table.places) / halfway.table.step]
        second = Scan(halfway.table, taken).best(False, False, partial(merit, halfway))
    else:
        second = steady_stack(halfway.table, second.shifts * without.table.step / halfway.table.step)
    both: Expansion = with_wave(halfway, wave.kind, second)
    return halfway.settled(both, _FIRST_STEPS)


def _is_better(scored: ScoredFit, pair: ScoredFit) -> bool:
    if pair.fit.system is None or pair.rss > _AS_GOOD * scored.rss:
        return False
    first, second = (outline(pair.stage, pair.fit, wave) for wave in waves_of(pair.fit.expansion)[-2:])
    if are_akin(first, second) or cancellation(pair.stage, pair.fit) > _HARDLY_CANCELLING:
        return False
    # Both have about the same noise left, so the simpler one wins, or the one that leaves much less.
    return pair.rss * _AS_GOOD < scored.rss or scored.charge(pair.fit.expansion) < scored.charge(scored.fit.expansion)
