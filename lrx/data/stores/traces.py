"""What all recordings of traces have in common: a trace for each sensor, and headers that say which belong together.

A file may hold several components or shots. Read as one record, they would give a wave that never was, so one of
each is chosen before anything is read.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from lrx.arrays import Flags, Floats, Ints
from lrx.data.names import listing
from lrx.data.options import Position
from lrx.data.stores.store import Array, Index, Store
from lrx.errors import InputError, Key, shorten

TRACES, TRACE, TIME = "traces", "trace", "time"
COMPONENT, CHANNEL, RECORD = "component", "channel", "record"
# The component that is read unless another is selected: the vertical one, in the words of SEED and of SEG-Y.
_VERTICAL = ("Z", "vertical")
# Traces share their times if these differ by less than this share of a step.
_SAME_TIME = 1e-3


class Segment(NamedTuple):
    """A stretch of a trace without a gap. `start` and `step` are in seconds; the `samples` are multiplied by `gain`."""

    start: float
    step: float
    samples: np.ndarray
    gain: float = 1.0

    def within(self, low: float, high: float) -> "Segment":
        """The part between two times, with a sample to spare at each end."""
        first, last = np.clip((np.array([low, high]) - self.start) / self.step, -1, len(self.samples)).astype(int)
        first = max(first, 0)
        return self._replace(start=self.start + first * self.step, samples=self.samples[first : last + 2])


@dataclass(frozen=True, eq=False)
class Headers:
    """What a file says about each of its traces."""

    # The numbers or words by which `select` chooses traces, by name.
    labels: dict[str, np.ndarray]
    # The names by which `places` may call each trace's sensor, the most exact first.
    names: list[tuple[str, ...]] = field(default_factory=list)


class Traces(Store):
    """`traces` and their `time`. `enter(store, kept)` puts in the arrays of the traces with the indices `kept`."""

    def __init__(self, file: str, headers: Headers, kept: Ints, enter: Callable[["Traces", Ints], None]) -> None:
        super().__init__(file)
        self.main = TRACES
        self.headers = headers
        # The moment at which the time is 0, in nanoseconds since 1970, if the file tells it.
        self.origin: int | None = None
        # The array that places the traces best, where the format has a custom.
        self.usual_place = ""
        # The times that are wanted. A long recording need not be laid out whole.
        self.span: tuple[float, float] | None = None
        self._enter = enter
        self._keep(kept)

    def find(self, wanted: str, key: Key) -> str | None:
        return super().find(TIME if wanted == "t" else wanted, key)

    def choose(
        self, positions: Mapping[str, Position], used: Sequence[str], guess: bool = False
    ) -> dict[str, Position]:
        """Keep the traces that `positions` select, and then one component, one channel and one shot.

        Args:
            positions: The target's `select`. Its names that are not among the headers' labels are left to others.
            used: The arrays that serve as coordinates.
            guess: Take the commonest where there is no default, rather than ask.

        Returns the choices that were made beyond `positions`.
        """
        labels, kept = self.headers.labels, self.kept
        for name in positions:
            if name in labels:
                kept = kept[self._matching(name, labels[name][kept], positions[name])]
        slices_traces = any(name not in labels and self.find(name, ("select", name)) != TIME for name in positions)
        chosen: dict[str, Position] = {}
        for name in (COMPONENT, CHANNEL, RECORD):
            if name not in labels or name in positions or name in used or (name == RECORD and slices_traces):
                continue
            if self._are_mixed(name, kept, used):
                chosen[name] = self._default(name, labels[name][kept], guess)
                kept = kept[labels[name][kept] == chosen[name]]
        self._keep(kept)
        return chosen

    def enter_segments(self, traces: Sequence[Sequence[Segment]]) -> None:
        """Put in `traces` and `time`, from the segments of each trace. Gaps are missing samples."""
        if self.span:
            cropped = [[segment.within(*self.span) for segment in trace] for trace in traces]
            if any(len(segment.samples) > 1 for trace in cropped for segment in trace):
                traces = [[segment for segment in trace if len(segment.samples) > 1] for trace in cropped]
        self.arrays[TRACES], self.arrays[TIME] = _on_common_times(traces, self.file)

    def enter_places(
        self, places: Mapping[str, Floats], unit: str, remark: str = "", also_constant: bool = False
    ) -> None:
        """Put in those that are known, and that differ from trace to trace."""
        for name, numbers in places.items():
            if np.ptp(numbers) > 0 or also_constant:
                array = Array.of(numbers).along(TRACE)
                self.arrays[name] = replace(array, unit=unit, is_coordinate=True, remark=remark)

    def remark_on_traces(self, sentence: str) -> None:
        traces = self.arrays[TRACES]
        self.arrays[TRACES] = replace(traces, remark=f"{traces.remark} {sentence}".strip())

    def remark_on_differences(self, fields: Mapping[str, Sequence[object] | Floats]) -> None:
        """Name the fields of the headers that lrx does not apply, if the traces differ in them."""
        if differing := [name for name, values in fields.items() if len(set(values)) > 1]:
            self.remark_on_traces(f"The traces of {self.file} differ in {listing(differing)}, which was not applied.")

    def _keep(self, kept: Ints) -> None:
        self.kept, self.arrays, self.refused = kept, {}, {}
        self._enter(self, kept)
        self.count_bare_dimensions()

    def _matching(self, name: str, values: np.ndarray, position: Position) -> Flags:
        found = np.zeros(len(values), dtype=bool)
        for wanted in position if isinstance(position, list) else [position]:
            pattern = _spelled(wanted).casefold()
            matches = [value for value in np.unique(values) if fnmatchcase(_spelled(value).casefold(), pattern)]
            if not matches:
                problem = f"No trace of {self.file} has the {name} '{shorten(_spelled(wanted))}'."
                raise InputError(problem, f"They have {_listed(values)}.", ("select", name))
            found |= np.isin(values, matches)
        return found

    def _are_mixed(self, name: str, kept: Ints, used: Sequence[str]) -> bool:
        """Whether the traces differ in this header in a way that one record cannot hold."""
        values = self.headers.labels[name][kept]
        distinct = len(np.unique(values))
        if name == COMPONENT or distinct == 1:
            return distinct > 1
        if name == CHANNEL:
            # Stations may well have instruments of different kinds, as long as each has one.
            sensors = [self.headers.names[index][1:] for index in kept]
            return all(sensors) and len(set(sensors)) < len(sensors)
        if distinct == len(values):  # a section, in which each trace comes from a shot of its own
            return False
        self._keep(kept)
        arrays = [self.arrays[found] for label in used if (found := self.find(label, ())) in self.arrays]
        places = [array.load((slice(None),)) for array in arrays if array.dimensions == (TRACE,)]
        if places and np.unique(places, axis=1).shape[1] == len(kept):
            self.note(f"The {distinct} records of {self.file} were read as one. `select: {{record: N}}` takes one.")
            return False
        return True

    def _default(self, name: str, values: np.ndarray, guess: bool) -> Position:
        usual = [values[0].item()] if name == RECORD else [value for value in _VERTICAL if value in values]
        commonest = Counter(values.tolist()).most_common(1)[0][0]
        if not usual and not guess:
            raise InputError(
                f"The traces of {self.file} have several values of `{name}`: {_listed(values)}.",
                f"Choose one, as in `select: {{{name}: {_spelled(commonest)}}}`.",
                ("select",),
            )
        chosen: Position = usual[0] if usual else commonest
        self.note(
            f"{self.file} holds the {name}s {_listed(values)}, of which {_spelled(chosen)} was read. "
            f"`select: {{{name}: …}}` takes another."
        )
        return chosen


def _spelled(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _listed(values: np.ndarray) -> str:
    return listing([_spelled(value) or "''" for value in dict.fromkeys(values.tolist())])


def _on_common_times(traces: Sequence[Sequence[Segment]], file: str) -> tuple[Array, Array]:
    """The values, of shape (traces, times), and their times. Nothing is interpolated.

    If the traces are not sampled at the same moments, the times have that shape too.
    """
    segments = [segment for trace in traces for segment in trace]
    begin = min(segment.start for segment in segments)
    columns = [[round((segment.start - begin) / segment.step) for segment in trace] for trace in traces]
    placed = [list(zip(own, trace, strict=True)) for own, trace in zip(columns, traces, strict=True)]
    length = max(column + len(segment.samples) for trace in placed for column, segment in trace)

    def load(index: Index, of_times: bool = False) -> Floats:
        rows, wanted = placed[index[0]], range(length)[index[1]]
        numbers = np.full((len(rows), len(wanted)), np.nan)
        for row, trace in zip(numbers, rows, strict=True):
            for column, segment in trace:
                first, last = max(column, wanted.start), min(column + len(segment.samples), wanted.stop)
                if first >= last:
                    continue
                part = row[first - wanted.start : last - wanted.start]
                if of_times:
                    part[:] = segment.start + segment.step * np.arange(first - column, last - column)
                else:
                    new = segment.samples[first - column : last - column] * np.float64(segment.gain)
                    # Where two segments overlap and disagree, neither can be trusted.
                    part[:] = np.where(np.isnan(part) | (part == new), new, np.nan)
        return numbers

    step = segments[0].step
    is_common = all(
        abs(segment.start - begin - column * step) + abs(segment.step - step) * len(segment.samples) < _SAME_TIME * step
        for trace in placed
        for column, segment in trace
    )
    values = Array((len(traces), length), load).along(TRACE, TIME)
    if is_common:
        times = Array((length,), lambda index: begin + step * np.arange(*index[0].indices(length))).along(TIME)
    else:
        remark = f"The traces of {file} are not sampled at the same moments. Each keeps its own times."
        times = replace(values, load=lambda index: load(index, of_times=True), remark=remark)
    if any(len(trace) != 1 or len(trace[0].samples) < length for trace in traces):
        values = replace(values, remark=f"The traces of {file} have gaps or overlaps, or cover different times.")
    return values, replace(times, unit="s", is_coordinate=True)
