"""`lrx init`: a first config."""

import json
import os
import shlex
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from lrx.cli.terminal import printable, say
from lrx.errors import InputError
from lrx.runs.files import atomic

if TYPE_CHECKING:
    from lrx.data.proposal.draft import Proposal

_COMMENT_WIDTH = 108

_FORMULA = """\
# Two waves that run in opposite directions. lrx finds their speeds.
parameters: {mu: 0.8}             # constants for all formulas; change one with --param mu=2
domain: {t: [0, 1], x: [0, 1]}

# A formula in the domain's variables. Or data: {file: field.csv, value: u, variables: [t, x]}
target: 0.5*sin(10*(x + mu*t)) + 0.5*sin(10*(x - mu*t))

# basis: [1, t, x]                # fixed functions; also {polynomial: 2}

profiles:                         # formulas in xi, names such as gaussian, or `learn`
  - {profile: sin(10*xi), count: 2}

particle_map:                     # xi = direction . (t, x) + offset; what is left out is free
  direction: {t: free, x: 1}      # a number, `free`, or a range [low, high]
  offset: 0

# algorithm:                      # the default search needs no settings
#   method: grid                  # the particle grid algorithm of Greif, Junk and Urban
#   time_limit: 60                # seconds
"""

_PROFILES = """
# `learn` finds a profile's shape from the data, and `auto` the number of ridges.
# A known shape is a formula in xi, such as exp(-xi^2). For a periodic one add `period: 2*pi`.
profiles:
  - {profile: learn, count: auto}
"""

_WAVES = """
# `wave` finds each wave's shape, and whether it fades, spreads or changes its speed; `auto` finds their number.
# `learn` keeps to rigid waves of constant speed. A known shape is a formula in xi, such as exp(-xi^2).
profiles:
  - {entry}
"""

_OPTIONS = """
# basis: {polynomial: 1}          # fixed functions beside the ridges
# algorithm: {time_limit: 60}     # seconds
"""


def write_starter(file: Path, data: Path | None, settings: Sequence[str]) -> None:
    if os.path.lexists(file):
        raise InputError("This file exists.", "Give another name, as in `lrx init other.yaml`.", place=str(file))
    text = _FORMULA if data is None else _for_data(data, file.parent, settings)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder cannot be made: {error.strerror}.", "Choose another.", place=str(file)) from None
    with atomic(file) as stream:
        stream.write(text)
    say(f"Wrote {file}. Run it with: lrx fit {shlex.quote(str(file))}", err=False)


def _for_data(data: Path, folder: Path, settings: Sequence[str]) -> str:
    from lrx.cli.reading import about, table_options
    from lrx.data import propose

    places = [Path(text.partition("=")[2]) for text in settings if text.startswith("places=")]
    options = table_options([text for text in settings if not text.startswith("places=")])
    with about(data):
        proposal = propose(data, options, places[-1] if places else None)
    for key in proposal.target.keys() & {"file", "places"}:
        if not (path := Path(str(proposal.target[key]))).is_absolute():
            proposal.target[key] = Path(os.path.relpath(path.parent.resolve(), folder.resolve()), path.name).as_posix()
    if proposal.guesses:
        proposal.comments.append(f"Check the line marked CONFIRM for {' and '.join(proposal.guesses)}.")
    say("\n".join(proposal.comments))
    comments = (line for comment in proposal.comments for line in textwrap.wrap(printable(comment), _COMMENT_WIDTH))
    lines = [*(f"# {line}" for line in comments), "target:", *_target_lines(proposal)]
    if proposal.span:
        first, last = proposal.span
        line = f"domain: {{t: [{first:.7g}, {last:.7g}]}}    # narrow it to the seconds that matter"
        lines += ["", line if proposal.domain else f"# {line}"]
    return "\n".join(lines) + "\n" + _profiles(proposal) + _OPTIONS


def _profiles(proposal: "Proposal") -> str:
    if not proposal.is_wave:
        return _PROFILES
    if proposal.period is None:
        return _WAVES.format(entry="{profile: wave, count: auto}")
    entry = f"{{profile: wave, count: auto, period: {proposal.period:g}}}"
    return _WAVES.format(entry=f"{entry}    # the longitudes go round the globe")


def _target_lines(proposal: "Proposal") -> Iterator[str]:
    """Where something is left to fill in or to confirm, each variable has a line of its own."""
    for key, entry in proposal.target.items():
        if key != "variables" or not (proposal.blanks or proposal.guesses):
            yield f"  {key}: {_flow(entry)}"
            continue
        yield "  variables:"
        for name, coordinates in proposal.variables.items():
            line = f"    {_flow(name)}: {_flow(coordinates)}"
            if name in proposal.blanks:
                line += f"    # FILL IN: {printable(proposal.blanks[name])}"
            elif name in proposal.guesses:
                line += f"    # CONFIRM: {printable(proposal.guesses[name])}"
            yield line


def _flow(value: object) -> str:
    """YAML on one line, quoted only where it has to be."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, str) and value.isidentifier() and value.lower() not in ("true", "false", "null"):
        return value
    return json.dumps(value, ensure_ascii=not str(value).isprintable())
