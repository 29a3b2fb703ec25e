"""A model's error bound at one value of the parameters, and a form whose errors are such bounds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.stored import BasisTerm, RidgeTerm, StoredExpansion
from lrx.problem.bound.certificate import Certificate, certify, is_covered
from lrx.problem.equation import Posed
from lrx.reduction.forms import Form, Order, Sample
from lrx.reduction.interpolation import Point
from lrx.reduction.shapes import Shapes
from lrx.runs.executors import Halted


def certificate_of(shapes: Shapes, numbers: Floats, values: Mapping[str, float], posed: Posed) -> Certificate:
    """For the model with these `numbers`, as a solution of the equation that is `posed` for these `values`."""
    if not np.isfinite(numbers).all():
        return Certificate(None, "The model's numbers are not finite.")
    own = shapes._split(numbers)
    if shapes.solution is not None:
        return certify(posed, shapes.solution.expansion(own.waves))
    basis = [
        BasisTerm(function=text, coefficient=factor) for text, (factor,) in zip(shapes.basis, own.basis, strict=True)
    ]
    ridges = [
        RidgeTerm(**dict(ridge), direction=direction.tolist(), offset=offset, coefficient=factor)
        for ridge, direction, offset, (factor,) in zip(
            shapes.ridges, own.directions, own.offsets, own.coefficients, strict=True
        )
    ]
    constants, _ = shapes._known(own, values)
    expansion = StoredExpansion(
        variables=shapes.variables, parameters=constants, features=shapes.features, basis=basis, ridges=ridges
    )
    return certify(posed, expansion)


@dataclass(frozen=True, eq=False)
class BoundedForm(Form):
    """The `fitter`'s form, with the bound as its error, by which samples are placed and the model is judged."""

    fitter: Form = field(kw_only=True)

    def fit(self, order: Order, halted: Halted) -> Sample:
        sample = self.fitter.fit(order, halted)
        return sample.model_copy(update={"error": self.error(sample.at, self.table([sample])[0])})

    def table(self, samples: list[Sample]) -> Floats:
        return self.fitter.table(samples)

    def error(self, at: Point, numbers: Floats) -> float:
        """1 stands for an error that may be as large as u, or larger."""
        bound = self.certificate(at, numbers).bound
        return 1.0 if bound is None else min(bound, 1.0)

    def certificate(self, at: Point, numbers: Floats) -> Certificate:
        values = self.family.values(at)
        return certificate_of(self.shapes, numbers, values, Posed.of(self.family.config.experiment(values)))


def judged_by_the_bound(form: Form) -> tuple[Form, str | None]:
    """The form of a model of an equation, with bounds as its errors; or the form as it was, and why it has none."""
    family, reference = form.family, form.known[0]
    bounded = BoundedForm(family, form.shapes, form.known, fitter=form)
    certificate = bounded.certificate(reference.at, form.table([reference])[0])
    if not certificate.is_covered:
        return form, certificate.reason
    for corner in family.box:
        if not is_covered(Posed.of(family.config.experiment(family.values(corner)))):
            return form, f"At {family.place(corner)} the equation is of a kind that the bound does not cover."
    return bounded, None
