"""The problem that every search solves, and how it is built from an Experiment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lrx.arrays import TINY, Floats, Ints
from lrx.config.schema import Equation, Experiment
from lrx.data import DataSource, read_samples
from lrx.errors import InputError, suggest, under
from lrx.expansion.parts import Part, coordinates_of
from lrx.expansion.terms import Expansion, Smoothing, Term
from lrx.formula import parse, tabulate
from lrx.problem.basis import Span, build_basis
from lrx.problem.equation import Posed, equation_rows
from lrx.problem.frame import Frame
from lrx.problem.motion import STILL
from lrx.problem.quadrature import Rule
from lrx.problem.ridges import Ridge, build_ridges
from lrx.problem.robust import Loss
from lrx.problem.rows import Fields, Rows, norm
from lrx.problem.scope import Scope, first_value, has_unknowns

# Rows are thinned with a seed that no user would choose. If it were the seed with which the points were drawn, the
# rows that are kept would be those of a thin strip.
THINNING_SEED = 0x9E3779B97F4A7C15
# A basis that leaves less than this share of a constant holds one.
_HOLDS_A_CONSTANT = 1e-8


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be fitted, and with what: the target's rows, the basis, and the kinds of terms that a search may use.

    It holds no fitted number. A search turns it into an `Expansion`, and an `Objective` says how good that is.
    """

    rows: Rows
    functions: tuple[str, ...]  # the formulas of the basis
    columns: Floats  # their values at the rows, of shape (functions, rows)
    ridges: tuple[Ridge, ...]  # one entry for each ridge that the config lists
    spare: Ridge | None  # the kind of ridge that `count: auto` adds
    parameters: dict[str, float]
    notes: tuple[str, ...] = ()
    terms: tuple[Term, ...] = ()  # the basis functions that have named unknowns, or a coefficient that is not free
    scope: Scope = field(default_factory=Scope)
    loss: Loss = "squares"
    background: Ridge | None = None  # the kind of what stands still beside waves
    equation: Posed | None = None  # if profiles or curves are learned from one, which takes rows of its own
    lifted_features: int = 0  # how many of the last variables are functions of the others

    @property
    def is_plain(self) -> bool:
        """Whether it is a fixed basis and ridges alone."""
        return not (self.terms or self.scope.features) and all(kind.is_plain for kind in self.kinds)

    @property
    def learns(self) -> bool:
        """Whether any profile or curve is a spline that has to be learned."""
        return any(kind.profile is None or kind.motion for kind in self.kinds)

    @property
    def has_waves(self) -> bool:
        """Whether any term may bend, fade or spread."""
        return any(kind.motion for kind in self.kinds)

    @property
    def has_free_numbers(self) -> bool:
        """Whether anything but the coefficients is to be found."""
        unknowns = self.scope.unknowns.values()
        return any(ridge.free.any() for ridge in self.kinds) or any(own.low < own.high for own in unknowns)

    @cached_property
    def frame(self) -> Frame:
        """The centre and the half-lengths of the box that holds the rows."""
        return Frame(self.rows.box)

    @cached_property
    def kinds(self) -> tuple[Ridge, ...]:
        """The different ridges that it asks for."""
        return tuple(ridge for ridge in dict.fromkeys([*self.ridges, self.spare, self.background]) if ridge is not None)

    def term(self, ridge: Ridge, smoothing: Smoothing | None = None) -> Term:
        """A new term of that kind, with a direction and an offset of its own."""
        inputs = (*coordinates_of(self.rows.variables), *self.scope.features.values())
        return ridge.term(inputs, self.coordinate_frame.centre, self.coordinate_frame.half, smoothing)

    @cached_property
    def feature_values(self) -> Floats:
        """The features at the rows, of shape (features, n). One that depends on unknowns has zeros."""
        values = np.zeros((len(self.scope.features), len(self.rows)))
        for own, feature in zip(values, self.scope.features.values(), strict=True):
            if not has_unknowns(feature):
                own[:] = tabulate(feature, self.rows.variables, self.rows.points)
        return values

    @cached_property
    def coordinate_frame(self) -> Frame:
        """Like `frame`, for the variables and the features together."""
        if not self.scope.features:
            return self.frame
        ends = np.array([self.feature_values.min(axis=1), self.feature_values.max(axis=1)])
        return Frame(np.hstack([self.rows.box, ends]))

    def lifted(self) -> Problem | None:
        """The same problem with its features as further variables, if it has some and they are known at the rows."""
        features, rows = self.scope.features, self.rows
        if not features or rows.operator or has_unknowns(*features.values()):
            return None
        points = np.asfortranarray(np.hstack([rows.points, self.feature_values.T]))
        rows = replace(rows, variables=self.scope.coordinates, points=points)
        scope = replace(self.scope, variables=rows.variables, features={})
        return replace(self, rows=rows, scope=scope, lifted_features=len(features))

    def expansion(self, ridges: Sequence[Ridge], particle: Floats, smoothing: Smoothing | None = None) -> Expansion:
        """The `ridges` with a row (direction..., offset) of `particle` each; learned ones get the `smoothing`."""
        terms = tuple(self.term(ridge, smoothing) for ridge in ridges)
        return Expansion(terms, {term.plane: numbers for term, numbers in zip(terms, particle, strict=True)})

    def completed(self, ridges: Expansion, unknowns: Mapping[str, float] | None = None) -> Expansion:
        """An expansion of ridges with the problem's other `terms`, and with values for the named unknowns."""
        numbers: dict[Part, Floats] = {part: first_value(part) for part in self.scope.unknowns.values()}
        numbers |= {self.scope.unknowns[name]: np.array([value]) for name, value in (unknowns or {}).items()}
        return Expansion(ridges.terms + self.terms, {**numbers, **ridges.numbers})

    def first_expansion(self, smoothing: Smoothing | None = None) -> Expansion:
        """All its terms, with numbers that are within their bounds and still have to be searched for."""
        return self.completed(self.expansion(self.ridges, np.array([own.start for own in self.ridges]), smoothing))

    @cached_property
    def span(self) -> Span:
        """An orthonormal basis of the weighted basis functions."""
        return Span.of(self.columns * self.rows.roots)

    @cached_property
    def remainder(self) -> Floats:
        """The weighted target with the basis projected out."""
        return self.span.remainder(self.rows.roots * self.rows.values)

    @cached_property
    def variation(self) -> float:
        """The target's norm about the basis and a constant, which any spline holds for free."""
        span = Span.of(np.vstack([self.rows.roots, self.span.vectors]))
        return norm(span.remainder(self.rows.roots * self.rows.targets))

    def mixed(self) -> Problem:
        """The problem for one mixture of its fields."""
        if self.rows.fields is None:
            return self
        return replace(self, rows=self.rows.with_targets(self.rows.values[None]))

    def reweighted(self, factors: Floats) -> Problem:
        """With each row's weight times a positive factor."""
        return replace(self, rows=replace(self.rows, weights=self.rows.weights * factors))

    def take(self, index: Ints, weights: Floats | None = None) -> Problem:
        """The problem on some of its rows."""
        return replace(self, rows=self.rows.take(index, weights), columns=self.columns[:, index])

    def on(self, rows: Rows) -> Problem:
        """The problem on other rows of the same variables."""
        columns = [rows.apply(self.scope.function(text)) for text in self.functions]
        return replace(self, rows=rows, columns=np.array(columns).reshape(-1, len(rows)))

    def thinned_count(self, count: int) -> int:
        """How many rows `thinned` keeps: all, if that saves too little."""
        return count if len(self.rows) > 1.5 * count else len(self.rows)

    def thinned(self, count: int, steepness: Floats | None = None) -> Problem:
        """The problem on about `count` rows, reweighted so that its error estimates the whole error.

        Half of the rows are drawn by weight and half by the target's size, so that narrow pulses and
        the few rows of a boundary condition are seen. With each row's `steepness`, that has a third, for
        the rows on a front. The draw is always the same.
        """
        rows = self.rows
        if self.thinned_count(count) == len(rows):
            return self
        chance = rows.weights / rows.weights.sum()
        remainder = self.remainder
        if self.terms:  # a constant may be among them, and would hide the pulses
            remainder = remainder - rows.roots * np.median(remainder / rows.roots)
        if (largest := np.abs(remainder).max()) > 0:
            energy = (remainder / largest) ** 2
            chance = (chance + energy / energy.sum()) / 2
        if steepness is not None and steepness.any():
            chance = (2 * chance + steepness / steepness.sum()) / 3
        draws = np.random.default_rng(THINNING_SEED).random(len(rows)) / np.maximum(chance, TINY)
        order = np.argpartition(draws, count)
        index = np.sort(order[:count])
        weights = rows.weights[index] / np.clip(chance[index] * draws[order[count]], TINY, 1)
        return self.take(index, weights)


def build_problem(experiment: Experiment, folder: Path) -> Problem:
    """The problem of a validated config. Its data files are looked for in `folder`."""
    return problem_on(experiment, *build_rows(experiment, folder))


def problem_on(experiment: Experiment, rows: Rows, notes: tuple[str, ...] = ()) -> Problem:
    """The config's basis and ridges on these rows. It refuses what no search could do with them."""
    scope = Scope.of(experiment, rows.variables)
    ridges, spare = build_ridges(experiment, scope, max(map(len, rows.operator), default=0))
    functions, columns, terms, basis_notes = build_basis(experiment, rows, scope)
    notes, loss = notes + basis_notes, experiment.loss or "squares"
    problem = Problem(rows, functions, columns, ridges, spare, scope.parameters, notes, terms, scope, loss)
    if not problem.is_plain or scope.unknowns:
        _check_terms(problem)
    if problem.has_waves and experiment.training is None:
        problem = _for_waves(problem, experiment)
    if problem.learns and rows.kind == "equation":
        _check_learning_from_an_equation(problem, experiment)
        problem = replace(problem, equation=Posed.of(experiment))
    if spare is not None and experiment.algorithm.method == "grid":
        raise InputError(
            "The particle grid needs to know the number of ridges.",
            "Give `count` a number, or use `method: auto`.",
            ("algorithm", "method"),
        )
    return problem


def _check_terms(problem: Problem) -> None:
    rows, scope = problem.rows, problem.scope
    for name, values in zip(scope.features, problem.feature_values, strict=True):
        if not (finite := np.isfinite(values)).all():
            place = rows.place(int(finite.argmin()))
            remedy = "Change it, or leave that place out of the domain."
            raise InputError(f"The feature '{name}' is not finite at {place}.", remedy, ("features", name))
    terms = [*(problem.term(kind, Smoothing(1, 0, 1)) for kind in problem.kinds), *problem.terms]
    scope.require_used(part for term in terms for part in term.parts)
    if rows.fields is not None and any(np.isfinite(term.bounds).any() for term in terms):
        raise InputError("Each field has free coefficients of its own.", "Remove `coefficient`.", ("target",))
    if problem.spare is not None and (scope.unknowns or problem.terms):
        remedy = "Give `count` a number."
        raise InputError("Ridges are only counted beside a fixed basis and no `unknowns`.", remedy, ("profiles",))


def _check_learning_from_an_equation(problem: Problem, experiment: Experiment) -> None:
    if len(problem.scope.coordinates) != 2 or problem.scope.features:
        remedy = "Give the profile; for transport it is the initial condition."
        refusal = "Profiles are learned from an equation in two variables only, and without `features`."
        raise InputError(refusal, remedy, ("profiles",))
    if experiment.algorithm.method == "grid":
        refusal = "The particle grid learns profiles from values, not from an equation."
        raise InputError(refusal, "Use `method: auto`.", ("algorithm", "method"))


def _for_waves(problem: Problem, experiment: Experiment) -> Problem:
    """With a background and a constant, if the config asks for `wave`."""
    moving = [kind for kind in problem.kinds if kind.motion]
    motions = [kind.motion for kind in moving if kind.motion]
    if experiment.algorithm.method == "grid":
        remedy = "Use `method: auto`."
        raise InputError("The particle grid searches rigid, straight ridges.", remedy, ("algorithm", "method"))
    if len({motion.along for motion in motions} - {None}) > 1 or len({kind.period for kind in moving}) > 1:
        remedy = "Give them the same `along` and `period`."
        raise InputError("All waves of a fit change along one variable, on one domain.", remedy, ("profiles",))
    if problem.spare is not None and problem.spare.motion is None:
        remedy = "Give the rigid ridges a number; the waves can have `count: auto`."
        raise InputError("Beside waves, rigid ridges are not counted automatically.", remedy, ("profiles",))
    rows = problem.rows
    if (rows.box[0] == rows.box[1]).any():
        name = rows.variables[int((rows.box[0] == rows.box[1]).argmax())]
        remedy = "A wave shows only at two places or more, and at two times or more."
        raise InputError(f"All samples have the same {name}.", remedy, ("target",))
    if not any(motion.is_wave for motion in motions) or rows.operator:
        return problem
    free = np.full(len(moving[0].low), np.inf)
    problem = replace(problem, background=Ridge("learn", None, -free, free, moving[0].period, motion=STILL))
    if norm(problem.span.remainder(rows.roots)) < _HOLDS_A_CONSTANT * norm(rows.roots):
        return problem
    return replace(
        problem, functions=(*problem.functions, "1"), columns=np.vstack([problem.columns, np.ones(len(rows))])
    )


def build_rows(experiment: Experiment, folder: Path) -> tuple[Rows, tuple[str, ...]]:
    """The target of a config as weighted rows, and the notes for the user that reading it gave.

    A formula or an equation is tabulated at the quadrature points. A data file is looked for in `folder`.
    """
    target, variables = experiment.target, experiment.variables
    if isinstance(target, DataSource):
        return _data_rows(experiment, target, folder)
    box = np.array(list(experiment.domain.values())).T
    rule = Rule.of(experiment.quadrature, len(variables))
    with under("target"):
        if isinstance(target, Equation):
            return equation_rows(Posed.of(experiment), rule), ()
        points, weights = rule.on(box)
        rows = Rows("formula", variables, points, target_values(experiment, points), weights)
        if np.ma.is_masked(target):
            rows = _unmasked(rows, np.ma.getmaskarray(target).ravel())
        if not (finite := np.isfinite(rows.values)).all():
            problem = f"The target is {rows.values[finite.argmin()]} at {rows.place(int(finite.argmin()))}."
            raise InputError(problem, "Change the formula or the domain; `rule: gauss` avoids the boundary.")
    if not 0 < weights.sum() < np.inf or not rows.size < np.inf:
        raise InputError(
            "The domain's volume or the target's norm is beyond the range of doubles.",
            "Use other units.",
            ("domain",),
        )
    return rows, ()


def _unmasked(rows: Rows, mask: np.ndarray) -> Rows:
    if mask.all():
        raise InputError("Every value of the target is masked.", "Give an array with some values.")
    return rows.take(np.flatnonzero(~mask))


def target_values(experiment: Experiment, points: Floats) -> Floats:
    """The values of a config's target at `points` of shape (n, variables), as an array of shape (n,).

    The target is a formula, a Python function, or an array that already holds one value for each point.
    """
    target, variables = experiment.target, experiment.variables
    if isinstance(target, str):
        return tabulate(parse(target, variables, experiment.parameters), variables, points)
    values = np.asarray(_call(target, experiment, points) if callable(target) else target)
    if values.dtype.kind not in "fiub" or values.size not in (1, len(points)):
        problem = f"The target gives {values.dtype} values of shape {values.shape} for {len(points)} points."
        raise InputError(problem, "Give one real number for each point.")
    return np.broadcast_to(values.ravel(), len(points)).astype(float)


def _call(target: Any, experiment: Experiment, points: Floats) -> Any:
    """Call f(t, x), or f(points) if it takes one argument; parameters go by name to a function that has them."""
    import inspect

    try:
        arguments = inspect.signature(target).parameters
    except (TypeError, ValueError):
        return target(*points.T.copy())
    extra = {name: value for name, value in experiment.parameters.items() if name in arguments}
    needed = [a for a in arguments.values() if a.name not in extra and a.default is a.empty and a.kind != a.VAR_KEYWORD]
    names, columns = [a.name for a in needed], dict(zip(experiment.variables, points.T.copy(), strict=True))
    if set(names) == set(columns) and all(a.kind != a.POSITIONAL_ONLY for a in needed):
        return target(**columns, **extra)
    if len(needed) == len(columns) or any(a.kind == a.VAR_POSITIONAL for a in needed):
        return target(*columns.values(), **extra)
    if len(needed) == 1:
        return target(np.array(points), **extra)
    raise InputError(
        f"The callable takes ({', '.join(names)}).",
        f"Let it take ({', '.join(columns)}), or one array of shape (n, d).",
    )


def _data_rows(experiment: Experiment, source: DataSource, folder: Path) -> tuple[Rows, tuple[str, ...]]:
    with under("target"):
        samples = read_samples(source, folder)
    weights = np.ones(len(samples.values)) if samples.weights is None else samples.weights
    kept = weights > 0
    for name, (low, high) in experiment.domain.items():
        if name not in source.names:
            raise InputError(
                f"'{name}' is no variable of the data.",
                suggest(name, source.names, "Variables"),
                ("domain", name),
            )
        column = samples.points[:, source.names.index(name)]
        slack = 1e-12 * (high - low)  # an axis built as start + i·step may miss an end by round-off
        kept &= (low - slack <= column) & (column <= high + slack)
        if not kept.any():
            remedy = f"Widen it: the data have {name} from {column.min():g} to {column.max():g}."
            raise InputError("No sample lies in the domain.", remedy, ("domain", name))
    largest = float(weights[kept].max())
    weights = weights / largest
    weights[~kept] = 0
    kept &= weights > 0
    total = float(weights.sum())
    weights /= total
    values, fields = samples.values, None
    if values.ndim == 2 and values.shape[1] > 1:
        fields = Fields.of(values.T, weights, samples.metadata.is_complex)
        values = fields.mixture
    rows = Rows(
        "data",
        source.names,
        np.asfortranarray(samples.points),
        values.ravel(),
        weights,
        total_weight=total * largest,
        fields=fields,
        metadata=samples.metadata,
    )
    return rows if kept.all() else rows.take(kept), samples.notes
