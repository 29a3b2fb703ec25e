"""Formulas on a mesh in time and space, and their integrals by the trapezoidal rule."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.formula import Node
from lrx.formula.bundle import Bundle

# Formulas are evaluated on about this many points at a time, so that their intermediate values stay in the cache.
_BLOCK = 16_384


class Mesh(NamedTuple):
    """Rising nodes on each axis. The ends of the interval have times of their own, since they cost little."""

    times: Floats
    places: Floats
    end_times: Floats

    def over_space(self, values: Floats) -> Floats:
        """The integral over the places, which are the last axis of `values`."""
        gaps = np.diff(self.places)
        weights = (np.append(gaps, 0) + np.append(0, gaps)) / 2
        return np.asarray(values @ weights)

    def norms(self, values: Floats, weight: Floats | float = 1.0) -> Floats:
        """The weighted L2 norm in space, at each time."""
        return np.sqrt(self.over_space(weight * values**2))

    def over_time(self, norms: Floats) -> float:
        """The L2 norm in time and space, from the norms in space at each time."""
        return float(np.sqrt(np.trapezoid(norms**2, self.times)))


class Sampled(NamedTuple):
    """Formulas on a mesh: `fields` have the shape (times, places), and the two `ends` the shape (end times,)."""

    mesh: Mesh
    fields: dict[Hashable, Floats]
    ends: list[Floats]

    @staticmethod
    def of(mesh: Mesh, time: str, place: str, fields: Mapping[Hashable, Node], ends: list[Node]) -> Sampled:
        """Evaluate formulas in the variables called `time` and `place`; those of the `ends` are in time alone."""
        bundle, rows = Bundle(list(fields.values())), -(-_BLOCK // len(mesh.places))
        tables = np.empty((len(fields), len(mesh.times), len(mesh.places)))
        for first in range(0, len(mesh.times), rows):
            block = slice(first, first + rows)
            for table, values in zip(tables, bundle({time: mesh.times[block, None], place: mesh.places}), strict=True):
                table[block] = values
        at_ends = [np.broadcast_to(values, mesh.end_times.shape) for values in Bundle(ends)({time: mesh.end_times})]
        return Sampled(mesh, dict(zip(fields, tables, strict=True)), at_ends)

    def thinned(self, in_time: int, in_space: int) -> Sampled:
        """On every so many of the nodes."""
        times, places, end_times = self.mesh
        fields = {name: table[::in_time, ::in_space] for name, table in self.fields.items()}
        mesh = Mesh(times[::in_time], places[::in_space], end_times[::in_time])
        return Sampled(mesh, fields, [values[::in_time] for values in self.ends])


def running_integral(values: Floats, nodes: Floats) -> Floats:
    """The integral from the first node to each node, along the last axis of `values`."""
    integral = np.zeros(np.shape(values))
    np.cumsum((values[..., 1:] + values[..., :-1]) * (np.diff(nodes) / 2), axis=-1, out=integral[..., 1:])
    return integral


def divided(nodes: Floats, pieces: Floats | int) -> Floats:
    """The nodes with each cell between them divided into so many equal pieces."""
    counts = np.append(0, np.cumsum(np.broadcast_to(pieces, len(nodes) - 1)))
    return np.interp(np.arange(counts[-1] + 1), counts, nodes)
