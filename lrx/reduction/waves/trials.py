"""The joint fit of all pilots and the shared profiles, and how good a model it promises."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lrx.arrays import Floats
from lrx.problem.objective import Objective
from lrx.reduction.schemes import Contest, single_folds
from lrx.reduction.tied import Fits, TiedObjective
from lrx.reduction.waves.drafts import Draft
from lrx.reduction.waves.sheets import residual, sensitivities
from lrx.reduction.waves.terms import Freedom, WaveTerms
from lrx.runs.executors import Halted
from lrx.search.driver import descend

_FEWEST_COUPLED = 4  # pilots: a straight line through two says too little about a third
_GAIN = 0.02  # of the loss, below which a descent ends
# Of the square. Leaving out a pilot doubles the gap, which about triples the interpolation's error on solver output.
_INTERPOLATION_WEIGHT = 0.1


@dataclass(frozen=True, eq=False)
class Trial:
    draft: Draft
    fits: Fits
    score: float  # the relative error, in which the withheld lines count as much as all others
    # What interpolating the numbers usually adds, at pilots that are left out in turn. It is the median, so that
    # one corner with too few snapshots does not deny its modes to the whole range.
    interpolated: float

    @property
    def bases(self) -> Floats:
        return _bases(self.fits)

    @property
    def expected(self) -> float:
        """The model's error at unseen values."""
        return math.sqrt(self.score**2 + _INTERPOLATION_WEIGHT * self.interpolated**2)


def contest_between(points: Floats) -> Contest:
    """For the pilots' parameter values, of shape (pilots, parameters)."""
    varied = points[:, np.ptp(points, axis=0) > 0]
    return Contest(varied, np.array([varied.min(axis=0), varied.max(axis=0)]), single_folds(varied))


class Trials:
    """Each pilot is `fitted` on some rows and `checked` on others. The `contest` interpolates between them."""

    def __init__(
        self, contest: Contest, fitted: Sequence[Objective], checked: Sequence[Objective], halted: Halted
    ) -> None:
        self.fitted, self.checked, self.halted = fitted, checked, halted
        self.contest = contest
        self.evaluations = 0

    def descended(self, draft: Draft, error: float, paths_free: bool, steps: int) -> Trial:
        """The `error` so far sets the penalties."""
        terms = WaveTerms(draft.waves, draft.numbers, error, Freedom(paths_free, profiles=True))
        scales = sensitivities(self.checked[0].problem, draft.waves, draft.numbers[0])
        choice = self.contest.winner(np.array(draft.numbers), scales)
        misses = np.eye(len(self.fitted))[choice.left_out] - choice.weights
        if len(self.fitted) < _FEWEST_COUPLED:
            misses = misses[:0]
        objective = TiedObjective(self.fitted, terms.shared, terms.couplings(scales, misses))
        fits = objective.evaluate(list(map(terms.expansion, draft.numbers)))
        fits = descend(objective, fits, steps, _GAIN, self.halted)
        self.evaluations += objective.evaluations
        if not fits.loss < math.inf:
            return Trial(draft, fits, math.inf, math.inf)
        numbers = [terms.numbers(fit.expansion) for fit in fits.members]
        return self._judged(Draft(terms.stored(fits.members[0].expansion), numbers), fits)

    def _judged(self, draft: Draft, fits: Fits) -> Trial:
        waves, numbers, bases = draft.waves, np.array(draft.numbers), _bases(fits)
        choice = self.contest.winner(numbers, sensitivities(self.checked[0].problem, waves, numbers[0]))
        own = [residual(check.problem, waves, numbers[k], bases[k]) for k, check in enumerate(self.checked)]
        changes = [
            residual(self.checked[k].problem, waves, weights @ numbers, weights @ bases) - own[k]
            for k, weights in zip(choice.left_out, choice.weights, strict=True)
        ]
        return Trial(draft, fits, math.sqrt((fits.rss + _mean_square(own)) / 2), _median_norm(changes))


def _bases(fits: Fits) -> Floats:
    return np.array([fit.expansion.basis[:, 0] for fit in fits.members])


def _median_norm(changes: list[Floats]) -> float:
    return float(np.median([np.linalg.norm(own) for own in changes])) if changes else 0.0


def _mean_square(residuals: list[Floats]) -> float:
    return sum(float(own @ own) for own in residuals) / max(len(residuals), 1)
