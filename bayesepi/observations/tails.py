"""The log probability of a report at or under a limit, for the likelihood of a censored value.

PyMC's distribution functions use operations that the compiled density lacks, and whose gradients
are loops. These use only those of `compiler/operations.py`, on graphs and on NumPy arrays alike.
"""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import zero_grad
from scipy import special

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array

# Nodes and weights for an integral from 0 to infinity: the trapezoidal rule after the change of
# variable x = exp(t - exp(-t)) of Takahasi and Mori (1974).
_STEP = 0.2
_T = np.arange(-3.0, 4.7, _STEP)
_NODES = np.exp(_T - np.exp(-_T))
_WEIGHTS = _STEP * _NODES * (1 + np.exp(-_T))


def of_normal(z: Array) -> Array:
    if arrays.library(z) is np:
        return special.log_ndtr(z)
    # Each side is written for its own half, and held there, so that neither overflows.
    low, high = (pt.switch(side, z, 0.0) / np.sqrt(2) for side in (z < 0, z >= 0))
    return pt.switch(z < 0, pt.log(pt.erfcx(-low) / 2) - low * low, pt.log1p(-pt.erfc(high) / 2))


def of_student_t4(z: Array) -> Array:
    """With s = z / sqrt(4 + z^2), the distribution function is (1 + s)^2 (2 - s) / 4."""
    xp = arrays.library(z)
    s = z / xp.sqrt(4 + z * z)
    one_plus_s = xp.where(z < 0, 4 / ((4 + z * z) * (1 + abs(s))), 1 + s)
    return 2 * xp.log(one_plus_s) + xp.log((2 - s) / 4)


def of_gamma(ratio: Array, shape: Array) -> Array:
    """For a limit that is `ratio` times the mean.

    The density of u = log(report / mean) is proportional to exp(shape (u - e^u)), with its peak at 0.
    It is integrated from the limit away from that peak, on the scale on which it falls off there.
    """
    xp = arrays.library(ratio, shape)
    edge = xp.log(ratio)
    is_low = edge < 0
    slope = shape * xp.where(is_low, 1 - ratio, ratio - 1)
    width = 1 / (
        slope + xp.where(is_low, xp.minimum(xp.sqrt(shape), shape * 4), xp.sqrt(shape * ratio) + 1)
    )
    away = xp.minimum((xp.where(is_low, -1.0, 1.0) * width)[..., None] * _NODES, 50.0)
    falls = xp.exp(shape[..., None] * (away - ratio[..., None] * xp.expm1(away)))
    at_edge = shape * (xp.log(shape) + edge - ratio) - arrays.gammaln(shape)
    tail = at_edge + xp.log(width * (falls * _WEIGHTS).sum(axis=-1))
    return xp.where(is_low, tail, xp.log1p(-xp.exp(xp.where(is_low, -1.0, tail))))


def of_counts(log_density: Callable[..., Array]) -> Callable[..., Array]:
    """The sum of a family's probabilities from 0 up to each limit."""

    def tail(limit: np.ndarray, mean: Array, **arguments: Array) -> Array:
        counts = np.arange(int(limit.max()) + 1)
        each = log_density(
            counts, mean[..., None], **{n: x[..., None] for n, x in arguments.items()}
        )
        each = each + np.where(counts <= limit[..., None], 0.0, -1e300)
        if arrays.library(each) is np:
            return special.logsumexp(each, axis=-1)
        largest = zero_grad(each.max(axis=-1))
        return largest + pt.log(pt.exp(each - largest[..., None]).sum(axis=-1))

    return tail
