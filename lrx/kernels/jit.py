"""How kernels are written: Numba's flags, and the one way in which they use threads.

A kernel is serial. For threads it takes `tickets` and a `scratch` of its own, and is called through `share`:

    @kernel("the row sums")
    def _row_sums(tickets: Ints, scratch: Floats, matrix: Floats, out: Floats) -> None:
        row = next_ticket(tickets)
        while row < len(out):
            out[row] = matrix[row].sum()
            row = next_ticket(tickets)

    share(_row_sums, matrix, out, items=len(out), work=matrix.size)

The number of threads changes no bit, as long as each item writes only its own part of the output and reads nothing
that an earlier item left in the scratch. For one long sum, let the items be blocks of a fixed size, and add up their
sums afterwards.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from lrx.errors import ComputationError
from lrx.kernels import internals, prange, store
from lrx.kernels.memory import aligned
from lrx.threads import on_threads, thread_count, using_threads

__all__ = [
    "Kernel",
    "aligned",
    "inner",
    "inner_sum",
    "keep_small",
    "kernel",
    "next_ticket",
    "share",
    "thread_count",
    "using_threads",
]

# A Numba dispatcher. Its callers are in part compiled code, whose integers and arrays mypy cannot follow.
Kernel = Callable[..., Any]

# Waking the threads costs about as much as this many multiply-adds.
_WORTH_THREADS = 1_500_000
# Doubles in a page. Scratches a page apart keep one core from prefetching another's.
_PAGE = 512
# These of LLVM's flags let sums vectorise, and keep NaN and infinity.
_REORDERING = {"reassoc", "contract"}


def inner(function: Callable[..., object]) -> Kernel:
    """A function that only kernels call. It cannot allocate, and its arithmetic is never reordered."""
    # Without an explicit `fastmath` it would take that of whichever kernel happened to be compiled first.
    return _callee(function, fastmath=False)


def inner_sum(function: Callable[..., object]) -> Kernel:
    """As `inner`, but its sums may be reordered, so that they vectorise."""
    return _callee(function, fastmath=_REORDERING)


def _callee(function: Callable[..., object], fastmath: set[str] | bool) -> Kernel:
    options = internals.known_options(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
    return numba.njit(error_model="numpy", fastmath=fastmath, **options)(function)


def kernel(what: str, *, reorder: bool = False) -> Callable[[Callable[..., object]], Kernel]:
    """A cached kernel that releases the GIL. `what` completes the notice "Compiling ...".

    `reorder` lets sums vectorise; NaN and infinity always survive.
    """

    def decorate(function: Callable[..., object]) -> Kernel:
        if numba.config.DISABLE_JIT:
            return _refuse_to_interpret
        fastmath = _REORDERING if reorder else False
        options = internals.known_options(no_cfunc_wrapper=True)
        dispatcher = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath, **options)(function)
        internals.cache_on_disk(dispatcher, what)
        return dispatcher

    return decorate


def _refuse_to_interpret(*_: object) -> NoReturn:
    raise ComputationError("lrx's kernels have to be compiled, but NUMBA_DISABLE_JIT is set. Unset it.")


@intrinsic
def keep_small(typing_context):  # type: ignore[no-untyped-def]
    """Leave the caller's loops rolled and scalar. That halves LLVM's time for code that only steers the work."""

    def emit(context, builder, signature, args):  # type: ignore[no-untyped-def]
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.void(), emit


@intrinsic
def next_ticket(typing_context, tickets):  # type: ignore[no-untyped-def]
    """The number of the next item that no thread has taken: 0, 1, 2 and so on without end."""

    def emit(context, builder, signature, args):  # type: ignore[no-untyped-def]
        counter = context.make_array(signature.args[0])(context, builder, args[0])
        return builder.atomic_rmw("add", counter.data, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(tickets), emit


def share(function: Kernel, *args: object, items: int, work: float, scratch: int = 0) -> None:
    """Run the kernel `function(tickets, scratch, *args)` on all allowed threads, where that pays.

    `items` is the number of tickets that mean work, `work` roughly the multiply-adds of all of them, and `scratch`
    the number of uninitialised doubles that each thread gets.
    """
    tickets = np.zeros(1, dtype=np.int64)
    count = min(thread_count(), items)
    if count <= 1 or work < _WORTH_THREADS:
        function(tickets, aligned(1, scratch)[0], *args)
        return
    scratches = aligned(count, scratch + -scratch % _PAGE)
    if prange.run(function, tickets, scratches, scratch, args):
        return
    start = store.working_time()
    on_threads(lambda thread: function(tickets, scratches[thread, :scratch], *args), count)
    prange.note_use(function, store.working_time() - start)
