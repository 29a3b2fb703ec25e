"""miniSEED and SAC, through ObsPy: a trace for each channel of each station, with times from the first sample."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any, cast

import numpy as np

from lrx.arrays import Ints
from lrx.data.calendars import axis_at
from lrx.data.geography import flattened
from lrx.data.kinds import Kind
from lrx.data.limits import check_bytes
from lrx.data.names import FULL_CIRCLE, listing
from lrx.data.paths import title
from lrx.data.stores.traces import CHANNEL, COMPONENT, TIME, Headers, Segment, Traces
from lrx.errors import InputError

# ObsPy has no types. This is one of its traces: a stretch of one channel without a gap.
Piece = Any

# The warnings with which libmseed passes over a part of a file, or returns samples that fail their check.
_DAMAGE = re.compile(r"(?s).*(?:integrity check|end of file|skip|not be read|exceeds buflen)", re.IGNORECASE)
_SHORTEST_RECORD = 128  # bytes; all lengths are powers of two
_SAC_TIME_SERIES = 1


def import_obspy(file: str, kind: str) -> Any:
    try:
        import obspy
    except ImportError:
        problem = f"{file} is {kind}, which lrx reads through the library ObsPy."
        raise InputError(problem, "Install it with: pip install 'lrx[seismic]'", ("file",)) from None
    return obspy


def read_pieces(path: Path, kind: Kind) -> list[Piece]:
    """ObsPy gets the bytes and their format. Left to itself, it would follow an address and unpickle."""
    obspy = import_obspy(path.name, kind.value)
    check_bytes(path.stat().st_size, path.name)
    content = path.read_bytes()
    if kind is Kind.SAC:
        return [_sac(content, path.name)]
    _check_records(content)
    with _damage_as_error():
        pieces = list(obspy.read(BytesIO(content), format="MSEED", check_compression=False))
    if len(content) % min(piece.stats.mseed.record_length for piece in pieces):
        raise ValueError("it ends in the middle of a record")
    # A station's log comes as text, with a rate of 0.
    return [piece for piece in pieces if piece.stats.sampling_rate > 0 and piece.data.dtype.kind in "if" and len(piece)]


def _check_records(content: bytes) -> None:
    """A record starts with its number, its quality and its names. ObsPy loses warnings that quote a damaged name."""
    if len(content) % _SHORTEST_RECORD:
        raise ValueError("it ends in the middle of a record")
    heads = np.frombuffer(content, np.uint8).reshape(-1, _SHORTEST_RECORD)[:, :20]
    is_record = np.isin(heads[:, :6], list(b"0123456789 ")).all(axis=1) & np.isin(heads[:, 6], list(b"DRQM"))
    if (heads[is_record] > 127).any():
        raise ValueError("the name in a record is not text")


@contextmanager
def _damage_as_error() -> Iterator[None]:
    from obspy.io.mseed import InternalMSEEDWarning

    filters, entry = cast("list[object]", warnings.filters), ("error", _DAMAGE, InternalMSEEDWarning, None, 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):  # the filters were reset meanwhile
            filters.remove(entry)


def _sac(content: bytes, file: str) -> Piece:
    from obspy.io.sac import SACTrace, arrayio

    header = arrayio.header_arrays_to_dict(*arrayio.read_sac(BytesIO(content), headonly=True)[:3])
    kind, is_even = header.get("iftype", _SAC_TIME_SERIES), header.get("leven", 1)
    if kind != _SAC_TIME_SERIES or not is_even:
        raise InputError(
            f"{file} is no evenly sampled series in time: its header has IFTYPE {kind} and LEVEN {is_even}.",
            "Save the trace itself, interpolated to even steps.",
            ("file",),
        )
    count, step = int(header.get("npts", 0)), float(header.get("delta", 0))
    if not 0 < 4 * count < len(content) or not 0 < step < np.inf:
        raise ValueError(f"its header announces {count:,} samples at steps of {step:g}")
    for name in ("stlo", "evlo"):  # ObsPy takes 360° from a longitude until it is in range, which need never be.
        if not abs(header.get(name, 0)) <= FULL_CIRCLE:
            raise ValueError(f"its header has the longitude {name.upper()} {header[name]:g}")
    # Version 7 repeats some numbers after the samples.
    piece = SACTrace.read(BytesIO(content), checksize=header["nvhdr"] < 7).to_obspy_trace()
    # The header holds the step in single precision, which ObsPy would round to a microsecond.
    rate = max(round(1 / step), 1)
    piece.stats.delta = 1 / rate if np.float32(1 / rate) == np.float32(step) else _as_written(step)
    return piece


def _as_written(number: float) -> float:
    """The shortest decimal that gives this number in single precision."""
    return float(str(np.float32(number)))


def seismic_traces(pieces_by_file: dict[Path, list[Piece]]) -> Traces:
    """The pieces with one name, NETWORK.STATION.LOCATION.CHANNEL, make one trace, in whichever files they are."""
    file = title(list(pieces_by_file))
    by_name: dict[tuple[str, ...], list[Piece]] = defaultdict(list)
    for path, pieces in pieces_by_file.items():
        for piece in pieces:
            stats = piece.stats
            by_name[stats.network, stats.station or path.stem, stats.location, stats.channel].append(piece)
    if not by_name:
        raise InputError(f"{file} holds no samples.", "Check that it is the right file.", ("file",))
    traces = list(by_name.values())

    def enter(store: Traces, kept: Ints) -> None:
        origin = store.origin = min(piece.stats.starttime.ns for index in kept for piece in traces[index])
        store.enter_segments([[_segment(piece, origin) for piece in traces[index]] for index in kept])
        store.arrays[TIME] = replace(store.arrays[TIME], dates=axis_at(origin, "seconds", zoned=True))
        _enter_places(store, [traces[index] for index in kept])

    network, station, location, channel = np.array(list(by_name)).T
    labels = {"network": network, "station": station, "location": location, CHANNEL: channel}
    labels[COMPONENT] = np.array([code[-1:] for code in channel])
    names: list[tuple[str, ...]] = [(".".join(n), ".".join(n[:3]), ".".join(n[:2]), n[1]) for n in by_name]
    return Traces(file, Headers(labels, names), np.arange(len(traces)), enter)


def _segment(piece: Piece, origin: int) -> Segment:
    return Segment((piece.stats.starttime.ns - origin) / 1e9, piece.stats.delta, piece.data)


def _enter_places(store: Traces, traces: Sequence[Sequence[Piece]]) -> None:
    """SAC has the station's degrees in its header, if someone entered them. miniSEED has none."""
    headers = [trace[0].stats.get("sac", {}) for trace in traces]
    unapplied = ("scale", "idep", "cmpaz", "cmpinc")
    store.remark_on_differences({name.upper(): [own.get(name) for own in headers] for name in unapplied})
    for trace in traces:
        if len({tuple(piece.stats.get("sac", {}).get(name) for name in ("stla", "stlo")) for piece in trace}) > 1:
            problem = f"Several files of {store.file} have the name {trace[0].id}, but different places."
            raise InputError(problem, "Give each sensor a name of its own, in KSTNM.", ("file",))
    unplaced = [trace[0].id for trace, own in zip(traces, headers, strict=True) if not {"stla", "stlo"} <= set(own)]
    if unplaced:
        reason = (
            f"is unknown, since the headers give no place for {listing(unplaced)}. "
            "Add `places: FILE`, with StationXML or a table of names and places"
        )
        store.refused |= {"x": reason, "y": reason}
        return
    latitude, longitude = (np.array([_as_written(own[name]) for own in headers]) for name in ("stla", "stlo"))
    plane = flattened(latitude, longitude, store.file, ("file",))
    store.enter_places({"x": plane.east, "y": plane.north}, "m", plane.remark(store.file), also_constant=True)
    if all("dist" in own for own in headers):
        store.enter_places({"offset": np.array([_as_written(own["dist"]) for own in headers])}, "km")
