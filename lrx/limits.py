"""The stated limits on a problem's size, checked before anything large is allocated."""

import os

from lrx.errors import InputError, Key

CONFIG_BYTES = 1_000_000
CONFIG_VALUES = 100_000  # after aliases are expanded
CONFIG_DEPTH = 20
VARIABLES = 500
POINTS = 20_000_000
GAUSS_POINTS = 10_000  # an axis
PARTICLES = 100_000_000
MODES = 16  # of one wave
RIDGES = 256
UNKNOWNS = 256  # named ones
BASIS = 2_000
PROFILE_OPERATIONS = 2_000
TRAINING_SAMPLES = 20_000


def at_most(count: int, limit: int, what: str, remedy: str, key: Key) -> None:
    if count > limit:
        shown = f"{count:,}" if count < 10**15 else f"about 10^{int(count.bit_length() * 0.30103)}"
        raise InputError(f"That makes {shown} {what}; the limit is {limit:,}.", remedy, key)


def fits_in_memory(size: int, remedy: str, key: Key) -> None:
    if "SC_PHYS_PAGES" not in getattr(os, "sysconf_names", ()):
        return
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if size > installed > 0:
        problem = f"That needs about {size / 1e9:.0f} GB of memory; this machine has {installed / 1e9:.0f} GB."
        raise InputError(problem, remedy, key)
