"""The `target` of a config: a formula, an equation, a data file, or arrays."""

import os
import re
from collections.abc import Container
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo

from lrx.config.document import Entries
from lrx.config.values import Formula, Number, Numbers, Section, listed, refuse_unknown_keys, to_formula, to_number
from lrx.data import DataSource
from lrx.data.dates import is_date
from lrx.data.frames import is_frame, is_labelled, own_name
from lrx.data.names import identifier
from lrx.errors import InputError, under

_FILE_NAME = re.compile(
    r"\.(csv|tsv|txt|dat|gz|xlsx|npy|npz|mat|h5|hdf5|nc4?|tiff?|png|se?gy|wav|sac|mseed|sg2|seg2)\s*$", re.IGNORECASE
)


def _sides(at: object) -> object:
    """`boundary` names no side, and so stands for all."""
    if isinstance(at, str) and at == "boundary":
        return {}
    return at


class Condition(Section):
    at: Annotated[dict[str, Numbers], BeforeValidator(_sides)]
    equation: Formula
    weight: Annotated[Number, Field(gt=0)] = 1.0


class Equation(Section):
    equation: Formula
    conditions: Annotated[list[Condition], BeforeValidator(listed)] = Field(default_factory=list)


def _data_source(entries: Entries, info: ValidationInfo) -> DataSource:
    if "points" in entries or "values" in entries:
        refuse_unknown_keys(entries, ["points", "values", "variables", "weights"])
        entries = _columns(entries, list(info.data.get("domain") or ()))
    refuse_unknown_keys(entries, [*DataSource.model_fields, "equation", "conditions"])
    entries = {key: value for key, value in entries.items() if value is not None}
    if isinstance(entries.get("file"), os.PathLike):
        entries["file"] = os.fspath(entries["file"])
    if "variables" not in entries and own_name(entries.get("data")):
        entries["variables"] = _dimensions(entries["data"], entries.get("select") or {})
    if isinstance(entries.get("variables"), dict):
        with under("variables"):
            entries["variables"] = _with_numbers(entries["variables"], info.context or {})
    return DataSource.model_validate(entries).within(info.data.get("domain") or {})


def _with_numbers(variables: Entries, parameters: dict[str, float]) -> Entries:
    """The variables, with each `start`, `step` and listed place worked out: they may be constant formulas."""
    worked_out = dict(variables)
    for name, entry in variables.items():
        if isinstance(entry, dict):
            for key in entry.keys() & {"start", "step"}:
                with under(name, key):
                    worked_out[name] = {**worked_out[name], key: to_number(entry[key], parameters)}
        elif isinstance(entry, list) and _holds_formulas(entry):
            with under(name):
                worked_out[name] = [to_number(place, parameters) for place in entry]
    return worked_out


def _holds_formulas(places: list[object]) -> bool:
    return any(isinstance(place, str) for place in places) and not any(map(is_date, places))


def _dimensions(array: Any, selected: Container[str]) -> dict[str, str]:
    """A variable for each dimension of a DataArray that is longer than 1 and not sliced."""
    variables: dict[str, str] = {}
    for dimension, length in array.sizes.items():
        if length > 1 and dimension not in selected:
            variables[identifier(str(dimension), variables)] = str(dimension)
    return variables


def _columns(entries: Entries, domain: list[str]) -> Entries:
    """`{points: (n, d) array or DataFrame, values: (n,) array}`, as a column for each variable."""
    try:
        points, names = entries["points"], entries.get("variables") or domain
        if is_frame(points) and names and all(name in points.columns for name in names):
            columns = [points[name] for name in names]
        elif is_frame(points):
            columns = [column for _, column in points.items()]
        else:
            array = np.asanyarray(points)
            if array.dtype.kind not in "mMO":
                array = np.asanyarray(points, dtype=float)
            columns = list(array.reshape(len(array), -1).T)
        names = names or [f"x{i + 1}" for i in range(len(columns))]
        variables = dict(zip(names, columns, strict=True))
        return {"value": entries["values"], "variables": variables, "weights": entries.get("weights")}
    except (KeyError, TypeError, ValueError):
        remedy = "Give `points` of shape (n, d), `values` of shape (n,) and, if you like, d names as `variables`."
        raise InputError("The arrays do not fit together.", remedy) from None


def to_target(value: object, info: ValidationInfo) -> object:
    """A formula, an Equation, a DataSource, a callable, or an array of values at the quadrature points."""
    if isinstance(value, tuple) and len(value) == 2:
        value = {"points": value[0], "values": value[1]}
    elif own_name(value):
        value = {"data": value}
    if isinstance(value, dict):
        if "equation" in value or "conditions" in value:
            return Equation.model_validate(value, context=info.context)
        return _data_source(value, info)
    if is_frame(value) or is_labelled(value):
        remedy = 'Write {"data": frame, "value": "u", "variables": ["t", "x"]}.'
        raise InputError(f"A {type(value).__name__} needs the names of its value and its variables.", remedy)
    if callable(value) or isinstance(value, np.ndarray):
        return value
    if isinstance(value, os.PathLike) or (isinstance(value, str) and _FILE_NAME.search(value)):
        remedy = "Write {file: NAME, value: u, variables: [t, x]}, or let `lrx init --from NAME` write it."
        raise InputError("A data file needs the names of its value and its variables.", remedy)
    return to_formula(value)
