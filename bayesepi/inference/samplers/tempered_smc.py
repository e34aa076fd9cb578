"""Sequential Monte Carlo: PyMC's own, which tempers from the prior and so can weigh several modes."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pymc as pm

from bayesepi import _compat
from bayesepi._errors import InputError
from bayesepi._progress import Work
from bayesepi.analysis.findings import Finding
from bayesepi.inference.log_density import Density
from bayesepi.inference.mode_search import require_possible
from bayesepi.inference.pymc_model import pymc_model
from bayesepi.inference.samplers.base import Chains, Sampler, Settings
from bayesepi.inference.unconstrained import Coordinates
from bayesepi.problem.problem import Problem


class TemperedSmc(Sampler):
    """`draws` is the number of particles in each chain. It starts from the prior, and tunes nothing."""

    remedy = "Raise draws=, the number of particles, or use sampler='nuts'."

    def require_suitable(self, problem: Problem) -> None:
        problem.parameters.require_no_assumed_prior("sampler='smc'")
        if not all(each.prior.proper for each in problem.parameters.unknowns.values()):
            raise InputError(
                "sampler='smc' starts from draws of the priors, and a flat prior has none. Use 'nuts'."
            )

    def runs(self, problem: Problem, settings: Settings) -> Iterator[Chains]:
        yield _sample(problem, settings)

    def failed_solves(self, attrs: Mapping[str, Any]) -> Finding:
        return Finding("failed_solves", "passed", "SMC does not count failed solves.")


def _sample(problem: Problem, settings: Settings) -> Chains:
    coordinates, density = Coordinates(problem), Density(problem)
    with Work("Compiling", settings.progress):
        require_possible(problem, density, settings.seed)
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        # How many stages it will take is not known, so neither is the time left.
        with Work("Tempering from the prior", settings.progress), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # Particles of zero density.
            trace = pm.sample_smc(
                settings.draws,
                model=pymc_model(problem),
                chains=settings.chains,
                cores=settings.cores,
                random_seed=settings.seed,
                progressbar=False,
                compute_convergence_checks=False,
                idata_kwargs={"log_likelihood": False},
            )
    finally:
        logger.setLevel(level)
    posterior = _compat.as_datatree(trace)["posterior"]
    shape = (settings.chains, settings.draws, -1)
    points = coordinates.to_vector(
        {n: posterior[n].to_numpy().reshape(shape) for n in coordinates.unknowns}
    )
    logp = np.array([[density.with_gradient(point)[0] for point in chain] for chain in points])
    return Chains(points, {"lp": logp})
