from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesepi as be
from bayesepi.workflow.results.columns import Column

TARGET = "wk inc flu hosp"
MILLION = {"rate_change": True, "population": {"01": 1e6, "02": 1e6}}


def made(ahead, past, period=7, unit="count"):
    """`ahead` is over (draw, date, location) and `past` over (date, location), up to 2024-01-06."""
    ahead, past = np.asarray(ahead, float), np.asarray(past, float)
    codes, step, origin = ["01", "02"][: past.shape[1]], f"{period}D", pd.Timestamp("2024-01-06")
    dates = pd.date_range(origin, periods=ahead.shape[1] + 1, freq=step)[1:]
    draws = xr.Dataset(
        {"value": (("chain", "draw", "date", "location"), ahead[None])},
        {"date": dates, "location": codes},
    )
    observed = xr.Dataset(
        {"value": (("date", "location"), past)},
        {"date": pd.date_range(end=origin, periods=len(past), freq=step), "location": codes},
    )
    return be.Forecast(
        draws, draws, observed, origin, {"value": Column(unit, period)}, ["location"]
    )


def chances(table, target="wk flu hosp rate change"):
    rows = table[(table.target == target) & (table.value > 0)]
    return dict(zip(rows.output_type_id, rows.value, strict=True))


def test_a_sample_is_one_draw_in_every_week_and_place_and_chains_share_alike():
    ahead = 100 * np.arange(60)[:, None, None] + 10 * np.arange(3)[:, None] + np.arange(2)
    forecast = made(ahead, [[1, 1]])
    thirds = [forecast.draws.isel(draw=slice(n, n + 20)) for n in (0, 20, 40)]
    forecast = replace(forecast, draws=xr.concat(thirds, "chain"))
    table = forecast.to_hub(samples=12)
    rows = table[table.output_type == "sample"]
    assert (rows.value % 100 == 10 * rows.horizon + (rows.location == "02")).all()
    drawn = (rows.value // 100).groupby(rows.output_type_id)
    assert (drawn.size() == 6).all()
    assert (drawn.nunique() == 1).all()
    assert np.bincount(drawn.first().unique() // 20).tolist() == [4, 4, 4]
    assert table.equals(forecast.to_hub(samples=12))
    assert (
        table[table.output_type == "quantile"].values.tolist() == forecast.to_hub().values.tolist()
    )


def test_failed_draws_are_left_out_aloud():
    forecast = made([[[200, 200]], [[np.nan, 200]], [[100, 200]]], [[150, 1]])
    season = ("2024-01-06", "2024-01-13")
    with pytest.warns(be.FitWarning, match="failed") as said:
        table = forecast.to_hub(target=TARGET, samples=2, peak=season, **MILLION)
    assert any("samples leave out 1" in str(each.message) for each in said)
    table = table[table.location == "01"]
    assert table[table.output_type == "sample"].value.tolist() == [200, 100]
    assert chances(table) == {"large_decrease": 0.5, "large_increase": 0.5}
    assert chances(table, "peak week inc flu hosp") == dict.fromkeys(season, 0.5)


# FluSight's thresholds, as counts among ten million people.
@pytest.mark.parametrize(
    ("horizon", "stable", "large"), [(0, 30, 170), (1, 50, 300), (2, 70, 400), (3, 100, 500)]
)
def test_categories_change_exactly_at_the_thresholds(horizon, stable, large):
    changes = [
        -large,
        1 - large,
        -stable,
        1 - stable,
        0,
        stable - 1,
        stable,
        large - 1,
        large,
        large,
    ]
    forecast = made(1000 + np.tile(np.array(changes)[:, None, None], (1, 5, 1)), [[5], [1000]])
    table = forecast.to_hub(target=TARGET, rate_change=True, population=1e7)
    assert table[table.output_type == "pmf"].horizon.unique().tolist() == [0, 1, 2, 3]
    assert chances(table[table.horizon == horizon]) == {
        "large_decrease": 0.1,
        "decrease": 0.2,
        "stable": 0.3,
        "increase": 0.2,
        "large_increase": 0.2,
    }


def test_under_ten_is_stable_and_each_place_has_its_own_population():
    forecast = made([[[29, 29]], [[30, 30]]], [[20, 20]])
    people = pd.Series({"02": 1e6, "US": 3e8, "01": 1e5})
    table = forecast.to_hub(target=TARGET, rate_change=True, population=people)
    assert chances(table[table.location == "01"]) == {"stable": 0.5, "large_increase": 0.5}
    assert chances(table[table.location == "02"]) == {"stable": 0.5, "increase": 0.5}
    own = forecast.to_hub(target=TARGET, rate_change={0: (2, 20)}, population=people)
    assert chances(own[own.location == "01"]) == {"stable": 0.5, "increase": 0.5}


def test_a_week_before_that_is_drawn_is_compared_draw_by_draw():
    forecast = made([[[100], [100]], [[900], [900]]], [[500]])
    asked = {"target": TARGET, "rate_change": True, "population": 1e6}
    assert chances(forecast.to_hub(reference_date="2024-01-20", **asked)) == {"stable": 1}
    final = forecast.draws.isel(date=[0]).assign_coords(date=[forecast.origin])
    assert chances(replace(forecast, completed=final).to_hub(horizons=[0], **asked)) == {
        "stable": 1
    }


def test_daily_reports_are_added_up_by_week():
    forecast = made(np.full((2, 7, 1), 10), [[30]] * 7 + [[8]] * 7, period=1)
    season = ("2023-12-30", "2024-01-13")
    table = forecast.to_hub(target=TARGET, rate_change=True, population=1e6, peak=season)
    assert chances(table) == {"increase": 1}  # From 56 to 70.
    assert set(table[table.target == "peak inc flu hosp"].value) == {210}


def test_the_peak_is_among_the_seasons_observed_and_forecast_weeks():
    ahead = [[10, 20, 999], [60, 20, 999], [10, 80, 999], [50, 20, 999]]
    forecast = made(np.array(ahead)[..., None], [[999], [50], [30]])
    table = forecast.to_hub(target=TARGET, horizons=[0], peak=("2023-12-30", "2024-01-20"))
    assert chances(table, "peak week inc flu hosp") == {
        "2023-12-30": 0.375,
        "2024-01-13": 0.375,
        "2024-01-20": 0.25,
    }
    size = table[table.target == "peak inc flu hosp"]
    exact = np.quantile([50, 60, 80, 50], size.output_type_id.astype(float))
    assert_allclose(size.value, exact, atol=0.5)
    assert size[["horizon", "target_end_date"]].isna().all(axis=None)


@pytest.mark.parametrize("asked", [MILLION, {"peak": ("2024-01-06", "2024-01-13")}])
def test_a_place_with_a_missing_week_is_left_out_aloud(asked):
    with pytest.warns(be.FitWarning, match="of '01', for lack .* '2024-01-06'"):
        table = made([[[5, 5]]], [[np.nan, 5]]).to_hub(target=TARGET, **asked)
    assert set(table[table.target != TARGET].location) == {"02"}
    assert set(table[table.target == TARGET].location) == {"01", "02"}


def test_reports_that_are_known_to_be_incomplete_are_a_warning():
    late = {"value": Column("count", 7, reported="report")}
    with pytest.warns(be.FitWarning, match="lean towards a rise"):
        replace(made([[[5, 5]]], [[5, 5]]), columns=late).to_hub(**MILLION)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"peak": ("2024-01-06", "2024-02-03")}, "stops on 2024-01-13.* 3 more weeks"),
        ({"peak": ("2023-12-30", "2024-01-13")}, "without counts .*2023-12-30"),
        ({"peak": ("2024-01-05", "2024-01-13")}, "must be a Saturday"),
        ({"peak": ("2024-01-13", "2024-01-06")}, "start before"),
        ({"peak": True}, "first and last weeks"),
        ({"samples": 2}, "too few"),
        ({"samples": True}, "whole number"),
        ({"rate_change": True}, "Give population="),
        ({"population": 5}, "rate_change=True"),
        ({**MILLION, "population": 1e6}, "several locations"),
        ({**MILLION, "population": {1: 5, 2: 5}}, "not so for '01', '02'"),
        ({**MILLION, "population": {"01": 5, "02": np.nan}}, "above 0"),
        ({**MILLION, "rate_change": {0: (2, 1)}}, "rate_change must be"),
        ({**MILLION, "rate_change": {3: (1, 2)}}, "thresholds at horizons"),
    ],
)
def test_what_cannot_be_told_is_refused(asked, message):
    with pytest.raises(be.InputError, match=message):
        made([[[5, 5]]], [[5, 5]]).to_hub(**asked)


def test_levels_have_no_rate_change():
    with pytest.raises(be.InputError, match="not levels"):
        made([[[5, 5]]], [[5, 5]], unit="people").to_hub(**MILLION)
