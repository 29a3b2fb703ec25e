"""What an entry of `profiles` says about the parts of a wave."""

from __future__ import annotations

from typing import NamedTuple

from lrx.config.schema import ProfileEntry
from lrx.errors import InputError, suggest
from lrx.expansion.stored import time_axis


class Motion(NamedTuple):
    """What an entry of `profiles` asks of a wave: which of its parts may change, and what is to be measured.

    For `path`, `width` and `amplitude`, True demands a spline, False forbids one, and None lets the search decide.
    `modes` is their number, or None if the search decides. `along` is the index of the variable of those splines.
    """

    path: bool | None
    width: bool | None
    amplitude: bool | None
    modes: int | None
    along: int | None = None
    is_wave: bool = False  # whether it has to prove that it travels, and may have a background
    speeds: tuple[float, float] | None = None  # the least and the greatest that are reported
    dispersion: bool | None = None  # whether it gets a dispersion curve; None if its speed changes with frequency
    window: float | None = None  # the length of time in which it is also measured piece by piece


# What stands still: modes at rest, and an offset for each line.
STILL = Motion(path=False, width=False, amplitude=None, modes=None)


def motion_of(entry: ProfileEntry, variables: tuple[str, ...]) -> Motion | None:
    """What an entry of `profiles` asks of its wave, or None if it is a rigid, straight ridge."""
    if not entry.moves:
        return None
    if len(variables) == 3 and entry.profile == "wave":
        _check_plane(entry)
    elif len(variables) != 2:
        raise InputError(
            f"A wave needs two variables, time and place, or three with `profile: wave` on a plane. "
            f"There are {len(variables)}: {', '.join(variables[:6])}.",
            "Take a line through the data, as `select` does, or fit straight ridges with `profile: learn`.",
            ("profile",),
        )
    if entry.along is not None and entry.along not in variables:
        raise InputError(f"'{entry.along}' is no variable.", suggest(entry.along, variables, "Variables"), ("along",))
    along = None if entry.along is None else variables.index(entry.along)
    is_wave = entry.profile == "wave"

    def demanded(setting: str | None) -> bool | None:
        if setting is not None:
            return setting == "learn"
        return None if is_wave else False

    width, amplitude, modes = demanded(entry.width), demanded(entry.amplitude), entry.modes
    if entry.period is not None:
        if width:
            raise InputError("A profile with a period cannot widen.", "Let it change by `modes`.", ("width",))
        width = False
        along = time_axis(variables) if along is None else along
    if entry.direction is not None and along is None:  # so that a component of 1 for the place makes the other a speed
        along = time_axis(variables)
    if (modes or 1) > 1:
        amplitude = True
    elif amplitude is False or not is_wave:
        modes = 1
    return Motion(
        demanded(entry.path), width, amplitude, modes, along, is_wave, entry.speed, entry.dispersion, entry.window
    )


def _check_plane(entry: ProfileEntry) -> None:
    for key in ("path", "width", "amplitude", "modes", "along", "period", "direction", "offset"):
        if getattr(entry, key) is not None:
            raise InputError(f"`{key}` is for waves on a line, and this record is on a plane.", "Remove it.", (key,))
