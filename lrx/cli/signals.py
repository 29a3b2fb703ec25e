"""What the command does when it is asked to end: by Ctrl-C, by a job scheduler, or by its terminal closing."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType

# One press of Ctrl-C can arrive twice, from the terminal and from a wrapper such as `make` or `uv run`.
_ECHO_SECONDS = 1.0

_ENDING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def _handled_by(handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    """Only the main thread can handle signals. A hangup that is ignored, as under `nohup`, stays ignored."""
    before = {}
    if threading.current_thread() is threading.main_thread():
        for number in _ENDING:
            present = signal.getsignal(number)
            is_ignored_hangup = number.name == "SIGHUP" and present == signal.SIG_IGN
            if present is not None and not is_ignored_hangup:  # None is a handler that Python could not put back
                before[number] = signal.signal(number, handler)
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


def ending_at_once() -> AbstractContextManager[None]:
    """Within the block each of the signals raises KeyboardInterrupt, so that drafts and locks are cleared away."""
    return _handled_by(signal.default_int_handler)


class Interruption:
    """Whether a run has been asked to end and to write its best result."""

    def __init__(self) -> None:
        self._first: float | None = None

    @property
    def requested(self) -> bool:
        return self._first is not None

    def listening(self) -> AbstractContextManager[None]:
        """Within the block the first signal is the request. Ctrl-C again abandons the run; other repeats do not."""
        return _handled_by(self._on_signal)

    def _on_signal(self, number: int, _: FrameType | None) -> None:
        if self._first is None:
            self._first = time.monotonic()
        elif number == signal.SIGINT and time.monotonic() > self._first + _ECHO_SECONDS:
            raise KeyboardInterrupt
