"""Which starts of a new ridge to follow. Most descend to the same minimum or to a poor one, and show it early."""

from typing import NamedTuple

import numpy as np

from lrx.problem.objective import Fit
from lrx.search.learned.fitter import Fitter

ROUGH_GAIN = 1e-3  # at which descents stop while starts are compared
# Two directions with a larger cosine between them have met.
_MET = 0.99999


class Round(NamedTuple):
    steps: int  # of each option's descent
    share: float  # of the best option's gain, which another needs to go on


# For starts from a dense scan, which lie near their minima.
QUICK = (Round(0, 0.5), Round(2, 0.8), Round(6, 0.9))
# Other starts say little before they have descended: with the quick rounds, the NACA0012 drag ends a tenth worse.
PATIENT = (Round(3, 0.6), Round(5, 0.9))


def raced(fitter: Fitter, before: Fit, options: list[Fit], rounds: tuple[Round, ...]) -> list[Fit]:
    """The different options that keep up with the best one as they descend, best first. Each extends `before`."""

    def gain(option: Fit) -> float:
        """NaN where there are too few samples to validate, so that the option stays."""
        return fitter.validation_error(before) - fitter.validation_error(option)

    for steps, share in rounds:
        best, *others = sorted((fitter.descend(option, steps, ROUGH_GAIN) for option in options), key=fitter.score)
        options = [best]
        for other in others:
            falls_behind = gain(other) < share * gain(best)
            if not falls_behind and not any(_have_met(fitter, other, kept) for kept in options):
                options.append(other)
        if fitter.halted():
            break
    return options


def _have_met(fitter: Fitter, one: Fit, other: Fit) -> bool:
    """Whether the newest terms have directions of arbitrary length that lie the same way."""
    if one.expansion.terms[-1].plane.lengths is None:
        return False
    first, second = (fit.expansion.direction(fit.expansion.terms[-1]) * fitter.frame.half for fit in (one, other))
    return bool(abs(first @ second) > _MET * np.linalg.norm(first) * np.linalg.norm(second))
