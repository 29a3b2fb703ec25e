"""Which wave of a table each dispersion curve belongs to, and the further waves that the other curves are."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.result import WaveCandidate, WaveSummary
from lrx.waves.dispersion.bands import Bands
from lrx.waves.dispersion.curves import Curve, curves_in
from lrx.waves.evidence import THRESHOLD
from lrx.waves.gather import longest_stretch, sensor_gather
from lrx.waves.record import Record, without_glitches
from lrx.waves.table import Limits, Table, is_within

# A curve that no measured wave vouches for needs this many times the usual evidence, since its peaks were picked
# freely.
_ON_ITS_OWN = 2


class Modes(NamedTuple):
    """The dispersion curves of a record.

    Attributes:
        bands: The spectra in which they were found.
        of_waves: The curve of a measured wave, by that wave's index in its table.
        further: Curves that are waves of their own.
        candidates: Curves that are not reported.
        close: Curves near a wave's speed, which are modes of their own only if all together explain the record.
    """

    bands: Bands
    of_waves: dict[int, Curve]
    further: list[Curve]
    candidates: list[WaveCandidate]
    close: tuple[Curve, ...] = ()

    @property
    def curves(self) -> list[Curve]:
        return [*self.of_waves.values(), *self.further]


def modes_of(record: Record, table: Table, is_wanted: bool | None, limits: Limits) -> Modes | None:
    """`is_wanted` is the key `dispersion`. Without it, curves are given only if a measured wave's speed disperses."""
    crests = [wave for wave in table.speeds if wave.view.moves == "crests" and not wave.gather.has_snapshots]
    is_open = record.is_plane and bool(table.candidates)  # noise from all sides is no one wave, but has a curve
    if is_wanted is False or not (is_wanted or ((crests or is_open) and len(record.places) > 3)):
        return None
    stretch = longest_stretch(record.times)
    gather = sensor_gather(
        without_glitches(record.between(record.times[stretch.start], np.append(record.times, np.inf)[stretch.stop]))
    )
    if record.is_complex or gather.lines <= gather.dimension + 1 or gather.cells < 16:
        return None
    speeds = [wave.speed for wave in table.waves] + [candidate.speed for candidate in table.candidates]
    crossing = gather.aperture / abs(speeds[0]) if any(speeds[:1]) else 0.0
    bands = Bands(gather.levelled()[0], lambda _: crossing)
    curves = curves_in(bands)
    if curves and curves[0].crossing(curves[0].frequencies[-1]) > 2 * crossing:  # the bands were too wide for its end
        strongest = curves[0]
        bands = Bands(bands.gather, lambda frequency: max(strongest.crossing(frequency), crossing))
        curves = curves_in(bands)
    modes = Modes(bands, {}, [], [])
    for curve in curves:
        free = [index for index, wave in enumerate(table.waves) if index not in modes.of_waves and may_be(curve, wave)]
        if free:
            modes.of_waves[min(free, key=lambda index: abs(table.waves[index].speed - curve.speed))] = curve
        elif curve.is_ambiguous and limits is None:
            reason = "An alias of its dispersion curve fits as well. The key `speed` would settle it."
            modes.candidates.append(WaveCandidate(speed=curve.speed, evidence=curve.evidence, reason=reason))
        elif curve.evidence > _ON_ITS_OWN * THRESHOLD and is_within(curve.speed, limits):
            modes.further.append(curve)
    if is_wanted:
        return modes
    dispersive = {index: curve for index, curve in modes.of_waves.items() if curve.is_dispersive}
    resolved = [curve for curve in modes.further if all(_are_resolved(curve, own) for own in dispersive.values())]
    further = [curve for curve in resolved if _stands_apart(curve, list(dispersive.values()), table)]
    close = tuple(curve for curve in resolved if curve not in further and curve.share > 0.01)
    return Modes(bands, dispersive, further, [], close) if dispersive or further else None


def may_be(curve: Curve, wave: WaveSummary) -> bool:
    """Whether the wave's speed lies among the curve's phase speeds or, for an envelope, its group speeds."""
    speeds = np.array(curve.dispersion.group_speed if wave.moves == "envelope" else curve.dispersion.phase_speed)
    ratios = speeds / wave.speed
    return bool(ratios.max() > 0.8 and ratios.min() < 1.25)


def _are_resolved(curve: Curve, other: Curve) -> bool:
    """Whether two modes part by a cycle across the line. Closer ones add up to one wave whose strength varies."""
    gaps = curve.wavenumbers(curve.frequencies) - other.wavenumbers(curve.frequencies)
    weights = np.interp(curve.frequencies, *_by_frequency(curve)) + TINY
    return bool(np.average(np.abs(gaps), weights=weights) * curve.bands.gather.aperture > 1)


def _stands_apart(curve: Curve, dispersive: list[Curve], table: Table) -> bool:
    """Unasked, a further mode is reported only if it is strong, and far faster or slower than any wave in the table.

    Closer curves may be one mode in ground that changes along the line.
    """
    if not table.waves:
        return curve.is_dispersive and curve.share > 0.1
    ratios = np.array([curve.speed / wave.speed for wave in table.waves])
    return bool(dispersive) and curve.share > 0.01 and not ((ratios > 0.6) & (ratios < 1 / 0.6)).any()


def with_curve(wave: WaveSummary, curve: Curve) -> WaveSummary:
    """A measured wave with its curve. The range then covers the speeds of the frequencies that hold its energy."""
    shares = np.interp(curve.frequencies, *_by_frequency(curve))
    speeds = np.array(curve.dispersion.phase_speed)[shares >= shares.max() / 10]
    ends = [wave.speed, *speeds] if wave.moves != "envelope" else wave.speed_range
    return wave.model_copy(update={"dispersion": curve.dispersion, "speed_range": (float(min(ends)), float(max(ends)))})


def _by_frequency(curve: Curve) -> tuple[Floats, Floats]:
    order = np.argsort(curve.column("frequency"))
    return curve.column("frequency")[order], curve.column("share")[order]


def as_a_wave(curve: Curve) -> WaveSummary:
    centres = curve.bands.gather.centres
    wave = WaveSummary(
        speed=curve.speed,
        speed_error=curve.speed_error,
        speed_range=curve.speed_range,
        share=curve.share,
        modes=0,
        evidence=curve.evidence,
        moves="crests",
        time_span=(centres[0], centres[-1]),
    )
    return with_curve(wave, curve)


class DispersionPicture(NamedTuple):
    """The coherence over frequency and speed, and the wavelengths that the sensors can measure.

    Attributes:
        coherence: Of shape (frequencies, speeds).
        shortest: Twice the usual spacing. Shorter waves have aliases.
        longest: The aperture.
    """

    frequencies: Floats
    speeds: Floats
    coherence: Floats
    shortest: float
    longest: float


def dispersion_picture(modes: Modes) -> DispersionPicture | None:
    if not modes.curves:
        return None
    bands, gather = modes.bands, modes.bands.gather
    strongest = max(modes.curves, key=lambda curve: curve.share)
    speeds = np.abs([curve.speed for curve in modes.curves if curve.share > strongest.share / 100])
    speeds = strongest.sign * np.linspace(speeds.min() / 3, min(speeds.max() * 1.6, speeds.min() * 6), 240)
    highest = 1.25 * max(curve.frequencies[-1] for curve in modes.curves if curve.share > strongest.share / 100)
    frequencies = bands.centres[bands.centres * bands.resolution <= highest] * bands.resolution
    coherence = bands.image(gather.aperture / speeds, len(frequencies))
    return DispersionPicture(frequencies, speeds, coherence, 2 * gather.spacing * gather.aperture, gather.aperture)
