"""The points in a file, in chunks, for prediction."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lrx.arrays import Floats
from lrx.data.files import guarded, open_data
from lrx.data.limits import check_samples
from lrx.data.metadata import Metadata
from lrx.data.names import check_distinct, listing
from lrx.data.options import Label, TableOptions
from lrx.data.points import on_fitted_axis
from lrx.data.quantity import Quantity
from lrx.data.reader import Reader
from lrx.data.samples import read_samples
from lrx.data.source import DataSource
from lrx.data.stores.store import Array, Store
from lrx.data.tables.table import Table
from lrx.errors import InputError, Key, suggest

# Rows to a chunk: about a megabyte.
CHUNK = 65536
# The arrays that a message lists.
_MOST_ARRAYS = 30


@dataclass
class PointFile:
    """A file of points. A variable goes by its own name, or by that of the column it was fitted to.

    Columns without names are taken in order, unless `by_name`. While the chunks are read, `notes` collects
    sentences for the user, and `dated` the variables that the file gives as dates.
    """

    path: Path
    variables: Sequence[str]
    metadata: Metadata = field(default_factory=Metadata)
    options: TableOptions = field(default_factory=TableOptions)
    by_name: bool = False
    notes: list[str] = field(default_factory=list)
    dated: set[str] = field(default_factory=set)

    def chunks(self, size: int = CHUNK) -> Iterator[Floats]:
        """Arrays of shape (m, d) with m <= size, NaN where a coordinate is missing."""
        file = self.path.name
        incomplete = total = 0
        with ExitStack() as stack:
            chunks = _regroup(self._blocks(size, stack), size)
            while True:
                # The guard must not be active while the caller works on a chunk.
                with guarded(file):
                    points = next(chunks, None)
                if points is None:
                    break
                total += len(points)
                incomplete += int(np.isnan(points).any(axis=1).sum())
                yield points
        if not total:
            raise InputError(f"{file} holds no points.", "Check that it is the right file.", ("file",))
        if incomplete:
            self.notes.append(f"A coordinate is missing in {incomplete:,} of the {total:,} points of {file}.")

    def chunks_like(self, fitted: DataSource, size: int = CHUNK) -> Iterator[Floats]:
        """The points of the samples in a file that is laid out like the one that was fitted."""
        keys = {"file": str(self.path), **self.options.model_dump(exclude_defaults=True)}
        samples = read_samples(fitted.model_copy(update=keys), Path())
        self.notes[:] = [f"{self.path.name} was read like the file that was fitted.", *samples.notes]
        self.dated = samples.metadata.dates.keys() & self.metadata.dates.keys()
        columns = []
        for name, column in zip(self.variables, samples.points.T, strict=True):
            units, dates = samples.metadata.units, samples.metadata.dates
            columns.append(self._numbers(name, Quantity(column, units.get(name, ""), dates=dates.get(name))))
        yield from _regroup([np.column_stack(columns)], size)

    def _blocks(self, size: int, stack: ExitStack) -> Iterator[Floats]:
        data = open_data(self.path, self.options, stack, limited=False)
        labels: dict[Key, str] = {("variables", name): self._label(data, name) for name in self.variables}
        is_named = any(data.has(label, key) for key, label in labels.items())
        if self.by_name and not is_named:
            raise InputError(f"{data.file} names none of {', '.join(self.variables)}.", "Name its columns.", ("file",))
        if isinstance(data, Table):
            yield from self._table_blocks(data, labels, is_named)
        elif is_named:
            yield from self._named_arrays(data, labels, size)
        else:
            yield from self._matrix_rows(data, size)
        self.notes += data.notes

    def _label(self, data: Reader, name: str) -> str:
        """The exact name of the fitted column wins, since a `t` would also find a temperature `T`."""
        key = ("variables", name)
        source = self.metadata.sources.get(name)
        if source is None or not data.has(source, key):
            return name
        if data.has(name, key) and data.name_of(name, key) == name:
            return name
        return source

    def _numbers(self, name: str, quantity: Quantity) -> Floats:
        """Flat, with dates counted as in the fit."""
        what = f"The coordinate {name} in {self.path.name}"
        if quantity.is_moments:
            self.dated.add(name)
        fitted = self.metadata.units.get(name)
        is_recounted = quantity.dates is not None and name in self.metadata.dates
        if fitted and quantity.unit and quantity.unit != fitted and not is_recounted:
            note = f"{what} is in {quantity.unit}, but was fitted in {fitted}; it was not converted."
            if note not in self.notes:
                self.notes.append(note)
        return on_fitted_axis(quantity, name, self.metadata.dates.get(name), what).ravel()

    def _table_blocks(self, table: Table, labels: dict[Key, str], is_named: bool) -> Iterator[Floats]:
        names = ", ".join(self.variables)
        # A date may take several cells.
        starts = [i for i in range(table.layout.width) if not any(i in span[1:] for span in table.date_spans)]
        # A comment that names no variable is only a comment, and a header of numbers names none.
        has_header = is_named or (table.names and not table.layout.header_is_comment and not table.has_number_header)
        missing = [key for key, label in labels.items() if not table.has(label, key)]
        if missing and table.names and (has_header or len(starts) != len(labels)):
            name = missing[0][-1]
            remedy = f"The columns must be named {names}. {suggest(name, table.names, 'It has')}"
            raise InputError(f"{table.file} has no column '{name}'.", remedy, missing[0])
        if not has_header and len(starts) != len(labels):
            raise InputError(
                f"{table.file} has {len(starts)} columns and no header.",
                f"Add a header with the names {names}, or keep just those columns, in that order.",
                ("file",),
            )
        chosen: dict[Key, Label] = dict(labels.items())
        if not has_header:
            chosen = {key: start + 1 for key, start in zip(labels, starts, strict=True)}
        calendars: dict[Key, str] = {("variables", name): axis.calendar for name, axis in self.metadata.dates.items()}
        columns = table.columns(chosen, calendars)
        for block in table.blocks(columns):
            quantities = map(table.quantity, columns, block.T)
            yield np.column_stack(list(map(self._numbers, self.variables, quantities)))

    def _named_arrays(self, store: Store, labels: dict[Key, str], size: int) -> Iterator[Floats]:
        selected = {key: store.select(label, key) for key, label in labels.items()}
        check_distinct({key: what for key, (_, what) in selected.items()})
        arrays = [array for array, _ in selected.values()]
        self.notes += [array.remark for array in arrays if array.remark]
        order = self.options.date_order
        if _are_list_of_points(arrays):
            extent = arrays[0].extent
            if len(arrays) > 1 and extent and any(a.extent == extent * len(arrays) for a in store.arrays.values()):
                self.notes.append(
                    f"The vectors in {store.file} have one length, so they were read as a list of points and not "
                    "as the axes of a grid. For the grid, save the arrays that meshgrid gives."
                )
            pieces = (array.pieces(size, what, key, order) for key, (array, what) in selected.items())
            for quantities in zip(*pieces, strict=True):
                yield np.column_stack(list(map(self._numbers, self.variables, quantities)))
        elif all(len(array.extent) <= 1 for array in arrays):
            check_samples(math.prod(array.size for array in arrays), 1, f"The grid of the vectors in {store.file}")
            vectors = (array.read(what, key, order) for key, (array, what) in selected.items())
            axes = list(map(self._numbers, self.variables, vectors))
            yield from self._grid(axes, size)
        else:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in zip(self.variables, arrays, strict=True))
            raise InputError(
                f"The shapes of the coordinates in {store.file} do not fit together: {shapes}.",
                "Save arrays of one shape, or a vector for each axis of a grid.",
                ("variables",),
            )

    def _grid(self, axes: Sequence[Floats], size: int) -> Iterator[Floats]:
        shape = tuple(map(len, axes))
        self.notes.append(
            f"The vectors in {self.path.name} were read as the axes of a grid of "
            f"{' × '.join(map(str, shape))} points, along which {self.variables[-1]} varies fastest."
        )
        count = math.prod(shape)
        for start in range(0, count, size):
            indices = np.unravel_index(np.arange(start, min(start + size, count)), shape)
            yield np.column_stack([axis[index] for axis, index in zip(axes, indices, strict=True)])

    def _matrix_rows(self, store: Store, size: int) -> Iterator[Floats]:
        width = len(self.variables)
        if len(store.arrays) == 1:
            array, what = store.select(None, ("file",))
            if width == 1 and len(array.extent) <= 1:
                pieces = array.pieces(size, what, ("file",))
                return (self._numbers(self.variables[0], piece)[:, None] for piece in pieces)
            if width in array.shape[-1:] and len(array.shape) <= 2 and not array.holds_dates:
                pieces = array.pieces(size * width, what, ("file",))
                return (piece.real(what, ("file",)).reshape(-1, width) for piece in pieces)
        held = listing([f"{name} {array.shape}".strip() for name, array in store.arrays.items()], most=_MOST_ARRAYS)
        raise InputError(
            f"{store.file} has no array named {' or '.join(self.variables)}. It holds: {held}.",
            f"Save an array for each variable, or one array of shape (n, {width}) with a point in each row.",
            ("file",),
        )


def _are_list_of_points(arrays: Sequence[Array]) -> bool:
    """Arrays of one shape are, unless the file says that they run along different axes."""
    return len({array.extent for array in arrays}) == 1 and len({array.dimensions for array in arrays} - {()}) <= 1


def _regroup(blocks: Iterable[Floats], size: int) -> Iterator[Floats]:
    waiting: list[Floats] = []
    count = 0
    for block in blocks:
        waiting.append(block)
        count += len(block)
        if count >= size:
            joined = np.concatenate(waiting)
            end = count - count % size
            yield from np.split(joined[:end], end // size)
            waiting, count = [joined[end:]], count - end
    if count:
        yield np.concatenate(waiting)
