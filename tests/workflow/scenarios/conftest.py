import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesepi as be


@pytest.fixture(scope="session")
def growing():
    """An SIR epidemic in 100,000 people, seen until 21 March, well before its peak."""
    truth = {"beta": 0.5, "gamma": 0.25, "N": 100_000, "I0": 10}
    run = be.simulate(be.models.sir(), truth, days=20, start="2020-03-01")
    cases = np.random.default_rng(0).poisson(run["infections"][1:])
    data = pd.DataFrame({"cases": cases}, index=run.indexes["date"][1:])
    priors = {"beta": pm.LogNormal.dist(-0.7, 0.3), "gamma": pm.LogNormal.dist(np.log(0.25), 0.1)}
    observe = {"cases": be.Incidence("infections", noise="poisson")}
    return be.fit(
        be.models.sir(), data, truth | priors, observe, "2020-03-01", seed=1, progress=False
    )


@pytest.fixture(scope="session")
def sir_peak(growing):
    """Each draw's highest prevalence, by Kermack and McKendrick, with two rates scaled from 21 March."""
    now = growing.trajectories().isel(date=-1)
    S, I, beta, gamma = (
        x.to_numpy() for x in (now["S"], now["I"], *growing.posterior[["beta", "gamma"]].values())
    )

    def peak(of_beta, of_gamma=1):
        threshold = np.minimum(100_000 * gamma * of_gamma / (beta * of_beta), S)
        return I + S - threshold * (1 + np.log(S / threshold))

    return peak
