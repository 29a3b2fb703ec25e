"""What a run would be, without making it. Times are extrapolated from a short trial on this machine."""

import math
import time
from typing import NamedTuple

import numpy as np

from lrx.config import Config, Experiment
from lrx.errors import ComputationError
from lrx.fitting import check_fit, run_fit
from lrx.kernels.jit import thread_count, using_threads
from lrx.problem.problem import Problem, build_problem
from lrx.problem.ridges import count_unknowns
from lrx.runs.run import Progress, Run
from lrx.search import grid
from lrx.words import counted

_TRIAL_SECONDS = 1.0
# A trial of the grid is tripled until it takes this many seconds; a longer one has been compiling.
_GRID_TRIAL, _GRID_TRIALS = (0.03, 1.0), 12
_INTERPRETER_BYTES = 250e6  # Python, Numba and matplotlib
# Doubles held for each row: in any fit, for each variable, basis function or derivative, and for each term.
_ALWAYS, _A_FIXED_COLUMN, _A_TERM = 12, 4, 6
_UNITS = {"days": 86_400, "h": 3_600, "min": 60}


class Fact(NamedTuple):
    """One line that `lrx check` prints, such as the topic "memory" with the text "about 250 MB"."""

    topic: str
    text: str


def forecast(config: Config, threads: int | None) -> list[Fact]:
    """The size, memory and time of the run that a config describes, for `lrx check`.

    It reads the data and makes a trial of about a second on so many `threads`. None stands for all cores.
    """
    experiment = config.experiment()
    with config.located(), using_threads(threads):
        if experiment.training is not None:
            return _of_training(config)
        problem = build_problem(experiment, config.folder)
        check_fit(experiment, problem)
        return _of_fit(experiment, problem)


def _of_training(config: Config) -> list[Fact]:
    from lrx.reduction.family import grid_counts
    from lrx.reduction.training import prepare

    family = prepare(config)
    problem, training = family.problem(family.pilots(1)[0]), family.training
    if family.snapshots:
        samples = f"{len(family.snapshots):,} samples"
    elif training.samples:
        samples = f"{math.prod(grid_counts(training, len(family.names))):,} samples"
    else:
        samples = f"up to {training.max_samples:,} samples, placed adaptively"
    samples += f", over {', '.join(family.names)}"
    if family.with_ridges:
        return [Fact("training", f"{samples}; the rest is for one fit"), *_of_fit(config.experiment(), problem)]
    return [
        Fact("training", samples),
        Fact("points", f"{len(problem.rows):,} ({problem.rows.kind}) in each"),
        Fact("terms", "waves, with as many modes as improve the fit"),
        Fact("time", "not estimated: it depends on how many modes are needed"),
    ]


def _of_fit(experiment: Experiment, problem: Problem) -> list[Fact]:
    rows, memory = problem.rows, _memory(problem)
    axes = count_unknowns(problem.ridges) if problem.has_waves else grid.count_axes(problem)
    functions = len(problem.columns) + len(problem.terms)
    terms = f"{counted(functions, 'basis function')}, {counted(len(problem.ridges), 'ridge')}"
    if problem.spare:
        terms += ", and as many more as the data show"
    unknowns = f"{count_unknowns(problem.ridges)} in directions and offsets"
    if problem.scope.unknowns:
        unknowns += f", and {len(problem.scope.unknowns)} named"
    if experiment.algorithm.method == "grid" and axes:
        nodes = grid.nodes_per_axis(experiment.algorithm, axes)
        memory += grid.grid_bytes(nodes, axes)
        particles, duration = f"{nodes}^{axes} = {nodes**axes:,}", _grid_time(experiment, problem, nodes**axes)
    else:
        particles = "no grid: the default search draws its own" if axes or problem.spare else "none"
        duration = _search_time(experiment, problem)
    duration += f" on {counted(thread_count(), 'thread')}"
    if experiment.algorithm.time_limit:
        duration += f"; the limit is {_spell(experiment.algorithm.time_limit)}"
    return [
        Fact("points", f"{len(rows):,} ({rows.kind}) in {counted(len(rows.variables), 'variable')}"),
        Fact("terms", terms),
        Fact("unknowns", unknowns),
        Fact("particles", particles),
        Fact("memory", f"about {memory / 1e6:,.0f} MB"),
        Fact("time", duration),
        *(Fact("note", note) for note in problem.notes),
    ]


def _memory(problem: Problem) -> float:
    rows = problem.rows
    fixed, terms = (
        len(rows.variables) + len(problem.columns) + len(rows.operator),
        len(problem.ridges) + len(problem.terms),
    )
    return _INTERPRETER_BYTES + 8 * len(rows) * (_ALWAYS + _A_FIXED_COLUMN * fixed + _A_TERM * terms)


def _spell(seconds: float) -> str:
    """To two digits, in the largest unit of which it is more than two."""
    unit = next((unit for unit, size in _UNITS.items() if seconds > 2 * size), "s")
    rounded = float(f"{seconds / _UNITS.get(unit, 1):.2g}")
    return f"{rounded:g} {unit}"


def _grid_time(experiment: Experiment, problem: Problem, particles: int) -> str:
    evaluator, axes = grid.Evaluator(problem, particles), grid.count_axes(problem)
    count, iteration = 2, 0.0
    for attempt in range(_GRID_TRIALS):
        positions, start = np.random.default_rng(0).uniform(-1, 1, (axes, count)), time.perf_counter()
        evaluator.errors(positions)
        took = time.perf_counter() - start
        iteration = took / count * particles
        if took < _GRID_TRIAL[0]:
            count *= 3
        elif attempt > 1 and took < _GRID_TRIAL[1]:
            break
    iterations = grid.ITERATIONS if experiment.algorithm.iterations is None else experiment.algorithm.iterations
    return f"about {_spell(iteration)} an iteration, so up to {_spell(iteration * (iterations + 1))} for {iterations}"


def _search_time(experiment: Experiment, problem: Problem) -> str:
    seen: list[Progress] = []
    run = Run(observe=seen.append, time_limit=_TRIAL_SECONDS)
    try:
        result = run_fit(experiment, problem, run).result
    except ComputationError:
        return "unknown, since a trial found no finite fit"
    if result.status != "time_limit":
        return f"about {_spell(result.seconds)}"
    if seen and seen[-1].total:
        return f"at least {_spell(result.seconds * seen[-1].total / seen[-1].done)}"
    return f"at least {_spell(result.seconds)}"
