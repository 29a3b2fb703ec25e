"""The families of solver output on which the benchmark of model reduction trains."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks import solvers
from lrx.arrays import Floats

Values = dict[str, float]
Grid = dict[str, Floats]
WAVES = {"profiles": [{"profile": "wave", "count": "auto"}]}


@dataclass(frozen=True)
class Case:
    name: str
    solve: Callable[..., Floats]  # on `grid`
    grid: Grid
    truth: Callable[..., Floats]  # on `test_grid`, which has times or places that training does not see
    test_grid: Grid
    ranges: dict[str, tuple[float, float]]
    samples: list[Values] | None = None  # None leaves them to lrx, which then calls the solver
    tolerance: float | None = None
    tests: list[Values] = field(default_factory=list)  # beside random ones
    random_tests: int = 6
    expansion: dict[str, Any] = field(default_factory=lambda: WAVES)
    fields: list[str] | None = None  # along the last axis of a solution, if there are several

    def test_values(self) -> list[Values]:
        return [*self.tests, *random_values(self.ranges, self.random_tests, seed=1)]


def random_values(ranges: dict[str, tuple[float, float]], count: int, seed: int) -> list[Values]:
    rng = np.random.default_rng(seed)
    return [{name: rng.uniform(*ends) for name, ends in ranges.items()} for _ in range(count)]


def even_values(ranges: dict[str, tuple[float, float]], count: int) -> list[Values]:
    axes = [np.linspace(*ends, count).tolist() for ends in ranges.values()]
    return [dict(zip(ranges, values, strict=True)) for values in itertools.product(*axes)]


def burgers(name: str, cells: int, stride: int) -> Case:
    """Every `stride`-th step is stored, and all are tested."""
    times, places = solvers.BURGERS_STEP * np.arange(solvers.BURGERS_STEPS + 1), solvers.burgers_places(cells)
    ranges = {"inflow": (4.25, 5.5), "growth": (0.015, 0.03)}
    return Case(
        name,
        solve=lambda **values: solvers.burgers_with_source(**values, cells=cells)[::stride],
        grid={"t": times[::stride], "x": places},
        truth=lambda **values: solvers.burgers_with_source(**values, cells=cells),
        test_grid={"t": times, "x": places},
        ranges=ranges,
        samples=even_values(ranges, 4),
        tests=[{"inflow": 4.3, "growth": 0.021}, {"inflow": 5.15, "growth": 0.0285}],
    )


def on_a_circle(times: int, cells: int) -> tuple[Grid, Grid]:
    """A grid, and one that also has the times and places halfway."""
    coarse = {"t": np.linspace(0, 1, times), "x": np.arange(cells) / cells}
    return coarse, {"t": np.linspace(0, 1, 2 * times - 1), "x": np.arange(2 * cells) / (2 * cells)}


def advection() -> Case:
    grid, finer = on_a_circle(51, 200)
    ranges = {"speed": (0.5, 1.5)}
    return Case(
        "upwind advection",
        solve=lambda speed: solvers.upwind_advection(speed, *grid.values()),
        grid=grid,
        truth=lambda speed: solvers.upwind_advection(speed, *finer.values()),
        test_grid=finer,
        ranges=ranges,
        samples=even_values(ranges, 9),
    )


def viscous_burgers() -> Case:
    grid, finer = on_a_circle(51, 256)
    return Case(
        "viscous Burgers",
        solve=lambda viscosity, mean: solvers.viscous_burgers(viscosity, mean, *grid.values()),
        grid=grid,
        truth=lambda viscosity, mean: solvers.viscous_burgers(viscosity, mean, *finer.values()),
        test_grid=finer,
        ranges={"viscosity": (1e-3, 4e-3), "mean": (0.5, 1.5)},
        tolerance=5e-3,
    )


def flame() -> Case:
    grid, finer = on_a_circle(51, 256)
    return Case(
        "flame",
        solve=lambda rate: solvers.reaction_fronts(rate, 1.0, 50),
        grid=grid,
        truth=lambda rate: solvers.reaction_fronts(rate, 1.0, 100),
        test_grid={"t": finer["t"], "x": grid["x"]},
        ranges={"rate": (50.0, 200.0)},
        tolerance=1e-2,
    )


def several_waves(
    name: str, solver: Callable[..., Floats], last_time: float, fields: list[str] | None, **ranges: tuple[float, float]
) -> Case:
    """Seven runs on 41 times and 200 cells. It is tested at twice the times."""
    places = (np.arange(200) + 0.5) / 200
    grid, finer = ({"t": np.linspace(0, last_time, times), "x": places} for times in (41, 81))

    def truth(**values: float) -> Floats:
        return solver(*values.values(), *finer.values())

    return Case(name, lambda **at: truth(**at)[::2], grid, truth, finer, ranges, even_values(ranges, 7), fields=fields)


def thermal_block() -> Case:
    """pyMOR's 2 × 2 block. It is tested at its own nodes."""
    from pymor.analyticalproblems.thermalblock import thermal_block_problem
    from pymor.discretizers.builtin import discretize_stationary_cg

    model, parts = discretize_stationary_cg(thermal_block_problem((2, 2)), diameter=1 / 40)
    nodes = dict(zip("xy", parts["grid"].centers(2).T, strict=True))
    ranges = dict.fromkeys(("d1", "d2", "d3", "d4"), (0.1, 1.0))

    def solve(**values: float) -> Floats:
        return np.ravel(model.solve([values[name] for name in ranges]).to_numpy())

    samples = random_values(ranges, 50, seed=0)
    modes = {"basis": {"pod": 10}}
    return Case("thermal block", solve, nodes, solve, nodes, ranges, samples, random_tests=100, expansion=modes)


def cases() -> Iterator[Case]:
    yield burgers("Burgers with a source", cells=256, stride=5)
    yield burgers("the same, 26 × 128", cells=128, stride=20)
    yield advection()
    yield viscous_burgers()
    yield flame()
    yield several_waves("two fronts", solvers.two_fronts, 20, None, threshold=(0.3, 0.45))
    yield several_waves("three pulses", solvers.three_pulses, 0.6, None, speed=(0.8, 1.2))
    yield several_waves("dam break", solvers.dam_break, 0.25, ["h", "hu"], depth=(1.5, 3))
    yield several_waves("sound in a ring", solvers.sound_in_a_ring, 1, ["p", "v"], speed=(0.8, 1.2))
    yield several_waves("wave packet", solvers.wave_packet, 1, None, speed=(0.2, 0.5))
    yield thermal_block()
