"""How far the waves of a training have grown, as a checkpoint holds it."""

from typing import Literal, NamedTuple

from lrx.problem.saved import Record
from lrx.reduction.waves.fronts import Front
from lrx.reduction.waves.stored import Waves


class Move(NamedTuple):
    """One more part, or other knots."""

    kind: Literal["mode", "wave", "background", "width", "profile knots", "knots", "early knots"]
    number: int = 0  # of the frame or, for a wave, of the front


class Stage(Record):
    """The state at the end of a round."""

    waves: Waves
    numbers: list[list[float]]  # of each pilot
    bases: list[list[float]] = []  # each pilot's coefficients of the basis, a field after the other
    error: float = 1.0  # relative, on the rows that are fitted
    fronts: list[Front]
    followed: list[int | None] = []  # the front of each frame
    # At first the paths stay on their fronts: a wave with too few modes would leave its own for a compromise.
    paths_free: bool = False
    refused: list[tuple[Move, float]] = []  # each with the error at the time
    rounds: int = 0
    evaluations: int = 0
    grown: bool = False
    between: list[float] | None = None  # measured once they are grown, before the withheld lines are fitted too
