"""The form of a model of given formulas that are no plain ridges: with named unknowns, amplitudes or several fields."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter

import numpy as np

from lrx.arrays import Floats
from lrx.errors import ComputationError
from lrx.expansion.terms import Expansion, Given
from lrx.formula import words
from lrx.problem.objective import Objective
from lrx.problem.problem import Problem
from lrx.problem.ridges import clipped
from lrx.problem.solve import Solution, basis_places, solution_of
from lrx.reduction.between import on_withheld_lines
from lrx.reduction.family import Family
from lrx.reduction.forms import Form, Order, Sample, bare_shapes
from lrx.reduction.memory import Memory
from lrx.reduction.ridges.family import DIRECTION, OFFSET
from lrx.reduction.ridges.matching import matched
from lrx.reduction.ridges.tracking import MUCH_BETTER
from lrx.reduction.shapes import ModelRidge, Numbers, Shapes
from lrx.runs.executors import Halted
from lrx.runs.run import Run
from lrx.search.dispatch import search
from lrx.search.driver import descend
from lrx.search.reweighting import reweighted

_STEPS, _GAIN = 100, 1e-10
# Beyond this share of a range from the anchor, a formula target is followed in steps of the second share.
_CLOSE, _WALK_STEP = 0.1, 0.03
# Two ways to write one expansion differ by at most this factor, plus this much, in their relative errors.
_SAME_FACTOR, _SAME_ERROR = 1.01, 1e-12


@dataclass(frozen=True, eq=False)
class FormulaForm(Form):
    """The form of a model of given formulas. A sample holds their unknowns and their coefficients."""

    def fit(self, order: Order, halted: Halted) -> Sample:
        family, guess = self.family, order.guess
        distance = np.abs(family.unit(order.at) - family.unit(order.anchor.at)).max()
        if not family.snapshots and distance > _CLOSE:
            guess = self._walked(order.anchor, order.at, math.ceil(distance / _WALK_STEP), halted)
        problem = family.problem(order.at)
        sample = self.descended(order.at, problem, guess, halted)
        if sample.error <= order.usual_error:
            return sample
        other = self._like(searched(family, order.at, halted), problem, guess, halted)
        spent = sample.evaluations + other.evaluations
        best = other if other.error < MUCH_BETTER * sample.error else sample
        return best.model_copy(update={"evaluations": spent})

    def descended(self, at: list[float], problem: Problem, guess: Floats, halted: Halted) -> Sample:
        objective = Objective(problem)
        fit = descend(objective, objective.evaluate(self._expansion(problem, guess)), _STEPS, _GAIN, halted)
        try:
            solution = solution_of(problem, fit.expansion)
            if problem.loss != "squares":
                solution = reweighted(problem, solution, self.family.experiment.algorithm, Run(interrupted=halted))[0]
        except ComputationError:
            return Sample(at=at, numbers=guess.tolist(), error=math.inf)
        return _sample(self.family, at, problem, solution, objective.evaluations)

    def _expansion(self, problem: Problem, numbers: Floats) -> Expansion:
        own = self.shapes._split(numbers)
        particle = clipped(problem.ridges, np.column_stack([own.directions, own.offsets]))
        pairs = zip(problem.scope.unknowns.items(), own.unknowns, strict=True)
        unknowns = {name: float(np.clip(value, part.low[0], part.high[0])) for (name, part), value in pairs}
        return problem.completed(problem.expansion(problem.ridges, particle), unknowns)

    def _walked(self, anchor: Sample, end: list[float], steps: int, halted: Halted) -> Floats:
        """The guess for the end, after fits along the straight line to it."""
        before = numbers = np.array(anchor.numbers)
        for at in np.linspace(anchor.at, end, steps + 1)[1:-1].tolist():
            sample = self.descended(at, self.family.problem(at), 2 * numbers - before, halted)
            before, numbers = numbers, np.array(sample.numbers)
        return 2 * numbers - before

    def _like(self, sample: Sample, problem: Problem, expected: Floats, halted: Halted) -> Sample:
        """The same expansion, with the order, the images and the signs of the expected one as far as can be."""
        wanted = self.shapes._split(expected)
        for change in [None, *range(len(wanted.unknowns))]:
            numbers = np.array(sample.numbers)
            own = self.shapes._split(numbers)  # views of `numbers`
            if change is not None:
                own.unknowns[change] = np.copysign(own.unknowns[change], wanted.unknowns[change])
            elif problem.ridges and not problem.scope.features:
                rows = matched(problem.ridges, _ridge_rows(own), _ridge_rows(wanted), problem.frame)
                own.directions[:], own.offsets[:] = rows[:, DIRECTION], rows[:, OFFSET]
            if numbers.tolist() != sample.numbers:
                other = self.descended(sample.at, problem, numbers, halted)
                if other.error <= _SAME_FACTOR * sample.error + _SAME_ERROR:
                    sample = other.model_copy(update={"evaluations": sample.evaluations + other.evaluations})
        return sample


def _ridge_rows(numbers: Numbers) -> Floats:
    """With the coefficients of the first field."""
    return np.column_stack([numbers.directions, numbers.offsets, numbers.coefficients[:, 0]])


def searched(family: Family, at: list[float], halted: Halted) -> Sample:
    problem, run = family.problem(at), Run(interrupted=halted)
    outcome = search(problem, family.experiment.algorithm, run)
    evaluations = outcome.extra_evaluations + sum(step.evaluations for step in run.state.history[-1:])
    return _sample(family, at, problem, outcome.solution, evaluations)


def formula_form(family: Family, memory: Memory) -> Form:
    if (reference := memory.shared.reference) is None:
        reference = memory.shared.reference = searched(family, family.pilots(1)[0], memory.run.halted)
        memory.commit()
    form = FormulaForm(family, _shapes(family, family.problem(reference.at)), (reference,), reference.evaluations)
    if not family.snapshots:
        return form
    kept = family.without_withheld_lines().problem(reference.at)
    unseeing = form.descended(reference.at, kept, np.array(reference.numbers), memory.run.halted)
    return replace(form, between=on_withheld_lines(family, form.shapes, [unseeing]))


def _sample(family: Family, at: list[float], problem: Problem, solution: Solution, evaluations: int) -> Sample:
    stored = solution.stored(problem)
    numbers = [own for term in stored.basis for own in term.coefficients or [term.coefficient]]
    for ridge in stored.ridges:
        numbers += [*ridge.direction, ridge.offset, *(ridge.coefficients or [ridge.coefficient])]
    numbers += [estimate.value for estimate in (stored.unknowns or {}).values()]
    return Sample(at=at, numbers=numbers, error=solution.error / family.size(problem.rows), evaluations=evaluations)


def _shapes(family: Family, problem: Problem) -> Shapes:
    experiment, shapes = family.experiment, bare_shapes(family, problem.rows)
    shapes.basis = _basis_texts(problem)
    for ridge in problem.ridges:
        amplitude = None if ridge.amplitude is None else ridge.amplitude.text
        shapes.ridges.append(ModelRidge(profile=ridge.text, amplitude=amplitude))
    shapes.unknowns, shapes.features = list(problem.scope.unknowns) or None, experiment.features or None
    derived = experiment.derived or {}
    uses = {name: [word for word in words(text) if word in derived] for name, text in derived.items()}
    shapes.definitions = {name: derived[name] for name in TopologicalSorter(uses).static_order()} or None
    return shapes


def _basis_texts(problem: Problem) -> list[str]:
    """In the config's order, as a result lists them."""
    texts = [*problem.functions, *(term.amplitude.text for term in problem.terms if isinstance(term.amplitude, Given))]
    return [texts[j] for j in np.argsort(basis_places(problem))]
