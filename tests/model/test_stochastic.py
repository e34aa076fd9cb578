"""`m.stochastic` and `be.simulate(runs=)`, against closed forms and the equations."""

import json
import pickle

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayesepi as be
from bayesepi.model import serialization


def near(values, mean, sd):
    """Their mean is within four standard errors."""
    return abs(float(np.mean(values)) - mean) < 4 * sd / np.sqrt(np.size(values))


@pytest.mark.parametrize(("r0", "first"), [(2, 1), (1.5, 3)])
def test_the_share_of_minor_outbreaks_is_that_of_a_branching_process(r0, first):
    params = {"beta": r0, "gamma": 1, "N": 1e7, "I0": first}
    runs = be.simulate(
        be.models.sir().stochastic(0.005), params, times=[0, 14], runs=10_000, seed=1
    )
    share = (1 / r0) ** first
    assert near(runs["I"][:, -1] == 0, share, np.sqrt(share * (1 - share)))


@pytest.mark.slow
def test_people_are_whole_and_conserved_and_their_mean_tends_to_the_equations(age_seir):
    ages = ["child", "adult", "old"]
    age_seir.flow(age_seir["S"][:-1], age_seir["S"][1:], 0.01 * age_seir["S"][:-1], name="ageing")
    age_seir.move(["I", "R"], np.array([[0, 0.1, 0.05], [0.02, 0, 0], [0, 0.3, 0]]), along="age")
    age_seir.output("share", age_seir["I"] / age_seir["N"].sum())
    params = {
        **{"beta": 0.1, "sigma": 0.4, "gamma": 0.25, "I0": 20_000},
        "N": dict(zip(ages, [2e6, 5e6, 3e6], strict=True)),
        "contact": pd.DataFrame([[4, 2, 1], [1, 3, 1], [0.5, 1, 2]], ages, ages),
    }
    wanted, errors = be.simulate(age_seir, params, 40), []
    for dt in (0.04, 0.01):
        runs = be.simulate(age_seir.stochastic(dt), params, 40, runs=40, seed=1)
        people = runs[list("SEIR")].to_dataarray()
        assert (people % 1 == 0).all() and people.min() >= 0
        assert (people.sum(("variable", "age")) == 1e7).all()
        gaps = abs(runs.mean("run") - wanted).max() / wanted.max()
        errors.append(float(gaps.to_dataarray().max()))
    assert errors[1] < min(errors[0] / 3, 0.01)


def test_exits_compete_and_arrivals_are_poisson():
    m = be.Model()
    X, A, B, C, Y = m.compartments("X A B C Y")
    for target, rate in ((A, 0.5), (B, 0.0), (C, 1.5)):
        m.flow(X, target, rate * X)
    m.flow(X, None, 0.25 * X, name="deaths")
    m.flow(None, Y, 7.0)
    m.initial(X=40)
    last = be.simulate(m.stochastic(1), {}, 1, runs=20_000, seed=1).isel(date=1)
    shares = -np.expm1(-2.25) * np.array([0.5, 1.5, 0.25]) / 2.25
    counts = last[["A", "C", "deaths", "X"]].to_dataarray().to_numpy()
    law = stats.multinomial(40, [*shares, 1 - shares.sum()])
    assert all(
        near(x, mean, sd)
        for x, mean, sd in zip(counts, law.mean(), np.sqrt(law.cov().diagonal()), strict=True)
    )
    np.testing.assert_allclose(np.cov(counts), law.cov(), atol=0.3)
    assert not last["B"].any()
    assert near(last["Y"], 7, np.sqrt(7)) and float(last["Y"].var()) == pytest.approx(7, rel=0.05)


@pytest.mark.parametrize("dt", [1, 0.1])
def test_gamma_noise_makes_arrivals_negative_binomial_whatever_the_step(dt):
    m = be.Model()
    m.flow(None, m.compartments("X"), 30.0, noise=m.parameters("s"))
    arrived = be.simulate(m.stochastic(dt), {"s": 0.5}, 2, runs=20_000, seed=1)["X"][:, -1]
    law = stats.nbinom(2 / 0.25, 1 / (1 + 30 * 0.25))
    assert near(arrived, law.mean(), law.std())
    assert float(arrived.var()) == pytest.approx(law.var(), rel=0.05)
    assert float(be.simulate(m, {"s": 0.5}, 2)["X"][-1]) == pytest.approx(60)


def test_a_discrete_models_rates_are_the_shares_that_leave():
    m = be.Model(time="discrete")
    X = m.compartments("X")
    m.flow(X, None, m.parameters("share") * X)
    m.initial(X=100)
    assert near(be.simulate(m.stochastic(), {"share": 0.8}, 1, runs=5000, seed=1)["X"][:, 1], 20, 4)
    assert not be.simulate(m.stochastic(), {"share": 1}, 1, runs=50, seed=1)["X"][:, 1].any()


def test_time_scenarios_and_seeds(tap):
    tap.flow(None, "level", pt.switch(tap.t >= 8, 1e4, 0.0), name="late")
    changes = {"rate": be.Set(0.0, start="2020-01-04")}
    runs = [
        be.simulate(tap.stochastic(), {"rate": 1e3}, 10, "2020-01-01", changes, seed=s)
        for s in (1, 1, 2)
    ]
    assert runs[0].equals(runs[1]) and not runs[0].equals(runs[2])
    assert (runs[0]["drip"] > 0).values.tolist() == [False] + [True] * 3 + [False] * 7
    assert (runs[0]["late"] > 0).values.tolist() == [False] * 9 + [True] * 2


def test_a_stored_or_pickled_model_makes_the_same_runs():
    m = be.Model(dims={"region": ["a", "b"]})
    X, Y = m.compartments("X Y")
    m.flow(X, Y, 0.2 * X, name="ill", noise=m.parameters("s", dims="region"))
    m.move(X, np.array([[0, 0.3], [0.1, 0]]), along="region")
    m.initial(X=500)
    chance, given = m.stochastic(0.5), {"params": {"s": 0.3}, "days": 5, "runs": 3, "seed": 1}
    wanted = be.simulate(chance, **given)
    stored = json.loads(json.dumps(serialization.to_json(chance.structure)))
    for structure in (
        serialization.from_json(stored),
        pickle.loads(pickle.dumps(chance.structure)),
    ):
        assert be.simulate(be.Model.from_structure(structure), **given).equals(wanted)
    stored["routes"][0][1][0] = 2
    with pytest.raises(be.InputError, match="do not lie within Y"):
        serialization.from_json(stored)


def test_runs_are_plotted_with_their_band():
    params = {"beta": 0.5, "gamma": 0.25, "N": 1000, "I0": 1}
    ax = be.plot_band(be.simulate(be.models.sir().stochastic(), params, 60, runs=100, seed=1)["I"])
    assert [line.get_gid() for line in ax.lines] == ["median"] + ["single"] * 20


def test_the_effect_of_a_scenario_is_that_within_each_run():
    given = (
        be.models.sir().stochastic(),
        {"beta": 0.5, "gamma": 0.25, "N": 300, "I0": 5},
        90,
        "2024-01-01",
    )
    closed, usual = (
        be.simulate(*given, x, runs=200, seed=1) for x in ({"beta": be.Scale(0.5)}, None)
    )
    averted = (usual["infections"] - closed["infections"]).sum("date")
    assert be.effect(closed, usual).summary().loc["averted", "median"] == float(averted.median())


def test_a_long_step_and_half_a_person_are_warned_of():
    params = {"beta": 3, "gamma": 2, "N": 1000, "I0": 20}
    with pytest.warns(be.FitWarning, match="stay in I 27% longer"):
        be.simulate(be.models.sir().stochastic(0.25), params, 2)
    with pytest.warns(be.FitWarning, match="I starts with under half a person"):
        be.simulate(be.models.sir().stochastic(0.01), {**params, "I0": 0.4}, 2)


def test_what_cannot_be_stochastic_is_refused(tap):
    sir, known = be.models.sir(), {"beta": 0.5, "gamma": 0.25}
    with pytest.raises(be.InputError, match="For runs=, give"):
        be.simulate(sir, {**known, "N": 100, "I0": 1}, 5, runs=3)
    with pytest.raises(be.InputError, match="fractions of one"):
        be.simulate(sir.stochastic(), {**known, "N": 1, "I0": 0.01}, 5)
    with pytest.raises(be.InputError, match="from outside to level is negative"):
        be.simulate(tap.stochastic(), {"rate": -1}, 5)
    with pytest.raises(be.InputError, match="dt must be"):
        sir.stochastic(0)
    tap.derivative("level", -1.0)
    with pytest.raises(be.InputError, match=r"'level' has an m\.derivative"):
        tap.stochastic()
