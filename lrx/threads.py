"""Keeping BLAS to one thread while lrx computes.

Its idle threads would spin beside the kernels', and the order of its sums depends on their number.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_users = 0
_originals: dict[str, tuple[Any, int]] = {}


def _after_fork() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@cache
def _libraries(with_scipy: bool) -> Any:
    """SciPy brings a BLAS of its own, which can be found only once it is loaded."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _limit(library: Any, count: int) -> None:
    """Newer threadpoolctl obeys only the first thread that sets OpenBLAS's limit, until that thread lets go."""
    library.set_num_threads(count)
    if release := getattr(library, "clear_controlling_thread", None):
        release()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    global _users
    with _lock:
        _users += 1
        for library in _libraries("scipy.linalg" in sys.modules):
            _originals.setdefault(library.filepath, (library, library.get_num_threads()))
            _limit(library, 1)
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            while not _users and _originals:
                _limit(*_originals.popitem()[1])
