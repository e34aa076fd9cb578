"""The Laplace approximation: a normal distribution at the mode, on the unconstrained scale."""

import numpy as np
from scipy.special import softmax

from bayesepi._errors import InputError
from bayesepi._random import stream
from bayesepi.inference.bfgs import MAX_DENSE
from bayesepi.inference.mode_search import Modes
from bayesepi.inference.samplers.base import Chains, Settings

_MAX_REDRAWS = 100


def sample(modes: Modes, settings: Settings) -> Chains:
    """Draws for which the model has no solution are drawn again, and counted.

    The attribute `importance_share` is the effective share of the draws under importance weights:
    near 1 if the posterior is close to normal.
    """
    reparam, size = modes.reparam, modes.density.size
    if reparam.matrix is None:
        raise InputError(
            f"sampler='laplace' takes at most {MAX_DENSE} unknowns; there are {size}. Use 'nuts'."
        )
    rng, count = stream(settings.seed, "laplace"), settings.chains * settings.draws
    z, logp = np.empty((count, size)), np.full(count, -np.inf)
    failures = reparam.failures
    for _ in range(_MAX_REDRAWS):
        todo = np.flatnonzero(np.isinf(logp))
        z[todo] = rng.standard_normal((len(todo), size))
        logp[todo] = [reparam.with_gradient(point)[0] for point in z[todo]]
    if np.isinf(logp).any():
        raise InputError(
            "The mode lies at the edge of what the model allows, so no normal fits it. Use 'nuts'."
        )
    weights = softmax(logp + (z**2).sum(axis=1) / 2)
    points = reparam.to_model(z).reshape(settings.chains, settings.draws, size)
    stats = {"lp": logp.reshape(points.shape[:2]) - reparam.log_jacobian(points)}
    share = float(1 / (weights**2).sum() / count)
    return Chains(points, stats, reparam.failures - failures, {"importance_share": share})
