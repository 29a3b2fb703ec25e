"""Figure 8: a direction that is interpolated over the parameter, and the error that this makes."""

import numpy as np

import lrx
from lrx.paper import claims
from lrx.paper.claims import Claim
from lrx.paper.workshop import Workshop
from lrx.report.drawing import logarithmic

_STARTS = ("smooth", "kinked", "steep")


def training(shop: Workshop) -> list[Claim]:
    models = {start: shop.train(f"training-{start}", start) for start in _STARTS}
    # Cell centres, so that none is a knot.
    tests = (0.1 + 0.9 * (np.arange(100) + 0.5) / 100).tolist()

    def fit(start: str, mu: float, *settings: str) -> tuple[float, float]:
        result = lrx.fit(shop.config(f"training-{start}", f"parameters.mu={mu!r}", *settings).entries)
        return result.ridges[0].direction[0], result.error

    searched = np.array([fit("smooth", mu)[0] for mu in tests])
    splines = {
        start: [float(model.expansion(mu=mu).directions[0, 0]) for mu in tests] for start, model in models.items()
    }
    # As in the paper, the coefficient is computed anew for the interpolated direction.
    errors = {
        start: [
            fit(start, mu, f"particle_map.direction.t={a!r}")[1] for mu, a in zip(tests, splines[start], strict=True)
        ]
        for start in _STARTS
    }
    header = ("mu", "direction by search", "direction by spline", *(f"error, {start}" for start in _STARTS))
    shop.table("errors", header, zip(tests, searched, splines["smooth"], *errors.values(), strict=True))
    knots = [mu for (mu,) in models["smooth"].interpolation.points]
    with shop.figure(10, 3.8) as figure:
        left, right = figure.subplots(1, 2)
        left.plot(tests, searched, label="particle grid at 100 values")
        left.plot(tests, splines["smooth"], "--", label="cubic spline")
        left.plot(
            knots, [models["smooth"].expansion(mu=mu).directions[0, 0] for mu in knots], "ko", ms=4, label="knots"
        )
        left.set(title="the direction", xlabel=r"$\mu$", ylabel=r"$a(\mu)$")
        left.legend()
        for start, shown in zip(_STARTS, logarithmic(right, list(errors.values())), strict=True):
            right.plot(tests, shown, label=f"{start}: {models[start].ridges[0].profile}")
        right.set(title="the error with the interpolated direction", xlabel=r"$\mu$", ylabel="$L_2$ error")
        right.legend()
    miss = float(np.abs(splines["smooth"] / searched - 1).max())
    worst = [max(own) for own in errors.values()]
    sizes = "at worst " + ", ".join(f"{error:.2g}" for error in worst)
    return [
        claims.statement("the spline's error is almost negligible (read as below 5%)", f"{miss:.1%}", miss < 0.05),
        claims.statement(
            "the error depends on the profile (read as by 50% or more)", sizes, max(worst) > 1.5 * min(worst)
        ),
        claims.statement(
            "the errors are comparable (read as within a factor of 10)", sizes, max(worst) < 10 * min(worst)
        ),
    ]
