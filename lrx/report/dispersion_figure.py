"""dispersion.png: the coherence over frequency and speed, with each mode's curve and its error band."""

from pathlib import Path

import numpy as np
from matplotlib import patheffects

from lrx.report.drawing import drawing
from lrx.result import Result
from lrx.waves.dispersion.modes import DispersionPicture


def draw_dispersion(path: Path, result: Result, picture: DispersionPicture) -> None:
    outline: list[patheffects.AbstractPathEffect] = [patheffects.withStroke(linewidth=2.8, foreground="white")]
    with drawing([path], (8, 5.2)) as figure:
        axes = figure.add_axes((0.1, 0.11, 0.78, 0.81))
        image = axes.pcolormesh(picture.frequencies, picture.speeds, picture.coherence.T, cmap="YlGnBu", vmin=0, vmax=1)
        figure.colorbar(image, cax=figure.add_axes((0.9, 0.11, 0.02, 0.81)), label="coherence")
        axes.set(xlim=axes.get_xlim(), ylim=(picture.speeds[0], picture.speeds[-1]))
        sign = np.sign(picture.speeds[0])
        limits = (picture.longest, "--", "the length of the array"), (picture.shortest, ":", "twice the spacing")
        for wavelength, style, name in limits:
            speeds = sign * wavelength * picture.frequencies
            axes.plot(picture.frequencies, speeds, "k", linestyle=style, linewidth=1, label=f"wavelength: {name}")
        for number, wave in enumerate(result.waves or (), 1):
            if (curve := wave.dispersion) is not None:
                speeds, errors = np.array(curve.phase_speed), np.array(curve.phase_speed_error)
                axes.fill_between(
                    curve.frequency, speeds - 2 * errors, speeds + 2 * errors, color="#d55e00", alpha=0.35
                )
                axes.plot(curve.frequency, speeds, ".-", color="#d55e00", markersize=3, linewidth=1)
                middle = curve.frequency[len(speeds) // 2], speeds[len(speeds) // 2]
                axes.annotate(str(number), middle, (4, 8), textcoords="offset points", path_effects=outline)
        unit = result._speed_unit()
        axes.set(
            xlabel="frequency (cycles per unit of time)", ylabel=f"phase speed ({unit})" if unit else "phase speed"
        )
        axes.set_title("Dispersion curves, each with a band of two standard errors")
        axes.legend(loc="upper right", fontsize=8)
