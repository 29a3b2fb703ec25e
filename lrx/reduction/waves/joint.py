"""The joint fit of all pilots and the profiles that they share, and how good a model it promises."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lrx.arrays import Floats
from lrx.problem.objective import Objective
from lrx.reduction.schemes import CrossValidation, single_folds
from lrx.reduction.tied import Fits, TiedObjective
from lrx.reduction.waves.pilots import PilotWaves
from lrx.reduction.waves.snapshot import residual, sensitivities
from lrx.reduction.waves.terms import Freedom, WaveTerms
from lrx.runs.executors import Halted
from lrx.search.driver import descend

_FEWEST_COUPLED = 4  # pilots: a straight line through two says too little about a third
LEAST_GAIN = 0.02  # a descent ends once a step lowers the loss by less than this share


@dataclass(frozen=True, eq=False)
class JointFit:
    """Waves that were fitted to all pilots at once.

    Attributes:
        pilots: The shared profiles, and each pilot's curves.
        fits: The same as fits of the objective, with their residuals.
        validation_error: The relative error, over the fitted rows and the quarter of all that is withheld.
        interpolation_error: What interpolating the curves adds at a pilot that is left out. It is the median over the
            pilots, so that one corner with too few snapshots does not deny its modes to the whole range.
    """

    pilots: PilotWaves
    fits: Fits
    validation_error: float
    interpolation_error: float

    @property
    def bases(self) -> Floats:
        """Each pilot's coefficients of the fixed basis."""
        return _bases(self.fits)


class JointFitter:
    """Fits waves to the pilots, and counts the evaluations.

    Args:
        points: The pilots' parameter values, of shape (pilots, parameters).
        fitted: For each pilot, the objective on the rows that are fitted.
        checked: For each pilot, the objective on the rows that validate the fit.
        halted: Whether to stop at once.
    """

    def __init__(
        self, points: Floats, fitted: Sequence[Objective], checked: Sequence[Objective], halted: Halted
    ) -> None:
        self.fitted, self.checked, self.halted = fitted, checked, halted
        varied = points[:, np.ptp(points, axis=0) > 0]
        box = np.array([varied.min(axis=0), varied.max(axis=0)])
        self.schemes = CrossValidation(varied, box, single_folds(varied))
        self.evaluations = 0

    def descended(self, start: PilotWaves, error: float, steps: int, frees_paths: bool = True) -> JointFit:
        """The fit after at most so many steps. The relative `error` so far sets the penalties."""
        terms = WaveTerms(start.waves, start.numbers, error, Freedom(frees_paths, profiles=True))
        scales = sensitivities(self.checked[0].problem, start.waves, start.numbers[0])
        choice = self.schemes.best(np.array(start.numbers), scales)
        misses = np.eye(len(self.fitted))[choice.left_out] - choice.weights
        if len(self.fitted) < _FEWEST_COUPLED:
            misses = misses[:0]
        objective = TiedObjective(self.fitted, terms.shared, terms.couplings(scales, misses))
        fits = objective.evaluate(list(map(terms.expansion, start.numbers)))
        fits = descend(objective, fits, steps, LEAST_GAIN, self.halted)
        self.evaluations += objective.evaluations
        if not fits.loss < math.inf:
            return JointFit(start, fits, math.inf, math.inf)
        numbers = [terms.numbers(fit.expansion) for fit in fits.members]
        return self._validated(
            PilotWaves(terms.stored(fits.members[0].expansion), numbers, start.origins), fits, scales
        )

    def _validated(self, pilots: PilotWaves, fits: Fits, scales: Floats) -> JointFit:
        waves, numbers, bases = pilots.waves, np.array(pilots.numbers), _bases(fits)
        choice = self.schemes.best(numbers, scales)
        withheld = [residual(check.problem, waves, numbers[k], bases[k]) for k, check in enumerate(self.checked)]
        added = [
            np.linalg.norm(residual(self.checked[k].problem, waves, weights @ numbers, weights @ bases) - withheld[k])
            for k, weights in zip(choice.left_out, choice.weights, strict=True)
        ]
        squares = 3 / 4 * fits.rss + np.mean([misses @ misses for misses in withheld]) / 4
        return JointFit(pilots, fits, math.sqrt(squares), float(np.median(added)) if added else 0.0)


def _bases(fits: Fits) -> Floats:
    return np.array([fit.expansion.basis[:, 0] for fit in fits.members])
