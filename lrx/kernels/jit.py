"""The one Numba wrapper: its flags, its cache, and the rules for threads."""

import os
import pickle
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import numba
import numpy as np
from numba.core import config, serialize, types
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.extending import intrinsic

from lrx.kernels import store

# A fork after GNU OpenMP has started kills the child; a layer that the user chose is respected.
if config.THREADING_LAYER == "default":
    config.THREADING_LAYER = "forksafe"

# Waking the threads costs about as much as this many multiply-adds.
_WORTH_THREADS = 1_500_000

_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_pool = threading.Lock()


def _free_pool() -> None:
    global _pool
    _pool = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_pool)


class _Cache(NullCache):
    """Numba's cache interface on lrx's store, which also notices changes in a kernel's callees."""

    def __init__(self, name: str) -> None:
        self.name = name

    def load_overload(self, signature: Any, context: Any) -> Any:
        if payload := store.load(f"{self.name}{signature}"):
            with suppress(Exception):
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            store.save(f"{self.name}{signature}", serialize.dumps(result._reduce()))


def inner(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It cannot allocate."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(error_model="numpy", **options)(function)


def kernel(what: str, *, parallel: bool = False, reorder: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """A cached kernel that releases the GIL. `reorder` lets sums vectorise; NaN and infinity always survive."""

    def decorate(function: Callable[..., Any]) -> Any:
        flags = {"reassoc", "contract"} if reorder else False
        dispatcher = numba.njit(
            nogil=True, error_model="numpy", parallel=parallel, fastmath=flags, no_cfunc_wrapper=True
        )(function)
        dispatcher._cache = _Cache(f"{function.__module__}.{function.__qualname__}")
        compile_now = dispatcher._compiler.compile

        def announce(*args: Any) -> Any:
            with store.compiling(what):
                return compile_now(*args)

        dispatcher._compiler.compile = announce
        return dispatcher

    return decorate


@intrinsic
def next_ticket(_: Any, counter: Any) -> Any:
    """Atomically count counter[0] up and return its old value: threads share out work with it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, args[0])
        return builder.atomic_rmw("add", array.data, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), emit


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    token = _threads.set(count or _threads.get())
    try:
        yield
    finally:
        _threads.reset(token)


def thread_count() -> int:
    return int(min(_threads.get() or config.NUMBA_NUM_THREADS, config.NUMBA_NUM_THREADS))


def share(serial: Any, parallel: Any, items: int, work: float, scratch: int, *args: Any) -> None:
    """Run `serial(ticket, scratch, *args)` on all threads, through its prange form, where that pays.

    Each item is computed by one thread in a fixed order, so the number of threads changes no result.
    Numba's workqueue layer aborts under concurrent calls: a caller that finds it busy works alone.
    """
    ticket = np.zeros(1, dtype=np.int64)
    workers = min(thread_count(), items) if work >= _WORTH_THREADS else 1
    if workers > 1 and (pool := _pool).acquire(blocking=False):
        try:
            before = numba.get_num_threads()
            numba.set_num_threads(workers)
            parallel(ticket, aligned(workers, scratch + -scratch % 512), *args)
            numba.set_num_threads(before)
        finally:
            pool.release()
    else:
        serial(ticket, aligned(1, scratch)[0], *args)


def aligned(rows: int, length: int) -> Any:
    """An uninitialised array that starts on a cache line."""
    raw = np.empty(rows * length + 8)
    start = -raw.__array_interface__["data"][0] % 64 // 8
    return raw[start : start + rows * length].reshape(rows, length)
