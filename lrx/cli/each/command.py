"""Sharing the records among local processes or a cluster's workers, with one progress bar and one table."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from lrx.cli.display import counting
from lrx.cli.each.fits import Batch, Prepared, discard_outputs, fit_remotely, reason_for, receive
from lrx.cli.each.records import TABLE, Record, find_records
from lrx.cli.each.table import FAILED, Row, failure, write_table
from lrx.cli.terminal import say
from lrx.report.outputs import remove_stale
from lrx.runs.files import claimed
from lrx.runs.processes import Lost, Processes
from lrx.runs.run import Json
from lrx.threads import thread_count, using_threads

if TYPE_CHECKING:
    from lrx.runs.cluster import Cluster

Finished = Iterator[tuple[Record, list[Row]]]

_MOST_FAILURES_SHOWN = 5
_NOT_FITTED: Row = {"status": "not fitted", "reason": "The run ended before this file; --resume continues it."}
_PROCESS_ENDED = "The process that fitted this file was ended{}, perhaps for lack of memory."


def fit_each(
    batch: Batch, patterns: Sequence[str], out: Path, threads: int | None, quiet: bool, cluster: str | None
) -> bool:
    """Fit every file that matches, and write the table, also after an interruption. Returns whether none failed."""
    records = find_records(patterns, out)
    records[0].config(batch.config).experiment()  # a fault of the config is reported once, not for each file
    with claimed(out), using_threads(threads), ExitStack() as stack:
        done = {record: rows for record in records if batch.resume and (rows := batch.finished_rows(record))}
        left = [record for record in records if record not in done]
        if done and not quiet:
            logging.getLogger("lrx").info("Resuming: %d of %d files are finished", len(done), len(records))
        if cluster is None or not left:
            finished = _on_local_cores(batch, left, stack)
        else:
            from lrx.runs.cluster import connect

            finished = _on_a_cluster(batch, left, stack.enter_context(connect(cluster, threads)))
        remove_stale(out, TABLE)
        try:
            with counting(out.name, len(done), len(records), quiet) as show:
                failures = 0
                for record, rows in finished:
                    done[record] = rows
                    failures += rows[0]["status"] == FAILED
                    show(len(done), failures)
        finally:
            write_table(out / TABLE, {record.file: done.get(record, [_NOT_FITTED]) for record in records})
            _report(records, done, out)
    return not failures


def _on_local_cores(batch: Batch, records: list[Record], stack: ExitStack) -> Finished:
    """A process for each core. Fewer records than cores share the rest as threads."""
    count = min(thread_count(), len(records))
    task = partial(batch.fit_locally, threads=thread_count() // max(count, 1))
    processes = stack.enter_context(Processes(task, count))  # here, before the progress bar has started its thread
    return (
        (record, failure(_PROCESS_ENDED.format(f" (exit code {rows.exit_code})")) if isinstance(rows, Lost) else rows)
        for record, rows in processes.as_completed(records)
    )


def _on_a_cluster(batch: Batch, records: list[Record], cluster: "Cluster") -> Finished:
    """The records are read here and their results written here, so the workers need no shared files."""
    from lrx.runs.cluster import WorkersKilledError

    identities: dict[Record, dict[str, Json]] = {}

    def read(record: Record) -> Prepared | str:
        try:
            discard_outputs(record)
            identities[record] = batch.identity(record)
            return batch.prepared(record)
        except Exception as error:
            return reason_for(error)

    done = 0
    while done < len(records):
        try:
            for delivery in cluster.map(fit_remotely, batch.plots, map(read, records[done:]), bool):
                record = records[done]
                done += 1
                yield record, receive(record, identities[record], delivery) if delivery.files else delivery.rows
        except WorkersKilledError:
            done += 1
            yield records[done - 1], failure(_PROCESS_ENDED.format(" again and again"))


def _report(records: list[Record], done: dict[Record, list[Row]], out: Path) -> None:
    failed = [record for record in records if record in done and done[record][0]["status"] == FAILED]
    for record in failed[:_MOST_FAILURES_SHOWN]:
        say(f"Failed: {record.file}: {done[record][0]['reason']}")
    lines = [f"Fitted {len(done) - len(failed):,} of {len(records):,} {'file' if len(records) == 1 else 'files'}."]
    if failed:
        lines.append(f"{len(failed):,} failed; the table gives the reason for each.")
    if len(done) < len(records):
        lines.append(f"The run ended with {len(records) - len(done):,} left; --resume fits those.")
    say(f"{' '.join(lines)}\nWritten to {out}: {TABLE}, and a folder for each file that was fitted", err=False)
