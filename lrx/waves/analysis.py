"""From a problem that asks for waves to its findings. This is the place to start reading."""

import numpy as np

from lrx.config.schema import Algorithm
from lrx.errors import InputError
from lrx.problem.problem import Problem
from lrx.problem.saved import Saved
from lrx.result import WaveWindow
from lrx.runs.run import Run, halt_reason
from lrx.search.dispatch import Outcome, judged
from lrx.search.found import Found
from lrx.search.reweighting import screened
from lrx.threads import thread_map
from lrx.waves.dispersion.modes import dispersion_picture, modes_of
from lrx.waves.findings import Findings, Request
from lrx.waves.gather import FEWEST_CELLS
from lrx.waves.line import on_a_line
from lrx.waves.notes import record_notes
from lrx.waves.plane.findings import on_a_plane
from lrx.waves.plane.measure import measured_on_a_plane
from lrx.waves.record import Layout, Record
from lrx.waves.table import Limits, measured, scan_picture

_MOST_WINDOWS = 10_000


def analyse(problem: Problem, algorithm: Algorithm, run: Run) -> tuple[Outcome, Findings]:
    """Measure the waves in a problem's target, and fit them.

    The rows are sorted into a record. The measurement gives the table of its waves, and the same statistic band by band
    their dispersion curves. The fit then gives them terms in the expansion.
    """
    kinds = [kind for kind in problem.kinds if kind.motion and kind is not problem.background]
    motion = next(kind.motion for kind in kinds if kind.motion)
    layout, record = _record_of(problem, kinds[0].period)
    windows = None if motion.window is None else in_windows(record, motion.window, motion.speeds)
    table = measured(record, motion.speeds)
    modes = modes_of(record, table, motion.dispersion, motion.speeds)
    fitted = on_a_plane if len(layout.place_axes) == 2 else on_a_line
    findings = fitted(Request(problem, layout, record, motion, algorithm, run), table, modes)
    findings.pictures["dispersion"] = modes and dispersion_picture(modes)
    findings.windows = windows
    findings.pictures["scan"] = scan_picture(table.selection)
    findings.notes[:0] = record_notes(record)
    run.record(findings.steps, findings.solution.error, findings.evaluations)
    run.state.best = Saved.of(problem, findings.solution.expansion).model_dump()
    found = Found(findings.solution.expansion, "stalled", "adding waves or modes no longer improves the fit")
    if status := run.halted():
        found = found._replace(status=status, reason=halt_reason(status))
    elif findings.is_cut_short:
        found = found._replace(
            status="iteration_limit", reason=f"the limit of {algorithm.iterations} iterations was reached"
        )
    return judged(problem, algorithm, found, findings.solution), findings


def _record_of(problem: Problem, period: float | None) -> tuple[Layout, Record]:
    """Under a robust loss, samples that stand out from their neighbours count as missing."""
    rows, targets = problem.rows, problem.rows.targets
    if problem.loss != "squares":
        targets = np.where(screened(problem).rows.weights < rows.weights / 2, np.nan, targets)
    layout = Layout(rows, period)
    return layout, layout.record(targets)


def in_windows(record: Record, length: float, limits: Limits) -> list[WaveWindow]:
    """The waves in each of the successive windows of that length of time. A last, shorter one is left out."""
    times = record.times
    step = float(np.median(np.diff(times)))
    count = int((times[-1] - times[0] + 1.5 * step) / length)
    if not 1 <= count <= _MOST_WINDOWS or length < 2 * step:
        problem = f"A window of {length:g} does not suit a record of length {np.ptp(times):g} with steps of {step:g}."
        remedy = f"Give a length in the unit of time, such as {max(np.ptp(times) / 10, FEWEST_CELLS * step):.3g}."
        raise InputError(problem, remedy, ("profiles",))

    def measure(start: float) -> list[WaveWindow]:
        piece = record.between(start - step / 2, start + length - step / 2)
        if len(piece.times) < 2:
            return []
        table = measured(piece, limits)
        waves = sorted(table.waves, key=lambda wave: -wave.share)
        if record.is_plane or record.heading is not None:
            waves = [wave.summary for wave in measured_on_a_plane(piece, table, limits).waves]
        shown = {"speed", "speed_error", "direction", "direction_error"}
        return [
            WaveWindow(start=start, end=start + length, wave=number, **wave.model_dump(include=shown))
            for number, wave in enumerate(waves, 1)
        ]

    starts = (times[0] + length * np.arange(count)).tolist()
    return [window for windows in thread_map(measure, starts) for window in windows]
