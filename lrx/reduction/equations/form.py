"""Waves that solve an equation for all values of its parameters.

The search for one equation finds the terms and their knots, first near the centre of the ranges. They are then followed
to each corner, and enriched where a corner needs more. After that they are fixed, and each sample is one descent.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from lrx.arrays import Floats
from lrx.errors import ComputationError
from lrx.expansion.spline import Knots
from lrx.expansion.stored import StoredSpline
from lrx.problem.saved import Saved
from lrx.reduction.equations.following import Follower, Solved
from lrx.reduction.equations.stored import LearnedSolution
from lrx.reduction.family import Family
from lrx.reduction.forms import Form, Order, Sample, bare_shapes
from lrx.runs.executors import Halted
from lrx.search.equations.refinement import most_intervals, on_knots
from lrx.search.equations.rounds import EquationSearch


@dataclass(frozen=True, eq=False)
class EquationForm(Form):
    """`structure` holds the terms and the knots, which all samples share."""

    structure: Saved = field(kw_only=True)
    follower: Follower = field(kw_only=True)

    def fit(self, order: Order, halted: Halted) -> Sample:
        solved = self.follower.fitted(self._start(order.guess), order.at, halted)
        if not solved.residual <= order.usual_error:
            start = self._start(np.array(order.anchor.numbers))
            other = self.follower.followed(start, order.anchor.at, order.at, halted)
            spent = solved.evaluations + other.evaluations
            solved = min(solved, other, key=lambda own: own.residual)._replace(evaluations=spent)
        if solved.fit.system is None:
            return Sample(at=order.at, numbers=order.guess.tolist(), error=math.inf)
        return solved.sample()

    def _start(self, numbers: Floats) -> Saved:
        """The shared structure, with the planes, the curves and the unknowns that these numbers give it."""
        assert self.shapes.solution is not None
        stored, start = self.shapes.solution.expansion(numbers), self.structure.model_copy(deep=True)
        for term, ridge in zip(start.terms, stored.ridges, strict=True):
            argument = start.arguments[term.argument]
            argument.plane = [*ridge.direction, ridge.offset]
            pairs = (argument.path, ridge.path), (argument.width, ridge.width), (term.amplitude, ridge.amplitude)
            for curve, spline in pairs:
                if curve is not None and isinstance(spline, StoredSpline):
                    curve.coefficients = spline.coefficients
        start.unknowns = {name: estimate.value for name, estimate in (stored.unknowns or {}).items()}
        return start


def equation_form(family: Family, tolerance: float | None, halted: Halted) -> Form:
    """The form of a model whose waves or profiles are learned from its equation.

    The single fits aim at half of the `tolerance`, and leave the rest to the interpolation.
    """
    centre, *others = family.pilots(3 + 2 ** min(len(family.names), 3))
    seen_knots: dict[tuple[int, int], list[Knots]] = defaultdict(list)

    def enriched(at: list[float], start: Solved | None) -> Solved:
        search = EquationSearch(family.problem(at), tolerance and tolerance / 2, halted)
        fit = search.started() if start is None else search.refiner.refined(start.saved.expansion(search.problem))
        if fit.system is None:
            raise ComputationError(f"The waves cannot be followed to {family.place(at)}. Narrow the ranges.")
        fit = search.grown(fit, lambda _: not halted())
        saved = Saved.of(search.problem, fit.expansion)
        for mode, own in zip(_modes(saved), fit.expansion.coefficients, strict=False):
            seen_knots[mode] += [own.knots] if own.knots else []
        return Solved(at, search.problem, fit, saved, search.refiner.objective.evaluations)

    latest = enriched(centre, None)
    follower, evaluations = Follower.like(family, latest.fit.expansion), latest.evaluations
    for corner in others[2:]:  # the two pilots after the centre lie inside
        if not halted():
            followed = follower.followed(latest.saved, latest.at, corner, halted)
            latest = enriched(corner, followed)
            evaluations += followed.evaluations + latest.evaluations
    structure = _on_common_knots(latest, seen_knots)
    reference = follower.followed(structure, latest.at, centre, halted)
    shapes = bare_shapes(family, reference.problem.rows)
    shapes.solution = LearnedSolution(template=reference.stored())
    evaluations += reference.evaluations
    return EquationForm(family, shapes, (reference.sample(),), evaluations, structure=structure, follower=follower)


def _modes(saved: Saved) -> list[tuple[int, int]]:
    """For each term, the numbers of its wave and of its mode. They stay the same when terms are added."""
    counts: Counter[int] = Counter()
    modes = []
    for term in saved.terms:
        modes.append((term.argument, counts[term.argument]))
        counts[term.argument] += 1
    return modes


def _on_common_knots(solved: Solved, seen_knots: dict[tuple[int, int], list[Knots]]) -> Saved:
    """Each learned profile gets knots that reach as far, and lie as close, as any that it has had."""
    expansion = solved.fit.expansion
    terms = list(expansion.terms)
    for j, mode in enumerate(_modes(solved.saved)):
        if seen := seen_knots[mode]:
            covering = seen[-1:] if seen[-1].periodic else seen
            low, high = min(knots.low for knots in covering), max(knots.high for knots in covering)
            intervals = round((high - low) / min(knots.step for knots in seen))
            terms[j] = on_knots(terms[j], (low, high), min(intervals, most_intervals(expansion)))
    return Saved.of(solved.problem, expansion.with_terms(terms))
