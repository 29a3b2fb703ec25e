"""Preloaded by the workers of `--cluster local:N`."""

import threading

from lrx.runs.processes import leave_signals_to_the_parent


def dask_setup(_: object) -> None:
    if threading.current_thread() is threading.main_thread():
        leave_signals_to_the_parent()
