"""Plain ridges as compiled programs, with all that the kernels need to know of their unknowns."""

import math
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.formula import ONE, ZERO, Node, apply, differentiate, substitute, variable
from lrx.kernels.columns import ENTRY_WIDTH, Program, compile_columns
from lrx.kernels.descent import Unknowns
from lrx.problem.frame import Frame
from lrx.problem.ridges import Ridge
from lrx.problem.shape import has_jumps

# For each term of a differential operator, the axes that it differentiates along. `((),)` is the identity.
Operator = tuple[tuple[int, ...], ...]

# A jump's secant reaches this many spacings of a square grid to either side, so that it holds points all along.
_BAND_SPACINGS = 1.5
# Keeps a level ridge's band and unit above zero, and their squares too.
_LEAST_SWING = 1e-150
# The share of its swing by which a step may move a ridge that only stretches.
_STRETCH = 0.3


@lru_cache(maxsize=512)
def _program(
    profile: Node,
    dimension: int,
    operator: Operator,
    centred: bool,
    unknowns: tuple[int, ...],
    to_peak: tuple[float, ...],
) -> Program:
    """A ridge's weighted column, followed by its derivatives by `unknowns`.

    The fields are each term's weights, the coordinates, and the centred coordinates. An exponential's argument is
    lowered by Σ |direction| · `to_peak`, which brings its largest value to one.
    """
    weights = [variable(f"w{i}") for i in range(len(operator))]
    plain, from_centre, direction = ([variable(f"{letter}{k}") for k in range(dimension)] for letter in "xza")
    coordinates = from_centre if centred else plain
    xi, offset, band = variable("xi"), variable("b"), variable("band")

    derivatives = [profile]
    for _ in range(max(map(len, operator))):
        derivatives.append(differentiate(derivatives[-1], "xi"))
    column = ZERO
    for weight, axes in zip(weights, operator, strict=True):
        inner_derivative = math.prod((direction[k] for k in axes), start=ONE)
        column = column + weight * inner_derivative * derivatives[len(axes)]
    if to_peak:
        peak = reduce(Node.__add__, (apply("abs", own) * reach for own, reach in zip(direction, to_peak, strict=True)))
        (column,) = substitute([column], {"xi": xi - peak})

    if has_jumps(profile):  # a secant across a band of points sees the jump, which the derivative does not
        (above,) = substitute([column], {"xi": xi + band})
        (below,) = substitute([column], {"xi": xi - band})
        slope = (above - below) / (band + band)
    else:
        slope = differentiate(column, "xi")
    slopes = [slope * x + differentiate(column, a.value) for a, x in zip(direction, coordinates, strict=True)]
    slopes.append(slope)  # by the offset

    argument = reduce(Node.__add__, map(Node.__mul__, direction, coordinates)) + offset
    outputs = substitute([column, *(slopes[k] for k in unknowns)], {"xi": argument})
    fields = [node.value for node in (*weights, *plain, *from_centre)]
    return compile_columns(outputs, fields, [node.value for node in (*direction, offset, band)])


def _to_peak(ridge: Ridge, frame: Frame | None) -> tuple[float, ...]:
    if not (ridge.peaks_at_one and frame):
        return ()
    extent = (frame.box[1] - frame.box[0]) / 2
    return tuple(np.copysign(extent, ridge.shape.rate).tolist())


@lru_cache(maxsize=512)
def _relative_step(ridge: Ridge) -> float:
    """The share of its swing by which a step may move a ridge, if that is more than the width of its profile.

    A ridge that only stretches about a fixed place changes its shape by the ratio of two directions, however steep.
    """
    if not ridge.shape.width:
        return 1.0
    has_fixed_component = ridge.start[:-1][~ridge.free[:-1]].any()
    only_stretches = ridge.peaks_at_one or not (ridge.free[-1] or has_fixed_component)
    return _STRETCH if only_stretches and not ridge.shape.period else 0.0


class _Compiled(NamedTuple):
    """What the kernels need to know of one ridge."""

    program: Program
    unknowns: list[int]  # the places of its free numbers
    limits: list[list[float]]  # a row of `Unknowns.limits` for each


@lru_cache(maxsize=512)
def _compiled(ridge: Ridge, dimension: int, operator: Operator, frame: Frame | None, slopes: bool) -> _Compiled:
    unknowns = ridge.free.nonzero()[0].tolist() if slopes else []
    centred = bool(frame and ridge.unbounded[-1])
    program = _program(ridge.profile, dimension, operator, centred, tuple(unknowns), _to_peak(ridge, frame))
    if frame is None or not unknowns:
        return _Compiled(program, unknowns, [])
    levers = frame.levers(ridge)
    return _Compiled(program, unknowns, [[ridge.low[k], ridge.high[k], levers[k]] for k in unknowns])


class Programs:
    """The compiled routine of each plain ridge, which writes its column for the kernels.

    With `slopes`, each routine also writes the derivatives by its ridge's free numbers.
    """

    def __init__(
        self, ridges: tuple[Ridge, ...], dimension: int, operator: Operator, frame: Frame | None, slopes: bool
    ) -> None:
        self._ridges, self._frame = ridges, frame
        self._compiled = [_compiled(ridge, dimension, operator, frame, slopes) for ridge in ridges]
        self.each = [own.program for own in self._compiled]
        entries = np.array([program.entry for program in self.each], dtype=np.int64)
        self.table = entries.reshape(len(ridges), ENTRY_WIDTH)

    @cached_property
    def unknowns(self) -> Unknowns:
        """What a descent may change."""
        places = [(j, k) for j, own in enumerate(self._compiled) for k in own.unknowns]
        limits = [row for own in self._compiled for row in own.limits]
        return Unknowns(np.array(places, dtype=np.int64), np.array(limits))

    def with_scales(self, particles: Floats, points: int) -> Floats:
        """Append to each ridge's numbers the band of its secant and the unit of its steps."""
        squared_halves, widths, relative_steps = self._scales
        swing = np.sqrt(np.square(particles[..., :-1]) @ squared_halves) + _LEAST_SWING
        scalars = np.empty((*particles.shape[:-1], particles.shape[-1] + 2))
        scalars[..., :-2] = particles
        scalars[..., -2] = swing * (_BAND_SPACINGS / math.sqrt(points))
        scalars[..., -1] = np.maximum(widths, relative_steps * swing)
        return scalars

    @staticmethod
    def without_scales(scalars: Floats) -> Floats:
        return scalars[..., :-2]

    @cached_property
    def _scales(self) -> tuple[Floats, Floats, Floats]:
        assert self._frame is not None
        widths = np.array([ridge.shape.width for ridge in self._ridges])
        return np.square(self._frame.half), widths, np.array([_relative_step(ridge) for ridge in self._ridges])
