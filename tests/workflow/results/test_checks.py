"""`fit.check()` on real fits."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesepi as be

QUIET = {"seed": 1, "progress": False, "cores": 1}
QUICK = {"sampler": "laplace", "draws": 200, "chains": 2, **QUIET}
COUNTS = pd.DataFrame(
    {"seen": [9, 12, 7, 10, 14, 8, 11, 9, 13, 6]}, pd.date_range("2024-01-02", periods=10)
)
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


def outside_hubei(observation, **settings):
    ranges = {"S0": (8e4, 1.2e5), "E0": (50, 150), "beta": (1e-5, 1e-3), "eta": (0.5, 0.95)}
    ranges |= dict.fromkeys(["rho", "phi", "epsilon"], (0.1, 0.9))
    ranges |= {"theta1": (0.3, 0.8), "theta2": (0.5, 0.9)}
    priors = {name: pm.Uniform.dist(*ends) for name, ends in ranges.items()}
    data = be.datasets.china_regions("china_ex_hubei").loc[:"2020-02-07"]
    observe = {"cumulative": observation}
    return be.fit(be.models.seir_caq(), data, priors, observe, **QUIET, **settings).check()


@pytest.mark.slow
def test_outside_hubei_the_unidentified_parameters_are_found():
    found = outside_hubei(be.Cumulative("confirmed"), chains=2)
    assert found.subjects("uninformed") == ["eta", "theta1", "theta2"]
    assert found.subjects("bound") == ["S0", "rho", "phi"]
    assert {"beta", "epsilon"} <= set(found.subjects("combination"))
    assert not found.ok


@pytest.mark.slow
def test_outside_hubei_one_at_a_time_has_not_converged():
    levels = be.Cumulative("confirmed", "levels", noise="normal", scale=pm.HalfNormal.dist(1000))
    found = outside_hubei(levels, sampler="gibbs_raw", chains=2, draws=4000)
    assert (found[0].check, found[0].level) == ("convergence", "problem")
    assert "nuts" in found[0].advice
    assert found.subjects("serial_correlation") == ["cumulative"]


def test_the_boarding_school_raises_no_false_alarm(school_fit):
    found = school_fit.check()
    assert found.ok
    # A stray leap in warm-up fails in about one run of four.
    assert {each.check for each in found} <= {"serial_correlation", "divergences", "failed_solves"}
    # The note on runs is true: the data stay on one side of the fitted curve for days on end.
    fitted = school_fit.predict().expected["in_bed"].median(["chain", "draw"]).to_series()
    assert np.log(school_fit.data["in_bed"] / fitted).autocorr() > 0.55
    assert found.to_frame()["check"].is_unique
    assert {"input", "outliers", "start", "coverage"} <= set(found.to_frame()["check"])
    assert len(found.to_frame()) == 14


def test_too_little_noise_is_found(school_arguments):
    poisson = {"observe": {"in_bed": be.Prevalence("I", noise="poisson")}}
    assert be.fit(**school_arguments | poisson, **QUICK).check().subjects("coverage") == ["in_bed"]


def test_a_loose_solver_is_found():
    loose = be.models.sir()
    loose.tolerance = 0.1
    params = {"beta": pm.LogNormal.dist(1.8, 0.1), "gamma": 1.0, "N": 1e9, "I0": 1}
    truth = be.simulate(be.models.sir(), params | {"beta": 6.0}, days=8, start="2024-01-01")
    data = truth["I"][1:].round().to_dataframe()
    for model, level in ((loose, "problem"), (be.models.sir(), "passed")):
        observe = {"I": be.Prevalence("I", noise="lognormal", scale=0.001)}
        fit = be.fit(model, data, params, observe, "2024-01-01", **QUICK)
        assert fit.check().to_frame().set_index("check").loc["solver_error", "level"] == level


def test_failed_solves_and_flat_priors(tap):
    observe = {"seen": be.Incidence("drip", noise="normal", scale=1)}
    fit = be.fit(tap, COUNTS * 0 + 0.2, {"rate": pm.Flat.dist()}, observe, **QUICK)
    (found,) = (each for each in fit.check() if each.check == "failed_solves")
    assert (found.level, found.value) == ("warning", fit.attrs["failed_solves"])
