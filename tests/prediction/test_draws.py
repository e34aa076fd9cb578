"""What follows from draws of the priors, against closed forms."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesepi as be
from bayesepi.prediction.draws import Draws
from bayesepi.problem.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore:This is a normal approximation")


PER_INFECTIOUS_PERSON = {
    "population as a sum": (lambda S, I, N: S * I / N, lambda S, I: S / 763),
    "imports": (lambda S, I, N: S * (I + 5) / 763, lambda S, I: S / 763),
    "behaviour": (lambda S, I, N: S * I / 763 * 0.99**I, lambda S, I: S / 763 * 0.99**I),
    "power": (lambda S, I, N: S * I**1.03 / 763, lambda S, I: S / 763 * I**0.03),
}


@pytest.mark.parametrize("kind", PER_INFECTIOUS_PERSON)
def test_rt_counts_infections_per_infectious_person(kind):
    contacts, per_person = PER_INFECTIOUS_PERSON[kind]
    m = be.Model()
    S, E, I, R = m.compartments("S E I R")
    m.flow(S, E, m.parameters("beta") * contacts(S, I, S + E + I + R), infection=True)
    m.flow(E, I, 0.2 * E)
    m.flow(I, R, 0.25 * I)
    m.initial(S=760, I=3)
    problem = Problem(
        m.structure, be.datasets.boarding_school(), {"beta": 3}, {"in_bed": be.Prevalence("I")}
    )
    draws = Draws.from_prior(problem, 1, 0)
    run = draws.trajectories(10, None, 0)
    np.testing.assert_allclose(
        draws.reproduction("rt", 10, None, 0), 12 * per_person(run["S"], run["I"]), 1e-6
    )
    if kind == "power":
        with pytest.raises(be.InputError, match="not proportional to the infectious"):
            m.r0({"beta": 3})


def test_the_prior_predictive_is_the_gamma_poisson_mixture(tap):
    data = pd.DataFrame({"y": 0}, pd.date_range("2024-01-01", periods=3))
    observe = {"y": be.Incidence("drip", noise="poisson")}
    draws = be.prior_predictive(
        tap, data, {"rate": pm.Gamma.dist(4, 0.5)}, observe, draws=8000, seed=1
    ).draws["y"]
    assert [float(draws.mean()), float(draws.var())] == pytest.approx([8, 8 + 16], rel=0.06)
