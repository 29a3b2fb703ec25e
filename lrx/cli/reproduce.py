"""`lrx reproduce`: the paper's experiments, with the command line's progress, checkpoints and cluster."""

import logging
import shlex
from collections.abc import Sequence
from pathlib import Path

from lrx.cli.jobs import Session
from lrx.cli.terminal import say
from lrx.config import Config, load_config
from lrx.paper import claims
from lrx.paper.catalogue import Entry
from lrx.paper.reproduction import Reproduction, Watch
from lrx.reduction.model import Model
from lrx.result import Result
from lrx.runs.files import atomic, claimed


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


def _offer(config: Path, folder: Path, settings: Sequence[str]) -> list[str]:
    """Put a copy of a config into the folder, unless one is there, and return the lines that tell of it."""
    copy, text = folder / config.name, config.read_bytes()
    if not copy.exists():
        with atomic(copy, binary=True) as file:
            file.write(text)
    command = ["lrx", "train" if "training" in load_config(config).entries else "fit", str(copy)]
    for setting in settings:
        command += ["--set", setting]
    offer = "Edit its copy and run" if copy.read_bytes() == text else "Your copy differs and was kept; it runs with"
    return [f"  Config: {config}", f"    {offer}: {shlex.join(command)}"]


def reproduce_all(entries: Sequence[Entry], out: Path, settings: Sequence[str], session: Session) -> None:
    """The checkpoints stay until all has run, so `--resume` passes over the fits that were finished."""
    with claimed(out), session:
        jobs = _Jobs(session)
        for entry in entries:
            logging.getLogger("lrx").info("Running %s", entry.title)
            folder = out / entry.name
            reproduction = Reproduction(folder, settings, jobs.fit, jobs.train)
            found = entry.run(reproduction)
            claims.save(folder, found, settings)
            claims.write_readme(out)
            lines = [
                f"  {claim.verdict:<12} {claim.subject}: {claim.measured} (paper: {claim.paper})" for claim in found
            ]
            for config in sorted(reproduction.configs):
                lines += _offer(config, folder, settings)
            say("\n".join([f"{entry.title}, written to {folder}", *lines]), err=False)
        jobs.delete_checkpoints()
