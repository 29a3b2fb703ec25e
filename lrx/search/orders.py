"""What the default search asks of a move, and what it gets back. Both are kept in checkpoints."""

from typing import Protocol

from lrx.expansion.terms import Expansion
from lrx.problem.saved import Record
from lrx.runs.executors import Halted

# Moves are compared on at most about this many rows; only an improvement is polished on all of them.
JUDGING_ROWS = 20_000
# On a subset of the rows, a relative error this small means that nothing is missing.
SOLVED = 1e-9
# A move works on at least this many rows, and this many for each fitted number.
_FEWEST_ROWS, _ROWS_A_NUMBER = 256, 16


class Order(Record):
    """The task to make one move. It decides the move's result alone, so a move can be repeated or made elsewhere."""

    seed: tuple[int, int, int]
    parents: list[list[float]]  # none for a fresh start, one to revise, two to cross
    effort: int  # from 0 to 4; each unit at least doubles the proposals
    detail: int  # each unit doubles the rows
    best_error: float  # so far, on the judging rows
    goal: float  # the error at which the search ends

    def rows(self, fitted_numbers: int) -> int:
        return int(min(max(_FEWEST_ROWS, _ROWS_A_NUMBER * fitted_numbers) * 2**self.detail, JUDGING_ROWS))

    def is_beaten_by(self, error: float) -> bool:
        return error < self.best_error * (1 - 1e-6)


class Candidate(Record):
    """The result of one move, which may enter the default search's pool of good expansions."""

    numbers: list[float]  # in the form of the moves that made it
    judged_error: float  # on the judging rows
    error: float  # on all rows; infinite if it was not worth computing
    evaluations: int


class Moves(Protocol):
    """The moves for one kind of problem."""

    @property
    def patience(self) -> int:
        """How many of them may fail in a row."""

    def make(self, order: Order, halted: Halted) -> Candidate: ...

    def expansion(self, numbers: list[float]) -> Expansion:
        """A candidate's numbers as an expansion of the problem's terms."""

    def finished(self, numbers: list[float]) -> Expansion:
        """As `expansion`, for the result."""

    def adopted(self, expansion: Expansion) -> Candidate:
        """The inverse of `expansion`."""


def make_move(moves: Moves, order: Order, halted: Halted) -> Candidate:
    return moves.make(order, halted)
