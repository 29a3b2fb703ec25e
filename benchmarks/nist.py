"""NIST's certified nonlinear regressions, from no starting values.

Usage: python -m benchmarks.nist [FOLDER [SEEDS]]. The folder holds any of the 27 files of the Statistical Reference
Datasets, such as Thurber.dat; lmfit's source distribution has them all, under NIST_STRD.
"""

import itertools
import re
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import lrx
from benchmarks.common import DATA, heading, table
from lrx.result import Result

_CHWIRUT = "exp(-b1*x)/(b2 + b3*x)"
_LANCZOS = "b1*exp(-b2*x) + b3*exp(-b4*x) + b5*exp(-b6*x)"
_GAUSS = "b1*exp(-b2*x) + b3*exp(-(x - b4)^2/b5^2) + b6*exp(-(x - b7)^2/b8^2)"
_CUBICS = "(b1 + b2*x + b3*x^2 + b4*x^3)/(1 + b5*x + b6*x^2 + b7*x^3)"
# As the files' headers state them, in NIST's order of difficulty.
MODELS = {
    "Misra1a": "b1*(1 - exp(-b2*x))",
    "Chwirut2": _CHWIRUT,
    "Chwirut1": _CHWIRUT,
    "Lanczos3": _LANCZOS,
    "Gauss1": _GAUSS,
    "Gauss2": _GAUSS,
    "DanWood": "b1*x^b2",
    "Misra1b": "b1*(1 - (1 + b2*x/2)^(-2))",
    "Kirby2": "(b1 + b2*x + b3*x^2)/(1 + b4*x + b5*x^2)",
    "Hahn1": _CUBICS,
    "Nelson": "b1 - b2*x1*exp(-b3*x2)",
    "MGH17": "b1 + b2*exp(-x*b4) + b3*exp(-x*b5)",
    "Lanczos1": _LANCZOS,
    "Lanczos2": _LANCZOS,
    "Gauss3": _GAUSS,
    "Misra1c": "b1*(1 - (1 + 2*b2*x)^(-0.5))",
    "Misra1d": "b1*b2*x*(1 + b2*x)^(-1)",
    "Roszman1": "b1 - b2*x - arctan(b3/(x - b4))/pi",
    "ENSO": "b1 + b2*cos(2*pi*x/12) + b3*sin(2*pi*x/12) + b5*cos(2*pi*x/b4) + b6*sin(2*pi*x/b4)"
    " + b8*cos(2*pi*x/b7) + b9*sin(2*pi*x/b7)",
    "MGH09": "b1*(x^2 + x*b2)/(x^2 + x*b3 + b4)",
    "Thurber": _CUBICS,
    "BoxBOD": "b1*(1 - exp(-b2*x))",
    "Rat42": "b1/(1 + exp(b2 - b3*x))",
    "MGH10": "b1*exp(b2/(x + b3))",
    "Eckerle4": "(b1/b2)*exp(-0.5*((x - b3)/b2)^2)",
    "Rat43": "b1/(1 + exp(b2 - b3*x))^(1/b4)",
    "Bennett5": "b1*(b2 + x)^(-1/b3)",
}
_HEADER_LINES = 60


class Certified(NamedTuple):
    config: dict[str, Any]
    rss: float
    deviations: np.ndarray  # of b1, b2, …


def read(path: Path) -> Certified:
    text, model = path.read_text(), MODELS[path.stem]
    deviations = np.array(re.findall(r"b\d+ =.* (\S+)\s*$", text, re.MULTILINE), dtype=float)
    values, *variables = np.loadtxt(path, skiprows=_HEADER_LINES).T
    names = ["x"] if len(variables) == 1 else ["x1", "x2"]
    config = {
        "target": {
            "points": np.column_stack(variables),
            "values": np.log(values) if "log[y]" in text else values,
            "variables": names,
        },
        "unknowns": [f"b{k + 1}" for k in range(len(deviations))],
        "basis": {"function": model, "coefficient": 1},
    }
    return Certified(config, float(re.findall(r"Residual Sum of Squares:\s+(\S+)", text)[0]), deviations)


def digits(found: Any, certified: Any) -> float:
    """How many agree, in the worst entry. NIST certifies 11."""
    return float(-np.log10(np.abs(np.asarray(found, dtype=float) / certified - 1).max() + 1e-11))


def agreement(result: Result, certified: Certified) -> tuple[float, float]:
    """The digits of the rss and of the standard deviations. These are sorted, since like terms may trade names."""
    errors = [estimate.standard_error or np.nan for estimate in (result.unknowns or {}).values()]
    return digits(result.rss, certified.rss), digits(np.sort(errors), np.sort(certified.deviations))


def rows(folder: Path, seeds: int) -> Iterator[list[str]]:
    for path in (folder / f"{name}.dat" for name in MODELS):
        if path.exists():
            certified, start = read(path), time.process_time()
            results = [lrx.fit(certified.config | {"algorithm": {"seed": seed}}) for seed in range(seeds)]
            seconds = (time.process_time() - start) / seeds
            rss, deviations = np.min([agreement(result, certified) for result in results], axis=0)
            yield [path.stem, f"{rss:.1f}", f"{deviations:.1f}", f"{seconds:.2f}"]


if __name__ == "__main__":
    folder, seeds = (given or usual for given, usual in itertools.zip_longest(sys.argv[1:], (DATA / "nist", "3")))
    heading(f"NIST: digits that agree with the certified values, in the worst of {seeds} seeds")
    table(("set", "rss", "standard deviations", "seconds"), rows(Path(folder), int(seeds)))
