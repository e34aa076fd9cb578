"""Carrying an assumed prior into the results, with no feedback from the data.

With assumed values a and other unknowns b, the cut distribution is p(a) p(b | data, a). It is
sampled by multiple imputation (Plummer 2015, doi:10.1007/s11222-014-9503-z): b is fitted at each of
several values of a, and the draws are pooled with equal weights.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np
import scipy

from bayesepi._random import stream
from bayesepi.inference.samplers.base import Settings
from bayesepi.inference.samplers.nuts import MIN_TUNE_FOR_PILOTS
from bayesepi.problem.problem import Problem

IMPUTATIONS = 20
_DRAWS_FOR_QUANTILES = 20_000


@dataclass(frozen=True)
class Imputation:
    """A problem with each assumed prior held at one value, and its share of the sampling."""

    problem: Problem
    settings: Settings


def imputations(problem: Problem, settings: Settings) -> list[Imputation]:
    """One for each set of assumed values; the problem itself if no prior is assumed."""
    if not problem.parameters.assumed_priors:
        return [Imputation(problem, settings)]
    values = _spread_over_priors(problem, settings.seed)
    # Each needs a warm-up of its own, and makes too few draws to repay a long one.
    tune = max(settings.tune // 3, min(settings.tune, MIN_TUNE_FOR_PILOTS))
    imputed = []
    for number, share in enumerate(np.array_split(np.arange(settings.draws), IMPUTATIONS)):
        held = copy.copy(problem)
        held.parameters = problem.parameters.holding({n: x[number] for n, x in values.items()})
        seed = int(stream(settings.seed, f"imputation {number}").integers(2**31))
        own = replace(settings, draws=len(share), tune=tune, seed=seed, progress=False)
        imputed.append(Imputation(held, own))
    return imputed


def _spread_over_priors(problem: Problem, seed: int) -> dict[str, np.ndarray]:
    """Values over (imputation, cell): for each cell, the medians of equal slices of its prior.

    A Latin hypercube pairs the slices. So few random draws would follow the priors far less well.
    """
    assumed = problem.parameters.assumed_priors
    sizes = [each.slot.size for each in assumed.values()]
    rng = stream(seed, "assumed")
    design = scipy.stats.qmc.LatinHypercube(
        sum(sizes), scramble=False, optimization="random-cd", rng=rng
    )
    levels = np.split(design.random(IMPUTATIONS), np.cumsum(sizes)[:-1], axis=1)
    return {
        name: np.quantile(each.prior.draw((_DRAWS_FOR_QUANTILES,), rng), own)
        for (name, each), own in zip(assumed.items(), levels, strict=True)
    }
