"""Tasks on a Dask cluster. Scheduling, retries, lost workers and TLS are Dask's own."""

from __future__ import annotations

import logging
import pickle
import re
import uuid
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

from lrx.errors import ComputationError, InputError, shorten
from lrx.kernels.jit import using_threads
from lrx.runs.executors import Halted, Task
from lrx.threads import one_blas_thread
from lrx.version import __version__

_CONNECT_SECONDS = 4
_log = logging.getLogger("lrx")


@contextmanager
def connect(address: str, threads: int | None) -> Iterator[Cluster]:
    """A running scheduler at `address`, or `local:N`: N workers on loopback, with one thread or `threads` each."""
    place = f"--cluster {shorten(address)}"
    try:
        import dask
        import distributed
    except ImportError:
        raise InputError(
            "Dask is not installed.", "Install lrx with its extra: pip install 'lrx[cluster]'.", place=place
        ) from None
    with ExitStack() as stack:
        scheduler: Any = address
        if re.fullmatch(r"local(:.*)?", address):
            if not re.fullmatch(r"local:[1-9][0-9]{0,2}", address):
                raise InputError("This is no number of workers.", "Write local:N, with N from 1 to 999.", place=place)
            options = {
                "host": "127.0.0.1",
                "dashboard_address": None,
                "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
            }
            # The workers' sampling profiler would take its time from the kernels.
            lean = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "500ms"}
            with warnings.catch_warnings(action="ignore"), dask.config.set(lean):
                scheduler = distributed.LocalCluster(
                    n_workers=int(address[6:]),
                    threads_per_worker=threads or 1,
                    silence_logs=logging.CRITICAL,
                    memory_limit=0,
                    preload=["lrx.runs.worker"],
                    **options,
                )
            stack.enter_context(scheduler)
        try:
            client = stack.enter_context(distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            remedy = "Start one with `dask scheduler` and check the address, or use --cluster local:N."
            raise InputError(f"No Dask scheduler answers there ({shorten(error, 120)}).", remedy, place=place) from None
        cluster = Cluster(client, place)
        cluster.check_workers()
        if not cluster.known:
            _log.warning("The scheduler has no workers yet; waiting for them")
        yield cluster


class Cluster:
    def __init__(self, client: Any, place: str) -> None:
        self.client, self.place = client, place
        self.known: dict[str, int] = {}  # each checked worker's threads
        self._sent: tuple[Any, Any] = (None, None)

    @property
    def slots(self) -> int:
        return max(sum(self.known.values()), 1)

    def check_workers(self) -> None:
        def installed() -> str:  # a closure travels as code, so that it also runs where lrx is missing
            try:
                import lrx
            except ImportError:
                return "no lrx"
            return f"lrx {getattr(lrx, '__version__', 'of no known version')}"

        workers = self.client.nthreads()
        new = [worker for worker in workers if worker not in self.known]
        for worker, version in (self.client.run(installed, workers=new, on_error="ignore") if new else {}).items():
            if version != f"lrx {__version__}":
                problem = f"Worker {worker} has {shorten(version)}, but this is lrx {__version__}."
                raise InputError(problem, "Install the same version everywhere.", place=self.place)
        self.known = workers

    def _remote(self, workspace: Any) -> Any:
        """The workspace as a task: it travels once to each worker, and is made again if all that held it are lost."""
        if self._sent[0] is not workspace:
            with warnings.catch_warnings(action="ignore"):  # Dask remarks on large graphs
                key = f"lrx-problem-{uuid.uuid4().hex}"
                self._sent = workspace, self.client.submit(pickle.loads, pickle.dumps(workspace), key=key)
        return self._sent[1]

    def map(self, task: Task, workspace: Any, items: Iterable[Any], halted: Halted) -> Iterator[Any]:
        waiting, running, delivered = iter(items), deque[Any](), False
        try:
            while True:
                for item in islice(waiting, max(3 * self.slots - len(running), 0)):
                    arguments = __version__, task, self._remote(workspace), pickle.dumps(item)
                    running.append(self.client.submit(_compute, *arguments, key=f"lrx-{uuid.uuid4().hex}", retries=1))
                if not running:
                    return
                try:
                    result = running[0].result(timeout=0.5)
                except TimeoutError:
                    if (status := halted()) and (delivered or not self.known):
                        if delivered:
                            return
                        raise ComputationError(
                            f"The run ended ({status}) while the cluster had no workers; --resume continues it."
                        ) from None
                    self.check_workers()
                    continue
                running.popleft()
                delivered = True
                yield result
        except (InputError, ComputationError):
            raise
        except Exception as error:
            problem = f"The cluster failed ({type(error).__name__}: {shorten(error, 200)})."
            raise ComputationError(f"{problem} --resume continues from the last checkpoint.") from None


def _compute(version: str, task: Task, workspace: Any, item: bytes) -> Any:
    if version != __version__:  # a worker that joined later
        raise InputError(
            f"A worker has lrx {__version__}, but the run uses lrx {version}.",
            "Install the same version everywhere.",
            place="--cluster",
        )
    # Dask gives each task one of the worker's threads, so the kernels start no more.
    with using_threads(1), one_blas_thread():
        return task(workspace, pickle.loads(item), lambda: False)
