"""The adjoint against finite differences, through each way of running the Ops."""

import pickle

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.traversal import ancestors

import bayesepi as be
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.solver.buffers import TAPE_ROWS_PER_DAY
from bayesepi.solver.pytensor_ops import Solve
from bayesepi.solver.vm.assembler import Program

DAYS = 12


def by_differences(function, x, step=1e-6):
    steps = np.diag(step * np.abs(x))
    return np.array([(function(x + h) - function(x - h)) / (2 * h.sum()) for h in steps])


def forced(time):
    """Forcing, a parameter in the initial state and in an output, and flows that share a name."""
    m = be.Model(time=time)
    S, I, R = m.compartments("S I R")
    beta, gamma, I0 = m.parameters("beta gamma I0")
    m.flow(S, I, beta * (1 + 0.3 * pt.sin(m.t)) * S * I**0.9 / 500, name="new")
    m.flow(None, I, 0.1 * gamma, name="new")
    m.flow(I, R, gamma * I)
    m.initial(S=500 - I0, I=I0 * beta)
    m.output("load", beta * pt.sqrt(I) + m.t)
    return m


def cost_graph(model, x):
    solved = model.solve({"gamma": x[0], "I0": x[1], "beta": x[2:]}, days=DAYS)
    weights = np.random.default_rng(0).normal(size=(len(solved), DAYS + 1))
    return sum((w * series).sum() for w, series in zip(weights, solved.values(), strict=True))


POINT = np.r_[0.3, 4.0, np.repeat([0.9, 0.5, 0.7], [4, 4, 5])]


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_gradient_equals_finite_differences(time):
    x = pt.tensor(shape=POINT.shape)
    cost = cost_graph(forced(time), x)
    gradient = pytensor.grad(cost, x)
    compiled = Program([x], [cost, gradient])
    expected = by_differences(lambda point: compiled(point)[0], POINT)
    np.testing.assert_allclose(compiled(POINT)[1:], expected, rtol=2e-6)
    in_python = gradient.eval({x: POINT}, mode="FAST_COMPILE")
    np.testing.assert_allclose(in_python, expected, rtol=2e-6)


@pytest.mark.slow
def test_gradient_through_kept_products_and_coefficients_that_change():
    m = be.Model(dims={"age": range(5)})
    S, I = m.compartments("S I")
    opening, gamma = m.parameters("opening gamma")
    N = m.parameters("N", dims="age")
    home, work = m.parameters("home work", dims=("age", "age"))
    m.flow(S, I, S * ((home + opening * work) @ (I / N)), name="new")
    m.flow(I, None, I / (1 + gamma**2))
    m.initial(S=N, I=10)
    assert m.structure.system.forward[1].kept == 5
    rng, x = np.random.default_rng(0), pt.tensor(shape=(31 + DAYS + 1,))
    params = {"gamma": x[0], "N": x[1:6], "home": x[6:31].reshape((5, 5)), "opening": x[31:]}
    params["work"] = pd.DataFrame(rng.uniform(0, 0.2, (5, 5)))
    cost = (m.solve(params, days=DAYS)["new"] * rng.normal(size=(DAYS + 1, 5))).sum()
    point = np.r_[
        2.0, rng.uniform(500, 900, 5), rng.uniform(0.05, 0.2, 25), np.repeat([1, 0.3], [6, 7])
    ]
    compiled = Program([x], [cost, pt.specify_shape(pytensor.grad(cost, x), x.type.shape)])
    expected = by_differences(lambda point: compiled(point)[0], point, 1e-5)
    np.testing.assert_allclose(compiled(point)[1:], expected, rtol=2e-6)


@pytest.mark.slow
def test_the_ops_run_under_pytensors_numba_backend_after_pickling():
    x = pt.tensor(shape=POINT.shape)
    x, cost = pickle.loads(pickle.dumps((x, cost_graph(forced("continuous"), x))))
    function = pytensor.function([x], [cost, pytensor.grad(cost, x)], mode="NUMBA")
    expected = by_differences(lambda point: function(point)[0], POINT)
    np.testing.assert_allclose(function(POINT)[1], expected, rtol=2e-6)


def test_a_stiff_solve_outgrows_its_first_tape():
    x = pt.tensor(shape=(2,))
    solved = be.models.sir().solve({"beta": x[0], "gamma": x[1], "N": 1e3, "I0": 1}, days=3)
    cost = solved["R"].sum()
    point, gradient = np.array([300.0, 0.4]), pytensor.grad(cost, x)
    (solve,) = {v.owner for v in ancestors([cost]) if v.owner and isinstance(v.owner.op, Solve)}
    (tape,) = evaluate([solve.outputs[1]], {x: point})
    assert len(tape) > TAPE_ROWS_PER_DAY * (4 + 8), "The steps must not fit the tape as first made."
    compiled = Program([x], [cost, gradient])
    expected = by_differences(lambda point: compiled(point)[0], point)
    np.testing.assert_allclose(compiled(point)[1:], expected, rtol=1e-4)
    np.testing.assert_allclose(evaluate([gradient], {x: point})[0], expected, rtol=1e-4)


@pytest.mark.slow
def test_an_op_outside_the_fast_path_goes_through_pytensor():
    from scipy.special import erfinv

    m = be.Model()
    y, rate = m.compartments("y"), m.parameters("rate")
    m.flow(y, None, pt.erfinv(rate + 1e-300 * y) * y)
    m.initial(y=10)
    x = pt.dscalar()
    last = m.solve({"rate": x}, days=2)["y"][-1]
    value, slope = evaluate([last, pytensor.grad(last, x)], {x: np.array(0.7)})
    exact = 10 * np.exp(-2 * erfinv(0.7))
    assert value == pytest.approx(exact, rel=1e-5)
    assert slope == pytest.approx(-exact * np.sqrt(np.pi) * np.exp(erfinv(0.7) ** 2), rel=1e-4)


def test_a_failed_solve_is_nan():
    solved = be.models.sir().solve({"beta": 1, "gamma": 1, "N": 10, "I0": pt.as_tensor(20.0)}, 3)
    assert np.isnan(evaluate([solved["I"]], {})[0]).all()
    x = pt.dscalar()
    last = be.models.sir().solve({"beta": 1, "gamma": 1, "N": 10, "I0": x}, 3)["I"][-1]
    compiled = Program([x], [last])
    assert [np.isnan(compiled(np.array([I0]))[0]) for I0 in (1, 20, 1)] == [False, True, False]
