"""From the peaks of single bands to the curve of each mode."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.expansion.spline import Knots, Spline
from lrx.problem.spline_fit import spline_through
from lrx.result import Dispersion
from lrx.waves.dispersion.bands import Bands, Pick
from lrx.waves.evidence import FALSE_ALARM_RATE, as_evidence
from lrx.waves.measure import SIGNIFICANT
from lrx.waves.speeds import WEIGHTING

# A mode's next peak lies within this share of the resolution of where its last so many peaks point, apart from errors.
_TOLERANCE, _BASELINE = 0.3, 6
# A mode may be lost for this many bands that hold energy, and has to be seen in the second number.
_LONGEST_GAP, _FEWEST_PEAKS = 6, 6
_MOST_CURVES = 4
# The phase speed over the group speed: 1/2 for bending waves, 2 in deep water, and rather more near a cut-off.
_LEAST_RATIO, _GREATEST_RATIO = 0.42, 2.6


@dataclass(frozen=True, eq=False)
class Curve:
    """One mode.

    Attributes:
        bands: In which it was seen.
        picks: By rising frequency, with wavenumbers that go on past the aliases' limit.
        is_ambiguous: Whether an alias of the whole curve would be a physical wave too.
    """

    bands: Bands
    picks: list[Pick]
    is_ambiguous: bool = False

    def column(self, name: str) -> Floats:
        return np.array([getattr(pick, name) for pick in self.picks])

    @property
    def sign(self) -> float:
        return float(np.sign(self.picks[-1].wavenumber))

    @cached_property
    def share(self) -> float:
        return float(self.column("share").sum())

    @cached_property
    def evidence(self) -> float:
        """Neighbouring bands overlap, and each stretch of the curve starts with a free choice, so one peak in four
        counts.
        """
        return as_evidence(-float(self.column("surprise").sum()) / 4)

    @cached_property
    def _spline(self) -> Spline:
        """log |k| over log f, with the fewest knots that keep within the errors.

        A power law is a straight line there.
        """
        logs, values = np.log(self.column("frequency")), np.log(np.abs(self.column("wavenumber")))
        weights = 1 / (np.square(self.column("error") / self.column("wavenumber")) + 1e-3**2)
        spline = Spline.on(
            knots := Knots.over(logs, 1),
            np.polyval(np.polyfit(logs, values, 1, w=np.sqrt(weights)), knots.centres).astype(float),
        )
        intervals = 1
        while np.mean(weights * np.square(values - spline(logs))) > 1 / 10 and _FEWEST_PEAKS * (intervals + 1) <= len(
            logs
        ):
            knots = Knots.over(logs, intervals)
            spline, intervals = spline_through(knots, logs, values, weights, 1e-6), 2 * intervals
        return spline

    def wavenumbers(self, frequencies: Floats) -> Floats:
        """In cycles per unit of place. Beyond the curve's ends it goes on as a power of the frequency."""
        logs = np.log(np.maximum(frequencies, TINY))
        inside = logs.clip(self._spline.low, self._spline.high)
        power = np.clip(self._spline.slopes(inside), _LEAST_RATIO, _GREATEST_RATIO)
        return self.sign * np.exp(self._spline(inside) + power * (logs - inside)) / self.bands.gather.aperture

    def crossing(self, frequency: float) -> float:
        """The time that the energy of a frequency takes to cross the aperture. Far beyond the curve's end it stays."""
        frequency = min(frequency, 2 * self.frequencies[-1])
        below, above = self.wavenumbers(frequency * np.array([0.99, 1.01]))
        return float(abs(above - below) / (0.02 * frequency) * self.bands.gather.aperture)

    @cached_property
    def ratio(self) -> float:
        """The phase speed over the group speed, for the curve as a whole."""
        wavenumbers = self.column("wavenumber")
        if (wavenumbers * self.sign <= 0).any():
            return 0.0
        frequencies = self.column("frequency")
        if np.ptp(frequencies) < 2 * self.bands.resolution:  # one tone says nothing of its group speed
            return 1.0
        return float(np.polyfit(np.log(frequencies), np.log(np.abs(wavenumbers)), 1)[0])

    @property
    def is_physical(self) -> bool:
        return _LEAST_RATIO < self.ratio < _GREATEST_RATIO

    @cached_property
    def frequencies(self) -> Floats:
        """Of its bands. One that holds a single tone is kept within that tone's width."""
        means, centres = (
            self.column("frequency"),
            self.bands.centres[[pick.band for pick in self.picks]] * self.bands.resolution,
        )
        return np.unique(means + np.clip(centres - means, -self.bands.resolution, self.bands.resolution))

    @cached_property
    def dispersion(self) -> Dispersion:
        frequencies, picked = self.frequencies, self.column("frequency")
        speeds = frequencies / self.wavenumbers(frequencies)
        powers = np.clip(self._spline.slopes(np.log(frequencies)), _LEAST_RATIO / 2, 2 * _GREATEST_RATIO)
        # The sensors' errors are much the same in neighbouring bands, so smoothing along the curve does not shrink
        # them.
        misfits = self.column("wavenumber") / (self.wavenumbers(picked) * self.bands.gather.aperture) - 1
        variances = np.square(self.column("error") / self.column("wavenumber")) + np.square(misfits)
        order = np.argsort(picked)
        smoothed = np.convolve(np.pad(variances[order], 1, mode="edge"), [1 / 4, 1 / 2, 1 / 4], "valid")
        errors = np.abs(speeds) * np.sqrt(np.interp(frequencies, picked[order], smoothed))
        columns = (own.tolist() for own in (frequencies, speeds, errors, speeds / powers))
        return Dispersion(**dict(zip(Dispersion.model_fields, columns, strict=True)))

    def _mean(self, values: list[float]) -> float:
        """Over the curve's energy."""
        order = np.argsort(self.column("frequency"))
        weights = np.interp(self.frequencies, self.column("frequency")[order], self.column("share")[order])
        return float(np.average(values, weights=weights + TINY))

    @cached_property
    def speed(self) -> float:
        return self._mean(self.dispersion.phase_speed)

    @cached_property
    def speed_error(self) -> float:
        """Of the mean speed, which also depends on how the frequencies are weighted."""
        variance = self._mean([(speed - self.speed) ** 2 for speed in self.dispersion.phase_speed])
        return float(np.hypot(self._mean(self.dispersion.phase_speed_error), WEIGHTING * np.sqrt(variance)))

    @property
    def speed_range(self) -> tuple[float, float]:
        return min(self.dispersion.phase_speed), max(self.dispersion.phase_speed)

    @property
    def is_dispersive(self) -> bool:
        """Whether its speeds differ significantly, and by enough to matter beside a mean that is given to a percent."""
        shares = self.column("share")
        if np.ptp(self.column("frequency")[shares > shares.max() / 100]) < 2 * self.bands.resolution:
            return False  # one tone has one speed
        speeds, errors = np.abs(self.dispersion.phase_speed), np.array(self.dispersion.phase_speed_error)
        # Anything at rest makes waves that are longer than the array seem faster, so those do not count.
        is_resolved = speeds / self.frequencies < self.bands.gather.aperture
        slowest, fastest = (speeds + sign * SIGNIFICANT / 2 * errors for sign in (1, -1))
        surely = fastest[is_resolved].max(initial=0) - slowest[is_resolved].min(initial=np.inf)
        return bool(surely > 0.05 * abs(self.speed))


def curves_in(bands: Bands) -> list[Curve]:
    """The modes, by falling share.

    Each starts at the most surprising peak that is still free, and is followed both ways.
    """
    free, curves = set(bands.picks()), []
    by_band: dict[int, list[Pick]] = {}
    for pick in sorted(free):
        by_band.setdefault(pick.band, []).append(pick)
    for seed in sorted(free, key=lambda pick: (-pick.surprise, -pick.share)):
        if seed not in free:
            continue
        step = bands.alias_step if bands.gather.dimension == 1 else None
        # A few tones cannot show which alias goes on smoothly, so they are taken to be the longest waves that fit.
        turns = (0, 1, -1, 2, -2) if step and not bands.is_tonal else (0,)
        aliases = [seed.wavenumber + turn * (step or 0) for turn in turns]
        options = [_followed(bands, by_band, free, seed, wavenumber) for wavenumber in sorted(aliases, key=abs)]
        options = [(curve, used) for curve, used in options if _is_long_enough(curve) and curve.is_physical]
        if not options:
            continue
        most = max(curve.share for curve, _ in options)
        (curve, used), *others = (option for option in options if option[0].share > 0.8 * most)
        is_aliased = step is not None and np.abs(curve.column("wavenumber")).min() > step / 4
        curves.append(Curve(bands, curve.picks, bool(others and is_aliased)))
        free -= used
    curves = sorted(_joined(curves), key=lambda curve: -curve.share)
    return [curve for curve in curves if curve is curves[0] or _is_further_mode(curve, curves[0])][:_MOST_CURVES]


def _is_further_mode(curve: Curve, strongest: Curve) -> bool:
    """What the strongest mode leaves also has peaks, some in a row. So a further mode needs twice as many."""
    is_notable = curve.share > strongest.share / 4 or (
        curve.sign == strongest.sign and curve.share > strongest.share / 200
    )
    # Noise at rest has aliases that look like slow waves, so its peaks have to be beyond doubt one by one.
    is_sure = np.median(curve.column("surprise")) > -1.5 * np.log(FALSE_ALARM_RATE)
    return bool(len(curve.picks) >= 2 * _FEWEST_PEAKS and is_notable and is_sure)


def _is_long_enough(curve: Curve) -> bool:
    """A few peaks in a row happen by chance, unless they hold most of the record, as a tone does."""
    return len(curve.picks) >= _FEWEST_PEAKS or (len(curve.picks) > 1 and curve.share > 1 / 2)


def _followed(
    bands: Bands, by_band: dict[int, list[Pick]], free: set[Pick], seed: Pick, wavenumber: float
) -> tuple[Curve, set[Pick]]:
    """The curve through a peak with that one of its aliases, and the peaks that it takes."""
    picks, used = [seed._replace(wavenumber=wavenumber)], {seed}
    step = bands.alias_step if bands.gather.dimension == 1 else None
    for direction in (1, -1):
        index, gap = seed.band, 0
        while 0 <= (index := index + direction) < len(bands.centres) and gap <= _LONGEST_GAP:
            options = []
            for pick in (own for own in by_band.get(index, ()) if own in free):
                expected, allowed = _expected(picks[-_BASELINE:], pick.frequency)
                unwrapped = pick.wavenumber + (step * round((expected - pick.wavenumber) / step) if step else 0)
                if abs(unwrapped - expected) < allowed + 2 * min(pick.error, abs(unwrapped) / 10):
                    options.append((abs(unwrapped - expected), pick, unwrapped))
            if options:
                _, pick, unwrapped = min(options)
                picks.append(pick._replace(wavenumber=unwrapped))
                used.add(pick)
                gap = 0
            else:  # between the tones of a regular wave, there is nothing to be seen or missed
                gap += not bands.is_tonal
        while len(picks) > 2 and _is_a_weak_end(bands, picks):
            picks.pop()
        picks.reverse()
    return Curve(bands, sorted(picks)), used


def _is_a_weak_end(bands: Bands, picks: list[Pick]) -> bool:
    """Whether the last peak may be noise: it has no later ones to confirm it, so it has to stand on its own."""
    last = picks[-1]
    if bands.is_tonal:
        return last.share < 1e-4
    is_beyond_a_gap = abs(last.band - picks[-3].band) > 4
    # Waves longer than the array are measured only if it sees no shorter ones, as a few gauges do. On a plane
    # all pairs of sensors count, and waves of twice that length still show.
    is_too_long = abs(last.wavenumber) < min(
        1 / bands.gather.dimension, max(abs(pick.wavenumber) for pick in picks) / 4
    )
    return (
        is_beyond_a_gap
        or is_too_long
        or last.surprise < -np.log(FALSE_ALARM_RATE)
        or last.error > abs(last.wavenumber) / 12
    )


def _expected(picks: list[Pick], frequency: float) -> tuple[float, float]:
    """The wavenumber to which the last peaks of a mode point at that frequency, and by how much it may be missed."""
    frequencies, wavenumbers = np.array([(pick.frequency, pick.wavenumber) for pick in picks]).T
    slowness, offsets = wavenumbers[-1] / frequencies[-1], frequencies - frequencies.mean()
    # With few peaks, the slope leans on a constant phase speed.
    prior = np.square(frequency - frequencies[-1]) + TINY
    slope = (offsets @ wavenumbers + prior * slowness) / (offsets @ offsets + prior)
    slope = slowness * np.clip(slope / (slowness or 1.0), _LEAST_RATIO, _GREATEST_RATIO)
    expected = wavenumbers[-3:].mean() + slope * (frequency - frequencies[-3:].mean())
    return float(expected), min(_TOLERANCE, abs(expected) / 10)


def _joined(curves: list[Curve]) -> list[Curve]:
    """With the stretches of one mode put together, the strongest first."""
    joined: list[Curve] = []
    waiting = sorted(curves, key=lambda curve: curve.share)
    while waiting:
        curve = waiting.pop()
        while (found := _continuation(curve, waiting)) is not None:
            other = found[1]
            waiting.remove(found[0])
            bands = {pick.band for pick in curve.picks}
            picks = sorted([*curve.picks, *(pick for pick in other.picks if pick.band not in bands)])
            curve = Curve(curve.bands, picks, curve.is_ambiguous and other.is_ambiguous)
        joined.append(curve)
    return joined


def _continuation(curve: Curve, others: list[Curve]) -> tuple[Curve, Curve] | None:
    """The strongest of the other curves that is the same mode, and its alias that is."""
    step = curve.bands.alias_step if curve.bands.gather.dimension == 1 else None
    for other in reversed(others):
        for shift in (0, curve.sign * step, 2 * curve.sign * step) if step else (0,):
            alias = replace(other, picks=[pick._replace(wavenumber=pick.wavenumber + shift) for pick in other.picks])
            if alias.is_physical and (_are_one_mode(curve, alias) or _are_one_mode(_inner(curve), _inner(alias))):
                return other, alias
    return None


def _inner(curve: Curve) -> Curve:
    """Without its outermost peaks. A stretch often ends because those were pulled aside."""
    return replace(curve, picks=curve.picks[2:-2]) if len(curve.picks) >= 2 * _FEWEST_PEAKS else curve


def _are_one_mode(curve: Curve, other: Curve) -> bool:
    """Whether two curves meet, or run beside each other more closely than the line of sensors can resolve."""
    (low, high), (other_low, other_high) = (own.frequencies[[0, -1]] for own in (curve, other))
    start, end = max(low, other_low), min(high, other_high)
    frequencies = np.linspace(start, end, 5) if start < end else np.array([(start + end) / 2])
    gaps = np.abs(curve.wavenumbers(frequencies) - other.wavenumbers(frequencies)) * curve.bands.gather.aperture
    sizes = np.abs(curve.wavenumbers(frequencies)) * curve.bands.gather.aperture
    return bool(start < 1.5 * end and np.median(gaps / np.minimum(sizes / 5, 2 * _TOLERANCE)) < 1)
