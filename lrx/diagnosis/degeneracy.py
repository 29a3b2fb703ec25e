"""Notes on a fit that is not what its formula suggests: it rests on a few samples, or has run to a limit."""

from collections.abc import Iterator

import numpy as np

from lrx.arrays import Floats
from lrx.errors import shorten
from lrx.expansion.stored import StoredExpansion
from lrx.expansion.terms import Given, Term
from lrx.problem.basis import RANK_TOLERANCE, centred_variables
from lrx.problem.problem import Problem
from lrx.problem.robust import robust_scale
from lrx.problem.rows import Rows, norm
from lrx.problem.scope import has_unknowns
from lrx.problem.solve import Solution

# A term rests on its largest samples if they are at most this many, and leave less than this share of its square.
_FEW_SAMPLES, _SHARE_OF_THE_OTHERS = 2, 1e-3
_FEWEST_ROWS = 12  # among fewer, any two samples matter
# Outliers lie this many robust deviations out. At most this many, or this share of the samples, are "a few".
_OUTLYING, _FEW_OUTLIERS, _FEW_SHARE = 6.0, 10, 0.1
# Below this relative error, what stands out is only how the samples were rounded.
_ROUNDED = 1e-5
# A term with searched numbers that is this many times the target only fits by cancelling another.
_CANCELLING = 1e3
# The search proposes ridges that cross a twentieth of their profile's width; one that crosses this share has gone flat.
_FLAT = 1e-3
# The Nyquist limit is half a period from one sample to the next. This is within a thousandth of it.
_NEARLY_NYQUIST = 0.999 / 2
_EDGE = "The search ended at the edge of the scales that it tried"
# A record of waves with more samples is not searched for outliers, which takes four copies of its values.
_MOST_SCREENED = 4_000_000
_ROBUST = "`loss: huber` or `loss: cauchy`"


def dependent_functions(problem: Problem) -> Iterator[str]:
    """Functions that the user typed, and that add nothing to those before them."""
    if problem.functions == ("1",) or len(problem.span.vectors) == len(problem.columns) or problem.rows.operator:
        return
    columns = problem.columns * problem.rows.roots
    sizes = np.array([norm(column) or 1.0 for column in columns])
    novelty = np.zeros(len(columns))
    diagonal = np.abs(np.diagonal(np.linalg.qr(columns.T / sizes, mode="r")))
    novelty[: len(diagonal)] = diagonal
    dropped = len(columns) - len(problem.span.vectors)
    name = shorten(problem.functions[int(np.maximum(novelty, RANK_TOLERANCE).argmin())])
    subject = f"{dropped} basis functions, such as {name}, are" if dropped > 1 else f"The basis function {name} is"
    reason = "at these points the others make up for it, to round-off."
    yield f"{subject} dropped as dependent: {reason} {on_the_origin(problem.rows)}".rstrip()


def on_the_origin(rows: Rows) -> str:
    """A sentence with the remedy for a distant origin, if there is one."""
    for name, text in centred_variables(rows).items():
        if text != name:
            return f"So far from {name} = 0 the numbers may have no form in doubles: write {text} in place of {name}."
    return ""


def degenerate_terms(problem: Problem, solution: Solution, result: StoredExpansion) -> Iterator[str]:
    rows, expansion = problem.rows, solution.expansion
    for j, term in enumerate(expansion.terms):
        if not any((part.low < part.high).any() for part in term.parts) or term.learned or rows.operator:
            continue
        if term.argument is not None and result.ridges[j].unused:
            continue
        values = rows.roots * rows.apply(expansion.formula(j)) * np.abs(expansion.coefficients[j].factors).max()
        name = name_of(term, j)
        if (place := _lone_sample(values)) is not None and len(rows) >= _FEWEST_ROWS:
            remedy = f"If that is an outlier, use {_ROBUST}." if rows.kind == "data" else "Use more points."
            yield f"A few samples decide the fit: {name} rests on the one or two at {rows.place(place)}. {remedy}"
        elif norm(values) > _CANCELLING * rows.size > 0:
            yield (
                f"{_EDGE}: {name} is {norm(values) / rows.size:.1g} times the target, and other terms cancel it. "
                "The best fit is a limit of this model, such as a polynomial."
            )
            return
        elif term.argument is not None and problem.is_plain:
            yield from _at_an_edge(problem, term, expansion.direction(term), name)


def name_of(term: Term, j: int) -> str:
    if term.argument is None and isinstance(term.amplitude, Given):
        return f"the function {shorten(term.amplitude.text)}"
    return f"ridge {j + 1}"


def _lone_sample(values: Floats) -> int | None:
    if not (size := norm(values)) or len(values) <= _FEW_SAMPLES:
        return None
    squares = np.square(values / size)
    rest = np.partition(squares, -_FEW_SAMPLES)[:-_FEW_SAMPLES].sum()
    return int(squares.argmax()) if rest < _SHARE_OF_THE_OTHERS else None


def _at_an_edge(problem: Problem, term: Term, direction: Floats, name: str) -> Iterator[str]:
    ridge = term.kind
    if has_unknowns(ridge.profile) or not ridge.unbounded[:-1].any():
        return
    swing = float(np.abs(direction) @ problem.frame.levers(ridge)[:-1])
    if 1e-6 * ridge.shape.width < swing < _FLAT * ridge.shape.width and ridge.shape.width:
        yield f"{_EDGE}: {name} sees so little of its profile that it stands in for a power or a straight line."
    periods_a_step = np.abs(direction) * problem.rows.steps / (ridge.shape.full_period or np.inf)
    if (ridge.free[:-1] & (periods_a_step > _NEARLY_NYQUIST)).any():
        yield f"{_EDGE}: {name} has only two samples to a period, and may be an alias."


def outliers(problem: Problem, solution: Solution, loss_scale: float | None) -> Iterator[str]:
    rows = problem.rows
    if problem.has_waves and len(rows) > _MOST_SCREENED:
        return
    residual = np.abs(rows.residual(solution.fields)).max(axis=0)
    far = residual > _OUTLYING * (loss_scale or robust_scale(residual))
    if not far.any():
        return
    count, place = int(far.sum()), rows.place(int(residual.argmax()))
    samples = (
        f"{count:,} samples lie far from the fit, the furthest" if count > 1 else "one sample lies far from the fit,"
    )
    if loss_scale:
        yield f"The {problem.loss} loss gives little weight to outliers: {samples} at {place}."
        return
    share = (norm(residual[far]) / norm(residual)) ** 2
    if share > 0.5 and solution.error > _ROUNDED * rows.size and count <= min(_FEW_OUTLIERS, _FEW_SHARE * len(rows)):
        yield (
            f"A few samples decide the fit: {samples} at {place}, with {share:.0%} of the rss. "
            f"If they are noisier than the rest, give `weights`; if they are outliers, use {_ROBUST}."
        )
