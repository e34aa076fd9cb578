"""The search for the mode, where a plain climb would miss it."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest

import bayesepi as be
from bayesepi.inference.mode_search import find_modes
from bayesepi.problem.problem import Problem

DATES = pd.date_range("2024-01-01", periods=8)


def test_the_search_avoids_the_false_mode_at_the_priors_centre():
    m = be.Model()
    x, frequency = m.compartments("x"), m.parameters("frequency")
    m.derivative(x, 0)
    m.output("wave", pt.sin(frequency * m.t))
    data = pd.DataFrame({"y": np.sin(2.3 * np.arange(30))}, pd.date_range("2024-01-01", periods=30))
    observe = {"y": be.Prevalence("wave", noise="normal", scale=0.3)}
    for seed in range(5):
        fit = be.fit(
            m,
            data,
            {"frequency": pm.Uniform.dist(0, 3)},
            observe,
            sampler="laplace",
            draws=50,
            seed=seed,
            progress=False,
        )
        assert float(fit.posterior["frequency"].mean()) == pytest.approx(2.3, abs=0.01)


@pytest.mark.parametrize("slowest", [1.0, 1500.0])
def test_the_search_finds_a_mode_at_which_the_model_is_stiff(slowest):
    m = be.Model()
    level, rate = m.compartments("level"), m.parameters("rate")
    m.flow(None, level, 2e5)
    m.flow(level, None, rate * level)
    data = pd.DataFrame({"y": 100.0}, DATES)
    observe = {"y": be.Prevalence("level", noise="lognormal", scale=0.01)}
    params = {"rate": pm.Uniform.dist(slowest, 3000)}
    found = find_modes(Problem(m.structure, data, params, observe, "2023-12-31"), seed=1)
    assert found.density.with_gradient(found.reparam.centre, cap_steps=True)[0] == -np.inf
    assert found.coordinates.to_free_values(found.reparam.centre)["rate"] == pytest.approx(
        2000, rel=1e-3
    )
