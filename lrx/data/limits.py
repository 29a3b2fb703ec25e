"""How much is read, checked before anything large is allocated."""

from lrx.errors import InputError, Key

MAX_BYTES = 2**31
MAX_SAMPLES = 50_000_000
_GIB = 2**30
_REMEDY = (
    "Save the part that is to be fitted, or a thinned copy, in a file of its own. Of an array, `select` takes a slice. "
    "Of a recording in miniSEED, SAC or WAV, only the times in `domain` count."
)
_DOUBLE_BYTES = 8


def check_bytes(size: int, what: str, key: Key = ("file",), at_least: bool = False) -> None:
    if size > MAX_BYTES:
        amount = f"{size / _GIB:.3g} GiB"
        if at_least:
            amount = f"more than {amount}"
        raise InputError(f"{what} takes {amount}; the limit is {MAX_BYTES / _GIB:.3g} GiB.", _REMEDY, key)


def check_samples(count: int, columns: int, what: str, key: Key = ("file",)) -> None:
    if count > MAX_SAMPLES:
        raise InputError(f"{what} has {count:,} samples or more; the limit is {MAX_SAMPLES:,}.", _REMEDY, key)
    check_bytes(_DOUBLE_BYTES * count * columns, f"As {columns} columns of numbers, {what}", key)
