"""Open a data file by its content, and turn whatever goes wrong into an InputError."""

import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from zipfile import ZipFile

import numpy as np

from lrx.data.hdf5 import open_hdf5
from lrx.data.limits import check_bytes
from lrx.data.matlab import open_mat
from lrx.data.numpy_files import open_npy, open_npz
from lrx.data.sheet import SheetTable
from lrx.data.source import TableOptions
from lrx.data.store import Store
from lrx.data.table import Table
from lrx.data.text import TextTable
from lrx.errors import InputError, shorten, suggest
from lrx.quiet import ignoring_warnings

_HDF5 = b"\x89HDF\r\n\x1a\n"
_FORMATS = "Save the data as a text table, XLSX, NPY, NPZ, MAT (5 to 7.3) or HDF5."
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old-style or password-protected Excel file",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1": "a Parquet file",
    b"CDF\x01": "a netCDF 3 file",
    b"CDF\x02": "a netCDF 3 file",
    **{bytes((0x80, protocol)): "a pickle, which is never loaded" for protocol in range(2, 6)},
}


@contextmanager
def guarded(file: str) -> Iterator[None]:
    """Silence the readers' warnings. On a damaged file they raise exceptions of nearly every type."""
    try:
        with ignoring_warnings(), np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(
            f"{file} cannot be opened: {error.strerror}.",
            "Check its permissions, and close any program that locks it.",
            ("file",),
        ) from error
    except MemoryError as error:
        raise InputError(f"{file} does not fit in memory.", "Use a smaller file.", ("file",)) from error
    except Exception as error:
        raise InputError(
            f"{file} cannot be read: {shorten(error, 120) or type(error).__name__}.",
            "The file may be damaged or incomplete; save or copy it again.",
            ("file",),
        ) from error


def open_data(path: Path, options: TableOptions, stack: ExitStack, limited: bool = True) -> Table | Store:
    """The table or the arrays in a file, which stays open as long as `stack`."""
    size = _size(path)
    if limited:
        check_bytes(size, path.name)
    data = _open(path, options, stack)
    if isinstance(data, Store) and not data.arrays:
        reasons = [f"{data.describe(name)} {reason}." for name, reason in data.refused.items()]
        raise InputError(" ".join([f"{path.name} holds no numbers.", *reasons[:3]]), _FORMATS, ("file",))
    return data


def _size(path: Path) -> int:
    if not path.exists():
        nearby = sorted(entry.name for entry in path.parent.glob("*.*"))
        remedy = suggest(path.name, nearby, "Files in that folder") if nearby else "Check the path."
        raise InputError(f"There is no file {shorten(path, 300)}.", remedy, ("file",))
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is not a regular file.", "Name a data file, not a folder or a pipe.", ("file",))
    if not status.st_size:
        raise InputError(f"{path.name} is empty.", "Check that it is the right file.", ("file",))
    return status.st_size


def _open(path: Path, options: TableOptions, stack: ExitStack) -> Table | Store:
    with path.open("rb") as stream:
        head = stream.read(2**16 + len(_HDF5))
    if head.startswith(b"\x93NUMPY"):
        return open_npy(path)
    if any(head.startswith(_HDF5, offset) for offset in (0, *(2**power for power in range(9, 17)))):
        return open_hdf5(path, stack)
    if head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return open_mat(path)
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        archive = stack.enter_context(ZipFile(path))
        if "[Content_Types].xml" not in archive.namelist():
            return open_npz(path, archive)
        check_bytes(sum(member.file_size for member in archive.infolist()), f"Unpacked, {path.name}")
        return SheetTable(path, options, stack)
    for signature, kind in _UNSUPPORTED.items():
        if head.startswith(signature):
            raise InputError(f"{path.name} is {kind}.", _FORMATS, ("file",))
    return TextTable(path, options)
