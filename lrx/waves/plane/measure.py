"""What travels over a plane: the table of plane waves, checked for what is no plane wave."""

from __future__ import annotations

from dataclasses import dataclass, field

from lrx.result import WaveCandidate, WaveSummary
from lrx.waves.findings import Reported
from lrx.waves.record import Record
from lrx.waves.table import Limits, Table, with_direction

_MIRRORED = (
    "is seen only along the line on which all sensors lie. It may cross that line at any angle, and each direction "
    "has a mirror image on the other side. Its true speed is the one given times the cosine of that angle"
)


@dataclass(eq=False)
class Measured:
    """The waves of a record on a plane, and the candidates that are not reported."""

    waves: list[Reported] = field(default_factory=list)
    candidates: list[WaveCandidate] = field(default_factory=list)


def measured_on_a_plane(record: Record, table: Table, limits: Limits) -> Measured:
    """`table` holds what the whole record shows if every wave is taken for a plane one."""
    waves = [Reported(wave.model_copy(), (), own) for wave, own in zip(table.waves, table.speeds, strict=True)]
    found = Measured(waves, list(table.candidates))
    if record.heading is not None:
        for wave in found.waves:
            wave.summary = along_the_line(wave.summary, record.heading)
            wave.remarks.append(_MIRRORED)
        found.candidates = [
            own.model_copy(
                update={"speed": abs(own.speed), "direction": (record.heading + 180 * (own.speed < 0)) % 360}
            )
            for own in found.candidates
        ]
    return found


def along_the_line(wave: WaveSummary, heading: float) -> WaveSummary:
    """A wave on a line of sensors, as one on the plane. Its direction is known to a right angle either way."""
    low, high = sorted(map(abs, wave.speed_range))
    unsigned = wave.model_copy(update={"speed": abs(wave.speed), "speed_range": (low, high)})
    return with_direction(unsigned, heading + 180 * (wave.speed < 0), 90.0)
