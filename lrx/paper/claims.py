"""The paper's claims beside what was measured, and the rules that compare them."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from lrx.paper.catalogue import ENTRIES
from lrx.runs.files import atomic, write_json

ROUND_OFF = 5e-14
_FACTOR = 3
_SHARE, _SLACK = 0.2, 2
_PREFACE = f"""\
# The paper, reproduced

`lrx reproduce` wrote this page. It sets the claims of Greif, Junk and Urban, "Linear/Ridge expansions: Enhancing
linear approximations by ridge functions" (arXiv:2107.04345), beside what lrx measures with `method: grid`.
The project's `docs/paper.md` lists what the paper leaves open and what lrx chooses there.

| kind of claim | agrees | better | differs |
| --- | --- | --- | --- |
| an error | within a factor of {_FACTOR}, or both below {ROUND_OFF:g} | smaller | larger |
| a number of iterations | within {_SHARE:.0%}, or within {_SLACK} | fewer | more, or never |
| a statement | it holds | the error that the paper misses is reached | it does not hold |
"""


class Claim(NamedTuple):
    subject: str
    paper: str
    measured: str
    verdict: str


def error(subject: str, paper: float, measured: float) -> Claim:
    close = max(paper, measured) < ROUND_OFF or paper / _FACTOR <= measured <= paper * _FACTOR
    verdict = "agrees" if close else "better" if measured < paper else "differs"
    return Claim(subject, f"{paper:.3g}", f"{measured:.3g}", verdict)


def count(subject: str, paper: int, measured: int | None) -> Claim:
    if measured is None:
        return Claim(subject, str(paper), "never", "differs")
    close = abs(measured - paper) <= max(_SHARE * paper, _SLACK)
    return Claim(subject, str(paper), str(measured), "agrees" if close else "better" if measured < paper else "differs")


def statement(subject: str, measured: str, holds: object, paper: str = "yes") -> Claim:
    return Claim(subject, paper, measured, "agrees" if holds else "differs")


def failure(subject: str, measured: float) -> Claim:
    """The paper says that round-off is not reached."""
    return Claim(subject, "above round-off", f"{measured:.3g}", "better" if measured < ROUND_OFF else "agrees")


def save(folder: Path, claims: Sequence[Claim], settings: Sequence[str]) -> None:
    write_json(folder / "claims.json", {"settings": list(settings), "claims": [c._asdict() for c in claims]})


def write_readme(out: Path) -> None:
    """For all experiments that have been run into this folder."""
    parts = [_PREFACE]
    for entry in ENTRIES:
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads((out / entry.name / "claims.json").read_bytes())
            lines = [f"## {entry.title}", ""]
            if record["settings"]:
                lines += ["Not the paper's set-up; changed by:", "", *(f"    {s!r}" for s in record["settings"]), ""]
            lines += ["| claim | paper | lrx | verdict |", "| --- | --- | --- | --- |"]
            lines += [f"| {' | '.join(Claim(**claim))} |" for claim in record["claims"]]
            parts.append("\n".join([*lines, "", f"![{entry.subject}]({entry.name}/{entry.name}.png)", ""]))
    with atomic(out / "README.md") as file:
        file.write("\n".join(parts))
