"""What a run would be, without making it. Times are extrapolated from a short trial on this machine."""

import math
import time

import numpy as np

from lrx.config import Config, Experiment
from lrx.errors import ComputationError
from lrx.fitting import check_fit, run_fit
from lrx.kernels.jit import thread_count, using_threads
from lrx.problem.problem import Problem, build_problem
from lrx.runs.run import Progress, Run
from lrx.search import grid

_TRIAL_SECONDS = 1.0
_INTERPRETER_BYTES = 250e6  # Python, Numba and matplotlib


def forecast(config: Config, threads: int | None) -> list[tuple[str, str]]:
    experiment, facts = config.experiment(), []
    with config.located(), using_threads(threads):
        if experiment.training is None:
            problem = build_problem(experiment, config.folder)
            check_fit(experiment, problem)
        else:
            from lrx.reduction.family import grid_counts
            from lrx.reduction.training import prepare

            family = prepare(config)
            problem, training = family.problem(family.pilots(1)[0]), family.training
            count = len(family.snapshots) or (training.samples and math.prod(grid_counts(training, len(family.names))))
            samples = f"{count:,} samples" if count else f"up to {training.max_samples:,} samples, placed adaptively"
            if not family.with_ridges:
                rows = problem.rows
                return [
                    ("training", f"{samples}, over {', '.join(family.names)}"),
                    ("points", f"{len(rows):,} ({rows.kind}) in each"),
                    ("terms", "waves, with as many modes as pay"),
                    ("time", "not estimated: it depends on how many modes pay"),
                ]
            facts.append(("training", f"{samples}, over {', '.join(family.names)}; the rest is for one fit"))
        rows, unknowns = problem.rows, grid.count_axes(problem)
        more = ", and as many more learned ones as pay" if problem.spare else ""
        memory = _INTERPRETER_BYTES + 8 * len(rows) * (
            12 + 4 * (len(rows.variables) + len(problem.columns) + len(rows.operator)) + 6 * len(problem.ridges)
        )
        facts += [
            ("points", f"{len(rows):,} ({rows.kind}) in {len(rows.variables)} variable(s)"),
            ("terms", f"{len(problem.columns)} basis function(s), {len(problem.ridges)} ridge(s){more}"),
            ("unknowns", f"{unknowns} in directions and offsets"),
        ]
        if experiment.algorithm.method == "grid" and unknowns:
            nodes = grid.nodes_per_axis(experiment.algorithm, unknowns)
            memory += grid.grid_bytes(nodes, unknowns)
            facts.append(("particles", f"{nodes}^{unknowns} = {nodes**unknowns:,}"))
            duration = _grid_time(experiment, problem, nodes**unknowns)
        else:
            facts.append(("particles", "no grid: the default search draws its own" if unknowns or more else "none"))
            duration = _search_time(experiment, problem)
        limit = experiment.algorithm.time_limit
        facts += [
            ("memory", f"about {memory / 1e6:,.0f} MB"),
            (
                "time",
                f"{duration} on {thread_count()} thread(s)" + (f"; the limit is {_spell(limit)}" if limit else ""),
            ),
        ]
    return facts + [("note", note) for note in problem.notes]


def _spell(seconds: float) -> str:
    unit, size = next((u for u in (("days", 86400), ("h", 3600), ("min", 60)) if seconds > 2 * u[1]), ("s", 1))
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"


def _grid_time(experiment: Experiment, problem: Problem, particles: int) -> str:
    evaluator, unknowns = grid.Evaluator(problem, particles), grid.count_axes(problem)
    count, seconds = 2, 0.0
    for attempt in range(12):
        positions, start = np.random.default_rng(0).uniform(-1, 1, (unknowns, count)), time.perf_counter()
        grid.evaluate(evaluator, positions, bool)
        took, seconds = time.perf_counter() - start, (time.perf_counter() - start) / count
        if attempt > 1 and 0.03 < took < 1:  # a longer one has compiled
            break
        count *= 3 if took < 0.03 else 1
    iterations = grid.ITERATIONS if experiment.algorithm.iterations is None else experiment.algorithm.iterations
    each = seconds * particles
    return f"about {_spell(each)} an iteration, so up to {_spell(each * (iterations + 1))} for {iterations}"


def _search_time(experiment: Experiment, problem: Problem) -> str:
    seen: list[Progress] = []
    run = Run(observe=seen.append, time_limit=_TRIAL_SECONDS)
    try:
        result = run_fit(experiment, problem, run).result
    except ComputationError:
        return "unknown, since a trial found no finite fit"
    if result.status != "time_limit":
        return f"about {_spell(result.seconds)}"
    return f"at least {_spell(result.seconds * (seen[-1].total or 1) / (seen[-1].done if seen[-1].total else 1))}"
