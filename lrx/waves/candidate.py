"""A path along which something may travel, with its evidence, its speed and their errors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.waves.evidence import THRESHOLD, against_chance, against_rest
from lrx.waves.filters import balanced
from lrx.waves.gather import Gather, correlation_length
from lrx.waves.measure import (
    Path,
    Timing,
    bent_if_significant,
    highest_degree,
    refined,
    weighted_by_energy,
)
from lrx.waves.scan import Scan, bent_near
from lrx.waves.stack import stacked

# Why a candidate is no wave. `lrx.waves.table` says each in a sentence.
Fault = Literal["rest", "chance", "short", "unsure", "alias", "range"]

# Over the whole aperture, a wave has to move by this share of its correlation length.
_LEAST_MOVEOUT = 1 / 4
# A speed with a larger relative error than this is no measurement.
_LARGEST_ERROR = 0.2


@dataclass(frozen=True, eq=False)
class Candidate:
    """A path through a gather from which the other waves that are known have been taken away.

    Attributes:
        gather: The lines, not yet balanced.
        scan: Of the balanced lines.
        path: Along which the balanced lines agree best.
        may_use_mirror: Whether the opposite path is a fair yardstick. It is not once a wave on it was taken away.
    """

    gather: Gather
    scan: Scan
    path: Path
    may_use_mirror: bool = True

    @staticmethod
    def near(gather: Gather, path: Path, may_use_mirror: bool = True) -> Candidate:
        """The best candidate near a path."""
        scan = Scan(balanced(gather))
        return Candidate(gather, scan, bent_if_significant(scan.gather, path), may_use_mirror)

    @cached_property
    def shifts(self) -> Floats:
        return self.path.shifts(self.gather)

    @cached_property
    def coherence(self) -> float:
        return self.scan.coherence_along(self.shifts)

    @cached_property
    def moving(self) -> float:
        """The part of the coherence that a field at rest cannot have."""
        return self.coherence - float(np.clip(self.scan.coherence_along(-self.shifts), 0, self.scan.at_rest))

    @cached_property
    def against_rest(self) -> float:
        return against_rest(self.scan.gather, self.shifts, self.may_use_mirror)

    @cached_property
    def against_chance(self) -> float:
        straight = self.path.with_degree(self.gather, 1)
        bend = np.ptp(self.shifts - straight.shifts(self.gather)) / self.scan.gather.length
        bends_tried = (1 + 4 * bend) ** (len(self.path.numbers) - self.gather.dimension)
        return against_chance(self.scan, straight.numbers, self.coherence, bends_tried)

    @property
    def evidence(self) -> float:
        """In standard errors, against the explanation that comes closer."""
        return self.against_rest and min(self.against_rest, self.against_chance)

    @cached_property
    def timing(self) -> Timing:
        """Measured on the wave itself, and not on the balanced lines, which favour its finest detail."""
        path, gather = self.path, self.gather.levelled()[0]
        for _ in range(2):
            timing = refined(weighted_by_energy(gather, path), path)
            path = timing.path
        return timing

    @cached_property
    def length(self) -> float:
        """The correlation length of the wave's own shape, in cells."""
        shape = stacked(self.gather, self.gather.levelled()[0].values, self.timing.path.shifts(self.gather))
        return correlation_length(self.gather.centred(shape) * self.gather.known)

    @cached_property
    def moveout(self) -> Floats:
        """The mean over the lines that hold the wave, of shape (dimension,)."""
        return self._mean_moveout(self.timing.path.numbers)

    @cached_property
    def moveout_error(self) -> float:
        changes = ([self._mean_moveout(change) for change in way] for way in self.timing.deviations)
        return float(max(map(np.linalg.norm, changes)))

    def _mean_moveout(self, numbers: Floats) -> Floats:
        strengths = self.timing.strengths + TINY
        return strengths @ replace(self.timing.path, numbers=numbers).moveouts(self.gather) / strengths.sum()

    @cached_property
    def fault(self) -> Fault | None:
        """Why it is no wave, or None if it is one."""
        if self.evidence < THRESHOLD:
            return "rest" if self.evidence == self.against_rest else "chance"
        if np.ptp(self.shifts) < _LEAST_MOVEOUT * self.scan.gather.length:
            return "short"
        return None if self.is_timed else "unsure"

    @property
    def is_timed(self) -> bool:
        """Whether the parts of the gather agree on its moveout, at least in sign and size."""
        local = self.timing.path.moveouts(self.gather)
        bend = np.sqrt(np.average(np.square(local - self.moveout).sum(axis=1), weights=self.timing.strengths + TINY))
        return bool(np.linalg.norm(self.moveout) > max(self.moveout_error / _LARGEST_ERROR, bend))


def best_candidate(gather: Gather) -> Candidate | None:
    """At the peak of the coherence that moves most or, if that is no wave, at the highest one."""
    scan = Scan(balanced(gather))
    peaks = scan.peaks()
    if not len(peaks):
        return None
    options = []
    for index in sorted({0, int(scan.coherence_at(peaks).argmax())}):
        options.append(_at_peak(gather, scan, peaks[index]))
        if options[-1].evidence >= THRESHOLD:
            return options[-1]
    return options[0]


def _at_peak(gather: Gather, scan: Scan, moveout: Floats) -> Candidate:
    straight = Candidate(gather, scan, Path(moveout))
    if straight.coherence < 2 * scan.noise:  # it is not worth the search for a better path
        return straight
    return replace(straight, path=bent_path(scan, moveout))


def bent_path(scan: Scan, moveout: Floats) -> Path:
    """The best path near a peak of the scan, bent if that is significant."""
    if scan.gather.dimension == 1 and highest_degree(scan.gather) > 1:
        return bent_if_significant(scan.gather, Path(bent_near(scan, moveout), 2))
    return bent_if_significant(scan.gather, Path(moveout))
