"""Waves over a plane: the count and the errors on made records, time and memory, and ObsPy's beamformer beside lrx.

python -m benchmarks.planes [--full] [counts] [rest] [times] [obspy]
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import plane_fields
from benchmarks.plane_fields import Made
from lrx.arrays import Floats
from lrx.result import WaveSummary
from lrx.waves.plane.measure import measured_on_a_plane
from lrx.waves.record import Record
from lrx.waves.table import measured

_FIRST_SEED = 1000  # lower seeds were used while the method was made
_TIMED_FIT = """
import json, sys, time, lrx
start = time.perf_counter()
result = lrx.fit(json.loads(sys.argv[1]))
seconds = time.perf_counter() - start
peak = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(f"{seconds:.1f} s, {peak / 2**20:.2f} GB, {len(result.waves)} wave(s)")
"""


def waves_of(made: Made) -> list[WaveSummary]:
    t, x, y, u = (made.arrays[name] for name in "txyu")
    places = np.column_stack([x, y] if u.ndim == 2 else [np.repeat(x, len(y)), np.tile(y, len(x))])
    record = Record(t, places, u.reshape(1, len(t), -1))
    return [wave.summary for wave in measured_on_a_plane(record, measured(record), None).waves]


def misses(velocity: Floats, truth: Floats) -> tuple[float, float]:
    """In speed, and in direction in degrees."""
    ratio = complex(*velocity) / complex(*truth)
    return abs(abs(ratio) - 1) * float(np.hypot(*truth)), abs(float(np.angle(ratio, deg=True)))


def counts(number: int) -> None:
    kinds: dict[str, Callable[[int], Made]] = {
        "arrays, 0 to 3 waves": lambda seed: plane_fields.array(seed, seed % 4),
        "movies, 0 to 3 waves": lambda seed: plane_fields.movie(seed, seed % 4),
        "drifting clouds": plane_fields.clouds,
    }
    for name, make in kinds.items():
        right, within = 0, []
        for made in map(make, range(_FIRST_SEED, _FIRST_SEED + number)):
            if len(waves := waves_of(made)) != len(made.velocities):
                continue
            right += 1
            for truth in made.velocities:
                wave = waves[int(np.argmin([np.linalg.norm(truth - own.velocity) for own in waves]))]
                errors = np.array([wave.speed_error, wave.direction_error])
                within.append(np.array(misses(np.array(wave.velocity), truth)) <= 2 * errors)
        speed, direction = np.mean(within, axis=0)
        print(f"{name}: {right} of {number} counted; within two errors: speed {speed:.0%}, direction {direction:.0%}")


def rest(number: int) -> None:
    for make in (plane_fields.array, plane_fields.movie):
        false = sum(bool(waves_of(make(2 * _FIRST_SEED + seed, 0))) for seed in range(number))
        print(f"{make.__name__}s in which nothing travels: {false} of {number} get a wave")


def times(_: int) -> None:
    """Of a whole fit from a file, in a process of its own."""
    for made in (plane_fields.array(_FIRST_SEED, 2, 20, 5000), plane_fields.movie(_FIRST_SEED, 1, 200, 256)):
        with tempfile.TemporaryDirectory() as folder:
            t, x, y, u = (made.arrays[name] for name in "txyu")
            np.savez(file := Path(folder) / "record.npz", t=t, x=x, y=y, u=u.astype(np.float32))
            target = {"file": str(file), "value": "u", "variables": list("txy")} | (
                {"axes": list("txy")} if u.ndim > 2 else {}
            )
            config = {"target": target, "profiles": [{"profile": "wave", "count": "auto"}]}
            print(f"{u.shape}: ", end="", flush=True)
            subprocess.run([sys.executable, "-c", _TIMED_FIT, json.dumps(config)], check=True)


def _by_obspy(made: Made) -> Floats:
    """The median over half-overlapping windows, given the band and a grid of slownesses that holds the wave."""
    from obspy import Stream, Trace
    from obspy.core.util import AttribDict
    from obspy.signal.array_analysis import array_processing

    stream = Stream([Trace(np.ascontiguousarray(own)) for own in made.arrays["u"].T])
    for trace, x, y in zip(stream, made.arrays["x"], made.arrays["y"], strict=True):
        trace.stats.coordinates = AttribDict(x=x, y=y, elevation=0.0)
    start, end = stream[0].stats.starttime, stream[0].stats.endtime
    grid = {"sll_x": -0.6, "slm_x": 0.6, "sll_y": -0.6, "slm_y": 0.6, "sl_s": 0.01}
    rules = {"semb_thres": -1e9, "vel_thres": -1e9, "frqlow": 0.02, "frqhigh": 0.15, "prewhiten": 0, "coordsys": "xy"}
    table = array_processing(stream, 256, 0.5, stime=start, etime=end, timestamp="julsec", **grid, **rules)
    angles = np.radians(270 - table[:, 3])
    slowness = np.median(table[:, 4] * [np.cos(angles), np.sin(angles)], axis=1)
    return np.asarray(slowness / (slowness @ slowness))


def obspy(number: int) -> None:
    """On arrays with one wave, since that beamformer gives one."""
    methods = {"lrx": lambda made: np.array(waves_of(made)[0].velocity), "ObsPy": _by_obspy}
    for name, method in methods.items():
        table = []
        for made in (plane_fields.array(_FIRST_SEED + seed, 1) for seed in range(max(number // 4, 3))):
            start = time.perf_counter()
            speed, direction = misses(method(made), made.velocities[0])
            table.append((speed / np.hypot(*made.velocities[0]), direction, time.perf_counter() - start))
        speed, direction, seconds = np.median(table, axis=0)
        print(
            f"{name}: medians of {len(table)}: speed off by {speed:.2%}, direction by {direction:.2f}°, {seconds:.2f} s"
        )


def main() -> None:
    parts = {part.__name__: part for part in (counts, rest, times, obspy)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--full", action="store_true", help="100 records of each kind in place of 12")
    options = parser.parse_args()
    for name in options.parts or parts:
        try:
            parts[name](100 if options.full else 12)
        except ModuleNotFoundError as missing:
            print(f"{name}: skipped, since {missing.name} is not installed")


if __name__ == "__main__":
    main()
