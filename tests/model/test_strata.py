"""Stratified models against unstratified ones, SciPy and linear algebra."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import bayesepi as be
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.solver.vm.assembler import Program

AGES = ["child", "adult", "old"]
REGIONS = ["north", "south", "east"]
CONTACT = pd.DataFrame([[9, 4, 1], [2, 7, 1.5], [0.5, 3, 3]], AGES, AGES)
PEOPLE = pd.Series([2e4, 6e4, 1e4], AGES)
SEEDS = pd.Series([5.0, 1.0, 0.0], AGES)
PARAMS = {"beta": 0.05, "sigma": 0.4, "gamma": 0.25, "contact": CONTACT, "N": PEOPLE, "I0": SEEDS}


def test_identical_strata_under_uniform_mixing_give_the_unstratified_result(age_seir):
    uniform = {"contact": 1 / 3, "N": 1e4, "I0": 2, "beta": 0.7}
    split = be.simulate(age_seir, {**PARAMS, **uniform}, days=60).sum("age")
    plain = {"beta": 0.7, "sigma": 0.4, "gamma": 0.25, "N": 3e4, "I0": 6}
    whole = be.simulate(be.models.seir(), plain, days=60)
    for name in ("S", "E", "I", "R", "onsets"):
        np.testing.assert_allclose(split[name], whole[name], rtol=1e-5)


def test_solution_matches_scipy(age_seir):
    def slopes(t, y):
        S, E, I = y.reshape(3, 3)
        new = 0.05 * S * (CONTACT.to_numpy() @ (I / PEOPLE.to_numpy()))
        return np.r_[-new, new - 0.4 * E, 0.4 * E - 0.25 * I]

    start = np.r_[PEOPLE - SEEDS, 0 * SEEDS, SEEDS]
    expected = solve_ivp(slopes, (0, 80), start, "DOP853", np.arange(81), rtol=1e-11, atol=1e-11).y
    run = be.simulate(age_seir, PARAMS, days=80)
    assert list(run["age"].values) == AGES
    np.testing.assert_allclose(run["I"].T, expected[6:], rtol=1e-5, atol=1e-6)


def test_r0_is_the_spectral_radius(age_seir):
    n = PEOPLE.to_numpy()
    matrix = 0.05 / 0.25 * CONTACT.to_numpy() * n[:, None] / n[None, :]
    assert age_seir.r0(PARAMS) == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max(), rel=1e-12)


def test_shuffled_labels_change_nothing(age_seir):
    contact = CONTACT.iloc[[2, 0, 1], [1, 2, 0]]
    forms = [
        {"contact": contact, "N": PEOPLE[::-1], "I0": SEEDS[::-1].to_dict()},
        {"contact": xr.DataArray(contact, dims=["age", "age_2"]).T, "N": PEOPLE[::-1].to_xarray()},
        {"contact": contact.T.rename_axis(index="age_2")},
        {"contact": contact.stack().rename_axis(["from", "to"])},
    ]
    expected = be.simulate(age_seir, PARAMS, days=20)
    for form in forms:
        xr.testing.assert_identical(be.simulate(age_seir, {**PARAMS, **form}, days=20), expected)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"N": PEOPLE.to_numpy()}, "never matched by position"),
        ({"N": PEOPLE.rename({"old": "elderly"})}, "has the unknown 'elderly' and lacks 'old'"),
        ({"contact": CONTACT.iloc[:, :2]}, "lacks 'old'"),
        ({"contact": PEOPLE.rename_axis("age")}, r"shape \(3, 3\)"),
        ({"contact": CONTACT.replace(9, np.nan)}, "missing or infinite"),
        ({"I0": SEEDS.replace(0, 1e6)}, r"S\[old\] is negative"),
    ],
)
def test_bad_tables_are_refused(age_seir, given, message):
    with pytest.raises(be.InputError, match=message):
        be.simulate(age_seir, {**PARAMS, **given}, days=5)


def test_a_reciprocal_matrix_balances_and_keeps_the_total():
    balanced = be.reciprocal(CONTACT.iloc[:, ::-1], PEOPLE[::-1]).mul(PEOPLE, axis=0)
    np.testing.assert_allclose(balanced, balanced.T)
    assert balanced.sum().sum() == pytest.approx(CONTACT.mul(PEOPLE, axis=0).sum().sum())


def two_dimensions():
    m = be.Model(dims={"age": AGES, "region": REGIONS})
    S, I = m.compartments("S I")
    dead = m.compartments("dead", dims="age")
    contact = m.parameters("contact", dims=("age", "age"))
    travel = m.parameters("travel", dims=("region", "region"))
    beta, fatality = m.parameters("beta", dims="region"), m.parameters("fatality", dims="age")
    I0 = m.parameters("I0", dims=("region", "age"))
    m.flow(S, I, beta * S * (contact @ (I / (S + I))), name="infections", infection=True)
    m.flow(I, dead, fatality * I, name="deaths")
    m.flow(I[:-1], I[1:], 0.02 * I[:-1], name="ageing")
    m.move([S, I], travel, along="region")
    m.initial(S=1000, I=I0)
    m.output("by_region", I.sum(axis=0), dims="region")
    return m


TRAVEL = pd.DataFrame([[9, 0.1, 0], [0.02, 0, 0.05], [0.2, 0, 0]], REGIONS, REGIONS)
FATALITY = pd.Series([0.1, 0.2, 0.4], AGES)
SEEDED = pd.DataFrame(np.arange(9.0).reshape(3, 3), REGIONS, AGES)


def test_ageing_and_travel_follow_the_matrix_exponential_and_keep_everyone():
    params = {"contact": CONTACT, "travel": TRAVEL, "beta": 0, "fatality": FATALITY, "I0": SEEDED}
    run = be.simulate(two_dimensions(), params, days=10)
    moving = TRAVEL.to_numpy() - np.diag(TRAVEL.sum(axis=1))
    ageing = np.diag([0.02, 0.02], 1) - np.diag(FATALITY + np.array([0.02, 0.02, 0]))
    generator = np.kron(ageing, np.eye(3)) + np.kron(np.eye(3), moving)
    expected = (SEEDED.T.to_numpy().ravel() @ expm(10 * generator)).reshape(3, 3)
    np.testing.assert_allclose(run["I"][-1], expected, rtol=1e-5)
    np.testing.assert_allclose(run["by_region"][-1], expected.sum(axis=0), rtol=1e-5)
    assert run["deaths"].dims == ("date", "age")
    everyone = (run["S"] + run["I"]).sum(["age", "region"]) + run["dead"].sum("age")
    np.testing.assert_allclose(everyone, 9036, rtol=1e-12)


@pytest.mark.slow
def test_gradients_over_two_dimensions_equal_finite_differences():
    x = pt.tensor(shape=(33,))
    matrices = {"contact": x[:9], "travel": x[9:18], "I0": x[18:27]}
    params = {name: flat.reshape((3, 3)) for name, flat in matrices.items()}
    solved = two_dimensions().solve({**params, "beta": x[27:30], "fatality": x[30:]}, days=6)
    rng = np.random.default_rng(1)
    names = {"infections": (7, 3, 3), "deaths": (7, 3), "by_region": (7, 3), "S": (7, 3, 3)}
    cost = sum((solved[name] * rng.normal(size=shape)).sum() for name, shape in names.items())
    compiled, point = Program([x], [cost, pytensor.grad(cost, x)]), rng.uniform(0.1, 0.5, 33)
    expected = [(compiled(point + h)[0] - compiled(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(33)]
    np.testing.assert_allclose(compiled(point)[1:], expected, rtol=1e-5, atol=1e-5)


def test_a_compartment_with_fewer_dimensions_takes_its_own_parameters():
    m = be.Model(dims={"age": AGES, "region": REGIONS}, time="discrete")
    D, start = m.compartments("D", dims="age"), m.parameters("start", dims="age")
    m.initial(D=start)
    m.derivative(D, -0.1 * D)
    m.flow(D[:-1], D[1:], 0.5 * D[:-1])
    m.output("twice", 2 * D, dims="age")
    np.testing.assert_allclose(be.simulate(m, {"start": SEEDS}, days=1)["twice"][1], [4, 5.8, 1])


def test_a_pymc_variable_is_matched_by_its_coords(age_seir):
    with pm.Model(coords={"age": AGES[::-1]}):
        people = pm.Data("people", PEOPLE[::-1].to_numpy(), dims="age")
        first = age_seir.solve({**PARAMS, "N": people}, days=3)["S"][0]
        with pytest.raises(be.InputError, match="Declare it with dims='age'"):
            age_seir.solve({**PARAMS, "beta": people}, days=3)
    np.testing.assert_allclose(evaluate([first], {})[0], PEOPLE - SEEDS)
