"""What a reader of the table of waves should know: standing waves, dispersion, aliases, and how much is left."""

import itertools
from collections.abc import Iterator

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.diagnosis.waves import Findings
from lrx.expansion.waves import Wave
from lrx.result import WaveSummary
from lrx.search.waves.growth import MOST_WAVES
from lrx.search.waves.kinship import CANCELLING
from lrx.search.waves.tracks import Track

# A standing wave is one shape in place times one in time. That holds this share of its energy.
_SEPARABLE = 0.85
# It swings in time through this many changes of sign at least, and has this many nodes.
_SWINGS, _NODES = 2, 1
# Less than this share of the variance is not worth a note.
_MINOR = 0.1
# The waves leave most of it below this share; and a speed is uncertain if its error is above the next.
_MOST, _UNCERTAIN = 0.5, 0.1
# A speed's range is wide from this share of it.
_WIDE = 0.08
# Of a shape's greatest size: from the first share its sign counts, and below the second it has a node.
_SIGNED, _NODE = 0.2, 0.1
_ONE_FREQUENCY = 0.7  # of the energy of what swings


def wave_notes(findings: Findings, summaries: list[tuple[Wave, WaveSummary]]) -> Iterator[str]:
    yield from _standing(findings, summaries)
    if not summaries:
        return
    share = sum(summary.share for _, summary in summaries)
    if share < _MOST:
        yield f"The waves carry only {share:.0%} of the variance about the background; the rest is noise, or no wave."
    if len(summaries) >= MOST_WAVES and findings.problem.spare is not None:
        yield f"No more than {MOST_WAVES} waves are counted, and there may be more."
    if findings.cancellation() > CANCELLING:
        remedy = " Use `count: auto`." if findings.problem.spare is None else ""
        yield f"The waves cancel each other, so their speeds mean little.{remedy}"
    for number, (wave, summary) in enumerate(summaries, 1):
        track = findings.track(wave)
        low, high = summary.speed_range
        if summary.speed_error is not None and summary.speed_error > _UNCERTAIN * abs(summary.speed) and low * high > 0:
            yield f"The speed of wave {number} is uncertain by {summary.speed_error / abs(summary.speed):.0%}."
        if low < 0 < high:
            yield f"Wave {number} turns round, so its mean speed says little; waves.csv follows it."
        if track.is_packet:
            crests = float(track.as_speed(track.crest_slope))
            yield f"Wave {number} is a packet: the speed is that of its envelope, and its crests move at {crests:.3g}."
        elif track.dispersion > _WIDE and summary.share > _MINOR:
            yield f"Wave {number} is dispersive: its frequencies move at different speeds, within its range."
        if (alias := track.alias_slope) is not None:
            yield (
                f"Wave {number} repeats, and the samples are too far apart to tell its speed from "
                f"{float(track.as_speed(alias)):.3g}. Closer samples would settle it."
            )


def _standing(findings: Findings, summaries: list[tuple[Wave, WaveSummary]]) -> Iterator[str]:
    """A mode of the background that swings, or two opposite waves that add up to one."""
    problem = findings.problem
    for wave in findings.still:
        values = findings.track(wave).values
        if findings.variance_share(wave) > _MINOR and _stands(values, findings.track(wave)):
            yield "A standing wave: the field swings in place, with nodes that do not move."
            return
    numbered = [(number, wave, own) for number, (wave, own) in enumerate(summaries, 1) if own.share > _MINOR]
    for (first, one, of_one), (second, other, of_other) in itertools.combinations(numbered, 2):
        tracks = findings.track(one), findings.track(other)
        is_mirrored = abs(of_one.speed + of_other.speed) < _WIDE * abs(of_one.speed)
        if is_mirrored and tracks[0].values.shape == tracks[1].values.shape and problem.has_waves:
            power = [np.square(np.abs(np.fft.rfft(_centred(track.values)))).sum(axis=(0, 1)) for track in tracks]
            energy = [np.square(_centred(track.values)).sum(axis=0) for track in tracks]
            if min(_cosine(*power), _cosine(*map(_coarse, energy))) > _SEPARABLE:
                yield f"Waves {first} and {second} run against each other alike: together they are a standing wave."


def _centred(values: Floats) -> Floats:
    return values - values.mean(axis=-1, keepdims=True)


def _coarse(energy: Floats) -> Floats:
    return np.array([[patch.sum() for patch in np.array_split(rows, 4, axis=1)] for rows in np.array_split(energy, 2)])


def _cosine(first: Floats, second: Floats) -> float:
    return float((first * second).sum() / (np.linalg.norm(first) * np.linalg.norm(second) + TINY))


def _stands(values: Floats, track: Track) -> bool:
    """Whether its leading shapes swing in time and change sign in place."""
    table = values[track.field] if track.is_along_time else values[track.field].T
    in_time, _, in_place = np.linalg.svd(table - table.mean(axis=0), full_matrices=False)
    return _sign_changes(in_time[:, 0]) >= _SWINGS and _is_periodic(in_time[:, 0]) and _has_node(in_place[0])


def _sign_changes(values: Floats) -> int:
    return int(np.count_nonzero(np.diff(np.sign(values[np.abs(values) > _SIGNED * np.abs(values).max()]))))


def _is_periodic(values: Floats) -> bool:
    """Whether one frequency and its neighbours hold most of the energy."""
    power = np.square(np.abs(np.fft.rfft(values)))
    peak = int(power.argmax())
    return bool(peak >= _SWINGS and power[peak - 1 : peak + 2].sum() > _ONE_FREQUENCY * power.sum())


def _has_node(values: Floats) -> bool:
    return _sign_changes(values) >= _NODES or np.abs(values).min() < _NODE * np.abs(values).max()
