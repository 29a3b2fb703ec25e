"""Write gauges.csv: ten gauges in a flume, where a pulse runs up a beach and its echo runs back."""

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

rng = np.random.default_rng(0)
t, x = np.arange(0, 40, 0.04)[:, None], np.array([0, 1.5, 3.5, 5, 7, 8.5, 10, 12, 13, 14])
speed = 1.8 - 0.05 * x  # in m/s; the water gets shallower
delay = np.log(1.8 / speed) / 0.05
pulse = 4 * (1.8 / speed) ** 0.5 / np.cosh((t - 6 - delay) / 0.6) ** 2
phase = (t - 31 + delay) / (1.3 - 0.03 * x)
echo = 2.5 * np.exp(0.04 * (x - 14)) * np.exp(-(phase**2)) * np.cos(2.5 * phase)
noise = 0.25 * gaussian_filter1d(rng.standard_normal((len(t), len(x))), 3, axis=0)
height = pulse + echo + noise + rng.normal(0, 0.5, len(x))  # no gauge has quite the right zero

path = Path(__file__).with_name("gauges.csv")
header = ",".join(["time (s)", *(f"{place:g} m" for place in x)])
np.savetxt(path, np.column_stack([t, height]), "%.2f", ",", header=header, comments="")
print(f"Wrote {len(t)} rows of {len(x)} gauges to {path}")
