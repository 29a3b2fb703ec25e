"""The disk cache of compiled code, and the notice that something is being compiled.

An entry is named by all that its code depends on and carries a checksum. A stale, damaged or
unwritable cache therefore costs a compilation and nothing else.
"""

import hashlib
import logging
import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import llvmlite
import numba
import numpy as np
import platformdirs
from llvmlite import binding
from numba.core import config
from numba.core.codegen import get_host_cpu_features

_log = logging.getLogger("lrx.compile")
_spent = threading.local()


@cache
def processor() -> tuple[str, str]:
    """The CPU's name and features, as NUMBA_CPU_NAME and NUMBA_CPU_FEATURES may override them."""
    name = binding.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    return name, get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES


@cache
def _toolchain() -> bytes:
    versions = (
        sys.version,
        sys.platform,
        numba.__version__,
        llvmlite.__version__,
        np.__version__,
        processor(),
    )
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(repr(versions).encode() + b"".join(sources)).digest()


def _paths(key: str) -> Iterator[Path]:
    """Where an entry may be: the cache folder, then a private folder among the temporary files."""
    name = hashlib.sha256(_toolchain() + key.encode()).hexdigest()[:32]
    chosen = os.environ.get("LRX_CACHE_DIR") or (config.CACHE_DIR and Path(config.CACHE_DIR, "lrx"))
    folder = Path(chosen or platformdirs.user_cache_dir("lrx"))
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    yield folder / name
    if hasattr(os, "getuid") and not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        with suppress(OSError):
            spare = Path(tempfile.gettempdir(), f"lrx-cache-{os.getuid()}")
            spare.mkdir(mode=0o700, exist_ok=True)
            if (status := spare.lstat()).st_uid == os.getuid() and not status.st_mode & 0o077:
                yield spare / name


def load(key: str) -> bytes | None:
    for path in _paths(key):
        with suppress(OSError):
            entry = path.read_bytes()
            if entry[:32] == hashlib.sha256(path.name.encode() + entry[32:]).digest():
                return entry[32:]
    return None


def save(key: str, payload: bytes) -> None:
    for path in _paths(key):
        draft = path.with_suffix(f".{os.getpid()}.tmp")
        try:
            draft.write_bytes(hashlib.sha256(path.name.encode() + payload).digest() + payload)
            draft.replace(path)
            return
        except OSError:
            with suppress(OSError):
                draft.unlink()


@contextmanager
def compiling(what: str) -> Iterator[None]:
    _log.info("Compiling %s (once; the result is cached)", what)
    before, start = seconds_compiling(), time.perf_counter()
    try:
        yield
    finally:
        _spent.seconds = before + time.perf_counter() - start


def seconds_compiling() -> float:
    """The time that this thread has spent compiling, which no time limit counts."""
    return getattr(_spent, "seconds", 0.0)
