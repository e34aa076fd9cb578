"""The probability that a curve passes a level after the data."""

from numbers import Real

import numpy as np
import xarray as xr

from bayesepi._errors import InputError, listed, unknown_name
from bayesepi._types import SAMPLE
from bayesepi.timeline.moments import nudged
from bayesepi.workflow.results.indicators import Outlook


def probability(
    outlook: Outlook, name: str, above: float | None, below: float | None
) -> float | xr.DataArray:
    """With no days ahead, that Rt is past the level on the last date."""
    level = below if above is None else above
    if (above is None) == (below is None) or not (isinstance(level, Real) and np.isfinite(level)):
        raise InputError("Give a number as either above= or below=, for the level to pass.")
    problem, curve = outlook.draws.problem, _curve(outlook, name)
    dim = problem.clock.dim
    if outlook.days:
        curve = curve.isel({dim: curve.indexes[dim] > nudged(problem.end)})
        if not curve.sizes[dim]:
            raise InputError(f"The model takes no step within days={outlook.days:g}. Look further.")
    else:
        curve = curve.isel({dim: [-1]})
    passes = (curve < level if above is None else curve > level).any(dim)
    share = passes.where(curve.notnull().all(dim)).mean(SAMPLE).rename("probability")
    return float(share) if outlook.by is None else share


def _curve(outlook: Outlook, name: str) -> xr.DataArray:
    problem = outlook.draws.problem
    s = problem.structure
    is_the_models = isinstance(name, str) and (name in s.shown or name in s.parameters)
    if name == "rt" and not is_the_models:
        return outlook.rt()
    if not is_the_models and name in list(problem.observe):
        raise InputError(
            f"{name!r} is a column of the data. Name one of the model's curves, such as "
            f"{problem.main_curve!r}; or for reports, with their noise, use fit.forecast(days).draws."
        )
    if not is_the_models:
        raise unknown_name("compartment, flow or output", name, [*s.shown, "rt"])
    if not outlook.days:
        raise InputError("Give days=, for how long after the data to look.")
    curve = outlook.curve(name)
    strata = [dim for dim in curve.dims if dim not in (*SAMPLE, problem.clock.dim)]
    if outlook.by is not None and outlook.by not in strata:
        raise unknown_name(f"dimension of {name!r} called", outlook.by, strata)
    added = [dim for dim in strata if dim != outlook.by]
    if added and name not in s.wholes and name not in s.totals:
        raise InputError(
            f"{name!r} may be a share or a rate, so it is not added up over {listed(added)}. Give by=, "
            "or declare its total with m.output."
        )
    return curve.sum(added, skipna=False)
