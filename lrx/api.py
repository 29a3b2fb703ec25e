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
from lrx.threads import one_blas_thread

Source = str | os.PathLike[str] | Mapping[str, Any]


def fit(config: Source, *, threads: int | None = None) -> Result:
    """Fit an expansion to one formula, data set or equation.

    Args:
        config: The path of a YAML file, or a dict with the same keys. docs/config.md lists them.
        threads: How many cores to use. By default all.

    Returns:
        A result with the terms that were found, their `relative_error`, and the methods `predict` and `save`.

    Raises:
        InputError: If the config or the data cannot be used. The message says what to change.

    >>> import numpy as np, lrx
    >>> t = np.linspace(0, 4, 50)
    >>> result = lrx.fit({"target": {"value": 3 * np.exp(-0.7 * t), "variables": {"t": t}}, "profiles": ["exp"]})
    >>> print(f"rate {result.ridges[0].direction[0]:.3f}, start {result.predict([0])[0]:.3f}")
    rate -0.700, start 3.000
    """
    source = load_config(config)
    experiment = source.experiment()
    with source.located(), using_threads(threads), one_blas_thread():
        if solver_of(source.entries) is not None:
            raise InputError("A solver is for training.", "Call lrx.train, or fit one of its arrays.", ("target",))
        problem = build_problem(experiment, source.folder)
        check_fit(experiment, problem)
        return run_fit(experiment, problem, Run(time_limit=experiment.algorithm.time_limit)).result


def train(config: Source, *, threads: int | None = None) -> Model:
    """Train a model that gives the solution for any value of some parameters.

    Args:
        config: The path of a YAML file, or a dict with the same keys. Its `training` section gives the parameters'
            ranges or the snapshots; see docs/model-reduction.md.
        threads: How many cores to use. By default all.

    Returns:
        A model with its `relative_error` at unseen values, and the methods `predict`, `field`, `gradient`, `infer`
        and `save`.

    Raises:
        InputError: If the config or the snapshots cannot be used. The message says what to change.
        ComputationError: If the solver fails. Its `snapshots` hold all solves so far.

    >>> import numpy as np, lrx
    >>> x = np.linspace(0, 1, 41)
    >>> model = lrx.train({
    ...     "target": {"solver": lambda k: np.sinh(k * x) / np.sinh(k), "variables": {"x": x}},
    ...     "basis": {"pod": 6},
    ...     "training": {"parameters": {"k": [1, 5]}, "tolerance": 1e-3},
    ... })
    >>> print(f"{model.field(x=0.5, k=2.0):.3f}, exactly {np.sinh(1) / np.sinh(2):.3f}")
    0.324, exactly 0.324
    """
    from lrx.reduction.training import prepare, run_training

    source = load_config(config)
    with source.located(), using_threads(threads):
        with one_blas_thread():  # but not below, where a solver runs with the user's own settings
            family = prepare(source)
        return run_training(family, Run(time_limit=family.experiment.algorithm.time_limit))
