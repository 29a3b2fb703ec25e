"""Stored waves as terms of the objective, and back.

At one value of the parameters the shared profiles are known and the amplitudes enter linearly. So the two
change places: a mode is a term whose learned profile is the amplitude, a spline in s, and whose amplitude is
the mode's shape.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from lrx.arrays import Flags, Floats
from lrx.expansion.parts import Columns, Curve, Part, Plane, SplinePart, coordinates_of
from lrx.expansion.stored import StoredSpline
from lrx.expansion.terms import Argument, Expansion, Given, Learned, Smoothing, Term
from lrx.formula import Node, apply
from lrx.reduction.tied import Coupling
from lrx.reduction.waves.snapshot import VARIABLES
from lrx.reduction.waves.stored import ModelWave, Waves, wave_argument

# The penalties decide what the data leave open, as after a front has left the domain. Each is a share of the
# squared error that the fits have reached, so that they fade as the fits improve.
_PROFILE_PENALTY = 1e-3  # a smooth profile of size one then costs a thousandth of it, and a noisy one about half
_CURVE_PENALTY = 0.02  # for a path or a width that bends as much as they usually do
_AMPLITUDE_PENALTY = 1e-2
_RIGID = 1e4  # the penalty that keeps a path straight, for a bend of the domain's size
# Paths and widths are drawn towards what the other samples predict, with this share of the weight that the data
# have where a front is seen. That share of the interpolation's miss goes into the fits.
_COUPLING = 0.02
# A path counts as bent by at least this share of the domain, and a width's logarithm or a phase by this much.
_LEAST_PATH_BEND, _LEAST_WIDTH_BEND = 0.02, 0.3

_S, _Z, _FIELD = coordinates_of(VARIABLES)
_ONE = np.ones(1)
_UNIT = np.array([1.0, 0.0])


@dataclass(frozen=True, eq=False)
class _Grading(SplinePart):
    """A fixed function, which as a part is evaluated once for all modes. Its one number is 1."""

    wave: ModelWave = field(kw_only=True)

    def columns(self, derivative: int, inputs: list[Floats], count: int) -> Columns:
        if derivative == 0:
            return self.wave.graded(inputs[0])[None]
        spline = self.wave.grading.spline()
        return 1 / (spline.high - spline.low) + spline.slopes(inputs[0])[None]


@dataclass(frozen=True, eq=False)
class _HeldCurve(Curve):
    """A curve that no descent changes, whatever its numbers are."""

    def free(self, numbers: Floats) -> Flags:
        return np.zeros(len(numbers), dtype=bool)


class _Parts(NamedTuple):
    path: Curve | None
    log_width: Curve | None
    phase: Curve | None
    grading: _Grading
    profiles: list[list[Curve]]  # for each mode, of each component

    @property
    def curves(self) -> list[Curve]:
        """Those that each value of the parameters has numbers for, in the order of `Curves.present`."""
        return [curve for curve in (self.path, self.log_width, self.phase) if curve is not None]

    def shape(self, mode: list[Curve]) -> Node:
        """One mode as a formula, with each field's profile on that field's rows."""
        nodes = [curve.node for curve in mode]
        if self.phase is not None:
            cosine, sine, fields = apply("cos", self.phase.node), apply("sin", self.phase.node), len(nodes) // 2
            nodes = [cosine * nodes[k] + sine * nodes[fields + k] for k in range(fields)]
        if len(nodes) == 1:
            return nodes[0]
        return reduce(Node.__add__, (apply("eq", _FIELD, float(k)) * node for k, node in enumerate(nodes)))


class Freedom(NamedTuple):
    """What a descent may change, beside the amplitudes and the widths."""

    paths: bool
    profiles: bool


class WaveTerms:
    """The same terms serve all values of the parameters; their numbers differ."""

    def __init__(self, waves: Waves, numbers: Sequence[Floats], error: float, freedom: Freedom) -> None:
        """The pilots' `numbers` and their relative `error` set the penalties."""
        self.waves, self.error, self.freedom = waves, error, freedom
        self.s = waves.knot_variable(_S)
        self.along_s = Argument(Plane("s", _UNIT, _UNIT, (self.s,), centre=np.zeros(1)))
        curves = [waves.split(own) for own in numbers]
        self.parts = []
        for j, wave in enumerate(waves.frames):
            extent = wave.grading.high - wave.grading.low
            path = self._curve([own[j].path for own in curves], _LEAST_PATH_BEND * extent, freedom.paths)
            if path is not None and wave.straight:
                path = replace(path, weight=_RIGID * waves.intervals**3 / extent**2)
            log_width = self._curve([own[j].log_width for own in curves], _LEAST_WIDTH_BEND, True)
            phase = self._curve([own[j].phase for own in curves], _LEAST_WIDTH_BEND, True)
            nodes = [None if curve is None else curve.node for curve in (path, log_width)]
            xi = wave_argument(_Z, nodes[0], nodes[1], waves.period)
            grading = _Grading("grading", _ONE, _ONE, (xi,), wave=wave)
            profiles = [[self._profile(spline, grading.node) for spline in mode] for mode in wave.profiles]
            self.parts.append(_Parts(path, log_width, phase, grading, profiles))
        amplitude = Learned(Smoothing(waves.intervals, _AMPLITUDE_PENALTY * error, waves.knots.size))
        shapes = [parts.shape(mode) for parts in self.parts for mode in parts.profiles]
        self.terms = tuple(Term(self.along_s, amplitude, Given("mode", shape)) for shape in shapes)

    @property
    def shared(self) -> dict[Part, Floats]:
        """The parts that all values of the parameters share, with their numbers."""
        numbers: dict[Part, Floats] = {self.along_s.plane: _UNIT}
        for wave, parts in zip(self.waves.frames, self.parts, strict=True):
            numbers[parts.grading] = _ONE
            for splines, curves in zip(wave.profiles, parts.profiles, strict=True):
                numbers |= {curve: np.array(spline.coefficients) for curve, spline in zip(curves, splines, strict=True)}
        return numbers

    def couplings(self, scales: Floats, matrix: Floats, target: Floats | None = None) -> list[Coupling]:
        """Penalties that draw matrix · numbers to the `target`, or to zero, for all paths and widths.

        `scales` are the numbers' sensitivities, and `matrix` has a column for each member.
        """
        targets = self.waves.split(np.zeros(len(scales)) if target is None else target)
        couplings = []
        for parts, sizes, own in zip(self.parts, self.waves.split(scales), targets, strict=True):
            for curve, size, goal in zip(parts.curves, sizes.present(), own.present(), strict=False):
                factor = size.mean() * math.sqrt(_COUPLING / max(len(matrix), 1))
                couplings.append(Coupling(curve, factor * matrix, factor * goal))
        return couplings

    def expansion(self, numbers: Floats) -> Expansion:
        own = self.shared
        for parts, curves in zip(self.parts, self.waves.split(numbers), strict=True):
            own |= zip(parts.curves, curves.present(), strict=False)
        return Expansion(self.terms, own)

    def numbers(self, expansion: Expansion) -> Floats:
        """Those of a solved expansion, in the order of `Waves.split`."""
        amplitudes, curves = iter(expansion.coefficients), [np.zeros(0)]
        for parts in self.parts:
            curves += [expansion.numbers[part] for part in parts.curves]
            curves += [next(amplitudes).values[:, 0] for _ in parts.profiles]
        return np.concatenate(curves)

    def stored(self, expansion: Expansion) -> Waves:
        """The waves with the expansion's profiles."""
        frames = []
        for wave, parts in zip(self.waves.frames, self.parts, strict=True):
            profiles = [
                [StoredSpline.of(own.spline(expansion.numbers[own])) for own in mode] for mode in parts.profiles
            ]
            frames.append(wave.model_copy(update={"profiles": profiles}))
        return self.waves.model_copy(update={"frames": frames})

    def _curve(self, coefficients: list[Floats | None], least_bend: float, free: bool) -> Curve | None:
        present = [own for own in coefficients if own is not None]
        if not present:
            return None
        # The median, so that a bend where nothing holds the curve does not license itself.
        roughness = np.median(np.square(np.diff(present, 2))) * self.waves.intervals
        of_a_parabola = (8 * least_bend) ** 2 / self.waves.intervals**3
        weight = _CURVE_PENALTY * self.error**2 / (roughness + of_a_parabola)
        return _held_unless(free, Curve.of("curve", self.s, self.waves.knots, weight))

    def _profile(self, stored: StoredSpline, graded: Node) -> Curve:
        curve = Curve.of("profile", graded, stored.spline().knots, _PROFILE_PENALTY * self.error**2)
        return _held_unless(self.freedom.profiles, curve)


def _held_unless(free: bool, curve: Curve) -> Curve:
    return curve if free else _HeldCurve(curve.name, curve.low, curve.high, curve.inputs, knots=curve.knots)
