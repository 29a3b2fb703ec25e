"""A trained model: what `lrx.train` returns and `model.json` holds. Using it needs no compilation."""

from __future__ import annotations

import math
import warnings
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from lrx.arrays import Floats
from lrx.data.points import as_points
from lrx.errors import InputError, shorten, suggest
from lrx.expansion.stored import Stored
from lrx.quiet import ignoring_warnings
from lrx.reduction.arguments import by_field, grid_axis, noise_levels, side_by_side
from lrx.reduction.differences import derivative
from lrx.reduction.domain import Domain, outside_message
from lrx.reduction.equations.stored import StoredEquation
from lrx.reduction.grids import GridEvaluator
from lrx.reduction.inference import Accuracy, Inference, inferred
from lrx.reduction.interpolation import Interpolant, Interpolation
from lrx.reduction.shapes import Numbers, Shapes
from lrx.result import Document, WaveSummary
from lrx.words import counted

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
    """A reduced model: the solution for any value of the parameters, without the solver.

    `predict` and `field` evaluate it, `gradient` differentiates it, and `infer` finds the parameters that explain some
    measurements. `relative_error` says how far to trust it. The examples of the methods use this model of a pulse:

    >>> import numpy as np, lrx
    >>> model = lrx.train({
    ...     "domain": {"t": [0, 1], "x": [0, 1]},
    ...     "target": "exp(-50*(x - 0.2 - mu*t)^2)",
    ...     "profiles": ["gaussian"],
    ...     "training": {"parameters": {"mu": [0.2, 0.7]}},
    ... })
    >>> model.relative_error < 1e-6
    True
    """

    kind: Literal["model"] = "model"
    relative_error: float | None = None  # the largest of the validation
    explained: float | None = None  # where the validation is worst
    advice: str | None = None  # which part limits the model, and what would help
    waves: list[WaveSummary] | None = None  # near the centre of the ranges; `speed_range` is over all samples
    solves: int | None = None  # the calls of a solver
    ranges: dict[str, tuple[float, float]] = Field(min_length=1)
    domain: dict[str, tuple[float, float]] | None = None  # the range of each variable in the training
    equation: StoredEquation | None = None  # if it was trained on one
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
        if self.domain is not None and list(self.domain) != self.variables:
            raise ValueError("the domain does not match the variables")
        if self._moving is not None and not self._moving.suits(len(self.variables), self._fields):
            raise ValueError("the waves do not match the variables and fields")
        return self

    @property
    def _measure(self) -> str:
        return "error" if self.equation is not None and self.equation.is_bounded else super()._measure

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
        """The model's numbers at these values of the trained parameters, in a few microseconds.

        Returns:
            An object with `directions`, `offsets`, `coefficients`, `basis_coefficients`, `unknowns`, the waves'
            `paths(times)`, and `predict(points)`.

        >>> by_t, by_x = model.expansion(mu=0.6).directions[0]
        >>> print(f"The pulse moves at {-by_t / by_x:.3f}.")
        The pulse moves at 0.600.
        """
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
        warnings.warn(outside_message(name, values[name], *self.ranges[name]), stacklevel=4)
        share = _SLOPE_STEP / beyond.max()
        return numbers + (numbers - self._interpolant(edge - share * (at - edge))) / share

    def predict(self, points: Any, /, **parameters: Any) -> np.ndarray:
        """The model at any points.

        Args:
            points: Shape (n, variables), or a DataFrame with a column for each variable.
            parameters: Each trained parameter by name: one number, or one for each point.

        Returns:
            Shape (n,), or (n, fields) if there are several fields.

        >>> model.predict([[0.5, 0.5], [0.5, 0.6]], mu=0.6).round(3)
        array([1.   , 0.607])
        """
        points = as_points(points, self.variables, self.metadata)
        self._domain.check(points.T)
        return self._shaped(self._at(points, parameters))

    def field(self, /, **values: Any) -> np.ndarray:
        """The model on a grid. This is the quick way to a whole solution, or to the same sensors again and again.

        Args:
            values: Each variable and each trained parameter by name, as a number or a list. The variables' lists
                span the grid. The parameters' lists run side by side, and give one solution for each entry.

        Returns:
            An array with an axis for the parameters, if any is a list; then one for each variable that is a list, in
            the order of `variables`; and a last one for the fields, if there are several.

        The first call with a model of waves compiles a kernel, which is then kept on disk.

        >>> model.field(t=[0, 0.5, 1], x=np.linspace(0, 1, 101), mu=[0.3, 0.6]).shape
        (2, 3, 101)
        """
        given = [grid_axis(self, name, values.pop(name, None)) for name in self.variables]
        axes, shape = [axis.ravel() for axis in given], [len(axis) for axis in given if axis.ndim]
        all_inside = self._domain.check(axes)
        if all(type(value) in (float, int) for value in values.values()) or not (lists := self._lists(values)):
            numbers = self.expansion(**values)._numbers[None]
            table = np.array([[values[name] for name in self.ranges]], dtype=float)
        else:
            cases = [values | dict(zip(lists, row, strict=True)) for row in side_by_side(values, lists).tolist()]
            numbers = np.array([self.expansion(**case)._numbers for case in cases])
            table = np.array([[case[name] for name in self.ranges] for case in cases], dtype=float)
            shape.insert(0, len(cases))
        fields = self._on_grids(axes, table, numbers)
        if not all_inside:
            fields[:, :, np.isnan(sum(np.ix_(*axes)))] = np.nan
        shaped = self._shaped(fields.swapaxes(0, 1).reshape(fields.shape[1], -1))
        return shaped.reshape((*shape, *shaped.shape[1:]))

    def error_bound(self, /, **parameters: float) -> float | None:
        """A bound on the model's relative L2 error at these parameter values, from its equation alone.

        Nothing is solved. Where there is no bound, a warning says why and None is returned.
        """
        from lrx.reduction.equations.bounds import certificate_of

        values = self._checked(parameters)
        if self.equation is None:
            reason = "The model does not hold an equation. Train it on one; `relative_error` is its validated error."
        else:
            certificate = certificate_of(self, self.expansion(**values)._numbers, values, self.equation.posed(values))
            if certificate.bound is not None:
                return certificate.bound
            reason = str(certificate.reason)
        warnings.warn(f"There is no error bound. {reason}", stacklevel=2)
        return None

    def gradient(self, points: Any, /, **parameters: Any) -> dict[str, np.ndarray]:
        """The derivatives of the model by each trained parameter and each variable, to about eight digits.

        The arguments are those of `predict`, and each entry has the shape that `predict` returns. They are the
        derivatives of the model, and follow those of the solver less closely than the values do.

        >>> slopes = model.gradient([[0.5, 0.6]], mu=0.6)
        >>> {name: round(float(slope[0]), 3) for name, slope in slopes.items()}
        {'mu': 3.033, 't': 3.639, 'x': -6.065}
        """
        points = as_points(points, self.variables, self.metadata)
        self._domain.check(points.T)
        self._at(points[:1] if not self._lists(parameters) else points, parameters)  # refuses or warns, once
        slopes = {}

        def changed(name: str, value: Floats) -> Floats:
            if name in self.ranges:
                return self._at(points, parameters | {name: value})
            moved = points.copy()
            moved[:, self.variables.index(name)] = value
            return self._at(moved, parameters)

        with ignoring_warnings():
            for name, (low, high) in self.ranges.items():
                slopes[name] = derivative(partial(changed, name), np.asarray(parameters[name], float), low, high)
            for name, column in zip(self.variables, points.T, strict=True):
                low, high = self._domain.ranges.get(name, (0.0, 0.0))
                if not low < high:  # an old file may not say; the points themselves then give the scale
                    high = 2 * float(np.abs(column).max(initial=0, where=np.isfinite(column))) or 1.0
                    low = -high
                slopes[name] = derivative(partial(changed, name), column, low, high)
        return {name: self._shaped(slope) for name, slope in slopes.items()}

    def infer(self, points: Any, values: Any, /, noise: Any = None, **known: float) -> Inference:
        """The parameters at which the model comes closest to some measurements, found by a global search.

        Args:
            points: Where and when each measurement was taken, as for `predict`.
            values: The measurements, in the shape that `predict` returns. NaN stands for a missing one.
            noise: The standard deviation of a measurement, or that of each field. By default the misfit gives it.
            known: The trained parameters whose values are known, by name. The others are sought.

        Returns:
            An `Inference`, with `parameters`, `standard_errors`, `relative_error` and `notes`.

        >>> sensor = [[t, 0.5] for t in np.linspace(0, 1, 21)]
        >>> measured = model.predict(sensor, mu=0.55) + np.random.default_rng(0).normal(0, 0.01, 21)
        >>> found = model.infer(sensor, measured)
        >>> print(f"{found.parameters['mu']:.3f} ± {found.standard_errors['mu']:.3f}")
        0.551 ± 0.001
        """
        points = as_points(points, self.variables, self.metadata)
        self._domain.check(points.T)
        measured = by_field(values, like=self._shaped(np.zeros((self._fields, len(points)))), fields=self._fields)
        measured = np.where(np.isfinite(points).all(axis=1), measured, np.nan)
        if not (sought := {name: ends for name, ends in self.ranges.items() if name not in known}):
            raise InputError("All parameters are given, so there is nothing to find.", "Leave one out.")
        typical = self._at(self._domain.probes(), known | {name: sum(ends) / 2 for name, ends in sought.items()})
        sizes = np.sqrt(np.nansum(typical**2, axis=1) / max(typical.shape[1], 1))
        accuracy = Accuracy(self.relative_error or 0.0, sizes, noise_levels(noise, self._fields))

        def predict(at: Floats) -> Floats:
            return self._at(points, known | dict(zip(sought, at.tolist(), strict=True)))

        with ignoring_warnings():
            found = inferred(predict, measured, sought, accuracy)
        if self.relative_error is None or self._measure == "residual":
            found.notes.append("The model's own error is not known, so the standard errors may be too small.")
        return found

    def _at(self, points: Floats, parameters: dict[str, Any]) -> Floats:
        """Shape (fields, n). A parameter has one value, or one for each point."""
        if not (names := self._lists(parameters)):
            own = self.expansion(**parameters)
            return self._values(points, own._numbers, own._parameters)
        table = side_by_side(parameters, names, len(points))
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
        return fields

    def _lists(self, parameters: dict[str, Any]) -> list[str]:
        """The trained parameters that are given several values."""
        return [name for name, value in parameters.items() if name in self.ranges and np.ndim(value)]

    @cached_property
    def _on_grids(self) -> GridEvaluator:
        return GridEvaluator(self, list(self.ranges))

    @cached_property
    def _domain(self) -> Domain:
        return Domain(self, self.domain, self.config)

    def _shaped(self, fields: Floats) -> np.ndarray:
        """From shape (fields, n) to that of the data: (n,), real or complex, or (n, fields)."""
        if self.metadata is None or not self.metadata.fields:
            return np.asarray(fields[0])
        columns = np.ascontiguousarray(fields.T)
        if not self.metadata.is_complex:
            return columns
        numbers = columns.view(complex)
        return numbers[:, 0] if numbers.shape[1] == 1 else numbers

    def __repr__(self) -> str:
        error = "not validated" if self.relative_error is None else f"relative error {self.relative_error:.3g}"
        functions = len(self.basis) + self._pod_modes
        terms = f"{counted(functions, 'basis function')} and {counted(len(self.ridges), 'ridge')}"
        if (waves := self.wave_shapes or self.frame_shapes) is not None:
            modes = counted(waves.modes + len(self.modes or ()), "mode")
            terms = f"{counted(waves.count, 'wave')}, {modes} in all"
        if self.solution is not None:
            terms = f"{counted(len(self.solution.template.ridges), 'term')} learned from the equation"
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
        """Where each wave's front is at these values of the variable that it changes along; shape (waves, n).

        On a plane the shape is (waves, n, 2), with the two places of each pattern's centre, or of one point of a front.
        """
        s, waves = np.asarray(s, dtype=float).ravel(), self._model.wave_shapes
        if self._model.frame_shapes is not None:
            return self._model.frame_shapes.paths(self._own.waves, s)
        if waves is None:
            return np.zeros((0, len(s)))
        paths = [waves.curve(path, s) for path in waves.paths(self._own.waves)]
        return np.array(paths).reshape(len(paths), len(s))

    def predict(self, points: Any, /) -> np.ndarray:
        model = self._model
        points = as_points(points, model.variables, model.metadata)
        model._domain.check(points.T)
        return model._shaped(model._values(points, self._numbers, self._parameters))

    def __repr__(self) -> str:
        return (
            f"<lrx expansion: directions {self.directions.tolist()}, offsets {self.offsets.tolist()}, "
            f"coefficients {self.coefficients.tolist()}, basis coefficients {self.basis_coefficients.tolist()}>"
        )
