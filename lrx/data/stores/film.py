"""Files that hold a frame each, as one movie. Only one of them is open at a time."""

import re
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from lrx.arrays import Floats
from lrx.data.names import listing
from lrx.data.paths import title
from lrx.data.stores.images import FRAMES
from lrx.data.stores.store import Array, Index, Store
from lrx.errors import InputError

Opener = Callable[[Path], AbstractContextManager[Store]]


def open_film(paths: Sequence[Path], opened: Opener) -> Store:
    """The arrays of the first file, each with a new first axis that runs through the files."""
    film = Store(title(paths))
    film.note(f"{len(paths):,} files were read as frames, in this order: {listing([path.name for path in paths])}.")
    with opened(paths[0]) as first:
        film.main, film.steps = first.main, first.steps
        film.notes += first.notes
        for name, frame in first.data_arrays().items():
            if FRAMES in frame.dimensions:
                raise InputError(f"{first.file} holds several frames by itself.", "Name one such file.", ("file",))
            dimensions = (FRAMES, *frame.dimensions) if frame.dimensions else ()
            load = partial(_load, paths, opened, name, frame.shape)
            film.arrays[name] = replace(frame, shape=(len(paths), *frame.shape), dimensions=dimensions, load=load)
    film.count_bare_dimensions()
    if gap := _first_gap(paths):
        film.note(
            f"The numbers in the frames' names do not rise evenly, first from {gap[0].name} to {gap[1].name}. "
            "If frames are missing, `{start, step}` gives the later ones wrong times; list the times instead."
        )
    return film


def _first_gap(paths: Sequence[Path]) -> tuple[Path, Path] | None:
    """The first two neighbours whose numbers differ by more or less than is usual. The last number in a name counts."""
    numbers = [re.findall(r"\d+(?:\.\d+)?", path.stem) for path in paths]
    if not all(numbers):
        return None
    steps = np.diff([float(found[-1]) for found in numbers])
    uneven = np.flatnonzero(~np.isclose(steps, np.sort(steps)[(len(steps) - 1) // 2], rtol=0.5))
    return (paths[uneven[0]], paths[uneven[0] + 1]) if uneven.size else None


def _load(paths: Sequence[Path], opened: Opener, name: str, shape: tuple[int, ...], index: Index) -> Floats:
    wanted, within = paths[index[0]], index[1:]
    frames = np.empty((len(wanted), *(len(range(length)[piece]) for length, piece in zip(shape, within, strict=True))))
    for number, path in enumerate(wanted):
        with opened(path) as store:
            frame: Array | None = store.arrays.get(name)
            if frame is None or frame.shape != shape:
                held = f"has shape {frame.shape}" if frame else f"has no '{name}'"
                problem = f"{path.name} {held}, but the first frame, {paths[0].name}, has shape {shape}."
                raise InputError(problem, "Name only the frames, with a pattern such as `frames/img_*.png`.", ("file",))
            pixels = frame.load(within)
            if np.iscomplexobj(pixels):
                raise InputError(f"{path.name} holds complex numbers.", "Save the frames as one array.", ("file",))
            frames[number] = np.ma.filled(np.ma.asarray(pixels, dtype=np.float64), np.nan)
    return frames
