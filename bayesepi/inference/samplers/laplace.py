"""The Laplace approximation: a normal distribution at the mode, on the unconstrained scale.

`mode_search` has made the mode the origin and its curvature the identity, so the draws are standard
normal z. Their importance weights w are p(z) exp(|z|^2 / 2), and (sum w)^2 / (n sum w^2), Kish's
effective share, says how good the approximation is. The draws are not resampled by them.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.special import softmax

from bayesepi._errors import InputError
from bayesepi._random import stream
from bayesepi.analysis import computation
from bayesepi.analysis.findings import Finding
from bayesepi.inference.bfgs import MAX_DENSE
from bayesepi.inference.mode_search import Modes, find_modes
from bayesepi.inference.samplers.base import Chains, Sampled, Sampler, Settings
from bayesepi.problem.problem import Problem

_MAX_REDRAWS = 100
# In log density.
_VALLEY = 10.0


class Laplace(Sampler):
    has_chains = False

    def runs(self, problem: Problem, settings: Settings) -> Iterator[Chains]:
        yield _sample(find_modes(problem, settings.seed, settings.progress), settings)

    def findings(self, sampled: Sampled) -> list[Finding]:
        return [_closeness(sampled), self.failed_solves(sampled.attrs)]

    def failed_solves(self, attrs: Mapping[str, Any]) -> Finding:
        return computation.failed_solves(attrs["failed_solves"], attrs["chains"] * attrs["draws"])

    def is_doubtful(self, sampled: Sampled) -> bool:
        return _closeness(sampled).level == "problem"

    def verdict(self, sampled: Sampled) -> str:
        return f"{_closeness(sampled).message} {_closeness(sampled).advice}"


def _closeness(sampled: Sampled) -> Finding:
    if sampled.attrs.get("other_modes", 0):
        return Finding(
            "convergence",
            "problem",
            "The posterior has more than one peak, and this normal approximation covers only one.",
            "Rule the others out with narrower priors. With sampler='nuts', chains start at each.",
        )
    return computation.approximation(sampled.attrs["importance_share"])


def _other_modes(modes: Modes) -> int:
    """The rivals that a valley parts from the best mode. The rest are climbs that stopped early."""

    def height(z: np.ndarray) -> float:
        return modes.reparam.with_gradient(z)[0]

    best = height(modes.points[0])
    return sum(height(z / 2) < min(best, height(z)) - _VALLEY for z in modes.points[1:])


def _sample(modes: Modes, settings: Settings) -> Chains:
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
    failures = reparam.failures - failures
    attrs = {"importance_share": share, "other_modes": int(_other_modes(modes))}
    return Chains(points, stats, failures, attrs)
