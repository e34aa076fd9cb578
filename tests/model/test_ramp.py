"""A smooth change at a time that may be estimated."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, special

import bayesepi as be

N = 100_000


def test_it_is_logistic_in_each_stratum():
    m = be.Model(dims={"place": ["a", "b"]})
    m.flow(None, m.compartments("X"), m.ramp(m.parameters("tau", dims="place"), 3, 1, width=2))
    t, tau = np.arange(21)[:, None], np.array([5, 12])
    area = (np.logaddexp(0, 2 * (t - tau)) - np.logaddexp(0, -2 * tau)) / 2
    run = be.simulate(m, {"tau": pd.Series(tau, ["a", "b"])}, days=20)
    np.testing.assert_allclose(run["X"], 3 * t - 2 * area, rtol=1e-5)


@pytest.mark.slow
def test_nuts_recovers_the_day_of_a_change():
    def rates(t, y):
        new = 0.5 * (1 - 0.7 * special.expit(2 * (t - 23.4))) * y[0] * y[1] / N
        return [-new, new - 0.2 * y[1]]

    left = integrate.solve_ivp(rates, (0, 50), [N - 5, 5], t_eval=np.arange(51), rtol=1e-9).y[0]
    cases = np.random.default_rng(1).poisson(-0.3 * np.diff(left))
    data = pd.DataFrame({"cases": cases}, index=pd.date_range("2020-03-02", periods=50))

    m = be.Model()
    S, I, R = m.compartments("S I R")
    beta, tau, cut = m.parameters("beta tau cut")
    m.flow(S, I, beta * m.ramp(tau, 1, cut, width=2) * S * I / N, name="new", infection=True)
    m.flow(I, R, 0.2 * I)
    m.initial(S=N - 5, I=5)
    params = {
        "beta": pm.LogNormal.dist(-1, 0.5),
        "tau": pm.Uniform.dist(5, 45),
        "cut": pm.Beta.dist(2, 2),
    }
    observe = {"cases": be.Incidence("new", noise="poisson", reporting=0.3)}
    fit = be.fit(m, data, params, observe, "2020-03-01", sampler="nuts", seed=1, progress=False)
    found = fit.posterior["tau"]
    assert found.std() < 0.2
    assert abs(found.mean() - 23.4) < 3 * found.std()
    rt = fit.rt().mean(("chain", "draw"))
    np.testing.assert_allclose(rt[[0, 50]], [2.5, 0.75 * left[50] / N], rtol=0.03)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("2020-03-23", 1, 0.5), "knows no dates"), ((5, 1, 0.5, 0), "above 0")],
)
def test_dates_and_no_width_are_refused(arguments, message):
    with pytest.raises(be.InputError, match=message):
        be.Model().ramp(*arguments)
