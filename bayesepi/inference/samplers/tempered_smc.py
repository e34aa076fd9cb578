"""Sequential Monte Carlo: PyMC's own, which tempers from the prior and so can weigh several modes."""

import logging
import warnings

import numpy as np
import pymc as pm

from bayesepi import _compat
from bayesepi._errors import InputError
from bayesepi._progress import Work
from bayesepi.inference.mode_search import Modes
from bayesepi.inference.pymc_model import pymc_model
from bayesepi.inference.samplers.base import Chains, Settings


def sample(modes: Modes, settings: Settings) -> Chains:
    """`draws` is the number of particles in each chain; nothing is tuned."""
    coordinates = modes.coordinates
    if not all(each.prior.proper for each in coordinates.unknowns.values()):
        raise InputError(
            "sampler='smc' starts from draws of the priors, and a flat prior has none. Use 'nuts'."
        )
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        # How many stages it will take is not known, so neither is the time left.
        with Work("Tempering from the prior", settings.progress), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # Particles of zero density.
            trace = pm.sample_smc(
                settings.draws,
                model=pymc_model(modes.problem),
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
    logp = np.array(
        [[modes.density.with_gradient(point)[0] for point in chain] for chain in points]
    )
    return Chains(points, {"lp": logp})
