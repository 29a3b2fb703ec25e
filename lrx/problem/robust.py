"""Robust losses, as weights for iteratively reweighted least squares."""

from typing import Literal

import numpy as np

from lrx.arrays import Floats

Loss = Literal["squares", "huber", "cauchy"]

# In standard deviations. With these, either loss keeps 95% of the efficiency of squares under Gaussian noise.
_TUNING = {"huber": 1.345, "cauchy": 2.385}
# The median of |z| for a standard normal z.
_MEDIAN_DEVIATION = 0.6744897501960817
# A row keeps this much of its weight, so that none drops out of a problem.
_LEAST_WEIGHT = 1e-12


def robust_scale(residual: Floats) -> float:
    """An estimate of the standard deviation of the residuals that outliers do not change.

    It is the median of their sizes, scaled so that it is right for normal noise.
    """
    return float(np.median(np.abs(residual))) / _MEDIAN_DEVIATION


def robust_weights(loss: Loss, residual: Floats, scale: float) -> Floats:
    """A factor on each row's weight, of shape (n,), for residuals of shape (fields, n) with that standard deviation."""
    if loss == "squares" or not scale > 0:
        return np.ones(residual.shape[1])
    sizes = np.sqrt(np.square(residual / (_TUNING[loss] * scale)).mean(axis=0))
    if loss == "huber":
        return np.maximum(1 / np.maximum(sizes, 1), _LEAST_WEIGHT)
    return np.maximum(1 / (1 + sizes**2), _LEAST_WEIGHT)
