"""The lines of a text file, whatever its encoding and line ends."""

import codecs
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from lrx.errors import InputError

Line = tuple[int, str]

FALLBACK_ENCODING = "cp1252"
_MAX_LINE = 2**22
_MAX_LINES_IN_CELL = 100
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *+"(?:[^"]++|"")*+$')
_PADDING = "\n\ufeff\x1a\0"


def detect_encoding(path: Path) -> str:
    """By the byte-order mark, else by the zero bytes of wide encodings, else UTF-8 if that decodes."""
    with path.open("rb") as stream:
        head = stream.read(2**16)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    content = head.rstrip(b"\0")
    if content.count(0) > 1 + len(content) // 1000:
        for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
            text = head.decode(encoding, "replace")
            if 2 * sum("\t" <= character <= "~" for character in text) > len(text):
                return encoding
        raise InputError(
            f"{path.name} is a binary file of an unknown kind, or is damaged.",
            "lrx reads text tables, XLSX, NPY, NPZ, MAT and HDF5.",
            ("file",),
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return FALLBACK_ENCODING
    return "utf-8"


def read_lines(path: Path, encoding: str, skip: int) -> Iterator[Line]:
    """The numbered lines that are not blank. A quoted cell that spans lines is joined into one."""
    with path.open(encoding=encoding, errors="replace") as stream:
        lines = enumerate(iter(partial(stream.readline, _MAX_LINE), ""), 1)
        for number, line in lines:
            if len(line) == _MAX_LINE:
                raise InputError(
                    f"Line {number} of {path.name} is longer than {_MAX_LINE:,} characters.",
                    "A table has one sample a line.",
                    ("file",),
                )
            if number <= skip:
                continue
            line = line.strip(_PADDING)
            if '"' in line and line.count('"') % 2 and line[0] not in "#%" and _OPEN_QUOTE.search(line):
                line = _close_quote((number, line), lines, path.name)
            if line and not line.isspace():
                yield number, line


def _close_quote(opening: Line, lines: Iterator[Line], file: str) -> str:
    number, text = opening
    for _, line in islice(lines, _MAX_LINES_IN_CELL):
        text += " " + line.strip(_PADDING)
        if line.count('"') % 2 and not _OPEN_QUOTE.search(line.replace('"', "", 1)):
            # The first quote of this line must end a cell; one that starts a cell belongs to another row.
            if re.match(r'(?:[^"]++|"")*+" *+(?:[,;\t|]|$)', line):
                return text
            break
    raise InputError(
        f"Line {number} of {file} opens a quotation mark that is not closed.", "Correct the line.", ("file",)
    )
