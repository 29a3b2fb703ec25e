"""An expansion's nonlinear part as checkpoints hold it: without loss, and only for the problem that it belongs to."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from pydantic import BaseModel, ConfigDict

from lrx.arrays import Floats
from lrx.expansion.parts import Curve, Part, coordinates_of
from lrx.expansion.spline import Knots
from lrx.expansion.terms import Argument, Expansion, Learned, Smoothing, Term
from lrx.problem.problem import Problem


class Record(BaseModel):
    """The base of all that a checkpoint holds as JSON. Pydantic checks its fields when it is read back."""

    model_config = ConfigDict(defer_build=True)


class _Curve(Record):
    """A `Curve` with its coefficients."""

    name: str
    knots: Knots
    coefficients: list[float]
    stiffness: float
    held: int | None


class _Argument(Record):
    """An `Argument` with its numbers."""

    plane: list[float]
    fixed: list[bool]  # the search may hold more of the plane's numbers than its kind does
    along: int | None = None
    path: _Curve | None = None
    width: _Curve | None = None


class _Term(Record):
    """A `Term`, which refers to its kind and to its argument by their indices."""

    kind: int  # in `Problem.kinds`
    argument: int
    smoothing: Smoothing | None = None
    support: tuple[float, float] | None = None
    amplitude: _Curve | None = None


class Saved(Record):
    """An expansion as a checkpoint holds it: its terms and nonlinear numbers, without the coefficients.

    `of` makes one, and `expansion` gives the expansion back bit for bit. Both need the same problem.
    """

    arguments: list[_Argument] = []
    terms: list[_Term] = []
    unknowns: dict[str, float] = {}

    @staticmethod
    def of(problem: Problem, expansion: Expansion) -> Saved:
        numbers = expansion.numbers

        def curve(part: object) -> _Curve | None:
            if not isinstance(part, Curve):
                return None
            coefficients = numbers[part].tolist()
            return _Curve(
                name=part.name, knots=part.knots, coefficients=coefficients, stiffness=part.weight, held=part.held
            )

        arguments = list(dict.fromkeys(term.argument for term in expansion.terms if term.argument))
        return Saved(
            arguments=[
                _Argument(
                    plane=numbers[argument.plane].tolist(),
                    fixed=(argument.plane.low == argument.plane.high).tolist(),
                    along=argument.along,
                    path=curve(argument.path),
                    width=curve(argument.width),
                )
                for argument in arguments
            ],
            terms=[
                _Term(
                    kind=problem.kinds.index(term.kind),
                    argument=arguments.index(term.argument),
                    smoothing=term.smoothing if term.learned else None,
                    support=term.profile.support if isinstance(term.profile, Learned) else None,
                    amplitude=curve(term.amplitude),
                )
                for term in expansion.terms
                if term.argument
            ],
            unknowns={name: numbers[part].item() for name, part in problem.scope.unknowns.items() if part in numbers},
        )

    def expansion(self, problem: Problem) -> Expansion:
        numbers: dict[Part, Floats] = {}
        arguments: dict[int, Argument] = {}
        terms: list[Term] = []

        def curve(saved: _Curve | None, along: int | None) -> Curve | None:
            if saved is None or along is None:
                return None
            coordinate = coordinates_of(problem.rows.variables)[along]
            part = Curve.of(saved.name, coordinate, saved.knots, saved.stiffness, saved.held)
            numbers[part] = np.array(saved.coefficients)
            return part

        for saved in self.terms:
            term, own = problem.term(problem.kinds[saved.kind], saved.smoothing), self.arguments[saved.argument]
            if saved.argument not in arguments:
                assert term.argument is not None
                plane = term.plane.holding(np.array(own.fixed), np.array(own.plane))
                numbers[plane] = np.array(own.plane)
                path, width = curve(own.path, own.along), curve(own.width, own.along)
                arguments[saved.argument] = replace(term.argument, plane=plane, path=path, width=width, along=own.along)
            if isinstance(term.profile, Learned):
                term = replace(term, profile=term.profile._replace(support=saved.support))
            amplitude = curve(saved.amplitude, own.along) or term.amplitude
            terms.append(replace(term, argument=arguments[saved.argument], amplitude=amplitude))
        return problem.completed(Expansion(tuple(terms), numbers), self.unknowns)
