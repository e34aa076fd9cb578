"""The vector samplers and their elementary functions, against SciPy."""

import numba
import numpy as np
import pytest
from scipy import stats

from bayesepi.compiler.blocks import LANES
from bayesepi.compiler.native import doubles
from bayesepi.solver.stochastic import elementary, variates
from bayesepi.solver.stochastic.variates import DRAWN, FIRST, SECOND

BLOCKS = 2000
# Shared among some forty tests, each of half a million draws.
LEAST_P = 1e-4


@numba.njit
def _draw(kind, address, first, second, lanes, particle, out):
    work = doubles(address)
    for block in range(len(out)):
        for i in range(lanes):
            work[FIRST + i], work[SECOND + i] = first[i], second[i]
        stream = elementary.substream(1, block)
        if kind == 0:
            variates.binomial(lanes, stream, particle, work)
        elif kind == 1:
            variates.poisson(lanes, stream, particle, work)
        else:
            variates.gamma(lanes, stream, particle, work)
        for i in range(lanes):
            out[block, i] = work[DRAWN + i]


def draws(kind, first, second=0.0, lanes=LANES, particle=0, blocks=BLOCKS):
    work, out = np.zeros(variates.ROOM), np.empty((blocks, lanes))
    _draw(
        kind,
        work.ctypes.data,
        first + np.zeros(lanes),
        second + np.zeros(lanes),
        lanes,
        particle,
        out,
    )
    return out


def chi_square(values, law):
    levels = np.r_[1e-4, 1e-3, np.linspace(0.01, 0.99, 99), 1 - 1e-3, 1 - 1e-4]
    edges = np.unique(law.ppf(levels))
    edges = edges[law.sf(edges) > 2e-5]
    counts = np.bincount(np.searchsorted(edges, values.ravel()), minlength=len(edges) + 1)
    return stats.chisquare(counts, np.diff(np.r_[0, law.cdf(edges), 1]) * values.size).pvalue


@pytest.mark.parametrize(
    ("n", "p"),
    [
        *[(1, 0.3), (2, 0.5), (7, 0.93), (39, 0.5), (41, 0.5), (60, 0.34), (100, 0.199)],
        *[(100, 0.201), (1000, 0.001), (1000, 0.7), (1000, 0.97), (1000, 0.9999), (1e5, 1 - 1e-6)],
        *[(1e6, 2.1e-5), (1e6, 0.4), (1.4e9, 1e-9), (1.4e9, 2e-8), (1.4e9, 0.2), (1e12, 0.6)],
    ],
)
def test_binomial(n, p):
    values = draws(0, n, -np.log1p(-p))
    assert (values % 1 == 0).all() and values.min() >= 0 and values.max() <= n
    assert chi_square(values, stats.binom(int(n), p)) > LEAST_P


def test_binomial_at_its_ends():
    assert not draws(0, 0.0, 3.0, blocks=5).any()
    assert not draws(0, 500.0, 0.0, blocks=5).any()
    assert (draws(0, 500.0, 1e6, blocks=5) == 500).all()


@pytest.mark.parametrize("mean", [0.001, 1, 19.9, 20, 35, 1000, 1e9])
def test_poisson(mean):
    assert chi_square(draws(1, mean), stats.poisson(mean)) > LEAST_P


@pytest.mark.parametrize("shape", [0.02, 0.355, 0.99, 1, 2.5, 100, 1e8])
def test_gamma(shape):
    assert chi_square(draws(2, shape), stats.gamma(shape, scale=1 / shape)) > LEAST_P


def test_lanes_of_all_sorts_are_independent_and_each_can_be_drawn_again_alone():
    rng = np.random.default_rng(0)
    n, hazard = np.round(10 ** rng.uniform(1, 5, LANES)), 10 ** rng.uniform(-1.5, 0.3, LANES)
    together = draws(0, n, hazard, particle=512)
    law = stats.binom(n.astype(int), -np.expm1(-hazard))
    levels = law.cdf(together) - rng.random(together.shape) * law.pmf(together)
    assert chi_square(levels, stats.uniform()) > LEAST_P
    for neighbours in (levels, levels.T):
        assert stats.pearsonr(neighbours[1:].ravel(), neighbours[:-1].ravel()).pvalue > LEAST_P
    for lane in range(0, LANES, 15):
        alone = draws(0, n[lane], hazard[lane], lanes=1, particle=512 + lane)
        np.testing.assert_array_equal(alone[:, 0], together[:, lane])


@numba.njit
def _verdicts(n, p, u, v):
    out = np.empty((len(n), 4))
    for i in range(len(n)):
        k, height = variates.binomial_proposal(n[i], p[i], u[i], v[i])
        given = (n[i], p[i], k, np.log(height))
        out[i] = k, given[3], variates.binomial_guess(*given), variates.binomial_test(*given)
    return out


@pytest.mark.slow
def test_the_short_series_never_decide_otherwise_than_the_probabilities():
    rng = np.random.default_rng(0)
    mean, p = 20 * 10 ** (4 * rng.random(10**6) ** 3), 0.5 * rng.random(10**6) ** 3 + 1e-4
    n = np.ceil(mean / p)
    k, log_height, guess, test = _verdicts(n, p, *rng.random((2, 10**6))).T
    is_decided = guess != -2
    assert is_decided.mean() > 0.97
    np.testing.assert_array_equal(guess[is_decided], test[is_decided])
    ratio = stats.binom.logpmf(k, n, p) - stats.binom.logpmf(np.floor((n + 1) * p), n, p)
    is_clear = np.abs(ratio - log_height) > 1e-4
    np.testing.assert_array_equal(test[is_clear] >= 0, (log_height <= ratio)[is_clear])


@pytest.mark.parametrize("name", ["exp", "expm1", "log"])
def test_elementary_functions(name):
    x = np.geomspace(1e-300, 1e300 if name == "log" else 690, 20_001)
    x = np.r_[x, 1 + np.linspace(-1e-6, 1e-6, 101)] if name == "log" else np.r_[-x, x]
    function = getattr(elementary, name)
    found = numba.njit(lambda x: np.array([function(each) for each in x]))(x)
    np.testing.assert_allclose(found, getattr(np, name)(x), rtol=2e-13)
