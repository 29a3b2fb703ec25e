"""The default search's moves for any formulas: draw some of the unknowns anew, screen the guesses, and descend."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from lrx.arrays import Floats
from lrx.errors import InputError
from lrx.expansion.terms import Expansion
from lrx.formula import names
from lrx.formula.algebra import summands
from lrx.problem.origin import Recentred, distant_start
from lrx.problem.population import Member, Population
from lrx.problem.problem import Problem
from lrx.problem.separable import Separable, scalars_of
from lrx.runs.executors import Halted
from lrx.search.driver import descend
from lrx.search.guesses import PERIODS, Guesser
from lrx.search.orders import JUDGING_ROWS, SOLVED, Candidate, Order
from lrx.search.symmetries import as_expected
from lrx.search.windows import growing_windows

# Guesses for 1, 2, and 3 or more unknowns at once; doubled by each unit of effort.
_GUESSES = {1: 64, 2: 128, 3: 256}
# The best guesses take a few steps side by side, with these dampings. After each, this share of them stays.
_SCREENED, _SCREENING_DAMPINGS, _SURVIVING_SHARE = 24, (0.1, 0.02, 0.004), 0.6
# Then this many descend, and one more for each unit of effort. Errors closer than this ratio are one guess.
_DESCENTS, _DISTINCT = 1, 1.001
# Steps of a descent, and the share of the squared error that each must gain: within a move, after it, at the end.
_STEPS, _GAIN = 30, 1e-3
_ROUGH_GAIN = 1e-6
_FINAL_STEPS, _FINAL_GAIN = 1000, 1e-15
_POLISH_CUTOFF = 1.02  # a candidate this far above the best error is not polished to the end
_CHANGES_A_REVISION = 2
# A term is split in this many ways, each of which changes its shape by about this share.
_SPLITS, _SPLIT_SIZE = 32, 0.3
# A fit is as good as another if its squared error is larger by that of this many samples, or is this relative error.
_WITHIN_NOISE, _EXACT_AS_WRITTEN = 10, 1e-7


class FormulaMoves:
    """The default search's `Moves` for a model with named unknowns, amplitudes or bounded coefficients.

    A candidate's numbers are a vector of the separable model, after that has been `Recentred`.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.recentred = Recentred(Separable.of(problem), problem.rows)
        self.model = self.recentred.model
        self.everything = frozenset(range(len(self.model.scalars)))
        self._levels: dict[int, _Level] = {}

    def __reduce__(self) -> tuple[type[FormulaMoves], tuple[Problem]]:
        return FormulaMoves, (self.problem,)

    @property
    def patience(self) -> int:
        return 8 + 2 * len(self.model.scalars)

    def level(self, count: int) -> _Level:
        """The problem on about that many rows."""
        count = self.problem.thinned_count(count)
        if count not in self._levels:
            self._levels[count] = _Level(self.problem.thinned(count), self.recentred)
        return self._levels[count]

    @property
    def full(self) -> Population:
        return self.level(len(self.problem.rows)).population(self.everything)

    def make(self, order: Order, halted: Halted) -> Candidate:
        before = self._evaluations()
        vector, in_windows = self._moved(order, halted)
        judge, size = self.level(JUDGING_ROWS).population(self.everything), self.full.size
        member = descend(judge, judge.member(vector), _STEPS, _ROUGH_GAIN, halted)
        if member.loss**0.5 * judge.size < _POLISH_CUTOFF * order.best_error:
            member = descend(judge, member, _FINAL_STEPS, _FINAL_GAIN, halted)
        judged_error, error = member.loss**0.5 * judge.size, np.inf
        if len(judge.problem.rows) == len(self.problem.rows):
            error = judged_error
        elif order.is_beaten_by(judged_error):
            member = descend(self.full, self.full.member(member.vector), _FINAL_STEPS, _FINAL_GAIN, halted)
            error = member.loss**0.5 * size
        evaluations = self._evaluations() - before + in_windows
        return Candidate(
            numbers=member.vector.tolist(), judged_error=judged_error, error=error, evaluations=evaluations
        )

    def _moved(self, order: Order, halted: Halted) -> tuple[Floats, int]:
        """The outcome of the move on its own rows, and the evaluations spent on windows of them."""
        rng = np.random.default_rng(order.seed)
        fitted_numbers = len(self.model.columns) + len(self.everything) + len(self.problem.columns)
        level = self.level(order.rows(fitted_numbers))
        windows = growing_windows(self.problem, order, fitted_numbers, rng) if level.may_chirp else []
        parts = [_Level(window, self.recentred) for window in windows]
        first, *later = *parts, level
        mover = _Mover(first, rng, order.effort, halted)
        vector = mover.revised(*map(np.array, order.parents)) if order.parents else mover.fresh()
        for wider in later:
            population = wider.population(self.everything)
            vector = descend(population, population.member(vector), _STEPS, _GAIN, halted).vector
        return vector, sum(part.evaluations for part in parts)

    def _evaluations(self) -> int:
        return sum(level.evaluations for level in self._levels.values())

    def adopted(self, expansion: Expansion) -> Candidate:
        numbers = dict(expansion.numbers)
        for own, its in zip(self.model.terms.terms, expansion.terms, strict=True):
            if own.argument is not None:
                numbers[own.plane] = expansion.numbers[its.plane]
        values = scalars_of(self.model.terms.with_numbers(numbers))
        vectors = self.recentred.inward(np.array([[values[scalar] for scalar in self.model.scalars]]))
        judge = self.level(JUDGING_ROWS).population(self.everything)
        judged_error, error = (float(own.rss(vectors)[0]) ** 0.5 * own.size for own in (judge, self.full))
        return Candidate(numbers=vectors[0].tolist(), judged_error=judged_error, error=error, evaluations=1)

    def polished(self, expansion: Expansion, halted: Halted) -> tuple[Expansion, int]:
        """At the end of a descent on all rows; and the evaluations spent."""
        start = self.full.member(np.array(self.adopted(expansion).numbers))
        member = descend(self.full, start, _FINAL_STEPS, _FINAL_GAIN, halted)
        return self.finished(member.vector.tolist()), self._evaluations()

    def expansion(self, numbers: list[float]) -> Expansion:
        return self.recentred.written.expansion(self.problem, self.recentred.outward(np.array([numbers]))[0])

    def finished(self, numbers: list[float]) -> Expansion:
        """As `expansion`, but of equivalent numbers those that a reader expects."""
        (vector,) = self.recentred.outward(np.array([numbers]))
        if start := distant_start(self.problem.rows):
            vector = self._within_doubles(vector, float(self.full.rss(np.array([numbers]))[0]), start)
        return self.recentred.written.expansion(self.problem, as_expected(self._as_written, vector))

    def _within_doubles(self, vector: Floats, rss: float, start: dict[str, float]) -> Floats:
        """The vector, if the model as written reaches that `rss`; else one whose runaway rate is brought back."""
        enough = rss * (1 + _WITHIN_NOISE / len(self.problem.rows)) + _EXACT_AS_WRITTEN**2
        if not self._as_written.rss(vector[None])[0] > enough:
            return vector
        factors = 2.0 ** (np.arange(-60, 60)[:, None, None] * np.eye(len(vector)))
        options = np.clip(vector * factors.reshape(-1, len(vector)), *self.model.bounds)
        if (errors := self._as_written.rss(options)).min() > enough:
            raise _beyond_doubles(start)
        return options[int(errors.argmin())]

    @cached_property
    def _as_written(self) -> Population:
        return Population(self.problem, self.recentred.written)


def _beyond_doubles(start: dict[str, float]) -> InputError:
    name, value = next(iter(start.items()))
    shifted = f"({name} {'-' if value > 0 else '+'} {abs(value):.12g})"
    return InputError(
        f"The best fit has no form in doubles: {name} is so far from 0 that an exponential of it overflows.",
        f"Count from the first sample: write {shifted} in place of {name}.",
        ("unknowns",),
    )


class _Level:
    """The model on one choice of rows."""

    def __init__(self, problem: Problem, recentred: Recentred) -> None:
        self.problem, self.recentred, self.model = problem, recentred, recentred.model
        self.guesser = Guesser(recentred.written, problem.rows)
        self.populations: dict[tuple[int, ...], Population] = {}

    def population(self, known: Iterable[int]) -> Population:
        """Of the columns that depend on no other scalars."""
        chosen = self.model.within(known)
        if chosen not in self.populations:
            self.populations[chosen] = Population(self.problem, self.model, chosen)
        return self.populations[chosen]

    @property
    def evaluations(self) -> int:
        return sum(population.evaluations for population in self.populations.values())

    @cached_property
    def may_chirp(self) -> bool:
        """Whether the argument of a periodic function has unknowns besides one frequency and one phase."""
        depends, variables = self.guesser.depends, self.problem.rows.variables
        for wave in (node for node in depends if node.op in PERIODS):
            varying = [term for term in summands(wave.args[0]) if not names(term).isdisjoint(variables)]
            if len(self.model.places(frozenset(name for term in varying for name in names(term)))) > 1:
                return True
        return False

    @cached_property
    def groups(self) -> list[frozenset[int]]:
        """The sets of scalars on which some part of a formula depends."""
        groups = dict.fromkeys(map(self.model.places, dict.fromkeys(self.guesser.depends.values())))
        return [group for group in groups if group]


class _Mover:
    """Carries out one move: a fresh start, or a revision of a vector."""

    def __init__(self, level: _Level, rng: np.random.Generator, effort: int, halted: Halted) -> None:
        self.level, self.model, self.rng, self.effort, self.halted = level, level.model, rng, effort, halted
        self.everything = frozenset(range(len(self.model.scalars)))
        self.whole = level.population(self.everything)

    def fresh(self) -> Floats:
        """Column by column, or in one of four starts all at once, which suits columns that only fit together."""
        vector = np.clip(1.0, *self.model.bounds)
        if self.effort and self.rng.random() < 0.25:
            return self._drawn(vector, frozenset(), self.everything).vector
        return self._completed(vector, frozenset()).vector

    def revised(self, vector: Floats, mate: Floats | None = None) -> Floats:
        """After a few random changes, each kept if it pays. With a mate, it starts from the best blend of both."""
        member = self.whole.member(vector) if mate is None else self._crossed(vector, mate)
        member = descend(self.whole, member, _STEPS, _GAIN, self.halted)
        changes = (self._replaced, self._replaced, self._redrawn)
        for _ in range(_CHANGES_A_REVISION):
            if member.loss <= SOLVED**2 or self.halted():
                break
            other = changes[self.rng.integers(len(changes))](member.vector)
            member = _best([member, other])
        return member.vector

    def _completed(self, vector: Floats, known: frozenset[int]) -> Member:
        """With the scalars of one more column after another: in random order, or the simplest columns first.

        A peak that comes before its background takes that background's place, and does not give it back.
        """
        member, order = None, self.rng.permutation(len(self.model.columns)).tolist()
        if self.effort == 0 or self.rng.random() < 0.5:
            order.sort(key=lambda j: len(self.model.needs[j]))
        for j in order:
            if anew := self.model.needs[j] - known:
                member = self._drawn(vector, known, anew)
                if like := [own for own in self.model.own_scalars if own <= known and len(own) == len(anew)]:
                    member = _best([member, self._split(vector, known, anew, like)])
                vector, known = member.vector, known | anew
        return member or self.whole.member(vector)

    def _replaced(self, vector: Floats) -> Member:
        """Search one or two columns afresh, weak ones more often than strong ones."""
        known = self.everything
        for _ in range(self.rng.integers(1, 3)):
            options = list(dict.fromkeys(known - own for own in self.model.own_scalars if own & known))
            options.sort(key=lambda rest: self.level.population(rest).rss(vector[None])[0])
            if options:
                known = options[int(self.rng.random() ** 2 * len(options))]
        if self.rng.random() < 0.5:
            rest = self.level.population(known)
            vector = descend(rest, rest.member(vector), _STEPS, _GAIN, self.halted).vector
        return self._completed(vector, known)

    def _redrawn(self, vector: Floats) -> Member:
        """With new values for the scalars of one or two parts of the formulas."""
        groups = self.level.groups
        anew = frozenset[int]().union(
            *(groups[i] for i in self.rng.integers(len(groups), size=self.rng.integers(1, 3)))
        )
        return self._drawn(vector, self.everything - anew, anew)

    def _crossed(self, vector: Floats, mate: Floats) -> Member:
        """The best of the vectors in which a group of scalars takes a group's values from the mate, or trades them."""
        groups = [sorted(group) for group in self.model.own_scalars]
        blends = []
        for mine in groups:
            for theirs in (group for group in groups if len(group) == len(mine)):
                blends.append(vector.copy())
                blends[-1][mine] = mate[theirs]
                blends.append(vector.copy())
                blends[-1][mine + theirs] = vector[theirs + mine]
        return self._best_of(self.whole, np.clip(blends, *self.model.bounds))

    def _drawn(self, vector: Floats, known: frozenset[int], anew: frozenset[int]) -> Member:
        """The best found for the scalars `anew`, which are guessed from what the `known` ones leave unexplained."""
        level, recentred = self.level, self.level.recentred
        solved = level.population(known).solved(vector[None])
        residual = solved.residual[0] if solved.rss[0] < np.inf else self.whole.target
        strongest = residual[np.square(residual).sum(axis=1).argmax()]
        count = _GUESSES[min(len(anew), max(_GUESSES))] * 2**self.effort
        guesses = level.guesser.draw(self.rng, recentred.outward(vector[None])[0], anew, strongest, count)
        return self._best_of(level.population(known | anew), recentred.inward(guesses))

    def _split(self, vector: Floats, known: frozenset[int], anew: frozenset[int], like: list[frozenset[int]]) -> Member:
        """The scalars `anew` copy one of the `like` groups, and both move apart: one peak may stand in for two."""
        (reach,) = self.level.population(known).quadratics(vector[None]).reach
        vectors = np.tile(vector, (_SPLITS, 1))
        for own in vectors:
            group = sorted(like[self.rng.integers(len(like))])
            shift = _SPLIT_SIZE * self.rng.standard_normal(len(group)) / np.sqrt(reach[group])
            own[sorted(anew)], own[group] = vector[group] + shift, vector[group] - shift
        return self._best_of(self.level.population(known | anew), np.clip(vectors, *self.model.bounds))

    def _best_of(self, population: Population, vectors: Floats) -> Member:
        rss, count = population.rss(vectors), _SCREENED * (1 + self.effort)
        for damping in () if self.halted() else _SCREENING_DAMPINGS:
            best = _distinct(rss)[:count]
            vectors, rss = vectors[best], rss[best]
            stepped = population.stepped(vectors, damping)
            after = population.rss(stepped)
            vectors, rss = np.where((after < rss)[:, None], stepped, vectors), np.minimum(after, rss)
            count = int(count * _SURVIVING_SHARE)
        starts = vectors[_distinct(rss)[: _DESCENTS + self.effort]]
        members = [descend(population, population.member(start), _STEPS, _GAIN, self.halted) for start in starts]
        return _best(members)


def _best(members: Iterable[Member]) -> Member:
    return min(members, key=lambda member: member.loss)


def _distinct(rss: Floats) -> np.ndarray:
    """The indices from the least error up, less those that repeat an error: on a plateau, very many do."""
    order = rss.argsort()
    bins = np.floor(np.log(rss[order]) / np.log(_DISTINCT))
    return order[np.append(True, bins[1:] != bins[:-1])]
