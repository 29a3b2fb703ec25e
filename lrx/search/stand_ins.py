"""Learned profiles beside named unknowns.

A spline fits something for any values of the unknowns, and too slowly to try many. So the default search first
finds the unknowns and the directions with a pulse, an oscillation and a front in place of the splines.
"""

from dataclasses import replace

import numpy as np

from lrx.config.schema import Algorithm
from lrx.expansion.parts import Number
from lrx.expansion.terms import Expansion
from lrx.formula import parse_profile, substitute, variable
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge
from lrx.problem.saved import Record, Saved
from lrx.runs.run import Progress, Run, halt_reason
from lrx.search.auto import search_auto
from lrx.search.found import Found
from lrx.search.learned.fitter import Fitter, plain_smoothing
from lrx.search.learned.rounds import FINAL_GAIN

_STAND_INS = ("gaussian", "sin", "tanh")
_MOVES = 12  # of the search with each


class _State(Record):
    """How many stand-ins have been tried, and the best expansion that they led to."""

    tried: int = 0
    evaluations: int = 0
    best: Saved | None = None
    error: float = np.inf
    score: float = np.inf


def search_with_stand_ins(problem: Problem, algorithm: Algorithm, run: Run) -> Found:
    state, fitter = run.resumed(_State) or _State(), Fitter(problem, problem.frame, run.halted)
    brief = algorithm.model_copy(update={"iterations": _MOVES, "tolerance": None})
    while state.tried < len(_STAND_INS) and not (state.best and run.halted()):
        inner, before = Run(interrupted=run.halted), fitter.objective.evaluations
        found = search_auto(_with_stand_ins(problem, _STAND_INS[state.tried]), brief, inner)
        fit = fitter.settled(fitter.fit(_learned_again(problem, found.expansion)), FINAL_GAIN)
        if state.best is None or fitter.score(fit) < state.score:
            state.best, state.error, state.score = Saved.of(problem, fit.expansion), fit.error, fitter.score(fit)
        state.evaluations += inner.state.history[-1].evaluations + fitter.objective.evaluations - before
        run.record(state.tried, state.error, state.evaluations)
        state.tried += 1
        run.commit(state, state.best)
        run.observe(Progress("step", state.tried, len(_STAND_INS), state.error))
    assert state.best is not None
    if status := run.halted():
        return Found(state.best.expansion(problem), status, halt_reason(status))
    return Found(state.best.expansion(problem), "stalled", "neither other starts nor finer splines improve the fit")


def _with_stand_ins(problem: Problem, name: str) -> Problem:
    """Each stand-in has a shift of its own, and a stretch where the direction cannot provide it."""
    unknowns, ridges = dict(problem.scope.unknowns), list(problem.ridges)

    def unknown(label: str) -> Number:
        unknowns[label] = Number.between(label, -np.inf, np.inf)
        return unknowns[label]

    for j, ridge in enumerate(problem.ridges):
        if ridge.profile is None:
            xi = variable("xi")
            if ridge.period:
                xi = xi * (2 * np.pi / ridge.period)
            elif not ridge.is_scale_free:
                xi = xi * unknown(f"stretch {j}").node
            shape = parse_profile("sin" if ridge.period else name, {})
            (profile,) = substitute([shape], {"xi": xi + unknown(f"shift {j}").node})
            ridges[j] = replace(ridge, profile=profile)
    return replace(problem, ridges=tuple(ridges), scope=replace(problem.scope, unknowns=unknowns))


def _learned_again(problem: Problem, found: Expansion) -> Expansion:
    ridges: tuple[Ridge, ...] = problem.ridges
    particle = np.array([found.numbers[term.plane] for term in found.terms[: len(ridges)]])
    values = {name: found.numbers[part].item() for name, part in problem.scope.unknowns.items()}
    return problem.completed(problem.expansion(ridges, particle, plain_smoothing(problem)), values)
