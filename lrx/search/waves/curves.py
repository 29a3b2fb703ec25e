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
from lrx.search.waves.stage import ScoredFit

# The numbers of intervals that a curve can have. With none, a path is straight and the others are constant.
LADDER = (0, 1, 2, 4, 8, 16, 32, 64, 128)
_HARDLY_ANY_PENALTY = np.array([1e-10])
UNCHOSEN = Smoothing(4, 0.0, 4.0)  # stands in until a profile's knots are chosen
# A stack is rough: it cannot promise to leave less than this share, and a start needs only this share of its gain.
_LEAST_LEFT, _ENOUGH = 0.02, 0.93
# Each sensor may have a gain of its own, but a path or a width that follows single lines gives no speed.
LINES_AN_INTERVAL = 3
_TRACE = 1e-9  # of the greatest weight, which a line without the wave keeps
_UNSEEN = 1e-12  # of the greatest weight, below which a line asks for no change
_MOST_GAIN = 0.999  # that a linear model is trusted to promise
_NEARLY_ALL = 0.01  # of the squared error, which fewer knots may leave in clean data


class Change(NamedTuple):
    """A curve of the expansion's wave number `wave`, or of its term `term`, is to have so many intervals."""

    wave: int
    name: CurveName
    term: int
    intervals: int
    weights: Floats  # how much each line knows of it
    gain: float = 0.0  # the share of the squared error that it promises; negative if it becomes coarser
    evidence: float = 0.0


def intervals_of(part: object) -> int:
    return part.knots.intervals if isinstance(part, Curve) else 0


def curve_through(
    scored: ScoredFit, name: CurveName, values: Floats, weights: Floats, intervals: int, steepness: float = 1.0
) -> tuple[Curve, Floats]:
    """The spline through `values` on the lines, and its coefficients. The best known one is held."""
    stage = scored.stage
    whole, places = stage.survey.whole.rows, stage.lines.places
    knots = Knots(float(whole.box[0, stage.along]), float(whole.box[1, stage.along]), intervals)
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
    stiffness = scored.stiffness(name, coefficients, scored.fit, steepness)
    coordinate = coordinates_of(whole.variables)[stage.along]
    return Curve.of(name, coordinate, knots, stiffness, held), coefficients


def worthwhile(scored: ScoredFit, gains: dict[int, float]) -> tuple[int, float]:
    """The best number of intervals by the criterion, and its merit, from the share of the error that each gains."""
    lines = len(scored.stage.lines.places)
    merits = {
        intervals: -scored.hoped_samples * math.log(max(1 - gain, _LEAST_LEFT))
        - scored.curve_charge * _size(intervals, lines)
        for intervals, gain in gains.items()
    }
    enough = max(gains.values()) * _ENOUGH
    most = next(intervals for intervals, gain in gains.items() if gain >= enough or intervals == max(gains))
    best = max((intervals for intervals in gains if intervals <= most), key=merits.__getitem__)
    return best, merits[best]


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


def _per_line(scored: ScoredFit, slopes: list[Floats]) -> tuple[Floats, Floats]:
    """For a curve by which the fit has these derivatives: each line's best change of it, and the weight of that."""
    stage, slope = scored.stage, np.array(slopes)
    weights = stage.by_line(np.square(slope).sum(axis=0))
    pulls = stage.by_line((slope * scored.fit.residual).sum(axis=0))
    return pulls / (weights + _UNSEEN * weights.max() + TINY), weights


def _slopes(scored: ScoredFit, wave: Wave) -> dict[tuple[CurveName, int], list[Floats]]:
    """Each field's weighted derivatives by the value of each of the wave's curves, present or not."""
    fit, objective, places = scored.fit, scored.stage.objective, scored.stage.lines.places
    line, fields = scored.stage.survey.subset_line, range(len(scored.fit.residual))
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


def _present(wave: Wave, name: CurveName, term: int) -> object:
    return wave.expansion.terms[term].amplitude if name == "amplitude" else getattr(wave.argument, name)


def _values(wave: Wave, name: CurveName, term: int, places: Floats) -> Floats:
    if name == "path":
        return wave.places(places) * wave.steepness
    return wave.curve(_present(wave, name, term), places, 1.0)


def changes(scored: ScoredFit) -> list[Change]:
    """For each curve that deserves other knots, the best number, from one Gauss–Newton step on each line."""
    found, places, rss = [], scored.stage.lines.places, scored.fit.rss
    for number, wave in enumerate(waves_of(scored.fit.expansion)):
        for (name, term), slopes in _slopes(scored, wave).items():
            demanded, present = getattr(wave.kind.motion, name), intervals_of(_present(wave, name, term))
            if demanded is False:
                continue
            steps, weights = _per_line(scored, slopes)
            if not weights.any():
                continue
            misfits = misfits_of(places, _values(wave, name, term, places) + steps, weights, int(name == "path"))
            now = misfits.get(present, misfits[max(misfits)])
            is_needed = demanded or (name == "path" and wave.argument.width is not None)
            options = []
            most = np.inf if name == "amplitude" else max(len(places) / LINES_AN_INTERVAL, present, 1)
            for intervals in [own for own in misfits if bool(is_needed) <= own <= most]:
                gain = min((now - misfits[intervals]) / rss, _MOST_GAIN)
                added = _size(intervals, len(places)) - _size(present, len(places))
                evidence = -scored.hoped_samples * np.log1p(-gain) - scored.curve_charge * added
                options.append(Change(number, name, term, intervals, weights, gain, float(evidence)))
            best = max(options, key=lambda change: change.evidence)
            if scored.is_clean:  # nearly all that there is to gain, with the fewest knots
                best = next(change for change in options if change.gain >= best.gain - _NEARLY_ALL)
            if best.intervals != present:
                found.append(best)
    return found


def absent_curves(scored: ScoredFit, number: int) -> list[Change]:
    """The coarsest form of each curve that a wave lacks. Together they may gain what none promises alone."""
    wave, found = waves_of(scored.fit.expansion)[number], []
    for (name, term), slopes in _slopes(scored, wave).items():
        if getattr(wave.kind.motion, name) is not False and _present(wave, name, term) is None:
            found.append(Change(number, name, term, 1, _per_line(scored, slopes)[1]))
    return [change for change in found if change.weights.any()]


def _size(intervals: int, lines: int) -> int:
    return min(intervals + 3, lines) if intervals else 0


def changed(scored: ScoredFit, expansion: Expansion, change: Change) -> Expansion:
    wave, places = waves_of(expansion)[change.wave], scored.stage.lines.places
    values = _values(wave, change.name, change.term, places)
    if change.name == "path":
        return with_path(scored, wave, values, change.weights, change.intervals)
    curve = None
    numbers: dict[Part, Floats] = {}
    if change.intervals:
        curve, coefficients = curve_through(scored, change.name, values, change.weights, change.intervals)
        numbers[curve] = coefficients
    if change.name == "amplitude":
        terms = list(expansion.terms)
        terms[change.term] = replace(terms[change.term], amplitude=curve)
        return expansion.with_terms(terms, numbers)
    if curve is not None and wave.argument.path is None and wave.kind.motion.path is not False:
        path = _values(wave, "path", change.term, places)
        wave = waves_of(with_path(scored, wave, path, change.weights, 1))[change.wave]
    return wave.with_argument(replace(wave.argument, width=curve), numbers)


def with_path(scored: ScoredFit, wave: Wave, values: Floats, weights: Floats, intervals: int) -> Expansion:
    """`values` are z at xi = 0, times the plane's steepness."""
    stage, along = scored.stage, wave.along
    places = stage.lines.places
    centre = stage.survey.whole.frame.centre[along]
    slope, middle = np.polyfit(places - centre, values, 1, w=np.sqrt(weights + _TRACE * weights.max()))
    numbers = np.zeros(3)
    numbers[1 - along], numbers[along], numbers[2] = wave.steepness, -slope, slope * centre - middle
    numbers = np.clip(numbers, wave.kind.low, wave.kind.high)
    plane = plane_of(scored, wave.kind, numbers, is_straight=not intervals)
    if not intervals:
        return wave.with_argument(replace(wave.argument, plane=plane, path=None), {plane: numbers})
    bend = values + numbers[along] * places + Plane.offset(numbers)
    path, coefficients = curve_through(scored, "path", bend, weights, intervals, wave.steepness)
    return wave.with_argument(replace(wave.argument, plane=plane, path=path), {plane: numbers, path: coefficients})


def plane_of(scored: ScoredFit, kind: Ridge, numbers: Floats, is_straight: bool) -> Plane:
    """A wave's plane, which holds the numbers for which its path or its learned profile make up."""
    whole, along = scored.stage.survey.whole, scored.stage.along
    assert kind.motion is not None
    is_given = kind.profile is not None
    is_free = np.zeros(3, dtype=bool)
    is_free[along] = is_straight and kind is not whole.background
    is_free[1 - along] = is_given
    is_free[2] = is_given or bool(is_straight and kind.motion.width)
    return whole.term(kind, UNCHOSEN).plane.holding(~is_free, numbers)
