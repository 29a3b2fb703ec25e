"""The course of the search on an equation: along which variable, further modes and waves, and what can go again."""

from __future__ import annotations

import math

from lrx import limits
from lrx.config.schema import Algorithm
from lrx.errors import ComputationError
from lrx.expansion.parts import Curve
from lrx.expansion.terms import Expansion
from lrx.expansion.waves import Wave, waves_of
from lrx.problem.collocation import Collocation, applied
from lrx.problem.objective import Fit
from lrx.problem.problem import Problem
from lrx.problem.quadrature import Rule
from lrx.problem.saved import Record, Saved
from lrx.runs.run import Progress, Run, halt_reason
from lrx.search.equations.curves import optional_curves, with_mode, without_curve
from lrx.search.equations.refinement import Refiner
from lrx.search.equations.starts import with_wave
from lrx.search.equations.tracing import Characteristics
from lrx.search.found import Found

# Inside, Sobol points: a fine spline could be level at all points of a grid. On a face, four for each finest interval.
_INSIDE, _ON_A_FACE = 8192, 4096
# Without a tolerance, knots are refined down to the first relative residual, and terms added down to the second.
_FINE_ENOUGH, _ENOUGH_TERMS = 3e-6, 3e-5
# With one, both aim at this share of it, since it is checked on other points.
_OF_THE_TOLERANCE = 0.5
# A further term, or a change along the place rather than the time, has to leave this share of the residual.
_WORTHWHILE = 0.7
# A curve is dropped if the residual grows by less than this factor.
_HARMLESS = 1.2
_MOST_TERMS = 8
_NEW, _STARTED, _GROWING, _GROWN, _PRUNED = range(5)


class _State(Record):
    """The search after its last whole round. It draws no random numbers."""

    phase: int = _NEW
    along: int = 0
    saved: Saved = Saved()
    rounds: int = 0
    evaluations: int = 0


class _Search:
    def __init__(self, problem: Problem, algorithm: Algorithm, run: Run) -> None:
        assert problem.equation is not None
        self.problem, self.run = problem, run
        self.state = run.resumed(_State) or _State()
        inside = max(_INSIDE, len(problem.rows) // 2)
        collocation = Collocation.of(problem, Rule("sobol", (inside,)), Rule("trapezoid", (_ON_A_FACE,) * 2))
        side = min(math.isqrt(inside), limits.GAUSS_POINTS)
        check = Collocation.of(problem, Rule("gauss", (side, side)), Rule("sobol", (_ON_A_FACE,)))
        goal, self.enough = _FINE_ENOUGH, _ENOUGH_TERMS
        if algorithm.tolerance is not None:
            goal = self.enough = _OF_THE_TOLERANCE * algorithm.tolerance / problem.rows.size
        self.refiner = Refiner(collocation, check, goal, run.halted)
        period = next((kind.period for kind in problem.kinds if kind.period), None)
        self.characteristics = Characteristics(problem.equation, period)
        self.alongs = self._alongs(period)

    def _alongs(self, period: float | None) -> list[int]:
        """The variable that the config names, or else time and, where it can serve, the place."""
        time = self.characteristics.time
        named = [kind.motion.along for kind in self.problem.kinds if kind.motion and kind.motion.along is not None]
        if named or period or not self.problem.has_waves or self.characteristics.turn_round:
            return named[:1] or [time]
        return [time, 1 - time]

    def restored(self) -> Fit:
        return self.refiner.fit(self.state.saved.expansion(self.problem))

    def next_round(self, inherited: Expansion | None) -> None:
        state = self.state
        if state.phase == _NEW and inherited is not None:
            state.along = next((wave.along for wave in waves_of(inherited)), self.alongs[0])
            fit, state.phase = self.refiner.refined(inherited), _GROWING
        elif state.phase == _NEW:
            state.along = self.alongs[0]
            fit, state.phase = self.started(state.along), _STARTED
        elif state.phase == _STARTED:
            fit, state.phase = self.turned(self.restored()), _GROWING
        elif state.phase == _GROWING:
            fit = self.restored()
            if (larger := self.grown(fit)) is None:
                state.phase = _GROWN
            fit = larger or fit
        else:
            fit, state.phase = self.pruned(self.restored()), _PRUNED
        if fit.system is None:
            raise ComputationError("No wave on the equation's characteristics is finite. Check the profiles.")
        self.commit(fit)

    def commit(self, fit: Fit) -> None:
        state, rows, objective = self.state, self.problem.rows, self.refiner.objective
        state.saved = Saved.of(self.problem, fit.expansion)
        state.evaluations += objective.evaluations
        objective.evaluations = 0
        error = rows.norm(rows.values - applied(self.problem, fit.expansion))
        self.run.record(state.rounds, error, state.evaluations)
        state.rounds += 1
        self.run.observe(Progress("step", state.rounds, None, error))
        self.run.commit(state, state.saved)

    def started(self, along: int) -> Fit:
        """The terms that the config lists. `count: auto` starts with a wave for each family that gains."""
        refiner, spare = self.refiner, self.problem.spare
        fit = refiner.fit(self.problem.completed(Expansion()))
        families = len(self.characteristics.speeds)
        for count, kind in enumerate(self.problem.ridges):
            if count and count % families == 0:  # with a family missing, a descent would bend the other to its task
                fit = refiner.descended(fit.expansion)
            fit = with_wave(refiner, self.characteristics, fit, kind, along)
        for count in range(len(self.problem.ridges), families):
            if spare is not None:
                larger = with_wave(refiner, self.characteristics, fit, spare, along)
                fit = larger if not count or refiner.gains(larger, fit, _WORTHWHILE) else fit
        fit = refiner.refined(fit.expansion)
        while owing := [wave for wave in waves_of(fit.expansion) if len(wave.index) < (wave.kind.motion.modes or 1)]:
            fit = refiner.refined(with_mode(owing[0]))
        return fit

    def turned(self, fit: Fit) -> Fit:
        """The waves that change along the other variable, if those are clearly better."""
        if len(self.alongs) == 1 or self.refiner.residual(fit) <= self.enough:
            return fit
        other = self.started(self.alongs[1])
        if not self.refiner.gains(other, fit, _WORTHWHILE):
            return fit
        self.state.along = self.alongs[1]
        return other

    def grown(self, fit: Fit) -> Fit | None:
        """With the best further term, if any is needed and pays."""
        if self.refiner.residual(fit) <= self.enough or len(fit.expansion.terms) >= _MOST_TERMS:
            return None
        refiner, spare = self.refiner, self.problem.spare
        trials = [refiner.refined(with_mode(wave)) for wave in waves_of(fit.expansion) if _takes_a_mode(wave)]
        best = min(trials, key=refiner.residual, default=fit)
        if spare is not None and refiner.residual(best) > self.enough:
            start = with_wave(refiner, self.characteristics, fit, spare, self.state.along)
            with_new_wave = refiner.refined(start.expansion)
            if refiner.gains(with_new_wave, best, _WORTHWHILE):  # else one wave is the simpler account
                best = with_new_wave
        return best if refiner.gains(best, fit, _WORTHWHILE) else None

    def pruned(self, fit: Fit) -> Fit:
        """Without the curves that it does not need."""
        refiner = self.refiner
        allowed = max(_HARMLESS * refiner.residual(fit), self.enough)
        for number, name in list(optional_curves(fit.expansion)):
            simpler = refiner.descended(without_curve(self.problem, waves_of(fit.expansion)[number], name))
            if refiner.residual(simpler) <= allowed:
                fit = refiner.with_finer_profiles(simpler)
        return fit


def _takes_a_mode(wave: Wave) -> bool:
    return wave.kind.motion.modes is None and isinstance(wave.terms[0].amplitude, Curve)


def search_equation(problem: Problem, algorithm: Algorithm, run: Run, inherited: Expansion | None) -> Found:
    search = _Search(problem, algorithm, run)
    state, limit = search.state, algorithm.iterations
    is_limited = False
    while state.phase != _PRUNED:
        is_limited = limit is not None and state.rounds > limit
        if state.rounds and (is_limited or run.halted()):
            break
        search.next_round(inherited)
    expansion, dense = state.saved.expansion(problem), search.refiner.problem
    if status := run.halted():
        return Found(expansion, status, halt_reason(status), dense)
    if is_limited:
        return Found(expansion, "iteration_limit", f"the limit of {limit} iterations was reached", dense)
    if algorithm.tolerance is None and search.refiner.residual(search.restored()) <= search.enough:
        return Found(expansion, "stalled", "the residual is small; a `tolerance` asks for less", dense)
    return Found(expansion, "stalled", "no finer knots and no further term pay", dense)
