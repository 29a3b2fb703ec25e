"""Bare views of memory, for the inside of kernels.

Numba's arrays bring a shape, strides and negative indices into every call and every access, which more than doubles
the time to compile. These views check nothing and own nothing: the array behind an address must outlive the call.

    numbers = doubles(address)          numbers[i]
    matrix = table(address, width)      matrix[i][j]
"""

import ctypes
import operator
from functools import cache, lru_cache
from typing import NamedTuple, TypeVar, cast

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from lrx.arrays import Floats

# What kernels hold. To the reader and to mypy the views are arrays of one and of two dimensions.
Address = int
Doubles = Floats
Table = Floats

DOUBLE_BYTES = 8
# Doubles in a cache line.
LINE = 8

Fields = TypeVar("Fields", bound=NamedTuple)
# More than a search asks for, which is one for each number of terms and of unknowns.
CACHED_LAYOUTS = 1024


def start_of(array: np.ndarray) -> Address:
    """As `address`, outside kernels."""
    try:  # four times as fast, which counts in a search of many short calls
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    except (TypeError, ValueError):  # read-only, not contiguous, or empty
        return array.ctypes.data


def aligned(rows: int, length: int) -> Floats:
    """An uninitialised array of shape (rows, length) that starts on a cache line."""
    raw = np.empty(rows * length + LINE)
    start = -(start_of(raw) // DOUBLE_BYTES) % LINE
    return raw[start : start + rows * length].reshape(rows, length)


def padded(rows: Floats | list[Floats], multiple: int) -> Floats:
    """The rows as kernels take them: aligned, and filled up with zeros to a length that is a multiple of that."""
    count = rows.shape[1] if isinstance(rows, np.ndarray) else len(rows[0])
    out = aligned(len(rows), count + -count % multiple)
    out[:, count:] = 0
    if isinstance(rows, np.ndarray):
        out[:, :count] = rows
    else:  # one by one, which needs no further copy of them all
        for i, values in enumerate(rows):
            out[i, :count] = values
    return out


class Offsets:
    """Lays out the parts of a scratch one after the other, each from a cache line on."""

    def __init__(self, start: int = 0) -> None:
        self.end = start

    def reserve(self, doubles: int) -> int:
        """The offset in bytes of a new part."""
        start = self.end
        self.end += DOUBLE_BYTES * (doubles + -doubles % LINE)
        return start


@cache
def _record_type(kind: type) -> np.dtype:
    return np.dtype([(name, {int: np.int64, float: np.float64}[own]) for name, own in kind.__annotations__.items()])


@lru_cache(maxsize=CACHED_LAYOUTS, typed=True)
def record(values: Fields) -> Fields:
    """A named tuple of ints and floats as a NumPy record, which kernels read alike but pass on as one pointer."""
    return cast("Fields", np.array(values, _record_type(type(values)))[()])


class _TableType(types.Type):
    """Numba's type for a bare view of a matrix."""

    def __init__(self, element: types.Type) -> None:
        self.row = types.CPointer(element)
        super().__init__(f"lrx.table({element})")


@register_model(_TableType)
class _TableModel(models.StructModel):
    """Tells Numba that a `_TableType` is an address and the length of a row."""

    def __init__(self, manager: object, kind: _TableType) -> None:
        super().__init__(manager, kind, [("start", kind.row), ("width", types.int64)])


@type_callable(operator.getitem)
def _type_of_row(context):  # type: ignore[no-untyped-def]
    def row(matrix, index):  # type: ignore[no-untyped-def]
        if isinstance(matrix, _TableType) and isinstance(index, types.Integer):
            return matrix.row(matrix, types.int64)
        return None

    return row


@lower_builtin(operator.getitem, _TableType, types.int64)
def _emit_row(context, builder, signature, args):  # type: ignore[no-untyped-def]
    start, width = cgutils.unpack_tuple(builder, args[0])
    return builder.gep(start, [builder.mul(args[1], width)])


def _table_of(element: types.Type) -> tuple[object, object]:
    kind = _TableType(element)

    def emit(context, builder, signature, args):  # type: ignore[no-untyped-def]
        start = builder.inttoptr(args[0], context.get_value_type(kind.row))
        return cgutils.make_anonymous_struct(builder, [start, args[1]])

    return kind(types.int64, types.int64), emit


@intrinsic
def table(typing_context, start, width):  # type: ignore[no-untyped-def]
    """The rows of `width` doubles from an address on."""
    return _table_of(types.float64)


@intrinsic
def integer_table(typing_context, start, width):  # type: ignore[no-untyped-def]
    """The rows of `width` 64-bit integers from an address on."""
    return _table_of(types.int64)


def _view_of(element: types.Type) -> tuple[object, object]:
    def emit(context, builder, signature, args):  # type: ignore[no-untyped-def]
        return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

    return types.CPointer(element)(types.int64), emit


@intrinsic
def doubles(typing_context, start):  # type: ignore[no-untyped-def]
    """The doubles from an address on."""
    return _view_of(types.float64)


@intrinsic
def integers(typing_context, start):  # type: ignore[no-untyped-def]
    """The 64-bit integers from an address on."""
    return _view_of(types.int64)


@intrinsic
def address(typing_context, view):  # type: ignore[no-untyped-def]
    """Where an array, or a row of a table, starts."""

    def emit(context, builder, signature, args):  # type: ignore[no-untyped-def]
        start = args[0]
        if isinstance(view, types.Array):
            start = context.make_array(view)(context, builder, start).data
        return builder.ptrtoint(start, cgutils.intp_t)

    return types.int64(view), emit


@intrinsic
def clear(typing_context, start, stop):  # type: ignore[no-untyped-def]
    """Set the doubles between two addresses to zero."""

    def emit(context, builder, signature, args):  # type: ignore[no-untyped-def]
        cgutils.memset(builder, builder.inttoptr(args[0], cgutils.voidptr_t), builder.sub(args[1], args[0]), 0)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64), emit


@intrinsic
def copy(typing_context, source, destination, size):  # type: ignore[no-untyped-def]
    """Copy `size` bytes from one address to another."""

    def emit(context, builder, signature, args):  # type: ignore[no-untyped-def]
        old, new = (builder.inttoptr(start, cgutils.voidptr_t) for start in args[:2])
        cgutils.raw_memcpy(builder, new, old, args[2], 1)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, types.int64), emit
