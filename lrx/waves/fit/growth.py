"""The course of a fit of waves: from the measured waves, or in a clean record from nothing, to the last polish."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lrx.arrays import TINY, Flags, Floats
from lrx.config.schema import Algorithm
from lrx.expansion.terms import Expansion
from lrx.expansion.waves import waves_of
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge
from lrx.problem.saved import Saved
from lrx.runs.run import Progress, Run
from lrx.search.growth import Move, grow
from lrx.search.learned.pursuit import extended
from lrx.search.learned.starts import Starts
from lrx.waves.evidence import THRESHOLD
from lrx.waves.fit import moves
from lrx.waves.fit.survey import NEGLIGIBLE, SURVEY_ROWS, Survey, WaveFit
from lrx.waves.fit.track import Track
from lrx.waves.fit.verdict import (
    MOST_NOISE,
    beats_shapes_at_rest,
    explains_down_to_noise,
    false_waves,
    match_speeds,
    noise_floors,
)
from lrx.waves.gather import FEWEST_CELLS, longest_stretch, sensor_gather, snapshot_gather
from lrx.waves.record import Layout, Record, without_glitches
from lrx.waves.table import Table

# Without a tolerance, curves are refined down to this share of the target's variation. With one, down to a twelfth of
# it.
_FINE_ENOUGH = 6e-5
# The two ways to lay the lines race for this many steps. Solvers step in time, so in a clean record waves change along
# the place only if that leaves this many times less.
_RACED_STEPS, _HEAD_START = 3, 30
# A growth ends when so many steps have not lowered the squared error by this factor. It is then fitting noise.
_PATIENCE, _PROGRESS = 4, 3
_MOST_LINES = 320


class Fitted(NamedTuple):
    """The fit, and whether it explains the record down to noise with waves that all travel."""

    model: WaveFit
    is_conclusive: bool


@dataclass(eq=False)
class Growth:
    """Grows the fit of one record on a line.

    Attributes:
        problem: The user's.
        layout: Of its rows.
        record: Of its target.
        table: The measured waves.
        algorithm: For the tolerance, the seed and the limit on the steps.
        run: For the history, the checkpoint and the clock.
        trusts_the_table: Whether the measured waves stand, whatever the fit finds.
    """

    problem: Problem
    layout: Layout
    record: Record
    table: Table
    algorithm: Algorithm
    run: Run
    trusts_the_table: bool = False
    steps: int = 0
    evaluations: int = 0
    _surveys: dict[int, Survey] = field(default_factory=dict)

    def fitted(self, inherited: Expansion | None) -> Fitted:
        """The measured waves are fitted, unless other waves explain the record down to noise."""
        if inherited is not None and (waves := waves_of(inherited)):
            model = self._grown(self._survey(waves[0].along).fit(inherited), adds_waves=True)
            if (verdict := self._judged(model)).is_conclusive or len(model.waves) == len(self.table.waves):
                return verdict
        if self.problem.spare is None:
            return self._judged(self._grown(self._raced(looks_further=True), adds_waves=True))
        if self.trusts_the_table or not self._may_overrule:
            return Fitted(self._grown(self._started(self._survey(self._alongs[0]), False), adds_waves=False), False)
        if self.is_smooth:
            verdict = self._judged(self._grown(self._raced(looks_further=True), adds_waves=True))
            if verdict.is_conclusive or self._has_the_measured_waves(verdict.model):
                return verdict
        start = self._raced(looks_further=False)
        if not self.is_smooth and self._may_lack_a_wave(start):
            time = self.layout.time_axis
            is_turned = self._is_open and time in self._alongs and not start.survey.has_snapshots
            verdict = self._judged(self._grown(self._started(self._survey(time), True) if is_turned else start, True))
            if verdict.is_conclusive or (not is_turned and self._has_the_measured_waves(verdict.model)):
                return verdict
        model = self._grown(start, adds_waves=False)
        return verdict if (verdict := self._judged(model)).is_conclusive else Fitted(model, False)

    @cached_property
    def variation(self) -> float:
        """The target's norm about the basis. A large record's is estimated from evenly spread rows."""
        rows = self.problem.rows
        some = np.linspace(0, len(rows) - 1, min(len(rows), 3 * SURVEY_ROWS)).astype(int)
        return self.problem.take(some).variation * np.sqrt(rows.weights.sum() / rows.weights[some].sum())

    @cached_property
    def _floors(self) -> list[float]:
        return noise_floors(self.record)

    @property
    def _floor(self) -> float:
        return min(self._floors)

    @property
    def is_smooth(self) -> bool:
        """Whether the record is as smooth as a solver's output, both in time and in place."""
        return max(self._floors) < NEGLIGIBLE / 10

    @property
    def _is_open(self) -> bool:
        """Whether the measurement has left a candidate that chance explains only poorly."""
        return any(own.against_chance > THRESHOLD / 2 for own in self.table.selection.rejected)

    def _may_lack_a_wave(self, model: WaveFit) -> bool:
        """Whether a further wave might leave white noise alone."""
        return self._floor < MOST_NOISE and (
            NEGLIGIBLE * model.unexplained < self._floor if model.waves else self._is_open
        )

    @property
    def _may_overrule(self) -> bool:
        """No fit can settle an alias, and a fit follows crests even where only their strength travels."""
        waves = self.table.waves
        return not any(own._does_travel for own in self.table.candidates) and all(
            wave.moves != "envelope" for wave in waves
        )

    def _has_the_measured_waves(self, model: WaveFit) -> bool:
        speeds = [Track(wave, model.survey.problem.rows, model.survey.data).speed for wave in model.waves]
        measured = [wave.speed for wave in self.table.waves]
        return len(speeds) == len(measured) and None not in match_speeds(speeds, measured)

    @cached_property
    def _alongs(self) -> list[int]:
        """The variables along which waves may change, with that of the measurement first."""
        kinds, time = self.problem.kinds, self.layout.time_axis
        if named := [kind.motion.along for kind in kinds if kind.motion and kind.motion.along is not None]:
            return named[:1]
        times, sensors = self.record.values.shape[1:]
        options = [time] * (sensors >= min(2 * FEWEST_CELLS, times)) + [1 - time] * (
            times >= FEWEST_CELLS or sensors < times
        )
        view = self.table.selection.view
        measured = None if view is None else (time if view.gather.has_snapshots else 1 - time)
        return sorted(options, key=lambda along: along != measured)

    def _survey(self, along: int) -> Survey:
        """Every so many lines and cells. Glitches have little weight, and so have loud lines in a noisy record."""
        if along not in self._surveys:
            layout, has_snapshots = self.layout, along == self.layout.time_axis
            is_kept = _surveyed_rows(layout, self.record, has_snapshots)
            problem = self.problem if is_kept.all() else self.problem.take(np.flatnonzero(is_kept))
            layout = layout if is_kept.all() else Layout(problem.rows, layout.period)
            if problem.rows.kind == "data":
                problem = problem.reweighted(_robust_weights(layout, has_snapshots, self._floor > NEGLIGIBLE))
            self._surveys[along] = Survey(self.problem, layout, problem, along, self.run.halted)
        return self._surveys[along]

    def _start(self, survey: Survey) -> WaveFit:
        """The basis, and the rigid ridges that the config lists beside the waves."""
        fitter, rng = survey.fitter, np.random.default_rng(self.algorithm.seed)
        fit = fitter.fit(self.problem.completed(Expansion()))
        for ridge in self.problem.ridges:
            if ridge.motion is None:
                fit = extended(fitter, Starts(fitter, self.problem.rows.points), fit, ridge, rng)
        return WaveFit(survey, fit)

    def _raced(self, looks_further: bool) -> WaveFit:
        """The better of the two ways to lay the lines after a few steps."""
        alongs = (
            self._alongs if looks_further or (self.table.waves and self._floor < 10 * NEGLIGIBLE) else self._alongs[:1]
        )
        starts = [self._started(self._survey(along), looks_further) for along in alongs]
        if len(starts) == 1:
            return starts[0]
        leaders = [self._grown(start, looks_further, _RACED_STEPS, adds_terms=looks_further) for start in starts]
        is_near_the_end = min(model.unexplained for model in leaders) < MOST_NOISE**2

        def rank(model: WaveFit) -> float:
            head_start = (_HEAD_START if self.is_smooth else 2) if is_near_the_end and model.survey.has_snapshots else 1
            return model.unexplained * 2 ** len(model.expansion.terms) / head_start

        return min(leaders, key=rank)

    def _measured_paths(self, survey: Survey) -> list[Floats]:
        """The z of each measured wave on each of the survey's lines."""
        paths = []
        for wave in (speeds.candidate for speeds in self.table.speeds):
            gather = wave.gather
            if gather.has_snapshots == survey.has_snapshots:
                shifts = wave.timing.path.shifts(gather)
                paths.append(np.interp(survey.places, gather.positions[:, 0], shifts * gather.step))
            else:
                paths.append((survey.places - survey.places.mean()) * gather.aperture / (wave.moveout[0] * gather.step))
        return paths

    def _started(self, survey: Survey, looks_further: bool) -> WaveFit:
        """A wave for each measured one: on its path or, if it `looks_further`, on any that explains more."""
        model = self._start(survey)
        self._report(model)
        for number, path in enumerate(self._measured_paths(survey)):
            if (kind := self._wanted(model) or self.problem.spare) is None:
                break

            def wave(model: WaveFit, kind: Ridge = kind, path: Floats = path) -> moves.Proposal:
                others = moves.paths_in_the_residual(model, kind) if looks_further else []
                return moves.proposal_on(model, kind, [path, *others], may_realign=looks_further)

            proposal = wave(model)
            # A slow wave would take up a strong background, and be bent by it.
            backgrounds = [] if number else sorted(moves.background_proposals(model), key=lambda own: -own.promise)
            for other in (own for own in backgrounds if own.promise > proposal.promise):
                if (grown := other.move(model).make()) is not None:
                    model, proposal = grown, wave(grown)
                    break
            model = proposal.move(model, is_required=True).make() or model
            self._report(model)
        return model

    def _wanted(self, model: WaveFit) -> Ridge | None:
        """The kind of the next wave that the config lists, if any is still missing."""
        wanted = [ridge for ridge in self.problem.ridges if ridge.motion]
        for wave in model.waves:
            if wave.kind in wanted:
                wanted.remove(wave.kind)
        return wanted[0] if wanted else None

    def _grown(self, model: WaveFit, adds_waves: bool, most_steps: int = 60, adds_terms: bool = True) -> WaveFit:
        left = [model.unexplained]

        def goes_on(model: WaveFit) -> bool:
            self._report(model)
            left.append(model.unexplained)
            is_slow = len(left) > _PATIENCE and model.unexplained > left[-1 - _PATIENCE] / _PROGRESS
            is_slow |= adds_waves and len(model.expansion.terms) > _PATIENCE + 2 and not beats_shapes_at_rest(model)
            return self._wanted(model) is not None or not (is_slow or self.has_ended or len(left) > most_steps)

        if not self.steps:
            self._report(model)
        return grow(model, lambda model: self._moves(model, adds_waves, adds_terms), lambda model: model.score, goes_on)

    @property
    def has_ended(self) -> bool:
        limit = self.algorithm.iterations
        return bool(self.run.halted()) or (limit is not None and self.steps > limit)

    def _report(self, model: WaveFit) -> None:
        objective = model.survey.fitter.objective
        self.evaluations += objective.evaluations
        objective.evaluations = 0
        error = self.variation * np.sqrt(model.unexplained)
        self.run.record(self.steps, error, self.evaluations)
        self.steps += 1
        self.run.observe(Progress("step", self.steps, None, error))
        self.run.state.best = Saved.of(self.problem, model.expansion).model_dump()
        self.run.checkpoint()

    def _moves(self, model: WaveFit, adds_waves: bool, adds_terms: bool) -> Iterator[Move[WaveFit]]:
        """By falling promise, and then those that the config demands."""
        goal, tolerance = _FINE_ENOUGH, self.algorithm.tolerance
        if tolerance is not None:
            goal = tolerance / 12 / (self.variation or 1.0)
        error, terms = np.sqrt(model.unexplained), len(model.expansion.terms)
        wanted = self._wanted(model)
        worth = moves.worth_a_term(model, self._floor)
        kind = wanted or (self.problem.spare if adds_waves and moves.may_add_a_wave(model) else None)
        is_affordable = model.survey.fitter.count < SURVEY_ROWS  # in a very long record, each move takes seconds
        if is_affordable and error > goal * np.clip(terms * terms / 4, 1, 3):
            for proposal in moves.proposals(model, worth, adds_terms and error > 8 * goal, kind):
                if self.has_ended:
                    break
                yield proposal.move(model)
        if wanted is not None:
            paths = moves.paths_in_the_residual(model, wanted) or [np.zeros(len(model.survey.places))]
            yield moves.proposal_on(model, wanted, paths)._replace(name="wanted").move(model, is_required=True)
        for number, wave in enumerate(model.waves):
            if len(wave.index) < (wave.kind.motion.modes or 0):
                yield moves.mode_proposal(model, number, wave, worth).move(model, is_required=True)

    def _judged(self, model: WaveFit) -> Fitted:
        """Without the waves that do not travel, if the rest then still explains the record."""
        while explains_down_to_noise(model) and (model.waves or not self.table.waves):
            counted = [wave for wave in model.waves if wave.kind is self.problem.spare]
            if not (false := false_waves(model, counted, [wave.speed for wave in self.table.waves])):
                return Fitted(model, True)
            model = self._grown(model.settled(false[0].without()), adds_waves=False, most_steps=2)
        return Fitted(model, False)


def _robust_weights(layout: Layout, has_snapshots: bool, is_noisy: bool) -> Floats:
    """For each row: next to nothing on a glitch, and less on a line that varies far more than the median one."""
    values = without_glitches(layout.record(layout.rows.targets)).values
    is_glitch = np.isnan(values.sum(axis=0))[layout.time, layout.sensor]
    variances = np.nan_to_num(np.nanvar(values, axis=1 + has_snapshots).sum(axis=0))
    ordinary = max(4 * float(np.median(variances)), variances.mean() / 100, TINY)
    by_line = ordinary / np.maximum(variances * is_noisy, ordinary)
    return by_line[layout.time if has_snapshots else layout.sensor] * np.where(is_glitch, 1e-8, 1.0)


def _surveyed_rows(layout: Layout, record: Record, has_snapshots: bool) -> Flags:
    """Every so many lines and cells of the longest stretch without a pause, which still show the waves."""
    line, cell = (layout.time, layout.sensor) if has_snapshots else (layout.sensor, layout.time)
    lines, excess = record.values.shape[2 - has_snapshots], len(line) / SURVEY_ROWS
    line_stride, cell_stride = -(-lines // _MOST_LINES), 1
    if excess > line_stride:
        gather = (snapshot_gather if has_snapshots else sensor_gather)(record).levelled()[0]
        length = (
            (gather.length if lines > 2 * FEWEST_CELLS else gather.detail)
            * record.values.shape[1 + has_snapshots]
            / gather.cells
        )
        cell_stride = max(int(min(length / 4, np.ceil(excess / line_stride))), 1)
        line_stride = max(line_stride, int(min(3 * lines / _MOST_LINES, excess / cell_stride)))
    stretch = longest_stretch(record.times)
    is_in_stretch = (stretch.start <= layout.time) & (layout.time < stretch.stop)
    return is_in_stretch & ((line % line_stride == 0) | (line == lines - 1)) & (cell % cell_stride == 0)
