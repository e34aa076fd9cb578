"""A start at the steady state, against closed forms and long solves by SciPy."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import integrate

import bayesepi as be
from bayesepi.problem.problem import Problem

NAMES = ("beta", "sigma", "gamma", "mu", "omega", "N")
MEASLES = dict(zip(NAMES, (3.0, 1 / 8, 1 / 5, 1 / (70 * 365), 0.0, 1e7), strict=True))


def endemic(time="continuous"):
    """SEIRS with births. The population is conserved, so the Jacobian is singular."""
    m = be.Model("endemic", time=time)
    S, E, I, R, D = m.compartments("S E I R D")
    beta, sigma, gamma, mu, omega, N = m.parameters(NAMES)
    m.flow(S, E, beta * S * I / (S + E + I + R), name="infections", infection=True)
    m.flow(E, I, sigma * E)
    m.flow(I, R, gamma * I)
    m.flow(R, S, omega * R)
    m.flow(None, S, mu * (S + E + I + R))
    for each in (S, E, I, R):
        m.flow(each, D, mu * each)
    m.initial(equilibrium=True, S=N - 1, I=1, D=7)
    return m


def closed_form(beta, sigma, gamma, mu, omega, N, maximum=np.maximum):
    r0 = beta * sigma / ((sigma + mu) * (gamma + mu))
    S = N / maximum(r0, 1)
    exposed, recovered = (gamma + mu) / sigma, gamma / (omega + mu)
    I = (N - S) / (1 + exposed + recovered)
    return [S, exposed * I, I, recovered * I]


@pytest.fixture(scope="module")
def both():
    """The solver's and the closed form's state, each followed by a mixture's gradient."""
    x, weights = pt.dvector(), np.array([1e-3, 2, 3, -1e-3])
    curves = endemic().solve({name: x[i] for i, name in enumerate(NAMES)}, days=1)
    states = (
        [curves[name][0] for name in "SEIR"],
        closed_form(*(x[i] for i in range(6)), pt.maximum),
    )
    stacks = [pt.stack(each) for each in states]
    return pytensor.function([x], [*stacks, *(pt.grad(each @ weights, x) for each in stacks)])


@pytest.mark.slow
def test_the_state_and_its_gradient_match_the_closed_form(both):
    rng = np.random.default_rng(0)
    lowest = np.log([0.02, 0.02, 0.03, 2e-5, 1e-5, 100])
    highest = np.log([5, 1, 1, 1e-3, 0.1, 1e9])
    points = np.exp(rng.uniform(lowest, highest, (2000, 6)))
    points[::2, 4] = 0  # Lifelong immunity, with its deep troughs.
    for x in [np.array(list(MEASLES.values())), *points]:
        found, exact, slope, exact_slope = both(x)
        np.testing.assert_allclose(found, exact, rtol=1e-6, err_msg=str(x))
        size = np.abs(exact_slope * x).max()
        np.testing.assert_allclose(slope * x, exact_slope * x, atol=1e-5 * size, err_msg=str(x))


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_it_stays_there_and_deaths_count_from_their_given_value(time):
    run = be.simulate(endemic(time), MEASLES, days=300)
    np.testing.assert_allclose(run["I"], closed_form(**MEASLES)[2], rtol=1e-5)
    np.testing.assert_allclose(run["D"], 7 + 1e7 * MEASLES["mu"] * np.arange(301), rtol=1e-6)


def test_a_stochastic_model_starts_there_in_whole_people():
    run = be.simulate(endemic().stochastic(), MEASLES, days=1, runs=3, seed=1)
    for name, people in zip("SEIR", closed_form(**MEASLES), strict=True):
        assert (run[name].isel(date=0) == round(people)).all()


@pytest.mark.slow
def test_strata_and_stages_match_a_long_solve():
    contact = np.array([[0.9, 0.2, 0.0], [0.2, 0.4, 0.0], [0.0, 0.0, 0.8]])
    m = be.Model(dims={"place": ["a", "b", "island"]})
    S, I, R = m.compartments("S"), m.compartments("I", stages=2), m.compartments("R")
    m.flow(S, I, S * (contact @ I) / 1000, infection=True)
    m.flow(I, R, I / 4)
    m.flow(R, S, R / 90)
    m.initial(equilibrium=True, S=np.array([999, 1000, 1000]), I=np.array([1, 0, 0]))

    def rates(t, y):
        S, I1, I2, R = y.reshape(4, 3)
        new = S * (contact @ (I1 + I2)) / 1000
        return np.r_[R / 90 - new, new - I1 / 2, (I1 - I2) / 2, I2 / 2 - R / 90]

    given = np.r_[999, 1000, 1000, 1, np.zeros(8)]
    end = integrate.solve_ivp(rates, (0, 5000), given, rtol=1e-10, atol=1e-10).y[:, -1]
    start = be.simulate(m, {}, days=1).isel(date=0)
    np.testing.assert_allclose(start["I"], end[3:6] + end[6:9], rtol=1e-6)
    assert start["I"].sel(place="island") == 0


@pytest.mark.parametrize(("given", "end"), [(0.29, -2), (0.31, 1), (-9, -2), (5, 1)])
def test_of_two_steady_states_it_finds_the_one_that_the_state_leads_to(given, end):
    m = be.Model()
    x = m.compartments("x")
    m.derivative(x, (x + 2) * (x - 0.3) * (1 - x))
    m.initial(equilibrium=True, x=m.parameters("given"))
    assert float(be.simulate(m, {"given": given}, days=1)["x"][0]) == pytest.approx(end)


@pytest.mark.parametrize(
    ("values", "message"),
    [({"mu": 0.0}, "depends on the course of one epidemic"), ({"N": 0.5}, "S is negative")],
)
def test_no_equilibrium_is_an_error(values, message):
    with pytest.raises(be.InputError, match=message):
        be.simulate(endemic(), MEASLES | values, days=1)


@pytest.mark.parametrize(("rate", "message"), [(0.1, "X keeps changing"), (-0.1, "nobody is left")])
def test_endless_growth_and_extinction_are_errors(rate, message):
    m = be.Model()
    X = m.compartments("X")
    m.flow(None, X, (1 + m.parameters("rate")) * X)
    m.flow(X, None, X)
    m.initial(equilibrium=True, X=5)
    with pytest.raises(be.InputError, match=message):
        be.simulate(m, {"rate": rate}, days=1)


def test_seasonal_rates_get_a_warning():
    m = be.Model()
    X = m.compartments("X")
    m.flow(None, X, 2 + pt.cos(m.t))
    m.flow(X, None, X)
    m.initial(equilibrium=True)
    with pytest.warns(be.FitWarning, match="not on the model's own cycle"):
        assert float(be.simulate(m, {}, days=1)["X"][0]) == pytest.approx(3)


@pytest.mark.slow
def test_a_fit_finds_r0_from_the_endemic_level_and_is_saved_whole(tmp_path):
    truth = MEASLES | {"beta": 0.5, "omega": 1 / 365, "N": 1e5}
    level = closed_form(**truth)[2]
    counts = np.random.default_rng(1).poisson(level, 30)
    data = pd.DataFrame({"ill": counts}, index=pd.date_range("2020-01-01", periods=30))
    params = truth | {"beta": pm.LogNormal.dist(-0.5, 0.4)}
    observe = {"ill": be.Prevalence("I", noise="poisson")}
    fit = be.fit(endemic(), data, params, observe, seed=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    assert xr.open_datatree(tmp_path / "fit.nc").attrs["bayesepi_format"] == 3
    loaded = be.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(loaded.trajectories(draws=8), fit.trajectories(draws=8))
    assert abs(fit.r0().mean() - 2.5) < 3 * fit.r0().std() < 0.15
    assert (loaded.rt() == 1).all()
    assert fit.probability("rt", above=1) == 0
    table = fit.indicators()["median"]
    assert (table["growth rate (per day)"], table["peak date"]) == (0, None)
    halved = {"beta": be.Scale(0.5, start="2020-01-30")}
    assert fit.probability("rt", below=0.51, days=1, changes=halved) == 1
    assert "assumes that the epidemic is level" in fit.report(tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("observation", "start", "is_warned"),
    [
        (be.Incidence("infections", delay=5), "2020-01-05", True),
        (be.Incidence("infections", delay=5), "2020-01-04", False),
        (be.Incidence("infections", delay=5), None, False),
        (be.Incidence("infections", delay=5, mask="2020-01-10"), "2020-01-05", False),
        (be.Incidence("infections"), "2020-01-09", False),
        (be.Prevalence("I", delay=5), "2020-01-09", False),  # A level stays as it began.
    ],
)
def test_a_delay_that_reaches_back_before_the_start_gets_a_warning(observation, start, is_warned):
    data = pd.DataFrame({"y": [52, 41, 60, 47, 55]}, pd.date_range("2020-01-10", periods=5))
    params = MEASLES | {"beta": pm.LogNormal.dist(1, 0.1)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Problem(endemic().structure, data, params, {"y": observation}, start).check_priors()
    assert any("give 2020-01-04 or earlier" in str(x.message) for x in caught) == is_warned
    assert any("from before start" in str(x.message) for x in caught) == is_warned
