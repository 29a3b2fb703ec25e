"""Training, from a config to a Model."""

from dataclasses import replace

import numpy as np
import scipy.linalg  # noqa: F401  (loaded first, so that its BLAS is limited too)

from lrx.config import Config
from lrx.config.training import solver_of
from lrx.diagnosis.notes import constant_ridges
from lrx.reduction import assessment, refinement
from lrx.reduction.advice import advice_for
from lrx.reduction.between import at_other_points
from lrx.reduction.choice import checked, form_of, needs_snapshots, with_waves_if_asked
from lrx.reduction.equations.bounds import judged_by_the_bound
from lrx.reduction.equations.verdict import add_equation
from lrx.reduction.family import Family
from lrx.reduction.forms import Form
from lrx.reduction.frames.form import FrameForm
from lrx.reduction.memory import Memory
from lrx.reduction.model import Model, Validation, explains_little
from lrx.reduction.reading import build_family
from lrx.reduction.ridges.family import split
from lrx.reduction.ridges.tracking import RidgeForm
from lrx.reduction.sampler import Sampler
from lrx.reduction.snapshots import Trained, excess, learnable_snapshots, on_snapshots, with_error_parts
from lrx.reduction.solver import Solver
from lrx.reduction.solving import in_rounds_of_solves
from lrx.reduction.waves.speeds import wave_summaries
from lrx.result import WaveSummary, versions
from lrx.runs.run import Run
from lrx.status import Status
from lrx.threads import one_blas_thread

# Where a config gives neither `samples` nor `tolerance`: for a formula's ridges, and for solvers and waves.
_TOLERANCE, _SOLVER_TOLERANCE = 1e-6, 5e-3


def prepare(config: Config) -> Family:
    """Read the data and refuse what cannot be trained, before anything is written or solved."""
    family = with_waves_if_asked(build_family(config))
    if solver_of(config.entries) is not None:
        return family
    family = replace(checked(family).with_least_size(), accepted=True)
    if not family.snapshots:
        for corner in family.box.tolist():
            family.problem(corner)
    return family


def run_training(family: Family, run: Run) -> Model:
    """Train on what `prepare` returned. The `run` holds the clock, the checkpoint and the executor.

    There are three routes. Given snapshots are fitted and cross-validated (`on_snapshots`). A solver, or a formula with
    waves, is asked for snapshots round by round (`_from_a_solver`). Any other formula or equation is fitted wherever
    the interpolation needs a sample (`_on_a_formula`).
    """
    memory, tolerance = Memory(run), family.training.tolerance
    adaptive = not family.training.samples
    if family.snapshots:
        with one_blas_thread(), np.errstate(all="ignore"):
            trained = on_snapshots(form_of(family, memory, tolerance, learnable_snapshots(family)), memory, tolerance)
            return _model(trained, run, tolerance, None)
    if needs_snapshots(family):
        return _from_a_solver(family, memory, tolerance or (_SOLVER_TOLERANCE if adaptive else None))
    problem = family.problem(family.pilots(1)[0])
    if adaptive:
        tolerance = tolerance or (_TOLERANCE if problem.equation is None else _SOLVER_TOLERANCE)
    with one_blas_thread(), np.errstate(all="ignore"):
        form = form_of(family, memory, tolerance)
        validated, no_bound = judged_by_the_bound(form) if problem.rows.kind == "equation" else (form, None)
        trained, limit = _on_a_formula(validated, memory, tolerance)
        model = _model(replace(trained, form=form), run, tolerance, limit)
        if problem.rows.kind == "equation":
            add_equation(model, validated, no_bound)
        return model


def _from_a_solver(family: Family, memory: Memory, tolerance: float | None) -> Model:
    solver = Solver(family)
    with solver.keeping_its_snapshots():
        trained, limit = in_rounds_of_solves(solver, memory, tolerance)
        with one_blas_thread(), np.errstate(all="ignore"):
            model = _model(trained, memory.run, tolerance, limit)
    model.notes += list(dict.fromkeys(solver.notes))
    model.solves = None if solver.function is None else solver.calls
    return model


def _on_a_formula(form: Form, memory: Memory, tolerance: float | None) -> tuple[Trained, Status | None]:
    sampler = Sampler(form, memory)
    if tolerance is None:
        interpolation, limit = refinement.on_grid(sampler), None
    else:
        interpolation, limit = refinement.refined(sampler, tolerance)
    samples, validation = sampler.samples or [sampler.reference], Validation(points=[], relative_errors=[])
    if not memory.run.interrupted():
        validation = refinement.validation_of(sampler, interpolation)
        worst, fits = max(validation.relative_errors, default=0.0), sampler.fit_error
        added = float(excess(np.array(worst), fits))
        validation = with_error_parts(validation, fits, added, at_other_points(sampler.form, samples))
    return Trained(sampler.form, samples, interpolation, validation), limit


def _waves(trained: Trained) -> list[WaveSummary] | None:
    shapes = trained.form.shapes
    if isinstance(trained.form, FrameForm):
        return trained.form.waves
    if shapes.wave_shapes is None:
        return None
    table = shapes._split(np.array(trained.interpolation.values)).waves
    return wave_summaries(shapes.wave_shapes, trained.form.family.rows(trained.samples[0].at), table)


def _model(trained: Trained, run: Run, tolerance: float | None, limit: Status | None) -> Model:
    trained = replace(trained, tolerance=tolerance)
    form, family, shapes = trained.form, trained.form.family, trained.form.shapes
    status, reason = assessment.status_of(trained, run.halted() or limit)
    explained = assessment.explained(trained)
    notes = [*family.notes, *form.notes, *assessment.notes_on(trained, bool(run.halted()))]
    if explains_little(trained.error, explained):
        notes.insert(0, f"This model explains little: its relative error is {trained.error:.2g}.")
    if isinstance(form, RidgeForm):
        problem = family.problem(form.known[0].at)
        notes += constant_ridges(problem, problem.ridges, split(problem, form.known[0].numbers)[1])
    return Model(
        **{name: getattr(shapes, name) for name in type(shapes).model_fields},
        format=1 if shapes._is_plain and trained.interpolation.is_plain else shapes._format,
        status=status,
        reason=reason,
        relative_error=trained.error,
        explained=explained,
        advice=advice_for(trained),
        waves=_waves(trained),
        ranges=dict(zip(family.names, family.box.T.tolist(), strict=True)),
        domain=family.domain([sample.at for sample in trained.samples]),
        interpolation=trained.interpolation,
        fit_errors=[sample.error for sample in trained.samples],
        validation=trained.validation,
        evaluations=form.evaluations + sum(sample.evaluations for sample in trained.samples),
        seconds=run.seconds,
        notes=notes,
        config=family.experiment.resolved(),
        versions=versions(),
    )
