"""What a config asks of the waves on a plane."""

from __future__ import annotations

from dataclasses import dataclass

from lrx.config import Experiment
from lrx.config.schema import ProfileEntry
from lrx.errors import InputError
from lrx.expansion.stored import time_axis
from lrx.reduction.forms import FITS_SHARE
from lrx.reduction.waves.settings import agreed, check_entries

_MOST_COUNTED_WAVES = 6
# Without a tolerance the fits aim at an error that few solvers on a plane reach themselves.
_DEFAULT_GOAL = 1e-4


@dataclass(frozen=True)
class FrameSettings:
    """The entries of `profiles` and the tolerance, as the growth of frames needs them.

    Attributes:
        time: Which variable the frames move along. The other two are the places, in their order.
        counted: An entry of `profiles` for each wave that has to be there.
        spare: The entry for the waves that `count: auto` may add.
        goal: The relative error at which the growth ends.
    """

    time: int
    period: float | None
    counted: tuple[ProfileEntry, ...]
    spare: ProfileEntry | None
    goal: float

    @staticmethod
    def of(experiment: Experiment, variables: tuple[str, ...], tolerance: float | None) -> FrameSettings:
        check_entries(experiment, variables)
        if any(entry.pod is None for entry in experiment.basis):
            remedy = "Remove the functions from `basis`; what stands still is learned."
            raise InputError("In training, only POD modes may stand beside waves on a plane.", remedy, ("basis",))
        entries = experiment.profiles
        along = agreed({entry.along for entry in entries}, "along")
        return FrameSettings(
            time=time_axis(variables) if along is None else variables.index(along),
            period=agreed({entry.period for entry in entries}, "period"),
            counted=tuple(entry for entry in entries for _ in range(entry.count or 0)),
            spare=next((entry for entry in entries if entry.count is None), None),
            goal=FITS_SHARE * tolerance if tolerance else _DEFAULT_GOAL,
        )

    @property
    def most_waves(self) -> int:
        return len(self.counted) + (0 if self.spare is None else _MOST_COUNTED_WAVES)

    def entry(self, number: int) -> ProfileEntry:
        """For the wave of that number, counted from 0."""
        entry = self.counted[number] if number < len(self.counted) else self.spare
        assert entry is not None
        return entry
