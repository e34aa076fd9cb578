"""Flows that take no more than their source holds."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import bayesepi as be


def campaign(time="continuous", stages=1, **options):
    m = be.Model(time=time, **options)
    S, V = m.compartments("S", stages=stages), m.compartments("V")
    m.flow(S, V, m.parameters("doses"), name="vaccinated", capped=True)
    m.initial(S=1000)
    return m


@pytest.mark.parametrize("stages", [1, 3])
@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_doses_are_given_until_nobody_is_left(time, stages):
    run = be.simulate(campaign(time, stages), {"doses": 80}, days=20)
    np.testing.assert_allclose(run["V"], np.minimum(80 * np.arange(21), 1000), atol=0.05)


def test_a_stochastic_campaign_ends_with_everyone():
    runs = be.simulate(campaign().stochastic(), {"doses": 80}, days=25, runs=50, seed=1)
    assert (runs["V"][:, -1] == 1000).all()
    assert float(runs["V"][:, 5].mean()) == pytest.approx(400, abs=12)


@pytest.mark.slow
def test_the_gradient_is_the_days_given_and_then_nothing():
    doses = pt.dscalar()
    people = campaign().solve({"doses": doses}, days=20)["V"]
    slopes = pytensor.function([doses], [pt.grad(people[day], doses) for day in (7, 20)])
    np.testing.assert_allclose(slopes(80.0), [7, 0], atol=1e-4)


def test_each_stratum_runs_short_on_its_own():
    m = be.Model(dims={"age": ["young", "old"]})
    S, V = m.compartments("S V")
    m.flow(S, V, m.parameters("doses", dims="age"), capped=True)
    m.initial(S=np.array([1000, 100]))
    run = be.simulate(m, {"doses": {"young": 10, "old": 40}}, days=10)
    np.testing.assert_allclose(run["V"][-1], [100, 100], atol=1e-3)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_two_capped_flows_share_in_proportion(time):
    m = campaign(time)
    m.flow("S", m.compartments("W"), 240, capped=True)
    run = be.simulate(m, {"doses": 80}, days=10)
    np.testing.assert_allclose([run["V"][-1], run["W"][-1]], [250, 750], atol=1e-2)


def test_a_discrete_step_serves_the_other_flows_first():
    m = campaign("discrete")
    m.flow("S", m.compartments("I"), 0.3 * m["S"])
    run = be.simulate(m, {"doses": 5000}, days=2)
    np.testing.assert_allclose([run[name][-1] for name in "SVI"], [0, 700, 300], atol=1e-9)


def test_a_flow_that_overdraws_is_pointed_to_capped():
    m = be.Model()
    m.flow(*m.compartments("S V"), 80)
    m.initial(S=100)
    with pytest.raises(be.InputError, match="capped=True"):
        be.simulate(m, {}, days=5)
    with pytest.raises(be.InputError, match="no source"):
        m.flow(None, "S", 5, capped=True)
