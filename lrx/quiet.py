"""Silencing the warnings of other libraries, for the calling thread alone.

`warnings.catch_warnings` swaps the whole process's filters. It hides other threads' warnings, and two overlapping
blocks leave "ignore" behind for good.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import cast

_is_quiet = ContextVar("quiet", default=False)


class _MatchesWhileQuiet(type):
    def __subclasscheck__(cls, _: type) -> bool:
        return _is_quiet.get()


class _AnyWhileQuiet(Warning, metaclass=_MatchesWhileQuiet):
    """The category of every warning within `ignoring_warnings`, and of none elsewhere."""


_FILTER = ("ignore", None, _AnyWhileQuiet, None, 0)


@contextmanager
def ignoring_warnings() -> Iterator[None]:
    filters = cast("list[object]", warnings.filters)
    filters.insert(0, _FILTER)
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)
        with suppress(ValueError):  # the filters were reset meanwhile
            filters.remove(_FILTER)
