"""Text on the terminal."""

import logging
import sys


def printable(text: str) -> str:
    """Without the control characters with which a file's name or a formula could steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def say(text: str, err: bool = True) -> None:
    stream = sys.stderr if err else sys.stdout
    encoding = stream.encoding or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        text = text.replace("±", "+-").replace("≈", "~").replace("…", "...")
    print(printable(text).encode(encoding, "replace").decode(encoding), file=stream, flush=True)


class Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())
