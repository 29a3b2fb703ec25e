"""Figures 1 and 2: the cost as a function of the particle, and the particles on their way."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.colors import LogNorm

from lrx.arrays import Floats
from lrx.paper import claims
from lrx.paper.claims import Claim
from lrx.paper.reproduction import Reproduction, draw_plane
from lrx.report.drawing import COLOURS
from lrx.result import Result
from lrx.runs.run import Progress

# The iterations that Figure 2 shows.
_STAGES = (0, 1, 5, 25, 56, 90)
# In these cases of Figure 1 the two profiles are equal.
_SYMMETRIC_CASES = (1, 2)
# A cost is symmetric if it differs from its mirror image by less than this share of its largest value.
_SYMMETRY = 1e-6
# Smaller differences are round-off, which would change the page from one CPU to the next.
_LEAST_SHOWN = 1e-9
# Positions this close cannot be told apart in the figure.
_NEAR = 0.01


class Iteration(NamedTuple):
    """All particles of the grid and their errors, at the end of one iteration."""

    positions: Floats  # (2, particles), wrapped into [-1, 1]
    errors: Floats


def _watched(reproduction: Reproduction, name: str, subfolder: str) -> tuple[Result, list[Iteration]]:
    iterations = []

    def watch(progress: Progress) -> None:
        if progress.positions is not None and progress.errors is not None:
            wrapped = progress.positions - 2 * np.round(progress.positions / 2)
            iterations.append(Iteration(wrapped, progress.errors.copy()))

    return reproduction.fit(name, subfolder, watch=watch), iterations


def _landscape_claims(case: int, costs: Floats) -> list[Claim]:
    neighbours = [np.roll(costs, (i, j), (0, 1)) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]
    is_minimum = costs < np.min(neighbours, axis=0)
    subject = f"case {case} has several local minima"
    if case not in _SYMMETRIC_CASES:
        minima = int(is_minimum.sum())
        return [claims.statement(subject, f"{minima} on the grid", minima > 1)]
    minima = int(np.triu(is_minimum).sum())  # with its mirror image, a single one would count as several
    gap = np.abs(costs - costs.T).max() / costs.max()
    symmetry = f"to {max(gap, _LEAST_SHOWN):.0e}"
    return [
        claims.statement(subject, f"{minima} on the grid, without mirror images", minima > 1),
        claims.statement(f"case {case} is symmetric", symmetry, gap < _SYMMETRY, inevitable="its profiles are equal"),
    ]


def landscape(reproduction: Reproduction) -> list[Claim]:
    results, starts = {}, {}
    for case in (1, 2, 3):
        results[case], (starts[case], *_) = _watched(reproduction, f"landscape-{case}", f"case-{case}")
    columns = [*starts[1].positions, *(start.errors for start in starts.values())]
    reproduction.table("costs", ("p1", "p2", "case 1", "case 2", "case 3"), zip(*columns, strict=True))
    found = []
    with reproduction.figure(10, 5.6) as figure:
        for case, (top, bottom) in zip(results, figure.subplots(2, 3).T, strict=True):
            costs = starts[case].errors.reshape(math.isqrt(len(starts[case].errors)), -1)
            draw_plane(top, results[case], f"case {case}: the function $u$")
            image = bottom.imshow(
                costs.T, origin="lower", extent=(-1, 1, -1, 1), aspect="auto", norm=LogNorm(), cmap="magma"
            )
            figure.colorbar(image, ax=bottom)
            bottom.set(title=f"case {case}: the cost", xlabel="$p_1$", ylabel="$p_2$")
            found += _landscape_claims(case, costs)
    return found


def swarm_claims(positions: Floats, best: Floats) -> list[Claim]:
    is_near = np.abs(positions - best[:, None]) < _NEAR
    gathered, aligned = is_near.all(axis=0).mean(), is_near.any(axis=0).mean()
    inevitable = "they all sit in that point" if gathered == 1 else ""
    return [
        claims.statement(
            "not all particles gather in one point", f"{gathered:.0%} are within {_NEAR} of it", gathered < 1
        ),
        claims.statement(
            "most lie on the axis-parallel lines through it",
            f"{aligned:.0%}, within {_NEAR}",
            aligned > 0.5,
            inevitable,
        ),
    ]


def swarm(reproduction: Reproduction) -> list[Claim]:
    _, iterations = _watched(reproduction, "swarm", "")
    stages = {k: iterations[min(k, len(iterations) - 1)].positions for k in _STAGES}
    rows = ((k, *position) for k, positions in stages.items() for position in positions.T)
    reproduction.table("particles", ("iteration", "p1", "p2"), rows)
    last = iterations[-1]
    best = last.positions[:, last.errors.argmin()]
    with reproduction.figure(9, 6) as figure:
        for axes, (k, positions) in zip(figure.subplots(2, 3).flat, stages.items(), strict=True):
            axes.plot(*best, "+", markersize=14, color=COLOURS[1], label="the minimum found")
            axes.plot(*positions, "o", markersize=3, color=COLOURS[0], label="particles")
            axes.set(title=f"$k = {k}$", xlabel="$p_1$", ylabel="$p_2$", xlim=(-1, 1), ylim=(-1, 1), aspect=1)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return swarm_claims(last.positions, best)
