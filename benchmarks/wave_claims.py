"""What `profile: wave` claims: on measured records beside the baseline, on records at rest, and in its errors."""

import time
from collections import Counter
from contextlib import ExitStack

import numpy as np

import lrx
from benchmarks import wave_trials
from benchmarks.common import heading, table
from benchmarks.wave_fields import record
from benchmarks.wave_records import measured_records, on_grid, scorer
from benchmarks.wave_rules import RULES, without
from lrx.waves.record import Record
from lrx.waves.table import measured

# The seeds below this one were used while the rules were chosen.
_FIRST_SEED = 7000


def _waves(arrays: dict) -> list:
    return lrx.fit(on_grid(arrays["u"], arrays["t"], arrays["x"])).waves


def _measured_waves(arrays: dict) -> list:
    """By the measurement alone, without the fit."""
    order, u = np.argsort(arrays["x"]), arrays["u"].astype(float)
    values = u[None, :, order] / np.nanmax(np.abs(u))
    return measured(Record(arrays["t"].astype(float), arrays["x"][order, None].astype(float), values)).waves


def _verdicts(records: dict, find) -> tuple[dict, list]:
    score, verdicts, seconds = scorer(), {}, []
    for name, (arrays, truth) in records.items():
        start = time.perf_counter()
        waves = find(arrays)
        seconds.append(time.perf_counter() - start)
        verdicts[name] = score.judge_waves(list(waves), truth)
    return verdicts, seconds


def measured_lines() -> None:
    if not (records := measured_records("lines")):
        return
    heading("Measured records")
    _waves(records["tank"][0])
    aside, rows = sorted(records)[1::3], []
    for label, find in (("lrx", _waves), ("baseline", scorer("baseline").find_waves)):
        verdicts, seconds = _verdicts(records, find)
        for part, names in (("all", records), ("the third that was set aside", aside)):
            counts = Counter(verdicts[name] for name in names)
            times = f"{np.median(seconds):.2f}, {max(seconds):.1f}" if names is records else ""
            rows.append([label, part, counts["right"], counts["missed"], counts["wrong"], times])
        print(f"{label}, not right:", {name: verdict for name, verdict in verdicts.items() if verdict != "right"})
    table(["method", "records", "right", "missed", "wrong", "seconds: median, most"], rows)


def _textures() -> list[dict]:
    return [arrays for arrays, _ in measured_records("lines").values()]


def at_rest() -> None:
    heading("Records at rest")
    seeds, textures = range(_FIRST_SEED, _FIRST_SEED + 20), _textures()
    kinds = {kind: [wave_trials.at_rest(kind, seed) for seed in seeds] for kind in wave_trials.AT_REST}
    if textures:
        scrambled = [
            wave_trials.scrambled(textures[seed % len(textures)], seed) for seed in range(seeds[0], seeds[0] + 40)
        ]
        kinds["measured, each sensor moved in time"] = scrambled
    table(
        ["kind", "records", "given a wave"],
        ([kind, len(own), sum(bool(_waves(r)) for r in own)] for kind, own in kinds.items()),
    )


def _error_row(kind: str, trials: list) -> list:
    found = [(_waves(arrays), speed) for arrays, speed in trials]
    misses = np.array([(waves[0].speed - speed) / waves[0].speed_error for waves, speed in found if waves])
    return [
        kind,
        len(trials),
        len(misses),
        f"{np.mean(np.abs(misses) < 2):.0%}",
        f"{1 / np.sqrt(np.mean(misses**2)):.1f}",
    ]


def errors() -> None:
    heading("Stated errors")
    seeds, textures = range(_FIRST_SEED, _FIRST_SEED + 40), _textures()
    kinds = {kind: [wave_trials.disturbed(kind, seed) for seed in seeds] for kind in wave_trials.DISTURBED}
    if textures:
        kinds["added to a measured record"] = [
            wave_trials.with_known_wave(textures[s % len(textures)], s) for s in seeds
        ]
    header = ["disturbance", "records", "found", "within two errors", "error over true scatter"]
    table(header, (_error_row(*pair) for pair in kinds.items()))


def _made_records() -> dict:
    """Made records of the kinds that the measured ones lack, with truths in the scorer's form."""
    records = {}
    for seed in range(_FIRST_SEED, _FIRST_SEED + 2):
        for kind in wave_trials.AT_REST:
            records[f"{kind} {seed}"] = wave_trials.at_rest(kind, seed), []
        arrays, speed = wave_trials.disturbed("hum", seed)
        records[f"pulse in hum {seed}"] = arrays, [speed]
    for seed in range(8):
        field = record(_FIRST_SEED + seed)
        records[f"random {seed}"] = {"t": field.t, "x": field.x, "u": field.u}, field.speeds
    t, x = np.arange(600) * 0.05, np.arange(12.0)
    records["aliased tone"] = {"t": t, "x": x, "u": np.sin(2 * np.pi * (t[:, None] - x / 1.25) / 1.3)}, [1.25]
    return {
        name: (arrays, {"waves": [sorted([0.95 * speed, 1.05 * speed]) for speed in speeds], "allowed": []})
        for name, (arrays, speeds) in records.items()
    }


def ablation() -> None:
    if not (records := measured_records("lines")):
        return
    heading("The measurement alone, with one rule taken out")
    records |= _made_records()
    order, rows, whole = ["wrong", "missed", "right"], [], {}
    for rule in [None, *RULES]:
        with ExitStack() as stack:
            for patch in without(rule):
                stack.enter_context(patch)
            verdicts = _verdicts(records, _measured_waves)[0]
        whole, counts = whole or verdicts, Counter(verdicts.values())
        lost = [name for name in records if order.index(verdicts[name]) < order.index(whole[name])]
        rows.append([rule or "none", counts["right"], counts["missed"], counts["wrong"], ", ".join(lost[:4])])
        print(rows[-1], flush=True)
    table(["rule taken out", "right", "missed", "wrong", "records that get worse"], rows)
