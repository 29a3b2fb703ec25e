"""The best expansion in a checkpoint that another revision of lrx wrote."""

import numpy as np
from pydantic import ValidationError

from lrx.errors import InputError
from lrx.expansion.terms import Expansion, Smoothing
from lrx.problem.problem import Problem
from lrx.problem.saved import Saved
from lrx.runs.run import Json, Run


def inherited_expansion(problem: Problem, run: Run) -> Expansion | None:
    """The best expansion in the checkpoint that is being resumed, if another revision of lrx wrote that.

    Such a search cannot be continued step for step, so it starts from this expansion. Otherwise it returns None.
    """
    inherited = run.state.inherited
    if inherited is None:
        return None
    try:
        if inherited.best is not None:
            return Saved.model_validate(inherited.best).expansion(problem)
        if inherited.format == 1:
            return _from_journal(problem, inherited.journal)
    except (ValidationError, LookupError, TypeError, ValueError):
        raise InputError("The checkpoint's expansion is damaged.", "Run without --resume to start afresh.") from None
    return None


def _from_journal(problem: Problem, journal: list[Json]) -> Expansion:
    """Format 1 holds the result of each move or step, with free offsets measured at the domain's centre."""
    if not problem.learns:
        best = min(journal, key=lambda entry: entry["error"])
        return problem.expansion(problem.ridges, problem.frame.outward(problem.ridges, np.array(best["particle"])))
    whole = [entry for entry in journal if len(entry["kinds"]) >= len(problem.ridges)] or journal[-1:]
    best = min(whole, key=lambda entry: entry["score"])
    ridges = [problem.kinds[kind] for kind in best["kinds"]]
    particle = problem.frame.outward(ridges, np.array(best["particle"]))
    expansion = Expansion()
    for ridge, numbers, detail in zip(ridges, particle, best["details"], strict=True):
        expansion = expansion.plus(problem.expansion([ridge], numbers[None], detail and Smoothing(*detail)))
    return expansion
