"""Preloaded by the workers of `--cluster local:N`."""

import signal
import threading


def dask_setup(_: object) -> None:
    """Ctrl-C and a hangup reach the whole process group, but it is the client that decides how the run ends."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, signal.SIG_IGN)
