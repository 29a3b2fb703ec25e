"""MAT files up to version 7. Version 7.3 is HDF5."""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from lrx.data.limits import check_bytes
from lrx.data.stores.store import NO_NUMBERS, Array, Store
from lrx.errors import shorten

_NUMERIC_CLASSES = range(6, 16)
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = frozenset((1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18))
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
_CLASS_BITS, _COMPLEX_FLAG = 0xFF, 0x800
_TAG_BYTES = 8
# The class, shape and name of a variable lie within its first bytes.
_HEAD_BYTES = 4096
# Empty cells and structs take no room, so a small array may have more entries than bytes.
_HARMLESS_ENTRIES = 2**20
_HALF_WORD = 2**16
# A matrix starts with its flags, its shape and its name; an opaque one with its flags and three names.
_COMMON_ELEMENTS, _OPAQUE_ELEMENTS = 3, 4


class _Contents(NamedTuple):
    """How many elements of data a matrix holds, its flags, shape and name among them; and how many matrices."""

    data: int
    matrices: int


def open_mat(path: Path) -> Store:
    """List the variables. SciPy's `whosmat` fails on any file that holds a string, date or table."""
    store = Store(path.name)
    with path.open("rb") as stream:
        header = stream.read(_HEADER_BYTES)
        order = "<" if header.endswith(b"IM") else ">"
        while tag := stream.read(_TAG_BYTES):
            kind, size = struct.unpack(order + "II", tag)
            start = stream.tell()
            head = stream.read(min(size, _HEAD_BYTES))
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(head, _HEAD_BYTES)[_TAG_BYTES:]
            stream.seek(start + size)
            parts = (part for _, part in _elements(memoryview(head), order))
            kind = struct.unpack(order + "II", next(parts))[0] & _CLASS_BITS
            if kind == _OPAQUE:
                shape = ()
            else:
                shape = tuple(np.frombuffer(next(parts), order + "i4").tolist())
            name = bytes(next(parts)).decode("latin-1")
            load = partial(_load, path, header, order, start - _TAG_BYTES, name)
            if not name:  # MATLAB keeps the contents of its objects in a variable without a name.
                continue
            if kind in _NUMERIC_CLASSES:
                store.arrays[name] = Array.lazy(shape, load)
            elif kind == _STRUCT:
                _add(store, name, load())
            elif kind == _OPAQUE:
                _, class_name = next(parts), bytes(next(parts)).decode("latin-1")
                store.refused[name] = object_refusal(name, class_name)
            else:
                store.refused[name] = object_refusal(name, "cell" if kind == _CELL else "")
    return store


def open_mat4(path: Path) -> Store:
    """SciPy reads from memory here, where a damaged header cannot make it ask for more than the file holds."""
    from scipy.io import loadmat

    check_bytes(path.stat().st_size, path.name)
    store = Store(path.name)
    for name, entry in loadmat(BytesIO(path.read_bytes())).items():
        _add(store, name, entry)
    return store


def object_refusal(name: str, kind: str) -> str:
    """Why a variable of one of MATLAB's own classes is not read, with the lines that save it plainly."""
    name = shorten(name)
    if kind in ("table", "timetable"):
        table = name if kind == "table" else f"timetable2table({name})"
        lines = f"s = table2struct({table}, 'ToScalar', true); save('plain.mat', '-struct', 's')"
    elif kind == "cell":
        lines = f"u = {name}{{1}}; save('plain.mat', 'u')"
    else:
        return NO_NUMBERS
    return f"{NO_NUMBERS}, but a MATLAB {kind}. In MATLAB, save its contents with `{lines}`"


def _add(store: Store, name: str, entry: object) -> None:
    if not isinstance(entry, np.ndarray) or entry.dtype == object or (entry.dtype.names and entry.size != 1):
        store.refused[name] = NO_NUMBERS
    elif entry.dtype.names:
        for part in entry.dtype.names:
            _add(store, f"{name}.{part}", entry[part].item())
    else:
        store.add(name, Array.of(entry), entry.dtype)


def _load(path: Path, header: bytes, order: str, offset: int, name: str) -> np.ndarray:
    """One variable. SciPy's reader crashes the process on some damage, so the structure is checked first."""
    from scipy.io import loadmat

    with path.open("rb") as stream:
        stream.seek(offset)
        element = _variable(stream, order, f"'{name}' in {path.name}")
    _check_matrix(memoryview(element)[_TAG_BYTES:], order)
    return loadmat(BytesIO(header + element))[name]


def _variable(stream: IO[bytes], order: str, what: str) -> bytes:
    """The unpacked element of a variable, with its tag."""
    tag = stream.read(_TAG_BYTES)
    kind, size = struct.unpack(order + "II", tag)
    check_bytes(size, what)
    content = stream.read(size)
    if kind != _COMPRESSED:
        return tag + content
    _, size = struct.unpack(order + "II", zlib.decompressobj().decompress(content[:_HEAD_BYTES], _TAG_BYTES))
    check_bytes(size, f"Unpacked, {what}")
    return zlib.decompressobj().decompress(content, size + 2 * _TAG_BYTES)


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while content:
        kind, size = struct.unpack_from(order + "II", content)
        start = _TAG_BYTES
        small_size, small_kind = divmod(kind, _HALF_WORD)
        if small_size:  # Up to four bytes of data take the second half of the tag.
            kind, size, start = small_kind, small_size, _TAG_BYTES // 2
        if start + size > len(content):
            raise ValueError("an element is cut short")
        yield kind, content[start : start + size]
        padding = -(start + size) % _TAG_BYTES
        content = content[start + size + padding :]


def _check_matrix(content: memoryview, order: str) -> None:
    """Raise ValueError unless a matrix holds just the elements that its class and shape announce."""
    if not content:
        return
    elements = list(_elements(content, order))
    data = [part for kind, part in elements if kind in _DATA_TYPES]
    children = [part for kind, part in elements[len(data) :] if kind == _MATRIX]
    announced = _announced(data, order, len(content))
    if (len(data), len(children)) != announced or len(elements) != sum(announced):
        raise ValueError("an array does not hold what it announces")
    for child in children:
        _check_matrix(child, order)


def _announced(data: list[memoryview], order: str, size: int) -> _Contents:
    """What the flags and the shape of a matrix of `size` bytes call for."""
    flags, _ = struct.unpack(order + "II", data[0])
    kind = flags & _CLASS_BITS
    if kind == _FUNCTION:
        return _Contents(data=_COMMON_ELEMENTS, matrices=1)
    if kind == _OPAQUE:
        return _Contents(data=_OPAQUE_ELEMENTS, matrices=1)
    entries = math.prod(np.frombuffer(data[1], order + "i4").tolist())
    if kind != _SPARSE and entries > max(size, _HARMLESS_ENTRIES):
        raise ValueError("an array announces more entries than it holds")
    if kind == _CELL:
        return _Contents(data=_COMMON_ELEMENTS, matrices=entries)
    if kind in (_STRUCT, _OBJECT):
        name_length = struct.unpack(order + "i", data[-2])[0]
        fields = len(data[-1]) // name_length
        count = _COMMON_ELEMENTS + 2  # the length of the fields' names, and those names
        if kind == _OBJECT:
            count += 1  # the name of its class
        return _Contents(data=count, matrices=entries * fields)
    count = _COMMON_ELEMENTS + 1  # the real parts
    if flags & _COMPLEX_FLAG:
        count += 1
    if kind == _SPARSE:
        count += 2  # its rows, and the starts of its columns
    return _Contents(data=count, matrices=0)
