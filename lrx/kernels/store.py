"""The disk cache of compiled code, and the notice that something is being compiled.

An entry is named by all that its code depends on and carries a checksum. A stale, damaged or unwritable cache
therefore costs a compilation and nothing else. Entries are run, so none is loaded that someone else could have written.
"""

import hashlib
import logging
import os
import re
import secrets
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import llvmlite
import numba
import numpy as np
import platformdirs
from llvmlite import binding

# All kernels take a few MB and a formula some 10 kB, so this holds several installations and thousands of formulas.
MOST_BYTES = 200_000_000
# A draft this old belongs to a process that was killed.
_DRAFT_SECONDS = 3600
_CHECKSUM_BYTES = 32
_ENTRY = re.compile(r"[0-9a-f]{32}")
_DRAFT = re.compile(r"[0-9a-f]{32}\.[0-9a-f]+\.tmp")
_WRITABLE_BY_OTHERS = stat.S_IWGRP | stat.S_IWOTH
# Windows has no owners and modes of this kind; there the user's cache folder is private by its access list.
_HAS_OWNERS = hasattr(os, "geteuid")

_log = logging.getLogger("lrx.compile")
_NAME_DIGITS = 32
# Permissions. Whatever the umask, only the owner may write; else the entries would not be trusted.
_PRIVATE_FOLDER, _FOLDER, _FILE = 0o700, 0o755, 0o644


class Processor(NamedTuple):
    """The CPU that code is compiled for, which is part of the name of each entry in the cache."""

    name: str
    features: str  # as LLVM writes them: "+avx2,-avx512f,..."


@cache
def processor() -> Processor:
    """The CPU that Numba compiles for: this one, unless NUMBA_CPU_NAME, _CPU_FEATURES or _ENABLE_AVX say otherwise."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if name is None:
        name = binding.get_host_cpu_name()
    if features is None:
        features = _host_features()
    return Processor(name, features)


def _host_features() -> str:
    try:
        features: str = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on this platform
        return ""
    if not numba.config.ENABLE_AVX:
        return features.replace("+avx", "-avx")
    return features


@cache
def _toolchain() -> bytes:
    """A digest of all that any entry's code depends on."""
    versions = sys.version, sys.platform, numba.__version__, llvmlite.__version__, np.__version__
    settings = [getattr(numba.config, name, None) for name in ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE")]
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))]
    return hashlib.sha256(repr((versions, settings, processor())).encode() + b"".join(sources)).digest()


def _is_trusted(status: os.stat_result) -> bool:
    """Whether only this user or root can have written the file or folder."""
    if not _HAS_OWNERS:
        return True
    return status.st_uid in (os.geteuid(), 0) and not status.st_mode & _WRITABLE_BY_OTHERS


def _chosen_folder() -> Path:
    if chosen := os.environ.get("LRX_CACHE_DIR"):
        return Path(chosen)
    if numba.config.CACHE_DIR:
        return Path(numba.config.CACHE_DIR, "lrx")
    folder = Path(platformdirs.user_cache_dir("lrx"))
    # This folder is lrx's own, so one that a generous umask left open can be closed. Each entry is checked as well.
    with suppress(OSError):
        status = folder.stat()
        if _HAS_OWNERS and status.st_uid == os.geteuid() and status.st_mode & _WRITABLE_BY_OTHERS:
            folder.chmod(status.st_mode & ~_WRITABLE_BY_OTHERS)
    return folder


def _private_folder() -> Path | None:
    """A folder among the temporary files, unless someone else has taken its name."""
    if not _HAS_OWNERS:
        return None
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"lrx-cache-{os.geteuid()}")
        folder.mkdir(mode=_PRIVATE_FOLDER, exist_ok=True)
        status = folder.lstat()
        if stat.S_ISDIR(status.st_mode) and _is_trusted(status):
            return folder
    return None


def _folders() -> Iterator[Path]:
    """Where entries may be: the chosen folder if it is trusted, and a private one unless that is writable too."""
    chosen, is_open_to_others = _chosen_folder(), False
    with suppress(OSError):
        chosen.mkdir(mode=_FOLDER, parents=True, exist_ok=True)
        is_open_to_others = not _is_trusted(chosen.stat())
    if not is_open_to_others and os.path.isdir(chosen):
        yield chosen
        if os.access(chosen, os.W_OK):
            return
    private = _private_folder()
    if is_open_to_others:
        _say_once_that_it_is_open(chosen, private)
    if private is not None:
        yield private


@cache
def _say_once_that_it_is_open(chosen: Path, private: Path | None) -> None:
    _log.warning(
        "Other users can change the cache folder %s, so lrx runs no code from it and uses %s instead. "
        "Set LRX_CACHE_DIR to a folder that only you can write.",
        chosen,
        private or "no cache",
    )


def _name(key: str) -> str:
    return hashlib.sha256(_toolchain() + key.encode()).hexdigest()[:_NAME_DIGITS]


def _checksum(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + payload).digest()


def _read(path: Path) -> bytes | None:
    """The payload of a whole and trusted entry. The file is judged once it is open, so that it cannot be swapped."""
    flags = getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)
    with suppress(OSError), open(path, "rb", opener=lambda name, mode: os.open(name, mode | flags)) as file:
        status = os.fstat(file.fileno())
        if stat.S_ISREG(status.st_mode) and _is_trusted(status):
            checksum, payload = file.read(_CHECKSUM_BYTES), file.read()
            if checksum == _checksum(path.name, payload):
                return payload
    return None


def load(key: str) -> bytes | None:
    name = _name(key)
    for folder in _folders():
        if (payload := _read(folder / name)) is not None:
            with suppress(OSError):
                os.utime(folder / name)  # the entries that were used last are the last to go
            return payload
    return None


def save(key: str, payload: bytes) -> None:
    name = _name(key)
    for folder in _folders():
        draft = folder / f"{name}.{secrets.token_hex(6)}.tmp"
        try:
            with open(draft, "xb", opener=lambda path, flags: os.open(path, flags, _FILE)) as file:
                file.write(_checksum(name, payload) + payload)
            draft.replace(folder / name)
        except OSError:
            with suppress(OSError):
                draft.unlink()
        else:
            with suppress(OSError):  # another process is pruning too
                _prune(folder)
            return


def _prune(folder: Path) -> None:
    """Delete the entries that were used least recently, beyond `MOST_BYTES`, and no file that is not lrx's."""
    entries = []
    for path in folder.iterdir():
        if _ENTRY.fullmatch(path.name):
            entries.append((path, path.lstat()))
        elif _DRAFT.fullmatch(path.name) and time.time() > path.lstat().st_mtime + _DRAFT_SECONDS:
            path.unlink()
    total = 0
    for path, status in sorted(entries, key=lambda entry: entry[1].st_mtime, reverse=True):
        total += status.st_size
        if total > MOST_BYTES and _read(path) is not None:
            path.unlink()


class _CompileTime(NamedTuple):
    """Replaced as a whole, so that other threads can read it. Only the holder of Numba's lock compiles."""

    finished: float = 0.0
    running_since: float | None = None


_compile_time = _CompileTime()


@contextmanager
def compiling(what: str) -> Iterator[None]:
    """Announce and time a compilation. That of a callee is part of its caller's."""
    global _compile_time
    if _compile_time.running_since is not None:
        yield
        return
    _log.info("Compiling %s (once; the result is cached)", what)
    _compile_time = _CompileTime(_compile_time.finished, time.perf_counter())
    try:
        yield
    finally:
        _compile_time = _CompileTime(seconds_compiling())


def seconds_compiling() -> float:
    """The time that lrx has spent compiling, on any thread, which no time limit counts."""
    finished, running_since = _compile_time
    if running_since is None:
        return finished
    return finished + time.perf_counter() - running_since


def working_time() -> float:
    """A clock in seconds that stands still while lrx compiles."""
    return time.perf_counter() - seconds_compiling()
