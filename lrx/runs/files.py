"""Writing files so that each is either whole or as it was before."""

import csv
import errno
import json
import os
import re
import secrets
import shutil
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

from lrx.errors import ComputationError, InputError

_RANDOM_BYTES = 6  # in a draft's name, each as two digits
_DRAFT = re.compile(rf"\..+\.[0-9a-f]{{{2 * _RANDOM_BYTES}}}\.tmp")
# A draft repeats at most this many characters of its file's name, so that it stays within a name's 255 bytes.
_DRAFT_NAME = 50
# A whole block, since a full disk still takes a file that fits into its inode.
_PROBE_BYTES = 4096
# Permissions before the umask: those of any new file, and those of a file that only its owner may use.
_ORDINARY, _PRIVATE = 0o666, 0o600
# Names of files that the process has open, which may be regular ones, as in `--out /dev/stdout >> log`.
_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")
_REMEDIES = {
    errno.ENOENT: "Create the folder",
    errno.EACCES: "Get permission",
    errno.EPERM: "Get permission",
    errno.ENOSPC: "Free some space",
    errno.EDQUOT: "Free some space",
    errno.EFBIG: "Free some space",
}


@contextmanager
def atomic(path: str | os.PathLike[str], binary: bool = False) -> Iterator[IO[Any]]:
    """Write to a draft, and rename it to `path` once it is complete and on disk.

    A symbolic link stays, and its target is replaced. A replaced file keeps its permissions. A device or a pipe is
    written to directly.
    """
    try:
        existing = _status(path)
        if existing is not None and _is_stream(path, existing):
            with _open(path, "a", binary) as file:
                yield file
        else:
            with _replacing(Path(os.path.realpath(path)), existing, binary) as file:
                yield file
    except BrokenPipeError:  # the reader has seen enough
        raise
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Check the path")
        raise ComputationError(
            f"Cannot write {path}: {error.strerror or error}. Earlier files are as they were. "
            f"{remedy}, or choose another place."
        ) from None


def _status(path: str | os.PathLike[str]) -> os.stat_result | None:
    """Of the file that the path leads to, if any. A link that the system refuses to follow raises here."""
    try:
        return os.stat(path)
    except FileNotFoundError:
        return None


def _is_stream(path: str | os.PathLike[str], status: os.stat_result) -> bool:
    return not stat.S_ISREG(status.st_mode) or os.path.abspath(path).startswith(_DESCRIPTORS)


def _open(path: str | os.PathLike[str], mode: str, binary: bool, permissions: int = _ORDINARY) -> IO[Any]:
    opener = partial(os.open, mode=permissions)
    if binary:
        return open(path, mode + "b", opener=opener)
    return open(path, mode, encoding="utf-8", newline="", opener=opener)


def _draft_of(final: Path) -> Path:
    return final.with_name(f".{final.name[:_DRAFT_NAME]}.{secrets.token_hex(_RANDOM_BYTES)}.tmp")


@contextmanager
def _replacing(final: Path, existing: os.stat_result | None, binary: bool) -> Iterator[IO[Any]]:
    draft = _draft_of(final)
    # The draft of a file that may be private is private from its first moment.
    permissions = _ORDINARY if existing is None else _PRIVATE
    try:
        with _open(draft, "x", binary, permissions) as file:
            yield file
            file.flush()
            if existing is not None:
                _copy_permissions(final, existing, draft)
            os.fsync(file.fileno())
        draft.replace(final)
    finally:
        with suppress(OSError):
            draft.unlink()


def _copy_permissions(final: Path, status: os.stat_result, draft: Path) -> None:
    """Owner, group, mode and access list, as far as this user and this file system can set them."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(draft, -1, status.st_gid)
            os.chown(draft, status.st_uid, -1)
    with suppress(OSError):
        shutil.copystat(final, draft)
        os.utime(draft)  # `copystat` copies the times too
        if draft.stat().st_gid != status.st_gid:  # what the old group might do is not for the new one
            draft.chmod(stat.S_IMODE(status.st_mode) & ~stat.S_IRWXG)


def write_json(path: str | os.PathLike[str], document: dict[str, object]) -> None:
    """Strict JSON, with each innermost list of numbers on one line."""
    with atomic(path) as file:
        file.write(_layout(document, "") + "\n")


def _layout(value: object, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict) and value:
        opening, closing = "{}"
        lines = [f"{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
    elif isinstance(value, list) and value and isinstance(value[0], dict | list | tuple):
        opening, closing = "[]"
        lines = [_layout(item, inner) for item in value]
    else:
        return json.dumps(value, allow_nan=False)
    return f"{opening}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{closing}"


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table with a header line. The file is replaced as a whole, or not at all."""
    with atomic(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Create an output folder, prove that it takes files, and keep other runs out while the block lasts."""
    import filelock

    lock = filelock.FileLock(folder / ".lock", timeout=0)
    remedy = "Choose another folder with --out."
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
        for path in folder.iterdir():
            if _DRAFT.fullmatch(path.name):  # of a run that was killed
                path.unlink()
        probe = _draft_of(folder / "probe")
        try:
            probe.write_bytes(bytes(_PROBE_BYTES))
        finally:
            probe.unlink(missing_ok=True)
    except filelock.Timeout:
        raise InputError(
            "Another run of lrx is writing into this folder.",
            f"Wait for it to end. {remedy}",
            place=str(folder),
        ) from None
    except OSError as error:
        lock.release()
        raise InputError(f"The output folder cannot be written: {error.strerror}.", remedy, place=str(folder)) from None
    try:
        yield
    finally:
        lock.release()
