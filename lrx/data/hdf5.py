"""HDF5 files, MATLAB 7.3 among them. No link to another file is followed."""

import math
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lrx.data.limits import check_bytes
from lrx.data.store import NO_NUMBERS, Array, Index, Store
from lrx.errors import shorten

_MATLAB_NUMBERS = frozenset(
    ("double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))
)
_ELSEWHERE = "refers to another file, which is not followed"


def open_hdf5(path: Path, stack: ExitStack) -> Store:
    import h5py

    store = Store(path.name)
    root = stack.enter_context(h5py.File(path, "r", locking=False))
    groups, seen = [("", root)], {root.id}
    for prefix, group in groups:
        for member in group:
            name = f"{prefix}{member}"
            link = group.get(member, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                store.refused[name] = _ELSEWHERE
            elif isinstance(link, h5py.SoftLink):
                store.refused[name] = f"is a link; name its target, '{shorten(link.path)}'"
            elif isinstance(entry := group[member], h5py.Dataset):
                _add(store, name, entry)
            elif isinstance(entry, h5py.Group) and entry.id not in seen and not name.startswith("#"):
                seen.add(entry.id)
                if "MATLAB_sparse" in entry.attrs:
                    store.refused[name] = NO_NUMBERS
                else:
                    groups.append((f"{name}.", entry))
    return store


def _add(store: Store, name: str, dataset: Any) -> None:
    if dataset.is_virtual or dataset.external:
        store.refused[name] = _ELSEWHERE
    elif dataset.shape is None or dataset.dtype == object:
        store.refused[name] = NO_NUMBERS
    elif "MATLAB_class" not in dataset.attrs:
        store.add(name, Array(dataset.shape, partial(_load, dataset, store.describe(name))), dataset.dtype)
    elif np.asarray(dataset.attrs["MATLAB_class"]).astype(str).item() not in _MATLAB_NUMBERS:
        store.refused[name] = NO_NUMBERS
    elif "MATLAB_empty" in dataset.attrs:
        store.refused[name] = "is empty"
    else:
        store.arrays[name] = Array(dataset.shape[::-1], partial(_load_matlab, dataset, store.describe(name)))


def _load(dataset: Any, what: str, index: Index) -> np.ndarray:
    """A piece of a dataset, unpacked as the netCDF attributes say if it has them."""
    lengths = (len(range(length)[piece]) for length, piece in zip(dataset.shape, index, strict=True))
    check_bytes(max(math.prod(lengths), math.prod(dataset.chunks or ())) * dataset.dtype.itemsize, what)
    array = np.asarray(dataset[index])
    attributes = dataset.attrs
    for marker in ("_FillValue", "missing_value"):
        if marker in attributes:
            array = np.where(np.isin(array, attributes[marker]), np.nan, array)
    if "scale_factor" in attributes or "add_offset" in attributes:
        array = array.astype(np.float64) * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    return array


def _load_matlab(dataset: Any, what: str, index: Index) -> np.ndarray:
    """MATLAB stores the axes in reverse, and complex numbers as pairs."""
    array = _load(dataset, what, index[::-1]).T
    return array["real"] + 1j * array["imag"] if array.dtype.names else array
