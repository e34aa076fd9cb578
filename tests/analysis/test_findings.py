import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats

from bayesepi.analysis import computation, identifiability, prior_conflict, ranks, residuals
from bayesepi.analysis.convergence import Convergence
from bayesepi.analysis.findings import Findings

UNIT, REAL = (1.0, 2.0), (-np.inf, np.inf)
COUNT = 2000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def judged(rng, support, ess=1000, **posterior):
    """The findings under priors that are uniform on `support`, or standard normal."""
    prior = stats.norm() if support == REAL else stats.uniform(support[0], np.ptp(support))
    before = {name: prior.rvs(COUNT, rng) for name in posterior}
    groups = [
        xr.Dataset({name: (("chain", "draw"), x[None]) for name, x in group.items()})
        for group in (before, posterior)
    ]
    supports = dict.fromkeys(posterior, support)
    return Findings(identifiability.findings(*groups, supports, pd.Series(ess, list(posterior))))


def test_only_a_posterior_like_its_prior_is_uninformed(rng):
    same, narrow, moved = rng.normal([[0], [0], [1]], [[1], [0.6], [1]], (3, COUNT))
    found = judged(rng, REAL, same=same, narrow=narrow, moved=moved)
    assert [(each.check, each.subjects) for each in found] == [("uninformed", ("same",))]


def test_a_bound_is_pressed_only_if_it_cuts_the_posterior(rng):
    half = np.abs(rng.normal(0, 0.05, (2, COUNT)))
    near = rng.normal(1.05, 0.01, COUNT)
    (found,) = judged(rng, UNIT, low=1 + half[0], high=2 - half[1], near=near)
    assert "low (lower, 1) and high (upper, 2)" in found.message
    assert judged(rng, (0.0, 1.0), rate=half[0])[0].level == "note"


def test_a_known_product_is_a_combination_unless_its_factors_are_known_too(rng):
    def factors(spread):
        a = rng.lognormal(1, spread, COUNT)
        b = 8 / a * rng.lognormal(0, spread / 20, COUNT)
        return judged(rng, (0.1, 10.0), a=a, b=b, c=rng.normal(5, 1, COUNT))

    assert factors(0.4).subjects("combination") == ["a", "b"]
    assert not factors(0.01)


def test_a_stuck_chain_is_not_read_as_information(rng):
    found = judged(rng, UNIT, ess=5, stuck=1 + rng.exponential(0.01, COUNT))
    assert [each.check for each in found] == ["convergence"]
    assert not found.passed


def in_conflict(rng, prior, medians, stage_rates=()):
    posterior = xr.Dataset({n: (("chain", "draw"), np.full((1, 9), x)) for n, x in medians.items()})
    draws = dict.fromkeys(medians, prior.rvs(prior_conflict.PRIOR_DRAWS, rng))
    supports = dict.fromkeys(medians, prior.support())
    return Findings(prior_conflict.findings(draws, posterior, supports, stage_rates))


def test_a_posterior_far_out_in_a_thin_tail_is_a_conflict(rng):
    medians = {"low": np.exp(-3.5), "usual": np.exp(2), "high": np.exp(3.2)}
    (found,) = in_conflict(rng, stats.lognorm(1), medians)
    assert (found.level, found.subjects) == ("warning", ("low", "high"))
    assert found.value == pytest.approx(stats.norm.cdf(-3.5), abs=4e-4)
    (found,) = in_conflict(rng, stats.lognorm(1), {"usual": np.exp(2)}, ["usual"])
    assert "be.Assumed" in found.advice


def test_a_conflict_that_two_parameters_share_is_named(rng):
    assert not in_conflict(rng, stats.norm(), {"a": 2.75, "b": 0.0, "c": 0.3})
    (found,) = in_conflict(rng, stats.norm(), {"a": 2.75, "b": -2.75, "c": 0.3})
    assert found.subjects == ("a", "b")


def test_flat_priors_on_a_product_are_named_as_the_cause(rng):
    a = rng.lognormal(0, 3, (4, 500))
    posterior = xr.Dataset({"a": (("chain", "draw"), a), "b": (("chain", "draw"), 2 / a)})
    supports, ess = dict.fromkeys("ab", (0, np.inf)), pd.Series(1000, ["a", "b"])
    (found,) = Findings(identifiability.findings(xr.Dataset(), posterior, supports, ess))
    assert "proper priors" in found.advice


def test_the_end_of_a_level_prior_is_no_conflict(rng):
    assert not in_conflict(rng, stats.uniform(), {"low": 1e-6, "high": 1 - 1e-6})
    found = in_conflict(rng, stats.halfnorm(), {"low": 1e-6, "high": 5.0})
    assert found.subjects("prior_conflict") == ["high"]


def test_truths_from_the_prior_are_seldom_in_conflict_however_many(rng):
    """The worst case: the data fix each of 40 parameters exactly."""
    truths = ({f"x{i}": x for i, x in enumerate(rng.normal(size=40))} for _ in range(100))
    alarms = sum(len(in_conflict(rng, stats.norm(), each)) for each in truths)
    assert alarms <= stats.binom.ppf(0.999, 100, 0.025)


def residuals_of(rng, errors, predictive=None):
    coords = {"date": pd.date_range("2024-01-01", periods=len(errors))}
    coords |= {"age": ["young", "old"]} if errors.ndim == 2 else {}
    draws = (predictive or stats.norm()).rvs((1, 300, *errors.shape), rng)
    predicted = xr.DataArray(draws, coords, ["chain", "draw", *coords])
    return residuals.Residuals.of("cases", xr.DataArray(errors, coords), predicted)


def test_the_right_model_of_small_counts_seldom_raises_an_alarm(rng):
    alarms = 0
    for _ in range(200):
        own = residuals_of(rng, rng.poisson(0.5, 60), stats.poisson(0.5))
        alarms += residuals.coverage(own).level != "passed"
        alarms += residuals.serial_correlation(own, False).level != "passed"
    assert alarms <= stats.binom.ppf(0.999, 200, 0.031)  # The four tests' nominal rates.


def test_coverage_names_the_stratum_and_the_direction(rng):
    narrow = residuals.coverage(residuals_of(rng, rng.normal(0, [1, 3], (200, 2))))
    assert narrow.subjects == ("cases", "cases[old]")
    assert narrow.value == pytest.approx(2 * stats.norm.cdf(1.645 / 3) - 1, abs=0.1)
    assert "wider" in residuals.coverage(residuals_of(rng, rng.normal(0, 0.2, 100))).message


def test_runs_and_weekly_patterns_get_their_own_advice(rng):
    runs = signal.lfilter([0.6], [1, -0.8], rng.normal(size=400))
    found = residuals.serial_correlation(residuals_of(rng, runs), False)
    assert (found.level, found.value) == ("warning", pytest.approx(0.8, abs=0.1))
    assert "RandomWalk" in found.advice
    walking = residuals.InUse(walk_every=7)
    advice = residuals.serial_correlation(residuals_of(rng, runs), False, walking).advice
    assert "start earlier" in advice and "every=7" in advice
    assert "increments" in residuals.serial_correlation(residuals_of(rng, runs), True).advice
    weekends = np.tile([0.5] * 5 + [-1.3] * 2, 12) + rng.normal(0, 0.4, 84)
    assert "weekday" in residuals.serial_correlation(residuals_of(rng, weekends), False).advice


def test_no_advice_names_a_setting_in_use(rng):
    in_use = residuals.InUse(True, 1, steps=True, noise_is_estimated=True, has_noise_parameter=True)
    for pattern in (np.tile([2] * 5 + [-5] * 2, 20), 3 * np.sin(np.arange(140) / 9)):
        own = residuals_of(rng, pattern + rng.normal(0, 0.3, 140))
        for found in (
            residuals.serial_correlation(own, False, in_use),
            residuals.coverage(own, in_use),
        ):
            assert found.level == "warning"
            assert not any(x in found.advice for x in ("weekday=", "Walk", "every=", "binomial"))


def test_levels_follow_the_limits():
    def state(r_hat=1.0, ess=999, divergences=0):
        return Convergence(r_hat, "a", ess, "b", divergences, 1000)

    states = [state(), state(1.02), state(ess=300), state(1.2), state(ess=7)]
    levels = [computation.convergence(each).level for each in states]
    assert levels == ["passed", "warning", "warning", "problem", "problem"]
    attrs = {"target_accept": 0.9}
    levels = [computation.divergences(state(divergences=n), attrs).level for n in (0, 2, 50)]
    assert levels == ["passed", "note", "warning"]
    assert computation.solver_error(np.ones(2), np.array([1, np.nan]), 1e-6).level == "warning"


def test_p_values_of_uniform_ranks_are_uniform(rng):
    p_values = np.array([ranks.uniformity(rng.integers(100, size=100), 99) for _ in range(2000)])
    for level in (0.01, 0.1, 0.5):
        assert stats.binomtest(int((p_values <= level).sum()), 2000, level).pvalue > 0.001


def test_ties_take_every_rank(rng):
    assert {ranks.rank(1.0, np.ones(50), 3, rng) for _ in range(100)} == {0, 1, 2, 3}
