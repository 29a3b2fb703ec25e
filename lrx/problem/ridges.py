"""The ridges of a problem, and the map from particles to directions and offsets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lrx import limits
from lrx.arrays import Floats
from lrx.config.schema import Experiment
from lrx.config.values import FREE
from lrx.errors import InputError, suggest, under
from lrx.expansion.parts import Plane, coordinates_of
from lrx.expansion.spline import Spline
from lrx.expansion.terms import Argument, Given, Learned, Smoothing, Term
from lrx.formula import Node, differentiate, parse_profile, walk
from lrx.problem.shape import Shape, has_jumps, shape_of


@dataclass(frozen=True, eq=False)
class Ridge:
    """A profile, and bounds on (direction..., offset). Interchangeable ridges are the same object."""

    text: str
    profile: Node | None  # None while it is still to be learned
    low: Floats
    high: Floats
    period: float | None = None
    spline: Spline | None = None  # the profile, if it was learned earlier

    @cached_property
    def free(self) -> Any:
        """Which of the direction's components and the offset are unknown."""
        return self.low < self.high

    @cached_property
    def unbounded(self) -> Any:
        return np.isinf(self.low)

    @cached_property
    def start(self) -> Floats:
        """The fixed numbers, the middle of each range, and zero for what is free."""
        return np.where(self.unbounded, 0, self.low) / 2 + np.where(self.unbounded, 0, self.high) / 2

    @property
    def shape(self) -> Shape:
        assert self.profile is not None
        return shape_of(self.profile)

    @cached_property
    def is_scale_free(self) -> bool:
        """Whether it is learned, and its direction can be stretched at will."""
        stretches = self.unbounded | ((self.low == 0) & (self.high == 0))
        return self.profile is None and not self.period and bool(Plane.direction(stretches).all())

    def term(self, variables: tuple[str, ...], centre: Floats, half: Floats, smoothing: Smoothing | None) -> Term:
        """A term of this kind, on a domain with that centre and those half-lengths."""
        profile: Given | Learned
        if self.profile is None:
            assert smoothing is not None
            profile = Learned(smoothing, self.period)
        else:
            profile = Given(self.text, self.profile, self.spline)
            if not Plane.offset(self.unbounded):  # the plane cannot turn about the centre
                centre = np.zeros_like(centre)
        lengths = half if self.is_scale_free else None
        plane = Plane("ridge", self.low, self.high, coordinates_of(variables), centre=centre, lengths=lengths)
        return Term(Argument(plane), profile, kind=self)


def count_unknowns(ridges: Sequence[Ridge]) -> int:
    return sum(int(ridge.free.sum()) for ridge in ridges)


def clipped(ridges: Sequence[Ridge], particles: Floats) -> Floats:
    """One particle or several, moved into the ridges' bounds."""
    if not ridges:
        return particles
    return np.clip(particles, [ridge.low for ridge in ridges], [ridge.high for ridge in ridges])


def map_particles(ridges: Sequence[Ridge], positions: Floats) -> Floats:
    """Positions of shape (P, n), periodic in (-1, 1), to directions and offsets of shape (n, M, d + 1)."""
    out = np.empty((positions.shape[1], len(ridges), len(ridges[0].low)))
    coordinates = iter(positions - 2 * np.round(positions / 2))
    for j, ridge in enumerate(ridges):
        out[:, j] = ridge.start
        for k in np.flatnonzero(ridge.free):
            p, low, high = next(coordinates), ridge.low[k], ridge.high[k]
            out[:, j, k] = (
                np.tan(np.pi / 2 * p) if np.isinf(low) else np.clip(low + (p + 1) / 2 * (high - low), low, high)
            )
    return out


def build_ridges(
    experiment: Experiment, variables: tuple[str, ...], order: int
) -> tuple[tuple[Ridge, ...], Ridge | None]:
    """The ridges, and the one that `count: auto` may add. `order` is that of the equation, or 0."""
    with under("particle_map", "direction"):
        shared = _components(experiment.particle_map.direction, variables, [FREE] * len(variables))
    ridges: list[Ridge] = []
    spare, seen = None, {}
    for i, entry in enumerate(experiment.profiles):
        with under("profiles", i):
            with under("direction"):
                components = _components(entry.direction, variables, shared)
            offset = entry.offset or experiment.particle_map.offset or FREE
            if entry.profile == "learn":  # a spline absorbs any offset
                profile, offset = None, offset if offset[0] == offset[1] else (0.0, 0.0)
                if not any(low or high for low, high in components):
                    raise InputError("A learned profile needs a direction that is not zero.", "Make a component free.")
            else:
                with under("profile"):
                    profile = _profile(entry.profile, experiment.parameters, order)
            key = (entry.profile, *components, offset, entry.period)
            if key not in seen:
                low, high = np.array([*components, offset]).T
                seen[key] = Ridge(entry.profile, profile, low, high, entry.period)
            if entry.count is None:
                if spare is not None:
                    raise InputError(
                        "Only one entry can be counted automatically.", "Give this one a number.", ("count",)
                    )
                spare = seen[key]
            ridges += [seen[key]] * (entry.count or 0)
    limits.at_most(len(ridges), limits.RIDGES, "ridges", "Use fewer.", ("profiles",))
    return tuple(ridges), spare


def _components(
    direction: Any, variables: tuple[str, ...], default: list[tuple[float, float]]
) -> list[tuple[float, float]]:
    if direction is None:
        return default
    if isinstance(direction, dict):
        for name in direction:
            if name not in variables:
                raise InputError(f"'{name}' is no variable.", suggest(name, variables, "Variables"), (name,))
        return [direction.get(name, other) for name, other in zip(variables, default, strict=True)]
    if isinstance(direction, tuple):
        return [direction] * len(variables)
    if len(direction) != len(variables):
        example = ", ".join(f"{name}: free" for name in variables[:3])
        raise InputError(
            f"A direction has {len(variables)} component(s).",
            f"Name them, as in {{{example}}}; a range is {{{variables[0]}: [low, high]}}.",
        )
    return list(direction)


def _profile(text: str, parameters: dict[str, float], order: int) -> Node:
    if "xi" in parameters:
        raise InputError("xi is the argument of a profile.", "Give the parameter xi another name.")
    profile = derivative = parse_profile(text, parameters)
    if profile.op == "const":
        raise InputError("The profile does not depend on xi.", "Write it in xi, or put the constant into `basis`.")
    operations = sum(bool(node.args) for node in walk(profile))
    limits.at_most(operations, limits.PROFILE_OPERATIONS, "operations in a profile", "Shorten it.", ())
    for flaw in ("a jump", "a kink")[:order]:
        if has_jumps(derivative):
            remedy = "Use a smooth profile, such as tanh(20*xi) for a step, or fit a formula or data."
            raise InputError(f"The profile has {flaw}, so it is too rough for an equation of order {order}.", remedy)
        derivative = differentiate(derivative, "xi")
    return profile
