"""`fit.check()`, `be.compare` and `be.calibration` on real fits."""

import dataclasses

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesepi as be

QUIET = {"seed": 1, "progress": False, "cores": 1}
QUICK = {"sampler": "laplace", "draws": 200, "chains": 2, **QUIET}
COUNTS = pd.DataFrame(
    {"seen": [9, 12, 7, 10, 14, 8, 11, 9, 13, 6]}, pd.date_range("2024-01-02", periods=10)
)
POISSON = {"seen": be.Incidence("drip", noise="poisson")}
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
    assert len(found.to_frame()) == 11


def test_too_little_noise_is_found(school_arguments):
    poisson = {"observe": {"in_bed": be.Prevalence("I", noise="poisson")}}
    assert be.fit(**school_arguments | poisson, **QUICK).check().subjects("coverage") == ["in_bed"]


def test_a_loose_solver_is_found():
    structure = dataclasses.replace(be.models.sir().structure, tolerance=0.1)
    params = {"beta": pm.LogNormal.dist(1.8, 0.1), "gamma": 1.0, "N": 1e9, "I0": 1}
    truth = be.simulate(be.models.sir(), params | {"beta": 6.0}, days=8, start="2024-01-01")
    data = truth["I"][1:].round().to_dataframe()
    for model, level in (
        (be.Model.from_structure(structure), "problem"),
        (be.models.sir(), "passed"),
    ):
        observe = {"I": be.Prevalence("I", noise="lognormal", scale=0.001)}
        fit = be.fit(model, data, params, observe, "2024-01-01", **QUICK)
        assert fit.check().to_frame().set_index("check").loc["solver_error", "level"] == level


def test_failed_solves_and_flat_priors(tap):
    observe = {"seen": be.Incidence("drip", noise="normal", scale=1)}
    fit = be.fit(tap, COUNTS * 0 + 0.2, {"rate": pm.Flat.dist()}, observe, **QUICK)
    (found,) = (each for each in fit.check() if each.check == "failed_solves")
    assert (found.level, found.value) == ("warning", fit.attrs["failed_solves"])


def test_loo_matches_the_conjugate_answer(tap):
    priors = {"vague": (2, 0.2), "wrong": (200, 40)}
    fits, exact, y = {}, {}, COUNTS["seen"].to_numpy()
    for name, (shape, rate) in priors.items():
        fits[name] = be.fit(tap, COUNTS, {"rate": pm.Gamma.dist(shape, rate)}, POISSON, **QUIET)
        rest = rate + len(y) - 1
        exact[name] = stats.nbinom.logpmf(y, shape + y.sum() - y, rest / (rest + 1))
    table = be.compare(dict(reversed(fits.items())))
    assert list(table.index) == ["vague", "wrong"]
    assert list(table["elpd"]) == pytest.approx([x.sum() for x in exact.values()], abs=0.3)
    gap = exact["wrong"] - exact["vague"]
    assert table.loc["wrong", "difference_se"] == pytest.approx(gap.std() * 10**0.5, rel=0.05)
    assert table.loc["vague", "caution"] == ""


def test_compare_warns_of_time_order_and_refuses_other_reports(tap):
    prior = pm.LogNormal.dist(2, 1)
    flat, walk, shorter = (
        be.fit(tap, data, {"rate": rate}, POISSON, **QUICK)
        for data, rate in ((COUNTS, prior), (COUNTS, be.RandomWalk(prior, 3)), (COUNTS[1:], prior))
    )
    with pytest.warns(be.FitWarning, match=r"For 'walk', its random walk .* be\.backtest"):
        be.compare({"flat": flat, "walk": walk})
    with pytest.raises(be.InputError, match="do not explain the same reports"):
        be.compare([flat, shorter])
    with pytest.raises(be.InputError, match="two or more"):
        be.compare(flat)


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
