"""The compiled change of variables, against its NumPy twin and finite differences."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesepi as be
from bayesepi.inference.mode_search import find_modes
from bayesepi.inference.reparam.linear_scale import LinearScale
from bayesepi.inference.reparam.ridge_map import RidgeMap
from bayesepi.inference.reparam.transform import Reparameterisation
from bayesepi.problem.problem import Problem

DATES = pd.date_range("2024-01-01", periods=8)
COUNTS = pd.DataFrame({"y": [3, 0, 5, 2, 4, 1, 2, 6]}, DATES)


@pytest.mark.parametrize("is_linear", [False, True])
def test_the_change_of_variables_has_the_right_jacobian_and_gradient(tap, is_linear):
    params = {"rate": be.RandomWalk(pm.Uniform.dist(1, 9), every=2)}
    observe = {"y": be.Incidence("drip", reporting=pm.Beta.dist(4, 2))}
    modes = find_modes(Problem(tap.structure, COUNTS, params, observe), seed=0)
    old, size, rng = modes.reparam, modes.density.size, np.random.default_rng(0)
    cloud = rng.normal(size=(300, size))
    cloud[:, 0] += cloud[:, 1] ** 2
    ridge = RidgeMap(cloud, np.array([0, 1, size - 2, size - 1]), np.array([1 / 8, -1, -1, 0]))
    linear = LinearScale(cloud, [size - 1, 1], [-2.0, 0.5]) if is_linear else None
    reparam = Reparameterisation(old.program, old.centre, old.matrix, old.blocks, ridge, linear)
    z, steps = rng.normal(0, 0.5, size), 1e-6 * np.eye(size)
    x, (logp, gradient) = reparam.to_model(z), reparam.with_gradient(z)

    jacobian = (reparam.to_model(z + steps) - reparam.to_model(z - steps)) / 2e-6
    volume = np.linalg.slogdet(jacobian)[1] - np.linalg.slogdet(old.matrix)[1]
    assert logp == pytest.approx(modes.density.with_gradient(x)[0] + volume, abs=1e-6)
    assert reparam.log_jacobian(x) == pytest.approx(volume, abs=1e-6)
    np.testing.assert_allclose(reparam.from_model(x), z, atol=1e-10)
    differences = [
        (reparam.with_gradient(z + h)[0] - reparam.with_gradient(z - h)[0]) / 2e-6 for h in steps
    ]
    np.testing.assert_allclose(gradient, differences, atol=1e-6)
