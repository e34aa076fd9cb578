"""The solver against SciPy, closed forms and its theoretical order."""

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import qmc

import bayesepi as be
from bayesepi.solver.batch import solve_many

CAQ_STATES = "S E I1 I2 I3 A R Sq Eq Iq".split()  # noqa: SIM905
SHARED_RANGES = {
    "rho": (0.1, 0.9),
    "phi": (0.1, 0.9),
    "epsilon": (0.1, 0.9),
    "eta": (0.5, 0.95),
    "theta1": (0.3, 0.8),
    "theta2": (0.5, 0.9),
}
CAQ_RANGES = {
    "outside Hubei": {"S0": (8e4, 1.2e5), "E0": (50, 150), "beta": (1e-5, 1e-3), **SHARED_RANGES},
    "Hubei": {"S0": (2e4, 1e6), "E0": (28, 1843), "beta": (1e-7, 1e-3), **SHARED_RANGES},
}


def caq_by_scipy(p, days, as_printed=False):
    """Equation 1 of Wei et al., written out by compartment, with all that entered Iq last."""

    def slopes(t, y):
        S, E, I1, I2, I3, A, _, Sq, Eq, Iq, _ = y
        rho, phi, eta, alpha = p["rho"], p["phi"], p["eta"], 1 / 5.2
        c = p["beta"] * (p["epsilon"] * E + I1 + I2 + I3 + A) * S
        into_e = c - p["beta"] * (1 - p["epsilon"]) * A * S * as_printed
        traced_infected = 1 - phi if as_printed else phi
        found = 0.1 * (p["theta1"] * I1 + p["theta2"] * I2 + I3)
        return [
            -(1 - rho) * phi * c - rho * c + Sq / 14,
            (1 - rho) * phi * into_e - alpha * E,
            alpha * eta * 0.5 * E - 0.1 * I1,
            alpha * eta * 0.35 * E - 0.1 * I2,
            alpha * eta * 0.15 * E - 0.1 * I3,
            alpha * (1 - eta) * E - 0.1 * A,
            0.1 * (A + I1 + I2 + I3) - found + (0 if as_printed else 0.1 * Iq),
            rho * (1 - traced_infected) * c - Sq / 14,
            rho * traced_infected * c - alpha * Eq,
            alpha * Eq + found - 0.1 * Iq,
            alpha * Eq + found,
        ]

    start = [p["S0"], p["E0"], 10, 2, 0, 10, 0, 0, 0, 21, 0]
    times = np.arange(days + 1)
    return solve_ivp(slopes, (0, days), start, "LSODA", times, rtol=1e-11, atol=1e-10).y


def points_across(ranges):
    """A space-filling sample, and the corners in the parameters that set the stiffness."""
    low, high = np.array(list(ranges.values())).T
    inside = qmc.Sobol(len(ranges), rng=0).random(32)
    corners = np.array([[(k >> (i % 5)) & 1 for i in range(len(ranges))] for k in range(32)])
    return [dict(zip(ranges, low + u * (high - low), strict=True)) for u in [*inside, *corners]]


@pytest.mark.parametrize("region", CAQ_RANGES)
def test_seir_caq_matches_scipy_across_the_whole_prior(region):
    model = be.models.seir_caq()
    for params in points_across(CAQ_RANGES[region]):
        run, expected = be.simulate(model, params, days=40), caq_by_scipy(params, 40)
        ours = np.array([*(run[name] for name in CAQ_STATES), run["confirmed"].cumsum()])
        np.testing.assert_allclose(ours, expected, rtol=2e-5, atol=2e-5, err_msg=str(params))
        people = params["S0"] + params["E0"] + 43
        np.testing.assert_allclose(ours[:-1].sum(axis=0), people, rtol=1e-12)


def test_seir_caq_as_printed_matches_the_printed_equations():
    params = points_across(CAQ_RANGES["outside Hubei"])[0]
    run = be.simulate(be.models.seir_caq(as_printed=True), params, days=20)
    expected = caq_by_scipy(params, 20, as_printed=True)
    np.testing.assert_allclose([run[name] for name in CAQ_STATES], expected[:-1], 2e-5, 2e-5)


@pytest.mark.parametrize("population", [1.0, 763.0, 1.4e9])
@pytest.mark.parametrize(("beta", "gamma"), [(0.01, 0.01), (0.3, 3), (2, 0.5), (8, 0.02), (40, 3)])
def test_sir_matches_scipy_at_any_scale(population, beta, gamma):
    seed = min(1.0, population / 1e6)

    def slopes(t, y):
        return [-beta * y[0] * y[1] / population, (beta * y[0] / population - gamma) * y[1]]

    expected = solve_ivp(
        slopes, (0, 30), [population - seed, seed], "DOP853", np.arange(31), rtol=1e-12, atol=1e-20
    ).y
    params = {"beta": beta, "gamma": gamma, "N": population, "I0": seed}
    run = be.simulate(be.models.sir(), params, days=30)
    np.testing.assert_allclose([run["S"], run["I"]], expected, rtol=5e-5, atol=1e-5 * seed)


def test_the_method_is_of_fifth_order():
    m = be.Model()
    x, y = m.compartments("x y")
    m.derivative(x, -3 * y / pt.sqrt(x**2 + y**2))
    m.derivative(y, 3 * x / pt.sqrt(x**2 + y**2))
    m.initial(x=1)
    steps, errors = [], []
    for tolerance in np.logspace(-8, -12, 5):
        nothing = (np.zeros((1, 0)), np.zeros((1, 6, 0)), np.zeros(0))
        solved = solve_many(m.structure.system, *nothing, tolerance)
        steps.append(solved.steps[0])
        errors.append(np.abs(solved.values[0, :, 0] - np.cos(3 * np.arange(6))).max())
    order = -np.polyfit(np.log(steps), np.log(errors), 1)[0]
    assert 4.7 < order < 5.8


def test_a_rate_that_jumps_in_time_is_integrated_exactly_on_each_side():
    m = be.Model()
    x = m.compartments("x")
    m.flow(None, x, pt.switch(m.t >= 2, 3.0, 1.0) + pt.switch(m.t > 3.5, 10.0, 0.0), name="in")
    np.testing.assert_allclose(be.simulate(m, {}, days=5)["in"], [0, 1, 1, 3, 8, 13], rtol=1e-4)


def test_a_discrete_model_is_its_difference_equation():
    m = be.Model(time="discrete")
    S, I = m.compartments("S I")
    beta, gamma = m.parameters("beta gamma")
    m.flow(S, I, beta * S * I / 100, name="infections")
    m.flow(I, None, gamma * I)
    m.initial(S=99, I=1)
    run = be.simulate(m, {"beta": 0.6, "gamma": 1.0}, days=10)
    s, i = 99.0, 1.0
    for day in range(1, 11):
        new = 0.6 * s * i / 100
        s, i = s - new, new
        assert [run[k][day] for k in ("S", "I", "infections")] == pytest.approx([s, i, new])


def test_growth_without_bound_is_reported():
    m = be.Model()
    x = m.compartments("x")
    m.derivative(x, x**2)
    m.initial(x=0.4)
    with pytest.raises(be.InputError, match="2020-01-03"):
        be.simulate(m, {}, days=5)
