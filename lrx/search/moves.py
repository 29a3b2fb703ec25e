"""The default search's moves for plain ridges, on the compiled cost: add ridges, drop them, exchange them, polish."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.problem.cost import Cost
from lrx.problem.ridges import Ridge, clipped
from lrx.runs.executors import Halted
from lrx.search.orders import SOLVED
from lrx.search.proposals import Drafts, Proposer, axis_of_wave, likely_places
from lrx.search.spectrum import strongest_frequencies

# Proposals for a ridge with 1, 2, and 3 or more unknowns, and how many times as many with each effort.
# On the benchmark's families, four times as many at first solve no more and take half as long again.
_PROPOSALS, _WITH_EFFORT = {1: 64, 2: 192, 3: 256}, (1, 3, 8, 20, 48)
# Among many ridges, most proposals land on one that is already there, so more are drawn, and more descend.
_PROPOSALS_A_RIDGE, _RIDGES_A_DESCENT = 8, 12
# A wave has a narrow minimum among all the frequencies that the samples tell apart, and gets more where they are many.
_FREQUENCIES_A_PROPOSAL, _MOST_FOR_FREQUENCIES, _MOST_PROPOSALS = 8, 2048, 16_384
# For each unknown and each unit of effort, this many of the best proposals descend alone, for this many steps.
_DESCENTS, _SCAN_STEPS = 2, 8
# Within a move a descent has this many steps, or in a narrow valley this many, and each must gain this share.
_STEPS, _VALLEY_STEPS, _GAIN = 25, 100, 1e-3
# Minima of one profile whose errors are closer than this ratio are the same.
_DISTINCT = 1.002
# Below this relative error, what is wrong is most often a cluster of similar ridges.
_NEARLY_SOLVED = 1e-2
# Ridges this many widths apart have merged, and this many are neighbours.
_MERGED, _NEIGHBOURING = 0.05, 2.0
_POPULATION = 8
_MOST_KINDS_SCANNED = 4
_SPECTRAL_PEAKS = 16


class Trial(NamedTuple):
    """Some ridges with their directions and offsets, and the error that they leave."""

    ridges: tuple[Ridge, ...]
    particle: Floats  # (ridges, d + 1)
    error: float = np.inf

    def without(self, j: int) -> Trial:
        others = [k for k in range(len(self.ridges)) if k != j]
        return Trial(tuple(self.ridges[k] for k in others), self.particle[others])


class _Minimum(NamedTuple):
    """The best numbers that were found for one ridge while the others stayed fixed."""

    error: float
    ridge: Ridge
    numbers: Floats


def _best(trials: Iterable[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.error)


class Mover:
    """Carries out one move of the default search for plain ridges, which ends with all of the `wanted` ridges."""

    def __init__(
        self,
        wanted: tuple[Ridge, ...],
        cost: Cost,
        proposer: Proposer,
        rng: np.random.Generator,
        effort: int,
        halted: Halted,
    ) -> None:
        self.wanted, self.cost, self.proposer = wanted, cost, proposer
        self.rng, self.effort, self.halted = rng, effort, halted
        self.kinds = list(dict.fromkeys(wanted))
        self.solved = SOLVED * cost.size * cost.scale
        self.evaluations = 0
        self._is_first_start = False
        self._last_gains: dict[Ridge, float] = {}
        self._drafts: dict[Ridge, Drafts] = {}  # drawn anew for each change

    def fresh(self) -> Trial:
        nothing = Trial((), np.zeros((0, len(self.wanted[0].low))), self.cost.error)
        self._is_first_start = self.effort == 0
        return self._completed(nothing, greedy=self._is_first_start)

    def revised(self, trial: Trial, mate: Trial | None = None) -> Trial:
        """After a few random changes, each kept if it pays. With a mate, it starts from the best ridges of both."""
        if mate is None:
            trial = self.descended(trial)
        else:
            trial = self._pruned(Trial(trial.ridges + mate.ridges, np.vstack([trial.particle, mate.particle])))
        changes = [self._overfilled, self._replaced] * 2 + [self._shaken]
        if len(self.kinds) > 1:
            changes.append(self._exchanged)
        for _ in range(3 + len(self.wanted) // 4):
            if trial.error <= self.solved or self.halted():
                break
            self._drafts.clear()
            change = changes[self.rng.integers(len(changes))]
            trial = _best([trial, change(trial)])
            if self.solved < trial.error < _NEARLY_SOLVED * self.cost.error:
                trial = self._best_of(trial.ridges, trial.particle[None], _VALLEY_STEPS)
                trial = _best([trial, self._parted(trial)])
        return trial

    def _coin(self) -> bool:
        return self.rng.random() < 0.5

    def _best_of(self, ridges: tuple[Ridge, ...], particles: Floats, steps: int = _STEPS) -> Trial:
        particles, errors, evaluations = self.cost.descend(ridges, particles, 0 if self.halted() else steps, _GAIN)
        self.evaluations += evaluations
        best = int(errors.argmin())
        return Trial(ridges, particles[best], float(errors[best]))

    def descended(self, trial: Trial) -> Trial:
        return self._best_of(trial.ridges, trial.particle[None]) if trial.ridges else trial

    def _proposal_count(self, ridge: Ridge, unknowns: int) -> int:
        if unknowns == 0:
            return 1
        count = max(_PROPOSALS[unknowns], _PROPOSALS_A_RIDGE * len(self.wanted))
        if ridge.shape.period and axis_of_wave(ridge) is None:
            frequencies = self.proposer.samples_per_axis[ridge.free[:-1]].prod()
            count = max(count, int(min(frequencies / _FREQUENCIES_A_PROPOSAL, _MOST_FOR_FREQUENCIES)))
        return min(count * _WITH_EFFORT[self.effort], _MOST_PROPOSALS)

    def _proposals(self, rest: Cost, ridge: Ridge, count: int) -> Floats:
        places = likely_places(self.rng, rest.points, rest.residual, count)
        if ridge not in self._drafts:
            self._drafts[ridge] = self.proposer.drafts(self.rng, ridge, ridge.shape, count)
        proposals = self.proposer.placed(self.rng, self._drafts[ridge], places)
        axis = axis_of_wave(ridge)
        if axis is not None and (highest := self.proposer.highest_frequencies[axis]):
            # A long record has more frequencies than there are proposals, so half of them go to the strongest.
            peaks = strongest_frequencies(
                rest.points[:, axis], rest.residual, highest, _SPECTRAL_PEAKS * 2**self.effort
            )
            directions = np.concatenate([peaks, -peaks]) * ridge.shape.full_period / (2 * np.pi)
            directions = directions[(ridge.low[axis] <= directions) & (directions <= ridge.high[axis])]
            if len(directions):
                proposals[::2, axis] = self.rng.choice(directions, len(proposals[::2]))
        return proposals

    def _scan(self, rest: Cost, ridge: Ridge) -> list[_Minimum]:
        """Local minima of one more ridge beside those that `rest` has projected out."""
        unknowns = min(int(ridge.free.sum()), max(_PROPOSALS))
        count = self._proposal_count(ridge, unknowns)
        proposals = self._proposals(rest, ridge, count)[:, None]
        descents = 1 + _DESCENTS * (unknowns + self.effort) + len(self.wanted) // _RIDGES_A_DESCENT
        promising = rest.errors((ridge,), proposals).argsort()[:descents]
        minima, errors, evaluations = rest.descend((ridge,), proposals[promising], _SCAN_STEPS, _GAIN)
        self.evaluations += count + evaluations
        return [_Minimum(error, ridge, numbers) for error, numbers in zip(errors.tolist(), minima, strict=True)]

    def _minima(self, rest: Cost, kinds: Sequence[Ridge]) -> list[_Minimum]:
        """Of all these kinds, best first.

        What a kind can gain seldom grows as ridges are added. So the first start of a search does not scan a kind
        whose last scan gained less than another gains now.
        """
        minima: list[_Minimum] = []
        best_gain = 0.0
        for kind in sorted(kinds, key=lambda own: -self._last_gains.get(own, np.inf)):
            if self._last_gains.get(kind, np.inf) < best_gain:
                break
            found = self._scan(rest, kind)
            minima += found
            if self._is_first_start:
                self._last_gains[kind] = rest.gain(min(own.error for own in found))
                best_gain = max(best_gain, self._last_gains[kind])
        return sorted(minima, key=lambda own: own.error)

    def _extended(self, trial: Trial, kinds: Sequence[Ridge], greedy: bool) -> Trial:
        """With one more ridge: the most promising few each descend together with the others."""
        rest = self.cost.beside(trial.ridges, trial.particle, slopes=greedy or self._coin())
        minima = self._minima(rest, kinds)
        distinct = minima[:1]
        distinct += [b for a, b in pairwise(minima) if b.error > a.error * _DISTINCT or b.ridge is not a.ridge]
        count = 2 + self.effort
        if greedy:
            chosen = distinct[:count]
        else:
            chosen = [distinct[i] for i in self.rng.permutation(min(len(distinct), 2 * count))[:count]]
        trials = []
        for kind in dict.fromkeys(minimum.ridge for minimum in chosen):
            starts = [np.concatenate([trial.particle, own.numbers]) for own in chosen if own.ridge is kind]
            trials.append(self._best_of((*trial.ridges, kind), np.array(starts)))
        return _best(trials)

    def _completed(self, trial: Trial, greedy: bool) -> Trial:
        while missing := list(Counter(self.wanted) - Counter(trial.ridges)):
            if not greedy and self._coin():
                missing = [missing[self.rng.integers(len(missing))]]
            trial = self._extended(trial, missing, greedy)
        return trial

    def _without_each(self, trial: Trial, index: Iterable[int]) -> list[Trial]:
        """The trial without each of these ridges in turn, best first."""
        options = []
        for j in index:
            ridges, particle, _ = trial.without(j)
            error = self.cost.errors(ridges, particle[None])[0] if ridges else self.cost.error
            options.append(Trial(ridges, particle, error))
        self.evaluations += len(options)
        return sorted(options, key=lambda option: option.error)

    def _pruned(self, trial: Trial) -> Trial:
        """Drop the least useful of the surplus ridges."""
        while surplus := Counter(trial.ridges) - Counter(self.wanted):
            options = self._without_each(trial, [j for j, ridge in enumerate(trial.ridges) if ridge in surplus])
            trial = _best(map(self.descended, options[:2]))
        return trial

    def _replaced(self, trial: Trial) -> Trial:
        """Search one to three ridges afresh, weak ones more often than strong ones."""
        for _ in range(min(int(self.rng.choice((1, 2, 2, 3))), len(trial.ridges))):
            options = self._without_each(trial, range(len(trial.ridges)))
            trial = options[int(self.rng.random() ** 2 * len(options))]
        if self._coin():
            trial = self.descended(trial)
        return self._completed(trial, greedy=self._coin())

    def _overfilled(self, trial: Trial) -> Trial:
        """Add one to three ridges too many, which frees those that stood in for others, then drop as many."""
        for _ in range(self.rng.integers(1, 4)):
            kinds = self.kinds
            if len(kinds) > _MOST_KINDS_SCANNED:
                kinds = [kinds[self.rng.integers(len(kinds))]]
            trial = self._extended(trial, kinds, greedy=True)
            if trial.error <= self.solved:
                break
        return self._pruned(trial)

    def _exchanged(self, trial: Trial) -> Trial:
        """Let two different profiles take each other's place: as it is, or mirrored and nearer their own widths."""
        i = self.rng.integers(len(trial.ridges))
        j = self.rng.choice([j for j, ridge in enumerate(trial.ridges) if ridge is not trial.ridges[i]])
        particles = np.repeat(trial.particle[None], _POPULATION, axis=0)
        for mine, other in ((i, j), (j, i)):
            ridge = trial.ridges[mine]
            own_width, other_width = ridge.shape.width, trial.ridges[other].shape.width
            stretch = own_width / other_width if own_width and other_width else 1.0
            factors = self.rng.choice((-1, 1), _POPULATION) * stretch ** self.rng.uniform(0, 1.5, _POPULATION)
            factors[0] = 1
            particles[:, mine] = np.clip(factors[:, None] * trial.particle[other], ridge.low, ridge.high)
        return self._best_of(trial.ridges, particles)

    def _one_width(self, ridges: tuple[Ridge, ...]) -> Floats:
        """The change of each number that moves its ridge by the width of its profile."""
        return np.array([(ridge.shape.width or 1.0) / self.proposer.frame.levers(ridge) for ridge in ridges])

    def _shaken(self, trial: Trial) -> Trial:
        """Move all ridges at once, by between a twelfth of their widths and a whole one."""
        sizes = np.exp(self.rng.uniform(-2.5, 0, (_POPULATION, 1, 1)))
        noise = self.rng.standard_normal((_POPULATION, *trial.particle.shape)) * sizes
        return self._best_of(
            trial.ridges, clipped(trial.ridges, trial.particle + noise * self._one_width(trial.ridges))
        )

    def _parted(self, trial: Trial) -> Trial:
        """Push two merged ridges apart, and shake their neighbours. Such a pair is a trap: it apes a derivative."""
        ridges, one_width = trial.ridges, self._one_width(trial.ridges)
        distances = np.linalg.norm((trial.particle[:, None] - trial.particle) / one_width, axis=2)
        pairs = [(i, j) for i, j in np.argwhere(np.triu(distances < _MERGED, 1)) if ridges[i] is ridges[j]]
        if not pairs:
            return trial
        i, j = pairs[self.rng.integers(len(pairs))]
        noise = self.rng.standard_normal((_POPULATION // 2, *one_width.shape)) * 2 * _MERGED
        noise[:, distances[i] >= _NEIGHBOURING] = 0
        noise[:, i] *= 3
        noise[:, j] = -noise[:, i]
        return self._best_of(ridges, clipped(ridges, trial.particle + noise * one_width), _VALLEY_STEPS)
