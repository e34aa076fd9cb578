from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scoringrules
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from bayesepi._errors import InputError
from bayesepi.analysis import scores
from bayesepi.analysis.scoring_table import score_table

FLUSIGHT = Path(__file__).parents[2] / "../shared/data/flusight"
LEVELS = np.array(scores.FLUSIGHT_LEVELS)
DRAWS = np.random.default_rng(0).negative_binomial(5, 0.1, (400, 6)).astype(float)
ACTUAL = np.array([0.0, 20, 44, 45, 70, 300])
ORIGIN = pd.Timestamp("2024-01-01")
SCALES = pytest.mark.parametrize(("scale", "to"), [("natural", np.asarray), ("log", np.log1p)])


def test_bias_is_the_mean_relative_error_of_known_values():
    summary = scores.bias_summary([110, 140, 7, 50], [100, 200, np.nan, 50])
    assert_allclose(summary, [0.4 / 3, np.std([0.1, 0.3, 0], ddof=1), 0, 0.3])
    assert scores.bias(pd.Series([90, 1]), pd.Series([100, None], dtype="Int64")) == 0.1


@SCALES
def test_wis_matches_scoringrules(scale, to):
    quantiles = np.quantile(DRAWS, LEVELS, axis=0)
    losses = [
        scoringrules.quantile_score(to(ACTUAL), to(quantile), level, backend="numpy")
        for quantile, level in zip(quantiles, LEVELS, strict=True)
    ]
    expected = 2 * np.mean(losses, axis=0)
    assert_allclose(scores.wis(DRAWS, ACTUAL, scale=scale), expected)
    assert_allclose(scores.wis(quantiles[::-1], ACTUAL, levels=LEVELS[::-1], scale=scale), expected)


@SCALES
def test_crps_matches_scoringrules(scale, to):
    expected = scoringrules.crps_ensemble(to(ACTUAL), to(DRAWS.T), estimator="nrg", backend="numpy")
    assert_allclose(scores.crps(DRAWS.reshape(4, 100, 6), ACTUAL, scale=scale), expected)


def test_wis_on_many_levels_and_crps_reach_the_normal_closed_form():
    levels = (np.arange(2001) + 0.5) / 2001
    exact = 0.7 * (2 * stats.norm.cdf(0.7) - 1) + 2 * stats.norm.pdf(0.7) - np.pi**-0.5
    assert_allclose(scores.wis(stats.norm.ppf(levels), 0.7, levels=levels), exact, rtol=1e-4)
    assert_allclose(scores.crps(stats.norm.ppf(levels), 0.7), exact, rtol=1e-4)


def test_a_point_forecast_scores_its_error_on_the_right_side():
    point = np.full((5, 2), 10.0)
    assert_allclose(scores.wis_parts(point, [7, 14]), [[0, 0], [3, 0], [0, 4]])
    assert_allclose(scores.crps(point, [7, 14]), [3, 4])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("score", [scores.wis, scores.crps, scores.covered])
def test_failed_draws_leave_and_missing_values_score_nan(score):
    draws = np.vstack([np.full((9, 6), np.nan), DRAWS])
    draws[:, 0] = np.nan
    result = score(draws, np.where(ACTUAL == 20, np.nan, ACTUAL))
    assert np.isnan(result[:2]).all()
    assert_allclose(result[2:], score(DRAWS, ACTUAL)[2:])


def test_coverage_includes_the_ends():
    draws = np.tile(np.arange(101.0)[:, None], 5)
    assert scores.coverage(draws, [4, 5, 50, 95, np.nan]) == 0.75
    assert scores.coverage(draws, [4, 5, 50, 95, np.nan], 0.5) == 0.25
    assert scores.coverage([[1, 1], [2, 2], [3, 3]], [3, 4], levels=[0.05, 0.5, 0.95]) == 0.5


def test_skill_compares_shared_targets_only():
    assert scores.skill([1, 2, np.nan, 9], [2, 10, 50, np.nan]) == 0.25


@pytest.mark.skipif(not FLUSIGHT.exists(), reason="the FluSight files are not in ../shared/data")
def test_the_flusight_ensemble_has_its_known_skill():
    truth = pd.read_csv(FLUSIGHT / "truth.csv", dtype={"location": str})
    hub = pd.read_csv(FLUSIGHT / "hub_forecasts.csv", dtype={"location": str})
    hub = hub[hub.horizon.between(0, 3)]
    ratios = []
    for location, rows in hub.groupby("location"):
        actual = truth[truth.location == location].set_index("date").value
        wide = rows.pivot(
            index="quantile", columns=["model", "target_end_date", "horizon"], values="value"
        )
        wis = scores.wis(
            wide.to_numpy(), actual[wide.columns.get_level_values(1)], levels=wide.index
        )
        by_model = pd.Series(wis, wide.columns).unstack("model")
        ratios.append(scores.skill(by_model.ensemble, by_model.baseline))
    assert stats.gmean(ratios) == pytest.approx(0.734, abs=5e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: scores.bias([1, 2], [1, 0]), "above 0"),
        (lambda: scores.bias([1, 2], [1]), "one shape"),
        (lambda: scores.bias([1], [np.nan]), "no actual value"),
        (lambda: scores.bias(["many"], [1]), "array of numbers"),
        (lambda: scores.bias(pd.Series([1], ["a"]), pd.Series([1], ["b"])), "labels"),
        (lambda: scores.wis(DRAWS.T, ACTUAL), "first axis"),
        (lambda: scores.wis([1, 2, 3], 1, levels=[0.1, 0.5, 0.8]), "pairs"),
        (lambda: scores.wis([3, 2, 1], 1, levels=[0.1, 0.5, 0.9]), "must not fall"),
        (lambda: scores.wis([1, 2], 1, levels=[0.1, 0.5, 0.9]), "3 quantiles"),
        (lambda: scores.crps([1, 2], -3, scale="log"), "0 or more"),
        (lambda: scores.crps([1, 2], 1, scale="sqrt"), "scale must be"),
        (lambda: scores.coverage([1, 2], 1, 90), "fraction"),
        (lambda: scores.coverage([1, 2], 1, levels=[0.25, 0.75]), "needs the levels"),
        (lambda: scores.skill([1], [0]), "above 0"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def forecast_and_actual():
    coords = {"date": pd.date_range("2024-01-02", periods=3), "age": ["young", "old"]}
    cases = xr.DataArray(DRAWS.reshape(2, 200, 3, 2), coords, ("chain", "draw", "date", "age"))
    seen = xr.DataArray(np.where(ACTUAL == 45, np.nan, ACTUAL).reshape(3, 2), coords)
    return (
        xr.Dataset({"total": cases.sum("age"), "cases": cases}),
        xr.Dataset({"total": seen.sum("age", skipna=False), "cases": seen}),
    )


@pytest.mark.parametrize("scale", ["natural", "log"])
def test_the_table_pairs_values_by_label(scale):
    draws, actual = forecast_and_actual()
    table = score_table(draws, actual.isel(age=[1, 0], date=[2, 0, 1]).transpose(), ORIGIN, scale)
    assert list(table.columns[:4]) == ["column", "age", "date", "horizon"]
    assert table.groupby("column").size().to_dict() == {"cases": 5, "total": 2}
    row = table.set_index(["age", "horizon"]).loc["old", 3]
    assert row["median"] == np.median(DRAWS[:, 5])
    assert_allclose(row.bias, scores.bias(row["median"], 300))
    assert_allclose(row.wis, scores.wis(DRAWS[:, 5], 300, scale=scale))
    assert_allclose(row.crps, scores.crps(DRAWS[:, 5], 300, scale=scale))
    assert (row.coverage_90, row.overprediction, row.failed_draws) == (0, 0, 0)
    assert table.bias.isna().tolist() == (table.actual == 0).tolist()


def test_the_table_refuses_data_that_do_not_match():
    draws, actual = forecast_and_actual()
    for wrong, message in [
        (actual.rename(total="a", cases="b"), "forecast's columns"),
        (actual.assign_coords(date=pd.date_range("2020", periods=3)), "No actual value"),
        (actual.sum("age"), "must run over"),
        (actual.isel(date=[0, 0]), "repeat"),
    ]:
        with pytest.raises(InputError, match=message):
            score_table(draws, wrong, ORIGIN)
