"""What travels over a plane.

The shared measurement takes all for plane waves that last as long as the record. Here each of those assumptions is
checked in turn: what travels may be a drifting pattern, a front from a point, the blur of several sources, or waves
that come one after the other.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from lrx.arrays import TINY
from lrx.result import WaveCandidate, WaveSummary
from lrx.threads import thread_map
from lrx.waves.evidence import THRESHOLD
from lrx.waves.findings import Reported
from lrx.waves.gather import FEWEST_CELLS
from lrx.waves.measure import SIGNIFICANT
from lrx.waves.plane.cells import sources_in
from lrx.waves.plane.drift import drift_in, is_a_pattern
from lrx.waves.plane.front import Front, front_in, is_nearly_plane
from lrx.waves.plane.movie import Movie
from lrx.waves.plane.summary import slowness_of
from lrx.waves.record import Record
from lrx.waves.speeds import Speeds
from lrx.waves.table import OUT_OF_RANGE, Limits, Table, is_within, measured, with_direction

_MIRRORED = (
    "is seen only along the line on which all sensors lie. It may cross that line at any angle, and each direction "
    "has a mirror image on the other side. Its true speed is the one given times the cosine of that angle"
)
_BLURRED = "was told from the others by the moments and frequencies at which it alone is heard"
# Slownesses that differ by less than this share belong to one wave.
_ONE_WAVE = 0.25


@dataclass(eq=False)
class Measured:
    """The waves of a record on a plane, the candidates that are not reported, and the shape of a circular front."""

    waves: list[Reported] = field(default_factory=list)
    candidates: list[WaveCandidate] = field(default_factory=list)
    front: Front | None = None


def measured_on_a_plane(record: Record, table: Table, limits: Limits) -> Measured:
    """`table` holds what the whole record shows if every wave is taken for a plane one."""
    if record.heading is not None:
        return _along_the_line(table, record.heading)
    found = _of_any_kind(record, table, limits)
    for wave in [own for own in found.waves if not is_within(own.summary.speed, limits)]:
        found.waves.remove(wave)
        found.candidates.append(as_candidate(wave.summary, OUT_OF_RANGE))
    found.waves.sort(key=lambda wave: -wave.summary.share)
    return found


def as_candidate(wave: WaveSummary, reason: str) -> WaveCandidate:
    return WaveCandidate(speed=wave.speed, direction=wave.direction, evidence=wave.evidence or 0.0, reason=reason)


def _as_reported(table: Table) -> list[Reported]:
    return [Reported(wave.model_copy(), (), own) for wave, own in zip(table.waves, table.speeds, strict=True)]


def _of_any_kind(record: Record, table: Table, limits: Limits) -> Measured:
    movie = Movie.of(record)
    front = front_in(table.selection)
    if movie and not (front and front.is_rigid) and (pattern := drift_in(movie, table.waves)):
        return Measured([Reported(pattern)])
    if front:
        x, y = front.source
        remark = f"{'spreads from' if front.speed > 0 else 'closes in on'} the point ({x:.4g}, {y:.4g})"
        wave = Reported(front.summary, (), next(iter(table.speeds), None), [f"{remark}, and its direction is a mean"])
        return Measured([wave], front=front)
    waves, candidates = _as_reported(table), list(table.candidates)
    for wave, speeds in zip(waves, table.speeds, strict=True):
        if wave.summary.moves == "front" and is_nearly_plane(speeds):
            wave.summary.moves = speeds.view.moves
    if waves and not movie and is_a_pattern(table.speeds[0]):
        waves[0].summary.moves = "pattern"
        return Measured([waves[0], *(own for own in waves[1:] if not _is_carried(own.summary, waves[0].summary))])
    if not movie and (sources := _parted(table)):
        # What the blur has left behind is weaker than any of its sources.
        rest = [own for own in waves[1:] if own.summary.share > min(source.share for source in sources)]
        return Measured([*(Reported(own, remarks=[_BLURRED]) for own in sources), *rest])
    if any(own.fault == "unsure" for own in table.selection.rejected):
        waves += _of_the_halves(record, limits, waves)
    return Measured(waves, [own for own in candidates if not any(_is_named(own, wave.summary) for wave in waves)])


def _parted(table: Table) -> list[WaveSummary]:
    """The sources of which the strongest wave is the blur. Without a wave, that may be the best candidate."""
    view, blurs = table.selection.view, table.speeds
    if not blurs and view and view.first and view.first.against_chance > THRESHOLD:
        blurs = [Speeds(view, view.first)]
    return sources_in(blurs[0], [own.candidate.moveout for own in blurs[1:]]) if blurs else []


def _is_carried(wave: WaveSummary, pattern: WaveSummary) -> bool:
    """Whether a plane wave is a feature of the pattern that lies at an angle to its motion."""
    return bool(abs(slowness_of(wave) @ np.array(pattern.velocity) - 1) < _ONE_WAVE)


def _is_named(candidate: WaveCandidate, wave: WaveSummary) -> bool:
    turn = ((candidate.direction or 0) - (wave.direction or 0) + 180) % 360 - 180
    return bool(np.hypot(candidate.speed / wave.speed - 1, np.radians(turn)) < _ONE_WAVE)


def _are_one(wave: WaveSummary, other: WaveSummary) -> bool:
    gap = np.linalg.norm(slowness_of(wave) - slowness_of(other))
    error = np.linalg.norm([(own.speed_error or 0) / own.speed**2 for own in (wave, other)])
    return bool(gap < max(_ONE_WAVE / min(wave.speed, other.speed), SIGNIFICANT * error))


def _of_the_halves(record: Record, limits: Limits, known: list[Reported]) -> list[Reported]:
    """The further waves that each rule one half of the record, whose parts did not agree on a speed.

    A wave rules a half if it has most of the variance there. Such a wave that is already `known` takes the half's
    numbers if they are more precise.
    """
    middle = record.times[len(record.times) // 2]
    halves = [record.between(-np.inf, middle), record.between(middle, np.inf)]
    if len(halves[0].times) < 2 * FEWEST_CELLS:
        return []
    energies = np.array([np.nansum(np.nanvar(half.values, axis=1)) for half in halves])
    further: list[Reported] = []
    for table, energy in zip(thread_map(lambda half: measured(half, limits), halves), energies, strict=True):
        for wave in table.waves:
            if wave.share < 1 / 2 or (wave.evidence or 0) < THRESHOLD:
                continue
            wave.share *= float(energy / (energies.sum() + TINY))
            same = next((own for own in [*known, *further] if _are_one(own.summary, wave)), None)
            if same is None:
                further.append(Reported(wave))
            elif (wave.speed_error or 0) < (same.summary.speed_error or 0) / 2:
                same.summary = wave.model_copy(update={"share": max(wave.share, same.summary.share)})
    return further


def _along_the_line(table: Table, heading: float) -> Measured:
    """The waves on a line of sensors, as waves on the plane. Their directions are known to a right angle either way."""
    waves = _as_reported(table)
    for wave in waves:
        speed, (low, high) = wave.summary.speed, sorted(map(abs, wave.summary.speed_range))
        unsigned = wave.summary.model_copy(update={"speed": abs(speed), "speed_range": (low, high)})
        wave.summary = with_direction(unsigned, heading + 180 * (speed < 0), 90.0)
        wave.remarks.append(_MIRRORED)
    candidates = [
        own.model_copy(update={"speed": abs(own.speed), "direction": (heading + 180 * (own.speed < 0)) % 360})
        for own in table.candidates
    ]
    return Measured(waves, candidates)
