"""The shared shapes of the waves: grown on the pilots, a part at a time, while the validation approves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.spline import Knots
from lrx.reduction.waves.drafts import Draft, path_along, profile_intervals
from lrx.reduction.waves.fronts import find_fronts
from lrx.reduction.waves.neighbours import followed
from lrx.reduction.waves.request import Request
from lrx.reduction.waves.sheets import Sheet
from lrx.reduction.waves.stage import Move, Stage
from lrx.reduction.waves.stored import Waves
from lrx.reduction.waves.trials import Trial, Trials, contest_between
from lrx.runs.executors import Halted

# Of each pilot: several rows for each of its own numbers, and all those at a front.
_FITTED_ROWS, _CHECKED_ROWS, _LAST_ROWS = 4000, 2000, 8000
_SPARE_FRONTS = 4  # beyond those that the config counts
_FIRST_INTERVALS = 6  # along s
_FIRST_MOVING, _FIRST_STILL = 32, 12  # intervals of a profile
_MOST_PROFILE_INTERVALS = 256
_EARLY = 0.85  # of `Waves.early`: the first knots are then a seventh as far apart as even ones
# The amplitudes of one fit have to stay few enough for a dense solve, and so do the coefficients of all profiles.
_MOST_AMPLITUDE_NUMBERS, _MOST_PROFILE_NUMBERS = 800, 1600
# A mode has to lower the expected error to this share. Any path helps a little, so a wave has to beat a mode clearly.
_WORTH_A_MODE, _WORTH_A_WAVE = 0.94, 0.7
_WORTH_REFINING = 0.96
# Without a tolerance, anything has to halve an error that is below this: few solvers are as accurate.
_CLEAN, _WORTH_IF_CLEAN = 1e-3, 0.5
# While the fits alone miss the tolerance, a part that lowers their error to this share stays even if it is harder
# to interpolate: more snapshots can mend that.
_WORTH_IF_NEEDED = 0.8
_RETRY = 0.6  # what was refused is tried again when the error has fallen to this share
_TRIAL_STEPS, _SETTLING_STEPS, _LAST_STEPS = 2, 5, 12


class Growth:
    def __init__(self, points: Floats, units: Floats, sheets: Sequence[Sheet], request: Request, ends: Knots) -> None:
        """Pilot k has the parameter values `points[k]`, which are `units[k]` in the unit cube. `ends` span s."""
        self.sheets, self.request, self.ends = sheets, request, ends
        self.contest = contest_between(points)
        self.fitted = [sheet.objective(ends, _FITTED_ROWS, ~sheet.withheld) for sheet in sheets]
        self.checked = [sheet.objective(ends, _CHECKED_ROWS, sheet.withheld) for sheet in sheets]
        # Two lines to an interval tie down a spline across the withheld ones.
        self.most_intervals = max(1, min(len(sheet.image.s) for sheet in sheets) // 2)
        found = find_fronts(sheets[0].image, min(len(request.wishes) + _SPARE_FRONTS, request.most_waves + 1))
        self.fronts = [front for front, _ in found]
        first, images = [track for _, track in found], [sheet.image for sheet in sheets]
        self.tracks, self.jumps = followed(self.fronts, first, images, units, sheets[0].period)

    def first(self) -> Stage:
        """No waves yet, on knots that can follow the first front."""
        low, high, intervals = self.ends.low, self.ends.high, min(_FIRST_INTERVALS, self.most_intervals)
        along, period = self.request.along, self.sheets[0].period
        waves = Waves(along=along, low=low, high=high, intervals=intervals, period=period, frames=[])
        while self.fronts and 2 * waves.intervals <= self.most_intervals and not self._can_follow(waves):
            waves.intervals *= 2
        return Stage(waves=waves, numbers=[[] for _ in self.sheets], fronts=self.fronts)

    def next(self, stage: Stage, halted: Halted) -> Stage:
        """Add the best wave or mode, and then whatever refinements pay."""
        trials = Trials(self.contest, self.fitted, self.checked, halted)
        this_round = _Round(self, trials, stage.model_copy(deep=True))
        return _recorded(this_round.stage, this_round.result(), trials)

    def with_all_lines(self, stage: Stage, halted: Halted) -> Stage:
        """After a last descent, in which no line is withheld."""
        fitted = [sheet.objective(self.ends, _LAST_ROWS) for sheet in self.sheets]
        trials = Trials(self.contest, fitted, self.checked, halted)
        trial = trials.descended(_draft(stage), stage.error, True, _SETTLING_STEPS)
        return _recorded(stage.model_copy(), trial, trials)

    def most_profile_intervals(self, moves: bool) -> int:
        cells = self.sheets[0].image.cells
        return max(4, min(_MOST_PROFILE_INTERVALS, cells if moves else cells // 2))

    def _can_follow(self, waves: Waves) -> bool:
        """Whether paths on its knots stay within a cell of the first front, or finer knots do hardly better."""
        misses = []
        for own in (waves, waves.model_copy(update={"intervals": 2 * waves.intervals})):
            firsts = (tracks[0] for tracks in self.tracks)
            pieces = [(own.curve(path_along(track, own), track.s) - track.z) * track.confidence for track in firsts]
            misses.append(np.sqrt(np.mean(np.concatenate(pieces) ** 2)))
        return bool(misses[0] < self.sheets[0].image.step or misses[1] > _RETRY * misses[0])


def _handicap(move: Move) -> float:
    """The factor on a move's expected error when it is compared with others."""
    return 1 / _WORTH_A_WAVE if move.kind == "wave" else 1.0


def _draft(stage: Stage) -> Draft:
    return Draft(stage.waves, [np.array(own) for own in stage.numbers])


def _recorded(stage: Stage, trial: Trial, trials: Trials) -> Stage:
    stage.waves, stage.error, stage.bases = trial.draft.waves, trial.fits.error, trial.bases.tolist()
    stage.numbers = [own.tolist() for own in trial.draft.numbers]
    stage.rounds, stage.evaluations = stage.rounds + 1, stage.evaluations + trials.evaluations
    return stage


class _Round:
    def __init__(self, growth: Growth, trials: Trials, stage: Stage) -> None:
        self.growth, self.trials, self.stage = growth, trials, stage
        self.request, self.sheets = growth.request, growth.sheets
        self.present = trials.descended(_draft(stage), stage.error, stage.paths_free, 0)

    @property
    def waves(self) -> Waves:
        return self.present.draft.waves

    def result(self) -> Trial:
        """The waves are grown once nothing more is added, though their paths were free."""
        stage, were_free = self.stage, self.stage.paths_free
        if not self._add():
            stage.grown, stage.paths_free = were_free, True
            self.present = self._settled(self.present, _LAST_STEPS)
        before = self.present.expected
        self._refine()
        # After a refinement that pays well, another mode may pay too.
        if self.present.expected < _WORTH_A_MODE**2 * before:
            stage.grown = False
        return self.present

    def _add(self) -> bool:
        """Whether a mode or a wave was added, or the paths were freed in its place."""
        moves = list(self._additions())
        if owed := [move for move in moves if self.request.owes(move, self.waves)]:
            moves = owed
        elif self.present.score <= self.request.goal or not moves:
            return False
        trials = {move: self._tried(move) for move in moves}
        best = min(moves, key=lambda move: _handicap(move) * trials[move].expected)
        if best.kind == "mode" and not self.stage.paths_free and not owed and self._freeing_beats(trials[best]):
            return True
        if best.kind == "mode":
            self.stage.paths_free = True
            for move in moves:
                if move.kind == "wave":
                    self._refuse(move)
        if trials[best].score == math.inf:
            return False
        larger = self._settled(trials[best], _SETTLING_STEPS)
        if not owed and not self._pays(larger, _WORTH_A_MODE):
            return False
        self.present = larger
        if best.kind != "mode":
            self.stage.followed.append(best.number if best.kind == "wave" else None)
        return True

    def _freeing_beats(self, rival: Trial) -> bool:
        """Free the paths, and give the waves widths if need be, if that does as well as the rival. Whether it did."""
        draft, error = self.present.draft, self.present.fits.error
        widened = draft
        for j, wave in enumerate(self.waves.frames):
            if wave.moves and self.request.allows(Move("width", j), self.waves):
                widened = widened.with_width(j)
        rigid, wide = (self.trials.descended(own, error, True, _SETTLING_STEPS) for own in (draft, widened))
        best = wide if wide.score < _WORTH_A_WAVE * rigid.score and rigid.score > self.request.goal else rigid
        if not best.score < rival.score:
            return False
        self.stage.paths_free = True
        self.present = self._settled(best, _SETTLING_STEPS)
        return True

    def _refine(self) -> None:
        for move in self._refinements():
            owed = self.request.owes(move, self.waves)
            if self.trials.halted() or (not owed and (self._waits(move) or self.present.score <= self.request.goal)):
                continue
            trial = self._tried(move)
            if owed or self._pays(trial, _WORTH_REFINING):
                self.present = self._settled(trial, _SETTLING_STEPS)
            else:
                self._refuse(move)

    def _pays(self, trial: Trial, share: float) -> bool:
        if self.request.tolerance is None and self.present.score < _CLEAN:
            share = _WORTH_IF_CLEAN
        if self.request.is_missed_by(self.present.score) and trial.score < _WORTH_IF_NEEDED * self.present.score:
            return True
        return trial.expected < share * self.present.expected

    def _refuse(self, move: Move) -> None:
        refused = dict(self.stage.refused)
        refused[move] = self.present.fits.error
        self.stage.refused = list(refused.items())

    def _waits(self, move: Move) -> bool:
        """Whether it was refused, and the error has not fallen enough since to try it again."""
        refused_at = dict(self.stage.refused).get(move, math.inf)
        if self.stage.grown:  # a last try, for any gain since
            return self.present.fits.error > refused_at
        return self.present.fits.error > _RETRY * refused_at

    def _additions(self) -> Iterator[Move]:
        waves, taken = self.waves, self.stage.followed
        if (waves.modes + 1) * waves.knots.size > _MOST_AMPLITUDE_NUMBERS:
            return
        moves = [Move("mode", j) for j in range(len(waves.frames))]
        moves += [Move("wave", i) for i in range(len(self.growth.fronts)) if i not in taken]
        if None not in taken:
            moves.append(Move("background"))
        yield from (move for move in moves if self.request.allows(move, waves) and not self._waits(move))

    def _refinements(self) -> Iterator[Move]:
        """Each is judged possible only when its turn comes."""
        for j, wave in enumerate(self.waves.frames):
            can_widen = wave.moves and not wave.widens and self.stage.paths_free
            if can_widen and self.request.allows(Move("width", j), self.waves):
                yield Move("width", j)
            sizes = [sum(len(own.coefficients) for mode in w.profiles for own in mode) for w in self.waves.frames]
            can_be_finer = profile_intervals(wave) < self.growth.most_profile_intervals(wave.moves)
            if can_be_finer and sum(sizes) + sizes[j] <= _MOST_PROFILE_NUMBERS:
                yield Move("profile knots", j)
        if not self.waves.frames or not self.stage.paths_free:
            return
        if not self.waves.early and self.request.allows(Move("early knots"), self.waves):
            yield Move("early knots")
        few_enough = 2 * self.waves.modes * self.waves.knots.size <= _MOST_AMPLITUDE_NUMBERS
        if few_enough and self.waves.intervals < self.growth.most_intervals:
            yield Move("knots")

    def _tried(self, move: Move) -> Trial:
        return self.trials.descended(self._changed(move), self.present.fits.error, self.stage.paths_free, _TRIAL_STEPS)

    def _changed(self, move: Move) -> Draft:
        draft, j, waves, residuals = self.present.draft, move.number, self.waves, self.present.fits.members
        match move.kind:
            case "width":
                return draft.with_width(j)
            case "early knots":
                return draft.with_knots(waves.intervals, _EARLY)
            case "knots":
                return draft.with_knots(min(2 * waves.intervals, self.growth.most_intervals), waves.early)
            case "profile knots":
                most = self.growth.most_profile_intervals(waves.frames[j].moves)
                return draft.regraded(j, self.sheets, min(2 * profile_intervals(waves.frames[j]), most))
            case "mode":
                return draft.with_mode(j, residuals, self.sheets, profile_intervals(waves.frames[j]))
            case "wave":
                straight = self.request.wish(len(waves.frames), waves).straight
                paths = [path_along(tracks[move.number], waves, straight) for tracks in self.growth.tracks]
                intervals = min(_FIRST_MOVING, self.growth.most_profile_intervals(moves=True))
                draft = draft.with_empty_frame(paths, self.sheets, intervals, straight)
            case "background":
                intervals = min(_FIRST_STILL, self.growth.most_profile_intervals(moves=False))
                draft = draft.with_empty_frame(None, self.sheets, intervals)
        return draft.with_mode(len(waves.frames), residuals, self.sheets, intervals)

    def _settled(self, trial: Trial, steps: int) -> Trial:
        draft = trial.draft
        for j, wave in enumerate(draft.waves.frames):
            draft = draft.regraded(j, self.sheets, profile_intervals(wave))
        return self.trials.descended(draft, trial.fits.error, self.stage.paths_free, steps)
