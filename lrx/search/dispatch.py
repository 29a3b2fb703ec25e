"""From a problem to its solution: the search that the config asks for, and the final coefficients."""

from dataclasses import dataclass, replace

import numpy as np

from lrx.config.schema import Algorithm
from lrx.problem.cost import Cost, Frame
from lrx.problem.problem import Problem
from lrx.problem.ridges import count_unknowns
from lrx.problem.solve import Solution, solve
from lrx.search.auto import search_auto
from lrx.search.canonical import tidied
from lrx.search.grid import search_grid
from lrx.search.polish import polish
from lrx.search.run import EXACT, Found, Run
from lrx.status import Status


@dataclass(frozen=True, eq=False)
class Outcome:
    solution: Solution
    status: Status
    reason: str
    extra_evaluations: int = 0  # of a polish after the grid


def search(problem: Problem, algorithm: Algorithm, run: Run) -> Outcome:
    frame, extra = Frame(problem.rows.box), 0
    if not problem.learns and not count_unknowns(problem.ridges):
        particle = np.array([ridge.start for ridge in problem.ridges]).reshape(-1, len(frame.half) + 1)
        found = Found(
            problem.ridges,
            particle,
            "converged",
            "no direction or offset is free, so these coefficients are optimal",
        )
        solution = solve(problem, found.ridges, particle)
        run.record(0, solution.error, 1)
        if algorithm.tolerance is None:
            return Outcome(solution, found.status, found.reason)
        return _judged(problem, algorithm, found, solution, 0)
    if algorithm.method == "grid":
        found = search_grid(problem, algorithm, run)
        if algorithm.polish or problem.learns:
            found, extra = _finished(problem, algorithm, found, frame, run)
        return _judged(problem, algorithm, found, solve(problem, found.ridges, found.particle), extra)
    if problem.learns:
        from lrx.search.learn import search_learned

        found = search_learned(problem, algorithm, run)
    else:
        found = search_auto(problem, algorithm, run)
    tidy = np.array([tidied(*pair, frame, problem.rows) for pair in zip(found.ridges, found.particle, strict=True)])
    # Interchangeable ridges are listed by their directions.
    for kind in set(found.ridges):
        own = [j for j, ridge in enumerate(found.ridges) if ridge is kind]
        tidy[own] = sorted(tidy[own].tolist())
    solution = solve(problem, found.ridges, tidy)
    if run.state.history and solution.error > 1.001 * run.state.history[-1].error + 1e-14 * problem.rows.size:
        # Tidying rounds the numbers anew, which can move a point across a jump.
        solution = min(solution, solve(problem, found.ridges, found.particle), key=lambda option: option.error)
    return _judged(problem, algorithm, found, solution, 0)


def _finished(problem: Problem, algorithm: Algorithm, found: Found, frame: Frame, run: Run) -> tuple[Found, int]:
    """After the grid: the default search's polish if it is asked for, and the detail of learned profiles."""
    ridges, particle = found.ridges, frame.inward(found.ridges, found.particle)
    if problem.learns:
        from lrx.problem.learned import SplineCost
        from lrx.search.pursuit import settled

        cost = SplineCost(problem, frame)
        fit = settled(
            cost,
            cost.fit(cost.plain_layout(ridges, particle)),
            lambda: not algorithm.polish or run.halted(),
            1e-5,
        )
        (ridges, particle), spent = cost.as_given(cost.refined(fit).layout), cost.evaluations
    else:
        particle, _, spent = polish(
            Cost(problem, frame), ridges, particle, np.random.default_rng(algorithm.seed), run.halted
        )
    return replace(found, ridges=ridges, particle=frame.outward(ridges, particle)), spent


def _judged(problem: Problem, algorithm: Algorithm, found: Found, solution: Solution, extra: int) -> Outcome:
    """The status, by the error of the final numbers."""
    status, reason = found.status, found.reason
    if algorithm.tolerance is not None:
        met, claim = (
            solution.error <= algorithm.tolerance,
            f"the error is within the tolerance {algorithm.tolerance:g}",
        )
    else:
        met, claim = solution.error <= EXACT * problem.rows.size, "the error is down to round-off"
    if met and status != "interrupted":
        status, reason = "converged", claim
    elif status == "converged":
        status, reason = "stalled", reason or "round-off keeps the error from falling further"
    return Outcome(solution, status, reason, extra)
