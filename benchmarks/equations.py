"""The error bound beside the true error, on random equations: `python -m benchmarks.equations [COUNT [FIRST_SEED]]`."""

import sys
import time
from typing import NamedTuple

import numpy as np

import lrx
from benchmarks.common import heading, table
from benchmarks.equation_cases import Case, random_case
from lrx.config import load_config
from lrx.formula import parse, tabulate
from lrx.problem.bound.certificate import certify
from lrx.problem.equation import Posed
from lrx.problem.quadrature import Rule


class Trial(NamedTuple):
    family: str
    error: float
    bound: float  # NaN if there is none
    cost: float  # the processor time of the bound, over that of the fit without it


def tried(case: Case) -> Trial:
    start = time.process_time()
    result = lrx.fit(case.config)
    fitted = time.process_time()
    certify(Posed.of(load_config(case.config).experiment()), result)
    bounding = time.process_time() - fitted
    points, weights = Rule("gauss", (200, 600)).on(np.array([[0.0, 0.0], [1.0, 1.0]]))
    exact = tabulate(parse(case.solution, ("t", "x"), {}), ("t", "x"), points)
    error = np.sqrt(weights @ (result.predict(points) - exact) ** 2 / (weights @ exact**2))
    return Trial(case.family, error, result.error_bound or np.nan, bounding / max(fitted - start - bounding, 1e-9))


def row(name: str, trials: list[Trial]) -> list[object]:
    errors, bounds, costs = np.array([trial[1:] for trial in trials]).T
    ratios = bounds / errors
    large = ratios[(errors > 1e-4) & np.isfinite(ratios)]
    spread = f"{np.median(large):.2f} ({large.min():.2f} to {large.max():.2f})" if len(large) else ""
    cost = f"{np.median(costs):.2f} (at most {costs.max():.2f})"
    return [name, len(trials), np.isnan(bounds).sum(), (ratios < 1).sum(), len(large), spread, cost]


def main(count: int = 100, first_seed: int = 1000) -> None:
    heading("The error bound")
    trials = [tried(random_case(seed)) for seed in range(first_seed, first_seed + count)]
    families = dict.fromkeys(trial.family for trial in trials)
    rows = [row(family, [trial for trial in trials if trial.family == family]) for family in families]
    header = [
        "equations",
        "count",
        "no bound",
        "bound below error",
        "errors above 1e-4",
        "bound / error",
        "bound / fit",
    ]
    table(header, [*rows, row("all", trials)])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
