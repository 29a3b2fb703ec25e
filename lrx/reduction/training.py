"""Training, from a config to a Model."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  (loaded first, so that its BLAS is limited too)

from lrx.config import Config
from lrx.diagnosis.notes import constant_ridges
from lrx.expansion.stored import StoredSpline
from lrx.problem.ridges import count_unknowns
from lrx.reduction import sampling
from lrx.reduction.family import Family, build_family, split
from lrx.reduction.interpolation import Interpolation
from lrx.reduction.model import Model, ModelRidge, Validation
from lrx.reduction.sampling import Sampler
from lrx.reduction.shared import Shared, check_pod, pod_size, train_shared
from lrx.reduction.tracking import Sample, fit_sample
from lrx.result import versions
from lrx.runs.run import Run, halt_reason
from lrx.search.grid import nodes_per_axis
from lrx.status import Status
from lrx.threads import one_blas_thread

TOLERANCE = 1e-6  # where a config gives neither `samples` nor `tolerance`
_USELESS = 0.3  # a relative error


def prepare(config: Config) -> Family:
    """Read the data and refuse what cannot be trained, before anything is written."""
    family = build_family(config)
    problem = family.problem(family.pilots(1)[0])
    check_pod(family, problem)
    if family.experiment.algorithm.method == "grid":
        nodes_per_axis(family.experiment.algorithm, count_unknowns(problem.ridges))
    if not family.snapshots:
        for corner in family.box.tolist():
            replace(family, ridges=()).problem(corner)
    return replace(family, least_size=1e-6 * problem.rows.size)


def run_training(family: Family, run: Run) -> Model:
    training = family.training
    tolerance = training.tolerance or (None if training.samples or family.snapshots else TOLERANCE)
    with one_blas_thread(), np.errstate(all="ignore"):
        shared = train_shared(family, run, 0.03 * (tolerance or 1e-9))
        sampler = Sampler(*_reference(shared, run))
        limit = ""
        if family.snapshots:
            interpolation, validation = sampling.at_snapshots(sampler)
            # The modes have seen the snapshot that the interpolation left out.
            unseen = {tuple(at): error for at, error in shared.unseen_errors}
            pairs = zip(validation.points, validation.relative_errors, strict=True)
            validation.relative_errors = [max(error, unseen.get(tuple(at), 0.0)) for at, error in pairs]
        else:
            interpolation, limit = _refined(sampler, tolerance) if tolerance else (sampling.on_grid(sampler), "")
            validation = Validation(points=[], relative_errors=[])
            if run.halted() != "interrupted":
                # Not in the journal: a resumed run may add samples at this place instead.
                validation = replace(sampler, run=Run(executor=run.executor)).validation(interpolation)
        return _model(shared, sampler, interpolation, validation, *_verdict(sampler, validation, tolerance, limit))


def _reference(shared: Shared, run: Run) -> tuple[Family, Run, Sample]:
    """The family without the ridges that no pilot needs, and the fit from which all others are continued."""
    family = shared.family
    order: dict[str, Any] = {
        "anchor": None,
        "guess": None if shared.start is None else shared.start.tolist(),
        "bar": 0,
        "gains": [],
    }
    first, *others = family.pilots(5 + 2 ** min(len(family.names), 3))
    (best,) = run.map(fit_sample, family, [order | {"at": first}])
    if not all(best["gains"]) and not run.halted():
        # Ridges may have merged or vanished at this value.
        samples = [best, *run.map(fit_sample, family, [order | {"at": at, "guess": None} for at in others])]
        best = max(samples, key=lambda sample: np.count_nonzero(sample["gains"]))
    used = np.flatnonzero(best["gains"])
    linear, ridges = split(family.problem(best["at"]), best["numbers"])
    best = best | {
        "numbers": np.append(linear, ridges[used]).tolist(),
        **{key: [best[key][j] for j in used] for key in ("gains", "rates")},
    }
    return replace(family, ridges=tuple((family.ridges or ())[j] for j in used)), run, best


def _refined(sampler: Sampler, tolerance: float) -> tuple[Interpolation, str]:
    """The last interpolation of an adaptive rule, and the limit that ended it, if one did."""
    rule = sampling.bisection if len(sampler.family.names) == 1 else sampling.sparse_grid
    record, at_record, best = np.inf, 0, None
    for interpolation in rule(sampler, tolerance):
        count, best = len(sampler.samples), interpolation
        if sampler.worst < 0.7 * record:
            record, at_record = sampler.worst, count
        if sampler.run.halted():
            break
        if count >= sampler.family.training.max_samples:
            return interpolation, "iteration_limit"
        if count > 3 * at_record + 30 * len(sampler.family.names):
            return interpolation, "stalled"
    assert best is not None
    return best, ""


def _verdict(sampler: Sampler, validation: Validation, tolerance: float | None, limit: str) -> tuple[Status, str]:
    if status := sampler.run.halted():
        return status, halt_reason(status)
    if tolerance is None:
        if max(validation.relative_errors, default=0) > _USELESS:
            return "stalled", "all samples were fitted, but the validation does not bear out the model between them"
        return "converged", "all samples were fitted"
    if max(validation.relative_errors, default=np.inf) <= tolerance:
        return "converged", f"the error at unseen values is within the tolerance {tolerance:g}"
    if limit == "iteration_limit":
        return "iteration_limit", f"`max_samples`, {sampler.family.training.max_samples}, was reached"
    if any(ridge.shape.jumps for ridge in sampler.family.problem(sampler.reference["at"]).ridges):
        return "stalled", "a jump is located only to within the spacing of the points"
    if sampler.fit_error > 0.3 * tolerance:
        return (
            "stalled",
            f"the fits themselves leave {sampler.fit_error:.2g}, so other profiles or more modes are needed",
        )
    if sampler.family.snapshots:
        return "stalled", "the snapshots are too far apart for the tolerance"
    return "stalled", "more samples do not help, so the fitted numbers are not smooth in the parameters"


def _model(
    shared: Shared,
    sampler: Sampler,
    interpolation: Interpolation,
    validation: Validation,
    status: Status,
    reason: str,
) -> Model:
    family, experiment = sampler.family, sampler.family.experiment
    problem, modes = family.problem(sampler.reference["at"]), len(shared.modes or ())
    notes = list(family.notes)
    asked = sum(entry.count or 0 for entry in experiment.profiles)
    if sampler.run.halted():
        notes.append("Training was cut short, so the model may lack ridges, modes and samples that it needs.")
    elif len(problem.ridges) < asked:
        notes.append(f"{asked - len(problem.ridges)} of {asked} ridge(s) added nothing and were dropped.")
    if modes < pod_size(family) and not sampler.run.halted():
        notes.append(f"{modes} of up to {pod_size(family)} POD modes are needed.")
    if not np.ptp(interpolation.values, axis=0).any() and len(interpolation.points) > 1:
        notes.append("No number of the expansion changes with the parameters. Does the target use them?")
    if max(validation.relative_errors, default=0) > max(0.05, 10 * sampler.fit_error) and not sampler.run.halted():
        phases = any(ridge.shape.period and ridge.free[-1] for ridge in problem.ridges)
        notes.append(
            "The validation is far worse than the fits: the samples are too few, or some numbers jump."
            + " Leaving a snapshot out widens the gap, so the model itself may be better." * bool(family.snapshots)
            + " Where an amplitude passes through zero, use a sine and a cosine with `offset: 0`." * phases
        )
    notes += constant_ridges(problem, problem.ridges, split(problem, sampler.reference["numbers"])[1])
    errors = {tuple(sample["at"]): sample["error"] for sample in [sampler.reference, *sampler.samples]}
    return Model(
        variables=list(problem.rows.variables),
        status=status,
        reason=reason,
        relative_error=max(validation.relative_errors, default=None),
        ranges=dict(zip(family.names, family.box.T.tolist(), strict=True)),
        parameters={name: value for name, value in experiment.parameters.items() if name not in family.names},
        derived={name: text for name, text in experiment.derived_parameters().items() if name not in family.names},
        basis=list(problem.functions[: len(problem.functions) - modes]),
        modes=shared.modes,
        ridges=[
            ModelRidge(profile=ridge.text, spline=StoredSpline.of(ridge.spline) if ridge.spline else None)
            for ridge in problem.ridges
        ],
        interpolation=interpolation,
        fit_errors=[errors[tuple(at)] for at in interpolation.points],
        validation=validation,
        evaluations=shared.evaluations + sum(s["evaluations"] for s in [sampler.reference, *sampler.samples]),
        seconds=sampler.run.seconds,
        notes=notes,
        config=experiment.resolved(),
        versions=versions(),
    )
