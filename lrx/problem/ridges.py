"""The ridges of a problem, and the map from particles to directions and offsets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lrx import limits
from lrx.arrays import Flags, Floats
from lrx.config.schema import Experiment, ProfileEntry
from lrx.config.values import FREE, Constraint
from lrx.errors import InputError, suggest, under
from lrx.expansion.parts import Plane
from lrx.expansion.spline import Spline
from lrx.expansion.terms import Argument, Given, Learned, Smoothing, Term, Tie
from lrx.formula import Node, differentiate, names, walk
from lrx.problem.motion import Motion, motion_of
from lrx.problem.scope import ANY_COEFFICIENT, Coefficient, Scope, has_unknowns, with_typical_values
from lrx.problem.shape import Shape, has_jumps, shape_of

_ZERO = (0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Ridge:
    """A profile, and bounds on (direction..., offset). Interchangeable ridges are the same object.

    A direction has a component for each variable, and then for each feature.
    """

    text: str
    profile: Node | None  # None while it is still to be learned
    low: Floats
    high: Floats
    period: float | None = None
    spline: Spline | None = None  # the profile, if it was learned earlier
    amplitude: Given | None = None
    coefficient: Coefficient = ANY_COEFFICIENT
    ties: tuple[Tie, ...] = ()  # where `low` and `high` are 0
    peaks_at_one: bool = False  # an exponential inside the search, whose offset is measured where it is largest
    motion: Motion | None = None  # None for a rigid, straight ridge

    @cached_property
    def is_plain(self) -> bool:
        """Whether it is a profile alone, with a free coefficient and no named unknown, as the compiled cost needs."""
        has_parts = self.ties or self.amplitude or self.motion or has_unknowns(self.profile)
        return not has_parts and self.coefficient == ANY_COEFFICIENT

    @cached_property
    def free(self) -> Flags:
        """Which of the direction's components and the offset are unknown."""
        return self.low < self.high

    @cached_property
    def unbounded(self) -> Flags:
        return np.isinf(self.low)

    @cached_property
    def start(self) -> Floats:
        """The fixed numbers, the middle of each range, and zero for what is free."""
        return np.where(self.unbounded, 0, self.low) / 2 + np.where(self.unbounded, 0, self.high) / 2

    @cached_property
    def shape(self) -> Shape:
        """Of a given profile; named unknowns in it count as 1."""
        assert self.profile is not None
        return shape_of(with_typical_values(self.profile))

    @cached_property
    def is_scale_free(self) -> bool:
        """Whether it is learned, and its direction can be stretched at will."""
        stretches = self.unbounded | ((self.low == 0) & (self.high == 0))
        return (
            self.profile is None
            and not (self.period or self.ties or self.motion)
            and bool(Plane.direction(stretches).all())
        )

    def term(self, inputs: tuple[Node, ...], centre: Floats, half: Floats, smoothing: Smoothing | None) -> Term:
        """A term of this kind, in coordinates with that centre and those half-lengths."""
        profile: Given | Learned
        if self.profile is None:
            assert smoothing is not None
            profile = Learned(smoothing, self.period)
        else:
            profile = Given(self.text, self.profile, self.spline)
            if not self.unbounded[-1]:  # the plane cannot turn about the centre
                centre = np.zeros_like(centre)
        lengths = half if self.is_scale_free else None
        plane = Plane("ridge", self.low, self.high, inputs, centre=centre, lengths=lengths)
        bounds, factor = self.coefficient
        return Term(Argument(plane, ties=self.ties), profile, self.amplitude, bounds, self, factor)


def count_unknowns(ridges: Sequence[Ridge]) -> int:
    """How many of these ridges' direction components and offsets are not fixed."""
    return sum(int(ridge.free.sum()) for ridge in ridges)


def clipped(ridges: Sequence[Ridge], particles: Floats) -> Floats:
    """The `particles`, of shape (..., ridges, d + 1), with each number moved into its ridge's bounds."""
    if not ridges:
        return particles
    return np.clip(particles, [ridge.low for ridge in ridges], [ridge.high for ridge in ridges])


def from_position(position: Floats, low: float, high: float) -> Floats:
    """The number within those bounds for which a particle's coordinate, periodic in (-1, 1), stands."""
    position = position - 2 * np.round(position / 2)
    if np.isinf(low):
        return np.tan(np.pi / 2 * position)
    if np.isinf(high):
        return low + np.tan(np.pi / 4 * (position + 1))
    return np.clip(low + (position + 1) / 2 * (high - low), low, high)


def map_particles(ridges: Sequence[Ridge], positions: Floats) -> Floats:
    """Turn positions in the particle grid into the ridges' numbers.

    Args:
        positions: Shape (unknowns, particles). Each coordinate is periodic in (−1, 1).

    Returns:
        Shape (particles, ridges, d + 1): each ridge's direction, and then its offset.
    """
    particles = np.empty((positions.shape[1], len(ridges), len(ridges[0].low)))
    coordinates = iter(positions)
    for j, ridge in enumerate(ridges):
        particles[:, j] = ridge.start
        for k in np.flatnonzero(ridge.free):
            particles[:, j, k] = from_position(next(coordinates), ridge.low[k], ridge.high[k])
    return particles


def build_ridges(experiment: Experiment, scope: Scope, order: int) -> tuple[tuple[Ridge, ...], Ridge | None]:
    """The ridges, and the one that `count: auto` may add. `order` is that of the equation, or 0."""
    with under("particle_map", "direction"):
        shared = _components(experiment.particle_map.direction, scope, [FREE] * len(scope.coordinates))
    ridges: list[Ridge] = []
    spare = None
    kinds: dict[tuple[object, ...], Ridge] = {}
    for i, entry in enumerate(experiment.profiles):
        with under("profiles", i):
            with under("direction"):
                components = _components(entry.direction, scope, shared)
            constraints = [*components, _offset(entry, experiment.particle_map.offset)]
            others = entry.model_dump_json(exclude={"direction", "offset", "count"})
            if (key := (others, *constraints)) not in kinds:
                kinds[key] = _ridge(entry, constraints, scope, order)
            if entry.count is not None:
                ridges += [kinds[key]] * entry.count
            elif spare is None:
                spare = kinds[key]
            else:
                raise InputError("Only one entry can be counted automatically.", "Give this one a number.", ("count",))
    limits.at_most(len(ridges), limits.RIDGES, "ridges", "Use fewer.", ("profiles",))
    return tuple(ridges), spare


def _offset(entry: ProfileEntry, shared: Constraint | None) -> Constraint:
    offset = entry.offset or shared or FREE
    if entry.is_learned and not entry.moves and not isinstance(offset, str) and offset[0] < offset[1]:
        return _ZERO  # a spline absorbs any offset
    return offset


def _ridge(entry: ProfileEntry, constraints: list[Constraint], scope: Scope, order: int) -> Ridge:
    """`constraints` are those of the direction's components, and then the offset's."""
    profile = amplitude = None
    if not entry.is_learned:
        with under("profile"):
            profile = _profile(entry.profile, scope, order)
    elif all(own == _ZERO for own in constraints[:-1]):
        raise InputError("A learned profile needs a direction that is not zero.", "Make a component free.")
    elif entry.coefficient not in (None, FREE):
        raise InputError("A learned profile holds its own scale.", "Remove `coefficient`.", ("coefficient",))
    if entry.amplitude is not None and entry.amplitude != "learn":
        with under("amplitude"):
            amplitude = Given(entry.amplitude, scope.function(entry.amplitude))
    ties = []
    for place, constraint in enumerate(constraints):
        if isinstance(constraint, str):
            with under("direction" if place < len(scope.coordinates) else "offset"):
                ties.append(Tie(place, scope.number(constraint)))
    low, high = np.array([_ZERO if isinstance(own, str) else own for own in constraints]).T
    coefficient = scope.coefficient(entry.coefficient)
    motion = motion_of(entry, scope.variables)
    if motion and (ties or scope.features):
        remedy = "Leave its direction and offset free, and remove `features`; its path takes their place."
        raise InputError("A wave's argument holds no `features` and no formula of `unknowns`.", remedy)
    return Ridge(
        entry.profile,
        profile,
        low,
        high,
        entry.period,
        amplitude=amplitude,
        coefficient=coefficient,
        ties=tuple(ties),
        motion=motion,
    )


def _components(
    direction: dict[str, Constraint] | list[Constraint] | Constraint | None, scope: Scope, default: list[Constraint]
) -> list[Constraint]:
    coordinates = scope.coordinates
    if direction is None:
        return default
    if isinstance(direction, dict):
        for name in direction:
            if name not in coordinates:
                raise InputError(f"'{name}' is no variable.", suggest(name, coordinates, "Variables"), (name,))
        return [direction.get(name, other) for name, other in zip(coordinates, default, strict=True)]
    if not isinstance(direction, list):
        return [direction] * len(coordinates)
    if len(direction) != len(coordinates):
        example = ", ".join(f"{name}: free" for name in coordinates[:3])
        raise InputError(
            f"A direction needs one component for each variable and feature, which is {len(coordinates)} in all.",
            f"Name them, as in {{{example}}}; a range is {{{coordinates[0]}: [low, high]}}.",
        )
    return direction


def _profile(text: str, scope: Scope, order: int) -> Node:
    if "xi" in scope.parameters:
        raise InputError("xi is the argument of a profile.", "Give the parameter xi another name.")
    profile = scope.profile(text)
    if "xi" not in names(profile):
        raise InputError("The profile does not depend on xi.", "Write it in xi, or put the constant into `basis`.")
    operations = sum(bool(node.args) for node in walk(profile))
    limits.at_most(operations, limits.PROFILE_OPERATIONS, "operations in a profile", "Shorten it.", ())
    derivative = with_typical_values(profile)
    for flaw in ("a jump", "a kink")[:order]:
        if has_jumps(derivative):
            remedy = "Use a smooth profile, such as tanh(20*xi) for a step, or fit a formula or data."
            raise InputError(f"The profile has {flaw}, so it is too rough for an equation of order {order}.", remedy)
        derivative = differentiate(derivative, "xi")
    return profile
