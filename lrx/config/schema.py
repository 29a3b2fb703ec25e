"""The keys of a config. What can be checked without building the problem is checked here."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    ValidationInfo,
    model_validator,
)

from lrx import limits
from lrx.config.document import Entries
from lrx.config.target import Condition as Condition
from lrx.config.target import Equation as Equation
from lrx.config.target import to_target
from lrx.config.training import Training
from lrx.config.values import (
    AnyCase,
    Bounds,
    Coefficient,
    Constraint,
    Counts,
    Formula,
    Interval,
    Number,
    Numbers,
    Offset,
    Section,
    Whole,
    bounds_or_formula,
    check_name,
    is_list,
    listed,
    resolve_parameters,
    spell_bounds,
)
from lrx.data import DataSource
from lrx.errors import InputError, under

# By variable, by position, or the same for all components.
_Components = dict[str, Constraint] | list[Constraint] | Constraint


def _direction(value: object, info: ValidationInfo) -> _Components:
    def component(key: str | int, written: object) -> Constraint:
        with under(key):
            return bounds_or_formula(written, info)

    if isinstance(value, dict):
        return {name: component(name, written) for name, written in value.items()}
    if is_list(value):
        return [component(position, written) for position, written in enumerate(listed(value))]
    return bounds_or_formula(value, info)


def _spell_direction(value: _Components) -> object:
    if isinstance(value, dict):
        return {name: spell_bounds(part) for name, part in value.items()}
    if isinstance(value, list):
        return [spell_bounds(part) for part in value]
    return spell_bounds(value)


def _none_for_auto(count: object) -> object:
    if isinstance(count, str) and count.lower() == "auto":
        return None
    return count


Direction = Annotated[Any, PlainValidator(_direction), PlainSerializer(_spell_direction)]


class Quadrature(Section):
    rule: Annotated[Literal["trapezoid", "gauss", "sobol"], AnyCase] | None = None
    points: Counts | None = None


class BasisEntry(Section):
    function: Formula | None = None
    polynomial: Annotated[Whole, Field(ge=0, le=limits.BASIS)] | None = None
    snapshots: Annotated[dict[str, Numbers], Field(min_length=1)] | None = None
    pod: Annotated[Whole, Field(ge=0, le=limits.BASIS)] | None = None
    coefficient: Coefficient | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.coefficient is not None and self.function is None:
            remedy = "Write one entry for each function: {function: x, coefficient: positive}."
            raise InputError("Only a `function` takes a coefficient.", remedy, ("coefficient",))
        if len(self.model_fields_set - {"coefficient"}) != 1:
            raise InputError("An entry of the basis is of one kind.", "Mix kinds in a list: [sin(x), {polynomial: 2}].")
        return self


class ParticleMap(Section):
    direction: Direction | None = None
    offset: Offset | None = None


class ProfileEntry(ParticleMap):
    profile: Formula
    count: Annotated[Annotated[Whole, Field(ge=0, le=limits.RIDGES)] | None, BeforeValidator(_none_for_auto)] = 1
    period: Annotated[Number, Field(gt=0)] | None = None
    amplitude: Formula | None = None
    coefficient: Coefficient | None = None
    path: Annotated[Literal["learn", "straight"], AnyCase] | None = None
    width: Annotated[Literal["learn", "constant"], AnyCase] | None = None
    modes: Annotated[Whole, Field(ge=1, le=limits.MODES)] | None = None
    along: str | None = None
    speed: Interval | None = None
    dispersion: bool | None = None
    window: Annotated[Number, Field(gt=0)] | None = None

    @property
    def is_learned(self) -> bool:
        return self.profile in ("learn", "wave")

    @property
    def moves(self) -> bool:
        """Whether it is a wave, or has any of a wave's parts."""
        has_curve = "learn" in (self.amplitude, self.path, self.width)
        return self.profile == "wave" or has_curve or (self.modes or 1) > 1

    @model_validator(mode="after")
    def _learned_only(self) -> Self:
        if not self.is_learned and self.count is None:
            raise InputError(
                "Only learned profiles are counted automatically.",
                "Give a number; spare ridges are marked as unused.",
                ("count",),
            )
        if not self.is_learned and self.period is not None:
            raise InputError(
                "Only a learned profile takes a period.", "Remove it, or write `profile: learn`.", ("period",)
            )
        if (self.modes or 1) > 1 and not self.is_learned:
            raise InputError(
                "The modes of a wave are learned.", "Remove `modes`, or write `profile: wave`.", ("modes",)
            )
        if (self.modes or 1) > 1 and self.amplitude not in (None, "learn"):
            raise InputError("Each mode has a learned amplitude.", "Remove `amplitude` or `modes`.", ("amplitude",))
        for key in ("speed", "dispersion", "window"):
            if getattr(self, key) is not None and self.profile != "wave":
                raise InputError(f"Only a wave takes `{key}`.", "Remove it, or write `profile: wave`.", (key,))
        if self.along is not None and not self.moves:
            remedy = "Add `amplitude: learn`, `path: learn` or `width: learn`, or remove `along`."
            raise InputError(f"Nothing in this entry changes along '{self.along}'.", remedy, ("along",))
        return self


class Algorithm(Section):
    method: Annotated[Literal["auto", "grid"], AnyCase] = "auto"
    particles_per_axis: Annotated[Whole, Field(ge=1, le=limits.PARTICLES)] | None = None
    delta: Annotated[Number, Field(gt=0, lt=0.5)] = 1 / 3
    iterations: Annotated[Whole, Field(ge=0)] | None = None
    tolerance: Annotated[Number, Field(ge=0)] | None = None
    polish: bool = False
    seed: Annotated[Whole, Field(ge=0)] = 0
    time_limit: Annotated[Number, Field(gt=0)] | None = None


def _entries(key: str) -> BeforeValidator:
    """One entry or a list of them; an entry that is no mapping is the value of `key`."""

    def as_mapping(entry: object) -> Entries:
        if isinstance(entry, dict):
            return entry
        return {key: entry}

    return BeforeValidator(lambda value: [as_mapping(entry) for entry in listed(value)])


def _all_free(unknowns: object) -> Entries:
    """A list of names, one name, or a name without a value, stands for free unknowns."""
    if isinstance(unknowns, dict):
        return {name: "free" if value is None else value for name, value in unknowns.items()}
    return dict.fromkeys(map(str, listed(unknowns)), "free")


class Experiment(Section):
    parameters: dict[str, float] = Field(default_factory=dict)
    unknowns: Annotated[dict[str, Bounds], BeforeValidator(_all_free), Field(max_length=limits.UNKNOWNS)] | None = None
    features: Annotated[dict[str, Formula], Field(max_length=limits.VARIABLES)] | None = None
    derived: Annotated[dict[str, Formula], Field(max_length=limits.UNKNOWNS)] | None = None
    loss: Annotated[Literal["squares", "huber", "cauchy"], AnyCase] | None = None
    domain: dict[str, Interval] = Field(default_factory=dict, max_length=limits.VARIABLES)
    quadrature: Quadrature | None = None
    # A formula, an Equation, a DataSource, a vectorised callable, or values on the quadrature points.
    target: Annotated[Any, PlainValidator(to_target)]
    basis: Annotated[list[BasisEntry], _entries("function")] = Field(default_factory=list)
    profiles: Annotated[list[ProfileEntry], _entries("profile")] = Field(default_factory=list)
    particle_map: ParticleMap = ParticleMap.model_construct()
    algorithm: Algorithm = Algorithm.model_construct()
    training: Training | None = None
    _definitions: Entries = PrivateAttr(default_factory=dict)

    def changed_by(self, values: dict[str, float]) -> dict[str, float]:
        """`values`, and the new values of the parameters that are formulas of them."""
        new = resolve_parameters(self._definitions | values)
        return {name: value for name, value in new.items() if name in values or value != self.parameters[name]}

    def derived_parameters(self) -> dict[str, str]:
        """The parameters that are written as formulas."""
        return {name: text for name, text in self._definitions.items() if isinstance(text, str)}

    @property
    def variables(self) -> tuple[str, ...]:
        if isinstance(self.target, DataSource):
            return self.target.names
        return tuple(self.domain)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        is_data = isinstance(self.target, DataSource)
        if not is_data and not self.domain:
            raise InputError(
                "The target needs a domain.",
                "Add one, such as `domain: {t: [0, 1], x: [0, 1]}`.",
                ("target",),
            )
        if is_data and self.quadrature:
            raise InputError("Data are fitted at their own points.", "Remove `quadrature`.", ("quadrature",))
        if not self.basis and not self.profiles:
            raise InputError(
                "There is nothing to fit with.",
                "Add `profiles`, such as [learn], or a `basis`.",
                ("profiles",),
            )
        self._check_variables(is_data)
        self._check_new_names()
        has_waves = any(entry.profile == "wave" for entry in self.profiles)
        if isinstance(self.target, DataSource) and len(self.variables) == 3 and has_waves:
            # Directions are given with y pointing up.
            return self.model_copy(update={"target": self.target.upright()})
        return self

    def _check_variables(self, is_data: bool) -> None:
        key = ("target", "variables") if is_data else ("domain",)
        for name in self.variables:
            # A file may hold the snapshots for all values of a parameter, which is then one of its coordinates.
            is_trained = is_data and self.training and name in self.training.parameters
            with under(*key):
                check_name(name)
                if name in self.parameters and not is_trained:
                    raise InputError(f"'{name}' is both a variable and a parameter.", "Rename one.", (name,))

    def _check_new_names(self) -> None:
        meanings = dict.fromkeys(self.parameters, "a parameter") | dict.fromkeys(self.variables, "a variable")
        meanings |= {"xi": "the argument of a profile"}
        for key, meaning in (("unknowns", "an unknown"), ("features", "a feature"), ("derived", "a derived quantity")):
            for name in getattr(self, key) or ():
                with under(key):
                    check_name(name)
                if name in meanings:
                    raise InputError(f"'{name}' is both {meanings[name]} and {meaning}.", "Rename one.", (key, name))
                meanings[name] = meaning

    def resolved(self) -> Entries:
        """The config with every number worked out, as plain values. Arrays and callables are only named."""
        entries = self.model_dump(exclude={"target"}, exclude_none=True)
        for entry, profile in zip(entries["profiles"], self.profiles, strict=True):
            if profile.count is None:
                entry["count"] = "auto"
        entries["target"] = self.target
        if isinstance(self.target, Equation | DataSource):
            entries["target"] = self.target.model_dump(exclude_none=True)
        return {key: _plain(value) for key, value in entries.items()}


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray):
        return f"<array of shape {value.shape}>"
    if callable(value):
        return "<callable>"
    return value
