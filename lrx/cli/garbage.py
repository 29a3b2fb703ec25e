"""The command spares itself the garbage collections that only walk through Numba's many lasting objects."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

# Collections of the middle generation between two full ones; Python's default is 10. Young garbage goes as usual.
_BETWEEN_FULL_COLLECTIONS = 100


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """Full collections are rare within the block, and those at the process's exit pass over all that it holds."""
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, middle, _BETWEEN_FULL_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(young, middle, old)
