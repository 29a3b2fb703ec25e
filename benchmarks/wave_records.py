"""Records with known waves: the standard tests of transport reduction, and public measurements."""

import importlib.util
import json
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.common import DATA

AUTO = {"profile": "wave", "count": "auto"}


def on_grid(u: np.ndarray, t: np.ndarray, x: np.ndarray, **entry: object) -> dict:
    """The config for waves in u[t, x]."""
    return {"target": {"value": u, "variables": {"t": t, "x": x}, "axes": ["t", "x"]}, "profiles": [AUTO | entry]}


RECORDS = DATA.parent / "records"


def measured_records(kind: str) -> dict[str, tuple[dict, dict]]:
    """The arrays and the truth of each record in `lines`, `curves` or `planes`; none where the folder is absent."""
    if not RECORDS.is_dir():
        return {}
    index = json.loads((RECORDS / kind / "index.json").read_text())
    return {name: (dict(np.load(RECORDS / kind / f"{name}.npz")), truth) for name, truth in index.items()}


def scorer(name: str = "score"):
    """The module that judges the measured records, or with the name "baseline" the plain measurement beside it."""
    specification = importlib.util.spec_from_file_location(name, RECORDS / f"{name}.py")
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


def bump(z: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-((z / width) ** 2))


def sine_path() -> dict:
    t, x = np.arange(200)[:, None] / 400, np.arange(400) / 400
    path = 0.25 + 0.25 * np.cos(7 * np.pi * t)
    u = sum(np.sin(4 * np.pi * r * t) * bump(x - path - 0.1 * r, 0.0125) for r in range(1, 5))
    return on_grid(u + bump(x - 0.2 - t, 0.0125), t[:, 0], x)


def many_modes() -> dict:
    t, x = np.arange(200)[:, None] / 400, np.arange(400) / 400
    left = sum(np.sin(4 * np.pi * r * t) * bump(x - 0.5 - 0.1 * r + t, 0.0125) for r in range(1, 5))
    right = sum(np.cos(4 * np.pi * r * t) * bump(x - 0.2 - 0.1 * r - t, 0.0125) for r in range(1, 3))
    return on_grid(left + right, t[:, 0], x)


def cubic_crossing() -> dict:
    t, x = np.linspace(-10, 10, 200)[:, None], np.arange(400.0)
    curved = np.sin(np.pi * t / 10) * bump(x - 201.5 - 0.8 * t - 0.15 * t**3, 32**0.5)
    straight = np.cos(np.pi * t / 10) * bump(x - 202 + 18 * t, 32**0.5)
    return on_grid(curved + straight, t[:, 0], x)


def diffusion() -> dict:
    t, x = np.linspace(0, 0.6, 200)[:, None], np.linspace(0, 1, 400)
    width = np.sqrt(0.0004 + 0.004 * t)
    return on_grid(0.02 / width * bump(x - 0.15 - t, 2**0.5 * width), t[:, 0], x)


def sod() -> dict:
    """The density of the exact solution for γ = 1.4, with the states given by Toro (2009), table 4.3."""
    t, x = np.linspace(0.002, 0.2, 100)[:, None], (np.arange(400) + 0.5) / 400
    ray, sound = (x - 0.5) / t, 1.4**0.5
    fan = np.maximum(5 / 6 - ray / (6 * sound), 0) ** 5
    regions = [ray < -sound, ray < -0.07027, ray < 0.92745, ray < 1.75216]
    return on_grid(np.select(regions, [1.0, fan, 0.42632, 0.26557], 0.125), t[:, 0], x)


def variable_speed() -> dict:
    """u_t + (0.2 + sin²(x − 1))·u_x = 0, by the time that a characteristic takes from x = 1."""
    t, x = np.linspace(0, 8, 200)[:, None], np.arange(400) * 2 * np.pi / 400
    rate = 0.24**0.5
    phase = np.unwrap(np.arctan2(6**0.5 * np.sin(x - 1), np.cos(x - 1))) - rate * t
    foot = np.unwrap(np.arctan2(np.sin(phase) / 6**0.5, np.cos(phase)), axis=0)
    foot += 2 * np.pi * np.round((phase - foot) / (2 * np.pi))
    return on_grid(bump(foot, 0.1), t[:, 0], x)


class Standard(NamedTuple):
    config: Callable[[], dict]
    waves: set[int]  # the numbers that are right
    error: float  # the relative one that it has to reach


STANDARD = {
    "sine path": Standard(sine_path, {2}, 1e-3),
    "many modes": Standard(many_modes, {2}, 1e-3),
    "cubic crossing": Standard(cubic_crossing, {2}, 1e-3),
    "diffusion": Standard(diffusion, {1}, 1e-4),
    "variable speed": Standard(variable_speed, {1}, 1e-4),
    "Sod": Standard(sod, {1, 3}, 6e-3),  # one wave that widens, or the fan, the contact and the shock
}


class Public(NamedTuple):
    file: str
    keys: dict
    speeds: list[tuple[float, float]]  # for each known wave, the range in which its speed lies
    period: float | None = None

    def config(self) -> dict:
        entry = AUTO if self.period is None else AUTO | {"period": self.period}
        return {"target": {"file": str(DATA / self.file), **self.keys}, "profiles": [entry]}


def near(*speeds: float, share: float = 0.08) -> list[tuple[float, float]]:
    return [(speed - share * abs(speed), speed + share * abs(speed)) for speed in speeds]


def _named(value: str, axes: tuple[str, str] = ("x", "t")) -> dict:
    return {"value": value, "variables": ["t", "x"], "axes": list(axes)}


_GAUGES = {"t": "Time", "x": [12.64, 15.04, 17.22, 19.40, 20.86, 22.33, 22.80]}
_DEPTHS = {"t": "time_cst", "x": {"from": "header"}}
_GLOBE = {"value": "CHI", "variables": {"t": "time", "x": "lon"}}
_PIXELS = {"t": {"start": 0, "step": 1.114}, "x": {"start": 0, "step": 0.45}}
_GEOPHONES = {"t": {"start": 0, "step": 0.001}, "x": {"start": 10, "step": 2}}
_FRAMES = {"t": {"start": 0, "step": 0.02}, "x": {"file": str(DATA / "waves/flume_x.mat"), "name": "x_coordinates"}}
PUBLIC = {
    "tank": Public("measured/tank_gauges.txt", {"value": "rest", "variables": _GAUGES}, near(1.26, -1.26)),
    "soil": Public("measured/soil_temperature.csv", {"value": "rest", "variables": _DEPTHS}, near(3.0)),
    "velocity potential": Public("measured/velocity_potential.nc", _GLOBE, [(0.92 * 9, 10)]),
    "velocity potential, periodic": Public("measured/velocity_potential.nc", _GLOBE, [(9, 10)], 360),
    "blood flow": Public("measured/blood_flow.tif", {"variables": _PIXELS, "axes": ["t", "x"]}, near(1.46)),
    "surface waves": Public("measured/surface_waves.dat", {"value": "rest", "variables": _GEOPHONES}, [(110, 173)]),
    "radar": Public("measured/radar.npz", _named("u"), near(0.2998, 0.104)),
    "flume": Public("waves/flume.mat", {"variables": _FRAMES}, near(-0.69)),
    "KdV solitons": Public("waves/kdv_two_solitons.mat", _named("usol"), near(1.0, 0.5)),
    "KdV, wrapping": Public("waves/kdv_periodic.mat", _named("u"), near(9.0)),
    "KdV, periodic": Public("waves/kdv_periodic.mat", _named("u"), near(9.0), 2 * np.pi),
    "Burgers": Public("waves/burgers.mat", _named("usol"), [(0.0, 1.0)]),
    "wildfire": Public("waves/wildfire.npz", _named("temperature", ("t", "x")), near(0.214, -0.214)),
}
