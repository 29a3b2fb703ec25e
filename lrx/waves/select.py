"""Which candidates are waves.

The record is looked at in several views, and the one that shows a wave best is kept. That wave is taken away from the
gather, so that a fainter one shows, and so on. Each wave is then measured on the gather less all the others.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, combinations
from typing import Literal

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.waves import filters
from lrx.waves.candidate import Candidate, best_candidate
from lrx.waves.evidence import THRESHOLD
from lrx.waves.gather import Gather, gathers_of
from lrx.waves.measure import PARTS, Path, refined
from lrx.waves.record import Record, without_glitches
from lrx.waves.stack import stacked

MOST_WAVES = 8
# No wave is looked for in less than this share of the variance.
FAINTEST = 0.003
# So many candidates that fail alone may be taken together, if they then explain this share of the variance.
_MOST_ON_TRIAL, _WORTH_A_TRIAL, _EXPLAINED_TOGETHER = 3, 0.05, 2 / 3
# Slownesses closer than the first ratio are one wave, and those beyond the second are two. Between, the errors decide.
_ONE_WAVE, _TWO_WAVES = 1.25, 2.0
# An envelope is a view of its own if it is this many times as long as the crests. It is reported in place of crests
# that travel too if it is the second number of times as coherent.
_LONGER, _MORE_COHERENT = 3, 4


@dataclass(frozen=True, eq=False)
class View:
    """One way to look at a record.

    Attributes:
        gather: With each line at mean 0 and size 1.
        gains: The sizes that the lines had, of shape (lines,).
        moves: What a wave in this view is.
        has_background: Whether a signal that all lines share is taken away.
        is_hum: Whether it holds steady sine waves alone, which may be named as a candidate but are no wave.
    """

    gather: Gather
    gains: Floats
    moves: Literal["crests", "envelope"] = "crests"
    has_background: bool = False
    is_hum: bool = False

    @cached_property
    def background(self) -> Floats:
        values = self.gather.values
        return filters.common_mode(self.gather, values) if self.has_background else np.zeros_like(values)

    @cached_property
    def energy(self) -> float:
        return energy_of(self.gather, self.gather.values - self.background)

    @cached_property
    def first(self) -> Candidate | None:
        return best_candidate(self.gather.with_values(self.gather.values - self.background), self.has_background)


def energy_of(gather: Gather, values: Floats) -> float:
    return float(np.square(gather.sizes(gather.centred(values))).sum()) + TINY


@dataclass(eq=False)
class Selection:
    """What a view holds.

    Attributes:
        view: The view that shows the waves best.
        waves: Each is measured on the gather less the others.
        evidence: For each wave, in standard errors.
        pieces: For each wave, the candidates that are parts of it: its other frequencies, or its other times.
        rejected: Candidates that are no waves.
        bracket: A view with the lines laid the other way, in which the only wave has another speed.
    """

    view: View | None
    waves: list[Candidate] = field(default_factory=list)
    evidence: list[float] = field(default_factory=list)
    pieces: list[list[Candidate]] = field(default_factory=list)
    rejected: list[Candidate] = field(default_factory=list)
    bracket: View | None = None


class Separation:
    """A view as the sum of its background and of rigid waves along paths."""

    def __init__(self, view: View, paths: list[Path]) -> None:
        gather = self.gather = view.gather
        self.paths = list(paths)
        self.waves = [np.zeros_like(gather.values) for _ in paths]
        self.residual = gather.values - view.background
        background = view.background
        has_background = view.has_background or (len(paths) > 1 and gather.lines > 2 * len(paths) + 2)
        for sweep in range(4 if len(paths) + has_background > 1 else len(paths)):
            for index, path in enumerate(self.paths):
                values = gather.centred(self.residual + self.waves[index])
                if sweep % 2:
                    self.paths[index] = refined(filters.balanced(gather.with_values(values)), path, 2).path
                self.waves[index] = stacked(gather, values, self.paths[index].shifts(gather))
                self.residual = gather.centred(values - self.waves[index])
            if has_background:
                values = gather.centred(self.residual + background)
                background = filters.common_mode(gather, values)
                self.residual = values - background

    def alone(self, index: int) -> Gather:
        """The gather less the background and all waves but one."""
        return self.gather.with_values(self.gather.centred(self.residual + self.waves[index]))


def _ratio(wave: Candidate, other: Candidate, sign: int = 1) -> float:
    """Of the two slownesses if they point the same way, and growing with the angle between them up to infinity."""
    gap = np.linalg.norm(sign * wave.moveout - other.moveout)
    size = np.linalg.norm(wave.moveout) + np.linalg.norm(other.moveout)
    return float((size + gap) / max(float(size - gap), TINY))


def _coincide(wave: Candidate, other: Candidate) -> bool:
    """Whether two waves hold the same stretches of the lines."""
    starts = np.arange(PARTS) * wave.gather.cells // PARTS
    one, two = (np.add.reduceat(own.shared.sum(axis=0), starts).clip(min=0) for own in (wave, other))
    return bool(one @ two > np.linalg.norm(one) * np.linalg.norm(two) / 2)


def are_resolved(wave: Candidate, other: Candidate) -> bool:
    """Whether two paths part by more than the waves' length, and by more than one wave could bend."""
    parting = np.linalg.norm(wave.moveout - other.moveout)
    ratio = _ratio(wave, other)
    if ratio > _TWO_WAVES and not _coincide(wave, other):
        return True
    return bool(parting > 1.5 * max(wave.length, other.length)) and ratio > _ONE_WAVE


def are_distinct(wave: Candidate, other: Candidate) -> bool:
    """Whether two resolved waves differ by more than their speeds scatter from one part of the gather to the next."""
    scatter = np.sqrt(PARTS) * (wave.moveout_error + other.moveout_error)
    return bool(np.linalg.norm(wave.moveout - other.moveout) > 2 * scatter) and are_resolved(wave, other)


def _tone_view(sensors: Gather) -> tuple[list[float], View | None]:
    """The frequencies of the steady sine waves on the sensors, and the view of those alone."""
    sensors, gains = sensors.levelled()
    if not (tones := filters.tones(sensors)):
        return [], None
    gather, sizes = sensors.with_values(filters.of_tones(sensors.values, sensors.centres, tones)).levelled()
    return tones, View(gather, gains * sizes)


def views_of(record: Record) -> list[View]:
    """The envelope; and the crests on sensors and on snapshots, each with and without a background.

    Steady sine waves that cannot be shown to travel are hum. They are taken away, and get a view of their own.
    """
    record = without_glitches(record)
    gathers, views = gathers_of(record), []
    levelled = gathers[0].levelled()[0]
    if record.is_complex or not levelled.has_snapshots:
        envelope, strengths = filters.envelope(gathers[0], record.is_complex).levelled()
        if record.is_complex or envelope.length >= _LONGER * levelled.length:
            views.append(View(envelope, strengths, "envelope"))
    tones, hum = ([], None) if levelled.has_snapshots else _tone_view(gathers[0])
    # A steady tone that travels is coherent on all sensors. Tones of random phases often reach a part of that.
    if hum is not None and (hum.first is None or hum.first.evidence < THRESHOLD or hum.first.coherence < 2 / 3):
        views.append(replace(hum, is_hum=True))
        quiet = record.values - filters.of_tones(record.values.mT, record.times, tones).mT
        gathers = gathers_of(replace(record, values=quiet))
    for gather in gathers:
        levelled, gains = gather.levelled()
        if gather.has_snapshots and len(gathers) > 1 and not filters.is_resolved(levelled):
            continue
        views.append(View(levelled, gains))
        if _has_a_background_view(gather):
            views.append(View(levelled, gains, has_background=True))
    return views


def _has_a_background_view(gather: Gather) -> bool:
    """Whether the lines are enough to tell a wave from what a common signal leaves."""
    return gather.lines > 2 * gather.dimension + 1


def _moving_energy(view: View) -> float:
    return view.first.moving * view.energy if view.first else -np.inf


def _best_view(views: list[View], is_complex: bool) -> View | None:
    """Of those whose first candidate is a wave. The background is taken away only if more then travels."""

    def coherence(view: View) -> float:
        handicap = 1 / _MORE_COHERENT if is_complex else _MORE_COHERENT  # a turning phase is no motion
        assert view.first is not None
        return view.first.coherence / (handicap if view.moves == "envelope" else 1)

    kinds = dict.fromkeys((view.gather.has_snapshots, view.moves) for view in views)
    ranked = [
        sorted((view for view in views if (view.gather.has_snapshots, view.moves) == kind), key=_moving_energy)[::-1]
        for kind in kinds
    ]
    passed = [next((view for view in own if view.first and view.first.fault is None), None) for own in ranked]
    return max(filter(None, passed), key=coherence, default=None)


def select(record: Record) -> Selection:
    """The waves in a record, and the best candidates that are none."""
    views = views_of(record)
    if (view := _best_view([view for view in views if not view.is_hum], record.is_complex)) is not None:
        selection = _Pursuit(view).selection()
        return replace(selection, bracket=_bracket(selection, views))
    firsts = {view: view.first for view in views if view.first is not None}
    crests = [view for view in firsts if view.moves == "crests" and not view.is_hum]
    for view in sorted(crests, key=lambda view: -firsts[view].moving)[:2]:
        if (selection := _Pursuit(view).selection()).waves:
            return selection
    if not firsts:
        return Selection(None)
    view = max(
        firsts, key=lambda view: (firsts[view].evidence * (firsts[view].fault != "unsure"), _moving_energy(view))
    )
    return Selection(view, rejected=[firsts[view]])


def _bracket(selection: Selection, views: list[View]) -> View | None:
    """The view with the lines laid the other way, if it shows the only wave about as well.

    Noise that neighbouring lines share pulls a faint wave towards no delay: on sensors that is too fast, and on
    snapshots too slow. So the two views bracket its speed.
    """
    if len(selection.waves) != 1 or (wave := selection.waves[0]).coherence > 1 / 2:
        return None
    for view in views:
        if view.gather.has_snapshots != wave.gather.has_snapshots and view.moves == "crests" and (other := view.first):
            is_as_good = other.coherence > 2 / 3 * wave.coherence and other.evidence > THRESHOLD / 2
            if is_as_good and other.timing.is_precise and other.moveout[0] * wave.moveout[0] > 0:
                return view
    return None


class _Pursuit:
    """Takes one candidate after the other away from a view.

    Waves can hide each other, as a pulse and its echo do on a few sensors. So a candidate that is beyond chance, but
    fails the test against rest, is taken away on trial. If the whole set then explains most of the view, it is tested
    again with the others gone.
    """

    def __init__(self, view: View) -> None:
        self.view, self.gather = view, view.gather
        self.taken: list[Candidate] = []
        self.on_trial: list[Candidate] = []
        self.pieces: dict[Candidate, list[Candidate]] = {}
        self.rejected: list[Candidate] = []
        self.separation = Separation(view, [])

    def selection(self) -> Selection:
        candidate = self.view.first
        for _ in range(MOST_WAVES):
            if candidate is None or not self._takes(candidate):
                break
            residual = self.separation.residual
            for piece in chain.from_iterable(self.pieces.values()):
                residual = residual - stacked(self.gather, residual, piece.shifts, is_rigid=False)
            # The lines have to outnumber the waves twice over, or the waves could fit anything.
            if 2 * (len(self.taken) + 1) > self.gather.lines or self._share(residual) < FAINTEST:
                break
            candidate = best_candidate(self.gather.with_values(residual), is_in_a_residual=True)
        return self._measured()

    def _share(self, values: Floats) -> float:
        return energy_of(self.gather, values) / self.view.energy

    def _takes(self, candidate: Candidate) -> bool:
        """Take the candidate as a wave, on trial, or as a piece of a wave. Returns False if it is none of these."""
        if any(_ratio(wave, candidate, -1) < _ONE_WAVE for wave in self.taken):
            candidate = replace(candidate, may_use_mirror=False)
        # Taking a wave away leaves a trough in the coherence, and that has side lobes.
        trough = max((-candidate.scan.coherence_along(wave.shifts) for wave in self.taken), default=0.0)
        is_wave = candidate.moving > trough and candidate.fault is None
        left = self._share(candidate.gather.values)
        may_be_tried = len(self.on_trial) < _MOST_ON_TRIAL and candidate.coherence * left > _WORTH_A_TRIAL
        if not (is_wave or (may_be_tried and candidate.against_chance > THRESHOLD / 2)):
            self.rejected.append(candidate)
            return False
        families = {wave: [wave, *self.pieces[wave]] for wave in self.taken}
        parent = next(
            (wave for wave, own in families.items() if not all(are_resolved(one, candidate) for one in own)), None
        )
        if parent is not None:
            self.pieces[parent].append(candidate)
            return True
        self.separation = Separation(self.view, [*self.separation.paths, candidate.path])
        self.taken.append(candidate)
        self.pieces[candidate] = []
        self.on_trial += [] if is_wave else [candidate]
        return True

    def _alone(self, separation: Separation, waves: list[Candidate]) -> list[Candidate]:
        """Each wave on the gather less the others."""
        if len(waves) == 1 and not self.view.has_background:
            return waves
        return [Candidate.near(separation.alone(index), path, False) for index, path in enumerate(separation.paths)]

    def _measured(self) -> Selection:
        """Test the waves on trial, and close pairs, with the others gone. Drop one failure at a time."""
        waves, separation = list(self.taken), self.separation
        if waves and waves[0] in self.on_trial:  # a standing wave is two opposite ones, but one shape at rest too
            values = self.gather.values - self.view.background
            if self._share(values - filters.common_mode(self.gather, values)) < 2 * self._share(separation.residual):
                return Selection(self.view, rejected=waves[:1])
        while waves:
            alone = dict(zip(waves, self._alone(separation, waves), strict=True))
            left = self._share(separation.residual)
            explains_most = left < 1 - _EXPLAINED_TOGETHER
            failed = [
                wave
                for wave in waves
                if (wave in self.on_trial and not explains_most)
                or (alone[wave].fault and (wave in self.on_trial or wave is not waves[0]))
            ]
            pairs = [
                (first, second)
                for first, second in combinations(waves, 2)
                if _ratio(alone[first], alone[second]) < _TWO_WAVES
            ]
            one = [
                pair
                for pair in pairs
                if not (
                    left < (1 - _EXPLAINED_TOGETHER) / 2
                    and self._are_rigid(*pair)
                    and are_distinct(alone[pair[0]], alone[pair[1]])
                )
            ]
            if one:
                parent, dropped = one[-1]
                self.pieces[parent] += [dropped, *self.pieces[dropped]]
            elif failed:
                dropped = failed[-1]
                self.rejected.insert(0, dropped)
            else:
                measured = [alone[wave] if alone[wave].timing.is_precise else wave for wave in waves]
                evidence = [(alone[wave] if wave in self.on_trial else wave).evidence for wave in waves]
                return Selection(self.view, measured, evidence, [self.pieces[wave] for wave in waves], self.rejected)
            paths = [path for wave, path in zip(waves, separation.paths, strict=True) if wave is not dropped]
            waves.remove(dropped)
            separation = Separation(self.view, paths)
        return Selection(self.view, rejected=self.rejected)

    def _are_rigid(self, *waves: Candidate) -> bool:
        """Whether what the waves leave beside their paths is small beside the weakest of them."""

        def energy(candidate: Candidate) -> float:
            return candidate.moving * self._share(candidate.gather.values)

        return sum(energy(piece) for wave in waves for piece in self.pieces[wave]) < min(map(energy, waves)) / 4
