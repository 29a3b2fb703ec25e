"""Figure 8: a direction that is interpolated over the parameter, and the error that this makes."""

import numpy as np

import lrx
from lrx.arrays import Floats
from lrx.paper import claims
from lrx.paper.claims import Claim
from lrx.paper.reproduction import Reproduction
from lrx.reduction.model import Model
from lrx.report.drawing import logarithmic
from lrx.result import Result

_STARTS = ("smooth", "kinked", "steep")
# The centres of 100 cells on [0.1, 1], so that none is a knot.
_TESTS = (0.1 + 0.9 * (np.arange(100) + 0.5) / 100).tolist()
# How lrx reads the paper's words "almost negligible", "depend on" and "comparable".
_NEGLIGIBLE = 0.05
_DIFFERENT = 1.5
_COMPARABLE = 10


def _fit(reproduction: Reproduction, start: str, mu: float, *settings: str) -> Result:
    return lrx.fit(reproduction.config(f"training-{start}", f"parameters.mu={mu!r}", *settings).entries)


def _interpolated(model: Model, values: list[float]) -> list[float]:
    return [float(model.expansion(mu=mu).directions[0, 0]) for mu in values]


def _errors(reproduction: Reproduction, start: str, model: Model) -> list[float]:
    """As in the paper, the coefficient is computed anew for the interpolated direction."""
    pairs = zip(_TESTS, _interpolated(model, _TESTS), strict=True)
    return [_fit(reproduction, start, mu, f"particle_map.direction.t={direction!r}").error for mu, direction in pairs]


def training(reproduction: Reproduction) -> list[Claim]:
    models = {start: reproduction.train(f"training-{start}", start) for start in _STARTS}
    searched = np.array([_fit(reproduction, "smooth", mu).ridges[0].direction[0] for mu in _TESTS])
    spline = np.array(_interpolated(models["smooth"], _TESTS))
    errors = np.array([_errors(reproduction, start, model) for start, model in models.items()])
    header = ("mu", "direction by search", "direction by spline", *(f"error, {start}" for start in _STARTS))
    reproduction.table("errors", header, zip(_TESTS, searched, spline, *errors, strict=True))
    knots = [mu for (mu,) in models["smooth"].interpolation.points]
    with reproduction.figure(10, 3.8) as figure:
        left, right = figure.subplots(1, 2)
        left.plot(_TESTS, searched, label=f"particle grid at {len(_TESTS)} values")
        left.plot(_TESTS, spline, "--", label="cubic spline")
        left.plot(knots, _interpolated(models["smooth"], knots), "ko", ms=4, label="knots")
        left.set(title="the direction", xlabel=r"$\mu$", ylabel=r"$a(\mu)$")
        left.legend()
        for start, shown in zip(_STARTS, logarithmic(right, errors), strict=True):
            right.plot(_TESTS, shown, label=f"{start}: {models[start].ridges[0].profile}")
        right.set(title="the error with the interpolated direction", xlabel=r"$\mu$", ylabel="$L_2$ error")
        right.legend()
    return _claims(float(np.abs(spline / searched - 1).max()), errors.max(axis=1))


def _claims(miss: float, worst: Floats) -> list[Claim]:
    """From the spline's largest relative error, and each start's largest error."""
    sizes = "at worst " + ", ".join(f"{error:.2g}" for error in worst)
    negligible = f"the spline's error is almost negligible (read as below {_NEGLIGIBLE:.0%})"
    different = f"the error depends on the profile (read as by {_DIFFERENT - 1:.0%} or more)"
    comparable = f"the errors are comparable (read as within a factor of {_COMPARABLE})"
    return [
        claims.statement(negligible, f"{miss:.1%}", miss < _NEGLIGIBLE),
        claims.statement(different, sizes, worst.max() > _DIFFERENT * worst.min()),
        claims.statement(comparable, sizes, worst.max() < _COMPARABLE * worst.min()),
    ]
