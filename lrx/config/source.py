"""A config with its origin: overrides, parameters, and the file and line of each error."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from lrx.config.document import Entries, parse_document, read_text, spell
from lrx.config.schema import Experiment
from lrx.config.training import trained_parameters, with_first_snapshot
from lrx.config.values import Context, listed, refuse_unknown_keys, resolve_parameters
from lrx.errors import InputError, Key, shorten, suggest, under

_REMEDIES = {
    "dict_type": "Write it as {name: value, ...}.",
    "list_type": "Write it as [first, second, ...].",
    "bool_parsing": "Write true or false.",
}
# A line of a message has no room for more of a list or a mapping.
_MOST_SHOWN = 40


@dataclass
class Config:
    """A config as the user wrote it, with where each key came from. `experiment` validates it.

    Attributes:
        entries: The keys and their values, after the overrides of the command line.
        name: What error messages call it.
        folder: The folder to which its paths are relative.
        lines: The line of each key in the file.
        overridden: For each key that the command line has set, the option that did so.
    """

    entries: Entries
    name: str = "config"
    folder: Path = Path()
    lines: dict[Key, int] = field(default_factory=dict)
    overridden: dict[Key, str] = field(default_factory=dict)

    def experiment(self, values: Mapping[str, float] | None = None) -> Experiment:
        """The validated config, with `values` in place of those parameters."""
        with self.located():
            refuse_unknown_keys(self.entries, list(Experiment.model_fields))
            definitions = self._definitions() | dict(values or {})
            with under("parameters"):
                parameters = resolve_parameters(definitions)
            try:
                entries = {**with_first_snapshot(self.entries), "parameters": parameters}
                experiment = Experiment.model_validate(entries, context=self._context(parameters))
            except ValidationError as failure:
                raise _first_problem(failure) from None
            experiment._definitions = definitions
            return experiment

    def _context(self, parameters: dict[str, float]) -> Context:
        context = Context(parameters)
        for key in ("unknowns", "derived"):
            names = self.entries.get(key)
            if isinstance(names, dict):
                context.fitted |= set(map(str, names))
            elif names is not None:
                with under(key):
                    context.fitted |= set(map(str, listed(names)))
        return context

    def _definitions(self) -> Entries:
        """The parameters as they are written. One that is only trained stands at the middle of its range."""
        given = self.entries.get("parameters")
        if given is None:
            given = {}
        if not isinstance(given, dict):
            raise InputError("Parameters need names.", "Write them as {mu: 0.8}.", ("parameters",))
        trained = trained_parameters(self.entries, given)
        return {name: value for name, value in trained.items() if name not in given} | given

    @contextmanager
    def located(self) -> Iterator[None]:
        """Add the file, line, key and value to an InputError from the block."""
        try:
            yield
        except InputError as error:
            error.place = error.place or self._place(error.key)
            raise

    def _place(self, key: Key) -> str:
        value: Any = self.entries
        found: Key = ()
        for part in key:
            if (isinstance(value, dict) and part in value) or (isinstance(value, list) and part in range(len(value))):
                value, found = value[part], (*found, part)  # type: ignore[index]
            elif part != 0:  # a lone entry stands for a list of one
                break
        prefixes = [found[:end] for end in range(len(found), 0, -1)]
        option = next((self.overridden[p] for p in prefixes if p in self.overridden), None)
        line = next((f"line {self.lines[p]}" for p in prefixes if p in self.lines), None)
        where = ", ".join(filter(None, (self.name, option or line)))
        if found:
            return f"{where}: {spell(found)}: {_show(value)}"
        if key:
            return f"{where}: {spell(key)}"
        return where

    def override(self, option: str, assignment: str, prefix: Key = ()) -> None:
        """Apply `KEY.PATH=VALUE`, the argument of a command-line option."""
        path, equals, text = assignment.partition("=")
        label = f"{option} {shorten(assignment)}"
        if not equals or not path.strip():
            raise InputError("The value is missing.", f"Write {option} NAME=VALUE.", place=label)
        parts = [*prefix, *path.strip().replace("[", ".").replace("]", "").split(".")]
        key: Key = ()
        holder: Any = self.entries
        part: Any
        for depth, part in enumerate(parts, 1):
            if isinstance(holder, list):
                if part not in map(str, range(len(holder))):
                    raise InputError(
                        f"{spell(key)} is a list of {len(holder)}.",
                        "Name an entry by its number, from 0.",
                        place=label,
                    )
                part = int(part)
            key = (*key, part)
            if isinstance(holder, list):
                inner = holder[part]
            else:
                inner = holder.get(part)
            if depth == len(parts):
                holder[part] = parse_document(text, label)[0]
            elif isinstance(inner, dict | list):
                holder[part] = inner.copy()  # an alias may share it
            elif inner is None or inner == "free":
                holder[part] = {}
                self.overridden[key] = option
            else:
                raise InputError(
                    f"{spell(key)} is a plain value and has no keys.",
                    f"Set {spell(key)} as a whole.",
                    place=label,
                )
            holder = holder[part]
        self.overridden[key] = option


def load_config(
    source: str | os.PathLike[str] | Mapping[str, object],
    parameters: Sequence[str] = (),
    settings: Sequence[str] = (),
) -> Config:
    """Read a config, and apply the arguments of `--set` and `--param`."""
    if isinstance(source, Mapping):
        config = Config(dict(source))
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        entries, lines = parse_document(read_text(path), str(path))
        if not isinstance(entries, dict):
            remedy = "`lrx init` writes a starter config, and `lrx init --from FILE` one for a data file."
            raise InputError("This is no config: it has no `key: value` lines.", remedy, place=str(path))
        config = Config(entries, str(path), path.parent, lines)
    else:
        raise InputError(f"A {type(source).__name__} is no config.", "Give the path of a YAML file, or a dict.")
    for setting in settings:
        config.override("--set", setting)
    if not parameters:
        return config
    known = config.experiment().parameters
    for assignment in parameters:
        name = assignment.partition("=")[0].strip()
        if name not in known:
            place = f"{config.name}, --param {shorten(assignment)}"
            raise InputError(
                f"The config has no parameter '{shorten(name)}'.",
                suggest(name, known, "Its parameters"),
                place=place,
            )
        config.override("--param", assignment, ("parameters",))
    return config


def _show(value: object) -> str:
    if value is None:
        return "(no value)"
    if isinstance(value, dict):
        pairs = [f"{key}: {_show(item)}" for key, item in list(value.items())[:_MOST_SHOWN]]
        return shorten("{" + ", ".join(pairs) + "}")
    if isinstance(value, list | tuple):
        return shorten("[" + ", ".join(map(_show, value[:_MOST_SHOWN])) + "]")
    return shorten(value)


def _first_problem(failure: ValidationError) -> InputError:
    detail = failure.errors()[0]
    key, context = tuple(detail["loc"]), detail.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, InputError):
        return InputError(cause.problem, cause.remedy, (*key, *cause.key))
    if cause is not None:
        return InputError(str(cause), "", key)
    if detail["type"] == "missing":
        return InputError(f"The key `{key[-1]}` is missing.", "Add it; `lrx init` writes an example.", key)
    if detail["type"] == "literal_error":
        choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return InputError("This is not one of the choices.", suggest(detail["input"], choices, "Choices"), key)
    wanted = detail["msg"].replace("Input should", "It must")
    return InputError("This value is not allowed.", _REMEDIES.get(detail["type"], f"{wanted}."), key)
