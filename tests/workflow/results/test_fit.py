"""What a fit gives: Rt, growth, forecasts, scenarios and strata."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayesepi as be

AGES = ["child", "adult", "old"]
CONTACT = pd.DataFrame([[9, 4, 1], [2, 7, 1.5], [0.5, 3, 3]], AGES, AGES)
PEOPLE = pd.Series([2e5, 6e5, 1e5], AGES)
QUICK = {"sampler": "laplace", "draws": 100, "chains": 2, "seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore:This is a normal approximation")


def test_rt_and_growth_of_sir_have_their_closed_forms(school_fit):
    beta, gamma = (school_fit.posterior[name] for name in ("beta", "gamma"))
    infecting = beta * school_fit.trajectories(5)["S"] / 763
    np.testing.assert_allclose(school_fit.rt(5), infecting / gamma)
    np.testing.assert_allclose(school_fit.growth_rate(5), infecting - gamma, atol=1e-12)
    np.testing.assert_allclose(
        school_fit.attack_rate(5), (762 - infecting / beta * 763) / 763, atol=1e-12
    )


@pytest.mark.slow
def test_the_attack_rate_keeps_hosts_and_vectors_apart():
    m = be.Model()
    Sh, Ih, Sv, Iv = m.compartments("Sh Ih Sv Iv")
    m.flow(Sh, Ih, m.parameters("bite") * Iv * Sh / 763, name="hosts", infection=True)
    m.flow(Sv, Iv, 0.2 * Sv * Ih / 763, name="vectors", infection=True)
    m.flow(Ih, None, 0.3 * Ih)
    m.flow(Iv, Sv, 0.1 * Iv)
    m.initial(Sh=760, Ih=3, Sv=5000)
    fit = be.fit(
        m,
        be.datasets.boarding_school(),
        {"bite": pm.LogNormal.dist()},
        {"in_bed": be.Prevalence("Ih")},
        **QUICK,
    )
    np.testing.assert_allclose(
        fit.attack_rate(flow="hosts"), (760 - fit.trajectories()["Sh"]) / 763, atol=1e-12
    )
    with pytest.raises(be.InputError, match="separate populations"):
        fit.attack_rate()
    assert "attack rate" not in fit.indicators().index


@pytest.mark.parametrize("true_rate", [-0.05, 0.0, 0.05])
def test_the_doubling_times_shown_hold_those_of_the_draws(true_rate):
    m = be.Model()
    I = m.compartments("I")
    m.flow(None, I, m.parameters("beta") * I, name="infections", infection=True)
    m.flow(I, None, 0.2 * I)
    m.initial(I=100)
    data = be.simulate(m, {"beta": 0.2 + true_rate}, 12)["infections"][1:].round().to_dataframe("y")
    observe = {"y": be.Incidence("infections", noise="poisson")}
    fit = be.fit(m, data, {"beta": pm.LogNormal.dist(-1.6, 1)}, observe, **QUICK)
    table, days = fit.indicators(), np.log(2) / (fit.posterior["beta"] - 0.2)

    def share(row, sign=1):
        lower, _, upper = table.loc[row]
        return float(((lower <= sign * days) & (sign * days <= upper)).mean())

    lower, median, upper = table.loc["doubling time (days; negative is halving)"]
    assert lower < median < upper
    if true_rate:
        assert share("doubling time (days; negative is halving)") == pytest.approx(0.9)
        assert "probability that it is growing" not in table.index
    else:
        assert (lower, upper) == (-np.inf, np.inf)
        both = share("doubling time if growing (days)") + share(
            "halving time if shrinking (days)", -1
        )
        assert both == pytest.approx(0.9)
        assert table.loc["probability that it is growing", "median"] == float((days > 0).mean())


def test_indicators_follow_a_scenario_and_a_change_that_does_nothing_is_refused(school_fit):
    halved = school_fit.indicators(changes={"beta": be.Scale(0.5)})
    assert halved.loc["R0", "median"] == pytest.approx(
        school_fit.indicators().loc["R0", "median"] / 2
    )
    for change in (
        be.Scale(0.5, "1979-01-01"),
        be.Set(pd.Series([1.0], pd.to_datetime(["1979-01-01"]))),
    ):
        with pytest.raises(be.InputError, match="would do nothing"):
            school_fit.forecast(7, {"beta": change})


def test_a_fit_can_be_pickled(school_fit):
    assert (
        pickle.loads(pickle.dumps(school_fit))
        .forecast(2)
        .draws.equals(school_fit.forecast(2).draws)
    )


def test_a_forecast_comes_from_the_posterior_with_observation_noise(school_fit):
    forecast = school_fit.forecast(3)
    levels = school_fit.trajectories(3)["I"][..., -3:]
    np.testing.assert_allclose(forecast.expected["in_bed"], levels)
    variance = levels + school_fit.posterior["in_bed_overdispersion"] * levels**2
    residuals = (forecast.draws["in_bed"] - levels) / np.sqrt(variance)
    assert float(residuals.mean()) == pytest.approx(0, abs=0.04)
    assert float(residuals.std()) == pytest.approx(1, abs=0.04)
    xr.testing.assert_equal(school_fit.forecast(9).draws.isel(date=slice(3)), forecast.draws)
    assert not school_fit.forecast(3, seed=2).draws.equals(forecast.draws)


def test_changing_the_model_afterwards_leaves_the_fit_alone(school_arguments):
    model = be.models.sir()
    fit = be.fit(**{**school_arguments, "model": model}, **QUICK)
    before = fit.forecast(3).draws
    for m in (model, fit.model):
        m.flow(m["I"], m["R"], 5 * m["I"])
    assert fit.forecast(3).draws.equals(before)


def test_default_priors_are_printed(school_arguments, capsys):
    be.fit(**{**school_arguments, "params": {"N": 763, "gamma": 0.5}}, **QUICK)
    assert capsys.readouterr().out.splitlines() == [
        "Default prior: beta ~ LogNormal(mu=-0.6931, sigma=1)",
        "Default prior: I0 ~ LogNormal(mu=2.303, sigma=2.5)",
    ]


@pytest.mark.slow
def test_a_known_rt_curve_lies_in_its_band_despite_delay_weekdays_and_gaps():
    days, start, model = 84, "2024-01-01", be.models.seir()
    dates = pd.date_range(start, periods=days + 1)
    fixed = {"sigma": 1 / 3, "gamma": 1 / 4, "N": 5e6}
    delay, weekdays = np.array([0.1, 0.3, 0.3, 0.2, 0.1]), np.array([1.3, 1.2, 1.1, 1, 1, 0.8, 0.6])
    inside = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        beta = 0.25 * np.exp(0.1 + 0.45 * np.cos(np.arange(days + 1) / 14 + rng.uniform(-0.7, 0.7)))
        run = be.simulate(model, {**fixed, "beta": pd.Series(beta, dates), "I0": 300}, days, start)
        mean = np.convolve(run["onsets"], delay)[: days + 1] * weekdays[dates.day_of_week]
        cases = pd.Series(rng.negative_binomial(30, 30 / (30 + mean)), dates, name="cases")[1:]
        params = {
            **fixed,
            "beta": be.RandomWalk(pm.LogNormal.dist(-1, 0.5), smooth=True),
            "I0": pm.LogNormal.dist(5, 1.5),
        }
        observe = {"cases": be.Incidence("onsets", delay=delay, weekday=True, period=1)}
        fit = be.fit(
            model,
            cases[rng.random(days) > 0.15],
            params,
            observe,
            start,
            draws=600,
            tune=600,
            seed=seed,
            progress=False,
        )
        lower, upper = fit.rt().quantile([0.05, 0.95], ["chain", "draw"])
        truth = (beta / 0.25 * run["S"] / 5e6).sel(date=lower["date"])
        inside.append(float(((lower <= truth) & (truth <= upper)).mean()))
    assert 0.82 <= np.mean(inside) <= 0.99


@pytest.fixture
def by_age(age_seir):
    """Parameters, and a long table of noisy onsets by age."""
    params = {"beta": 0.04, "sigma": 0.4, "gamma": 0.25, "contact": CONTACT, "N": PEOPLE, "I0": 20}
    onsets = be.simulate(age_seir, params, 40, "2024-01-01")["onsets"][1:]
    cases = onsets.copy(data=np.random.default_rng(0).poisson(onsets))
    return {**params, "beta": pm.LogNormal.dist(-3, 0.5)}, cases.to_dataframe("cases").reset_index(
        "age"
    )


def test_strata_are_matched_by_label_in_data_and_results(age_seir, by_age):
    params, data = by_age
    observe = {"cases": be.Incidence("onsets", noise="poisson")}
    fit = be.fit(age_seir, data, params, observe, **QUICK)
    assert float(fit.posterior["beta"].mean()) == pytest.approx(0.04, rel=0.01)
    shuffled = be.fit(age_seir, data.sample(frac=1, random_state=0), params, observe, **QUICK)
    assert shuffled.posterior.identical(fit.posterior)
    assert (
        fit.idata["observed_data"]["cases"].sel(age="old").sum()
        == data.query("age == 'old'")["cases"].sum()
    )
    assert list(fit.forecast(3).quantiles()["age"].unique()) == AGES
    scores = fit.predict().score(data)
    assert (
        scores.groupby("age")["actual"].sum().to_dict()
        == data.groupby("age")["cases"].sum().to_dict()
    )

    draw = {"chain": 0, "draw": 0, "date": -1}
    matrix = fit.trajectories()["S"][draw].values[:, None] * CONTACT.to_numpy() / PEOPLE.to_numpy()
    radius = np.abs(np.linalg.eigvals(float(fit.posterior["beta"][0, 0]) / 0.25 * matrix)).max()
    assert float(fit.rt()[draw]) == pytest.approx(radius)


def test_groups_totals_and_wide_columns_add_up_the_right_strata(age_seir, by_age):
    params, data = by_age
    wide = data.pivot(columns="age", values="cases")
    coarse = pd.concat({"young": wide["child"], "18+": wide["adult"] + wide["old"]}, names=["age"])
    groups = {"young": "child", "18+": ["adult", "old"]}
    cases = [
        (
            coarse.rename("cases").reset_index("age"),
            {"groups": groups},
            {"age_group": "18+"},
            ["adult", "old"],
        ),
        (data, {"by": ()}, {}, AGES),
        (data.query("age != 'adult'"), {"by": ()}, {}, ["child", "old"]),
        (wide.sum(axis=1).rename("cases"), {}, {}, AGES),
        (wide["old"].rename("cases"), {"where": {"age": "old"}}, {}, ["old"]),
        (data.query("age != 'child'").iloc[1:], {}, {"age": "old"}, ["old"]),
    ]
    for table, arguments, label, members in cases:
        fit = be.fit(
            age_seir,
            table,
            params,
            {"cases": be.Incidence("onsets", noise="poisson", **arguments)},
            **QUICK,
        )
        predicted = fit.predict()
        np.testing.assert_allclose(
            predicted.observed["cases"].sel(label), wide[members].sum(axis=1)
        )
        onsets = fit.trajectories()["onsets"].sel(age=members).sum("age")[..., 1:]
        np.testing.assert_allclose(predicted.expected["cases"].sel(label), onsets)
        assert len(predicted.score(table)) == fit.idata["observed_data"]["cases"].size
    with pytest.raises(be.InputError, match=r"no age '18\+'.*groups="):
        be.fit(
            age_seir, cases[0][0].query("age == '18+'"), params, {"cases": be.Incidence("onsets")}
        )


def test_a_scenario_on_part_of_the_contact_matrix(age_seir, by_age):
    params, data = by_age
    fit = be.fit(age_seir, data, params, {"cases": be.Incidence("onsets")}, **QUICK)
    closure = be.Scale(0.2, start="2024-01-20", where={"age": "child", "age_2": ["child", "old"]})
    closed = CONTACT.copy()
    closed.loc["child", ["child", "old"]] *= 0.2
    by_hand = {
        **params,
        "beta": fit.posterior["beta"][0, 0],
        "contact": be.Step(CONTACT, {"2024-01-20": closed}),
    }
    expected = be.simulate(age_seir, by_hand, 50, "2024-01-01")["I"]
    np.testing.assert_allclose(fit.trajectories(10, {"contact": closure})["I"][0, 0], expected)


def test_priors_are_separate_shared_or_by_label(age_seir, by_age):
    params, data = by_age
    prior, observe = pm.LogNormal.dist(3, 1), {"cases": be.Incidence("onsets", noise="poisson")}
    shapes = {(3,): prior, (): be.Shared(prior)}
    for shape, given in shapes.items():
        fit = be.fit(age_seir, data, {**params, "I0": given}, observe, **QUICK)
        assert fit.posterior["I0"].shape[2:] == shape
    fit = be.fit(
        age_seir, data, {**params, "I0": {"old": 20, "child": prior, "adult": 7}}, observe, **QUICK
    )
    np.testing.assert_array_equal(
        fit.trajectories()["I"][0, 0, 0], [fit.posterior["I0_child"][0, 0], 7, 20]
    )


def test_whole_number_labels_and_reporting_by_stratum_survive_a_save(tmp_path):
    m = be.Model(dims={"age": [0, 18]})
    m.flow(None, m.compartments("level"), m.parameters("rate"), name="drip")
    data = pd.DataFrame(
        {"age": [18, 0] * 3, "y": [40, 10] * 3}, pd.date_range("2024-01-01", periods=3).repeat(2)
    )
    reporting = be.Step(pd.Series({18: 0.8, 0: 0.2}), {"2024-01-04": 1.0})
    be.fit(
        m,
        data,
        {"rate": pm.LogNormal.dist(4, 1)},
        {"y": be.Incidence("drip", reporting=reporting)},
        **QUICK,
    ).save(tmp_path / "fit.nc")
    fit = be.load(tmp_path / "fit.nc")
    shares = fit.predict().expected["y"] / fit.posterior["rate"]
    np.testing.assert_allclose(shares.sel(age=18), 0.8)


def test_a_peak_that_is_not_reached_is_not_given_a_date(school_fit):
    slow = {"beta": be.Set(0.8)}
    rising, later = (school_fit.indicators(days, slow) for days in (0, 200))
    assert rising.loc[["peak date", "peak size"]].isna().all(axis=None)
    assert later.loc["peak date", "lower"] > school_fit.data.index[-1].date()
    assert (
        school_fit.plot_peak(changes=slow)[0].get_title()
        == "100% of draws still rise on 1978-02-04"
    )
    assert not school_fit.plot_peak()[0].get_title()


def test_doubtful_scenarios_and_arguments_are_named(school_fit):
    with pytest.warns(be.FitWarning, match="also rewrites the past. Give start='1978-02-04'"):
        school_fit.forecast(1, {"beta": be.Scale(0.5)}, draws=8)
    with pytest.warns(be.FitWarning, match="For 30% less, give 0.7"):
        be.Scale(-0.3)
    with pytest.raises(be.InputError, match="level must be a fraction"):
        school_fit.indicators(level=90)
    with pytest.raises(be.InputError, match="no compartment, flow or output"):
        school_fit.plot_trajectory(["S", "I"])


def test_a_flow_that_only_falls_peaks_at_the_edge(school_fit):
    stopped = school_fit.trajectories(changes={"beta": be.Set(0.05)}, draws=8)
    assert be.effect(stopped, stopped).summary().loc["peak_shift", "at_edge"] == 1
