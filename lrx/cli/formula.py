"""A result as text that can be typed in again: its terms, its named numbers, and how they depend on each other."""

from collections.abc import Iterator, Sequence

import numpy as np

from lrx.diagnosis.digits import USUAL_DIGITS
from lrx.errors import NAME_WIDTH, shorten
from lrx.expansion.stored import Covariance, RidgeTerm, StandardErrors, StoredSpline, StoredTerm
from lrx.result import Result

_MOST_LINES = 24
_MOST_COMPONENTS = 6
_LONGEST_FORMULA = 400
_NEAR_ONE, _MOST_CORRELATIONS = 0.99, 4


def formula_lines(result: Result) -> list[str]:
    digits = result.digits or USUAL_DIGITS
    fields = result.metadata.fields if result.metadata else []
    lines = []
    for field, name in enumerate(fields or ["u"]):
        lines.append(f"{shorten(name, NAME_WIDTH)}({shorten(', '.join(result.variables))}) ≈")
        lines += _terms(result, field, digits)
    if named := list(_named(result, digits)):
        lines += ["with", *_clipped(named, "names")]
    if result.covariance and (pairs := _correlations(result, result.covariance)):
        lines.append(f"Correlations near 1: {'; '.join(pairs)}.")
    if result.no_standard_errors:
        heading = "Some standard errors are missing" if result.covariance else "No standard errors"
        lines.append(f"{heading}: {result.no_standard_errors}.")
    return lines


def _terms(result: Result, field: int, digits: int) -> list[str]:
    basis = []
    for term in result.basis:
        error = _coefficient_error(term, term.standard_error, field)
        basis.append(f"  {_signed(term.coefficient_of(field), error, digits)} * {_factor(term.function)}")
    ridges = [_ridge(result, j, field, digits) for j in range(len(result.ridges))]
    return [*_clipped(basis, "basis functions"), *_clipped(ridges, "ridges")]


def _coefficient_error(term: StoredTerm, of_the_first_field: float | None, field: int) -> float | None:
    if term.coefficient_errors:
        return term.coefficient_errors[field]
    return of_the_first_field if field == 0 else None


def _signed(value: float, error: float | None, digits: int) -> str:
    size = f"{abs(value):.{digits}g}"
    if error is not None:
        size = f"({size} ± {error:.2g})"
    sign = "-" if value < 0 else "+"
    return f"{sign} {size}"


def _factor(text: str) -> str:
    """Bracketed unless it is a product of names, powers and calls."""
    depth, outermost = 0, set()
    for character in text:
        depth += (character == "(") - (character == ")")
        if depth == 0:
            outermost.add(character)
    shown = shorten(text, _LONGEST_FORMULA)
    if outermost & set("+-<>=&|"):
        return f"({shown})"
    return shown


def _ridge(result: Result, j: int, field: int, digits: int) -> str:
    ridge = result.ridges[j]
    errors = ridge.standard_errors or StandardErrors(direction=[None] * len(ridge.direction))
    profile = f"learned{j + 1}" if ridge.spline else _factor(ridge.profile)
    if profile.isidentifier() and profile != "xi":
        profile += "(xi)"
    if isinstance(ridge.amplitude, str):
        profile = f"{_factor(ridge.amplitude)} * {profile}"
    argument = _argument(ridge, errors, [*result.variables, *(result.features or ())], digits)
    error = _coefficient_error(ridge, errors.coefficient, field)
    coefficient = _signed(ridge.coefficient_of(field), error, digits)
    if ridge.path is not None:
        argument += f" - path{ridge.wave}({ridge.along})"
    if ridge.width is not None:
        argument = f"({argument})/width{ridge.wave}({ridge.along})"
    if isinstance(ridge.amplitude, StoredSpline):
        profile = f"amplitude{j + 1}({ridge.along}) * {profile}"
    factor = "+" if ridge.spline else f"{coefficient} *"  # a learned profile holds its own scale
    line = f"  {factor} {profile},  xi = {argument}"
    if ridge.unused:
        return f"{line}  [unused]"
    speed = ridge.speed(result.variables)
    if speed is None:
        return line
    return f"{line}  [speed {speed:.6g}]"


def _argument(ridge: RidgeTerm, errors: StandardErrors, coordinates: Sequence[str], digits: int) -> str:
    """With many variables, only the largest components."""
    nonzero = np.flatnonzero(ridge.direction).tolist()
    largest = sorted(nonzero, key=lambda k: -abs(ridge.direction[k]))[:_MOST_COMPONENTS]
    terms = []
    for k in sorted(largest):
        component = _signed(ridge.direction[k], errors.direction[k], digits)
        terms.append(f"{component}*{coordinates[k]}".replace(" 1*", " "))
    if len(nonzero) > len(largest):
        terms.append("+ …")
    if ridge.offset or not terms:
        terms.append(_signed(ridge.offset, errors.offset, digits))
    sign, text = " ".join(terms).split(" ", 1)
    return text if sign == "+" else f"-{text}"


def _named(result: Result, digits: int) -> Iterator[str]:
    for label, estimates in (("", result.unknowns), ("  [derived]", result.derived)):
        for name, estimate in (estimates or {}).items():
            error = "" if estimate.standard_error is None else f" ± {estimate.standard_error:.2g}"
            yield f"  {name} = {estimate.value:.{digits}g}{error}{label}"
    for name, text in (result.features or {}).items():
        yield f"  {name} = {shorten(text, _LONGEST_FORMULA)}"


def _correlations(result: Result, covariance: Covariance) -> list[str]:
    """The strongest first. Derived quantities are left out, since they follow their unknowns by definition."""
    labels = _labels(result)
    kept = [i for i, name in enumerate(covariance.names) if name in labels and covariance.matrix[i][i] > 0]
    names, matrix = [covariance.names[i] for i in kept], np.array(covariance.matrix)[np.ix_(kept, kept)]
    deviations = np.sqrt(matrix.diagonal())
    matrix = np.triu(matrix / deviations / deviations[:, None], 1)
    pairs = []
    for i, j in sorted(np.argwhere(np.abs(matrix) > _NEAR_ONE).tolist(), key=lambda pair: -abs(matrix[*pair])):
        ridge = names[i].partition(".direction")[0]
        if names[j] != f"{ridge}.offset":  # that only says that the ridge lies far from the origin
            pairs.append(f"{labels[names[i]]} and {labels[names[j]]} ({matrix[i, j]:+.4f})")
    if len(pairs) > _MOST_CORRELATIONS:
        return [*pairs[:_MOST_CORRELATIONS], "…"]
    return pairs


def _labels(result: Result) -> dict[str, str]:
    labels = {name: name for name in result.unknowns or ()}
    for j, term in enumerate(result.basis):
        labels[f"basis[{j}].coefficient"] = f"the coefficient of {shorten(term.function, NAME_WIDTH)}"
    for j in range(len(result.ridges)):
        labels |= {f"ridges[{j}].{key}": f"ridge {j + 1}'s {key}" for key in ("coefficient", "offset")}
        for k, name in enumerate([*result.variables, *(result.features or ())]):
            labels[f"ridges[{j}].direction[{k}]"] = f"ridge {j + 1}'s {name} component"
    return labels


def _clipped(lines: list[str], what: str) -> list[str]:
    if len(lines) <= _MOST_LINES:
        return lines
    return [*lines[:_MOST_LINES], f"  and {len(lines) - _MOST_LINES} more {what}"]
