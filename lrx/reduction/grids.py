"""A model on a grid, for many values of the parameters at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lrx.arrays import Floats
from lrx.formula import evaluate
from lrx.reduction.shapes import Shapes


class GridEvaluator:
    """Evaluates `shapes` on tensor grids. It parses their formulas once, and keeps the POD modes of the last grid.

    Args:
        shapes: What all values of the parameters share.
        names: The trained parameters.
    """

    def __init__(self, shapes: Shapes, names: Sequence[str]) -> None:
        self.shapes, self.names, self.fields, self.waves = shapes, names, shapes._fields, shapes._moving
        blank = shapes._split(np.zeros((1, len(shapes._labels()))))
        self.nodes = shapes._formulas(blank, dict.fromkeys(names, np.ones(1))).nodes
        self.first_wave_number = len(shapes._labels()) - blank.waves.size
        self._last_modes: tuple[list[bytes], Floats] = [], np.zeros(0)

    def __call__(self, axes: list[Floats], parameters: Floats, numbers: Floats) -> Floats:
        """The fields, of shape (m, fields, *lengths of the axes).

        Args:
            axes: The grid's values of each variable.
            parameters: Shape (m, trained parameters).
            numbers: Shape (m, size): the model's numbers at those values.
        """
        shape = len(numbers), self.fields, *map(len, axes)
        if self.shapes.modes is None:
            out = np.zeros(shape)
        else:
            first, modes = len(self.shapes.basis) * self.fields, self._modes_on(axes)
            out = (numbers[:, first : first + len(modes)] @ modes).reshape(shape)
        if self.nodes:
            self._add_formulas(axes, parameters, numbers, out)
        if self.waves is not None:
            self.waves.add_on_grid(numbers[:, self.first_wave_number :], axes, out)
        return out

    def _modes_on(self, axes: list[Floats]) -> Floats:
        """Shape (modes, fields · points)."""
        assert self.shapes.modes is not None
        grid, modes = self._last_modes
        if (wanted := [axis.tobytes() for axis in axes]) != grid:
            points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
            modes = np.moveaxis(self.shapes.modes.at(points), 0, -1).reshape(len(self.shapes.modes), -1)
            self._last_modes = wanted, modes
        return modes

    def _add_formulas(self, axes: list[Floats], parameters: Floats, numbers: Floats, out: Floats) -> None:
        """Each input runs along an axis of its own, so what depends on one variable alone is computed once."""
        own, across_the_grid = self.shapes._split(numbers), (..., *[None] * len(axes))
        _, columns = self.shapes._known(own, dict(zip(self.names, parameters.T, strict=True)))
        inputs = {"the shape of the result": out[:, 0]} | dict(zip(self.shapes.variables, np.ix_(*axes), strict=True))
        inputs |= {name: column[across_the_grid] for name, column in (columns | own.planes()).items()}
        for node, coefficients in zip(self.nodes, own.factors(), strict=True):
            factors = coefficients[across_the_grid]
            with np.errstate(all="ignore"):
                term = factors * evaluate(node, inputs)[:, None]
            out += term if factors.all() else np.where(factors, term, 0.0)
