"""Derivatives of a model by differences of fourth order, which serve all its forms alike."""

from collections.abc import Callable

import numpy as np

from lrx.arrays import Floats

EPSILON = float(np.finfo(float).eps)
_STENCIL = np.arange(-2.0, 3.0)
# As a share of the range. This step balances round-off against the error at a spline's knot, which is of second order.
_STEP = EPSILON ** (1 / 3)


def derivative(function: Callable[[Floats], Floats], at: Floats, low: float, high: float) -> Floats:
    """The derivative of `function` at `at`, to about eight digits.

    Args:
        function: Takes an array like `at`, and returns an array of shape (fields, n).
        at: One value, or one for each of the n points.
        low: The lower end of the trained range.
        high: Its upper end. A model has a kink at both, so a stencil that starts inside is kept inside.
    """
    step = np.maximum(_STEP * (high - low), np.spacing(np.abs(at)))
    reach = _STENCIL[-1] * step
    centre = np.where((low <= at) & (at <= high), np.clip(at, low + reach, high - reach), at)
    nodes = centre[..., None] + step[..., None] * _STENCIL
    # The weights are those for the nodes as they were rounded, which matters far from the origin.
    offsets = np.where(np.isfinite(nodes), (nodes - at[..., None]) / step[..., None], _STENCIL)
    weights = np.linalg.inv(offsets[..., None] ** np.arange(len(_STENCIL)))[..., 1, :]
    return np.sum([weights[..., k] * function(nodes[..., k]) for k in range(len(_STENCIL))], axis=0) / step
