"""The closing summary: what was found, how well it fits, and why the run ended."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lrx.cli.formula import formula_lines
from lrx.cli.model_summary import model_lines
from lrx.cli.waves import percentage, wave_lines
from lrx.errors import NAME_WIDTH, shorten
from lrx.expansion.stored import time_axis
from lrx.result import Result

if TYPE_CHECKING:
    from lrx.reduction.model import Model


def summary(document: Result | Model) -> str:
    if isinstance(document, Result):
        lines, status = _fit(document), document._ending
    else:
        lines, status = model_lines(document), document.status
    return "\n".join([*lines, f"Status: {status} ({document.reason})"])


def _fit(result: Result) -> list[str]:
    rss = "" if result.rss is None else f", rss {result.rss:.10g}"
    lines = formula_lines(result) if result.waves is None else wave_lines(result)
    lines += _unit_lines(result)
    if result.explained is not None and any(ridge.spline for ridge in result.ridges) and result.waves is None:
        lines.append(f"The fit explains {percentage(result.explained)} of the variance.")
    return [
        *lines,
        f"{result._measure.title()} {result.error:.3g} (relative {result.relative_error:.3g}{rss}) "
        f"on {result.samples:,} points",
        *_bound_lines(result),
        f"{result.iterations:,} iterations, {result.evaluations:,} evaluations, {result.seconds:.2f} s",
    ]


def _bound_lines(result: Result) -> list[str]:
    if result.error_bound is not None:
        return [f"The relative error in u is at most {result.error_bound:.3g}."]
    return [] if result.no_error_bound is None else [f"The error in u has no bound. {result.no_error_bound}"]


def _unit_lines(result: Result) -> list[str]:
    """The units that the data state, if any."""
    metadata, variables = result.metadata, result.variables
    if metadata is None:
        return []
    units = [(name, metadata.unit_of(name)) for name in variables]
    units += metadata.field_units.items() or [("values", metadata.value_unit)]
    if len(variables) == 2 and (result.waves or any(ridge.speed(variables) for ridge in result.ridges)):
        time = time_axis(variables)
        units.append(("speeds", metadata.speed_unit(variables[time], variables[1 - time])))
    known = [f"{shorten(name, NAME_WIDTH)} in {shorten(unit)}" for name, unit in units if unit]
    if not known:
        return []
    return [f"Units: {', '.join(known)}."]
