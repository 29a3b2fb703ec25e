"""The library's entry points. They print nothing and write nothing."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from lrx.config import load_config
from lrx.config.training import solver_of
from lrx.errors import InputError
from lrx.fitting import check_fit, run_fit
from lrx.kernels.jit import using_threads
from lrx.problem.problem import build_problem
from lrx.reduction.model import Model
from lrx.result import Result
from lrx.runs.run import Run

Source = str | os.PathLike[str] | Mapping[str, Any]


def fit(config: Source, *, threads: int | None = None) -> Result:
    """Fit the expansion that a YAML file or a dict describes."""
    source = load_config(config)
    experiment = source.experiment()
    with source.located(), using_threads(threads):
        if solver_of(source.entries) is not None:
            raise InputError("A solver is for training.", "Call lrx.train, or fit one of its arrays.", ("target",))
        problem = build_problem(experiment, source.folder)
        check_fit(experiment, problem)
        return run_fit(experiment, problem, Run(time_limit=experiment.algorithm.time_limit)).result


def train(config: Source, *, threads: int | None = None) -> Model:
    """Train a model over the parameters in the config's `training` section."""
    from lrx.reduction.training import prepare, run_training

    source = load_config(config)
    with source.located(), using_threads(threads):
        family = prepare(source)
        return run_training(family, Run(time_limit=family.experiment.algorithm.time_limit))
