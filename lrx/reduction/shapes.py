"""What all values of the parameters share, and how it is evaluated with the numbers of one."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from lrx.arrays import Floats
from lrx.data.metadata import Metadata
from lrx.expansion.parts import plane_formula
from lrx.expansion.stored import Stored, StoredSpline, superposed
from lrx.formula import Node, evaluate, parse, parse_profile, substitute, variable
from lrx.reduction.equations.stored import LearnedSolution
from lrx.reduction.frames.space_modes import SpaceModes
from lrx.reduction.frames.stored import Frames
from lrx.reduction.modes import Cached, FormulaModes, TableModes
from lrx.reduction.waves.stored import Waves

# The value of each parameter: one for all points, or one for each.
Values = Mapping[str, float | Floats]


class ModelRidge(Stored):
    """What a ridge keeps for all values of the parameters: its profile, as text or a spline, and its amplitude."""

    profile: str
    spline: StoredSpline | None = None
    amplitude: str | None = None


class Numbers(NamedTuple):
    """An expansion's numbers by their meaning. Where each point has its own, that is a further first axis."""

    basis: Floats  # (functions, fields)
    modes: Floats
    directions: Floats  # (ridges, coordinates)
    offsets: Floats
    coefficients: Floats  # (ridges, fields)
    unknowns: Floats
    waves: Floats

    def factors(self) -> list[Floats]:
        """The coefficient of each basis function and then of each ridge, of shape (fields,) or (n, fields)."""
        return [*self.basis.swapaxes(0, -2), *self.coefficients.swapaxes(0, -2)]

    def planes(self) -> dict[str, Floats]:
        """The ridges' directions and offsets, as the columns "ridge.component" of their formulas."""
        planes = np.concatenate([self.directions, self.offsets[..., None]], axis=-1)
        return {f"{j}.{k}": planes[..., j, k] for j, k in np.ndindex(planes.shape[-2:])}


class Formulas(NamedTuple):
    """Σ coefficient · formula, in the variables and in `columns`, which hold what differs from point to point."""

    coefficients: list[Floats]  # of shape (fields,) or (n, fields)
    nodes: list[Node]
    columns: dict[str, Floats]


class Shapes(Cached):
    """The part of a model that is the same for all values of the parameters: formulas, profiles and modes.

    The numbers that go with it are, in this order: the coefficients of the basis and of the modes; each ridge's
    direction, offset and coefficient; the named unknowns; and the curves of the waves. With several fields, a basis
    function and a ridge have a coefficient for each.
    """

    variables: list[str] = Field(min_length=1)
    parameters: dict[str, float]  # the values of those that were not trained
    derived: dict[str, str] = {}  # those that are formulas, perhaps of trained ones
    unknowns: list[str] | None = None
    definitions: dict[str, str] | None = None  # of what is derived from the unknowns, each after those that it uses
    features: dict[str, str] | None = None  # further coordinates of a direction
    metadata: Metadata | None = None
    basis: list[str]
    modes: Annotated[FormulaModes | TableModes, Field(discriminator="kind")] | None = None
    ridges: list[ModelRidge]
    wave_shapes: Waves | None = None
    frame_shapes: Frames | None = None  # the waves, if there are two space variables
    space_modes: SpaceModes | None = None  # POD modes in space alone, with coefficients in time
    solution: LearnedSolution | None = None  # waves that were learned from an equation

    @property
    def _is_plain(self) -> bool:
        """Whether format 1 can say all of it."""
        dates = self.metadata is not None and self.metadata.dates
        extras = self._field_names or self.unknowns or self.features or self._moving or dates
        return not (extras or any(ridge.amplitude for ridge in self.ridges))

    @property
    def _format(self) -> int:
        """The oldest format from 2 on that can say all of it."""
        oscillates = self.wave_shapes and any(wave.oscillates for wave in self.wave_shapes.frames)
        return 3 if oscillates or self.frame_shapes or self.space_modes else 2

    @property
    def _moving(self) -> Waves | Frames | SpaceModes | LearnedSolution | None:
        """The part of the model that travels. Its numbers come last."""
        return self.wave_shapes or self.frame_shapes or self.space_modes or self.solution

    @property
    def _pod_modes(self) -> int:
        return len(self.space_modes.table if self.space_modes else self.modes or ())

    @property
    def _field_names(self) -> list[str]:
        """Empty for one plain field."""
        return [] if self.metadata is None else self.metadata.fields

    @property
    def _fields(self) -> int:
        return len(self._field_names) or 1

    @property
    def _coordinates(self) -> list[str]:
        return [*self.variables, *(self.features or ())]

    def _labels(self) -> list[str]:
        """The names of the numbers."""
        of_fields = [f" of {name}" for name in self._field_names] or [""]
        of_a_ridge = [f"direction {name}" for name in self._coordinates]
        of_a_ridge += ["offset", *(f"coefficient{field}" for field in of_fields)]
        return [
            *(f"basis {text}{field}" for text in self.basis for field in of_fields),
            *(f"mode {m + 1}" for m in range(len(self.modes or ()))),
            *(f"ridge {j + 1} {name}" for j in range(len(self.ridges)) for name in of_a_ridge),
            *(self.unknowns or ()),
            *(self._moving.labels() if self._moving else ()),
        ]

    def _split(self, numbers: Floats) -> Numbers:
        """For `numbers` of shape (size,) or (n, size)."""
        leading, fields, coordinates = numbers.shape[:-1], self._fields, len(self._coordinates)
        width = coordinates + 1 + fields
        sizes = [len(self.basis) * fields, len(self.modes or ()), len(self.ridges) * width, len(self.unknowns or ())]
        ends = [0, *itertools.accumulate(sizes), None]
        basis, modes, ridges, unknowns, waves = (numbers[..., start:end] for start, end in itertools.pairwise(ends))
        basis = basis.reshape(*leading, len(self.basis), fields)
        ridges = ridges.reshape(*leading, len(self.ridges), width)
        directions, offsets = ridges[..., :coordinates], ridges[..., coordinates]
        return Numbers(basis, modes, directions, offsets, ridges[..., coordinates + 1 :], unknowns, waves)

    def _formulas(self, numbers: Numbers, parameters: Values) -> Formulas:
        """The basis functions and the ridges."""
        constants, columns = self._known(numbers, parameters)
        names = (*self.variables, *columns)
        features: dict[str, Node] = {}

        def function(text: str) -> Node:
            node = parse(text, (*names, *(self.features or ())), constants)
            return substitute([node], {**features})[0] if features else node

        for _ in self.features or ():  # each pass resolves one more level of features that use others
            features = {name: function(text) for name, text in (self.features or {}).items()}
        others, nodes = tuple(columns), list(map(function, self.basis))
        coordinates = [*map(variable, self.variables), *features.values()]
        for j, ridge in enumerate(self.ridges):
            plane: list[Node | float] = [*numbers.directions[..., j, :].T, numbers.offsets.T[j]]
            if numbers.offsets.ndim > 1:
                plane = [variable(f"{j}.{k}") for k in range(len(plane))]
            profile = ridge.spline.formula() if ridge.spline else parse_profile(ridge.profile, constants, others)
            (node,) = substitute([profile], {"xi": plane_formula(coordinates, plane[:-1], plane[-1])})
            nodes.append(node if ridge.amplitude is None else function(ridge.amplitude) * node)
        return Formulas(numbers.factors(), nodes, columns | numbers.planes() if numbers.offsets.ndim > 1 else columns)

    def _known(self, numbers: Numbers, parameters: Values) -> tuple[dict[str, float], dict[str, Floats]]:
        """The parameters, the unknowns and all that follows from them: what is one number, and what is a column."""
        given = {**parameters, **dict(zip(self.unknowns or (), numbers.unknowns.T, strict=True))}
        columns = {name: np.asarray(value) for name, value in given.items() if np.ndim(value)}
        constants = self.parameters | {name: float(value) for name, value in given.items() if name not in columns}
        for name, text in (self.derived | (self.definitions or {})).items():
            if (node := parse(text, tuple(columns), constants)).op == "const":
                constants[name] = node.value
            else:
                columns[name] = evaluate(node, {**columns})
        return constants, columns

    def _values(self, points: Floats, numbers: Floats, parameters: Values) -> Floats:
        """Of shape (fields, n). The numbers and each parameter hold for all points, or have a row for each."""
        own = self._split(numbers)
        coefficients, nodes, columns = self._formulas(own, parameters)
        table = np.column_stack([points, *columns.values()]) if columns else points
        total = np.empty((self._fields, len(points)))
        for field, values in enumerate(total):
            terms = zip((coefficient[..., field] for coefficient in coefficients), nodes, strict=True)
            values[:] = superposed(terms, (*self.variables, *columns), table)
        if self.modes is not None:
            total += self.modes.combination(own.modes, points)
        if self._moving is not None:
            total += self._moving.values(own.waves, np.nan_to_num(points))
        return total
