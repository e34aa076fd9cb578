"""`be.particle_filter`, against exact sums and published values."""

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import bayesepi as be
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.inference.log_density import Density
from bayesepi.observations.families import FAMILIES
from bayesepi.problem.problem import Problem
from benchmarks import stochastic_cases as cases
from benchmarks.particles import Filter, prepared

FOLDER = Path(__file__).parents[3] / "shared" / "data" / "stochastic"
needs_data = pytest.mark.skipif(not FOLDER.is_dir(), reason="no ../shared/data/stochastic")
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


def estimates(case, particles, count):
    layout, inputs = prepared(case)
    filter_ = Filter(layout, particles)
    return np.array([filter_(inputs, seed) for seed in range(count)])


def log_mean(logs):
    return special.logsumexp(logs) - np.log(len(logs))


@pytest.mark.slow
@pytest.mark.parametrize("particles", [3, 300])
def test_the_filter_is_unbiased_against_a_forward_sum(particles):
    """An SIR of 12 people with two columns: one by 2 days and late by a day, and one with a gap."""
    ill, cases_ = [2, np.nan, 3, 1, np.nan, 1], [np.nan, 1, np.nan, 2, np.nan, 0]
    # The chance of each (S, I, the infections of the last three days) along with the reports so far.
    states = {(10, 2, (0, 0, 0)): 1.0}
    for y, z in zip(ill, cases_, strict=True):
        after = {}
        for (s, i, recent), chance in states.items():
            infected = stats.binom.pmf(np.arange(s + 1), s, -np.expm1(-0.9 * i / 12))
            recovered = stats.binom.pmf(np.arange(i + 1), i, -np.expm1(-0.4))
            for (new, gone), both in np.ndenumerate(np.outer(infected, recovered)):
                key = (s - new, i + new - gone, (*recent[1:], new))
                after[key] = after.get(key, 0.0) + chance * both
        now = np.array([[i, *recent] for _, i, recent in after])
        chances = np.array(list(after.values()))
        chances *= 1 if np.isnan(y) else stats.poisson.pmf(y, now[:, 0])
        chances *= 1 if np.isnan(z) else stats.poisson.pmf(z, 0.7 * now[:, 1:] @ [0.25, 1, 0.75])
        states = dict(zip(after, chances, strict=True))
    case = {
        "model": be.models.sir().stochastic(dt=1),
        "data": pd.DataFrame({"time": range(1, 7), "ill": ill, "cases": cases_}),
        "params": {"beta": 0.9, "gamma": 0.4, "N": 12, "I0": 2},
        "observe": {
            "ill": be.Prevalence("I", noise="poisson"),
            "cases": be.Incidence(
                "infections", noise="poisson", reporting=0.7, delay=[0.75, 0.25], period=2
            ),
        },
        "start": 0,
    }
    ratios = np.exp(estimates(case, particles, 120_000 // particles)) / sum(states.values())
    assert stats.sem(ratios) < 0.02
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios)


@pytest.mark.parametrize("noise", sorted(FAMILIES.keys() - {"exact"}))
def test_where_nothing_is_random_each_report_has_its_familys_density(noise):
    m = be.Model(dims={"age": ["a", "b"]})
    X = m.compartments("X")
    m.flow(X, None, 0 * X)
    m.initial(X=np.array([40, 7]))
    data = pd.DataFrame({"time": [1, 1, 2, 2], "age": list("abab"), "y": [17, 9, 130, 1]})
    arguments = dict.fromkeys(FAMILIES[noise].parameters, 0.3)
    observe = {"y": be.Prevalence("X", noise=noise, reporting=0.5, **arguments)}
    found = be.particle_filter(m.stochastic(), data, {}, observe, 0, particles=300).reports
    arguments |= {"reporting": 0.5} if FAMILIES[noise].reads_reporting else {}
    wanted = FAMILIES[noise].log_density(data["y"].to_numpy(), np.array([20, 3.5] * 2), **arguments)
    np.testing.assert_allclose(found["log_likelihood"], wanted, rtol=1e-9)
    assert found["age"].tolist() == list("abab")
    np.testing.assert_allclose(found["effective_particles"], 300)


def test_the_rounded_normal_is_a_normal_rounded(tap):
    y, law = np.array([0, 1, 4, 30]), stats.norm(3, np.sqrt(3 * (0.7 + 0.2 * 3)))
    wanted = np.log(np.where(y == 0, law.cdf(0.5), law.sf(y - 0.5) - law.sf(y + 0.5))).sum()
    given = be.Incidence("drip", noise="rounded_normal", reporting=0.3, overdispersion=0.2)
    arguments = (
        pd.DataFrame({"time": [1, 2, 3, 4], "y": y}),
        {"rate": pm.Flat.dist()},
        {"y": given},
        0,
    )
    density = Density(Problem(tap.structure, *arguments))
    value, slope = density.with_gradient(np.array([10.0]))
    assert value == pytest.approx(wanted)
    above, below = (density.with_gradient(np.array([10 + h]))[0] for h in (1e-5, -1e-5))
    assert slope[0] == pytest.approx((above - below) / 2e-5, rel=1e-5)
    assert be.build(tap, *arguments).compile_logp(mode="FAST_COMPILE")(
        {"rate": 10}
    ) == pytest.approx(wanted)
    family, shape = FAMILIES["rounded_normal"], {"overdispersion": 0.2, "reporting": 0.3}
    (below,) = evaluate([family.log_cdf(y, np.full(4, 3.0), **shape)], {})
    np.testing.assert_allclose(np.exp(below), law.cdf(y + 0.5))
    u = (np.arange(10_000) + 0.5) / 10_000
    drawn = family.draw(np.full(u.shape, 3.0), u, u, **shape)
    np.testing.assert_allclose((drawn[:, None] <= y).mean(axis=0), law.cdf(y + 0.5), atol=1e-4)


@pytest.mark.slow
def test_eyam_has_its_exact_likelihood():
    assert log_mean(estimates(cases.eyam(3.204, 0.0196), 20_000, 30)) == pytest.approx(
        -40.3174, abs=0.25
    )


@needs_data
def test_consett_has_the_reference_likelihood_and_spread():
    case = cases.consett(FOLDER, **cases.CONSETT_BEST)
    assert log_mean(estimates(case, 5000, 20)) == pytest.approx(-104.35, abs=0.1)
    result = be.particle_filter(**case, seed=1)
    assert result.is_reliable
    assert result.sd == pytest.approx(0.10, abs=0.03)


@needs_data
@pytest.mark.parametrize("seed", range(5))
def test_a_heavy_tailed_estimate_is_called_unreliable(seed):
    with pytest.warns(be.FitWarning, match="unreliable"):
        be.particle_filter(
            **cases.consett(FOLDER, beta=15, rho=0.5, eta=0.06, gamma=0.5), seed=seed
        )


@needs_data
@pytest.mark.slow
def test_london_has_the_reference_likelihood():
    assert log_mean(estimates(cases.london(FOLDER), 5000, 8)) == pytest.approx(-3801.5, abs=2)


@pytest.mark.parametrize(
    ("beta", "observation", "message"),
    [
        (0.0, be.Incidence("infections", noise="poisson"), "'y' is 3 at 2. In all of them it is 0"),
        (0.1, be.Prevalence("S", noise="exact"), "'y' is 0 at 1. They range only from"),
        (0.1, be.Incidence("infections"), "needs a value for 'y_overdispersion'"),
        (0.1, be.Incidence("infections", noise="poisson", below=1), "with below="),
        (0.1, be.Cumulative("infections", "levels"), "with fit='levels'"),
    ],
)
def test_a_failure_names_the_report_and_its_cause(beta, observation, message):
    data, params = (
        pd.DataFrame({"time": [1, 2], "y": [0, 3]}),
        {"beta": beta, "gamma": 0.2, "N": 99, "I0": 1},
    )
    with pytest.raises(be.InputError, match=message):
        be.particle_filter(be.models.sir().stochastic(), data, params, {"y": observation}, 0)
