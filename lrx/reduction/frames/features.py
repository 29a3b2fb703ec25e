"""What the search for frames sees of a residual: pictures on a raster, and the features in each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lrx.arrays import TINY, Floats
from lrx.search.patterns.images import Images

_MOST_PIXELS = 96  # along each axis
# A feature is a connected region in which the blurred slope is above this share of its picture's greatest.
_EDGE = 0.3
_BLUR = 1.5  # pixels: it joins the two flanks of a narrow pulse
# A picture whose greatest slope is below this share of that in its run shows nothing.
_FAINT = 0.05
_MOST_FEATURES = 8  # of a picture


class Raster(NamedTuple):
    """The images as pictures on an even grid of pixels.

    Attributes:
        x, y: The centres of the pixels along each axis.
        pictures: Of shape (fields, images, len(x), len(y)).
    """

    x: Floats
    y: Floats
    pictures: Floats

    @property
    def pixel(self) -> Floats:
        return np.array([self.x[1] - self.x[0], self.y[1] - self.y[0]])


def raster_of(images: Images, values: Floats) -> Raster:
    """Local averages of `values`, of shape (fields, images, n). A pixel is no smaller than the places' spacing."""
    axes, index = [], np.arange(len(images.times))[:, None]
    for places, spacing in zip((images.x, images.y), images.spacing, strict=True):
        length = max(np.ptp(places), spacing)
        count = int(np.clip(round(length / spacing) + 1, 2, _MOST_PIXELS))
        axes.append(places.min() + np.linspace(0, length, count))
        index = index * count + np.rint((places - places.min()) / length * (count - 1)).astype(np.int64)
    shape = len(images.times), *map(len, axes)
    present = (images.weights + images.held_out > 0).astype(float)

    def blurred(samples: Floats) -> Floats:
        """The wider blurs only count where the narrow one finds no sample."""
        sums = np.bincount(index.ravel(), samples.ravel(), np.prod(shape)).reshape(shape)
        blurs = ((0.7, 1.0), (2.0, 0.03), (6.0, 1e-3))
        return np.sum(
            [share * ndimage.gaussian_filter(sums, width, axes=(1, 2), truncate=3) for width, share in blurs], axis=0
        )

    coverage = blurred(present) + TINY
    return Raster(axes[0], axes[1], np.array([blurred(own * present) / coverage for own in values]))


class Feature(NamedTuple):
    """A region of one picture in which the values change. All means are weighted by its steepness, or height.

    Attributes:
        mass: The sum of those weights.
        centre: Of shape (2,).
        radius: The root mean square distance from the centre.
        normal: The angle, up to a half turn, of the direction in which the values change most.
        straightness: 1 if they change in that direction alone, and 0 if they change equally in all.
        focus: The point nearest to all lines of steepest change, which is the centre of a ring.
        roundness: 1 if all those lines pass through the focus.
        distance: The mean distance from the focus.
    """

    mass: float
    centre: Floats
    radius: float
    normal: float
    straightness: float
    focus: Floats
    roundness: float
    distance: float


def features_of(raster: Raster, images: Images) -> list[list[Feature]]:
    """For each image its features, the heaviest first."""
    slopes = np.array(np.gradient(raster.pictures, *raster.pixel, axis=(2, 3)))
    steepness = ndimage.gaussian_filter(np.sqrt((slopes**2).sum(axis=(0, 1))), _BLUR, axes=(1, 2))
    greatest = steepness.max(axis=(1, 2))
    places = np.array(np.meshgrid(raster.x, raster.y, indexing="ij"))
    found: list[list[Feature]] = []
    for k, picture in enumerate(steepness):
        if not greatest[k] > _FAINT * greatest[images.runs == images.runs[k]].max():
            found.append([])
            continue
        # Measuring from the edge level keeps a feature from jumping as pixels enter it.
        excess = np.maximum(picture - _EDGE * greatest[k], 0)
        labels, _ = ndimage.label(excess)
        heaviest = np.argsort(-np.bincount(labels.ravel(), excess.ravel())[1:], kind="stable")[:_MOST_FEATURES] + 1
        regions = (labels == label for label in heaviest)
        found.append([_feature(places[:, own], slopes[:, :, k][..., own], excess[own], raster) for own in regions])
    return found


def peaks_of(raster: Raster, images: Images) -> list[list[Feature]]:
    """For each image its hills and hollows, the heaviest first. They stay apart for longer than regions of slope do."""
    slopes = np.array(np.gradient(raster.pictures, *raster.pixel, axis=(2, 3)))
    heights = np.linalg.norm(raster.pictures - np.median(raster.pictures, axis=(2, 3), keepdims=True), axis=0)
    places = np.array(np.meshgrid(raster.x, raster.y, indexing="ij"))
    found = []
    for k, picture in enumerate(heights):
        least = max(_EDGE / 2 * picture.max(), _FAINT * heights[images.runs == images.runs[k]].max())
        labels, count = ndimage.label(
            (picture == ndimage.maximum_filter(picture, 3)) & (picture > least), np.ones((3, 3))
        )
        nearest = tuple(ndimage.distance_transform_edt(labels == 0, return_distances=False, return_indices=True))
        excess, peaks = picture - _EDGE * picture[nearest], []
        highest = np.argsort(-np.array(ndimage.maximum(picture, labels, range(1, count + 1))), kind="stable") + 1
        for label in highest[:_MOST_FEATURES]:
            own = (labels[nearest] == label) & (excess > 0)
            peaks.append(_feature(places[:, own], slopes[:, :, k][..., own], excess[own], raster))
        found.append(sorted(peaks, key=lambda peak: -peak.mass))
    return found


def _feature(places: Floats, slopes: Floats, weights: Floats, raster: Raster) -> Feature:
    """From `places` of shape (2, pixels), and `slopes` of shape (2, fields, pixels)."""
    shares = weights / weights.sum()
    centre = places @ shares
    offsets = places - centre[:, None]
    radius = np.sqrt((offsets**2).sum(axis=0) @ shares + raster.pixel.prod())
    tangents = np.array([-slopes[1], slopes[0]])
    tensors = np.einsum("afn,bfn,n->abn", tangents, tangents, shares)
    tensors /= np.trace(tensors.sum(axis=2)) + TINY
    (xx, xy), (_, yy) = total = tensors.sum(axis=2)
    focus = np.linalg.lstsq(total, np.einsum("abn,bn->a", tensors, offsets), rcond=1e-3)[0]
    arms = offsets - focus[:, None]
    lengths = np.hypot(*arms) + TINY
    # This is the mean squared sine of the angle between the steepest change and the line to the focus: ½ by chance.
    misses = np.einsum("an,abn,bn->", arms / lengths, tensors, arms / lengths)
    return Feature(
        mass=float(weights.sum()),
        centre=centre,
        radius=float(radius),
        normal=float(np.arctan2(-2 * xy, yy - xx) / 2),
        straightness=float(np.hypot(yy - xx, 2 * xy)),
        focus=centre + focus,
        roundness=float(1 - 2 * misses),
        distance=float(lengths @ shares),
    )
