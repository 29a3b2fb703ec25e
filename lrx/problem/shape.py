"""What a profile looks like, found by probing it: the place and width of its features, its symmetries."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.formula import Node, differentiate, evaluate, walk
from lrx.formula.bundle import Bundle
from lrx.formula.operations import SWITCHES, UNARY

_PROBE_DETUNING = 1.0012345  # keeps probes off round numbers
# Where a profile is probed, in its own unit.
_POSITIVE_PROBES = np.geomspace(1e-9, 1e9, 3001) * _PROBE_DETUNING
_PROBES = np.concatenate([-_POSITIVE_PROBES[::-1], _POSITIVE_PROBES])
_IRREGULAR_PLACES = np.sin(np.arange(1.0, 41.0) ** 2)  # irregular places in (−1, 1)
# The powers of ten among which a profile's unit is sought. The probes themselves cover the three nearest to 1.
_DECADES = np.arange(-140.0, 141.0)
_ORDINARY_DECADES = 3
# Features are confined if beyond this many units lies no more than this share of the profile's variation.
_FAR, _FAR_SHARE = 1e7, 1e-3
_QUANTILES = np.linspace(0.02, 0.98, 33)
# An interval is cut into this many pieces to close in on a jump or a pole.
_PIECES = 32
_JUMPS_EXAMINED = 16
# A cubic has stopped describing a profile when it leaves this share of the standard deviation.
_CUBIC_MISFIT = 0.08
# Features narrower than this share of their distance from zero are one point, for all that the probes can tell.
_POINTLIKE = 0.015
_ROUND_OFF = 1e-11
_PERIODS_TRIED, _MIRRORS_TRIED = 64, 8


@dataclass(frozen=True, eq=False)
class Shape:
    """What probing a given profile has shown: its scale, its period and its symmetries.

    The search uses it to propose ridges on the right scale, and to write equal ridges in the same way.
    """

    width: float  # of its features in xi; 0 if it has no scale of its own, like a step or a power
    anchors: Floats  # places of its features, if they are confined; otherwise empty
    period: float  # after which it repeats up to sign, or 0
    mirror: float | None  # a place about which it is even or odd
    homogeneous: bool  # scaling xi only scales it
    rate: float  # r if it is a multiple of exp(r·xi), otherwise 0
    jumps: bool
    alternates: bool = False  # its sign changes from one period to the next

    @property
    def full_period(self) -> float:
        """After which it repeats with its sign, or 0."""
        return 2 * self.period if self.alternates else self.period


@lru_cache(maxsize=256)
def shape_of(profile: Node) -> Shape:
    with np.errstate(all="ignore"):
        width, anchors = _features(profile)
        middle = float(np.median(anchors)) if len(anchors) else 0.0
        reach = width or 1.0
        xi = 2 * reach * _IRREGULAR_PLACES
        here = _at(profile, middle + xi)
        periods, mirrors = _possible_symmetries(profile)
        period = next((p for p in periods if _equal_up_to_sign(here, _at(profile, middle + xi + p))), 0.0)
        mirror = next((m for m in mirrors if _equal_up_to_sign(_at(profile, m + xi), _at(profile, m - xi))), None)
        homogeneous = all(_ratio(_at(profile, xi), _at(profile, factor * xi)) for factor in (0.013, 47.0))
        if homogeneous:
            width, anchors = 0.0, np.zeros_like(anchors)
        return Shape(
            width=width,
            anchors=anchors,
            period=period,
            mirror=mirror,
            homogeneous=homogeneous,
            rate=_rate(profile, middle + xi, reach),
            jumps=has_jumps(profile),
            alternates=bool(period and _ratio(here, _at(profile, middle + xi + period)) < 0),
        )


@lru_cache(maxsize=256)
def has_jumps(profile: Node) -> bool:
    """Whether the value jumps where one of the formula's comparisons flips."""
    nodes = walk(profile)
    switches = [node for node in nodes if node.op in SWITCHES] + [node.args[0] for node in nodes if node.op == "where"]
    with np.errstate(all="ignore"):
        return any(_jumps_at(switch, profile) for switch in dict.fromkeys(switches))


def _at(node: Node, xi: Floats) -> Floats:
    return evaluate(node, {"xi": xi})


def _jumps_at(switch: Node, profile: Node) -> bool:
    unit = _unit(profile) or 1.0
    probes = unit * _PROBES
    sides = _at(switch, probes)
    flips = np.flatnonzero(np.abs(np.diff(sides)) > 0)
    flips = flips[np.argsort(np.abs(probes[flips]))[:_JUMPS_EXAMINED]]
    if not len(flips):
        return False
    low, high, each = probes[flips], probes[flips + 1], np.arange(len(flips))
    for _ in range(9):  # down to round-off
        between = np.linspace(low, high, _PIECES + 1, axis=1)
        first = np.maximum(np.argmax(_at(switch, between) != sides[flips, None], axis=1), 1)
        low, high = between[each, first - 1], between[each, first]
    # Across a jump the difference stays when the gap is widened; across a slope it grows.
    # It may double, where the value at the jump itself lies halfway, as that of sign does.
    margin = (high - low) * 1e6
    near = np.abs(_at(profile, high) - _at(profile, low))
    far = np.abs(_at(profile, high + margin) - _at(profile, low - margin))
    round_off = 1e-9 * np.median(np.nan_to_num(np.abs(_at(profile, 3 * unit * _IRREGULAR_PLACES)))) + 1e-12
    return bool(np.any((near > 0.3 * far) & (near > round_off)))


@lru_cache(maxsize=256)
def _unit(profile: Node) -> float:
    """The power of ten at which the formula's parts trade places, or 0 if they never do.

    That is where a function's argument has changed by one, or where one summand overtakes the other.
    """
    pairs: list[Node] = []
    for node in walk(profile):
        if node.op in ("add", "sub", "lt", "le", "min", "max"):
            pairs += node.args
        elif node.op in UNARY and node.op not in ("abs", "sign", "sqrt", "cbrt", "log"):
            at_zero = float(np.nan_to_num(_at(node.args[0], np.zeros(())), posinf=0, neginf=0))
            pairs += [node.args[0] - at_zero, Node("const", value=1.0)]
    sizes = [
        np.abs(values) for values in Bundle(pairs)({"xi": np.outer([-_PROBE_DETUNING, _PROBE_DETUNING], 10**_DECADES)})
    ]
    decades: list[float] = []
    for left, right in zip(sizes[::2], sizes[1::2], strict=True):
        for larger in np.atleast_2d(np.sign(np.log(left / right))):
            decided = np.flatnonzero(np.abs(larger) == 1)
            decades += _DECADES[decided[1:][np.diff(larger[decided]) != 0][:1]].tolist()
    if not decades:
        return 0.0
    decade = sorted(decades, key=abs)[(len(decades) - 1) // 2]
    return 10**decade if abs(decade) > _ORDINARY_DECADES else 1.0


def _features(profile: Node) -> tuple[float, Floats]:
    """Their width, and their places if the profile or its slope settles far out."""
    unit, slope = _unit(profile), differentiate(profile, "xi")
    probes = (unit or 1.0) * _PROBES
    for curve in (profile, slope):
        if len(anchors := _where_it_changes(_at(curve, probes), probes)):
            if (pole := _pole(curve, probes)) is not None:  # it would pass for a feature of no width
                return abs(pole) or unit, np.zeros(0)
            width = float(anchors[-3] - anchors[2])
            pointlike = width < 1e-8 * (unit or 1.0) + _POINTLIKE * abs(np.median(anchors))
            if pointlike and has_jumps(slope + profile):
                return 0.0, anchors
            return width, anchors
    return _bend(profile, unit or 1.0) or unit, np.zeros(0)


def _pole(curve: Node, probes: Floats) -> float | None:
    """The place of its largest value, if that keeps growing as the probes close in on it."""
    between, heights = probes, []
    for _ in range(6):
        sizes = np.nan_to_num(np.abs(_at(curve, between)))
        top = int(np.clip(sizes.argmax(), 1, len(between) - 2))
        heights.append(sizes[top])
        between = np.linspace(between[top - 1], between[top + 1], _PIECES)
    if not heights[-1] > 10 * heights[2]:
        return None
    return float(between[0]) if abs(between[0]) > np.abs(probes).min() else 0.0


def _where_it_changes(values: Floats, probes: Floats) -> Floats:
    """Quantiles of the variation; none unless the values settle far out."""
    change = np.abs(np.diff(values))
    total = np.concatenate([[0], np.cumsum(change)])
    if not 0 < total[-1] < np.inf or change[np.abs(_PROBES[1:]) > _FAR].sum() > _FAR_SHARE * total[-1]:
        return np.zeros(0)
    return np.interp(_QUANTILES * total[-1], total, probes)


def _bend(profile: Node, unit: float) -> float:
    """The half-width at which a cubic stops describing the profile round zero, or 0 if there is none."""
    interval, widths = np.linspace(-1, 1, 64), unit * np.geomspace(1e-8, 1e8, 129)
    values = _at(profile, np.outer(interval, widths))
    values = values / np.maximum(np.abs(values).max(axis=0), TINY)
    cubics = np.linalg.qr(np.vander(interval, 4))[0]
    left = np.linalg.norm(values - cubics @ (cubics.T @ values), axis=0) / math.sqrt(len(interval))
    bent = ~(left <= _CUBIC_MISFIT * values.std(axis=0) + _ROUND_OFF)
    if bent[0] or not bent.any():
        return 0.0
    return float(widths[bent.argmax()])


def _possible_symmetries(profile: Node) -> tuple[list[float], list[float]]:
    """Periods, shortest first, and mirrors. They come from the sines and cosines of a straight line."""
    periods, mirrors = [], [0.0]
    for wave in walk(profile):
        if wave.op not in ("sin", "cos", "tan"):
            continue
        frequency = differentiate(wave.args[0], "xi")
        if frequency.op == "const" and frequency.value:
            periods += [np.pi / abs(frequency.value), 2 * np.pi / abs(frequency.value)]
            mirrors.append(-float(_at(wave.args[0], np.zeros(()))) / frequency.value)
    return sorted(periods)[:_PERIODS_TRIED], mirrors[:_MIRRORS_TRIED]


def _rate(profile: Node, xi: Floats, width: float) -> float:
    """r if shifting the profile by s multiplies it by exp(r·s), otherwise 0."""
    forward, backward = 0.37 * width, -1.3 * width
    here = _at(profile, xi)
    growth = _ratio(here, _at(profile, xi + forward))
    if growth > 0 and _ratio(here, _at(profile, xi + backward)):
        return math.log(growth) / forward
    return 0.0


def _ratio(first: Floats, second: Floats) -> float:
    """The factor that turns the first values into the second, or 0 if there is none."""
    finite = np.isfinite(first)
    if (finite != np.isfinite(second)).any() or not first[finite].any():
        return 0.0
    size = np.abs(first[finite]).max()
    first, second = first[finite] / size, second[finite] / size
    factor = float(first @ second / (first @ first))
    if np.linalg.norm(second - factor * first) <= _ROUND_OFF * np.linalg.norm(second):
        return factor
    return 0.0


def _equal_up_to_sign(first: Floats, second: Floats) -> bool:
    return abs(abs(_ratio(first, second)) - 1) < _ROUND_OFF
