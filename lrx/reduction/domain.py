"""The times and places on which a model was trained, and the warnings for those outside."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from lrx.arrays import Floats
from lrx.reduction.interpolation import lattice
from lrx.reduction.modes import TableModes
from lrx.reduction.shapes import Shapes

Ranges = dict[str, tuple[float, float]]

# A time or a place may lie outside its range by this share of it, since cell centres stop short of a domain's ends.
_MARGIN = 0.02
_PROBES = 256


def outside_message(name: str, value: float, low: float, high: float) -> str:
    return (
        f"{name} = {value:g} is outside the trained range [{low:g}, {high:g}]: "
        "the model extrapolates, and its stated error does not hold."
    )


class Domain:
    """Where a model's stated error holds.

    Attributes:
        ranges: The trained range of each variable, as far as it is known.
        limits: For each variable in turn, the values beyond which the model warns. A periodic one has none.
    """

    def __init__(self, shapes: Shapes, stored: Ranges | None, config: dict[str, Any]) -> None:
        self.variables, self.waves = shapes.variables, shapes.wave_shapes
        self.ranges = stored or _recovered(shapes, config)
        ends = [self.ranges.get(name, (-math.inf, math.inf)) for name in self.variables]
        if self.waves is not None and self.waves.period:
            ends[1 - self.waves.along] = -math.inf, math.inf
        for axis in shapes.frame_shapes.periodic_axes() if shapes.frame_shapes else ():
            ends[axis] = -math.inf, math.inf
        self.limits = [(low - _MARGIN * (high - low), high + _MARGIN * (high - low)) for low, high in ends]

    def probes(self) -> Floats:
        """Points that fill the domain evenly, of shape (n, variables). There are none if it is not known."""
        if any(name not in self.ranges for name in self.variables):
            return np.zeros((0, len(self.variables)))
        low, high = np.array([self.ranges[name] for name in self.variables]).T
        return np.asarray(low + lattice(_PROBES, len(low)) * (high - low))

    def check(self, columns: Iterable[Floats]) -> bool:
        """Warn of each variable whose values leave its range. Returns whether all are inside, and none is NaN."""
        inside = True
        for name, column, (low, high) in zip(self.variables, columns, self.limits, strict=True):
            if not len(column) or (low <= column[column.argmin()] and column[column.argmax()] <= high):
                continue
            inside = False
            if len(outside := column[(column < low) | (column > high)]):
                message = outside_message(name, outside[0], *self.ranges[name])
                if self.waves is not None and name == self.variables[self.waves.along]:
                    message += " The waves stand still there."
                warnings.warn(message, stacklevel=3)
        return inside


def _recovered(shapes: Shapes, config: dict[str, Any]) -> Ranges:
    """For a file that does not store its domain: as much as its config, its modes and its waves tell."""
    ranges = {}
    with suppress(ValidationError):
        ranges = TypeAdapter(Ranges).validate_python(config.get("domain", {}))
    if isinstance(shapes.modes, TableModes):
        columns = zip(shapes.variables, shapes.modes.coordinates, strict=False)
        ranges = {name: (min(column), max(column)) for name, column in columns} | ranges
    if (waves := shapes.wave_shapes) is not None:
        ranges[shapes.variables[waves.along]] = waves.low, waves.high
    return ranges
