"""The places of a shot's receivers, from the coordinates and offsets in its headers."""

from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.data.stores.traces import Traces
from lrx.words import counted

OFFSET, DISTANCE = "offset", "distance"
# Places lie on a line if they stray from it by less than this share of its length; distances along it are then
# right to about the square of that.
_STRAIGHT = 0.1
# Distances from the source serve as places along the line if they differ from those by less than this share.
_IN_LINE = 0.01


class Line(NamedTuple):
    """The straight line that fits some places best."""

    direction: Floats  # a unit vector that points east, or north if the line runs more that way
    is_straight: bool

    @classmethod
    def through(cls, places: Floats) -> "Line":
        """`places` has shape (n, 2)."""
        centred = places - places.mean(axis=0)
        across, direction = np.linalg.eigh(centred.T @ centred)[1].T
        direction = direction * np.sign(direction[np.abs(direction).argmax()])
        is_straight = np.ptp(centred @ across) < _STRAIGHT * np.ptp(centred @ direction)
        return cls(direction, bool(is_straight))


def enter_geometry(store: Traces, receivers: Floats, sources: Floats, stated: Floats, unit: str, remark: str) -> None:
    """Put in the coordinates, the `distance` along the line of receivers, and the `offset` from the source.

    Args:
        store: The traces that these are the places of.
        receivers: Shape (traces, 2).
        sources: Shape (traces, 2); NaN if unknown. Zeros may mean the origin, or that nobody entered the source.
        stated: Shape (traces,). The offsets that the headers state, in whole numbers; all equal if there are none.
        unit: That of all these lengths.
        remark: A sentence for whoever reads them.
    """
    coordinates = dict(zip(("receiver_x", "receiver_y"), receivers.T, strict=True))
    coordinates |= dict(zip(("source_x", "source_y"), sources.T, strict=True))
    line = Line.through(receivers)
    along = (receivers - sources) @ line.direction
    distances = np.hypot(*(receivers - sources).T)
    offsets = distances
    if np.ptp(stated):
        # The stated offset is a whole number, so the coordinates may know it better.
        is_rounded = np.ptp(distances) and (np.abs(np.abs(stated) - distances) < 1).all()
        offsets = np.copysign(distances, stated) if is_rounded else stated
        may_lack_signs = (is_rounded or sources.any()) and line.is_straight and stated.min() >= 0
    else:
        may_lack_signs = True
    if may_lack_signs and along.min() < 0 < along.max():  # receivers on both sides of the source
        offsets = np.copysign(offsets, along)
    store.enter_places({OFFSET: offsets, **coordinates}, unit, remark)
    if repeats := len(offsets) - len(np.unique(offsets)):
        repeated = (
            f"{store.file} has {counted(repeats, 'trace')} with the same offset as another. If such traces lie on the "
            "other side of the source or are other components, list the places under `variables`, or save them apart."
        )
        store.enter_places({OFFSET: offsets}, unit, f"{remark} {repeated}".strip())
    if line.is_straight:
        from_first = (receivers - receivers[0]) @ line.direction
        store.enter_places({DISTANCE: from_first * (np.sign(from_first.sum()) or 1)}, unit, remark)
    is_in_line = np.ptp(distances - np.abs(along)) <= _IN_LINE * np.ptp(along)
    is_unknown = np.isnan(sources).any()
    if np.ptp(stated) or is_in_line or (sources.any() and not is_unknown):
        return
    other = "`distance` runs along the line of receivers" if line.is_straight else "Use `receiver_x` and `receiver_y`"
    store.usual_place = DISTANCE
    if is_unknown or distances.min() > np.ptp(along):
        store.arrays.pop(OFFSET, None)
        store.refused[OFFSET] = f"is unknown, since the headers state neither offsets nor the source's place. {other}"
    else:
        doubt = (
            f"The offsets in {store.file} count from (0, 0), though the source may never have been entered. {other}."
        )
        store.enter_places({OFFSET: offsets}, unit, doubt)
