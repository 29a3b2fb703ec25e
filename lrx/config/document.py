"""YAML text to plain values and their line numbers, read the way that users mean it.

PyYAML only finds the structure. Scalars are typed here: `1e-4` is a number, `010` is ten, `no` and
`on` are words, and keys are always text. Tags are refused, and a repeated key is an error.
"""

import codecs
import re
import textwrap
from pathlib import Path
from typing import Any, NoReturn

import yaml

from lrx import limits
from lrx.errors import LONG_WIDTH, InputError, Key, shorten

_INTEGER = re.compile(r"[-+]?[0-9]{1,30}(_[0-9]{3}){0,10}")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
# Curly quotes round a whole value. Elsewhere, as in a file's name, they are ordinary characters.
_CURLY = re.compile(r"(?m)(?<=[ \[{,])[“‘]([^“”‘’\n]*)[”’](?= *(?:[],}:#]|$))")
# What word processors and web pages put in place of spaces, and the end-of-file marks of DOS.
_PASTED = str.maketrans({"\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": ""})
# Values that stay as they are written, although they may look like numbers.
_TEXT_KEYS = ("file", "delimiter", "decimal", "encoding")
# A tab is as wide as editors show it among spaces; among tabs alone, it is as wide as the "- " of a list.
_TAB_AMONG_SPACES, _TAB_ALONE = 8, 2

# Keys and values as the user wrote them, before they are validated.
Entries = dict[str, Any]


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(limits.CONFIG_BYTES + 1)
    except OSError as error:
        remedy = "Check the path, or write a starter config with `lrx init`."
        raise InputError(f"The config cannot be read: {error.strerror}.", remedy, place=str(path)) from None
    if len(raw) > limits.CONFIG_BYTES:
        remedy = "Keep data in a file of its own: `target: {file: ...}`."
        raise InputError(f"The config is larger than {limits.CONFIG_BYTES:,} bytes.", remedy, place=str(path))
    try:
        return raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # A config starts with an ASCII character, of which UTF-16 has one byte zero.
    if raw[:1] == b"\0":
        return "utf-16-be"
    if raw[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8"


def parse_document(text: str, name: str) -> tuple[object, dict[Key, int]]:
    """The values of a YAML text, and the line of each key path. Errors call the text `name`."""
    text = _tidied(text)
    try:
        root = _compose(text)
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, name) from None
    except (yaml.YAMLError, ValueError, OverflowError):
        raise InputError("This is not YAML text.", "For a data file, run `lrx init --from FILE`.", place=name) from None
    except RecursionError:
        raise InputError("The brackets are nested too deeply.", "Flatten the config.", place=name) from None
    if root is None:
        return None, {}
    reader = _Reader(name)
    return reader.value(root, ()), reader.lines


def _tidied(text: str) -> str:
    """Without what editors and pasting do to a text. Every line keeps its number."""
    text = re.sub(r"\r+\n?|[\x85\u2028\u2029]", "\n", text.translate(_PASTED))
    text = _CURLY.sub(lambda quoted: "'" + quoted[1].replace("'", "''") + "'", text)
    text = re.sub(r"(?m)^```\w* *$", "", text)  # the fence of a block copied from Markdown
    indents_with_spaces = re.search(r"(?m)^ +[^\s#]", text)
    tab = _TAB_AMONG_SPACES if indents_with_spaces else _TAB_ALONE
    text = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(tab), text)
    return textwrap.dedent(text)


def _compose(text: str) -> yaml.Node | None:
    try:
        return yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.scanner.ScannerError:  # YAML allows a tab between values, but PyYAML does not
        return yaml.compose(text.replace("\t", " "), Loader=yaml.BaseLoader)


def _syntax_error(error: yaml.MarkedYAMLError, text: str, name: str) -> InputError:
    mark = error.problem_mark or error.context_mark
    if error.context_mark and "flow" in (error.context or ""):
        mark = error.context_mark  # where the unclosed bracket opens
    line = mark.line if mark else 0
    shown = shorten(text.split("\n")[line].strip())
    return InputError(
        f"This is not valid YAML: {shorten(error.problem, LONG_WIDTH)}.",
        "Check indentation and brackets, and put a formula with special characters in quotes.",
        place=f"{name}, line {line + 1}: {shown}",
    )


class _Reader:
    """Turns YAML nodes into plain values. It notes the line of each key, and enforces the limits on size."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.lines: dict[Key, int] = {}
        self.count = 0
        self.characters = 0

    def fail(self, node: yaml.Node, key: Key, problem: str, remedy: str) -> NoReturn:
        raise InputError(problem, remedy, key, f"{self.name}, line {node.start_mark.line + 1}: {spell(key)}")

    def check_size(self, node: yaml.Node, key: Key, depth: int) -> None:
        self.count += 1
        if isinstance(node, yaml.ScalarNode):
            self.characters += len(node.value)
        for amount, limit, what in (
            (self.count, limits.CONFIG_VALUES, "values"),
            (self.characters, limits.CONFIG_BYTES, "characters"),
            (depth, limits.CONFIG_DEPTH, "levels"),
        ):
            if amount > limit:
                problem = f"With its aliases expanded, the config has more than {limit:,} {what}."
                self.fail(node, key[:1], problem, "Use fewer aliases, and none inside itself.")

    def value(self, node: yaml.Node, key: Key, depth: int = 0) -> Any:
        self.lines.setdefault(key, node.start_mark.line + 1)
        self.check_size(node, key, depth)
        if node.tag.removeprefix("tag:yaml.org,2002:") not in ("str", "int", "float", "seq", "map"):
            self.fail(node, key, f"The tag {shorten(node.tag)} is not supported.", "Remove it.")
        if isinstance(node, yaml.SequenceNode):
            self.check_commas(node, node.value, key)
            return [self.value(item, (*key, i), depth + 1) for i, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            self.check_commas(node, [part for pair in node.value for part in pair], key)
            return self.mapping(node, key, depth + 1)
        assert isinstance(node, yaml.ScalarNode)
        is_quoted = bool(node.style)
        if is_quoted or (key and key[-1] in _TEXT_KEYS):
            return node.value
        return _scalar(node.value)

    def mapping(self, node: yaml.MappingNode, key: Key, depth: int) -> Entries:
        own: Entries = {}
        merged: Entries = {}
        for name, item in node.value:
            if not isinstance(name, yaml.ScalarNode):
                self.fail(name, key, "A key must be a plain name.", "Check the brackets.")
            if name.value in own:
                problem = f"The key is repeated; it first stands on line {self.lines[*key, name.value]}."
                self.fail(name, (*key, name.value), problem, "Keep one of the two.")
            if name.value == "<<":
                others = item.value if isinstance(item, yaml.SequenceNode) else [item]
                for other in others:
                    if not isinstance(other, yaml.MappingNode):
                        self.fail(name, key, "Only mappings can be merged.", "Point << at a mapping.")
                    merged = self.value(other, key, depth) | merged
                continue
            if node.flow_style and name.value.isdigit() and item.value == "":
                self.fail(
                    name,
                    key,
                    f"A comma split a number before '{shorten(name.value)}'.",
                    "Write decimals with a point.",
                )
            self.lines[*key, name.value] = name.start_mark.line + 1
            own[name.value] = self.value(item, (*key, name.value), depth)
        return merged | own

    def check_commas(self, node: yaml.CollectionNode, parts: list[yaml.Node], key: Key) -> None:
        """Inside brackets YAML splits `max(t, x)` at the comma."""
        if not node.flow_style:
            return
        pieces: list[str] = []
        unclosed = 0
        for part in parts:
            if not isinstance(part, yaml.ScalarNode) or part.style or not part.value:
                continue
            pieces.append(part.value)
            unclosed += part.value.count("(") - part.value.count(")")
            if unclosed > 0:
                continue
            if len(pieces) > 1:
                whole = shorten(", ".join(pieces), LONG_WIDTH)
                problem = f"Inside YAML's brackets, a comma split the formula at '{shorten(pieces[0])}'."
                self.fail(part, key, problem, f'Put it in quotes: "{whole}".')
            pieces, unclosed = [], 0


def _scalar(text: str) -> float | str | None:
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text.lower().replace("d", "e"))
    return _WORDS.get(text.lower(), text)


def spell(key: Key) -> str:
    """A key path as `--set` takes it."""
    return shorten(".".join(map(str, key)))
