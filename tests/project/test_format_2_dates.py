"""A result of format 2 that was fitted to dates, with two fields."""

import numpy as np
import pytest
from support import ROOT

import lrx

FOLDER = ROOT / "tests" / "fixtures" / "format-2"


def test_it_predicts_at_dates_as_a_new_fit_does():
    stored, new = lrx.load(FOLDER / "dated.json"), lrx.fit(FOLDER / "dated.yaml")
    assert stored.metadata == new.metadata
    two_hours_on = [["2024-02-28T13:00:00.250Z"]]
    lines = np.array([term.coefficients for term in stored.basis])
    assert stored.predict(two_hours_on)[0] == pytest.approx(lines[0] + 2 * lines[1], rel=1e-12)
    assert new.predict(two_hours_on) == pytest.approx(stored.predict(two_hours_on), rel=1e-12)
    assert stored.basis[0].standard_error > 0
