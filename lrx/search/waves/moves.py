"""The changes that an expansion of waves may take next, what each promises, and whether it pays."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Literal

from lrx.arrays import TINY
from lrx.expansion.stored import time_axis
from lrx.expansion.terms import Expansion
from lrx.expansion.waves import Wave, waves_of
from lrx.problem.objective import Fit
from lrx.problem.ridges import Ridge
from lrx.search.waves.additions import may_pay, merit, mode_stack, still_stack, with_mode, with_offsets, with_wave
from lrx.search.waves.curves import Change, absent_curves, changed, changes
from lrx.search.waves.kinship import CANCELLING, cancellation, displaces, outline, travelling
from lrx.search.waves.scan import Scan, turns
from lrx.search.waves.stack import Stack, stacked, with_further_modes
from lrx.search.waves.stage import ScoredFit
from lrx.search.waves.stillness import CLEAR_LEAN, lean

MOST_MODES = 8  # of a wave, and of the background
_LINES_A_MODE = 3
# Curves and offsets have few numbers, and are tried before terms that promise this many times more.
_PREFERENCE = 2.25
# Curves change together with those that promise up to this many times more.
_TOGETHER = 4
# The least share of the squared error for which a term is added; the second holds for further modes, and in clean data.
_WORTH_A_TERM, _WORTH_THE_TIME = 0.01, 0.05
# A wave has to carry this share of the variance, or else the second share of all that is left.
_WORTH_A_WAVE, _MOST_OF_IT = 0.003, 0.5
# Before a wave gets its second mode, it gets the curves that it lacks if they gain this share of the mode's promise.
_NEARLY_A_MODE = 0.7
# Coarser curves may lose this share of the squared error, if the criterion agrees.
_COARSER = 0.1
# A change that gains this share is judged as leniently as a new wave.
_OBVIOUS = 0.5
# A wave of which the other lines predict this share is added in any case, and tested in the end.
_EVIDENT = 0.28
# If the best single mode gains between these shares, a wave that starts with several is tried. It has to gain
# this many times as much.
_STRONG_MODE, _ROOM_FOR_MODES, _WORTH_ITS_MODES = 0.1, 0.35, 2.0
# A smaller one may count on this many times the independent samples that there were before it.
_WHITER = 1.3
# Profiles with fewer intervals than this, and this many rows for each, get twice as many if that gains this share.
_MOST_TO_SHARPEN, _ROWS_TO_SHARPEN, _WORTH_SHARPENING = 1000, 12, 0.15
_WITH_AN_AMPLITUDE = 1.5  # other curves change with an amplitude that promises up to this many times more
_JUST_BEFORE = 1.01  # times a move's promise, for one that is to be tried first

Kind = Literal["curves", "mode", "offsets", "still mode", "wave"]


@dataclass(eq=False)
class Move:
    """A change to the fit of `before`. Shares are of its squared error."""

    before: ScoredFit
    kind: Kind
    name: str  # the same for the same change to a later fit
    promise: float  # the share that it may gain, times its preference
    least: float  # the share that it has to gain
    start: Callable[[], Expansion]

    @cached_property
    def after(self) -> ScoredFit:
        return self.before.stage.scored(self.before.settled(self.start()))

    @property
    def fit(self) -> Fit:
        return self.after.fit

    @property
    def gain(self) -> float:
        return 1 - self.after.rss / self.before.rss

    @cached_property
    def pays(self) -> bool:
        """The noise is measured on the better fit, since the other one's residual holds the very signal in question."""
        before, stage = self.before, self.before.stage
        if self.fit.system is None or not self.gain >= self.least:
            return False
        scored = self.after if self.gain > 0 else before
        if self.kind == "wave" and before.samples > scored.samples:  # what it leaves is a broader wave
            scored = before
        leniency = scored.leniency if self.kind == "wave" or self.gain > _OBVIOUS else 1.0
        if scored.evidence(self.fit, before.fit, leniency, self._trusted_gain) <= 0 and not self._is_evident():
            return False
        if cancellation(stage, self.fit) > max(CANCELLING, cancellation(stage, before.fit)):
            return False
        if self.kind in ("mode", "still mode", "wave") and displaces(before, self.fit, self.kind == "wave"):
            return False
        return may_turn(before) or not any(self._turns(wave) for wave in travelling(before, self.fit.expansion))

    def _is_evident(self) -> bool:
        """A residual that holds further waves, or streaks of nearly one speed, has too few independent samples."""
        if self.kind != "wave":
            return False
        waves = travelling(self.after, self.fit.expansion)
        return min(self.promise, self.gain) > _EVIDENT or (len(waves) == 1 and lean(self.after, waves[0]) > CLEAR_LEAN)

    @property
    def _trusted_gain(self) -> float:
        """A change that fits correlated noise leaves it whiter, and so would vouch for itself."""
        if not 0 < self.gain < _OBVIOUS:
            return self.gain
        return 1 - (1 - self.gain) ** min(_WHITER * self.before.samples / self.after.samples, 1.0)

    def _turns(self, wave: Wave) -> bool:
        if wave.argument.path is None or not wave.kind.motion.is_wave:
            return False
        stage = self.before.stage
        return turns(wave.places(stage.lines.places), outline(stage, self.fit, wave).line_energies)


def may_turn(scored: ScoredFit) -> bool:
    """A path in time may. An arrival time that falls and then rises with the place is that of two waves."""
    return scored.stage.along == time_axis(scored.stage.problem.rows.variables)


def least_for_a_wave(unexplained: float) -> float:
    """The share of the squared error that a wave has to gain, where that share of the variance is left without it."""
    return max(_WORTH_A_TERM, min(_WORTH_A_WAVE / (unexplained + TINY), _MOST_OF_IT))


def _of_curves(scored: ScoredFit, chosen: list[Change], promise: float, least: float) -> Move:
    name = ", ".join(f"{change.name} of {change.term} to {change.intervals}" for change in chosen)
    start = partial(reduce, partial(changed, scored), chosen, scored.fit.expansion)
    return Move(scored, "curves", name, promise, least, start)


def curve_moves(scored: ScoredFit) -> Iterator[Move]:
    """Finer curves, coarser ones, and in clean data more steps of the descent."""
    least = _WORTH_THE_TIME if scored.is_clean else 0.0
    found = changes(scored)
    if finer := [change for change in found if change.gain > 0]:
        best = max(finer, key=lambda change: change.gain)
        chosen = [change for change in finer if change.gain >= best.gain / _TOGETHER]
        if best.name == "amplitude":  # what is wrong with it also shows as a wrong path or width
            least_gain = best.gain / _WITH_AN_AMPLITUDE
            chosen = [change for change in chosen if change.name == "amplitude" or change.gain > least_gain]
        yield _of_curves(scored, chosen, _PREFERENCE * min(sum(change.gain for change in finer), 1.0), least)
    if coarser := [change for change in found if change.gain <= 0]:
        yield _of_curves(scored, coarser, 0.0, -_COARSER)
    if scored.is_clean:
        yield Move(scored, "curves", "descent", least, least, lambda: scored.fit.expansion)


def sharpening_moves(scored: ScoredFit) -> Iterator[Move]:
    """Twice the knots, where the error sits on a jump. They pay only once the path has become as sharp as they are."""
    if not scored.errs_at_jumps:
        return
    expansion = scored.fit.expansion
    terms, most = list(expansion.terms), min(_MOST_TO_SHARPEN, scored.stage.fitter.count / _ROWS_TO_SHARPEN)
    for wave in travelling(scored, expansion):
        j = wave.index[0]
        if terms[j].learned and terms[j].smoothing.intervals < most:
            smoothing = terms[j].smoothing
            terms[j] = terms[j].with_smoothing(smoothing._replace(intervals=2 * smoothing.intervals))
    if terms != list(expansion.terms):
        yield Move(scored, "curves", "knots", _PREFERENCE / 2, _WORTH_SHARPENING, partial(expansion.with_terms, terms))


def mode_moves(scored: ScoredFit) -> Iterator[Move]:
    for number, wave in enumerate(waves_of(scored.fit.expansion)):
        if wave.kind is scored.stage.problem.background or wave.kind.motion.modes or len(wave.index) >= MOST_MODES:
            continue
        stack = mode_stack(scored, wave)
        if stack.gain < _WORTH_THE_TIME / 2 or not may_pay(scored, stack):
            continue
        if len(wave.index) == 1 and (absent := absent_curves(scored, number)):
            yield _of_curves(scored, absent, _JUST_BEFORE * stack.gain, _NEARLY_A_MODE * stack.gain)
        if _has_room_for_a_mode(scored):
            start = partial(with_mode, scored, wave, stack)
            yield Move(scored, "mode", f"mode of {number}", stack.gain, _WORTH_THE_TIME, start)


def _has_room_for_a_mode(scored: ScoredFit) -> bool:
    """As many modes as lines would fit anything, with any speeds."""
    modes = sum(len(wave.index) for wave in waves_of(scored.fit.expansion))
    return modes < max(len(scored.stage.lines.places) // _LINES_A_MODE, 1)


def owed_modes(scored: ScoredFit) -> Iterator[Move]:
    """Those that the config demands."""
    for wave in travelling(scored, scored.fit.expansion):
        if len(wave.index) < (wave.kind.motion.modes or 0):
            yield Move(
                scored, "mode", "owed mode", 1.0, 0.0, partial(with_mode, scored, wave, mode_stack(scored, wave))
            )


def background_moves(scored: ScoredFit) -> Iterator[Move]:
    background, table, expansion = scored.stage.problem.background, scored.table, scored.fit.expansion
    if background is None:
        return
    arguments = [term.argument for term in expansion.terms if term.kind is background and term.argument]
    if all(argument.along is not None for argument in arguments):
        sums, counts = table.values.sum(axis=-1), table.filled.sum(axis=-1)
        share = float((sums**2 / counts.clip(min=1)).sum()) / table.energy
        by_chance = sums.size / max(scored.samples, table.values.size / table.length)
        start = partial(with_offsets, scored)
        yield Move(scored, "offsets", "offsets", _PREFERENCE * (share - by_chance), _WORTH_A_TERM, start)
    stack = still_stack(scored)
    still = [wave for wave in waves_of(expansion) if wave.kind is background]
    has_room = len(arguments) <= MOST_MODES and (not still or _has_room_for_a_mode(scored))
    if has_room and may_pay(scored, stack):
        least = _WORTH_THE_TIME if len(arguments) > 1 or scored.is_clean else _WORTH_A_TERM
        start = partial(with_mode, scored, still[0], stack) if still else partial(with_wave, scored, background, stack)
        yield Move(scored, "still mode", "still mode", stack.gain, least, start)


def wave_move(scored: ScoredFit, kind: Ridge) -> Move:
    """A further wave, along the best path that no wave has taken. It promises nothing if it cannot pay."""
    assert kind.motion is not None
    table, least = scored.table, least_for_a_wave(scored.unexplained)
    taken = [wave.places(table.places) / table.step for wave in travelling(scored, scored.fit.expansion)]
    scan = Scan(table, taken)
    stack = scan.best(kind.motion.path is not False, may_turn(scored), partial(merit, scored))
    may_have_modes = kind.motion.path is not False and kind.motion.modes != 1 and may_turn(scored)
    if may_have_modes and _STRONG_MODE < stack.gain < _ROOM_FOR_MODES and (local := scan.with_modes()) is not None:
        start = partial(_with_its_modes, scored, kind, local)
        move = Move(scored, "wave", "wave", local.total_gain, max(_WORTH_ITS_MODES * stack.gain, _MOST_OF_IT), start)
        # Smooth noise promises as much, so the fit has to keep the promise.
        if move.promise > move.least and move.pays:
            return move
    if scored.stage.problem.rows.metadata.is_complex and kind.motion.modes != 1:
        envelope = Scan(table.envelope(), taken).best(kind.motion.path is not False, True, partial(merit, scored))
        # An envelope whose phase turns as it goes has two modes: the cosine and the sine of that phase.
        turning = with_further_modes(table, stacked(table, envelope.shifts), 2)
        if envelope.gain > 0 and stack.gain < _NEARLY_A_MODE * turning.total_gain:
            stack = turning
    promise = stack.total_gain if stack.further_gains or may_pay(scored, stack) else 0.0
    return Move(scored, "wave", "wave", promise, least, partial(_with_its_modes, scored, kind, stack))


def _with_its_modes(scored: ScoredFit, kind: Ridge, stack: Stack) -> Expansion:
    """All at once, since a descent with too few of them would bend the path towards the missing ones."""
    assert kind.motion is not None
    expansion = with_wave(scored, kind, stack)
    for _ in stack.further_gains[: (kind.motion.modes or MOST_MODES) - 1]:
        halfway = scored.stage.scored(scored.stage.fitter.fit(expansion))
        if halfway.fit.system is None:
            break
        wave = waves_of(halfway.fit.expansion)[-1]
        expansion = with_mode(halfway, wave, mode_stack(halfway, wave))
    return expansion
