"""All that the analysis of a record hands to its result."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from lrx.config.schema import Algorithm
from lrx.expansion.stored import StoredDispersiveWave, StoredExpansion, StoredPattern
from lrx.problem.motion import Motion
from lrx.problem.problem import Problem
from lrx.problem.solve import Solution
from lrx.result import WaveCandidate, WaveSummary, WaveWindow
from lrx.runs.run import Run
from lrx.waves.dispersion.curves import Curve
from lrx.waves.dispersion.modes import Modes, as_a_wave, may_be, with_curve
from lrx.waves.notes import wave_notes
from lrx.waves.record import Layout, Record
from lrx.waves.speeds import Speeds
from lrx.waves.table import Table


class Request(NamedTuple):
    """A record, and what the config asks of it.

    Attributes:
        layout: Where the problem's rows stand in the record.
        motion: The keys of the entry of `profiles` that asks for waves.
    """

    problem: Problem
    layout: Layout
    record: Record
    motion: Motion
    algorithm: Algorithm
    run: Run


@dataclass(eq=False)
class Reported:
    """One wave of the table.

    Attributes:
        summary: Its entry.
        terms: The indices of its terms in the solution's expansion.
        measured: Its measurement, if the measurement found it.
        remarks: Ends of sentences that begin with "Wave 2".
        stored: Its term, if that is a pattern or a dispersive wave and no ridge.
    """

    summary: WaveSummary
    terms: tuple[int, ...] = ()
    measured: Speeds | None = None
    remarks: list[str] = field(default_factory=list)
    stored: StoredPattern | StoredDispersiveWave | None = None


@dataclass(eq=False)
class Findings:
    """The waves of a record, and the expansion that holds them.

    Attributes:
        solution: The expansion of ridges. Its values and its error include the terms that are no ridges.
        weighted: The problem with the rows and the weights on which it was fitted.
        background: The indices of the expansion's terms that stand still.
        still_patterns: The background on a plane.
        loss_scale: The standard deviation that a robust loss estimated.
        is_cut_short: Whether a limit of the config ended the fit.
        steps: How many lines of the history the fit has written, and `evaluations` how often it solved for
            coefficients.
        pictures: What the pictures show of the measurement, by name.
    """

    solution: Solution
    weighted: Problem
    waves: list[Reported] = field(default_factory=list)
    candidates: list[WaveCandidate] = field(default_factory=list)
    windows: list[WaveWindow] | None = None
    notes: list[str] = field(default_factory=list)
    background: list[int] = field(default_factory=list)
    still_patterns: list[StoredPattern] = field(default_factory=list)
    loss_scale: float | None = None
    is_cut_short: bool = False
    steps: int = 0
    evaluations: int = 1
    pictures: dict[str, object] = field(default_factory=dict)

    def add_curves(self, table: Table, modes: Modes) -> dict[Curve, Reported]:
        """Give each wave its dispersion curve, and add the curves that are waves of their own.

        Returns each curve's wave.
        """
        waves = {}
        unmeasured = [wave for wave in self.waves if wave.measured is None]  # the fit alone has found these
        for curve in modes.further:
            if wave := next((own for own in unmeasured if may_be(curve, own.summary)), None):
                unmeasured.remove(wave)
                wave.summary, waves[curve] = with_curve(wave.summary, curve), wave
            else:
                waves[curve] = Reported(as_a_wave(curve))
                self.waves.append(waves[curve])
        self.candidates += modes.candidates
        for index, curve in modes.of_waves.items():
            if wave := next((own for own in self.waves if own.measured is table.speeds[index]), None):
                wave.summary, waves[curve] = with_curve(wave.summary, curve), wave
        for curve, wave in waves.items():
            if curve.is_dispersive:
                wave.remarks.append(
                    "is dispersive: its speed is a mean over its frequencies, and dispersion.csv has each"
                )
        return waves

    @property
    def in_order(self) -> list[Reported]:
        """By falling share, which is the order of their numbers."""
        return sorted(self.waves, key=lambda wave: -wave.summary.share)

    @property
    def summaries(self) -> list[WaveSummary]:
        return [wave.summary for wave in self.in_order]

    def all_notes(self) -> list[str]:
        remarks = [f"Wave {number} {own}." for number, wave in enumerate(self.in_order, 1) for own in wave.remarks]
        return [*self.notes, *wave_notes(self.summaries), *remarks]

    def complete(self, stored: StoredExpansion) -> None:
        """Mark each stored ridge with its wave's number, and add the terms that are no ridges."""
        for j in self.background:
            stored.ridges[j].wave = 0
        patterns, dispersive = list(self.still_patterns), []
        for number, wave in enumerate(self.in_order, 1):
            for j in wave.terms:
                stored.ridges[j].wave = number
            if isinstance(wave.stored, StoredPattern):
                patterns.append(wave.stored.model_copy(update={"wave": number}))
            elif wave.stored is not None:
                dispersive.append(wave.stored.model_copy(update={"wave": number}))
        for ridge in stored.ridges:
            if ridge.wave is None and ridge.along is not None:
                ridge.doubtful = True
        stored.patterns, stored.dispersive_waves = patterns or None, dispersive or None
