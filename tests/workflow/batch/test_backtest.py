import importlib
import sys

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayesepi as be
from bayesepi.compiler import native
from bayesepi.jobs.fingerprint import digest
from bayesepi.workflow.results.columns import Column

DATES = pd.date_range("2024-01-01", periods=30, name="date")
DATA = pd.DataFrame({"y": np.random.default_rng(0).poisson(50, 30)}, DATES)
HERE = {"workers": 1, "progress": False}
QUICK = {"sampler": "laplace", "draws": 500, "chains": 1, **HERE}
DRIP = {
    "params": {"rate": pm.Gamma.dist(2, 0.05)},
    "observe": {"y": be.Incidence("drip", noise="poisson")},
}


def guess(data, origin, days, centre=None, spread=0.0):
    """A forecaster with no model: normal around the last report."""
    dates = pd.date_range(origin, periods=days + 1, name="date")[1:]
    values = stats.norm.ppf((np.arange(1000) + 0.5) / 1000) * spread + (
        centre or data["y"].iloc[-1]
    )
    draws = xr.DataArray(values[None], dims=("chain", "draw")).expand_dims(date=dates, axis=2)
    draws = draws.to_dataset(name="y")
    return be.Forecast(
        draws, draws, data[["y"]].to_xarray(), data.index[-1], {"y": Column("count", 1)}
    )


def test_data_after_an_origin_cannot_change_its_forecast(tap):
    def run(data):
        def params(data):
            return {"rate": pm.LogNormal.dist(np.log(data["y"].max()), 1)}

        origins = DATES[[14, 15]]
        return be.backtest(tap, data, params, DRIP["observe"], origins=origins, days=3, **QUICK)

    changed = DATA.copy()
    changed.iloc[15:] *= 3
    before, after = run(DATA).forecasts, run(changed).forecasts
    assert before[DATES[14]].draws.equals(after[DATES[14]].draws)
    assert not before[DATES[15]].expected.equals(after[DATES[15]].expected)


def test_forecasts_match_the_conjugate_posterior_and_compile_once(tap, monkeypatch):
    be.backtest(tap, DATA, **DRIP, origins=DATES[5], days=2, **QUICK)
    compiled, retry_on_bad_cache = [], native.retry_on_bad_cache
    monkeypatch.setattr(
        native, "retry_on_bad_cache", lambda make: compiled.append(make) or retry_on_bad_cache(make)
    )
    result = be.backtest(tap, DATA, **DRIP, origins=DATES[[9, 24]], days=2, **QUICK)
    assert not compiled
    for origin, forecast in result.forecasts.items():
        known = DATA["y"][:origin]
        exact = stats.gamma(2 + known.sum(), scale=1 / (0.05 + len(known)))
        assert float(forecast.expected["y"].mean()) == pytest.approx(exact.mean(), rel=0.01)
        assert float(forecast.expected["y"].std()) == pytest.approx(exact.std(), rel=0.15)
    m = be.Model("another tap")  # The count would have seen a compilation.
    m.flow(None, m.compartments("level"), 1.0625 * m.parameters("rate"))
    be.simulate(m, {"rate": 1}, days=1)
    assert compiled


def test_vintages_hold_what_was_known_and_the_last_is_the_truth(tmp_path):
    for day, factor in [(9, 1), (14, 2), (29, 3)]:
        (DATA[: day + 3] * factor).to_csv(tmp_path / f"cases_{DATES[day]:%Y-%m-%d}.csv")
    (tmp_path / "README.md").touch()
    scores = be.backtest(guess, tmp_path, days=1, **HERE).score()
    assert scores["median"].tolist() == [DATA["y"].iloc[9], 2 * DATA["y"].iloc[14]]
    assert scores["actual"].tolist() == (3 * DATA["y"].iloc[[10, 15]]).tolist()
    between = be.backtest(guess, tmp_path, origins=DATES[13], days=1, actual=DATA, **HERE).score()
    assert between[["median", "actual"]].values.tolist() == [DATA["y"].iloc[[11, 14]].tolist()]
    (tmp_path / "latest.csv").touch()
    with pytest.raises(be.InputError, match="must hold one date"):
        be.backtest(guess, tmp_path, **HERE)


def test_horizons_count_from_the_origin_when_reports_lag(tap):
    result = be.backtest(tap, {DATES[12]: DATA[:10]}, **DRIP, days=2, actual=DATA, **QUICK)
    assert result.score()[["date", "horizon"]].values.tolist() == [[DATES[13], 1], [DATES[14], 2]]


def test_the_baseline_and_skill_have_their_closed_forms():
    # Past changes are all 10, so a day ahead the baseline is the last report plus or minus 10.
    ramp = pd.DataFrame({"y": 100 + 10 * np.arange(30)}, DATES)
    data = pd.concat([ramp.assign(place="a"), (100 * ramp).assign(place="b")])

    def forecaster(data, origin, days, group):
        return guess(data, origin, days, data["y"].iloc[-1] + {"a": 0, "b": 750}[group])

    result = be.backtest(forecaster, data, by="place", origins=DATES[[9, 19]], days=1, **HERE)
    levels = np.array([0.01, 0.025, *np.arange(0.05, 0.46, 0.05)])
    baseline = (20 * levels.sum() + 0.5 * 10) / 11.5
    assert result.score()["baseline_wis"].tolist() == pytest.approx([baseline, 100 * baseline] * 2)
    ratios = [10 / baseline, 2.5 / baseline]
    assert result.summary("place")["skill"].tolist() == pytest.approx(ratios)
    assert result.summary(())["skill"].item() == pytest.approx(stats.gmean(ratios))


def test_a_past_correction_does_not_make_the_baseline_negative():
    data = pd.DataFrame({"y": [5, -90, 5, 5]}, DATES[:4])
    result = be.backtest(guess, data, origins=DATES[2], days=1, **HERE)
    assert result.score("log")["baseline_wis"].item() > 0


def test_a_running_total_persists_in_its_increments(tap):
    totals = pd.DataFrame({"y": 50 * np.arange(1, 31)}, DATES)
    observe = {"y": be.Cumulative("drip", noise="poisson")}
    result = be.backtest(tap, totals, DRIP["params"], observe, origins=DATES[9], days=3, **QUICK)
    assert result.score()["baseline_wis"].tolist() == [0, 0, 0]


def test_calibration_finds_intervals_that_are_too_narrow():
    dates = pd.date_range("2024-01-01", periods=201, name="date")
    data = pd.DataFrame({"y": [100, *stats.norm.ppf((np.arange(200) + 0.5) / 200, 100, 10)]}, dates)
    result = be.backtest(
        lambda data, origin, days: guess(data, origin, days, 100, 5),
        data,
        origins=dates[:-1:25],
        days=25,
        **HERE,
    )
    found = result.calibration().mean(axis=1)
    exact = 2 * stats.norm.cdf(stats.norm.ppf((1 + found.index) / 2) / 2) - 1
    np.testing.assert_allclose(found, exact, atol=0.011)
    skill, calibration = result.plot()
    np.testing.assert_allclose(skill.lines[1].get_ydata(), result.summary()["skill"])
    np.testing.assert_allclose(calibration.lines[1].get_ydata(), result.calibration()[1])


def test_strata_are_scored_apart_and_survive_a_rerun(tmp_path):
    m = be.Model("taps", dims={"age": ["child", "adult"]})
    m.flow(None, m.compartments("level"), m.parameters("rate", dims="age"), name="drip")
    data = pd.concat([DATA.assign(age="adult"), (10 * DATA).assign(age="child")])
    (vintages := tmp_path / "vintages").mkdir()
    for date in DATES[[9, 29]]:
        data[data.index <= date].to_csv(vintages / f"{date:%Y%m%d}.csv")
    first, second = (
        be.backtest(m, vintages, **DRIP, days=2, folder=tmp_path / "out", **QUICK) for _ in range(2)
    )
    assert (first.reused, second.reused) == ([], list(DATES[[9, 29]]))
    pd.testing.assert_frame_equal(first.score(), second.score())
    medians = first.score().groupby("age")["median"].mean()
    assert medians.tolist() == pytest.approx(DATA["y"][:10].mean() * np.array([1, 10]), rel=0.03)
    assert first.summary("age")["skill"].notna().all()
    assert first.calibration().shape == (11, 2)


def test_a_rerun_notices_changed_data_code_and_captured_values(tmp_path):
    def reused(forecaster, data=DATA):
        options = {"origins": DATES[[9, 19]], "days": 1, "folder": tmp_path, **HERE}
        return len(be.backtest(forecaster, data, **options).reused)

    def around(centre):
        return lambda data, origin: guess(data, origin, 1, centre)

    assert [reused(around(centre)) for centre in (5, 5, 6)] == [0, 2, 0]
    assert reused(around(6), DATA.mask(DATA.index.to_frame().to_numpy() == DATES[15], 7)) == 1
    assert reused(lambda data, origin: guess(data, origin, 1, 6)) == 0
    assert reused(lambda data, origin: guess(data, origin, 1, 7)) == 0


def test_a_forecast_that_peeks_fails_alone():
    def forecaster(data, origin):
        return guess(DATA if origin == DATES[9] else data, origin, 1)

    with pytest.warns(be.FitWarning, match="1 of 2 fits failed.*used data up to 2024-01-30"):
        result = be.backtest(forecaster, DATA, origins=DATES[[9, 19]], **HERE)
    assert (list(result.failures), list(result.forecasts)) == ([DATES[9]], [DATES[19]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"origins": None}, "Give origins"),
        ({"origins": "2020-01-01"}, "Nothing was known"),
        ({"data": "no such folder"}, "no folder"),
        ({"by": "region"}, "no column 'region'"),
        ({"model": be.models.sir, "params": {}}, "call it"),
        ({"model": lambda table: None}, "Name its arguments from"),
        ({"model": lambda: None}, "must return a Forecast"),
        ({"model": be.models.sir(), "samples": 5}, "Did you mean 'sampler'"),
        ({"model": be.models.sir(), "observe": {"cases": be.Incidence("infections")}}, "cases|'N'"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(be.InputError, match=message):
        be.backtest(**{"model": guess, "data": DATA, "origins": DATES[9], **HERE, **changes})


@pytest.mark.parametrize("lag", [0, 2])
def test_irregular_counts_are_scored_over_their_own_spans(tap, lag):
    days = np.cumsum([3, 4] * 6)
    data = pd.DataFrame({"y": [300, 400] * 6}, DATES[0] + pd.to_timedelta(days, unit="D"))
    observe = {"y": be.Incidence("drip", noise="poisson", period="since_last")}
    options = {"origins": data.index[7] + pd.Timedelta(days=lag), "days": 7, **QUICK}
    result = be.backtest(tap, data[1:], {"rate": pm.HalfNormal.dist(500)}, observe, **options)
    scores = result.score()
    assert scores["horizon"].tolist() == [3 - lag, 7 - lag]
    assert scores["actual"].tolist() == [300, 400]
    np.testing.assert_allclose(scores["median"], [300, 400], rtol=0.05)
    np.testing.assert_allclose(scores["baseline_wis"], 0, atol=1e-9)  # 100 a day persists.
    assert (result.calibration().loc[0.9] == 1).all()


def test_weekly_forecasts_are_not_scored_against_daily_counts(tap):
    daily = pd.DataFrame({"y": 100}, pd.date_range("2024-01-07", periods=49, name="date"))
    weekly = daily.resample("W-SAT").sum()

    def by_week(data, days):
        params, settings = {"rate": pm.HalfNormal.dist(500)}, {"seed": 1, "progress": False}
        counts = data.resample("W-SAT").sum()
        return be.fit(tap, counts, params, DRIP["observe"], sampler="laplace", **settings).forecast(
            days
        )

    options = {"origins": weekly.index[4], "days": 14, **HERE}
    with pytest.raises(be.InputError, match="7-day counts, but the actual values come every 1"):
        be.backtest(by_week, daily, **options).score()
    scores = be.backtest(by_week, daily, actual=weekly, **options).score()
    assert scores[["actual", "baseline_wis"]].values.tolist() == [[700, 0], [700, 0]]


def test_vintages_of_another_kind_are_read_or_named(tmp_path):
    for day, suffix in [(9, "csv"), (14, "csv.gz"), (29, "txt")]:
        DATA[: day + 1].to_csv(tmp_path / f"cases_{DATES[day]:%Y-%m-%d}.{suffix}")
    (tmp_path / f"cases_{DATES[9]:%Y-%m-%d}.json").touch()
    result = be.backtest(guess, tmp_path, days=1, read=pd.read_csv, **HERE)
    assert list(result.forecasts) == list(DATES[[9, 14, 29]])
    with pytest.warns(
        be.FitWarning, match=r"'cases_2024-01-15.csv.gz', 'cases_2024-01-30.txt' are"
    ):
        be.backtest(guess, tmp_path, days=1, **HERE)


@pytest.mark.parametrize(
    "source",
    [
        "import own.parts\ndef run(): return own.parts.k()",
        "import own_helper\ndef run(): return own_helper.k()",
        "def run():\n    from own.parts import k\n    return k()",
        "from own.parts import cached\ndef run(): return cached()",
        "from own_helper import Method\nrun = Method()",
    ],
)
def test_a_change_anywhere_in_the_users_own_modules_is_noticed(source, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "__init__.py").touch()
    (tmp_path / "own_helper.py").write_text("from own.parts import k\nclass Method: pass")
    (tmp_path / "own_job.py").write_text(source)

    def fingerprint(value):
        (tmp_path / "own" / "parts.py").write_text(
            f"from functools import cache\ndef k(): return {value}\n@cache\ndef cached(): return k()"
        )
        importlib.invalidate_caches()
        try:
            return digest(importlib.import_module("own_job").run)
        finally:
            for name in ("own", "own.parts", "own_helper", "own_job"):
                sys.modules.pop(name, None)

    assert fingerprint(1) == fingerprint(1) != fingerprint(22)
