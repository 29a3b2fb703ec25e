"""Solvers and exact solutions in two space dimensions, each with one parameter.

Each takes the parameter, the times and the places, and returns u with the time along its first axis.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

CELLS = 48
AXIS = (np.arange(CELLS) + 0.5) / CELLS
GRID = np.meshgrid(AXIS, AXIS, indexing="ij")
NODES = list(np.random.default_rng(0).random((2, 2000)))


def gaussian(x: np.ndarray, y: np.ndarray, width: float = 0.07) -> np.ndarray:
    return np.exp(-(x * x + y * y) / width**2)


def at_times(solution: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    return lambda mu, times, x, y: np.array([solution(mu, t, x, y) for t in times])


@at_times
def blob(angle: float, t: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return gaussian(x - 0.2 - 0.6 * t * np.cos(angle), y - 0.2 - 0.6 * t * np.sin(angle))


@at_times
def rotating(rate: float, t: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    z = (x - 0.5 + 1j * (y - 0.5)) * np.exp(-1j * rate * t)
    return gaussian((z.real - 0.27) / 0.09, z.imag / 0.05, 1.0)


@at_times
def two_blobs(speed: float, t: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return gaussian(x - 0.2 - speed * t, y - 0.45) + gaussian(x - 0.8 + speed * t, y - 0.55)


@at_times
def plane(angle: float, t: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.exp(-(((x * np.cos(angle) + y * np.sin(angle) - 0.2 - 0.6 * t) / 0.07) ** 2))


def marched(u: np.ndarray, rate: Callable[[np.ndarray], np.ndarray], times: np.ndarray, longest: float) -> np.ndarray:
    """Heun's method from time 0 to each of the times, in equal steps."""
    states = []
    for gap in np.diff(times, prepend=0.0):
        steps = int(np.ceil(gap / longest - 1e-9))
        for _ in range(steps):
            predicted = u + gap / steps * rate(u)
            u = (u + predicted + gap / steps * rate(predicted)) / 2
        states.append(u)
    return np.array(states)


def circle(threshold: float, times: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A disc that grows by u_t = 0.002 Δu + 10 u (1 − u)(u − threshold), with the five-point stencil."""

    def rate(u: np.ndarray) -> np.ndarray:
        padded = np.pad(u, 1, "edge")
        neighbours = padded[2:, 1:-1] + padded[:-2, 1:-1] + padded[1:-1, 2:] + padded[1:-1, :-2]
        return 0.002 * CELLS**2 * (neighbours - 4 * u) + 10 * u * (1 - u) * (u - threshold)

    return marched(1 / (1 + np.exp((np.hypot(x - 0.5, y - 0.5) - 0.15) / 0.02)), rate, times, 0.02)


def burgers(height: float, times: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A hill that steepens into a shock by u_t + (u²/2)_x + (u²/2)_y = 0, with upwind differences."""

    def rate(u: np.ndarray) -> np.ndarray:
        return -CELLS / 2 * (np.diff(u * u, axis=0, prepend=0) + np.diff(u * u, axis=1, prepend=0))

    return marched(height * gaussian(x - 0.25, y - 0.25, 0.12), rate, times, 0.004)


class PlaneFamily(NamedTuple):
    name: str
    solution: Callable[..., np.ndarray]
    range: tuple[float, float]
    last_time: float = 1.0
    is_on_a_mesh: bool = False

    @property
    def times(self) -> np.ndarray:
        return np.linspace(0, self.last_time, 16)

    @property
    def places(self) -> list[np.ndarray]:
        return NODES if self.is_on_a_mesh else list(GRID)

    def solve(self, mu: float) -> np.ndarray:
        return self.solution(mu, self.times, *self.places)


FAMILIES = [
    PlaneFamily("blob", blob, (0.2, 1.3)),
    PlaneFamily("blob on 2,000 nodes", blob, (0.2, 1.3), is_on_a_mesh=True),
    PlaneFamily("rotating ellipse", rotating, (3, 6)),
    PlaneFamily("two blobs that pass", two_blobs, (0.4, 0.6)),
    PlaneFamily("plane pulse", plane, (0.2, 1.3)),
    PlaneFamily("growing circle", circle, (0.1, 0.3), last_time=3.0),
    PlaneFamily("Burgers", burgers, (0.8, 1.6)),
]
