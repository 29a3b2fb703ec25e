"""The `target` of a config: a formula, an equation, a data file, or arrays."""

import os
import re
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo

from lrx.config.values import Formula, Number, Numbers, Section, listed, refuse_unknown_keys, to_formula, to_number
from lrx.data import DataSource
from lrx.errors import InputError, under


class Condition(Section):
    at: Annotated[
        dict[str, Numbers], BeforeValidator(lambda at: {} if isinstance(at, str) and at == "boundary" else at)
    ]
    equation: Formula
    weight: Annotated[Number, Field(gt=0)] = 1.0


class Equation(Section):
    equation: Formula
    conditions: Annotated[list[Condition], BeforeValidator(listed)] = Field(default_factory=list)


def _data_source(entries: dict[str, Any], info: ValidationInfo) -> DataSource:
    if "points" in entries or "values" in entries:
        refuse_unknown_keys(entries, ["points", "values", "variables", "weights"])
        return _data_source(_columns(entries, list(info.data.get("domain") or ())), info)
    refuse_unknown_keys(entries, [*DataSource.model_fields, "equation", "conditions"])
    entries = {key: os.fspath(v) if isinstance(v, os.PathLike) else v for key, v in entries.items() if v is not None}
    if isinstance(entries.get("variables"), dict):
        entries["variables"] = variables = dict(entries["variables"])
        for name, axis in variables.items():
            for key in ("start", "step") if isinstance(axis, dict) else ():
                if key in axis:
                    with under("variables", name, key):
                        variables[name] = {**variables[name], key: to_number(axis[key], info.context or {})}
    return DataSource.model_validate(entries)


def _columns(entries: dict[str, Any], domain: list[str]) -> dict[str, Any]:
    """`{points: (n, d) array, values: (n,) array}`, as a column for each variable."""
    try:
        points = np.asarray(entries["points"], dtype=float)
        columns = list(points.reshape(len(points), -1).T)
        names = entries.get("variables") or domain or [f"x{i + 1}" for i in range(len(columns))]
        variables = dict(zip(names, columns, strict=True))
        return {"value": entries["values"], "variables": variables, "weights": entries.get("weights")}
    except (KeyError, TypeError, ValueError):
        remedy = "Give `points` of shape (n, d), `values` of shape (n,) and, if you like, d names as `variables`."
        raise InputError("The arrays do not fit together.", remedy) from None


_FILE_NAME = re.compile(r"\.(csv|tsv|txt|dat|xlsx|npy|npz|mat|h5|hdf5)\s*$", re.IGNORECASE)


def to_target(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, tuple) and len(value) == 2:
        value = {"points": value[0], "values": value[1]}
    if isinstance(value, dict):
        if "equation" in value or "conditions" in value:
            return Equation.model_validate(value, context=info.context)
        return _data_source(value, info)
    if callable(value) or isinstance(value, np.ndarray):
        return value
    if isinstance(value, os.PathLike) or (isinstance(value, str) and _FILE_NAME.search(value)):
        remedy = "Write {file: NAME, value: u, variables: [t, x]}, or let `lrx init --from NAME` write it."
        raise InputError("A data file needs the names of its value and its variables.", remedy)
    return to_formula(value)
