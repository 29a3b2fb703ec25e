"""The one growth loop, for learned profiles, waves, equations and training.

A model grows by moves: a further term, a further mode, finer knots. Each job brings its own moves and its own score,
and this loop decides which moves stay.
"""

from collections.abc import Callable, Hashable, Iterable
from typing import Generic, NamedTuple, TypeVar

Model = TypeVar("Model")


class Move(NamedTuple, Generic[Model]):
    """One change to a model, which is only carried out when its turn comes.

    Attributes:
        name: The same for the same change to a later model, such as ("mode", 2).
        make: Returns the changed model with its numbers fitted, or None if the change cannot be made.
        is_required: Whether the config asks for the change, so that it stays even if the score does not fall.
    """

    name: Hashable
    make: Callable[[], Model | None]
    is_required: bool = False


def grow(
    model: Model,
    moves: Callable[[Model], Iterable[Move[Model]]],
    score: Callable[[Model], float],
    goes_on: Callable[[Model], bool] = lambda _: True,
) -> Model:
    """Take the first move that lowers the score, again and again, until no move does.

    Args:
        model: Where the growth starts.
        moves: The changes that a model may take, the most promising first. It may be a generator, so that later moves
            cost nothing unless the earlier ones fail. It yields nothing once the model is good enough.
        score: Less is better. It includes the price of the model's freedom, as a validation error does.
        goes_on: Is told of each model that is taken, for the history and the checkpoint. If it returns False, the
            growth ends with that model.

    A move that has failed seldom succeeds one step later, so it waits until all other moves have failed too.
    """
    failed: set[Hashable] = set()
    while (grown := _first_improvement(model, moves(model), score, failed)) is not None:
        model = grown
        if not goes_on(model):
            break
    return model


def _first_improvement(
    model: Model, moves: Iterable[Move[Model]], score: Callable[[Model], float], failed: set[Hashable]
) -> Model | None:
    """The model after the first move that stays. The names of the moves that do not are added to `failed`."""
    present = score(model)
    for move in _untried_first(moves, frozenset(failed)):
        changed = move.make()
        if changed is not None and (move.is_required or score(changed) < present):
            failed.discard(move.name)
            return changed
        failed.add(move.name)
    return None


def _untried_first(moves: Iterable[Move[Model]], failed: frozenset[Hashable]) -> Iterable[Move[Model]]:
    waiting = []
    for move in moves:
        if move.name in failed:
            waiting.append(move)
        else:
            yield move
    yield from waiting
