"""Latitude and longitude as metres east and north of the sensors' centre, on the WGS 84 ellipsoid."""

from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.errors import InputError, Key

_EQUATORIAL_RADIUS = 6_378_137.0  # metres
_ECCENTRICITY_SQUARED = 6.69437999014e-3
# A plane that changes distances, and so speeds, by more than this share gets a warning.
_NOTABLE_DISTORTION = 0.01


class Flattened(NamedTuple):
    """`east` and `north` are in metres. `distortion` is the largest share by which a short distance is wrong."""

    east: Floats
    north: Floats
    centre: tuple[float, float]  # its latitude and longitude
    distortion: float

    def remark(self, what: str) -> str:
        latitude, longitude = self.centre
        centre = f"{abs(latitude):.6f}° {'NS'[latitude < 0]}, {abs(longitude):.6f}° {'EW'[longitude < 0]}"
        sentence = f"The degrees in {what} became metres east and north of {centre}."
        if self.distortion > _NOTABLE_DISTORTION:
            sentence += f" The region is so large that distances on this plane are off by up to {self.distortion:.0%}."
        return sentence


def flattened(latitude: Floats, longitude: Floats, what: str, key: Key) -> Flattened:
    """Places in degrees, on a plane that touches the earth at their centre. Missing places stay NaN.

    Arrays of one shape list places, which are projected straight onto the plane. Arrays of different shapes are
    the axes of a grid; each is only scaled, so that the grid stays one.
    """
    for name, degrees, limit in (("latitude", latitude, 90), ("longitude", longitude, 360)):
        if (np.abs(degrees) > limit).any():
            raise InputError(
                f"A {name} in {what} is {degrees[np.abs(degrees) > limit][0]:g}, beyond ±{limit}°.",
                "Check that latitude and longitude are not swapped, and that they are in decimal degrees.",
                key,
            )
    phi, lam = np.radians(latitude), np.radians(longitude)
    # The mean direction is the centre on either side of the date line too.
    centre_phi, centre_lam = np.nanmean(phi), np.angle(np.nanmean(np.exp(1j * lam)))
    centre = float(np.degrees(centre_phi)), float(np.degrees(centre_lam))
    lam = (lam - centre_lam + np.pi) % (2 * np.pi) - np.pi
    centre_radius, centre_height = _in_meridian_plane(centre_phi)
    if phi.shape != lam.shape:
        squeeze = 1 - _ECCENTRICITY_SQUARED * np.sin(centre_phi) ** 2
        meridian_radius = _EQUATORIAL_RADIUS * (1 - _ECCENTRICITY_SQUARED) / squeeze**1.5
        distortion = np.nanmax(np.abs(np.cos(phi) / np.cos(centre_phi) - 1))
        return Flattened(centre_radius * lam, meridian_radius * (phi - centre_phi), centre, float(distortion))
    radius, height = _in_meridian_plane(phi)
    east = radius * np.sin(lam)
    north = (height - centre_height) * np.cos(centre_phi) - (radius * np.cos(lam) - centre_radius) * np.sin(centre_phi)
    # Distances shrink with the cosine of the angle between a place's vertical and the centre's.
    cosines = np.sin(phi) * np.sin(centre_phi) + np.cos(phi) * np.cos(centre_phi) * np.cos(lam)
    return Flattened(east - np.nanmean(east), north - np.nanmean(north), centre, float(1 - np.nanmin(cosines)))


def _in_meridian_plane(phi: Floats | np.floating) -> tuple[Floats, Floats]:
    """The distance from the earth's axis, and the height above the equator's plane, at a latitude in radians."""
    normal = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(phi) ** 2)
    return normal * np.cos(phi), normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(phi)
