"""Kernels on Numba's `prange` threads, for the command, which owns its process.

Those threads start and end a call without the GIL. But their layer is chosen once for a whole process, and each
layer fails under either `fork` or concurrent callers, so the library never starts them. The loop calls a kernel's
machine code by its address: it is the very code that runs on lrx's own threads, and gives the same bits.
"""

import os
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lrx.arrays import Floats, Ints
from lrx.errors import ComputationError
from lrx.kernels import internals

# The loop takes about a second to compile, so a kernel moves to it only after it has run for this long.
_WORTH_COMPILING_SECONDS = 3.0


class _Permission:
    """One thread's right to start `prange` loops."""

    def __init__(self, after_seconds: float) -> None:
        self.owner = os.getpid(), threading.get_ident()
        self.after_seconds = after_seconds
        self.seconds_used: dict[Callable[..., object], float] = defaultdict(float)
        self.unfit: set[Callable[..., object]] = set()

    def covers(self, function: Callable[..., object]) -> bool:
        if self.owner != (os.getpid(), threading.get_ident()) or function in self.unfit:
            return False
        return self.seconds_used[function] > self.after_seconds


_permission: _Permission | None = None


@contextmanager
def owning_the_process(after_seconds: float = _WORTH_COMPILING_SECONDS) -> Iterator[None]:
    """Within the block, this thread's kernels move to `prange` once they have run on threads for `after_seconds`."""
    global _permission
    before, _permission = _permission, _Permission(after_seconds)
    try:
        yield
    finally:
        _permission = before


def note_use(function: Callable[..., object], seconds: float) -> None:
    if _permission is not None:
        _permission.seconds_used[function] += seconds


def run(
    function: Callable[..., object], tickets: Ints, scratches: Floats, length: int, args: tuple[object, ...]
) -> bool:
    """Run the kernel on a thread for each row of `scratches`, or return False if it has to run elsewhere."""
    if _permission is None or not _permission.covers(function):
        return False
    # GNU OpenMP, the usual default, spins on cores that others could use. A layer that the user chose stays.
    if numba.config.THREADING_LAYER == "default":
        numba.config.THREADING_LAYER = "forksafe"
    try:
        address = internals.entry_point(function, (tickets, scratches[0, :length], *args))
        numba.set_num_threads(len(scratches))
        failed = np.zeros(len(scratches), dtype=np.bool_)
        _loop(address, tickets, scratches, length, args, failed)
    except KeyError:  # the kernel has yet to meet these types
        return False
    except Exception:  # this Numba has changed, or has no threading layer here
        _permission.unfit.add(function)
        return False
    if failed.any():
        raise ComputationError("A kernel failed, probably for lack of memory.")
    return True


@intrinsic
def _pointer_to(typing_context, value):  # type: ignore[no-untyped-def]
    """To a copy on the caller's stack."""

    def emit(context, builder, signature, values):  # type: ignore[no-untyped-def]
        return cgutils.alloca_once_value(builder, context.get_value_as_data(builder, value, values[0]))

    return types.CPointer(value)(value), emit


@intrinsic
def _call(typing_context, address, tickets, scratch, pointer):  # type: ignore[no-untyped-def]
    """`kernel(tickets, scratch, *pointer[0])` for the kernel at `address`. Gives whether it failed."""

    def emit(context, builder, signature, values):  # type: ignore[no-untyped-def]
        args = cgutils.unpack_tuple(builder, context.unpack_value(builder, pointer.dtype, values[3]))
        kinds = [tickets, scratch, *pointer.dtype]
        return internals.emit_call(context, builder, values[0], kinds, [values[1], values[2], *args])

    return types.boolean(address, tickets, scratch, pointer), emit


@numba.njit(nogil=True, parallel=True)
def _loop(
    address: int, tickets: Ints, scratches: Floats, length: int, args: tuple[object, ...], failed: np.ndarray
) -> None:
    pointer = _pointer_to(args)  # the body of a `prange` loop cannot take nested tuples
    for thread in numba.prange(len(scratches)):
        failed[thread] = _call(address, tickets, scratches[thread, :length], pointer)


if not numba.config.DISABLE_JIT:
    internals.cache_on_disk(_loop, "a parallel loop")
