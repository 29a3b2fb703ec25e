"""Dispersion curves on random records with known modes, and on measured shots, beside a phase-shift transform.

python -m benchmarks.dispersion [--seeds FIRST COUNT]
"""

import argparse
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

import lrx
from benchmarks.common import heading, table
from benchmarks.wave_records import measured_records, on_grid, scorer

# A point is right within this share of a true mode, or within two stated errors.
_TOLERANCE = 0.02
# A mode stands clear where it has this many times the power of the noise, lies two resolutions from the other modes,
# and has a wavelength between the sensors' spacing and the length of the line.
_CLEAR = 4
KINDS = ("soil", "water", "plate")


class Record(NamedTuple):
    t: np.ndarray
    x: np.ndarray
    u: np.ndarray
    modes: list[Callable]  # each gives the phase speed at a frequency
    clear: list[np.ndarray]  # for each mode, the frequencies at which it stands clear

    def config(self) -> dict:
        return on_grid(self.u, self.t, self.x, dispersion=True)


def _soil(rng):
    """A shot with one to three modes, whose speeds fall with the frequency."""
    slow, corner, peak = rng.uniform(100, 200), rng.uniform(12, 30), rng.uniform(20, 35)
    modes = []
    for order in range(rng.integers(1, 4)):
        factor, centre = 1 + 0.45 * order, peak * (1 + 0.5 * order)
        modes.append(
            (
                lambda f, factor=factor: factor * slow * (1 + 0.6 * np.exp(-f / corner)),
                lambda f, centre=centre, size=0.7**order: size * (f / centre) ** 3 * np.exp(-1.5 * (f / centre) ** 2),
            )
        )
    return np.arange(1000) * 0.002, 10 + 2.0 * np.arange(24), modes, False


def _water(rng):
    """A random sea at uneven gauges, in water of some depth."""
    depth, peak = rng.uniform(1, 8), rng.uniform(0.2, 0.35)

    def speed(f):
        k = np.geomspace(1e-4, 100, 2000)
        return 2 * np.pi * f / np.interp(2 * np.pi * f, np.sqrt(9.81 * k * np.tanh(k * depth)), k)

    x = np.cumsum(rng.uniform(2, 6, rng.integers(8, 20)))
    return np.arange(2400) * 0.25, x, [(speed, lambda f: (peak / f) ** 2.5 * np.exp(-0.625 * (peak / f) ** 4))], True


def _plate(rng):
    """A burst of bending waves, whose speed rises with the root of the frequency."""
    centre, speed = rng.uniform(1e5, 2e5), rng.uniform(1200, 1800)
    mode = lambda f: speed * np.sqrt(f / centre), lambda f: np.exp(-(((f - centre) / (0.35 * centre)) ** 2))
    return np.arange(800) * 4e-7, 0.03 + 0.003 * np.arange(30), [mode], False


def record(seed: int, noise_level: float | None = None) -> Record:
    """In noise that is correlated in time and between neighbouring sensors, and going either way."""
    rng = np.random.default_rng(seed)
    t, x, modes, is_random = (_soil, _water, _plate)[seed % 3](rng)
    f, sign = np.fft.rfftfreq(len(t), t[1])[1:, None], rng.choice([-1, 1])
    distances = x if sign > 0 else x[0] + x[-1] - x
    spectra = []
    for speed, size in modes:
        phases = rng.uniform(0, 2 * np.pi, f.shape) if is_random else 2 * np.pi * f * t[-1] / 8
        decay = 1 if is_random else np.sqrt(x[0] / distances)
        spectra.append(size(f) * decay * np.exp(-1j * (phases + 2 * np.pi * f * distances / speed(f))))
    u = np.fft.irfft(np.pad(sum(spectra), ((1, 0), (0, 0))), len(t), axis=0)
    noise = gaussian_filter(rng.standard_normal(u.shape), (1.5, 0.7)) + 0.1 * rng.standard_normal(u.shape)
    noise *= u.std() / noise.std() * (rng.uniform(0.1, 0.6) if noise_level is None else noise_level)
    power = gaussian_filter(np.square(np.abs(np.fft.rfft(noise, axis=0)[1:])).mean(axis=1), 10)
    wavenumbers = np.array([f[:, 0] / speed(f[:, 0]) * np.ptp(x) for speed, _ in modes])
    clear = []
    for index, spectrum in enumerate(spectra):
        is_apart = (np.abs(np.delete(wavenumbers, index, axis=0) - wavenumbers[index]) > 2).all(axis=0)
        is_loud = np.square(np.abs(spectrum)).mean(axis=1) > _CLEAR * power
        clear.append(f[is_loud & is_apart & (wavenumbers[index] > 1) & (wavenumbers[index] < len(x)), 0])
    return Record(t, x, u + noise, [lambda f, speed=speed: sign * speed(f) for speed, _ in modes], clear)


def judged(field: Record, curves: list) -> tuple[int, int, int, int]:
    """How many points are right and how many reported; how many clear frequencies are covered, and how many there
    are.
    """
    right = points = 0
    covered = [np.zeros(len(own), dtype=bool) for own in field.clear]
    for curve in curves:
        f, speed, error = (np.array(curve[name]) for name in ("frequency", "phase_speed", "phase_speed_error"))
        hits = np.array(
            [np.abs(speed - mode(f)) <= np.maximum(_TOLERANCE * abs(speed), 2 * error) for mode in field.modes]
        )
        right, points = right + int(hits.any(axis=0).sum()), points + len(f)
        for own, clear, hit in zip(covered, field.clear, hits, strict=True):
            own |= np.interp(clear, f, hit.astype(float), 0, 0) > 0.5
    return right, points, sum(int(own.sum()) for own in covered), sum(map(len, covered))


def phase_shift(t, x, u, frequencies, speeds) -> dict:
    """The highest peak of the phase-shift transform at each frequency. It is told the direction and the limits."""
    spectra, f = np.fft.rfft(u - u.mean(axis=0), axis=0), np.fft.rfftfreq(len(t), np.median(np.diff(t)))
    is_kept = (frequencies[0] <= f) & (f <= frequencies[1])
    grid, peaks = np.linspace(*speeds, 400), []
    for frequency, spectrum in zip(f[is_kept], spectra[is_kept], strict=True):
        power = np.abs(np.exp(2j * np.pi * frequency * np.outer(1 / grid, x)) @ (spectrum / np.abs(spectrum)))
        peaks.append(grid[power.argmax()])
    return {"frequency": f[is_kept], "phase_speed": peaks, "phase_speed_error": np.zeros(len(peaks))}


def _timed(function, *arguments, **keys):
    start = time.perf_counter()
    return function(*arguments, **keys), time.perf_counter() - start


def _random_row(kind: str, seeds: range) -> list:
    counts, seconds = np.zeros((2, 4)), []
    for field in map(record, seeds):
        result, ours = _timed(lrx.fit, field.config())
        band = np.concatenate(field.clear)
        speeds = np.concatenate([mode(band) for mode in field.modes])
        limits = sorted([0.7 * speeds[np.abs(speeds).argmin()], 1.3 * speeds[np.abs(speeds).argmax()]])
        peer, theirs = _timed(phase_shift, field.t, field.x, field.u, (band.min(), band.max()), limits)
        counts += judged(field, [wave.dispersion for wave in result.waves if wave.dispersion]), judged(field, [peer])
        seconds.append((ours, theirs))
    shares = [f"{own[0] / own[1]:.0%}, {own[2] / own[3]:.0%}" for own in counts]
    ours, theirs = np.array(seconds).T
    return [kind, len(seeds), *shares, f"{np.median(ours):.1f}, {ours.max():.1f}", f"{np.median(theirs):.2f}"]


def _measured_row(name: str, arrays: dict, truth: dict) -> list:
    score = scorer()
    waves, ours = _timed(score.find_waves, arrays, dispersion=True)
    row = [name, score.judge_curve(waves, truth), f"{ours:.1f}"]
    if "y" in arrays:
        return [*row, "", ""]
    f, speed, _ = np.array(truth["curve"]).T
    limits = sorted([0.7 * speed[np.abs(speed).argmin()], 1.5 * speed[np.abs(speed).argmax()]])
    t, x, u = (np.nan_to_num(arrays[key].astype(float)) for key in "txu")
    peer, theirs = _timed(phase_shift, t, x, u, (0.8 * f[0], 1.2 * f[-1]), limits)
    return [*row, score.judge_curve([{"dispersion": peer}], truth), f"{theirs:.2f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs=2, type=int, default=[3000, 45])
    first, count = parser.parse_args().seeds
    lrx.fit(record(0).config())
    heading("Random records: the points that are right, and the clear band that is covered")
    header = ["kind", "records", "lrx", "phase shift", "lrx seconds: median, most", "phase shift seconds"]
    table(header, (_random_row(KINDS[(first + k) % 3], range(first + k, first + count, 3)) for k in range(3)))
    if records := measured_records("curves"):
        heading("Measured records")
        table(
            ["record", "lrx", "seconds", "phase shift", "seconds"], (_measured_row(n, *r) for n, r in records.items())
        )
