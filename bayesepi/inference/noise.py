"""Noise families: each as a PyMC distribution, a log density in NumPy, and a way to draw.

Draws are monotone in the expected value for fixed random numbers, so scenarios that share a seed
differ only by what the scenario changes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats

from bayesepi.inference import arrays
from bayesepi.inference.arrays import Array

STUDENT_T_DEGREES = 4.0
# Added to expected counts, which the solver can leave a hair below zero.
_LEAST_MEAN = 1e-10


@dataclass(frozen=True)
class Family:
    """`spread` names its parameter, if it has one. `quantile` turns two uniforms into a draw."""

    spread: str | None
    whole: bool
    positive: bool
    register: Callable[..., Any]
    log_density: Callable[..., np.ndarray]
    quantile: Callable[..., np.ndarray]

    def centre(self, expected: Array) -> Array:
        """The expected value, kept within what the family allows."""
        if not self.positive:
            return expected
        return arrays.library(expected).maximum(expected, 0.0) + _LEAST_MEAN


def _poisson_quantile(mean: np.ndarray, u: np.ndarray) -> np.ndarray:
    """A Cornish-Fisher guess, then exact steps. Unlike NumPy's sampler it takes any mean."""
    z = special.ndtri(u)
    count = np.maximum(np.floor(mean + np.sqrt(mean) * z + (z * z + 2) / 6), 0.0)
    # Beyond a mean of a million the guess is right to a small fraction of one case.
    flat, mean, u = count.reshape(-1), mean.ravel(), u.ravel()
    todo = np.flatnonzero(mean < 1e6)
    while todo.size:
        k, m = flat[todo], mean[todo]
        move = 1.0 * (special.pdtr(k, m) < u[todo]) - (
            (k > 0) & (special.pdtr(k - 1, m) >= u[todo])
        )
        flat[todo] += move
        todo = todo[move != 0]
    return flat.reshape(count.shape)


def _negative_binomial_quantile(mean: Array, spread: Array, u: Array, v: Array) -> np.ndarray:
    return _poisson_quantile(mean * spread * special.gammaincinv(1 / spread, v), u)


def _negative_binomial_log_density(y: Array, mean: Array, spread: Array) -> np.ndarray:
    size = 1 / spread
    ways = -special.betaln(size, y + 1) - np.log(size + y)
    return ways - (size + y) * np.log1p(mean * spread) + special.xlogy(y, mean * spread)


FAMILIES = {
    "negative_binomial": Family(
        "overdispersion",
        whole=True,
        positive=True,
        register=lambda name, mean, spread, **kw: pm.NegativeBinomial(name, mean, 1 / spread, **kw),
        log_density=_negative_binomial_log_density,
        quantile=_negative_binomial_quantile,
    ),
    "poisson": Family(
        None,
        whole=True,
        positive=True,
        register=lambda name, mean, spread, **kw: pm.Poisson(name, mean, **kw),
        log_density=lambda y, mean, spread: stats.poisson.logpmf(y, mean),
        quantile=lambda mean, spread, u, v: _poisson_quantile(mean, u),
    ),
    "normal": Family(
        "scale",
        whole=False,
        positive=False,
        register=lambda name, mean, spread, **kw: pm.Normal(name, mean, spread, **kw),
        log_density=stats.norm.logpdf,
        quantile=lambda mean, spread, u, v: mean + spread * special.ndtri(u),
    ),
    "lognormal": Family(
        "scale",
        whole=False,
        positive=True,
        register=lambda name, mean, spread, **kw: pm.LogNormal(name, pt.log(mean), spread, **kw),
        log_density=lambda y, mean, spread: stats.lognorm.logpdf(y, spread, scale=mean),
        quantile=lambda mean, spread, u, v: mean * np.exp(spread * special.ndtri(u)),
    ),
    "student_t": Family(
        "scale",
        whole=False,
        positive=False,
        register=lambda name, mean, spread, **kw: pm.StudentT(
            name, STUDENT_T_DEGREES, mu=mean, sigma=spread, **kw
        ),
        log_density=lambda y, mean, spread: stats.t.logpdf(y, STUDENT_T_DEGREES, mean, spread),
        quantile=lambda mean, spread, u, v: mean + spread * special.stdtrit(STUDENT_T_DEGREES, u),
    ),
}
