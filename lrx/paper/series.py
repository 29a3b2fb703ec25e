"""Figure 5: a series that no expansion represents exactly, for N snapshots and M ridges."""

import numpy as np

from lrx.paper import claims
from lrx.paper.claims import Claim
from lrx.paper.workshop import Workshop
from lrx.report.drawing import logarithmic


def series(shop: Workshop) -> list[Claim]:
    errors = np.empty((11, 5))
    for n, m in np.ndindex(errors.shape):
        settings = f"basis.snapshots.mu={list(range(1, n + 1))}", f"profiles.0.count={m}"
        errors[n, m] = shop.fit("series", f"N-{n}-M-{m}", *settings).error
    shop.table("errors", ("N", *(f"M = {m}" for m in range(5))), ((n, *row) for n, row in enumerate(errors)))
    with shop.figure(7, 4.2) as figure:
        axes = figure.subplots()
        for m, column in enumerate(logarithmic(axes, errors).T):
            axes.plot(column, marker="osv^D"[m], markersize=4, label=f"$M = {m}$")
        axes.set(xlabel="snapshots $N$", ylabel="$L_2$ error", xticks=range(len(errors)))
        figure.legend(loc="outside right upper")
    with_m, with_n = (int((np.diff(errors, axis=axis) > 1e-9).sum()) for axis in (1, 0))
    return [
        claims.statement("the error falls as M grows", f"it rises in {with_m} of 44 steps", not with_m),
        claims.statement("it is not monotone in N", f"it rises in {with_n} of 50 steps", with_n),
    ]
