"""One fit, from an Experiment to a Result."""

import math
from dataclasses import dataclass

import numpy as np

from lrx.arrays import Floats
from lrx.config import Experiment
from lrx.errors import InputError
from lrx.expansion import Expansion
from lrx.problem.problem import Problem, target_values
from lrx.problem.ridges import count_unknowns
from lrx.problem.rows import Rows, norm
from lrx.problem.uncertainty import add_standard_errors, mark_insignificant
from lrx.report.result import History, Result, versions
from lrx.search.dispatch import search
from lrx.search.grid import nodes_per_axis
from lrx.search.run import Run, Step
from lrx.threads import one_blas_thread


@dataclass(frozen=True, eq=False)
class Fit:
    """A result with the samples that it was fitted to, for its figures."""

    result: Result
    rows: Rows
    fitted: Floats


def check_fit(experiment: Experiment, problem: Problem) -> None:
    """Refuse what `run_fit` cannot do, before anything is written."""
    for i, entry in enumerate(experiment.basis):
        if entry.pod is not None:
            raise InputError(
                "POD modes come from training over parameters.",
                "Use `lrx train`, or remove `pod`.",
                ("basis", i),
            )
    if experiment.algorithm.method == "grid":
        nodes_per_axis(experiment.algorithm, count_unknowns(problem.ridges))


def run_fit(experiment: Experiment, problem: Problem, run: Run) -> Fit:
    if problem.learns:
        import scipy.linalg  # noqa: F401  (loaded first, so that its BLAS is limited too)
    with one_blas_thread(), np.errstate(all="ignore"):
        outcome = search(problem, experiment.algorithm, run)
        rows, solution = problem.rows, outcome.solution
        expansion, reason, rss = solution.expansion(problem), None, None
        if rows.kind == "data":
            mark_insignificant(problem, solution, expansion)
            reason = add_standard_errors(problem, solution, expansion)
            rss = solution.error * solution.error * rows.total_weight
        notes = [*problem.notes, *_notes(experiment, rows, expansion, solution.error)]
    # A grid that was stopped within its first iteration has no line in its history yet.
    steps = run.state.history or [Step(0, solution.error, int(run.state.arrays["evaluations"]), run.seconds)]
    _, errors, evaluations, seconds = zip(*steps, strict=True)
    result = Result(
        **dict(expansion),
        status=outcome.status,
        reason=outcome.reason,
        error=solution.error,
        relative_error=solution.error / (rows.size or 1.0),
        rss=rss if rss is None or math.isfinite(rss) else None,
        iterations=len(steps) - 1,
        evaluations=int(run.state.arrays.get("evaluations", evaluations[-1])) + outcome.extra_evaluations,
        seconds=run.seconds,
        samples=len(rows),
        notes=notes,
        no_standard_errors=reason,
        history=History(
            error=[e if math.isfinite(e) else None for e in errors],
            evaluations=list(evaluations),
            seconds=list(seconds),
        ),
        config=experiment.resolved(),
        versions=versions(),
    )
    return Fit(result, rows, solution.fitted)


def _notes(experiment: Experiment, rows: Rows, expansion: Expansion, error: float) -> list[str]:
    notes = []
    algorithm = experiment.algorithm
    if algorithm.method == "auto" and (unused := {"particles_per_axis", "delta"} & algorithm.model_fields_set):
        notes.append(f"`method: auto` does not use {' or '.join(sorted(unused))}; `method: grid` does.")
    if experiment.training:
        notes.append("This is a fit for one value of the parameters; `lrx train` uses the `training` section.")
    if isinstance(experiment.target, str) and rows.size:
        # A grid cannot tell a wave from its alias, nor see between its points.
        points = np.random.default_rng(0).uniform(rows.box[0], rows.box[1], (512, len(rows.variables)))
        values = target_values(experiment, points)
        between = norm(values - expansion._values(points)) / (norm(values) or np.inf)
        if between > 0.2 and between > 10 * error / rows.size:
            notes.append(f"Between the quadrature points the relative error is about {between:.1g}: use more points.")
    return notes
