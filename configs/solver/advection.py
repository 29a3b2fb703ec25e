"""A Lax-Wendroff solver for u_t + speed * u_x = 0. Run it to write the snapshots that advection.yaml lists."""

from pathlib import Path

import numpy as np

SPEEDS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
T = np.linspace(0, 1, 51)
X = np.linspace(0, 2, 401)
STEPS_PER_FRAME = 5


def initial(x: np.ndarray) -> np.ndarray:
    return np.exp(-100 * (x - 0.4) ** 2) * (1 + 0.5 * np.sin(15 * x))


def solve(speed: float) -> np.ndarray:
    """u[i, j] at T[i] and X[j]."""
    courant = speed * (T[1] / STEPS_PER_FRAME) / X[1]
    frames = [initial(X)]
    for _ in T[1:]:
        u = frames[-1].copy()
        for _ in range(STEPS_PER_FRAME):
            u[1:-1] += courant / 2 * (u[:-2] - u[2:]) + courant**2 / 2 * (u[2:] - 2 * u[1:-1] + u[:-2])
        frames.append(u)
    return np.array(frames)


if __name__ == "__main__":
    folder = Path(__file__).parent / "snapshots"
    folder.mkdir(exist_ok=True)
    for speed in SPEEDS:
        np.savez(folder / f"speed-{speed}.npz", t=T, x=X, u=solve(speed))
    print(f"Wrote {len(SPEEDS)} snapshots to {folder}")
