"""An expansion as results, models and checkpoints hold it, and its evaluation."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from lrx.arrays import TINY, Floats
from lrx.data.metadata import Metadata
from lrx.expansion.parts import plane_formula
from lrx.expansion.patterns import Modes, PoseName, Shape
from lrx.expansion.spline import Knots, Spline
from lrx.expansion.terms import argument_formula
from lrx.formula import Node, parse, parse_profile, substitute, tabulate, variable


class Stored(BaseModel):
    """Part of a file. Its fields read as attributes or, as in the JSON, by key."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    def __getitem__(self, key: str) -> Any:
        return getattr(self, key)


class StoredSpline(Stored):
    """A cubic spline on even knots over [low, high], by its B-spline coefficients."""

    low: float
    high: float
    periodic: bool
    coefficients: list[float] = Field(min_length=4)

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if not self.low < self.high:
            raise ValueError("low must be below high")
        return self

    @staticmethod
    def of(spline: Spline) -> StoredSpline:
        coefficients = spline.coefficients.tolist()
        return StoredSpline(low=spline.low, high=spline.high, periodic=spline.periodic, coefficients=coefficients)

    def spline(self) -> Spline:
        return Spline(self.low, self.high, np.array(self.coefficients), self.periodic)

    def formula(self, name: str = "xi") -> Node:
        return self.spline().of(variable(name))


class Estimate(Stored):
    """A fitted number, with its standard error if that is known."""

    value: float
    standard_error: float | None = None


class StandardErrors(Stored):
    """None for a number that was fixed, or that the data do not determine."""

    coefficient: float | None = None
    direction: list[float | None]
    offset: float | None = None


class Covariance(Stored):
    """Of the fitted numbers, whose `names` are in the order of the rows."""

    names: list[str]
    matrix: list[list[float]]


class StoredTerm(Stored):
    """What all terms have: a coefficient for each field."""

    coefficient: float  # of the first field
    coefficients: list[float] | None = None  # of each field, if there are several
    coefficient_errors: list[float | None] | None = None  # the standard errors of `coefficients`

    def coefficient_of(self, field: int) -> float:
        return self.coefficient if self.coefficients is None else self.coefficients[field]


class BasisTerm(StoredTerm):
    """coefficient · function, for a function of the fixed basis."""

    function: str
    standard_error: float | None = None


class RidgeTerm(StoredTerm):
    """coefficient · amplitude · profile((direction · x + offset − path) / width)."""

    profile: str
    direction: list[float]
    offset: float
    unused: bool = False
    standard_errors: StandardErrors | None = None
    spline: StoredSpline | None = None  # a learned profile; of the first field
    splines: list[StoredSpline] | None = None  # of each field, if there are several
    amplitude: str | StoredSpline | None = None
    path: StoredSpline | None = None
    width: StoredSpline | None = None
    along: str | None = None  # the variable of the three splines
    wave: int | None = None  # the entry of `waves`, from 1, of which it is a mode; 0 for the background
    doubtful: bool | None = None  # whether its speed means nothing, since it cancels others or explains little

    @model_validator(mode="after")
    def _curves_have_a_variable(self) -> Self:
        if self.along is None and (self.path or self.width or isinstance(self.amplitude, StoredSpline)):
            raise ValueError("a path, a width or a learned amplitude needs `along`")
        return self

    @property
    def is_plain(self) -> bool:
        """Whether it is a ridge function: rigid, straight and of one field."""
        return not (self.amplitude or self.path or self.width or self.coefficients)

    def formula(self, parameters: Mapping[str, float], field: int = 0) -> Node:
        """The profile, in xi."""
        spline = self.spline if self.splines is None else self.splines[field]
        return parse_profile(self.profile, parameters) if spline is None else spline.formula()

    def speed(self, variables: Sequence[str]) -> float | None:
        """With two variables, unless both are x, y or z: how fast a straight ridge moves through space."""
        if len(variables) != 2 or len(self.direction) != 2 or set(variables) <= set("xyz") or self.path:
            return None
        if self.doubtful or self.wave is not None:
            return None
        time = time_axis(variables)
        space = 1 - time
        if not self.direction[space]:
            return None
        return 0.0 - self.direction[time] / self.direction[space]  # a minus sign alone would give −0


class StoredKnots(Stored):
    """Equal intervals of [low, high], on which a tensor spline lies along one axis."""

    low: float
    high: float
    intervals: int = Field(ge=1)
    periodic: bool = False

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if not self.low < self.high or self.knots().size < 4:
            raise ValueError("low must be below high, with at least four B-splines between them")
        return self

    def knots(self) -> Knots:
        return Knots(self.low, self.high, self.intervals, self.periodic)


class StoredTable(Stored):
    """The coefficients of a tensor spline, with the last axis running fastest.

    They are whole multiples of `unit`, so that a file holds no more digits than the fit's error justifies.
    """

    unit: float
    multiples: list[int]

    @staticmethod
    def of(values: Floats, unit: float) -> StoredTable:
        unit = max(unit, float(np.abs(values).max()) * np.finfo(float).eps, TINY)
        return StoredTable(unit=unit, multiples=np.rint(values.ravel() / unit).astype(np.int64).tolist())

    def values(self) -> Floats:
        return self.unit * np.array(self.multiples, dtype=float)


class StoredModes(Stored):
    """The modes of a frame on a plane. `expansion/patterns.py` explains them."""

    shape: Shape
    knots: list[StoredKnots]  # for each coordinate of the frame
    modes: list[list[StoredTable]] = Field(min_length=1)  # for each mode, and within it for each field

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        if len(self.knots) not in ((2,) if self.shape == "patch" else (1, 2)):
            raise ValueError("a patch has two sets of knots, and a plane or a ring has one or two")
        size = math.prod(own.knots().size for own in self.knots)
        sizes = {len(table.multiples) for mode in self.modes for table in mode}
        if sizes != {size} or len(set(map(len, self.modes))) > 1:
            raise ValueError("a mode needs one coefficient for each B-spline and each field")
        return self

    @staticmethod
    def of(modes: Modes, units: Floats) -> StoredModes:
        """With the coefficients rounded to multiples of `units`, which has shape (modes, fields)."""
        tables = [list(map(StoredTable.of, *own)) for own in zip(modes.coefficients, units.tolist(), strict=True)]
        return StoredModes(shape=modes.shape, knots=[StoredKnots(**own._asdict()) for own in modes.knots], modes=tables)

    def splines(self) -> Modes:
        knots = tuple(own.knots() for own in self.knots)
        values = np.array([[table.values() for table in mode] for mode in self.modes])
        return Modes(self.shape, knots, values.reshape(*values.shape[:2], *(own.size for own in knots)))


class StoredPattern(StoredModes):
    """Σ amplitude(t) · mode(ξ, η), where the frame's `pose` at the time t takes a place to (ξ, η)."""

    variables: tuple[str, str, str]  # the time and the two places
    pose: dict[PoseName, StoredSpline]  # empty for what stands still
    amplitudes: list[StoredSpline]  # for each mode
    wave: int | None = None  # the entry of `waves`, from 1, that it is; 0 for the background

    @model_validator(mode="after")
    def _modes_have_amplitudes(self) -> Self:
        if len(self.amplitudes) != len(self.modes):
            raise ValueError("a mode needs one amplitude")
        return self

    def curves(self, times: Floats) -> tuple[dict[PoseName, Floats], Floats]:
        """The pose at the times, and the amplitudes, of shape (modes, times)."""
        pose = {name: curve.spline()(times) for name, curve in self.pose.items()}
        return pose, np.array([curve.spline()(times) for curve in self.amplitudes])

    def values(self, t: Floats, x: Floats, y: Floats) -> Floats:
        """At n finite points. Returns shape (fields, n)."""
        return self.splines().at_points(*self.curves(t), x, y)


def _curve_formula(ridge: RidgeTerm, curve: StoredSpline | None) -> Node | None:
    """Of the ridge's path, width or amplitude, if it has that."""
    if curve is None or ridge.along is None:
        return None
    return curve.formula(ridge.along)


def ridge_formula(
    profile: Node, variables: Sequence[str], direction: Iterable[Node | float], offset: Node | float
) -> Node:
    """profile(direction · x + offset)."""
    xi = plane_formula([variable(name) for name in variables], list(direction), offset)
    return substitute([profile], {"xi": xi})[0]


def superposed(terms: Iterable[tuple[Floats | float, Node]], variables: Sequence[str], points: Floats) -> Floats:
    """Σ coefficient · formula, with one coefficient or one for each point. Where it is zero, the formula is ignored."""
    total = np.zeros(len(points))
    with np.errstate(all="ignore"):
        for coefficient, node in terms:
            if np.any(coefficient):
                total += np.where(coefficient, coefficient * tabulate(node, tuple(variables), points), 0.0)
    total[np.isnan(points).any(axis=1)] = np.nan
    return total


class StoredDispersiveWave(Stored):
    """amplitude(x) · Σ over ω of S(ω) · exp(i(ω·(t − start) − k(ω)·(x − origin))), of which the real part counts.

    The sum repeats after 1 / `frequency_step`, so the wave is 0 outside the `span` of time that it was fitted on.

    Attributes:
        variables: The names of t and of x.
        first_frequency: The least frequency ω/2π. The others follow in steps of `frequency_step`.
        samples: How many times the record had within the span.
        spectrum: The real parts of S, and its imaginary parts.
        wavenumber: k/2π as a spline of the frequency.
        amplitude: A spline of x.
        wave: Its entry in the table of waves, from 1.
    """

    variables: tuple[str, str]
    span: tuple[float, float]
    origin: float
    first_frequency: float
    frequency_step: float
    samples: int = Field(ge=1)
    spectrum: tuple[list[float], list[float]]
    wavenumber: StoredSpline
    amplitude: StoredSpline
    wave: int | None = None

    def values(self, t: Floats, x: Floats) -> Floats:
        """At points whose times and places have shape (n,)."""
        spectrum = np.array(self.spectrum[0]) + 1j * np.array(self.spectrum[1])
        frequencies = self.first_frequency + self.frequency_step * np.arange(len(spectrum))
        wavenumbers = self.wavenumber.spline()(frequencies)
        is_inside = (self.span[0] <= t) & (t <= self.span[1])
        positions = np.where(is_inside, t - self.span[0], 0.0) * self.frequency_step * self.samples
        places, column = np.unique(x, return_inverse=True)
        if np.abs(positions - np.rint(positions)).max(initial=0) < 1e-4 and len(places) * self.samples <= 64 * len(t):
            # At the record's own times the sum is a Fourier transform.
            spectra = np.zeros((len(places), self.samples), complex)
            bins = np.rint(frequencies / self.frequency_step).astype(int) % self.samples
            spectra[:, bins] = spectrum * np.exp(-2j * np.pi * np.outer(places - self.origin, wavenumbers))
            total = np.fft.ifft(spectra, norm="forward").real[column, np.rint(positions).astype(int) % self.samples]
        else:
            total, batch = np.empty(len(t)), max(2**20 // len(spectrum), 1)
            for first in range(0, len(t), batch):
                part = slice(first, first + batch)
                turns = np.outer(t[part] - self.span[0], frequencies) - np.outer(x[part] - self.origin, wavenumbers)
                total[part] = np.cos(2 * np.pi * turns + np.angle(spectrum)) @ np.abs(spectrum)
        return total * self.amplitude.spline()(x) * is_inside


def time_axis(variables: Sequence[str]) -> int:
    """The variable that is called t or time, or else the first that is not called x."""
    names = [name.lower() for name in variables]
    for k, name in enumerate(names):
        if name == "t" or name.startswith(("time", "t_")):
            return k
    if names[0] == "x" and len(names) > 1:
        return 1
    return 0


class StoredExpansion(Stored):
    """A sum of basis functions, ridges and patterns, with all that is needed to evaluate it at any point."""

    variables: list[str] = Field(min_length=1)
    parameters: dict[str, float]
    unknowns: dict[str, Estimate] | None = None
    derived: dict[str, Estimate] | None = None
    features: dict[str, str] | None = None  # further coordinates of a direction
    basis: list[BasisTerm]
    ridges: list[RidgeTerm]
    patterns: list[StoredPattern] | None = None
    dispersive_waves: list[StoredDispersiveWave] | None = None

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        components = len(self.variables) + len(self.features or ())
        if any(len(ridge.direction) != components for ridge in self.ridges):
            raise ValueError("a direction needs one component for each variable")
        if any(ridge.along not in (None, *self.variables) for ridge in self.ridges):
            raise ValueError("`along` names no variable")
        counts = {len(term.coefficients or [term.coefficient]) for term in [*self.basis, *self.ridges]}
        counts |= {len(ridge.splines) for ridge in self.ridges if ridge.splines is not None}
        for pattern in self.patterns or ():
            if not set(pattern.variables) <= set(self.variables):
                raise ValueError("a pattern has a variable that the expansion lacks")
            counts.add(len(pattern.modes[0]))
        if any(not set(wave.variables) <= set(self.variables) for wave in self.dispersive_waves or ()):
            raise ValueError("a dispersive wave has a variable that the expansion lacks")
        if len(counts) > 1:
            raise ValueError("the terms differ in their number of fields")
        return self

    @property
    def _is_plain(self) -> bool:
        """Whether format 1 can say all of it."""
        one_field = not any(term.coefficients for term in self.basis)
        has_names = bool(self.unknowns or self.derived or self.features or self.patterns or self.dispersive_waves)
        errors = [ridge.standard_errors.coefficient for ridge in self.ridges if ridge.standard_errors]
        return one_field and not has_names and None not in errors and all(ridge.is_plain for ridge in self.ridges)

    @property
    def _constants(self) -> dict[str, float]:
        fitted = (self.unknowns or {}) | (self.derived or {})
        return self.parameters | {name: estimate.value for name, estimate in fitted.items()}

    def _parsed(self, text: str) -> Node:
        """A formula in the variables and the features."""
        coordinates = (*self.variables, *(self.features or ()))
        features = {name: parse(own, coordinates, self._constants) for name, own in (self.features or {}).items()}
        node = parse(text, coordinates, self._constants)
        for _ in features:  # one feature may use another
            (node,) = substitute([node], features)
        return node

    def _argument(self, ridge: RidgeTerm) -> Node:
        coordinates = [*map(variable, self.variables), *map(self._parsed, self.features or ())]
        plane = plane_formula(coordinates, ridge.direction, ridge.offset)
        return argument_formula(plane, _curve_formula(ridge, ridge.path), _curve_formula(ridge, ridge.width))

    def _amplitude(self, ridge: RidgeTerm) -> Node | None:
        if isinstance(ridge.amplitude, str):
            return self._parsed(ridge.amplitude)
        return _curve_formula(ridge, ridge.amplitude)

    def _ridge(self, ridge: RidgeTerm, field: int = 0) -> Node:
        """The ridge as a formula in the variables, without its coefficient."""
        (shape,) = substitute([ridge.formula(self._constants, field)], {"xi": self._argument(ridge)})
        amplitude = self._amplitude(ridge)
        return shape if amplitude is None else amplitude * shape

    def _values(self, points: Floats, field: int = 0) -> Floats:
        """One field at points of shape (n, d)."""
        terms = [(term.coefficient_of(field), self._parsed(term.function)) for term in self.basis]
        terms += [(ridge.coefficient_of(field), self._ridge(ridge, field)) for ridge in self.ridges]
        total = superposed(terms, self.variables, points)
        for pattern in self.patterns or ():
            columns = [self.variables.index(name) for name in pattern.variables]
            total += pattern.values(*np.nan_to_num(points[:, columns]).T)[field]
        for wave in self.dispersive_waves or ():
            total += wave.values(*np.nan_to_num(points[:, [self.variables.index(name) for name in wave.variables]]).T)
        return total

    def _shaped(self, points: Floats, metadata: Metadata | None) -> np.ndarray:
        """All fields as the data had them: of shape (n,), real or complex, or (n, fields)."""
        if metadata is None or not metadata.fields:
            return self._values(points)
        columns = np.column_stack([self._values(points, field) for field in range(len(metadata.fields))])
        if not metadata.is_complex:
            return columns
        numbers = columns.view(complex)
        return numbers[:, 0] if numbers.shape[1] == 1 else numbers
