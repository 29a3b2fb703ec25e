"""A front that spreads from a point. Its delay on a sensor is a cone: the distance from the source over the speed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.result import WaveSummary
from lrx.waves.candidate import Candidate
from lrx.waves.evidence import THRESHOLD, against_chance, against_rest
from lrx.waves.filters import balanced
from lrx.waves.gather import Gather
from lrx.waves.measure import SIGNIFICANT, Path, Timing
from lrx.waves.plane.summary import direction_of
from lrx.waves.scan import Scan
from lrx.waves.select import Selection, View, energy_of
from lrx.waves.speeds import Speeds
from lrx.waves.stack import predicted, stacked
from lrx.waves.table import with_direction

# A cone has three numbers, and each needs three sensors.
_FEWEST_SENSORS = 9
# From further away than so many apertures, a front bends by less than a fortieth of the aperture, and counts as plane.
_FURTHEST = 5.0
_STEPS, _SETTLED = 12, 1e-3  # of Newton's method, which ends when no delay moves by that share of a correlation length


class Cone(NamedTuple):
    """A path whose delay grows by `moveout` cells for each aperture from the source at (x, y), in the coordinates of
    a gather. With a negative moveout the front closes in on that point.
    """

    x: float
    y: float
    moveout: float

    def offsets(self, gather: Gather) -> Floats:
        return gather.coordinates - [self.x, self.y]

    def shifts(self, gather: Gather) -> Floats:
        return self.moveout * np.linalg.norm(self.offsets(gather), axis=1)

    def columns(self, gather: Gather) -> Floats:
        """The derivatives of the shifts by the three numbers, of shape (lines, 3)."""
        distances = np.linalg.norm(self.offsets(gather), axis=1, keepdims=True)
        return np.hstack([-self.moveout * self.offsets(gather) / (distances + TINY), distances])


class _Delays(Path):
    """A path whose numbers are its delays, line by line."""

    def shifts(self, gather: Gather) -> Floats:
        return self.numbers


class Front(NamedTuple):
    """A circular front.

    Attributes:
        source: Where it starts, of shape (2,).
        speed: At which its radius grows. It is negative if the front closes in.
        length: The correlation length of its profile, in units of place.
        is_rigid: Whether one profile, with an amplitude on each sensor, holds most of the variance.
    """

    summary: WaveSummary
    source: Floats
    speed: float
    length: float
    is_rigid: bool


def front_in(selection: Selection) -> Front | None:
    """The front that explains a record better than the waves of the selection do, if they are taken for plane."""
    view = selection.view
    if view is None or view.first is None or view.gather.lines < _FEWEST_SENSORS or view.moves != "crests":
        return None
    if view.has_background:  # near its source, much of a front looks like a signal that all sensors share
        view = View(view.gather, view.gains)
    if view.first is None or (found := _timed(view.first.scan.gather, _best_cone(view.first.scan))) is None:
        return None
    if not _is_bent(*found):
        return None
    if front := _judged(view, *found, selection):
        return front
    # A front that leaves another level behind it is no pulse round a mean, but its rate of change is one.
    edges = View(view.gather.with_values(np.gradient(view.gather.values, axis=-1)).levelled()[0], view.gains)
    found = _timed(balanced(edges.gather), found[0])
    return _judged(edges, *found, selection) if found and _is_bent(*found) else None


def _judged(view: View, cone: Cone, timing: Timing, selection: Selection) -> Front | None:
    """None unless the cone has the evidence of a wave, and leaves less than the plane waves do."""
    gather, shifts = view.gather, cone.shifts(view.gather)
    left = _left(gather, [shifts])
    if left > _left(gather, _straight_shifts(selection)):
        return None
    if (first := view.first) is None:
        return None
    sources_tried = (1 + abs(cone.moveout) / timing.gather.length) ** 2
    by_chance = against_chance(
        first.scan, np.array([cone.moveout, 0]), first.scan.coherence_along(shifts), sources_tried
    )
    evidence = min(against_rest(timing.gather, shifts), by_chance)
    errors = np.max([np.linalg.norm(way, axis=0) for way in timing.deviations], axis=0)
    is_rigid = left < _left(gather, []) / 2
    # A faint front that no plane wave vouches for is one more try at a record in which nothing was found.
    needed = THRESHOLD if is_rigid or selection.waves else 2 * THRESHOLD
    if evidence < needed or SIGNIFICANT * errors[2] > abs(cone.moveout):
        return None
    speed = gather.aperture / (cone.moveout * gather.step)
    summary = _summary(view, first, cone, timing, evidence)
    source = gather.positions.mean(axis=0) + gather.aperture * np.array(cone[:2])
    return Front(summary, source, speed, abs(speed) * timing.gather.length * gather.step, is_rigid)


def is_nearly_plane(wave: Speeds) -> bool:
    """Whether a wave's path bends less than that of a front from the furthest source that counts."""
    gather, path = wave.gather, wave.candidate.timing.path
    plane = path.with_degree(gather, 1).shifts(gather)
    return bool(np.ptp(path.shifts(gather) - plane) < np.ptp(plane) / (8 * _FURTHEST))


def _best_cone(scan: Scan) -> Cone:
    """Among sources within and round the sensors, and the moveouts of the scan up to twice that of its peak."""
    gather, side = scan.gather, np.sinh(np.linspace(-2.2, 2.2, 13)) / 3
    sources = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    distances = np.linalg.norm(gather.coordinates[:, None] - sources, axis=-1)
    # The nearest pairs see a front even if the source is a little off.
    near = gather.distances[scan.first, scan.second] <= max(4 * gather.spacing, 1 / 4)
    levers = (distances[scan.second] - distances[scan.first])[near]
    moveouts = scan.moveouts[::2, 0, 0]
    count, starts = scan.correlations.shape[1], scan.correlations.shape[1] * np.flatnonzero(near)[:, None]

    def coherence(moveout: float) -> Floats:
        lags = np.rint(levers * (moveout * scan.fineness)).astype(np.int64) % count
        return np.asarray(scan.weights[near] @ scan.correlations.take(starts + lags))

    table = np.array([coherence(moveout) for moveout in moveouts])
    best, source = np.unravel_index(table.argmax(), table.shape)
    return Cone(sources[source, 0], sources[source, 1], moveouts[best] or gather.length / 8)


def _timed(gather: Gather, cone: Cone) -> tuple[Cone, Timing] | None:
    """The nearest cone on which the lines agree best, and its timing. None if the source runs off."""
    for _ in range(_STEPS):
        timing = Timing(gather, _Delays(cone.shifts(gather)))
        timing.columns = cone.columns(gather)
        step = timing.step(timing.weights)
        lengths = np.ptp(timing.columns @ step) / gather.length
        reach = np.hypot(*step[:2]) / max(np.hypot(cone.x, cone.y), 1 / 4)
        cone = Cone(*(np.array(cone) + step / max(lengths / 2, reach, 1)))
        if not np.hypot(cone.x, cone.y) < _FURTHEST or not 0 < abs(cone.moveout) * gather.spacing < gather.cells:
            return None
        if lengths < _SETTLED:
            break
    return cone, timing


def _is_bent(cone: Cone, timing: Timing) -> bool:
    """Whether the cone departs significantly from the nearest plane."""
    gather = timing.gather
    planes = np.linalg.qr(np.column_stack([gather.coordinates, np.ones(gather.lines)]))[0]
    bend = cone.shifts(gather) - planes @ (planes.T @ cone.shifts(gather))
    error = max(np.linalg.norm(way @ timing.columns.T @ bend) for way in timing.deviations)
    return bool(bend @ bend > SIGNIFICANT * error)


def _straight_shifts(selection: Selection) -> list[Floats]:
    return [wave.path.with_degree(wave.gather, 1).shifts(wave.gather) for wave in selection.waves]


def _left(gather: Gather, paths: list[Floats]) -> float:
    """The energy that rigid waves with these shifts leave, for each line that they do not use up."""
    values = gather.values
    for shifts in paths:
        values = gather.centred(values - stacked(gather, values, shifts))
    return energy_of(gather, values) / max(gather.lines - len(paths), 1)


def _summary(view: View, first: Candidate, cone: Cone, timing: Timing, evidence: float) -> WaveSummary:
    """Its direction is the mean over the sensors, and that has no meaning if they lie all round the source."""
    gather = view.gather
    along = _OnACone(first.gather, first.scan, _Delays(cone.shifts(gather)))
    speeds = Speeds(view, along)
    speed = gather.aperture / abs(cone.moveout * gather.step)

    def heading(own: Floats) -> Floats:
        offsets = Cone(*own).offsets(gather) * np.sign(cone.moveout)
        return speeds.weights @ (offsets / (np.linalg.norm(offsets, axis=1, keepdims=True) + TINY))

    mean = heading(np.array(cone))
    turns = max(np.linalg.norm([heading(cone + change) - mean for change in way]) for way in timing.deviations)
    summary = WaveSummary(
        speed=speed,
        speed_error=float(speed * max(np.linalg.norm(way[:, 2]) for way in timing.deviations) / abs(cone.moveout)),
        speed_range=(speed, speed),
        share=speeds.share,
        modes=1,
        evidence=evidence,
        moves="front",
        time_span=speeds.time_span,
    )
    is_surrounded = np.linalg.norm(mean) < 1 / 2
    error = 180.0 if is_surrounded else float(np.degrees(turns / np.linalg.norm(mean)))
    return with_direction(summary, direction_of(mean), error)


class _OnACone(Candidate):
    """A candidate whose path is not refined, since it is no polynomial."""

    @property
    def shared(self) -> Floats:
        gather = self.gather
        return (gather.values * predicted(gather, self.shifts, gather.pair_weights, by_coverage=True)).sum(axis=0)
