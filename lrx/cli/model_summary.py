"""The closing summary of a training."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lrx.errors import LONG_WIDTH, NAME_WIDTH, shorten
from lrx.words import counted

if TYPE_CHECKING:
    from lrx.reduction.frames.stored import Frames
    from lrx.reduction.model import Model


def model_lines(model: Model) -> list[str]:
    names, lines = list(model.ranges), []
    ranges = ", ".join(f"{name} in [{low:g}, {high:g}]" for name, (low, high) in model.ranges.items())
    if model._explains_little:
        lines.append(f"This model explains little: its relative {model._measure} is {model.relative_error:.2g}.")
    fields = shorten(", ".join(model._field_names) or "u")
    lines.append(f"A model of {fields}({shorten(', '.join(model.variables))}) for {ranges}")
    lines += _terms(model)
    lines.append(f"  interpolated between {len(model.fit_errors)} samples by {model.interpolation.description(names)}")
    lines += _errors(model)
    evaluations = f"{model.evaluations:,} evaluations, " if model.evaluations else "Trained in "
    lines.append(f"{evaluations}{model.seconds:.2f} s")
    return lines


def _terms(model: Model) -> list[str]:
    counts = f"  {counted(len(model.basis), 'basis function')}, {counted(model._pod_modes, 'POD mode')}"
    lines = []
    if model.solution is not None:
        return [f"  {counted(len(model.solution.template.ridges), 'term')} learned from the equation"]
    if model.space_modes is not None:
        return [f"  {counted(model._pod_modes, 'POD mode')} in space, with coefficients in time"]
    if model.frame_shapes is not None:
        return [*([counts] if model.modes else []), *_frames(model, model.frame_shapes)]
    if model.wave_shapes is None:
        lines.append(f"{counts}, {_ridges(model)}")
        if model.unknowns:
            lines.append(f"  unknowns: {shorten(', '.join(model.unknowns), LONG_WIDTH)}")
        return lines
    if model.basis or model.modes:
        lines.append(counts)
    for number, wave in enumerate(model.waves or (), 1):
        slowest, fastest = wave.speed_range
        speeds = f"speeds from {slowest:.3g} to {fastest:.3g}"
        lines.append(f"  wave {number}: {counted(wave.modes, 'mode')}, {speeds}, {wave.share:.0%} of the variance")
    lines += [f"  background: {counted(own.modes, 'mode')}" for own in model.wave_shapes.frames if not own.moves]
    return lines


def _frames(model: Model, frames: Frames) -> list[str]:
    lines, waves = [], iter(model.waves or ())
    for name, frame in zip(frames.names(), frames.frames, strict=True):
        modes = counted(len(frame.modes), "mode")
        if frame.pose and (wave := next(waves, None)):
            slowest, fastest = wave.speed_range
            speeds = f"speeds from {slowest:.3g} to {fastest:.3g}"
            modes = f"{frame.description}, {modes}, {speeds}, {wave.share:.0%} of the variance"
        lines.append(f"  {name}: {modes}")
    return lines


def _ridges(model: Model) -> str:
    count = counted(len(model.ridges), "ridge")
    if not model.ridges:
        return count
    profiles = ["learned" if ridge.spline else shorten(ridge.profile, NAME_WIDTH) for ridge in model.ridges]
    return f"{count}: {shorten(', '.join(profiles), LONG_WIDTH)}"


def _errors(model: Model) -> list[str]:
    validation = model.validation
    if model.relative_error is None:
        return [f"The error at unseen values was not measured; the fits leave at most {max(model.fit_errors):.3g}"]
    count = len(set(map(tuple, validation.points)))
    lines = [f"Relative {model._measure} at most {model.relative_error:.3g} at {counted(count, 'unseen value')}"]
    if model.equation is not None and model.equation.is_bounded:
        lines[0] += ", by the error bound"
    if validation.limit is not None:
        lines.append(
            f"  the fits leave {validation.fits:.2g}, the interpolation adds {validation.interpolation:.2g}, "
            f"and the gaps between the points {validation.between:.2g}"
        )
    if model.advice is not None:
        lines.append(f"  {model.advice}")
    return lines
