"""SEG-Y gathers: `traces`, their `time` in seconds, and those of their headers' places that vary."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lrx.arrays import Floats
from lrx.data.limits import check_samples
from lrx.data.stores.store import Array, Index, Store

if TYPE_CHECKING:
    from segyio import SegyFile

TRACES = "traces"
TRACE, TIME = "trace", "time"
OFFSET, RECORD = "offset", "record"
_LENGTH_UNITS = {1: "m", 2: "ft"}
_DEAD_TRACE = 2
# The sampling interval is an unsigned number of two bytes, which segyio reads as signed.
_TWO_BYTES = 2**16


def open_segy(path: Path, byte_order: str, stack: ExitStack) -> Store:
    import segyio

    gather = stack.enter_context(segyio.open(str(path), ignore_geometry=True, endian=byte_order))
    check_samples(gather.tracecount, 1, path.name)
    store = Store(path.name)
    store.main = TRACES
    dead = _header(gather, "TraceIdentificationCode") == _DEAD_TRACE
    traces = Array((gather.tracecount, len(gather.samples)), partial(_load, gather, dead)).along(TRACE, TIME)
    if dead.any():
        traces = replace(traces, remark=f"{dead.sum():,} trace(s) of {path.name} are marked as dead, and are missing.")
    store.arrays[TRACES] = traces
    if time := _time(gather):
        store.arrays[TIME] = replace(time, unit="s", is_coordinate=True)
    length_unit = _LENGTH_UNITS.get(gather.bin[segyio.BinField.MeasurementSystem], "")
    headers = {name: (numbers, length_unit) for name, numbers in _places(gather).items()}
    headers[RECORD] = (_header(gather, "FieldRecord"), "")
    for name, (numbers, unit) in headers.items():
        if np.ptp(numbers):
            store.arrays[name] = replace(Array.of(numbers).along(TRACE), unit=unit, is_coordinate=True)
    store.count_bare_dimensions()
    return store


def _header(gather: SegyFile, field: str) -> Floats:
    """One number for each trace."""
    from segyio import TraceField

    return np.asarray(gather.attributes(getattr(TraceField, field))[:], dtype=np.float64)


def _scaled(numbers: Floats, scalars: Floats) -> Floats:
    """A positive scalar multiplies, a negative one divides, and 0 stands for 1."""
    return numbers * np.maximum(scalars, 1) / np.maximum(-scalars, 1)


def _time(gather: SegyFile) -> Array | None:
    """None if the headers give no interval. Traces that start at different times each have their own."""
    from segyio import BinField

    microseconds = _header(gather, "TRACE_SAMPLE_INTERVAL") % _TWO_BYTES
    microseconds[microseconds == 0] = gather.bin[BinField.Interval] % _TWO_BYTES
    if not microseconds.all():
        return None
    milliseconds = _scaled(_header(gather, "DelayRecordingTime"), _header(gather, "ScalarTraceHeader"))
    counts = np.arange(len(gather.samples))

    def load(index: Index) -> Floats:
        traces, samples = index
        return (1000 * milliseconds[traces, None] + microseconds[traces, None] * counts[samples]) / 1e6

    if np.ptp(milliseconds) or np.ptp(microseconds):
        return Array((gather.tracecount, len(counts)), load).along(TRACE, TIME)
    return Array.of(load((slice(1), slice(None)))[0]).along(TIME)


def _places(gather: SegyFile) -> dict[str, Floats]:
    scalars = _header(gather, "SourceGroupScalar")
    fields = {"receiver_x": "GroupX", "receiver_y": "GroupY", "source_x": "SourceX", "source_y": "SourceY"}
    fields |= {"cdp_x": "CDP_X", "cdp_y": "CDP_Y"}
    places = {name: _scaled(_header(gather, field), scalars) for name, field in fields.items()}
    east = places["receiver_x"] - places["source_x"]
    north = places["receiver_y"] - places["source_y"]
    distances = np.hypot(east, north)
    stated = _header(gather, "offset")
    if not np.ptp(stated):
        side = np.sign(east if np.ptp(east) >= np.ptp(north) else north)
        if side.min() < 0 < side.max():  # receivers on both sides of the source
            return {OFFSET: side * distances, **places}
        return {OFFSET: distances, **places}
    # The stated offset is a whole number, so the coordinates may know it better.
    is_rounded = np.ptp(distances) and (np.abs(np.abs(stated) - distances) < 1).all()
    if is_rounded:
        return {OFFSET: np.copysign(distances, stated), **places}
    return {OFFSET: stated, **places}


def _load(gather: SegyFile, dead: np.ndarray, index: Index) -> np.ndarray:
    traces, samples = index
    numbers = gather.trace.raw[traces].reshape(-1, len(gather.samples))[:, samples]
    return np.where(dead[traces, None], np.nan, numbers)
