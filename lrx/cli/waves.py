"""The table of waves with which a summary leads."""

import math

from lrx.cli.formula import formula_lines
from lrx.errors import shorten
from lrx.expansion.stored import RidgeTerm, time_axis
from lrx.result import Dispersion, Result, WaveCandidate, WaveSummary

# A speed is given to this many digits at most, and a range to this many.
_MOST_DIGITS, _RANGE_DIGITS = 7, 3


def percentage(share: float) -> str:
    """With as many digits as show that it is not all."""
    decimals = min(max(1, math.ceil(-math.log10(max(1 - share, 1e-12))) - 1), 6)
    return f"{max(share, 0.0):.{decimals}%}"


def wave_lines(result: Result) -> list[str]:
    waves, candidates = result.waves or [], result.candidates or []
    if waves:
        lines = _table(result, waves)
    elif candidates:
        lines = ["No wave is accepted."]
    else:
        lines = ["Nothing travels: no wave stands out from the noise."]
    lines += [_direction(number, wave) for number, wave in enumerate(waves, 1) if wave.direction is not None]
    lines += [_curve(number, wave.dispersion) for number, wave in enumerate(waves, 1) if wave.dispersion]
    # Beside waves, only a candidate that could have been one is worth the reader's time.
    lines += [_candidate(own) for own in candidates if not waves or own._does_travel]
    if any(ridge.wave == 0 for ridge in result.ridges):
        lines.append(f"Background: {_background(result)}.")
    if result.explained is not None:
        lines.append(f"The fit explains {percentage(result.explained)} of the variance.")
    has_formulas = result.unknowns or any(ridge.spline is None or ridge.wave is None for ridge in result.ridges)
    return [*lines, *formula_lines(result)] if has_formulas or len(result.basis) > 1 else lines


def _table(result: Result, waves: list[WaveSummary]) -> list[str]:
    time = time_axis(result.variables)
    names = [shorten(name, 20) for name in result.variables]
    unit = shorten(result._speed_unit(), 30) or f"{names[int(time == 0)]} per {names[time]}"
    rows = [["wave", f"speed ({unit})", "range", "share", "evidence", "moves", "modes", "changes"]]
    for number, wave in enumerate(waves, 1):
        low, high = (f"{end:.{_RANGE_DIGITS}g}" for end in wave.speed_range)
        speeds = "steady" if low == high else f"{low} to {high}"
        evidence = "" if wave.evidence is None else f"{min(wave.evidence, 999):.1f}"
        changes = _changes([ridge for ridge in result.ridges if ridge.wave == number], wave)
        share = f"{wave.share:.1%}"
        rows.append(
            [str(number), with_error(wave), speeds, share, evidence, wave.moves or "", str(wave.modes), changes]
        )
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    widths = [max(map(len, column)) for column in columns]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in zip(*columns, strict=True)]


def _direction(number: int, wave: WaveSummary) -> str:
    error = f" ± {wave.direction_error:.2g}°" if wave.direction_error else ""
    towards, origin = (round(angle or 0) % 360 for angle in (wave.direction, wave.back_azimuth))
    return f"Wave {number} goes towards {towards}°{error} (anticlockwise from +x), from back azimuth {origin}°."


def _curve(number: int, curve: Dispersion) -> str:
    ends = (f"{curve.phase_speed[k]:.4g} at the frequency {curve.frequency[k]:.3g}" for k in (0, -1))
    return f"Wave {number} has a dispersion curve, from {' to '.join(ends)}; it is in dispersion.csv."


def _candidate(candidate: WaveCandidate) -> str:
    towards = "" if candidate.direction is None else f" towards {candidate.direction:.0f}°"
    what = f"a speed of {candidate.speed:.3g}{towards}, which stands out by {candidate.evidence:.1f} standard errors"
    return f"Not accepted: {what}. {candidate.reason}"


def with_error(wave: WaveSummary) -> str:
    """Both to the error's second digit."""
    speed, error = wave.speed, wave.speed_error
    if not error or not speed:
        return f"{speed:.{_MOST_DIGITS}g}"
    exponent = math.floor(math.log10(abs(speed)))
    last = max(math.floor(math.log10(error)) - 1, exponent + 1 - _MOST_DIGITS)
    error = max(error, 10.0**last)
    if -4 <= exponent < 6:
        decimals = max(-last, 0)
        return f"{speed:.{decimals}f} ± {error:.{decimals}f}"
    decimals = max(exponent - last, 0)
    return f"({speed / 10**exponent:.{decimals}f} ± {error / 10**exponent:.{decimals}f})e{exponent}"


def _changes(modes: list[RidgeTerm], wave: WaveSummary) -> str:
    if not modes:
        return "speed with frequency" if wave.dispersion else ""
    words = []
    if modes[0].path is not None:
        words.append("speed")
    if any(ridge.amplitude is not None for ridge in modes):
        words.append("amplitude")
    if modes[0].width is not None:
        words.append("width")
    if wave.modes > 1:
        words.append("shape")
    return f"{', '.join(words)} along {shorten(modes[0].along or '', 20)}" if words else "nothing"


def _background(result: Result) -> str:
    parts = [ridge for ridge in result.ridges if ridge.wave == 0]
    words = []
    for ridge in parts:
        if ridge.along is None:
            name = result.variables[int(abs(ridge.direction[1]) > abs(ridge.direction[0]))]
            words.append(f"an offset for each {shorten(name, 20)}")
    still = [ridge for ridge in parts if ridge.along is not None]
    if still:
        words.append("1 shape that does not travel" if len(still) == 1 else f"{len(still)} shapes that do not travel")
    return ", and ".join(words)
