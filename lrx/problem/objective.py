"""The one objective: the error of any expansion with its best coefficients (variable projection)."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from weakref import WeakKeyDictionary

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.expansion.parts import Columns, Part, SplineColumns, SplinePart, Symbol, symbols_in
from lrx.expansion.spline import Knots
from lrx.expansion.terms import Coefficients, Expansion, Learned, Smoothing, Term
from lrx.formula import ONE, ZERO, Node, differentiate, evaluate, variable
from lrx.problem.design import Design, SomeColumns, add_derivative, combined, scaled_sum
from lrx.problem.linear import Derivatives, Model, Penalty, System, factorised
from lrx.problem.problem import Problem
from lrx.problem.rows import norm

# A column with a larger entry would overflow in the Gram matrix.
_LARGEST_ENTRY = 1e140
# Without splines no Gram matrix is formed, and columns may be as large as this.
_LARGEST_ORTHOGONALISED = 1e300
# The columns of this many planes and curves are kept from one evaluation to the next.
_CACHED_PARTS = 24
# The search for bounded coefficients may let go of a held one in this many changes for each of them. After that it
# only holds further ones, so that all end within their bounds.
_FREE_CHANGES = 3
# A held coefficient that pulls inwards by less than this share of the residual does so by round-off.
_LEAST_PULL = 1e-12


class _TermFormula:
    """What the rows see of a term: the term itself or, for an equation, the operator applied to it."""

    def __init__(self, term: Term, variables: tuple[str, ...], operator: tuple[tuple[int, ...], ...]) -> None:
        self.node = ZERO if operator else term.node
        for axes in operator:
            derivative = reduce(differentiate, (variables[axis] for axis in axes), term.node)
            self.node = self.node + variable(f"factor {axes}") * derivative
        slopes = {symbol: differentiate(self.node, symbol) for symbol in symbols_in(self.node)}
        # `linear` holds the factors on a learned profile and its derivatives, and `slopes` the derivatives by the rest.
        self.linear = {symbol: slope for symbol, slope in slopes.items() if symbol.part is term.learned}
        self.slopes = {symbol: slope for symbol, slope in slopes.items() if symbol.part is not term.learned}
        # It is bare if it is a learned profile alone, without an amplitude or an operator.
        self.is_bare = term.learned is not None and self.node is term.learned.node
        self.is_charged = _is_charged(term)


class _Values(dict[Hashable, Floats]):
    """The variables at the rows, and each symbol as soon as a formula asks for it."""

    def __init__(self, objective: Objective, numbers: Mapping[Part, Floats]) -> None:
        super().__init__(objective.inputs)
        self.objective, self.numbers = objective, numbers
        self.profiles: dict[Part, tuple[SplineColumns, Floats]] = {}  # the learned ones, once they are solved for

    def __missing__(self, symbol: Symbol) -> Floats:
        if symbol.part in self.profiles:
            columns, weights = self.profiles[symbol.part]
            factors = np.full(self.objective.count, columns.knots.step**-symbol.derivative)
            if symbol.derivative:
                factors *= columns.knots.covers(self.of(symbol.part.inputs[0]))
            self[symbol] = np.zeros(self.objective.count)
            add_derivative(columns, symbol.derivative, factors, weights, self[symbol])
        else:
            self[symbol] = combined(self.columns(symbol), symbol.part.weights(self.numbers[symbol.part]))
        return self[symbol]

    def of(self, node: Node) -> Floats:
        return self[node.value] if node.op == "var" else evaluate(node, self)

    def weighted(self, node: Node) -> Floats:
        return self.objective.roots if node is ONE else self.of(node) * self.objective.roots

    def columns(self, symbol: Symbol) -> Columns:
        part, remembered = symbol.part, self.objective.remembered
        key = part.family, symbol.derivative
        if (columns := remembered.get(key)) is None:
            columns = part.columns(symbol.derivative, list(map(self.of, part.inputs)), self.objective.count)
            if not part.inner_symbols:
                if len(remembered) >= _CACHED_PARTS:
                    remembered.clear()
                remembered[key] = columns
        return columns


@dataclass(frozen=True, eq=False)
class Fit:
    """An expansion with its best coefficients, and what it leaves of the target. `Objective.evaluate` returns one.

    Its arrays include the rows' weights, and are scaled as if the target were of order one.
    """

    expansion: Expansion
    residual: Floats  # (fields, n)
    rss: float  # the sum of its squares
    loss: float  # with the penalties that a descent can follow; infinite if a term is not finite
    error: float  # in the target's units
    columns: tuple[Columns, ...] = ()  # of each term
    weights: tuple[Floats, ...] = ()  # of those columns, (size, fields)
    contributions: tuple[Floats, ...] = ()  # of each term, (fields, n)
    system: System | None = None  # the factorised linear problem; None if a term is not finite
    values: _Values | None = None  # the parts at the rows, which `linearise` uses again


@dataclass(frozen=True, eq=False)
class Linearised:
    """A fit's Gauss–Newton model, with steps in the order of the expansion's θ."""

    model: Model
    derivatives: Derivatives
    order: np.ndarray  # where each number of θ stands among the model's

    def step(self, damping: float) -> tuple[Floats, float]:
        step, promised = self.model.step(damping)
        return step[self.order], promised


class Objective:
    """The error of any expansion on the rows of one problem, as a function of its nonlinear numbers θ alone.

    `evaluate` solves for the coefficients and the learned profiles, in which the expansion is linear, and returns a
    `Fit`. The driver minimises the fit's loss through `linearise` and `moved`.
    """

    def __init__(self, problem: Problem) -> None:
        rows = problem.rows
        self.problem, self.count = problem, len(rows)
        self.roots = rows.roots / rows.roots.max()
        # A power of two brings the target to order one without rounding it.
        self.scale = math.ldexp(1.0, math.frexp(rows.size)[1] - 1)
        self.unit = self.scale / rows.roots.max()  # of the coefficients
        self.targets = rows.roots * rows.targets / self.scale
        self.energy = (rows.size / self.scale) ** 2
        self.inputs: dict[Hashable, Floats] = dict(zip(rows.variables, rows.points.T, strict=True))
        self.inputs |= {f"factor {axes}": factors for axes, factors in rows.operator.items()}
        self.remembered: dict[Hashable, Columns] = {}
        self.evaluations = 0
        self._formulas: WeakKeyDictionary[Term, _TermFormula] = WeakKeyDictionary()

    @cached_property
    def variation(self) -> float:
        """The squared norm of the scaled target about the basis and a constant."""
        return (self.problem.variation / self.scale) ** 2

    def evaluate(self, expansion: Expansion) -> Fit:
        """The fit with the expansion's terms and θ; the coefficients that it has are ignored."""
        self.evaluations += 1
        values, columns = _Values(self, expansion.numbers), []
        for term in expansion.terms:
            if (own := self._columns(term, values)) is None:
                return Fit(expansion, self.targets, np.inf, np.inf, np.inf)
            columns.append(own)
        fit = self._solved(expansion, columns, values, _fixed_coefficients(expansion.terms))
        return self._within_bounds(fit)

    def moved(self, fit: Fit, step: Floats) -> Fit:
        """The fit after a step in θ."""
        expansion = fit.expansion
        numbers = {part: part.moved(expansion.numbers[part], own) for part, own in expansion.split(step).items()}
        return self.evaluate(Expansion(expansion.terms, numbers))

    def linearise(self, fit: Fit) -> Linearised | None:
        """The Gauss–Newton model of the loss in θ, round the fit. None if no number is free to move."""
        expansion = fit.expansion
        if fit.system is None or not any(part.free(expansion.numbers[part]).any() for part in expansion.parts):
            return None
        designs = [self._derivatives(fit, field) for field in range(len(self.targets))]
        order = np.concatenate([np.arange(slot.start, slot.stop) for slot in designs[0].slots])
        theta, low, high = np.empty((3, len(order)))
        free, penalties = np.empty(len(order), dtype=bool), []
        for part, slot in zip(expansion.parts, designs[0].slots, strict=True):
            numbers = expansion.numbers[part]
            theta[slot], low[slot], high[slot], free[slot] = numbers, part.low, part.high, part.free(numbers)
            if part.stiffness():
                penalties.append(Penalty.on_differences(slot, False, 2, part.stiffness() * self.energy))
        penalty = Penalty.joined(penalties)
        pull = -penalty.times(theta)
        for design, residual in zip(designs, fit.residual, strict=True):
            pull += design.products(residual[None])[:, 0]
        free &= ~((theta <= low) & (pull < 0)) & ~((theta >= high) & (pull > 0))
        derivatives = Derivatives(designs, pull, penalty, free)
        return Linearised(fit.system.model(derivatives), derivatives, order)

    def at_rows(self, fit: Fit, node: Node, field: int = 0) -> Floats:
        """A formula in the variables and the fit's parts, of shape (n,); a learned profile is in the fit's scale."""
        return self._solved_values(fit, field).of(node)

    def terms_at_rows(self, expansion: Expansion) -> list[Floats]:
        """Each term with the coefficients that it has, perhaps from other rows: unweighted, of shape (fields, n)."""
        values, terms = _Values(self, expansion.numbers), []
        for term, coefficients in zip(expansion.terms, expansion.coefficients, strict=True):
            columns = self._columns(term, values, coefficients.knots)
            if columns is None:
                terms.append(np.zeros_like(self.targets))
            else:
                terms.append(_by_field(columns, coefficients.values) / self.roots)
        return terms

    def _formula(self, term: Term) -> _TermFormula:
        if (form := self._formulas.get(term)) is None:
            rows = self.problem.rows
            form = self._formulas[term] = _TermFormula(term, rows.variables, tuple(rows.operator))
        return form

    def _columns(self, term: Term, values: _Values, knots: Knots | None = None) -> Columns | None:
        """The term's weighted columns, or None if they are not finite."""
        form = self._formula(term)
        if term.learned is None or not isinstance(term.profile, Learned):
            column = values.weighted(form.node)
            largest = _LARGEST_ENTRY if self.problem.learns else _LARGEST_ORTHOGONALISED
            return column[None] if np.abs(column).max() < largest else None
        xi = values.of(term.learned.inputs[0])
        knots = term.profile.knots(xi) if knots is None else knots
        if not 0 < knots.step < _LARGEST_ENTRY:
            return None
        if form.is_bare:
            return SplineColumns(knots, knots.positions(xi), self.roots[None])
        factors = np.zeros((1 + max(symbol.derivative for symbol in form.linear), self.count))
        for symbol, slope in form.linear.items():
            factors[symbol.derivative] = values.weighted(slope) * knots.step**-symbol.derivative
        if len(factors) > 1:
            factors[1:] *= knots.covers(xi)
        return SplineColumns(knots, knots.positions(xi), factors) if np.abs(factors).max() < _LARGEST_ENTRY else None

    def _solved(self, expansion: Expansion, columns: list[Columns], values: _Values, held: dict[int, float]) -> Fit:
        """The best coefficients, with those of some terms `held` at a value."""
        span, fields = self.problem.span, len(self.targets)
        weights = {j: np.full((1, fields), value / self.unit) for j, value in held.items()}
        targets = self.targets
        for j, own in weights.items():
            targets = targets - own.T * np.asarray(columns[j])
        solved = [j for j in range(len(columns)) if j not in held]
        design = Design([*(columns[j] for j in solved), span.vectors], self.count)
        terms = [expansion.terms[j] for j in solved]
        penalty = profile_penalty([term.smoothing if term.learned else None for term in terms], design)
        system = factorised(design, penalty)
        solution = system.solve(targets)
        *own_weights, basis = (solution[slot] for slot in design.slots)
        weights |= zip(solved, own_weights, strict=True)
        contributions = [_by_field(own, weights[j]) for j, own in enumerate(columns)]
        residual = self.targets.copy()
        if len(basis):
            residual -= basis.T @ span.vectors
        for contribution in contributions:
            residual -= contribution
        rss = float(np.vdot(residual, residual))
        loss = rss + self._stiffness_penalty(expansion)
        if charged := [slot for term, slot in zip(terms, design.slots, strict=False) if self._formula(term).is_charged]:
            charges = np.sum([own * penalty.times(own) for own in solution.T], axis=0)
            loss += sum(float(charges[slot].sum()) for slot in charged)
        coefficients = tuple(
            Coefficients(weights[j] * self.unit, own.knots if isinstance(own, SplineColumns) else None)
            for j, own in enumerate(columns)
        )
        expansion = replace(expansion, coefficients=coefficients, basis=span.coefficients @ basis * self.scale)
        in_order = tuple(weights[j] for j in range(len(columns)))
        error = math.sqrt(rss) * self.scale
        if math.isnan(loss):
            loss = np.inf
        return Fit(
            expansion, residual, rss, loss, error, tuple(columns), in_order, tuple(contributions), system, values
        )

    def _stiffness_penalty(self, expansion: Expansion) -> float:
        """What the bends of its curves cost."""
        total = 0.0
        for part in expansion.parts:
            if part.stiffness():
                bends = np.diff(expansion.numbers[part], 2)
                total += part.stiffness() * self.energy * float(np.square(bends).sum())
        return total

    def _within_bounds(self, fit: Fit) -> Fit:
        """An active set method: hold the coefficient that is furthest out, and let go of one that pulls inwards."""
        terms, held = fit.expansion.terms, _fixed_coefficients(fit.expansion.terms)
        ranged = [j for j, term in enumerate(terms) if j not in held and np.isfinite(term.bounds).any()]
        for attempt in range((_FREE_CHANGES + 1) * len(ranged)):
            excess, pulls = {}, {}
            for j in ranged:
                (low, high), (column,) = terms[j].bounds, np.asarray(fit.columns[j])
                value, size = float(fit.weights[j][0, 0] * self.unit), norm(column)
                if j not in held:
                    excess[j] = max(low - value, value - high) * size
                elif size and attempt < _FREE_CHANGES * len(ranged):
                    inwards = 1 if held[j] == low else -1
                    pulls[j] = inwards * float(column @ fit.residual[0]) / size
            if max(excess.values(), default=0) > 0:
                j = max(excess, key=excess.__getitem__)
                held[j] = float(np.clip(fit.weights[j][0, 0] * self.unit, *terms[j].bounds))
            elif max(pulls.values(), default=0) > _LEAST_PULL * math.sqrt(fit.rss):
                del held[max(pulls, key=pulls.__getitem__)]
            else:
                break
            assert fit.values is not None
            fit = self._solved(fit.expansion, list(fit.columns), fit.values, held)
        return fit

    def _solved_values(self, fit: Fit, field: int) -> _Values:
        assert fit.values is not None
        values = _Values(self, fit.expansion.numbers)
        values.update(fit.values)
        for term, columns, weights in zip(fit.expansion.terms, fit.columns, fit.weights, strict=True):
            if term.learned is not None and isinstance(columns, SplineColumns):
                values.profiles[term.learned] = columns, weights[:, field]
        return values

    def _derivatives(self, fit: Fit, field: int) -> Design:
        """One field's derivatives by the weights of each part."""
        values = self._solved_values(fit, field)
        factors: dict[Part, dict[Symbol, Floats]] = {part: {} for part in fit.expansion.parts}
        for term, weights in zip(fit.expansion.terms, fit.weights, strict=True):
            for symbol, slope in self._formula(term).slopes.items():
                factor = values.weighted(slope)
                if term.learned is None:
                    factor = np.nan_to_num(factor * weights[0, field], posinf=0, neginf=0)
                own = factors[symbol.part]
                own[symbol] = own[symbol] + factor if symbol in own else factor
        blocks: list[Columns | SomeColumns] = []
        for part, own in factors.items():
            own = own or {Symbol(part): np.zeros(self.count)}
            pairs = [(values.columns(symbol), factor) for symbol, factor in own.items()]
            if isinstance(part, SplinePart):
                blocks.append(scaled_sum(pairs))
            else:
                free = part.free(fit.expansion.numbers[part])
                blocks.append(SomeColumns(free, [(np.asarray(columns), factor) for columns, factor in pairs]))
        return Design(blocks, self.count)


def _by_field(columns: Columns, weights: Floats) -> Floats:
    """The columns combined by weights of shape (size, fields). Returns shape (fields, n)."""
    if weights.shape[1] == 1:
        return combined(columns, weights[:, 0])[None]
    return np.array([combined(columns, own) for own in weights.T])


def _is_charged(term: Term) -> bool:
    """Whether the penalty on the term's profile counts in the loss.

    Knots that span the arguments stretch as the plane turns, and the penalty changes with them in a way that the
    Gauss–Newton model does not know. On exact data that change outweighs the residual, and would refuse good steps.
    """
    if not isinstance(term.profile, Learned):
        return False
    return term.profile.support is not None or not (term.plane.low < term.plane.high).any()


def _fixed_coefficients(terms: tuple[Term, ...]) -> dict[int, float]:
    return {j: term.bounds[0] for j, term in enumerate(terms) if term.bounds[0] == term.bounds[1]}


def profile_penalty(smoothings: list[Smoothing | None], design: Design) -> Penalty:
    """The penalty that keeps the learned profiles smooth.

    `smoothings` has an entry for each of the design's first blocks, which is None if that block is no learned profile.
    """
    penalties = []
    for smoothing, columns, slot in zip(smoothings, design.blocks, design.slots, strict=False):
        if smoothing is not None and isinstance(columns, SplineColumns):
            mass = float(np.vdot(columns.factors, columns.factors))
            rows, others, entries = _unit_penalty(smoothing, columns.knots.size, columns.knots.periodic)
            penalties.append(Penalty(rows + slot.start, others + slot.start, entries * mass))
            if smoothing.shrinkage and not columns.knots.periodic:
                penalties.append(_on_the_ends(columns, slot, smoothing.shrinkage))
    return Penalty.joined(penalties)


def _on_the_ends(columns: SplineColumns, slot: slice, shrinkage: float) -> Penalty:
    """The end values stand for all rows beyond the knots. So a pulse rests on zero, and not on its own mean."""
    factors, ends = columns.factors[0], np.array([slot.start + 1, slot.stop - 2])
    beyond = factors[columns.positions <= 0], factors[columns.positions >= columns.knots.intervals]
    masses = np.array([own @ own for own in beyond])
    share_within = max(1 - masses.sum() / (factors @ factors + TINY), 1 / len(factors))
    return Penalty(ends, ends, shrinkage * masses / share_within)


@lru_cache(maxsize=64)
def _unit_penalty(smoothing: Smoothing, size: int, periodic: bool) -> Penalty:
    """On a spline's coefficients, for samples whose weights add up to one."""
    intervals, penalty, _, tension, shrinkage = smoothing
    weights = {2: penalty / intervals, 1: tension * intervals, 0: shrinkage / intervals}  # by the order of differences
    slot = slice(0, size)
    return Penalty.joined(
        [Penalty.on_differences(slot, periodic, order, weight) for order, weight in weights.items() if weight]
    )
