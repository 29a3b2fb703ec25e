"""The form of a model on a plane: its frames from the pilots, and then their curves at any snapshot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lrx.arrays import TINY, Flags, Floats
from lrx.expansion.patterns import b_splines
from lrx.expansion.spline import Knots
from lrx.reduction.family import Family
from lrx.reduction.forms import Form, Order, Sample, bare_shapes
from lrx.reduction.frames import curves
from lrx.reduction.frames.growth import Growth, Scored
from lrx.reduction.frames.proposals import Proposer
from lrx.reduction.frames.settings import FrameSettings
from lrx.reduction.frames.snapshots import check_times, curve_size, evident_periods, images_of, span_of
from lrx.reduction.frames.stored import Frames, ModelFrame
from lrx.reduction.frames.summary import summaries_of
from lrx.reduction.frames.tracks import links_of
from lrx.reduction.frames.validation import added_between_times, at_unseen_places_and_runs, errors_of_runs
from lrx.reduction.interpolation import Interpolation, Point
from lrx.reduction.memory import Memory
from lrx.reduction.schemes import choose_scheme, single_folds
from lrx.result import WaveSummary
from lrx.runs.executors import Halted
from lrx.runs.run import Progress
from lrx.search.growth import grow
from lrx.search.patterns.frames import Frame
from lrx.search.patterns.images import Images, as_spline
from lrx.search.patterns.objective import Fit, evaluated, fitted

_PILOTS, _PILOTS_PER_PARAMETER = 6, 4
# The budget, in samples: for finding the frames, for their modes, and for the curves of one run.
_SEARCH_SAMPLES, _MODE_SAMPLES, _RUN_SAMPLES = 50_000, 260_000, 100_000
# A coefficient takes under 4 bytes of the file, and a stored value 8. So with this many values for each coefficient,
# the modes take less than a fifteenth of the snapshots' size. Small snapshots may still have the least number.
_VALUES_FOR_A_COEFFICIENT, _LEAST_COEFFICIENTS, _MOST_COEFFICIENTS = 8, 10_000, 200_000
_ROUNDING_SHARE = 0.03  # of the error: what rounding the curves may add, which the interpolation magnifies
_STEPS, _GAIN = 10, 0.1


@dataclass(frozen=True, eq=False)
class FrameForm(Form):
    """Frames whose modes are settled. At a snapshot it fits their curves alone."""

    frames: tuple[Frame, ...] = field(kw_only=True)  # with the modes as the file holds them, and the pilots' curves
    scale: float = field(kw_only=True)  # by which the values were divided for those modes
    curve_sensitivities: list[float] = field(kw_only=True)
    waves: list[WaveSummary] = field(kw_only=True)

    def fit(self, order: Order, halted: Halted) -> Sample:
        """The curves start from those of the pilots, so a pose that is no longer free is interpolated from theirs."""
        stored = self.shapes.frame_shapes
        assert stored is not None
        frames = curves.with_table(self.frames, self._first_curves(order.at)[None])
        if frames:
            span = stored.low, stored.high
            images = images_of(self.family, [order.at], stored.time, span, _RUN_SAMPLES, self.scale).with_all_fitted()
            frames = curves.bridged(
                fitted(evaluated(images, frames), _STEPS, _GAIN, halted, modes=False).frames, images
            )
        numbers = _numbers(frames, 0)
        numbers = curves.rounded(
            numbers,
            _ROUNDING_SHARE
            * self.known[0].error
            / (self.sensitivities(order.anchor, numbers) + TINY)
            / math.sqrt(len(numbers) or 1),
        )
        return Sample(at=order.at, numbers=numbers.tolist(), error=self.error(order.at, numbers))

    def sensitivities(self, sample: Sample, numbers: Floats) -> Floats:
        """The B-splines at the ends of a curve lie mostly outside its span, so their coefficients matter little."""
        scales = [np.zeros(0)]
        for size, curve in zip(self.curve_sensitivities, curves.curves_of(self.frames), strict=True):
            knots = Knots(0.0, 1.0, len(as_spline(curve.shape[1])) - 3)
            scales.append(size * np.sqrt(np.mean(b_splines(knots, np.linspace(0, 1, knots.size)) ** 2, axis=0)))
        return np.concatenate(scales)

    def _first_curves(self, at: list[float]) -> Floats:
        """A scheme may smooth the pilots, but each of them keeps its own curves."""
        pilots, box = [sample.at for sample in self.known], self.family.box
        if at in pilots:
            return np.asarray(curves.table_of(self.frames, len(pilots))[pilots.index(at)])
        return self._between_pilots.interpolant(box)(np.clip(at, *box))

    @cached_property
    def _between_pilots(self) -> Interpolation:
        points = np.array([sample.at for sample in self.known])
        table = curves.table_of(self.frames, len(points))
        scales = curves.scales_of(self.curve_sensitivities, [own.shape[1] for own in curves.curves_of(self.frames)])
        return choose_scheme(points, table, scales, self.family.box, single_folds).scheme.through(points, table)


def frame_form(family: Family, settings: FrameSettings, memory: Memory, learnable: Sequence[Point] | None) -> Form:
    """Find the frames and their modes. The snapshots that are not `learnable` show how those do at unseen values."""
    check_times(family, settings.time)
    run, span = memory.run, span_of(family, settings.time)
    points = family.pilots(_PILOTS + _PILOTS_PER_PARAMETER * len(family.names))
    images = images_of(family, points, settings.time, span, _MODE_SAMPLES)
    few = images_of(family, points, settings.time, span, _SEARCH_SAMPLES, images.scale)
    periods = (settings.period,) * 2 if settings.period else evident_periods(family.rows(points[0]), settings.time)
    values = sum(rows.targets.size for rows in family.snapshots.values())
    growth = Growth(
        settings,
        Proposer(few, links_of(family.unit(np.array(points))), (periods[0], periods[1])),
        np.array(points),
        family.box,
        curve_size(family, settings.time),
        float(np.clip(values / _VALUES_FOR_A_COEFFICIENT, _LEAST_COEFFICIENTS, _MOST_COEFFICIENTS)),
        run.halted,
    )
    errors: list[float] = []

    def goes_on(model: Scored) -> bool:
        errors.append(model.error)
        run.observe(Progress("round", len(errors), None, model.error))
        return not run.halted()

    memory.commit()
    model = grow(growth.scored(evaluated(few, [])), growth.frame_moves, lambda own: own.score, goes_on)
    fit = fitted(evaluated(images, model.fit.frames), _STEPS, _GAIN, run.halted)
    fit = grow(growth.scored(fit), growth.mode_moves, lambda own: own.score, goes_on).fit
    held_out_errors = errors_of_runs(fit, images.held_out)
    fit = fitted(evaluated(images.with_all_fitted(), fit.frames, fit), _STEPS, _GAIN, run.halted)
    is_seen = np.array([learnable is None or tuple(at) in set(map(tuple, learnable)) for at in points])
    return _form_of(family, settings, points, fit, is_seen, held_out_errors, run.halted)


def _form_of(
    family: Family,
    settings: FrameSettings,
    points: list[list[float]],
    fit: Fit,
    is_seen: Flags,
    held_out_errors: Floats,
    halted: Halted,
) -> FrameForm:
    images, scales = fit.images, family.rows(points[0]).scales
    fit = replace(fit, frames=tuple(frame.normalised(images) for frame in fit.frames))
    stored = [_stored(frame, images, fit.error, scales) for frame in fit.frames]
    shapes = bare_shapes(family, family.rows(points[0]))
    shapes.frame_shapes = Frames.model_validate(
        {"time": settings.time, "low": images.span[0], "high": images.span[1], "frames": stored}
    )
    rounded = [np.einsum("mf...,f->mf...", own.splines().coefficients, 1 / (images.scale * scales)) for own in stored]
    between_places, unseen = at_unseen_places_and_runs(fit, is_seen, halted)
    between = np.full(3, between_places / math.sqrt(2))
    between[settings.time] = added_between_times(fit)
    return FrameForm(
        family,
        shapes,
        tuple(
            Sample(at=at, numbers=_numbers(fit.frames, run).tolist(), error=fit.error) for run, at in enumerate(points)
        ),
        seen=frozenset(tuple(at) for at, flag in zip(points, is_seen, strict=True) if flag),
        unseen_errors=dict(zip(map(tuple, points), np.maximum(unseen, held_out_errors).tolist(), strict=True)),
        between=between,
        notes=tuple(_notes(family, settings, fit, halted)),
        frames=tuple(frame.with_coefficients(own) for frame, own in zip(fit.frames, rounded, strict=True)),
        scale=images.scale,
        curve_sensitivities=curves.sensitivities(fit),
        waves=summaries_of(fit),
    )


def _notes(family: Family, settings: FrameSettings, fit: Fit, halted: Halted) -> list[str]:
    notes, places = [], [name for k, name in enumerate(family.variables) if k != settings.time]
    moving = [frame for frame in fit.frames if frame.pose]
    if len(moving) < len(settings.counted) and not halted():
        notes.append(f"Only {len(moving)} of the {len(settings.counted)} waves could be told apart.")
    for frame in moving if settings.period is None else ():
        for name, knots in zip(places, frame.modes.knots, strict=False):
            if knots.periodic and frame.modes.shape == "patch":
                period = knots.high - knots.low
                notes.append(
                    f"What leaves at one end of {name} comes in at the other, so its period was taken as {period:g}."
                )
    return list(dict.fromkeys(notes))


def _stored(frame: Frame, images: Images, error: float, scales: Floats) -> ModelFrame:
    pose_size = max((own.shape[1] for own in frame.pose.values()), default=1)
    return ModelFrame(
        **dict(frame.stored_modes(images, error, scales)),
        pose=list(frame.pose),
        pose_intervals=images.time_knots(pose_size).intervals,
        amplitude_intervals=images.time_knots(frame.amplitudes.shape[2]).intervals,
    )


def _numbers(frames: Sequence[Frame], run: int) -> Floats:
    """The coefficients of the splines of one run, in the order of `Frames`."""
    return np.concatenate([[], *(as_spline(own.shape[1]) @ own[run] for own in curves.curves_of(frames))])
