"""HDF5 files, MATLAB 7.3 among them. No link to another file is followed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lrx.data.limits import check_bytes
from lrx.data.stores.matlab import object_refusal
from lrx.data.stores.netcdf import open_netcdf
from lrx.data.stores.store import NO_NUMBERS, Array, Index, Store, attribute_text, piece_size
from lrx.errors import InputError, shorten

if TYPE_CHECKING:
    from h5py import Dataset, Group

_MATLAB_NUMBERS = frozenset(
    ("double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))
)
_ELSEWHERE = "refers to another file, which is not followed"
_NETCDF_ATTRIBUTES = frozenset(("_NCProperties", "_nc3_strict", "_Netcdf4Dimid", "_Netcdf4Coordinates"))


def open_hdf5(path: Path, stack: ExitStack) -> Store:
    """netCDF 4 is HDF5 too. Its library follows links, so it gets only a file that has none."""
    import h5py

    store = Store(path.name)
    root = stack.enter_context(h5py.File(path, "r", locking=False))
    datasets = dict(_datasets(root, store))
    if any(_NETCDF_ATTRIBUTES.intersection(entry.attrs) for entry in (root, *datasets.values())):
        _check_self_contained(root, path.name)
        root.close()
        return open_netcdf(path, stack)
    for name, dataset in datasets.items():
        _add(store, name, dataset)
    if not store.arrays and isinstance(root.get("#refs#", getlink=True), h5py.HardLink):
        _add_inner_matrices(store, root["#refs#"])
    return store


def _add_inner_matrices(store: Store, contents: Group) -> None:
    """MATLAB keeps what its tables and cells hold in one group, without their names. A matrix can be told by shape."""
    inner = Store(store.file)
    for name, dataset in _datasets(contents, inner):
        if "MATLAB_class" in dataset.attrs:
            _add(inner, name, dataset)
    holders = " ".join(f"{store.describe(name)} {reason}." for name, reason in list(store.refused.items())[:1])
    for name, array in inner.arrays.items():
        if len(array.extent) > 1:
            remark = f"The matrix of shape {array.shape} was taken from inside a MATLAB object, and has no name there."
            store.arrays[f"inside.{name}"] = replace(array, remark=f"{remark} {holders}")


def _datasets(root: Group, store: Store) -> Iterator[tuple[str, Dataset]]:
    """By dotted path. What is passed over is entered in `store.refused`."""
    import h5py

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
                yield name, entry
            # MATLAB keeps the contents of its cells in a group whose name starts with #.
            elif isinstance(entry, h5py.Group) and entry.id not in seen and not name.startswith("#"):
                seen.add(entry.id)
                if "MATLAB_sparse" in entry.attrs:
                    store.refused[name] = NO_NUMBERS
                else:
                    groups.append((f"{name}.", entry))


def _check_self_contained(root: Group, file: str) -> None:
    """netCDF writes a tree of groups with no links, and its library would go round a loop of them for ever."""
    import h5py

    groups, seen = [root], {root.id}
    for group in groups:
        for member in group:
            entry = None
            if isinstance(group.get(member, getlink=True), h5py.HardLink):
                entry = group[member]
            is_group = isinstance(entry, h5py.Group)
            is_elsewhere = isinstance(entry, h5py.Dataset) and (entry.is_virtual or entry.external)
            if entry is None or is_elsewhere or (is_group and entry.id in seen):
                raise InputError(
                    f"'{shorten(member)}' in {file} is a link or lies in another file, which is not followed.",
                    "Save a netCDF file that holds the data themselves.",
                    ("file",),
                )
            if is_group:
                seen.add(entry.id)
                groups.append(entry)


def _add(store: Store, name: str, dataset: Dataset) -> None:
    what = store.describe(name)
    if dataset.is_virtual or dataset.external:
        store.refused[name] = _ELSEWHERE
    elif (kind := attribute_text(dataset.attrs.get("MATLAB_class", "double"))) not in _MATLAB_NUMBERS:
        store.refused[name] = object_refusal(name, kind)
    elif dataset.shape is None or dataset.dtype == object:
        store.refused[name] = NO_NUMBERS
        if dataset.ndim == 1 and "vlen" in (dataset.dtype.metadata or ()):
            store.texts[name] = Array(dataset.shape, partial(_load, dataset, what))
    elif "MATLAB_class" not in dataset.attrs:
        array = Array(dataset.shape, partial(_load, dataset, what)).with_attributes(dataset.attrs)
        store.add(name, _with_scales(array, name, dataset), dataset.dtype)
    elif "MATLAB_empty" in dataset.attrs:
        store.refused[name] = "is empty"
    else:
        store.arrays[name] = Array(dataset.shape[::-1], partial(_load_matlab, dataset, what))


def _with_scales(array: Array, name: str, dataset: Dataset) -> Array:
    """HDF5 names an axis by attaching the dataset of its coordinates, a scale."""
    if dataset.is_scale and dataset.ndim == 1:
        return replace(array.along(name), is_coordinate=True)
    if "DIMENSION_LIST" not in dataset.attrs or not all(len(scales) == 1 for scales in dataset.dims):
        return array
    return array.along(*(str(scales[0].name).strip("/").replace("/", ".") for scales in dataset.dims))


def _load(dataset: Dataset, what: str, index: Index) -> np.ndarray:
    """A piece of a dataset. Plain HDF5 files borrow netCDF's attributes for packing and for missing numbers."""
    largest = max(piece_size(dataset.shape, index), math.prod(dataset.chunks or ()))
    check_bytes(largest * dataset.dtype.itemsize, what)
    array = np.asarray(dataset[index])
    attributes = dataset.attrs
    for marker in ("_FillValue", "missing_value"):
        if marker in attributes:
            array = np.where(np.isin(array, attributes[marker]), np.nan, array)
    if "scale_factor" in attributes or "add_offset" in attributes:
        array = array.astype(np.float64) * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    return array


def _load_matlab(dataset: Dataset, what: str, index: Index) -> np.ndarray:
    """MATLAB stores the axes in reverse, and complex numbers as pairs."""
    array = _load(dataset, what, index[::-1]).T
    if array.dtype.names:
        return array["real"] + 1j * array["imag"]
    return array
