"""Checkpoints: an NPZ archive of plain arrays and one JSON text, never a pickle."""

import hashlib
import json
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from lrx.errors import NAME_WIDTH, ComputationError, InputError, shorten
from lrx.runs.files import atomic
from lrx.runs.run import Inherited, Json, State, Step
from lrx.version import __version__

FORMAT = 2
_INTERVAL = 2.0  # seconds, at least
_SHARE = 0.02  # of the run time, at most
# What a resumed run may change. The search passes through the same states with any of their values.
_LIMITS = ("algorithm.time_limit", "training.max_samples")
_REVISION_DIGITS = 16
_MOST_CHANGES = 5  # that a message lists
_AFRESH = "Run without --resume to start afresh."


@cache
def revision() -> str:
    """A digest of lrx's source. Any change to it may change the course of a search."""
    digest = hashlib.sha256(__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:_REVISION_DIGITS]


def fingerprint(command: str, config: dict[str, Json], files: list[Path]) -> dict[str, Json]:
    """All that decides a run's course, by key path. `--resume` compares it to tell what has changed."""
    free = list(_LIMITS)
    if command == "fit":
        free.append("algorithm.iterations")
        if config["algorithm"]["method"] == "grid":
            free += ["algorithm.tolerance", "algorithm.polish"]
    entries = {key: value for key, value in _flat(config, "") if key not in free}
    for number, path in enumerate(files, 1):
        try:
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError:  # the reader says what is wrong with it
            continue
        entries[f"data file {number} ({path.name})"] = f"SHA-256 {digest}"
    return {"command": command, **entries}


def _flat(value: Json, path: str) -> Iterator[tuple[str, Json]]:
    if isinstance(value, dict):
        if path in ("domain", "target.variables"):
            yield f"the order of {path}", list(value)
        for key, item in value.items():
            yield from _flat(item, f"{path}.{key}".lstrip("."))
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        yield from _flat(dict(enumerate(value)), path)
    else:
        yield path, value


def _state(record: dict[str, Json], arrays: dict[str, np.ndarray]) -> State:
    """What another revision's search left is inherited; the history and the arrays hold in any."""
    state = State([Step(*step) for step in record["history"]], arrays=arrays, seconds=float(record["seconds"]))
    journal, search, best = list(record.get("journal", [])), record.get("search"), record.get("best")
    if record.get("inherited"):
        state.inherited = Inherited(**record["inherited"])
    if record.get("revision") == revision():
        state.search, state.best = search, best
    elif journal or search or best:
        state.inherited = Inherited(record["format"], len(state.history), journal, search, best)
    return state


class Checkpoint:
    """The file that `--resume` reads. Without `at_once`, a run that is over in a moment never writes it."""

    def __init__(self, path: Path, identity: dict[str, Json], at_once: bool = True) -> None:
        self.path, self.identity = path, identity
        self._due = 0.0 if at_once else time.monotonic() + _INTERVAL

    def keep(self, state: State) -> None:
        """Save if that is due, which is as often as costs little."""
        if (start := time.monotonic()) >= self._due:
            self.save(state)
            end = time.monotonic()
            self._due = end + max(_INTERVAL, (end - start) / _SHARE)

    def try_to_save(self, state: State) -> None:
        """Save after a failure, which may be the very reason why that cannot be done."""
        if state.history or state.search or state.arrays:
            with suppress(ComputationError):
                self.save(state)

    def save(self, state: State) -> None:
        record = {
            "format": FORMAT,
            "lrx": __version__,
            "revision": revision(),
            "identity": self.identity,
            "history": state.history,
            "search": state.search,
            "best": state.best,
            "inherited": state.inherited and state.inherited._asdict(),
            "seconds": state.seconds,
        }
        with atomic(self.path, binary=True) as file:
            np.savez(file, record=np.frombuffer(json.dumps(record).encode(), np.uint8), **state.arrays)

    def load(self) -> State:
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            record = json.loads(arrays.pop("record").tobytes())
            found = record["format"]
            is_known = found in range(1, FORMAT + 1)
            if is_known:
                identity, state = dict(record["identity"]), _state(record, arrays)
        except Exception as error:  # zipfile, zlib, NumPy and json each have their own
            raise InputError(f"The checkpoint is damaged ({shorten(error)}).", _AFRESH, place=str(self.path)) from None
        if not is_known:
            raise InputError(
                f"The checkpoint has format {shorten(found)}; this lrx reads formats 1 to {FORMAT}.",
                "Upgrade lrx.",
                place=str(self.path),
            )
        self._refuse_changes(identity)
        return state

    def _refuse_changes(self, stored: dict[str, Json]) -> None:
        changes = []
        for key in stored | self.identity:
            if stored.get(key) != self.identity.get(key):
                before, after = (shorten(keys.get(key, "not set"), NAME_WIDTH) for keys in (stored, self.identity))
                changes.append(f"{shorten(key)} was {before} and is now {after}")
        if len(changes) > _MOST_CHANGES:
            changes[_MOST_CHANGES:] = [f"and {len(changes) - _MOST_CHANGES} more"]
        if changes:
            problem = f"The problem has changed since the checkpoint: {'; '.join(changes)}."
            raise InputError(problem, f"Undo the change. {_AFRESH}", place=str(self.path))
