"""The closing summary: what was found, how well it fits, and why the run ended."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from lrx.cli.model_summary import model_lines
from lrx.errors import shorten
from lrx.expansion.stored import RidgeTerm
from lrx.result import Result

if TYPE_CHECKING:
    from lrx.reduction.model import Model

_MOST_LINES = 24
_MOST_COMPONENTS = 6


def summary(document: Result | Model) -> str:
    lines = _fit(document) if isinstance(document, Result) else model_lines(document)
    return "\n".join([*lines, f"Status: {document.status} ({document.reason})"])


def _number(value: float, error: float | None = None, sign: str = "") -> str:
    text = f"{abs(value):.8g}" if error is None else f"({abs(value):.8g} ± {error:.2g})"
    return f"{'-' if value < 0 else sign}{' ' if sign else ''}{text}"


def _argument(ridge: RidgeTerm, variables: Sequence[str]) -> str:
    """With many variables, only the largest components."""
    errors = ridge.standard_errors
    sizes = sorted(map(abs, ridge.direction), reverse=True)
    sizes = [size for size in sizes if len(sizes) <= 2 or size >= 1e-11 * sizes[0]]
    least = sizes[:_MOST_COMPONENTS][-1]
    terms = [
        f"{_number(a, errors.direction[k] if errors else None, '+')}*{name}".replace(" 1*", " ")
        for k, (a, name) in enumerate(zip(ridge.direction, variables, strict=True))
        if a and abs(a) >= least
    ][:_MOST_COMPONENTS]
    terms += ["+ …"] * (sum(map(bool, sizes)) > len(terms))
    terms += [_number(ridge.offset, errors.offset if errors else None, "+")] * bool(ridge.offset or not terms)
    text = " ".join(terms)
    return text[2:] if text[0] == "+" else f"-{text[2:]}"


def _clipped(lines: list[str], what: str) -> list[str]:
    return (
        lines if len(lines) <= _MOST_LINES else [*lines[:_MOST_LINES], f"  and {len(lines) - _MOST_LINES} more {what}"]
    )


def _factor(text: str) -> str:
    """Bracketed unless it is a product of names, powers and calls."""
    depth, bare = 0, ""
    for character in text:
        depth += (character == "(") - (character == ")")
        bare += character * (depth == 0)
    return f"({shorten(text, 60)})" if set(bare) & set("+-<>=") else shorten(text, 60)


def _fit(result: Result) -> list[str]:
    names = result.variables
    basis = [f"  {_number(t.coefficient, t.standard_error, '+')} * {_factor(t.function)}" for t in result.basis]
    ridges = []
    for j, ridge in enumerate(result.ridges, 1):
        profile = f"learned{j}" if ridge.spline else _factor(ridge.profile)
        profile += "(xi)" * (profile.isidentifier() and profile != "xi")
        errors, speed = ridge.standard_errors, ridge.speed(names)
        line = f"  {_number(ridge.coefficient, errors.coefficient if errors else None, '+')} * {profile}"
        line += f",  xi = {_argument(ridge, names)}"
        ridges.append(line + ("  [unused]" if ridge.unused else "" if speed is None else f"  [speed {speed:.6g}]"))
    rss = "" if result.rss is None else f", rss {result.rss:.10g}"
    return [
        f"u({shorten(', '.join(names), 60)}) ≈",
        *_clipped(basis, "basis functions"),
        *_clipped(ridges, "ridges"),
        *([f"No standard errors: {result.no_standard_errors}."] if result.no_standard_errors else []),
        f"{result._measure.title()} {result.error:.3g} (relative {result.relative_error:.3g}{rss}) "
        f"on {result.samples:,} points",
        f"{result.iterations:,} iterations, {result.evaluations:,} evaluations, {result.seconds:.2f} s",
    ]
