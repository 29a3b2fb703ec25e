"""The form of a model of waves: their shapes from the pilots, and then their curves at any snapshot."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.spline import Knots
from lrx.problem.objective import Objective
from lrx.reduction.between import on_withheld_lines
from lrx.reduction.family import Family
from lrx.reduction.forms import Form, Order, Sample, bare_shapes
from lrx.reduction.interpolation import Interpolation, Point
from lrx.reduction.memory import Memory
from lrx.reduction.schemes import choose_scheme, single_folds
from lrx.reduction.shapes import Shapes
from lrx.reduction.tied import Fits, TiedObjective
from lrx.reduction.waves.growth import Growth
from lrx.reduction.waves.neighbours import Template, carried, slopes_of
from lrx.reduction.waves.pilots import curve_along
from lrx.reduction.waves.saved import SavedGrowth
from lrx.reduction.waves.settings import WaveSettings
from lrx.reduction.waves.snapshot import WaveSnapshot, evident_period, sensitivities
from lrx.reduction.waves.stored import Waves
from lrx.reduction.waves.terms import Freedom, WaveTerms
from lrx.runs.executors import Halted
from lrx.runs.run import Progress
from lrx.search.driver import descend

_PILOTS, _PILOTS_PER_PARAMETER = 6, 4
_ROWS, _SENSITIVITY_ROWS = 16_000, 2000
_STEPS, _GAIN = 20, 0.005
# A fit that is this much worse than the pilots' has its fronts followed anew.
_SUSPECT = 2
_SAME_SPAN = 0.05  # of the range of s: snapshots whose ends differ by less need no note
# Fronts that start this many periods apart in neighbouring snapshots might as well be a whole turn further.
_AMBIGUOUS_JUMP = 0.2


@dataclass(frozen=True, eq=False)
class WaveForm(Form):
    """Waves whose profiles are settled. A sample is their paths, widths and amplitudes in one snapshot."""

    grown: SavedGrowth = field(kw_only=True)  # its waves are in the scales of the rows

    def fit(self, order: Order, halted: Halted) -> Sample:
        snapshot, pilots = self._snapshot(order.at), [sample.at for sample in self.known]
        objective = snapshot.objective(self.grown.waves.knots, _ROWS)
        if order.at in pilots:
            guess = np.array(self.grown.numbers[pilots.index(order.at)])
        else:
            box = self.family.box
            guess = self._between_pilots.interpolant(box)(np.clip(order.at, *box))
        terms = self._terms()
        fits = self._descended(objective, terms, guess, halted)
        if not fits.error <= _SUSPECT * self.grown.error and order.at not in pilots:
            other = self._descended(objective, terms, self._carried(order.at, snapshot), halted)
            fits = other if _SUSPECT * other.error < fits.error else fits
        expansion = fits.members[0].expansion
        numbers = _in_order(self.family, expansion.basis[:, 0], terms.numbers(expansion))
        error = self.error(order.at, numbers)
        return Sample(at=order.at, numbers=numbers.tolist(), error=error, evaluations=objective.evaluations)

    def sensitivities(self, sample: Sample, numbers: Floats) -> Floats:
        """That of a curve's coefficients is taken from a shift of the whole curve, which is far quicker."""
        count = len(numbers) - self.grown.waves.size
        return np.append(self._sensitivities_of(sample, numbers, count), self._scales)

    @cached_property
    def _scales(self) -> Floats:
        problem = self._snapshot(self.known[0].at).objective(self.grown.waves.knots, _SENSITIVITY_ROWS).problem
        return sensitivities(problem, self.grown.waves, np.array(self.grown.numbers[0]))

    @cached_property
    def _between_pilots(self) -> Interpolation:
        points, numbers = np.array([sample.at for sample in self.known]), np.array(self.grown.numbers)
        return choose_scheme(points, numbers, self._scales, self.family.box, single_folds).scheme.through(
            points, numbers
        )

    def _snapshot(self, at: Point) -> WaveSnapshot:
        return WaveSnapshot(self.family.problem(at), self.grown.waves.along, self.grown.waves.period)

    def _terms(self) -> WaveTerms:
        numbers = [np.array(own) for own in self.grown.numbers]
        return WaveTerms(self.grown.waves, numbers, self.grown.error, Freedom(paths=True, profiles=False))

    def _descended(self, objective: Objective, terms: WaveTerms, guess: Floats, halted: Halted) -> Fits:
        tied = TiedObjective([objective], (), terms.couplings(self._scales, np.ones((1, 1)), guess))
        return descend(tied, tied.evaluate([terms.expansion(guess)]), _STEPS, _GAIN, halted)

    def _carried(self, at: Point, snapshot: WaveSnapshot) -> Floats:
        """The nearest pilot's numbers, with each path moved to where that wave is in this snapshot."""
        waves, family = self.grown.waves, self.family
        k = int(np.argmin([np.linalg.norm(family.unit(sample.at) - family.unit(at)) for sample in self.known]))
        numbers, slopes = np.array(self.grown.numbers[k]), slopes_of(self._snapshot(self.known[k].at).gather)
        paths = waves.paths(numbers)
        found = [Template.along(slopes, waves.curve(path, slopes.positions[:, 0]) / slopes.step) for path in paths]
        moved = carried([own for own, _ in found], [track for _, track in found], slopes_of(snapshot.gather), True)
        for path, (_, before), after in zip(paths, found, moved, strict=True):
            path += curve_along(after, after.z - np.interp(after.s, before.s, before.z), waves)  # a view of `numbers`
        return numbers


def wave_form(family: Family, settings: WaveSettings, memory: Memory, learnable: Sequence[Point] | None) -> Form:
    """The shapes are learned from the `learnable` snapshots alone."""
    run, points = memory.run, family.pilots(_PILOTS + _PILOTS_PER_PARAMETER * len(family.names), learnable)
    problems = list(map(family.problem, points))
    period = settings.period or evident_period(
        [WaveSnapshot(problem, settings.along, None).gather for problem in problems]
    )
    spans = np.array([rows.box[:, settings.along] for rows in family.snapshots.values()])
    snapshots, ends = (
        [WaveSnapshot(problem, settings.along, period) for problem in problems],
        Knots(spans.min(), spans.max(), 1),
    )
    growth = Growth(np.array(points), snapshots, settings, ends, run.halted)

    def keep(state: SavedGrowth) -> None:
        memory.shared.stage = state
        memory.commit()
        run.observe(Progress("round", state.rounds, None, state.error))

    if (stage := memory.shared.stage) is None:
        keep(stage := growth.first())
    if not stage.grown:
        keep(stage := growth.grown(stage, keep))
    if stage.between is None:
        between = on_withheld_lines(family, _shapes(family, stage.waves), _samples(family, points, stage))
        stage = memory.shared.stage = growth.with_all_lines(stage)
        stage.between = between.tolist()
        memory.commit()
    notes, doubt = list(_notes_on_the_domain(family, settings, period, spans)), None
    if (found := sum(wave.moves for wave in stage.waves.frames)) < len(settings.counted) and not run.halted():
        notes.append(f"Only {found} of the {len(settings.counted)} waves could be told apart.")
    if any(own.jump > _AMBIGUOUS_JUMP for i, own in enumerate(growth.moves.candidates) if i in stage.followed):
        doubt = "a front starts so far from where it does in the next snapshot that it may have made whole turns"
        notes.append("No validation can see whole turns. Add snapshots, or keep the solver's own times from its start.")
    return WaveForm(
        family,
        _shapes(family, stage.waves),
        tuple(_samples(family, points, stage)),
        stage.evaluations,
        seen=frozenset(map(tuple, points)),
        between=np.array(stage.between),
        notes=tuple(notes),
        doubt=doubt,
        grown=stage,
    )


def _notes_on_the_domain(family: Family, settings: WaveSettings, period: float | None, spans: Floats) -> Iterator[str]:
    """`spans` has the first and the last s of each snapshot."""
    s, z = family.variables[settings.along], family.variables[1 - settings.along]
    if period and not settings.period:
        yield f"What leaves at one end of {z} comes in at the other, so its period was taken as {period:g}."
    if np.ptp(spans, axis=0).max() > _SAME_SPAN * np.ptp(spans):
        yield (
            f"The snapshots begin or end at different {s}. Before {spans[:, 0].max():g} and after "
            f"{spans[:, 1].min():g}, the stated error holds only as far as the nearest snapshots reach."
        )


def _scales_of(family: Family) -> Floats:
    return next(iter(family.snapshots.values())).scales


def _in_order(family: Family, basis: Floats, curves: Floats) -> Floats:
    """A model's numbers, from the coefficients of a snapshot's basis and from those of the curves."""
    scales = _scales_of(family)
    return np.append(basis.reshape(len(scales), len(basis) // len(scales)).T * scales, curves)


def _samples(family: Family, points: list[list[float]], stage: SavedGrowth) -> list[Sample]:
    return [
        Sample(at=at, numbers=_in_order(family, np.array(basis), np.array(curves)).tolist(), error=stage.error)
        for at, basis, curves in zip(points, stage.bases, stage.numbers, strict=True)
    ]


def _shapes(family: Family, waves: Waves) -> Shapes:
    """With the profiles in the units of their fields."""
    problem, waves = family.problem(family.pilots(1)[0]), waves.model_copy(deep=True)
    for wave in waves.frames:
        for mode in wave.profiles:
            for profile, scale in zip(mode, itertools.cycle(_scales_of(family).tolist())):
                profile.coefficients = [scale * own for own in profile.coefficients]
    shapes = bare_shapes(family, problem.rows)
    shapes.basis, shapes.wave_shapes = list(problem.functions), waves
    return shapes
