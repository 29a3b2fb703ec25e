"""The table of a record's measured waves, and the candidates that fell short, each with its reason."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.result import WaveCandidate, WaveSummary, WaveTrack
from lrx.waves import aliases
from lrx.waves.candidate import Candidate
from lrx.waves.evidence import FALSE_ALARM_RATE, THRESHOLD
from lrx.waves.measure import LARGEST_ERROR
from lrx.waves.record import Record
from lrx.waves.select import Selection, View, select
from lrx.waves.speeds import Speeds
from lrx.waves.stack import stacked

Limits = tuple[float, float] | None

# A candidate is worth naming from this many standard errors, and at most so many are named.
_WORTH_NAMING, _MOST_NAMED = 1.0, 3

_REASONS = {
    "rest": "The lines agree along its path hardly better than those of a field at rest would.",
    "chance": "Sensors with these signals would line up as well by chance too often. More sensors would settle it.",
    "short": "It moves so little that a shape which only changes could seem to do the same.",
    "unsure": "Different parts of the record do not agree on its speed.",
    None: "It does not stand apart from the stronger waves, and may be what is left of them.",
}


@dataclass(eq=False)
class Table:
    """What the measurement says of a record.

    Attributes:
        selection: The waves that the search accepted, before aliases and the user's limits are considered.
        speeds: Of each wave that is reported.
        waves: Their summaries, in the same order.
        candidates: Those that are not reported.
    """

    selection: Selection
    speeds: list[Speeds] = field(default_factory=list)
    waves: list[WaveSummary] = field(default_factory=list)
    candidates: list[WaveCandidate] = field(default_factory=list)


def measured(record: Record, limits: Limits = None) -> Table:
    """The table of a record. `limits` are the least and the greatest speed that may be reported."""
    selection = select(record)
    table = Table(selection)
    if (view := selection.view) is None:
        return table
    for wave, evidence, pieces in zip(selection.waves, selection.evidence, selection.pieces, strict=True):
        alias, rivals = aliases.settled(wave, limits)
        speeds = Speeds(view, alias, tuple(pieces) if alias is wave else ())
        if rivals:
            others = " or ".join(f"{speed:.3g}" for speed in rivals[:_MOST_NAMED])
            reason = f"It repeats, and the samples are too far apart to tell its speed from {others}."
            table.candidates.append(_candidate(speeds, evidence, f"{reason} The key `speed` would settle it."))
        elif not speeds.errors[0] < LARGEST_ERROR * abs(speeds.speed) and evidence < 2 * THRESHOLD:
            table.candidates.append(_candidate(speeds, evidence, _REASONS["unsure"]))
        elif not is_within(speeds.speed, limits):
            table.candidates.append(_candidate(speeds, evidence, OUT_OF_RANGE))
        else:
            table.speeds.append(speeds)
            table.waves.append(_between_views(summary_of(speeds, evidence), selection.bracket))
    rejected = sorted(selection.rejected, key=lambda candidate: -candidate.evidence)
    for candidate in rejected[:_MOST_NAMED]:
        if candidate.evidence >= _WORTH_NAMING and math.isfinite(Speeds(view, candidate).speed):
            table.candidates.append(_candidate(Speeds(view, candidate), candidate.evidence, _reason(candidate)))
    return table


OUT_OF_RANGE = "It travels, but outside the range that the key `speed` allows."


def is_within(speed: float, limits: Limits) -> bool:
    return limits is None or limits[0] <= speed <= limits[1]


def _reason(candidate: Candidate) -> str:
    shortfall = f" A wave has to stand out by {THRESHOLD:.1f}." if candidate.evidence < THRESHOLD else ""
    return _REASONS[candidate.fault] + shortfall


def _candidate(speeds: Speeds, evidence: float, reason: str) -> WaveCandidate:
    direction = speeds.direction if speeds.gather.dimension == 2 else None
    return WaveCandidate(speed=speeds.speed, direction=direction, evidence=evidence, reason=reason)


def summary_of(speeds: Speeds, evidence: float) -> WaveSummary:
    summary = WaveSummary(
        speed=speeds.speed,
        speed_error=speeds.errors[0],
        speed_range=speeds.speed_range,
        share=speeds.share,
        modes=1,
        evidence=evidence,
        moves=speeds.view.moves,
        time_span=speeds.time_span,
    )
    if speeds.gather.dimension == 1:
        return summary
    if speeds.candidate.path.degree > 1:
        summary.moves = "front"
    return with_direction(summary, speeds.direction, speeds.errors[1])


def _between_views(wave: WaveSummary, bracket: View | None) -> WaveSummary:
    """A wave whose speed may lie anywhere between its own and that of another view, in ratio."""
    if bracket is None or bracket.first is None:
        return wave
    other = Speeds(bracket, bracket.first).speed
    speed = math.copysign(math.sqrt(abs(wave.speed * other)), wave.speed)
    error = abs(speed) * math.hypot(
        (wave.speed_error or 0) / wave.speed, math.log(abs(wave.speed / other)) / math.sqrt(12)
    )
    ends = (*wave.speed_range, other)
    return wave.model_copy(update={"speed": speed, "speed_error": error, "speed_range": (min(ends), max(ends))})


def with_direction(summary: WaveSummary, direction: float, error: float) -> WaveSummary:
    """The summary with all that follows from where the wave goes, in degrees anticlockwise from +x."""
    angle = math.radians(direction)
    fields = {
        "direction": direction % 360,
        "direction_error": error,
        "back_azimuth": (270 - direction) % 360,
        "velocity": (summary.speed * math.cos(angle), summary.speed * math.sin(angle)),
    }
    return summary.model_copy(update=fields)


def measured_track(speeds: Speeds, scale: float, time_axis: int) -> WaveTrack:
    """The path of a wave's strongest crest on a line, for a wave that the fit has not followed.

    `scale` is what the record's values were divided by, and `time_axis` the place of time among the variables.
    """
    gather, shifts = speeds.candidate.gather, speeds.candidate.timing.path.shifts(speeds.gather)
    wave = np.abs(stacked(gather, gather.values, shifts)).sum(axis=0)
    line = int(speeds.energies.argmax())
    cells = wave[line].argmax() + shifts - shifts[line]
    if gather.is_periodic:
        cells %= gather.cells
    shown = (cells >= 0) & (cells <= gather.cells - 1)
    centre: list[Floats] = [np.interp(cells, np.arange(gather.cells), gather.centres), gather.positions[:, 0]]
    if gather.has_snapshots != bool(time_axis):
        centre.reverse()
    return WaveTrack(
        centre=[own[shown].tolist() for own in centre],
        speed=speeds.local_speeds[shown].tolist(),
        amplitude=(wave.max(axis=1) * speeds.view.gains * scale)[shown].tolist(),
        # A Gaussian pulse is 1.18 correlation lengths wide at half its height.
        width=[1.18 * speeds.candidate.length * gather.step] * int(shown.sum()),
    )


class ScanPicture(NamedTuple):
    """The statistic as a picture shows it.

    Attributes:
        velocities: Of the scan's grid, of shape (n, 1) on a line and (n, n, 2) on a plane.
        coherence: At each of them.
        by_chance: The coherence that lines with random timing exceed somewhere at the false-alarm rate.
        at_rest: The coherence with no delay.
        moves: What the view shows.
    """

    velocities: Floats
    coherence: Floats
    by_chance: float
    at_rest: float
    moves: str


def scan_picture(selection: Selection) -> ScanPicture | None:
    """The statistic of the view that was chosen, before any wave was taken away."""
    if (view := selection.view) is None or view.first is None:
        return None
    scan = view.first.scan
    by_chance = scan.chance_level(view.first.path.numbers[: view.gather.dimension], FALSE_ALARM_RATE)
    return ScanPicture(view.gather.velocity(scan.moveouts), scan.coherence, by_chance, scan.at_rest, view.moves)
