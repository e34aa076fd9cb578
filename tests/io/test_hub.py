import csv
import json
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesepi as be
from bayesepi._errors import FitWarning, InputError
from bayesepi.io.files import atomic_path, write_csv
from bayesepi.io.hub import FLUSIGHT_LEVELS, hub_table

TASKS = Path(__file__).parents[2] / "../shared/data/flusight/tasks.json"
SUNDAY, WEDNESDAY, SATURDAY = "2024-01-07", "2024-01-10", "2024-01-13"


def draws(start=SUNDAY, periods=28, freq="D", **strata):
    coords = {"date": pd.date_range(start, periods=periods, freq=freq), **strata}
    values = np.random.default_rng(0).poisson(30, (2, 50, *map(len, coords.values())))
    return xr.DataArray(values.astype(float), coords, ("chain", "draw", *coords), name="cases")


def read_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.skipif(not TASKS.exists(), reason="FluSight's tasks.json is not in ../shared/data")
def test_the_written_file_meets_flusights_rules(tmp_path):
    target = "wk inc flu hosp"
    tasks = json.loads(TASKS.read_text())["rounds"][0]["model_tasks"]
    (task,) = [each for each in tasks if each["task_ids"]["target"]["optional"] == [target]]
    write_csv(hub_table(draws(location=["06", "US"]), period=1, target=target), tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv", dtype=str)
    assert set(table) == {*task["task_ids"], "output_type", "output_type_id", "value"}
    assert len(table) == 2 * 4 * 23
    for name, rule in task["task_ids"].items():
        assert set(table[name]) <= set(map(str, rule["optional"]))
    (rule,) = [task["output_type"][kind] for kind in set(table.output_type)]
    for _, rows in table.groupby(list(task["task_ids"])):
        assert list(rows.output_type_id) == list(map(str, rule["output_type_id"]["required"]))
        assert rows.value.astype(float).is_monotonic_increasing
    assert table.value.astype(float).min() >= rule["value"]["minimum"]
    ahead = pd.to_datetime(table.target_end_date) - pd.to_datetime(table.reference_date)
    assert (ahead.dt.days == 7 * table.horizon.astype(int)).all()


def test_quantiles_are_of_weekly_sums_in_each_stratum():
    daily = draws(age=["young", "old"])
    rows = hub_table(daily, period=1, location="06").query("horizon == 1 and age == 'old'")
    sums = daily.values[:, :, 7:14, 1].sum(axis=2)
    assert_allclose(rows.value, np.quantile(sums, FLUSIGHT_LEVELS))
    assert set(rows.location) == {"06"}


def test_weekly_values_and_levels_are_not_added_up():
    weekly = draws(SATURDAY, 4, "7D")
    table = hub_table(weekly, period=7, reference_date="2024-01-20", horizons=[-1])
    assert_allclose(table.value, np.quantile(weekly[:, :, 0], FLUSIGHT_LEVELS))
    table = hub_table(draws(WEDNESDAY, 4), period=1, weekly="last")
    assert_allclose(table.value, np.quantile(draws(WEDNESDAY, 4)[:, :, 3], FLUSIGHT_LEVELS))


def test_partial_weeks_are_left_out_aloud():
    with pytest.warns(FitWarning, match="'2024-01-13', '2024-01-27'"):
        table = hub_table(draws(WEDNESDAY, 14), period=1)
    assert set(zip(table.target_end_date, table.horizon, strict=True)) == {("2024-01-20", 1)}


def test_observed_days_complete_the_first_week_unless_one_is_missing():
    daily = draws(WEDNESDAY, 11)
    observed = xr.DataArray([999, 1, 2, 3, 999.0], {"date": pd.date_range("2024-01-06", periods=5)})
    table = hub_table(daily, period=1, observed=observed, location="US")
    expected = np.quantile(daily[:, :, :4].sum("date") + 6, FLUSIGHT_LEVELS)
    assert_allclose(table.query("horizon == 0").value, expected)
    with pytest.warns(FitWarning, match="partial"):
        table = hub_table(daily, period=1, observed=observed.where(observed != 2))
    assert set(table.horizon) == {1}


def test_a_draw_that_failed_midweek_is_not_a_small_week():
    daily = draws(periods=7)
    daily[0, :, 3:] = np.nan
    with pytest.warns(FitWarning, match="50%"):
        table = hub_table(daily, period=1)
    assert_allclose(table.value, np.quantile(daily[1].sum("date"), FLUSIGHT_LEVELS))


def test_negative_quantiles_are_reported_and_not_clipped():
    with pytest.warns(FitWarning, match="negative"):
        assert hub_table(-draws(), period=1).value.max() < 0


@pytest.mark.parametrize(
    ("values", "arguments", "message"),
    [
        (draws(), {"period": 3}, "daily or weekly"),
        (draws(SUNDAY, 4, "7D"), {"period": 7}, "is a Sunday"),
        (draws(periods=6), {}, "no whole week"),
        (draws(), {"location": 6}, "must be text"),
        (draws(location=[6]), {}, "must be text"),
        (draws(location=["06"]), {"location": "US"}, "already"),
        (draws(), {"reference_date": WEDNESDAY}, f"ends on {SATURDAY}"),
        (draws(), {"reference_date": "soon"}, "must be a date"),
        (draws(), {"horizons": [4]}, "further ahead"),
        (draws(target=["a"]), {}, "rename"),
        (draws() * np.nan, {}, "Every draw failed"),
        (draws(WEDNESDAY, age=["a", "b"]), {"observed": draws()[0, 0]}, "must run over"),
    ],
)
def test_bad_input_is_refused(values, arguments, message):
    with pytest.raises(InputError, match=message):
        hub_table(values, **{"period": 1, **arguments})


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "fit.nc"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_permissions_and_links_are_those_of_a_plain_write(tmp_path):
    plain, new, link = tmp_path / "plain", tmp_path / "new", tmp_path / "link"
    plain.touch()
    write_csv(pd.DataFrame({"a": [1]}), new)
    assert new.stat().st_mode == plain.stat().st_mode
    new.chmod(0o600)
    link.symlink_to(new)
    write_csv(pd.DataFrame({"b": [2]}), link)
    assert (new.read_text(), new.stat().st_mode & 0o777) == ("b\n2\n", 0o600)


def test_impossible_paths_are_refused(tmp_path):
    for path, message in [(tmp_path, "a folder"), (tmp_path / "no" / "a.csv", "no folder")]:
        with pytest.raises(InputError, match=message):
            write_csv(pd.DataFrame(), path)


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-1+A1", "@SUM(A1)", " =1", "\t=1", "\r=1"])
def test_text_cannot_become_a_formula(tmp_path, text):
    frame = pd.DataFrame(
        {text: [text], "kind": pd.Categorical([text]), "确诊": [-1.5], "n": ["-2"]}
    )
    write_csv(frame, tmp_path / "a.csv")
    safe = f"'{text}"
    assert read_rows(tmp_path / "a.csv") == [
        [safe, "kind", "确诊", "n"],
        [safe, safe, "-1.5", "-2"],
    ]
    assert frame.iloc[0, 0] == text


def test_dates_gaps_and_line_breaks_survive(tmp_path):
    frame = pd.DataFrame({"a": ["x\r=1", None]}, pd.date_range(SUNDAY, periods=2, name="date"))
    write_csv(frame.reset_index(), tmp_path / "a.csv")
    assert read_rows(tmp_path / "a.csv") == [["date", "a"], [SUNDAY, "x\r=1"], ["2024-01-08", ""]]


def hub_forecast(tap, noise, kind=be.Incidence, source="drip"):
    data = pd.DataFrame({"病例": [15, 13, 18, 14, 16, 12, 17]}, pd.date_range(SUNDAY, periods=7))
    data = data if kind is be.Incidence else data.cumsum()
    params, observe = {"rate": pm.LogNormal.dist(3, 1)}, {"病例": kind(source, noise=noise)}
    fit = be.fit(tap, data, params, observe, sampler="laplace", draws=25, seed=1, progress=False)
    return fit.forecast(14)


@pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")
@pytest.mark.parametrize("noise", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("kind", [(be.Incidence,), (be.Cumulative,), (be.Prevalence, "level")])
def test_counts_are_written_whole_guarded_and_unmarked(noise, kind, tap, tmp_path):
    forecast = hub_forecast(tap, noise, *kind)
    path = be.write(forecast.to_hub("=06").query("horizon == 1"), tmp_path / "hub.csv")
    assert path.read_bytes().startswith(b"reference_date,")
    table = pd.read_csv(path, dtype=str)
    assert set(zip(table.target, table.location, strict=True)) == {("病例", "'=06")}
    assert table.value.str.fullmatch(r"\d+").all()
    assert table.value.astype(int).is_monotonic_increasing
    week = forecast.draws["病例"].values[:, :, 7:]
    exact = np.quantile(week.sum(2) if kind[0] is be.Incidence else week[..., -1], FLUSIGHT_LEVELS)
    assert_allclose(table.value.astype(int), exact, atol=0.5, rtol=1e-12)


@pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")
def weekday_reports(last):
    """About 1,000 a day, with 0 at weekends and three days on Mondays."""
    dates = pd.date_range("2023-11-28", last)
    daily = pd.Series(np.random.default_rng(0).poisson(1000, len(dates)), dates)
    totals = daily.cumsum().where(dates.day_of_week < 5).ffill()
    return totals.diff().fillna(daily).to_frame("y")


def fitted_since_last(tap, data, **settings):
    observe = {
        name: be.Incidence("drip", noise="poisson", period="since_last", **settings)
        for name in data
    }
    quick = {"sampler": "laplace", "chains": 1, "seed": 1, "progress": False}
    return be.fit(tap, data, {"rate": pm.LogNormal.dist(7, 1)}, observe, **quick)


@pytest.mark.filterwarnings("ignore:This is a normal approximation")
@pytest.mark.parametrize("last", ["2024-01-08", WEDNESDAY, "2024-01-12", SATURDAY])
def test_reports_that_hold_several_days_complete_the_first_week(tap, last):
    data = weekday_reports(last)
    forecast = fitted_since_last(tap, data).forecast(14)
    table = forecast.to_hub(horizons=[0, 1]).set_index(["horizon", "output_type_id"])
    assert set(table["reference_date"]) == {SATURDAY}
    assert table["value"].dtype.kind == "i"
    # Of Monday's report, a binomial two thirds is this week's. The days to come are Poisson.
    monday, ahead = data["y"]["2024-01-08"], (pd.Timestamp(SATURDAY) - forecast.origin).days
    rate, known = data["y"].sum() / len(data[: forecast.origin]), data["y"]["2024-01-09":].sum()
    variance = monday * 2 / 9 + ahead * rate * (1 + ahead / len(data))
    for level, z in ((0.05, -1.645), (0.5, 0), (0.95, 1.645)):
        exact = monday * 2 / 3 + known + ahead * rate + z * variance**0.5
        assert table["value"][0, level] == pytest.approx(exact, abs=0.3 * variance**0.5)


@pytest.mark.filterwarnings("ignore:This is a normal approximation")
def test_their_masked_days_and_those_after_a_columns_last_report_are_drawn(tap):
    data = weekday_reports("2024-01-11").assign(longer=lambda table: table["y"])
    data.loc["2024-01-09", "y"], data.loc["2024-01-11", "y"] = 1e6, np.nan
    forecast = fitted_since_last(tap, data, mask="2024-01-09").forecast(9)
    days = forecast.completed["y"][0]
    assert (days.sel(date=WEDNESDAY) == data["y"][WEDNESDAY]).all()
    assert (
        days.sel(date=slice("2024-01-06", "2024-01-08")).sum("date") == data["y"]["2024-01-08"]
    ).all()
    assert_allclose(forecast.to_hub(column="y")["value"], 7000, rtol=0.05)


def test_continuous_forecasts_are_not_rounded(tap):
    forecast = hub_forecast(tap, "lognormal")
    sums = forecast.draws["病例"].values[:, :, :7].sum(2)
    assert_allclose(forecast.to_hub(horizons=[0]).value, np.quantile(sums, FLUSIGHT_LEVELS))


def test_counts_too_large_for_an_integer_type_do_not_wrap_around():
    values = hub_table(draws() * 1e20, period=1, whole=True).value
    assert values.astype(str).str.fullmatch(r"\d{23}").all()


@pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")
def test_a_fits_daily_forecast_has_every_target_and_a_page(tap, tmp_path):
    forecast = hub_forecast(tap, "poisson", be.Incidence)
    ahead, past = forecast.draws["病例"], forecast.observed["病例"]
    last = forecast.origin
    table = forecast.to_hub(target="y", samples=5, peak=(last, last + pd.Timedelta(days=14)))
    weeks = ahead.values.reshape(-1, 2, 7).sum(2)
    samples = table[table.output_type == "sample"].pivot(
        index="output_type_id", columns="horizon", values="value"
    )
    assert set(map(tuple, samples.values)) <= set(map(tuple, weeks))
    peaks = np.maximum(weeks.max(1), past.values[-7:].sum())
    size = table[table.target == "peak inc y"].value
    assert_allclose(size, np.quantile(peaks, FLUSIGHT_LEVELS), atol=0.5)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No installed font")
        page = be.Report("Ahead", forecast).save(tmp_path / "page.html")
    assert page.read_text("utf-8").count("<img") == 1
