"""What NumPy, MATLAB and HDF5 files have in common: named arrays, loaded on demand."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from lrx.arrays import Floats
from lrx.data.limits import check_samples
from lrx.data.names import find_name
from lrx.errors import InputError, Key, shorten, suggest

Index = tuple[slice, ...]
NUMERIC_KINDS = "biufc"
NO_NUMBERS = "is not a plain array of numbers"
_ROUND_OFF = 1e-5


def to_floats(array: np.ndarray, what: str, key: Key) -> Floats:
    """Real float64 numbers, with NaN where one is missing or masked."""
    if isinstance(array, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(array), np.nan, array.data)
    array = np.asarray(array)
    numbers = array.real.astype(np.float64, copy=False)
    if np.isinf(numbers).any():
        raise InputError(f"{what} holds an infinite number.", "Replace it with NaN to leave the sample out.", key)
    if array.dtype.kind == "c":
        known = ~np.isnan(numbers)
        imaginary = np.abs(array.imag).max(initial=0, where=known)
        real = np.abs(numbers).max(initial=0, where=known)
        if not imaginary <= _ROUND_OFF * real:
            raise InputError(
                f"{what} is complex: its imaginary part reaches {imaginary:.3g}, its real part {real:.3g}.",
                "lrx fits real data. Save the real part, the imaginary part or the modulus as an array.",
                key,
            )
    return numbers


@dataclass(frozen=True)
class Array:
    """An array in a file. `load` takes a slice for each axis."""

    shape: tuple[int, ...]
    load: Callable[[Index], np.ndarray]

    @classmethod
    def lazy(cls, shape: tuple[int, ...], load_all: Callable[[], np.ndarray]) -> "Array":
        """An array that can only be loaded whole."""
        whole = cache(load_all)
        return cls(shape, lambda index: whole()[index])

    @classmethod
    def of(cls, array: np.ndarray) -> "Array":
        return cls(array.shape, array.__getitem__)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def extent(self) -> tuple[int, ...]:
        """The shape without the axes of length 1."""
        return tuple(length for length in self.shape if length != 1)

    def column(self, column: int) -> "Array":
        return Array(self.shape[:1], lambda index: self.load((*index, slice(column, column + 1)))[:, 0])

    def read(self, what: str, key: Key) -> Floats:
        check_samples(self.size, 1, what, key)
        return to_floats(self.load((slice(None),) * len(self.shape)), what, key)

    def pieces(self, size: int, what: str, key: Key) -> Iterator[Floats]:
        """The flattened array in pieces of at most `size` numbers."""
        if self.size <= size:
            yield self.read(what, key).ravel()
            return
        axis = next(axis for axis in range(len(self.shape)) if math.prod(self.shape[axis + 1 :]) <= size)
        inner = self.shape[axis + 1 :]
        step = size // math.prod(inner)
        for outer in np.ndindex(self.shape[:axis]):
            for start in range(0, self.shape[axis], step):
                index = (*(slice(i, i + 1) for i in outer), slice(start, start + step))
                yield to_floats(self.load(index + (slice(None),) * len(inner)), what, key).ravel()


@dataclass
class Store:
    """The arrays of a file by dotted path. `refused` says why each of its other entries cannot be used."""

    file: str
    arrays: dict[str, Array] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, array: Array, dtype: np.dtype) -> None:
        """Enter an array of numbers, or each field of a structured array."""
        for part in dtype.names or ():
            member = Array(array.shape + dtype[part].shape, partial(_field, array, part))
            self.add(f"{name}.{part}" if name else part, member, dtype[part].base)
        if dtype.kind in NUMERIC_KINDS:
            self.arrays[name] = array
        elif not dtype.names:
            self.refused[name] = "holds Python objects, which are never unpickled" if dtype.hasobject else NO_NUMBERS

    def describe(self, name: str) -> str:
        return f"'{shorten(name)}' in {self.file}" if name else f"The array in {self.file}"

    def find(self, wanted: str, key: Key) -> str | None:
        """The array with this path, or else with this last part of its path."""
        paths = [*self.arrays, *self.refused]
        wanted = wanted.strip("/").replace("/", ".")
        for names in (paths, [path.rpartition(".")[2] for path in paths]):
            if names is not paths and names.count(wanted) > 1:
                return None
            index = find_name(wanted, names, self.file, key)
            if index is not None:
                return paths[index]
        return None

    def select(self, label: str | int | None, key: Key) -> tuple[Array, str]:
        """An array by name, a column of the only matrix by number, or the only array; and words for it."""
        if isinstance(label, int):
            return self._column(label, key)
        name = self._only(key) if label is None else self.find(label, key)
        if name in self.refused:
            raise InputError(f"{self.describe(name)} {self.refused[name]}.", self.listing(), key)
        if name is None:
            raise InputError(f"{self.file} has no array '{shorten(label)}'.", self.listing(label), key)
        return self.arrays[name], self.describe(name)

    def listing(self, wanted: object = "") -> str:
        if "" in self.arrays:
            shape = self.arrays[""].shape
            return f"It holds one unnamed array of shape {shape}: give columns by number, or leave `value` out."
        return suggest(wanted, self.arrays, "Its arrays of numbers")

    def matrices(self) -> list[str]:
        """The arrays that can be tables."""
        tables = [name for name, array in self.arrays.items() if len(array.shape) == 2]
        return tables if len(tables) == 1 else [name for name in tables if len(self.arrays[name].extent) == 2]

    def _only(self, key: Key) -> str:
        if len(self.arrays) > 1:
            raise InputError(f"{self.file} holds several arrays; name the one to read.", self.listing(), key)
        return next(iter(self.arrays))

    def _column(self, number: int, key: Key) -> tuple[Array, str]:
        names = self.matrices()
        if not names and number == 1 and len(self.arrays) == 1:
            return self.select(None, key)
        if len(names) != 1:
            raise InputError(
                f"A column number needs exactly one matrix in the file; {self.file} has {len(names)}.",
                self.listing(),
                key,
            )
        array = self.arrays[names[0]]
        if number > array.shape[1]:
            raise InputError(
                f"{self.describe(names[0])} has no column {number}: its shape is {array.shape}.",
                "Columns are numbered from 1.",
                key,
            )
        return array.column(number - 1), f"Column {number} of {self.file}"


def _field(array: Array, name: str, index: Index) -> np.ndarray:
    rank = len(array.shape)
    return array.load(index[:rank])[name][(slice(None),) * rank + index[rank:]]
