"""Generated code, and the stored form of a graph, against PyTensor's own evaluation."""

import json

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special

from bayesepi.compiler.from_pytensor import tabulate
from bayesepi.compiler.functions import Function
from bayesepi.compiler.ir import Expression
from bayesepi.solver.batch import linearise
from bayesepi.solver.vm.assembler import Program

rng = np.random.default_rng(0)
s, v, M = pt.tensor(shape=()), pt.tensor(shape=(3,)), pt.tensor(shape=(3, 4))
INPUTS = [s, v, M]
VALUES = [np.array(0.7), rng.uniform(0.2, 0.9, 3), rng.uniform(0.2, 0.9, (3, 4))]

GRAPHS = {
    "scalars": [
        pt.exp(-s) * pt.log1p(s) / pt.sqrt(s) - pt.tanh(s) ** 2 + s**s + pt.cos(s) % 0.3,
        pt.switch((s > 0.5) & ~(s > 0.9), pt.maximum(s, 0.1), pt.minimum(s, 0.2)) + abs(-s),
        pt.sigmoid(s) + pt.softplus(s) + pt.clip(s, 0, 0.8) + pt.gammaln(s) + pt.erf(s) * (s < 1),
    ],
    "products": [
        v @ M,
        M @ M.T,
        M.T @ (v / v.sum()),
        pt.outer(v, v) * s,
        v @ v,
        (v[:, None] * M).T,
    ],
    "reductions": [M.sum(0), M.sum(1), M.mean(), M.max(axis=0), M.cumsum(axis=1), v.cumsum()],
    "indexing": [
        v[0] * v[1:],
        M[[2, 0, 2]][:, ::-1],
        pt.inc_subtensor(v[[0, 0, 2]], M[1, :3]),
        pt.set_subtensor(M[1:, 0], s),
        pt.concatenate([v, M.ravel(), [2.0]]),
        pt.stack([s, 1.0, v[1]]),
        M.T.reshape((2, 6)),
        pt.roll(v, 1),
    ],
}


@pytest.mark.parametrize("kind", GRAPHS)
def test_values_and_gradients_agree_with_pytensor(kind):
    cost = sum(pt.sin(graph).sum() for graph in GRAPHS[kind])
    results = [*GRAPHS[kind], *pytensor.grad(cost, INPUTS, disconnected_inputs="ignore")]
    expected = pytensor.function(INPUTS, results, mode="FAST_COMPILE", on_unused_input="ignore")(
        *VALUES
    )
    results = [pt.specify_shape(r, x.shape) for r, x in zip(results, expected, strict=True)]
    table = Expression.from_json(json.loads(json.dumps(tabulate(INPUTS, results).to_json())))

    point, flat = (np.concatenate([x.ravel() for x in group]) for group in (VALUES, expected))
    np.testing.assert_allclose(Program(INPUTS, results)(point), flat, 1e-11, 1e-13)
    kernel = Function(pt.dscalar(), [], INPUTS, results)
    generated, _ = linearise(kernel, np.zeros(1), np.zeros((1, 0)), point, np.arange(len(flat)))
    np.testing.assert_allclose(generated[0], flat, 1e-11, 1e-13)
    rebuilt = pytensor.function(
        INPUTS, table.to_graph(INPUTS), mode="FAST_COMPILE", on_unused_input="ignore"
    )(*VALUES)
    for ours, theirs in zip(rebuilt, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, 1e-11, 1e-13)


SPECIAL = {pt.log: np.log, pt.log1p: np.log1p, pt.psi: special.digamma, pt.gammaln: special.gammaln}
ORDINARY = np.r_[np.logspace(-299, 299, 3000), np.linspace(0.01, 25, 2500), 1 + np.logspace(-15, 0)]


@pytest.mark.parametrize("function", SPECIAL, ids=str)
@pytest.mark.parametrize("odd_ones", [[], [-0.5], [-3.3], [1e-305], [1e303], [np.inf], [np.nan]])
def test_special_functions_agree_with_scipy(function, odd_ones):
    points = np.r_[ORDINARY, odd_ones]
    x = pt.tensor(shape=points.shape)
    with np.errstate(all="ignore"):
        expected = SPECIAL[function](points)
    # The gamma functions have roots, near which only the absolute error can be small.
    limits = (1e-15, 0) if function in (pt.log, pt.log1p) else (1e-14, 2e-14)
    np.testing.assert_allclose(Program([x], [function(x)])(points), expected, *limits)


def test_the_logarithm_of_zero_is_minus_infinity():
    x = pt.tensor(shape=(2,))
    assert Program([x], [pt.log(x)])(np.array([0.0, 1.0])).tolist() == [-np.inf, 0.0]


@pytest.mark.parametrize("shape", [(2, 3), (16, 16), (37, 70)])
def test_products_of_a_matrix_and_a_vector_agree_with_numpy(shape):
    values = [rng.normal(size=size) for size in (shape, shape[0], shape[1])]
    inputs = [pt.tensor(shape=value.shape) for value in values]

    def products(matrix, left, right):
        fixed = values[0][::-1]
        return [
            *(matrix @ right, left @ matrix, matrix.T @ (2 * left), right @ matrix.T),
            *(
                (matrix * right).sum(axis=1),
                (matrix.T * left).sum(axis=1),
                left @ (matrix * matrix),
            ),
            *((right * fixed).sum(axis=1), (fixed * left[:, None]).sum(axis=0)),
        ]

    expected = np.concatenate(products(*values))
    point = np.concatenate([value.ravel() for value in values])
    kernel = Function(pt.dscalar(), [], inputs, products(*inputs))
    found, _ = linearise(kernel, np.zeros(1), np.zeros((1, 0)), point, np.arange(len(expected)))
    np.testing.assert_allclose(found[0], expected, 1e-11, 1e-13)


def test_a_program_compiles_nothing_of_its_own():
    def program(size, function):
        x = pt.tensor(shape=(size,))
        return Program([x], [function(x - np.arange(1.0, size + 1)).sum()])

    squares, magnitudes = program(50, pt.square), program(3, pt.abs)
    assert squares.function is magnitudes.function
    assert squares(np.zeros(50))[0] == 50 * 51 * 101 / 6
    assert magnitudes(np.zeros(3))[0] == 6
