"""`profile: wave` on measured records, on records at rest, on random ones beside a slant stack, and as a record grows.

python -m benchmarks.waves [measured] [rest] [errors] [random] [known] [growth] [ablation] [--seeds FIRST COUNT]
"""

import argparse
import time
from typing import NamedTuple

import numpy as np

import lrx
from benchmarks.common import DATA, heading, in_child, table
from benchmarks.wave_claims import ablation, at_rest, errors, measured_lines
from benchmarks.wave_fields import Record, record, slant_stack
from benchmarks.wave_records import PUBLIC, STANDARD
from lrx.result import Result

# A speed is right within this share. The seeds below the first one were used to tune the search.
_TOLERANCE = 0.05
_FIRST_SEED, _SEEDS = 10_000, 200


class Outcome(NamedTuple):
    field: Record
    waves: list
    seconds: float

    @property
    def is_right(self) -> bool:
        return are_right([wave.speed for wave in self.waves], self.field.speeds)

    @property
    def misses(self) -> list[float]:
        """Of each true speed, in stated errors."""
        pairs = zip(sorted(self.waves, key=lambda wave: wave.speed), sorted(self.field.speeds), strict=True)
        return [abs(wave.speed - speed) / (wave.speed_error or np.nan) for wave, speed in pairs]


def are_right(found: list[float], true: list[float]) -> bool:
    return len(found) == len(true) and np.allclose(sorted(found), sorted(true), rtol=_TOLERANCE, atol=0)


def timed(config: dict) -> tuple[Result, float]:
    start = time.perf_counter()
    return lrx.fit(config), time.perf_counter() - start


def outcome(seed: int) -> Outcome:
    field = record(seed)
    result, seconds = timed(field.config())
    return Outcome(field, result.waves, seconds)


def _summary(name: str, outcomes: list[Outcome]) -> list:
    misses = np.array([miss for own in outcomes if own.is_right for miss in own.misses])
    stacked = [are_right(slant_stack(own.field), own.field.speeds) for own in outcomes]
    seconds = [own.seconds for own in outcomes]
    return [
        name,
        len(outcomes),
        f"{np.mean([own.is_right for own in outcomes]):.0%}",
        f"{np.mean(stacked):.0%}",
        f"{np.mean(misses < 2):.0%}" if len(misses) else "",
        f"{np.median(seconds):.1f}, {max(seconds):.1f}",
    ]


def random_records(first: int, count: int) -> None:
    heading(f"Random records, seeds {first} to {first + count - 1}")
    outcome(first)
    outcomes = [outcome(seed) for seed in range(first, first + count)]
    groups = {
        "all": lambda field: True,
        "no wave": lambda field: not field.speeds,
        "three waves": lambda field: len(field.speeds) == 3,
        "grid, white noise": lambda field: not field.on_sensors and not field.is_correlated,
        "grid, correlated noise": lambda field: not field.on_sensors and field.is_correlated,
        "sensors, white noise": lambda field: field.on_sensors and not field.is_correlated,
        "sensors, correlated noise": lambda field: field.on_sensors and field.is_correlated,
    }
    chosen = {name: [own for own in outcomes if belongs(own.field)] for name, belongs in groups.items()}
    header = ["records", "number", "lrx right", "slant stack right", "within two errors", "seconds: median, most"]
    table(header, (_summary(name, own) for name, own in chosen.items() if own))


def _speeds(result: Result) -> str:
    return "; ".join(f"{wave.speed:.4g} ± {wave.speed_error:.1g} ({wave.share:.0%})" for wave in result.waves)


def _standard_row(name: str) -> list:
    result, seconds = timed(STANDARD[name].config())
    modes = " + ".join(str(wave.modes) for wave in result.waves)
    return [name, modes, f"{result.relative_error:.1e}", f"{seconds:.1f}"]


def _public_row(name: str) -> list:
    result, seconds = timed(PUBLIC[name].config())
    known = "; ".join(f"{low:.3g} to {high:.3g}" for low, high in PUBLIC[name].speeds)
    return [name, f"{result.samples:,}", known, _speeds(result), f"{result.relative_error:.1e}", f"{seconds:.1f}"]


def known_records() -> None:
    heading("Records with known waves")
    outcome(0)
    table(["test", "modes of each wave", "relative error", "seconds"], map(_standard_row, STANDARD))
    if DATA.is_dir():
        table(["record", "samples", "accepted", "found (share)", "relative error", "seconds"], map(_public_row, PUBLIC))


_GROWN = """
import time, lrx
from benchmarks.wave_claims import ablation, at_rest, errors, measured_lines
from benchmarks.wave_fields import crossing
lrx.fit(crossing(2_000))
config, start = crossing({samples}), time.perf_counter()
answer = [len(lrx.fit(config).waves), time.perf_counter() - start]
"""


def _growth_row(samples: int) -> list:
    (waves, seconds), megabytes = in_child(_GROWN.format(samples=samples))
    return [f"{samples:,}", waves, f"{seconds:.1f}", f"{megabytes:.0f}"]


def growth() -> None:
    heading("Two curved, fading waves in noise")
    table(["samples", "waves", "seconds", "peak MB"], map(_growth_row, (10_000, 100_000, 1_000_000, 10_000_000)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", default=["measured", "rest", "errors", "random", "known", "growth", "ablation"]
    )
    parser.add_argument("--seeds", nargs=2, type=int, default=[_FIRST_SEED, _SEEDS])
    arguments = parser.parse_args()
    parts = {"random": lambda: random_records(*arguments.seeds), "known": known_records, "growth": growth}
    parts |= {"measured": measured_lines, "rest": at_rest, "errors": errors, "ablation": ablation}
    for part in arguments.parts:
        parts[part]()
