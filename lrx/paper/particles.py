"""Figures 1 and 2: the cost as a function of the particle, and the particles on their way."""

import numpy as np
from matplotlib.colors import LogNorm

from lrx.arrays import Floats
from lrx.paper import claims
from lrx.paper.claims import Claim
from lrx.paper.workshop import Workshop, draw_plane
from lrx.report.drawing import COLOURS
from lrx.result import Result
from lrx.runs.run import Progress

_STAGES = (0, 1, 5, 25, 56, 90)


def _watched(shop: Workshop, name: str, subfolder: str) -> tuple[Result, list[tuple[Floats, Floats]]]:
    """With the wrapped positions and the errors of each iteration."""
    states = []

    def watch(progress: Progress) -> None:
        if progress.positions is not None and progress.errors is not None:
            states.append((progress.positions - 2 * np.round(progress.positions / 2), progress.errors.copy()))

    return shop.fit(name, subfolder, watch=watch), states


def landscape(shop: Workshop) -> list[Claim]:
    cases = [_watched(shop, f"landscape-{case}", f"case-{case}") for case in (1, 2, 3)]
    costs = [states[0][1] for _, states in cases]
    shop.table("costs", ("p1", "p2", "case 1", "case 2", "case 3"), zip(*cases[0][1][0][0], *costs, strict=True))
    found = []
    with shop.figure(10, 5.6) as figure:
        for case, ((result, _), cost, (top, bottom)) in enumerate(
            zip(cases, costs, figure.subplots(2, 3).T, strict=True), 1
        ):
            table = cost.reshape(round(len(cost) ** 0.5), -1)
            draw_plane(top, result, f"case {case}: the function $u$")
            image = bottom.imshow(
                table.T, origin="lower", extent=(-1, 1, -1, 1), aspect="auto", norm=LogNorm(), cmap="magma"
            )
            figure.colorbar(image, ax=bottom)
            bottom.set(title=f"case {case}: the cost", xlabel="$p_1$", ylabel="$p_2$")
            around = [np.roll(table, (i, j), (0, 1)) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]
            minima = int((table < np.min(around, axis=0)).sum())
            found.append(claims.statement(f"case {case} has several local minima", f"{minima} on the grid", minima > 1))
            if case < 3:
                gap = np.abs(table - table.T).max() / table.max()
                found.append(claims.statement(f"case {case} is symmetric", f"to {max(gap, 1e-9):.0e}", gap < 1e-6))
    return found


def swarm(shop: Workshop) -> list[Claim]:
    _, states = _watched(shop, "swarm", "")
    stages = {k: states[min(k, len(states) - 1)][0] for k in _STAGES}
    rows = ((k, *position) for k, positions in stages.items() for position in positions.T)
    shop.table("particles", ("iteration", "p1", "p2"), rows)
    last, best = states[-1][0], states[-1][0][:, states[-1][1].argmin()]
    with shop.figure(9, 6) as figure:
        for axes, (k, positions) in zip(figure.subplots(2, 3).flat, stages.items(), strict=True):
            axes.plot(*best, "+", markersize=14, color=COLOURS[1], label="the minimum found")
            axes.plot(*positions, "o", markersize=3, color=COLOURS[0], label="particles")
            axes.set(title=f"$k = {k}$", xlabel="$p_1$", ylabel="$p_2$", xlim=(-1, 1), ylim=(-1, 1), aspect=1)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    near = np.abs(last - best[:, None]) < 0.01
    at, aligned = near.all(axis=0).mean(), near.any(axis=0).mean()
    return [
        claims.statement("not all particles gather in one point", f"{at:.0%} are within 0.01 of it", at < 1),
        claims.statement(
            "most lie on the axis-parallel lines through it", f"{aligned:.0%}, within 0.01", aligned > 0.5
        ),
    ]
