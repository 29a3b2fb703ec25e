"""One fit, from an Experiment to a Result."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from lrx.arrays import Floats
from lrx.config import Experiment
from lrx.config.schema import Algorithm
from lrx.data.metadata import Metadata
from lrx.diagnosis.beside_waves import add_errors_beside_waves
from lrx.diagnosis.digits import digits_needed
from lrx.diagnosis.equations import equation_notes, equation_status, tabulated
from lrx.diagnosis.notes import fit_notes
from lrx.diagnosis.travel import doubt_ridges
from lrx.diagnosis.uncertainty import Uncertainty, add_standard_errors, mark_insignificant
from lrx.errors import InputError
from lrx.expansion.stored import StoredExpansion
from lrx.problem.bound.certificate import Certificate, certify, is_covered
from lrx.problem.equation import Posed
from lrx.problem.problem import Problem
from lrx.problem.rows import Rows
from lrx.result import History, Result, versions
from lrx.runs.run import EXACT, Run, Step
from lrx.search.dispatch import Outcome, search
from lrx.search.grid import count_axes, nodes_per_axis
from lrx.threads import one_blas_thread

if TYPE_CHECKING:
    from lrx.waves.findings import Findings


@dataclass(frozen=True, eq=False)
class Fit:
    """What `run_fit` returns: the result, and for its figures the samples and the fit's values at them."""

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
        nodes_per_axis(experiment.algorithm, count_axes(problem))


def _explained(rows: Rows, error: float) -> float | None:
    """1 − (error / error of the best constant)². None for an equation, and for a target that is constant."""
    means = rows.targets @ (rows.weights / rows.weights.sum())
    variation = rows.norm(rows.targets - means[:, None])
    if rows.operator or not variation > EXACT * rows.size:
        return None
    return 1 - (error / variation) ** 2


def _algorithm_for(experiment: Experiment, problem: Problem) -> Algorithm:
    """A tolerance on an equation is one on the bound. A search that only sees the residual must not stop at it."""
    algorithm = experiment.algorithm
    if algorithm.tolerance is None or problem.rows.kind != "equation" or problem.learns:
        return algorithm
    return algorithm.model_copy(update={"tolerance": None}) if is_covered(Posed.of(experiment)) else algorithm


def _solved(problem: Problem, algorithm: Algorithm, run: Run) -> tuple[Outcome, Findings | None]:
    """The outcome of the search that the problem needs, and the findings on its waves if it asks for any."""
    if not problem.has_waves:
        return search(problem, algorithm, run), None
    from lrx.waves.analysis import analyse
    from lrx.waves.line import of_a_solution

    if problem.equation is None:
        outcome, findings = analyse(problem, algorithm, run)
        return replace(outcome, loss_scale=findings.loss_scale), findings
    outcome = search(problem, algorithm, run)
    return outcome, of_a_solution(tabulated(problem, outcome.solution.expansion), outcome.solution)


def _format(expansion: StoredExpansion, rows: Rows, findings: Findings | None) -> int:
    """The oldest format whose readers would read the result rightly."""
    has_waves = bool(findings and findings.waves)
    if expansion.patterns or expansion.dispersive_waves or (findings and len(rows.variables) > 2):
        return 3
    if any(
        "lambertw" in text for text in expansion.model_dump_json(include={"basis", "ridges", "features"}).split('"')
    ):
        return 3
    return 1 if expansion._is_plain and not (rows.metadata.dates or has_waves) else 2


def run_fit(experiment: Experiment, problem: Problem, run: Run) -> Fit:
    """Search for the best expansion, work out what is known of its errors, and gather all of it in a `Result`.

    Args:
        experiment: The validated config.
        problem: Its rows and its kinds of terms, from `build_problem`.
        run: The clock, the checkpoint and the executor. A state in it is resumed.
    """
    if problem.learns:
        import scipy.linalg  # noqa: F401  (loaded first, so that its BLAS is limited too)
    with one_blas_thread(), np.errstate(all="ignore"):
        outcome, findings = _solved(problem, _algorithm_for(experiment, problem), run)
        rows, solution = problem.rows, outcome.solution
        expansion, uncertainty, rss = solution.stored(problem), Uncertainty(), None
        if findings is not None:
            findings.complete(expansion)
        if rows.kind == "data" and findings is None:
            mark_insignificant(problem, solution, expansion)
            uncertainty = add_standard_errors(problem, solution, expansion, outcome.loss_scale)
        elif rows.kind == "data" and findings is not None:
            uncertainty = add_errors_beside_waves(findings.weighted, solution, expansion)
        if rows.kind == "data":
            rss = solution.error * solution.error * rows.total_weight
        notes = [*problem.notes, *fit_notes(experiment, problem, solution, expansion, outcome.loss_scale)]
        status, reason, certificate = outcome.status, outcome.reason, Certificate(None)
        if rows.kind == "equation":
            certificate = certify(Posed.of(experiment), expansion)
            status, reason = equation_status(
                status, reason, solution.error, certificate, experiment.algorithm.tolerance
            )
            notes += equation_notes(problem, solution.error / rows.size, certificate)
        notes += doubt_ridges(problem, solution, expansion) if findings is None else findings.all_notes()
        digits = digits_needed(expansion, rows, solution.error / (rows.size or 1.0))
    # A grid that was stopped within its first iteration has no line in its history yet.
    steps = run.state.history or [Step(0, solution.error, int(run.state.arrays["evaluations"]), run.seconds)]
    _, errors, evaluations, seconds = zip(*steps, strict=True)
    result = Result(
        **dict(expansion),
        format=_format(expansion, rows, findings),
        status=status,
        reason=reason,
        error_bound=certificate.bound,
        no_error_bound=certificate.reason,
        error=solution.error,
        relative_error=solution.error / (rows.size or 1.0),
        rss=rss if rss is None or math.isfinite(rss) else None,
        waves=findings.summaries if findings else None,
        candidates=findings.candidates if findings and rows.kind != "equation" else None,
        windows=findings.windows if findings else None,
        explained=_explained(rows, solution.error),
        metadata=None if rows.metadata == Metadata() else rows.metadata,
        iterations=len(steps) - 1,
        evaluations=int(run.state.arrays.get("evaluations", evaluations[-1])) + outcome.extra_evaluations,
        seconds=run.seconds,
        samples=len(rows),
        notes=[*notes, *uncertainty.notes],
        no_standard_errors=uncertainty.reason,
        covariance=uncertainty.covariance,
        loss_scale=outcome.loss_scale,
        digits=digits,
        history=History(
            error=[e if math.isfinite(e) else None for e in errors],
            evaluations=list(evaluations),
            seconds=list(seconds),
        ),
        config=experiment.resolved(),
        versions=versions(),
    )
    result._pictures = findings.pictures if findings else {}
    return Fit(result, rows, solution.fitted)
