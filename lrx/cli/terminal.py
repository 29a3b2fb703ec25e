"""Text on the terminal, which may have been closed since the run began."""

import errno
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

# What writing gives once the terminal has hung up, or a pipe's reader has ended.
_NOBODY_READS = (errno.EIO, errno.EPIPE)


def printable(text: str) -> str:
    """Without the control characters with which a file's name or a formula could steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def discard_output(stream: TextIO) -> None:
    """Send all further output nowhere, also what Python flushes as it ends."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


class Lenient:
    """A stream for messages. Losing their reader is no reason to lose a run."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            if error.errno not in _NOBODY_READS:
                raise
            discard_output(self._stream)


def say(text: str, err: bool = True) -> None:
    stream = sys.stderr if err else sys.stdout
    if stream is None:  # the process was started without it
        return
    encoding = stream.encoding or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        text = text.replace("±", "+-").replace("≈", "~").replace("…", "...")
    Lenient(stream).write(printable(text).encode(encoding, "replace").decode(encoding) + "\n")


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def showing_messages() -> Iterator[None]:
    """Within the block, what lrx logs is shown on standard error."""
    log = logging.getLogger("lrx")
    handler, level = _Messages(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
