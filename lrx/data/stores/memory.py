"""A DataFrame, a DataArray or a Dataset as named arrays."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lrx.data.dates import is_date
from lrx.data.frames import Member, is_frame, members, own_name
from lrx.data.quantity import as_text, is_absent
from lrx.data.stores.store import NO_NUMBERS, NUMERIC_KINDS, Array, Index, Store
from lrx.errors import InputError


def open_in_memory(data: Any) -> Store:
    name = f"the {type(data).__name__}"
    try:
        known = members(data)
    except ValueError as error:
        raise InputError(f"The data cannot be told apart: {error}.", "Give each its own name.", ("data",)) from None
    store = Store(name)
    store.main = own_name(data)
    for label, member in known.items():
        _add(store, label, member, is_labelled=not is_frame(data))
    if is_frame(data):
        store.columns = [str(column) for column in data.columns]
    else:
        store.count_bare_dimensions()
    return store


def _add(store: Store, name: str, member: Member, is_labelled: bool) -> None:
    content = member.content
    if is_labelled:
        # Slicing first leaves the rest of a large file unread.
        array = Array(content.shape, partial(_piece, content)).with_attributes(content.attrs)
    else:
        content = np.asarray(content)
        array = replace(Array.of(content), unit=member.unit)
    array = replace(array.along(*member.dimensions), is_coordinate=member.is_index)
    if content.dtype.kind in NUMERIC_KINDS + "mM":
        store.add(name, array, content.dtype)
        return
    first = next((entry for entry in np.asarray(content).flat if not is_absent(entry)), np.nan)
    if is_date(as_text(first)):
        store.arrays[name] = replace(array, holds_dates=True)
    elif isinstance(first, str | bytes):
        store.refused[name] = NO_NUMBERS
        if is_labelled and len(array.shape) == 1:
            store.texts[name] = array
    else:
        store.arrays[name] = array


def _piece(content: Any, index: Index) -> np.ndarray:
    return np.asarray(content[index])
