"""lrx's own threads: how many it may use, how work is handed to them, and BLAS kept to one of them.

They are plain Python threads, which run side by side while they are in a kernel or in LAPACK. Unlike Numba's
threading layers they are safe under `fork` and under concurrent callers, and they need no process-wide setting.
"""

import itertools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

from threadpoolctl import LibController, ThreadpoolController

Item = TypeVar("Item")
Value = TypeVar("Value")

_allowed: ContextVar[int | None] = ContextVar("threads", default=None)


@cache
def _cores() -> int:
    """The cores that this process may run on, or NUMBA_NUM_THREADS, which job scripts set for such limits."""
    chosen = os.environ.get("NUMBA_NUM_THREADS", "")
    if chosen.isdecimal() and int(chosen) > 0:
        return int(chosen)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count() -> int:
    """How many threads the caller may use now."""
    return min(_allowed.get() or _cores(), _cores())


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Allow at most `count` threads within the block, for this caller alone. None changes nothing."""
    token = _allowed.set(count or _allowed.get())
    try:
        yield
    finally:
        _allowed.reset(token)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(_cores() - 1, 1), thread_name_prefix="lrx")


def on_threads(work: Callable[[int], object], count: int) -> None:
    """Call `work(0)` here, and `work(1)` to `work(count - 1)` on those other threads that are free in time.

    The calls must share out one list of items, so that `work(0)` alone would finish it. A thread that has
    not started by then is not waited for, which keeps short calls fast on a busy machine.
    """
    helpers: list[Future[object]] = []
    try:
        with suppress(RuntimeError):  # no thread can be started, or Python is shutting down
            for thread in range(1, count):
                helpers.append(_pool().submit(copy_context().run, work, thread))
        work(0)
    finally:
        failures = [helper.exception() for helper in helpers if not helper.cancel()]
    for failure in failures:
        if failure is not None:
            raise failure


def thread_map(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """`[function(item) for item in items]` on all allowed threads, for work that is kernels and LAPACK.

    Each of several items gets one thread, so kernels and maps within it are serial. It sees the caller's context
    variables, such as `np.errstate`. If items fail, the first one's exception is raised, as in a plain loop.
    """
    inputs = list(items)
    count = min(thread_count(), len(inputs))
    if count <= 1:
        with one_blas_thread():
            return [function(item) for item in inputs]

    tickets = itertools.count()
    values: dict[int, Value] = {}
    failures: dict[int, BaseException] = {}

    def work(_: int) -> None:
        with using_threads(1), one_blas_thread():
            while not failures and (index := next(tickets)) < len(inputs):
                try:
                    values[index] = function(inputs[index])
                except BaseException as failure:
                    failures[index] = failure

    on_threads(work, count)
    if failures:
        raise failures[min(failures)]
    return [values[index] for index in range(len(inputs))]


class _BlasLimit:
    """One BLAS library, held to one thread by any number of callers.

    The limit of OpenBLAS with pthreads is the process's, so the last caller to leave restores it. That of an OpenMP
    build or of MKL may be each thread's own; it shows when a second caller finds the library unlimited.
    """

    def __init__(self, library: LibController) -> None:
        self.library = library
        self.holders = 0
        self.original = 1
        self.per_thread = False

    def hold(self) -> int:
        """Returns the limit that this thread found."""
        found: int = self.library.get_num_threads()
        if self.holders == 0:
            self.original = found
        elif found != 1:
            self.per_thread = True
        self.holders += 1
        if found != 1:
            self._set(1)
        return found

    def release(self, found: int) -> None:
        self.holders -= 1
        if self.per_thread:
            self._set(found)
        elif self.holders == 0:
            self._set(self.original)

    def _set(self, count: int) -> None:
        self.library.set_num_threads(count)
        # Since threadpoolctl 3.8, OpenBLAS obeys only the first thread that sets its limit, until that one lets go.
        if hasattr(self.library, "clear_controlling_thread"):
            self.library.clear_controlling_thread()


_blas_lock = threading.Lock()
_blas_limits: dict[str, _BlasLimit] = {}


@cache
def _loaded_blas(with_scipy: bool) -> list[_BlasLimit]:
    """SciPy brings a BLAS of its own, which can be found only once it is loaded."""
    import numpy  # noqa: F401  (its BLAS has to be loaded before the answer is kept)

    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    return [_blas_limits.setdefault(library.filepath, _BlasLimit(library)) for library in libraries]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread within the block.

    Its idle threads would otherwise spin beside the kernels', and the order of its sums depends on their number.
    """
    with _blas_lock:
        held = [(limit, limit.hold()) for limit in _loaded_blas("scipy.linalg" in sys.modules)]
    try:
        yield
    finally:
        with _blas_lock:
            for limit, found in held:
                limit.release(found)


def _after_fork() -> None:
    """Only the forking thread lives on in a child, which may also be bound to other cores."""
    global _blas_lock
    _blas_lock = threading.Lock()
    _pool.cache_clear()
    _cores.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
