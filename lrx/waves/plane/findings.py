"""The waves of a record on a plane: measured first, and then fitted.

Plane waves become ridges. A drifting pattern or a circular front becomes modes in a moving frame.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from lrx.arrays import TINY, Floats, Ints
from lrx.expansion.stored import StoredPattern
from lrx.problem.objective import Fit
from lrx.problem.problem import THINNING_SEED
from lrx.problem.solve import solution_of
from lrx.result import WaveCandidate, WaveSummary
from lrx.waves.dispersion.modes import Modes
from lrx.waves.findings import Findings, Reported, Request
from lrx.waves.fit.survey import NEGLIGIBLE
from lrx.waves.line import on_all_rows
from lrx.waves.plane.measure import Measured, as_candidate, measured_on_a_plane
from lrx.waves.plane.ridges import PlaneRidges
from lrx.waves.plane.summary import direction_of, slowness_of
from lrx.waves.table import Table, is_within, with_direction

# Ridges are fitted to about so many rows, or to the second number for each time if that is more.
_FITTED_ROWS, _ROWS_A_TIME = 20_000, 6
# The sensors get levels of their own if that lowers the squared error by this share.
_WORTH_LEVELS = 0.05


def on_a_plane(request: Request, table: Table, modes: Modes | None) -> Findings:
    """Measure what the table of plane waves has left open, and fit all that travels."""
    found = measured_on_a_plane(request.record, table, request.motion.speeds)
    notes = _keep_the_count(request, found)
    findings = _PlaneFit(request, found).findings()
    findings.notes += notes
    findings.pictures["source"] = found.front and (found.front.source, found.front.speed)
    is_rigid = findings.solution.error**2 < NEGLIGIBLE * _variance(request)
    has_crests = not any(wave.stored for wave in found.waves)
    if modes and (request.motion.dispersion or (has_crests and not is_rigid)):
        for wave in findings.add_curves(table, modes).values():
            if wave.summary.direction is None:
                wave.remarks.append("has no one direction: its speeds are those of waves that come from many sides")
    return findings


def _variance(request: Request) -> float:
    """Of the target, summed over its fields."""
    targets = request.problem.rows.targets
    return float(targets[:, :: 1 + targets.shape[1] // 1_000_003].var(axis=1).sum()) + TINY


def _keep_the_count(request: Request, found: Measured) -> list[str]:
    """If the config gives a number of waves, keep the strongest, or add the best candidates. Returns notes."""
    count = sum(ridge.motion is not None for ridge in request.problem.ridges)
    if request.problem.spare is None:
        reason = f"It travels, but the config asks for only {count}. Use `count: auto`."
        found.candidates += [as_candidate(wave.summary, reason) for wave in found.waves[count:]]
        del found.waves[count:]
    allowed = [own for own in found.candidates if own.speed > 0 and is_within(own.speed, request.motion.speeds)]
    for candidate in allowed[: max(count - len(found.waves), 0)]:
        found.candidates.remove(candidate)
        remark = "is there only because the config asks for it: the measurement does not confirm it"
        found.waves.append(Reported(_as_a_wave(candidate), remarks=[remark]))
    if len(found.waves) < count:
        return [f"The config asks for {count} waves, and the record shows {len(found.waves)}. Use `count: auto`."]
    return []


def _as_a_wave(candidate: WaveCandidate) -> WaveSummary:
    speed = candidate.speed
    wave = WaveSummary(speed=speed, speed_range=(speed, speed), share=0.0, modes=1, evidence=candidate.evidence)
    return with_direction(wave, candidate.direction or 0.0, 0.0).model_copy(update={"direction_error": None})


class _PlaneFit:
    """Fits a pattern or a front first, if there is one, and ridges to what that leaves."""

    def __init__(self, request: Request, found: Measured) -> None:
        self.request, self.found, self.layout, self.rows = request, found, request.layout, request.problem.rows
        time, x, y = (self.rows.variables[axis] for axis in (self.layout.time_axis, *self.layout.place_axes))
        self.variables = time, x, y
        self.still: list[StoredPattern] = []
        self.velocities: list[tuple[Reported, Floats]] = []  # as the fit has them

    def findings(self) -> Findings:
        problem, layout, rows = self.request.problem, self.layout, self.rows
        # Patterns hold one field, and need sensors that span the plane.
        may_have_patterns = rows.fields is None and self.request.record.heading is None
        table = self._pattern() if may_have_patterns else None
        plane_waves = [wave for wave in self.found.waves if wave.stored is None and wave.summary.moves != "envelope"]
        ridges, fit = self._ridges(plane_waves, table)
        if may_have_patterns and not self.still and (levelled := self._with_levels(plane_waves, table, fit)):
            ridges, fit, table = levelled
        for j, wave in enumerate(plane_waves, len(fit.expansion.terms) - len(plane_waves)):
            wave.terms, slowness = (j,), ridges.slowness(fit.expansion, j)
            self.velocities.append((wave, slowness / (slowness @ slowness + TINY)))
        solution = on_all_rows(problem, solution_of(ridges.problem, fit.expansion))
        if table is not None:
            fields = solution.fields
            if layout.has_own_clocks:
                for pattern in filter(None, [*self.still, *(wave.stored for wave in self.found.waves)]):
                    fields += pattern.values(*rows.points.T[[layout.time_axis, *layout.place_axes]])
            else:
                fields += table[layout.time, layout.sensor]
            del table
            solution = replace(solution, error=rows.norm(rows.targets - fields))
        if (left := solution.error**2 / _variance(self.request)) < NEGLIGIBLE:
            for wave, velocity in self.velocities:
                wave.summary = _as_fitted(wave.summary, velocity, math.sqrt(left))
        return Findings(solution, ridges.problem, self.found.waves, self.found.candidates, still_patterns=self.still)

    @cached_property
    def _some_rows(self) -> Ints:
        """Drawn at random, and those in the corners of the record, which alone show the ends of a profile."""
        layout = self.layout
        count = min(max(_FITTED_ROWS, _ROWS_A_TIME * len(layout.times)), len(self.rows))
        drawn = np.random.default_rng(THINNING_SEED).choice(len(self.rows), count, replace=False)
        ends = np.flatnonzero((layout.time == 0) | (layout.time == len(layout.times) - 1))
        offsets = (layout.places - layout.places.mean(axis=0)) / (np.ptp(layout.places, axis=0) + TINY)
        return np.union1d(drawn, ends[np.argsort(-np.abs(offsets).sum(axis=1)[layout.sensor[ends]])[: count // 8]])

    @cached_property
    def _scale(self) -> float:
        """By which the record's values were divided."""
        return float(max(self.rows.values.max(), -self.rows.values.min())) or 1.0

    def _ridges(self, waves: list[Reported], table: Floats | None) -> tuple[PlaneRidges, Fit]:
        """Of the target less a `table` of shape (times, sensors)."""
        index = self._some_rows
        problem = self.request.problem.take(index)
        if table is not None:
            rest = problem.rows.targets - table[self.layout.time[index], self.layout.sensor[index]]
            problem = replace(problem, rows=problem.rows.with_targets(rest))
        ridges = PlaneRidges(self.request, problem)
        return ridges, ridges.fitted([slowness_of(wave.summary) for wave in waves])

    def _with_levels(
        self, waves: list[Reported], table: Floats | None, fit: Fit
    ) -> tuple[PlaneRidges, Fit, Floats] | None:
        """The fit with each sensor's mean as a background, and the new table; None unless that pays."""
        from lrx.waves.plane.still import still_pattern

        values, times, places = self.request.record.values[0], self.layout.times, self.layout.places
        counts = np.isfinite(values).sum(axis=0)
        levels = values.sum(axis=0, where=np.isfinite(values)) / np.maximum(counts, 1) * self._scale
        levels -= 0.0 if table is None else table.mean(axis=0)
        unexplained = fit.error**2 / self.rows.weights[self._some_rows].sum()
        if levels[counts > 0].var() < (_WORTH_LEVELS + 2 / len(times)) * unexplained or len(times) < 3:
            return None
        pattern = still_pattern(places[counts > 0], levels[counts > 0], (times[0], times[-1]), self.variables)
        levels = pattern.values(np.full(len(places), times[0]), *places.T)
        table = np.broadcast_to(levels, values.shape) if table is None else table + levels
        ridges, other = self._ridges(waves, table)
        if not other.error**2 < (1 - _WORTH_LEVELS) * fit.error**2:
            return None
        self.still = [pattern]
        return ridges, other, table

    def _pattern(self) -> Floats | None:
        """Fit the pattern or the circular front. Returns its values, of shape (times, sensors), or None without one."""
        front = self.found.front
        wave = next((own for own in self.found.waves if own.summary.moves == ("front" if front else "pattern")), None)
        if wave is None:
            return None
        from lrx.search.patterns.drift import fit_drift, fit_ring

        record, halted, velocity = self.request.record, self.request.run.halted, np.array(wave.summary.velocity)
        samples = record.times, record.places, record.values[0] * self._scale
        if front is None:
            drift = fit_drift(*samples, velocity, self.variables, halted)
            self.velocities.append((wave, drift.velocity))
        else:
            drift = fit_ring(*samples, front.source, front.speed, front.length, self.variables, halted)
            self.velocities.append((wave, velocity * drift.velocity / front.speed))
        wave.stored, *self.still = drift.patterns
        wave.summary.modes = len(wave.stored.modes)
        return drift.fitted


def _as_fitted(wave: WaveSummary, velocity: Floats, error: float) -> WaveSummary:
    """With the velocity of a fit whose relative `error` is next to nothing. The speed is then at least as precise."""
    speed = float(np.hypot(*velocity))
    numbers = {"speed": speed, "speed_error": min(wave.speed_error or np.inf, speed * error)}
    fitted = wave.model_copy(update=numbers | {"speed_range": (speed, speed)})
    direction_error = wave.direction_error or np.inf
    is_open = direction_error >= 90 and wave.direction_error is not None  # on a line of sensors, or round a source
    return with_direction(
        fitted, direction_of(velocity), direction_error if is_open else min(direction_error, math.degrees(error))
    )
