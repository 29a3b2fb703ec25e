"""Seeded families of random problems with known answers."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lrx.config import load_config
from lrx.problem.problem import Problem, build_problem

EXACT = 1e-10  # the relative error that counts as solved without noise
NOISE = 0.02  # of the target's root mean square
PLANE = {"t": [0, 1], "x": [-1, 1]}
SPEEDS = {"direction": {"t": "free", "x": 1}, "offset": 0}


@dataclass
class Case:
    config: dict[str, Any]
    truth: np.ndarray  # (ridges, direction and offset)
    box: np.ndarray  # (2, direction and offset): where the truth was drawn from, widened. Only the peers get it.

    def problem(self) -> Problem:
        config = load_config(self.config)
        return build_problem(config.experiment(), Path())


def _case(
    rng: np.random.Generator,
    profiles: list[str],
    truth: Any,
    box: Any,
    domain: Any = PLANE,
    points: int = 33,
    **keys: Any,
) -> Case:
    terms = []
    for profile, numbers in zip(profiles, np.array(truth).tolist(), strict=True):
        argument = " + ".join(f"{a!r}*{name}" for a, name in zip(numbers, domain, strict=False))
        ridge = re.sub(r"\bxi\b", f"({argument} + {numbers[-1]!r})", profile)
        terms.append(f"{rng.uniform(0.5, 1.5) * rng.choice((-1, 1))}*{ridge}")
    if "basis" in keys:
        terms.append("1 + t - x + 0.5*t*x")
    config = {
        "domain": domain,
        "quadrature": {"points": points},
        "target": " + ".join(terms),
        "profiles": profiles,
    }
    return Case(config | keys, np.array(truth, dtype=float), np.array(box, dtype=float))


def _apart(rng: np.random.Generator, count: int, low: float, high: float) -> np.ndarray:
    """Random values that keep some distance, so that each ridge matters."""
    gap = (high - low) / count / 3
    return rng.permutation(np.sort(rng.uniform(low, high - gap * (count - 1), count)) + gap * np.arange(count))


def _turned(rng: np.random.Generator, count: int, least: float, most: float) -> np.ndarray:
    """Ridges of that steepness through random points of the plane's domain."""
    angles, sizes = _apart(rng, count, 0, np.pi), rng.uniform(least, most, count)
    directions = sizes[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    through = rng.uniform((0.2, -0.6), (0.8, 0.6), (count, 2))
    return np.column_stack([directions, -(directions * through).sum(axis=1)])


def wavelets(rng: np.random.Generator) -> Case:
    truth = [(1, a, 0) for a in _apart(rng, 4, -3, 3)]
    profiles = ["mexican_hat(xi)", "haar(xi)", "morlet(xi)", "relu(xi)"]
    keys = {"basis": {"polynomial": 2}, "particle_map": {"direction": {"t": 1}, "offset": 0}}
    return _case(rng, profiles, truth, [[1, -4, 0], [1, 4, 0]], **keys)


def steps(rng: np.random.Generator, count: int = 8, points: int = 33) -> Case:
    truth = [(np.tan(angle), 1, 0) for angle in _apart(rng, count, -1.25, 1.25)]
    return _case(rng, ["step(xi)"] * count, truth, [[-4, 1, 0], [4, 1, 0]], points=points, particle_map=SPEEDS)


def cosines(rng: np.random.Generator, count: int = 8, points: int = 33) -> Case:
    top = 0.5 * count
    truth = [(a, 1, 0) for a in _apart(rng, count, -top, top)]
    box = [[-1.25 * top, 1, 0], [1.25 * top, 1, 0]]
    return _case(rng, ["cos(2*pi*xi)"] * count, truth, box, points=points, particle_map=SPEEDS)


def plane_waves(rng: np.random.Generator, count: int = 3, points: int = 11) -> Case:
    directions = rng.standard_normal((count, 3))
    directions *= (rng.uniform(2, 6, count) / np.linalg.norm(directions, axis=1))[:, None]
    truth = np.column_stack([directions, rng.uniform(-np.pi, np.pi, count)])
    cube = {name: [-1, 1] for name in "xyz"}
    return _case(rng, ["sin(xi)"] * count, truth, [[-7, -7, -7, -4], [7, 7, 7, 4]], cube, points)


def free_wavelets(rng: np.random.Generator) -> Case:
    profiles = ["mexican_hat(xi)", "morlet(xi)", "gaussian(xi)", "(xi*gaussian(xi))"]
    return _case(rng, profiles, _turned(rng, 4, 1.5, 5), [[-6] * 3, [6] * 3])


def fronts(rng: np.random.Generator) -> Case:
    return _case(rng, ["tanh(xi)"] * 4, _turned(rng, 4, 4, 15), [[-18] * 3, [18] * 3])


def mixed(rng: np.random.Generator) -> Case:
    profiles = ["sin(xi)", "tanh(xi)", "sech2(xi)", "relu(xi)"]
    return _case(rng, profiles, _turned(rng, 4, 3, 10), [[-12] * 3, [12] * 3], basis={"polynomial": 2})


FAMILIES: dict[str, Callable[[np.random.Generator], Case]] = {
    family.__name__.replace("_", " "): family
    for family in (wavelets, steps, cosines, plane_waves, free_wavelets, fronts, mixed)
}


def draw(name: str, seed: int, noisy: bool) -> tuple[Case, Problem, float]:
    """A case, its problem, and the error that counts as solved: `EXACT`, or that of the true ridges."""
    from lrx.problem.solve import solve

    rng = np.random.default_rng((seed, list(FAMILIES).index(name)))
    case = FAMILIES[name](rng)
    problem = case.problem()
    if not noisy:
        return case, problem, EXACT * problem.rows.size
    rows = problem.rows
    values = rows.values + NOISE * rows.values.std() * rng.standard_normal(len(rows))
    case.config = {key: value for key, value in case.config.items() if key != "quadrature"}
    case.config["target"] = {"points": rows.points, "values": values}
    problem = case.problem()
    return case, problem, solve(problem, problem.ridges, case.truth).error * (1 + 1e-9)
