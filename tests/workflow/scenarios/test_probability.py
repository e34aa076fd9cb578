"""`fit.probability`, changes that are priors, and sweeps of a dated change."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesepi as be
from bayesepi.prediction import draws as draws_module

TODAY = "2020-03-21"


def factors(fit, changes, name="beta", **more):
    curves = fit.trajectories(5, changes, **more)[name]
    return (curves.isel(date=-1) / curves.isel(date=0)).to_numpy().ravel()


def test_the_probability_of_a_peak_is_the_closed_forms(growing, sir_peak):
    level, half = np.median(sir_peak(0.8)) + 300, {"beta": be.Scale(0.8, start=TODAY)}
    found = growing.probability("I", above=level, days=120, changes=half)
    assert found == pytest.approx((sir_peak(0.8) > level).mean(), abs=0.003)


def test_only_dates_after_the_data_count(growing):
    assert growing.probability("I", below=100, days=10) == 0
    assert growing.probability("I", below=100, days=200) == 1


def test_rt_is_that_of_the_last_date_or_of_those_after(growing):
    p, now = growing.posterior, growing.trajectories()["S"].isel(date=-1)
    exact = float((p["beta"] / p["gamma"] * now / 100_000 > 2).mean())
    assert growing.probability("rt", above=2) == pytest.approx(exact, abs=1e-3)
    assert (growing.probability("rt", below=1), growing.probability("rt", below=1, days=60)) == (
        0,
        1,
    )


@pytest.mark.slow
def test_strata_are_added_up_or_kept():
    m = be.Model(dims={"place": ["a", "b"]})
    X = m.compartments("X")
    m.flow(None, X, m.parameters("rate") * np.array([1, 2]), name="new")
    m.output("half", X / 2)
    rows = pd.MultiIndex.from_product([pd.date_range("2020-01-02", periods=5), ["a", "b"]])
    data = pd.DataFrame({"new": [10, 20] * 5}, rows).rename_axis(["date", "place"]).reset_index()
    observe = {"new": be.Incidence("new", noise="poisson")}
    params = {"rate": pm.Gamma.dist(1, 0.1)}
    fit = be.fit(m, data, params, observe, "2020-01-01", seed=1, progress=False)
    rate = stats.gamma(151, scale=1 / 15.1)
    assert fit.probability("X", above=320, days=5) == pytest.approx(rate.sf(32 / 3), abs=0.03)
    apart = fit.probability("new", above=19, days=5, by="place")
    np.testing.assert_allclose(apart, rate.sf([19, 9.5]), atol=0.03)
    with pytest.raises(be.InputError, match="may be a share"):
        fit.probability("half", above=1, days=5)


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("I", {"days": 5}, "either above= or below="),
        ("I", {"above": 1, "below": 2, "days": 5}, "either above= or below="),
        ("I", {"above": 1}, "Give days="),
        ("cases", {"above": 1, "days": 5}, "column of the data"),
        ("Rt", {"above": 1}, "'rt'"),
    ],
)
def test_mistakes_are_named(growing, name, given, message):
    with pytest.raises(be.InputError, match=message):
        growing.probability(name, **given)


def test_a_prior_gives_each_draw_its_own_effect(growing):
    drawn = factors(growing, {"beta": be.Scale(1 - pm.Beta.dist(2, 5), start=TODAY)})
    assert stats.kstest(drawn, stats.beta(5, 2).cdf).pvalue > 0.001
    assert abs(np.corrcoef(drawn, growing.posterior["beta"].to_numpy().ravel())[0, 1]) < 0.06


def test_scenarios_share_their_ranks_and_batches_do_not_repeat(growing, monkeypatch):
    mild, strong = ({"beta": be.Scale(pm.Beta.dist(a, 5), start=TODAY)} for a in (9, 2))
    whole = factors(growing, mild)
    assert stats.spearmanr(whole, factors(growing, strong)).statistic == pytest.approx(1)
    assert not np.allclose(whole, factors(growing, mild, seed=99))
    monkeypatch.setattr(draws_module, "_NUMBERS_AT_ONCE", 100_000)
    np.testing.assert_array_equal(whole, factors(growing, mild))


def test_one_prior_in_two_changes_is_one_number_and_two_are_independent(growing):
    one, other = pm.Beta.dist(5, 5), pm.Beta.dist(5, 5)
    for second, correlation in ((one, 1), (other, 0)):
        changes = {"beta": be.Scale(one, start=TODAY), "gamma": be.Scale(second, start=TODAY)}
        both = [factors(growing, changes, name) for name in changes]
        assert np.corrcoef(both)[0, 1] == pytest.approx(correlation, abs=0.06)


def test_a_prior_reaches_what_is_derived_from_a_declared_name(growing):
    beta = be.Derived(
        lambda r0, gamma, contact: r0 * gamma * contact, r0=pm.Gamma.dist(8, 4), contact=1
    )
    params = growing.params | {"beta": beta}
    fit = be.fit(
        growing.model,
        growing.data,
        params,
        growing.observe,
        growing.start,
        sampler="laplace",
        seed=1,
        progress=False,
    )
    drawn = factors(fit, {"contact": be.Set(pm.Uniform.dist(0.2, 0.4), start=TODAY)})
    assert stats.kstest(drawn, stats.uniform(0.2, 0.2).cdf).pvalue > 0.001
    assert (
        fit.forecast(5, {"contact": be.Set(pm.Uniform.dist(0.2, 0.4), start=TODAY)})
        .draws["cases"]
        .notnull()
        .all()
    )


def test_priors_that_cannot_be_meant_are_refused_or_doubted(growing):
    with pytest.warns(be.FitWarning, match="reverses the sign"):
        factors(growing, {"beta": be.Scale(pm.Normal.dist(0.5, 0.3), start=TODAY)})
    for value, message in ((pm.Flat.dist(), "flat"), (pm.Beta.dist(1, 1, size=2), "one number")):
        with pytest.raises(be.InputError, match=message):
            factors(growing, {"beta": be.Scale(value, start=TODAY)})
    uncertain = {"beta": be.Scale(pm.Beta.dist(5, 5))}
    with pytest.raises(be.InputError, match="no draws here"):
        be.simulate(
            growing.model, {"beta": 1, "gamma": 1, "N": 9, "I0": 1}, days=3, changes=uncertain
        )
    pytest.importorskip("SALib")
    with pytest.raises(be.InputError, match="Give the change a number"):
        be.sobol(growing, ["gamma"], lambda curves: curves["I"].max("date"), changes=uncertain)


def test_a_sweep_of_a_dated_change_leaves_the_past_alone(growing, sir_peak):
    peaks = be.sweep(
        growing,
        {"cut": [0, 0.2, 0.3]},
        lambda curves: curves["I"].max("date"),
        days=150,
        changes=lambda cut: {"beta": be.Scale(1 - cut, start=TODAY)},
        draws=4000,
    )
    for cut in (0, 0.2, 0.3):
        # At the peak I''/I = -beta gamma I / N, about -0.02, so half a day away I is 0.25% lower.
        np.testing.assert_allclose(peaks.sel(cut=cut), sir_peak(1 - cut), rtol=3e-3)
