"""The POD modes of an unsteady problem, as a model's file holds them: modes in space, with coefficients in time.

The numbers that a model interpolates are each mode's coefficient at each stored time. A cubic spline joins the times.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from lrx.arrays import Floats
from lrx.reduction.modes import Cached, TableModes

_BATCH_VALUES = 4_000_000


def cardinal_splines(times: Floats) -> Callable[[Floats], Floats]:
    """A function that gives the weight of each stored time at other times, of shape (n, stored times)."""
    from scipy.interpolate import make_interp_spline

    splines = make_interp_spline(times, np.eye(len(times)), min(3, len(times) - 1))
    return lambda at: splines(np.clip(at, times[0], times[-1]))


class SpaceModes(Cached):
    """POD modes that depend on the places alone, and the times at which they have coefficients."""

    time: int = Field(ge=0)  # which variable the time is
    times: list[float] = Field(min_length=2)
    table: TableModes  # in the other variables

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if not (np.diff(self.times) > 0).all() or self.time > len(self.table.coordinates):
            raise ValueError("the times have to rise, and to belong to one of the variables")
        return self

    @property
    def size(self) -> int:
        """How many numbers vary with the parameters."""
        return len(self.table) * len(self.times)

    def suits(self, variables: int, fields: int) -> bool:
        return variables == len(self.table.coordinates) + 1 and fields == (self.table.fields or 1)

    def labels(self) -> Iterator[str]:
        return (f"mode {m + 1} [{k}]" for m in range(len(self.table)) for k in range(len(self.times)))

    @cached_property
    def _weights(self) -> Callable[[Floats], Floats]:
        return cardinal_splines(np.array(self.times))

    def values(self, numbers: Floats, points: Floats) -> Floats:
        """Of shape (fields, n), for `numbers` of shape (size,) or with a row for each point."""
        coefficients = numbers.reshape(*numbers.shape[:-1], len(self.table), len(self.times))
        total = np.empty((self.table.fields or 1, len(points)))
        # Points often share their places, at which the modes are dear. Sorting keeps those together in a batch.
        places = np.delete(points, self.time, axis=1)
        order, size = np.lexsort(places.T[::-1]), _BATCH_VALUES // max(len(self.table) * len(total), len(self.times))
        for first in range(0, len(points), size):
            batch = order[first : first + size]
            is_new = np.append(True, np.diff(places[batch], axis=0).any(axis=1))
            modes = self.table.at(places[batch[is_new]])[np.cumsum(is_new) - 1]
            times, index = np.unique(points[batch, self.time], return_inverse=True)
            if numbers.ndim == 1:
                amplitudes = (self._weights(times) @ coefficients.T)[index]
            else:
                amplitudes = np.einsum("nk,nmk->nm", self._weights(times)[index], coefficients[batch])
            total[:, batch] = np.einsum("nmf,nm->fn", modes, amplitudes)
        return total

    def add_on_grid(self, numbers: Floats, axes: list[Floats], out: Floats) -> None:
        """Add the modes to `out`, of shape (m, fields, *lengths of the axes), for `numbers` of shape (m, size)."""
        others = [axis for k, axis in enumerate(axes) if k != self.time]
        modes = self.table.at(np.stack(np.meshgrid(*others, indexing="ij"), axis=-1).reshape(-1, len(others)))
        coefficients = numbers.reshape(len(numbers), len(self.table), len(self.times))
        amplitudes = self._weights(axes[self.time]) @ coefficients.swapaxes(1, 2)
        for field, total in enumerate(np.moveaxis(out, (1, 2 + self.time), (0, 2))):
            total += (amplitudes @ modes[:, :, field].T).reshape(total.shape)
