"""Proper orthogonal decomposition of what the other terms leave over.

A `rest` matrix has a row for each pilot: its weighted target less those terms, over the target's norm.
"""

import numpy as np

from lrx.arrays import Floats

_NEGLIGIBLE = 1e-13
# The modes beyond those that bring the error within this factor of its least are one pilot's noise.
_NO_BETTER = 1.02


def root_mean_square(errors: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


class LeaveOneOut:
    """The POD of a `rest` matrix without each of its rows in turn, which shows how many modes help unseen rows."""

    def __init__(self, rest: Floats) -> None:
        self.orthonormal, self.triangle = np.linalg.qr(rest.T)
        self._known_axes: dict[int, Floats] = {}

    def _axes(self, k: int, rank: int) -> Floats:
        if k not in self._known_axes:
            left, singular, _ = np.linalg.svd(np.delete(self.triangle, k, axis=1), full_matrices=False)
            self._known_axes[k] = left[:, singular > _NEGLIGIBLE]
        return self._known_axes[k][:, :rank]

    def modes(self, k: int, rank: int) -> Floats:
        """Of all rows but the k-th."""
        return (self.orthonormal @ self._axes(k, rank)).T

    def errors(self, rank: int) -> Floats:
        """What the modes of the others leave of each row."""
        pairs = ((own, self._axes(k, rank)) for k, own in enumerate(self.triangle.T))
        return np.array([np.linalg.norm(own - axes @ (own @ axes)) for own, axes in pairs])

    def error(self, rank: int) -> float:
        return root_mean_square(self.errors(rank))

    def weights(self, most: int, goal: float) -> Floats:
        """The combinations of the rows that are the orthonormal modes, of shape (modes, rows).

        There are at most `most`: none that does nothing for the rows it has not seen, and none that `goal` can spare.
        """
        least = self.error(most)
        rank = next(rank for rank in range(most + 1) if self.error(rank) <= _NO_BETTER * least)
        _, singular, right = np.linalg.svd(self.triangle, full_matrices=False)
        rank = min(rank, int((singular > max(goal, _NEGLIGIBLE)).sum()))
        return right[:rank] / singular[:rank, None]
