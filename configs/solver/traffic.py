"""A jam on a ring road, u_t + (u(1 - u))_x = 0, by Godunov's scheme. Run it to write what traffic.yaml lists."""

from pathlib import Path

import numpy as np

DENSITIES = (0.1, 0.14, 0.18, 0.22, 0.26, 0.3)
T = np.linspace(0, 2, 31)
X = (np.arange(100) + 0.5) / 100
STEPS_PER_FRAME = 10


def flux(u: np.ndarray) -> np.ndarray:
    return u * (1 - u)


def solve(density: float) -> np.ndarray:
    """u[i, j] at T[i] and X[j], from a bump on a road that has this density elsewhere."""
    ratio = (T[1] / STEPS_PER_FRAME) * len(X)
    frames = [density + 0.3 * np.exp(-40 * (X - 0.5) ** 2)]
    for _ in T[1:]:
        u = frames[-1]
        for _ in range(STEPS_PER_FRAME):
            outflow = np.minimum(flux(np.minimum(u, 0.5)), flux(np.maximum(np.roll(u, -1), 0.5)))
            u = u - ratio * (outflow - np.roll(outflow, 1))
        frames.append(u)
    return np.array(frames)


if __name__ == "__main__":
    folder = Path(__file__).parent / "snapshots"
    folder.mkdir(exist_ok=True)
    for density in DENSITIES:
        np.savez(folder / f"density-{density}.npz", t=T, x=X, u=solve(density))
    print(f"Wrote {len(DENSITIES)} snapshots to {folder}")
