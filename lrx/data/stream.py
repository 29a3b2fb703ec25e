"""The points in a file, in chunks, for prediction."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from lrx.arrays import Floats
from lrx.data.files import guarded, open_data
from lrx.data.limits import check_samples
from lrx.data.names import check_distinct
from lrx.data.source import TableOptions
from lrx.data.store import Store
from lrx.data.table import Table
from lrx.errors import InputError, Key, shorten, suggest


def stream_points(
    path: Path,
    variables: Sequence[str],
    chunk: int = 65536,
    notes: list[str] | None = None,
    options: TableOptions | None = None,
    by_name: bool = False,
) -> Iterator[Floats]:
    """Arrays of shape (m, d) with m <= chunk, NaN where a coordinate is missing.

    Sentences for the user are appended to `notes`, the last of them when the file ends.
    Columns without names are taken in order, unless `by_name`.
    """
    notes = [] if notes is None else notes
    incomplete = total = 0
    with ExitStack() as stack:
        chunks = _regroup(_blocks(path, variables, chunk, notes, options or TableOptions(), by_name, stack), chunk)
        while True:
            # The guard must not be active while the caller works on a chunk.
            with guarded(path.name):
                points = next(chunks, None)
            if points is None:
                break
            total += len(points)
            incomplete += int(np.isnan(points).any(axis=1).sum())
            yield points
    if not total:
        raise InputError(f"{path.name} holds no points.", "Check that it is the right file.", ("file",))
    if incomplete:
        notes.append(f"A coordinate is missing in {incomplete:,} of the {total:,} points of {path.name}.")


def _regroup(blocks: Iterable[Floats], chunk: int) -> Iterator[Floats]:
    waiting: list[Floats] = []
    count = 0
    for block in blocks:
        waiting.append(block)
        count += len(block)
        if count >= chunk:
            joined = np.concatenate(waiting)
            end = count - count % chunk
            yield from np.split(joined[:end], end // chunk)
            waiting, count = [joined[end:]], count - end
    if count:
        yield np.concatenate(waiting)


def _blocks(
    path: Path,
    variables: Sequence[str],
    chunk: int,
    notes: list[str],
    options: TableOptions,
    by_name: bool,
    stack: ExitStack,
) -> Iterator[Floats]:
    data = open_data(path, options, stack, limited=False)
    named = any(data.find(name, ("variables", name)) is not None for name in variables)
    if by_name and not named:
        raise InputError(f"{path.name} names none of {', '.join(variables)}.", "Name its columns.", ("file",))
    if isinstance(data, Table):
        yield from _table_blocks(data, variables, named)
        notes.extend(data.notes)
    elif named:
        yield from _named_arrays(data, variables, chunk, notes)
    else:
        yield from _matrix_rows(data, variables, chunk)


def _table_blocks(table: Table, variables: Sequence[str], named: bool) -> Iterator[Floats]:
    # A comment that names no variable is only a comment.
    headed = named or (table.names and not table.layout.header_is_comment)
    missing = [name for name in variables if table.find(name, ("variables", name)) is None]
    if missing and table.names and (headed or table.layout.width != len(variables)):
        raise InputError(
            f"{table.file} has no column '{missing[0]}'.",
            f"The columns must be named {', '.join(variables)}. {suggest(missing[0], table.names, 'It has')}",
            ("variables", missing[0]),
        )
    if not headed and table.layout.width != len(variables):
        raise InputError(
            f"{table.file} has {table.layout.width} columns and no header.",
            f"Add a header with the names {', '.join(variables)}, or keep just those columns, in that order.",
            ("file",),
        )
    labels: dict[Key, str | int] = {
        ("variables", name): name if headed else number for number, name in enumerate(variables, 1)
    }
    return table.blocks(table.columns(labels))


def _named_arrays(store: Store, variables: Sequence[str], chunk: int, notes: list[str]) -> Iterator[Floats]:
    keys: list[Key] = [("variables", name) for name in variables]
    entries = [(*store.select(name, key), key) for name, key in zip(variables, keys, strict=True)]
    check_distinct({key: what for _, what, key in entries})
    extents = {array.extent for array, _, _ in entries}
    if len(extents) == 1:
        extent = extents.pop()
        if len(entries) > 1 and any(a.extent == extent * len(entries) != () for a in store.arrays.values()):
            notes.append(
                f"The vectors in {store.file} have one length, so they were read as a list of points and not "
                "as the axes of a grid. For the grid, save the arrays that meshgrid gives."
            )
        pieces = (array.pieces(chunk, what, key) for array, what, key in entries)
        yield from map(np.column_stack, zip(*pieces, strict=True))
    elif all(len(extent) <= 1 for extent in extents):
        shape = tuple(array.size for array, _, _ in entries)
        size = math.prod(shape)
        check_samples(size, 1, f"The grid of the vectors in {store.file}")
        axes = [array.read(what, key).ravel() for array, what, key in entries]
        notes.append(
            f"The vectors in {store.file} were read as the axes of a grid of "
            f"{' × '.join(map(str, shape))} points, along which {variables[-1]} varies fastest."
        )
        for start in range(0, size, chunk):
            indices = np.unravel_index(np.arange(start, min(start + chunk, size)), shape)
            yield np.column_stack([axis[index] for axis, index in zip(axes, indices, strict=True)])
    else:
        shapes = ", ".join(f"{key[-1]} {array.shape}" for array, _, key in entries)
        raise InputError(
            f"The shapes of the coordinates in {store.file} do not fit together: {shapes}.",
            "Save arrays of one shape, or a vector for each axis of a grid.",
            ("variables",),
        )


def _matrix_rows(store: Store, variables: Sequence[str], chunk: int) -> Iterator[Floats]:
    width = len(variables)
    if len(store.arrays) == 1:
        array, what = store.select(None, ("file",))
        if array.shape[1:] == (width,) or array.shape == (width,) or (width == 1 and len(array.extent) <= 1):
            return (piece.reshape(-1, width) for piece in array.pieces(chunk * width, what, ("file",)))
    held = ", ".join(f"{shorten(name, 40)} {a.shape}".strip() for name, a in list(store.arrays.items())[:30])
    raise InputError(
        f"{store.file} has no array named {' or '.join(variables)}. It holds: {held}.",
        f"Save an array for each variable, or one array of shape (n, {width}) with a point in each row.",
        ("file",),
    )
