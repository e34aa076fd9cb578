"""The log density of a PyMC distribution, in operations that the interpreter has.

A few families are restated here. PyMC writes Rice and Interpolated with Ops that would have to be
compiled. In PyMC 5, ExGaussian has no gradient in its tail, and a truncated Wald the wrong mass.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scipy

from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.compiler.ir import Variable

_ANGLES = (np.arange(48) + 0.5) * np.pi / 48
_ASYMPTOTIC_FROM = 100.0


def log_density(dist: Variable, value: Variable) -> Variable:
    """`pm.logp`, for a value within the support."""
    if _kind(dist) in _RESTATED:
        return _RESTATED[_kind(dist)](value, *_arguments(dist))
    if _kind(dist) == "TruncatedRV" and _kind(base := base_of(dist.owner)) in _IN_SCIPY:
        exact = _IN_SCIPY[_kind(base)](*_arguments(base))
        lower, upper = map(float, evaluate(dist.owner.inputs[-2:], {}))
        # From whichever end keeps the digits.
        ends = exact.sf([upper, lower]) if exact.cdf(lower) > 0.5 else exact.cdf([lower, upper])
        return log_density(base, value) - np.log(ends[1] - ends[0])
    return pm.logp(dist, value)


def base_of(truncated: Any) -> Variable:
    """The distribution that a node of `pm.Truncated` cuts."""
    return truncated.op.base_rv_op.make_node(*truncated.inputs[:-2]).default_output()


def _kind(dist: Variable) -> str:
    return type(dist.owner.op).__name__


def _arguments(dist: Variable) -> list[np.ndarray]:
    values = evaluate(list(dist.owner.op.dist_params(dist.owner)), {})
    return [np.squeeze(x).astype(float) for x in values]


def _ex_gaussian(value: Variable, mu: np.ndarray, sigma: np.ndarray, nu: np.ndarray) -> Variable:
    z = (value - mu) / sigma
    if nu <= 0.05 * sigma:  # PyMC takes it for a normal.
        return -z * z / 2 - np.log(sigma * np.sqrt(2 * np.pi))
    w = (sigma / nu - z) / np.sqrt(2)
    # Each form is kept to where it is finite, or its gradient would spoil the other's.
    left = pt.log(pt.erfcx(pt.maximum(w, -1.0))) - z * z / 2
    right = pt.log(pt.erfc(pt.minimum(w, 1.0))) + sigma / nu * (sigma / nu / 2 - z)
    return pt.switch(w > 0, left, right) - np.log(2 * nu)


def _rice(value: Variable, b: np.ndarray, sigma: np.ndarray) -> Variable:
    x = value / sigma
    return pt.log(x / sigma) - (x - b) ** 2 / 2 + pt.log(_scaled_bessel(x * b))


def _scaled_bessel(z: Variable) -> Variable:
    """exp(-z) I0(z) to ten digits: its integral by the midpoint rule, then its asymptotic series."""
    near = pt.exp(pt.minimum(z, _ASYMPTOTIC_FROM)[..., None] * (np.cos(_ANGLES) - 1)).sum(axis=-1)
    w = 1 / (8 * pt.maximum(z, _ASYMPTOTIC_FROM))
    far = (1 + w * (1 + w * (9 / 2 + w * (75 / 2 + w * 3675 / 8)))) * pt.sqrt(w * 4 / np.pi)
    return pt.switch(z < _ASYMPTOTIC_FROM, near / len(_ANGLES), far)


def _interpolated(value: Variable, points: np.ndarray, pdf: np.ndarray, _: np.ndarray) -> Variable:
    x = value[..., None]
    lines = pdf[:-1] + (x - points[:-1]) * (np.diff(pdf) / np.diff(points))
    within = (x >= points[:-1]) & (x < np.r_[points[1:-1], np.inf])
    return pt.log(pt.switch(within, lines, 0.0).sum(axis=-1))


_RESTATED: dict[str, Callable[..., Variable]] = {
    "ExGaussianRV": _ex_gaussian,
    "InterpolatedRV": _interpolated,
    "RiceRV": _rice,
}
_IN_SCIPY: dict[str, Callable[..., Any]] = {
    "ExGaussianRV": lambda mu, sigma, nu: scipy.stats.exponnorm(nu / sigma, mu, sigma),
    "WaldRV": lambda mu, lam, alpha: scipy.stats.invgauss(mu / lam, alpha, lam),
}
