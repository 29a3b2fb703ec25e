"""NPY and NPZ files. Nothing is unpickled."""

import math
from functools import partial
from pathlib import Path
from typing import IO
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from lrx.data.limits import check_bytes
from lrx.data.stores.store import Array, Index, Store


def open_npy(path: Path) -> Store:
    def load(index: Index) -> np.ndarray:
        # A fresh map for each piece gives the pages of the last one back.
        return np.array(np.load(path, mmap_mode="r", allow_pickle=False)[index])

    store = Store(path.name)
    with path.open("rb") as stream:
        shape, dtype = _header(stream)
    store.add("", Array(shape, load), dtype)
    return store


def open_npz(path: Path, archive: ZipFile) -> Store:
    store = Store(path.name)
    for member in archive.namelist():
        if member.endswith(".npy"):
            name = member.removesuffix(".npy").replace("/", ".")
            with archive.open(member) as stream:
                shape, dtype = _header(stream)
            size = math.prod(shape) * dtype.itemsize
            store.add(name, Array.lazy(shape, partial(_member, archive, member, size, store.describe(name))), dtype)
    return store


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    major, _ = npy.read_magic(stream)
    if major == 1:
        shape, _, dtype = npy.read_array_header_1_0(stream)
    else:
        shape, _, dtype = npy.read_array_header_2_0(stream)
    if major == 3 and dtype.names:
        # Version 3 differs from 2 only in writing field names as UTF-8.
        dtype.names = tuple(name.encode("latin-1").decode() for name in dtype.names)
    return shape, dtype


def _member(archive: ZipFile, member: str, size: int, what: str) -> np.ndarray:
    check_bytes(size, what)
    with archive.open(member) as stream:
        return npy.read_array(stream, allow_pickle=False)
