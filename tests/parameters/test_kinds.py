"""Walks, splines and pooling, against known curves and values."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesepi as be

QUICK = {"sampler": "laplace", "draws": 100, "chains": 2, "seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore:This is a normal approximation")


@pytest.mark.parametrize("damping", [0.0, 0.5])
def test_a_random_walk_goes_on_walking(tap, damping):
    data = pd.DataFrame({"y": 50}, pd.date_range("2024-01-01", periods=20))
    walk = be.RandomWalk(pm.LogNormal.dist(4, 1), every=7, scale=0.3, damping=damping)
    fit = be.fit(
        tap,
        data,
        {"rate": walk},
        {"y": be.Incidence("drip", noise="poisson")},
        **{**QUICK, "draws": 2000},
    )
    rate = fit.trajectories(21)["rate"]
    np.testing.assert_allclose(rate[..., :21], fit.posterior["rate"])
    steps = np.log(rate).diff("date").std(["chain", "draw"])[20:]
    expected = np.zeros(21)
    expected[::7] = 0.3 * (1 - damping) ** np.arange(1, 4)
    np.testing.assert_allclose(steps, expected, rtol=0.05, atol=1e-12)


def test_a_spline_recovers_a_smooth_positive_curve(tap):
    truth = 400 * np.exp(np.sin(np.arange(84) / 12))
    data = pd.DataFrame(
        {"y": np.random.default_rng(0).poisson(truth)}, pd.date_range("2024-01-01", periods=84)
    )
    fit = be.fit(
        tap,
        data,
        {"rate": be.Spline(pm.LogNormal.dist(6, 1), every=10)},
        {"y": be.Incidence("drip", noise="poisson")},
        **QUICK,
    )
    np.testing.assert_allclose(fit.posterior["rate"].mean(["chain", "draw"])[:-1], truth, rtol=0.1)
    np.testing.assert_allclose(fit.posterior["rate"][..., 0], fit.posterior["rate_first"])


@pytest.mark.slow
def test_a_pooled_model_recovers_its_parameters():
    regions, rng = [f"r{i}" for i in range(12)], np.random.default_rng(0)
    m = be.Model(dims={"region": regions})
    S, I = m.compartments("S I")
    beta = m.parameters("beta", dims="region")
    m.flow(S, I, beta * S * I / 1e5, name="infections", infection=True)
    m.flow(I, None, 0.2 * I)
    m.initial(S=1e5, I=10)
    truth = pd.Series(0.35 * np.exp(rng.normal(0, 0.2, 12)), regions)
    mean = be.simulate(m, {"beta": truth}, 25, "2024-01-01")["infections"][1:]
    data = mean.copy(data=rng.negative_binomial(10, 10 / (10 + mean))).to_dataframe("cases")
    fit = be.fit(
        m,
        data,
        {"beta": be.Pooled(pm.LogNormal.dist(-1, 1))},
        {"cases": be.Incidence("infections")},
        seed=1,
        progress=False,
    )
    known = {
        **{f"beta[{r}]": x for r, x in truth.items()},
        "beta_centre": 0.35,
        "beta_scale": 0.2,
        "cases_overdispersion": 0.1,
    }
    summary = fit.summary().loc[list(known)]
    assert ((summary["mean"] - pd.Series(known)).abs() < 3.5 * summary["sd"]).all()
    assert (summary["sd"][:12] < 0.015).all()
    assert fit.convergence.converged
