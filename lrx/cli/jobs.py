"""Running a fit or a training for the command line: cluster, folder, checkpoint and progress."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Self

from lrx.cli.display import showing
from lrx.cli.signals import Interruption
from lrx.cli.terminal import say
from lrx.config import Config, Experiment
from lrx.data import DataSource
from lrx.errors import ComputationError
from lrx.fitting import check_fit, run_fit
from lrx.kernels.jit import using_threads
from lrx.kernels.prange import owning_the_process
from lrx.problem.problem import build_problem
from lrx.report.outputs import write_fit
from lrx.report.training import write_training
from lrx.result import Result
from lrx.runs.checkpoint import Checkpoint, fingerprint
from lrx.runs.executors import Executor, InProcess
from lrx.runs.files import claimed
from lrx.runs.run import Progress, Run, State
from lrx.threads import one_blas_thread

if TYPE_CHECKING:
    from lrx.reduction.model import Model

Observer = Callable[[Progress], None]


@dataclass
class Session:
    """Runs fits and trainings for one command, with the options that they share.

    Within its `with` block, the threads are limited and a cluster stays connected. `fit` and `train` each lock an
    output folder, keep a checkpoint in it, show the progress and write the files.
    """

    threads: int | None = None
    quiet: bool = False
    resume: bool = False
    cluster: str | None = None
    _stack: ExitStack = field(default_factory=ExitStack)
    _executor: Executor | None = None
    _interruption: Interruption = field(default_factory=Interruption)

    def __enter__(self) -> Self:
        self._stack.enter_context(using_threads(self.threads))
        self._stack.enter_context(owning_the_process())
        self._stack.enter_context(one_blas_thread())
        if self.quiet:
            logging.getLogger("lrx").setLevel(logging.WARNING)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def interrupted(self) -> bool:
        return self._interruption.requested

    def fit(self, config: Config, folder: Path, plots: bool, watch: Observer | None = None) -> tuple[Result, list[str]]:
        """A run that is watched is never resumed, since the watcher would miss its start."""
        experiment = config.experiment()
        with config.located():
            problem = build_problem(experiment, config.folder)
            check_fit(experiment, problem)
        self._notes(problem.notes)
        if isinstance(experiment.target, DataSource):
            files = experiment.target.files(config.folder)
        else:
            files = []
        checkpoint = Checkpoint(folder / "checkpoint.npz", fingerprint("fit", experiment.resolved(), files))
        with self._job(folder, checkpoint, experiment, watch) as run:
            with config.located(), self._shown(folder.name, run, watch):
                fit = run_fit(experiment, problem, run)
            self._notes(fit.result.notes[len(problem.notes) :])
            return fit.result, write_fit(folder, fit.result, fit.rows, fit.fitted, plots)

    def train(self, config: Config, folder: Path, plots: bool) -> tuple[Model, list[str]]:
        from lrx.reduction.training import prepare, run_training

        with config.located():
            family = prepare(config)
        self._notes(family.notes)
        identity = fingerprint("train", family.experiment.resolved(), family.files())
        checkpoint = Checkpoint(folder / "training-checkpoint.npz", identity)
        with self._job(folder, checkpoint, family.experiment, None) as run:
            with config.located(), self._shown(folder.name, run, None):
                model = run_training(family, run)
            self._notes([note for note in model.notes if note not in family.notes])
            return model, write_training(folder, model, plots)

    @staticmethod
    def _notes(notes: Iterable[str]) -> None:
        for note in notes:
            say(f"Note: {note}")

    @contextmanager
    def _job(
        self, folder: Path, checkpoint: Checkpoint, experiment: Experiment, watch: Observer | None
    ) -> Iterator[Run]:
        with claimed(folder):
            state = State()
            if self.resume and watch is None and checkpoint.path.exists():
                state = checkpoint.load()
                logging.getLogger("lrx").info("Resuming from %s", checkpoint.path)
            if self._executor is None:
                self._executor = self._connected()
            run = Run(state, self._executor, lambda: self.interrupted, keep=checkpoint.keep, is_watched=bool(watch))
            run.time_limit = experiment.algorithm.time_limit
            with self._interruption.listening():
                try:
                    yield run
                except ComputationError:
                    checkpoint.try_to_save(state)
                    raise
                checkpoint.save(state)

    def _connected(self) -> Executor:
        if self.cluster is None:
            return InProcess()
        from lrx.runs.cluster import connect

        return self._stack.enter_context(connect(self.cluster, self.threads))

    @contextmanager
    def _shown(self, label: str, run: Run, watch: Observer | None) -> Iterator[None]:
        with ExitStack() as stack:
            observers = []
            if watch:
                observers.append(watch)
            if not self.quiet:
                observers.append(stack.enter_context(showing(label, run)))

            def observe(progress: Progress) -> None:
                for observer in observers:
                    observer(progress)

            run.observe = observe
            yield
