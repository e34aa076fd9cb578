"""Data that the model cannot explain are named, with a remedy that gives the right answer."""

import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesepi as be
from bayesepi.cli import main
from bayesepi.problem.problem import Problem

START = "2024-01-01"
TRUTH = {"beta": 0.26, "sigma": 1 / 3, "gamma": 0.2, "N": 1e7, "I0": 1000}
WALK = be.RandomWalk(pm.LogNormal.dist(-1.2, 0.5), smooth=True, damping=0.1)
PARAMS = TRUTH | {"beta": WALK, "I0": pm.LogNormal.dist(7, 2)}
LAST_RT = 1.29

pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


@pytest.fixture(scope="module")
def onsets():
    return be.simulate(be.models.seir(), TRUTH, 100, START)["onsets"].to_series()[15:]


@pytest.fixture
def cases(onsets):
    """Twelve weeks, of which ten are fitted."""
    counts = np.random.default_rng(0).negative_binomial(100, 100 / (100 + onsets[:84]))
    return pd.Series(counts, onsets.index[:84], dtype=float, name="cases")


def fitted(cases, **reported):
    observe = {"cases": be.Incidence("onsets", **reported)}
    return be.fit(be.models.seir(), cases[:70], PARAMS, observe, START, seed=1, progress=False)


def problem(cases, kind=be.Incidence, params=PARAMS, model=be.models.seir, **reported):
    observe = {"cases": kind("onsets", **reported)}
    checked = Problem(model().structure, cases, params, observe, START)
    checked.check_priors()
    return checked


def piled(cases, is_reported, fill=0.0):
    totals = cases.cumsum()[is_reported]
    return totals.diff().fillna(totals.iloc[0]).reindex(cases.index, fill_value=fill)


def weekdays(cases):
    return cases.index.day_of_week < 5


def turning_weekly(cases):
    day = np.arange(len(cases))
    return (day < 42) | (day % 7 == 6)


def messages(fit, check):
    return " ".join(f"{x.message} {x.advice}" for x in fit.check() if x.check == check)


def assert_right(fit, onsets, widest=1.7):
    low, high = fit.rt().isel(date=-1).quantile([0.05, 0.95])
    assert low < LAST_RT < high < low + 0.3
    ahead = fit.forecast(14).draws["cases"]
    low, high = ahead.sum("date").quantile([0.05, 0.95])
    assert low < onsets[ahead.indexes["date"]].sum() < high < widest * low


@pytest.mark.slow
@pytest.mark.parametrize(("row", "factor"), [(68, 10), (69, 0.1)])
def test_a_backlog_or_a_short_report_is_named_and_its_mask_mends_it(
    cases, onsets, row, factor, tmp_path
):
    cases.iloc[row] = round(cases.iloc[row] * factor)
    date = str(cases.index[row].date())
    with pytest.warns(be.FitWarning, match=rf"on {date}.*mask=\['{date}'\]"):
        fit = fitted(cases)
    fit.save(tmp_path / "fit.nc")
    assert not be.load(tmp_path / "fit.nc").check().ok
    without = re.findall(
        r"would be about ([\d.]+)", messages(be.load(tmp_path / "fit.nc"), "outliers")
    )[-1]
    assert float(without) == pytest.approx(LAST_RT, abs=0.1)
    masked = fitted(cases, mask=date)
    assert not messages(masked, "outliers")
    assert_right(masked, onsets)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "share"), [(3, 0.3), (4, 0.3), (3, 0.5)])
def test_a_run_of_incomplete_last_reports_is_named_whole_and_alone(cases, count, share):
    short = cases.index[70 - count : 70]
    cases[short] = (cases[short] * share).round()
    said = messages(fitted(cases), "outliers")
    assert f"mask={[str(date.date()) for date in short]}" in said
    assert "as_of=" in said


@pytest.mark.parametrize("fill", [0.0, np.nan])
@pytest.mark.parametrize("is_reported", [weekdays, turning_weekly])
def test_days_without_a_report_are_recognised(cases, is_reported, fill):
    data = piled(cases, is_reported(cases), fill)
    try:
        said = " ".join(problem(data, weekday=True).said)
    except be.InputError as error:  # Blanks can leave the spacing unclear.
        said = str(error)
    assert "since_last" in said
    kept = problem(data, period="since_last")
    assert "warning" not in kept.said.values()
    assert (kept.observers["cases"].observed > 0).all()


def test_a_total_that_is_only_repeated_is_no_report(cases):
    totals = piled(cases, weekdays(cases)).cumsum()
    assert (problem(totals, be.Cumulative).observers["cases"].observed > 0).all()


def test_true_zeros_and_days_that_are_only_missing_are_left_alone(cases):
    few = pd.Series(np.random.default_rng(0).poisson(cases / 800), cases.index, name="cases")
    assert (few == 0).sum() > 10
    assert len(problem(few, period="since_last").observers["cases"].observed) == len(few)
    assert not problem(few).said
    assert not problem(cases.where(weekdays(cases)), period=1).said


@pytest.mark.slow
@pytest.mark.parametrize("is_reported", [weekdays, turning_weekly])
def test_their_remedy_gives_the_right_forecast_and_scores(cases, onsets, is_reported):
    data = piled(cases, is_reported(cases))
    fit = fitted(data, period="since_last")
    # Weekly reports show the trend less well: over seeds, that interval's ends are 1.68 to 1.71 apart.
    assert_right(fit, onsets, widest=1.8 if is_reported is turning_weekly else 1.7)
    scores = fit.forecast(14).score(data)
    assert set(scores["date"]) <= set(data.index[data > 0])
    np.testing.assert_allclose(scores["median"], scores["actual"], rtol=0.35)


@pytest.mark.slow
def test_the_command_gives_the_remedies_as_options(cases, tmp_path, capsys):
    data = piled(cases, weekdays(cases))[:70]
    data.to_csv(tmp_path / "cases.csv")
    words = f"fit {tmp_path}/cases.csv --column cases --population 1e7 --sampler laplace --quiet"
    words = [*words.split(), "--out", str(tmp_path / "out")]
    main(words)
    said = "".join(capsys.readouterr())
    assert "--period 'since_last'" in said
    assert not re.search("--weekday|weekday=", said)
    data.iloc[-4] *= 10
    data.to_csv(tmp_path / "cases.csv")
    main([*words, "--period", "since_last"])
    said = " ".join("".join(capsys.readouterr()).split())
    assert f"--mask {data.index[-4].date()}" in said
    assert "--period" not in said


@pytest.mark.parametrize("kind", [be.Incidence, be.Cumulative])
def test_more_cases_than_people_are_refused(cases, kind):
    data = cases if kind is be.Incidence else cases.cumsum()
    with pytest.raises(be.InputError, match=r"more people than the population.*10,000\. Check 'N'"):
        problem(data, kind, PARAMS | {"N": 1e4, "I0": 10})
    with pytest.raises(be.InputError, match="at this reporting="):
        problem(data, kind, reporting=0.001)
    problem(data, kind, PARAMS | {"N": 1e4, "I0": 10, "omega": 0.5}, be.models.seirs)


def test_warnings_about_the_input_are_kept_in_the_check_the_report_and_the_file(cases, tmp_path):
    table = cases[:30].cumsum().to_frame()
    with pd.ExcelWriter(tmp_path / "cases.xlsx") as book:
        for sheet in ("north", "south"):
            table.to_excel(book, sheet_name=sheet)
    with pytest.warns(be.FitWarning) as caught:
        fit = be.fit(
            be.models.seir(),
            be.read(tmp_path / "cases.xlsx"),
            TRUTH | {"beta": pm.LogNormal.dist(-1, 1)},
            {"cases": be.Incidence("onsets")},
            sampler="laplace",
            seed=1,
            progress=False,
        )
    of_reader = str(caught[0].message)
    assert "sheet=" in of_reader
    fit.save(tmp_path / "fit.nc")
    for each in (fit, be.load(tmp_path / "fit.nc")):
        assert not each.check().ok
        assert of_reader in messages(each, "input")
        assert "never falls" in messages(each, "input")
    each.report(tmp_path / "fit.html", days=0)
    assert "never falls" in (tmp_path / "fit.html").read_text()


def advised_mask(fit):
    return re.findall(r"\d{4}-\d\d-\d\d", re.search(r"mask=\[.*?\]", messages(fit, "outliers"))[0])


@pytest.mark.slow
@pytest.mark.parametrize("catches_up", [True, False])
def test_a_holidays_dip_is_named_whole_and_its_mask_mends_it(cases, onsets, catches_up):
    held_back = (cases.iloc[58:68] / 2).round()
    cases.iloc[58:68] -= held_back
    cases.iloc[68] += held_back.sum() * catches_up
    mask = advised_mask(fitted(cases))
    assert mask == [str(date.date()) for date in cases.index[58 : 68 + catches_up]]
    assert_right(fitted(cases, mask=mask), onsets)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_last_week_that_is_halved_or_doubled_is_named(cases, factor):
    weekly = cases.rolling(7).sum()[6::7]
    assert not messages(fitted(weekly), "outliers")
    weekly.iloc[-1] = round(weekly.iloc[-1] * factor)
    assert advised_mask(fitted(weekly)) == [str(weekly.index[-1].date())]


@pytest.mark.slow
def test_a_lasting_jump_is_named_and_its_remedy_finds_the_factor(cases):
    cases.iloc[45:] *= 2
    date = str(cases.index[45].date())
    assert f"reporting=be.Step(1, {{'{date}'" in messages(fitted(cases), "outliers")
    mended = fitted(cases, reporting=be.Step(1, {date: pm.LogNormal.dist(0, 1)}))
    assert not messages(mended, "outliers")
    low, high = mended.posterior[f"cases_reporting_{date}"].quantile([0.025, 0.975])
    assert low < 2 < high < 2.5


@pytest.mark.parametrize("count", [4, 30])
def test_zeros_in_the_rows_of_dates_to_come_are_named(cases, count):
    cases.iloc[-count:] = 0
    (said,) = problem(cases).said
    assert f"is 0 on {cases.index[-count].date()}" in said
    assert "NaN" in said
    assert problem(cases.cumsum(), be.Cumulative).end == cases.index[-count - 1]


def test_a_stratum_that_falls_silent_within_a_sum_is_named(cases):
    def model():
        m = be.Model("regions", dims={"region": ["north", "south", "west"]})
        S, I = m.compartments("S I")
        m.flow(S, I, m.parameters("beta") * S * I / 1e7, name="onsets", infection=True)
        m.initial(S=1e7, I=100)
        return m

    table = pd.concat([cases.to_frame().assign(region=x) for x in ("north", "south", "west")])
    params = {"beta": pm.LogNormal.dist(-3, 1)}
    assert not problem(table, params=params, model=model, by=()).said
    silent = (table["region"] == "south") & (table.index >= cases.index[-4])
    table.loc[silent, "cases"] = 0
    (said,) = problem(table, params=params, model=model, by=()).said
    assert f"for south on {cases.index[-4].date()}" in said
    table.loc[silent, "cases"] = np.nan
    assert problem(table, params=params, model=model, by=()).end == cases.index[-5]


@pytest.mark.slow
@pytest.mark.parametrize("start", [None, "2024-01-15"])
def test_a_start_in_mid_epidemic_is_named_and_the_advised_one_gives_the_right_rt(cases, start):
    def from_(start):
        observe = {"cases": be.Incidence("onsets")}
        return be.fit(be.models.seir(), cases[:40], PARAMS, observe, start, seed=1, progress=False)

    with pytest.warns(be.FitWarning, match="nobody in 'E'"):
        late = from_(start)
    assert late.check().subjects("start") == ["E"]
    mended = from_(re.search(r"Give start='(.*?)'", messages(late, "start"))[1])
    assert not messages(mended, "start")
    low, high = mended.rt().sel(date=cases.index[0]).quantile([0.05, 0.95])
    assert low < TRUTH["beta"] / TRUTH["gamma"] < high


@pytest.mark.slow
def test_an_outbreak_that_did_begin_with_nobody_exposed_passes_once_its_start_is_given():
    onsets = be.simulate(be.models.seir(), TRUTH, 40, START)["onsets"].to_series()[1:]
    counts = np.random.default_rng(0).negative_binomial(100, 100 / (100 + onsets))
    assert not messages(fitted(pd.Series(counts, onsets.index, name="cases")), "start")


def said(cases, **arguments):
    return " ".join(problem(cases, **arguments).said)


def after_a_lockdown(day, beta):
    step = be.Step(0.3, {pd.Timestamp(START) + pd.Timedelta(days=day): beta})
    run = be.simulate(be.models.seir(), TRUTH | {"beta": step, "I0": 300}, 84, START)
    mean = run["onsets"].to_series()[15:]
    counts = np.random.default_rng(0).negative_binomial(100, 100 / (100 + mean))
    return pd.Series(counts, mean.index, dtype=float, name="cases")


def test_running_totals_are_named_by_the_week_and_despite_a_revision(cases):
    weekly = after_a_lockdown(40, 0.15).rolling(7).sum()[6::7]
    assert "never falls" in said(weekly.cumsum())
    assert not said(weekly) and not said(cases.rolling(7).sum()[6::7])
    totals = cases.cumsum()
    totals.iloc[40] = totals.iloc[39] - 30
    assert "hardly ever falls" in said(totals)
    assert "moving average" in said(cases.rolling(21).mean().dropna().round())


def test_a_repeated_count_is_named_unless_chance_or_rounding_explains_it(cases):
    carried = cases.where(cases.index < cases.index[-7]).ffill()
    assert f"is about {carried.iloc[-1]:,.0f} in 8 reports in a row from 2024-04-01" in said(
        carried
    )
    assert not said(carried, mask=cases.index[-7:])
    assert "keep one row a week" in said(cases.rolling(7).sum()[6::7].reindex(cases.index).bfill())
    few = pd.Series(np.random.default_rng(0).poisson(0.7, 84), cases.index, name="cases")
    assert "in a row" not in said(few) + said(cases.round(-3))


def test_interpolated_totals_and_counts_passed_as_totals_are_named(cases):
    filled = cases.cumsum().where((cases.index < "2024-03-25") | (cases.index == cases.index[-1]))
    assert "interpolated" in said(filled.interpolate().round(), kind=be.Cumulative)
    assert not said(filled, kind=be.Cumulative)
    assert "use be.Incidence" in said(cases, kind=be.Cumulative, negative="mask")


@pytest.mark.slow
def test_a_last_week_of_five_days_that_turns_rt_is_a_warning(tmp_path, monkeypatch, capsys):
    """Simulated with a constant Rt of 1.3. Only the last week, short of two days, says otherwise."""
    monkeypatch.chdir(tmp_path)
    counts = [1856, 2349, 3190, 3928, 4858, 6406, 7984, 10628, 13743, 11715]
    weeks = pd.date_range(end="2024-03-10", periods=len(counts), freq="7D", name="date")
    pd.Series(counts, weeks, name="cases").to_csv("weekly.csv")
    main(["fit", "weekly.csv", "--column", "cases", "--population", "1e7", "--quiet"])
    fit = be.load("results/fit.nc")
    assert fit.rt().isel(date=-1).median() < 1
    assert [each.level for each in fit.check() if each.check == "outliers"] == ["warning"]
    assert "--mask 2024-03-10" in " ".join(capsys.readouterr().out.split())


def test_since_last_does_not_hide_one_stratums_days_without_a_report(cases):
    m = be.Model("seir", dims={"place": ["a", "b"]})
    m.flow(None, m.compartments("A"), m.parameters("rate"), name="onsets")

    def of(a, b):
        long = pd.concat([x.to_frame().assign(place=name) for name, x in (("a", a), ("b", b))])
        params = {"rate": pm.LogNormal.dist(7, 1)}
        return said(long, params=params, model=lambda: m, period="since_last")

    lumpy = piled(cases, weekdays(cases))
    assert "in some strata" in of(cases, lumpy)
    assert "in some strata" not in of(lumpy, lumpy)


@pytest.mark.parametrize("gamma", [5, be.Assumed(5), pm.LogNormal.dist(np.log(5), 0.001)])
def test_days_given_for_a_rate_are_pointed_out(cases, gamma):
    assert "5 hours. For 5 days, give gamma=1/5" in said(cases, params=PARAMS | {"gamma": gamma})


@pytest.mark.slow
def test_a_real_fall_is_not_called_a_mistake():
    fit = fitted(after_a_lockdown(72, 0.1))
    assert fit.rt().isel(date=-1).median() == pytest.approx(0.5, abs=0.15)
    text = messages(fit, "outliers")
    assert "as in a lockdown, keep them" in text
    assert "cannot explain" not in text and "lacks its cause" not in text


@pytest.mark.slow
def test_advice_to_start_earlier_says_what_becomes_of_the_models_time(cases):
    m = be.models.seir()
    m.flow(m["S"], m["R"], 1e-4 * (m.t > 50) * m["S"])
    observe, quick = {"cases": be.Incidence("onsets")}, {"sampler": "laplace", "progress": False}
    fit = be.fit(m, cases[:70], PARAMS, observe, seed=1, **quick)
    assert "write m.t - 14 in its place" in messages(fit, "start")


def test_a_month_given_for_a_date_is_not_taken_for_its_first_day_in_silence():
    with pytest.warns(be.FitWarning, match="'2024-03' has no day.* 2024-03-01 alone"):
        be.Incidence("onsets", mask="2024-03")


def test_one_as_of_for_all_vintages_is_pointed_out(cases):
    vintages = {cases.index[row]: cases[: row + 1] for row in (30, 37)}
    observe = {"cases": be.Incidence("onsets", delay=[0.5, 0.5], as_of=cases.index[37])}
    options = {"sampler": "laplace", "draws": 10, "workers": 1, "progress": False}
    with pytest.warns(be.FitWarning, match="one as_of= for all the vintages.*lambda origin"):
        be.backtest(be.models.seir(), vintages, PARAMS, observe, START, days=3, **options)


@pytest.mark.slow
def test_the_recipe_advises_only_what_it_can_do():
    counts = [210, 250, 240, 380, 470, 660, 810, 1000, 1200, 1400, 1600, 0]
    flu = pd.Series(counts, pd.date_range("2025-10-04", periods=12, freq="7D"), name="flu")
    with pytest.warns(be.FitWarning) as caught:
        be.recipes.respiratory(flu, population=5e6, seed=1)
    text = " ".join(str(each.message) for each in caught)
    assert "'flu'" in text and "2025-12-20" in text and "NaN" in text
    assert not any(x in text for x in ("mask=", "as_of=", "admissions"))
