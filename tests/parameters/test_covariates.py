"""`be.Covariates`, and what a run says when a dated table has run out."""

import re
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy.special import expit, logit

import bayesepi as be

DAYS = pd.date_range("2024-01-01", periods=31)
TABLE = pd.DataFrame(
    {"mobility (%)": np.linspace(0, -60, 31), "school/open": DAYS.day_of_week < 5}, DAYS
)
EFFECTS = {"mobility (%)": 0.02, "school/open": 0.3}
SHIFT = TABLE.astype(float) @ pd.Series(EFFECTS)
COUNTS = (500 * np.exp(SHIFT)).round().shift(1).dropna().rename("y")
OBSERVE = {"y": be.Incidence("drip", noise="poisson")}
NOISY = {"y": be.Incidence("drip")}
BASE = pm.LogNormal.dist(6, 1)
QUICK = {"sampler": "laplace", "draws": 200, "chains": 1, "seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore:This is a normal approximation")


@contextmanager
def silence():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", category=be.FitWarning)
        yield


def drips(tap, rate, changes=None, days=30):
    return be.simulate(tap, {"rate": rate}, days, DAYS[0], changes)["drip"][1:]


def fitted(tap, rate, observe=OBSERVE):
    return be.fit(tap, COUNTS, {"rate": rate}, observe, DAYS[0], **QUICK)


def drawn(tap, rate):
    return be.prior_predictive(tap, COUNTS, {"rate": rate}, OBSERVE, DAYS[0], draws=5, seed=1)


def format_of(path):
    with xr.open_datatree(path) as tree:
        return tree.attrs["bayesepi_format"]


@pytest.mark.parametrize(
    ("link", "base", "expected"),
    [
        ("log", 5, 5 * np.exp(SHIFT)),
        ("logit", 0.2, expit(logit(0.2) + SHIFT)),
        ("identity", 5, 5 + SHIFT),
    ],
)
def test_each_link(tap, link, base, expected):
    np.testing.assert_allclose(drips(tap, be.Covariates(TABLE, base, EFFECTS, link)), expected[:-1])


@pytest.mark.parametrize(
    "table",
    [
        TABLE.iloc[::-1],
        TABLE.convert_dtypes(),
        TABLE.astype(object),
        TABLE.to_period("D"),
        TABLE.tz_localize("Europe/Paris"),
        TABLE.reset_index(names="date"),
        TABLE.set_axis(DAYS.strftime("%Y-%m-%d")),
        TABLE.reindex(pd.date_range("2023-12-25", "2024-02-09")),
        dict(TABLE.items()),
    ],
)
def test_forms_of_one_table(tap, table):
    np.testing.assert_allclose(drips(tap, be.Covariates(table, 1, EFFECTS)), np.exp(SHIFT)[:-1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"table": TABLE.assign(tier="low")}, "'tier' holds something other.*get_dummies"),
        ({"table": TABLE.assign(x=np.where(DAYS.day == 9, np.nan, 1))}, "'x' is blank.*2024-01-09"),
        ({"table": TABLE.assign(x=np.nan)}, "'x' has no values"),
        ({"table": TABLE[3:]}, "no value before 2024-01-04, but the model starts on 2024-01-01"),
        ({"table": pd.concat([TABLE, TABLE])}, "several rows for.*pivot"),
        ({"table": TABLE.reset_index(drop=True)}, "one row for each date"),
        ({"table": SHIFT}, "needs a name"),
        ({"table": TABLE[[]]}, "at least one column"),
        ({"table": [1, 2]}, "takes a DataFrame"),
        ({"table": TABLE.assign(rate=1)}, "Two things would be called 'rate'"),
        ({"table": TABLE.assign(rate_base=1)}, "name of the base"),
        ({"effect": {"mobility": 1}}, "Did you mean 'mobility"),
        ({"effect": {"mobility (%)": 1}}, "nothing for 'school/open'"),
        ({"link": "identity"}, "no default"),
        ({"link": "probit"}, "link must be"),
        ({"base": pm.Normal.dist()}, "must lie above 0"),
        ({"base": 2, "link": "logit"}, "between 0 and 1"),
    ],
)
def test_bad_input_is_named(tap, arguments, message):
    with pytest.raises(be.InputError, match=message):
        drawn(tap, be.Covariates(**{"table": TABLE, "base": BASE, **arguments}))


def test_a_prior_that_does_not_suit_a_columns_scale_is_doubted(tap):
    with pytest.warns(be.FitWarning, match=r"runs from -60 to 0.*Normal.dist\(0, 0.02\)"):
        drawn(tap, be.Covariates(TABLE, BASE, pm.Normal.dist(0, 0.2)))
    with pytest.warns(be.FitWarning, match="Subtract a usual value, such as 285"):
        drawn(tap, be.Covariates({"kelvin": pd.Series(np.linspace(280, 290, 31), DAYS)}, BASE))
    with silence():
        drawn(tap, be.Covariates(TABLE, BASE))
        drawn(tap, be.Covariates((TABLE - TABLE.mean()) / TABLE.std(), BASE, pm.Normal.dist()))


def test_a_fit_is_a_poisson_regression_and_is_saved_in_format_1(tap, tmp_path):
    fit = fitted(tap, be.Covariates(TABLE, BASE))
    design = np.c_[np.ones(30), TABLE[:-1].astype(float)]
    weighted = design.T * COUNTS.to_numpy()
    best = np.linalg.solve(weighted @ design, weighted @ np.log(COUNTS))
    sds = np.sqrt(np.diag(np.linalg.inv(weighted @ design)))
    names = ["rate_effect_mobility (%)", "rate_effect_school%2Fopen"]
    summary = fit.summary().loc[names]
    assert (abs(summary["mean"] - best[1:]) < sds[1:] / 2).all()
    np.testing.assert_allclose(summary["sd"], sds[1:], rtol=0.25)
    assert "Default prior: rate_effect_mobility (%) ~ Normal(mu=0, sigma=0.02)" in str(fit.check())

    changes = {
        "mobility (%)": be.Set(-10, start=DAYS[-1]),
        "school/open": be.Set(0, start=DAYS[-1]),
    }
    fit.save(tmp_path / "fit.nc")
    assert format_of(tmp_path / "fit.nc") == 1
    expected = fit.posterior["rate_base"] * np.exp(-10 * fit.posterior[names[0]])
    for each in (fit, be.load(tmp_path / "fit.nc")):
        with silence():
            np.testing.assert_allclose(each.forecast(5, changes).expected["y"] / expected, 1)


def test_strata():
    m = be.Model("taps", dims={"site": ["a", "b"]})
    m.flow(None, m.compartments("level"), m.parameters("rate", dims="site"), name="drip")
    long = pd.concat([TABLE.assign(site="b"), (TABLE / 2).assign(site="a")]).astype(
        dict.fromkeys(TABLE, float)
    )
    rate = be.Covariates(long.pivot(columns="site"), {"a": 1, "b": 3}, EFFECTS)
    expected = np.c_[np.exp(SHIFT / 2), 3 * np.exp(SHIFT)][:-1]
    np.testing.assert_allclose(drips(m, rate), expected)
    closed = {name: be.Set(0, where={"site": "a"}) for name in TABLE}
    for each in (rate, be.Covariates(TABLE, {"a": 1, "b": 3}, EFFECTS)):
        np.testing.assert_allclose(drips(m, each, closed), np.c_[np.ones(30), expected[:, 1]])

    data = pd.concat([COUNTS.to_frame().assign(site=site) for site in "ab"])
    rate = be.Covariates(long.pivot(columns="site"), BASE, be.Shared(pm.Normal.dist(0, 0.05)))
    fit = be.fit(m, data, {"rate": rate}, OBSERVE, DAYS[0], **QUICK)
    assert fit.posterior["rate_base"].dims == ("chain", "draw", "site")
    with pytest.warns(be.FitWarning, match="last value, .* by stratum, is held"):
        fit.forecast(5, {n: be.Set(0, DAYS[-1], where={"site": "a"}) for n in TABLE})


def test_two_parameters_may_share_a_table_but_not_just_a_name(tap, tmp_path):
    table = TABLE[["mobility (%)"]]
    share = be.Covariates(table, 0.5, 0.01, link="logit")
    observe = {"y": be.Incidence("drip", reporting=share)}
    fit = fitted(tap, be.Covariates(table, BASE), observe)
    fit.save(tmp_path / "fit.nc")
    assert format_of(tmp_path / "fit.nc") == 3
    back = be.load(tmp_path / "fit.nc").forecast(3, {"mobility (%)": be.Set(0, DAYS[-1])})
    np.testing.assert_allclose(back.expected["y"] / fit.posterior["rate_base"], 0.5)
    with pytest.raises(be.InputError, match="Two things would be called 'mobility"):
        fitted(tap, be.Covariates(table / 100, BASE), observe)


def test_a_run_past_the_end_says_what_it_holds(tap, tmp_path):
    fit = fitted(tap, be.Covariates(TABLE["mobility (%)"].rename("m"), BASE, 0.02))
    held = "'m' ends on 2024-01-31, so its last value, -60, is held up to 2024-02-07"
    for call in (fit.forecast, fit.trajectories):
        with pytest.warns(be.FitWarning, match=held + r".*be.Set\(value, start='2024-02-01'\)"):
            call(7)
    for change in (be.Scale(2, DAYS[-1]), be.Set(0, "2024-02-03"), be.Set(0, DAYS[9], DAYS[-1])):
        with pytest.warns(be.FitWarning, match=held):
            fit.forecast(7, {"m": change})
    future = pd.Series(-5.0, pd.date_range("2024-02-01", periods=7))
    with silence():
        fit.predict(), fit.trajectories(), fit.check()
        for change in (be.Set(future), be.Set(0, "2024-02-01"), be.Set(0, DAYS[-1], "2024-02-07")):
            fit.forecast(7, {"m": change})
        fit.forecast(7, {"rate": be.Set(1, DAYS[-1])})
    with pytest.warns(be.FitWarning, match="scenario's table for 'm' ends on 2024-02-07"):
        fit.forecast(14, {"m": be.Set(future)})
    with pytest.warns(be.FitWarning, match=held):
        page = fit.report(tmp_path / "fit.html", 7).read_text()
    assert re.search(held.replace("'", ".{1,6}"), page)


def test_rt_says_so_too_but_not_of_a_table_that_only_the_reports_read():
    school = be.datasets.boarding_school()
    x = pd.Series(np.linspace(0, 1, 15), pd.date_range("1978-01-21", periods=15))
    params = {"beta": be.Covariates({"x": x}, pm.LogNormal.dist()), "gamma": 0.5, "N": 763, "I0": 1}
    observe = {"in_bed": be.Prevalence("I", reporting=1 - x / 100)}
    fit = be.fit(be.models.sir(), school, params, observe, x.index[0], **QUICK)
    for call, names in ((fit.rt, ["x"]), (fit.forecast, ["x", "in_bed_reporting"])):
        with pytest.warns(be.FitWarning) as caught:
            call(3)
        assert [str(each.message).split("'")[1] for each in caught] == names


def test_a_list_of_steps_is_no_covariate(tap):
    for days in ([0, 7, 14], [0, 3, 11, 12, 20]):
        steps = pd.Series(0.9, DAYS[days])
        with silence():
            warnings.filterwarnings("ignore", "This is a normal approximation")
            observe = {"y": be.Incidence("drip", reporting=steps)}
            fitted(tap, BASE, observe).forecast(7)


def test_a_table_that_ends_before_the_data_or_is_weekly(tap):
    x = TABLE["mobility (%)"].rename("x")
    with pytest.warns(be.FitWarning, match="'x' ends on 2024-01-16, but the data go on.*, -30, is"):
        drawn(tap, be.Covariates(TABLE.assign(x=x[:16]), BASE))
    with pytest.warns(be.FitWarning, match="'x' ends on 2024-01-13, but the data go on"):
        drawn(tap, be.Covariates(x.iloc[[0, 1, 5, 12]], BASE))
    for table in (x[:-2], x.iloc[[0, 9]]):
        with silence():
            warnings.filterwarnings("ignore", "This is a normal approximation")
            fit = be.fit(tap, COUNTS, {"rate": be.Covariates(table, BASE)}, NOISY, DAYS[0], **QUICK)
        assert "is held until then" in " ".join(str(fit.check()).split())
    weekly = x[::7]
    np.testing.assert_allclose(
        drips(tap, be.Covariates(weekly, 1, 0.02)), np.exp(0.02 * weekly).repeat(7)[:30]
    )
    assert "'x' is weekly" in str(fitted(tap, be.Covariates(weekly, BASE, 0.02)).check())


def test_a_backtest_uses_the_later_values_unless_they_are_cut_off(tap):
    def tested(params):
        settings = {**QUICK, "origins": DAYS[20], "days": 7, "workers": 1}
        result = be.backtest(tap, COUNTS, params, OBSERVE, DAYS[0], **settings)
        return result.forecasts[DAYS[20]].expected["y"].mean(("chain", "draw"))

    whole = tested({"rate": be.Covariates(TABLE, BASE, EFFECTS)})
    np.testing.assert_allclose(whole, COUNTS[DAYS[21:28]], rtol=0.01)
    with pytest.warns(be.FitWarning):
        cut = tested(lambda origin: {"rate": be.Covariates(TABLE[:origin], BASE, EFFECTS)})
    np.testing.assert_allclose(cut, COUNTS[DAYS[21]], rtol=0.01)


def test_a_grid_searches_the_base_and_the_effects(tap):
    rate = be.Covariates(TABLE, [400, 500, 600], {**EFFECTS, "school/open": [0.1, 0.3, 0.5]})
    best = be.grid_search(tap, COUNTS, {"rate": rate}, OBSERVE, DAYS[0])
    assert best.values == {"rate_base": 500, "rate_effect_school%2Fopen": 0.3}


def test_pulses_that_are_under_way_are_said_to_stop():
    m = be.Model("doses")
    flow = m.parameters("rate") * m.parameters("doses", pulse=True)
    m.flow(None, m.compartments("level"), flow, name="drip")
    fit = be.fit(m, COUNTS, {"rate": BASE, "doses": pd.Series(1.0, DAYS)}, NOISY, DAYS[0], **QUICK)
    with pytest.warns(be.FitWarning, match="'doses' ends on 2024-01-31, so it is taken as 0"):
        fit.forecast(3)


def test_a_long_run_of_absent_rows_is_warned_of():
    mobility = pd.Series(np.linspace(0, -1, 60), pd.date_range("2024-01-01", periods=60), name="m")
    with pytest.warns(be.FitWarning, match="no row between 2024-01-20 and 2024-02-10"):
        be.Covariates(mobility.drop(mobility.index[20:40]), 0.3)
