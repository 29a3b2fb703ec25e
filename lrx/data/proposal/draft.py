"""A proposed target, as it is put together."""

from collections.abc import Collection
from dataclasses import dataclass, field

from lrx.data.names import identifier, is_time, without_unit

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
    # Whether it is a field in time and one place, and the period of that place if it closes on itself.
    is_wave: bool = False
    period: float | None = None

    def leave_blank(self, name: str, request: str) -> dict[str, int]:
        """Coordinates that only count, to stand in until the user gives the real ones."""
        self.blanks[name] = request
        return {"start": 0, "step": 1}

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
