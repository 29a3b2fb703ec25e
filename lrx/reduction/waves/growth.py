"""The growth of the waves on the pilots: which model it starts from, and the score that decides each move."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.expansion.spline import Knots
from lrx.problem.spline_fit import coarsest_knots
from lrx.reduction.waves.candidates import Candidate, candidate_sets
from lrx.reduction.waves.joint import LEAST_GAIN, JointFit, JointFitter
from lrx.reduction.waves.moves import Change, Moves
from lrx.reduction.waves.pilots import PilotWaves, curve_along, profile_intervals
from lrx.reduction.waves.saved import SavedGrowth
from lrx.reduction.waves.settings import WaveSettings
from lrx.reduction.waves.snapshot import WaveSnapshot
from lrx.reduction.waves.stored import Waves
from lrx.runs.executors import Halted
from lrx.search.growth import Move, grow

# The budgets. Each pilot is fitted on so many rows while the waves grow, and on twice as many at the end.
_ROWS = 4000
_TRIAL_STEPS, _SETTLING_STEPS = 2, 5
_FIRST_INTERVALS = 6  # of the curves along s
# The prices. A model with twice the numbers has to have this share of the error, and so has one with a further wave,
# which costs more since a mode on any path helps a little.
_FOR_TWICE_THE_SIZE, _FOR_A_WAVE = 0.9, 0.8
# Few solvers are more accurate than this. Without a tolerance, a gain below it counts only by the second number.
CLEAN, _WORTH_IF_CLEAN = 1e-3, 1 / 5
# A move that has failed is tried again once the error has fallen to the first share or, last of all, to the second.
_RETRY = 0.7, 0.9
# Leaving out a pilot doubles the gap, which multiplies the interpolation's error by about this on a solver's output.
_LEFT_OUT_FACTOR = 3


class _Model(NamedTuple):
    """What `grow` works on. The fit is made from the saved state alone, so that a resumed training has the same."""

    saved: SavedGrowth
    fit: JointFit


class Growth:
    """Grows waves on the pilots: first their number, and then knots, widths and modes, while the validation improves.

    Args:
        points: The pilots' parameter values, of shape (pilots, parameters). The first is near the centre.
        snapshots: The pilots' snapshots.
        settings: What the config asks for.
        ends: The range of s, the variable that the waves change along.
        halted: Whether to stop at once.
    """

    def __init__(
        self, points: Floats, snapshots: Sequence[WaveSnapshot], settings: WaveSettings, ends: Knots, halted: Halted
    ) -> None:
        self.snapshots, self.settings, self.ends, self.halted = snapshots, settings, ends, halted
        fitted = [snapshot.objective(ends, _ROWS, ~snapshot.withheld) for snapshot in snapshots]
        checked = [snapshot.objective(ends, _ROWS // 2, snapshot.withheld) for snapshot in snapshots]
        self.fitter = JointFitter(points, fitted, checked, halted)
        units = (points - points.min(axis=0)) / (np.ptp(points, axis=0) + TINY)
        gathers, is_complex = [snapshot.gather for snapshot in snapshots], snapshots[0].problem.rows.metadata.is_complex
        sets = candidate_sets(gathers, units, settings.most_waves + 1, is_complex)
        self.moves = Moves(snapshots, sets, settings, self.fitter)
        self.failed: dict[str, float] = {}

    def first(self) -> SavedGrowth:
        """The waves that are worth having, with one mode each.

        One of two equal waves explains hardly more than a mode of the background does, and both explain all. So the
        candidates are added one by one, whether or not each helps, and the best of all those models is taken.
        Meanwhile the paths are held, since a wave would leave its own to make up for one that is still missing.
        """

        def rank(fit: JointFit) -> tuple[int, float]:
            return self.settings.missing_waves(fit.pilots.waves), self._priced_error(fit)

        rivals = []
        for candidates in [[], *filter(None, self.moves.candidate_sets)]:  # the first has only the background
            empty = PilotWaves(self._no_waves(candidates), [np.zeros(0)] * len(self.snapshots), ())
            fits = [self.fitter.descended(empty, 1.0, 0)]
            numbers = [self.moves.candidates.index(candidate) for candidate in candidates[: self.settings.most_waves]]
            for number in [*numbers[:1], None, *numbers[1:]]:
                start = self.moves.with_frame(fits[-1], number)
                fits.append(self.fitter.descended(start, fits[-1].fits.error, 1, frees_paths=False))
            rivals.append(self._settled(min(fits, key=rank)))
            while (spare := self.moves.duplicate(rivals[-1].pilots)) is not None:
                rivals[-1] = self._settled(replace(rivals[-1], pilots=rivals[-1].pilots.without_frame(spare)))
        return self._saved(min(rivals, key=rank), 1)

    def grown(self, saved: SavedGrowth, keep: Callable[[SavedGrowth], None]) -> SavedGrowth:
        """Go on from `saved` until no move helps. `keep` is given the state after each move, for the checkpoint."""

        def goes_on(model: _Model) -> bool:
            keep(model.saved)
            return not self.halted()

        def score(model: _Model) -> float:
            # Each move is followed by a descent, whose own small gain does not speak for the move.
            return self._priced_error(model.fit) + LEAST_GAIN * model.saved.rounds

        model = grow(self._restored(saved), self._moves, score, goes_on)
        return model.saved.model_copy(update={"grown": True, "evaluations": self.fitter.evaluations})

    def with_all_lines(self, saved: SavedGrowth) -> SavedGrowth:
        """After a last descent, in which no line is withheld."""
        self.fitter.fitted = [snapshot.objective(self.ends, 2 * _ROWS) for snapshot in self.snapshots]
        self.failed, self.fitter.evaluations = {}, saved.evaluations
        fit = self.fitter.descended(_pilot_waves(saved), saved.error, _SETTLING_STEPS)
        return self._saved(fit, saved.rounds).model_copy(update={"grown": True})

    def _priced_error(self, fit: JointFit) -> float:
        """The logarithm of the error that is expected at unseen values, plus the prices."""
        waves = fit.pilots.waves
        # More snapshots can mend the interpolation, so it does not stand in the way of fits that meet a tolerance.
        interpolation = min(fit.interpolation_error / _LEFT_OUT_FACTOR, self.settings.tolerance or math.inf)
        error = math.hypot(fit.validation_error, interpolation, self.settings.goal)
        if self.settings.tolerance is None and error < CLEAN:
            error = CLEAN * (error / CLEAN) ** _WORTH_IF_CLEAN
        doublings = math.log2(waves.size + waves.shared_size + waves.knots.size)
        doublings += (len(waves.frames) - waves.count) / 2  # so that a background which does nothing is dropped
        return math.log(error) - doublings * math.log(_FOR_TWICE_THE_SIZE) - waves.count * math.log(_FOR_A_WAVE)

    def _moves(self, model: _Model) -> Iterator[Move[_Model]]:
        """A move that has failed waits in `failed`, which a checkpoint holds. So its name for `grow` is always new."""
        for change in self.moves.demanded(model.fit):
            yield Move(model.saved.rounds, partial(self._made, model, change), is_required=True)
        for share in _RETRY:
            for offer in self.moves.offered(model.fit):
                is_due = model.fit.fits.error < share * self.failed.get(offer.name, math.inf)
                if offer.ways and is_due and not self.halted():
                    yield Move((offer.name, model.saved.rounds), partial(self._tried, model, offer))

    def _made(self, model: _Model, change: Callable[[], PilotWaves]) -> _Model:
        fit = self.fitter.descended(change(), model.fit.fits.error, _TRIAL_STEPS)
        return self._restored(self._saved(self._settled(fit), model.saved.rounds + 1))

    def _tried(self, model: _Model, change: Change) -> _Model | None:
        """The two best ways get a few steps. The better one is fitted in full, if it is promising or a new mode."""
        error, to_beat = model.fit.fits.error, self._priced_error(model.fit) - LEAST_GAIN
        starts = [way() for way in change.ways]
        if len(starts) > 2:
            starts = sorted(starts, key=lambda start: self.fitter.descended(start, error, 0).validation_error)[:2]
        steps = {"adds": 1, "refines": _TRIAL_STEPS, "removes": _SETTLING_STEPS}[change.effect]
        fits = [self.fitter.descended(start, error, steps) for start in starts]
        best = min(fits, key=self._priced_error)
        if change.effect == "adds":  # a new wave needs more steps than a mode before it earns its price
            fits += map(self._settled, dict.fromkeys([best, min(fits, key=lambda fit: fit.fits.error)]))
        elif self._priced_error(best) < to_beat:
            fits.append(self._settled(best))
        best = min(fits, key=self._priced_error)
        has_more = best.pilots.waves.count > model.saved.waves.count
        if self._priced_error(best) < to_beat and not (has_more and self.moves.duplicate(best.pilots)):
            changed = self._restored(self._saved(best, model.saved.rounds + 1))
            if self._priced_error(changed.fit) < to_beat:
                return changed
        self.failed[change.name] = 0.0 if change.effect == "removes" else error
        return None

    def _settled(self, fit: JointFit) -> JointFit:
        """After a longer descent, on knots that suit the present paths."""
        pilots = fit.pilots
        for j, wave in enumerate(pilots.waves.frames):
            pilots = pilots.regraded(j, self.snapshots, profile_intervals(wave))
        return self.fitter.descended(pilots, fit.fits.error, _SETTLING_STEPS)

    def _no_waves(self, candidates: list[Candidate]) -> Waves:
        """On the fewest knots that keep a path within a cell of the first candidate, as long as more knots help."""
        along, period = self.settings.along, self.snapshots[0].period

        def on(knots: Knots) -> Waves:
            return Waves(
                along=along, low=knots.low, high=knots.high, intervals=knots.intervals, period=period, frames=[]
            )

        def miss(knots: Knots) -> float:
            waves, tracks = on(knots), candidates[0].tracks
            misses = [(waves.curve(curve_along(own, own.z, waves), own.s) - own.z) * own.confidence for own in tracks]
            return float(np.sqrt(np.mean(np.concatenate(misses) ** 2)))

        def suffice(knots: Knots) -> bool:
            if not candidates or miss(knots) < self.snapshots[0].gather.step:
                return True
            return miss(knots._replace(intervals=2 * knots.intervals)) > _RETRY[0] * miss(knots)

        most = self.moves.most_intervals
        return on(coarsest_knots(self.ends._replace(intervals=min(_FIRST_INTERVALS, most)), most, suffice))

    def _saved(self, fit: JointFit, rounds: int) -> SavedGrowth:
        return SavedGrowth(
            waves=fit.pilots.waves,
            numbers=[numbers.tolist() for numbers in fit.pilots.numbers],
            bases=fit.bases.tolist(),
            error=fit.fits.error,
            followed=list(fit.pilots.origins),
            failed=self.failed,
            rounds=rounds,
            evaluations=self.fitter.evaluations,
        )

    def _restored(self, saved: SavedGrowth) -> _Model:
        self.failed, self.fitter.evaluations = dict(saved.failed), saved.evaluations
        return _Model(saved, self.fitter.descended(_pilot_waves(saved), saved.error, 0))


def _pilot_waves(saved: SavedGrowth) -> PilotWaves:
    return PilotWaves(saved.waves, [np.array(numbers) for numbers in saved.numbers], tuple(saved.followed))
