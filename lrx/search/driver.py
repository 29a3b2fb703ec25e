"""The one Levenberg–Marquardt driver, for given profiles, learned ones, waves and training."""

from typing import Protocol, TypeVar

from lrx.arrays import Floats
from lrx.problem.linear import Model
from lrx.runs.executors import Halted

# The damping is relative to the columns' squared norms. The first gives nearly a Gauss–Newton step, and the least is
# lost in round-off.
_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-15
# The gain ratio is the fall of the loss over the predicted fall. Above the first two ratios the damping is divided by
# the large or by the small factor, and below the third it is multiplied by the small one.
_VERY_GOOD_RATIO, _GOOD_RATIO, _POOR_RATIO = 0.9, 0.6, 0.25
_LARGE_FACTOR, _SMALL_FACTOR = 10, 3
# Each refused step multiplies the damping by four times more than the one before, so five span ten decades.
_GROWTH, _ATTEMPTS = 4.0, 5
# A first step is tried if it promises this share of the gain that is asked for. After a refusal it has to promise all.
_WORTH_A_TRIAL = 0.1


class HasLoss(Protocol):
    """A fit as the driver sees it: anything with a loss to be lowered."""

    @property
    def loss(self) -> float: ...


Point = TypeVar("Point", bound=HasLoss)


class Minimisable(Protocol[Point]):
    """What `descend` needs of an objective: a quadratic model round a fit, and the fit after a step."""

    def linearise(self, fit: Point, /) -> Model | None:
        """The quadratic model round a fit, or None if nothing can move."""

    def moved(self, fit: Point, step: Floats, /) -> Point:
        """The fit after one of the model's steps."""


def descend(objective: Minimisable[Point], fit: Point, iterations: int, gain: float, halted: Halted = bool) -> Point:
    """Lower the loss from `fit` by Levenberg–Marquardt steps, and return the best fit that was reached.

    Args:
        iterations: The most steps to take.
        gain: The descent ends once a step lowers the loss by less than this share of it.
        halted: Is asked before each step whether the run has to stop. By default it never has to.
    """
    damping = _FIRST_DAMPING
    for _ in range(iterations):
        if halted() or not fit.loss > 0 or (model := objective.linearise(fit)) is None:
            break
        before = fit.loss
        fit, damping = _stepped(objective, fit, model, damping, gain)
        if not fit.loss < before * (1 - gain):
            break
    return fit


def _stepped(
    objective: Minimisable[Point], fit: Point, model: Model, damping: float, gain: float
) -> tuple[Point, float]:
    """The first damped step that lowers the loss, or else the fit as it was; and the damping for the next."""
    step, promised = model.step(damping)
    if 0 < promised <= gain * fit.loss:  # perhaps only the damping holds it back
        damping = max(damping * _FIRST_DAMPING, _LEAST_DAMPING)
        step, promised = model.step(damping)
    least_promise = _WORTH_A_TRIAL * gain * fit.loss
    for attempt in range(1, _ATTEMPTS + 1):
        if not promised > least_promise:
            break
        trial = objective.moved(fit, step)
        if trial.loss < fit.loss:
            return trial, _adapted(damping, (fit.loss - trial.loss) / promised)
        least_promise = gain * fit.loss
        damping *= _GROWTH ** (attempt + 1)
        step, promised = model.step(damping)
    return fit, damping


def _adapted(damping: float, gain_ratio: float) -> float:
    """The next damping. `gain_ratio` is the fall of the loss, divided by the fall that the model predicted."""
    if gain_ratio > _VERY_GOOD_RATIO:
        return max(damping / _LARGE_FACTOR, _LEAST_DAMPING)
    if gain_ratio > _GOOD_RATIO:
        return max(damping / _SMALL_FACTOR, _LEAST_DAMPING)
    if gain_ratio > _POOR_RATIO:
        return damping
    return damping * _SMALL_FACTOR
