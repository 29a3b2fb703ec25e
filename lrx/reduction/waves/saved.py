"""How far the waves of a training have grown, as a checkpoint holds it."""

from lrx.problem.saved import Record
from lrx.reduction.waves.stored import Waves


class SavedGrowth(Record):
    """The state after a move. It decides all that follows."""

    waves: Waves
    numbers: list[list[float]]  # of each pilot
    bases: list[list[float]] = []  # each pilot's coefficients of the basis, one field after the other
    error: float = 1.0  # relative, on the rows that are fitted
    followed: list[int | None] = []  # the candidate that each wave came from; None for the background
    failed: dict[str, float] = {}  # the moves that did not help, each with the error at the time
    rounds: int = 0  # the moves that were made
    evaluations: int = 0
    grown: bool = False
    between: list[float] | None = None  # measured once they are grown, before the withheld lines are fitted too
