"""Preloaded by the workers of `--cluster local:N`."""

import signal
import threading


def dask_setup(_: object) -> None:
    """Ctrl-C reaches the whole process group, but it is the client that decides how the run ends."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
