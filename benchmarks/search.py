"""The default search against other global optimisers, all on lrx's cost function and one thread.

Usage: python -m benchmarks.search [PROBLEMS [SECONDS]]. Seeds below 1000 served for tuning and are not used.
"""

import contextlib
import itertools
import logging
import multiprocessing
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.optimize

from benchmarks import families
from benchmarks.common import heading, table
from lrx.config.schema import Algorithm
from lrx.kernels.jit import thread_count, using_threads
from lrx.problem.cost import Cost
from lrx.problem.frame import Frame
from lrx.problem.problem import Problem
from lrx.runs.run import Run
from lrx.search.dispatch import search
from lrx.threads import one_blas_thread

FIRST_SEED = 1000
_GROWTH_LIMIT = 5.0  # seconds


class Done(Exception):
    """Carries whether the goal was reached in time."""


class BoxedCost:
    """The cost over the unknowns, in a box round the truth that lrx's own searches do not get."""

    def __init__(self, case: families.Case, problem: Problem, goal: float, deadline: float) -> None:
        self.problem, self.goal, self.deadline = problem, goal, deadline
        self.free = np.array([ridge.free for ridge in problem.ridges])
        self.fixed = np.array([ridge.start for ridge in problem.ridges])
        self.low, self.high = (np.broadcast_to(end, self.free.shape)[self.free] for end in case.box)
        self.cost = Cost(problem)

    def particles(self, x: np.ndarray) -> np.ndarray:
        out = np.repeat(self.fixed[None], len(x), axis=0)
        out[:, self.free] = x
        return out

    def judge(self, error: float) -> None:
        if error <= self.goal or time.process_time() > self.deadline:
            raise Done(error <= self.goal)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        errors = self.cost.errors(self.problem.ridges, self.particles(x))
        self.judge(errors.min())
        return errors


def evolution(f: BoxedCost, rng: np.random.Generator) -> None:
    bounds = list(zip(f.low, f.high, strict=True))
    options = {"vectorized": True, "updating": "deferred", "polish": False, "popsize": 8, "recombination": 0.9}
    scipy.optimize.differential_evolution(lambda x: f(x.T), bounds, tol=1e-10, maxiter=10**6, rng=rng, **options)


def cma_es(f: BoxedCost, rng: np.random.Generator) -> None:
    import cma

    for restart in itertools.count():  # IPOP
        options = {"popsize": 24 << restart, "seed": rng.integers(1, 2**31), "verbose": -9, "tolfun": 1e-12}
        strategy = cma.CMAEvolutionStrategy(rng.uniform(f.low, f.high) / 2, 0.2 * (f.high - f.low).mean(), options)
        while not strategy.stop():
            x = strategy.ask()
            strategy.tell(x, f(np.array(x)).tolist())


def swarm(f: BoxedCost, rng: np.random.Generator) -> None:
    import pyswarms

    np.random.seed(rng.integers(2**31))
    constriction = {"c1": 1.49618, "c2": 1.49618, "w": 0.7298}
    optimiser = pyswarms.single.GlobalBestPSO(50, len(f.low), constriction, (f.low, f.high), bh_strategy="nearest")
    optimiser.optimize(f, 600, verbose=False)


def multistart(f: BoxedCost, rng: np.random.Generator) -> None:
    """From the best of 64 random points: variable projection, with lrx's compiled columns and derivatives."""
    problem, ridges = f.problem, f.problem.ridges
    cost, count = Cost(problem, Frame(problem.rows.box)), len(problem.rows)
    values = np.cumsum([0, *(1 + f.free.sum(axis=1))])[:-1]
    last: dict[str, Any] = {}

    def residual(x: np.ndarray) -> np.ndarray:
        columns = problem.span.remainder(cost.columns(ridges, f.particles(x[None])[0], True)[:, :count])
        own, slopes = columns[values], np.delete(columns, values, axis=0)
        gram = own @ own.T
        inverse = np.linalg.inv(gram + 1e-14 * (np.trace(gram) + 1e-200) * np.eye(len(own)))
        coefficients = inverse @ (own @ cost.residual)
        left = cost.residual - coefficients @ own
        f.judge(np.linalg.norm(left) * cost.scale)
        slopes *= np.repeat(coefficients, f.free.sum(axis=1))[:, None]
        last["jacobian"] = (slopes @ own.T @ inverse @ own - slopes).T
        return left

    starts = rng.uniform(f.low, f.high, (64, len(f.low)))
    start = cost.frame.inward(ridges, f.particles(starts)[f(starts).argmin()])[f.free]
    with contextlib.suppress(ValueError, np.linalg.LinAlgError):
        scipy.optimize.least_squares(residual, start, lambda _: last["jacobian"], method="lm", ftol=1e-11, max_nfev=60)


PEERS: dict[str, Callable[[BoxedCost, np.random.Generator], None]] = {
    "differential evolution": evolution,
    "CMA-ES": cma_es,
    "pyswarms": swarm,
    "multistart": multistart,
}
METHODS = ("auto", "grid", *PEERS)


def attempt(method: str, case: families.Case, problem: Problem, goal: float, limit: float) -> tuple[bool, float]:
    """Whether the goal was reached, and the time; a failure counts as the limit."""
    start, solved = time.process_time(), False
    with using_threads(1), one_blas_thread(), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        if method in PEERS:
            objective, rng = BoxedCost(case, problem, goal, start + limit), np.random.default_rng(0)
            try:
                while True:
                    PEERS[method](objective, rng)
            except Done as done:
                solved = bool(done.args[0])
        else:
            algorithm = Algorithm.model_validate({"method": method, "tolerance": goal})
            solved = search(problem, algorithm, Run(time_limit=limit)).solution.error <= goal * (1 + 1e-12)
    seconds = time.process_time() - start
    return (True, seconds) if solved and seconds <= limit else (False, limit)


def _trial(task: tuple[str, bool, int, float]) -> list[tuple[bool, float]]:
    name, noisy, seed, limit = task
    logging.disable(logging.INFO)  # pyswarms sends every library's log to the terminal
    if seed < FIRST_SEED + thread_count():  # load and compile
        for method in METHODS:
            attempt(method, *families.draw(name, 0, noisy), 0.01)
    return [attempt(method, *families.draw(name, seed, noisy), limit) for method in METHODS]


def _geometric(values: Any, axis: int | None = None) -> Any:
    return np.exp(np.log(values).mean(axis=axis))


def comparison(count: int, limit: float) -> Iterator[list[str]]:
    everything = []
    # pyswarms writes a log into the working folder.
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, context.Pool(thread_count(), os.chdir, [folder]) as pool:
        for noisy, name in itertools.product((False, True), families.FAMILIES):
            tasks = [(name, noisy, FIRST_SEED + k, limit) for k in range(count)]
            everything.append(np.array(pool.map(_trial, tasks, chunksize=1)))
            yield _row(name + ", noisy" * noisy, everything[-1])
    yield _row("all", np.concatenate(everything))


def _row(label: str, results: np.ndarray) -> list[str]:
    shares, times = results[..., 0].mean(axis=0), _geometric(results[..., 1], 0)
    cells = [f"{share:.0%}, {1000 * seconds:,.0f}" for share, seconds in zip(shares, times, strict=True)]
    best_peer = 1 + times[1:].argmin()
    bound = "" if shares[best_peer] == 1 else "≥ "  # its failures count as no more than the limit
    return [label, *cells, f"{bound}{times[best_peer] / times[0]:.0f}"]


def growth(problems: int) -> Iterator[list[str]]:
    sweeps = {"cosines": ((4, 8, 16, 32), 65), "steps": ((4, 8, 16), 65), "plane waves": ((1, 2, 4), 11)}
    for name, (counts, points) in sweeps.items():
        cells, times = [], []
        for count in counts:
            generators = [np.random.default_rng(FIRST_SEED + k) for k in range(problems)]
            cases = [families.FAMILIES[name](rng, count, points) for rng in generators]
            attempt("auto", cases[0], cases[0].problem(), 0.0, 0.01)  # load and compile
            results = []
            for case in cases:
                problem = case.problem()
                results.append(attempt("auto", case, problem, families.EXACT * problem.rows.size, _GROWTH_LIMIT))
            solved, seconds = np.array(results).T
            times.append(_geometric(seconds))
            cells.append(f"{count}: {solved.mean():.0%}, {1000 * times[-1]:,.0f}")
        yield [name, "; ".join(cells), f"{np.polyfit(np.log(counts), np.log(times), 1)[0]:.1f}"]


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 4
    limit = float(sys.argv[2]) if len(sys.argv) > 2 else 1.0
    heading(f"Searches: share solved within {limit:g} s, and geometric mean time in ms, on {count} problems each")
    table(("family", *METHODS, "best peer / auto"), comparison(count, limit))
    heading(f"More ridges, with a limit of {_GROWTH_LIMIT:g} s")
    table(("family", "M: solved, ms", "time grows as M to the power"), growth(count))
