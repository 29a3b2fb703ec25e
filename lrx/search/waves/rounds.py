"""The course of the search for waves: along which variable, growing, pruning, and the fit on all rows."""

from __future__ import annotations

from functools import cache

import numpy as np

from lrx.arrays import Floats
from lrx.config.schema import Algorithm
from lrx.expansion.stored import time_axis
from lrx.expansion.terms import Expansion
from lrx.expansion.waves import Wave, waves_of
from lrx.problem.lines import Lines
from lrx.problem.problem import Problem
from lrx.problem.saved import Record, Saved
from lrx.runs.run import Progress, Run, halt_reason
from lrx.search.found import Found
from lrx.search.learned.pursuit import extended
from lrx.search.learned.starts import Starts
from lrx.search.waves.gauge import in_standard_form
from lrx.search.waves.growth import Aim, Growth
from lrx.search.waves.merging import merged
from lrx.search.waves.pruning import (
    as_pulses,
    straightened,
    with_resting_waves_as_background,
    without_false_wave,
    without_idle_terms,
)
from lrx.search.waves.race import raced
from lrx.search.waves.records import orientations, over_the_whole_record, surveyed, without_spikes
from lrx.search.waves.splitting import split
from lrx.search.waves.stage import Stage, Survey
from lrx.status import Status

_SEARCH_ROWS = 8_000
# Without a tolerance, waves stop gaining parts at this share of the target's variation. With one, terms are added
# down to it, and curves refined to the second share of it.
_FINE_ENOUGH, _OF_THE_TOLERANCE = 6e-5, 0.08
_MOST_STEPS = 60
# The steps and the least gain of the last descent on the searched rows, and of the dearer one on all rows.
_POLISH, _POLISH_ON_ALL_ROWS = (20, 0.02), (4, 2.0)
# Below this share of the variance left, no speed depends on the lines' weights, and the user's own are restored.
_CLEAN = 0.01
_NEW, _GROWN, _PRUNED = range(3)


class _State(Record):
    """The search after its last whole phase. It draws no random numbers."""

    phase: int = _NEW
    along: int = 0
    saved: Saved = Saved()
    weights: list[float] = []  # of the surveyed lines
    steps: int = 0
    evaluations: int = 0


class _Search:
    def __init__(self, problem: Problem, algorithm: Algorithm, run: Run) -> None:
        self.problem, self.algorithm, self.run = problem, algorithm, run
        self.state = run.resumed(_State) or _State()
        self.goal = _FINE_ENOUGH
        if algorithm.tolerance is not None:
            self.goal = _OF_THE_TOLERANCE * algorithm.tolerance / (problem.variation or 1.0)
        self.period = next((kind.period for kind in problem.kinds if kind.motion and kind.period), None)
        self.lines = cache(lambda along: Lines(problem.rows, along, self.period))
        self.cleaned = without_spikes(problem, max(map(self.lines, self._alongs()), key=lambda own: own.cells))
        self.survey = cache(self._survey)

    def _alongs(self) -> list[int]:
        """The variable that the config names, or else time and place."""
        time = time_axis(self.problem.rows.variables)
        named = [kind.motion.along for kind in self.problem.kinds if kind.motion and kind.motion.along is not None]
        return named[:1] or [time, 1 - time]

    def _survey(self, along: int) -> Survey:
        problem = surveyed(self.cleaned, self.lines(along))
        lines = self.lines(along) if problem is self.cleaned else Lines(problem.rows, along, self.period)
        return Survey(self.problem, problem, lines, _SEARCH_ROWS)

    def ended(self) -> Status | None:
        limit = self.algorithm.iterations
        if limit is not None and self.state.steps > limit:
            return self.run.halted() or "iteration_limit"
        return self.run.halted()

    def growth(self, survey: Survey, weights: Floats, expansion: Expansion, adds_waves: bool = False) -> Growth:
        spare = self.problem.spare if adds_waves else None
        return Growth(survey, weights, expansion, Aim(self.goal, spare, self.run.halted))

    def restored(self) -> Growth:
        state = self.state
        return self.growth(self.survey(state.along), np.array(state.weights), state.saved.expansion(self.problem))

    def report(self, growth: Growth) -> bool:
        """Write a step into the history. Returns whether the search may go on."""
        state = self.state
        state.evaluations += growth.evaluations
        growth.evaluations = 0
        self.run.record(state.steps, growth.error, state.evaluations)
        state.steps += 1
        self.run.observe(Progress("step", state.steps, None, growth.error))
        return not self.ended()

    def commit(self, phase: int, growth: Growth) -> None:
        state = self.state
        state.phase, state.along, state.weights = phase, growth.stage.along, growth.stage.weights.tolist()
        state.saved = Saved.of(self.problem, growth.expansion)
        if not self.ended():
            self.run.commit(state, state.saved)

    def grown(self, growth: Growth) -> Growth:
        for _ in range(_MOST_STEPS + len(growth.wanted)):
            if growth.is_grown or (self.state.steps and self.ended() and not growth.wanted):
                break
            growth.step()
            self.report(growth)
        return growth

    def started(self, inherited: Expansion | None) -> Growth:
        """From another revision's waves, or along the variable that wins the first steps."""
        if inherited is not None and (waves := waves_of(inherited)):
            survey = self.survey(waves[0].along)
            return self.growth(survey, survey.first_weights, inherited, True)
        options = orientations(self.cleaned, [self.lines(along) for along in self._alongs()])
        first, *second = (self._with_rigid_ridges(self.survey(lines.along)) for lines in options)
        return raced(first, second[0], self.report) if second else first

    def _with_rigid_ridges(self, survey: Survey) -> Growth:
        fitter = Stage(survey, survey.first_weights, self.run.halted).fitter
        fit, rng = fitter.fit(self.problem.completed(Expansion())), np.random.default_rng(self.algorithm.seed)
        for ridge in self.problem.ridges:
            if ridge.motion is None:
                fit = extended(fitter, Starts(fitter, self.problem.rows.points), fit, ridge, rng)
        return self.growth(survey, survey.first_weights, fit.expansion, True)

    def counted(self, growth: Growth) -> list[Wave]:
        """The waves that `count: auto` has added, and so have to prove themselves."""
        spare = self.problem.spare
        waves = [wave for wave in waves_of(growth.expansion) if wave.kind is spare]
        return waves if len(waves) > sum(ridge is spare for ridge in self.problem.ridges) else []

    def pruned(self, growth: Growth) -> Growth:
        """False waves go even when the search was cut short, since their speeds would be printed."""
        may_split = True
        while True:
            growth.adopt(without_idle_terms(growth.scored))
            growth.adopt(as_pulses(growth.scored))
            if (expansion := without_false_wave(growth.scored, self.counted(growth))) is not None:
                growth = self.grown(self.growth(growth.survey, growth.stage.weights, expansion))
            elif may_split and not self.ended() and (pair := self._split(growth)) is not None:
                growth, may_split = self.grown(self.growth(growth.survey, growth.stage.weights, pair)), False
            elif not self.ended() and (fewer := merged(growth, self.counted(growth))) is not None:
                growth = self.grown(fewer)
            else:
                growth.adopt(straightened(growth.scored))
                growth.polish(*_POLISH)
                self.report(growth)
                return growth

    def _split(self, growth: Growth) -> Expansion | None:
        fit = None if growth.scored.is_clean else split(growth, self.counted(growth))
        return None if fit is None else fit.expansion

    def on_all_rows(self, growth: Growth) -> Growth:
        lines, survey = self.lines(growth.stage.along), growth.survey
        if len(survey.subset.rows) == len(self.problem.rows):
            return growth
        weights = np.interp(lines.places, survey.lines.places, growth.stage.weights)
        expansion = over_the_whole_record(growth.expansion, survey.lines, lines)
        whole = self.growth(Survey(self.problem, self.cleaned, lines, len(self.problem.rows)), weights, expansion)
        whole.polish(*_POLISH_ON_ALL_ROWS)
        self.report(whole)
        return whole

    def finished(self, growth: Growth) -> tuple[Expansion, Problem]:
        """In standard form, and the problem with the weights under which it is fitted."""
        stage, expansion = growth.stage, with_resting_waves_as_background(growth.scored, self.counted(growth))
        if growth.error**2 < _CLEAN * self.problem.variation**2 and stage.weights.min() < 0.5:
            plain = Stage(stage.survey, np.ones(len(stage.weights)), self.run.halted)
            scored = plain.scored(plain.fitter.fit(expansion))
            if scored.stage.fitter.unexplained(fit := scored.descended(scored.fit)) < _CLEAN:
                stage, expansion = plain, fit.expansion
        return in_standard_form(stage, expansion), stage.problem


def search_waves(problem: Problem, algorithm: Algorithm, run: Run, inherited: Expansion | None = None) -> Found:
    search = _Search(problem, algorithm, run)
    if search.state.phase < _GROWN:
        search.commit(_GROWN, search.grown(search.started(inherited)))
    if search.state.phase < _PRUNED:
        search.commit(_PRUNED, search.pruned(search.restored()))
    status = search.ended()
    expansion, weighted = search.finished(search.on_all_rows(search.restored()))
    if status == "iteration_limit":
        return Found(expansion, status, f"the limit of {algorithm.iterations} iterations was reached", weighted)
    if status := status or run.halted():
        return Found(expansion, status, halt_reason(status), weighted)
    return Found(expansion, "stalled", "no further wave, mode or bend pays", weighted)
