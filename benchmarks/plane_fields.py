"""Made records on a plane, whose waves are known: arrays of sensors, and movies."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter, gaussian_filter1d, map_coordinates

from lrx.arrays import Floats


class Made(NamedTuple):
    """`arrays` holds t, x, y and u. `velocities` has a row for each wave."""

    arrays: dict[str, Floats]
    velocities: Floats


def heading(degrees: float) -> Floats:
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def signal(random: np.random.Generator, duration: float, length: float) -> Callable[[Floats], Floats]:
    """A random function of size one, which changes within about `length`, from -duration to twice the duration."""
    times = np.arange(-duration, 2 * duration, length / 4)
    values = gaussian_filter1d(random.normal(size=len(times)), 4, order=1)
    return CubicSpline(times, values / values.std())


def _velocities(random: np.random.Generator, count: int, speed: float) -> Floats:
    """In directions at least 50° apart, at speeds within a factor of 1.5 of `speed`."""
    directions = random.uniform(0, 360) + 120 * random.permutation(3)[:count] + random.uniform(-35, 35, count)
    return np.reshape([speed * 1.5 ** random.uniform(-1, 1) * heading(own) for own in directions], (count, 2))


def _plane_waves(random: np.random.Generator, t: Floats, places: Floats, velocities: Floats) -> Floats:
    values = np.zeros((len(t), len(places)))
    for velocity in velocities:
        delays = places @ velocity / (velocity @ velocity)
        values += random.uniform(0.6, 1) * signal(random, len(t), random.uniform(1.5, 3))(t[:, None] - delays)
    return values


def array(seed: int, count: int, sensors: int | None = None, samples: int = 1500) -> Made:
    """Plane waves on 8 to 30 scattered sensors, in noise that is correlated in time and between neighbours."""
    random = np.random.default_rng([seed, count])
    places = random.uniform(-50, 50, (sensors or random.integers(8, 31), 2))
    t, velocities = np.arange(float(samples)), _velocities(random, count, speed=3.0)
    distances = np.linalg.norm(places[:, None] - places, axis=-1)
    mixing = np.linalg.cholesky(np.exp(-distances / random.uniform(3, 20)))
    noise = gaussian_filter1d(random.normal(size=(samples, len(places))), random.uniform(0.5, 4), axis=0) @ mixing.T
    values = _plane_waves(random, t, places, velocities) + random.uniform(0.2, 0.7) * noise / noise.std()
    u = values * random.uniform(0.8, 1.25, len(places)) + random.normal(size=len(places))
    return Made({"t": t, "x": places[:, 0], "y": places[:, 1], "u": u}, velocities)


def _as_a_movie(random: np.random.Generator, values: Floats, velocities: Floats) -> Made:
    """With a still picture, and with noise that is correlated in time and place."""
    noise = gaussian_filter(random.normal(size=values.shape), random.uniform(0.5, 2, 2)[[0, 1, 1]])
    still = gaussian_filter(random.normal(size=values.shape[1:]), 3)
    u = values + random.uniform(0.2, 0.7) * noise / noise.std() + still / still.std()
    t, x, y = (np.arange(float(count)) for count in values.shape)
    return Made({"t": t, "x": x, "y": y, "u": u}, velocities)


def movie(seed: int, count: int, frames: int = 200, side: int = 40) -> Made:
    """Plane waves in a movie."""
    random = np.random.default_rng([seed, count, 1])
    velocities, places = _velocities(random, count, speed=side / 30), np.indices((side, side)).reshape(2, -1).T
    values = _plane_waves(random, np.arange(float(frames)), places - side / 2, velocities)
    return _as_a_movie(random, values.reshape(frames, side, side), velocities)


def clouds(seed: int, frames: int = 40, side: int = 64) -> Made:
    """A random pattern that drifts through a movie, and turns into another one meanwhile."""
    random = np.random.default_rng([seed, 2])
    velocity = random.uniform(0.3, 2.5) * heading(random.uniform(0, 360))
    textures = gaussian_filter(
        random.normal(size=(2, 4 * side, 4 * side)), random.uniform(1.5, 4), mode="wrap", axes=(1, 2)
    )
    textures /= textures.std()
    values = np.empty((frames, side, side))
    for k, angle in enumerate(np.linspace(0, random.uniform(0, np.pi), frames)):
        at = np.indices((side, side)) - k * velocity[:, None, None]
        values[k] = map_coordinates(np.cos(angle) * textures[0] + np.sin(angle) * textures[1], at, mode="grid-wrap")
    return _as_a_movie(random, values, velocity[None])


def rings(seed: int, frames: int = 200, side: int = 40) -> Made:
    """Circular waves from a point in or near a movie. The velocity's direction means nothing."""
    random = np.random.default_rng([seed, 3])
    speed, source = random.uniform(0.8, 2), random.uniform(-0.3, 1.3, 2) * side
    distances = np.linalg.norm(np.indices((side, side)) - source[:, None, None], axis=0)
    values = signal(random, frames, random.uniform(1.5, 3))(np.arange(frames)[:, None, None] - distances / speed)
    return _as_a_movie(random, values, np.array([[speed, 0.0]]))
