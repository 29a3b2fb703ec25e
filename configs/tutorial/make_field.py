"""Write field.csv: a noisy record of a wave packet that runs right and a bore that runs left."""

from pathlib import Path

import numpy as np

t, x = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 4, 81), np.linspace(0, 10, 101), indexing="ij"))
packet = np.exp(-((x - 1.5 * t - 2) ** 2)) * np.cos(5 * (x - 1.5 * t))
bore = 0.4 * (1 + np.tanh(3 * (x + 0.7 * t - 8)))
height = packet + bore + 0.03 * np.random.default_rng(0).standard_normal(len(t))
path = Path(__file__).with_name("field.csv")
np.savetxt(path, np.column_stack([t, x, height]), "%.5g", ",", header="t,x,height", comments="")
print(f"Wrote {len(t)} samples to {path}")
