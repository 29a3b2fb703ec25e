"""What kind of file it is, by its first bytes."""

import re
from enum import Enum
from pathlib import Path
from typing import Literal

from lrx.errors import InputError

GZIP = b"\x1f\x8b"
FORMATS = "lrx reads text tables (also in gzip), XLSX, NPY, NPZ, MAT (5 to 7.3), HDF5, netCDF, TIFF, PNG and SEG-Y."
_HDF5 = b"\x89HDF\r\n\x1a\n"
# HDF5 may follow a block of the user's own, whose size is a power of two.
_HDF5_OFFSETS = (0, *(2**power for power in range(9, 17)))
HEAD_BYTES = _HDF5_OFFSETS[-1] + len(_HDF5)
_MAT_VERSION = slice(124, 128)

# SEG-Y has no signature. Its binary header holds a code for the type of its samples, and unassigned bytes.
_SEGY_HEADERS = 3600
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


_SIGNATURES = {
    Kind.NPY: (b"\x93NUMPY",),
    Kind.ZIP: (b"PK\3\4", b"PK\5\6"),
    Kind.NETCDF3: (b"CDF\1", b"CDF\2", b"CDF\5"),
    Kind.TIFF: (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    Kind.PNG: (b"\x89PNG\r\n\x1a\n",),
    Kind.GZIP: (GZIP,),
}
_OTHERS = {
    rb"\xd0\xcf\x11\xe0": "an old-style or password-protected Excel file",
    rb"\x80[\2-\5]": "a pickle, which is never loaded",
    rb"\xff\xd8\xff": "a JPEG image",
    rb"GIF8[79]a": "a GIF image",
    rb"%PDF-": "a PDF document",
    rb"PAR1\x15": "a Parquet file",
    rb"RIFF....WAVE": "a WAV file",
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
    for signature, description in _OTHERS.items():
        if re.match(signature, head, re.DOTALL):
            raise not_read(path.name, f"it is {description}")
    if segy_byte_order(head, path):
        return Kind.SEGY
    return Kind.TEXT


def segy_byte_order(head: bytes, path: Path) -> Literal["big", "little"] | None:
    """None for any other kind of file."""
    if len(head) < _SEGY_HEADERS:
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
