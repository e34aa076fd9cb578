import pickle

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.recipes import seasons

POPULATION = 5e6
slow = pytest.mark.slow


def weekly(values, end="2025-12-06", name="flu"):
    return pd.Series(values, pd.date_range(end=end, periods=len(values), freq="7D"), name=name)


def seasonal_series(crest, end, weeks=130):
    """Expected counts that swing between 10 and 550 each year."""
    dates = pd.date_range(end=end, periods=weeks, freq="7D")
    years = (dates - pd.Timestamp(crest)).days / 365.25
    return pd.Series(75 * np.exp(2 * np.cos(2 * np.pi * years)), dates, name="flu")


def forecast(series, **options):
    return be.recipes.respiratory(series, POPULATION, **{"seed": 1, "draws": 200, **options})


def test_the_past_wave_has_the_phase_and_slope_of_the_series():
    series = 1e4 * seasonal_series("2024-07-01", "2025-12-06", 156) ** 0.25
    wave = seasons.past_wave(series)
    slope = np.gradient(np.log(series))
    np.testing.assert_allclose(seasons.weekly_growth(wave, series.index), slope, atol=0.005)
    assert seasons.winter_wave(pd.Timestamp("2000-01-20"), wave) == 0
    assert abs(seasons.winter_wave(pd.Timestamp("2000-07-01"), wave)) == pytest.approx(
        0.5, rel=0.05
    )
    assert seasons.past_wave(series[-40:]) is None


@slow
def test_the_forecast_bears_the_name_and_dates_and_follows_its_seed():
    # The name is also a parameter's, a week has no row, and the last has no value.
    series = weekly([10, 14, 20, 25, np.nan, 52, 70, 95, np.nan], name="beta").drop("2025-10-25")
    result = forecast(series, weeks=3)
    assert list(result.draws.data_vars) == ["beta"]
    assert list(result.draws.indexes["date"]) == list(
        pd.date_range("2025-12-13", periods=3, freq="7D")
    )
    assert result.to_hub("06", "wk inc flu hosp")["horizon"].unique().tolist() == [0, 1, 2]
    assert result.score(weekly([150], "2025-12-20", "beta"))["horizon"].tolist() == [14]
    assert result.plot().get_ylabel() == "Count per week"
    assert pickle.loads(pickle.dumps(result)).draws.equals(forecast(series, weeks=3).draws)


@slow
@pytest.mark.parametrize(
    ("crest", "end"),
    [("2025-01-20", "2025-12-06"), ("2025-07-20", "2025-10-04")],
    ids=["rising in the north", "falling in the south"],
)
def test_it_beats_persistence_in_either_hemisphere(crest, end):
    means = seasonal_series(crest, end)
    past = weekly(np.random.default_rng(0).poisson(means[:-4]), means.index[-5])
    scores = forecast(past).score(means[-4:])
    assert scores["coverage_90"].all()
    assert scores["wis"].mean() < (means[-4:] - past.iloc[-1]).abs().mean()


@slow
@pytest.mark.parametrize("values", [[0] * 15, [7], [500] * 110], ids=["zeros", "one", "flat"])
def test_a_quiet_series_stays_near_its_level(values):
    result = forecast(weekly(values, name=None), season_peak=None)
    assert result.draws["value"].notnull().all()
    quartiles = result.quantiles([0.25, 0.5, 0.75])
    assert ((quartiles[0.25] <= values[-1]) & (values[-1] <= quartiles[0.75])).all()
    if len(values) > 1:  # One report leaves the median of 400 draws to chance.
        assert quartiles[0.5].tolist() == pytest.approx([values[-1]] * 4, rel=0.2, abs=2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"series": weekly([1, 2]).to_frame()}, "Select one column"),
        ({"series": pd.Series(1, pd.date_range("2025-01-01", periods=30))}, "Add up daily"),
        ({"series": weekly([1] * 9)[::4]}, "one week apart"),
        ({"series": weekly([np.nan] * 3)}, "no values"),
        ({"series": weekly([3, -1])}, "2025-12-06 is negative"),
        ({"series": weekly([3, 1.5])}, "not rates"),
        ({"population": 5}, "above the largest count"),
        ({"weeks": 0}, "weeks must be"),
        ({"season_peak": "winter"}, "month and a day"),
        ({"completeness": 98}, "at most 1"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(be.InputError, match=message):
        be.recipes.respiratory(**{"series": weekly([5, 9]), "population": POPULATION, **changes})
