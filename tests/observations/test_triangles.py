"""Reporting triangles and nowcasts, against SciPy, closed forms and simulation."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesepi as be
from bayesepi.cli import main
from bayesepi.compiler.from_pytensor import evaluate, tabulate
from bayesepi.inference.log_density import Density
from bayesepi.inference.pymc_model import pymc_model
from bayesepi.prediction.draws import Draws
from bayesepi.problem.problem import Problem
from bayesepi.workflow.results.checks import total_log_likelihood
from bayesepi.workflow.results.forecast import nowcast_from

START, DAY = pd.Timestamp("2024-01-01"), pd.Timedelta(days=1)
DELAY = np.array([0.3, 0.4, 0.2, 0.1])
RATE = 100.0
PLAIN = {"report_delay": DELAY, "report_drift": 0, "report_weekday": False}
QUIET = {"seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


def cells(days=20, rate=RATE, delay=DELAY):
    return np.random.default_rng(0).poisson(rate * delay, (days, len(delay)))


def table(counts, is_cut=True, step=1):
    dates, lags = np.indices(counts.shape).reshape(2, -1)
    rows = pd.DataFrame({"date": START + step * (dates + 1) * DAY, "y": counts.ravel()})
    rows["report"] = rows["date"] + step * lags * DAY
    return rows[rows["report"] <= rows["date"].max()] if is_cut else rows


def problem(model, data, **given):
    observe = {"y": be.Incidence("drip", reported="report", **given)}
    p = Problem(model.structure, data, {"rate": pm.LogNormal.dist(4.6, 0.5)}, observe, START)
    p.check_priors()
    return p


def draws_at(p, count=1, **values):
    values = {"rate": RATE, **values}
    free = {
        name: np.tile(np.zeros(each.slot.size) + values.get(name, 0.0), (count, 1))
        for name, each in p.parameters.unknowns.items()
    }
    return Draws(p, free, {"chain": np.arange(1), "draw": np.arange(count)})


def said(p):
    return " ".join(p.said)


def test_with_poisson_noise_the_cells_are_independent_poisson_counts(tap):
    data = table(cells())
    p = problem(tap, data, noise="poisson", **PLAIN)
    means = RATE * DELAY[(data["report"] - data["date"]).dt.days]
    assert total_log_likelihood(draws_at(p)) == pytest.approx(
        stats.poisson.logpmf(data["y"], means).sum()
    )


def test_the_weekday_of_the_report_scales_the_rate_of_reporting(tap):
    data, noise = table(cells()), np.array([1.0, 0, 0.5, 0, -1, -2, -3])
    p = problem(tap, data, noise="poisson", report_delay=DELAY, report_drift=0)
    factors, means = 7 * np.exp(0.4 * noise) / np.exp(0.4 * noise).sum(), []
    for date, rows in data.groupby("date"):
        left = RATE
        for lag in range(len(rows)):
            stays = (DELAY[lag + 1 :].sum() / DELAY[lag:].sum()) ** factors[
                (date + lag * DAY).weekday()
            ]
            means, left = [*means, left * (1 - stays)], left * stays
    found = total_log_likelihood(draws_at(p, y_report_weekday_noise=noise))
    assert found == pytest.approx(stats.poisson.logpmf(data["y"], means).sum())


def test_the_split_is_dirichlet_multinomial_and_the_count_so_far_has_the_mixtures_variance(tap):
    data, wanted = table(cells()), 0.0
    for _, rows in data.groupby("date"):
        y, shares = rows["y"].to_numpy(), DELAY[: len(rows)]
        share = shares.sum()
        spread = stats.beta(share / 0.02, (1 - share) / 0.02).var() if len(y) < 4 else 0.0
        size = share**2 / ((spread + share**2) * 1.05 - share**2)
        wanted += stats.nbinom.logpmf(y.sum(), size, size / (size + RATE * share))
        wanted += stats.dirichlet_multinomial.logpmf(y, shares / 0.02, y.sum())
    p = problem(tap, data, overdispersion=0.05, **PLAIN)
    assert total_log_likelihood(draws_at(p, y_report_overdispersion=0.02)) == pytest.approx(wanted)


def test_the_gradient_matches_differences_and_pymc_has_the_same_density(tap):
    p = problem(tap, table(cells()))
    density = Density(p)
    tabulate(density._inputs, density.gradient_program._graphs)  # It refuses what has no fast path.
    point = np.random.default_rng(0).normal(0, 0.3, density.size)
    point[0] += 4.6
    value, gradient = density.with_gradient(point)
    differences = [
        (density.with_gradient(point + step)[0] - density.with_gradient(point - step)[0]) / 2e-5
        for step in 1e-5 * np.eye(density.size)
    ]
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-5)
    model = pymc_model(p)
    slots = [each.slot for each in p.parameters.unknowns.values()]
    parts = np.split(point, np.cumsum([slot.size for slot in slots])[:-1])
    values = (part.reshape(slot.shape) for part, slot in zip(parts, slots, strict=True))
    given = dict(zip(model.value_vars, values, strict=True))
    assert evaluate([model.logp()], given)[0] == pytest.approx(value)


def test_a_nowcast_is_the_final_count_given_the_count_so_far(tap):
    """Against forward simulation, keeping the runs that have the same count so far."""
    counts, rng = cells(), np.random.default_rng(1)
    counts[-1, 0] = 45
    p = problem(tap, table(counts), overdispersion=0.05, **PLAIN)
    nowcast = nowcast_from(draws_at(p, 4000, y_report_overdispersion=0.05), 1)
    final = rng.negative_binomial(20, 20 / (20 + RATE), 2_000_000)
    final = final[rng.binomial(final, rng.beta(0.3 / 0.05, 0.7 / 0.05, len(final))) == 45]
    drawn = nowcast.draws["y"][0].to_numpy()
    assert drawn[:, -1].mean() == pytest.approx(final.mean(), rel=0.015)
    assert drawn[:, -1].std() == pytest.approx(final.std(), rel=0.05)
    assert (drawn >= nowcast.observed["y"].to_numpy()).all()
    assert (drawn[:, :-3] == counts[:-3].sum(axis=1)).all()


@pytest.mark.parametrize("kind", [be.Incidence, be.Cumulative])
def test_a_nowcast_under_as_of_is_the_gamma_poisson_posterior(tap, kind):
    so_far = table(cells()).groupby("date")[["y"]].sum()
    given = kind("drip", overdispersion=0.05, delay=DELAY, as_of=so_far.index[-1])
    data = so_far.cumsum() if kind is be.Cumulative else so_far
    p = Problem(tap.structure, data, {"rate": pm.HalfFlat.dist()}, {"y": given}, START)
    late = nowcast_from(draws_at(p, 4000), 1).draws["y"][0].to_numpy() - data["y"].to_numpy()
    shares = DELAY.cumsum()[2::-1]
    wanted = RATE * (1 - shares) * (20 + so_far["y"].to_numpy()[-3:]) / (20 + RATE * shares)
    wanted = wanted.cumsum() if kind is be.Cumulative else wanted
    np.testing.assert_allclose(late[:, -3:].mean(axis=0), wanted, rtol=0.03)
    assert late.min() == 0 == late[:, :-3].max()


def test_complete_data_have_no_nowcast(school_fit):
    with pytest.raises(be.InputError, match="nothing to nowcast"):
        school_fit.nowcast()


def vintages(data, every=1, first=0):
    return {
        date: data[data["report"] <= date].groupby("date")[["y"]].sum()
        for date in sorted(data["report"].unique())[first::every]
    }


def test_every_layout_gives_one_likelihood(tap, tmp_path):
    data = table(cells(rate=10))
    lines = data.loc[data.index.repeat(data["y"]), ["date", "report"]]
    lines.to_csv(tmp_path / "lines.csv", index=False, date_format="%d/%m/%Y")
    (folder := tmp_path / "vintages").mkdir()
    for date, each in vintages(data).items():
        each.to_csv(folder / f"cases_{date:%Y-%m-%d}.csv")
    counted = be.read(tmp_path / "lines.csv", "date", count=True, by="report")
    layouts = [
        data.query("y > 0").astype({"date": str, "report": str}).sample(frac=1, random_state=0),
        data.set_index(["report", "date"]),
        counted.rename(columns={"count": "y"}),
        be.triangle(folder, "report"),
        be.triangle(data.assign(y=data.groupby("date")["y"].cumsum()), "report"),
    ]
    found = [
        total_log_likelihood(draws_at(problem(tap, each, noise="poisson", **PLAIN)))
        for each in [data, *layouts]
    ]
    np.testing.assert_allclose(found[1:], found[0].item())


def test_weekly_files_of_daily_counts_show_only_the_sums_between_them(tap):
    data, wanted = table(cells(29)), 0.0
    files = vintages(data, every=7, first=7)
    for _, rows in data.groupby("date"):
        in_file = np.searchsorted(list(files), rows["report"])
        means = RATE * np.bincount(in_file, DELAY[: len(rows)])
        counts = np.bincount(in_file, rows["y"])
        wanted += stats.poisson.logpmf(counts[means > 0], means[means > 0]).sum()
    p = problem(tap, be.triangle(files, "report"), noise="poisson", **PLAIN)
    assert total_log_likelihood(draws_at(p)) == pytest.approx(wanted)


def test_weekly_counts_and_plain_times(tap):
    weekly = problem(tap, table(cells(), step=7)).observers["y"].reports
    assert (weekly.period, weekly.triangle.lags.tolist()) == (7, [0, 7, 14, 21])
    np.testing.assert_allclose(weekly.triangle.chain_ladder, DELAY.cumsum(), atol=0.03)
    data = table(cells())
    times = data.assign(**{n: (data[n] - START).dt.days for n in ("date", "report")})
    observe = {"y": be.Incidence("drip", reported="report", noise="poisson", **PLAIN)}
    times = times.rename(columns={"date": "time"})
    p = Problem(tap.structure, times, {"rate": pm.HalfFlat.dist()}, observe, 0)
    dated = problem(tap, data, noise="poisson", **PLAIN)
    assert total_log_likelihood(draws_at(p)) == pytest.approx(total_log_likelihood(draws_at(dated)))


def test_as_of_cuts_the_table_and_last_dates_without_rows_are_zeros_only_if_they_can_be(tap):
    whole, as_of = table(cells(30), is_cut=False), START + 20 * DAY
    cut = problem(tap, whole, as_of=as_of).observers["y"]
    assert cut.observed.tolist() == table(cells()).groupby("date")["y"].sum().tolist()
    selected = problem(tap, whole[whole["date"] <= as_of])
    assert selected.end == as_of
    assert "later dates are taken as unknown" in said(selected)
    sparse = problem(tap, table(cells(rate=1)).query("y > 0"), as_of=as_of + 3 * DAY)
    assert sparse.end == as_of + 3 * DAY
    assert not sparse.observers["y"].observed[-3:].any()


def test_a_downward_revision_comes_off_the_latest_reports_and_is_told_of(tap):
    counts = cells()
    counts[4] = [30, 40, 5, -20]
    p = problem(tap, table(counts))
    assert p.observers["y"].reports.triangle.so_far[4, 0].tolist() == [30, 55, 55, 55]
    assert "withdrawn, on 2024-01-06" in said(p)
    masked = problem(tap, table(counts), negative="mask")
    assert START + 5 * DAY not in masked.observers["y"].spans.until


def test_likely_slips_are_warned_of(tap):
    assert not problem(tap, table(cells())).said
    assert "be.triangle" in said(problem(tap, table(cells().cumsum(axis=1))))
    young = table(cells(12, delay=stats.poisson(8).pmf(np.arange(20))))
    assert "how late a report can come" in said(problem(tap, young))
    assert not problem(tap, young, report_delay=be.Delay("gamma", mean=8, sd=3)).said
    blank = table(cells()).astype({"y": float})
    blank.loc[5, "y"] = np.nan
    assert "blank for some dates of report of 2024-01-03" in said(problem(tap, blank))


@pytest.mark.parametrize(
    ("change", "given", "message"),
    [
        (
            lambda x: x.rename(columns={"date": "report", "report": "date"}),
            {},
            "before they happened",
        ),
        (lambda x: x.assign(report=x["report"].mask(x.index == 3)), {}, "have no 'report'"),
        (lambda x: x.assign(report=x.index % 4), {}, "days of delay"),
        (lambda x: x.drop(columns="report"), {}, "no column 'report'"),
        (lambda x: x[x["date"] == x["report"]], {}, "shows no delay"),
        (lambda x: pd.concat([x, x]), {}, "all identical"),
        (lambda x: x, {"noise": "normal"}, "noise, with reported="),
        (
            lambda x: x.astype({"report": str}).replace({"report": {"2024-01-09": "2024-02-30"}}),
            {},
            "'report' holds '2024-02-30'",
        ),
        (lambda x: x, {"period": 7}, "whole periods"),
        (lambda x: x, {"as_of": "2023-01-01"}, "Nothing of 'y'"),
    ],
)
def test_mistakes_are_named(tap, change, given, message):
    with pytest.raises(be.InputError, match=message):
        problem(tap, change(table(cells())), **given)


@pytest.mark.parametrize(("rate", "days"), [(2, 400), (100, 3)])
def test_a_stray_date_of_report_is_refused_unless_as_of_settles_it(tap, rate, days):
    data = table(cells(rate=rate))
    typo = pd.DataFrame({"date": [START + 9 * DAY], "report": [START + (20 + days) * DAY], "y": 1})
    with pytest.raises(be.InputError, match="give as_of='2024-01-21'"):
        problem(tap, pd.concat([data, typo]))
    assert problem(tap, pd.concat([data, typo]), as_of="2024-01-21").end == START + 20 * DAY


@pytest.mark.parametrize(("factor", "cause"), [(4, "a backlog"), (0.05, "a holiday")])
def test_an_unusual_last_day_of_report_is_warned_of(tap, factor, cause):
    data = table(cells())
    data["y"] = (data["y"] * np.where(data["report"] == data["report"].max(), factor, 1)).round()
    assert cause in said(problem(tap, data))


def test_a_last_file_that_repeats_the_one_before_is_not_taken_as_news(tap):
    files = vintages(table(cells(36)), every=7, first=7)
    stale = problem(tap, be.triangle({**files, max(files) + 7 * DAY: files[max(files)]}, "report"))
    assert stale.end == max(files)
    assert "Nothing new" in said(stale)


def test_the_chain_ladder_of_weekly_files_is_exact_without_noise(tap):
    delay = stats.geom(0.25).pmf(np.arange(1, 13))
    counts = np.tile(np.round(1000 * delay), (43, 1))
    triangle = (
        problem(tap, be.triangle(vintages(table(counts), 7, 14), "report"))
        .observers["y"]
        .reports.triangle
    )
    final = triangle.totals[:, 0] / triangle.chain_ladder[triangle.last_seen]
    np.testing.assert_allclose(final, counts[0].sum())


def test_reports_of_one_day_may_differ_in_their_time(tap):
    data = table(cells())
    halves = [data.assign(report=data["report"] + pd.Timedelta(hours=h)) for h in (9, 17)]
    p = problem(tap, pd.concat(halves).astype({"report": str}))
    assert p.observers["y"].observed.tolist() == (2 * data.groupby("date")["y"].sum()).tolist()


def test_another_column_stands_beside_a_triangle(tap):
    data = table(cells())
    levels = pd.DataFrame({"date": data["date"].unique(), "z": 100 * np.arange(1, 21)})
    observe = {"y": be.Incidence("drip", reported="report"), "z": be.Prevalence("level")}
    for both in (pd.concat([data, levels]), data.merge(levels)):
        p = Problem(tap.structure, both, {"rate": pm.HalfFlat.dist()}, observe, START)
        assert p.observers["z"].observed.tolist() == levels["z"].tolist()
        assert p.observers["y"].observed.sum() == data["y"].sum()


@pytest.mark.slow
def test_the_whole_workflow_with_strata(tmp_path):
    m = be.Model("taps", dims={"age": ["young", "old"]})
    m.flow(None, m.compartments("level"), m.parameters("rate", dims="age"), name="drip")
    delays = {"young": DELAY, "old": -np.diff(np.r_[1, (1 - DELAY.cumsum()).clip(0) ** 0.6])}
    whole = pd.concat(
        table(cells(45, delay=delay), is_cut=False).assign(age=age) for age, delay in delays.items()
    )
    as_of, params = START + 35 * DAY, {"rate": pm.LogNormal.dist(4.6, 0.5)}
    observe = {"y": be.Incidence("drip", reported="report")}
    fit = be.fit(m, whole[whole["report"] <= as_of], params, observe, **QUIET)
    summary = fit.summary()["mean"]
    assert fit.convergence.converged
    ratio = summary["y_report_factor[old]"] / summary["y_report_factor[young]"]
    assert ratio == pytest.approx(0.6, abs=0.05)
    scores = fit.nowcast().score(whole).query("horizon > -3")
    assert len(scores) == 6
    assert scores["bias"].max() < 0.25
    daily = whole.loc[whole["date"] <= as_of, "y"].sum() / 70
    assert float(fit.forecast(3).draws["y"].mean()) == pytest.approx(daily, rel=0.02)
    assert "Reported so far" in [
        x.get_text() for x in fit.nowcast().plot()[0].get_legend().get_texts()
    ]
    assert "Nowcast" in fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")
    fit.save(tmp_path / "fit.nc")
    assert be.load(tmp_path / "fit.nc").nowcast().draws.equals(fit.nowcast().draws)


@pytest.mark.slow
@pytest.mark.parametrize("as_vintages", [False, True])
def test_a_backtest_scores_nowcasts_against_the_chain_ladder(tap, tmp_path, as_vintages):
    counts = cells(30)
    data, origins = table(counts), [START + 20 * DAY, START + 28 * DAY]
    given = (tap, vintages(data) if as_vintages else data, {"rate": pm.LogNormal.dist(4.6, 0.5)})
    observe = {"y": be.Incidence("drip", reported="report")}
    options = {"origins": origins, "days": 2, "nowcast": 3, "sampler": "laplace", "workers": 1}
    scores = be.backtest(*given, observe, folder=tmp_path, **options, **QUIET).score()
    first, second = (rows for _, rows in scores.groupby("origin"))
    assert first["horizon"].tolist() == [-2, -1, 0, 1, 2]
    assert first["actual"].tolist() == counts[17:22].sum(axis=1).tolist()
    # Later dates are not final by the end of the table.
    assert second["horizon"].tolist() == [-2, -1]
    so_far = counts.cumsum(axis=1)
    factors = [so_far[: 20 - k, k].sum() / so_far[: 20 - k, k - 1].sum() for k in (1, 2, 3)]
    error = abs(counts[19, 0] * np.prod(factors) - counts[19].sum())
    assert first["baseline_wis"].iloc[2] == pytest.approx(error)
    again = be.backtest(*given, observe, folder=tmp_path, **options, **QUIET)
    assert len(again.reused) == 2
    pd.testing.assert_frame_equal(again.score(), scores)


@pytest.mark.slow
def test_many_triangles_are_fitted_by_group(tap):
    data = pd.concat(table(cells(rate=rate)).assign(place=rate) for rate in (20, 200))
    given = (tap, data, {"rate": pm.LogNormal.dist(4, 2)})
    observe = {"y": be.Incidence("drip", reported="report")}
    fits = be.fit_many(*given, observe, by="place", sampler="laplace", workers=1, **QUIET)
    for rate in (20, 200):
        assert float(fits[rate].posterior["rate"].median()) == pytest.approx(rate, rel=0.15)
    with pytest.raises(be.InputError, match="give reported='report_date'"):
        be.fit(
            tap,
            table(cells()).set_index("date").rename(columns={"report": "report_date"}),
            given[2],
            {"y": be.Incidence("drip")},
        )


@pytest.mark.slow
def test_the_command_nowcasts_a_line_list(tmp_path):
    data = table(cells(rate=10))
    lines = data.loc[data.index.repeat(data["y"]), ["date", "report"]]
    lines.to_csv(tmp_path / "lines.csv", index=False, date_format="%d/%m/%Y")
    options = "--count --date date --reported report --population 1e6 --every 0 --sampler laplace"
    main(["fit", str(tmp_path / "lines.csv"), *options.split(), "--out", str(tmp_path), "--quiet"])
    low = pd.read_csv(tmp_path / "nowcast.csv")["0.025"]
    so_far = data.groupby("date")["y"].sum().to_numpy()
    assert (low >= so_far).all()
    assert low.iloc[-1] > so_far[-1]


def test_rows_that_cover_uneven_periods_are_told_to_be_added_up(tap):
    data = table(cells(30))
    data["date"] += DAY * data["date"].dt.day.isin([4, 9, 11, 17, 20]).astype(int)
    data["report"] = data[["date", "report"]].max(axis=1)
    data = data.groupby(["date", "report"], as_index=False).sum()
    assert "add the counts up into periods of one length" in said(problem(tap, data))
