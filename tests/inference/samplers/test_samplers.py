"""Each sampler against posteriors known in closed form, by quadrature or from the literature."""

import _thread
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesepi as be

DATES = pd.date_range("2024-01-01", periods=8)
COUNTS = pd.DataFrame({"y": [3, 0, 5, 2, 4, 1, 2, 6]}, DATES)
POISSON = {"y": be.Incidence("drip", noise="poisson")}
quietly = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")


def assert_follows(fit, name, exact):
    """The mean and three quantiles lie within four Monte Carlo errors of the exact ones."""
    draws, ess = fit.posterior[name].values, fit.summary().loc[name, ["ess_bulk", "ess_tail"]].min()
    assert ess >= 300, "With so few effective draws, any answer would pass."
    assert abs(draws.mean() - exact.mean()) < 4 * exact.std() / np.sqrt(ess)
    for level in (0.05, 0.5, 0.95):
        assert abs((draws < exact.ppf(level)).mean() - level) < 4 * np.sqrt(
            level * (1 - level) / ess
        )


@pytest.mark.parametrize(
    ("sampler", "draws"),
    [
        ("nuts", 2000),
        ("gibbs", 8000),
        ("gibbs_raw", 8000),
        pytest.param("smc", 1000, marks=pytest.mark.slow),
    ],
)
def test_the_gamma_poisson_posterior(tap, sampler, draws):
    prior = {"rate": pm.Gamma.dist(2, 0.5)}
    fit = be.fit(
        tap, COUNTS, prior, POISSON, sampler=sampler, draws=draws, chains=2, seed=1, progress=False
    )
    assert_follows(fit, "rate", stats.gamma(2 + 23, scale=1 / (0.5 + 8)))
    assert fit.convergence.converged


@pytest.mark.parametrize("sampler", ["nuts", "gibbs", "gibbs_raw", "laplace"])
def test_a_normal_posterior_of_two_correlated_parameters(sampler):
    m = be.Model()
    x, (level, slope) = m.compartments("x"), m.parameters("level slope")
    m.derivative(x, slope)
    m.initial(x=level)
    params = {"level": pm.Normal.dist(1, 2), "slope": pm.Normal.dist(0, 1)}
    observe = {"y": be.Prevalence("x", noise="normal", scale=1.5)}
    fit = be.fit(m, COUNTS, params, observe, sampler=sampler, draws=5000, seed=1, progress=False)
    design = np.column_stack([np.ones(8), np.arange(8)])
    covariance = np.linalg.inv(design.T @ design / 1.5**2 + np.diag([1 / 4, 1]))
    mean = covariance @ (design.T @ COUNTS["y"] / 1.5**2 + [1 / 4, 0])
    for i, name in enumerate(params):
        assert_follows(fit, name, stats.norm(mean[i], np.sqrt(covariance[i, i])))


def on_a_curved_ridge(**settings):
    """Only the product of two uniform parameters is seen, which sets off the learnt ridge map."""
    m = be.Model()
    a, b = m.parameters("a b")
    m.flow(None, m.compartments("level"), 20_000 * a * b, name="drip")
    data = pd.DataFrame({"y": 2000}, DATES)
    params = {"a": pm.Uniform.dist(0.2, 1), "b": pm.Uniform.dist(0.05, 0.9)}
    return be.fit(m, data, params, POISSON, seed=1, progress=False, **settings)


# With a * b = 0.1 all but exact, a has the density 1 / a over its whole range.
ALONG_THE_RIDGE = stats.loguniform(0.2, 1)


def test_a_curved_ridge_is_sampled_without_bias():
    fit = on_a_curved_ridge(draws=2000)
    assert_follows(fit, "a", ALONG_THE_RIDGE)
    assert fit.convergence.converged
    assert fit.sample_stats["n_steps"].mean() < 20


def test_gibbs_learns_the_ridge_that_the_raw_sweep_cannot_follow():
    lengths = {"draws": 10_000, "tune": 10_000, "chains": 2}
    fit = on_a_curved_ridge(sampler="gibbs", **lengths)
    assert_follows(fit, "a", ALONG_THE_RIDGE)
    assert fit.convergence.converged
    with pytest.warns(be.FitWarning, match="use sampler='nuts' or sampler='gibbs'"):
        assert on_a_curved_ridge(sampler="gibbs_raw", **lengths).convergence.ess < 50


@pytest.mark.slow
def test_rates_known_only_in_sum_and_often_near_zero():
    """With gamma priors of one rate, each one's share of the sum keeps its beta distribution."""
    m = be.Model()
    a, b, c = m.parameters("a b c")
    m.flow(None, m.compartments("level"), 1000 * (a + b + c), name="drip")
    params = dict.fromkeys("abc", pm.Gamma.dist(1 / 4, 1))
    fit = be.fit(m, pd.DataFrame({"y": 1000}, DATES), params, POISSON, seed=1, progress=False)
    assert fit.convergence.converged
    assert not fit.convergence.diverges_often
    for name in params:
        share = fit.posterior[name] / sum(fit.posterior[each] for each in params)
        levels = np.array([0.1, 0.5, 0.9])
        below = [float((share < x).mean()) for x in stats.beta(1 / 4, 1 / 2).ppf(levels)]
        errors = np.sqrt(levels * (1 - levels) / fit.convergence.ess)
        assert (abs(below - levels) < 4 * errors).all()


@pytest.mark.parametrize("noise", [0.02, 3.0], ids=["rich", "sparse"])
def test_a_random_walk_and_its_scale_against_quadrature(noise):
    m = be.Model()
    m.derivative(m.compartments("x"), 0)
    m.output("seen", m.parameters("level"))
    rng, days = np.random.default_rng(3), np.arange(25)
    y = np.r_[0, rng.normal(0, 0.4, 24).cumsum()] + rng.normal(0, noise, 25)
    data = pd.DataFrame({"y": y}, pd.date_range("2024-01-01", periods=25))
    params = {"level": be.RandomWalk(pm.Normal.dist(0, 1), every=1, scale=pm.HalfNormal.dist(0.5))}
    observe = {"y": be.Prevalence("seen", noise="normal", scale=noise)}
    fit = be.fit(m, data, params, observe, seed=1, progress=False)

    edges = np.linspace(0, 2.5, 1001)
    scales = (edges[1:] + edges[:-1]) / 2
    covariances = (1 + s**2 * np.minimum.outer(days, days) + noise**2 * np.eye(25) for s in scales)
    density = stats.halfnorm.pdf(scales, scale=0.5) * [
        stats.multivariate_normal.pdf(y, cov=c) for c in covariances
    ]
    assert_follows(
        fit, "level_scale", stats.rv_histogram((density / density.max(), edges), density=True)
    )
    assert fit.convergence.converged
    assert fit.convergence.divergences == 0


def test_the_boarding_school_agrees_with_the_stan_case_study(school_fit):
    published = {"beta": (1.74, 1.64, 1.85), "gamma": (0.54, 0.46, 0.64)}
    for name, values in published.items():
        ours = school_fit.summary().loc[name, ["mean", "2.5%", "97.5%"]]
        np.testing.assert_allclose(ours, values, atol=0.02)
    r0 = school_fit.r0()
    np.testing.assert_allclose(r0, school_fit.posterior["beta"] / school_fit.posterior["gamma"])
    np.testing.assert_allclose(
        [r0.mean(), *r0.quantile([0.025, 0.975])], [3.21, 2.74, 3.79], rtol=0.03
    )


@quietly
@pytest.mark.parametrize("sampler", ["nuts", "gibbs", "laplace"])
def test_one_seed_gives_one_result_on_any_number_of_cores(school_arguments, sampler):
    def run(seed, cores):
        settings = {"draws": 100, "tune": 300, "seed": seed, "cores": cores, "progress": False}
        return be.fit(**school_arguments, sampler=sampler, **settings).posterior

    first = run(5, 1)
    assert first.identical(run(5, 2))
    assert not first.equals(run(6, 2))
    assert not np.array_equal(*first["beta"][:2])


def test_two_equal_modes_are_reported_as_not_converged():
    m = be.Model()
    m.flow(None, m.compartments("level"), m.parameters("root") ** 2, name="drip")
    with pytest.warns(be.FitWarning, match="has not converged: the chains disagree about root"):
        fit = be.fit(
            m,
            30 * COUNTS,
            {"root": pm.Normal.dist(0, 10)},
            POISSON,
            chains=8,
            draws=200,
            seed=1,
            progress=False,
        )
    assert "has not converged" in repr(fit)


@quietly
@pytest.mark.parametrize("sampler", ["nuts", "gibbs"])
def test_failed_solves_are_rejected_and_counted(sampler):
    m = be.Model(time="discrete")
    x = m.compartments("x")
    m.flow(x, None, m.parameters("leaving") * x, name="drip")
    m.initial(x=5)
    data = pd.DataFrame({"y": [5, 0, 0]}, DATES[:3])
    fit = be.fit(
        m,
        data,
        {"leaving": pm.Uniform.dist(0, 1.2)},
        POISSON,
        sampler=sampler,
        draws=300,
        seed=1,
        progress=False,
    )
    assert fit.posterior["leaving"].max() <= 1 + 1e-9
    assert fit.attrs["failed_solves"] > 0


@quietly
@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["nuts", "gibbs"])
def test_an_interrupt_keeps_the_draws_so_far(school_arguments, school_fit, sampler, monkeypatch):
    import nutpie

    from bayesepi.inference.samplers import gibbs

    def then_interrupt(function):
        def wrapper(*args, **kwargs):
            threading.Timer(1.5, _thread.interrupt_main).start()
            return function(*args, **kwargs)

        return wrapper

    owner, name = (nutpie, "sample") if sampler == "nuts" else (gibbs, "side_by_side")
    monkeypatch.setattr(owner, name, then_interrupt(getattr(owner, name)))
    with pytest.warns(be.FitWarning, match="interrupted"):
        fit = be.fit(
            **school_arguments,
            sampler=sampler,
            draws=5_000_000,
            tune=100,
            chains=1,
            seed=1,
            progress=False,
        )
    assert 10 <= fit.posterior.sizes["draw"] < 5_000_000
    assert float(fit.posterior["beta"].mean()) == pytest.approx(1.74, abs=0.05)
    assert np.isfinite(fit.sample_stats["lp"]).all()


@pytest.mark.slow
def test_pymc_samples_the_built_model_under_spawn(tmp_path):
    script = tmp_path / "spawned.py"
    script.write_text(
        """
import pandas as pd, pymc as pm, bayesepi as be
if __name__ == "__main__":
    m = be.Model()
    m.flow(None, m.compartments("level"), m.parameters("rate"), name="drip")
    data = pd.DataFrame({"y": [3, 0, 5, 2, 4, 1, 2, 6]}, pd.date_range("2024-01-01", periods=8))
    with be.build(m, data, {"rate": pm.Gamma.dist(2, 0.5)}, {"y": be.Incidence("drip", noise="poisson")}):
        trace = pm.sample(500, tune=300, chains=2, cores=2, mp_ctx="spawn", step=pm.NUTS(),
                          random_seed=1, progressbar=False, compute_convergence_checks=False)
    print(float(trace["posterior"]["rate"].mean()))
"""
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(25 / 8.5, abs=0.15)


def test_a_laplace_fit_says_when_it_covers_one_of_two_modes():
    m = be.Model("squared")
    m.flow(None, m.compartments("A"), m.parameters("root") ** 2, name="drip")
    m.initial(A=0)
    settings = {"sampler": "laplace", "seed": 1, "progress": False}
    with pytest.warns(be.FitWarning, match="more than one peak"):
        both = be.fit(m, COUNTS, {"root": pm.Normal.dist(0.2, 2)}, POISSON, **settings)
    assert not both.check().ok
    assert be.fit(m, COUNTS, {"root": pm.HalfNormal.dist(2)}, POISSON, **settings).check().ok
