"""SEG-2 shots, through ObsPy. It hands over the headers as text, and applies none of them but the sampling interval."""

import struct
from collections import Counter
from collections.abc import Mapping, Sequence
from io import BytesIO
from pathlib import Path

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.data.kinds import Kind
from lrx.data.limits import check_bytes
from lrx.data.stores.seismic import import_obspy
from lrx.data.stores.shots import enter_geometry
from lrx.data.stores.traces import CHANNEL, COMPONENT, Headers, Segment, Traces
from lrx.errors import InputError, shorten
from lrx.words import counted

_UNITS = {"METERS": "m", "METER": "m", "METRES": "m", "FEET": "ft", "INCHES": "in", "CENTIMETERS": "cm", "NONE": ""}
_AUXILIARY = ("TEST_DATA", "UPHOLE")
_BYTES_PER_SAMPLE = {1: 2, 2: 4, 3: 2.5, 4: 4, 5: 8}  # by the code of the data's format
_FILE_BLOCK = 32

Header = Mapping[str, str]


def open_seg2(path: Path) -> Traces:
    obspy = import_obspy(path.name, Kind.SEG2.value)
    check_bytes(path.stat().st_size, path.name)
    content = path.read_bytes()
    _check_whole(content)
    pieces = obspy.read(BytesIO(content), format="SEG2", check_compression=False)
    headers: list[Header] = [piece.stats.seg2 for piece in pieces]
    segments = [_segment(piece.data, header) for piece, header in zip(pieces, headers, strict=True)]
    receivers, sources = (_locations(headers, name) for name in ("RECEIVER_LOCATION", "SOURCE_LOCATION"))
    word = headers[0].get("UNITS", "NONE").upper()
    unit = _UNITS.get(word, shorten(word.lower()))

    def enter(store: Traces, kept: Ints) -> None:
        store.enter_segments([[segments[index]] for index in kept])
        if dead := sum(np.isnan(segments[index].gain) for index in kept):
            store.remark_on_traces(f"{store.file} has {counted(dead, 'trace')} marked as dead, and so missing.")
        unapplied = ("SKEW", "STACK", "STATIC_CORRECTIONS")
        store.remark_on_differences({name: [headers[index].get(name) for index in kept] for name in unapplied})
        if np.isnan(receivers[kept]).any():
            reason = "is unknown, since a trace has no RECEIVER_LOCATION. Give the places as {start, step}"
            store.refused |= dict.fromkeys(("offset", "receiver_x"), reason)
            return
        enter_geometry(store, receivers[kept], sources[kept], np.zeros(len(kept)), unit, "")
        # Along a tape, the place is the number that the crew wrote down, from whichever end they shot.
        store.usual_place = "distance" if np.ptp(receivers[kept, 1]) else "receiver_x"

    is_auxiliary = np.array([header.get("TRACE_TYPE", "").upper() in _AUXILIARY for header in headers])
    if is_auxiliary.all():
        problem = f"{path.name} holds only traces whose TRACE_TYPE is {' or '.join(_AUXILIARY)}."
        raise InputError(problem, "Check that it is the right file.", ("file",))
    channels = np.array([header.get("CHANNEL_NUMBER", str(number)) for number, header in enumerate(headers, 1)])
    labels = {CHANNEL: channels, COMPONENT: _components(headers, is_auxiliary)}
    names: list[tuple[str, ...]] = [(channel,) for channel in channels.tolist()]
    store = Traces(path.name, Headers(labels, names), np.flatnonzero(~is_auxiliary), enter)
    if is_auxiliary.any():
        store.note(f"lrx left out {counted(is_auxiliary.sum(), 'trace')} of {path.name}, as tests or uphole traces.")
    return store


def _check_whole(content: bytes) -> None:
    """ObsPy returns what there is of a trace that was cut short, and reads one block for any number of traces."""
    order = "<" if content.startswith(b"\x55") else ">"
    (count,) = struct.unpack_from(order + "H", content, 6)
    total = 0.0
    for start in struct.unpack_from(f"{order}{count}L", content, _FILE_BLOCK):
        if start + _FILE_BLOCK > len(content):
            raise ValueError("it ends before the traces that it announces")
        header_size, _, samples, code = struct.unpack_from(order + "HLLB", content, start + 2)
        size = header_size + samples * _BYTES_PER_SAMPLE.get(code, 0)
        total += size
        if start + size > len(content) or total > len(content) or header_size < _FILE_BLOCK:
            raise ValueError("it ends before the samples that it announces")
    if not count:
        raise ValueError("it holds no trace")


def _segment(samples: np.ndarray, header: Header) -> Segment:
    start, step = float(header.get("DELAY") or 0), float(header["SAMPLE_INTERVAL"])
    if not (0 < step < np.inf and np.isfinite(start)):
        raise ValueError(f"a trace has the SAMPLE_INTERVAL {step:g} and the DELAY {start:g}")
    gain = float(header.get("DESCALING_FACTOR") or 1) or 1.0
    if float(header.get("POLARITY") or 1) < 0:
        gain = -gain
    is_dead = header.get("TRACE_TYPE", "").upper() == "DEAD"
    return Segment(start, step, samples, np.nan if is_dead else gain)


def _locations(headers: Sequence[Header], name: str) -> Floats:
    """Shape (traces, 2), NaN where a header has none. A location is x alone, or x and y, perhaps with a height."""
    places = np.full((len(headers), 2), np.nan)
    for place, header in zip(places, headers, strict=True):
        if numbers := header.get(name, "").split():
            place[:] = [float(number) for number in (*numbers, "0")[:2]]
    return places


def _components(headers: Sequence[Header], is_auxiliary: np.ndarray) -> np.ndarray:
    """The standard has no field for them. Where all places have equally many traces, those are counted from 1."""
    seen: Counter[str | None] = Counter()
    numbers = np.ones(len(headers), dtype=int)
    for index in np.flatnonzero(~is_auxiliary).tolist():
        place = headers[index].get("RECEIVER_LOCATION")
        seen[place] += 1
        numbers[index] = seen[place]
    is_regular = len(seen) > 1 and len(set(seen.values())) == 1
    return numbers if is_regular else np.ones_like(numbers)
