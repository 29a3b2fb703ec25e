"""The closing summary of a training."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lrx.errors import shorten

if TYPE_CHECKING:
    from lrx.reduction.model import Model


def model_lines(model: Model) -> list[str]:
    ranges = ", ".join(f"{name} in [{low:g}, {high:g}]" for name, (low, high) in model.ranges.items())
    profiles = ", ".join("learned" if ridge.spline else shorten(ridge.profile, 40) for ridge in model.ridges)
    unseen = "The error at unseen values was not measured"
    if model.relative_error is not None:
        unseen = f"Relative {model._measure} at most {model.relative_error:.3g}"
        unseen += f" at {len(model.validation.points)} unseen values"
    return [
        f"A model of u({shorten(', '.join(model.variables), 60)}) for {ranges}",
        f"  {len(model.basis)} basis function(s), {len(model.modes or ())} POD mode(s), "
        f"{len(model.ridges)} ridge(s){': ' * bool(profiles)}{shorten(profiles, 200)}",
        f"{unseen}; the {len(model.fit_errors)} fitted samples leave at most {max(model.fit_errors):.3g}",
        f"{model.evaluations:,} evaluations, {model.seconds:.2f} s",
    ]
