"""`be.load`: from a saved file to a `Fit`."""

from bayesepi._errors import InputError
from bayesepi._types import PathLike
from bayesepi.io import netcdf
from bayesepi.problem import serialization
from bayesepi.workflow.results.fit import Fit, as_fit
from bayesepi.workflow.results.posterior import Posterior


def load(path: PathLike) -> Fit:
    """Open a saved fit, with its model. Nothing is unpickled and no text is run.

    Args:
        path: A file that `fit.save` wrote.

    >>> import bayesepi as be
    >>> fit.save("fit.nc")
    >>> be.load("fit.nc").model.name
    'sir'
    """
    tree, description = netcdf.read(path)
    try:
        posterior = Posterior(serialization.from_json(description), tree)
        # What every later call needs, so that a damaged file is refused now.
        posterior.draws(1), posterior.seed(), posterior.sample_stats, posterior.sampler
    except (InputError, KeyError, IndexError, TypeError, ValueError, StopIteration) as error:
        raise netcdf.damaged(path) from error
    return as_fit(posterior)
