"""Frames that might explain a residual, each with a rough pose in every image and a mode that is still zero."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.patterns import PoseName, Shape
from lrx.expansion.spline import Knots
from lrx.reduction.frames.features import Feature, Raster, features_of, peaks_of, raster_of
from lrx.reduction.frames.tracks import Link, followed, shifts_of, successions, turns_of
from lrx.search.patterns.frames import Frame
from lrx.search.patterns.images import Images
from lrx.search.patterns.moves import next_size

# A feature may be a front if its straightness or its roundness is usually above this.
_FRONT = 0.8
# A curve is flexible enough if it usually passes within this many pixels of the track, which is no more exact itself.
_CLOSE = 0.5
_REACH, _PEAK_REACH = 2.5, 4.0  # radii: how far the values of a region of slope reach, and those of a peak
_MERGED = 1e-3  # the weight of a time at which a feature is not itself
_LIGHT = 0.05  # of the heaviest feature's mass: a lighter one is left for later


class Track(NamedTuple):
    """A pose in each image, how far each image is to be trusted, and the length by which an angle moves the pattern."""

    shape: Shape
    pose: dict[PoseName, Floats]
    weights: Floats
    arm: float


@dataclass(frozen=True, eq=False)
class Proposer:
    """Turns the tracks in a residual into frames to try.

    Attributes:
        periods: Of x and y, if what leaves at one side may come in at the other.
    """

    images: Images
    links: Sequence[Link]
    periods: tuple[float | None, float | None]

    def frames(self, residual: Floats, most_size: int, most_frames: int) -> Iterator[list[Frame]]:
        """Sets of frames for a residual of shape (fields, images, n), with poses of at most that size."""
        raster = raster_of(self.images, residual)
        features = features_of(raster, self.images)
        if tracks := self._tracks(features, most_frames):
            yield from ([self._frame(own, raster, most_size)] for own in self._of_a_feature(raster, tracks[0]))
        # One of several things, fitted alone, would spread over the others. So they are also proposed together.
        peaks = self._tracks(peaks_of(raster, self.images), most_frames)
        for several, reach in ((tracks, _REACH), (peaks, _PEAK_REACH)):
            if len(several) > 1:
                yield [self._close_frame(track, several, reach, raster, most_size) for track in several]
        yield from ([frame] for frame in self._of_the_whole(raster, most_size))

    def _tracks(self, features: list[list[Feature]], most: int) -> list[dict[int, Feature]]:
        """As many as the fuller images have features."""
        counts = [sum(feature.mass > _LIGHT * own[0].mass for feature in own) for own in features]
        tracks: list[dict[int, Feature]] = []
        for _ in range(min(int(np.quantile(counts, 0.85)), most) or 1):
            if (track := followed(features, self.images, self.links, tracks)) is None:
                break
            tracks.append(track)
        return tracks

    def _close_frame(
        self, track: dict[int, Feature], tracks: list[dict[int, Feature]], reach: float, raster: Raster, most_size: int
    ) -> Frame:
        """A shifting frame whose knots reach no further than its feature."""
        is_shared = [sum(other.get(k) is track.get(k) for other in tracks) > 1 for k in range(len(self.images.times))]
        columns, weights = self._columns(track, np.where(is_shared, _MERGED, 1.0))
        radius, (x, y) = float(np.quantile(columns.radius, 0.25)), columns.centre.T
        frame = self._frame(Track("patch", {"x": x, "y": y}, weights, radius), raster, most_size)
        return frame.with_knots((Knots(-reach * radius, reach * radius, 1),) * 2)

    def _of_the_whole(self, raster: Raster, most_size: int) -> Iterator[Frame]:
        """The whole picture shifts, or turns about its middle."""
        centre, everywhere = np.array([raster.x.mean(), raster.y.mean()]), np.ones(len(self.images.times))
        is_periodic = any(self.periods)
        x, y = (centre + shifts_of(raster, self.images, self.links, is_periodic)).T
        whole = self._frame(Track("patch", {"x": x, "y": y}, everywhere, 0.0), raster, most_size)
        pairs = zip(self.periods, whole.modes.knots, strict=True)
        yield whole.with_knots(tuple(Knots(-own / 2, own / 2, 4, True) if own else knots for own, knots in pairs))
        reach, centres = min(np.ptp(raster.x), np.ptp(raster.y)) / 2, np.outer(everywhere, centre)
        angles = turns_of(raster, self.images, self.links, centres, reach)
        pose: dict[PoseName, Floats] = {"x": centres[:, 0], "y": centres[:, 1], "angle": angles}
        yield self._frame(Track("patch", pose, everywhere, reach / 2), raster, most_size)

    def _columns(self, track: dict[int, Feature], trust: Floats) -> tuple[Any, Floats]:
        """A `Feature` whose entries are arrays over the images, and how far each image is to be trusted."""
        images = self.images
        # An image without the feature takes that of the nearest time, and has no weight.
        seen = np.array(list(track))
        gaps = np.abs(images.times[:, None] - images.times[seen])
        nearest = seen[np.where(images.runs[:, None] == images.runs[seen], gaps, np.inf).argmin(axis=1)]
        entries: list[Any] = [np.array(own) for own in zip(*(track[k] for k in nearest.tolist()), strict=True)]
        columns = Feature(*entries)
        # A feature that is much lighter than usual is partly outside, and one that is much heavier has met another.
        ratios = np.asarray(columns.mass) / _median(np.asarray(columns.mass), trust)
        return columns, trust * np.maximum(np.minimum(ratios, 1 / ratios) ** 4, _MERGED) * (
            nearest == np.arange(len(nearest))
        )

    def _of_a_feature(self, raster: Raster, track: dict[int, Feature]) -> Iterator[Track]:
        images, (columns, weights) = self.images, self._columns(track, np.ones(len(self.images.times)))
        radius, (x, y) = float(np.median(columns.radius)), columns.centre.T
        if np.median(columns.straightness) > _FRONT:
            yield self._plane(raster, columns, weights)
        if (
            np.median(columns.roundness) > _FRONT
            and np.ptp(np.quantile(columns.distance, [0.1, 0.9])) > 2 * raster.pixel.max()
        ):
            ring = columns.focus[:, 0], columns.focus[:, 1], np.asarray(columns.distance)
            yield Track("ring", dict(zip(("x", "y", "path"), ring, strict=True)), weights, radius)
        yield Track("patch", {"x": x, "y": y}, weights, radius)
        angles = turns_of(raster, images, self.links, columns.centre, _REACH * radius)
        yield Track("patch", {"x": x, "y": y, "angle": angles}, weights, radius)

    def _plane(self, raster: Raster, columns: Any, weights: Floats) -> Track:
        angles = np.array(columns.normal)
        for before, k in successions(self.images, self.links):  # a normal is only known up to a half turn
            angles[k] -= np.pi * round((angles[k] - angles[before]) / np.pi)
        x, y = np.outer([raster.x.mean(), raster.y.mean()], np.ones(len(angles)))
        path = (columns.centre[:, 0] - x) * np.cos(angles) + (columns.centre[:, 1] - y) * np.sin(angles)
        return Track(
            "plane", {"x": x, "y": y, "angle": angles, "path": path}, weights, float(np.median(columns.radius))
        )

    def _frame(self, track: Track, raster: Raster, most_size: int) -> Frame:
        """With the stiffest curves that follow the track."""
        images, size = self.images, 2
        while True:
            pose = {name: images.curves_through(own, size, track.weights) for name, own in track.pose.items()}
            misses = [
                (images.along(pose[name]) - own) * (track.arm if name == "angle" else 1.0)
                for name, own in track.pose.items()
            ]
            if (
                size >= most_size
                or _median(np.linalg.norm(misses, axis=0), track.weights) < _CLOSE * raster.pixel.max()
            ):
                return Frame.blank(track.shape, pose, np.ones((images.run_count, 1)), len(images.values))
            size = min(next_size(size), most_size)


def _median(values: Floats, weights: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
