"""Tasks on a Dask cluster. Scheduling, retries, lost workers and TLS are Dask's own."""

from __future__ import annotations

import itertools
import logging
import os
import pickle
import re
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from lrx.errors import LONG_WIDTH, ComputationError, InputError, shorten
from lrx.quiet import ignoring_warnings
from lrx.runs.executors import Halted, Item, Task, Value, Workspace
from lrx.threads import one_blas_thread, using_threads
from lrx.version import __version__

if TYPE_CHECKING:
    from distributed import Client, Future, LocalCluster

# A Dask future: a value on the cluster, which may still have to be computed.
Remote = Any

_CONNECT_SECONDS = 4
# How often the scheduler is asked which workers it has.
_CENSUS_SECONDS = 0.5
# While the next result is awaited, the other workers get new tasks this often.
_POLL_SECONDS = 0.05
# Unfinished tasks for each thread: one that runs, and two that hide the round trip to the client.
_QUEUED = 3
# Tasks for each thread that may be under way or finished while an earlier one is awaited, as from a worker that is
# still loading its kernels.
_AHEAD = 50
# Dask gives up a task after four of its workers have died, which also happens to a blameless one when many jobs end
# together. A task that does kill its workers takes only this many more.
_RESTARTS = 3

_RESUME = "--resume continues from the last checkpoint."

_log = logging.getLogger("lrx")


class WorkersKilledError(ComputationError):
    """Every worker that took the next task has died under it."""


@dataclass(frozen=True)
class _Raised:
    """Stands for the value of a task that raised an exception, which is then no fault of the cluster."""

    error: Exception


@contextmanager
def connect(address: str, threads: int | None) -> Iterator[Cluster]:
    """A running scheduler at `address`, or `local:N`: N workers on loopback, with one thread or `threads` each."""
    place = f"--cluster {shorten(address)}"
    try:
        import distributed
    except ImportError:
        raise InputError(
            "Dask is not installed.", "Install lrx with its extra: pip install 'lrx[cluster]'.", place=place
        ) from None
    with ExitStack() as stack:
        scheduler: str | LocalCluster = address
        if re.fullmatch(r"local(:.*)?", address):
            if not re.fullmatch(r"local:[1-9][0-9]{0,2}", address):
                raise InputError("This is no number of workers.", "Write local:N, with N from 1 to 999.", place=place)
            stack.enter_context(_keeping_the_environment())
            scheduler = stack.enter_context(_local_cluster(int(address.removeprefix("local:")), threads or 1))
        try:
            client = stack.enter_context(distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            remedy = "Start one with `dask scheduler` and check the address, or use --cluster local:N."
            raise InputError(
                f"No Dask scheduler answers there ({shorten(error, LONG_WIDTH)}).", remedy, place=place
            ) from None
        cluster = Cluster(client, place)
        cluster.take_census()
        if not cluster.workers:
            _log.warning("The scheduler has no workers yet; waiting for them")
        yield cluster


@contextmanager
def _keeping_the_environment() -> Iterator[None]:
    """Dask sets thread limits and a hash seed for each worker that it starts, in the environment of this process."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def _local_cluster(workers: int, threads: int) -> LocalCluster:
    import dask
    import distributed

    # The workers' sampling profiler would take its time from the kernels.
    lean = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "500ms"}
    with ignoring_warnings(), dask.config.set(lean):
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            silence_logs=logging.CRITICAL,
            memory_limit=0,
            preload=["lrx.runs.worker"],
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        )


class _Queues:
    """The unfinished tasks of one `map`, by the worker that each was meant for.

    Left to itself, Dask keeps short tasks on the workers that already hold the problem, and newcomers stay idle.
    """

    def __init__(self) -> None:
        self._tasks: dict[str, list[Future]] = {}

    def update(self, workers: dict[str, int]) -> None:
        """Forget finished tasks and lost workers. Newcomers go first."""
        newcomers: dict[str, list[Future]] = {worker: [] for worker in workers if worker not in self._tasks}
        self._tasks = newcomers | {
            worker: [task for task in tasks if not task.done()]
            for worker, tasks in self._tasks.items()
            if worker in workers
        }

    def freest(self, workers: dict[str, int]) -> str | None:
        """The worker with the fewest tasks for each thread, if any has room. Equals take turns."""
        loads = {worker: len(tasks) / workers[worker] for worker, tasks in self._tasks.items()}
        return min((worker for worker in loads if loads[worker] < _QUEUED), key=loads.__getitem__, default=None)

    def add(self, worker: str, task: Future) -> None:
        self._tasks[worker] = [*self._tasks.pop(worker), task]


class Cluster:
    """An executor that follows its workers as they come and go."""

    def __init__(self, client: Client, place: str) -> None:
        self.client = client
        self.place = place
        self.workers: dict[str, int] = {}  # each one's threads, by its address
        self._census_due = 0.0
        self._workspace: object = None
        self._remote_workspace: Future | None = None

    @property
    def slots(self) -> int:
        return max(sum(self.workers.values()), 1)

    def take_census(self) -> None:
        """Find out which workers there are, and that the new ones have this version of lrx."""

        def installed() -> str:  # a closure travels as code, so that it also runs where lrx is missing
            try:
                import lrx
            except ImportError:
                return "no lrx"
            return f"lrx {getattr(lrx, '__version__', 'of no known version')}"

        workers = self.client.nthreads()
        if newcomers := [worker for worker in workers if worker not in self.workers]:
            for worker, version in self.client.run(installed, workers=newcomers, on_error="ignore").items():
                if version != f"lrx {__version__}":
                    problem = f"Worker {worker} has {shorten(version)}, but this is lrx {__version__}."
                    raise InputError(problem, "Install the same version everywhere.", place=self.place)
        self.workers = workers
        self._census_due = time.monotonic() + _CENSUS_SECONDS

    def _update_census(self) -> None:
        if time.monotonic() >= self._census_due:
            self.take_census()

    def map(
        self, task: Task[Workspace, Item, Value], workspace: Workspace, items: Iterable[Item], halted: Halted
    ) -> Iterator[Value]:
        with _reporting_failures():
            for value in self._results(task, workspace, items, halted):
                yield _returned(value)

    def _results(
        self, task: Task[Workspace, Item, Value], workspace: Workspace, items: Iterable[Item], halted: Halted
    ) -> Iterator[Value | _Raised]:
        parcels = map(pickle.dumps, items)
        parcel = next(parcels, None)
        submitted: deque[Future] = deque()
        queues = _Queues()
        has_delivered, restarts = False, 0
        while submitted or parcel is not None:
            self._update_census()
            queues.update(self.workers)
            while parcel is not None and len(submitted) < _AHEAD * self.slots:
                if (worker := queues.freest(self.workers)) is None:
                    break
                submitted.append(self.submit(partial(_on_item, task, parcel), [self.resident(workspace)], worker))
                queues.add(worker, submitted[-1])
                parcel = next(parcels, None)

            if not submitted:
                time.sleep(_POLL_SECONDS)
            if submitted and _is_done(submitted[0]):
                if _lost_its_workers(submitted[0]) and restarts < _RESTARTS:
                    restarts += 1
                    submitted[0].retry()
                    continue
                has_delivered, restarts = True, 0
                yield submitted.popleft().result()
            elif has_delivered and halted():
                return
            else:
                self._refuse_to_wait_in_vain(halted)

    def _refuse_to_wait_in_vain(self, halted: Halted) -> None:
        if not self.workers and (status := halted()):
            raise ComputationError(f"The run ended ({status}) while the cluster had no workers; --resume continues it.")

    def awaited_workers(self, halted: Halted) -> list[str]:
        """The workers' addresses, as soon as there are any."""
        with _reporting_failures():
            self._update_census()
            while not self.workers:
                self._refuse_to_wait_in_vain(halted)
                time.sleep(_POLL_SECONDS)
                self._update_census()
        return sorted(self.workers)

    def resident(self, workspace: object) -> Remote:
        """The workspace on the cluster. It travels once to each worker that needs it."""
        if self._remote_workspace is None or self._workspace is not workspace:
            self._workspace, self._remote_workspace = workspace, self.send(workspace, None)
        return self._remote_workspace

    def send(self, value: object, worker: str | None) -> Remote:
        """The value goes as a task, which the scheduler keeps, so it is made again if all that held it are lost."""
        return self.submit(partial(pickle.loads, pickle.dumps(value)), [], worker)

    def submit(
        self, task: Callable[..., object], inputs: Sequence[Remote], worker: str | None, threads: int = 1
    ) -> Remote:
        """Start `task(*inputs)` on that many threads. Its value stays on the cluster while the `Remote` is referred to.

        The worker is a wish: Dask moves the task if that one is lost or behind.
        """
        placing = {"workers": [worker], "allow_other_workers": True} if worker else {}
        call = partial(_compute, __version__, threads, task)
        with _reporting_failures(), ignoring_warnings():  # Dask remarks on large graphs
            return self.client.submit(call, *inputs, key=f"lrx-{uuid.uuid4().hex}", retries=1, **placing)

    def wait(self, remotes: Sequence[Remote], halted: Halted) -> None:
        """Until all are computed. Halting ends the wait only if there are no workers."""
        with _reporting_failures():
            for remote in remotes:
                restarts = 0
                while not (is_done := _is_done(remote)) or (_lost_its_workers(remote) and restarts < _RESTARTS):
                    if is_done:
                        restarts += 1
                        remote.retry()
                    self._update_census()
                    self._refuse_to_wait_in_vain(halted)

    def results(self, remotes: Sequence[Remote], halted: Halted) -> Iterator[Any]:
        """The values in order. All that are ready travel together."""
        done = 0
        while done < len(remotes):
            self.wait(remotes[done : done + 1], halted)
            ready = [remotes[done], *itertools.takewhile(lambda own: own.status == "finished", remotes[done + 1 :])]
            with _reporting_failures():
                values = self.client.gather(ready)
            done += len(ready)
            yield from map(_returned, values)


@contextmanager
def _reporting_failures() -> Iterator[None]:
    """Turn whatever Dask raises within the block into a short error."""
    from distributed import KilledWorker

    try:
        yield
    except (InputError, ComputationError, MemoryError):
        raise
    except KilledWorker:
        problem = "Each worker that took a certain task has died, perhaps for lack of memory."
        raise WorkersKilledError(f"{problem} {_RESUME}") from None
    except Exception as error:
        problem = f"The cluster failed ({type(error).__name__}: {shorten(error, LONG_WIDTH)})."
        raise ComputationError(f"{problem} {_RESUME}") from None


def _returned(value: Value | _Raised) -> Value:
    if not isinstance(value, _Raised):
        return value
    if isinstance(value.error, InputError | ComputationError | MemoryError):
        raise value.error
    problem = f"lrx failed in a task ({type(value.error).__name__}: {shorten(value.error, LONG_WIDTH)})."
    raise ComputationError(f"{problem} The cluster itself works; a run without --cluster shows more.") from value.error


def _is_done(future: Future) -> bool:
    """Waits for a moment at most."""
    if not future.done():
        with suppress(TimeoutError):
            future.exception(timeout=_POLL_SECONDS)
    return bool(future.done())


def _lost_its_workers(future: Future) -> bool:
    from distributed import KilledWorker

    return bool(future.status == "error") and isinstance(future.exception(), KilledWorker)


def _on_item(task: Task[Workspace, Item, Value], parcel: bytes, workspace: Workspace) -> Value:
    return task(workspace, pickle.loads(parcel), lambda: False)


def _compute(version: str, threads: int, task: Callable[..., Value], *inputs: object) -> Value | _Raised:
    if version != __version__:  # a worker that joined later
        problem = f"A worker has lrx {__version__}, but the run uses lrx {version}."
        return _Raised(InputError(problem, "Install the same version everywhere.", place="--cluster"))
    for value in inputs:
        if isinstance(value, _Raised):
            return value
    try:
        with using_threads(threads), one_blas_thread():
            return task(*inputs)
    except Exception as error:
        return _Raised(error)
