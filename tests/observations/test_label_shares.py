"""`be.Shares`, against SciPy and closed forms."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, stats

import bayesepi as be
from bayesepi.compiler.from_pytensor import evaluate, tabulate
from bayesepi.inference.log_density import Density
from bayesepi.inference.pymc_model import pymc_model
from bayesepi.prediction.draws import Draws
from bayesepi.problem.problem import Problem
from bayesepi.workflow.results.checks import total_log_likelihood
from bayesepi.workflow.results.forecast import forecast_from

START = "2024-01-01"
DATES = pd.date_range("2024-01-08", periods=3, freq="7D")
VARIANTS = ["a", "b", "c"]
RATES = np.array([0.02, 0.1, 0.05])
COUNTS = np.array([[30, 5, 15], [20, 0, 40], [9, 70, 21]])
QUIET = {"seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


def growing(**further):
    """Each variant grows as 100 exp(rate t)."""
    m = be.Model("growth", dims={"variant": VARIANTS, **further})
    cases, rate = m.compartments("I"), m.parameters("rate", dims="variant")
    m.flow(None, cases, rate * cases, name="onsets")
    m.initial(I=100)
    return m


def true_shares(weeks=(1, 2, 3)):
    days = 7 * np.array(weeks)[:, None]
    new = np.exp(RATES * days) - np.exp(RATES * (days - 7))
    return new / new.sum(axis=1, keepdims=True)


def long(counts=COUNTS, dates=DATES):
    labels = np.tile(VARIANTS, len(dates))
    return pd.DataFrame({"variant": labels, "y": np.ravel(counts)}, dates.repeat(3).rename("date"))


def problem(data=None, observe=None, model=None, **given):
    observe = observe or {"y": be.Shares("onsets", along="variant", **given)}
    data, params = long() if data is None else data, {"rate": pm.Normal.dist(0, 1)}
    return Problem((model or growing()).structure, data, params, observe, START)


def at_the_truth(p, count=1):
    coords = {"chain": np.arange(1), "draw": np.arange(count)}
    return Draws(p, {"rate": np.tile(RATES, (count, 1))}, coords)


def reference(overdispersion, counts=COUNTS):
    pairs = list(zip(counts, true_shares(), strict=True))
    if overdispersion is None:
        return sum(stats.multinomial.logpmf(y, y.sum(), p) for y, p in pairs)
    return sum(stats.dirichlet_multinomial.logpmf(y, p / overdispersion, y.sum()) for y, p in pairs)


@pytest.mark.parametrize("overdispersion", [None, 0.05])
def test_the_density_is_scipys_in_every_form(overdispersion):
    p, wanted = problem(overdispersion=overdispersion), reference(overdispersion)
    assert total_log_likelihood(at_the_truth(p)) == pytest.approx(wanted, rel=1e-5)
    wanted += stats.norm.logpdf(RATES).sum()
    density = Density(p)
    tabulate(density._inputs, density.gradient_program._graphs)  # It refuses what has no fast path.
    value, gradient = density.with_gradient(RATES)
    assert value == pytest.approx(wanted, rel=1e-5)
    differences = optimize.approx_fprime(RATES, lambda x: density.with_gradient(x)[0], 1e-8)
    np.testing.assert_allclose(gradient, differences, rtol=1e-3)
    model = pymc_model(p)
    assert evaluate([model.logp()], {model.value_vars[0]: RATES})[0] == pytest.approx(
        wanted, rel=1e-5
    )


def test_a_label_without_a_row_was_counted_no_times_and_that_is_said():
    p = problem(long().query("y > 0").sample(frac=1, random_state=0))
    assert total_log_likelihood(at_the_truth(p)) == pytest.approx(reference(None), rel=1e-5)
    assert any("taken to be 0" in message for message in p.said)


def test_a_blank_count_leaves_its_sample_out_with_a_warning():
    p = problem(long(np.where(COUNTS == 70, np.nan, COUNTS)))
    assert p.observers["y"].observed.tolist() == COUNTS[:2].ravel().tolist()
    assert [
        level for text, level in p.said.items() if "blank for a label on 2024-01-22" in text
    ] == ["warning"]


def test_samples_of_regions_are_fitted_apart_or_added_up():
    model = growing(region=["north", "south"])
    data = pd.concat([long().assign(region="north"), long(COUNTS[::-1]).assign(region="south")])
    data = data.query("y > 0")
    apart = total_log_likelihood(at_the_truth(problem(data, model=model)))
    assert apart == pytest.approx(reference(None) + reference(None, COUNTS[::-1]), rel=1e-5)
    together = total_log_likelihood(at_the_truth(problem(data, model=model, by="variant")))
    assert together == pytest.approx(reference(None, COUNTS + COUNTS[::-1]), rel=1e-5)


def test_groups_of_labels_share_the_sample():
    data = long().replace({"variant": {"b": "new", "c": "new"}})
    data = data.groupby(["date", "variant"]).sum().reset_index("variant")
    p = problem(data, groups={"a": "a", "new": ["b", "c"]})
    wanted = stats.binom.logpmf(COUNTS[:, 0], COUNTS.sum(axis=1), true_shares()[:, 0]).sum()
    assert total_log_likelihood(at_the_truth(p)) == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize("overdispersion", [None, 0.05])
def test_predictions_keep_each_samples_size_and_have_its_moments(overdispersion):
    draws = at_the_truth(problem(overdispersion=overdispersion), 4000)
    counts = forecast_from(draws, 0, None, 1).draws["y"][0].to_numpy()
    assert (counts.sum(axis=2) == COUNTS.sum(axis=1)).all()
    shares = forecast_from(draws, 7, None, 1).draws["y"][0, :, 0].to_numpy()
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    ahead, (p,) = forecast_from(draws, 7, None, 1, of=80).draws["y"][0, :, 0], true_shares([4])
    law = stats.dirichlet_multinomial(p / (overdispersion or 1e-9), 80)
    np.testing.assert_allclose(ahead.mean("draw"), law.mean(), rtol=0.06)
    np.testing.assert_allclose(np.cov(ahead.T), law.cov(), atol=0.08 * law.var().max())


def test_a_total_stands_in_rows_of_its_own():
    totals = pd.DataFrame({"cases": [150, 260, 500]}, DATES.rename("date"))
    observe = {
        "y": be.Shares("onsets", along="variant"),
        "cases": be.Incidence("onsets", noise="poisson"),
    }
    p = problem(pd.concat([long(), totals]), observe)
    new = np.diff(100 * np.exp(RATES * 7 * np.arange(4)[:, None]).sum(axis=1))
    wanted = reference(None) + stats.poisson.logpmf(totals["cases"], new).sum()
    assert total_log_likelihood(at_the_truth(p)) == pytest.approx(wanted, rel=1e-5)
    scores = forecast_from(at_the_truth(p, 50), 0, None, 1).score(p.data)
    assert scores.query("column == 'cases'")["actual"].tolist() == [150, 260, 500]
    with pytest.raises(be.InputError, match="seems to be their total"):
        problem(long().join(totals), observe)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: be.Shares("onsets"), "along='variant'"),
        (lambda: problem(reporting=0.5), "takes no reporting="),
        (lambda: problem(overdispersion={"a": 1, "b": 1, "c": 1}), "one overdispersion"),
        (lambda: problem(long(COUNTS / 100)), "whole counts"),
        (lambda: problem(long().query("variant == 'a'")), "one label only"),
        (lambda: problem(long().query("variant == 'a'")[["y"]]), "no column 'variant'"),
        (lambda: problem(observe={"y": be.Shares("onsets", along="age")}), "no dimension"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(be.InputError, match=message):
        make()


def test_a_model_without_strata_is_told_what_to_do(tap):
    observe = {"y": be.Shares("drip", along="variant")}
    with pytest.raises(be.InputError, match=r"needs strata.*dims=.*be\.Proportion"):
        Problem(tap.structure, pd.DataFrame({"y": [3, 4, 5]}, DATES), {"rate": 1}, observe, START)


@pytest.mark.slow
def test_the_whole_workflow(tmp_path):
    rng, dates = np.random.default_rng(0), pd.date_range("2024-01-08", periods=8, freq="7D")
    data = long(rng.multinomial(300, true_shares(range(1, 9))), dates)
    params = {"rate": {"a": 0.02, "b": pm.Normal.dist(0.1, 0.02), "c": pm.Normal.dist(0.05, 0.01)}}
    observe = {"y": be.Shares("onsets", along="variant")}
    fit = be.fit(growing(), data, params, observe, START, **QUIET)
    np.testing.assert_allclose(fit.summary()["mean"][["rate_b", "rate_c"]], RATES[1:], atol=0.005)
    assert not fit.check().subjects("coverage")
    assert "Number in the sample" in fit.plot()[0].get_ylabel()
    fit.report(tmp_path / "fit.html")
    fit.save(tmp_path / "fit.nc")
    assert be.load(tmp_path / "fit.nc").forecast(14).draws.equals(fit.forecast(14).draws)
    wider = {"y": be.Shares("onsets", along="variant", overdispersion=0.1)}
    table = be.compare(
        {"right": fit, "wide": be.fit(growing(), data, params, wider, START, **QUIET)}
    )
    assert table.index[0] == "right"
    # Two rates are learnt, however many cells a sample has.
    assert 0.3 < table["effective_parameters"].iloc[0] < 4
    options = {"origins": dates[4], "days": 14, "workers": 1, "sampler": "laplace"}
    scores = be.backtest(growing(), data, params, observe, START, **options, **QUIET).score()
    later = data.loc[dates[5] : dates[6]].sort_values("variant", kind="stable")
    np.testing.assert_allclose(scores["actual"], later["y"] / 300)
