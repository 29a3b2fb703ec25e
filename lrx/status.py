"""The ways in which a run ends."""

from typing import Literal

Status = Literal["converged", "stalled", "iteration_limit", "time_limit", "interrupted"]
