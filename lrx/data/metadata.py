"""What the data say about themselves, beyond their numbers. A result stores it as it is."""

from pydantic import BaseModel, ConfigDict


class DateAxis(BaseModel):
    """A variable that counts `unit` from `origin`, which is ISO text and ends in Z if the dates had a zone."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    origin: str = "1970-01-01T00:00:00"
    unit: str = "days"
    calendar: str = "proleptic_gregorian"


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
