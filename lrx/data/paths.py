"""The files that a config names: one, a list, a pattern, or all that a folder holds."""

import glob
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path


def locate(name: str, base: Path) -> Path:
    """The path of a file named in a config, which lies in the folder `base`."""
    return base / os.path.expanduser(name)


def is_pattern(name: object) -> bool:
    return bool(re.search(r"[*?]|\[.+\]", str(name)))


def expand(names: str | Sequence[str], base: Path) -> list[Path]:
    """The files, each once. A list keeps its order; a pattern and a folder give theirs in natural order.

    A name that stands for no file is returned as it is, for the reader to refuse.
    """
    paths = []
    for name in [names] if isinstance(names, str) else names:
        path, found = locate(name, base), []
        if path.is_dir():
            found = _main_files(path)
        elif is_pattern(name) and not path.exists():
            matches = (base / match for match in glob.glob(os.path.expanduser(name), root_dir=base))
            found = [match for match in matches if match.is_file()]
        paths += sorted(found, key=natural_order) or [path]
    return list(dict.fromkeys(paths))


def natural_order(path: Path) -> tuple[list[str | float], str]:
    """A sort key by which `2.png` comes before `10.png`, and `t0.25.png` before `t0.5.png`."""
    stem = str(path.with_suffix("")) if path.suffix[1:].isalpha() else str(path)
    pieces = re.split(r"((?<![\d.])\d+\.\d+(?!\.?\d)|\d+)", stem.casefold())
    return [_number(piece) if index % 2 else piece for index, piece in enumerate(pieces)], str(path)


def _number(digits: str) -> float:
    """Whole numbers stay exact, since a time stamp in a name may have more digits than a float."""
    return float(digits) if "." in digits else int(digits)


def _main_files(folder: Path) -> list[Path]:
    """The files with the commonest extension, if there are several. A folder of frames often holds notes too."""
    files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    commonest = Counter(map(_extension, files)).most_common(1)
    return [path for path in files if _extension(path) == commonest[0][0] and commonest[0][1] > 1]


def _extension(path: Path) -> str:
    """In lower case. Archives end the name of a day's file with its number, which tells no kind."""
    if path.suffix[1:].isdecimal():
        return ""
    return path.suffix.lower().replace(".tiff", ".tif")


def title(paths: Sequence[Path]) -> str:
    """What a message calls the files."""
    if len(paths) == 1:
        return paths[0].name
    return f"{paths[0].name} … {paths[-1].name}"
