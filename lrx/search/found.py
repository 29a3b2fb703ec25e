"""How a search ends."""

from typing import NamedTuple

from lrx.expansion.terms import Expansion
from lrx.problem.problem import Problem
from lrx.status import Status


class Found(NamedTuple):
    """What a search returns: its best expansion, and why it ended."""

    expansion: Expansion  # without coefficients
    status: Status
    reason: str
    weighted: Problem | None = None  # the problem with the weights under which it was fitted, if they are others
