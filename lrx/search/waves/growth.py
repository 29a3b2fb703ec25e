"""One step at a time, the change that promises most and proves to pay: finer curves, a mode, a background, a wave."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.terms import Expansion
from lrx.expansion.waves import waves_of
from lrx.problem.objective import Fit
from lrx.problem.ridges import Ridge
from lrx.runs.executors import Halted
from lrx.search.waves.kinship import SAME_SPEED, are_akin, outline, speed_ratio, travelling
from lrx.search.waves.moves import (
    Move,
    background_moves,
    curve_moves,
    mode_moves,
    owed_modes,
    sharpening_moves,
    wave_move,
)
from lrx.search.waves.stage import ScoredFit, Stage, Survey, line_weights

MOST_WAVES = 8
# Terms are added until the error is this many times the goal. Finer curves go on to the goal, or with many terms,
# where each step is dear, halfway.
_COARSER_GOAL = 10
# No wave is looked for in less than this share of the variance.
_FAINTEST = 1e-4
# A new wave is compared with the other moves whose promise is within this factor of its own.
_CLOSE = 3
# It has to leave less than this share of what they leave. One wave that bends is preferred to two, and so is
# one with two modes if the speeds are the same. At another speed a mode has to do better than the wave.
_AGAINST_CURVES, _AGAINST_ITS_MODE, _AGAINST_A_MODE, _AGAINST_REST = 0.8, 0.4, 1.15, 0.97
_AN_ECHO_AGAINST_REST = 2.0
_A_TWIN_AGAINST_REST = 1.5  # the first part of a background may leave this many times as much
# Unless it gains this many times as much as they do.
_MUCH_MORE = 1.5
# A change that did not pay is tried again when the squared error has fallen to this share.
_RETRY = 0.7
# The lines are weighted anew when the squared error has fallen to this share.
_REWEIGH = 0.5
# The polish is repeated at most so often, while the squared error falls to this share.
_POLISHES, _STILL_FALLING = 4, 0.85


class Aim(NamedTuple):
    goal: float  # the error, relative to the target's variation, at which nothing more is added
    spare: Ridge | None  # the kind of the waves that may be added beyond those that the config lists
    halted: Halted


class Growth:
    def __init__(self, survey: Survey, weights: Floats, expansion: Expansion, aim: Aim) -> None:
        self.survey, self.aim = survey, aim
        self.is_grown = False
        self.evaluations = 0
        self._weigh(weights, expansion)

    def _weigh(self, weights: Floats, expansion: Expansion) -> None:
        self.stage = Stage(self.survey, weights, self.aim.halted)
        self.scored = self.stage.scored(self.stage.fitter.fit(expansion))
        self._weighed_at = self.scored.fit.rss
        self._failed: dict[str, float] = {}

    @property
    def expansion(self) -> Expansion:
        return self.scored.fit.expansion

    @property
    def wanted(self) -> list[Ridge]:
        """The kinds of the waves that the config lists, and that are still missing."""
        wanted = [ridge for ridge in self.survey.whole.ridges if ridge.motion]
        for wave in waves_of(self.expansion):
            if wave.kind in wanted:
                wanted.remove(wave.kind)
        return wanted

    @property
    def error(self) -> float:
        """With the user's weights, as far as the surveyed rows tell."""
        rows = self.survey.problem.rows
        return rows.norm(self.scored.residual) * (self.survey.whole.rows.weights.sum() / rows.weights.sum()) ** 0.5

    def polish(self, steps: int, settled: float) -> None:
        """Settle the speeds to well within their errors, and the profiles' knots with them.

        Each descent ends when a step gains less than `settled` independent samples are worth.
        """
        for _ in range(_POLISHES):
            scored = self.scored
            self.scored = self.stage.scored(scored.descended(scored.resmoothed(scored.fit), steps, settled))
            self.scored = next((move.after for move in sharpening_moves(self.scored) if move.pays), self.scored)
            if not self.scored.fit.rss < _STILL_FALLING * scored.fit.rss:
                break
        self._count()

    def adopt(self, fit: Fit | ScoredFit) -> None:
        self.scored = fit if isinstance(fit, ScoredFit) else self.stage.scored(fit)
        self._count()
        if self.scored.fit.rss < _REWEIGH * self._weighed_at:
            weights = line_weights(self.survey.lines, self.scored.residual, self.survey.problem.rows.weights)
            if self.error**2 < _FAINTEST * self.survey.whole.variation**2:  # no line is noisy: some are just harder
                weights = np.ones(len(weights))
            self._weigh(weights, self.expansion)

    def _count(self) -> None:
        self.evaluations += self.stage.objective.evaluations
        self.stage.objective.evaluations = 0

    def step(self) -> None:
        """Make the best change that pays, or else one that the config demands. With neither, it `is_grown`."""
        for move in self._moves():
            if move.pays:
                return self.adopt(move.after)
            self._failed[move.name] = self.scored.fit.rss
            if self.aim.halted():
                break
        demanded = [wave_move(self.scored, kind) for kind in self.wanted[:1]] or list(owed_modes(self.scored))
        if demanded and demanded[0].fit.system is not None:
            return self.adopt(demanded[0].after)
        self._count()
        self.is_grown = True

    def _is_open(self, name: str) -> bool:
        return self.scored.fit.rss < _RETRY * self._failed.get(name, np.inf)

    def _moves(self) -> Iterator[Move]:
        """In the order in which they are tried."""
        scored = self.scored
        terms = len(self.expansion.terms)
        if self.error <= self.survey.whole.variation * self.aim.goal * np.clip(terms * terms / 4, 1, _COARSER_GOAL / 2):
            return
        moves = list(sharpening_moves(scored))
        if scored.errs_at_jumps and scored.unexplained < _FAINTEST:  # anything else would follow single samples
            yield from (move for move in moves if self._is_open(move.name))
            return
        moves += curve_moves(scored)
        adds_terms = scored.unexplained > (_COARSER_GOAL * self.aim.goal) ** 2
        if adds_terms:
            moves += [*mode_moves(scored), *background_moves(scored)]
        moves = [move for move in moves if self._is_open(move.name) and move.promise >= move.least / 2]
        moves.sort(key=lambda move: -move.promise)
        wave = self._new_wave() if adds_terms else None
        while moves and wave is not None and moves[0].promise > _CLOSE * wave.promise:
            yield moves.pop(0)
        if wave is not None:
            rivals = [move for move in moves if move.promise > wave.promise / _CLOSE]
            yield from [move for move in rivals if move.kind == "offsets" and move.promise > wave.promise]
            if wave.pays:
                yield from self._background_instead(moves, wave)
                yield from (move for move in rivals if move.kind != "offsets" and self._is_preferred(move, wave))
            yield wave
        yield from moves

    def _new_wave(self) -> Move | None:
        scored, wanted = self.scored, self.wanted
        kind = wanted[0] if wanted else self.aim.spare
        is_full = not wanted and len(travelling(scored, self.expansion)) >= MOST_WAVES
        if kind is None or is_full or not self._is_open("wave") or scored.unexplained < _FAINTEST:
            return None
        move = wave_move(scored, kind)
        return move if move.promise >= move.least / 2 else None

    def _background_instead(self, moves: list[Move], wave: Move) -> Iterator[Move]:
        """A slow wave takes up what stands still. What is left of that then looks like a second wave beside it."""
        waves = travelling(self.scored, wave.fit.expansion)
        *others, new = (outline(self.stage, wave.fit, own) for own in waves)
        if len(waves) == len(waves_of(wave.fit.expansion)) and any(are_akin(new, other) for other in others):
            rivals = (move for move in moves if move.kind == "still mode")
            yield from (move for move in rivals if move.after.rss < _A_TWIN_AGAINST_REST * wave.after.rss)

    def _is_preferred(self, rival: Move, wave: Move) -> bool:
        if rival.promise < wave.gain / _CLOSE:
            return False
        *others, new = (outline(self.stage, wave.fit, own) for own in travelling(self.scored, wave.fit.expansion))
        if rival.kind == "curves":
            share = _AGAINST_CURVES
        elif rival.kind == "still mode":
            # A wave and a standing one are also a wave and its weaker echo, which is what people ask for.
            is_echo = any(speed_ratio(new._replace(slopes=-new.slopes), other) < SAME_SPEED for other in others)
            share = _AN_ECHO_AGAINST_REST if is_echo else _AGAINST_REST
        else:
            has_the_same_speed = any(speed_ratio(new, other) < SAME_SPEED for other in others)
            share = _AGAINST_ITS_MODE if has_the_same_speed else _AGAINST_A_MODE
        return wave.after.rss > share * rival.after.rss and wave.gain < _MUCH_MORE * rival.gain
