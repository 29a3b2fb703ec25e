"""How a search ends."""

from typing import NamedTuple

from lrx.expansion.terms import Expansion
from lrx.status import Status


class Found(NamedTuple):
    expansion: Expansion  # without coefficients
    status: Status
    reason: str
