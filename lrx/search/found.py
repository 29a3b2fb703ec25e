"""How a search ends."""

from typing import NamedTuple

from lrx.expansion.terms import Expansion
from lrx.problem.problem import Problem
from lrx.status import Status


class Found(NamedTuple):
    """What a search returns: its best expansion, and why it ended."""

    expansion: Expansion  # its coefficients are still to be solved for
    status: Status
    reason: str
    weighted: Problem | None = None  # for an equation, the problem on the rows and weights that the search used
