"""The result of a fit: what `lrx.fit` returns and `result.json` holds."""

import os
from functools import cache
from typing import Any, Literal

import numpy as np
from pydantic import PrivateAttr

from lrx.data.metadata import Metadata
from lrx.data.points import as_points
from lrx.errors import InputError, suggest
from lrx.expansion.stored import Covariance, Stored, StoredExpansion, time_axis
from lrx.runs.files import write_json
from lrx.status import Status
from lrx.version import __version__

# The newest format that can be read. A file is written in the oldest format whose readers would read it rightly.
FORMAT = 3
# A fit that has stalled is called finished if it explains this share of the variance. For an equation, the bound on the
# relative error has to be below the second figure. Without a bound, the residual has to be ten times smaller still.
_GOOD_FIT, _GOOD_BOUND = 0.5, 1e-3


@cache
def versions() -> dict[str, str]:
    """The versions of lrx, Python and the numerical libraries, which every result records."""
    import platform
    from importlib.metadata import version

    return {"lrx": __version__, "python": platform.python_version()} | {
        name: version(name) for name in ("numpy", "scipy", "numba")
    }


class History(Stored):
    """The progress of a run, as in `history.csv`. Entry i of each list belongs to iteration i.

    An error is None as long as the search has found no finite one.
    """

    error: list[float | None]
    evaluations: list[int]
    seconds: list[float]


class WaveTrack(Stored):
    """A wave's centre, speed, height and width at each sensor or snapshot, as in `waves.csv`."""

    centre: list[list[float]]  # a list for each variable
    speed: list[float]
    amplitude: list[float]
    width: list[float]


class Dispersion(Stored):
    """A wave's speeds by rising frequency, in cycles per unit of time. They have the sign of the wave's speed."""

    frequency: list[float]
    phase_speed: list[float]
    phase_speed_error: list[float]
    group_speed: list[float]


class WaveSummary(Stored):
    """One wave of the table. docs/waves.md explains the fields.

    Attributes:
        speed: dx/dt where the wave has its energy. On a plane it is not negative.
        speed_error: One standard error.
        speed_range: The least and the greatest speed along its path and among its frequencies.
        share: Its part of the variance about the background.
        modes: How many terms of the expansion it has.
        evidence: How far it stands out, in standard errors.
        moves: What it is that travels.
        time_span: Between which times the record holds it.
        direction: On a plane, where it goes, in degrees anticlockwise from +x.
        back_azimuth: On a plane, where it comes from, in degrees clockwise from +y.
    """

    speed: float
    speed_error: float | None = None
    speed_range: tuple[float, float]
    share: float
    modes: int
    evidence: float | None = None
    moves: Literal["crests", "envelope", "pattern", "front"] | None = None
    time_span: tuple[float, float] | None = None
    direction: float | None = None
    direction_error: float | None = None
    back_azimuth: float | None = None
    velocity: tuple[float, float] | None = None
    dispersion: Dispersion | None = None
    track: WaveTrack | None = None


class WaveCandidate(Stored):
    """Something that may travel but is not reported as a wave, and why, in a sentence."""

    speed: float
    direction: float | None = None
    evidence: float
    reason: str

    @property
    def _does_travel(self) -> bool:
        """Whether it passed the tests, and is held back only by an alias or by the key `speed`. Its reason then
        says so.
        """
        return "`speed`" in self.reason


class WaveWindow(Stored):
    """A wave as one window of the record shows it. `wave` counts the window's own waves from 1, by falling share."""

    start: float
    end: float
    wave: int
    speed: float
    speed_error: float | None = None
    direction: float | None = None
    direction_error: float | None = None


class Document(Stored):
    """What a fit's result and a trained model have in common: the file's format, and a record of the run."""

    format: int = 1
    status: Status
    reason: str
    evaluations: int
    seconds: float
    notes: list[str] = []
    config: dict[str, Any]
    versions: dict[str, str]

    @property
    def _measure(self) -> str:
        """What `error` measures."""
        target = self.config.get("target")
        return "residual" if isinstance(target, dict) and "equation" in target else "error"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the JSON file that `lrx.load` and `lrx predict` read."""
        entries = self.model_dump(exclude_none=True)
        if "no_error_bound" in entries and entries["kind"] == "result":
            entries["error_bound"] = None
        first = (
            "format",
            "kind",
            "variables",
            "status",
            "reason",
            "error",
            "relative_error",
            "error_bound",
            "no_error_bound",
            "rss",
            "explained",
            "waves",
            "candidates",
            "iterations",
        )
        last = ("history", "config", "versions")
        order = [*first, *(key for key in entries if key not in first + last), *last]
        write_json(path, {key: entries[key] for key in order if key in entries})


class Result(StoredExpansion, Document):
    """A fitted expansion, with its errors and with how the search ended. `predict` evaluates it.

    `error` is the weighted norm of what the fit leaves of the target, in the target's units, and `relative_error` is
    that over the target's norm. For an equation both measure the residual, and `error_bound` bounds the error in u.
    """

    kind: Literal["result"] = "result"
    error: float
    relative_error: float
    error_bound: float | None = None  # for an equation: on the relative L2 error in u
    no_error_bound: str | None = None  # why an equation has none
    rss: float | None = None
    explained: float | None = None
    waves: list[WaveSummary] | None = None
    candidates: list[WaveCandidate] | None = None
    windows: list[WaveWindow] | None = None
    metadata: Metadata | None = None
    iterations: int
    samples: int
    no_standard_errors: str | None = None  # why some or all are missing
    covariance: Covariance | None = None
    loss_scale: float | None = None  # the standard deviation that a robust loss estimated
    digits: int | None = None  # that the printed numbers need to give the fit, if more than usual
    history: History
    _pictures: dict[str, Any] = PrivateAttr(default_factory=dict)  # for the picture of a fit of waves; not stored

    @property
    def _ending(self) -> str:
        """The status for a reader. A search for the best fit to noisy data ends by stalling, and has not failed."""
        is_good = self.waves is not None or (self.explained or 0) > _GOOD_FIT
        if self._measure == "residual":
            is_learned = is_good or any(ridge.spline for ridge in self.ridges)
            is_good = is_learned and self.relative_error < _GOOD_BOUND / 10
            if self.error_bound is not None:
                tolerance = self.config.get("algorithm", {}).get("tolerance")
                is_good = tolerance is None and self.error_bound < _GOOD_BOUND
        return "finished" if self.status == "stalled" and is_good else self.status

    def _speed_unit(self) -> str:
        time = time_axis(self.variables)
        return self.metadata.speed_unit(self.variables[time], self.variables[int(time == 0)]) if self.metadata else ""

    def predict(self, points: Any, /, **parameters: float) -> np.ndarray:
        """The expansion at `points`, of shape (n, d): one value a point, or one column a field.

        A parameter can only have the value that was fitted.
        """
        for name, value in parameters.items():
            if name not in self.parameters:
                raise InputError(
                    f"The result has no parameter '{name}'.", suggest(name, self.parameters, "Its parameters")
                )
            if value != self.parameters[name]:
                problem = f"This is a fit for {name} = {self.parameters[name]!r} alone, not for {value}."
                raise InputError(problem, "`lrx train` builds a model for a range of values.")
        return self._shaped(as_points(points, self.variables, self.metadata), self.metadata)

    def __repr__(self) -> str:
        terms = f"{len(self.basis)} basis functions and {len(self.ridges)} ridges"
        if self.waves is not None:
            speeds = ", ".join(f"{wave.speed:.4g}" for wave in self.waves)
            terms = f"waves at the speeds {speeds}" if self.waves else "no wave"
        error = f"relative {self._measure} {self.relative_error:.3g}"
        if self.error_bound is not None:
            error = f"relative error at most {self.error_bound:.3g}"
        return f"<lrx result: {terms}, {error}, {self._ending}>"

    __str__ = __repr__
