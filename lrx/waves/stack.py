"""Lines shifted so that a wave lies level in them, and each line's prediction from the others."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lrx.arrays import TINY, Floats
from lrx.waves.gather import Gather

# A line is shifted by a fraction of a cell with a windowed sinc that reaches this many cells to either side.
_REACH = 4


class Alignment:
    """Moves the lines of a gather into the frame of a path, in which a wave on that path stands still, and back.

    Args:
        gather: The lines.
        shifts: Shape (lines,). The wave's delay on each line, in cells.

    Attributes:
        known: Shape (lines, width). It is 1 where the frame holds a sample of the line.
    """

    def __init__(self, gather: Gather, shifts: Floats) -> None:
        self.gather = gather
        shifts = shifts - (shifts.max() + shifts.min()) / 2
        whole = np.rint(shifts).astype(np.int64)
        self.starts = whole.max() - whole
        self.width = gather.cells if gather.is_periodic else gather.cells + int(self.starts.max())
        distances = np.arange(-_REACH, _REACH + 1) - (shifts - whole)[:, None]
        self.taps = np.sinc(distances) * np.sinc(distances / (_REACH + 0.5))
        self.taps /= self.taps.sum(axis=1, keepdims=True)
        self._lines = np.arange(gather.lines)
        if gather.is_periodic:
            self._cells = (np.arange(gather.cells) + self.starts[:, None]) % gather.cells

    @cached_property
    def known(self) -> Floats:
        return self._placed(self.gather.known[None].astype(np.float32))[0]

    def aligned(self, values: Floats) -> Floats:
        """From shape (fields, lines, cells) to (fields, lines, width), with 0 where there is no sample."""
        moved = self._between_cells(values, self.taps)
        moved *= self.gather.known
        return self._placed(moved)

    def restored(self, frame: Floats) -> Floats:
        """The inverse of `aligned`, for a frame that is filled also where a line has no sample."""
        frame = np.broadcast_to(frame, (len(frame), self.gather.lines, self.width))
        if self.gather.is_periodic:
            lines = frame[:, self._lines[:, None], self._cells]
        else:
            lines = sliding_window_view(frame, self.gather.cells, axis=-1)[:, self._lines, self.starts]
        return self._between_cells(lines, self.taps[:, ::-1])

    def _between_cells(self, values: Floats, taps: Floats) -> Floats:
        if self.gather.is_periodic:
            before, after = values[..., -_REACH:], values[..., :_REACH]
        else:
            before, after = values[..., [0] * _REACH], values[..., [-1] * _REACH]
        windows = sliding_window_view(np.concatenate([before, values, after], axis=-1), values.shape[-1], axis=-1)
        return np.einsum("lk,flkc->flc", taps.astype(values.dtype), windows)

    def _placed(self, values: Floats) -> Floats:
        frame = np.zeros((*values.shape[:2], self.width), values.dtype)
        if self.gather.is_periodic:
            frame[:, self._lines[:, None], self._cells] = values
        else:
            sliding_window_view(frame, self.gather.cells, axis=-1, writeable=True)[:, self._lines, self.starts] = values
        return frame


def predicted(gather: Gather, shifts: Floats, weights: Floats, by_coverage: bool = False) -> Floats:
    """Each line as the other lines show it along a path, of shape (fields, lines, cells).

    `weights` has shape (lines, lines), and a row for each line that is predicted.
    """
    alignment = Alignment(gather, shifts)
    totals = np.abs(weights).sum(axis=1, keepdims=True) + TINY
    if by_coverage:
        totals = np.maximum(weights @ alignment.known, totals / 4)
    return alignment.restored(weights @ alignment.aligned(gather.values) / totals) * gather.known


def stacked(gather: Gather, values: Floats, shifts: Floats, is_rigid: bool = True) -> Floats:
    """The wave that the values hold along a path: an amplitude on each line, times the mean shape of the lines near
    it.
    """
    alignment = Alignment(gather, shifts)
    frame, known = alignment.aligned(values), alignment.known
    weights = np.ones((1, gather.lines)) if is_rigid else gather.pair_weights + np.eye(gather.lines)
    amplitudes = np.ones(gather.lines)
    for _ in range(3):
        masses = (weights * np.square(amplitudes)) @ known
        shapes = (weights * amplitudes) @ frame / (masses + 1e-3 * masses.max() + TINY)
        energies = (np.square(shapes) * known).sum(axis=(0, 2))
        amplitudes = np.maximum((shapes * frame).sum(axis=(0, 2)), 0) / (energies + 1e-3 * energies.max() + TINY)
    return alignment.restored(shapes * amplitudes[:, None])
