"""How a training ended, and the notes on its model."""

from __future__ import annotations

import numpy as np

from lrx.problem.rows import Rows
from lrx.reduction.forms import FITS_SHARE, SETTLED
from lrx.reduction.model import explains_little
from lrx.reduction.snapshots import Trained
from lrx.reduction.waves.speeds import outrun_the_sampling
from lrx.runs.run import halt_reason
from lrx.status import Status
from lrx.words import counted

# A validation is suspect if it is worse than this, and than this many times the fits.
_SUSPECT, _SUSPECT_FACTOR = 0.05, 10


def explained(trained: Trained) -> float | None:
    """1 − (error / error of the best constant)², where the validation is worst. None for an equation or a constant."""
    family, validation = trained.form.family, trained.validation
    if trained.error is None:
        return None
    rows: Rows = family.rows(validation.points[int(np.argmax(validation.relative_errors))])
    deviations = rows.targets - np.average(rows.targets, axis=1, weights=rows.weights)[:, None]
    variation = rows.norm(deviations) / family.size(rows)
    if rows.kind == "equation" or variation < SETTLED:
        return None
    return 1 - min(trained.error / variation, 1e100) ** 2


def status_of(trained: Trained, limit: Status | None) -> tuple[Status, str]:
    """The status, and the reason for it. `limit` is what ended the sampling, if anything did."""
    family, error, tolerance = trained.form.family, trained.error, trained.tolerance
    if limit in ("interrupted", "time_limit"):
        return limit, halt_reason(limit)
    if _too_fast(trained):
        return (
            "stalled",
            "a wave crosses about half of the domain between two stored times, which are too far apart to follow it",
        )
    if trained.form.doubt:
        return "stalled", trained.form.doubt
    if tolerance is None:
        if explains_little(error, explained(trained)):
            return "stalled", "all samples were fitted, but the model is far off between them"
        return "converged", "all samples were fitted"
    if error is not None and error <= tolerance:
        return "converged", f"the error at unseen values is within the tolerance {tolerance:g}"
    if limit == "iteration_limit":
        return limit, f"`max_samples`, {family.training.max_samples}, was reached"
    if any(ridge.shape.jumps for ridge in family.problem(trained.samples[0].at).ridges):
        return "stalled", "a jump is located only to within the spacing of the points"
    if trained.validation.limit == "between":
        return "stalled", "the stored times or places are too far apart for the tolerance"
    fits = trained.validation.fits or 0.0
    fits_matter = fits > FITS_SHARE * tolerance and (error or 0.0) < _SUSPECT_FACTOR * fits
    if trained.validation.limit == "fits" or (fits_matter and not family.snapshots):
        return "stalled", f"the fits themselves leave {fits:.2g}, so other profiles or more modes are needed"
    if family.snapshots and limit is None:
        return "stalled", "the snapshots are too far apart for the tolerance"
    return "stalled", "more samples do not help, so the fitted numbers are not smooth in the parameters"


def _too_fast(trained: Trained) -> bool:
    shapes = trained.form.shapes
    if shapes.wave_shapes is None:
        return False
    table = shapes._split(np.array(trained.interpolation.values)).waves
    return outrun_the_sampling(shapes.wave_shapes, trained.form.family.rows(trained.samples[0].at), table)


def notes_on(trained: Trained, halted: bool) -> list[str]:
    form, family, notes = trained.form, trained.form.family, []
    if halted:
        return ["Training was cut short, so the model may lack ridges, modes and samples that it needs."]
    ridges, modes = len(form.shapes.ridges), form.shapes._pod_modes
    asked = sum(entry.count or 0 for entry in family.experiment.profiles)
    if ridges < asked and family.with_ridges and form.shapes.solution is None:
        notes.append(f"Of {counted(asked, 'ridge')}, {asked - ridges} added nothing and had to be dropped.")
    if modes < family.most_modes:
        notes.append(f"The model needs {counted(modes, 'POD mode')} of the {family.most_modes} that were allowed.")
    values = np.array(trained.interpolation.values)
    if len(values) > 1 and values.size and not np.ptp(values, axis=0).any():
        notes.append("No number of the expansion changes with the parameters. Does the target use them?")
    if family.snapshots and form.seen >= family.snapshots.keys():
        notes.append("There were too few snapshots to hold one out, so the profiles have seen all that validate them.")
    if (trained.validation.interpolation or 0.0) > max(_SUSPECT, _SUSPECT_FACTOR * trained.fit_error):
        note = "The validation is far worse than the fits: the samples are too few, or some numbers jump."
        if family.snapshots:
            note += " Leaving a snapshot out widens the gap, so the model itself may be better."
        if any(ridge.shape.period and ridge.free[-1] for ridge in family.problem(trained.samples[0].at).ridges):
            note += " Where an amplitude passes through zero, use a sine and a cosine with `offset: 0`."
        notes.append(note)
    return notes
