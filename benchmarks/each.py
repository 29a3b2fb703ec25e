"""`lrx fit --each` on small records, against fitting them one after another on one thread, in one process."""

import csv
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import heading, table

CONFIG = {"target": {"value": "u", "variables": ["t", "x"]}, "profiles": [{"profile": "wave", "count": "auto"}]}
# The plain loop writes only the results, and is timed with its imports, as the command is.
LOOP = f"""
import glob, json, lrx
config, speeds = {CONFIG!r}, []
for name in sorted(glob.glob("*.npz")):
    result = lrx.fit(config | {{"target": config["target"] | {{"file": name}}}}, threads=1)
    result.save(name + ".json")
    speeds += [wave.speed for wave in result.waves]
print(json.dumps(speeds))
"""


def write_records(folder: Path, count: int) -> None:
    """Each is one pulse in 5% of noise, on 32 times and 48 places."""
    rng = np.random.default_rng(0)
    t, x = np.linspace(0, 1, 32), np.linspace(0, 1, 48)
    for number in range(count):
        pulse = np.exp(-150 * (x - 0.2 - rng.uniform(0.2, 0.6) * t[:, None]) ** 2)
        np.savez(folder / f"{number:04}.npz", u=pulse + 0.05 * rng.normal(size=pulse.shape), t=t, x=x)
    (folder / "config.yaml").write_text(json.dumps(CONFIG))


def timed(folder: Path, *arguments: str) -> tuple[float, bytes]:
    start = time.perf_counter()
    output = subprocess.run([sys.executable, *arguments], cwd=folder, check=True, stdout=subprocess.PIPE).stdout
    return time.perf_counter() - start, output


def main(count: int) -> None:
    heading("Many records")
    command = "-m", "lrx", "fit", "config.yaml", "--quiet", "--no-plots", "--out", "out", "--each"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_records(folder, count)
        timed(folder, *command, "000[01].npz")  # compiles
        loop, printed = timed(folder, "-c", LOOP)
        each, _ = timed(folder, *command, "*.npz")
        with (folder / "out" / "summary.csv").open() as file:
            speeds = [float(row["speed"]) for row in csv.DictReader(file) if row["speed"]]
    row = count, f"{loop:.1f}", f"{each:.1f}", f"{each / loop:.2f}", "yes" if speeds == json.loads(printed) else "NO"
    table(("records", "one after another (s)", "--each (s)", "ratio", "same speeds"), [row])


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
