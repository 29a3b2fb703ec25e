"""The search for learned ridges: which ridge is added or searched afresh next, and how many there are.

This is projection pursuit. Each step adds one ridge, or replaces one, on a subset of the rows. Validation decides
whether the step stays. At last the ridges are fitted on all rows.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from lrx.config.schema import Algorithm
from lrx.expansion.terms import Expansion
from lrx.problem.objective import Fit
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge
from lrx.problem.saved import Record, Saved
from lrx.runs.run import EXACT, Progress, Run, halt_reason
from lrx.search.found import Found
from lrx.search.growth import Move, grow
from lrx.search.learned.fitter import Fitter
from lrx.search.learned.pursuit import extended, leaves_only_noise
from lrx.search.learned.starts import Starts
from lrx.status import Status

MOST_RIDGES = 12  # that `count: auto` adds
FINAL_GAIN = 1e-5  # the last descent, on all rows, stops when a step gains less than this share
_SEARCH_ROWS = 12_000  # two dozen for each interval of the finest spline that the search tries
_MOST_RENEWED_RIDGES = 3  # up to this many ridges, all are searched afresh whenever one is added
# A further ridge has to lower the validation error to the first share, and one that is searched afresh to the second.
_WORTH_A_RIDGE, _WORTH_A_CHANGE = 0.97, 0.995
# An error below this share of the target's variation is taken for the data's own, such as that of a solver.
_CLEAN_ERROR = 1e-3
# A fit with a larger aliasing penalty may owe its small error to the grid.
_MOST_ALIASING = 1.2


class _Candidate(Record):
    """Some ridges, and how well they fit the subset."""

    saved: Saved = Saved()
    error: float = np.inf
    score: float = np.inf
    aliasing_penalty: float = 1.0
    is_complete: bool = False  # whether a scan has shown that they leave only noise

    @property
    def kinds(self) -> list[int]:
        return [term.kind for term in self.saved.terms]


class _State(Record):
    """The search between two rounds. The random numbers of a step follow from the seed and `steps`."""

    best: _Candidate = _Candidate()
    steps: int = 0
    evaluations: int = 0
    are_listed_settled: bool = False  # whether the ridges that the config lists have been found and renewed


class _Search:
    """The moves by which learned ridges grow, and the state that they have reached."""

    def __init__(self, problem: Problem, algorithm: Algorithm, run: Run) -> None:
        self.problem, self.algorithm, self.run = problem, algorithm, run
        # Splines leave two digits more of round-off than formulas do.
        self.goal = max(algorithm.tolerance or 0.0, 100 * EXACT * problem.rows.size)
        self.has_many_variables = len(problem.rows.variables) > 2
        self.state = run.resumed(_State) or _State()

    @cached_property
    def subset(self) -> Fitter:
        return Fitter(self.problem.thinned(_SEARCH_ROWS), self.problem.frame, self.run.halted)

    @cached_property
    def starts(self) -> Starts:
        return Starts(self.subset, self.problem.rows.points)

    def ended(self) -> Status | None:
        """The limit that has been reached, if any."""
        limit = self.algorithm.iterations
        if limit is not None and self.state.steps > limit:
            return self.run.halted() or "iteration_limit"
        return self.run.halted()

    def judged(self, fitter: Fitter, fit: Fit) -> _Candidate:
        """End a step, and count its work."""
        self.state.steps += 1
        self.state.evaluations += fitter.objective.evaluations
        fitter.objective.evaluations = 0
        saved, penalty = Saved.of(self.problem, fit.expansion), fitter.aliasing_penalty(fit)
        return _Candidate(saved=saved, error=fit.error, score=fitter.score(fit), aliasing_penalty=penalty)

    def reported(self, candidate: _Candidate) -> _Candidate:
        """The candidate, after its error has gone into the history as that of the latest step."""
        self.run.record(self.state.steps - 1, candidate.error, self.state.evaluations)
        self.run.observe(Progress("step", self.state.steps, None, candidate.error))
        return candidate

    def commit(self, best: _Candidate) -> bool:
        """End a round. One that a limit may have cut short is made again when the run is resumed."""
        self.state.best = best
        if not self.ended():
            self.run.commit(self.state, best.saved)
        return True

    def listed_moves(self, best: _Candidate) -> Iterator[Move[_Candidate]]:
        """The ridges that the config lists, and then their renewal for as long as it gains as much as a ridge."""
        missing = Counter(self.problem.ridges) - Counter(self.problem.kinds[kind] for kind in best.kinds)
        if missing:
            # Given profiles go first: a spline would take their share, and not give it back.
            ridge = min(missing, key=lambda ridge: ridge.profile is None)
            yield Move("ridge", lambda: self.reported(self._with_ridge(best, ridge)), is_required=True)
        elif self.problem.ridges and not self.state.are_listed_settled:
            yield Move("renewal", partial(self._renewed_once_more, best))

    def counted_moves(self, best: _Candidate) -> Iterator[Move[_Candidate]]:
        """The further ridges of `count: auto`. If the config lists none, the first is required."""
        spare, added = self.problem.spare, len(best.kinds) - len(self.problem.ridges)
        is_done = self.ended() or best.is_complete or best.error <= self.goal or added >= MOST_RIDGES
        if spare is not None and not (best.kinds and is_done):
            yield Move("ridge", partial(self._with_spare, best, spare), is_required=not best.kinds)

    def finished(self) -> Expansion:
        """The best ridges on all rows, in the order of the config."""
        best, fitter = self.state.best, Fitter(self.problem, self.problem.frame, self.run.halted)
        # From the subset's minimum, a fit that describes the data is there in a step or two. Any other only creeps.
        fit = fitter.settled(fitter.fit(best.saved.expansion(self.problem)), FINAL_GAIN, steps=2)
        self.reported(self.judged(fitter, fit))
        return fit.expansion.keeping(np.argsort(best.kinds, kind="stable").tolist())

    def _random(self) -> np.random.Generator:
        return np.random.default_rng((self.algorithm.seed, self.state.steps))

    def _with_ridge(self, candidate: _Candidate, ridge: Ridge, without: int | None = None) -> _Candidate:
        """One step: a further ridge of that kind, perhaps in place of the one with the number `without`."""
        expansion = candidate.saved.expansion(self.problem)
        others = self.subset.fit(expansion.keeping(j for j in range(len(expansion.terms)) if j != without))
        return self.judged(self.subset, extended(self.subset, self.starts, others, ridge, self._random()))

    def _with_spare(self, best: _Candidate, spare: Ridge) -> _Candidate | None:
        """With a further ridge, if validation approves. With many variables, two get the chance to pay together."""
        is_clean = self.algorithm.tolerance is None and best.error < _CLEAN_ERROR * self.problem.variation
        needed, latest = best.score * (1 / 3 if is_clean else _WORTH_A_RIDGE), best
        for _ in range(2 if self.has_many_variables and not is_clean else 1):
            latest = self._with_ridge(latest, spare)
            if (
                not latest.score < needed and best.aliasing_penalty > _MOST_ALIASING
            ):  # an alias may stand in for two ridges
                needed, latest = best.score * _WORTH_A_RIDGE, self._renewed(latest, shown=best)
            if latest.score < needed or not best.kinds:
                self.reported(latest).is_complete = self._leaves_only_noise(latest, spare)
                return (
                    latest if latest.is_complete or len(latest.kinds) > _MOST_RENEWED_RIDGES else self._renewed(latest)
                )
            self.reported(best)
            if self.ended():
                break
        return None

    def _renewed_once_more(self, best: _Candidate) -> _Candidate:
        renewed = self._renewed(best)
        self.state.are_listed_settled = not renewed.score < _WORTH_A_RIDGE ** len(best.kinds) * best.score
        return renewed

    def _renewed(self, candidate: _Candidate, shown: _Candidate | None = None) -> _Candidate:
        """With each ridge searched afresh against the rest. The history shows the candidate, or else `shown`."""
        oldest, count = 0, len(candidate.kinds)
        for _ in range(count):
            # With two variables the scan misses little, and the newest ridge has just been found against the same rest.
            if oldest == count - 1 and not self.has_many_variables:
                break
            is_exact = candidate.error <= max(self.goal, _CLEAN_ERROR**2 * self.problem.variation)
            if (is_exact and candidate.aliasing_penalty < _MOST_ALIASING) or self.ended():
                break
            other = self._with_ridge(candidate, self.problem.kinds[candidate.kinds[oldest]], without=oldest)
            if other.score < _WORTH_A_CHANGE * candidate.score:
                candidate = other
            else:
                oldest += 1
            self.reported(shown or candidate)
        return candidate

    def _leaves_only_noise(self, candidate: _Candidate, spare: Ridge) -> bool:
        """Whether one scan shows that neither renewals nor a further ridge can pay.

        It is asked only where it can save several steps, and trusted only with many rows and two variables at most.
        """
        if self.has_many_variables or self.subset.count < _SEARCH_ROWS or spare.profile is not None:
            return False
        if candidate.aliasing_penalty > 1 / _WORTH_A_CHANGE or len(candidate.kinds) > _MOST_RENEWED_RIDGES:
            return False
        fit = self.subset.fit(candidate.saved.expansion(self.problem))
        return leaves_only_noise(self.subset, self.starts, fit, spare, self._random())


def search_learned(problem: Problem, algorithm: Algorithm, run: Run, start: Expansion | None = None) -> Found:
    """Find the ridges of a problem with learned profiles. `start` is the best expansion of another revision's run."""
    search = _Search(problem, algorithm, run)
    if start is not None and not search.state.steps:
        search.commit(search.reported(search.judged(search.subset, search.subset.fit(start))))
    for moves in (search.listed_moves, search.counted_moves):
        grow(search.state.best, moves, lambda candidate: candidate.score, search.commit)
    status = search.ended()
    expansion = search.finished()
    if status == "iteration_limit":
        return Found(expansion, status, f"the limit of {algorithm.iterations} iterations was reached")
    if status := status or run.halted():
        return Found(expansion, status, halt_reason(status))
    more = ", and nor does another ridge" if problem.spare else ""
    return Found(expansion, "stalled", f"neither other directions nor finer splines improve the fit{more}")
