"""The data files that `--each` names, and the config and the folder of each."""

import glob
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from lrx.config import Config
from lrx.errors import InputError, shorten

TABLE = "summary.csv"
# A folder that holds one of these was written by a fit.
_SIGNS_OF_A_FIT = ("result.json", "checkpoint.npz")


class Record(NamedTuple):
    """One data file of `lrx fit --each`, and the folder for its results."""

    file: Path  # as the pattern matched it
    folder: Path  # for its outputs

    def config(self, shared: Config) -> Config:
        """The shared config with this file as its target's `file`."""
        target = shared.entries.get("target")
        if not isinstance(target, dict) or "equation" in target:
            remedy = "Write a config for one of the files, as `lrx init --from FILE` does."
            with shared.located():
                raise InputError("--each needs a target that is read from a file.", remedy, ("target",))
        entries = shared.entries | {"target": target | {"file": str(self.file.absolute())}}
        return replace(shared, entries=entries, overridden=shared.overridden | {("target", "file"): "--each"})


def find_records(patterns: Sequence[str], out: Path) -> list[Record]:
    """The files that match any pattern, sorted by name, each with a folder of its own under `out`."""
    files: dict[str, Path] = {}
    for pattern in patterns:
        matches = [path for path in _matches(pattern) if path.is_file() and not _is_an_output(path, out)]
        if not matches:
            remedy = 'A pattern is relative to the current folder, not to the config, as in --each "scans/*.tif".'
            raise InputError("No file matches this pattern.", remedy, place=f"--each {shorten(pattern)}")
        files |= {os.path.abspath(path): path for path in matches}
    places = sorted(files)
    names = _folder_names([Path(place) for place in places])
    return [Record(files[place], out / name) for place, name in zip(places, names, strict=True)]


def _matches(pattern: str) -> list[Path]:
    pattern = os.path.expanduser(pattern)
    if os.path.isfile(pattern):  # a file's own name may hold brackets
        return [Path(pattern)]
    return [Path(name) for name in glob.glob(pattern, recursive=True)]


def _is_an_output(path: Path, out: Path) -> bool:
    """Whether an earlier run wrote the file, which a pattern such as `**/*.csv` would match too."""
    path, out = path.resolve(), out.resolve()
    if path.parent == out:
        return path.name == TABLE
    return out in path.parents and any((path.parent / name).exists() for name in _SIGNS_OF_A_FIT)


def _folder_names(files: Sequence[Path]) -> list[str]:
    """Each file's path below the folder that they all share, without its ending. Equal names get a number."""
    common = os.path.commonpath([file.parent for file in files])
    taken, names = {TABLE}, []
    for file in files:
        stem = file.stem.strip(".") or "record"
        name = first_choice = str(file.parent.relative_to(common) / stem)
        number = 1
        while name.casefold() in taken:  # some file systems do not tell capitals from small letters
            number += 1
            name = f"{first_choice}-{number}"
        taken.add(name.casefold())
        names.append(name)
    return names
