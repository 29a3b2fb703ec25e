"""What instruments and solvers write above their tables: the time between rows, and the places of probes."""

import re
from collections.abc import Iterator

import numpy as np

from lrx.data.proposal.draft import TIME, Entry, Proposal
from lrx.data.stores.store import Step
from lrx.data.tables.cells import BadCell, is_number
from lrx.data.tables.table import Table

_STEP = re.compile(r"(?:delta|d)[ _]?[xt]|[xt]?[ _]?increment|sampl(?:e|ing)[ _](?:interval|period)|time[ _]?step")
_RATE = re.compile(r"(?:sampl(?:e|ing)[ _]?)(?:rate|frequency)(?: ?[(\[]hz[)\]])?|fs")
_START = re.compile(r"[xt]0|[xt]?[ _]?start")
_PROBE = re.compile(r"\s*Probe \d+ \((\S+) (\S+) (\S+)\)")


def stated_step(table: Table) -> Step | None:
    """The time of the first row and between rows, if the lines above the data state it. The unit is not known."""
    steps = [*_settings(table, _STEP), *(1 / rate for rate in _settings(table, _RATE) if rate)]
    if not steps or steps[0] <= 0:
        return None
    return Step(steps[0], "", next(_settings(table, _START), 0.0))


def _settings(table: Table, pattern: re.Pattern[str]) -> Iterator[float]:
    """The numbers that stand to the right of a word with this pattern, or below it."""
    for row, below in zip(table.above, [*table.above[1:], None], strict=False):
        for column, cell in enumerate(row.cells):
            if not pattern.fullmatch(str(cell).lower().strip(" :=")):
                continue
            for neighbour in (row.cell(column + 1), below.cell(column) if below else ""):
                if is_number(neighbour):
                    try:
                        yield table.notation.number(neighbour)
                    except BadCell:
                        continue


def propose_probes(table: Table, proposal: Proposal) -> bool:
    """OpenFOAM lists its probes' places in comments, and writes a number, a vector or a tensor for each probe.

    Returns whether the table is of that kind.
    """
    places = [match.groups() for row in table.above if (match := _PROBE.match(row.text))]
    if len(places) < 2 or not all(is_number(number) for place in places for number in place):
        return False
    components, surplus = divmod(table.layout.width - 1, len(places))
    coordinates = dict(zip("xyz", np.array(places, dtype=float).T, strict=True))
    varying = {name: numbers.tolist() for name, numbers in coordinates.items() if np.ptp(numbers)}
    if surplus or not varying:
        return False
    columns = list(range(2, table.layout.width + 1, components))
    variables: dict[str, Entry] = {TIME: 1, **varying}
    proposal.target["value"] = columns
    proposal.set_variables(variables)
    proposal.certain.update(variables)
    proposal.comments.append(f"{table.file} holds {len(places)} probes, whose places stand in its first lines.")
    if components > 1:
        proposal.comments.append(
            f"Guessed: the value is the first of the {components} components of each probe. "
            "Add 1 to each column's number for the next."
        )
    return True
