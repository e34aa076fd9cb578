"""`be.Delay`, against quadrature of SciPy's distribution functions."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, optimize, special, stats

import bayesepi as be
from bayesepi.compiler.from_pytensor import evaluate, tabulate
from bayesepi.inference.log_density import Density
from bayesepi.inference.pymc_model import pymc_model
from bayesepi.problem.problem import Problem
from bayesepi.problem.serialization import format_for

START = pd.Timestamp("2024-01-01")
FAMILIES = ["gamma", "lognormal", "weibull"]
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


def scipys(family, mean, sd):
    if family == "gamma":
        return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    if family == "lognormal":
        variance = np.log1p((sd / mean) ** 2)
        return stats.lognorm(variance**0.5, scale=mean * np.exp(-variance / 2))
    variation = lambda k: stats.weibull_min(k).std() / stats.weibull_min(k).mean()  # noqa: E731
    shape = optimize.brentq(lambda k: variation(k) - sd / mean, 0.2, 60)
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))


def by_lag(family, mean, sd, longest):
    """Of delays up to `longest`, for an event at any time of its day."""
    dist = scipys(family, mean, sd)
    within = [integrate.quad(dist.cdf, day, day + 1)[0] for day in range(longest)]
    return np.diff([0, *within, dist.cdf(longest)]) / dist.cdf(longest)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("mean", "sd"), [(5.1, 4.4), (17.8, 8), (1.2, 1.6), (3, 0.5)])
def test_the_probabilities_are_those_of_an_interval_censored_delay(family, mean, sd):
    delay = be.Delay(family, mean=mean, sd=sd)
    np.testing.assert_allclose(delay.typical, by_lag(family, mean, sd, delay.longest), atol=1e-4)
    assert scipys(family, mean, sd).cdf(delay.longest + 1) > 0.999


def ramp(tap, observation):
    """A flow of 10, 20, 30 and so on a day."""
    rates = pd.Series(10.0 * np.arange(1, 11), pd.date_range(START, periods=10))
    data = pd.DataFrame({"y": [9, 25, 31, 40, 38]}, pd.date_range("2024-01-06", periods=5))
    return Problem(tap.structure, data, {"rate": rates}, {"y": observation}, START)


def prior():
    return pm.LogNormal.dist(1, 0.3)


def assert_density(problem, values, means):
    density, point = Density(problem), np.log(values)
    tabulate(density._inputs, density.gradient_program._graphs)  # It refuses what has no fast path.
    truth = (
        stats.poisson(means).logpmf(problem.data["y"]).sum()
        + stats.norm(1, 0.3).logpdf(point).sum()
    )
    value, slopes = density.with_gradient(point)
    assert value == pytest.approx(truth, abs=2e-3)
    for step, slope in zip(1e-5 * np.eye(len(point)), slopes, strict=True):
        above, below = (density.with_gradient(point + each)[0] for each in (step, -step))
        assert slope == pytest.approx((above - below) / 2e-5, rel=1e-5)
    model = pymc_model(problem)
    given = dict(zip(model.value_vars, point, strict=True))
    assert evaluate([model.logp()], given)[0] == pytest.approx(value)


def delayed(lags):
    return np.convolve(10.0 * np.arange(10), lags)[5:10]


@pytest.mark.parametrize("family", FAMILIES)
def test_the_density_and_its_gradient_in_the_mean_and_the_sd(tap, family):
    delay = be.Delay(family, mean=prior(), sd=prior())
    problem = ramp(tap, be.Incidence("drip", noise="poisson", delay=delay))
    assert list(problem.parameters.unknowns) == ["y_delay_mean", "y_delay_sd"]
    assert_density(problem, [3.2, 2.1], delayed(by_lag(family, 3.2, 2.1, delay.longest)))


def test_delays_are_joined_with_one_another_and_with_known_ones(tap):
    one, other = be.Delay("gamma", mean=prior(), sd=1), be.Delay("weibull", mean=2, sd=prior())
    problem = ramp(tap, be.Incidence("drip", noise="poisson", delay=[0.5, 0.5] + (one + other)))
    assert list(problem.parameters.unknowns) == ["y_delay2_mean", "y_delay3_sd"]
    lags = np.convolve(
        by_lag("gamma", 2.5, 1, one.longest), by_lag("weibull", 2, 1.5, other.longest)
    )
    assert_density(problem, [2.5, 1.5], delayed(np.convolve(lags, [0.5, 0.5])))


def test_a_delay_to_the_event_and_one_to_its_report_both_apply(tap):
    late = be.Delay("gamma", mean=prior(), sd=2)
    observation = be.Incidence(
        "drip", noise="poisson", delay=[0.25, 0.75], report_delay=late, as_of="2024-01-11"
    )
    problem = ramp(tap, observation)
    assert list(problem.parameters.unknowns) == ["y_report_delay_mean"]
    reported = by_lag("gamma", 3, 2, late.longest).cumsum()[5:0:-1]
    assert_density(problem, [3.0], delayed([0.25, 0.75]) * reported)


@pytest.mark.slow
def test_pytensors_own_backend_gives_the_same_gradient(tap):
    problem = ramp(
        tap, be.Incidence("drip", noise="poisson", delay=be.Delay("gamma", mean=prior(), sd=2))
    )
    slope = pymc_model(problem).compile_dlogp(mode="NUMBA")({"y_delay_mean_log__": 1.2})
    np.testing.assert_allclose(slope, Density(problem).with_gradient(np.array([1.2]))[1], rtol=1e-8)


def test_a_delay_of_numbers_is_an_ordinary_one(tap):
    fixed = be.Delay("gamma", mean=3, sd=2) + pm.Gamma.dist(mu=4, sigma=1) + 1
    observation = be.Incidence("drip", delay=fixed)
    assert observation.delay @ np.arange(len(observation.delay)) == pytest.approx(8, abs=0.03)
    assert format_for(ramp(tap, observation)) == 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: be.Delay("normal", mean=3, sd=2), "'gamma', 'lognormal', 'weibull'"),
        (lambda: be.Delay("gamma", mean=pm.Normal.dist(5, 1), sd=2), "prior that stays there"),
        (lambda: be.Delay("gamma", mean=0, sd=2), "number above 0"),
        (lambda: be.Delay("gamma", mean=3, sd=0.01), "give delay= a number"),
        (lambda: be.Delay("gamma", mean=20, sd=5, longest=14), "lies beyond 14 days"),
        (lambda: be.Delay("gamma", mean=900, sd=50), "lies beyond 365 days"),
        (lambda: be.Incidence("x", report_delay=2), "needs as_of="),
        (lambda: be.Incidence("x", delay=pm.Gamma.dist(mu=prior(), sigma=2)), "be.Delay"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(be.InputError, match=message):
        make()


@pytest.mark.slow
def test_the_delay_to_death_is_recovered_beside_the_cases_and_saved(tmp_path):
    truth, rng = {"beta": 0.4, "gamma": 0.2, "N": 1e6, "I0": 10}, np.random.default_rng(0)
    new = be.simulate(be.models.sir(), truth, 110, START)["infections"].to_series()
    deaths = 0.01 * np.convolve(new, by_lag("gamma", 18, 8, 80))[: len(new)]
    data = pd.DataFrame({"cases": rng.poisson(new), "deaths": rng.poisson(deaths)}, new.index)[1:]
    delay = be.Delay("gamma", mean=pm.LogNormal.dist(2.7, 0.3), sd=pm.LogNormal.dist(1.8, 0.3))
    observe = {
        "cases": be.Incidence("infections", noise="poisson"),
        "deaths": be.Incidence("infections", noise="poisson", reporting=0.01, delay=delay),
    }
    params = truth | {"beta": pm.LogNormal.dist(-1, 0.3)}
    fitted = be.fit(be.models.sir(), data[:96], params, observe, START, seed=1, progress=False)
    fitted.save(tmp_path / "fit.nc")
    fit = be.load(tmp_path / "fit.nc")
    assert list(fit.summary().index) == ["beta", "deaths_delay_mean", "deaths_delay_sd"]
    for name, value in {"deaths_delay_mean": 18, "deaths_delay_sd": 8}.items():
        low, high = fit.posterior[name].quantile([0.002, 0.998])
        assert low < value < high < 1.25 * low
    ahead = fit.forecast(14).expected
    assert ahead.equals(fitted.forecast(14).expected)
    np.testing.assert_allclose(ahead["deaths"].median(("chain", "draw")), deaths[97:], rtol=0.1)
    assert fit.check().ok
    assert "cannot be shown" not in fit.report(tmp_path / "fit.html").read_text()
