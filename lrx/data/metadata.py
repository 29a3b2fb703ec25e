"""What the data say about themselves, beyond their numbers. A result stores it as it is."""

from pydantic import BaseModel, ConfigDict


class DateAxis(BaseModel):
    """A variable that counts `unit` from `origin`, which is ISO text and ends in Z if the dates had a zone."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    origin: str = "1970-01-01T00:00:00"
    unit: str = "days"
    calendar: str = "proleptic_gregorian"

    @property
    def start(self) -> str:
        """The origin for a reader. Times of day without a date are kept on the first day of 1970."""
        day, _, time = self.origin.partition("T")
        if time == "00:00:00":
            return day
        if day == "1970-01-01":
            return time
        return f"{day} {time}"


class Metadata(BaseModel):
    """`units`, `dates` and `sources` go by the variable's name, and hold only the variables that have one."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    units: dict[str, str] = {}
    value_unit: str = ""
    dates: dict[str, DateAxis] = {}
    # Empty for one plain field; real and imag for complex values.
    fields: list[str] = []
    field_units: dict[str, str] = {}
    is_complex: bool = False
    # The column or array that a variable was read from, where that has another name.
    sources: dict[str, str] = {}

    def label(self, variable: str) -> str:
        """For an axis: `x (m)`, or `t (days since 2024-01-31)`."""
        return _with_unit(variable, self.unit_of(variable))

    def value_label(self, text: str, field: int = 0) -> str:
        """`text` with the name and the unit of a field."""
        if not self.fields:
            return _with_unit(text, self.value_unit)
        name = self.fields[field]
        return _with_unit(f"{name}: {text}", self.field_units.get(name, self.value_unit))

    def unit_of(self, variable: str) -> str:
        if axis := self.dates.get(variable):
            return f"{axis.unit} since {axis.start}"
        return self.units.get(variable, "")

    def speed_unit(self, time: str, place: str) -> str:
        """Such as `cm/day`; empty unless both units are known."""
        distance, duration = self.units.get(place), self.units.get(time)
        if not distance or not duration:
            return ""
        is_plural_word = len(duration) > len("ms") and duration.endswith("s")
        if is_plural_word:
            duration = duration.removesuffix("s")
        return f"{distance}/{duration}"


def _with_unit(text: str, unit: str) -> str:
    if unit:
        return f"{text} ({unit})"
    return text
