"""The waves of a record on a line: measured first, and then fitted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.terms import Expansion
from lrx.problem.objective import Objective
from lrx.problem.problem import Problem
from lrx.problem.solve import Solution, solution_of
from lrx.result import WaveCandidate, WaveSummary
from lrx.runs.run import Run
from lrx.search.driver import descend
from lrx.search.inheritance import inherited_expansion
from lrx.search.reweighting import settled
from lrx.waves.dispersion.modes import Modes
from lrx.waves.dispersion.term import fitted_modes
from lrx.waves.findings import Findings, Reported, Request
from lrx.waves.fit.growth import Growth
from lrx.waves.fit.standard_form import in_standard_form
from lrx.waves.fit.starts import with_offsets
from lrx.waves.fit.summary import FittedWaves
from lrx.waves.fit.survey import NEGLIGIBLE, SURVEY_ROWS, Survey, WaveFit
from lrx.waves.fit.track import Track
from lrx.waves.fit.verdict import MOST_NOISE, match_speeds
from lrx.waves.gather import longest_stretch, sensor_gather
from lrx.waves.measure import SIGNIFICANT
from lrx.waves.notes import is_standing
from lrx.waves.record import Layout
from lrx.waves.table import OUT_OF_RANGE, Limits, Table, is_within, measured_track

# Each round of a robust loss fits all surveyed rows again, and waves are settled well within their errors after these.
_REWEIGHTINGS = 4


def on_a_line(request: Request, table: Table, modes: Modes | None) -> Findings:
    """Fit the measured waves: as ridges or, where that leaves less, each as the term of its dispersion curve."""
    dispersive = modes and _as_dispersive_waves(request, table, modes)
    growth = Growth(request.problem, request.layout, request.record, table, request.algorithm, request.run)
    # Ridges with several modes can imitate a dispersive wave in noise, but their count and their speeds then mean
    # nothing.
    disperses = modes is not None and any(curve.is_dispersive for curve in modes.curves) and not growth.is_smooth
    enough = 1 / 2 if disperses else NEGLIGIBLE
    if dispersive and dispersive.solution.error < enough**0.5 * growth.variation:
        return dispersive
    findings, is_rigid = _as_ridges(request, table, replace(growth, trusts_the_table=disperses))
    if dispersive and dispersive.solution.error < findings.solution.error and not is_rigid:
        return replace(dispersive, steps=findings.steps, evaluations=findings.evaluations)
    if modes and (request.motion.dispersion or not is_rigid):
        findings.add_curves(table, modes)
    return findings


def _as_dispersive_waves(request: Request, table: Table, modes: Modes) -> Findings | None:
    """The findings with a dispersive term for each curve, beside an offset for each sensor.

    Returns None unless all waves have curves and the config leaves the terms to lrx.
    """
    problem, layout, record, _, _, run = request
    rows, stretch = problem.rows, longest_stretch(record.times)
    is_plain = not (problem.ridges or problem.terms) and rows.fields is None and problem.loss == "squares"
    if not (is_plain and modes.curves and len(modes.of_waves) == len(table.waves)) or stretch != slice(
        0, len(record.times)
    ):
        return None
    sensors = sensor_gather(record, is_thinned=False)
    if sensors.cells != len(record.times) or np.abs(sensors.centres - record.times).max() > 1e-4 * sensors.step:
        return None  # on uneven times, the term would be too slow to evaluate
    with_close = modes._replace(further=[*modes.further, *modes.close])
    fit = fitted_modes(sensors, with_close.curves)
    if fit.unexplained < MOST_NOISE:
        modes = with_close
    elif modes.close:
        fit = fitted_modes(sensors, modes.curves)
    variables = rows.variables[layout.time_axis], rows.variables[1 - layout.time_axis]
    terms = [fit.stored(index, variables, float(np.abs(rows.targets).max())) for index in range(len(fit.modes))]
    waves = sum(term.values(rows.points[:, layout.time_axis], rows.points[:, 1 - layout.time_axis]) for term in terms)
    rest = replace(problem, rows=rows.with_targets(rows.targets - waves)).thinned(SURVEY_ROWS)
    survey = Survey(problem, Layout(rest.rows), rest, 1 - layout.time_axis, run.halted)
    background = on_all_rows(problem, solution_of(rest, with_offsets(survey.fit(Expansion()))))
    fields = background.fields + waves
    solution = replace(background, fields=fields, error=rows.norm(rows.targets - fields))
    findings = Findings(solution, rest, background=[0], candidates=list(table.candidates))
    findings.waves = [Reported(_as_measured(table, k, None, survey), (), wave) for k, wave in enumerate(table.speeds)]
    reported = findings.add_curves(table, modes)
    for curve, term in zip(modes.curves, terms, strict=True):
        reported[curve].stored, reported[curve].summary.modes = term, 1
    return findings


def _as_ridges(request: Request, table: Table, growth: Growth) -> tuple[Findings, bool]:
    """The findings, and whether waves of one mode each explain the record down to noise, so that none disperses."""
    problem, _, record, motion, _, run = request
    model, is_conclusive = growth.fitted(inherited_expansion(problem, run))
    model, weighted, loss_scale = _finished(model, is_conclusive, run)
    solution = on_all_rows(problem, solution_of(weighted, model.expansion))
    findings = Findings(solution, weighted, loss_scale=loss_scale, is_cut_short=growth.has_ended)
    findings.candidates, findings.steps, findings.evaluations = list(table.candidates), growth.steps, growth.evaluations
    fitted = FittedWaves(model)
    _report(findings, table, fitted, is_conclusive, motion.speeds)
    findings.background = [j for j, term in enumerate(model.expansion.terms) if term.kind is problem.background]
    if problem.spare is None and fitted.have_cancelled():
        findings.notes.append("The waves cancel each other, so their speeds mean little. Use `count: auto`.")
    if not findings.waves and is_standing(record):
        findings.notes.append("This is a standing wave: the field swings in place, with nodes that do not move.")
    return findings, is_conclusive and all(len(wave.index) == 1 for wave in model.waves)


def _finished(model: WaveFit, is_conclusive: bool, run: Run) -> tuple[WaveFit, Problem, float | None]:
    """The fit on all surveyed rows and in standard form, the problem with its weights, and the scale of a robust
    loss.
    """
    survey, scale = model.survey, None
    weighted, expansion = survey.problem, model.expansion
    if is_conclusive and not model.is_clean and survey.fitter.problem is not weighted:
        fit = survey.objective.evaluate(expansion)
        expansion = descend(survey.objective, fit, 4, 1 / len(weighted.rows), run.halted).expansion
    if weighted.loss != "squares":
        solution, factors, scale = settled(weighted, solution_of(weighted, expansion), run, rounds=_REWEIGHTINGS)
        weighted, expansion = weighted.reweighted(factors), solution.expansion
        survey = Survey(survey.whole, survey.layout, weighted, survey.along, run.halted)
    return survey.fit(in_standard_form(survey, survey.fit(expansion).expansion)), weighted, scale


def on_all_rows(problem: Problem, solution: Solution) -> Solution:
    """A solution from some of a problem's rows, or from other weights, with its values and its error on the problem."""
    rows, fields = problem.rows, solution.fields
    if fields.shape != rows.targets.shape:
        fields = np.empty_like(rows.targets)
        for first in range(0, len(rows), SURVEY_ROWS):
            part = np.arange(first, min(first + SURVEY_ROWS, len(rows)))
            fields[:, part] = _values(problem.take(part), solution.expansion)
    return replace(solution, fields=fields, error=rows.norm(rows.targets - fields))


def _values(problem: Problem, expansion: Expansion) -> Floats:
    return expansion.basis.T @ problem.columns + sum(Objective(problem).terms_at_rows(expansion))


def _report(findings: Findings, table: Table, fitted: FittedWaves, is_conclusive: bool, limits: Limits) -> None:
    """Match the fitted waves to the measured ones by speed, and enter each in the findings.

    A wave's measured numbers are reported. The fit's replace them only if the fit is conclusive, which means that it
    explains the record down to noise, and if it then has the smaller error, another count of waves, or a packet.
    A fitted wave that was not measured is kept only if the fit is conclusive, or if the config asks for it.
    """
    survey = fitted.survey
    matches = match_speeds([track.speed for track in fitted.tracks], [wave.speed for wave in table.waves])
    unmatched = [index for index in range(len(table.waves)) if index not in matches]
    has_another_count = None in matches or bool(unmatched)
    rests_on_the_measurement = survey.whole.spare is not None and not is_conclusive
    if rests_on_the_measurement:  # each fitted wave was started from a measured one, even if it has strayed since
        matches = [unmatched.pop(0) if match is None and unmatched else match for match in matches]
        findings.waves += [Reported(_as_measured(table, own, None, survey), (), table.speeds[own]) for own in unmatched]
    for track, match in zip(fitted.tracks, matches, strict=True):
        wave = Reported(fitted.summary(track), track.wave.index)
        if match is not None:
            wave.measured = table.speeds[match]
            is_sharper = (wave.summary.speed_error or 0) < (table.waves[match].speed_error or 0)
            # In noise, the modes of one fitted wave can hold two real ones, and its path then runs between them.
            is_sharper &= (
                len(track.wave.index) == 1 or fitted.model.is_clean or _agrees(wave.summary, table.waves[match])
            )
            if is_conclusive and (is_sharper or has_another_count or track.is_packet):
                wave.summary.evidence = table.waves[match].evidence
            else:
                wave.summary = _as_measured(table, match, wave.summary, survey)
        elif rests_on_the_measurement and track.wave.kind is survey.whole.spare:
            continue
        elif not is_conclusive:
            wave.remarks.append("is there only because the config asks for it: the measurement does not confirm it")
        if track.is_packet and is_conclusive:
            crests = float(track.as_speed(track.crest_slope))
            wave.remarks.append(
                f"is a packet: the speed is that of its envelope, and its crests have the speed {crests:.3g}"
            )
        if is_within(wave.summary.speed, limits):
            findings.waves.append(wave)
        else:
            evidence = wave.summary.evidence or 0.0
            findings.candidates.append(WaveCandidate(speed=wave.summary.speed, evidence=evidence, reason=OUT_OF_RANGE))
    if is_conclusive:  # what the measurement doubted, the fit has settled
        findings.candidates = [own for own in findings.candidates if own._does_travel]


def _agrees(fitted: WaveSummary, measured: WaveSummary) -> bool:
    """Whether a fit has kept to the measured wave: within its errors, and a tenth for weighting it otherwise."""
    allowed = np.hypot(SIGNIFICANT * (measured.speed_error or 0), measured.speed / 10)
    return bool(abs(fitted.speed - measured.speed) < allowed)


def _as_measured(table: Table, index: int, fitted: WaveSummary | None, survey: Survey) -> WaveSummary:
    """The table's entry for a measured wave, with the fit's number of modes, and its track if it kept to the wave."""
    wave = table.waves[index].model_copy(update={"modes": 0 if fitted is None else fitted.modes})
    if fitted is not None and _agrees(fitted, wave) and wave.moves == "crests":
        wave.track = fitted.track
    else:
        rows = survey.whole.rows
        scale = float(np.abs(rows.targets).max() * rows.scales[0])
        wave.track = measured_track(table.speeds[index], scale, survey.layout.time_axis)
    return wave


def of_a_solution(tabulated: Problem, solution: Solution) -> Findings:
    """The waves of an equation's solution, from the problem of its values on a grid. Their speeds have no errors."""
    findings = Findings(solution, tabulated)
    arguments = [term.argument for term in solution.expansion.terms if term.argument]
    if alongs := [argument.along for argument in arguments if argument.along is not None]:
        period = next((kind.period for kind in tabulated.kinds if kind.period), None)
        survey = Survey(tabulated, Layout(tabulated.rows, period), tabulated, alongs[0], bool)
        fitted = FittedWaves(WaveFit(survey, replace(survey.fit(solution.expansion).fit, expansion=solution.expansion)))
        tracks: list[Track] = fitted.tracks
        findings.waves = [Reported(fitted.summary(track), track.wave.index) for track in tracks]
        for wave in findings.waves:
            wave.summary.evidence = None
    return findings
