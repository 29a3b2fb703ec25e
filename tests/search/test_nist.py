"""NIST's certified values, from no starting values: as ridges, and as the formulas that NIST states."""

import pytest
from support import PUBLIC

import lrx
from benchmarks import nist

BRIEF = {"algorithm": {"iterations": 4}}
DECAY = {"profile": "exp(xi)", "offset": 0}
AS_RIDGES = {
    "Misra1a": {"profiles": {"profile": "1 - exp(-xi)", "offset": 0}},
    "Eckerle4": {"profiles": "exp(-xi^2)"},
    "Gauss1": {"profiles": [DECAY, "exp(-xi^2)", "exp(-xi^2)"]},
    "Lanczos3": {"profiles": [DECAY] * 3},
    "MGH17": {"basis": 1, "profiles": [DECAY] * 2},
    "ENSO": {"basis": [1, "cos(2*pi*x/12)", "sin(2*pi*x/12)"], "profiles": ["sin(xi)"] * 2},
}


def certified(name):
    if not (path := PUBLIC / "nist" / f"{name}.dat").exists():
        pytest.skip(f"{path.name} is not among the public data")
    return nist.read(path)


# Lanczos1 is exact to 13 digits, so doubles hold only three digits of its residuals.
@pytest.mark.parametrize("name", [name for name in nist.MODELS if name != "Lanczos1"])
def test_formulas_reach_the_certified_values(name):
    known = certified(name)
    rss, deviations = nist.agreement(lrx.fit(known.config | BRIEF), known)
    assert rss > 9 and deviations > 5


@pytest.mark.parametrize("name", AS_RIDGES)
def test_ridges_reach_the_certified_sums_of_squares(name):
    known = certified(name)
    assert lrx.fit({"target": known.config["target"]} | AS_RIDGES[name] | BRIEF).rss == pytest.approx(
        known.rss, rel=1e-9, abs=0
    )


def test_a_ridge_has_the_certified_standard_errors():
    known = certified("Misra1a")
    errors = lrx.fit({"target": known.config["target"]} | AS_RIDGES["Misra1a"]).ridges[0].standard_errors
    assert [errors.coefficient, *errors.direction] == pytest.approx(known.deviations, rel=1e-6)
