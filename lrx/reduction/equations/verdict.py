"""What a model that was trained on an equation says about its error."""

import numpy as np

from lrx.reduction.equations.bounds import BoundedForm
from lrx.reduction.equations.stored import StoredEquation
from lrx.reduction.forms import Form
from lrx.reduction.model import Model


def add_equation(model: Model, judge: Form, no_bound: str | None) -> None:
    """Store the equation in the model, and word its status, its notes and its advice for one.

    Args:
        judge: The form whose errors validated the model.
        no_bound: Why those are residuals and no bounds, if they are.
    """
    family, validation = judge.family, model.validation
    has_period = any(entry.period is not None for entry in family.experiment.profiles)
    model.equation = StoredEquation.of(family.config, has_period, is_bounded=no_bound is None)
    model.reason = model.reason.replace("the error at", "the residual at" if no_bound else "the error bound at")
    if no_bound:
        model.notes.append(
            f"The stated figures are residuals; the error in u has no bound, and may be larger. {no_bound}"
        )
    elif isinstance(judge, BoundedForm) and max(validation.relative_errors, default=0) >= 1:
        worst = validation.points[int(np.argmax(validation.relative_errors))]
        reason = judge.certificate(worst, model._interpolant(worst)).reason or "The error may be larger than u itself."
        model.notes.append(f"At {family.place(worst)} there is no bound below 1. {reason}")
    if model.advice is not None and validation.limit == "fits":
        model.advice = f"The single fits limit the model. {_for_the_fits(model, judge)}"
    if model.solution is not None:
        model.format = 3


def _for_the_fits(model: Model, form: Form) -> str:
    if len(model.variables) != 2:
        return "Try other or more profiles."
    if not any(entry.profile == "wave" and entry.count is None for entry in form.family.experiment.profiles):
        return "Try `profiles: {profile: wave, count: auto}`, which learns the waves from the equation."
    if model.status == "converged":
        return "A smaller `tolerance` asks for finer knots and more modes."
    return "Finer knots and further modes did not help. Narrower ranges may."
