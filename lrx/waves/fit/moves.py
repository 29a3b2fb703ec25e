"""What may be added to a fit of waves: finer curves, a mode, a part of the background, or a wave."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial, reduce
from itertools import chain
from typing import NamedTuple

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.expansion.terms import Expansion
from lrx.expansion.waves import Wave, waves_of
from lrx.problem.ridges import Ridge
from lrx.search.growth import Move
from lrx.waves.filters import balanced
from lrx.waves.fit.curves import LINES_A_NUMBER, absent_curves, changed, changes
from lrx.waves.fit.starts import Mode, further_mode, mode_along, realigned, with_mode, with_offsets, with_wave
from lrx.waves.fit.survey import WaveFit
from lrx.waves.follow import followed_paths
from lrx.waves.measure import Path, highest_degree
from lrx.waves.scan import Scan, bent_near
from lrx.waves.select import FAINTEST, MOST_WAVES

MOST_MODES = 8
# The share of the squared error that a further term has to gain. Each makes all later steps dearer.
WORTH_A_TERM = 0.1
# Curves have few numbers, so they are tried before terms that promise up to this many times more.
_PREFERENCE = 2.25


class Proposal(NamedTuple):
    """A change to a fit.

    `promise` is the share of the squared error that it may gain, and `least` the share it has to.
    """

    name: Hashable
    promise: float
    least: float
    start: Callable[[], Expansion]

    def move(self, model: WaveFit, is_required: bool = False) -> Move[WaveFit]:
        def make() -> WaveFit | None:
            other = model.settled(self.start())
            has_gained = other.rss < (1 - self.least) * model.rss
            return other if has_gained or (is_required and other.fit.system is not None) else None

        return Move(self.name, make, is_required)


def proposals(model: WaveFit, worth: float, adds_terms: bool, kind: Ridge | None) -> Iterator[Proposal]:
    """Those that may keep their least gain, by falling promise.

    `worth` is the share that a further term has to gain, and `kind` that of a wave that may be added. Modes and waves
    are dear to propose, so they wait until no proposal promises more than they could.
    """
    # A mode, a bend or a background is a simpler explanation than a further wave, and is tried first. The first wave
    # goes before shapes at rest, which would take up a front piece by piece; the verdict removes it if it is at rest.
    handicap = 2 if model.waves else 1 - WORTH_A_TERM

    def of_a_wave() -> Iterator[Proposal]:
        if (
            kind
            and (paths := paths_in_the_residual(model, kind))
            and (wave := proposal_on(model, kind, paths)).promise > worth
        ):
            yield wave._replace(promise=wave.promise / handicap, least=worth)

    sources: list[tuple[float, Iterator[Proposal]]] = [(np.inf, curve_proposals(model))]
    if adds_terms:
        others = chain(mode_proposals(model, worth), background_proposals(model, worth))
        sources += sorted([(1.0, others), (1 / handicap, of_a_wave())], key=lambda source: -source[0])
    waiting: list[Proposal] = []
    for most, source in [*sources, (0.0, iter(()))]:
        waiting.sort(key=lambda own: own.promise)
        while waiting and waiting[-1].promise >= most:
            yield waiting.pop()
        waiting += [own for own in source if own.promise >= max(own.least, 0.01) / 2]


def curve_proposals(model: WaveFit) -> Iterator[Proposal]:
    """Finer curves; and in a clean record more steps of the descent, and twice the knots for a front that is a jump."""
    least = WORTH_A_TERM / 2 if model.is_clean else np.log(model.samples) / model.samples
    if found := changes(model):
        best = max(found, key=lambda change: change.gain)
        # What is wrong with an amplitude also shows as a wrong path or width, so it goes first.
        share = 2 / 3 if best.name == "amplitude" else 1 / 4
        chosen = [own for own in found if own.gain >= best.gain * (1 / 4 if own.name == "amplitude" else share)]
        promise = _PREFERENCE * min(sum(change.gain for change in found), 1.0)
        start = partial(reduce, partial(changed, model), chosen, model.expansion)
        yield Proposal(tuple(change[:4] for change in chosen), promise, least, start)
    if model.unexplained < FAINTEST:
        yield Proposal("descent", least, WORTH_A_TERM, lambda: model.expansion)
    if model.unexplained < 3 * FAINTEST and _errs_at_jumps(model):
        yield Proposal("knots", 1.0, WORTH_A_TERM, partial(_with_twice_the_knots, model))


def _errs_at_jumps(model: WaveFit) -> bool:
    """Whether one sample in twenty holds half of the squared error."""
    squares = np.square(model.residual).sum(axis=0)
    return bool(squares[squares > np.quantile(squares, 0.95)].sum() > model.rss / 2)


def _with_twice_the_knots(model: WaveFit) -> Expansion:
    """They pay only once the path has become as sharp as they are, so no choice of knots on its own would find them."""
    terms = list(model.expansion.terms)
    for j in (wave.index[0] for wave in model.waves):
        if terms[j].learned and (intervals := terms[j].smoothing.intervals) < model.survey.data.cells:
            terms[j] = terms[j].with_smoothing(terms[j].smoothing._replace(intervals=2 * intervals))
    return model.expansion.with_terms(terms)


def worth_a_term(model: WaveFit, floor: float) -> float:
    """The share of the squared error that a further mode or wave has to gain, in a record with that much white noise.

    It is a third of what is not white noise, until the fit is clean. Smooth noise has few modes, and its strongest
    holds nearly as much.
    """
    share = WORTH_A_TERM if model.is_clean else 1 / 3
    return max((1 - floor / model.unexplained) * share, WORTH_A_TERM / 2)


def has_room_for_a_term(model: WaveFit) -> bool:
    """As many modes as lines would fit anything, with any speeds."""
    modes = sum(len(wave.index) for wave in waves_of(model.expansion))
    return modes < max(len(model.survey.places) // LINES_A_NUMBER, 1)


def mode_proposal(model: WaveFit, number: int, wave: Wave, worth: float) -> Proposal:
    mode = further_mode(model, wave)
    return Proposal(("mode", number), mode.gain, worth, partial(with_mode, model, wave, mode))


def mode_proposals(model: WaveFit, worth: float) -> Iterator[Proposal]:
    for number, wave in enumerate(waves_of(model.expansion)):
        if wave.kind is model.survey.whole.background or wave.kind.motion.modes or len(wave.index) >= MOST_MODES:
            continue
        proposal = mode_proposal(model, number, wave, worth)
        if len(wave.index) == 1 and (absent := absent_curves(model, number)):
            # The curves that a wave lacks may together gain what none of them promises alone.
            start = partial(reduce, partial(changed, model), absent, model.expansion)
            yield Proposal(("all curves", number), 1.01 * proposal.promise, max(2 / 3 * proposal.promise, worth), start)
        if has_room_for_a_term(model):
            yield proposal


def background_proposals(model: WaveFit, worth: float = 0.0) -> Iterator[Proposal]:
    """An offset for each line, and a mode at rest."""
    survey, background = model.survey, model.survey.whole.background
    if background is None:
        return
    if all(
        term.argument.along is not None for term in model.expansion.terms if term.kind is background and term.argument
    ):
        roots, count = survey.objective.roots, len(survey.places)
        sums = np.array([np.bincount(survey.line, roots * field, count) for field in model.residual])
        share = float((np.square(sums) / (np.bincount(survey.line, roots * roots, count) + TINY)).sum()) / model.rss
        promise = _PREFERENCE * (share - sums.size * model.gather.length / model.residual.size)
        yield Proposal("offsets", promise, WORTH_A_TERM / 8, partial(with_offsets, model))
    still = [wave for wave in waves_of(model.expansion) if wave.kind is background]
    if not still or (len(still[0].index) < MOST_MODES and has_room_for_a_term(model)):
        mode = mode_along(model, np.zeros(len(survey.places)))
        start = partial(with_mode, model, still[0], mode) if still else partial(with_wave, model, background, mode)
        yield Proposal(
            "mode at rest", mode.gain / (1.5 if model.waves else 1), worth if still else WORTH_A_TERM / 2, start
        )


def proposal_on(model: WaveFit, kind: Ridge, paths: Sequence[Floats], may_realign: bool = True) -> Proposal:
    """A further wave, along the one of the paths that promises most. A later path has to promise clearly more."""
    modes = [mode_along(model, path) for path in paths]
    straight = [mode for mode, path in zip(modes, paths, strict=True) if _is_straight(model, path)]
    single = max(straight or modes, key=lambda mode: mode.gain)
    if may_realign and _may_bend(kind):
        bent = realigned(model, max(modes, key=lambda mode: mode.gain))
        single = bent if bent.gain > (1 + WORTH_A_TERM) * single.gain else single
    best = [single]
    if (may_realign or model.survey.layout.rows.metadata.is_complex) and WORTH_A_TERM / 2 < single.gain < 2 / 3:
        options = [_strong_modes(model, mode, kind) for mode in modes]
        # A bent path can always gain a little more, at the price of amplitudes that no longer belong together.
        several = max(options, key=lambda own: _gain(own) * (1 + 2 * WORTH_A_TERM * _is_straight(model, own[0].path)))
        best = several if _gain(several) > 1.8 * single.gain else best
    return Proposal(("wave", len(model.waves)), _gain(best), WORTH_A_TERM, partial(_with_its_modes, model, kind, best))


def _may_bend(kind: Ridge) -> bool:
    return kind.motion is not None and kind.motion.path is not False


def _is_straight(model: WaveFit, path: Floats) -> bool:
    slopes = np.diff(path) / np.diff(model.survey.places)
    return bool(np.allclose(slopes[1:-1], slopes.mean(), rtol=0.01))


def _gain(modes: list[Mode]) -> float:
    return sum(mode.gain for mode in modes)


def _strong_modes(model: WaveFit, first: Mode, kind: Ridge) -> list[Mode]:
    """A mode, and those on its path that are nearly as strong. Without them the descent would bend the path."""
    modes = [first]
    while len(modes) < min(
        (kind.motion and kind.motion.modes) or MOST_MODES // 2, len(first.path) // (4 * LINES_A_NUMBER)
    ):
        mode = mode_along(model, first.path, residual=modes[-1].rest)
        if mode.gain < first.gain / 3:
            break
        modes.append(mode)
    return modes


def _with_its_modes(model: WaveFit, kind: Ridge, modes: list[Mode]) -> Expansion:
    expansion = with_wave(model, kind, modes[0])
    for _ in modes[1:]:
        halfway = model.survey.fit(expansion)
        if halfway.fit.system is None:
            break
        wave = waves_of(halfway.expansion)[-1]
        expansion = with_mode(halfway, wave, further_mode(halfway, wave))
    return expansion


def paths_in_the_residual(model: WaveFit, kind: Ridge) -> list[Floats]:
    """The z on each line of the paths that the scan and the follower propose, but not beside a wave that is there."""
    gather, places = model.coarse, model.survey.places
    scan = Scan(
        balanced(gather)
        if model.unexplained > FAINTEST and not gather.has_snapshots
        else gather.with_values(gather.centred(gather.values))
    )
    peaks = scan.peaks()[:2]
    options = [gather.coordinates @ peak for peak in peaks] or [np.zeros(gather.lines)]
    # The modes of a wave may change sign on its way, but its energy does not.
    energy = gather.with_values(np.square(gather.values).sum(axis=0, keepdims=True))
    options += [gather.coordinates @ peak for peak in Scan(energy.levelled()[0]).peaks()[:1]]
    if _may_bend(kind):
        options += [Path(bent_near(scan, peak), 2).shifts(gather) for peak in peaks[:1] if highest_degree(gather) > 1]
        options += followed_paths(gather)
    paths = [np.interp(places, gather.positions[:, 0], shifts * gather.step) for shifts in options]
    taken = [wave.places(places) for wave in model.waves]
    apart = [path for path in paths if all(np.std(path - other) > gather.length * gather.step / 2 for other in taken)]
    return apart


def may_add_a_wave(model: WaveFit) -> bool:
    lines = len(model.survey.places)
    return len(model.waves) < min(MOST_WAVES, max(lines // 2, 1)) and model.unexplained > FAINTEST / 10
