"""Reading results and models back."""

from __future__ import annotations

import json
import os
from pathlib import Path

from pydantic import ValidationError

from lrx.errors import InputError, shorten
from lrx.reduction.model import Model
from lrx.result import FORMAT, Result


def load(path: str | os.PathLike[str]) -> Result | Model:
    """Open a result or a model that this or an earlier release has saved.

    Args:
        path: A `result.json` or a `model.json`, or the folder that holds one.

    Raises:
        InputError: If the file is missing, damaged, or of a newer format.

    >>> import lrx
    >>> lrx.fit({"domain": {"x": [0, 1]}, "target": "2*x + 1", "basis": ["1", "x"]}).save("line.json")
    >>> lrx.load("line.json").predict([0.5]).round(6)
    array([2.])
    """
    file = Path(path)
    if os.path.isdir(file):
        if os.path.exists(file / "model.json"):
            file = file / "model.json"
        else:
            file = file / "result.json"
    remedy = "Give the result.json of `lrx fit` or the model.json of `lrx train`."
    try:
        document = json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror}.", remedy, place=str(file)) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not whole JSON: {shorten(error)}.", remedy, place=str(file)) from None
    if not isinstance(document, dict) or not isinstance(document.get("format"), int):
        raise InputError("This file was not written by lrx: it has no `format`.", remedy, place=str(file))
    if not 1 <= document["format"] <= FORMAT:
        problem = f"The file has format {document['format']}; this lrx reads formats 1 to {FORMAT}."
        raise InputError(problem, "Upgrade lrx.", place=str(file))
    try:
        if document.get("kind") == "model":
            return Model.model_validate(document)
        return Result.model_validate(document)
    except ValidationError as failure:
        detail = failure.errors()[0]
        place = f"{file}: {shorten('.'.join(map(str, detail['loc'])))}".removesuffix(": ")
        raise InputError(
            f"The file is damaged: {detail['msg']}.", "Restore it, or run lrx again.", place=place
        ) from None
