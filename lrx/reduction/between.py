"""The error that a model has between the stored times and places, beyond that at them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lrx.arrays import Floats
from lrx.problem.problem import target_values
from lrx.problem.rows import Rows
from lrx.reduction.family import Family
from lrx.reduction.forms import Form, Sample, residual
from lrx.reduction.interpolation import lattice
from lrx.reduction.modes import TableModes
from lrx.reduction.shapes import Shapes
from lrx.reduction.withheld import excess_between, kept_rows

MOST_CHECKED = 8  # samples
_MOST_POINTS = 20_000


def on_withheld_lines(family: Family, shapes: Shapes, samples: Sequence[Sample]) -> Floats:
    """The worst relative excess on each variable's withheld lines, which the samples' fits must not have seen.

    Tabulated modes are interpolated across those lines, as they will be between all others.
    """
    first = family.rows(samples[0].at)
    if isinstance(shapes.modes, TableModes):
        kept = first.points[kept_rows(first)]
        modes = TableModes.of(kept, np.moveaxis(shapes.modes.at(kept), 0, -1))
        shapes = shapes.model_copy(update={"modes": modes})
    worst = np.zeros(len(first.variables))
    for sample in samples[:MOST_CHECKED]:
        rows = family.rows(sample.at)
        misses = residual(shapes, rows, np.array(sample.numbers), family.values(sample.at))
        worst = np.maximum(worst, excess_between(rows, misses) / family.size(rows))
    return worst


def at_other_points(form: Form, samples: Sequence[Sample]) -> float:
    """The worst relative excess of a formula or a callable away from the quadrature's points."""
    family, worst = form.family, 0.0
    table = form.table(list(samples))
    for k in range(0, len(samples), 1 + (len(samples) - 1) // MOST_CHECKED):
        at, rows = samples[k].at, family.rows(samples[k].at)
        if (others := _elsewhere(family, at, rows)) is not None:
            error = others.norm(residual(form.shapes, others, table[k], family.values(at))) / family.size(rows)
            worst = max(worst, np.nan_to_num(error**2 - samples[k].error ** 2, posinf=1.0))
    return float(np.sqrt(worst))


def _elsewhere(family: Family, at: list[float], rows: Rows) -> Rows | None:
    """The target on a lattice that shares no line with its rows; None if it is not defined there."""
    if rows.kind != "formula":
        return None
    count = min(len(rows), _MOST_POINTS) + 1
    points = rows.box[0] + lattice(count, len(rows.variables)) * (rows.box[1] - rows.box[0])
    try:
        values = target_values(family.config.experiment(family.values(at)), points)
    except Exception:  # a callable may work only for the points that it has been given so far
        return None
    if not np.isfinite(values).all():
        return None
    return replace(rows, points=points, values=values, weights=np.full(count, rows.weights.sum() / count))
