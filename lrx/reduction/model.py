"""A trained model: what `lrx.train` returns and `model.json` holds. Using it needs no compilation."""

from __future__ import annotations

import math
import warnings
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from lrx.arrays import Floats
from lrx.data.points import as_points
from lrx.errors import InputError, shorten, suggest
from lrx.expansion.stored import Stored
from lrx.reduction.interpolation import Interpolant, Interpolation
from lrx.reduction.shapes import Numbers, Shapes
from lrx.result import Document, WaveSummary

_ROUND_OFF = 1e-12  # of a range: a value this little outside it is inside
_SLOPE_STEP = 1e-4  # of a range, over which the slope at its edge is taken
# With numbers of their own for each point, the points are evaluated in batches that hold this many numbers.
_BATCH_NUMBERS = 4_000_000
# A model with a larger relative error, or that explains a smaller share of the variation, is of little use.
_USELESS, _LITTLE = 0.3, 0.5

Limit = Literal["fits", "interpolation", "between"]


def explains_little(error: float | None, explained: float | None) -> bool:
    return (error or 0.0) > _USELESS or (explained is not None and explained < _LITTLE)


class Validation(Stored):
    """The model's relative error at parameter values that it was not trained on, and its parts at their worst."""

    points: list[list[float]]
    relative_errors: list[float]
    fits: float | None = None  # what the best numbers leave
    interpolation: float | None = None  # what interpolating them adds
    between: float | None = None  # what is added between the stored times and places
    limit: Limit | None = None  # the largest of the three


class Model(Shapes, Document):
    kind: Literal["model"] = "model"
    relative_error: float | None = None  # the largest of the validation
    explained: float | None = None  # where the validation is worst
    advice: str | None = None  # which part limits the model, and what would help
    waves: list[WaveSummary] | None = None  # near the centre of the ranges; `speed_range` is over all samples
    solves: int | None = None  # the calls of a solver
    ranges: dict[str, tuple[float, float]] = Field(min_length=1)
    interpolation: Interpolation
    fit_errors: list[float]  # relative, at the interpolation's points
    validation: Validation

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        points, values = self.interpolation.points, self.interpolation.values
        if len(values[0]) != len(self._labels()) or len(points[0]) != len(self.ranges):
            raise ValueError("the interpolation does not match the terms and parameters")
        if not all(low < high for low, high in self.ranges.values()):
            raise ValueError("a range is empty")
        flags = self.interpolation.logarithmic
        lows = np.min([*points, [low for low, _ in self.ranges.values()]], axis=0)
        if flags and (len(flags) != len(lows) or (lows[flags] <= 0).any()):
            raise ValueError("a logarithm needs a positive range")
        if self.modes is not None and (self.modes.fields or 1) != self._fields:
            raise ValueError("the modes do not match the fields")
        if self.wave_shapes is not None and not self.wave_shapes.suits(len(self.variables), self._fields):
            raise ValueError("the waves do not match the variables and fields")
        return self

    @property
    def _explains_little(self) -> bool:
        return explains_little(self.relative_error, self.explained)

    @cached_property
    def _interpolant(self) -> Interpolant:
        try:
            return self.interpolation.interpolant(np.array(list(self.ranges.values())).T)
        except (ValueError, IndexError) as error:
            raise InputError(f"The model is damaged ({shorten(error)}).", "Restore it, or train again.") from None

    def expansion(self, /, **parameters: float) -> OnlineExpansion:
        """The directions, offsets and coefficients at these parameter values."""
        at = []
        try:  # the usual case, in the fewest steps: this is the online cost
            for name, (low, high) in self.ranges.items():
                if not low <= (value := parameters[name]) <= high:
                    break
                at.append(value)
        except (KeyError, TypeError, ValueError):
            pass
        if len(at) == len(parameters) == len(self.ranges):
            return OnlineExpansion(self, parameters, self._interpolant(at))
        values = self._checked(parameters)
        return OnlineExpansion(self, values, self._continued(values))

    def _checked(self, parameters: dict[str, Any]) -> dict[str, float]:
        for name, value in parameters.items():
            if name not in self.ranges and (name in self.derived or self.parameters.get(name) != value):
                problem = f"The model was not trained over '{shorten(name)}'."
                raise InputError(problem, suggest(name, self.ranges, "Its parameters"))
        values = {}
        for name, (low, high) in self.ranges.items():
            try:
                values[name] = float(parameters[name])
            except (KeyError, TypeError, ValueError):
                values[name] = math.nan
            if not math.isfinite(values[name]):
                remedy = f"Give {name}=VALUE; it was trained on [{low:g}, {high:g}]."
                raise InputError(f"The model needs one finite number for the parameter {name}.", remedy)
        return values

    def _continued(self, values: dict[str, float]) -> Floats:
        """The numbers, which go on linearly outside the ranges."""
        low, high = np.array(list(self.ranges.values())).T
        at = np.array(list(values.values()))
        edge = np.clip(at, low, high)
        numbers, beyond = self._interpolant(edge), np.abs(at - edge) / (high - low)
        if beyond.max() <= _ROUND_OFF:
            return numbers
        name = list(values)[beyond.argmax()]
        warnings.warn(
            f"{name} = {values[name]:g} is outside the trained range [{self.ranges[name][0]:g}, "
            f"{self.ranges[name][1]:g}]: the model extrapolates, and its stated error does not hold.",
            stacklevel=3,
        )
        share = _SLOPE_STEP / beyond.max()
        return numbers + (numbers - self._interpolant(edge - share * (at - edge))) / share

    def predict(self, points: Any, /, **parameters: Any) -> np.ndarray:
        """The model at `points`, of shape (n, d): one value a point, or one column a field.

        A trained parameter has one value, or one for each point.
        """
        points = as_points(points, self.variables, self.metadata)
        names = [name for name, value in parameters.items() if name in self.ranges and np.ndim(value)]
        if not names:
            return self.expansion(**parameters).predict(points)
        try:
            table = np.column_stack([np.broadcast_to(parameters[name], len(points)) for name in names]).astype(float)
        except (TypeError, ValueError):
            remedy = f"Give each parameter one number, or {len(points):,}: one for each point."
            raise InputError("The parameters do not match the points.", remedy) from None
        known = np.flatnonzero(np.isfinite(table).all(axis=1))
        fields = np.full((self._fields, len(points)), np.nan)
        size = max(_BATCH_NUMBERS // (len(self.interpolation.values[0]) + 1), 1)
        for first in range(0, len(known), size):
            batch = known[first : first + size]
            settings, index = np.unique(table[batch], axis=0, return_inverse=True)
            rows = (parameters | dict(zip(names, row, strict=True)) for row in settings.tolist())
            numbers = np.array([self.expansion(**row)._numbers for row in rows])
            columns = dict(zip(names, table[batch].T, strict=True))
            fields[:, batch] = self._values(points[batch], numbers[index.ravel()], parameters | columns)
        return self._shaped(fields, points)

    def _shaped(self, fields: Floats, points: Floats) -> np.ndarray:
        """From shape (fields, n) to that of the data: (n,), real or complex, or (n, fields)."""
        if self.wave_shapes is not None and self.wave_shapes.lie_outside(points).any():
            name, low, high = self.variables[self.wave_shapes.along], self.wave_shapes.low, self.wave_shapes.high
            message = f"The waves were trained for {name} in [{low:g}, {high:g}], and stand still outside it."
            warnings.warn(message, stacklevel=3)
        if self.metadata is None or not self.metadata.fields:
            return np.asarray(fields[0])
        columns = np.ascontiguousarray(fields.T)
        if not self.metadata.is_complex:
            return columns
        numbers = columns.view(complex)
        return numbers[:, 0] if numbers.shape[1] == 1 else numbers

    def __repr__(self) -> str:
        error = "not validated" if self.relative_error is None else f"relative error {self.relative_error:.3g}"
        terms = f"{len(self.basis) + len(self.modes or ())} basis functions and {len(self.ridges)} ridges"
        if self.wave_shapes is not None:
            terms = f"{len(self.waves or ())} wave(s), {self.wave_shapes.modes + len(self.modes or ())} modes in all"
        solves = "" if self.solves is None else f", {self.solves} solves"
        return f"<lrx model over {', '.join(self.ranges)}: {terms}, {error}{solves}, {self.status}>"

    __str__ = __repr__


class OnlineExpansion:
    """A model's expansion at given parameter values. With several fields, coefficients have a column for each."""

    __slots__ = ("_model", "_numbers", "_parameters")

    def __init__(self, model: Model, parameters: dict[str, float], numbers: Floats) -> None:
        self._model, self._parameters, self._numbers = model, parameters, numbers

    @property
    def _own(self) -> Numbers:
        return self._model._split(self._numbers)

    def _by_field(self, coefficients: Floats) -> Floats:
        return coefficients if self._model._fields > 1 else coefficients[:, 0]

    @property
    def basis_coefficients(self) -> Floats:
        """Of the basis functions, then of the POD modes."""
        own = self._own
        return self._by_field(np.vstack([own.basis, np.outer(own.modes, np.ones(self._model._fields))]))

    @property
    def directions(self) -> Floats:
        return self._own.directions

    @property
    def offsets(self) -> Floats:
        return self._own.offsets

    @property
    def coefficients(self) -> Floats:
        return self._by_field(self._own.coefficients)

    @property
    def unknowns(self) -> dict[str, float]:
        """The named unknowns, and what is derived from them."""
        model = self._model
        constants, _ = model._known(self._own, self._parameters)
        return {name: constants[name] for name in (*(model.unknowns or ()), *(model.definitions or ()))}

    def paths(self, s: Any, /) -> Floats:
        """Where each wave's front is at these values of the variable that it changes along; shape (waves, n)."""
        s, waves = np.asarray(s, dtype=float).ravel(), self._model.wave_shapes
        if waves is None:
            return np.zeros((0, len(s)))
        paths = [waves.curve(path, s) for path in waves.paths(self._own.waves)]
        return np.array(paths).reshape(len(paths), len(s))

    def predict(self, points: Any, /) -> np.ndarray:
        model = self._model
        points = as_points(points, model.variables, model.metadata)
        return model._shaped(model._values(points, self._numbers, self._parameters), points)

    def __repr__(self) -> str:
        return (
            f"<lrx expansion: directions {self.directions.tolist()}, offsets {self.offsets.tolist()}, "
            f"coefficients {self.coefficients.tolist()}, basis coefficients {self.basis_coefficients.tolist()}>"
        )
