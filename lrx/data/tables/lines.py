"""The lines of a text file, whatever its encoding and line ends, and whether or not gzip is round it."""

import codecs
import gzip
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from lrx.data.kinds import GZIP, not_read
from lrx.data.limits import check_bytes, check_samples
from lrx.data.tables.block import Block
from lrx.errors import InputError

# The number of a line, from 1, and its text.
Line = tuple[int, str]

FALLBACK_ENCODING = "cp1252"
_MAX_LINE = 2**22
_WIDEST_CHARACTER = 4
_MAX_LINES_IN_CELL = 100
_HEAD_BYTES = 2**16
_BUFFER_BYTES = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL_BYTES = re.compile(rb"[\0-\x08\x0e-\x19]")
# Text may have a stray control byte in this many; random bytes have eighty.
_BYTES_PER_STRAY = 1000
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *+"(?:[^"]++|"")*+$')
_CLOSING_QUOTE = re.compile(r'(?:[^"]++|"")*+" *+(?:[,;\t|]|$)')
_PADDING = "\n\ufeff\x1a\0"


def open_unpacked(path: Path) -> gzip.GzipFile | io.BufferedReader:
    with path.open("rb") as stream:
        is_packed = stream.read(len(GZIP)) == GZIP
    if is_packed:
        return gzip.GzipFile(path)
    return path.open("rb")


def count_lines(path: Path, most: int | None) -> int:
    """The number of line ends, up to `most`. A file beyond the limits is refused here, before any of it is kept."""
    size = feeds = returns = count = 0
    with open_unpacked(path) as stream:
        while content := stream.read(_BUFFER_BYTES):
            size += len(content)
            feeds += content.count(b"\n")
            if not feeds:
                returns += content.count(b"\r")
            count = feeds or returns
            if size > _WIDEST_CHARACTER * _MAX_LINE * (count + 1):
                raise _too_long(f"A line of {path.name}")
            if most is not None and count >= most:
                return most
            check_bytes(size, f"Unpacked, {path.name}", at_least=True)
            check_samples(count, 1, path.name)
    return count


def detect_encoding(path: Path) -> str:
    """By the byte-order mark, else by the zero bytes of wide encodings, else UTF-8 if that decodes."""
    with open_unpacked(path) as stream:
        head = stream.read(_HEAD_BYTES)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    content = head.rstrip(b"\0")
    if not content and head:
        raise not_read(path.name, "it starts with nothing but zero bytes")
    if len(_CONTROL_BYTES.findall(content)) > 1 + len(content) // _BYTES_PER_STRAY:
        for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
            text = head.decode(encoding, "replace")
            if 2 * sum("\t" <= character <= "~" for character in text) > len(text):
                return encoding
        raise not_read(path.name, "it is binary")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return FALLBACK_ENCODING
    return "utf-8"


def read_blocks(path: Path, encoding: str, skip: int, last: int | None) -> Iterator[Block[str]]:
    """The lines after number `skip` and up to number `last`. A quoted cell that spans lines is joined into one."""
    with io.TextIOWrapper(open_unpacked(path), encoding=encoding, errors="replace") as stream:
        count = 0

        def further_lines() -> Iterator[Line]:
            nonlocal count
            while count != last and (line := stream.readline(_MAX_LINE)):
                count += 1
                yield count, line

        while count != last and (text := stream.read(_HEAD_BYTES)):
            text += stream.readline(_MAX_LINE)
            texts = text.removesuffix("\n").split("\n")[: last and last - count]
            first, count = count + 1, count + len(texts)
            if len(texts[-1]) >= _MAX_LINE:
                raise _too_long(f"Line {count} of {path.name}")
            block = Block(list(range(first, count + 1)), texts)
            block.take(max(skip + 1 - first, 0))
            if any(character in text for character in '"' + _PADDING[1:]):
                block = Block.of(_cleaned(iter(block), further_lines(), path.name))
            yield block


def _cleaned(lines: Iterator[Line], further: Iterator[Line], file: str) -> Iterator[Line]:
    for number, line in lines:
        line = line.strip(_PADDING)
        if '"' in line and line.count('"') % 2 and line[0] not in "#%" and _OPEN_QUOTE.search(line):
            line = _close_quote((number, line), chain(lines, further), file)
        yield number, line


def _too_long(line: str) -> InputError:
    return InputError(f"{line} is longer than {_MAX_LINE:,} characters.", "A table has one sample a line.", ("file",))


def _close_quote(opening: Line, lines: Iterator[Line], file: str) -> str:
    number, text = opening
    for _, line in islice(lines, _MAX_LINES_IN_CELL):
        text += " " + line.strip(_PADDING)
        if line.count('"') % 2 and not _OPEN_QUOTE.search(line.replace('"', "", 1)):
            # The first quote of this line must end a cell; one that starts a cell belongs to another row.
            if _CLOSING_QUOTE.match(line):
                return text
            break
    raise InputError(
        f"Line {number} of {file} opens a quotation mark that is not closed.", "Correct the line.", ("file",)
    )
