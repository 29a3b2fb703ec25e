"""Which form a config's model has, and what cannot be trained."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lrx import limits
from lrx.config import Experiment
from lrx.config.target import Equation
from lrx.data import DataSource
from lrx.errors import InputError
from lrx.problem.problem import Problem
from lrx.reduction.equations.form import equation_form
from lrx.reduction.family import Family
from lrx.reduction.forms import Form
from lrx.reduction.formulas import formula_form
from lrx.reduction.frames.form import frame_form
from lrx.reduction.frames.settings import FrameSettings
from lrx.reduction.frames.unsteady import unsteady_form
from lrx.reduction.interpolation import Point
from lrx.reduction.memory import Memory
from lrx.reduction.ridges.sharing import pilot_count, ridge_form
from lrx.reduction.waves.form import wave_form
from lrx.reduction.waves.settings import WaveSettings
from lrx.search.grid import count_axes, nodes_per_axis

# Shared ridges and modes aim at this share of the tolerance, or without one at round-off.
_GOAL_SHARE, _EXACT = 0.03, 1e-9


def asks_for_waves(experiment: Experiment) -> bool:
    return any(entry.moves for entry in experiment.profiles)


def has_plain_ridges(problem: Problem) -> bool:
    """Whether it is one field, a fixed basis and ridges, fitted by least squares."""
    return problem.is_plain and not problem.scope.unknowns and problem.rows.fields is None and problem.loss == "squares"


def goal_for(tolerance: float | None) -> float:
    return _GOAL_SHARE * (tolerance or _EXACT)


def check_waves(experiment: Experiment, variables: tuple[str, ...]) -> None:
    """Refuse what cannot be trained as waves, on a line or on a plane."""
    (FrameSettings if len(variables) == 3 else WaveSettings).of(experiment, variables, None)


def with_waves_if_asked(family: Family) -> Family:
    if not asks_for_waves(family.experiment) or isinstance(family.experiment.target, Equation):
        return family
    check_waves(family.experiment, family.variables)
    return replace(family, with_ridges=False)


def checked(family: Family) -> Family:
    """Refuse what cannot be trained. Profiles that are learned for several fields become waves."""
    problem = family.problem(family.pilots(1)[0])
    if problem.learns and problem.equation is None and not has_plain_ridges(problem):
        if problem.rows.fields is None or len(family.variables) != 2:
            remedy = "Give the profiles as formulas, or train each field alone on plain ridges."
            raise InputError("In training, profiles are learned for plain ridges, or as waves.", remedy, ("profiles",))
        WaveSettings.of(family.experiment, family.variables, None)
        family = replace(family, with_ridges=False)
    if not family.with_ridges and not (problem.rows.box[0] < problem.rows.box[1]).all():
        raise InputError("A wave needs several times and several places.", "Use `profile: learn`.", ("profiles",))
    if family.most_modes:
        _check_pod(family, problem)
    if family.experiment.algorithm.method == "grid":
        nodes_per_axis(family.experiment.algorithm, count_axes(problem))
    return family


def needs_snapshots(family: Family) -> bool:
    """Whether even a formula is sampled as a solver is: waves, and modes beside anything but plain ridges."""
    if isinstance(family.experiment.target, DataSource) or not family.with_ridges:
        return True
    return bool(family.most_modes) and not has_plain_ridges(family.problem(family.pilots(1)[0]))


def form_of(family: Family, memory: Memory, tolerance: float | None, learnable: Sequence[Point] | None = None) -> Form:
    if not family.with_ridges and len(family.variables) == 3:
        return frame_form(family, FrameSettings.of(family.experiment, family.variables, tolerance), memory, learnable)
    if not family.with_ridges:
        return wave_form(family, WaveSettings.of(family.experiment, family.variables, tolerance), memory, learnable)
    problem = family.problem(family.pilots(1)[0])
    if problem.equation is not None:
        return equation_form(family, tolerance, memory.run.halted)
    if (form := unsteady_form(family, goal_for(tolerance))) is not None:
        return form
    if has_plain_ridges(problem):
        return ridge_form(family, memory, goal_for(tolerance), learnable)
    return formula_form(family, memory)


def _check_pod(family: Family, problem: Problem) -> None:
    rows = problem.rows
    if rows.kind == "equation":
        remedy = "Give `basis` as formulas, or train on snapshots from a solver."
        raise InputError("POD modes are trained on values, not on an equation.", remedy, ("basis",))
    # A few copies of each pilot, and two of its derivatives by each number of each ridge.
    columns = pilot_count(family) * (8 + (len(problem.ridges) + 1) * 2 * (len(rows.variables) + 2))
    limits.fits_in_memory(8 * rows.targets.size * columns, "Use fewer modes or points.", ("basis",))
    for at in family.snapshots or map(tuple, family.pilots(2)):
        if not np.array_equal(family.rows(at).points, rows.points):
            places = f"at {family.place(at)} they differ from those at {family.place(family.pilots(1)[0])}"
            remedy = "Give all snapshots the same points in the same order, and a domain that is fixed."
            raise InputError(f"POD modes need the same points everywhere, but {places}.", remedy, ("basis",))
