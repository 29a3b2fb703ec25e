"""The description of a data target: which file, and which of its columns or arrays."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    SerializationInfo,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from lrx.data.coordinates import (
    Coordinate,
    Dates,
    Degrees,
    FileName,
    FromHeader,
    OtherFile,
    Spacing,
    as_given,
    is_array,
    to_array,
    to_file_name,
    to_variable,
)
from lrx.data.frames import is_frame, is_labelled
from lrx.data.options import Label, Position, TableOptions, to_label
from lrx.data.paths import expand, locate
from lrx.errors import NAME_WIDTH, Key, shorten

# As `value`: every numeric column that is not otherwise used, unless a column has this name.
REST = "rest"
# One column or array, a column for each sensor, or the numbers themselves.
Values = Label | list[Label] | np.ndarray


def _file_names(entry: object) -> str | list[str] | None:
    if entry is None:
        return None
    names = [to_file_name(name) for name in (entry if isinstance(entry, list | tuple) else [entry])]
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError("expected the name of a file, a pattern such as traces/*.sac, or a list of names")
    return list(map(str, names)) if isinstance(entry, list | tuple) else str(names[0])


def _label_or_numbers(entry: object) -> Label | np.ndarray:
    if not is_array(entry):
        return to_label(entry)
    array = to_array(entry)
    if array.dtype.kind not in "biufcO":
        raise ValueError("expected one name, one column number, or an array of numbers")
    return array


def _values(entry: object, info: ValidationInfo) -> Values:
    if isinstance(entry, list | tuple | range) and len(entry) and _lists_columns(entry, info):
        return [to_label(label) for label in entry]
    return _label_or_numbers(entry)


def _lists_columns(entry: list[object] | tuple[object, ...] | range, info: ValidationInfo) -> bool:
    """Whole numbers are columns if there is a file, and a variable that can give them their places."""
    if not isinstance(entry, range) and any(isinstance(label, str) for label in entry):
        return True
    has_file = info.data.get("file") is not None or info.data.get("data") is not None
    listed = any(not isinstance(as_given(c), Label | Dates) for c in info.data.get("variables", {}).values())
    has_places = listed or info.data.get("places") is not None
    return has_file and has_places and all(type(label) is int for label in to_array(entry).tolist())


def _positions(entry: object) -> Position:
    if isinstance(entry, list | tuple) and entry:
        return [_position(one) for one in entry]
    return _position(entry)


def _position(entry: object) -> float | str:
    if isinstance(entry, datetime.date | np.datetime64):
        return str(entry)
    if isinstance(entry, int | float | np.number) and not isinstance(entry, bool) and np.isfinite(entry):
        return float(entry)
    if not isinstance(entry, str):
        raise ValueError("expected one number or date; `domain` cuts out a range")
    return entry


def _dump(entry: object, info: SerializationInfo) -> Any:
    if isinstance(entry, np.ndarray) and info.mode_is_json():
        return f"array of shape {entry.shape}"
    if isinstance(entry, Degrees):
        inner = entry.coordinate
        return {entry.angle: inner.tolist() if isinstance(inner, np.ndarray) else _dump(inner, info)}
    if isinstance(entry, BaseModel):
        return entry.model_dump(exclude_none=True, by_alias=True)
    return entry


CheckedValues = Annotated[Values, PlainValidator(_values), PlainSerializer(_dump)]


class DataSource(TableOptions):
    """Samples of a function: in a file, in a DataFrame or DataArray (`data`), or in arrays."""

    file: Annotated[str | list[str] | None, PlainValidator(_file_names)] = None
    data: Any = None
    places: FileName | None = None
    variables: dict[str, Annotated[Coordinate | Degrees, PlainValidator(to_variable)]]
    value: CheckedValues | None = None
    fields: dict[str, CheckedValues] | None = None
    weights: Annotated[Label | np.ndarray, PlainValidator(_label_or_numbers), PlainSerializer(_dump)] | None = None
    axes: list[str] | None = None
    select: dict[str, Annotated[Position, PlainValidator(_positions)]] | None = None
    y_points: Literal["up", "down"] | None = None
    # The ranges of the config's `domain`. A reader may leave out what lies beyond them.
    _domain: dict[str, tuple[float, float]] = PrivateAttr(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        if is_frame(keys.get("data")):
            keys = _with_integer_labels(keys)
        if keys.get("places") is not None:
            keys = keys | {"variables": _with_x_and_y(keys.get("variables") or ["t"])}
        return keys

    @field_validator("data")
    @classmethod
    def _has_names(cls, data: object) -> object:
        if data is not None and not is_frame(data) and not is_labelled(data):
            raise ValueError("expected a DataFrame, a DataArray or a Dataset; a path goes under `file`")
        return data

    @field_validator("variables", mode="before")
    @classmethod
    def _named(cls, variables: object) -> object:
        if isinstance(variables, str):
            variables = [variables]
        if not isinstance(variables, list | tuple | Mapping) or not variables:
            raise ValueError('expected a list of names such as [t, x], or a mapping such as {t: "Time(s)"}')
        for name in variables:
            if not (isinstance(name, str) and name.isidentifier()):
                if isinstance(name, int):
                    column = str(name)
                else:
                    column = f'"{shorten(name, NAME_WIDTH)}"'
                raise ValueError(
                    f"{column} cannot be the name of a variable in a formula; "
                    f"give the column a name of letters, digits and _, as in variables: {{t: {column}}}"
                )
        if len(set(variables)) < len(variables):
            raise ValueError("a variable is listed twice")
        if isinstance(variables, Mapping):
            return variables
        return {name: name for name in variables}

    @field_validator("fields", mode="before")
    @classmethod
    def _named_fields(cls, fields: object) -> object:
        if fields is None or (isinstance(fields, Mapping) and fields):
            return fields
        if not isinstance(fields, list | tuple) or not fields:
            raise ValueError("expected a list such as [temperature, fuel], or a mapping from names to columns")
        named: dict[str, object] = {}
        for number, entry in enumerate(fields, 1):
            name = entry if isinstance(entry, str) else f"u{number}"
            if name in named:
                raise ValueError(f"'{shorten(name)}' is listed twice")
            named[name] = entry
        return named

    @field_validator("axes")
    @classmethod
    def _every_variable_once(cls, axes: list[str] | None, info: ValidationInfo) -> list[str] | None:
        names = info.data.get("variables")
        if axes is not None and names is not None and sorted(axes) != sorted(names):
            raise ValueError(f"expected each of {', '.join(names)} once, in the order of the array's axes")
        return axes

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.value is not None and self.fields is not None:
            raise ValueError("`fields` takes the place of `value`; keep one of them")
        if self.file is not None and self.data is not None:
            raise ValueError("`data` takes the place of `file`; keep one of them")
        if self.file is None and self.data is None and self.needs_file:
            raise ValueError("`file` is required, unless `value` and the variables are given as arrays")
        angles = sorted(entry.angle for entry in self.variables.values() if isinstance(entry, Degrees))
        if angles not in ([], ["latitude", "longitude"]):
            raise ValueError("degrees become metres only as a pair: one `longitude` and one `latitude`")
        if self.places is not None and "x" not in self.placed.values():
            raise ValueError("`places` gives x and y; remove their coordinates from `variables`, or remove `places`")
        return self

    @field_serializer("data")
    def _dump_data(self, data: Any) -> str | None:
        if data is None:
            return None
        return f"<{type(data).__name__}>"

    @field_serializer("variables")
    def _dump_variables(self, variables: dict[str, Coordinate | Degrees], info: SerializationInfo) -> dict[str, Any]:
        """The places of sensors are part of the config. Other arrays are data, and are only named."""
        dumped = {name: _dump(entry, info) for name, entry in variables.items()}
        sizes = [entry.size for entry in variables.values() if isinstance(entry, np.ndarray)]
        is_array_of_sensors = self.file is not None and len(variables) > 2 and len(set(sizes)) < len(sizes)
        if is_array_of_sensors or any(isinstance(entry, list) or _is_rest(entry) for entry in self.values.values()):
            for name, entry in variables.items():
                if isinstance(entry, np.ndarray) and entry.dtype.kind in "iuf":
                    dumped[name] = entry.tolist()
        return dumped

    @property
    def names(self) -> tuple[str, ...]:
        """The variables, in order."""
        return tuple(self.variables)

    @property
    def coordinates(self) -> dict[str, Coordinate]:
        """For each variable, its coordinates as the source gives them."""
        return {name: as_given(entry) for name, entry in self.variables.items()}

    @property
    def degrees(self) -> dict[str, str]:
        """The variables that are made from the `longitude` and the `latitude`, under these words."""
        return {entry.angle: name for name, entry in self.variables.items() if isinstance(entry, Degrees)}

    @property
    def placed(self) -> dict[str, str]:
        """The variables that come from `places`, each with the coordinate that it is there: x or y."""
        labels = {name: entry for name, entry in self.variables.items() if isinstance(entry, str)}
        return {name: label for name, label in labels.items() if self.places and label in ("x", "y")}

    def upright(self) -> Self:
        """For measuring directions on a plane: y points up, unless the config says otherwise."""
        if self.y_points or not self.axes or "y" not in self.names or not isinstance(self.variables["y"], Spacing):
            return self
        return self.model_copy(update={"y_points": "up"})

    def within(self, domain: Mapping[str, tuple[float, float]]) -> Self:
        """The same source, of which only the samples in these ranges will be used."""
        source = self.model_copy()
        source._domain = dict(domain)
        return source

    def range_of(self, variable: str) -> tuple[float, float] | None:
        return self._domain.get(variable)

    @property
    def needs_file(self) -> bool:
        """Whether anything is given by its name or number, rather than as numbers."""
        given = [*self.values.values(), *self.coordinates.values()]
        by_label = any(entry is None or isinstance(entry, Label | list | Dates | FromHeader) for entry in given)
        return by_label or isinstance(self.weights, Label)

    @property
    def values(self) -> Mapping[Key, Values | None]:
        """`value`, or each of the `fields`, by its key. None stands for all the numbers of the file."""
        if self.fields is None:
            return {("value",): self.value}
        return {("fields", name): entry for name, entry in self.fields.items()}

    def files(self, base: Path) -> list[Path]:
        """Every file that is read, once."""
        others = [self.places, *(e.file for e in self.coordinates.values() if isinstance(e, OtherFile))]
        paths = [*expand(self.file or [], base), *(locate(name, base) for name in others if name is not None)]
        return list(dict.fromkeys(paths))


def _is_rest(entry: object) -> bool:
    return isinstance(entry, str) and entry == REST


def _with_x_and_y(variables: Any) -> Any:
    """`places` adds x and y to variables that have neither."""
    if isinstance(variables, str):
        variables = [variables]
    if isinstance(variables, Mapping):
        words = [word for word in (*variables, *variables.values()) if isinstance(word, str)]
        return variables if {"x", "y"} & set(words) else {**variables, "x": "x", "y": "y"}
    if isinstance(variables, list | tuple) and "x" not in variables and "y" not in variables:
        return [*variables, "x", "y"]
    return variables


def _with_integer_labels(keys: dict[str, Any]) -> dict[str, Any]:
    """Whole numbers are the labels of a DataFrame's columns, as in pandas, if it has a column for each of them."""
    labels = {label for label in keys["data"].columns if isinstance(label, int | np.integer)}
    numbers: list[int] = []

    def named(entry: object, may_list: bool = False) -> object:
        if isinstance(entry, int | np.integer) and not isinstance(entry, bool):
            numbers.append(int(entry))
            return str(entry)
        if may_list and isinstance(entry, list | tuple | range) and len(entry) <= len(keys["data"].columns):
            return [named(label) for label in entry]
        return entry

    changed: dict[str, object] = {
        key: named(keys[key], key != "weights") for key in ("value", "weights", "fields") if key in keys
    }
    for key in ("variables", "fields"):
        if isinstance(keys.get(key), Mapping):
            changed[key] = {name: named(entry, key == "fields") for name, entry in keys[key].items()}
    return keys | changed if numbers and set(numbers) <= labels else keys
