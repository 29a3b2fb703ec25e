"""training.png."""

import math
from pathlib import Path

import numpy as np

from lrx.errors import shorten
from lrx.formula import evaluate
from lrx.reduction.model import Model
from lrx.report.drawing import COLOURS, drawing, logarithmic, panels

_WIDTH, _HEIGHT = 3.6, 3.2  # of a panel, in inches
_MOST_PANELS = 12


def draw_training(path: Path, model: Model) -> None:
    """A row for each parameter: the errors, and the numbers along it with the others at their centres."""
    names, centre = list(model.ranges), {name: sum(ends) / 2 for name, ends in model.ranges.items()}
    points, values = np.array(model.interpolation.points), np.array(model.interpolation.values)
    labels, unseen = model._labels(), model.validation
    changes = np.ptp(values, axis=0) > 1e-9 * np.abs(values).max(initial=0)
    shape = np.array([label.startswith("ridge") and not label.endswith("coefficient") for label in labels], dtype=bool)
    splines = [(j, ridge.spline) for j, ridge in enumerate(model.ridges, 1) if ridge.spline][:_MOST_PANELS]
    count = 3 * len(names[:8]) + len(splines)
    with drawing([path], (3 * _WIDTH, math.ceil(count / 3) * _HEIGHT + 0.3)) as figure:
        axes = iter(panels(figure, 3, count, _HEIGHT))
        error = (
            "Not validated" if model.relative_error is None else f"Relative {model._measure} {model.relative_error:.3g}"
        )
        heading = f"{error} at unseen values, {len(points)} samples, {model.status.replace('_', ' ')}"
        figure.suptitle(heading, y=1 - 0.1 / figure.get_figheight())
        for k, name in enumerate(names[:8]):
            panel = next(axes)
            errors = logarithmic(panel, [*model.fit_errors, *unseen.relative_errors])
            panel.plot(points[:, k], errors[: len(points)], "o", markersize=3, label="fit at a sample")
            panel.plot(
                [at[k] for at in unseen.points],
                errors[len(points) :],
                "x",
                markersize=4,
                label="model, unseen",
            )
            panel.set(title="relative error", xlabel=name)
            panel.legend(fontsize=8, frameon=True)
            line = np.linspace(*model.ranges[name], 200)
            curves = np.array([model.expansion(**centre | {name: x})._numbers for x in line])
            for title, kind in (("directions and offsets", shape), ("coefficients", ~shape)):
                panel, moving = next(axes), np.ptp(curves, axis=0) > 1e-6 * np.abs(curves).max(initial=0)
                panel.set(title=title, xlabel=name, xlim=model.ranges[name])
                chosen = np.flatnonzero(kind & changes & moving)
                for i in chosen[: len(COLOURS)]:
                    (curve,) = panel.plot(line, curves[:, i], label=shorten(labels[i], 30))
                    if len(names) == 1:
                        panel.plot(points[:, 0], values[:, i], "o", markersize=3, color=curve.get_color())
                if len(chosen):
                    panel.legend(fontsize=8, frameon=True)
                else:
                    panel.text(0.5, 0.5, "none changes", ha="center", transform=panel.transAxes)
                    panel.set_yticks([])
        for panel, (j, spline) in zip(axes, splines, strict=True):
            xi = np.linspace(spline.low, spline.high, 2000)
            panel.plot(xi, evaluate(spline.formula(), {"xi": xi}))
            panel.set(title=f"ridge {j}: learned profile", xlabel="xi")
