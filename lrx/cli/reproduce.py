"""`lrx reproduce`: the paper's experiments, with the command line's progress, checkpoints and cluster."""

import logging
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from lrx.cli.jobs import Session
from lrx.cli.terminal import say
from lrx.config import Config
from lrx.paper import claims
from lrx.paper.catalogue import Entry
from lrx.paper.workshop import Watch, Workshop
from lrx.runs.files import claimed


def reproduce_all(entries: Sequence[Entry], out: Path, settings: Sequence[str], **options: Any) -> None:
    """The checkpoints stay until all has run, so `--resume` passes over the fits that were finished."""
    folders: list[Path] = []
    with claimed(out), Session(**options) as session:

        def finished(outcome: tuple[Any, list[str]], folder: Path) -> Any:
            if session.interrupted:
                raise KeyboardInterrupt
            folders.append(folder)
            return outcome[0]

        def fit(config: Config, folder: Path, watch: Watch | None) -> Any:
            return finished(session.fit(config, folder, False, watch), folder)

        def train(config: Config, folder: Path) -> Any:
            return finished(session.train(config, folder, False), folder)

        for entry in entries:
            logging.getLogger("lrx").info("Running %s", entry.title)
            module, function = entry.code.split(":")
            shop = Workshop(out / entry.name, settings, fit, train)
            found = getattr(import_module(f"lrx.paper.{module}"), function)(shop)
            claims.save(shop.folder, found, settings)
            claims.write_readme(out)
            lines = (f"  {c.verdict:<8} {c.subject}: {c.measured} (paper: {c.paper})" for c in found)
            say("\n".join([f"{entry.title}, written to {shop.folder}", *lines]), err=False)
        for folder in folders:
            for checkpoint in folder.glob("*checkpoint.npz"):
                checkpoint.unlink()
