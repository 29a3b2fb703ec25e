"""The search on an equation: its first waves, further knots and terms, and at last the curves that can go again."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal

from lrx import limits
from lrx.config.schema import Algorithm
from lrx.errors import ComputationError
from lrx.expansion.parts import Curve
from lrx.expansion.terms import Expansion
from lrx.expansion.waves import CurveName, waves_of
from lrx.problem.bound.certificate import certify
from lrx.problem.collocation import Collocation, applied
from lrx.problem.objective import Fit
from lrx.problem.problem import Problem
from lrx.problem.quadrature import Rule
from lrx.problem.saved import Record, Saved
from lrx.problem.solve import solution_of
from lrx.runs.executors import Halted
from lrx.runs.run import Progress, Run, halt_reason
from lrx.search.equations.curves import optional_curves, with_mode, without_curve
from lrx.search.equations.refinement import Refiner
from lrx.search.equations.starts import with_wave
from lrx.search.equations.tracing import Characteristics
from lrx.search.found import Found
from lrx.search.growth import Move, grow

# The rows of each condition: four for each interval of the finest profile. The equation itself gets twice as many.
_FACE_ROWS = 4096
# Without a tolerance, terms are added down to this relative residual.
_SMALL_RESIDUAL = 3e-5
# A further term has to leave less than this share of the residual, and so has any other choice that is less simple.
_RESIDUAL_RATIO = 0.7
_MOST_TERMS = 8


def collocation_of(problem: Problem) -> Collocation:
    """The rows on which waves are fitted. They are Sobol points, since a fine spline could dodge all of a grid's."""
    count = max(2 * _FACE_ROWS, len(problem.rows) // 2)
    return Collocation.of(problem, Rule("sobol", (count,)), Rule("trapezoid", (_FACE_ROWS,) * 2))


class EquationSearch:
    """Finds waves that solve the equation of a problem. It draws no random numbers.

    Args:
        tolerance: On the bound of the relative error or, where the equation has no bound, on the residual.
        halted: Says when to stop early.
    """

    def __init__(self, problem: Problem, tolerance: float | None, halted: Halted) -> None:
        assert problem.equation is not None
        self.problem, self.posed, self.tolerance = problem, problem.equation, tolerance
        collocation = collocation_of(problem)
        side = min(math.isqrt(len(collocation.inside)), limits.GAUSS_POINTS)
        check = Collocation.of(problem, Rule("gauss", (side, side)), Rule("sobol", (_FACE_ROWS,)))
        # Knots cost little, so they aim at a tenth of what is asked for.
        self.refiner = Refiner(collocation, check, (_SMALL_RESIDUAL if tolerance is None else tolerance) / 10, halted)
        period = next((kind.period for kind in problem.kinds if kind.period), None)
        self.characteristics = Characteristics(self.posed, period)

    def started(self) -> Fit:
        """The terms that the config lists. They change along time, unless the place is clearly better."""
        time, kinds = self.characteristics.time, self.problem.kinds
        named = [kind.motion.along for kind in kinds if kind.motion and kind.motion.along is not None]
        fit = self._started_along(named[0] if named else time)
        has_a_choice = self.problem.has_waves and not (named or self.characteristics.turn_round)
        if has_a_choice and self.shortfall(fit) > 1:
            other = self._started_along(1 - time)
            fit = other if self.refiner.gains(other, fit, _RESIDUAL_RATIO) else fit
        if fit.system is None:
            raise ComputationError("No wave on the equation's characteristics is finite. Check the profiles.")
        return fit

    def grown(self, fit: Fit, goes_on: Callable[[Fit], bool] = lambda _: True) -> Fit:
        """With finer knots and further terms, for as long as they are needed and pay."""

        def score(fit: Fit) -> float:
            return self.refiner.residual(fit) / _RESIDUAL_RATIO ** len(fit.expansion.terms)

        return grow(fit, self._additions, score, goes_on)

    def pruned(self, fit: Fit) -> Fit:
        """Without the paths, widths and amplitudes that it does not need."""
        shortfall, residual = self._aimed_from(fit), self.refiner.residual(fit)

        def without(fit: Fit, number: int, name: CurveName) -> Fit | None:
            simpler = self.refiner.descended(without_curve(self.problem, waves_of(fit.expansion)[number], name))
            is_as_good = shortfall > 1 and _RESIDUAL_RATIO * self.refiner.residual(simpler) <= residual
            return simpler if is_as_good or self.shortfall(simpler) <= 1 else None

        untried = iter(list(optional_curves(fit.expansion)))
        return grow(
            fit,
            lambda fit: (Move(curve, partial(without, fit, *curve)) for curve in untried),
            lambda fit: sum(isinstance(part, Curve) for part in fit.expansion.parts),
        )

    def shortfall(self, fit: Fit) -> float:
        """By what factor the fit misses what is asked for. It is good enough if that is at most 1."""
        residual = self.refiner.residual(fit)
        if self.tolerance is None or fit.system is None:
            return residual / _SMALL_RESIDUAL
        stored = solution_of(self.refiner.problem, fit.expansion).stored(self.problem)
        certificate = certify(self.posed, stored)
        if certificate.is_covered:
            error = 1.0 if certificate.bound is None else certificate.bound
        else:  # with a margin, since the residual is then judged at the points of the config
            error = 2 * residual * self.problem.rows.size
        return error / self.tolerance if self.tolerance else math.inf

    def _aimed_from(self, fit: Fit) -> float:
        """The fit's shortfall. With a tolerance, the knots from now on aim at half the residual that would meet it."""
        shortfall = self.shortfall(fit)
        if self.tolerance is not None:
            self.refiner.goal = self.refiner.residual(fit) / (2 * shortfall or 1.0)
        return shortfall

    def _started_along(self, along: int) -> Fit:
        """`count: auto` starts with a wave for each family of characteristics that gains."""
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
                fit = larger if not count or refiner.gains(larger, fit, _RESIDUAL_RATIO) else fit
        fit = refiner.refined(fit.expansion)
        while owing := [wave for wave in waves_of(fit.expansion) if len(wave.index) < (wave.kind.motion.modes or 1)]:
            fit = refiner.refined(with_mode(owing[0]))
        return fit

    def _additions(self, fit: Fit) -> Iterator[Move[Fit]]:
        # The moves start from what a checkpoint holds, so that a resumed run makes the very same ones.
        fit = self.refiner.fit(Saved.of(self.problem, fit.expansion).expansion(self.problem))
        count = len(fit.expansion.terms)
        if self._aimed_from(fit) <= 1:
            return
        if self.tolerance is not None:
            yield Move(("knots", count), lambda: self.refiner.if_better(self.refiner.refined(fit.expansion), fit))
        if count < _MOST_TERMS:
            yield Move(("term", count), partial(self._with_term, fit))

    def _with_term(self, fit: Fit) -> Fit:
        """With the best further mode or, if that is clearly better, with a further wave."""
        refiner, spare, waves = self.refiner, self.problem.spare, waves_of(fit.expansion)
        trials = [
            refiner.refined(with_mode(wave))
            for wave in waves
            if wave.kind.motion.modes is None and isinstance(wave.terms[0].amplitude, Curve)
        ]
        best = min(trials, key=refiner.residual, default=fit)
        if spare is None or self.shortfall(best) <= 1:
            return best
        along = waves[0].along if waves else self.characteristics.time
        with_new_wave = refiner.refined(with_wave(refiner, self.characteristics, fit, spare, along).expansion)
        return with_new_wave if refiner.gains(with_new_wave, best, _RESIDUAL_RATIO) else best


class _State(Record):
    """The search after its last whole round."""

    stage: Literal["new", "growing", "grown", "pruned"] = "new"
    saved: Saved = Saved()
    rounds: int = 0
    evaluations: int = 0


def search_equation(problem: Problem, algorithm: Algorithm, run: Run, inherited: Expansion | None) -> Found:
    """Run the search to its end or to a limit, with a line of the history and a checkpoint after each round.

    `inherited` is the best expansion in a checkpoint of another revision, from which the search goes on.
    """
    search, state = EquationSearch(problem, algorithm.tolerance, run.halted), run.resumed(_State) or _State()
    refiner, rows = search.refiner, problem.rows

    def may_go_on() -> bool:
        return not run.halted() and (algorithm.iterations is None or state.rounds <= algorithm.iterations)

    def end_round(fit: Fit, stage: Literal["growing", "grown", "pruned"] = "growing") -> bool:
        state.stage, state.saved = stage, Saved.of(problem, fit.expansion)
        state.evaluations += refiner.objective.evaluations
        refiner.objective.evaluations = 0
        error = rows.norm(rows.values - applied(problem, fit.expansion))
        run.record(state.rounds, error, state.evaluations)
        state.rounds += 1
        run.observe(Progress("step", state.rounds, None, error))
        run.commit(state, state.saved)
        return may_go_on()

    def restored() -> Fit:
        refiner.objective.evaluations -= 1  # it was counted when it was first made
        return refiner.fit(state.saved.expansion(problem))

    if state.stage == "new":
        end_round(search.started() if inherited is None else refiner.refined(inherited))
    if state.stage == "growing" and may_go_on():
        fit = search.grown(restored(), end_round)
        if may_go_on():
            end_round(fit, "grown")
    if state.stage == "grown" and may_go_on():
        end_round(search.pruned(restored()), "pruned")

    found = partial(Found, state.saved.expansion(problem), weighted=refiner.problem)
    if status := run.halted():
        return found(status, halt_reason(status))
    if state.stage != "pruned":
        return found("iteration_limit", f"the limit of {algorithm.iterations} iterations was reached")
    if algorithm.tolerance is None and search.shortfall(restored()) <= 1:
        return found("stalled", "the residual is small; set a `tolerance` to ask for a smaller error")
    return found("stalled", "finer knots and further terms no longer lower the residual")
