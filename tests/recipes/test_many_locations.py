"""The respiratory recipe on a table, against counts whose future is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesepi as be
from bayesepi.recipes import false_zeros, history, revisions, seasons, weekly_sirs

PLACES = ["01", "02", "03", "04", "05", "06"]
PEOPLE = pd.Series(1e8 * np.array([1, 2, 3, 4, 5, 6]), PLACES)
PLAIN = {"season_peak": None, "holiday": None, "completeness": 1, "seed": 1}


def weeks(count):
    return pd.date_range(end="2025-06-28", periods=count, freq="7D")


def table(means, seed=0, people=PEOPLE):
    """Poisson counts around `means`, which are for each hundred million people."""
    counts = np.random.default_rng(seed).poisson(np.outer(means, people / 1e8))
    return pd.DataFrame(counts, weeks(len(means)), people.index).astype(float)


def draws_of(counts, people=PEOPLE, **given):
    return be.recipes.respiratory(counts, people, **PLAIN | given).draws["value"]


def medians(draws):
    return draws.median(("chain", "draw")).to_pandas()


@pytest.fixture(scope="module")
def level():
    counts = table(np.full(80, 200))
    counts["all"] = counts.sum(axis=1)
    return be.recipes.respiratory(counts, pd.Series({**PEOPLE, "all": PEOPLE.sum()}), **PLAIN)


def test_level_counts_stay_level_and_a_total_is_the_sum_of_each_draw(level):
    draws = level.draws["value"]
    assert draws.dims == ("chain", "draw", "date", "location")
    assert list(draws.indexes["date"]) == list(pd.date_range("2025-07-05", periods=4, freq="7D"))
    np.testing.assert_allclose(medians(draws)[PLACES] / (PEOPLE / 1e8), 200, rtol=0.08)
    np.testing.assert_array_equal(
        draws.sel(location="all"), draws.sel(location=PLACES).sum("location")
    )


def test_the_result_plots_scores_and_goes_to_a_hub(level):
    assert len(level.plot()) == 7
    actual = level.draws.median(("chain", "draw"))
    assert len(level.score(actual)) == 4 * 7
    assert len(level.score(actual["value"].to_series().reset_index())) == 4 * 7
    assert len(level.to_hub(target="wk inc flu hosp")) == 4 * 7 * 23
    last = level.completed["value"].median(("chain", "draw"))
    np.testing.assert_allclose(last, level.observed["value"][-1:], rtol=0.01)


def test_growth_goes_on_and_one_seed_gives_one_result():
    counts = table(20 * np.exp(0.2 * np.arange(12)))
    draws = draws_of(counts)
    np.testing.assert_allclose(medians(draws).iloc[0] / (PEOPLE / 1e8), 20 * np.exp(2.4), rtol=0.12)
    xr.testing.assert_equal(draws, draws_of(counts))


def test_vintages_teach_which_location_reports_late():
    final = table(np.full(40, 200))

    def as_it_stood(rows):
        early = final.iloc[:rows].copy()
        early.iloc[-1, 2] = round(0.7 * early.iloc[-1, 2])
        return early

    vintages = {final.index[rows - 1]: as_it_stood(rows) for rows in range(20, 40)}
    mean, _ = revisions.expected(as_it_stood(40), list(vintages.values()), 1)
    assert mean.iloc[-1].idxmax() == "03"
    learnt, naive = (
        medians(draws_of(as_it_stood(40), vintages=x))["03"].iloc[0] for x in (vintages, None)
    )
    assert learnt == pytest.approx(600, rel=0.06)
    assert naive < learnt


def test_a_revision_of_the_whole_table_teaches_nothing():
    final = table(np.full(10, 200))
    doubled = final.iloc[:-1].copy()
    doubled.iloc[-1] *= 2
    assert revisions.expected(final, [doubled], 0.9)[0].iloc[-1].tolist() == pytest.approx(
        [-np.log(0.9)] * 6
    )


def test_groups_share_their_common_future_and_nothing_else(monkeypatch):
    monkeypatch.setattr(weekly_sirs, "_MOST_IN_ONE_FIT", 6)
    people = pd.Series(3e8, [f"{n:02d}" for n in range(1, 13)])
    path = np.random.default_rng(1).normal(0, 0.05, 30).cumsum()
    draws = draws_of(table(200 * np.exp(path), people=people), people)
    assert list(draws.indexes["location"]) == list(people.index)
    links = np.corrcoef(np.log(draws.isel(chain=0, date=-1)).T)
    # 01 shares a fit with 03. 02 and 04 are in the other, where 02 has 01's place.
    assert links[0, 2] > 0.5
    np.testing.assert_allclose(links[0, [1, 3]], links[0, 2], atol=0.08)


def test_gaps_zeros_and_two_weeks_are_accepted():
    counts = table(np.full(30, 50)).drop(weeks(30)[[10, 26]])
    counts["01"], counts.iloc[-2:, 1], counts.iloc[:20, 2] = 0.0, np.nan, np.nan
    counts.iloc[-9:, 3] = np.nan
    with pytest.warns(be.FitWarning, match="'04' has no count in the last 8 weeks"):
        first = medians(draws_of(counts)).iloc[0]
    assert first["01"] <= 1
    np.testing.assert_allclose(first[1:], 50 * np.arange(2, 7), rtol=0.25)
    np.testing.assert_allclose(
        medians(draws_of(table([200, 200]))).iloc[0], 200 * np.arange(1, 7), rtol=0.15
    )


def test_an_empty_last_week_is_still_the_origin():
    counts = table(np.full(30, 200))
    counts.iloc[-1] = np.nan
    with pytest.warns(be.FitWarning, match="counts end on 2025-06-21"):
        dates = draws_of(counts, weeks=2).indexes["date"]
    assert list(dates) == list(pd.to_datetime(["2025-07-05", "2025-07-12"]))


@pytest.mark.parametrize(
    "unreported", [np.s_[-22:-2, :], np.s_[-6:, 0]], ids=["a summer", "one place"]
)
def test_weeks_without_a_report_that_are_stored_as_zeros(unreported):
    counts = table(np.full(60, 50))
    counts.iloc[unreported] = 0
    with pytest.warns(be.FitWarning, match="taken as weeks without a report"):
        last = medians(draws_of(counts)).iloc[-1]
    np.testing.assert_allclose(last, 50 * np.arange(1, 7), rtol=0.25)


def test_no_rate_change_is_measured_from_a_false_zero():
    counts, people = table(np.full(40, 200)), pd.Series({**PEOPLE, "all": PEOPLE.sum()})
    counts.iloc[-1, 5] = 0
    counts["all"] = counts.sum(axis=1)
    with pytest.warns(be.FitWarning, match="taken as weeks without a report"):
        forecast = be.recipes.respiratory(counts, people, **PLAIN)
    with pytest.warns(be.FitWarning, match="Left out the rate changes of '06', 'all'"):
        rows = forecast.to_hub(target="wk inc flu hosp", rate_change=True, population=people)
    assert list(rows.query("output_type == 'pmf'")["location"].unique()) == PLACES[:5]


def test_real_zeros_stay():
    counts = table(15 * np.exp(4 * np.cos(np.arange(260) * 2 * np.pi / 52) - 4))
    assert (counts == 0).mean(axis=None) > 0.2
    pd.testing.assert_frame_equal(false_zeros.as_missing(counts), counts)


def test_a_last_report_that_failed_is_named_and_moves_nobody_else():
    counts = table(np.full(40, 200))
    counts.iloc[-1, 5] = 20
    with pytest.warns(be.FitWarning, match="'06: 20'"):
        first = medians(draws_of(counts)).iloc[0]
    np.testing.assert_allclose(first, 200 * np.arange(1, 7), rtol=0.15)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda counts: pd.concat([counts[:-1], counts[-1:] // 2]),
            "most locations at once",
        ),
        (lambda counts: counts.cumsum(), "running total"),
    ],
)
def test_a_table_that_is_not_what_it_seems_gets_a_warning(spoil, message):
    with pytest.warns(be.FitWarning) as caught:
        draws_of(spoil(table(np.full(40, 20))), draws=50)
    assert any(message in str(each.message) for each in caught)


def test_the_past_gives_back_the_season_the_holiday_and_the_noise():
    rng, dates = np.random.default_rng(0), weeks(200)
    new_year, crest = pd.Timestamp("2000-01-01"), pd.Timestamp("2000-01-20")
    effects = seasons.holiday_effects(new_year, dates)
    wave = np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 50) / 365.25)
    path = wave + 1.5 * (effects.reporting + (effects.growth - effects.growth.mean()).cumsum())
    noise = np.repeat([0.004, 0.05], 15)
    counts = rng.poisson(
        500 * np.exp(path)[:, None] * rng.gamma(1 / noise, noise, (200, 30))
    ).astype(float)
    # So large a population that nothing brakes.
    past = history.learn(counts, 1 / counts, np.full(30, 1e12), dates, crest, new_year)
    assert past.reporting.max() / effects.reporting.max() == pytest.approx(1.5, abs=0.15)
    assert np.abs(past.growth[1:] + np.diff(past.reporting) - np.diff(path)).max() < 0.04
    np.testing.assert_allclose(
        np.median(past.overdispersion.reshape(2, 15), axis=1), [0.004, 0.05], rtol=0.35
    )


def test_the_filter_is_the_normal_conditional_mean():
    step, noise, count = 0.05, 0.01, 15
    lags = np.abs(np.subtract.outer(*[np.arange(count)] * 2))
    adding = np.tri(count)
    signal = (
        1e4 + adding @ (step**2 * history.LOCAL_KEPT**lags / (1 - history.LOCAL_KEPT**2)) @ adding.T
    )
    logs = 0.1 * np.sin(np.arange(count))
    exact = signal[-1] @ np.linalg.solve(signal + (noise + 0.02) * np.eye(count), logs)
    level = history._filtered(
        logs[:, None], np.full((count, 1), 0.02), np.array([step]), np.array([noise])
    )[1]
    assert level[-1, 0] == pytest.approx(exact, abs=1e-6)


COUNTS = table(np.full(10, 20))


@pytest.mark.parametrize(
    ("counts", "given", "message"),
    [
        (COUNTS, {"people": 5e6}, "labelled like its columns"),
        (COUNTS, {"people": PEOPLE.rename(int)}, "'01' is not the number 1"),
        (COUNTS.assign(**{"03": -1}), {}, "In the column '03'.*negative"),
        (COUNTS.assign(**{"03": np.nan}), {}, "In the column '03'.*no values"),
        (COUNTS.rename_axis(columns="location").melt(ignore_index=False), {}, "pivot"),
        (COUNTS, {"vintages": [COUNTS]}, "must be a dict"),
        (COUNTS[:-1], {"vintages": {"2025-06-28": COUNTS}}, "only earlier versions"),
        (
            COUNTS,
            {"vintages": {"2025-06-21": COUNTS[:-1].rename(columns=int)}},
            "none of the table's",
        ),
        (COUNTS, {"holiday": "Christmas"}, "holiday must be a month and a day"),
        (COUNTS["01"], {"people": 1e8, "vintages": {}}, "to_frame"),
    ],
)
def test_mistakes_are_named(counts, given, message):
    with pytest.raises(be.InputError, match=message):
        draws_of(counts, **given)
