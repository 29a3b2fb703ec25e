"""The waves of a model, as its file holds them, and their evaluation.

With s the variable that they change along and z the other one, each wave is

    Σ over its modes of  amplitude(s) · profile(grading((z − path(s)) / width(s)))

In a wave that oscillates, the profile is cos(phase(s)) times one spline plus sin(phase(s)) times another.
The profiles and the grading are shared. The other curves are splines on the same knots, and their
coefficients are the numbers that a model interpolates.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from lrx.arrays import Floats
from lrx.expansion.spline import Knots, Spline
from lrx.expansion.stored import Stored, StoredSpline
from lrx.formula import Node, apply, evaluate, variable
from lrx.reduction.modes import Cached

_LEAST_TABULATED = 200


class ModelWave(Stored):
    """The shapes of one wave. One that does not move is the background.

    A mode has a component for each field. If the wave oscillates it has two: first all those that go with the cosine
    of the phase, and then those that go with its sine.
    """

    moves: bool
    widens: bool = False
    straight: bool = False
    oscillates: Literal[True] | None = None  # whether crests run through it, by a phase that is a further curve
    grading: StoredSpline  # with a straight line, it takes its own range to [0, 1] and spreads where the detail is
    profiles: list[list[StoredSpline]]  # on [0, 1]: for each mode, that of each component

    @property
    def modes(self) -> int:
        return len(self.profiles)

    @property
    def curves(self) -> int:
        return self.moves + self.widens + bool(self.oscillates) + self.modes

    @property
    def fields(self) -> float:
        return len(self.profiles[0]) / (2 if self.oscillates else 1)

    @property
    def shared_size(self) -> int:
        """How many coefficients its profiles have."""
        return sum(len(profile.coefficients) for mode in self.profiles for profile in mode)

    def graded(self, xi: Floats) -> Floats:
        grading = self.grading.spline()
        return (xi - grading.low) / (grading.high - grading.low) + grading(xi)

    def places(self, count: int) -> Floats:
        """Values of xi over the whole range, as closely spaced as the knots of the profiles are."""
        fine = np.linspace(self.grading.low, self.grading.high, 8 * len(self.grading.coefficients))
        return np.interp(np.linspace(0, 1, count), self.graded(fine), fine)

    def modes_at(self, xi: Floats) -> Floats:
        """Of shape (modes, components, n)."""
        graded = self.graded(xi)
        return np.array([[profile.spline()(graded) for profile in mode] for mode in self.profiles])

    def kernel_arrays(self, period: float | None) -> tuple[Floats, Floats, Floats]:
        """The `settings`, `grading` and `profiles` of `kernels.wave_grid.add_wave`."""
        settings = np.array(
            [self.moves, self.widens, bool(self.oscillates), period or 0.0, self.grading.low, self.grading.high]
        )
        profiles = np.array([[profile.coefficients for profile in mode] for mode in self.profiles])
        if period:
            profiles = np.concatenate([profiles, profiles[..., :3]], axis=-1)
        return settings, np.ascontiguousarray(self.grading.spline()._polynomials().T), profiles

    def tabulated(self) -> tuple[Floats, Floats]:
        """Values of xi, and the modes there. On a circle, xi runs once round with the front in the middle."""
        xi = self.places(4 * len(self.profiles[0][0].coefficients) + _LEAST_TABULATED)
        if self.grading.periodic and self.moves:
            period = self.grading.high - self.grading.low
            xi = np.sort((xi + period / 2) % period - period / 2)
        return xi, self.modes_at(xi)


class Curves(NamedTuple):
    """A wave's own numbers at one value of the parameters: B-spline coefficients, of shape (size,) each."""

    path: Floats | None
    log_width: Floats | None
    phase: Floats | None
    amplitudes: list[Floats]

    def present(self) -> list[Floats]:
        return [curve for curve in (self.path, self.log_width, self.phase, *self.amplitudes) if curve is not None]


class Waves(Cached):
    """All waves of a model: the knots of their curves along s, and the shapes of each wave and of the background."""

    along: Literal[0, 1]  # which variable s is
    low: float  # of s
    high: float
    intervals: int = Field(ge=1)
    early: float = Field(default=0.0, ge=0, lt=1)  # how much closer the first knots are; see `knot_variable`
    period: float | None = Field(default=None, gt=0)  # in z
    frames: list[ModelWave]

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        if not self.low < self.high:
            raise ValueError("low must be below high")
        if any(len(set(map(len, wave.profiles))) > 1 for wave in self.frames):
            raise ValueError("the modes differ in their number of fields")
        for wave in self.frames:
            profiles = [profile for mode in wave.profiles for profile in mode]
            if len({len(profile.coefficients) for profile in profiles}) > 1 or (
                wave.curves > wave.modes and not wave.moves
            ):
                raise ValueError("a wave's profiles differ in their knots, or the background has a width")
        return self

    @property
    def knots(self) -> Knots:
        return Knots(self.low, self.high, self.intervals)

    @property
    def modes(self) -> int:
        return sum(wave.modes for wave in self.frames)

    @property
    def count(self) -> int:
        """Of the waves that move."""
        return sum(wave.moves for wave in self.frames)

    @property
    def shared_size(self) -> int:
        return sum(wave.shared_size for wave in self.frames)

    @property
    def size(self) -> int:
        """How many numbers vary with the parameters."""
        return self.knots.size * sum(wave.curves for wave in self.frames)

    def suits(self, variables: int, fields: int) -> bool:
        has_modes = all(wave.profiles for wave in self.frames)
        return variables == 2 and has_modes and all(wave.fields == fields for wave in self.frames)

    def knot_variable(self, s: Node) -> Node:
        """What the knots are even in. On [0, 1], s is (1 − early)·σ + early·σ², so straight paths stay splines.

        A solver's first steps often change most, as a front forms.
        """
        if not self.early:
            return s
        length, even = self.high - self.low, 1 - self.early
        unit = apply("max", (s - self.low) / length, 0.0)
        return unit * (2 * length) / (apply("sqrt", unit * (4 * self.early) + even**2) + even) + self.low

    def on_knots(self, s: Floats) -> Floats:
        """`knot_variable` for an array."""
        return self.low + (self.high - self.low) * self._along_the_knots(s) if self.early else s

    def _along_the_knots(self, s: Floats) -> Floats:
        """σ of `knot_variable`."""
        unit, half = (s - self.low) / (self.high - self.low), (1 - self.early) / 2
        return unit / (np.sqrt(np.maximum(unit, 0) * self.early + half**2) + half) if self.early else unit

    def paths(self, numbers: Floats) -> list[Floats]:
        """The coefficients of each wave's path, as views of `numbers`."""
        return [curves.path for curves in self.split(numbers) if curves.path is not None]

    def names(self) -> list[str]:
        """Of each frame: the waves are counted from 1."""
        counts = np.cumsum([wave.moves for wave in self.frames])
        return [f"wave {n}" if wave.moves else "background" for wave, n in zip(self.frames, counts, strict=True)]

    def labels(self) -> Iterator[str]:
        for name, wave in zip(self.names(), self.frames, strict=True):
            curves = ["path"] if wave.moves else []
            curves += ["log width"] if wave.widens else []
            curves += ["phase"] if wave.oscillates else []
            curves += [f"amplitude {m + 1}" for m in range(wave.modes)]
            yield from (f"{name} {curve} [{k}]" for curve in curves for k in range(self.knots.size))

    def split(self, numbers: Floats) -> list[Curves]:
        """For `numbers` of shape (size,); with a row for each point, each curve has one too."""
        rows = iter(
            np.moveaxis(numbers.reshape(*numbers.shape[:-1], self.size // self.knots.size, self.knots.size), -2, 0)
        )
        curves = []
        for wave in self.frames:
            path = next(rows) if wave.moves else None
            log_width = next(rows) if wave.widens else None
            phase = next(rows) if wave.oscillates else None
            curves.append(Curves(path, log_width, phase, [next(rows) for _ in range(wave.modes)]))
        return curves

    def curve(self, coefficients: Floats, s: Floats) -> Floats:
        """At `s`, of shape (n,), with coefficients of shape (size,) or (n, size)."""
        s = self.on_knots(s)
        if coefficients.ndim == 1:
            return Spline.on(self.knots, coefficients)(s)
        # The points' splines are laid end to end.
        all_in_one = Spline(0, coefficients.size - 3, coefficients.ravel())
        return all_in_one(self.knots.positions(s) + self.knots.size * np.arange(len(s)))

    def argument(self, curves: Curves, s: Floats, z: Floats) -> Floats:
        """A wave's xi at these points."""
        own = {"path": curves.path, "log width": curves.log_width}
        inputs = {name: self.curve(coefficients, s) for name, coefficients in own.items() if coefficients is not None}
        path, log_width = (variable(name) if name in inputs else None for name in own)
        return evaluate(wave_argument(variable("z"), path, log_width, self.period), {"z": z, **inputs})

    def contribution(self, wave: ModelWave, curves: Curves, points: Floats) -> Floats:
        """One wave at `points` of shape (n, 2). Returns shape (fields, n)."""
        s, z = points[:, self.along], points[:, 1 - self.along]
        amplitudes = np.array([self.curve(amplitude, s) for amplitude in curves.amplitudes])
        components: Floats = np.einsum("mn,mfn->fn", amplitudes, wave.modes_at(self.argument(curves, s, z)))
        if curves.phase is None:
            return components
        phase, (with_cosine, with_sine) = self.curve(curves.phase, s), np.split(components, 2)
        return np.asarray(np.cos(phase) * with_cosine + np.sin(phase) * with_sine)

    def values(self, numbers: Floats, points: Floats) -> Floats | float:
        pairs = zip(self.frames, self.split(numbers), strict=True)
        return sum((self.contribution(wave, curves, points) for wave, curves in pairs), 0.0)

    def add_on_grid(self, numbers: Floats, axes: list[Floats], out: Floats) -> None:
        """Add the waves to `out`, of shape (m, fields, *lengths of the axes), for `numbers` of shape (m, size)."""
        from lrx.kernels.wave_grid import add_wave

        s, z = self._along_the_knots(axes[self.along]), axes[1 - self.along]
        curves = numbers.reshape(len(numbers), numbers.shape[1] // (self.intervals + 3), self.intervals + 3)
        total = np.zeros((*out.shape[:2], len(s), len(z))) if self.along else out
        for rows, arrays in self._kernel_arrays:
            add_wave(np.ascontiguousarray(curves[:, rows]), s, z, *arrays, total)
        if self.along:
            out += total.swapaxes(2, 3)

    @cached_property
    def _kernel_arrays(self) -> list[tuple[slice, tuple[Floats, Floats, Floats]]]:
        """For each wave, which of the curves are its own, and its shapes."""
        rows = itertools.pairwise(itertools.accumulate((wave.curves for wave in self.frames), initial=0))
        return [(slice(*own), wave.kernel_arrays(self.period)) for own, wave in zip(rows, self.frames, strict=True)]


def wave_argument(z: Node, path: Node | None, log_width: Node | None, period: float | None) -> Node:
    """(z − path) / width. On a circle, the Möbius map that does the same near the path and keeps the period."""
    distance = z if path is None else z - path
    if log_width is None:
        return distance
    if period is None:
        return distance * apply("exp", -log_width)
    angle = distance * (2 * math.pi / period)
    squeeze = apply("tanh", log_width * 0.5)
    turn = apply("atan", squeeze * apply("sin", angle) / (squeeze * apply("cos", angle) + 1.0))
    return distance - turn * (period / math.pi)
