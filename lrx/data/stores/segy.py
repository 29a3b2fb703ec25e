"""SEG-Y and Seismic Unix gathers: `traces`, their `time` in seconds, and those of their headers' places that vary."""

from __future__ import annotations

import struct
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lrx.arrays import Floats, Ints
from lrx.data.geography import flattened
from lrx.data.kinds import SEGY_HEADERS, TRACE_HEADER, ByteOrder
from lrx.data.limits import check_samples
from lrx.data.names import listing
from lrx.data.stores.shots import enter_geometry
from lrx.data.stores.store import Array, Index
from lrx.data.stores.traces import COMPONENT, RECORD, TIME, TRACE, TRACES, Headers, Traces
from lrx.data.units import METRES_IN
from lrx.errors import InputError
from lrx.words import counted

if TYPE_CHECKING:
    from segyio import SegyFile

# The codes below are those of the standard, SEG-Y revision 2.
_LENGTH_UNITS = {1: "m", 2: "ft"}
_ARC_SECONDS, _DEGREES, _DEGREES_MINUTES_SECONDS = 2, 3, 4
_IBM_FLOAT = 1
_DEAD_TRACES = (2, 3)
_AUXILIARY_TRACES = (*range(4, 11), *range(18, 22))  # time breaks, sweeps, signatures and the like
_NOT_IN_TIME = (*range(22, 26), *range(109, 144))  # velocities and depths; Seismic Unix's spectra and packed traces
_COMPONENTS = {-1: "seismic", 0: "seismic", 1: "seismic", 11: "pressure", 12: "vertical", 13: "crossline"}
_COMPONENTS |= {14: "inline", 15: "rotated_vertical", 16: "transverse", 17: "radial"}
# Where revision 2 put these into the file, counted from 0.
_EXTENDED_INTERVAL, _REVISION, _FURTHER_HEADERS = 3272, 3500, 3506
_TEXT_HEADER = 3200
# The sampling interval and the number of samples are unsigned numbers of two bytes, which segyio reads as signed.
_TWO_BYTES = 2**16


@dataclass(frozen=True, eq=False)
class _File:
    """An open file, with what its binary header says. Seismic Unix has no such header."""

    path: Path
    segy: SegyFile
    order: str  # the byte order, as NumPy and struct write it
    is_unix: bool = False
    interval: float = 0  # in microseconds
    has_exact_interval: bool = False
    length_unit: str = ""

    def header(self, field: str) -> Floats:
        """One number for each trace. Seismic Unix keeps other things in the last 60 bytes, which count as 0."""
        from segyio import TraceField

        byte = getattr(TraceField, field)
        if self.is_unix and byte >= TraceField.CDP_X:
            return np.zeros(self.segy.tracecount)
        return np.asarray(self.segy.attributes(byte)[:], dtype=np.float64)

    def refusal(self, what: str, remedy: str) -> InputError:
        return InputError(f"{self.path.name} has {what}, which lrx does not handle.", remedy, ("file",))


def open_segy(path: Path, byte_order: ByteOrder, stack: ExitStack) -> Traces:
    import segyio

    order = ">" if byte_order == "big" else "<"
    with path.open("rb") as stream:
        head = stream.read(SEGY_HEADERS)
    is_revised = head[_REVISION] == 2
    if is_revised and struct.unpack_from(order + "i", head, _FURTHER_HEADERS)[0]:
        problem = f"{path.name} has additional trace headers (bytes 3507–3510), which lrx does not handle."
        raise InputError(problem, "Save it as SEG-Y revision 1.", ("file",))
    segy = stack.enter_context(segyio.open(str(path), ignore_geometry=True, endian=byte_order))
    exact = struct.unpack_from(order + "d", head, _EXTENDED_INTERVAL)[0] if is_revised else 0
    interval = exact if exact > 0 else segy.bin[segyio.BinField.Interval] % _TWO_BYTES
    unit = _LENGTH_UNITS.get(segy.bin[segyio.BinField.MeasurementSystem], "")
    return _traces(_File(path, segy, order, False, interval, exact > 0, unit))


def open_seismic_unix(path: Path, byte_order: ByteOrder, stack: ExitStack) -> Traces:
    import segyio.su

    segy = stack.enter_context(segyio.su.open(str(path), ignore_geometry=True, endian=byte_order))
    return _traces(_File(path, segy, ">" if byte_order == "big" else "<", is_unix=True))


def _traces(file: _File) -> Traces:
    check_samples(file.segy.tracecount, 1, file.path.name)
    lengths = file.header("TRACE_SAMPLE_COUNT") % _TWO_BYTES
    if len(np.unique(lengths[lengths > 0])) > 1:
        raise file.refusal("traces of different lengths (bytes 115–116 of their headers)", "Pad them to one length.")
    codes = file.header("TraceIdentificationCode").astype(int)
    is_other = np.isin(codes, _AUXILIARY_TRACES + _NOT_IN_TIME)
    if is_other.all():
        kinds = (
            f"only traces of the kinds {listing(np.unique(codes).tolist())} (trace identification code, bytes 29–30)"
        )
        raise file.refusal(kinds, "If they are recordings in time, set that code to 1.")
    is_dead = np.isin(codes, _DEAD_TRACES)
    # A dead trace no longer tells its component. It is missing from whichever it joins.
    live = codes[~is_dead & ~is_other]
    kinds_of_trace = np.where(is_dead, live[0] if live.size else 1, codes)
    components = np.array([_COMPONENTS.get(code, str(code)) for code in kinds_of_trace.tolist()])
    labels = {COMPONENT: components, RECORD: _records(file)}
    store = Traces(file.path.name, Headers(labels), np.flatnonzero(~is_other), partial(_enter, file, is_dead))
    if is_other.any():
        store.note(
            f"lrx left out {counted(is_other.sum(), 'trace')} of {store.file}, whose identification code "
            f"({listing(np.unique(codes[is_other]).tolist())}) marks a time break, a sweep or the like."
        )
    return store


def _records(file: _File) -> Floats:
    """The shot of each trace: its field record or, if the headers number none, the source's places counted from 1."""
    records = file.header("FieldRecord")
    if np.ptp(records):
        return records
    sources = np.column_stack([file.header("SourceX"), file.header("SourceY")])
    moves = np.diff(sources, axis=0).any(axis=1)
    return np.append(1.0, 1 + np.cumsum(moves)) if moves.any() else records


def _enter(file: _File, is_dead: np.ndarray, store: Traces, kept: Ints) -> None:
    # The least significant bit of a sample stands for 2⁻ᴺ volts.
    weighting = file.header("TraceWeightingFactor")
    is_plausible = (np.abs(weighting) < np.finfo(np.float32).maxexp).all()
    gains = np.where(is_dead, np.nan, 2.0**-weighting if is_plausible else 1.0)
    shape = (len(kept), len(file.segy.samples))
    store.arrays[TRACES] = Array(shape, partial(_load, file, kept, gains)).along(TRACE, TIME)
    if dead := is_dead[kept].sum():
        store.remark_on_traces(f"{store.file} has {counted(dead, 'trace')} marked as dead, and so missing.")
    unapplied = ["InstrumentGainConstant", "TransductionConstantMantissa", "TraceValueMeasurementUnit", "LagTimeB"]
    if not is_plausible:
        unapplied.append("TraceWeightingFactor")
    store.remark_on_differences({name: file.header(name)[kept][~is_dead[kept]] for name in unapplied})
    if time := _time(file, kept):
        store.arrays[TIME] = replace(time, unit="s", is_coordinate=True)
    _enter_places(file, store, kept)
    store.enter_places({RECORD: store.headers.labels[RECORD][kept]}, "")


def _scaled(numbers: Floats, scalars: Floats) -> Floats:
    """A positive scalar multiplies, a negative one divides, and 0 stands for 1."""
    return numbers * np.maximum(scalars, 1) / np.maximum(-scalars, 1)


def _time(file: _File, kept: Ints) -> Array | None:
    """None if the headers give no interval. Traces that start at different times each have their own."""
    microseconds = file.header("TRACE_SAMPLE_INTERVAL")[kept] % _TWO_BYTES
    microseconds[(microseconds == 0) | file.has_exact_interval] = file.interval
    if not microseconds.all():
        return None
    milliseconds = _scaled(file.header("DelayRecordingTime"), file.header("ScalarTraceHeader"))[kept]
    counts = np.arange(len(file.segy.samples))

    def load(index: Index) -> Floats:
        traces, samples = index
        return (1000 * milliseconds[traces, None] + microseconds[traces, None] * counts[samples]) / 1e6

    if np.ptp(milliseconds) or np.ptp(microseconds):
        return Array((len(kept), len(counts)), load).along(TRACE, TIME)
    return Array.of(load((slice(1), slice(None)))[0]).along(TIME)


def _enter_places(file: _File, store: Traces, kept: Ints) -> None:
    scalars = file.header("SourceGroupScalar")
    fields = (("GroupX", "GroupY"), ("SourceX", "SourceY"), ("CDP_X", "CDP_Y"))
    # Shape (3, traces, 2): the receivers, the sources and the midpoints.
    places = np.array([np.column_stack([_scaled(file.header(name), scalars)[kept] for name in xy]) for xy in fields])
    stated, unit, remark = file.header("offset")[kept], file.length_unit, ""
    codes = np.unique(np.maximum(file.header("CoordinateUnits")[kept][places.any(axis=(0, 2))], 1))
    if len(codes) > 1 or (codes > _DEGREES_MINUTES_SECONDS).any():
        reason = f"is unknown, since the coordinate units (bytes 89–90) are {listing(codes.astype(int).tolist())}"
        store.refused |= dict.fromkeys(("offset", "receiver_x", "receiver_y"), reason)
        store.enter_places({"offset": stated}, unit)
        if "offset" in store.arrays:
            del store.refused["offset"]
        return
    if (codes >= _ARC_SECONDS).any():
        is_given = np.array([own.any() for own in places])
        degrees = _in_degrees(places[is_given], int(codes[0]))
        plane = flattened(degrees[..., 1], degrees[..., 0], store.file, ("file",))
        places[is_given] = np.stack([plane.east, plane.north], axis=-1)
        if not is_given[1]:  # The origin now lies among the receivers, and must not pass for the source.
            places[1] = np.nan
        stated, unit, remark = stated * METRES_IN.get(unit, 1.0), "m", plane.remark(store.file)
    receivers, sources, midpoints = places
    enter_geometry(store, receivers, sources, stated, unit, remark)
    store.enter_places({"cdp_x": midpoints[:, 0], "cdp_y": midpoints[:, 1]}, unit, remark)


def _in_degrees(angles: Floats, code: int) -> Floats:
    if code == _ARC_SECONDS:
        return angles / 3600
    if code == _DEGREES:
        return angles
    # The digits are DDDMMSS.ss.
    rest, seconds = np.divmod(np.abs(angles), 100)
    degrees, minutes = np.divmod(rest, 100)
    return np.copysign(degrees + minutes / 60 + seconds / 3600, angles)


def _load(file: _File, kept: Ints, gains: Floats, index: Index) -> Floats:
    from segyio import BinField

    traces, samples = kept[index[0]], index[1]
    if not file.is_unix and file.segy.bin[BinField.Format] == _IBM_FLOAT:
        numbers = _ibm_floats(file, traces, samples)
    else:
        numbers = np.array([file.segy.trace.raw[int(trace)][samples] for trace in traces])
    return numbers * gains[traces, None]


def _ibm_floats(file: _File, traces: Ints, samples: slice) -> Floats:
    """A sign bit, seven bits of a power of 16, and a fraction. segyio misreads those that are not normalised."""
    trace = np.dtype([("header", f"V{TRACE_HEADER}"), ("words", file.order + "u4", (len(file.segy.samples),))])
    start = SEGY_HEADERS + _TEXT_HEADER * file.segy.ext_headers
    words = np.memmap(file.path, trace, "r", start, (file.segy.tracecount,))["words"][traces, samples]
    power = (words >> 24 & 0x7F).astype(np.int32) - 64
    return np.where(words >> 31, -1.0, 1.0) * np.ldexp((words & 0xFFFFFF) / 2**24, 4 * power)
