"""A trained model: what `lrx.train` returns and `model.json` holds. Using it needs no compilation."""

from __future__ import annotations

import math
import warnings
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from lrx.arrays import Floats
from lrx.data.points import as_points
from lrx.errors import InputError, shorten, suggest
from lrx.expansion.stored import Stored, StoredSpline, ridge_formula, superposed
from lrx.formula import evaluate, parse, parse_profile, variable
from lrx.reduction.interpolation import Interpolant, Interpolation
from lrx.reduction.modes import FormulaModes, TableModes
from lrx.result import Document


class ModelRidge(Stored):
    profile: str
    spline: StoredSpline | None = None


class Validation(Stored):
    """The model's relative error at parameter values that it was not trained on."""

    points: list[list[float]]
    relative_errors: list[float]


class Model(Document):
    """The interpolated numbers are the coefficients of the basis and of the modes, then each ridge's
    direction, offset and coefficient.
    """

    kind: Literal["model"] = "model"
    variables: list[str] = Field(min_length=1)
    relative_error: float | None = None  # the largest of the validation
    ranges: dict[str, tuple[float, float]] = Field(min_length=1)
    parameters: dict[str, float]  # the values of those that were not trained
    derived: dict[str, str] = {}  # those that are formulas, perhaps of trained ones
    basis: list[str]
    modes: Annotated[FormulaModes | TableModes, Field(discriminator="kind")] | None = None
    ridges: list[ModelRidge]
    interpolation: Interpolation
    fit_errors: list[float]  # relative, at the interpolation's points
    validation: Validation

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        width = self._linear + len(self.ridges) * (len(self.variables) + 2)
        points, values = self.interpolation.points, self.interpolation.values
        if len(values[0]) != width or len(points[0]) != len(self.ranges):
            raise ValueError("the interpolation does not match the terms and parameters")
        if not all(low < high for low, high in self.ranges.values()):
            raise ValueError("a range is empty")
        flags = self.interpolation.logarithmic
        lows = np.min([*points, [low for low, _ in self.ranges.values()]], axis=0)
        if flags and (len(flags) != len(lows) or (lows[flags] <= 0).any()):
            raise ValueError("a logarithm needs a positive range")
        return self

    @cached_property
    def _linear(self) -> int:
        return len(self.basis) + len(self.modes or ())

    def _labels(self) -> list[str]:
        """The names of the interpolated numbers."""
        linear = [f"basis {text}" for text in self.basis] + [f"mode {m + 1}" for m in range(len(self.modes or ()))]
        own = [*(f"direction {name}" for name in self.variables), "offset", "coefficient"]
        return linear + [f"ridge {j + 1} {name}" for j in range(len(self.ridges)) for name in own]

    @cached_property
    def _interpolant(self) -> Interpolant:
        try:
            return self.interpolation.interpolant(np.array(list(self.ranges.values())).T)
        except (ValueError, IndexError) as error:
            raise InputError(f"The model is damaged ({shorten(error)}).", "Restore it, or train again.") from None

    def expansion(self, /, **parameters: float) -> OnlineExpansion:
        """The directions, offsets and coefficients at these parameter values."""
        at = []
        try:
            for name, (low, high) in self.ranges.items():
                if not low <= (value := parameters[name]) <= high:
                    break
                at.append(value)
        except (KeyError, TypeError, ValueError):
            pass
        if len(at) == len(parameters) == len(self.ranges):
            return OnlineExpansion(self, parameters, self._interpolant(at))
        return self._unusual(parameters)

    def _unusual(self, parameters: dict[str, Any]) -> OnlineExpansion:
        """Check the parameters, and continue the numbers linearly outside their ranges."""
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
        low, high = np.array(list(self.ranges.values())).T
        at = np.array(list(values.values()))
        edge = np.clip(at, low, high)
        numbers, beyond = self._interpolant(edge), np.abs(at - edge) / (high - low)
        if beyond.max() > 1e-12:
            name = list(values)[beyond.argmax()]
            warnings.warn(
                f"{name} = {values[name]:g} is outside the trained range [{self.ranges[name][0]:g}, "
                f"{self.ranges[name][1]:g}]: the model extrapolates, and its stated error does not hold.",
                stacklevel=3,
            )
            share = 1e-4 / beyond.max()
            numbers = numbers + (numbers - self._interpolant(edge - share * (at - edge))) / share
        return OnlineExpansion(self, values, numbers)

    def predict(self, points: Any, /, **parameters: Any) -> Floats:
        """The model at `points`, of shape (n, d). A trained parameter has one value, or one for each point."""
        points = as_points(points, self.variables)
        names = [name for name, value in parameters.items() if name in self.ranges and np.ndim(value)]
        if not names:
            return self.expansion(**parameters).predict(points)
        try:
            table = np.column_stack([np.broadcast_to(parameters[name], len(points)) for name in names]).astype(float)
        except (TypeError, ValueError):
            remedy = f"Give each parameter one number, or {len(points):,}: one for each point."
            raise InputError("The parameters do not match the points.", remedy) from None
        known = np.isfinite(table).all(axis=1)
        settings, index = np.unique(table[known], axis=0, return_inverse=True)
        rows = (parameters | dict(zip(names, row, strict=True)) for row in settings.tolist())
        numbers, out = np.array([self.expansion(**row)._numbers for row in rows]), np.full(len(points), np.nan)
        if len(settings):
            columns = dict(zip(names, table[known].T, strict=True))
            out[known] = self._values(points[known], numbers[index.ravel()], parameters | columns)
        return out

    def _values(self, points: Floats, numbers: Floats, parameters: dict[str, Any]) -> Floats:
        """The numbers and each parameter hold for all points, or have a row for each."""
        columns = {name: value for name, value in parameters.items() if np.ndim(value)}
        constants = self.parameters | {name: float(v) for name, v in parameters.items() if name not in columns}
        for name, text in self.derived.items():
            if (node := parse(text, tuple(columns), constants)).op == "const":
                constants[name] = node.value
            else:
                columns[name] = evaluate(node, columns)
        others = tuple(columns)
        terms = [
            (numbers[..., i], parse(text, (*self.variables, *others), constants)) for i, text in enumerate(self.basis)
        ]
        ridges = numbers.T[self._linear :].reshape(len(self.ridges), len(self.variables) + 2, *numbers.shape[:-1])
        for j, (ridge, (*own, coefficient)) in enumerate(zip(self.ridges, ridges, strict=True)):
            if numbers.ndim > 1:  # the direction and the offset are columns too
                labels = [f"{j}.{k}" for k in range(len(own))]
                columns |= zip(labels, own, strict=True)
                own = list(map(variable, labels))
            profile = ridge.spline.formula() if ridge.spline else parse_profile(ridge.profile, constants, others)
            terms.append((coefficient, ridge_formula(profile, self.variables, own[:-1], own[-1])))
        table = np.column_stack([points, *columns.values()]) if columns else points
        total = superposed(terms, (*self.variables, *columns), table)
        if self.modes is not None:
            total += self.modes.combination(numbers[..., len(self.basis) : self._linear], points)
        return total

    def __repr__(self) -> str:
        error = "not validated" if self.relative_error is None else f"relative error {self.relative_error:.3g}"
        terms = f"{self._linear} basis functions and {len(self.ridges)} ridges"
        return f"<lrx model over {', '.join(self.ranges)}: {terms}, {error}, {self.status}>"

    __str__ = __repr__


class OnlineExpansion:
    """A model's expansion at given parameter values."""

    __slots__ = ("_model", "_numbers", "_parameters")

    def __init__(self, model: Model, parameters: dict[str, float], numbers: Floats) -> None:
        self._model, self._parameters, self._numbers = model, parameters, numbers

    @property
    def _ridges(self) -> Floats:
        return self._numbers[self._model._linear :].reshape(-1, len(self._model.variables) + 2)

    @property
    def basis_coefficients(self) -> Floats:
        """Of the basis functions, then of the POD modes."""
        return self._numbers[: self._model._linear]

    @property
    def directions(self) -> Floats:
        return self._ridges[:, :-2]

    @property
    def offsets(self) -> Floats:
        return self._ridges[:, -2]

    @property
    def coefficients(self) -> Floats:
        return self._ridges[:, -1]

    def predict(self, points: Any, /) -> Floats:
        return self._model._values(as_points(points, self._model.variables), self._numbers, self._parameters)

    def __repr__(self) -> str:
        return (
            f"<lrx expansion: directions {self.directions.tolist()}, offsets {self.offsets.tolist()}, "
            f"coefficients {self.coefficients.tolist()}, basis coefficients {self.basis_coefficients.tolist()}>"
        )
