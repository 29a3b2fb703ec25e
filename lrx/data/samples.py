"""The samples that a data target describes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path

import numpy as np

from lrx.arrays import Flags, Floats
from lrx.data.collect import WEIGHTS, Collected, collect
from lrx.data.files import guarded
from lrx.data.frames import on_axes
from lrx.data.grid import spread
from lrx.data.limits import check_samples
from lrx.data.markers import is_marker, suspected_markers
from lrx.data.metadata import Metadata
from lrx.data.paths import expand, title
from lrx.data.plane import as_a_map
from lrx.data.quantity import Quantity
from lrx.data.source import DataSource
from lrx.errors import InputError, Key, shorten


@dataclass(frozen=True)
class Samples:
    """Finite float64 arrays of shapes (n, d), (n,) or (n, F) for F fields, and (n,); and sentences for the user."""

    points: Floats
    values: Floats
    weights: Floats | None
    notes: tuple[str, ...]
    metadata: Metadata = field(default_factory=Metadata)


def read_samples(source: DataSource, base: Path) -> Samples:
    """Read the samples in the file's order, leaving out those with a missing number."""
    origin = title(expand(source.file, base)) if source.file else "the data"
    with guarded(origin):
        collected = collect(source, base)
        notes = collected.notes
        key, first = next(iter(collected.values.items()))
        first = replace(first, numbers=np.atleast_1d(first.numbers))
        label = source.values[key]
        if isinstance(label, str):
            what = f"'{shorten(label)}' in {origin}"
        else:
            what = f"`{key[0]}` in {origin}"
        if not first.numbers.size:
            raise InputError(f"The array of values in {origin} is empty.", f"Check `{key[0]}`.", key)
        check_samples(first.numbers.size, len(source.names), origin, key)
        meshes = dict(zip(source.names, spread(first, collected.coordinates, source.axes, what, notes), strict=True))
        meshes = as_a_map(meshes, collected, source, origin)
        fields = _fields(collected.values, first, source, origin, notes)
        weights = None
        if collected.weights is not None:
            weights = _weights(collected.weights, first, what)
        shape = first.numbers.shape
        kept = _complete_samples(list(meshes.values()), list(fields.values()), weights, shape, origin, key[:1], notes)
        # A movie has millions of samples, so each coordinate is written straight into its place.
        points = np.empty((len(meshes), first.numbers.size if kept is None else int(kept.sum())))
        for row, mesh in zip(points, meshes.values(), strict=True):
            if kept is None:
                row.reshape(shape)[...] = mesh
            else:
                row[:] = np.broadcast_to(mesh, shape)[kept.reshape(shape)]
        columns = [numbers if kept is None else numbers[kept] for numbers in fields.values()]
        if weights is not None and kept is not None:
            weights = weights[kept]
        if weights is not None and not weights.any():
            raise InputError(f"All weights in {origin} are zero.", "Give some samples a positive weight.", WEIGHTS)
        # Arrays from Python stay the caller's own.
        is_shared = source.file is None or isinstance(label, np.ndarray) or not columns[0].flags.writeable
        values = np.column_stack(columns) if len(columns) > 1 else np.array(columns[0], copy=is_shared or None)
        return Samples(points.T, values, weights, tuple(notes), _metadata(collected, list(fields)))


def _arranged(quantity: Quantity, like: Quantity) -> np.ndarray | None:
    """Its numbers, flat and in the order of `like`; repeated along named axes that it lacks. None if they differ."""
    numbers, shape = quantity.numbers, like.numbers.shape
    if quantity.dimensions and like.dimensions and (quantity.dimensions, numbers.shape) != (like.dimensions, shape):
        lengths = dict(zip(like.dimensions, shape, strict=True))
        if all(lengths.get(name) == length for name, length in zip(quantity.dimensions, numbers.shape, strict=True)):
            return np.broadcast_to(on_axes(numbers, quantity.dimensions, like.dimensions), shape).ravel()
        if len(numbers.squeeze().shape) > 1:
            return None
    if numbers.squeeze().shape != like.numbers.squeeze().shape:
        return None
    return numbers.ravel()


def _fields(
    values: Mapping[Key, Quantity], first: Quantity, source: DataSource, origin: str, notes: list[str]
) -> dict[str, Floats]:
    """A flat array for each field, by name. A complex array is two."""
    fields = {}
    for key, quantity in values.items():
        numbers = _arranged(quantity, first)
        if numbers is None or quantity.numbers.size != first.numbers.size:
            raise InputError(
                f"The field '{shorten(key[-1])}' in {origin} has shape {quantity.numbers.shape}, and does not lie on "
                f"the axes of the first field, of shape {first.numbers.shape}.",
                "Fields that are fitted together share their points.",
                key,
            )
        if source.missing_numbers:
            numbers = np.where(is_marker(numbers, source.missing_numbers), np.nan, numbers)
        elif source.file and source.missing is None:
            notes += [_marker_note(marker, origin) for marker in suspected_markers(numbers)]
        name = "" if source.fields is None else str(key[-1])
        if np.iscomplexobj(numbers):
            prefix = f"{name}_" if name else ""
            fields[f"{prefix}real"] = numbers.real
            fields[f"{prefix}imag"] = numbers.imag
        else:
            fields[name] = numbers
    return fields


def _marker_note(marker: float, origin: str) -> str:
    return (
        f"{origin} holds the value {marker:g}, far from all others, and it is fitted. "
        f"If it stands for a missing value, set `missing: {marker:g}`."
    )


def _metadata(collected: Collected, fields: list[str]) -> Metadata:
    coordinates = collected.coordinates
    units = {name: entry.unit for name, entry in coordinates.items() if entry.unit}
    dates = {name: entry.dates for name, entry in coordinates.items() if isinstance(entry, Quantity) and entry.dates}
    value_units = {quantity.unit for quantity in collected.values.values()}
    shared_unit = value_units.pop() if len(value_units) == 1 else ""
    field_units = {str(key[-1]): quantity.unit for key, quantity in collected.values.items() if quantity.unit}
    named = fields if len(fields) > 1 else []  # a lone field is the value
    return Metadata(
        units=units,
        value_unit=shared_unit,
        dates=dates,
        fields=named,
        field_units={name: unit for name, unit in field_units.items() if name in named},
        is_complex=len(fields) == 2 * len(collected.values),
        sources=collected.sources,
    )


def _weights(quantity: Quantity, values: Quantity, what: str) -> Floats:
    quantity.values(f"The weights of {what}", WEIGHTS)
    quantity.real(f"The array of weights for {what}", WEIGHTS)
    weights = _arranged(quantity, values)
    if weights is None:
        raise InputError(
            f"The weights have shape {quantity.numbers.shape}, but {what} has shape {values.numbers.shape}.",
            "Give one weight for each value.",
            WEIGHTS,
        )
    negative = np.flatnonzero(weights < 0)
    if negative.size:
        raise InputError(
            f"The weight of sample {negative[0] + 1} of {what} is negative: {weights[negative[0]]:g}.",
            "Weights multiply the squared residuals; for standard deviations σ they are 1/σ².",
            WEIGHTS,
        )
    return weights.copy()


def _complete_samples(
    meshes: Sequence[Floats],
    fields: Sequence[Floats],
    weights: Floats | None,
    shape: tuple[int, ...],
    origin: str,
    value_key: Key,
    notes: list[str],
) -> Flags | None:
    """Which samples have all their numbers, in the order of the flat `fields`. None if all do."""
    unplaced = reduce(np.logical_or, map(np.isnan, meshes))
    missing_in = {
        value_key: reduce(np.logical_or, map(np.isnan, fields)),
        ("variables",): np.broadcast_to(unplaced, shape).ravel(),
    }
    if weights is not None:
        missing_in[WEIGHTS] = np.isnan(weights)
    missing = reduce(np.logical_or, missing_in.values())
    if missing.all():
        raise InputError(
            f"Every one of the {missing.size:,} samples in {origin} has a missing value.",
            "Check that no column in use is empty, and that `select` takes a slice that holds data.",
            max(missing_in, key=lambda key: missing_in[key].sum()),
        )
    if not missing.any():
        return None
    notes.append(f"Dropped {missing.sum():,} of {missing.size:,} samples in {origin} for a missing value.")
    return ~missing
