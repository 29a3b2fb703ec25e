"""What a profile looks like, found by probing it: the place and width of its features, its symmetries."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from lrx.arrays import Floats
from lrx.formula import Node, differentiate, evaluate, walk
from lrx.formula.operations import SWITCHES

_HALF = np.geomspace(1e-9, 1e9, 3001) * 1.0012345
_PROBES = np.concatenate([-_HALF[::-1], _HALF])
_SCATTER = np.sin(np.arange(1.0, 41.0) ** 2)


@dataclass(frozen=True, eq=False)
class Shape:
    width: float  # of its features in xi; 0 if it has no scale of its own, like a step or a power
    anchors: Floats  # places of its features, if they are confined; otherwise empty
    period: float  # after which it repeats up to sign, or 0
    mirror: float | None  # a place about which it is even or odd
    homogeneous: bool  # scaling xi only scales it
    rate: float  # r if it is a multiple of exp(r·xi), otherwise 0
    jumps: bool
    alternates: bool = False  # its sign changes from one period to the next


def _values(node: Node, xi: Floats) -> Floats:
    return evaluate(node, {"xi": xi})


@lru_cache(maxsize=256)
def has_jumps(node: Node) -> bool:
    """Whether the value jumps where one of the formula's comparisons flips."""
    switches = [n.args[0] if n.op == "where" else n for n in walk(node) if n.op in SWITCHES or n.op == "where"]
    for switch in dict.fromkeys(switches):
        sides = _values(switch, _PROBES)
        flips = np.flatnonzero(np.abs(np.diff(sides)) > 0)
        flips = flips[np.argsort(np.abs(_PROBES[flips]))[:16]]
        low, high = _PROBES[flips], _PROBES[flips + 1]
        for _ in range(9 if len(flips) else 0):
            between = np.linspace(low, high, 33, axis=1)
            first = np.maximum(np.argmax(_values(switch, between) != sides[flips, None], axis=1), 1)
            low, high = (between[np.arange(len(flips)), first - back] for back in (1, 0))
        # Across a jump the difference stays when the gap is widened; across a slope it grows.
        # It may double, where the value at the jump itself lies halfway, as that of sign does.
        reach = (high - low) * 1e6
        with np.errstate(all="ignore"):
            near, far = (np.abs(_values(node, high + r) - _values(node, low - r)) for r in (0, reach))
            if np.any((near > 0.3 * far) & (near > 1e-9 * np.nanmedian(np.abs(_values(node, 3 * _SCATTER))) + 1e-12)):
                return True
    return False


def _confined(values: Floats) -> Floats | None:
    """Quantiles of where the values change, if they settle far out."""
    change = np.abs(np.diff(values))
    total = np.concatenate([[0], np.cumsum(change)])
    if not 0 < total[-1] < np.inf or change[np.abs(_PROBES[1:]) > 1e7].sum() > 1e-3 * total[-1]:
        return None
    return np.interp(np.linspace(0.02, 0.98, 33) * total[-1], total, _PROBES)


def _bend(profile: Callable[[Floats], Floats]) -> float:
    """The half-width at which a cubic stops describing the profile round zero, or 0 if there is none."""
    unit, widths = np.linspace(-1, 1, 64), np.geomspace(1e-8, 1e8, 129)
    values = profile(np.outer(unit, widths))
    cubics = np.linalg.qr(np.vander(unit, 4))[0]
    left = np.linalg.norm(values - cubics @ (cubics.T @ values), axis=0)
    bent = ~(left <= 0.08 * 8 * values.std(axis=0) + 1e-10 * np.abs(values).max(axis=0))
    return 0.0 if bent[0] or not bent.any() else float(widths[bent.argmax()])


def _proportional(a: Floats, b: Floats, tolerance: float = 1e-11, same_size: bool = False) -> bool:
    both = np.isfinite(a)
    if (both != np.isfinite(b)).any() or not (a := a[both]).any():
        return False
    factor = a @ b[both] / (a @ a)
    if same_size and not abs(abs(factor) - 1) < tolerance:
        return False
    return bool(factor and np.linalg.norm(b[both] - factor * a) <= tolerance * np.linalg.norm(b[both]))


@lru_cache(maxsize=256)
def shape_of(node: Node) -> Shape:
    profile = partial(_values, node)
    with np.errstate(all="ignore"):
        anchors = _confined(profile(_PROBES))
        if anchors is None:
            anchors = _confined(_values(differentiate(node, "xi"), _PROBES))
        width = _bend(profile) if anchors is None else float(anchors[-3] - anchors[2])
        middle = 0.0 if anchors is None else float(anchors[16])
        if width < 1e-8 + 0.015 * abs(middle) and anchors is not None and has_jumps(differentiate(node, "xi") + node):
            width = 0.0
        xi = 2 * (width or 1.0) * _SCATTER
        here = profile(middle + xi)
        # Candidates for a period and a mirror come from the sines and cosines of a straight line.
        periods, mirrors = [], [0.0]
        for wave in walk(node):
            if (
                wave.op in ("sin", "cos", "tan")
                and (rate := differentiate(wave.args[0], "xi")).op == "const"
                and rate.value
            ):
                periods += [np.pi / abs(rate.value), 2 * np.pi / abs(rate.value)]
                mirrors.append(-float(_values(wave.args[0], np.zeros(1))[0]) / rate.value)
        period = next(
            (p for p in sorted(periods)[:64] if _proportional(here, profile(middle + xi + p), same_size=True)),
            0.0,
        )
        mirror = next((m for m in mirrors[:8] if _proportional(profile(m + xi), profile(m - xi), same_size=True)), None)
        homogeneous = all(_proportional(profile(xi), profile(factor * xi)) for factor in (0.013, 47.0))
        shifted = [profile(middle + xi + shift * (width or 1.0)) for shift in (0.37, -1.3)]
        exponential = all(_proportional(here, values) for values in shifted)
        return Shape(
            width=0.0 if homogeneous else width,
            anchors=np.zeros(0) if anchors is None else anchors * (not homogeneous),
            period=period,
            mirror=mirror,
            homogeneous=homogeneous,
            rate=float(np.log(shifted[0][0] / here[0])) / (0.37 * (width or 1.0)) if exponential else 0.0,
            jumps=has_jumps(node),
            alternates=bool(period and np.nansum(here * profile(middle + xi + period)) < 0),
        )
