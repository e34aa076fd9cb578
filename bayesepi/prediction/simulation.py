"""`simulate`: one run of a model at fixed values."""

import xarray as xr

from bayesepi._errors import InputError, listed, warn
from bayesepi._types import DateLike, Params
from bayesepi.model.doubts import about_time
from bayesepi.model.model import Model, structure_of
from bayesepi.model.signs import negative_rates
from bayesepi.model.time_axis import TimeAxis, as_date, checked_days
from bayesepi.parameters.feasibility import preflight
from bayesepi.parameters.parameter_set import ParameterSet
from bayesepi.parameters.scenarios import Changes


def simulate(
    model: Model,
    params: Params,
    days: int,
    start: DateLike | None = None,
    changes: Changes | None = None,
) -> xr.Dataset:
    """Compartments, named flows and outputs on `start` and the `days` dates after it.

    A flow dated d is the amount since the day before, and 0 on `start`.

    Args:
        model: A `be.Model`, such as `be.models.sir()`.
        params: For each parameter a value, which may change in time, and not a prior. One that is
            left out takes the model's default.
        days: How many days to run for.
        start: The date of the initial state, by default 2020-01-01. It is needed if a parameter
            changes by date.
        changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.

    >>> import bayesepi as be
    >>> run = be.simulate(be.models.sir(), {"beta": 0.5, "gamma": 0.25, "N": 1e6, "I0": 1}, days=200)
    >>> round(float(run["R"][-1]) / 1e6, 3)
    0.797
    """
    structure = structure_of(model)
    axis = TimeAxis(
        as_date("2020-01-01" if start is None else start, "start"), checked_days(days, 0)
    )
    parameters = ParameterSet(structure, structure.complete(params), axis)
    if random := [name for name, term in parameters.terms.items() if term.unknowns]:
        raise InputError(
            f"be.simulate needs a value for {listed(random)}. Add numbers to params, or use "
            "be.prior_predictive to simulate from priors."
        )
    parameter_values = parameters.values({}, axis, changes)
    if start is None and (
        dated := [name for name, value in parameter_values.items() if value.shape[1] > 1]
    ):
        raise InputError(f"{listed(dated)} changes by date, so be.simulate needs start=.")
    if not structure.system.is_compiled:
        for message in about_time(structure):
            warn(message)
        preflight(parameters, parameter_values, 1)
    solutions = parameters.solve(parameter_values, 1, axis)
    if solutions.status[0]:
        raise InputError(f"With these values, {parameters.describe_failure(solutions, axis)}")
    for message in negative_rates(structure, parameter_values):
        warn(message)
    return xr.Dataset(
        {
            name: structure.labelled(name, solutions.values[0], {"date": axis.dates})
            for name in structure.results
        }
    )
