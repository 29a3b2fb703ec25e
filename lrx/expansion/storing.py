"""From an Expansion to the form that files hold."""

from collections.abc import Sequence

from lrx.arrays import Floats
from lrx.expansion.parts import Curve, Number, Plane
from lrx.expansion.stored import BasisTerm, Estimate, RidgeTerm, StoredExpansion, StoredSpline
from lrx.expansion.terms import Coefficients, Expansion, Given, Term


def stored(
    expansion: Expansion,
    functions: Sequence[str],
    variables: Sequence[str],
    parameters: dict[str, float],
    scales: Floats,
    features: dict[str, str] | None = None,
) -> StoredExpansion:
    """`functions` are those of the basis, and `scales` say by what each field was divided before it was fitted."""
    basis = [_basis_term(text, own * scales) for text, own in zip(functions, expansion.basis, strict=True)]
    ridges = []
    for term, coefficients in zip(expansion.terms, expansion.coefficients, strict=True):
        in_units = coefficients._replace(values=coefficients.values * scales * expansion.value(term.factor))
        if term.argument is not None:
            ridges.append(_ridge_term(expansion, term, in_units, variables))
        elif isinstance(term.amplitude, Given):
            basis.append(_basis_term(term.amplitude.text, in_units.factors))
    named = [part for part in expansion.parts if isinstance(part, Number)]
    unknowns = {part.name: Estimate(value=expansion.numbers[part].item()) for part in named}
    return StoredExpansion(
        variables=list(variables),
        parameters=parameters,
        unknowns=unknowns or None,
        features=features or None,
        basis=basis,
        ridges=ridges,
    )


def _if_several(factors: Floats) -> list[float] | None:
    return factors.tolist() if len(factors) > 1 else None


def _basis_term(function: str, factors: Floats) -> BasisTerm:
    return BasisTerm(function=function, coefficient=float(factors[0]), coefficients=_if_several(factors))


def _ridge_term(expansion: Expansion, term: Term, coefficients: Coefficients, variables: Sequence[str]) -> RidgeTerm:
    assert term.argument is not None
    argument, numbers, factors = term.argument, expansion.plane_numbers(term), coefficients.factors

    def curve(part: Curve | None) -> StoredSpline | None:
        return None if part is None else StoredSpline.of(part.spline(expansion.numbers[part]))

    ridge = RidgeTerm(
        profile=term.profile.text if isinstance(term.profile, Given) else "learn",
        direction=Plane.direction(numbers).tolist(),
        offset=Plane.offset(numbers),
        coefficient=float(factors[0]),
        coefficients=_if_several(factors),
        unused=not factors.any(),
        amplitude=term.amplitude.text if isinstance(term.amplitude, Given) else curve(term.amplitude),
        path=curve(argument.path),
        width=curve(argument.width),
        along=None if argument.along is None else variables[argument.along],
    )
    if isinstance(term.profile, Given):
        if term.profile.spline is not None:
            ridge.spline = StoredSpline.of(term.profile.spline)
        return ridge
    splines = [StoredSpline.of(coefficients.spline(field)) for field in range(len(factors))]
    ridge.spline = splines[0]
    ridge.splines = splines if len(splines) > 1 else None
    return ridge
