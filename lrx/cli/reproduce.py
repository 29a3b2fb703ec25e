"""`lrx reproduce`: the paper's experiments, with the command line's progress, checkpoints and cluster."""

import logging
from collections.abc import Sequence
from pathlib import Path

from lrx.cli.jobs import Session
from lrx.cli.terminal import say
from lrx.config import Config
from lrx.paper import claims
from lrx.paper.catalogue import Entry
from lrx.paper.reproduction import Reproduction, Watch
from lrx.reduction.model import Model
from lrx.result import Result
from lrx.runs.files import claimed


class _Jobs:
    """Runs an experiment's fits and trainings in the session, and ends the command if one is interrupted."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.folders: list[Path] = []

    def fit(self, config: Config, folder: Path, watch: Watch | None) -> Result:
        result, _ = self.session.fit(config, folder, plots=False, watch=watch)
        self._finished(folder)
        return result

    def train(self, config: Config, folder: Path) -> Model:
        model, _ = self.session.train(config, folder, plots=False)
        self._finished(folder)
        return model

    def _finished(self, folder: Path) -> None:
        if self.session.interrupted:
            raise KeyboardInterrupt
        self.folders.append(folder)

    def delete_checkpoints(self) -> None:
        for folder in self.folders:
            for checkpoint in folder.glob("*checkpoint.npz"):
                checkpoint.unlink()


def reproduce_all(entries: Sequence[Entry], out: Path, settings: Sequence[str], session: Session) -> None:
    """The checkpoints stay until all has run, so `--resume` passes over the fits that were finished."""
    with claimed(out), session:
        jobs = _Jobs(session)
        for entry in entries:
            logging.getLogger("lrx").info("Running %s", entry.title)
            folder = out / entry.name
            found = entry.run(Reproduction(folder, settings, jobs.fit, jobs.train))
            claims.save(folder, found, settings)
            claims.write_readme(out)
            lines = [
                f"  {claim.verdict:<12} {claim.subject}: {claim.measured} (paper: {claim.paper})" for claim in found
            ]
            say("\n".join([f"{entry.title}, written to {folder}", *lines]), err=False)
        jobs.delete_checkpoints()
