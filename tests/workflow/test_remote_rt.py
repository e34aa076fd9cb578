"""An Rt that describes a part with next to nobody infected is named, and no other."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest

import bayesepi as be
from bayesepi.compiler import functions
from bayesepi.prediction.draws import Draws
from bayesepi.problem.problem import Problem
from bayesepi.workflow.doubts import remote_rt

OBSERVE = {"y": be.Incidence("infections", noise="poisson")}
QUICK = {"sampler": "laplace", "draws": 50, "chains": 1, "seed": 1, "progress": False}
AGES = ["child", "adult", "old"]
pytestmark = [
    pytest.mark.filterwarnings("error::bayesepi.FitWarning"),
    pytest.mark.filterwarnings("ignore:This is a normal approximation"),
]


def after(days, m, params, observe=OBSERVE):
    data = pd.DataFrame({"y": np.arange(days) % 3}, pd.date_range("2024-01-02", periods=days))
    return Draws.from_prior(Problem(m.structure, data, params, observe), 1, 0)


def by_age(contact, seeds, beta):
    params = {"beta": beta, "sigma": 0.5, "gamma": 0.2, "N": 1e7}
    return params | {"contact": pd.DataFrame(contact, AGES, AGES), "I0": pd.Series(seeds, AGES)}


def test_a_weak_link_to_a_fitter_region_is_named_with_both_numbers_and_no_compiling(
    age_seir, monkeypatch
):
    contact = np.diag([1, 0.37, 0.37]) + 1e-9
    params = by_age(contact, [0, 5000, 0], 0.4)
    counts = be.simulate(age_seir, params, 30)["infections"].sum("age")[1:].round()
    doubt = remote_rt.doubt

    def compiling_nothing(draws):
        with monkeypatch.context() as patch:
            patch.setattr(functions.Function, "_routine", None)
            return doubt(draws)

    monkeypatch.setattr(remote_rt, "doubt", compiling_nothing)
    params["I0"] = {"child": 0, "adult": pm.LogNormal.dist(8, 1), "old": 0}
    with pytest.warns(be.FitWarning, match=r"Rt is about 2\.00, .* is about 0\.74"):
        fit = be.fit(age_seir, counts.to_dataframe("y"), params, OBSERVE, "2020-01-01", **QUICK)
    assert not fit.check().ok
    assert "about 0.74" in str(fit.check())
    np.testing.assert_allclose(fit.rt()[..., -1], 2, rtol=1e-4)


def strains(mutation, time="continuous", betas=(0.148, 0.278)):
    m = be.Model(time=time)
    A, B = m.compartments("A B")
    for strain, beta, name in zip((A, B), betas, ("infections", "new"), strict=True):
        m.flow(None, strain, beta * strain, name=name, infection=True)
        m.flow(strain, None, 0.2 * strain)
    m.flow(A, B, mutation * A)
    m.initial(A=1e4, B=m.parameters("B0"))
    return m


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_so_is_a_rare_fitter_strain_until_it_takes_over(time):
    m = strains(1e-8, time)
    assert "1.39, but" in remote_rt.doubt(after(30, m, {"B0": 0}))
    np.testing.assert_allclose(
        remote_rt.on_the_last_date(after(30, m, {"B0": 0})), [1.39, 0.74, 0.74], rtol=1e-3
    )
    assert remote_rt.doubt(after(200, m, {"B0": 0})) is None


def test_a_small_gap_matters_only_across_one():
    assert remote_rt.doubt(after(9, strains(1e-8, betas=(0.19, 0.21)), {"B0": 0}))
    assert remote_rt.doubt(after(9, strains(1e-8, betas=(0.29, 0.31)), {"B0": 0})) is None


def test_separate_parts_are_weighted_already():
    assert remote_rt.doubt(after(9, strains(0), {"B0": 1000})) is None


@pytest.mark.parametrize("days", [8, 30, 150])
@pytest.mark.parametrize("seeds", [[50, 0, 0], [0, 0, 50]])
def test_age_groups_in_ordinary_contact_raise_no_alarm(age_seir, seeds, days):
    contact = [[9, 4, 0.5], [1.5, 8, 1], [0.6, 3, 2]]
    for beta in (0.017, 0.02, 0.05):
        assert remote_rt.doubt(after(days, age_seir, by_age(contact, seeds, beta))) is None


def test_nor_does_a_vector_whose_two_legs_differ():
    m = be.Model()
    H, V = m.compartments("H V")
    m.flow(None, H, m.parameters("bite") * V, name="infections", infection=True)
    m.flow(None, V, 4 * H, infection=True)
    m.flow(H, None, 0.2 * H)
    m.flow(V, None, 0.1 * V)
    m.initial(H=10)
    numbers = remote_rt.on_the_last_date(after(9, m, {"bite": 0.01}))
    np.testing.assert_allclose(numbers, np.sqrt(0.01 / 0.1 * 4 / 0.2))


def test_a_built_in_model_with_two_kinds_of_infection_has_the_compiled_rt():
    params = {"S0": 1e5, "E0": 109, "beta": 9e-6, "rho": 0.5, "phi": 0.5, "epsilon": 0.5}
    params |= {"eta": 0.7, "theta1": 0.5, "theta2": 0.8}
    draws = after(40, be.models.seir_caq(), params)
    rt = draws.reproduction("rt", 0, None, 0)[0, 0, -1].item()
    np.testing.assert_allclose(remote_rt.on_the_last_date(draws), rt, rtol=1e-4)


def test_one_kind_of_infection_costs_no_solve(monkeypatch):
    monkeypatch.setattr(remote_rt, "on_the_last_date", None)
    assert remote_rt.doubt(after(9, be.models.seir(), {"N": 1e6})) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    "force",
    [
        lambda I, t: I.sum(axis=0, keepdims=True) + I.mean(),
        lambda I, t: pt.einsum("ab,bp->ap", np.eye(3) + 0.2, I),
        lambda I, t: I[[2, 0, 1]] + pt.roll(I, 1, axis=1) * pt.switch(t > 3, 0.5, 1),
        lambda I, t: pt.cumsum(I, axis=0) @ np.array([[1, 0.3], [0.2, 1]]),
        lambda I, t: pt.concatenate([I[1:], I[:1]]) / (1 + I.max() / 1e4),
    ],
)
def test_numpy_gives_the_compiled_rt_however_strata_mix(force):
    m = be.Model(dims={"age": AGES, "place": ["a", "b"]})
    S, I = m.compartments("S I")
    m.flow(S, I, m.parameters("beta") * S * force(I, m.t) / 1e6, name="infections", infection=True)
    m.flow(I, None, 0.2 * I)
    m.flow(I[:-1], I[1:], 0.01 * I[:-1])
    m.initial(S=1e6, I=10)
    draws = after(9, m, {"beta": 0.1})
    rt = draws.reproduction("rt", 0, None, 0)[0, 0, -1].item()
    assert remote_rt.on_the_last_date(draws)[0] == pytest.approx(rt)
