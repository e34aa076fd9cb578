"""Noise families: each as a PyMC distribution, a log density, and a way to draw.

Draws are monotone in the expected value for fixed random numbers, so scenarios that share a seed
differ only by what the scenario changes.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi.compiler.ir import Variable
from bayesepi.observations import tails

STUDENT_T_DEGREES = 4.0
EXACT_WITHIN = 1e-6


@dataclass(frozen=True)
class Family:
    """How reports scatter around the model's expected value. docs/development.md shows how to add one.

    The three functions take its `parameters` and `columns` as keywords.

    parameters: for each, by its argument of the observation, a default prior from the reports.
    whole: reports must be whole numbers.
    positive: the expected value must be above zero, and no report may be negative.
    distribution: (mean) -> PyMC's `.dist()`, for `be.build` and the distribution function.
    log_density: (reports, mean) -> each report's log density, constants included.
    draw: (mean, u, v) -> a report for each mean, from arrays of uniform numbers u and v.
    first_format: the oldest format of saved fits whose readers know it.
    allows_zero: a report may be exactly 0.
    least_mean: added to a positive expected value, which the solver can leave a hair below zero.
    columns: the arguments of the observation that name further columns of the data.
    log_tail: (limits, mean) -> the log probability of a report at or under each, as for
        `log_density`. Without it, the family takes no `below=`.
    reads_reporting: the functions also take the share that is reported, as `reporting`.
    """

    parameters: Mapping[str, Callable[[np.ndarray], Variable]]
    whole: bool
    positive: bool
    distribution: Callable[..., Variable]
    log_density: Callable[..., Array]
    draw: Callable[..., np.ndarray]
    first_format: int
    allows_zero: bool = True
    least_mean: float = 1e-10
    columns: tuple[str, ...] = ()
    log_tail: Callable[..., Array] | None = None
    reads_reporting: bool = False

    def log_cdf(self, y: np.ndarray, mean: Array, **arguments: Array) -> Variable:
        """A graph of the log probability of a report of at most `y`."""
        return pm.logcdf(self.distribution(mean, **arguments), y)

    def centre(self, expected: Array) -> Array:
        """The expected value, kept within what the family allows."""
        if not self.positive:
            return expected
        return arrays.library(expected).maximum(expected, 0.0) + self.least_mean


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


def _negative_binomial_draw(mean: Array, u: Array, v: Array, overdispersion: Array) -> np.ndarray:
    """A Poisson count whose mean is itself drawn, by v, from a gamma distribution."""
    return _poisson_quantile(mean * overdispersion * special.gammaincinv(1 / overdispersion, v), u)


def _negative_binomial_log_density(y: np.ndarray, mean: Array, overdispersion: Array) -> Array:
    xp = arrays.library(mean, overdispersion)
    # Below this it is Poisson to within rounding, which would otherwise grow without limit.
    overdispersion = xp.maximum(overdispersion, 1e-10)
    size, excess = 1 / overdispersion, mean * overdispersion
    ways = arrays.gammaln(y + size) - arrays.gammaln(size) - special.gammaln(y + 1)
    return ways + y * xp.log(excess) - (y + size) * xp.log1p(excess)


def _poisson_log_density(y: np.ndarray, mean: Array) -> Array:
    return y * arrays.library(mean).log(mean) - mean - special.gammaln(y + 1)


def _normal_log_density(y: np.ndarray, mean: Array, scale: Array) -> Array:
    z = (y - mean) / scale
    return -0.5 * z * z - (arrays.library(scale).log(scale) + np.log(2 * np.pi) / 2)


def _lognormal_log_density(y: np.ndarray, mean: Array, scale: Array) -> Array:
    return _normal_log_density(np.log(y), arrays.library(mean).log(mean), scale) - np.log(y)


def _gamma_log_density(y: np.ndarray, mean: Array, scale: Array) -> Array:
    """`scale` is the coefficient of variation."""
    xp, shape, ratio = arrays.library(mean, scale), 1 / (scale * scale), y / mean
    return shape * (xp.log(shape * ratio) - ratio) - arrays.gammaln(shape) - np.log(y)


def _student_t_log_density(y: np.ndarray, mean: Array, scale: Array) -> Array:
    xp, nu, z = arrays.library(mean, scale), STUDENT_T_DEGREES, (y - mean) / scale
    constant = -special.betaln(nu / 2, 0.5) - np.log(nu) / 2
    return constant - xp.log(scale) - (nu + 1) / 2 * xp.log1p(z * z / nu)


def _rounded_normal_sd(mean: Array, overdispersion: Array, reporting: Array) -> Array:
    """That of a binomial sample of the events, and more (He, Ionides and King 2010)."""
    xp = arrays.library(mean, overdispersion, reporting)
    return xp.sqrt(mean * (xp.maximum(1 - reporting, 0.0) + overdispersion * mean))


def _rounded_normal_log_density(y: Array, mean: Array, **arguments: Array) -> Array:
    """All that would round below 0 is reported as 0. The two tails are taken on their small side."""
    sd = _rounded_normal_sd(mean, **arguments)
    xp, gap = arrays.library(y, sd), abs(y - mean)
    near, far = (tails.of_normal((edge - gap) / sd) for edge in (0.5, -0.5))
    between = near + xp.log(-xp.expm1(xp.minimum(far - near, -1e-300)))
    return xp.where(y < 0.5, tails.of_normal((0.5 - mean) / sd), between)


def _rounded_normal_log_tail(limit: Array, mean: Array, **arguments: Array) -> Array:
    return tails.of_normal((limit + 0.5 - mean) / _rounded_normal_sd(mean, **arguments))


def _rounded_normal_draw(mean: Array, u: Array, v: Array, **arguments: Array) -> np.ndarray:
    return np.round(mean + _rounded_normal_sd(mean, **arguments) * special.ndtri(u)).clip(0)


def _rounded_normal_distribution(mean: Array, overdispersion: Array, reporting: Array) -> Variable:
    def by_position(function: Callable[..., Array]) -> Callable[..., Array]:
        return lambda y, m, a, b, **_: function(y, m, overdispersion=a, reporting=b)

    def random(m: Array, a: Array, b: Array, rng: np.random.Generator, size: Array) -> np.ndarray:
        u = rng.random(np.broadcast(m, a, b).shape if size is None else size)
        return _rounded_normal_draw(m, u, u, overdispersion=a, reporting=b)

    return pm.CustomDist.dist(
        *map(pt.as_tensor, (mean, overdispersion, reporting)),
        logp=by_position(_rounded_normal_log_density),
        logcdf=by_position(_rounded_normal_log_tail),
        random=random,
        dtype="int64",
    )


def _of_the_reports_size(reports: np.ndarray) -> Variable:
    """The default prior of a scale that is in the data's own units."""
    return pm.HalfNormal.dist(np.float64(np.sqrt(np.mean(reports**2.0)) or 1.0))


FAMILIES = {
    "negative_binomial": Family(
        {"overdispersion": lambda reports: pm.Gamma.dist(0.5, 0.5)},
        whole=True,
        positive=True,
        distribution=lambda mean, overdispersion: pm.NegativeBinomial.dist(
            mean, 1 / overdispersion
        ),
        log_density=_negative_binomial_log_density,
        draw=_negative_binomial_draw,
        log_tail=tails.of_counts(_negative_binomial_log_density),
        first_format=1,
    ),
    "poisson": Family(
        {},
        whole=True,
        positive=True,
        distribution=pm.Poisson.dist,
        log_density=_poisson_log_density,
        draw=lambda mean, u, v: _poisson_quantile(mean, u),
        log_tail=tails.of_counts(_poisson_log_density),
        first_format=1,
    ),
    "normal": Family(
        {"scale": _of_the_reports_size},
        whole=False,
        positive=False,
        distribution=lambda mean, scale: pm.Normal.dist(mean, scale),
        log_density=_normal_log_density,
        draw=lambda mean, u, v, scale: mean + scale * special.ndtri(u),
        log_tail=lambda limit, mean, scale: tails.of_normal((limit - mean) / scale),
        first_format=1,
    ),
    "lognormal": Family(
        {"scale": lambda reports: pm.HalfNormal.dist(np.float64(1.0))},
        whole=False,
        positive=True,
        distribution=lambda mean, scale: pm.LogNormal.dist(pt.log(mean), scale),
        log_density=_lognormal_log_density,
        draw=lambda mean, u, v, scale: mean * np.exp(scale * special.ndtri(u)),
        log_tail=lambda limit, mean, scale: tails.of_normal(
            (np.log(limit) - arrays.library(mean).log(mean)) / scale
        ),
        first_format=1,
        allows_zero=False,
        least_mean=1e-100,  # Its reports may be in any unit, however small.
    ),
    "student_t": Family(
        {"scale": _of_the_reports_size},
        whole=False,
        positive=False,
        distribution=lambda mean, scale: pm.StudentT.dist(STUDENT_T_DEGREES, mu=mean, sigma=scale),
        log_density=_student_t_log_density,
        draw=lambda mean, u, v, scale: mean + scale * special.stdtrit(STUDENT_T_DEGREES, u),
        log_tail=lambda limit, mean, scale: tails.of_student_t4((limit - mean) / scale),
        first_format=1,
    ),
    "gamma": Family(
        {"scale": lambda reports: pm.HalfNormal.dist(np.float64(1.0))},
        whole=False,
        positive=True,
        distribution=lambda mean, scale: pm.Gamma.dist(scale**-2, scale**-2 / mean),
        log_density=_gamma_log_density,
        draw=lambda mean, u, v, scale: mean * scale**2 * special.gammaincinv(scale**-2.0, u),
        log_tail=lambda limit, mean, scale: tails.of_gamma(limit / mean, 1 / (scale * scale)),
        first_format=3,
        allows_zero=False,
        least_mean=1e-100,
    ),
    "rounded_normal": Family(
        {"overdispersion": lambda reports: pm.Gamma.dist(0.5, 0.5)},
        whole=True,
        positive=True,
        distribution=_rounded_normal_distribution,
        log_density=_rounded_normal_log_density,
        draw=_rounded_normal_draw,
        log_tail=_rounded_normal_log_tail,
        first_format=3,
        reads_reporting=True,
    ),
    # For a stochastic model alone, whose paths can hit a count.
    "exact": Family(
        {},
        whole=True,
        positive=True,
        distribution=pm.DiracDelta.dist,
        log_density=lambda y, mean: np.where(np.abs(y - mean) < EXACT_WITHIN, 0.0, -np.inf),
        draw=lambda mean, u, v: mean,
        first_format=3,
        least_mean=0.0,
    ),
}
