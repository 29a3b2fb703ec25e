"""The objectives that join several fits, against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from support import SQUARE

from lrx.config import load_config
from lrx.expansion.spline import Knots, Spline
from lrx.problem.objective import Objective
from lrx.problem.problem import build_problem
from lrx.reduction.ridges.family import with_spline
from lrx.reduction.ridges.joint import JointProblem, _BeyondModes
from lrx.reduction.tied import Coupling, TiedObjective

SPEEDS = (0.2, 0.4, 0.5, 0.8)


def problems():
    config = load_config(
        SQUARE
        | {"parameters": {"c": 0}, "target": "tanh(4*(x - c*t)) + c*sin(3*x*t)", "basis": "t", "profiles": "tanh"}
    )
    return [build_problem(config.experiment({"c": speed}), config.folder) for speed in SPEEDS]


def assert_the_model_has_the_slope_of_the_loss(objective, fits):
    model = objective.linearise(fits)
    step = 1e-6 * np.random.default_rng(0).standard_normal(len(model.pull))
    slope = (objective.moved(fits, -step).loss - objective.moved(fits, step).loss) / 4
    assert model.pull @ step == pytest.approx(slope, rel=1e-5)
    assert objective.moved(fits, model.step(1e-2)[0]).loss < fits.loss


@pytest.mark.parametrize("shared", [False, True])
def test_shared_and_coupled_parts(shared):
    members = problems()
    start = members[0].expansion(members[0].ridges, np.array([[-1.5, 3.0, 0.1]]))
    (plane,) = start.parts
    couplings = [] if shared else [Coupling(plane, np.array([[1.0, -2, 1, 0], [0, 1, 0, 1]]), np.ones((2, 3)))]
    objective = TiedObjective(list(map(Objective, members)), [plane] if shared else [], couplings)
    fits = objective.evaluate([start] * len(members))
    assert len(objective.linearise(fits).pull) == (3 if shared else 12)
    assert_the_model_has_the_slope_of_the_loss(objective, fits)


def test_ridges_and_a_shared_spline_beyond_modes():
    knots = Knots(-6.0, 6.0, 16)
    learned = with_spline(problems()[0].ridges[0], Spline.on(knots, np.tanh(knots.centres)))
    members = [replace(problem, ridges=(*problem.ridges, learned)) for problem in problems()]
    numbers = np.array([[[1, 1, c, 0.1], [-4.2 * c, 3.9, 0.1, 0.9]] for c in SPEEDS])
    joint = JointProblem(members, [problem.rows.size for problem in members], numbers, bool)
    objective = _BeyondModes(joint.objectives, list(joint.splines.values()), joint.sizes, 1)
    assert_the_model_has_the_slope_of_the_loss(objective, objective.evaluate(joint.starts))
