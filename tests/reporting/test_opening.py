"""The plain sentences and the scenarios, against epidemics that grow as exp((beta - 0.2) t)."""

import html
import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayesepi as be
from bayesepi.analysis.findings import CHECKS, Finding, Findings
from bayesepi.reporting import scenario_plots, wording
from bayesepi.workflow.results.page.horizon import Horizon
from bayesepi.workflow.results.page.latest_reports import goes_another_way
from bayesepi.workflow.results.page.opening import opening
from bayesepi.workflow.results.page.trust import REASONS, Trust

START, END, SCRIPT = "2024-01-01", "2024-01-29", "<script>alert(1)</script>"
QUICK = {"sampler": "laplace", "draws": 500, "chains": 2, "seed": 1, "progress": False}
BETA = {"beta": pm.LogNormal.dist(-1.5, 0.5)}
CASES = {"cases": be.Incidence("infections", noise="poisson")}
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


def exponential(infection=True, **options):
    m = be.Model("exponential", **options)
    I, beta = m.compartments("I"), m.parameters("beta", dims=list(options.get("dims", ())))
    m.flow(None, I, beta * I, name="infections", infection=infection)
    m.flow(I, None, 0.2 * I)
    m.initial(I=1000)
    return m


def total(beta, time):
    """The infections up to `time`."""
    rate = beta - 0.2
    return 1000 * beta * (np.expm1(rate * time) / rate if rate else time)


def counts(beta, every=1):
    times = np.arange(0, 29, every)
    dates = pd.Timestamp(START) + pd.to_timedelta(times[1:], "D")
    return pd.DataFrame({"cases": np.diff(total(beta, times)).round()}, dates)


def fitted(data, observe=CASES, model=None, params=BETA, start=START):
    return be.fit(model or exponential(), data, params, observe, start, **QUICK)


def said(fit, *findings, days=14, reports=None):
    """The opening, had the checks found just these."""
    posterior = fit._posterior
    words = opening(Horizon.of(posterior, days, reports), Trust.of(posterior, Findings(findings)))
    return " ".join([words.caution, *words.paragraphs]).strip()


def numbers(pattern, text):
    """Those at each # of the pattern."""
    found = re.search(re.escape(pattern).replace(r"\#", r"([+−]?\d[\d,]*(?:\.\d+)?)"), text)
    assert found, text
    return [float(x.replace(",", "").replace("−", "-")) for x in found.groups()]


@pytest.fixture(scope="module")
def growing():
    return fitted(counts(0.25))


@pytest.mark.slow
def test_growth_its_pace_and_the_forecast_are_the_true_ones(growing):
    text = said(growing)
    assert text.startswith("As of 28 January 2024, the epidemic was almost certainly growing")
    assert numbers("doubles the number infected in about # days", text) == [round(np.log(2) / 0.05)]
    median, low, high, last = numbers(
        "about # on 12 February 2024 (90% range # to #), against # on 29 January 2024", text
    )
    truth = stats.poisson(total(0.25, 42) - total(0.25, 41))
    assert median == pytest.approx(truth.median(), rel=0.01)
    assert low < truth.ppf(0.05) < truth.ppf(0.95) < high < 1.1 * low
    assert last == counts(0.25)["cases"].iloc[-1]
    assert "forecast" not in said(growing, days=0)


def test_weekly_counts_are_said_to_be_a_weeks():
    text = said(fitted(counts(0.15, every=7)))
    assert "almost certainly shrinking" in text
    assert numbers("halves the number infected in about # days", text) == [14]
    expected = total(0.15, 42) - total(0.15, 35)
    assert numbers("about # in the week to 12 February 2024", text) == [
        pytest.approx(expected, rel=0.03)
    ]


def test_time_without_dates_is_in_the_models_unit():
    data = counts(0.25).set_axis(pd.Index(np.arange(1, 29), name="time"))
    text = said(fitted(data, model=exponential(unit="week"), start=0), reports=2)
    assert text.startswith("As of week 27,")
    assert "in about 14 weeks" in text
    assert numbers("about # in the week to week 30", text) == [
        pytest.approx(total(0.25, 30) - total(0.25, 29), rel=0.01)
    ]


def test_a_running_total_and_a_level_are_told_apart():
    data = counts(0.25).cumsum().assign(ill=(1000 * np.exp(0.05 * np.arange(1, 29))).round())
    observe = {
        "cases": be.Cumulative("infections", noise="poisson"),
        "ill": be.Prevalence("I", noise="poisson"),
    }
    text = said(fitted(data, observe))
    assert numbers("“cases”, the forecast is a running total of about # on 12 February", text) == [
        pytest.approx(total(0.25, 42), rel=0.01)
    ]
    assert numbers("“ill”, the forecast is about # on 12 February", text) == [
        pytest.approx(1000 * np.exp(0.05 * 42), rel=0.01)
    ]


def test_uneven_reports_are_not_set_against_a_days_forecast(tmp_path):
    data = counts(0.25).cumsum().iloc[[0, 4, 6, 13, 16, 22, 27]].diff()[1:]
    scenarios = {"Halved": {"beta": be.Scale(0.5, start=END)}}
    page = fitted(data).report(tmp_path / "fit.html", 14, scenarios=scenarios).read_text("utf-8")
    median, *_ = numbers(
        "a single day's count of about # on 12 February 2024 (90% range # to #).",
        html.unescape(page),
    )
    assert median == pytest.approx(total(0.25, 42) - total(0.25, 41), rel=0.01)
    assert "Highest count per day" in page


@pytest.mark.slow
def test_a_stochastic_outbreak_with_nobody_left_is_over():
    data = pd.DataFrame({"ill": [4, 3, 1, 0, 0]}, pd.date_range("2024-01-02", periods=5))
    params = {"beta": 0.1, "gamma": pm.Gamma.dist(2, 4), "N": 30, "I0": 6}
    observe = {"ill": be.Prevalence("I", noise="exact")}
    options = {"draws": 100, "tune": 50, "chains": 2, "seed": 1, "progress": False}
    fit = be.fit(be.models.sir().stochastic(0.5), data, params, observe, START, **options)
    assert said(fit).startswith("The outbreak is almost certainly over")


@pytest.mark.slow
def test_imported_cases_are_not_taken_for_spread():
    m = exponential()
    m.flow(None, m["I"], 500)
    ill = 5000 - 4000 * np.exp(-0.1 * np.arange(1, 29))  # With beta at 0.1.
    data = pd.DataFrame({"ill": ill.round()}, counts(0.1).index)
    text = said(fitted(data, {"ill": be.Prevalence("I", noise="poisson")}, m))
    assert "infected was almost certainly rising" in text and "transmission was too weak" in text


def test_an_outbreak_with_under_one_person_left_appears_to_be_over():
    m = exponential()
    m.flow(m["I"], None, 0.3 * m["I"])
    ill = 1000 * np.exp(-0.3 * np.arange(1, 29))
    data = pd.DataFrame({"ill": ill.round()}, counts(0.2).index)
    text = said(fitted(data, {"ill": be.Prevalence("I", noise="poisson")}, m))
    assert text.startswith("The outbreak appears to be over") and "could start" not in text


def test_reports_that_lag_a_shrinking_epidemic_are_explained():
    """Infections fall from the start, and reach the reports after 20 to 39 days."""
    delay = np.r_[np.zeros(20), np.full(20, 0.05)]
    data = counts(0.15).assign(late=np.convolve(counts(0.15)["cases"], delay)[:28].round())
    late = be.Incidence("infections", noise="poisson", delay=list(delay))
    data.iloc[:22, 1] = np.nan
    text = said(fitted(data, {**CASES, "late": late}))
    assert "shrinking" in text and "Reports of “late” can go on rising" in text


def test_a_steady_epidemic_is_called_level():
    assert "about level" in said(fitted(counts(0.2)))


def test_an_open_question_is_left_open_with_its_probability():
    """Hardly any case is reported, so the posterior is the prior, a third of which lies above 0.2."""
    observe = {"cases": be.Incidence("infections", noise="poisson", reporting=1e-9)}
    prior = pm.LogNormal.dist(np.log(0.2) + 0.2 * stats.norm.ppf(1 / 3), 0.2)
    text = said(fitted(0 * counts(0.2)[:5], observe, params={"beta": prior}))
    assert "not clear whether the epidemic was growing" in text
    assert numbers("probability of growth #%", text) == [pytest.approx(33, abs=5)]


@pytest.fixture(scope="module")
def places():
    data = pd.concat([counts(0.25).assign(place="north"), counts(0.15).assign(place="south")])
    return exponential(dims={"place": ["north", "south"]}), data


@pytest.mark.slow
def test_strata_that_go_opposite_ways_are_named_and_their_counts_added(places):
    text = said(fitted(places[1], model=places[0]))
    assert re.search("growing in place “north” .* but shrinking in “south”", text)
    both = sum(total(beta, 42) - total(beta, 41) for beta in (0.25, 0.15))
    assert numbers("(all groups together), the forecast is about #", text) == [
        pytest.approx(both, rel=0.02)
    ]


def test_shares_by_label_cannot_show_growth(places):
    text = said(fitted(places[1], {"cases": be.Shares("infections", along="place")}, places[0]))
    assert "cannot say whether the epidemic is growing" in text
    north, south = (total(beta, 42) - total(beta, 41) for beta in (0.25, 0.15))
    assert numbers("(place north, the highest of 2), the forecast is about #%", text) == [
        pytest.approx(100 * north / (north + south), abs=0.5)
    ]


def test_a_model_without_infection_claims_no_epidemic():
    text = said(fitted(counts(0.25), model=exponential(infection=False)))
    assert "no measure of transmission" in text
    assert "“infections” was almost certainly rising" in text
    assert "epidemic" not in text


def test_a_model_that_missed_a_turn_gives_no_direction():
    data = counts(0.3)
    data.iloc[-10:, 0] = (data.iloc[-11, 0] * np.exp(-0.08 * np.arange(1, 11))).round()
    fit = fitted(data, {"cases": be.Incidence("infections")})
    assert (fit.posterior["beta"] > 0.2).all()  # The model itself is sure that it grows.
    text = said(fit)
    assert text.startswith("Do not rely") and "“cases” do not follow the model's trend" in text
    assert not re.search(r"\d", text)
    masked = {"cases": be.Incidence("infections", noise="poisson", mask=list(data.index[-10:]))}
    assert "almost certainly growing" in said(fitted(data, masked))


@pytest.mark.parametrize("size", [4, 7, 14])
@pytest.mark.parametrize("mean", [2, 500])
def test_reports_that_follow_the_model_are_seldom_said_not_to(size, mean):
    expected = mean * np.exp(0.001 * np.arange(size))
    runs = np.random.default_rng(0).negative_binomial(20, 20 / (20 + expected), (1000, size))
    alarms = sum(goes_another_way(each, expected, True) for each in runs)
    assert alarms <= stats.binom(1000, 0.002).ppf(0.999)


def test_a_known_change_after_the_last_informed_date_is_told():
    beta = be.Step(BETA["beta"], {END: 0.1})
    text = said(fitted(counts(0.25), params={"beta": beta}))
    assert "almost certainly growing" in text
    assert "expects it to be shrinking by 29 January 2024" in text
    assert "doubles" not in text


@pytest.mark.parametrize("check", CHECKS)
def test_every_failed_check_comes_first_in_plain_words(growing, check):
    trust = Trust(growing._posterior, Findings([Finding(check, "warning", "")]), [])
    reason = "rough approximation" if check == "convergence" else REASONS[check]
    assert trust.caution.startswith("Treat these results with caution") and reason in trust.caution


def test_the_worse_the_finding_the_less_is_claimed(growing):
    doubtful = said(growing, Finding("uninformed", "warning", ""))
    assert "appears to have been growing (the model puts the probability" in doubtful
    misfit = said(growing, Finding("outliers", "warning", ""))
    assert "appears to have been growing." in misfit and "direction may be wrong" in misfit
    assert "certainly" not in doubtful + misfit
    broken = said(growing, Finding("solver_error", "problem", ""))
    assert broken.startswith("Do not rely") and not re.search(r"\d", broken)


@pytest.mark.slow
def test_a_fit_that_has_not_converged_opens_with_that(school_arguments, tmp_path):
    fit = be.fit(**school_arguments, draws=10, tune=20, seed=1, progress=False)
    page = be.Report("School", fit).save(tmp_path / "fit.html").read_text("utf-8")
    box = re.search('<div class="opening problem">(.*?)</div>', page, re.DOTALL)[1]
    assert "has not settled on a stable answer" in box and not re.search(r"\d", box)


@pytest.mark.parametrize(
    ("probability", "words"),
    [(0.81, "probably 81%"), (0.96, "very likely 96%"), (0.995, "almost certainly over 99%")],
)
def test_the_words_for_a_probability(probability, words):
    assert f"{wording.likelihood(probability)} {wording.percent(probability)}" == words


def test_a_few_draws_that_agree_are_no_certainty():
    assert wording.likelihood(wording.chance([True] * 10)) == "probably"


# Scenarios.


@pytest.fixture(scope="module")
def compared(growing, tmp_path_factory):
    scenarios = {
        "Halved": {"beta": be.Scale(0.5, start=END)},
        SCRIPT: {"beta": be.Scale(1, start=END)},
    }
    return growing.report(tmp_path_factory.mktemp("page") / "fit.html", 14, scenarios=scenarios)


def test_a_scenarios_total_and_difference_are_the_true_ones(compared):
    page = compared.read_text("utf-8")
    assert "<script" not in page
    assert page.index("<h1>") < page.index("As of 28 January 2024") < page.index("<nav>")
    text = " ".join(html.unescape(re.sub("<.*?>", " ", page)).split())
    assert "“beta” is multiplied by 0.5 (50% lower) from 29 January 2024." in text
    usual, halved = (np.exp(0.05 * 28) * total(beta, 14) for beta in (0.25, 0.125))
    found = numbers("No change # (# to #) Halved # (# to #) # (# to #)", text)
    assert found[::3] == pytest.approx([usual, halved, halved - usual], rel=0.01)
    assert numbers(f"{SCRIPT} # (# to #) # (# to #)", text) == [*found[:3], 0, 0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("width", [1200, 360])
def test_scenarios_stand_side_by_side_and_fit_a_phone(browser, compared, width):
    browser.open(compared, width)
    tops = browser.value("[...document.querySelectorAll('img[alt*=beside]')].map(i => i.offsetTop)")
    assert len(tops) == 2 and (tops[0] == tops[1]) == (width == 1200)
    tables = "[...document.querySelectorAll('.ranges table')]"
    assert max(browser.value(f"{tables}.map(t => t.getBoundingClientRect().right)")) <= width
    assert browser.dialogs == []


@pytest.mark.parametrize(("highest", "is_log"), [(20, False), (1000, True)])
def test_a_long_tail_does_not_flatten_the_scenarios(highest, is_log):
    draws = xr.DataArray(np.r_[[10] * 80, [highest] * 20].reshape(1, -1, 1))
    draws = draws.rename(dim_0="chain", dim_1="draw", dim_2="time")
    scale = scenario_plots.shared_scale([draws], xr.DataArray([8.0, np.nan]))
    assert (scale.values.min(), scale.values.max(), scale.is_log) == (8, highest, is_log)


@pytest.mark.parametrize(
    ("scenarios", "days", "message"),
    [
        ([{"beta": be.Scale(0.5)}], 7, "dict by name"),
        ({"beta": be.Scale(0.5)}, 7, "needs a name and a dict of changes"),
        ({"A": {}}, 7, "got none"),
        ({"A": {"beta": []}}, 7, "no change for 'beta'"),
        ({"no change": {"beta": be.Scale(0.5)}}, 7, "other than 'No change'"),
        ({"A": {"beta": be.Scale(0.5)}}, 0, "days= above 0"),
        ({"A": {"bta": be.Scale(0.5)}}, 7, "'A' cannot be shown.*'bta'"),
        ({"A": {"beta": be.Scale(0.5, start="2025-01-01")}}, 7, "would do nothing"),
    ],
)
def test_a_bad_scenario_is_refused_and_nothing_written(growing, tmp_path, scenarios, days, message):
    with pytest.raises(be.InputError, match=message):
        growing.report(tmp_path / "fit.html", days, scenarios=scenarios)
    assert not list(tmp_path.iterdir())
