"""How a given profile has to be stretched and shifted to match a learned one."""

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.expansion.terms import Expansion, Given
from lrx.expansion.waves import waves_of
from lrx.formula import evaluate

# The learned profile is matched at this many places, for this many stretches to either side and this many shifts.
PLACES, _STRETCHES, _SHIFTS = 300, 120, 25
# At the least stretch, the learned profile spans this share of one feature of the given profile.
_WIDEST = 0.1
# The shifts leave out this share of the learned profile's summed squared slope at either end.
_EDGE = 0.02


def best_match(expansion: Expansion, xi: Floats, values: Floats) -> tuple[float, float]:
    """The stretch and the shift for which profile(stretch · xi + shift) correlates best with the values."""
    wave = waves_of(expansion)[-1]
    kind, across = wave.kind, 1 - wave.along
    profile, shape = expansion.bound(Given(kind.text, kind.profile).node), kind.shape
    values = values - values.mean()
    sizes = (shape.period or shape.width or 1.0) / np.ptp(xi) * np.geomspace(_WIDEST, PLACES / 3, _STRETCHES)
    stretches = np.concatenate([sizes, -sizes]) if kind.free[across] else np.ones(1)
    # The profile's feature is put at places that the learned one's changes pick.
    steepness = np.cumsum(np.square(np.gradient(values)) + TINY)
    places = np.interp(np.linspace(_EDGE, 1 - _EDGE, _SHIFTS) * steepness[-1], steepness, xi)
    feature = float(np.median(shape.anchors)) if len(shape.anchors) else 0.0
    shifts = feature - stretches[:, None] * places
    with np.errstate(all="ignore"):
        trials = evaluate(profile, {"xi": stretches[:, None, None] * xi + shifts[..., None]})
        trials = trials - trials.mean(axis=-1, keepdims=True)
        scores = np.nan_to_num(np.square(trials @ values) / np.square(trials).sum(axis=-1), posinf=0)
    best, place = np.unravel_index(scores.argmax(), scores.shape)
    return float(stretches[best]), float(shifts[best, place])
