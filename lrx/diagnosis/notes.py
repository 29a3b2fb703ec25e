"""What a user should know about a fit beyond its error."""

from collections.abc import Iterator

import numpy as np

from lrx.arrays import Floats
from lrx.config import Experiment
from lrx.diagnosis.degeneracy import degenerate_terms, dependent_functions, name_of, outliers
from lrx.diagnosis.sensitivity import is_at_an_end
from lrx.expansion.stored import StoredExpansion
from lrx.problem.problem import Problem, target_values
from lrx.problem.ridges import Ridge
from lrx.problem.rows import Rows, norm
from lrx.problem.solve import Solution, ridge_columns

# The error between the quadrature points is estimated at so many random points.
_PROBES = 1024
# Below this relative error the fit is exact, and nothing about how it came to be so matters.
_EXACT = 1e-9
# A note lists at most so many numbers that are at an end of their range.
_MOST_ENDS = 4


def fit_notes(
    experiment: Experiment,
    problem: Problem,
    solution: Solution,
    expansion: StoredExpansion,
    loss_scale: float | None = None,
) -> Iterator[str]:
    """Sentences for the user on whatever makes a fit less trustworthy than its error suggests.

    Examples are numbers at the ends of their ranges, outliers, and too few quadrature points.

    Args:
        expansion: The `solution` in its stored form.
        loss_scale: The standard deviation that a robust loss estimated, if there is one.
    """
    rows = problem.rows
    relative = solution.error / (rows.size or 1.0)
    yield from _on_the_config(experiment, solution, rows)
    if not any(entry.snapshots for entry in experiment.basis):  # those are expected to be dependent
        yield from dependent_functions(problem)
    yield from _moved_offsets(problem, solution)
    if problem.is_plain:
        yield from constant_ridges(problem, solution.ridges, solution.ridge_numbers)
    if relative > _EXACT:
        if ends := list(_range_ends(problem, solution)):
            shown = ends if len(ends) <= _MOST_ENDS else [*ends[:_MOST_ENDS], "…"]
            yield f"At an end of its range: {'; '.join(shown)}. A wider range may fit better."
        yield from degenerate_terms(problem, solution, expansion)
        if rows.kind == "data":
            yield from outliers(problem, solution, loss_scale)
    for name in problem.scope.derived:
        if name not in (expansion.derived or {}):
            yield f"The derived quantity {name} is not finite for the fitted unknowns, and is left out."
    if not rows.size:
        remedy = " Use more if it is narrow." if rows.kind == "formula" else ""
        yield f"The target is 0 at all {len(rows):,} points.{remedy}"
    elif isinstance(experiment.target, str):
        between = _error_between(experiment, rows, expansion)
        if between > 0.1 and between > 10 * relative:
            yield f"Between the quadrature points the relative error is about {between:.1g}: use more points."


def _on_the_config(experiment: Experiment, solution: Solution, rows: Rows) -> Iterator[str]:
    algorithm = experiment.algorithm
    if algorithm.method == "auto" and (unused := {"particles_per_axis", "delta"} & algorithm.model_fields_set):
        yield f"`method: auto` does not use {' or '.join(sorted(unused))}; `method: grid` does."
    if training := experiment.training:
        known = (name for name in training.parameters if name in experiment.parameters)
        values = ", ".join(f"{name} = {experiment.parameters[name]:g}" for name in known) or "one value"
        yield f"This is a fit for {values}; `lrx train` uses the `training` section."
    if 0.01 * (rows.size or 1.0) < solution.error <= (algorithm.tolerance or 0) and not rows.operator:
        yield f"`tolerance` bounds the absolute error, and the target's norm is only {rows.size:.2g}."


def _moved_offsets(problem: Problem, solution: Solution) -> Iterator[str]:
    for j, (ridge, numbers) in enumerate(zip(solution.ridges, solution.particle, strict=False), 1):
        if problem.is_plain and ridge.spline is None and not ridge.low[-1] <= numbers[-1] <= ridge.high[-1]:
            yield (
                f"With the offset that was asked for, ridge {j} has no form in doubles: its exponential would "
                f"overflow or vanish. The same curve is given with offset {numbers[-1]:.8g}. Leave the offset free, "
                "or count the variable from the first sample."
            )


def constant_ridges(problem: Problem, ridges: tuple[Ridge, ...], numbers: Floats) -> Iterator[str]:
    """A note for each ridge that is constant over all samples, so that its direction means nothing.

    `numbers` has a row (direction..., offset, coefficient) for each ridge.
    """
    for j, (ridge, own) in enumerate(zip(ridges, numbers, strict=True), 1):
        if own[-1] and ridge.free.any() and ridge.spline is None and not problem.rows.operator:
            values = ridge_columns(problem, (ridge,), own[None, :-1])
            if np.ptp(values) < 1e-6 * np.abs(values).max():
                yield f"Ridge {j} only stands in for a constant. Put 1 into `basis` instead."


def _range_ends(problem: Problem, solution: Solution) -> Iterator[str]:
    expansion = solution.expansion
    for name, unknown in problem.scope.unknowns.items():
        if is_at_an_end(value := expansion.numbers[unknown].item(), unknown.low.item(), unknown.high.item()):
            yield f"{name} = {value:g}"
    labels = [*(f"direction {name}" for name in problem.scope.coordinates), "offset"]
    for j, (term, coefficients) in enumerate(zip(expansion.terms, expansion.coefficients, strict=True)):
        if is_at_an_end(coefficients.factors[0], *term.bounds):
            yield f"{name_of(term, j)}, coefficient = {coefficients.factors[0]:g}"
        if term.argument is not None and coefficients.factors.any():
            for label, *numbers in zip(
                labels, expansion.numbers[term.plane], term.kind.low, term.kind.high, strict=True
            ):
                if is_at_an_end(*numbers):
                    yield f"ridge {j + 1}, {label} = {numbers[0]:g}"


def _error_between(experiment: Experiment, rows: Rows, expansion: StoredExpansion) -> float:
    """A grid cannot tell a wave from its alias, nor see between its points. Probes go where the target is large."""
    rng, (low, high) = np.random.default_rng(0), rows.box
    share = rows.weights / rows.weights.sum()
    chance = (share + (rows.roots * rows.values / rows.size) ** 2) / 2
    index = rng.choice(len(rows), _PROBES, p=chance / chance.sum())
    step = (high - low) / len(rows) ** (1 / len(low))
    points = rows.points[index] + step * rng.uniform(-1, 1, (_PROBES, len(low)))
    points = np.clip(high - np.abs(high - low - np.abs(points - low)), low, high)  # reflected into the domain
    roots, values = np.sqrt(share[index] / chance[index]), target_values(experiment, points)
    return norm(roots * (values - expansion._values(points))) / (norm(roots * values) or np.inf)
