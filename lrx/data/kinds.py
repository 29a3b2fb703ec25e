"""What kind of file it is, by its first bytes."""

import re
from enum import Enum
from pathlib import Path
from typing import Literal

from lrx.errors import InputError

GZIP = b"\x1f\x8b"
FORMATS = (
    "lrx reads text tables (also in gzip), XLSX, NPY, NPZ, MAT, HDF5, netCDF, TIFF, PNG, WAV, SEG-Y, Seismic Unix, "
    "SEG-2, miniSEED and SAC."
)
ByteOrder = Literal["big", "little"]
_HDF5 = b"\x89HDF\r\n\x1a\n"
# HDF5 may follow a block of the user's own, whose size is a power of two.
_HDF5_OFFSETS = (0, *(2**power for power in range(9, 17)))
HEAD_BYTES = _HDF5_OFFSETS[-1] + len(_HDF5)
_MAT_VERSION = slice(124, 128)

# SEG-Y has no signature. Its binary header holds a code for the type of its samples, and unassigned bytes.
SEGY_HEADERS, TRACE_HEADER = 3600, 240
_SEGY_TYPE = slice(3224, 3226)
_SEGY_UNASSIGNED = slice(3300, 3500)
_SEGY_TYPES = (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16)
_SEGY_CARD = 80  # characters in a line of the text header
_SEGY_BLANKS = ({0x00}, {0x20}, {0x40})  # an empty line: zeros, or spaces in ASCII or EBCDIC


class Kind(Enum):
    TEXT = "text"
    NPY = "an NPY file"
    HDF5 = "an HDF5 or netCDF file"
    MAT = "a MAT file"
    ZIP = "a ZIP archive"
    NETCDF3 = "a netCDF file"
    TIFF = "a TIFF image"
    PNG = "a PNG image"
    SEGY = "a SEG-Y file"
    GZIP = "a gzip file"
    MAT4 = "a MAT file of version 4"
    WAV = "a WAV file"
    SEISMIC_UNIX = "a Seismic Unix file"
    SEG2 = "a SEG-2 file"
    MINISEED = "a miniSEED file"
    SAC = "a SAC file"


_SIGNATURES = {
    Kind.NPY: (b"\x93NUMPY",),
    Kind.ZIP: (b"PK\3\4", b"PK\5\6"),
    Kind.NETCDF3: (b"CDF\1", b"CDF\2", b"CDF\5"),
    Kind.TIFF: (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    Kind.PNG: (b"\x89PNG\r\n\x1a\n",),
    Kind.GZIP: (GZIP,),
    Kind.SEG2: (b"\x55\x3a\1\0", b"\x3a\x55\0\1"),
}
_PATTERNS = {
    Kind.WAV: rb"(?:RIFF|RIFX|RF64)....WAVE",
    # A record's number and quality, its names, and a time of day in binary. Full SEED starts with a volume's header.
    Kind.MINISEED: rb"[\d \0]{6}[DRQM][ \0].{14}(?:[\0\1].|.[\0\1])[\0-\x17][\0-\x3b][\0-\x3c]|\d{6}V 01[01]",
    # The version of the header, 6 or 7, follows 76 numbers. Its words come at the end, with -12345 for those not set.
    Kind.SAC: rb".{304}(?:[\6\7]\0\0\0|\0\0\0[\6\7]).{132}[ -~\0]{24}.*?-12345",
    # The type, the rows, the columns, 0 or 1 for an imaginary part, and the length of the name that follows.
    Kind.MAT4: (
        rb"(?:[\0-\x34]\0\0\0.{8}[\0\1]\0\0\0[\2-\x40]\0\0\0"  # little-endian
        rb"|\0\0[\3\4].{9}\0\0\0[\0\1]\0\0\0[\2-\x40])[A-Za-z]\w*\0"
    ),
}
_EXTENSIONS = {".sac": Kind.SAC, ".mseed": Kind.MINISEED, ".sg2": Kind.SEG2, ".seg2": Kind.SEG2, ".wav": Kind.WAV}
_OTHERS = {
    rb"\xd0\xcf\x11\xe0": "an old-style or password-protected Excel file",
    rb"\x80[\2-\5]": "a pickle, which is never loaded",
    rb"\xff\xd8\xff": "a JPEG image",
    rb"GIF8[79]a": "a GIF image",
    rb"%PDF-": "a PDF document",
    rb"PAR1\x15": "a Parquet file",
    rb"MS\x03": "miniSEED 3, and lrx reads version 2",
    rb"RIFF....AVI |....ftyp|\x1a\x45\xdf\xa3": "a video, whose frames have to be saved as PNG or TIFF",
    rb"GRIB...[\1\2]": "a GRIB file",
    rb"TDSm": "a TDMS file",
    rb"\x0e\x03\x13\x01": "an HDF4 file",
    rb"SQLite format": "an SQLite database",
    rb"BZh\d1AY": "packed with bzip2",
    rb"\xfd7zXZ": "packed with xz",
    rb"\x28\xb5\x2f\xfd": "packed with zstd",
    rb"7z\xbc\xaf": "a 7z archive",
    rb".{257}ustar": "a tar archive",
    rb"version https://git-lfs": "a pointer of Git LFS, not the data themselves",
    rb'\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:': "JSON",
    rb"(?i)\s*<(?:\?xml|!doctype|html)": "XML or a web page",
}


def not_read(file: str, reason: str) -> InputError:
    return InputError(f"{file} is of a kind that lrx does not read: {reason}.", FORMATS, ("file",))


def kind_of(head: bytes, path: Path) -> Kind:
    """`head` holds the first HEAD_BYTES. Whatever is not known is taken for text."""
    for kind, signatures in _SIGNATURES.items():
        if head.startswith(signatures):
            return kind
    if any(head.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        return Kind.HDF5
    if head[_MAT_VERSION] in (b"\0\1IM", b"\1\0MI"):
        return Kind.MAT
    for kind, pattern in _PATTERNS.items():
        if re.match(pattern, head, re.DOTALL):
            return kind
    if is_station_xml(head):
        problem = f"{path.name} is StationXML, which holds the places of sensors and no samples."
        raise InputError(problem, "Name it under `places`, and the traces under `file`.", ("file",))
    for signature, description in _OTHERS.items():
        if re.match(signature, head, re.DOTALL):
            raise not_read(path.name, f"it is {description}")
    if segy_byte_order(head, path):
        return Kind.SEGY
    if seismic_unix_byte_order(head, path):
        return Kind.SEISMIC_UNIX
    if (kind_by_name := _EXTENSIONS.get(path.suffix.lower())) and b"\0\0\0" in head[:SEGY_HEADERS]:
        problem = f"{path.name} is named like {kind_by_name.value}, but does not start like one."
        raise InputError(problem, "The file may be damaged or incomplete; save or copy it again.", ("file",))
    return Kind.TEXT


def is_station_xml(head: bytes) -> bool:
    return bool(re.search(rb"<(?:\w+:)?FDSNStationXML", head))


def seismic_unix_byte_order(head: bytes, path: Path) -> ByteOrder | None:
    """None for any other kind of file.

    The format has no signature. It is a run of traces, whose headers all give the same length and interval.
    """
    length_and_interval = head[114:118]
    if len(head) < TRACE_HEADER or bytes(8) not in head[:TRACE_HEADER]:
        return None
    orders: tuple[ByteOrder, ...] = ("little", "big")
    sizes = {order: TRACE_HEADER + 4 * int.from_bytes(length_and_interval[:2], order) for order in orders}
    likely = []
    with path.open("rb") as stream:
        for order, size in sizes.items():
            stream.seek(size + 114)
            repeats = stream.read(4) == length_and_interval
            if size > TRACE_HEADER and (repeats or path.suffix.lower() == ".su"):
                # A length such as 257 reads alike in both orders. The interval is then the smaller reading.
                interval = int.from_bytes(length_and_interval[2:], order)
                likely.append((repeats, path.stat().st_size % size == 0, -interval, order))
    return max(likely)[-1] if likely else None


def segy_byte_order(head: bytes, path: Path) -> ByteOrder | None:
    """None for any other kind of file."""
    if len(head) < SEGY_HEADERS:
        return None
    # The text header is a deck of cards that start with C, in ASCII or EBCDIC.
    has_cards = head[0] == head[_SEGY_CARD] and head[0] in b"C\xc3"
    is_named = path.suffix.lower() in (".sgy", ".segy")
    is_blank = set(head[:_SEGY_CARD]) in _SEGY_BLANKS
    if not is_named and not ((has_cards or is_blank) and bytes(8) in head[_SEGY_UNASSIGNED]):
        return None
    if int.from_bytes(head[_SEGY_TYPE], "big") in _SEGY_TYPES:
        return "big"
    if int.from_bytes(head[_SEGY_TYPE], "little") in _SEGY_TYPES:
        return "little"
    return None
