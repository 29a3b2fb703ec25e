"""The fit of one record, in a local process or on a cluster's worker, and the receipt that shows it to be finished."""

import json
import logging
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from lrx.cli.each.records import Record
from lrx.cli.each.table import Row, failure, rows_of
from lrx.config import Config, Experiment
from lrx.data import DataSource
from lrx.errors import LONG_WIDTH, ComputationError, InputError, shorten
from lrx.fitting import check_fit, run_fit
from lrx.problem.problem import Problem, build_problem
from lrx.report.outputs import remove_stale, write_fit
from lrx.runs.checkpoint import Checkpoint, fingerprint
from lrx.runs.executors import Halted
from lrx.runs.files import atomic, claimed, write_json
from lrx.runs.run import Json, Run, State
from lrx.threads import one_blas_thread, using_threads
from lrx.version import __version__

# The last file written into a record's folder: what was fitted, the files written, and the record's rows of the table.
_RECEIPT = "summary.json"


class Prepared(NamedTuple):
    """A record that has been read. A worker can fit it without seeing any file."""

    config: Config
    experiment: Experiment
    problem: Problem


class Delivery(NamedTuple):
    """What a cluster's worker sends back."""

    rows: list[Row]
    files: dict[str, bytes]


@dataclass(frozen=True)
class Batch:
    """The config and the options that all files of `lrx fit --each` share."""

    config: Config
    plots: bool
    resume: bool

    def finished_rows(self, record: Record) -> list[Row] | None:
        """The record's rows, if an earlier run fitted the same data with the same config and its files are there."""
        with suppress(OSError, ValueError, LookupError, TypeError):
            receipt = json.loads((record.folder / _RECEIPT).read_bytes())
            is_whole = all((record.folder / name).is_file() for name in receipt["files"])
            if is_whole and receipt["identity"] == self.identity(record):
                return [dict(row) for row in receipt["rows"]]
        return None

    def identity(self, record: Record) -> dict[str, Json]:
        """All that decides what is written for the record, with a digest of its data in place of their path."""
        experiment = record.config(self.config).experiment()
        assert isinstance(experiment.target, DataSource)
        resolved = experiment.resolved()
        identity = fingerprint("fit", resolved, experiment.target.files(self.config.folder))
        del identity["target.file"]
        identity |= {"algorithm": resolved["algorithm"], "plots": self.plots, "lrx": __version__}
        as_stored: dict[str, Json] = json.loads(json.dumps(identity))
        return as_stored

    def prepared(self, record: Record) -> Prepared:
        config = record.config(self.config)
        experiment = config.experiment()
        with config.located():
            problem = build_problem(experiment, config.folder)
            check_fit(experiment, problem)
        return Prepared(config, experiment, problem)

    def fit_locally(self, record: Record, threads: int) -> list[Row]:
        """Fit the record and write its folder. A fit that takes long keeps a checkpoint until it is finished."""
        logging.getLogger("lrx").setLevel(logging.WARNING)
        try:
            with using_threads(threads), one_blas_thread():
                discard_outputs(record)
                identity, prepared = self.identity(record), self.prepared(record)
                with claimed(record.folder):
                    checkpoint = Checkpoint(record.folder / "checkpoint.npz", identity, at_once=False)
                    run = Run(self._first_state(checkpoint), keep=checkpoint.keep)
                    rows, names = _fit(prepared, run, record.folder, self.plots)
                    _sign(record, identity, rows, names)
            return rows
        except Exception as error:
            return failure(reason_for(error))

    def _first_state(self, checkpoint: Checkpoint) -> State:
        if self.resume and checkpoint.path.exists():
            with suppress(InputError):  # the data or the config have changed
                return checkpoint.load()
        return State()


def fit_remotely(plots: bool, prepared: Prepared | str, _: Halted) -> Delivery:
    """The task of a cluster's worker. For a record that could not be read, `prepared` is the reason."""
    if isinstance(prepared, str):
        return Delivery(failure(prepared), {})
    try:
        with tempfile.TemporaryDirectory() as folder:
            rows, names = _fit(prepared, Run(), Path(folder), plots)
            return Delivery(rows, {name: Path(folder, name).read_bytes() for name in names})
    except Exception as error:
        return Delivery(failure(reason_for(error)), {})


def receive(record: Record, identity: dict[str, Json], delivery: Delivery) -> list[Row]:
    """Write what a worker has sent into the record's folder."""
    try:
        with claimed(record.folder):
            for name, content in delivery.files.items():
                with atomic(record.folder / Path(name).name, binary=True) as file:
                    file.write(content)
            _sign(record, identity, delivery.rows, list(delivery.files))
    except (InputError, ComputationError) as error:
        return failure(reason_for(error))
    return delivery.rows


def _fit(prepared: Prepared, run: Run, folder: Path, plots: bool) -> tuple[list[Row], list[str]]:
    run.time_limit = prepared.experiment.algorithm.time_limit
    with prepared.config.located():
        fit = run_fit(prepared.experiment, prepared.problem, run)
    return rows_of(fit.result), write_fit(folder, fit.result, fit.rows, fit.fitted, plots)


def _sign(record: Record, identity: dict[str, Json], rows: list[Row], names: list[str]) -> None:
    write_json(record.folder / _RECEIPT, {"rows": rows, "files": names, "identity": identity})
    remove_stale(record.folder, "checkpoint.npz")


def discard_outputs(record: Record) -> None:
    """Delete what an earlier run wrote for the record, so that no old result stands beside a new failure."""
    remove_stale(record.folder, *_earlier_outputs(record))


def _earlier_outputs(record: Record) -> Iterator[str]:
    with suppress(OSError, ValueError, LookupError, TypeError):
        names = json.loads((record.folder / _RECEIPT).read_bytes())["files"]
        yield from [_RECEIPT, *(Path(name).name for name in names)]


def reason_for(error: Exception) -> str:
    """One line on why a record has no result."""
    if isinstance(error, InputError):
        place = f"({error.place})" if error.place else ""
        return " ".join(f"{error.problem} {error.remedy} {place}".split())
    if isinstance(error, ComputationError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. With a smaller --threads, fewer records are fitted at once."
    return f"lrx failed on this file ({type(error).__name__}: {shorten(error, LONG_WIDTH)})."
