"""Which step of the pursuit comes next, and how many ridges there are."""

from collections import Counter
from functools import cached_property

import numpy as np

from lrx.config.schema import Algorithm
from lrx.expansion.terms import Expansion
from lrx.problem.objective import Fit
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge
from lrx.problem.saved import Record, Saved
from lrx.runs.run import EXACT, Progress, Run, halt_reason
from lrx.search.found import Found
from lrx.search.learned.fitter import Fitter
from lrx.search.learned.pursuit import extended, leaves_only_noise
from lrx.search.learned.starts import Starts
from lrx.status import Status

MOST_RIDGES = 12  # that `count: auto` adds
FINAL_GAIN = 1e-5  # at which the last descent, on all rows, stops
# From the subset's minimum, a fit that describes the data is there in one step. One that does not only creeps.
_FINAL_STEPS = 2
_SEARCH_ROWS = 12_000  # two dozen for each interval of the finest spline that the search tries
_RENEWED = 3  # up to this many ridges, all are searched afresh whenever one is added
_SWEEPS = 4  # of such renewals, over the ridges that the config lists
# A further ridge has to lower the score to this share; a renewed one to the next; and a sweep to the last, to go on.
_WORTH_A_RIDGE, _WORTH_A_CHANGE, _WORTH_A_SWEEP = 0.97, 0.995, 0.9
# Without a tolerance, below this share of the target's variation a ridge has to lower the score to a third:
# the rest is the data's own error.
_CLEAN, _WORTH_IF_CLEAN = 1e-3, 1 / 3
# Below this share of the variation nothing is renewed, unless the aliasing penalty is above the next figure.
_SOLVED, _ALIASED = 1e-6, 1.2
# Splines leave this many times the error of exact formulas.
_SPLINE_ROUND_OFF = 100


class _Candidate(Record):
    saved: Saved = Saved()
    error: float = np.inf
    score: float = np.inf
    aliasing_penalty: float = 1.0

    @property
    def kinds(self) -> list[int]:
        return [term.kind for term in self.saved.terms]


class _State(Record):
    """The search between two rounds. The random numbers of a step follow from the seed and `steps`."""

    best: _Candidate = _Candidate()
    latest: _Candidate = _Candidate()  # with the ridges that validation has not approved yet
    steps: int = 0
    evaluations: int = 0
    sweeps: int = 0  # over the ridges that the config lists
    added: int = 0  # by `count: auto`, approved or not
    misses: int = 0  # of those, the latest in a row that did not pay


class _Search:
    def __init__(self, problem: Problem, algorithm: Algorithm, run: Run) -> None:
        self.problem, self.algorithm, self.run = problem, algorithm, run
        self.goal = max(algorithm.tolerance or 0.0, _SPLINE_ROUND_OFF * EXACT * problem.rows.size)
        self.has_many_variables = len(problem.rows.variables) > 2
        self.full = Fitter(problem, problem.frame, run.halted)
        self.state = run.resumed(_State) or _State()

    @cached_property
    def subset(self) -> Fitter:
        return Fitter(self.problem.thinned(_SEARCH_ROWS), self.problem.frame, self.run.halted)

    @cached_property
    def starts(self) -> Starts:
        return Starts(self.subset, self.problem.rows.points)

    def ended(self) -> Status | None:
        limit = self.algorithm.iterations
        if limit is not None and self.state.steps > limit:
            return self.run.halted() or "iteration_limit"
        return self.run.halted()

    def judged(self, fitter: Fitter, fit: Fit) -> _Candidate:
        """End a step, and count its work."""
        self.state.steps += 1
        self.state.evaluations += fitter.objective.evaluations
        fitter.objective.evaluations = 0
        return _Candidate(
            saved=Saved.of(self.problem, fit.expansion),
            error=fit.error,
            score=fitter.score(fit),
            aliasing_penalty=fitter.aliasing_penalty(fit),
        )

    def with_ridge(self, candidate: _Candidate, ridge: Ridge, without: int | None = None) -> _Candidate:
        expansion = candidate.saved.expansion(self.problem)
        others = expansion.keeping(j for j in range(len(expansion.terms)) if j != without)
        rng = np.random.default_rng((self.algorithm.seed, self.state.steps))
        return self.judged(self.subset, extended(self.subset, self.starts, self.subset.fit(others), ridge, rng))

    def report(self, candidate: _Candidate) -> None:
        self.run.record(self.state.steps - 1, candidate.error, self.state.evaluations)
        self.run.observe(Progress("step", self.state.steps, None, candidate.error))

    def commit(self, best: _Candidate) -> None:
        """End a round. One that a limit may have cut short is made again when the run is resumed."""
        self.state.best = best
        if not self.ended():
            self.run.commit(self.state, best.saved)

    def is_solved(self, candidate: _Candidate) -> bool:
        is_small = candidate.error <= max(self.goal, _SOLVED * self.problem.variation)
        return is_small and candidate.aliasing_penalty < _ALIASED

    def is_complete(self, candidate: _Candidate, spare: Ridge) -> bool:
        """Whether one scan shows that neither renewals nor a further ridge can pay.

        It is asked only where it can save several steps, and trusted only with many rows and two variables at most.
        """
        if self.has_many_variables or self.subset.count < _SEARCH_ROWS or spare.profile is not None:
            return False
        may_be_aliased = candidate.aliasing_penalty > 1 / _WORTH_A_CHANGE
        if may_be_aliased or not 1 < len(candidate.kinds) <= _RENEWED:
            return False
        fit = self.subset.fit(candidate.saved.expansion(self.problem))
        rng = np.random.default_rng((self.algorithm.seed, self.state.steps))
        return leaves_only_noise(self.subset, self.starts, fit, spare, rng)

    def swept(self, candidate: _Candidate, shown: _Candidate | None = None) -> _Candidate:
        """Search each ridge afresh against the rest. The history shows the candidate, or else `shown`."""
        if len(candidate.kinds) == 1 and not self.has_many_variables:
            return candidate
        oldest = 0
        for _ in candidate.kinds:
            if self.is_solved(candidate) or self.ended():
                break
            other = self.with_ridge(candidate, self.problem.kinds[candidate.kinds[oldest]], oldest)
            if other.score < _WORTH_A_CHANGE * candidate.score:
                candidate = other
            else:
                oldest += 1
            self.report(shown or candidate)
        return candidate

    def adopt(self, expansion: Expansion) -> None:
        """Go on from another revision's best."""
        self.state.latest = self.judged(self.subset, self.subset.fit(expansion))
        self.report(self.state.latest)
        self.commit(self.state.latest)

    def add_listed(self) -> None:
        """Given profiles go first: a spline would take their share, and not give it back."""
        state, kinds = self.state, self.problem.kinds
        missing = Counter(self.problem.ridges) - Counter(kinds[kind] for kind in state.best.kinds)
        for ridge in sorted(missing.elements(), key=lambda ridge: ridge.profile is None):
            state.latest = self.with_ridge(state.best, ridge)
            self.report(state.latest)
            self.commit(state.latest)
        while self.problem.ridges and state.sweeps < _SWEEPS:
            state.latest = self.swept(state.best)
            gained = state.latest.score <= _WORTH_A_SWEEP * state.best.score
            state.sweeps = state.sweeps + 1 if gained else _SWEEPS
            self.commit(state.latest)

    def add_counted(self, spare: Ridge) -> None:
        """Add ridges while validation approves. With many variables, a rejected one gets a chance with the next."""
        state = self.state
        final_misses = 2 if self.has_many_variables else 1
        while state.added < MOST_RIDGES:
            best = state.best
            if best.kinds and (self.ended() or best.error <= self.goal or state.misses >= final_misses):
                return
            is_clean = self.algorithm.tolerance is None and best.error < _CLEAN * self.problem.variation
            worth = _WORTH_IF_CLEAN if is_clean else _WORTH_A_RIDGE
            latest = self.with_ridge(state.latest, spare)
            pays = latest.score < worth * best.score
            if not pays and best.aliasing_penalty > _ALIASED:  # an alias may stand in for two ridges
                latest = self.swept(latest, best)
                pays = latest.score < _WORTH_A_RIDGE * best.score
            if pays or not best.kinds:
                self.report(latest)
                state.misses = 0
                if self.is_complete(latest, spare):
                    state.misses = final_misses
                elif len(latest.kinds) <= _RENEWED:
                    latest = self.swept(latest)
                best = latest
            else:
                self.report(best)
                state.misses = final_misses if is_clean else state.misses + 1
            state.latest = latest
            state.added += 1
            self.commit(best)

    def finished(self) -> Expansion:
        """On all rows, with the ridges in the order of the config."""
        best = self.state.best
        fit = self.full.fit(best.saved.expansion(self.problem))
        fit = self.full.settled(fit, FINAL_GAIN, steps=_FINAL_STEPS)
        self.report(self.judged(self.full, fit))
        return fit.expansion.keeping(np.argsort(best.kinds, kind="stable").tolist())


def search_learned(problem: Problem, algorithm: Algorithm, run: Run, start: Expansion | None = None) -> Found:
    search = _Search(problem, algorithm, run)
    if start is not None and not search.state.steps:
        search.adopt(start)
    search.add_listed()
    if problem.spare is not None:
        search.add_counted(problem.spare)
    status = search.ended()
    expansion = search.finished()
    if status == "iteration_limit":
        return Found(expansion, status, f"the limit of {algorithm.iterations} iterations was reached")
    if status := status or run.halted():
        return Found(expansion, status, halt_reason(status))
    more = " and another ridge does not pay" if problem.spare else ""
    return Found(expansion, "stalled", f"neither other directions nor finer splines improve the fit{more}")
