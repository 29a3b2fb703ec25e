"""The paths, widths and amplitudes of an equation's waves: from a ray, on finer knots, and dropped again."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lrx.arrays import Floats
from lrx.expansion.parts import Curve, Part, Plane, coordinates_of
from lrx.expansion.spline import Knots
from lrx.expansion.terms import Expansion, Smoothing
from lrx.expansion.waves import CurveName, Wave, waves_of
from lrx.problem.motion import Motion
from lrx.problem.problem import Problem
from lrx.problem.ridges import Ridge
from lrx.problem.scope import ANY_COEFFICIENT
from lrx.problem.spline_fit import coarsest_knots, spline_through
from lrx.search.equations.tracing import Ray

_MOST_INTERVALS = 128
# The first knots follow a ray's slope, width and height to this share.
_RAY_TOLERANCE = 0.03
# Bends as large as the curve itself cost this share of the loss: enough to continue it where no wave passes.
_BENDING_PENALTY = 1e-3
_RIGID = Motion(path=False, width=False, amplitude=False, modes=1)
_ANY_SMOOTHING = Smoothing(4, 0.0, 7.0)


def wave_on(problem: Problem, kind: Ridge, ray: Ray, stretch: float = 1.0, shift: float = 0.0) -> Expansion:
    """One term that follows the ray, with every curve that its kind allows.

    Its argument is xi = stretch · (z − the ray's z) / width + shift.
    """
    motion, along = kind.motion or _RIGID, ray.along
    origin = ray.seed[along]
    widths = np.ones(len(ray.s)) if motion.width is False else ray.widths
    centres = ray.z - shift / stretch * widths
    slope = np.interp(origin, ray.s, np.gradient(centres, ray.s))
    numbers = np.zeros(3)
    numbers[1 - along], numbers[along] = stretch, -stretch * slope
    numbers[2] = -stretch * np.interp(origin, ray.s, centres) - numbers[along] * origin
    numbers = np.clip(numbers, kind.low, kind.high)

    knots = _first_knots(ray)
    nearest = int(np.abs(knots.centres - origin).argmin())
    # One coefficient of a curve is held if another number can make up for it.
    is_redundant = {
        "path": kind.profile is None or kind.unbounded[2],
        "width": kind.profile is None or kind.unbounded[1 - along],
        "amplitude": kind.coefficient == ANY_COEFFICIENT,
    }
    coordinate = coordinates_of(problem.rows.variables)[along]
    bend = numbers[1 - along] * centres + numbers[along] * ray.s + Plane.offset(numbers)
    curves: dict[str, Curve] = {}
    found: dict[Part, Floats] = {}
    for name, values in (("path", bend), ("width", widths), ("amplitude", ray.heights)):
        if getattr(motion, name) is not False and not (name == "amplitude" and kind.amplitude):
            curves[name] = Curve.of(name, coordinate, knots, held=nearest if is_redundant[name] else None)
            found[curves[name]] = spline_through(knots, ray.s, values).coefficients
    if "width" in curves:
        found[curves["width"]] = np.maximum(found[curves["width"]], widths.min() / 2)

    term = problem.term(kind, _ANY_SMOOTHING)
    assert term.argument is not None
    plane = _plane(problem, kind, along, numbers, "path" in curves, "width" in curves)
    argument = replace(term.argument, plane=plane, path=curves.get("path"), width=curves.get("width"))
    if kind.motion:
        argument = replace(argument, along=along)
    term = replace(term, argument=argument, amplitude=curves.get("amplitude", term.amplitude))
    return Expansion((term,), {**problem.completed(Expansion()).numbers, **found, plane: numbers})


def _plane(problem: Problem, kind: Ridge, along: int, numbers: Floats, has_path: bool, has_width: bool) -> Plane:
    """A plane that holds the numbers for which a path or a learned profile makes up."""
    is_given = kind.profile is not None
    is_free = np.zeros(3, dtype=bool)
    is_free[along] = not has_path
    is_free[1 - along] = is_given
    is_free[2] = is_given or (has_width and not has_path)
    return problem.term(kind, _ANY_SMOOTHING).plane.holding(~is_free, numbers)


def _first_knots(ray: Ray) -> Knots:
    """The fewest that follow the ray roughly, with room to double them twice."""
    slopes = np.gradient(ray.z, ray.s)

    def follow_the_ray(knots: Knots) -> bool:
        path, width, height = (spline_through(knots, ray.s, values) for values in (ray.z, ray.widths, ray.heights))
        misses = [
            np.abs(path.slopes(ray.s) - slopes).max() / (np.abs(slopes).max() or np.inf),
            np.abs(width(ray.s) / ray.widths - 1).max(),
            np.abs(height(ray.s) - ray.heights).max(),
        ]
        return bool(max(misses) <= _RAY_TOLERANCE)

    # A spline's formula has no slope at its very ends, so the knots reach a little beyond the domain.
    overhang = 1e-9 * np.ptp(ray.s) + np.spacing(np.abs(ray.s).max())
    knots = Knots(float(ray.s[0] - overhang), float(ray.s[-1] + overhang), 2)
    return coarsest_knots(knots, _MOST_INTERVALS // 4, follow_the_ray)


def with_finer_curves(expansion: Expansion) -> Expansion | None:
    """The same curves on twice the intervals. None if they have the most."""
    finer: dict[Curve, Curve] = {}
    numbers: dict[Part, Floats] = {}
    for curve in expansion.parts:
        if isinstance(curve, Curve) and (intervals := 2 * curve.knots.intervals) <= _MOST_INTERVALS:
            knots = curve.knots._replace(intervals=intervals)
            held = None if curve.held is None else int(np.clip(2 * curve.held - 1, 1, knots.size - 2))
            finer[curve] = Curve.of(curve.name, curve.inputs[0], knots, curve.weight, held)
            numbers[finer[curve]] = curve.spline(expansion.numbers[curve]).refined(intervals).coefficients
    return expansion.with_curves(finer).with_numbers(numbers) if finer else None


def stiffened(expansion: Expansion, residual: float, box: Floats) -> Expansion:
    """With penalties that suit the relative `residual`, and each amplitude held where it is largest."""
    stiffer = {}
    for wave in waves_of(expansion):
        length = np.ptp(box[:, 1 - wave.along])
        for curve in (wave.argument.path, wave.argument.width, *(term.amplitude for term in wave.terms)):
            if isinstance(curve, Curve):
                values = expansion.numbers[curve]
                size = abs(wave.steepness) * length if curve is wave.argument.path else np.abs(values).max()
                bends = np.square(np.diff(values, 2)).sum() + size**2 / len(values)
                held = curve.held
                if held is not None and curve.name == "amplitude":
                    held = int(np.abs(values).argmax())
                stiffer[curve] = replace(
                    curve, weight=float(_BENDING_PENALTY * residual**2 / (bends or 1.0)), held=held
                )
    return expansion.with_curves(stiffer)


def optional_curves(expansion: Expansion) -> Iterator[tuple[int, CurveName]]:
    """The curves that the config leaves to the search, each with the number of its wave."""
    names: tuple[CurveName, ...] = ("amplitude", "width", "path")
    for number, wave in enumerate(waves_of(expansion)):
        for name in names:
            part = wave.terms[0].amplitude if name == "amplitude" else getattr(wave.argument, name)
            is_shared = name == "amplitude" and len(wave.index) > 1
            if isinstance(part, Curve) and getattr(wave.kind.motion, name) is None and not is_shared:
                yield number, name


def without_curve(problem: Problem, wave: Wave, name: CurveName) -> Expansion:
    """A width or an amplitude becomes 1, and a path its tangent, as they are where the curve is held."""
    expansion, argument = wave.expansion, wave.argument
    if name == "amplitude":
        terms = list(expansion.terms)
        terms[wave.index[0]] = replace(wave.terms[0], amplitude=None)
        return expansion.with_terms(terms)
    numbers = expansion.numbers[argument.plane].copy()
    if name == "width":
        argument = replace(argument, width=None)
    elif (path := argument.path) is not None:
        spline = path.spline(expansion.numbers[path])
        origin = np.clip(path.knots.centres[[path.held or 0]], spline.low, spline.high)
        slope = spline.slopes(origin).item()
        numbers[wave.along] -= slope
        numbers[2] -= spline(origin).item() - slope * origin.item()
        numbers = np.clip(numbers, wave.kind.low, wave.kind.high)
        argument = replace(argument, path=None)
    plane = _plane(problem, wave.kind, wave.along, numbers, argument.path is not None, argument.width is not None)
    return wave.with_argument(replace(argument, plane=plane), {plane: numbers})


def with_mode(wave: Wave) -> Expansion:
    """Mode k starts with the amplitude cos(kπs), for s from 0 to 1, which no earlier one has."""
    first = wave.terms[0]
    assert isinstance(first.amplitude, Curve)
    knots = first.amplitude.knots
    values = np.cos(len(wave.index) * np.pi * (knots.centres - knots.low) / (knots.high - knots.low))
    amplitude = replace(first.amplitude, held=1)
    terms = list(wave.expansion.terms)
    terms.insert(wave.index[-1] + 1, replace(first, amplitude=amplitude))
    return wave.expansion.with_terms(terms, {amplitude: values})
