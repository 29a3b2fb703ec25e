"""Small solvers whose output the benchmark of model reduction trains on. Each returns u[time, place]."""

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
