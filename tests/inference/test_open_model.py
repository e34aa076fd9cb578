"""The trajectories of `be.build`'s model, and the names that it leaves to the user."""

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from pytensor.graph.traversal import ancestors
from scipy import stats
from scipy.integrate import solve_ivp

import bayesepi as be
from bayesepi.inference.pymc_model import pymc_model
from bayesepi.prediction.draws import Draws
from bayesepi.solver.pytensor_ops import Solve

QUICK = {"mode": "FAST_COMPILE"}
START = "2024-01-01"
WEEKS = pd.date_range("2024-01-08", periods=8, freq="7D")
CASES = pd.DataFrame({"cases": [30, 90, 260, 640, 1300, 1700, 1400, 800]}, WEEKS)
PARAMS = {"beta": pm.LogNormal.dist(-1, 0.3), "gamma": 0.2, "N": 10_000, "I0": 10}
OBSERVE = {"cases": be.Incidence("infections", noise="poisson", period=7)}
POINT = {"beta_log__": np.log(0.35)}


def sir():
    m = be.Model("sir")
    S, I, R = m.compartments("S I R")
    beta, gamma, N, I0 = m.parameters("beta gamma N I0")
    m.flow(S, I, beta * S * I / N, name="infections", infection=True)
    m.flow(I, R, gamma * I, name="recoveries")
    m.initial(S=N - I0, I=I0)
    m.output("immune", R / N)
    return m


SIR = sir()


@pytest.fixture
def model():
    return be.build(SIR, CASES, PARAMS, OBSERVE, START)


def at(model, names, values):
    graphs = [model[name] for name in names]
    function = pytensor.function(model.free_RVs, graphs, on_unused_input="ignore", **QUICK)
    return dict(zip(names, function(*(values[x.name] for x in model.free_RVs)), strict=True))


def solves_in(graph):
    return len({x.owner for x in ancestors([graph]) if x.owner and isinstance(x.owner.op, Solve)})


def test_weekly_data_give_daily_trajectories_that_are_scipys(model):
    def rates(t, y):
        infections = 0.35 * y[0] * y[1] / 10_000
        return [-infections, infections - 0.2 * y[1], 0.2 * y[1]]

    S, I, R = solve_ivp(rates, (0, 56), [9990, 10, 0], t_eval=range(57), rtol=1e-11, atol=1e-9).y
    expected = {"S": S, "I": I, "R": R, "immune": R / 10_000}
    expected |= {"infections": -np.diff(S, prepend=S[0]), "recoveries": np.diff(R, prepend=0)}
    assert model.coords["date"] == tuple(pd.date_range(START, WEEKS[-1]))
    for name, values in at(model, list(expected), {"beta": 0.35}).items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-4)
        assert model.named_vars_to_dims[name] == ("date",)


def by_age(age_seir):
    params = {"beta": be.RandomWalk(pm.LogNormal.dist(-1, 0.2)), "sigma": 0.3, "gamma": 0.2}
    ages = ["child", "adult", "old"]
    params |= {"N": pd.Series([3000, 5000, 2000], ages), "I0": 3}
    params["contact"] = pd.DataFrame(np.eye(3) + 0.2, ages, ages)
    return age_seir, CASES, params, {"cases": be.Incidence("onsets")}, START


def with_a_change_between_rows(_):
    data = CASES.set_axis(pd.Index([2.0, 4, 6, 8, 10, 12, 14, 16], name="time"))
    beta = be.Step(pm.LogNormal.dist(-1, 0.2), {4.5: pm.LogNormal.dist(-2, 0.2)})
    return SIR, data, PARAMS | {"beta": beta}, {"cases": be.Incidence("infections")}, 0


@pytest.mark.parametrize("case", [by_age, with_a_change_between_rows])
def test_trajectories_are_those_of_a_fit(case, age_seir):
    model = be.build(*case(age_seir))
    problem = model.bound_problem
    assert case is by_age or len(problem.axis.shown) < len(problem.axis)
    draws = Draws.from_prior(problem, 1, seed=0)
    expected = draws.trajectories(0, None, 0).isel(chain=0, draw=0)
    unknowns = problem.parameters.unknowns
    values = {name: x.reshape(unknowns[name].slot.shape) for name, x in draws.free_values.items()}
    for name, found in at(model, list(problem.structure.results), values).items():
        np.testing.assert_allclose(found, expected[name], rtol=1e-9)
        labels = [model.coords[dim] for dim in model.named_vars_to_dims[name]]
        assert labels == [tuple(expected.indexes[dim]) for dim in expected[name].dims]


def test_a_binomial_term_by_hand_is_be_proportion(model):
    with model:
        pm.Binomial("sero", n=775, p=model["R"][50] / 10_000, observed=400)
    survey = pd.DataFrame({"sero": [400]}, [pd.Timestamp(START) + pd.Timedelta(days=50)])
    observe = OBSERVE | {"sero": be.Proportion("immune", of=775)}
    given = be.build(SIR, pd.concat([CASES, survey]).sort_index(), PARAMS, observe, START)
    for compiled in (pm.Model.compile_logp, pm.Model.compile_dlogp):
        ours, theirs = (compiled(each, **QUICK)(POINT) for each in (model, given))
        assert ours == pytest.approx(theirs, rel=1e-5)


def test_a_potential_has_its_density_and_gradient(model):
    before = [f(**QUICK)(POINT) for f in (model.compile_logp, model.compile_dlogp)]
    with model:
        pm.Potential("peak", pm.logp(pm.Normal.dist(900, 50), model["I"].max()))
    after = [f(**QUICK)(POINT) for f in (model.compile_logp, model.compile_dlogp)]

    def term(log_beta):
        run = be.simulate(SIR, PARAMS | {"beta": np.exp(log_beta)}, days=56, start=START)
        return stats.norm.logpdf(float(run["I"].max()), 900, 50)

    x = POINT["beta_log__"]
    assert after[0] - before[0] == pytest.approx(term(x), rel=1e-6)
    assert after[1] - before[1] == pytest.approx((term(x + 1e-4) - term(x - 1e-4)) / 2e-4, rel=1e-3)


def test_trajectories_cost_nothing_until_a_term_uses_them(model):
    plain = pymc_model(model.bound_problem)
    assert type(plain) is pm.Model and "date" not in plain.coords
    assert model["I"] is model["I"] and "I" in model and "X" not in model
    assert list(model.named_vars) == list(plain.named_vars) == ["beta", "cases", "solved"]
    assert [x.name for x in model.unobserved_value_vars] == ["beta_log__", "beta"]
    assert solves_in(model.logp()) == solves_in(plain.logp())
    with model:
        pm.Normal("a", model["I"][3], observed=20)
        pm.Normal("b", model["R"][3], observed=20)
    assert solves_in(pm.math.stack([model["I"], model["R"]])) == 1
    assert "a ~ Normal" in model.str_repr()
    with pytest.raises(KeyError):
        model["X"]


def test_a_column_keeps_its_name_and_the_flow_gains_an_underscore():
    data = CASES.rename(columns={"cases": "infections"})
    model = be.build(SIR, data, PARAMS, {"infections": OBSERVE["cases"]}, START)
    assert model.observed_RVs == [model["infections"]]
    run = be.simulate(SIR, PARAMS | {"beta": 0.35}, days=56, start=START)
    found = at(model, ["infections_"], {"beta": 0.35})["infections_"]
    np.testing.assert_allclose(found[1:], run["infections"][1:], rtol=1e-9)


@pytest.mark.parametrize("looked_first", [False, True])
def test_a_users_variable_may_have_a_trajectorys_name(model, looked_first):
    if looked_first:
        model["R"]
    with model:
        own = pm.Deterministic("R", model["beta"] / 0.2)
    assert model["R"] is own and "R" not in model.named_vars_to_dims
    assert model["R_"].type.shape == (57,)


@pytest.mark.parametrize(
    "claim",
    [
        lambda model: model.add_coord("date", WEEKS),
        lambda model: pm.Data("date", np.arange(8.0)),
        lambda model: pm.Data("heat", np.arange(8.0), dims="date"),
        lambda model: pm.Normal("heat", shape=8, dims="date"),
    ],
)
def test_a_user_may_give_date_another_meaning(model, claim):
    with model:
        claim(model)
    assert "date" in model.named_vars or model.dim_lengths["date"].eval() == 8
    assert model["I"].type.shape == (57,) and model.named_vars_to_dims["I"] == ("date_",)
    assert len(model.coords["date_"]) == 57


@pytest.mark.filterwarnings("ignore:The effect of Potentials")
def test_a_trajectory_is_recorded_with_its_dates_on_request(model):
    with model:
        pm.Deterministic("I", model["I"])
        prior = pm.sample_prior_predictive(2, var_names=["I", "R"], compile_kwargs={**QUICK})[
            "prior"
        ]
    assert prior["I"].dims == prior["R"].dims == ("chain", "draw", "date")
    assert prior["R"].indexes["date"].equals(pd.date_range(START, WEEKS[-1]))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("copied", [lambda model: model, lambda model: model.copy()])
def test_a_failed_solve_has_no_density_under_the_users_terms_too(model, copied):
    with model:
        pm.Normal("level", model["I"][5], 10, observed=20)
        pm.Potential("pull", -model["R"][5])
    model, stiff = copied(model), {"beta_log__": 700.0}
    assert np.isnan(at(model, ["I"], {"beta": np.exp(700)})["I"]).all()
    assert model.compile_logp(**QUICK)(stiff) == -np.inf
    assert model.compile_fn(model.datalogp, **QUICK)(stiff) == -np.inf  # What SMC weighs by.


def test_a_copy_and_a_pickle_keep_the_trajectories(model):
    expected = at(model, ["R"], {"beta": 0.35})["R"]
    for other in (model.copy(), cloudpickle.loads(cloudpickle.dumps(model))):
        np.testing.assert_array_equal(at(other, ["R"], {"beta": 0.35})["R"], expected)
