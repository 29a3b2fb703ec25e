"""Paths, widths and amplitudes: how many knots each deserves, and the expansion with that many."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.expansion.parts import Curve, Part, Plane, SplineColumns, Symbol, coordinates_of, spline_columns
from lrx.expansion.spline import Knots
from lrx.expansion.terms import Expansion, Given, Smoothing
from lrx.expansion.waves import CurveName, Wave, waves_of
from lrx.formula import differentiate
from lrx.kernels.smoother import Scatter, smooth
from lrx.problem.design import Design, roughness
from lrx.problem.ridges import Ridge
from lrx.waves.fit.survey import WaveFit

# The numbers of intervals that a curve can have. With none, a path is straight and the others are constant.
LADDER = (0, 1, 2, 4, 8, 16, 32, 64, 128)
_HARDLY_ANY_PENALTY = np.array([1e-10])
UNCHOSEN = Smoothing(4, 0.0, 4.0)  # stands in until a profile's knots are chosen
# Each sensor may have a gain of its own, but a path or a width that follows single lines gives no speed.
LINES_A_NUMBER = 3
# A line that does not see the wave keeps this share of the greatest weight, so that no curve is left undetermined.
_TRACE = 1e-9


class Change(NamedTuple):
    """A curve of the expansion's wave number `wave`, or of its term `term`, is to have so many intervals."""

    wave: int
    name: CurveName
    term: int
    intervals: int
    weights: Floats  # how much each line knows of it
    gain: float = 0.0  # the share of the squared error that it promises


def intervals_of(part: object) -> int:
    return part.knots.intervals if isinstance(part, Curve) else 0


def curve_through(
    model: WaveFit, name: CurveName, values: Floats, weights: Floats, intervals: int, steepness: float = 1.0
) -> tuple[Curve, Floats]:
    """The spline through `values` on the lines, and its coefficients. The best known one is held."""
    survey = model.survey
    whole, places = survey.whole.rows, survey.places
    knots = Knots(float(whole.box[0, survey.along]), float(whole.box[1, survey.along]), intervals)
    # Lines without the wave keep a trace of their values, and the spline goes on smoothly where there are none.
    roots = np.sqrt(weights / (weights.max() or 1.0) + _TRACE)
    columns = spline_columns(knots, places)
    assert isinstance(columns, SplineColumns)
    design = Design([columns._replace(factors=roots[None])], len(places))
    gram = design.gram()
    held = int(gram.diagonal().argmax())
    rows, others, entries = roughness(knots.size, False, 2)
    gram[rows, others] += _HARDLY_ANY_PENALTY * entries
    mean = values.mean()
    coefficients = mean + np.linalg.lstsq(gram, design.products((roots * (values - mean))[None])[:, 0], rcond=None)[0]
    if name == "width":
        coefficients = np.maximum(coefficients, values.min() - values.max() / intervals)
    if name == "amplitude":
        held = int(np.abs(coefficients * np.sqrt(gram.diagonal())).argmax())
    stiffness = model.stiffness(name, coefficients, model.fit, steepness)
    coordinate = coordinates_of(whole.variables)[survey.along]
    return Curve.of(name, coordinate, knots, stiffness, held), coefficients


def _most_intervals(name: CurveName, lines: int) -> float:
    """The coarsest spline has four numbers, so it would pass through any four lines."""
    return np.inf if name == "amplitude" else lines / LINES_A_NUMBER * (lines > 4)


def fewest_intervals(places: Floats, values: Floats, weights: Floats, name: CurveName, allowed: float) -> int:
    """For a spline through values on the lines whose weighted squares miss them by less than is allowed, if any
    does.
    """
    misfits = misfits_of(places, values, weights, int(name == "path"), allowed)
    return max(intervals for intervals in misfits if intervals <= _most_intervals(name, len(places)))


def misfits_of(places: Floats, values: Floats, weights: Floats, degree: int, enough: float = 0.0) -> dict[int, float]:
    """Σ weights · (values − spline)² for each number of intervals, up to the first that leaves less than `enough`.

    With no interval, it is that of a polynomial of the `degree`.
    """
    roots = np.sqrt(weights)
    powers = np.vander((places - places.mean()) / np.ptp(places), degree + 1) * roots[:, None]
    rest = roots * values - powers @ np.linalg.lstsq(powers, roots * values, rcond=None)[0]
    misfits = {0: float(rest @ rest)}
    scatter = Scatter(places[None], roots, rest[None])
    for coarser, intervals in itertools.pairwise(LADDER):
        if misfits[coarser] < enough or coarser >= len(places):
            break
        misfits[intervals] = smooth(scatter, np.ones((1, 1)), 0.0, intervals, _HARDLY_ANY_PENALTY)[0].item()
    return misfits


def _per_line(model: WaveFit, slopes: list[Floats]) -> tuple[Floats, Floats]:
    """For a curve by which the fit has these derivatives: each line's best change of it, and the weight of that."""
    survey, slope = model.survey, np.array(slopes)
    weights = survey.by_line(np.square(slope).sum(axis=0))
    pulls = survey.by_line((slope * model.fit.residual).sum(axis=0))
    return pulls / (weights + _TRACE * weights.max() + TINY), weights


def _slopes(model: WaveFit, wave: Wave) -> dict[tuple[CurveName, int], list[Floats]]:
    """Each field's weighted derivatives by the value of each of the wave's curves, present or not."""
    fit, objective, places = model.fit, model.survey.fitter.objective, model.survey.places
    line, fields = model.survey.fitted_line, range(len(model.fit.residual))
    slopes: dict[tuple[CurveName, int], list[Floats]] = {}
    by_plane = np.zeros_like(fit.residual)
    for j, term in zip(wave.index, wave.terms, strict=True):
        bare, slope = replace(term, amplitude=None), differentiate(term.node, Symbol(term.plane))
        shape = bare.node if term.learned is None else term.learned.node
        scales = fit.weights[j][0] if term.learned is None else np.ones(len(fields))
        by_plane += [objective.at_rows(fit, slope, field) * objective.roots * scales[field] for field in fields]
        if not isinstance(term.amplitude, Given):
            slopes["amplitude", j] = [objective.at_rows(fit, shape, f) * objective.roots * scales[f] for f in fields]
    slopes["path", wave.index[0]] = list(-by_plane)
    xi = objective.at_rows(fit, wave.argument.node)
    # A wave widens about the place where it is steepest, so that this is apart from its path.
    steepness = np.square(by_plane).sum(axis=0) * np.square(wave.widths(places))[line]
    slopes["width", wave.index[0]] = list(-by_plane * (xi - steepness @ xi / (steepness.sum() + TINY)))
    return slopes


def path_misses(model: WaveFit, wave: Wave) -> tuple[Floats, Floats]:
    """For each line: by how much in xi its own samples would move the wave's path, and how well they tell that."""
    return _per_line(model, _slopes(model, wave)["path", wave.index[0]])


def _present(wave: Wave, name: CurveName, term: int) -> object:
    return wave.expansion.terms[term].amplitude if name == "amplitude" else getattr(wave.argument, name)


def _values(wave: Wave, name: CurveName, term: int, places: Floats) -> Floats:
    if name == "path":
        return wave.places(places) * wave.steepness
    return wave.curve(_present(wave, name, term), places, 1.0)


def changes(model: WaveFit) -> list[Change]:
    """For each curve that deserves more knots, the best number, from one Gauss–Newton step on each line.

    Each number of a curve is charged the logarithm of the independent samples, as in Schwarz's criterion.
    """
    found, places, samples = [], model.survey.places, model.samples
    for number, wave in enumerate(waves_of(model.expansion)):
        for (name, term), slopes in _slopes(model, wave).items():
            steps, weights = _per_line(model, slopes)
            if getattr(wave.kind.motion, name) is False or not weights.any():
                continue
            present = intervals_of(_present(wave, name, term))
            misfits = misfits_of(places, _values(wave, name, term, places) + steps, weights, int(name == "path"))
            options = {present: 0.0}
            for intervals in misfits:
                if present < intervals <= min(_most_intervals(name, len(places)), 4 * max(present, 1)):
                    gain = min((misfits[present] - misfits[intervals]) / model.fit.rss, 0.999)
                    added = _size(intervals, len(places)) - _size(present, len(places))
                    if -samples * math.log1p(-gain) > math.log(samples) * added or model.is_clean:
                        options[intervals] = gain
            # The fewest knots that gain nearly all that there is to gain.
            best = next(own for own, gain in options.items() if gain >= 0.97 * max(options.values()))
            if best != present:
                found.append(Change(number, name, term, best, weights, options[best]))
    return found


def absent_curves(model: WaveFit, number: int) -> list[Change]:
    """The coarsest form of each curve that a wave lacks. Together they may gain what none promises alone."""
    wave, found = waves_of(model.fit.expansion)[number], []
    for (name, term), slopes in _slopes(model, wave).items():
        if getattr(wave.kind.motion, name) is not False and _present(wave, name, term) is None:
            found.append(Change(number, name, term, 1, _per_line(model, slopes)[1]))
    return [change for change in found if change.weights.any()]


def _size(intervals: int, lines: int) -> int:
    return min(intervals + 3, lines) if intervals else 0


def changed(model: WaveFit, expansion: Expansion, change: Change) -> Expansion:
    wave, places = waves_of(expansion)[change.wave], model.survey.places
    values = _values(wave, change.name, change.term, places)
    if change.name == "path":
        return with_path(model, wave, values, change.weights, change.intervals)
    curve = None
    numbers: dict[Part, Floats] = {}
    if change.intervals:
        curve, coefficients = curve_through(model, change.name, values, change.weights, change.intervals)
        numbers[curve] = coefficients
    if change.name == "amplitude":
        terms = list(expansion.terms)
        terms[change.term] = replace(terms[change.term], amplitude=curve)
        return expansion.with_terms(terms, numbers)
    if curve is not None and wave.argument.path is None and wave.kind.motion.path is not False:
        path = _values(wave, "path", change.term, places)
        wave = waves_of(with_path(model, wave, path, change.weights, 1))[change.wave]
    return wave.with_argument(replace(wave.argument, width=curve), numbers)


def with_path(model: WaveFit, wave: Wave, values: Floats, weights: Floats, intervals: int) -> Expansion:
    """`values` are z at xi = 0, times the plane's steepness."""
    survey, along = model.survey, wave.along
    places = survey.places
    centre = survey.whole.frame.centre[along]
    slope, middle = np.polyfit(places - centre, values, 1, w=np.sqrt(weights + _TRACE * weights.max()))
    numbers = np.zeros(3)
    numbers[1 - along], numbers[along], numbers[2] = wave.steepness, -slope, slope * centre - middle
    numbers = np.clip(numbers, wave.kind.low, wave.kind.high)
    plane = plane_of(model, wave.kind, numbers, is_straight=not intervals)
    if not intervals:
        return wave.with_argument(replace(wave.argument, plane=plane, path=None), {plane: numbers})
    bend = values + numbers[along] * places + Plane.offset(numbers)
    path, coefficients = curve_through(model, "path", bend, weights, intervals, wave.steepness)
    return wave.with_argument(replace(wave.argument, plane=plane, path=path), {plane: numbers, path: coefficients})


def plane_of(model: WaveFit, kind: Ridge, numbers: Floats, is_straight: bool) -> Plane:
    """A wave's plane, which holds the numbers for which its path or its learned profile make up."""
    whole, along = model.survey.whole, model.survey.along
    assert kind.motion is not None
    is_given = kind.profile is not None
    is_free = np.zeros(3, dtype=bool)
    is_free[along] = is_straight and kind is not whole.background
    is_free[1 - along] = is_given
    is_free[2] = is_given or bool(is_straight and kind.motion.width)
    return whole.term(kind, UNCHOSEN).plane.holding(~is_free, numbers)
