"""What a config asks of the waves of a training."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeVar

from lrx.config import Experiment
from lrx.config.schema import ProfileEntry
from lrx.errors import InputError, suggest, under
from lrx.expansion.stored import time_axis
from lrx.reduction.forms import FITS_SHARE
from lrx.reduction.waves.stored import Waves

# In all. Without a tolerance a model stays small; each further mode would gain little and cost as much as the others.
_MOST_MODES, _MOST_MODES_FOR_A_TOLERANCE = 8, 24
_MOST_FOUND_WAVES = 6
_DEFAULT_GOAL = 5e-5  # few solvers are as accurate

Setting = TypeVar("Setting", str, float)


class WaveOptions(NamedTuple):
    """The keys of one wave. None leaves the choice to the validation."""

    modes: int | None = None
    widens: bool | None = None
    straight: bool = False

    @staticmethod
    def of(entry: ProfileEntry) -> WaveOptions:
        if entry.profile == "wave":
            widens = None if entry.width is None else entry.width == "learn"
            return WaveOptions(entry.modes, widens, entry.path == "straight")
        return WaveOptions(entry.modes or 1, entry.width == "learn", entry.path != "learn")


@dataclass(frozen=True)
class WaveSettings:
    """The keys of all waves.

    Attributes:
        along: Which of the two variables the paths, widths and amplitudes are functions of.
        period: Of the other variable, if the config gives it.
        counted: The options of each wave that the config counts.
        further: The options of the waves that `count: auto` adds, or None if it adds none.
        tolerance: The relative error that the model is to reach.
    """

    along: Literal[0, 1]
    period: float | None
    counted: tuple[WaveOptions, ...]
    further: WaveOptions | None
    tolerance: float | None

    @staticmethod
    def of(experiment: Experiment, variables: tuple[str, ...], tolerance: float | None) -> WaveSettings:
        check_entries(experiment, variables)
        entries = experiment.profiles
        along = agreed({entry.along for entry in entries}, "along") or variables[time_axis(variables)]
        return WaveSettings(
            along=0 if along == variables[0] else 1,
            period=agreed({entry.period for entry in entries}, "period"),
            counted=tuple(WaveOptions.of(entry) for entry in entries for _ in range(entry.count or 0)),
            further=next((WaveOptions.of(entry) for entry in entries if entry.count is None), None),
            tolerance=tolerance,
        )

    @property
    def goal(self) -> float:
        """The relative error of the fits below which nothing more is added."""
        return FITS_SHARE * self.tolerance if self.tolerance else _DEFAULT_GOAL

    @property
    def most_modes(self) -> int:
        return _MOST_MODES_FOR_A_TOLERANCE if self.tolerance else _MOST_MODES

    @property
    def most_waves(self) -> int:
        return len(self.counted) + (0 if self.further is None else _MOST_FOUND_WAVES)

    @property
    def has_straight_paths(self) -> bool:
        return any(options and options.straight for options in (*self.counted, self.further))

    def missing_waves(self, waves: Waves) -> int:
        return max(len(self.counted) - waves.count, 0)

    def options(self, j: int, waves: Waves) -> WaveOptions:
        """For `waves.frames[j]`, or for the next wave if there is no such entry yet."""
        if j < len(waves.frames) and not waves.frames[j].moves:
            return WaveOptions()
        earlier = sum(wave.moves for wave in waves.frames[:j])
        return self.counted[earlier] if earlier < len(self.counted) else self.further or WaveOptions()


def agreed(values: set[Setting | None], key: str) -> Setting | None:
    if len(values := values - {None}) > 1:
        raise InputError(f"The waves of a training share one `{key}`.", "Give all entries the same.", ("profiles",))
    return next(iter(values), None)


def check_entries(experiment: Experiment, variables: tuple[str, ...]) -> None:
    if len(variables) not in (2, 3):
        problem = f"Waves need two variables, a time and a place, or three on a plane, but there are {len(variables)}."
        raise InputError(problem, "Use `profile: learn`, or `basis: {pod: N}`.", ("profiles",))
    if experiment.unknowns or experiment.features or any(entry.coefficient for entry in experiment.basis):
        remedy = "Remove `unknowns`, `features` and `coefficient`, or give the profiles as formulas."
        raise InputError("In training, waves stand beside a fixed basis and POD modes alone.", remedy, ("profiles",))
    if experiment.loss not in (None, "squares"):
        raise InputError("Waves are trained by least squares.", "Remove `loss`.", ("loss",))
    for i, entry in enumerate(experiment.profiles):
        with under("profiles", i):
            if not entry.is_learned:
                remedy = "Write `profile: wave` for all entries, or give formulas without paths and widths."
                raise InputError("In training, a wave's profile is learned, and so are those beside it.", remedy)
            if entry.direction or entry.offset or entry.coefficient or entry.amplitude not in (None, "learn"):
                remedy = "Remove `direction`, `offset`, `coefficient` and a formula for `amplitude`."
                raise InputError("In training, a wave's path and amplitudes are learned.", remedy)
            if entry.along not in (None, *variables):
                remedy = suggest(entry.along, variables, "Variables")
                raise InputError(f"'{entry.along}' is no variable.", remedy, ("along",))
