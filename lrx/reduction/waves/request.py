"""What a config asks of the waves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeVar

from lrx.config import Experiment
from lrx.config.schema import ProfileEntry
from lrx.errors import InputError, suggest, under
from lrx.expansion.stored import time_axis
from lrx.reduction.waves.stage import Move
from lrx.reduction.waves.stored import Waves

# In all. Without a tolerance a model stays small; each further mode would gain little and cost as much as the others.
_MOST_MODES, _MOST_MODES_FOR_A_TOLERANCE = 8, 24
_MOST_COUNTED_WAVES = 6
# The single fits aim at this share of the tolerance, and leave the rest to the interpolation.
_FITS_SHARE = 0.3
_DEFAULT_GOAL = 1e-5

Setting = TypeVar("Setting", str, float)


class Wish(NamedTuple):
    """For one wave. None leaves the choice to the validation."""

    modes: int | None = None
    widens: bool | None = None
    straight: bool = False

    @staticmethod
    def of(entry: ProfileEntry) -> Wish:
        if entry.profile == "wave":
            widens = None if entry.width is None else entry.width == "learn"
            return Wish(entry.modes, widens, entry.path == "straight")
        return Wish(entry.modes or 1, entry.width == "learn", entry.path != "learn")


@dataclass(frozen=True)
class Request:
    along: Literal[0, 1]
    period: float | None
    wishes: tuple[Wish, ...]  # for the waves that are counted
    spare: Wish | None  # for those that `count: auto` adds
    tolerance: float | None

    @staticmethod
    def of(experiment: Experiment, variables: tuple[str, ...], tolerance: float | None) -> Request:
        _check(experiment, variables)
        entries = experiment.profiles
        along = _agreed({entry.along for entry in entries}, "along") or variables[time_axis(variables)]
        return Request(
            along=0 if along == variables[0] else 1,
            period=_agreed({entry.period for entry in entries}, "period"),
            wishes=tuple(Wish.of(entry) for entry in entries for _ in range(entry.count or 0)),
            spare=next((Wish.of(entry) for entry in entries if entry.count is None), None),
            tolerance=tolerance,
        )

    @property
    def goal(self) -> float:
        return _FITS_SHARE * self.tolerance if self.tolerance else _DEFAULT_GOAL

    @property
    def most_modes(self) -> int:
        return _MOST_MODES_FOR_A_TOLERANCE if self.tolerance else _MOST_MODES

    @property
    def most_waves(self) -> int:
        return len(self.wishes) + (0 if self.spare is None else _MOST_COUNTED_WAVES)

    def is_missed_by(self, fit_error: float) -> bool:
        """Whether fits with this error leave too little of the tolerance for the rest."""
        return self.tolerance is not None and fit_error > self.tolerance / 2

    def owes(self, move: Move, waves: Waves) -> bool:
        """Whether the config demands it."""
        if move.kind == "wave":
            return _moving(waves, len(waves.frames)) < len(self.wishes)
        if move.kind == "mode":
            return waves.frames[move.number].modes < (self.wish(move.number, waves).modes or 0)
        return move.kind == "width" and self.wish(move.number, waves).widens is True

    def allows(self, move: Move, waves: Waves) -> bool:
        if self.owes(move, waves):
            return True
        if move.kind == "width":
            return self.wish(move.number, waves).widens is None
        if move.kind == "early knots":  # on them a straight path has second differences
            return not any(wish and wish.straight for wish in (*self.wishes, self.spare))
        if waves.modes >= self.most_modes:
            return False
        if move.kind == "wave":
            return _moving(waves, len(waves.frames)) < self.most_waves
        return move.kind == "background" or self.wish(move.number, waves).modes is None

    def wish(self, j: int, waves: Waves) -> Wish:
        """For frame j, or for the next wave if there is no such frame yet."""
        if j < len(waves.frames) and not waves.frames[j].moves:
            return Wish()
        earlier = _moving(waves, j)
        return self.wishes[earlier] if earlier < len(self.wishes) else self.spare or Wish()


def _moving(waves: Waves, before: int) -> int:
    return sum(wave.moves for wave in waves.frames[:before])


def _agreed(values: set[Setting | None], key: str) -> Setting | None:
    if len(values := values - {None}) > 1:
        raise InputError(f"The waves of a training share one `{key}`.", "Give all entries the same.", ("profiles",))
    return next(iter(values), None)


def _check(experiment: Experiment, variables: tuple[str, ...]) -> None:
    if len(variables) != 2:
        problem = f"Waves need two variables, a time and a place, but there are {len(variables)}."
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
