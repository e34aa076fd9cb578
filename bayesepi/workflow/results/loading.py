"""`be.load`: from a saved file to a `Fit`."""

from bayesepi._types import PathLike
from bayesepi.io import netcdf
from bayesepi.problem import serialization
from bayesepi.workflow.results.fit import Fit, as_fit
from bayesepi.workflow.results.posterior import Posterior
from bayesepi.workflow.results.stored_draws import require_attributes, require_groups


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
    with netcdf.checking(path):
        require_attributes(tree.attrs)
        problem = serialization.from_json(description)
        require_groups(problem, tree)
        _ = problem.structure.system  # It refuses a model in which nothing moves.
    return as_fit(Posterior(problem, tree))
