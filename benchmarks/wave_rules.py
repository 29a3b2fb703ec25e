"""The rules of the measurement, each with a way to take it out, for the ablation in `benchmarks.waves`."""

from unittest.mock import patch

import numpy as np

_CANDIDATE, _SELECT = "lrx.waves.candidate.", "lrx.waves.select."

# For each rule: what has to be replaced, and by what.
RULES = {
    "the test against chance": {_CANDIDATE + "against_chance": lambda *_: np.inf},
    "the test against rest": {_CANDIDATE + "against_rest": lambda *_: 5.0},
    "a least moveout": {_CANDIDATE + "_LEAST_MOVEOUT": 0.0, _CANDIDATE + "_LEAST_MOVING": 0.0},
    "a largest error": {"lrx.waves.measure.LARGEST_ERROR": 1e9, "lrx.waves.table.LARGEST_ERROR": 1e9},
    "timing by energy": {_CANDIDATE + "weighted_by_energy": lambda gather, _: gather},
    "taking hum away": {"lrx.waves.filters.tones": lambda _: []},
    "the envelope's view": {_SELECT + "_LONGER": np.inf},
    "the snapshots' view": {"lrx.waves.filters.is_resolved": lambda _: False},
    "the view without a background": {_SELECT + "_has_a_background_view": lambda _: False},
    "waves on trial": {_SELECT + "_MOST_ON_TRIAL": 0},
    "pieces of one wave": {_SELECT + "are_resolved": lambda *_: True, _SELECT + "_TWO_WAVES": 1.0},
    "the bracket of two views": {_SELECT + "_bracket": lambda *_: None},
    "aliases": {"lrx.waves.aliases.settled": lambda candidate, _: (candidate, [])},
}


def without(rule: str | None) -> list:
    """The patches that take a rule out, not yet started."""
    return [patch(name, value) for name, value in RULES.get(rule, {}).items()]
