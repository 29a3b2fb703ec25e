"""Training that asks for its snapshots: a few first, and then more wherever validation finds the error largest."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from lrx.arrays import Floats
from lrx.reduction.choice import checked, form_of
from lrx.reduction.family import Family
from lrx.reduction.forms import Form
from lrx.reduction.frames.unsteady import UnsteadyForm
from lrx.reduction.interpolation import lattice
from lrx.reduction.memory import Memory, Round, Shared
from lrx.reduction.refinement import spaced, wide_ranges
from lrx.reduction.ridges.tracking import RidgeForm
from lrx.reduction.snapshots import Trained, learnable_snapshots, on_snapshots
from lrx.reduction.solver import Solver
from lrx.status import Status
from lrx.threads import one_blas_thread

_FIRST_ON_A_LINE = (0, 1, 0.5, 0.25, 0.75)  # the fewest with which cubic pieces can be validated
_FIRST_PER_PARAMETER = 3
_MOST_WITH_CORNERS = 3
_LEAST_SNAPSHOTS = 2  # are solved even if the run is halted
_BATCH_SHARE = 0.2  # of the snapshots so far
_CANDIDATES = 1024
_OVERHANG = 0.1  # of each range: the candidates beyond it are put on its ends
# A candidate is worth its distance from the samples times this power of the error nearby, as if that grew
# with the fourth power of the gaps.
_ERROR_POWER = 1 / 4
# The error has to fall to this share while the snapshots grow by this factor, and by this many.
_PROGRESS, _PATIENCE, _ALLOWANCE = 0.8, 1.5, 3
# Shared profiles are learned anew if the later snapshots fit worse by this factor, and are half as many more.
_STALE, _RELEARN = 2, 1.5


def in_rounds_of_solves(solver: Solver, memory: Memory, tolerance: float | None) -> tuple[Trained, Status | None]:
    """The model, and the limit that ended the rounds, if one did. Without a tolerance there is one round."""
    state, run, family = memory.state, memory.run, solver.family
    state.design = state.design or _first_design(family, list(solver.inside))
    form: Form | None = None
    while True:
        for at in state.design:
            if len(solver.inside) < _LEAST_SNAPSHOTS or solver.function is None or not run.halted():
                solver.solve(at)
        count = len(solver.inside)
        whole = checked(family.with_snapshots(solver.inside, state.rounds[0].snapshots if state.rounds else None))
        with one_blas_thread(), np.errstate(all="ignore"):  # the solver runs with the user's own settings
            form = form or _shared_form(whole, memory, tolerance)
            form = replace(form, family=replace(form.family, snapshots=whole.snapshots))
            trained = on_snapshots(form, memory, tolerance)
        if tolerance is None or trained.error is None or trained.error <= tolerance or run.halted():
            return trained, None
        rounds, stale = [*state.rounds, Round(count, trained.error)], _is_stale(trained, memory.shared, tolerance)
        if _is_hopeless(trained, rounds, tolerance):
            return trained, "stalled"
        if count >= family.training.max_samples:
            return trained, "iteration_limit"
        more = min(math.ceil(_BATCH_SHARE * count), family.training.max_samples - count)
        state.rounds, state.design = rounds, state.design + _next_points(trained, more)
        if stale:
            form, state.shared = None, Shared()
        memory.commit()


def _shared_form(family: Family, memory: Memory, tolerance: float | None) -> Form:
    """From all snapshots or, in a resumed run, from as many as there were when it was first trained."""
    count = memory.shared.snapshots = memory.shared.snapshots or len(family.snapshots)
    family = replace(family, snapshots=dict(list(family.snapshots.items())[:count])).with_least_size()
    return form_of(family, memory, tolerance, learnable_snapshots(family))


def _first_design(family: Family, given: list[tuple[float, ...]]) -> list[list[float]]:
    """The corners and a few inner values, but for those that given snapshots make up for."""
    if family.training.samples:
        return list(family.grid().tolist())
    dimension = len(family.names)
    if dimension == 1:
        unit = np.array(_FIRST_ON_A_LINE)[:, None]
    else:
        corners = list(itertools.product((0.0, 1.0), repeat=dimension)) if dimension <= _MOST_WITH_CORNERS else []
        unit = np.vstack([*corners, lattice(_FIRST_PER_PARAMETER * dimension, dimension)])
    points = spaced(unit[: family.training.max_samples], family.box, wide_ranges(family.box)).tolist()
    missing = [at for at in points if tuple(at) not in given]
    on_the_ends = [at for at in missing if np.isin(family.unit(at), (0, 1)).all()]
    return missing[: max(len(points) - len(given), len(on_the_ends))]


def _is_stale(trained: Trained, shared: Shared, tolerance: float) -> bool:
    """Whether the shared shapes should be trained anew with the next snapshots."""
    form = trained.form
    if isinstance(form, RidgeForm | UnsteadyForm) and form.family.most_modes:
        return True
    seen = [sample.error for sample in trained.samples if tuple(sample.at) in form.seen]
    if not seen or len(trained.samples) < _RELEARN * shared.snapshots:
        return False
    return trained.fit_error > max(_STALE * max(seen), tolerance / 2)


def _is_hopeless(trained: Trained, rounds: list[Round], tolerance: float) -> bool:
    """Whether more solves cannot help: the shapes cannot fit what they have seen, or the error has stopped falling."""
    form, validation = trained.form, trained.validation
    seen = [sample.error for sample in trained.samples if not form.seen or tuple(sample.at) in form.seen]
    floor = math.hypot(max(seen, default=0.0), validation.between or 0.0)
    if floor > tolerance and rounds[-1].error < 2 * floor:
        return True
    earlier = [own.error for own in rounds if _PATIENCE * own.snapshots + _ALLOWANCE <= rounds[-1].snapshots]
    return bool(earlier) and min(own.error for own in rounds) > _PROGRESS * min(earlier)


def _next_points(trained: Trained, count: int) -> list[list[float]]:
    box, scheme = trained.form.family.box, trained.interpolation
    logarithmic, ends = np.array(scheme.logarithmic or [False] * box.shape[1]), scheme.coordinates(box)

    def unit(points: Floats) -> Floats:
        return (scheme.coordinates(points) - ends[0]) / (ends[1] - ends[0])

    known = unit(np.array(list(trained.form.family.snapshots)))
    candidates = _candidates(known)
    to_validated = np.linalg.norm(candidates[:, None] - unit(np.array(trained.validation.points)), axis=2)
    nearby = np.array(trained.validation.relative_errors)[np.argsort(to_validated, axis=1, kind="stable")[:, :2]]
    gaps = np.linalg.norm(candidates[:, None] - known, axis=2).min(axis=1)
    chosen = []
    for _ in range(min(count, len(candidates))):
        chosen.append(candidates[np.argmax(gaps * nearby.mean(axis=1) ** _ERROR_POWER)])
        gaps = np.minimum(gaps, np.linalg.norm(candidates - chosen[-1], axis=1))
    return list(spaced(np.array(chosen), box, logarithmic).tolist())


def _candidates(known: Floats) -> Floats:
    """In the unit cube: the middles of the gaps on a line; otherwise a lattice, pushed out so as to cover the faces."""
    if known.shape[1] == 1:
        nodes = np.unique(known)
        return ((nodes[1:] + nodes[:-1]) / 2)[:, None]
    return np.clip((1 + 2 * _OVERHANG) * lattice(_CANDIDATES, known.shape[1]) - _OVERHANG, 0, 1)
