"""The one growth loop, on a model that is just a number."""

from lrx.search.growth import Move, grow


def steps(tried):
    def moves(number):
        for step in (10, 1):
            yield Move(step, lambda step=step: tried.append(step) or number + step)

    return moves


def test_it_takes_moves_while_the_score_falls_and_lets_a_failed_one_wait():
    tried = []
    assert grow(0, steps(tried), lambda number: abs(number - 23)) == 23
    assert tried == [10, 10, 10, 1, 1, 1, 1, 10]


def test_it_ends_when_it_is_told_to():
    assert grow(0, steps([]), lambda number: -number, goes_on=lambda number: number < 30) == 30


def test_a_required_move_stays_whatever_it_scores():
    assert grow(0, lambda number: [Move("one", lambda: 1, is_required=True)] if number < 1 else [], abs) == 1
