"""`be.Proportion`, against SciPy and closed forms."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesepi as be
from bayesepi.compiler.from_pytensor import evaluate, tabulate
from bayesepi.inference.log_density import Density
from bayesepi.inference.pymc_model import pymc_model
from bayesepi.prediction.draws import Draws
from bayesepi.prediction.predictive import predictions
from bayesepi.problem.problem import Problem

START = "2024-01-01"
DATES = pd.date_range("2024-01-08", periods=3, freq="7D")
TESTED = np.array([50, 200, 10])
QUIET = {"seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


def catalytic(dims=None):
    """People become immune at a constant rate, so the share is 1 - exp(-rate t)."""
    m = be.Model("catalytic", dims=dims)
    S, R = m.compartments("S R")
    rate, N = m.parameters("rate N", dims=list(dims or ()))
    m.flow(S, R, rate * S, name="infections")
    m.initial(S=N)
    m.output("immune", R / N)
    m.output("everyone", S + R)
    return m


def problem(observation, y=(7, 50, 4), tested=TESTED):
    data = pd.DataFrame({"y": y, "tested": tested}, DATES)
    params = {"rate": pm.HalfFlat.dist(), "N": 1000}
    return Problem(catalytic().structure, data, params, {"y": observation}, START)


def beta_shapes(share, overdispersion=0.05):
    return share / overdispersion, (1 - share) / overdispersion


CASES = {
    "binomial": ({"of": "tested"}, [7, 50, 4], lambda p: stats.binom(TESTED, p)),
    "one number": ({"of": 60}, [7, 50, 4], lambda p: stats.binom(60, p)),
    "imperfect": (
        {"of": "tested", "sensitivity": 0.8, "specificity": 0.95},
        [7, 50, 4],
        lambda p: stats.binom(TESTED, 0.8 * p + 0.05 * (1 - p)),
    ),
    "overdispersed": (
        {"of": "tested", "overdispersion": 0.05},
        [7, 50, 4],
        lambda p: stats.betabinom(TESTED, *beta_shapes(p)),
    ),
    "shares": ({"overdispersion": 0.05}, [0.1, 0.25, 0.4], lambda p: stats.beta(*beta_shapes(p))),
    "percent": (
        {"overdispersion": 0.05, "percent": True},
        [10, 25, 40],
        lambda p: stats.beta(*beta_shapes(p), scale=100),
    ),
    "normal": (
        {"noise": "normal", "scale": 3, "percent": True},
        [0, 25, 40],
        lambda p: stats.norm(100 * p, 3),
    ),
}


@pytest.mark.parametrize("source", [{"source": "immune"}, {"source": "R", "among": "everyone"}])
@pytest.mark.parametrize("case", CASES)
def test_density_gradient_and_draws_are_scipys(case, source):
    arguments, y, of_share = CASES[case]
    given = problem(be.Proportion(**source, **arguments), y)
    reference = of_share(1 - np.exp(-0.02 * np.array([7, 14, 21])))
    truth = (reference.logpmf if "of" in arguments else reference.logpdf)(y).sum() + np.log(0.02)
    density, point = Density(given), np.log([0.02])
    tabulate(density._inputs, density.gradient_program._graphs)  # It refuses what has no fast path.
    value, slope = density.with_gradient(point)
    assert value == pytest.approx(truth, rel=1e-5)
    above, below = (density.with_gradient(point + h)[0] for h in (1e-5, -1e-5))
    assert slope[0] == pytest.approx((above - below) / 2e-5, rel=1e-5)
    model = pymc_model(given)
    assert evaluate([model.logp()], {model.value_vars[0]: point[0]})[0] == pytest.approx(value)
    draws = Draws(given, {"rate": np.full((4000, 1), 0.02)}, {"chain": [0], "draw": range(4000)})
    noisy, expected = (each["y"][0] for each in predictions(draws, 0, None, 0))
    np.testing.assert_allclose(expected[0], reference.mean(), rtol=1e-5)
    for point in reference.ppf([[0.1], [0.5], [0.9]]):
        np.testing.assert_allclose((noisy <= point).mean("draw"), reference.cdf(point), atol=0.03)


def expected(model, data, params, observation):
    prior = be.prior_predictive(model, data, params, {"y": observation}, START, draws=2)
    return prior.expected["y"][0, 0].to_numpy()


def test_strata_are_weighted_by_their_people_and_flows_by_their_periods():
    m, rates = catalytic({"age": ["young", "old"]}), np.array([0.05, 0.01])
    almost = {"young": pm.Uniform.dist(0.05, 0.05 + 1e-10), "old": 0.01}
    params, data = {"rate": almost, "N": {"young": 100, "old": 900}}, pd.DataFrame({"y": 1}, DATES)
    immune = [100, 900] * (1 - np.exp(-rates * np.array([[0], [7], [14], [21]])))
    pooled = expected(m, data, params, be.Proportion("R", among="everyone", of=1000))
    np.testing.assert_allclose(pooled, immune[1:].sum(axis=1), rtol=1e-5)
    young = be.Proportion("infections", among="infections", where={"age": "young"}, of=10)
    new = np.diff(immune, axis=0)
    np.testing.assert_allclose(expected(m, data, params, young), 10 * new[:, 0] / new.sum(1), 1e-5)
    long = pd.concat([data.assign(age="young", n=10), data.assign(age="old", n=90)])
    by_age = expected(m, long, params, be.Proportion("immune", of="n"))
    np.testing.assert_allclose(by_age, immune[1:] / 10, rtol=1e-5)
    with pytest.raises(be.InputError, match="whose shares do not add up"):
        expected(m, data, params, be.Proportion("immune", of=10))


@pytest.mark.parametrize(
    ("observation", "data", "message"),
    [
        (lambda: be.Proportion("R", of=60), {}, "counts people, and is no share"),
        (lambda: be.Proportion("everyone", of=60), {}, "counts people, and is no share"),
        (lambda: be.Proportion("infections", of=60), {}, "Say what it is a share of"),
        (lambda: be.Proportion("infections", among="S", of=60), {}, "two of a kind"),
        (
            lambda: be.Proportion("R", among="all", of=60),
            {},
            "no flow, compartment or output 'all'",
        ),
        (lambda: be.Proportion("immune", of=20), {}, "50 of 20 on 2024-01-15"),
        (lambda: be.Proportion("immune"), {}, "give of=.*percent=True"),
        (lambda: be.Proportion("immune", of="tests"), {}, "Did you mean 'tested'"),
        (lambda: be.Proportion("immune", of="tested"), {"y": [0.1, 0.2, 0.3]}, "Multiply"),
        (lambda: be.Proportion("immune", of="tested"), {"tested": [50, np.nan, 9]}, "has none"),
        (lambda: be.Proportion("immune", of="tested"), {"tested": [50, 60.5, 9]}, "whole numbers"),
        (lambda: be.Proportion("immune"), {"y": [0, 0.2, 0.3]}, "none or all on 2024-01-08"),
        (lambda: be.Proportion("immune", of=60, sensitivity=85), {}, "within 0 to 1"),
        (lambda: be.Proportion("immune", of=60, reporting=0.5), {}, "takes no reporting="),
        (
            lambda: be.Proportion("immune", of=60, noise="poisson"),
            {},
            "'binomial', 'beta_binomial'",
        ),
        (lambda: be.Proportion("immune", of=60, percent=True), {}, "percent=True is for"),
    ],
)
def test_mistakes_are_named(observation, data, message):
    with pytest.raises(be.InputError, match=message):
        problem(observation(), **data).check_priors()


def test_a_week_in_which_nobody_was_tested_is_no_report():
    given = problem(be.Proportion("immune", of="tested"), [7, 0, 4], [50, 0, 10])
    assert given.observers["y"].observed.tolist() == [7, 4]


@pytest.fixture(scope="module")
def surveys():
    dates, rng = pd.date_range("2024-01-08", periods=16, freq="7D"), np.random.default_rng(0)
    tested = rng.integers(20, 400, 16)
    share = 1 - np.exp(-0.005 * (dates - pd.Timestamp(START)).days)
    return pd.DataFrame({"y": rng.binomial(tested, share), "tested": tested}, dates)


PARAMS = {"rate": pm.LogNormal.dist(-5, 1), "N": 1000}
OBSERVE = {"y": be.Proportion("immune", of="tested", specificity=pm.Beta.dist(999, 1))}


@pytest.mark.slow
def test_a_survey_is_fitted_forecast_scored_and_saved(surveys, tmp_path):
    be.fit(catalytic(), surveys[:12], PARAMS, OBSERVE, START, **QUIET).save(tmp_path / "fit.nc")
    fit = be.load(tmp_path / "fit.nc")
    low, high = fit.posterior["rate"].quantile([0.005, 0.995])
    assert low < 0.005 < high < 1.4 * low
    assert {each.subjects for each in fit.check() if each.level != "note"} == {("y_specificity",)}
    assert (fit.predict().draws["y"] <= surveys["tested"][:12].to_numpy()).all()
    shares, truth = fit.forecast(28), 1 - np.exp(-0.005 * 7 * np.arange(13, 17))
    np.testing.assert_allclose(shares.draws["y"].mean(("chain", "draw")), truth, rtol=0.1)
    np.testing.assert_allclose(shares.observed["y"], (surveys["y"] / surveys["tested"])[:12])
    assert shares.plot().get_ylabel() == "Share" and shares.history()["y"].max() <= 1
    counts = fit.forecast(28, of=surveys["tested"])
    np.testing.assert_allclose(
        counts.expected["y"] / surveys["tested"][12:].to_numpy(), shares.expected["y"]
    )
    # Scored as shares of the same samples, the two say the same.
    by_share, by_count = (each.score(surveys)["wis"] for each in (shares, counts))
    np.testing.assert_allclose(by_share * surveys["tested"][12:].to_numpy(), by_count, rtol=0.15)
    with pytest.raises(be.InputError, match="is of 1000 tested, but"):
        fit.forecast(28, of=1000).score(surveys)
    assert fit.problem.main_curve == "immune"  # No flow is marked as the infections.
    with pytest.raises(be.InputError, match="it is not on 2024-04-22"):
        fit.forecast(28, of=surveys["tested"][:15])
    assert "cannot be shown" not in fit.report(tmp_path / "fit.html").read_text()


@pytest.mark.slow
def test_a_survey_is_backtested(surveys, tmp_path):
    options = {"sampler": "laplace", "workers": 1, "folder": tmp_path, "reports": 3, **QUIET}
    for _ in range(2):
        result = be.backtest(
            catalytic(), surveys, PARAMS, OBSERVE, START, origins=surveys.index[9::3][:2], **options
        )
        assert result.summary(by=())["skill"].item() < 1
        assert result.score()["coverage_90"].mean() > 0.6
    assert len(result.reused) == 2


def test_the_peak_of_a_serosurvey_is_that_of_the_infections(surveys):
    m = be.models.sir()
    m.output("immune", m["R"] / m["N"])
    assert Problem(m.structure, surveys, {"N": 1e4}, OBSERVE, START).main_curve == "infections"
