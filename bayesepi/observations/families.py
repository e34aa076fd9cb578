"""Noise families: each as a PyMC distribution, a log density, and a way to draw.

Draws are monotone in the expected value for fixed random numbers, so scenarios that share a seed
differ only by what the scenario changes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array

STUDENT_T_DEGREES = 4.0
# Added to expected counts, which the solver can leave a hair below zero.
_MIN_MEAN = 1e-10


@dataclass(frozen=True)
class Family:
    """How reports scatter around the model's expected value. docs/development.md shows how to add one.

    spread: the observation's argument for its one parameter: "overdispersion", "scale" or None.
    whole: reports must be whole numbers.
    positive: the expected value must be above zero, and no report may be negative.
    register: (name, mean, spread, **keywords) -> the observed PyMC variable, for `be.build`.
    log_density: (reports, mean, spread) -> each report's log density, constants included.
    draw: (mean, spread, u, v) -> a report for each mean, from arrays of uniform numbers u and v.
    allows_zero: a report may be exactly 0.
    """

    spread: str | None
    whole: bool
    positive: bool
    register: Callable[..., Any]
    log_density: Callable[[np.ndarray, Array, Array], Array]
    draw: Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    allows_zero: bool = True

    def centre(self, expected: Array) -> Array:
        """The expected value, kept within what the family allows."""
        if not self.positive:
            return expected
        return arrays.library(expected).maximum(expected, 0.0) + _MIN_MEAN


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


def _negative_binomial_draw(mean: Array, spread: Array, u: Array, v: Array) -> np.ndarray:
    """A Poisson count whose mean is itself drawn, by v, from a gamma distribution."""
    return _poisson_quantile(mean * spread * special.gammaincinv(1 / spread, v), u)


def _gammaln(x: Array) -> Array:
    return pt.gammaln(x) if arrays.library(x) is pt else special.gammaln(x)


def _negative_binomial_log_density(y: np.ndarray, mean: Array, spread: Array) -> Array:
    xp = arrays.library(mean, spread)
    # Below this it is Poisson to within rounding, which would otherwise grow without limit.
    spread = xp.maximum(spread, 1e-10)
    size, excess = 1 / spread, mean * spread
    ways = _gammaln(y + size) - _gammaln(size) - special.gammaln(y + 1)
    return ways + y * xp.log(excess) - (y + size) * xp.log1p(excess)


def _poisson_log_density(y: np.ndarray, mean: Array, spread: Array) -> Array:
    return y * arrays.library(mean).log(mean) - mean - special.gammaln(y + 1)


def _normal_log_density(y: np.ndarray, mean: Array, spread: Array) -> Array:
    z = (y - mean) / spread
    return -0.5 * z * z - (arrays.library(spread).log(spread) + np.log(2 * np.pi) / 2)


def _lognormal_log_density(y: np.ndarray, mean: Array, spread: Array) -> Array:
    return _normal_log_density(np.log(y), arrays.library(mean).log(mean), spread) - np.log(y)


def _student_t_log_density(y: np.ndarray, mean: Array, spread: Array) -> Array:
    xp, nu, z = arrays.library(mean, spread), STUDENT_T_DEGREES, (y - mean) / spread
    constant = -special.betaln(nu / 2, 0.5) - np.log(nu) / 2
    return constant - xp.log(spread) - (nu + 1) / 2 * xp.log1p(z * z / nu)


FAMILIES = {
    "negative_binomial": Family(
        "overdispersion",
        whole=True,
        positive=True,
        register=lambda name, mean, spread, **kw: pm.NegativeBinomial(name, mean, 1 / spread, **kw),
        log_density=_negative_binomial_log_density,
        draw=_negative_binomial_draw,
    ),
    "poisson": Family(
        None,
        whole=True,
        positive=True,
        register=lambda name, mean, spread, **kw: pm.Poisson(name, mean, **kw),
        log_density=_poisson_log_density,
        draw=lambda mean, spread, u, v: _poisson_quantile(mean, u),
    ),
    "normal": Family(
        "scale",
        whole=False,
        positive=False,
        register=lambda name, mean, spread, **kw: pm.Normal(name, mean, spread, **kw),
        log_density=_normal_log_density,
        draw=lambda mean, spread, u, v: mean + spread * special.ndtri(u),
    ),
    "lognormal": Family(
        "scale",
        whole=False,
        positive=True,
        register=lambda name, mean, spread, **kw: pm.LogNormal(name, pt.log(mean), spread, **kw),
        log_density=_lognormal_log_density,
        draw=lambda mean, spread, u, v: mean * np.exp(spread * special.ndtri(u)),
        allows_zero=False,
    ),
    "student_t": Family(
        "scale",
        whole=False,
        positive=False,
        register=lambda name, mean, spread, **kw: pm.StudentT(
            name, STUDENT_T_DEGREES, mu=mean, sigma=spread, **kw
        ),
        log_density=_student_t_log_density,
        draw=lambda mean, spread, u, v: mean + spread * special.stdtrit(STUDENT_T_DEGREES, u),
    ),
}
