"""What a reader of the table of waves should know about the record and about its waves."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from lrx.arrays import TINY
from lrx.result import WaveSummary
from lrx.waves.gather import sensor_gather, stretches_of
from lrx.waves.record import Record
from lrx.waves.select import MOST_WAVES

# A speed is worth a warning if its error is above this share of it.
_UNCERTAIN = 0.1


def record_notes(record: Record) -> Iterator[str]:
    """Notes on pauses in the record, and on times that lie alone."""
    stretches = stretches_of(record.times)
    if len(stretches) == 1:
        return
    if strays := [record.times[own.start] for own in stretches if own.stop - own.start == 1]:
        yield f"The time {strays[0]:.10g} lies far from all others, and plays no part. It may be a wrong time stamp."
    if (pieces := len(stretches) - len(strays)) > 1:
        yield f"Pauses cut the record into {pieces} pieces. Speeds come from all, and shapes from the longest."


def wave_notes(waves: list[WaveSummary]) -> Iterator[str]:
    share = sum(wave.share for wave in waves)
    if waves and share < 1 / 2:
        yield f"The waves carry only {share:.0%} of the variance about the background; the rest is noise, or no wave."
    if len(waves) >= MOST_WAVES:
        yield f"No more than {MOST_WAVES} waves are counted, and there may be more."
    for number, wave in enumerate(waves, 1):
        low, high = wave.speed_range
        if low < 0 < high:
            yield f"Wave {number} turns round, so its mean speed says little; waves.csv follows it."
        elif wave.speed_error is not None and wave.speed_error > _UNCERTAIN * abs(wave.speed) > 0:
            yield f"The speed of wave {number} is uncertain by {wave.speed_error / abs(wave.speed):.0%}."


def is_standing(record: Record) -> bool:
    """Whether most of the record is one shape that changes sign from place to place, times one frequency in time."""
    gather = sensor_gather(record)
    values = (gather.centred(gather.values) * gather.known)[0]
    energies, shapes = np.linalg.eigh(values @ values.T)
    shape = shapes[:, -1]
    power = np.square(np.abs(fft.rfft(shape @ values)))
    peak = int(power.argmax())
    is_periodic = peak >= 2 and power[peak - 1 : peak + 2].sum() > 2 / 3 * power.sum()
    has_node = min(shape.max(), -shape.min()) > np.abs(shape).max() / 4
    is_smooth = shape[1:] @ shape[:-1] > 1 / 2
    return bool(energies[-1] > 2 / 3 * (energies.sum() + TINY) and is_periodic and has_node and is_smooth)
