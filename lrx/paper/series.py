"""Figure 5: a series that no expansion represents exactly, for N snapshots and M ridges."""

import numpy as np

from lrx.arrays import Flags
from lrx.paper import claims
from lrx.paper.claims import Claim
from lrx.paper.reproduction import Reproduction
from lrx.report.drawing import logarithmic

_MOST_SNAPSHOTS, _MOST_RIDGES = 10, 4
_MARKERS = "osv^D"
# A smaller rise of the error is round-off.
_RISE = 1e-9


def series(reproduction: Reproduction) -> list[Claim]:
    errors = np.empty((_MOST_SNAPSHOTS + 1, _MOST_RIDGES + 1))
    for n, m in np.ndindex(errors.shape):
        settings = f"basis.snapshots.mu={list(range(1, n + 1))}", f"profiles.0.count={m}"
        errors[n, m] = reproduction.fit("series", f"N-{n}-M-{m}", *settings).error
    header = ("N", *(f"M = {m}" for m in range(_MOST_RIDGES + 1)))
    reproduction.table("errors", header, ((n, *row) for n, row in enumerate(errors)))
    with reproduction.figure(7, 4.2) as figure:
        axes = figure.subplots()
        for m, column in enumerate(logarithmic(axes, errors).T):
            axes.plot(column, marker=_MARKERS[m], markersize=4, label=f"$M = {m}$")
        axes.set(xlabel="snapshots $N$", ylabel="$L_2$ error", xticks=range(len(errors)))
        figure.legend(loc="outside right upper")
    with_m, with_n = np.diff(errors, axis=1) > _RISE, np.diff(errors, axis=0) > _RISE
    return [
        claims.statement("the error falls as M grows", _rises(with_m), not with_m.any()),
        claims.statement("it is not monotone in N", _rises(with_n), bool(with_n.any())),
    ]


def _rises(steps: Flags) -> str:
    return f"it rises in {steps.sum()} of {steps.size} steps"
