"""The paper's claims beside what was measured, and the rules that compare them."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from lrx.paper.catalogue import ENTRIES, Entry
from lrx.runs.files import atomic, write_json

# The largest error that the paper calls machine accuracy is 1.4e-14.
ROUND_OFF = 5e-14
# Errors agree within this factor, and counts within this share or this many: the paper leaves the start open.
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

A statement that could not have failed in lrx's run is "not testable", and the table says why.
"""


Verdict = Literal["agrees", "better", "differs", "not testable"]


class Claim(NamedTuple):
    """One figure or statement of the paper, what lrx measures in its place, and how the two compare."""

    subject: str
    paper: str
    measured: str
    verdict: Verdict


def _compared(paper: float, measured: float, is_close: bool) -> Verdict:
    """Of errors or of counts, where less is better."""
    if is_close:
        return "agrees"
    if measured < paper:
        return "better"
    return "differs"


def error(subject: str, paper: float, measured: float) -> Claim:
    is_close = max(paper, measured) < ROUND_OFF or paper / _FACTOR <= measured <= paper * _FACTOR
    return Claim(subject, f"{paper:.3g}", f"{measured:.3g}", _compared(paper, measured, is_close))


def count(subject: str, paper: int, measured: int | None) -> Claim:
    if measured is None:
        return Claim(subject, str(paper), "never", "differs")
    is_close = abs(measured - paper) <= max(_SHARE * paper, _SLACK)
    return Claim(subject, str(paper), str(measured), _compared(paper, measured, is_close))


def statement(subject: str, measured: str, holds: bool, inevitable: str = "") -> Claim:
    """`inevitable` is the reason why it could not fail, if there is one."""
    if not holds:
        return Claim(subject, "yes", measured, "differs")
    if inevitable:
        return Claim(subject, "yes", f"{measured}; {inevitable}", "not testable")
    return Claim(subject, "yes", measured, "agrees")


def failure(subject: str, measured: float) -> Claim:
    """The paper says that round-off is not reached."""
    if measured < ROUND_OFF:
        return Claim(subject, "above round-off", f"{measured:.3g}", "better")
    return Claim(subject, "above round-off", f"{measured:.3g}", "agrees")


def save(folder: Path, claims: Sequence[Claim], settings: Sequence[str]) -> None:
    write_json(folder / "claims.json", {"settings": list(settings), "claims": [c._asdict() for c in claims]})


def _section(out: Path, entry: Entry) -> str:
    record = json.loads((out / entry.name / "claims.json").read_bytes())
    lines = [f"## {entry.title}", ""]
    if record["settings"]:
        settings = [f"    {setting!r}" for setting in record["settings"]]
        lines += ["Not the paper's set-up; changed by:", "", *settings, ""]
    lines += ["| claim | paper | lrx | verdict |", "| --- | --- | --- | --- |"]
    lines += [f"| {' | '.join(Claim(**claim))} |" for claim in record["claims"]]
    lines += ["", f"![{entry.subject}]({entry.name}/{entry.name}.png)", ""]
    return "\n".join(lines)


def write_readme(out: Path) -> None:
    """For all experiments that have been run into this folder."""
    parts = [_PREFACE]
    for entry in ENTRIES:
        with suppress(OSError, ValueError, KeyError, TypeError):  # it has not run, or its file is damaged
            parts.append(_section(out, entry))
    with atomic(out / "README.md") as file:
        file.write("\n".join(parts))
