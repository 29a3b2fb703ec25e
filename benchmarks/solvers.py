"""Small solvers whose output the benchmark of model reduction trains on. Each returns u[time, place]."""

import math
from collections.abc import Callable

import numpy as np

from lrx.arrays import Floats

BURGERS_STEP, BURGERS_STEPS = 0.07, 500


def burgers_places(cells: int) -> Floats:
    return (np.arange(cells) + 0.5) * 100 / cells


def burgers_with_source(inflow: float, growth: float, cells: int = 256) -> Floats:
    """u_t + (u²/2)_x = 0.02·exp(growth·x) from u = 1, by upwind and backward Euler (Lee and Carlberg, 2020).

    A cell needs only its left neighbour at the same time, so each diagonal of the grid is one quadratic equation.
    """
    ratio = BURGERS_STEP * cells / 100
    source = BURGERS_STEP * 0.02 * np.exp(growth * burgers_places(cells))
    u = np.ones((BURGERS_STEPS + 1, cells + 1))
    u[:, 0] = inflow
    for diagonal in range(2, BURGERS_STEPS + cells + 1):
        step = np.arange(max(1, diagonal - cells), min(BURGERS_STEPS, diagonal - 1) + 1)
        cell = diagonal - step
        known = u[step - 1, cell] + source[cell - 1] + ratio / 2 * u[step, cell - 1] ** 2
        u[step, cell] = (np.sqrt(1 + 2 * ratio * known) - 1) / ratio
    return u[:, 1:]


def upwind_advection(speed: float, times: Floats, places: Floats) -> Floats:
    """exp(−200(x − 0.3)²) round a circle of length 1, on 200 cells with Euler steps of 0.001.

    The scheme multiplies each Fourier mode by a fixed factor, which gives it between the cells too.
    """
    cells = np.arange(200) / 200
    numbers = np.fft.fftfreq(200, 1 / 200)
    factors = 1 - speed * 0.2 * (1 - np.exp(-2j * np.pi * numbers / 200))
    spectra = np.fft.fft(np.exp(-200 * (cells - 0.3) ** 2)) / 200 * factors ** np.round(times / 0.001)[:, None]
    return (spectra @ np.exp(2j * np.pi * numbers[:, None] * places)).real


def viscous_burgers(viscosity: float, mean: float, times: Floats, places: Floats) -> Floats:
    """u_t + u·u_x = viscosity·u_xx on a circle of length 1, from mean + sin(2πx)/2, by Cole and Hopf's formula."""
    out = np.empty((len(times), len(places)))
    for row, time in zip(out, times, strict=True):
        if time == 0:
            row[:] = mean + np.sin(2 * np.pi * places) / 2
            continue
        reach = time / 2 + 12 * np.sqrt(viscosity * time)
        offsets = np.linspace(-reach, reach, 201)
        origins = places[:, None] - mean * time - offsets
        exponents = (np.cos(2 * np.pi * origins) / (4 * np.pi) - offsets**2 / (2 * time)) / (2 * viscosity)
        weights = np.exp(exponents - exponents.max(axis=1, keepdims=True))
        row[:] = mean + weights @ offsets / weights.sum(axis=1) / time
    return out


def reaction_fronts(rate: float, speed: float, steps: int, cells: int = 256) -> Floats:
    """u_t + speed·u_x = 2e-4·u_xx + rate·u²(1 − u) on a circle of length 1, for t up to 1: a flame that spreads.

    Strang splitting, with transport and diffusion exact in Fourier space. Returns `steps` + 1 times.
    """
    x, substeps = np.arange(cells) / cells, -(-400 // steps)
    step, k = 1 / (steps * substeps), 2 * np.pi * np.arange(cells // 2 + 1)
    half = np.exp((-1j * speed * k - 2e-4 * k**2) * step / 2)
    frames = [(1 - np.tanh((np.abs(x - 0.3) - 0.1) / 0.015)) / 2]
    for _ in range(steps):
        u = frames[-1]
        for _ in range(substeps):
            u = np.fft.irfft(np.fft.rfft(u) * half)
            middle = u + step / 2 * rate * u * u * (1 - u)
            u = np.fft.irfft(np.fft.rfft(u + step * rate * middle * middle * (1 - middle)) * half)
        frames.append(u)
    return np.array(frames)


def two_fronts(threshold: float, times: Floats, places: Floats) -> Floats:
    """u_t = 4e-4·u_xx + 4u(1 − u)(u − threshold) between insulated ends: a plateau that grows to both sides."""
    spacing = places[1] - places[0]

    def rate(u: Floats) -> Floats:
        return 4e-4 * np.diff(np.pad(u, 1, "edge"), 2) / spacing**2 + 4 * u * (1 - u) * (u - threshold)

    return heun(rate, (1 - np.tanh((np.abs(places - 0.5) - 0.15) / 0.028)) / 2, times, 0.02)


def dam_break(depth: float, times: Floats, places: Floats) -> Floats:
    """Shallow water that starts with this depth on the left and 1 on the right. Returns [time, place, (h, hu)].

    Finite volumes with minmod slopes and Rusanov's flux.
    """

    def flux(state: Floats) -> Floats:
        h, hu = state.T
        return np.column_stack([hu, hu**2 / h + h**2 / 2])

    def rate(state: Floats) -> Floats:
        padded = np.pad(state, ((2, 2), (0, 0)), "edge")
        steps = np.diff(padded, axis=0)
        slopes = np.median([steps[:-1], steps[1:], np.zeros_like(steps[1:])], axis=0)
        left, right = (padded[1:-1] + slopes / 2)[:-1], (padded[1:-1] - slopes / 2)[1:]
        speed = np.maximum(*(np.abs(side[:, 1:] / side[:, :1]) + np.sqrt(side[:, :1]) for side in (left, right)))
        return -np.diff(flux(left) + flux(right) - speed * (right - left), axis=0) / (2 * (places[1] - places[0]))

    return heun(rate, np.column_stack([np.where(places < 0.5, depth, 1.0), np.zeros(len(places))]), times, 1e-3)


def heun(rate: Callable[[Floats], Floats], start: Floats, times: Floats, longest_step: float) -> Floats:
    """The solution of u' = rate(u) at the times, of which the first is that of the start."""
    states = [start]
    for span in np.diff(times):
        u, count = states[-1], math.ceil(span / longest_step)
        for _ in range(count):
            first = rate(u)
            u = u + span / count * (first + rate(u + span / count * first)) / 2
        states.append(u)
    return np.array(states)


def _pulse(distance: Floats) -> Floats:
    return np.exp(-((distance / 0.04) ** 2))


def three_pulses(speed: float, times: Floats, places: Floats) -> Floats:
    """Equal pulses that pass through each other, in closed form."""
    way = speed * times[:, None]
    return _pulse(places - 0.1 - way) + _pulse(places - 0.4 - 0.35 * way) + _pulse(places - 0.9 + way)


def sound_in_a_ring(speed: float, times: Floats, places: Floats) -> Floats:
    """A pulse of pressure that splits, in closed form. Returns [time, place, (pressure, velocity)]."""
    forth, back = (_pulse((places + 0.2 - way * speed * times[:, None]) % 1 - 0.5) for way in (1, -1))
    return np.stack([forth + back, (forth - back) / speed], axis=-1) / 2


def wave_packet(speed: float, times: Floats, places: Floats) -> Floats:
    """Crests of this speed in an envelope of speed 0.6, in closed form."""
    return _pulse((places - 0.2 - 0.6 * times[:, None]) / 2) * np.cos(80 * (places - speed * times[:, None]))
