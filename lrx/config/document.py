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
from lrx.errors import InputError, Key, shorten

_INTEGER = re.compile(r"[-+]?[0-9]{1,30}(_[0-9]{3}){0,10}")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
# Curly quotes round a whole value. Elsewhere, as in a file's name, they are ordinary characters.
_CURLY = re.compile(r"(?m)(?<=[ \[{,])[“‘]([^“”‘’\n]*)[”’](?= *(?:[],}:#]|$))")
# What word processors and web pages put in place of spaces, and the end-of-file marks of DOS.
_PASTED = str.maketrans({"\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": ""})
# Values that stay as they are written, although they may look like numbers.
_TEXT_KEYS = ("file", "delimiter", "decimal", "encoding")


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
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        encoding = "utf-16-be" if raw[:1] == b"\0" else "utf-16-le" if raw[1:2] == b"\0" else "utf-8"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def parse_document(text: str, name: str) -> tuple[Any, dict[Key, int]]:
    """The values of a YAML text, and the line of each key path."""
    text = re.sub(r"\r+\n?|[\x85\u2028\u2029]", "\n", text.translate(_PASTED))
    text = _CURLY.sub(lambda quoted: "'" + quoted[1].replace("'", "''") + "'", text)
    text = re.sub(r"(?m)^```\w* *$", "", text)  # the fence of a block copied from Markdown
    tab = 8 if re.search(r"(?m)^ +[^\s#]", text) else 2  # among tabs alone, one is as wide as "- "
    text = textwrap.dedent(re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(tab), text))
    reader = _Reader(name)
    try:
        try:
            root = yaml.compose(text, Loader=yaml.BaseLoader)
        except yaml.scanner.ScannerError:  # YAML allows a tab between values, but PyYAML does not
            root = yaml.compose(text.replace("\t", " "), Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line if mark else 0
        if error.context_mark and "flow" in (error.context or ""):
            line = error.context_mark.line
        shown = shorten(text.split("\n")[line].strip())
        remedy = "Check indentation and brackets, and put a formula with special characters in quotes."
        raise InputError(
            f"This is not valid YAML: {shorten(error.problem, 120)}.",
            remedy,
            place=f"{name}, line {line + 1}: {shown}",
        ) from None
    except (yaml.YAMLError, ValueError, OverflowError):
        raise InputError("This is not YAML text.", "For a data file, run `lrx init --from FILE`.", place=name) from None
    except RecursionError:
        raise InputError("The brackets are nested too deeply.", "Flatten the config.", place=name) from None
    return (None if root is None else reader.value(root, ())), reader.lines


class _Reader:
    def __init__(self, name: str) -> None:
        self.name = name
        self.lines: dict[Key, int] = {}
        self.count = 0
        self.characters = 0

    def fail(self, node: yaml.Node, key: Key, problem: str, remedy: str) -> NoReturn:
        raise InputError(problem, remedy, key, f"{self.name}, line {node.start_mark.line + 1}: {spell(key)}")

    def value(self, node: yaml.Node, key: Key, depth: int = 0) -> Any:
        self.count += 1
        self.lines.setdefault(key, node.start_mark.line + 1)
        self.characters += len(node.value) if isinstance(node, yaml.ScalarNode) else 0
        for amount, limit, what in (
            (self.count, limits.CONFIG_VALUES, "values"),
            (self.characters, limits.CONFIG_BYTES, "characters"),
            (depth, limits.CONFIG_DEPTH, "levels"),
        ):
            if amount > limit:
                problem = f"With its aliases expanded, the config has more than {limit:,} {what}."
                self.fail(node, key[:1], problem, "Use fewer aliases, and none inside itself.")
        if node.tag.removeprefix("tag:yaml.org,2002:") not in ("str", "int", "float", "seq", "map"):
            self.fail(node, key, f"The tag {shorten(node.tag)} is not supported.", "Remove it.")
        if isinstance(node, yaml.SequenceNode):
            self.check_commas(node, node.value, key)
            return [self.value(item, (*key, i), depth + 1) for i, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            self.check_commas(node, [part for pair in node.value for part in pair], key)
            return self.mapping(node, key, depth + 1)
        assert isinstance(node, yaml.ScalarNode)
        return node.value if node.style or (key and key[-1] in _TEXT_KEYS) else _scalar(node.value)

    def mapping(self, node: yaml.MappingNode, key: Key, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name, item in node.value:
            if not isinstance(name, yaml.ScalarNode):
                self.fail(name, key, "A key must be a plain name.", "Check the brackets.")
            if name.value in own:
                problem = f"The key is repeated; it first stands on line {self.lines[*key, name.value]}."
                self.fail(name, (*key, name.value), problem, "Keep one of the two.")
            if name.value == "<<":
                for other in item.value if isinstance(item, yaml.SequenceNode) else [item]:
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
        pieces: list[str] = []
        unclosed = 0
        for part in parts if node.flow_style else ():
            if isinstance(part, yaml.ScalarNode) and not part.style and part.value:
                pieces.append(part.value)
                unclosed += part.value.count("(") - part.value.count(")")
                if unclosed <= 0:
                    if len(pieces) > 1:
                        whole = shorten(", ".join(pieces), 200)
                        problem = f"Inside YAML's brackets, a comma split the formula at '{shorten(pieces[0])}'."
                        self.fail(part, key, problem, f'Put it in quotes: "{whole}".')
                    pieces, unclosed = [], 0


def _scalar(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text.lower().replace("d", "e"))
    return _WORDS.get(text.lower(), text)


def spell(key: Key) -> str:
    """A key path as `--set` takes it."""
    return shorten(".".join(map(str, key)))
