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
_limiters: dict[bool, Any] = {}


def _after_fork() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@cache
def _controller(with_scipy: bool) -> Any:
    """SciPy brings a BLAS of its own, which can be found only once it is loaded."""
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    global _users
    with _lock:
        _users += 1
        if (with_scipy := "scipy.linalg" in sys.modules) not in _limiters:
            _limiters[with_scipy] = _controller(with_scipy).limit(limits=1, user_api="blas")
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            while not _users and _limiters:
                _limiters.popitem()[1].restore_original_limits()
