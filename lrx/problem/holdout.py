"""The one way to hold samples out of a fit: by rows, by lines, by blocks of time, by sensors or by parameter values."""

from typing import Literal

import numpy as np

from lrx.arrays import Floats, Ints

NEVER = -1  # the fold of the samples that are always fitted


def folds(
    labels: Floats | Ints,
    count: int | None = None,
    order: Literal["in turn", "blocks", "random"] = "in turn",
    keeps_ends: bool = False,
) -> Ints:
    """Deal samples into folds, each of which can be held out while the others are fitted.

    Args:
        labels: Shape (n,). Samples with one label stay together: give each sample's time, sensor or parameter value,
            or `np.arange(n)` to deal single rows.
        count: The number of folds. By default each label has its own.
        order: How the rising labels are dealt. "in turn" spreads each fold evenly. "blocks" keeps neighbours
            together, as noise that is correlated needs. "random" follows no pattern, and is the same on every call.
        keeps_ends: Whether the least and the greatest label are never held out, so that no fit has to extrapolate.

    Returns:
        Shape (n,). Each sample's fold, counted from 0, or `NEVER`.

    >>> folds(np.array([0, 0, 1, 2, 3, 3, 4]), 2, keeps_ends=True).tolist()
    [-1, -1, 0, 1, 0, 0, -1]
    """
    values, index = np.unique(labels, return_inverse=True)
    of_label = np.full(len(values), NEVER)
    dealt = of_label[1:-1] if keeps_ends else of_label
    ranks = np.random.default_rng(0).permutation(len(dealt)) if order == "random" else np.arange(len(dealt))
    count = min(count or len(dealt), len(dealt))
    dealt[:] = ranks * count // len(dealt) if order == "blocks" else ranks % count
    return of_label[index]
