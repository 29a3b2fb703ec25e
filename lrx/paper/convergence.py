"""Figures 3, 4 and 7: the error over the iterations, for targets that can be represented exactly."""

import itertools

import numpy as np
from matplotlib.axes import Axes

from lrx.formula import evaluate
from lrx.paper import claims
from lrx.paper.claims import ROUND_OFF, Claim
from lrx.paper.reproduction import Reproduction, draw_plane, errors_of, first_below
from lrx.report.drawing import logarithmic
from lrx.result import Result

# Convergence has slowed down if the run's first half gains this many times the factor of its second.
_SLOWING = 10


def _decay(reproduction: Reproduction, axes: Axes, runs: dict[str, Result]) -> None:
    """Draw the runs' errors, and write them as a table."""
    histories = [errors_of(result) for result in runs.values()]
    columns = itertools.zip_longest(*histories, fillvalue="")
    reproduction.table("errors", ("iteration", *runs), ((k, *row) for k, row in enumerate(columns)))
    ends = np.cumsum([len(history) for history in histories])
    shown = np.split(logarithmic(axes, np.concatenate(histories)), ends[:-1])
    for label, errors, history in zip(runs, shown, histories, strict=True):
        (line,) = axes.plot(errors, label=label)
        if history[-1] == 0:
            axes.annotate(" 0", (len(errors) - 1, errors[-1]), color=line.get_color(), va="center")
    axes.set(title="error decay", xlabel="iteration", ylabel="$L_2$ error")
    if len(runs) > 1:
        axes.legend()


def wavelets(reproduction: Reproduction) -> list[Claim]:
    result = reproduction.fit("wavelets")
    with reproduction.figure(9, 6.6) as figure:
        (target, profiles), (fit, decay) = figure.subplots(2, 2)
        draw_plane(target, result, "the function $u$")
        xi = np.linspace(-4, 4, 1601)
        for ridge in result.ridges:
            profiles.plot(xi, evaluate(ridge.formula({}), {"xi": xi}), label=ridge.profile.replace("_", " "))
        profiles.set(title="the profiles", xlabel=r"$\xi$", ylim=(-1.2, 2))
        profiles.legend()
        draw_plane(fit, result, r"the approximation $u_\delta$", fitted=True)
        _decay(reproduction, decay, {"error": result})
    rise = float(np.diff(errors_of(result)).max(initial=0))
    measured = "yes" if rise <= 0 else f"it rises by {rise:.1e}"
    return [
        claims.count("iterations to 1e-4", 250, first_below(result, 1e-4)),
        claims.count("iterations to 1e-14", 1000, first_below(result, 1e-14)),
        claims.error("final error", 9.91e-15, result.error),
        claims.statement("the error never rises", measured, rise <= 0, inevitable="lrx's best particle stays"),
    ]


def staircase(reproduction: Reproduction) -> list[Claim]:
    runs = {n: reproduction.fit("staircase", f"n-{n}", f"algorithm.particles_per_axis={n}") for n in (2, 3, 4)}
    with reproduction.figure(12, 3.5) as figure:
        target, fit, decay = figure.subplots(1, 3)
        draw_plane(target, runs[4], "the staircase $u$")
        draw_plane(fit, runs[4], "its approximation with $n = 4$", fitted=True)
        _decay(reproduction, decay, {f"n = {n}": result for n, result in runs.items()})
    return [
        claims.failure("final error of 2⁸ particles", runs[2].error),
        claims.failure("final error of 3⁸ particles", runs[3].error),
        claims.error("final error of 4⁸ particles", 0, runs[4].error),
        claims.count("iterations of 4⁸ particles to round-off", 49, first_below(runs[4], ROUND_OFF)),
    ]


def plane_wave(reproduction: Reproduction) -> list[Claim]:
    result = reproduction.fit("plane-wave")
    with reproduction.figure(7, 4) as figure:
        _decay(reproduction, figure.subplots(), {"error": result})
    errors = np.maximum(errors_of(result), np.finfo(float).eps ** 2)  # an exact zero has no ratio
    halfway = errors[len(errors) // 2]
    early, late = errors[0] / halfway, halfway / errors[-1]
    gains = f"the halves of the run gain factors of {early:.2g} and {late:.2g}"
    return [
        claims.error("least error", 1.0404e-4, result.error),
        claims.statement("convergence is fast at first, then slows down", gains, early > _SLOWING * late),
    ]
