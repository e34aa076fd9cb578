"""The log density of a PyMC distribution, in operations that the interpreter has.

PyMC writes two families with Ops that would have to be compiled, so those are restated here.
"""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.compiler.ir import Variable

_ANGLES = (np.arange(48) + 0.5) * np.pi / 48
_ASYMPTOTIC_FROM = 100.0


def log_density(dist: Variable, value: Variable) -> Variable:
    """`pm.logp`, for a value within the support."""
    restated = _RESTATED.get(type(dist.owner.op).__name__)
    if restated is None:
        return pm.logp(dist, value)
    arguments = evaluate(list(dist.owner.op.dist_params(dist.owner)), {})
    return restated(value, *(np.squeeze(x).astype(float) for x in arguments))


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


_RESTATED: dict[str, Callable[..., Variable]] = {"RiceRV": _rice, "InterpolatedRV": _interpolated}
