"""Parameters, delays, scenarios, backtests and refusals on other axes than the daily one."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayesepi as be
from bayesepi.analysis.scoring_table import horizons
from bayesepi.inference.log_density import Density
from bayesepi.problem.problem import Problem

QUICK = {"seed": 1, "progress": False, "sampler": "laplace", "draws": 25}
TRUTH = {"beta": 0.3, "sigma": 1 / 3, "gamma": 0.2, "N": 1e6, "I0": 10}
BETA = pm.LogNormal.dist(-1.2, 0.3)
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


def tap(unit="year", pulse=False, time="continuous"):
    m = be.Model("tap", time, unit=unit)
    m.flow(None, m.compartments("A"), m.parameters("rate", pulse=pulse), name="drip")
    m.initial(A=0)
    return m


def timed(values):
    return pd.Series(values).rename_axis("time")


def expected(model, data, params, observation, start=None):
    """Of each report, where the rate is known."""
    params = params | {"rate": pm.Uniform.dist(100, 100 + 1e-9)} if "rate" not in params else params
    prior = be.prior_predictive(model, data.rename("y"), params, {"y": observation}, start, draws=2)
    return prior.expected["y"][0, 0].to_numpy()


@pytest.mark.parametrize(
    "given",
    [
        {"params": {"rate": be.Step(10, {0.25: 30, 1.5: 0})}},
        {"params": {"rate": timed({0: 10, 0.25: 30, 1.5: 0})}},
        {"params": {"rate": 10}, "changes": {"rate": [be.Scale(3, 0.25), be.Set(0, 1.5)]}},
        {"params": {"rate": 10}, "changes": {"rate": be.Set(timed({0.25: 30, 1.5: 0}))}},
    ],
)
def test_a_change_between_rows_acts_at_its_own_time(given):
    run = be.simulate(tap(), days=3, start=0, **given)
    assert run["time"].values.tolist() == [0, 1, 2, 3]
    np.testing.assert_allclose(run["drip"], [0, 25, 15, 0])


def test_a_change_at_time_0_or_lost_in_rounding_is_not_missed():
    run = be.simulate(tap(), {"rate": 10}, times=[-1, 0, 1], changes={"rate": be.Set(0, start=0)})
    np.testing.assert_allclose(run["drip"], [0, 10, 0])
    run = be.simulate(tap(), {"rate": be.Step(10, {0.3: 0})}, times=[0, 0.7 - 0.4, 1])
    np.testing.assert_allclose(run["drip"], [0, 3, 0])


def test_a_dated_change_in_a_yearly_model_acts_on_its_day():
    params = {"rate": be.Step(365.25, {"2020-07-01": 0})}
    run = be.simulate(tap(), params, 731, "2020-01-01")
    np.testing.assert_allclose(run["drip"], [0, 182, 0])
    np.testing.assert_allclose(tap().solve(params, 731, "2020-01-01")["drip"].eval(), [0, 182, 0])


def test_a_pulse_lasts_one_unit():
    run = be.simulate(tap("week", pulse=True), {"rate": timed({0.5: 8})}, 3, start=0)
    np.testing.assert_allclose(run["drip"], [0, 4, 4, 0])


def test_a_discrete_model_takes_one_step_a_month_however_long():
    run = be.simulate(tap("month", time="discrete"), {"rate": 10}, 100, "2024-01-31")
    assert run["date"].dt.day.values.tolist() == [31, 29, 31, 30]
    np.testing.assert_array_equal(run["A"], [0, 10, 20, 30])
    with pytest.raises(be.InputError, match=r"one step a month.* no value at 0.5"):
        be.simulate(tap("month", time="discrete"), {"rate": 10}, times=[0, 0.5])


def test_a_delay_is_in_the_models_unit_for_flows_and_levels_at_uneven_times():
    times = np.array([0.5, 1.75, 3.2, 4, 7.9])
    data, delay = timed(dict.fromkeys(times, 50)), [0.25, 0, 0.75]
    total = 100 * (0.25 * times + 0.75 * (times - 2).clip(0))
    np.testing.assert_allclose(expected(tap(), data, {}, be.Prevalence("A", delay=delay), 0), total)
    counts = expected(tap(), data, {}, be.Incidence("drip", delay=delay, period="since_last"), 0)
    np.testing.assert_allclose(counts, np.diff(total))


def test_a_delay_of_a_month_is_the_calendars_month():
    data = pd.Series(50, pd.date_range("2023-01-31", periods=4, freq="ME"))
    counts = expected(tap("month"), data, {}, be.Incidence("drip", delay=1), "2022-12-31")
    np.testing.assert_allclose(counts, np.array([0, 31, 28, 31]) * 1200 / 365.25)


def test_the_share_that_is_reported_changes_on_its_day_within_a_year():
    data = pd.Series(50, pd.date_range("2021-12-31", periods=3, freq="YE"))
    observation = be.Incidence("drip", reporting=be.Step(1, {"2022-07-01": 0.5}))
    np.testing.assert_allclose(
        expected(tap(), data, {}, observation), np.array([365, 181 + 92, 182.5]) * 100 / 365.25
    )


def test_a_missing_month_is_missing_and_the_first_month_has_its_own_length():
    data = pd.Series(50, pd.to_datetime(["2023-02-28", "2023-03-31", "2023-04-30", "2023-06-30"]))
    with pytest.warns(be.FitWarning, match="2023-05-31.*period='month'"):
        counts = expected(tap("day"), data, {}, be.Incidence("drip"))
    np.testing.assert_allclose(counts, [2800, 3100, 3000, 3100, 3000])
    observe = {"y": be.Incidence("drip", period="month")}
    assert not Problem(tap("day").structure, data.rename("y"), {"rate": BETA}, observe).said


@pytest.fixture(scope="module")
def onsets():
    mean = be.simulate(be.models.seir(), TRUTH, 140, "2024-01-01")["onsets"].to_series()[1:]
    counts = np.random.default_rng(0).negative_binomial(100, 100 / (100 + mean))
    return pd.Series(counts, mean.index, name="y")


def by_number(series):
    return series.set_axis(pd.Index((series.index - pd.Timestamp("2024-01-01")).days, name="time"))


def test_day_numbers_give_what_dates_give(onsets):
    def fitted(data, at):
        observe = {"y": be.Incidence("onsets", delay=[0.5, 0.5], mask=at(20))}
        params = TRUTH | {"beta": be.RandomWalk(BETA, smooth=True)}
        fit = be.fit(be.models.seir(), data, params, observe, at(0), **QUICK)
        forecast = fit.forecast(10, {"beta": be.Scale(0.5, start=at(62))})
        effect = be.effect(forecast, fit.forecast(10)).draws
        return forecast.draws["y"], fit.rt(5), effect["averted"], effect["peak_shift"]

    dated = fitted(onsets[:60], lambda day: pd.Timestamp("2024-01-01") + pd.Timedelta(days=day))
    numbered = fitted(by_number(onsets[:60]), lambda day: day)
    assert numbered[0]["time"].values.tolist() == list(range(61, 71))
    for one, other in zip(dated, numbered, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-9)


@pytest.mark.parametrize(
    ("beta", "reporting", "rows"),
    [
        (BETA, None, 21),
        (be.RandomWalk(BETA), None, 21),
        (be.RandomWalk(BETA, smooth=True), None, 141),
        (be.Step(BETA, {"2024-02-01": BETA}), be.Step(0.5, {"2024-03-01": 0.9}), 24),
        (be.Derived(lambda a: 1.1 * a, a=be.Step(BETA, {"2024-02-01": BETA})), None, 22),
    ],
)
def test_the_solver_stops_only_where_needed_and_gives_the_same_density(
    onsets, beta, reporting, rows
):
    weekly, observe = (
        onsets.rolling(7).sum()[6::7],
        {"y": be.Incidence("onsets", reporting=reporting)},
    )
    few, every = (
        Problem(be.models.seir().structure, weekly, TRUTH | {"beta": beta}, observe)
        for _ in range(2)
    )
    every.stops = every.axis
    assert (len(few.stops), len(every.stops)) == (rows, 141)
    densities = Density(few), Density(every)
    point = np.random.default_rng(0).normal(-1.2, 0.05, densities[0].size)
    (value, gradient), (daily, daily_gradient) = (x.with_gradient(point) for x in densities)
    assert value == pytest.approx(daily, rel=1e-5)
    np.testing.assert_allclose(gradient, daily_gradient, rtol=1e-4)


def test_a_model_in_weeks_gives_the_density_of_one_in_days(onsets):
    def problem(unit, days):
        rates = {name: days * TRUTH[name] for name in ("sigma", "gamma")}
        walk = be.RandomWalk(pm.LogNormal.dist(-1.2 + np.log(days), 0.3), 14 / days, scale=0.1)
        weekly, observe = onsets.rolling(7).sum()[6::7], {"y": be.Incidence("onsets")}
        params = TRUTH | rates | {"beta": walk}
        return Problem(be.models.seir(unit=unit).structure, weekly, params, observe)

    daily, weekly = problem("day", 1), problem("week", 7)
    assert next(iter(weekly.parameters.estimated)) == "beta_first"
    point = np.random.default_rng(0).normal(-1.2, 0.05, Density(daily).size)
    value, gradient = Density(daily).with_gradient(point)
    point[0] += np.log(7)
    in_weeks, gradient_in_weeks = Density(weekly).with_gradient(point)
    assert in_weeks == pytest.approx(value, rel=1e-5)
    np.testing.assert_allclose(gradient_in_weeks, gradient, rtol=1e-4)


def test_a_walk_in_another_unit_steps_at_every_other_report_and_no_empty_scenario_moves_it(
    tmp_path,
):
    data = pd.Series(100, pd.date_range("2023-01-31", periods=12, freq="ME"), name="y")
    params = {"rate": be.RandomWalk(pm.LogNormal.dist(4.6, 1), smooth=True)}
    be.fit(tap("month"), data, params, {"y": be.Incidence("drip")}, **QUICK).save(
        tmp_path / "fit.nc"
    )
    fit = be.load(tmp_path / "fit.nc")
    assert fit.posterior.indexes["rate_knot"].equals(data.index[1::2])
    same = fit.forecast(reports=4, changes={"rate": be.Scale(1, start="2024-02-10")})
    xr.testing.assert_allclose(same.expected, fit.forecast(reports=4).expected, rtol=1e-9)


@pytest.mark.parametrize("is_dated", [True, False])
def test_a_backtest_goes_by_reports(is_dated, tmp_path):
    dates = pd.date_range("2023-01-31", periods=14, freq="ME")
    index = dates if is_dated else pd.Index(np.arange(1, 15) / 12, name="time")
    data = pd.Series(np.random.default_rng(0).poisson(100, 14), index, name="y")
    arguments = (tap(), data, {"rate": pm.LogNormal.dist(7, 1)}, {"y": be.Incidence("drip")})
    options = {"origins": index[[8, 10]], "reports": 3, "workers": 1, "folder": tmp_path, **QUICK}
    scores = be.backtest(*arguments, **options).score()
    np.testing.assert_allclose(scores["horizon"], np.tile([1, 2, 3], 2) / (1 if is_dated else 12))
    assert scores["actual"].tolist() == [*data.iloc[9:12], *data.iloc[11:14]]
    np.testing.assert_allclose(scores["median"], 100, rtol=0.15)
    assert (scores["baseline_wis"] > 0).all()
    again = be.backtest(*arguments, **options)
    assert len(again.reused) == 2
    pd.testing.assert_frame_equal(again.score(), scores)
    assert again.plot()[0].get_xlabel() == ("Months ahead" if is_dated else "Years ahead")


@pytest.mark.parametrize("kind", [be.Incidence("drip", period="since_last"), be.Prevalence("A")])
@pytest.mark.parametrize("ahead", [{"reports": 3}, {"days": 4.5}])
def test_uneven_reports_are_backtested_at_their_own_times(kind, ahead):
    times = np.array([0.7, 2, 2.9, 4.4, 5, 6.3, 7.1, 9.85, 10.2, 11.3, 13])
    exact = 1e4 * (times if isinstance(kind, be.Prevalence) else np.diff(times, prepend=0))
    data = pd.Series(exact.round(), pd.Index(times, name="time"), name="y")[1:]
    arguments = (tap("hour"), data, {"rate": pm.LogNormal.dist(9, 1)}, {"y": kind}, 0)
    scores = be.backtest(*arguments, origins=7.1, workers=1, **ahead, **QUICK).score()
    assert scores["time"].tolist() == [9.85, 10.2, 11.3]
    np.testing.assert_allclose(scores["median"], exact[7:10], rtol=0.1)
    if isinstance(kind, be.Incidence):  # The rate persists, so the baseline is about right too.
        assert (scores["baseline_wis"] < 0.15 * exact[7:10]).all()


def test_a_forecast_at_given_times():
    data = timed({1: 100, 2: 200, 3: 300, 4: 400}).rename("level").to_frame().assign(y=100)
    observe = {
        "level": be.Prevalence("A", noise="poisson"),
        "y": be.Incidence("drip", noise="poisson"),
    }
    fit = be.fit(tap(), data, {"rate": pm.Uniform.dist(100, 100 + 1e-6)}, observe, 0, **QUICK)
    mean = fit.forecast(times=[4.25, 6.5]).expected.isel(chain=0, draw=0)
    assert mean["level"].to_series().dropna().to_dict() == pytest.approx({4.25: 425, 6.5: 650})
    assert mean["y"].to_series().dropna().to_dict() == pytest.approx({5: 100, 6: 100})
    with pytest.raises(be.InputError, match="after the data, which end at 4"):
        fit.forecast(times=[4, 5])
    with pytest.raises(be.InputError, match="one of days=, reports= and times="):
        fit.forecast(3, times=[5])


@pytest.mark.parametrize(
    ("params", "observation", "start", "message"),
    [
        ({"rate": be.Step(BETA, {"2020-01-01": 1})}, {}, None, "must be a number of years"),
        ({"rate": BETA}, {}, "2020-01-01", "start must be a number of years"),
        ({"rate": BETA}, {"mask": "2020-01-01"}, None, "mask must be a number"),
        ({"rate": BETA}, {"weekday": True}, None, "Leave out weekday="),
        ({"rate": BETA}, {"delay": [0.5, 0.5]}, None, "whole years.*shorter unit="),
        ({"rate": be.RandomWalk(BETA, 0.1)}, {}, None, "Raise every="),
    ],
)
def test_what_does_not_suit_the_axis_is_refused(params, observation, start, message):
    data = timed(dict.fromkeys(np.arange(1, 9) / 4, 5)).rename("y")
    with pytest.raises(be.InputError, match=message):
        be.fit(tap(), data, params, {"y": be.Incidence("drip", **observation)}, start)


def test_a_number_among_dates_and_muddled_times_are_refused():
    with pytest.raises(be.InputError, match="must be a date such as"):
        be.simulate(tap(), {"rate": be.Step(1, {5: 2})}, 9, "2020-01-01")
    with pytest.raises(be.InputError, match="later than the last"):
        be.simulate(tap(), {"rate": 1}, times=[0, 2, 1])
    with pytest.raises(be.InputError, match="either days="):
        be.simulate(tap(), {"rate": 1}, 3, times=[0, 1])


def test_a_column_of_weeks_is_not_taken_for_days_in_silence(tmp_path):
    (tmp_path / "weeks.csv").write_text("epi_week,y\n1,3\n2,5\n3,9\n")
    data = be.read(tmp_path / "weeks.csv", time="epi_week")

    def said(unit, table):
        return " ".join(
            Problem(tap(unit).structure, table, {"rate": BETA}, {"y": be.Incidence("drip")}).said
        )

    assert "taken as days, the model's unit. Give the model unit='week'" in said("day", data)
    assert not said("week", data) + said("day", data.set_axis(7 * data.index))


def test_midnights_in_hours_and_a_period_of_one_day_in_months_are_pointed_out():
    def said(unit, freq, **reported):
        data = pd.Series(5, pd.date_range("2024-01-31", periods=4, freq=freq), name="y")
        observe = {"y": be.Incidence("drip", **reported)}
        return " ".join(Problem(tap(unit).structure, data, {"rate": BETA}, observe).said)

    assert "times_of_day=True" in said("hour", "D")
    assert "one day, not one month" in said("month", "ME", period=1)
    assert not said("month", "ME") + said("hour", "6h") + said("week", "D", period=1)


def test_person_time_between_yearly_rows_is_an_integral():
    runs = (be.simulate(tap(), {"rate": rate}, 4, start=0) for rate in (0, 10))
    assert be.effect(*runs, "A").draws["averted"].item() == pytest.approx(10 * 4**2 / 2)


def test_a_month_that_is_under_way_is_the_first_horizon():
    ends = pd.date_range("2023-06-30", periods=3, freq="ME")
    for origin in ("2023-06-15", "2023-05-31"):
        assert horizons(ends, pd.Timestamp(origin), True).tolist() == [1, 2, 3]
