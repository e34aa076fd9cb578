"""Noise families for a part of a whole. The mean is on the data's scale: the share times `of`.

With overdispersion, the share itself scatters from report to report, as a beta distribution whose
two shapes add up to 1 / overdispersion.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scipy
from scipy import special

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi.observations.families import Family

# The solver can leave a share a hair outside 0 to 1.
_EDGE = 1e-12


def share_of(mean: Array, of: Array) -> Array:
    return arrays.library(mean).clip(mean / of, _EDGE, 1 - _EDGE)


def concentration(overdispersion: Array) -> Array:
    """The sum of a beta's or a Dirichlet's shapes."""
    # Below this it is binomial to within rounding, which would otherwise grow without limit.
    return 1 / arrays.library(overdispersion).maximum(overdispersion, 1e-10)


def _shapes(mean: Array, of: Array, overdispersion: Array) -> tuple[Array, Array]:
    total, share = concentration(overdispersion), share_of(mean, of)
    return total * share, total * (1 - share)


def _log_beta(a: Array, b: Array) -> Array:
    return arrays.gammaln(a) + arrays.gammaln(b) - arrays.gammaln(a + b)


def _log_ways(y: np.ndarray, of: np.ndarray) -> np.ndarray:
    return -np.log1p(of) - special.betaln(y + 1, of - y + 1)


def _binomial_log_density(y: np.ndarray, mean: Array, of: np.ndarray) -> Array:
    xp, share = arrays.library(mean), share_of(mean, of)
    return _log_ways(y, of) + y * xp.log(share) + (of - y) * xp.log1p(-share)


def _beta_binomial_log_density(
    y: np.ndarray, mean: Array, of: np.ndarray, overdispersion: Array
) -> Array:
    a, b = _shapes(mean, of, overdispersion)
    return _log_ways(y, of) + _log_beta(a + y, b + (of - y)) - _log_beta(a, b)


def _beta_log_density(y: np.ndarray, mean: Array, of: np.ndarray, overdispersion: Array) -> Array:
    a, b = _shapes(mean, of, overdispersion)
    return (a - 1) * np.log(y / of) + (b - 1) * np.log1p(-y / of) - _log_beta(a, b) - np.log(of)


def scattered_share(mean: Array, of: Array, v: Array, overdispersion: Array = None) -> np.ndarray:
    """The share among all who could be tested, before any are."""
    if overdispersion is None:
        return share_of(mean, of)
    return special.betaincinv(*_shapes(mean, of, overdispersion), v)


def _positives(mean: Array, u: Array, v: Array, of: Array, overdispersion: Array = None) -> Array:
    return scipy.stats.binom.ppf(u, of, scattered_share(mean, of, v, overdispersion))


def _beta_distribution(mean: Array, of: np.ndarray, overdispersion: Array) -> Array:
    # PyMC knows the density of a distribution times a constant, but cannot observe one.
    return pm.CustomDist.dist(
        *_shapes(mean, of, overdispersion),
        pt.as_tensor(of),
        dist=lambda a, b, whole, size: whole * pm.Beta.dist(a, b, size=size),
    )


_OVERDISPERSION = {"overdispersion": lambda reports: pm.Gamma.dist(0.5, 5)}

SHARE_FAMILIES = {
    "binomial": Family(
        {},
        whole=True,
        positive=True,
        distribution=lambda mean, of: pm.Binomial.dist(of.astype(int), share_of(mean, of)),
        log_density=_binomial_log_density,
        draw=_positives,
        first_format=3,
        least_mean=0.0,
        columns=("of",),
    ),
    "beta_binomial": Family(
        _OVERDISPERSION,
        whole=True,
        positive=True,
        distribution=lambda mean, of, overdispersion: pm.BetaBinomial.dist(
            *_shapes(mean, of, overdispersion), of.astype(int)
        ),
        log_density=_beta_binomial_log_density,
        draw=_positives,
        first_format=3,
        least_mean=0.0,
        columns=("of",),
    ),
    "beta": Family(
        _OVERDISPERSION,
        whole=False,
        positive=True,
        distribution=_beta_distribution,
        log_density=_beta_log_density,
        draw=lambda mean, u, v, of, overdispersion: (
            of * scattered_share(mean, of, v, overdispersion).clip(_EDGE, 1 - _EDGE)
        ),
        first_format=3,
        allows_zero=False,
        least_mean=0.0,
        columns=("of",),
    ),
}
