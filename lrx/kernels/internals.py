"""All that lrx takes from the undocumented parts of Numba. If a later Numba changes them, only speed is lost."""

import pickle
import threading
from contextlib import AbstractContextManager, suppress
from typing import Any

import numba

from lrx.kernels import store

try:
    from numba.core.compiler_lock import global_compiler_lock
except ImportError:
    global_compiler_lock = threading.RLock()


def llvm_lock() -> AbstractContextManager[object]:
    """Held while lrx generates code, since Numba may be using LLVM in another thread."""
    return global_compiler_lock


def known_options(**options: bool) -> dict[str, bool]:
    """Those of these options for `njit` that this Numba knows. They only shorten the compilation."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


class _Cache:
    """Stands in for a dispatcher's cache. Numba's own misses changes in callees, and fails on damaged files."""

    def __init__(self, name: str, original: object) -> None:
        self._name = name
        self._original = original

    def __getattr__(self, name: str) -> object:
        return getattr(self._original, name)

    def load_overload(self, *args: Any, **_: object) -> object:
        with suppress(Exception):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            signature, context = args
            if payload := store.load(f"{self._name}{signature}"):
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, *args: Any, **_: object) -> None:
        with suppress(Exception):
            from numba.core import serialize

            signature, result = args
            # Code that holds addresses of this process would crash the next one.
            if not result.library.has_dynamic_globals:
                store.save(f"{self._name}{signature}", serialize.dumps(result._reduce()))


def cache_on_disk(dispatcher: Any, what: str) -> None:
    """Keep the dispatcher's code in lrx's store, and announce `what` when it has to be compiled."""
    function = dispatcher.py_func
    with suppress(AttributeError):
        dispatcher._cache = _Cache(f"{function.__module__}.{function.__qualname__}", dispatcher._cache)
    with suppress(AttributeError):
        compile_silently = dispatcher._compiler.compile

        def compile_aloud(*args: object, **options: object) -> object:
            with store.compiling(what):
                return compile_silently(*args, **options)

        dispatcher._compiler.compile = compile_aloud


_entry_points: dict[tuple[object, bytes], int] = {}


def entry_point(dispatcher: Any, args: tuple[object, ...]) -> int:
    """The address of the machine code for these arguments. Raises KeyError if they were not compiled yet."""
    key = dispatcher, numba._dispatcher.compute_fingerprint(args)  # `typeof` would take longer than many a call
    if key not in _entry_points:
        result = dispatcher.overloads[tuple(map(numba.typeof, args))]
        if result.signature.return_type != numba.types.none:
            raise TypeError("a kernel that is shared among threads returns nothing")
        _entry_points[key] = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
    return _entry_points[key]


def emit_call(context: Any, builder: Any, address: Any, kinds: list[Any], values: list[Any]) -> Any:
    """Emit a call of the code at an `entry_point`. Gives a truth value: whether it raised an exception."""
    function_type = context.call_conv.get_function_type(numba.types.none, kinds)
    function = builder.inttoptr(address, function_type.as_pointer())
    status, _ = context.call_conv.call_function(builder, function, numba.types.none, kinds, values)
    return status.is_error
