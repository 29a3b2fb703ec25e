"""Write shot.csv: a hammer blow on soil at 24 geophones, with two modes whose speeds fall as the frequency rises."""

from pathlib import Path

import numpy as np

t, x = np.arange(1000) * 0.002, 10 + 2.0 * np.arange(24)
f = np.fft.rfftfreq(len(t), t[1])[:, None]
spectra = 0
for factor, peak, size in ((1.0, 25, 1.0), (1.6, 45, 0.5)):
    speed = factor * (110 + 70 * np.exp(-f / 25))  # in m/s
    source = size * (f / peak) ** 3 * np.exp(-1.5 * (f / peak) ** 2)
    spectra += source / np.sqrt(x) * np.exp(-2j * np.pi * f * (0.1 + x / speed))
u = np.fft.irfft(spectra, len(t), axis=0)
u = u / u.std() + 0.2 * np.random.default_rng(0).standard_normal(u.shape)

path = Path(__file__).with_name("shot.csv")
header = ",".join(["time (s)", *(f"{place:g} m" for place in x)])
np.savetxt(path, np.column_stack([t, u]), "%.3f", ",", header=header, comments="")
print(f"Wrote {len(t)} rows of {len(x)} geophones to {path}")
