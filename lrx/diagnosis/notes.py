"""What a user should know about a fit beyond its error."""

from collections.abc import Iterator

import numpy as np

from lrx.arrays import Floats
from lrx.config import Experiment
from lrx.expansion.stored import StoredExpansion
from lrx.problem.problem import Problem, target_values
from lrx.problem.ridges import Ridge
from lrx.problem.rows import Rows, norm
from lrx.problem.solve import Solution, ridge_columns

_PROBES = 1024


def fit_notes(
    experiment: Experiment, problem: Problem, solution: Solution, expansion: StoredExpansion
) -> Iterator[str]:
    algorithm, rows = experiment.algorithm, problem.rows
    relative = solution.error / (rows.size or 1.0)
    if algorithm.method == "auto" and (unused := {"particles_per_axis", "delta"} & algorithm.model_fields_set):
        yield f"`method: auto` does not use {' or '.join(sorted(unused))}; `method: grid` does."
    if training := experiment.training:
        known = (name for name in training.parameters if name in experiment.parameters)
        values = ", ".join(f"{name} = {experiment.parameters[name]:g}" for name in known) or "one value"
        yield f"This is a fit for {values}; `lrx train` uses the `training` section."
    if relative > 0.01 and solution.error <= (algorithm.tolerance or 0):
        yield f"`tolerance` bounds the absolute error, and the target's norm is only {rows.size:.2g}."
    if relative > 1e-9 and (ends := list(_range_ends(solution, rows.variables))):
        yield f"At an end of its range: {'; '.join(ends[:4])}{'; …' * (len(ends) > 4)}. A wider range may fit better."
    yield from constant_ridges(problem, solution.ridges, solution.ridge_numbers)
    if rows.kind == "equation" and relative > 1e-3:
        yield "The equation is not solved exactly, and the solution's error may be many times the residual."
    if not rows.size:
        yield f"The target is 0 at all {len(rows):,} points." + " Use more if it is narrow." * (rows.kind == "formula")
    elif isinstance(experiment.target, str):
        between = _error_between(experiment, rows, expansion)
        if between > 0.1 and between > 10 * relative:
            yield f"Between the quadrature points the relative error is about {between:.1g}: use more points."


def constant_ridges(problem: Problem, ridges: tuple[Ridge, ...], numbers: Floats) -> Iterator[str]:
    """`numbers` has a row (direction..., offset, coefficient) for each ridge."""
    for j, (ridge, own) in enumerate(zip(ridges, numbers, strict=True), 1):
        if own[-1] and ridge.free.any() and ridge.spline is None and not problem.rows.operator:
            values = ridge_columns(problem, (ridge,), own[None, :-1])
            if np.ptp(values) < 1e-6 * np.abs(values).max():
                yield f"Ridge {j} only stands in for a constant. Put 1 into `basis` instead."


def _range_ends(solution: Solution, variables: tuple[str, ...]) -> Iterator[str]:
    names = [*(f"direction {name}" for name in variables), "offset"]
    for j, (ridge, numbers) in enumerate(zip(solution.ridges, solution.particle, strict=True)):
        gaps = np.minimum(numbers - ridge.low, ridge.high - numbers)
        for k in np.flatnonzero(ridge.free & ~ridge.unbounded & (gaps <= 1e-6 * (ridge.high - ridge.low))):
            if solution.ridge_coefficients[j]:
                yield f"ridge {j + 1}, {names[k]} = {numbers[k]:g}"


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
