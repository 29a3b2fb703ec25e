"""The experiments' names."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from lrx.errors import InputError, shorten

if TYPE_CHECKING:
    from lrx.paper.claims import Claim
    from lrx.paper.reproduction import Reproduction


class Entry(NamedTuple):
    """One experiment of the paper: its names, where it is printed, and the function that repeats it."""

    name: str
    ids: tuple[str, ...]  # those with a letter, fig6 and fig8 name the data files of the paper's source
    printed: str
    subject: str
    code: str  # module:function in this package, which is imported only when it runs

    def run(self, reproduction: Reproduction) -> list[Claim]:
        module, function = self.code.split(":")
        claims: list[Claim] = getattr(import_module(f"lrx.paper.{module}"), function)(reproduction)
        return claims

    @property
    def title(self) -> str:
        ids = f"; also {', '.join(self.ids)}" if self.ids else ""
        return f"{self.name} ({self.printed} in print{ids})"


ENTRIES = (
    Entry("landscape", ("fig1",), "Figure 1", "three cost functions", "particles:landscape"),
    Entry("swarm", ("fig2",), "Figure 2", "how the particles move", "particles:swarm"),
    Entry("wavelets", ("fig4a", "fig3"), "Figure 3", "polynomials and four wavelets", "convergence:wavelets"),
    Entry("staircase", ("fig4b",), "Figure 4", "eight jumps", "convergence:staircase"),
    Entry("series", ("fig6",), "Figure 5", "an infinite series", "series:series"),
    Entry("table1", (), "Table 1, Figure 6", "thermal block, transport and wave", "table:table"),
    Entry("plane-wave", ("fig8",), "Figure 7", "two plane waves in three dimensions", "convergence:plane_wave"),
    Entry("training", (), "Figure 8", "directions interpolated over a parameter", "training:training"),
)


def table() -> str:
    """The list of experiments that `lrx reproduce --list` prints."""
    lines = [("name", "other ids", "in print", "subject")]
    lines += [(entry.name, ", ".join(entry.ids), entry.printed, entry.subject) for entry in ENTRIES]
    return "\n".join(f"{name:<12}{ids:<13}{printed:<19}{subject}" for name, ids, printed, subject in lines)


def choose(names: Sequence[str]) -> list[Entry]:
    """The experiments with these names or ids, each once. The name "all" stands for all of them."""
    known = {name: [entry] for entry in ENTRIES for name in (entry.name, *entry.ids)} | {"all": list(ENTRIES)}
    unknown = [name for name in names if name.lower() not in known]
    if unknown or not names:
        problem = "No experiment was named."
        if unknown:
            problem = f"There is no experiment '{shorten(unknown[0])}'."
        raise InputError(problem, "Give `all`, or names from this list:\n  " + table().replace("\n", "\n  "))
    return list(dict.fromkeys(entry for name in names for entry in known[name.lower()]))
