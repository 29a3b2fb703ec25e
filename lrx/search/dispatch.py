"""From a problem to its solution: the search that the config asks for, and the final coefficients."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lrx.arrays import Floats
from lrx.config.schema import Algorithm
from lrx.expansion.parts import Part
from lrx.expansion.stored import time_axis
from lrx.expansion.terms import Expansion, Term
from lrx.problem.cost import Cost
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge
from lrx.problem.saved import Saved
from lrx.problem.scope import ANY_COEFFICIENT, has_unknowns
from lrx.problem.separable import Separable
from lrx.problem.solve import Solution, solution_of
from lrx.runs.run import EXACT, Run, halt_reason
from lrx.search.auto import search_auto
from lrx.search.canonical import tidied
from lrx.search.found import Found
from lrx.search.grid import count_axes, search_grid
from lrx.search.inheritance import inherited_expansion
from lrx.search.polish import polish
from lrx.status import Status

# The descent that fits all fields together, from the minimum for their mixture.
_JOINT_STEPS, _JOINT_GAIN = 100, 1e-10
# Tidying rounds the numbers anew, which can move a point across a jump: it may cost this factor and this share.
_TIDY_FACTOR, _TIDY_SHARE = 1.001, 1e-14
# A ridge that moves through space by less than this share of its swing is not scaled to show a speed.
_HARDLY_IN_SPACE = 1e-3


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished search: the solution with its final coefficients, and the status and reason that it reports."""

    solution: Solution
    status: Status
    reason: str
    extra_evaluations: int = 0  # of a polish after the grid
    loss_scale: float | None = None  # the standard deviation that a robust loss estimated


def search(problem: Problem, algorithm: Algorithm, run: Run) -> Outcome:
    """Choose the search that suits the problem, run it, and solve for the final coefficients.

    This serves all fits but those of waves in a record, which `lrx.waves.analysis` makes.
    """
    if problem.equation is not None:
        return _equation(problem, algorithm, run)
    if problem.loss != "squares":
        return _robust(problem, algorithm, run)
    if (lifted := problem.lifted()) is not None:
        outcome = search(lifted, algorithm, run)
        expansion = Saved.of(lifted, outcome.solution.expansion).expansion(problem)
        return replace(outcome, solution=solution_of(problem, expansion))
    if not problem.learns and not count_axes(problem):
        return _linear(problem, algorithm, run)
    if algorithm.method == "grid":
        return _on_the_grid(problem, algorithm, run)
    inherited = inherited_expansion(problem, run)
    if problem.learns:
        found = _search_learned(problem, algorithm, run, inherited)
        solution = solution_of(problem, _with_usual_lengths(problem, found.expansion))
    elif problem.is_plain:
        found = search_auto(problem.mixed(), algorithm, run, inherited)
        solution = _tidiest(problem, _for_all_fields(problem, found.expansion, run))
    else:
        found = search_auto(problem, algorithm, run, inherited)
        solution = _tidiest(problem, found.expansion)
    if inherited is not None and len(inherited.terms) >= len(solution.expansion.terms):
        earlier = solution_of(problem, _with_usual_lengths(problem, inherited))
        solution = min(solution, earlier, key=lambda option: option.error)
    run.state.best = Saved.of(problem, solution.expansion).model_dump()
    return judged(problem, algorithm, found, solution)


def _search_learned(problem: Problem, algorithm: Algorithm, run: Run, inherited: Expansion | None) -> Found:
    if problem.scope.unknowns or problem.terms:
        from lrx.search.stand_ins import search_with_stand_ins

        return search_with_stand_ins(problem, algorithm, run)
    from lrx.search.learned.rounds import search_learned

    return search_learned(problem, algorithm, run, inherited)


def _equation(problem: Problem, algorithm: Algorithm, run: Run) -> Outcome:
    """The search has points of its own. The residual is that of the user's quadrature, which it has not fitted."""
    from lrx.problem.collocation import applied
    from lrx.search.equations.rounds import search_equation

    found = search_equation(problem, algorithm, run, inherited_expansion(problem, run))
    solution = solution_of(found.weighted or problem, found.expansion)
    fields = applied(problem, solution.expansion)[None]
    solution = replace(solution, fields=fields, error=problem.rows.norm(problem.rows.targets - fields))
    # A tolerance on an equation is one on the bound of the error, which is judged later.
    return judged(problem, algorithm.model_copy(update={"tolerance": None}), found, solution)


def _robust(problem: Problem, algorithm: Algorithm, run: Run) -> Outcome:
    """The search without the samples that stand out from their neighbours, and then the loss's own weights."""
    from lrx.search.reweighting import reweighted, screened

    first = search(screened(problem), algorithm, run)
    solution, _, scale = reweighted(problem, first.solution, algorithm, run)
    found = Found(solution.expansion, first.status, first.reason)
    if status := run.halted():
        found = Found(solution.expansion, status, halt_reason(status))
    elif first.status == "converged":
        found = Found(solution.expansion, "stalled", "the weights of the loss have settled")
    return replace(judged(problem, algorithm, found, solution, first.extra_evaluations), loss_scale=scale)


def _linear(problem: Problem, algorithm: Algorithm, run: Run) -> Outcome:
    if problem.has_free_numbers:
        expansion, reason = Separable.of(problem).expansion(problem, np.zeros(0)), "the fit is linear in its unknowns"
    else:
        expansion, reason = problem.first_expansion(), "no direction or offset is free"
    found = Found(expansion, "converged", f"{reason}, so these coefficients are optimal")
    solution = solution_of(problem, expansion)
    run.record(0, solution.error, 1)
    if algorithm.tolerance is None:
        return Outcome(solution, found.status, found.reason)
    return judged(problem, algorithm, found, solution)


def _on_the_grid(problem: Problem, algorithm: Algorithm, run: Run) -> Outcome:
    """The grid, then the default search's polish if it is asked for, and the smoothing of learned profiles."""
    found = search_grid(problem, algorithm, run)
    expansion, spent = found.expansion, 0
    if problem.learns:
        from lrx.search.learned.fitter import Fitter
        from lrx.search.learned.rounds import FINAL_GAIN

        fitter = Fitter(problem, problem.frame, lambda: not algorithm.polish or run.halted())
        fit = fitter.resmoothed(fitter.settled(fitter.fit(expansion), FINAL_GAIN))
        expansion, spent = _with_usual_lengths(problem, fit.expansion), fitter.objective.evaluations
    elif algorithm.polish and problem.is_plain:
        frame, ridges, rng = problem.frame, problem.ridges, np.random.default_rng(algorithm.seed)
        particle = frame.inward(ridges, _particle(expansion))
        particle, _, spent = polish(Cost(problem.mixed(), frame), ridges, particle, rng, run.halted)
        expansion = _for_all_fields(problem, problem.expansion(ridges, frame.outward(ridges, particle)), run)
    elif algorithm.polish:
        from lrx.search.formula_moves import FormulaMoves

        expansion, spent = FormulaMoves(problem).polished(expansion, run.halted)
    return judged(problem, algorithm, found, solution_of(problem, expansion), spent)


def _particle(expansion: Expansion) -> Floats:
    return np.array([expansion.numbers[term.plane] for term in expansion.terms])


def _for_all_fields(problem: Problem, expansion: Expansion, run: Run) -> Expansion:
    if problem.rows.fields is None:
        return expansion
    from lrx.problem.objective import Objective
    from lrx.search.driver import descend

    objective = Objective(problem)
    return descend(objective, objective.evaluate(expansion), _JOINT_STEPS, _JOINT_GAIN, run.halted).expansion


def _tidied(problem: Problem, term: Term, numbers: Floats) -> Floats:
    """Only where a free coefficient makes up for the change, and the profile's symmetries are known."""
    ridge: Ridge = term.kind
    if ridge.ties or ridge.coefficient != ANY_COEFFICIENT or has_unknowns(ridge.profile) or problem.scope.features:
        return numbers
    return tidied(ridge, numbers, problem.frame, problem.rows)


def _tidiest(problem: Problem, expansion: Expansion) -> Solution:
    """Given profiles with the numbers that a reader expects; interchangeable ridges are listed by their directions."""
    tidy: dict[Part, Floats] = {}
    for kind in problem.kinds:
        terms = [term for term in expansion.terms if term.kind is kind]
        numbers = sorted(_tidied(problem, term, expansion.numbers[term.plane]).tolist() for term in terms)
        tidy |= {term.plane: np.array(own) for term, own in zip(terms, numbers, strict=True)}
    solution = solution_of(problem, expansion.with_numbers(tidy))
    jumps = [term.plane for term in expansion.terms if term.argument and term.kind.shape.jumps]
    if {tidy[plane].tobytes() for plane in jumps} == {expansion.numbers[plane].tobytes() for plane in jumps}:
        return solution
    untidy = solution_of(problem, expansion)
    return untidy if solution.error > _TIDY_FACTOR * untidy.error + _TIDY_SHARE * problem.rows.size else solution


def _with_usual_lengths(problem: Problem, expansion: Expansion) -> Expansion:
    """Learned ridges' directions scaled to length one or, with two variables, so that time's component is -speed."""
    numbers, variables = dict(expansion.numbers), problem.rows.variables
    for term in expansion.terms:
        if term.argument is None:
            continue
        if term.learned is None and not (term.argument.path or term.argument.width):
            numbers[term.plane] = _tidied(problem, term, numbers[term.plane])
        elif term.plane.lengths is not None:
            direction = expansion.direction(term)
            swing = np.abs(direction * problem.coordinate_frame.half)
            length = math.copysign(float(np.linalg.norm(direction)) or 1.0, direction[swing.argmax()])
            if (
                len(direction) == len(variables) == 2
                and swing[space := 1 - time_axis(variables)] > _HARDLY_IN_SPACE * swing.max()
            ):
                length = float(direction[space])
            numbers[term.plane] = expansion.numbers[term.plane] / np.append(np.full(len(direction), length), 1)
    order = list(range(len(expansion.terms)))
    for kind in problem.kinds:
        own = [j for j in order if expansion.terms[j].kind is kind and kind.profile is not None]
        for j, other in zip(own, sorted(own, key=lambda j: numbers[expansion.terms[j].plane].tolist()), strict=True):
            order[j] = other
    return expansion.with_numbers(numbers).keeping(order)


def judged(problem: Problem, algorithm: Algorithm, found: Found, solution: Solution, extra: int = 0) -> Outcome:
    """The outcome of a search, whose status is `converged` only if the error of the final numbers meets the goal.

    The goal is the config's tolerance, or else round-off. `extra` counts evaluations that the run has not recorded.
    """
    if algorithm.tolerance is None:
        goal, claim = EXACT * problem.rows.size, "the error is down to round-off"
    else:
        goal, claim = algorithm.tolerance, f"the error is within the tolerance {algorithm.tolerance:g}"
    if solution.error <= goal and found.status != "interrupted":
        return Outcome(solution, "converged", claim, extra)
    if found.status == "converged":
        return Outcome(solution, "stalled", found.reason or "round-off keeps the error from falling further", extra)
    return Outcome(solution, found.status, found.reason, extra)
