"""What a model says about its waves: how fast they are, and how much they carry."""

from __future__ import annotations

import numpy as np

from lrx.arrays import TINY, Floats
from lrx.expansion.stored import time_axis
from lrx.problem.rows import Rows
from lrx.reduction.waves.stored import Curves, ModelWave, Waves
from lrx.result import WaveSummary

_LINES, _CELLS = 64, 512  # on which a wave is looked at
_PRESENT = 0.05  # of a wave's greatest energy on a line
_MOST_SAMPLES = 16
# Between two lines a wave may cross this share of the domain. At a half, its direction is ambiguous.
_FASTEST = 0.45


def wave_summaries(waves: Waves, rows: Rows, table: Floats) -> list[WaveSummary]:
    """In the order of the frames. `table` has the waves' numbers for each sample; the first are those of `rows`."""
    shown = np.unique([0, *table.argmin(axis=0), *table.argmax(axis=0)])[:_MOST_SAMPLES] if table.size else [0]
    curves = [waves.split(table[k]) for k in shown]
    moving = [j for j, wave in enumerate(waves.frames) if wave.moves]
    parts = [waves.contribution(waves.frames[j], curves[0][j], rows.points) / rows.scales[:, None] for j in moving]
    variances = np.array([_variance(rows, part) for part in parts])
    # Waves may cancel in part, so their own variances only say how to divide what they carry together.
    together = _variance(rows, np.sum(parts, axis=0)) if parts else 0.0
    left = rows.targets - waves.values(table[0], rows.points) / rows.scales[:, None]
    shares = variances / (variances.sum() or 1.0) * together / (together + _variance(rows, left) or 1.0)
    result = []
    for j, share in zip(moving, shares.tolist(), strict=True):
        speeds = [_speeds(waves, waves.frames[j], own[j], rows) for own in curves]
        ends = min(least for _, least, _ in speeds), max(greatest for _, _, greatest in speeds)
        result.append(WaveSummary(speed=speeds[0][0], speed_range=ends, share=share, modes=waves.frames[j].modes))
    return result


def outrun_the_sampling(waves: Waves, rows: Rows, table: Floats) -> bool:
    """Whether a wave usually crosses so much of the domain between two lines that others would fit them too."""
    lines, extent = np.unique(rows.points[:, waves.along]), waves.period or np.ptp(rows.box[:, 1 - waves.along])
    steps = (np.abs(np.diff(waves.curve(path, lines))) for numbers in table for path in waves.paths(numbers))
    return len(lines) > 1 and any(np.median(own) > _FASTEST * extent for own in steps)


def _variance(rows: Rows, values: Floats) -> float:
    return rows.norm(values - np.average(values, axis=1, weights=rows.weights)[:, None]) ** 2


def _speeds(waves: Waves, wave: ModelWave, curves: Curves, rows: Rows) -> tuple[float, float, float]:
    """dx/dt: the mean, the least and the greatest, over the lines on which the wave has its slopes."""
    assert curves.path is not None
    edges, step = np.linspace(waves.low, waves.high, _LINES + 1, retstep=True)
    low, high = rows.box[:, 1 - waves.along]
    z = np.linspace(low, high, _CELLS)
    points = np.stack(np.meshgrid(edges[1:] - step / 2, z, indexing="ij"), axis=-1).reshape(-1, 2)
    values = waves.contribution(wave, curves, points[:, [waves.along, 1 - waves.along]]) / rows.scales[:, None]
    energy = np.square(np.diff(values.reshape(-1, _LINES, _CELLS))).sum(axis=(0, 2)) + TINY
    slopes = np.diff(waves.curve(curves.path, edges)) / step
    present = slopes[energy >= _PRESENT * energy.max()]
    slopes = np.append(np.average(slopes, weights=energy), present)
    if waves.along != time_axis(rows.variables):
        slopes = np.nan_to_num(1 / slopes)
    return float(slopes[0]), float(slopes.min()), float(slopes.max())
