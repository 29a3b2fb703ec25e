"""The arguments of a model's methods as arrays, or an error that says what was expected."""

from contextlib import suppress
from typing import Any

import numpy as np

from lrx.arrays import Floats
from lrx.data.points import as_points
from lrx.errors import InputError, shorten
from lrx.reduction.shapes import Shapes


def grid_axis(shapes: Shapes, name: str, values: Any) -> Floats:
    """A variable's values for `field`, as one number or a list of them."""
    with suppress(ValueError):
        array = np.asanyarray(values)
        if array.dtype.kind == "f" and type(array) is np.ndarray and array.ndim < 2:
            return array.astype(float, copy=False)
        if values is not None and array.ndim < 2:
            return as_points(array.reshape(-1, 1), [name], shapes.metadata).reshape(array.shape)
    remedy = f"Give each of {', '.join(shapes.variables)} a number or a list. For scattered points, use `predict`."
    raise InputError(f"The grid needs the values of {name}.", remedy)


def side_by_side(parameters: dict[str, Any], names: list[str], count: int | None = None) -> Floats:
    """A column for each of the named parameters, with `count` rows or as many as their lists have."""
    with suppress(TypeError, ValueError):
        rows = max(len(parameters[name]) for name in names) if count is None else count
        if rows or count == 0:
            return np.column_stack([np.broadcast_to(parameters[name], rows) for name in names]).astype(float)
    if count is None:
        raise InputError("The parameters' lists do not match.", "Give each one number, or a list of the same length.")
    remedy = f"Give each parameter one number, or {count:,}: one for each point."
    raise InputError("The parameters do not match the points.", remedy)


def noise_levels(noise: Any, fields: int) -> Floats | None:
    """The standard deviation of each field's measurements, if it was given."""
    if noise is None:
        return None
    with suppress(TypeError, ValueError):
        deviations = np.broadcast_to(np.asarray(noise, dtype=float), fields)
        if (np.isfinite(deviations) & (deviations > 0)).all():
            return deviations
    raise InputError(f"`noise` is {shorten(noise)}.", "Give one positive standard deviation, or one for each field.")


def by_field(values: Any, like: np.ndarray, fields: int) -> Floats:
    """Measurements in the shape and the type of the prediction `like`, as an array of shape (fields, n)."""
    with suppress(TypeError, ValueError):
        array = np.ma.filled(np.ma.asarray(values).astype(like.dtype, casting="same_kind"), np.nan)
        if array.squeeze().shape == like.squeeze().shape:
            return np.ascontiguousarray(array).reshape(-1).view(float).reshape(len(like), fields).T
    remedy = f"Give an array of numbers of shape {like.shape}, with a row for each point and NaN for a missing one."
    raise InputError("The measurements do not match the points.", remedy)
