"""`lrx predict`: points in, a CSV table out, a chunk at a time."""

import itertools
import os
import sys
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from lrx.arrays import Floats
from lrx.cli.reading import about, assignments, table_options
from lrx.cli.terminal import say
from lrx.data import stream_points
from lrx.data.source import TableOptions
from lrx.errors import InputError, shorten
from lrx.formula import number
from lrx.reduction.model import Model
from lrx.report.loading import load
from lrx.result import Result
from lrx.runs.files import atomic


def predict_file(
    result: Path, points: Path, parameters: Sequence[str], out: Path | None, settings: Sequence[str]
) -> None:
    document, values = load(result), {}
    for name, text in assignments("--param", parameters).items():
        with about(Path(f"--param {shorten(name)}={shorten(text)}")):
            values[name] = number(text)
    # A model's parameters that no option gives are columns of the file.
    ranges = document.ranges if isinstance(document, Model) else {}
    varying = {name: ends for name, ends in ranges.items() if name not in values}
    with about(result), warnings.catch_warnings(record=True, action="always") as caught:
        document.predict(np.zeros((1, len(document.variables))), **values, **{k: v[0] for k, v in varying.items()})
    for warning in caught:
        say(f"Warning: {warning.message}")
    if ranges and (document.relative_error or 0) > 0.1:
        say(f"Warning: this model's relative {document._measure} at unseen values is {document.relative_error:.2g}.")
    if out is not None:
        _check_destination(out, result, points)
    notes: list[str] = []
    count, doubts = 0, Counter[str]()
    with about(points), warnings.catch_warnings(action="ignore"):
        chunks = _chunks(document, list(varying), points, table_options(settings), notes)
        with nullcontext(sys.stdout) if out is None else atomic(out) as file:
            file.write(",".join([*document.variables, *varying, "u_fit" if "u" in document.variables else "u"]) + "\n")
            for chunk in chunks:
                at, table = np.hsplit(chunk, [len(document.variables)])
                u = document.predict(at, **values, **dict(zip(varying, table.T, strict=True)))
                columns = (map(repr, column.tolist()) for column in (*chunk.T, u))
                file.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")
                count += len(u)
                doubts.update({text: int(flags.sum()) for text, flags in _doubts(document, chunk, u, varying)})
    notes += [text.format(f"{times:,}") for text, times in doubts.items() if times]
    for note in notes:
        say(f"Note: {note}")
    if out is not None:
        say(f"Wrote {count:,} points to {out}", err=out.is_char_device() or out.is_fifo() or out.is_symlink())


def _doubts(
    document: Result | Model, chunk: Floats, u: Floats, varying: dict[str, tuple[float, float]]
) -> Iterator[tuple[str, Any]]:
    """Each with the points to which it applies."""
    yield "The expansion is not finite at {} of the points.", ~np.isfinite(u) & np.isfinite(chunk).all(axis=1)
    for (name, (low, high)), column in zip(varying.items(), chunk.T[len(document.variables) :], strict=True):
        yield f"{name} is outside the trained range at {{}} of the points.", (column < low) | (column > high)
    for j, ridge in enumerate(document.ridges if isinstance(document, Result) else (), 1):
        if (spline := ridge.spline) and not spline.periodic:
            place = (chunk @ ridge.direction + ridge.offset - spline.low) / (spline.high - spline.low)
            text = f"Learned profile {j} is continued by its end value at {{}} of the points, which no data reach."
            yield text, np.abs(place - 0.5) > 0.51


def _check_destination(out: Path, *inputs: Path) -> None:
    if out.is_dir():
        raise InputError("This is a folder.", "Give --out the name of a file.", place=str(out))
    if out.is_file() and any(path.exists() and os.path.samefile(out, path) for path in inputs):
        raise InputError("This would overwrite an input.", "Give --out another name.", place=str(out))
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder cannot be made: {error.strerror}.", "Choose another.", place=str(out)) from None


def _chunks(
    document: Result | Model, varying: list[str], path: Path, options: TableOptions, notes: list[str]
) -> Iterator[Floats]:
    """By the variables' names, or else by those of the columns that were fitted. The first chunk is read at once."""
    target, names = document.config.get("target"), document.variables
    fitted = target.get("variables", {}) if isinstance(target, dict) else {}
    aliases = [fitted[name] if isinstance(fitted.get(name), str) else name for name in names]
    errors = []
    for attempt in [names, aliases][: 1 + (aliases != names)]:
        chunks = stream_points(path, [*attempt, *varying], notes=notes, options=options, by_name=bool(varying))
        try:
            return itertools.chain([next(chunks)], chunks)
        except InputError as error:
            errors.append(error)
    if varying:
        errors[0].remedy += f" Or give {' '.join(f'--param {name}=VALUE' for name in varying)}."
    raise errors[0]
