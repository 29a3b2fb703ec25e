"""Writing files so that each is either whole or as it was before."""

import csv
import errno
import json
import os
import re
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from lrx.errors import ComputationError, InputError

_DRAFT = re.compile(r"\..+\.[0-9a-f]{12}\.tmp")


@contextmanager
def atomic(path: str | os.PathLike[str], binary: bool = False) -> Iterator[IO[Any]]:
    """Write to a draft beside `path`, and rename it once it is complete and on disk."""
    final = Path(path)
    draft = final.with_name(f".{final.name}.{secrets.token_hex(6)}.tmp")
    # A device or a pipe, such as /dev/stdout, is written to, not replaced.
    direct = os.path.exists(final) and not os.path.isfile(final)
    try:
        with open(
            final if direct else draft,
            "wb" if binary else "w",
            **({} if binary else {"encoding": "utf-8", "newline": ""}),
        ) as file:  # type: ignore[call-overload]
            yield file
            file.flush()
            if not direct:
                os.fsync(file.fileno())
        if not direct:
            draft.replace(final)
    except OSError as error:
        remedy = {errno.ENOENT: "Create the folder", errno.EACCES: "Get permission"}.get(error.errno or 0)
        raise ComputationError(
            f"Cannot write {final}: {error.strerror or error}. Earlier files are as they were. "
            f"{remedy or 'Free some space'}, or choose another place."
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_json(path: str | os.PathLike[str], document: dict[str, Any]) -> None:
    """Strict JSON, with each innermost list of numbers on one line."""
    with atomic(path) as file:
        file.write(_layout(document, "") + "\n")


def _layout(value: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines, brackets = [f"{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()], "{}"
    elif isinstance(value, list) and value and isinstance(value[0], dict | list | tuple):
        lines, brackets = [_layout(item, inner) for item in value], "[]"
    else:
        return json.dumps(value, allow_nan=False)
    return f"{brackets[0]}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{brackets[1]}"


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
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
        probe = folder / f".probe.{secrets.token_hex(6)}.tmp"
        try:
            probe.write_bytes(bytes(4096))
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
