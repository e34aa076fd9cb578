"""Writing a model: what is refused, and what R0 comes to."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest

import bayesepi as be

SIR = {"beta": 0.5, "gamma": 0.2, "N": 1000, "I0": 10}


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m: m.compartments("S"), "'S' is already used for a compartment"),
        (lambda m: m.parameters("a b a"), "'a' is given twice"),
        (lambda m: m.parameters("2x"), "cannot be a name"),
        (lambda m: m.parameters("draw"), "already used"),
        (lambda m: m.output("beta", m["I"]), "already used for a parameter"),
        (lambda m: m.flow(m["S"], m["R"], 1, name="I"), "already used"),
        (lambda m: m.flow(m["beta"], m["I"], 1), "not a compartment"),
        (lambda m: m.flow(be.models.sir()["S"], m["I"], 1), "not a compartment"),
        (lambda m: m.flow(m["S"], m["I"], pt.dscalar("stray")), "uses stray"),
        (lambda m: m.flow(m["S"], m["I"], pm.Normal.dist()), "does not belong"),
        (lambda m: m.flow(m["S"], m["I"], "beta * S"), "must be a number or an expression"),
        (lambda m: m.flow(m["S"], m["I"], np.ones(3)), "shape"),
        (lambda m: m.flow(None, None, 1), "both are None"),
        (lambda m: m.flow(m["S"], m["S"], 1), "leads nowhere"),
        (lambda m: m.initial(i=1), "Did you mean 'I'"),
        (lambda m: m.initial(R=m["I"]), "uses a compartment"),
        (lambda m: m.defaults(gama=1), "Did you mean 'gamma'"),
    ],
)
def test_a_mistake_is_named_at_its_own_call(mistake, message):
    with pytest.raises(be.InputError, match=message):
        mistake(be.models.sir())


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({**SIR, "betta": 1}, "Did you mean 'beta'"),
        ({"beta": 1, "gamma": 1, "I0": 1}, "no value for 'N'"),
        ({"beta": 1, "N": 10, "I0": 1}, "needs a value for 'gamma'"),
        ({**SIR, "beta": np.nan}, "missing or infinite"),
        ({**SIR, "beta": "0.5"}, "must be a number"),
        ({**SIR, "I0": 2000}, "initial value of S is negative"),
        ({**SIR, "beta": be.Step(1, {"2020-01-05": 0})}, "needs start="),
    ],
)
def test_bad_values_are_refused_before_compiling(params, message):
    model = be.models.sir()
    with pytest.raises(be.InputError, match=message):
        be.simulate(model, params, days=10)
    assert not model.structure.system.is_compiled


def test_a_discrete_step_may_not_overdraw_even_a_compartment_that_starts_empty():
    m = be.Model(time="discrete")
    A, B = m.compartments("A B")
    m.flow(A, B, 0.1 * A)
    m.flow(B, None, m.parameters("leaving") * B)
    m.initial(A=100)
    with pytest.raises(be.InputError, match=r"more people out of B.*'leaving'"):
        be.simulate(m, {"leaving": 1.5}, days=10)
    assert not m.structure.system.is_compiled
    late = {"leaving": be.Step(1.0, {"2020-01-08": 1.01})}
    with pytest.raises(be.InputError, match="step from 2020-01-08 takes more people out of B"):
        be.simulate(m, late, days=10, start="2020-01-01")


def test_a_flow_that_empties_a_compartment_is_reported():
    m = be.models.sir()
    m.flow(m["S"], m["R"], 400)
    with pytest.raises(be.InputError, match="S is negative on 2020-01-04"):
        be.simulate(m, SIR, days=10)


def test_a_small_compartment_cannot_go_negative_beside_a_large_one():
    with pytest.raises(be.InputError, match="R is negative on 2020-01-02"):
        be.simulate(be.models.sir(), {"beta": 0.1, "gamma": -0.01, "N": 6e7, "I0": 1}, days=15)


def test_too_many_days_or_states_are_refused():
    with pytest.raises(be.InputError, match="limit is 36,525"):
        be.simulate(be.models.sir(), SIR, days=10**9)
    with pytest.raises(be.InputError, match="limit is 10,000"):
        be.Model(dims={"a": range(200), "b": range(200)}).compartments("S")


def test_a_change_acts_from_the_state_of_its_date_and_a_flow_is_since_the_day_before():
    m = be.Model()
    x = m.compartments("x")
    rate, arrivals = m.parameters("rate"), m.parameters("arrivals", pulse=True)
    m.flow(None, x, rate, name="steady")
    m.flow(None, x, arrivals, name="pulses")
    dated = pd.Series([5.0, 1.0], pd.to_datetime(["2020-01-03", "2019-12-01"]))
    for given in (dated, be.Step(1, {"2020-01-03": 5})):
        run = be.simulate(m, {"rate": given, "arrivals": dated}, days=4, start="2020-01-01")
        np.testing.assert_allclose(run["steady"], [0, 1, 1, 5, 5])
        np.testing.assert_allclose(run["pulses"], [0, 0, 0, 5, 0], atol=1e-12)
    with pytest.raises(be.InputError, match="no value before 2019-12-01"):
        be.simulate(m, {"rate": dated, "arrivals": 0}, days=4, start="2019-11-01")
    with pytest.raises(be.InputError, match="date such as"):
        be.Step(1, {"03/04/2020": 2})


def test_r0_of_seir_with_births_and_deaths():
    m = be.models.seir()
    mu = m.parameters("mu")
    m.flow(None, m["S"], mu * m["N"])
    for name in "SEIR":
        m.flow(m[name], None, mu * m[name])
    r0 = m.r0({**SIR, "sigma": 0.3, "mu": 0.01})
    assert r0 == pytest.approx(0.5 * 0.3 / (0.31 * 0.21), rel=1e-12)


def test_r0_of_seir_caq():
    p = dict(S0=1e5, E0=109, beta=9.08e-5, rho=0.5, phi=0.5, epsilon=0.5, eta=0.7)  # noqa: C408
    everyone = 1e5 + 109 + 43
    expected = 9.08e-5 * everyone * 0.5 * 0.5 * (0.5 * 5.2 + 10)
    assert be.models.seir_caq().r0(p) == pytest.approx(expected, rel=1e-12)


def test_r0_through_a_vector_is_the_geometric_mean_of_both_legs():
    m = be.Model()
    Sh, Ih, Sv, Iv = m.compartments("Sh Ih Sv Iv")
    m.flow(Sh, Ih, 0.3 * Iv * Sh / (Sh + Ih), infection=True)
    m.flow(Sv, Iv, 0.2 * Sv * Ih / (Sh + Ih), infection=True)
    m.flow(Ih, Sh, 0.1 * Ih)
    m.flow(Iv, Sv, 0.25 * Iv)
    m.initial(Sh=90, Ih=10, Sv=500)
    assert m.r0({}) == pytest.approx(np.sqrt(0.3 / 0.25 * 0.2 * 5 / 0.1))


def test_r0_through_the_environment():
    m = be.Model()
    S, I, R, W = m.compartments("S I R W")
    m.flow(S, I, (0.2 * I + 0.01 * W) * S / 100, infection=True)
    m.flow(I, R, 0.25 * I)
    m.derivative(W, 3 * I - 0.5 * W)
    m.initial(S=99, I=1, W=40)
    assert m.r0({}) == pytest.approx((0.2 + 0.01 * 3 / 0.5) / 0.25)


def test_r0_names_what_it_lacks():
    with pytest.raises(be.InputError, match="R0 depends on 'gamma'"):
        be.models.sir().r0({"beta": 1})
    with pytest.raises(be.InputError, match="infection=True"):
        be.models.logistic().r0({})


def test_r0_keeps_the_vaccinated_even_if_the_recovered_can_join_them():
    m = be.models.sir()
    V = m.compartments("V")
    m.flow(m["S"], V, 0.01 * m["S"])
    m.flow(m["R"], V, 0.01 * m["R"])
    m.initial(S=390, V=600)
    assert m.r0(SIR) == pytest.approx(2.5 * 0.4)


def test_a_fit_solves_only_what_its_observations_depend_on():
    structure = be.models.seir_caq().structure
    assert set(structure.results) - set(structure.system_for(["confirmed"])[1]) == {
        "R",
        "Iq",
        "infections",
    }
    assert be.models.seirs().structure.system_for(["infected"])[1] == [
        "S",
        "E",
        "I",
        "R",
        "infected",
    ]
