"""The waves of a record on a plane: measured first, and then fitted."""

from __future__ import annotations

import numpy as np

from lrx.problem.problem import THINNING_SEED
from lrx.problem.solve import solution_of
from lrx.waves.dispersion.modes import Modes
from lrx.waves.findings import Findings, Request
from lrx.waves.line import on_all_rows
from lrx.waves.plane.measure import measured_on_a_plane
from lrx.waves.plane.ridges import PlaneRidges
from lrx.waves.table import Table

# Ridges are fitted to about so many rows, or to the second number for each time if that is more.
_FITTED_ROWS, _ROWS_A_TIME = 20_000, 6


def on_a_plane(request: Request, table: Table, modes: Modes | None) -> Findings:
    """Fit the measured waves."""
    problem, layout, record, motion, _, _ = request
    found = measured_on_a_plane(record, table, motion.speeds)
    count = min(max(_FITTED_ROWS, _ROWS_A_TIME * len(layout.times)), len(problem.rows))
    some = problem.take(np.sort(np.random.default_rng(THINNING_SEED).choice(len(problem.rows), count, replace=False)))
    velocities = [np.array(wave.summary.velocity) for wave in found.waves]
    fit = PlaneRidges(request, some).fitted([own / (own @ own) for own in velocities])
    for j, wave in enumerate(found.waves, len(fit.expansion.terms) - len(found.waves)):
        wave.terms = (j,)
    findings = Findings(on_all_rows(problem, solution_of(some, fit.expansion)), some, found.waves, found.candidates)
    if modes:
        for wave in findings.add_curves(table, modes).values():
            if wave.summary.direction is None:
                wave.remarks.append("has no one direction: its speeds are those of waves that come from many sides")
    return findings
