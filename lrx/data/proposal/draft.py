"""A proposed target, as it is put together."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from lrx.data.names import identifier, is_time, without_unit
from lrx.data.options import TableOptions
from lrx.data.stations import read_stations
from lrx.data.stores.store import Step

TIME = "t"
# A value as a config spells it: a name, a number, or a list or mapping of those.
Entry = object
# The names that a comment in the config lists.
MOST_NAMED = 20


@dataclass
class Proposal:
    """`target` reads the file. `comments` say what the file holds and what was guessed."""

    target: dict[str, Entry] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    # For each variable whose coordinates the file does not give, what the user has to fill in.
    blanks: dict[str, str] = field(default_factory=dict)
    # For each variable that was only guessed, what the user has to confirm; and the variables that the file states.
    guesses: dict[str, str] = field(default_factory=dict)
    certain: set[str] = field(default_factory=set)
    # The time between the rows of a table, if the lines above it state one.
    row_step: Step | None = None
    # Whether columns of numbers were set aside before the roles were guessed, which `rest` would take in.
    has_left_out: bool = False
    # Whether it is a continuous recording, of which most users want a part; and its first and last time.
    offers_span: bool = False
    span: tuple[float, float] | None = None
    # The part that is proposed of a recording that is too long to fit whole.
    domain: dict[str, tuple[float, float]] = field(default_factory=dict)
    # Whether it is a field in time and one or two places, and the period of a place that closes on itself.
    is_wave: bool = False
    period: float | None = None

    @property
    def variables(self) -> dict[str, Entry]:
        entries = self.target["variables"]
        assert isinstance(entries, dict | list)
        return entries if isinstance(entries, dict) else {name: name for name in entries}

    def leave_blank(self, name: str, request: str) -> dict[str, int]:
        """Coordinates that only count, to stand in until the user gives the real ones."""
        self.blanks[name] = request
        return {"start": 0, "step": 1}

    def take_step(self, name: str, step: Step) -> Entry:
        """Evenly spaced coordinates from a file's metadata, which are often left at some default."""
        self.guesses[name] = "the step that the file's metadata state"
        return {"start": step.start, "step": step.size} | ({"unit": step.unit} if step.unit else {})

    def places_from_file(self) -> dict[str, Entry]:
        """The variables that the target's `places` gives."""
        stations = read_stations(Path(str(self.target["places"])), TableOptions())
        names = "xy"[: len(next(iter(stations.entries.values()))[0].place)]
        self.certain.update(names)
        return {name: name for name in names}

    def set_variables(self, variables: dict[str, Entry]) -> None:
        """Time comes first. Variables that have the names of their columns make a plain list."""
        ordered = dict(sorted(variables.items(), key=lambda item: item[0] != TIME))
        is_plain = all(name == entry for name, entry in ordered.items())
        self.target["variables"] = list(ordered) if is_plain else ordered

    def say_speed_unit(self, place: str, place_step: str, time_step: str) -> None:
        """Say what a speed counts while lines are left to fill in."""
        if self.blanks:
            distance = place_step if place in self.blanks else f"units of {place}"
            duration = time_step if TIME in self.blanks else f"unit of {TIME}"
            self.comments.append(f"Until the lines marked FILL IN are set, speeds are in {distance} per {duration}.")


def variable_name(name: str, used: Collection[str], is_date: bool = False) -> str:
    """Time is called t; any other variable keeps its name as far as a formula allows."""
    if (is_date or is_time(name)) and TIME not in used:
        return TIME
    return identifier(without_unit(name), used)
