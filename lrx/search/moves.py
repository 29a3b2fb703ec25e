"""The moves of the default search: add ridges, drop ridges, exchange them, and polish.

Each move is a pure function of its seed and its parents, so moves can be replayed or run elsewhere.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from lrx.arrays import Floats
from lrx.problem.cost import Cost
from lrx.problem.frame import Frame
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge, clipped, count_unknowns
from lrx.runs.executors import Halted
from lrx.search.polish import polish
from lrx.search.proposals import Proposer, likely_places, resolution

# Moves are compared on at most about this many rows; only an improvement is polished on all of them.
_JUDGING_ROWS = 20_000
# On a subset of the rows, a relative error this small means that nothing is missing.
_SOLVED = 1e-9
# Below this, what is wrong is most often a cluster of similar ridges.
_NEARLY = 1e-2


@dataclass(frozen=True, eq=False)
class Trial:
    ridges: tuple[Ridge, ...]
    particle: Floats
    error: float

    def keeping(self, index: Sequence[int]) -> Trial:
        return Trial(tuple(self.ridges[j] for j in index), self.particle[list(index)], np.inf)


class Terrain:
    """A problem at several resolutions: the workspace of the moves."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.frame = problem, Frame(problem.rows.box)
        self._levels: dict[int, Cost] = {}

    def __reduce__(self) -> Any:
        return Terrain, (self.problem,)

    @cached_property
    def proposer(self) -> Proposer:
        return Proposer(self.frame, resolution(self.problem.rows.points))

    def level(self, count: int) -> Cost:
        count = count if 1.5 * count < len(self.problem.rows) else len(self.problem.rows)
        if count not in self._levels:
            self._levels[count] = Cost(self.problem.thinned(count), self.frame)
        return self._levels[count]

    @property
    def full(self) -> Cost:
        return self.level(len(self.problem.rows))


def make_move(terrain: Terrain, order: dict[str, Any], halted: Halted) -> dict[str, Any]:
    """Build an expansion afresh, or revise `order["parents"]`; particles are in the problem's order of ridges."""
    problem = terrain.problem
    columns = len(problem.ridges) + count_unknowns(problem.ridges) + len(problem.columns)
    rows = min(max(256, 16 * columns) << order["detail"], _JUDGING_ROWS)
    mover = _Mover(terrain, terrain.level(rows), np.random.default_rng(order["seed"]), order["effort"], halted)
    parents = [Trial(problem.ridges, np.array(particle), np.inf) for particle in order["parents"]]
    trial = mover.revised(*parents) if parents else mover.fresh()
    waiting = list(range(len(trial.ridges)))
    index = [waiting.pop([trial.ridges[j] for j in waiting].index(ridge)) for ridge in problem.ridges]
    judge, error = terrain.level(_JUDGING_ROWS), np.inf
    particle, judged, spent = polish(judge, problem.ridges, trial.particle[index], mover.rng, halted, order["bar"])
    if judge is terrain.full:
        error = judged
    elif judged < order["bar"] * (1 - 1e-6):
        particle, error, more = polish(terrain.full, problem.ridges, particle, mover.rng, halted)
        spent += more
    return {
        "particle": particle.tolist(),
        "judged": judged,
        "error": error,
        "evaluations": mover.evaluations + spent,
    }


class _Mover:
    def __init__(self, terrain: Terrain, cost: Cost, rng: np.random.Generator, effort: int, halted: Halted) -> None:
        self.terrain, self.cost, self.rng, self.effort, self.halted = terrain, cost, rng, effort, halted
        self.wanted = terrain.problem.ridges
        self.kinds = list(dict.fromkeys(self.wanted))
        self.solved = _SOLVED * terrain.problem.rows.size
        self.evaluations = 0

    def best_of(self, ridges: tuple[Ridge, ...], particles: Floats, iterations: int = 25, gain: float = 1e-3) -> Trial:
        particles, errors, spent = self.cost.descend(ridges, particles, 0 if self.halted() else iterations, gain)
        self.evaluations += spent
        best = int(errors.argmin())
        return Trial(ridges, particles[best], float(errors[best]))

    def polished(self, trial: Trial) -> Trial:
        return self.best_of(trial.ridges, trial.particle[None]) if trial.ridges else trial

    def scan(self, rest: Cost, ridge: Ridge) -> tuple[Floats, Floats]:
        """Local minima of one more ridge beside those that `rest` has projected out, and their errors."""
        unknowns = int(ridge.free.sum())
        count = (1, 128, 512, 1024)[min(unknowns, 3)] << self.effort * (unknowns > 0)
        places = likely_places(self.rng, rest.points, rest.residual, count)
        proposals = self.terrain.proposer.draw(self.rng, ridge, ridge.shape, places)[:, None]
        top = np.argsort(rest.errors((ridge,), proposals))[: 4 * min(unknowns, 3) + 4 * self.effort + 1]
        minima, errors, spent = rest.descend((ridge,), proposals[top], 8, 1e-3)
        self.evaluations += count + spent
        return minima[:, 0], errors

    def extended(self, trial: Trial, kinds: Sequence[Ridge], greedy: bool) -> Trial:
        """With one more ridge: the most promising few are each polished together with the others."""
        rest = self.cost.beside(trial.ridges, trial.particle, slopes=greedy or self.rng.random() < 0.5)
        options = [
            (error, k, numbers)
            for k, kind in enumerate(kinds)
            for numbers, error in zip(*self.scan(rest, kind), strict=True)
        ]
        options.sort(key=lambda option: option[0])
        distinct = options[:1] + [b for a, b in pairwise(options) if b[0] > a[0] * 1.002 or b[1] != a[1]]
        keep = 2 + self.effort
        if greedy:
            chosen = distinct[:keep]
        else:
            chosen = [distinct[i] for i in self.rng.permutation(min(len(distinct), 2 * keep))[:keep]]
        trials = []
        for k in dict.fromkeys(option[1] for option in chosen):
            starts = np.array([np.vstack([trial.particle, numbers]) for _, kind, numbers in chosen if kind == k])
            trials.append(self.best_of((*trial.ridges, kinds[k]), starts))
        return min(trials, key=lambda result: result.error)

    def completed(self, trial: Trial, greedy: bool) -> Trial:
        while missing := list(Counter(self.wanted) - Counter(trial.ridges)):
            if not greedy and self.rng.random() < 0.5:
                missing = [missing[self.rng.integers(len(missing))]]
            trial = self.extended(trial, missing, greedy)
        return trial

    def fresh(self) -> Trial:
        nothing = Trial((), np.zeros((0, len(self.wanted[0].low))), self.cost.error)
        return self.completed(nothing, greedy=self.effort == 0)

    def without_each(self, trial: Trial, index: Sequence[int]) -> list[Trial]:
        """The trial without each of these ridges in turn, best first."""
        options = []
        for j in index:
            rest = trial.keeping([k for k in range(len(trial.ridges)) if k != j])
            error = self.cost.errors(rest.ridges, rest.particle[None])[0] if rest.ridges else self.cost.error
            options.append(Trial(rest.ridges, rest.particle, error))
        self.evaluations += len(options)
        return sorted(options, key=lambda option: option.error)

    def pruned(self, trial: Trial) -> Trial:
        """Drop the least useful of the surplus ridges."""
        while surplus := Counter(trial.ridges) - Counter(self.wanted):
            options = self.without_each(trial, [j for j, ridge in enumerate(trial.ridges) if ridge in surplus])
            trial = min(map(self.polished, options[:2]), key=lambda option: option.error)
        return trial

    def replaced(self, trial: Trial) -> Trial:
        """Search a few ridges afresh, weak ones more often than strong ones."""
        for _ in range(min(int(self.rng.choice((1, 2, 2, 3))), len(trial.ridges))):
            options = self.without_each(trial, range(len(trial.ridges)))
            trial = options[int(self.rng.random() ** 2 * len(options))]
        return self.completed(self.polished(trial) if self.rng.random() < 0.5 else trial, self.rng.random() < 0.5)

    def overfilled(self, trial: Trial) -> Trial:
        """Add more ridges than are wanted, which frees those that stood in for others, then drop as many."""
        for _ in range(self.rng.integers(1, 4)):
            trial = self.extended(
                trial, self.kinds if len(self.kinds) <= 4 else [self.rng.choice(np.array(self.kinds))], True
            )
            if trial.error <= self.solved:
                break
        return self.pruned(trial)

    def exchanged(self, trial: Trial) -> Trial:
        """Let two different profiles take each other's place, at their own widths."""
        i = self.rng.integers(len(trial.ridges))
        j = self.rng.choice([j for j, ridge in enumerate(trial.ridges) if ridge is not trial.ridges[i]])
        particles = np.repeat(trial.particle[None], 8, axis=0)
        for mine, other in ((i, j), (j, i)):
            ridge, widths = (
                trial.ridges[mine],
                (trial.ridges[mine].shape.width, trial.ridges[other].shape.width),
            )
            factors = self.rng.choice((-1, 1), 8) * (widths[0] / widths[1] if all(widths) else 1) ** self.rng.uniform(
                0, 1.5, 8
            )
            factors[0] = 1
            particles[:, mine] = np.clip(factors[:, None] * trial.particle[other], ridge.low, ridge.high)
        return self.best_of(trial.ridges, particles)

    def shaken(self, trial: Trial) -> Trial:
        """A joint population round the trial."""
        scales = np.array(
            [(ridge.shape.width or 1.0) * ridge.free / self.terrain.frame.levers(ridge) for ridge in trial.ridges]
        )
        noise = self.rng.standard_normal((8, *scales.shape)) * np.exp(self.rng.uniform(-2.5, 0, (8, 1, 1)))
        return self.best_of(trial.ridges, clipped(trial.ridges, trial.particle + noise * scales))

    def parted(self, trial: Trial) -> Trial:
        """Push two merged ridges apart, and shake their neighbours. Such a pair is a trap: it apes a derivative."""
        ridges, frame = trial.ridges, self.terrain.frame
        levers = np.array([frame.levers(ridge) / (ridge.shape.width or 1.0) for ridge in ridges])
        gaps = np.linalg.norm((trial.particle[:, None] - trial.particle) * levers, axis=2)
        pairs = [(i, j) for i, j in np.argwhere(np.triu(gaps < 0.05, 1)) if ridges[i] is ridges[j]]
        if not pairs:
            return trial
        i, j = pairs[self.rng.integers(len(pairs))]
        noise = self.rng.standard_normal((4, *levers.shape)) * 0.1 * (gaps[i] < 2)[:, None]
        noise[:, i] *= 3
        noise[:, j] = -noise[:, i]
        return self.best_of(ridges, clipped(ridges, trial.particle + noise / levers), 100)

    def revised(self, trial: Trial, mate: Trial | None = None) -> Trial:
        if mate is not None:
            trial = self.pruned(Trial(trial.ridges + mate.ridges, np.vstack([trial.particle, mate.particle]), np.inf))
        else:
            trial = self.polished(trial)
        steps = [self.overfilled, self.replaced, self.overfilled, self.replaced, self.shaken]
        steps += [self.exchanged] * (len(self.kinds) > 1)
        for _ in range(3 + len(self.wanted) // 4):
            if trial.error <= self.solved or self.halted():
                break
            other = steps[self.rng.integers(len(steps))](trial)
            trial = other if other.error < trial.error else trial
            if self.solved < trial.error < _NEARLY * self.cost.error:
                trial = self.best_of(trial.ridges, trial.particle[None], 100)
                trial = min(trial, self.parted(trial), key=lambda option: option.error)
        return trial
