"""`be.Assumed`, the generation time, and the findings about what a fit takes for granted."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayesepi as be

QUIET = {"seed": 1, "progress": False}
QUICK = {"sampler": "laplace", "draws": 100, "chains": 2, **QUIET}
COUNTS = pd.DataFrame({"y": [3, 0, 5, 2, 4, 1, 2, 6]}, pd.date_range("2024-01-01", periods=8))
ONSETS = {"onsets": be.Incidence("onsets", noise="poisson")}
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


def seen_in_part(share):
    return {"y": be.Incidence("drip", noise="poisson", reporting=share)}


def epidemic(population=1e9, days=42, **params):
    """Onsets of an SEIR with no noise, from the day on which its stages have settled."""
    truth = {"beta": 0.4, "sigma": 1 / 3, "gamma": 1 / 5, "N": population, "I0": 1000} | params
    onsets = be.simulate(be.models.seir(), truth, days=days, start="2024-01-01")["onsets"]
    return onsets[14:].round().to_dataframe()


def walking(data, population=1e9, observe=ONSETS, **params):
    walk = be.RandomWalk(pm.LogNormal.dist(-1, 0.7), every=14, scale=0.05)
    given = {
        "beta": walk,
        "N": population,
        "I0": pm.LogNormal.dist(7, 1),
        "sigma": 1 / 3,
        "gamma": 0.2,
    }
    return be.fit(be.models.seir(), data, given | params, observe, "2024-01-01", **QUICK)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["nuts", "gibbs"])
def test_an_assumed_prior_gives_the_cut_distribution(tap, sampler):
    share = stats.uniform(0.1, 0.8)
    observe = seen_in_part(be.Assumed(pm.Uniform.dist(0.1, 0.9)))
    fit = be.fit(tap, COUNTS, {"rate": pm.Gamma.dist(8, 2)}, observe, sampler=sampler, **QUIET)
    assert fit.convergence.converged
    # With feedback, the counts would move the share's mean from 0.5 to 0.7.
    slices = share.ppf((np.arange(20) + 0.5) / 20)
    np.testing.assert_allclose(np.unique(fit.posterior["y_reporting"]), slices, atol=0.015)
    shares, errors = share.ppf(np.linspace(0, 1, 2001)), 4 / np.sqrt(fit.convergence.ess)
    for rate in (3.5, 5, 8):
        exact = stats.gamma.cdf(rate, 8 + 23, scale=1 / (2 + 8 * shares)).mean()
        found = float((fit.posterior["rate"] < rate).mean())
        assert found == pytest.approx(exact, abs=errors * np.sqrt(exact * (1 - exact)))
    assert fit.summary()["assumed"].to_dict() == {"rate": False, "y_reporting": True}
    assert not fit.check().subjects("uninformed")


def test_an_assumed_number_is_fitted_as_the_number(tap):
    plain, marked = (
        be.fit(tap, COUNTS, {"rate": pm.Gamma.dist(8, 2)}, seen_in_part(share), **QUICK)
        for share in (0.5, be.Assumed(0.5))
    )
    xr.testing.assert_identical(plain.posterior["rate"], marked.posterior["rate"])
    assert "assumed" not in plain.summary()
    assert marked.summary().loc["y_reporting", ["mean", "sd", "assumed"]].tolist() == [0.5, 0, True]


@pytest.mark.slow
@pytest.mark.parametrize(("gamma", "version"), [(0.2, 1), (pm.LogNormal.dist(-1.6, 0.1), 2)])
def test_assumptions_survive_saving_in_the_oldest_format_that_holds_them(gamma, version, tmp_path):
    fit = walking(epidemic(), gamma=be.Assumed(gamma))
    fit.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as stored:
        assert stored.attrs["bayesepi_format"] == version
        assert stored["posterior"]["gamma"].attrs["assumed"] == 1
    for again in (be.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert list(again.assumptions) == ["gamma"]
        assert isinstance(again.params["gamma"], be.Assumed)
        pd.testing.assert_frame_equal(again.summary(), fit.summary())
        xr.testing.assert_allclose(again.forecast(7).expected, fit.forecast(7).expected)
    assert "gamma (assumed)" in fit.report(tmp_path / "fit.html", days=0).read_text()


@pytest.mark.slow
def test_assumptions_by_stratum(age_seir):
    ages = ["child", "adult", "old"]
    params = {"sigma": 0.4, "gamma": 0.25, "N": 1e6, "I0": 50, "contact": 1.0}
    onsets = be.simulate(age_seir, params | {"beta": 0.2}, days=20, start="2024-01-01")["onsets"]
    table = onsets[1:].round().to_dataframe().reset_index()
    seeds = dict(
        zip(ages, [be.Assumed(pm.Uniform.dist(40, 60)), pm.Uniform.dist(1, 99), 50], strict=True)
    )
    given = {"beta": pm.LogNormal.dist(-1.5, 0.5), "I0": seeds}
    given["N"] = be.Assumed(pd.Series([1e6, 1e6, 1e6], ages))
    fit = be.fit(age_seir, table, params | given, ONSETS, **QUICK)
    assert set(fit.assumptions) == {"N", "I0_child"}
    assert float(fit.posterior["I0_child"].std()) == pytest.approx(20 / 12**0.5, rel=0.03)
    assert float(fit.posterior["beta"].mean()) == pytest.approx(0.2, rel=0.02)


@pytest.mark.parametrize(
    ("share", "call", "message"),
    [
        (pm.Beta.dist(2, 2), {"sampler": "smc"}, "cannot keep the data from informing"),
        (pm.Beta.dist(2, 2), {"draws": 10}, "at least that"),
        (be.RandomWalk(pm.Beta.dist(2, 2)), {}, "Put it around a part"),
    ],
)
def test_what_cannot_be_assumed_is_refused(tap, share, call, message):
    with pytest.raises(be.InputError, match=message):
        be.fit(tap, COUNTS, {"rate": pm.Gamma.dist(8, 2)}, seen_in_part(be.Assumed(share)), **call)


@pytest.mark.parametrize("beta", [0.1, 0.4])
@pytest.mark.parametrize("factor", [2 / 3, 1.5])
def test_rt_at_another_generation_time_is_the_closed_form_and_what_a_refit_gives(beta, factor):
    # The two agree once the stages have settled into proportion, which slow ones take weeks to do.
    data, given = (
        epidemic(1e12, 84, beta=beta, I0=1e5),
        {"population": 1e12, "I0": pm.LogNormal.dist(11, 1)},
    )
    fit = walking(data, **given)
    np.testing.assert_allclose(fit.generation_time(), 3 + 5, rtol=1e-5)
    stretched, r = fit.rt(generation_factor=factor), fit.growth_rate()
    np.testing.assert_allclose(stretched, (1 + 3 * factor * r) * (1 + 5 * factor * r), rtol=1e-6)
    refit = walking(data, **given, sigma=1 / (3 * factor), gamma=1 / (5 * factor)).rt()
    date = "2024-03-10"
    assert float(stretched.sel(date=date).median()) == pytest.approx(
        float(refit.sel(date=date).median()), rel=0.02
    )


def test_a_discrete_models_generation_time_is_geometric():
    m = be.Model(time="discrete")
    infectious, beta = m.compartments("I"), m.parameters("beta")
    m.flow(None, infectious, beta * infectious, name="y", infection=True)
    m.flow(infectious, None, infectious / 4)
    m.initial(I=10)
    fit = be.fit(m, COUNTS, {"beta": pm.Uniform.dist(0.2, 0.4)}, {"y": be.Incidence("y")}, **QUICK)
    np.testing.assert_allclose(fit.generation_time(), 4, rtol=1e-5)
    days, growth = np.arange(1, 400), fit.growth_rate().to_numpy()[..., None]
    weights = stats.geom.pmf(days, 1 / 4) * np.exp(-2 * growth * days)
    np.testing.assert_allclose(fit.rt(generation_factor=2), 1 / weights.sum(axis=-1), rtol=1e-6)
    with pytest.raises(be.InputError, match="above 0"):
        fit.rt(generation_factor=0)


def test_stages_that_the_counts_drag_under_a_walk_are_found():
    data = epidemic(beta=be.Step(0.4, {"2024-01-29": 0.1}), sigma=1.0)
    walk = be.RandomWalk(pm.LogNormal.dist(-1, 1), every=14)
    found = walking(data, beta=walk, sigma=pm.LogNormal.dist(-1.1, 0.5)).check()
    (finding,) = (each for each in found if each.check == "prior_conflict")
    assert finding.subjects == ("sigma",)
    assert "be.Assumed" in finding.advice


def test_susceptibles_running_out_are_found_unless_reporting_is_given():
    data = epidemic(population=1e5, days=50)
    (finding,) = (each for each in walking(data, 1e5).check() if each.check == "susceptibles")
    truth = {"beta": 0.4, "sigma": 1 / 3, "gamma": 1 / 5, "N": 1e5, "I0": 1000}
    left = be.simulate(be.models.seir(), truth, days=50, start="2024-01-01")["S"]
    assert finding.level == "warning"
    assert finding.value == pytest.approx(float(1 - left[-1] / left[0]), abs=0.02)
    confirmed = {"onsets": be.Incidence("onsets", noise="poisson", reporting=1)}
    assert not walking(data, 1e5, confirmed).check().subjects("susceptibles")
    assert not walking(data, 1e7).check().subjects("susceptibles")
