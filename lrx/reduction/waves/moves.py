"""What may be changed in the waves of a training: knots, widths, modes, and their number."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from lrx.reduction.waves.candidates import Candidate, travel_together
from lrx.reduction.waves.joint import JointFit, JointFitter
from lrx.reduction.waves.pilots import PilotWaves, profile_intervals
from lrx.reduction.waves.settings import WaveSettings
from lrx.reduction.waves.snapshot import WaveSnapshot

# The budgets: the amplitudes of one fit, and all profiles together, have to stay few enough for a dense solve.
_MOST_AMPLITUDE_NUMBERS, _MOST_PROFILE_NUMBERS = 800, 1600
_FIRST_PROFILE_INTERVALS, _MOST_PROFILE_INTERVALS = 32, 256
_EARLY = 0.85  # of `Waves.early`: the first knots are then a seventh as far apart as even ones


class Change(NamedTuple):
    """One kind of change to the waves.

    Attributes:
        name: The same for the same change to later waves.
        ways: Each makes the change in one way, and the best of them is taken.
        effect: Whether it refines the waves, adds a mode, or removes a frame.
    """

    name: str
    ways: list[Callable[[], PilotWaves]]
    effect: Literal["refines", "adds", "removes"] = "refines"


class Moves:
    """The changes that the config, the budgets and the resolution of the `snapshots` allow."""

    def __init__(
        self,
        snapshots: Sequence[WaveSnapshot],
        candidate_sets: list[list[Candidate]],
        settings: WaveSettings,
        fitter: JointFitter,
    ) -> None:
        self.snapshots, self.candidate_sets, self.settings, self.fitter = snapshots, candidate_sets, settings, fitter
        self.candidates = [candidate for candidates in candidate_sets for candidate in candidates]
        # Two lines to an interval tie down a spline across the withheld ones.
        self.most_intervals = max(1, min(snapshot.gather.lines for snapshot in snapshots) // 2)

    def demanded(self, fit: JointFit) -> Iterator[Callable[[], PilotWaves]]:
        """The end of a wave that is found twice, and what the config asks for and the waves still lack."""
        if (spare := self.duplicate(fit.pilots)) is not None:
            yield partial(fit.pilots.without_frame, spare)
        waves = fit.pilots.waves
        for j, wave in enumerate(waves.frames):
            options = self.settings.options(j, waves)
            if options.widens and not wave.widens:
                yield partial(fit.pilots.with_width, j)
            if wave.modes < (options.modes or 0):
                yield partial(self._with_mode, fit, j)

    def offered(self, fit: JointFit) -> Iterator[Change]:
        """What may help. Modes come last, or they would make up for coarse knots and keep a false wave alive."""
        if fit.pilots.origins[1:2] == (None,) and fit.pilots.waves.modes == len(fit.pilots.origins):
            # The first model often has a background only because it was added before the second wave.
            yield Change("without the background at first", [partial(fit.pilots.without_frame, 1)], "removes")
        misses_the_goal = fit.validation_error > self.settings.goal
        if misses_the_goal:
            yield from self._refinements(fit.pilots)
        yield from self._removals(fit)
        if misses_the_goal:
            yield from self._additions(fit)
            yield Change("a longer descent", [lambda: fit.pilots])

    def duplicate(self, pilots: PilotWaves) -> int | None:
        """A wave that has come to travel with an earlier one in the first pilot, so that it is only a part of that."""
        waves, gather = pilots.waves, self.snapshots[0].gather
        if waves.count <= max(len(self.settings.counted), 1):
            return None
        s = gather.positions[:, 0]
        grid = np.meshgrid(s, gather.centres, indexing="ij")
        points = np.column_stack([grid[waves.along].ravel(), grid[1 - waves.along].ravel()])
        paths, slopes = {}, {}
        for j, (wave, curves) in enumerate(zip(waves.frames, waves.split(pilots.numbers[0]), strict=True)):
            if curves.path is not None:
                paths[j] = waves.curve(curves.path, s) / gather.step
                slopes[j] = np.diff(waves.contribution(wave, curves, points).reshape(gather.values.shape))
        pairs = itertools.combinations(paths, 2)
        return next((j for i, j in pairs if travel_together([paths[i], paths[j]], [slopes[i], slopes[j]])), None)

    def with_frame(self, fit: JointFit, number: int | None) -> PilotWaves:
        """With that candidate as a further wave, or with the background, and its first mode."""
        waves, candidate = fit.pilots.waves, None if number is None else self.candidates[number]
        intervals = self._most_profile_intervals(candidate is not None)
        if not (candidate and candidate.phases):  # crests need fine knots from the start
            intervals = min(intervals, _FIRST_PROFILE_INTERVALS)
        straight = candidate is not None and self.settings.options(len(waves.frames), waves).straight
        pilots = fit.pilots.with_empty_frame(candidate, number, self.snapshots, intervals, straight)
        return pilots.with_mode(len(waves.frames), fit.fits.members, intervals)

    def _refinements(self, pilots: PilotWaves) -> Iterator[Change]:
        waves = pilots.waves
        for name, moves in (("waves", True), ("background", False)):
            most = self._most_profile_intervals(moves)
            coarse = [
                j for j, wave in enumerate(waves.frames) if wave.moves == moves and profile_intervals(wave) < most
            ]
            if coarse and waves.shared_size + sum(waves.frames[j].shared_size for j in coarse) <= _MOST_PROFILE_NUMBERS:
                yield Change(
                    f"finer profiles of the {name}", [partial(self._with_finer_profiles, pilots, coarse, most)]
                )
        for j, wave in enumerate(waves.frames):
            if wave.moves and not wave.widens and self.settings.options(j, waves).widens is None:
                yield Change(f"a width for candidate {pilots.origins[j]}", [partial(pilots.with_width, j)])
        if waves.frames and not waves.early and not self.settings.has_straight_paths:  # those bend on uneven knots
            yield Change("early knots", [partial(pilots.with_knots, waves.intervals, _EARLY)])
        if 0 < 2 * waves.modes * waves.knots.size <= _MOST_AMPLITUDE_NUMBERS and waves.intervals < self.most_intervals:
            finer = min(2 * waves.intervals, self.most_intervals)
            yield Change("finer knots", [partial(pilots.with_knots, finer, waves.early)])

    def _removals(self, fit: JointFit) -> Iterator[Change]:
        """Each drops a frame, or exchanges it for a mode of another. It is tried once under each name."""
        pilots, waves = fit.pilots, fit.pilots.waves
        rows = self.snapshots[0].problem.rows
        pairs = zip(waves.frames, waves.split(pilots.numbers[0]), strict=True)
        sizes = [np.linalg.norm(waves.contribution(*pair, rows.points).std(axis=1)) for pair in pairs]
        spare = {}
        if waves.count > max(len(self.settings.counted), 1):
            weakest = min((j for j, wave in enumerate(waves.frames) if wave.moves), key=sizes.__getitem__)
            spare[weakest] = f"without frame {weakest} of {pilots.origins}"
        if None in pilots.origins and waves.count:
            j = pilots.origins.index(None)
            # It is tried again when the fits meet the goal, since it may only have made up for coarse knots.
            spare[j] = "without the background" + (" at last" if fit.validation_error <= self.settings.goal else "")
        for j, name in spare.items():
            exchanges = [partial(self._with_mode_for_frame, fit, j, other) for other in range(len(waves.frames) - 1)]
            yield Change(name, [partial(pilots.without_frame, j), *exchanges], "removes")

    def _additions(self, fit: JointFit) -> Iterator[Change]:
        pilots, waves = fit.pilots, fit.pilots.waves
        most_intervals = min(self.most_intervals, _MOST_AMPLITUDE_NUMBERS // (waves.modes + 1) - 3)
        if waves.modes >= self.settings.most_modes or most_intervals < waves.intervals:
            return
        growing = [j for j in range(len(waves.frames)) if self.settings.options(j, waves).modes is None]
        ways: list[Callable[[], PilotWaves]] = [partial(self._with_mode, fit, j) for j in growing]
        if waves.count < self.settings.most_waves:
            sets = [list(map(self.candidates.index, candidates)) for candidates in self.candidate_sets]
            in_use = max(sets, key=lambda numbers: len(set(numbers) & set(pilots.origins)))
            unused = [k for k in in_use if k not in pilots.origins]
            ways += [partial(self.with_frame, fit, k) for k in unused]
        if None not in pilots.origins:
            ways.append(partial(self.with_frame, fit, None))
        yield Change("a mode or a wave", ways, "adds")
        if most_intervals > waves.intervals and 2 * fit.interpolation_error < fit.validation_error:
            # A mode whose amplitude swings fast is of no use on coarse knots, nor are fine knots without it.
            finer = replace(fit, pilots=pilots.with_knots(most_intervals, waves.early))
            yield Change("a mode on fine knots", [partial(self._with_mode, finer, j) for j in growing], "adds")

    def _with_mode(self, fit: JointFit, j: int) -> PilotWaves:
        return fit.pilots.with_mode(j, fit.fits.members, profile_intervals(fit.pilots.waves.frames[j]))

    def _with_mode_for_frame(self, fit: JointFit, spare: int, j: int) -> PilotWaves:
        """Without the frame `spare`, and with a further mode for frame j of those that remain."""
        fit = self.fitter.descended(fit.pilots.without_frame(spare), fit.fits.error, 0)
        return self._with_mode(fit, j) if self.settings.options(j, fit.pilots.waves).modes is None else fit.pilots

    def _with_finer_profiles(self, pilots: PilotWaves, frames: list[int], most: int) -> PilotWaves:
        for j in frames:
            pilots = pilots.regraded(j, self.snapshots, min(2 * profile_intervals(pilots.waves.frames[j]), most))
        return pilots

    def _most_profile_intervals(self, moves: bool) -> int:
        """A profile that moves is sampled between the cells too."""
        cells = self.snapshots[0].gather.cells
        return max(4, min(_MOST_PROFILE_INTERVALS, cells if moves else cells // 2))
