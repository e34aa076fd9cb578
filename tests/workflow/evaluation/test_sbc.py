"""`be.calibration` on right and wrong likelihoods."""

import pandas as pd
import pymc as pm
import pytest

import bayesepi as be

COUNTS = pd.DataFrame(
    {"seen": [9, 12, 7, 10, 14, 8, 11, 9, 13, 6]}, pd.date_range("2024-01-02", periods=10)
)
POISSON = {"seen": be.Incidence("drip", noise="poisson")}
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


CALIBRATION = {"seed": 1, "workers": 1, "progress": False, "chains": 1, "draws": 200, "tune": 100}


@pytest.mark.slow
def test_calibration_passes_the_right_likelihood_and_catches_a_wrong_one(school_arguments):
    right = {"in_bed": be.Prevalence("I", overdispersion=0.2)}
    wrong = {"in_bed": be.Prevalence("I", noise="poisson")}
    given = school_arguments | CALIBRATION | {"simulations": 16, "simulated_as": right}
    passed = be.calibration(**given | {"observe": right})
    caught = be.calibration(**given | {"observe": wrong})
    assert passed.ok
    assert not caught.ok
    assert not caught.summary().loc[["beta", "log likelihood"], "calibrated"].any()
    assert repr(caught).startswith("Not calibrated")
    assert [ax.get_title() for ax in caught.plot()] == ["beta", "gamma", "log likelihood"]


def test_calibration_skips_truths_that_have_no_solution(tap):
    half_negative = {"rate": pm.Normal.dist(0, 50)}
    result = be.calibration(tap, COUNTS, half_negative, POISSON, simulations=4, **CALIBRATION)
    assert (len(result.ranks), result.failures) == (4, {})


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"params": {"rate": pm.HalfFlat.dist()}}, "flat prior"),
        ({"draws": 10}, "at least 99 draws"),
        ({"simulated_as": {"seen": be.Incidence("drip", noise="normal")}}, "another pair"),
        ({"simulated_as": {"seen": be.Incidence("drip", mask="2024-01-05")}}, "same reports"),
    ],
)
def test_calibration_names_mistakes(tap, changed, message):
    given = {"params": {"rate": pm.Gamma.dist(2, 1)}, "observe": POISSON, **CALIBRATION}
    with pytest.raises(be.InputError, match=message):
        be.calibration(tap, COUNTS, **given | changed)
