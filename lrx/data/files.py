"""Open a data file by its content, and turn whatever goes wrong into an InputError."""

import stat
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from zipfile import ZipFile

import numpy as np

from lrx.data.kinds import FORMATS, HEAD_BYTES, Kind, kind_of, not_read, segy_byte_order, seismic_unix_byte_order
from lrx.data.limits import check_bytes
from lrx.data.options import TableOptions
from lrx.data.paths import is_pattern
from lrx.data.stores.film import open_film
from lrx.data.stores.hdf5 import open_hdf5
from lrx.data.stores.images import open_png, open_tiff
from lrx.data.stores.matlab import open_mat, open_mat4
from lrx.data.stores.netcdf import open_netcdf
from lrx.data.stores.numpy_files import open_npy, open_npz
from lrx.data.stores.seg2 import open_seg2
from lrx.data.stores.segy import open_segy, open_seismic_unix
from lrx.data.stores.seismic import read_pieces, seismic_traces
from lrx.data.stores.store import Store
from lrx.data.stores.wav import open_wav
from lrx.data.tables.lines import open_unpacked
from lrx.data.tables.sheet import open_workbook
from lrx.data.tables.table import Table
from lrx.data.tables.text import open_text
from lrx.errors import LONG_WIDTH, InputError, shorten, suggest
from lrx.quiet import ignoring_warnings

_REASONS_SHOWN = 3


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
    except ImportError as error:
        raise InputError(
            f"{file} needs the library {error.name}, which cannot be imported: {shorten(error, LONG_WIDTH)}.",
            "Install lrx again, with its dependencies.",
            ("file",),
        ) from error
    except MemoryError as error:
        raise InputError(f"{file} does not fit in memory.", "Use a smaller file.", ("file",)) from error
    except Exception as error:
        raise InputError(
            f"{file} cannot be read: {shorten(error, LONG_WIDTH) or type(error).__name__}.",
            "The file may be damaged or incomplete; save or copy it again.",
            ("file",),
        ) from error


def open_data(
    paths: Path | Sequence[Path], options: TableOptions, stack: ExitStack, limited: bool = True
) -> Table | Store:
    """The table or the arrays in a file, which stays open as long as `stack`. Unless `limited`, text has any size.

    Several files are one record: the traces of an array's sensors, or the frames of a movie.
    """
    paths = [paths] if isinstance(paths, Path) else paths
    kinds = {path: _kind(path) for path in paths}
    found = set(kinds.values())
    data: Table | Store
    if found <= {Kind.MINISEED, Kind.SAC}:
        pieces = {}
        for path, kind in kinds.items():
            with guarded(path.name):
                pieces[path] = read_pieces(path, kind)
        data = seismic_traces(pieces)
    elif found == {Kind.WAV}:
        data = open_wav(paths)
    elif len(paths) == 1:
        data = _open(paths[0], kinds[paths[0]], options, stack, limited)
    elif found <= {Kind.PNG, Kind.TIFF} or found == {Kind.NPY}:
        data = open_film(paths, _opened_frame)
    else:
        examples = {kind: path.name for path, kind in reversed(kinds.items())}
        raise InputError(
            f"The {len(paths):,} files do not make one record: "
            f"{', '.join(f'{name} is {kind.value}' for kind, name in examples.items())}.",
            "Several files can be frames in PNG, TIFF or NPY, or traces in miniSEED, SAC or WAV. "
            "To fit each file by itself, use `lrx fit --each`.",
            ("file",),
        )
    if isinstance(data, Store) and not data.arrays:
        reasons = [f"{data.describe(name)} {reason}." for name, reason in data.refused.items()]
        raise InputError(" ".join([f"{data.file} holds no numbers.", *reasons[:_REASONS_SHOWN]]), FORMATS, ("file",))
    return data


def check_file(path: Path) -> None:
    if not path.exists():
        nearby = sorted(entry.name for entry in path.parent.glob("*.*"))
        if nearby:
            remedy = suggest(path.name, nearby, "Files in that folder")
        else:
            remedy = "Check the path."
        problem = "No file matches" if is_pattern(path) else "There is no file"
        raise InputError(f"{problem} {shorten(path, LONG_WIDTH)}.", remedy, ("file",))
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError(
            f"{path} is not a regular file.", "Name a data file, or a folder of frames or traces.", ("file",)
        )
    if not status.st_size:
        raise InputError(f"{path.name} is empty.", "Check that it is the right file.", ("file",))


def _head(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(HEAD_BYTES)


def _kind(path: Path) -> Kind:
    with guarded(path.name):
        check_file(path)
        return kind_of(_head(path), path)


@contextmanager
def _opened_frame(path: Path) -> Iterator[Store]:
    with guarded(path.name), ExitStack() as stack:
        frame = open_data(path, TableOptions(), stack)
        assert isinstance(frame, Store)
        yield frame


def _open(path: Path, kind: Kind, options: TableOptions, stack: ExitStack, limited: bool) -> Table | Store:
    match kind:
        case Kind.NPY:
            return open_npy(path)
        case Kind.HDF5:
            return open_hdf5(path, stack)
        case Kind.NETCDF3:
            return open_netcdf(path, stack)
        case Kind.MAT:
            return open_mat(path)
        case Kind.MAT4:
            return open_mat4(path)
        case Kind.TIFF:
            return open_tiff(path, stack)
        case Kind.PNG:
            return open_png(path)
        case Kind.SEGY:
            return open_segy(path, segy_byte_order(_head(path), path) or "big", stack)
        case Kind.SEISMIC_UNIX:
            return open_seismic_unix(path, seismic_unix_byte_order(_head(path), path) or "little", stack)
        case Kind.SEG2:
            return open_seg2(path)
        case Kind.ZIP:
            return _open_archive(path, options, stack)
        case Kind.GZIP:
            _check_holds_text(path)
    if limited:
        check_bytes(path.stat().st_size, path.name)
    return open_text(path, options, limited)


def _open_archive(path: Path, options: TableOptions, stack: ExitStack) -> Table | Store:
    archive = stack.enter_context(ZipFile(path))
    members = archive.namelist()
    if "xl/workbook.xml" in members:
        check_bytes(sum(member.file_size for member in archive.infolist()), f"Unpacked, {path.name}")
        return open_workbook(path, archive, options, stack)
    if members and not any(member.endswith(".npy") for member in members):
        raise not_read(path.name, "it is a ZIP archive, and neither XLSX nor NPZ")
    return open_npz(path, archive)


def _check_holds_text(path: Path) -> None:
    with open_unpacked(path) as stream:
        kind = kind_of(stream.read(HEAD_BYTES), path)
    if kind is not Kind.TEXT:
        raise InputError(
            f"{path.name} is {kind.value} inside gzip.",
            "Unpack it first; only text tables are read through gzip.",
            ("file",),
        )
