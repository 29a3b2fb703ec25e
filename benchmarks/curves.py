"""Random curves: lrx without starting values or ranges, beside lmfit with either.

Usage: python -m benchmarks.curves [PROBLEMS]. Seeds below 1000 served for tuning and are not used.
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress

import lmfit
import numpy as np

import lrx
from benchmarks import models
from benchmarks.common import heading, table

FIRST_SEED = 1000
# A fit is solved if its rss is within this factor of what a start at the truth reaches.
_SOLVED = 1.001
# Differential evolution stops after this many evaluations, which take about as long as lrx's slowest fits.
_MOST_EVALUATIONS = 15_000


def with_lrx(case: models.Case) -> float:
    return lrx.fit(case.config(), threads=1).rss or np.inf


def _minimiser(case: models.Case, bounded: bool) -> lmfit.Minimizer:
    """Unknowns and residuals are scaled to order one, as a careful user would scale them."""
    function, spread, parameters = case.model.function(), case.values.std(), lmfit.Parameters()
    units = {name: abs(own.rough) for name, own in case.model.unknowns.items()}
    for name, own in case.model.unknowns.items():
        low, high = (own.low, own.high) if bounded else (-np.inf, np.inf)
        parameters.add(name, own.rough / units[name], min=low / units[name], max=high / units[name])

    def residual(values: lmfit.Parameters) -> np.ndarray:
        curve = function({name: values[name].value * unit for name, unit in units.items()})
        return np.nan_to_num((curve - case.values) / spread, nan=1e6, posinf=1e6, neginf=-1e6)

    return lmfit.Minimizer(residual, parameters, calc_covar=False)


def from_rough_values(case: models.Case) -> float:
    return float(_minimiser(case, bounded=False).leastsq().chisqr * case.values.var())


def with_evolution(case: models.Case) -> float:
    minimiser = _minimiser(case, bounded=True)
    evolved = minimiser.minimize("differential_evolution", max_nfev=_MOST_EVALUATIONS, seed=0)
    return float(_minimiser(case, bounded=True).leastsq(evolved.params).chisqr * case.values.var())


METHODS: dict[str, Callable[[models.Case], float]] = {
    "lrx": with_lrx,
    "lmfit, rough starting values": from_rough_values,
    "lmfit, differential evolution": with_evolution,
}


def attempt(method: str, case: models.Case, reference: float) -> tuple[bool, float]:
    start, rss = time.process_time(), np.inf
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"), suppress(ValueError, lrx.InputError):
        rss = METHODS[method](case)
    return rss <= _SOLVED * reference, time.process_time() - start


def _row(label: str, results: np.ndarray) -> list[str]:
    shares, times = results[..., 0].mean(axis=0), np.exp(np.log(results[..., 1]).mean(axis=0))
    return [label, *(f"{share:.0%}, {1000 * seconds:,.0f}" for share, seconds in zip(shares, times, strict=True))]


def comparison(count: int) -> Iterator[list[str]]:
    everything = []
    for name in models.FAMILIES:
        cases = [models.draw(name, FIRST_SEED + k) for k in range(count)]
        everything.append(np.array([[attempt(method, case, case.reference()) for method in METHODS] for case in cases]))
        yield _row(name, everything[-1])
    yield _row("all", np.concatenate(everything))


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 5
    with_lrx(models.draw("voigt line", 0))  # the imports
    heading(f"Curves: share solved, and geometric mean time in ms, on {count} problems each")
    table(("family", *METHODS), comparison(count))
