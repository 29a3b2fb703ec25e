"""A path along which something may travel, with its evidence, its speed and their errors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from lrx.arrays import Floats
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
from lrx.waves.stack import predicted, stacked

# Why a candidate is no wave. `lrx.waves.table` says each in a sentence.
Fault = Literal["rest", "chance", "short", "unsure"]

# Over the whole aperture, a wave has to move by this share of its correlation length, and so much of its coherence has
# to be beyond that of a field at rest.
_LEAST_MOVEOUT, _LEAST_MOVING = 1 / 4, 0.06
# A candidate in a residual gets this many times less of the false-alarm rate.
_IN_A_RESIDUAL = 10
# Evidence that only many events, all in agreement, can give.
_OVERWHELMING = 2 * THRESHOLD


@dataclass(frozen=True, eq=False)
class Candidate:
    """A path through a gather from which the other waves that are known have been taken away.

    Attributes:
        gather: The lines, not yet balanced.
        scan: Of the balanced lines.
        path: Along which the balanced lines agree best.
        may_use_mirror: Whether the opposite path is a fair yardstick. It is not once a wave on it was taken away.
        is_in_a_residual: Whether a background or a wave was fitted and taken away, which leaves patterns of its own.
    """

    gather: Gather
    scan: Scan
    path: Path
    may_use_mirror: bool = True
    is_in_a_residual: bool = False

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
        return against_rest(self.scan.gather, self.shifts, self.may_use_mirror, _IN_A_RESIDUAL**self.is_in_a_residual)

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
        if timing.is_precise or self.against_rest < _OVERWHELMING:
            return timing
        return refined(self.scan.gather, self.path)  # its slow parts are too few to be timed

    @cached_property
    def shared(self) -> Floats:
        """For each cell of each line, the energy that it shares with the other lines along the path."""
        gather = self.gather
        others = predicted(gather, self.timing.path.shifts(gather), gather.pair_weights, by_coverage=True)
        return (gather.values * others).sum(axis=0)

    @cached_property
    def length(self) -> float:
        """The correlation length of the wave's own shape, in cells."""
        shape = stacked(self.gather, self.gather.levelled()[0].values, self.timing.path.shifts(self.gather))
        return correlation_length(self.gather.centred(shape) * self.gather.known)

    @property
    def moveout(self) -> Floats:
        return self.timing.moveout

    @property
    def moveout_error(self) -> float:
        return self.timing.moveout_error

    @cached_property
    def fault(self) -> Fault | None:
        """Why it is no wave, or None if it is one."""
        if self.evidence < THRESHOLD:
            return "rest" if self.evidence == self.against_rest else "chance"
        # One event that changes its shape can seem to move a little. Many events that all agree cannot.
        leniency = min(_OVERWHELMING / self.against_rest, 1)
        moves_far_enough = np.ptp(self.shifts) >= _LEAST_MOVEOUT * self.scan.gather.length * leniency
        if not (moves_far_enough and self.moving >= min(_LEAST_MOVING, self.coherence / 2) * leniency):
            return "short"
        return None if self.timing.is_precise else "unsure"


def best_candidate(gather: Gather, is_in_a_residual: bool = False) -> Candidate | None:
    """At the highest peak of the coherence or, if that is at rest, at the one that moves most."""
    scan = Scan(balanced(gather))
    peaks = scan.peaks()
    if not len(peaks):
        return None
    highest = _at_peak(gather, scan, peaks[scan.coherence_at(peaks).argmax()], is_in_a_residual)
    # Beside a highest peak that moves, the others may be its side lobes.
    if highest.against_rest > 1 and highest.fault != "short":
        return highest
    if scan.coherence_at(peaks).argmax() == 0:
        return highest
    other = _at_peak(gather, scan, peaks[0], is_in_a_residual)
    return other if other.evidence > highest.evidence or other.moving > 2 * highest.moving else highest


def _at_peak(gather: Gather, scan: Scan, moveout: Floats, is_in_a_residual: bool) -> Candidate:
    straight = Candidate(gather, scan, Path(moveout), is_in_a_residual=is_in_a_residual)
    if straight.coherence < 2 * scan.noise:  # it is not worth the search for a better path
        return straight
    return replace(straight, path=bent_path(scan, moveout))


def bent_path(scan: Scan, moveout: Floats) -> Path:
    """The best path near a peak of the scan, bent if that is significant."""
    if scan.gather.dimension == 1 and highest_degree(scan.gather) > 1:
        return bent_if_significant(scan.gather, Path(bent_near(scan, moveout), 2))
    return bent_if_significant(scan.gather, Path(moveout))
