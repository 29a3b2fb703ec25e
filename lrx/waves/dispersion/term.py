"""The term of a dispersive wave: amplitude(x) · Σ over ω of S(ω) · exp(i(ωt − k(ω)x)), with k a spline."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import fft

from lrx.arrays import TINY, Floats
from lrx.expansion.spline import Knots, Spline
from lrx.expansion.stored import StoredDispersiveWave, StoredSpline
from lrx.problem.spline_fit import spline_through
from lrx.search.growth import Move, grow
from lrx.waves.dispersion.curves import Curve
from lrx.waves.gather import Gather

# Frequencies with less than this share of the strongest one's power are left out.
_NEGLIGIBLE_POWER = 1e-10
_STEPS, _MOST_INTERVALS = 8, 64


@dataclass(frozen=True, eq=False)
class Mode:
    """One dispersive wave at the frequencies `bins` of a gather's spectra.

    Attributes:
        wavenumber: In cycles per unit of place, as a spline of the frequency.
        amplitude: A spline of the place.
    """

    bins: slice
    wavenumber: Spline
    amplitude: Spline


@dataclass(frozen=True, eq=False)
class ModeFit:
    """Dispersive waves with the spectra S that fit a gather of sensors best.

    Attributes:
        gather: The sensors, at mean 0.
        weights: Of the sensors, of shape (lines,). They keep a loud one from deciding all.
    """

    gather: Gather
    weights: Floats
    spectra: np.ndarray
    modes: tuple[Mode, ...] = ()

    @cached_property
    def frequencies(self) -> Floats:
        return fft.rfftfreq(self.gather.cells, self.gather.step)

    @cached_property
    def offsets(self) -> Floats:
        """Of the sensors from their middle, from which the phases count."""
        return self.gather.coordinates[:, 0] * self.gather.aperture

    @cached_property
    def shapes(self) -> np.ndarray:
        """Each mode for S = 1, weighted, of shape (frequencies, lines, modes)."""
        shapes = np.zeros((*self.spectra.shape, len(self.modes)), complex)
        for index, mode in enumerate(self.modes):
            turns = np.outer(mode.wavenumber(self.frequencies[mode.bins]), self.offsets)
            amplitudes = mode.amplitude(self.gather.positions[:, 0]) * self.weights
            shapes[mode.bins, :, index] = amplitudes * np.exp(-2j * np.pi * turns)
        return shapes

    @cached_property
    def sources(self) -> np.ndarray:
        """S, of shape (frequencies, modes). A little damping keeps two modes of one wavenumber from cancelling."""
        gram = self.shapes.conj().mT @ self.shapes
        damping = (1e-3 if len(self.modes) > 1 else 0) * gram.real * np.eye(len(self.modes)) + 1e-30 * np.eye(
            len(self.modes)
        )
        return np.linalg.solve(gram + damping, self.shapes.conj().mT @ (self.spectra * self.weights)[..., None])[..., 0]

    @cached_property
    def residual(self) -> np.ndarray:
        return self.spectra * self.weights - (self.shapes @ self.sources[..., None])[..., 0]

    @cached_property
    def unexplained(self) -> float:
        return float(
            np.square(np.abs(self.residual)).sum() / (np.square(np.abs(self.spectra * self.weights)).sum() + TINY)
        )

    def stepped(self, index: int) -> ModeFit:
        """After one Gauss–Newton step on a mode's wavenumbers and amplitudes."""
        mode, places = self.modes[index], self.gather.positions[:, 0]
        part = (self.shapes[..., index] * self.sources[:, index, None])[mode.bins]
        powers, products = np.square(np.abs(part)), part.conj() * self.residual[mode.bins]
        levers = 2 * np.pi * (self.offsets - np.average(self.offsets, weights=powers.sum(axis=0) + TINY))
        information = powers @ np.square(levers) + TINY
        frequencies = self.frequencies[mode.bins]
        changes = np.clip(-products.imag @ levers / information, *(np.array([-0.25, 0.25]) / self.gather.aperture))
        wavenumber = spline_through(
            mode.wavenumber.knots, frequencies, mode.wavenumber(frequencies) + changes, information / information.max()
        )
        masses = powers.sum(axis=0) + TINY
        amplitudes = mode.amplitude(places) * (1 + products.real.sum(axis=0) / masses)
        amplitude = spline_through(
            mode.amplitude.knots, places, amplitudes / np.abs(amplitudes).max(), np.square(self.weights), 1e-9
        )
        return self.with_mode(index, Mode(mode.bins, wavenumber, amplitude))

    def with_mode(self, index: int, mode: Mode) -> ModeFit:
        return replace(self, modes=(*self.modes[:index], mode, *self.modes[index + 1 :]))

    def settled(self) -> ModeFit:
        fit = self
        for _ in range(_STEPS):
            before = fit
            for index in range(len(fit.modes)):
                fit = fit.stepped(index)
            if not fit.unexplained < 0.98 * before.unexplained:
                return min(fit, before, key=lambda own: own.unexplained)
        return fit

    def stored(self, index: int, variables: tuple[str, str], scale: float) -> StoredDispersiveWave:
        """`scale` is what the gather's values were divided by."""
        mode, gather = self.modes[index], self.gather
        source = self.sources[mode.bins, index] * (2 * scale / gather.cells)
        return StoredDispersiveWave(
            variables=variables,
            span=(gather.centres[0], gather.centres[0] + gather.cells * gather.step),
            origin=float(gather.positions[0, 0] - self.offsets[0]),
            first_frequency=self.frequencies[mode.bins.start],
            frequency_step=self.frequencies[1],
            samples=gather.cells,
            spectrum=(source.real.tolist(), source.imag.tolist()),
            wavenumber=StoredSpline.of(mode.wavenumber),
            amplitude=StoredSpline.of(mode.amplitude),
        )


def fitted_modes(gather: Gather, curves: list[Curve]) -> ModeFit:
    """A mode for each curve, in their order, with as many knots as pay."""
    values = gather.centred(gather.values) * gather.known
    sizes = gather.sizes(values)
    weights = 1 / np.maximum(sizes, np.median(sizes) + TINY)
    start = ModeFit(gather, weights / weights.max(), fft.rfft(values[0]).T)

    def moves(fit: ModeFit) -> Iterator[Move[ModeFit]]:
        if len(fit.modes) < len(curves):
            yield Move("mode", partial(_with_curve, fit, curves[len(fit.modes)], sizes), is_required=True)
        for index, mode in enumerate(fit.modes if fit.unexplained > 1e-8 else ()):
            if len(fit.modes) == 1 and mode.bins != _loud_bins(fit):
                yield Move("all frequencies", partial(_with_bins, fit, _loud_bins(fit)))
            yield Move(("knots", index), partial(_with_more_knots, fit, index))

    def score(fit: ModeFit) -> float:
        """Twice the knots have to gain a tenth."""
        return np.log(fit.unexplained + TINY) + sum(np.log2(mode.wavenumber.intervals) for mode in fit.modes) / 10

    return grow(start, moves, score)


def _loud_bins(fit: ModeFit) -> slice:
    power = np.square(np.abs(fit.spectra)).sum(axis=1)
    loud = np.flatnonzero(power > _NEGLIGIBLE_POWER * power.max())
    return slice(max(int(loud[0]), 1), min(int(loud[-1]) + 1, (fit.gather.cells + 1) // 2))


def _with_curve(fit: ModeFit, curve: Curve, sizes: Floats) -> ModeFit:
    """With a further mode, over the curve's frequencies and a little beyond."""
    first, last = np.searchsorted(fit.frequencies, curve.frequencies[[0, -1]] * [0.9, 1.1])
    bins = slice(max(int(first) - 2, 1), min(int(last) + 2, (fit.gather.cells + 1) // 2))
    frequencies, places = fit.frequencies[bins], fit.gather.positions[:, 0]
    wavenumber = spline_through(Knots.over(frequencies, 4), frequencies, curve.wavenumbers(frequencies), stiffness=1e-9)
    amplitude = spline_through(
        Knots.over(places, max(len(places) // 8, 1)), places, sizes / sizes.max(), stiffness=1e-9
    )
    return fit.with_mode(len(fit.modes), Mode(bins, wavenumber, amplitude)).settled()


def _with_bins(fit: ModeFit, bins: slice) -> ModeFit:
    """The only mode at more frequencies. Its wavenumbers go on straight."""
    (mode,), frequencies = fit.modes, fit.frequencies[bins]
    inside = frequencies.clip(mode.wavenumber.low, mode.wavenumber.high)
    wavenumbers = mode.wavenumber(inside) + mode.wavenumber.slopes(inside) * (frequencies - inside)
    intervals = min(round(np.ptp(frequencies) / mode.wavenumber.knots.step) + 1, _MOST_INTERVALS)
    wavenumber = spline_through(Knots.over(frequencies, intervals), frequencies, wavenumbers, stiffness=1e-9)
    return fit.with_mode(0, Mode(bins, wavenumber, mode.amplitude)).settled()


def _with_more_knots(fit: ModeFit, index: int) -> ModeFit | None:
    mode = fit.modes[index]
    if 2 * mode.wavenumber.intervals > min(_MOST_INTERVALS, (mode.bins.stop - mode.bins.start) / 2):
        return None
    amplitude = (
        mode.amplitude.refined(2 * mode.amplitude.intervals)
        if 2 * mode.amplitude.intervals < fit.gather.lines
        else mode.amplitude
    )
    return fit.with_mode(
        index, Mode(mode.bins, mode.wavenumber.refined(2 * mode.wavenumber.intervals), amplitude)
    ).settled()
