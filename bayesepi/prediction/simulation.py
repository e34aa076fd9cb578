"""`simulate`: runs of a model at fixed values."""

import numpy as np
import xarray as xr

from bayesepi._errors import InputError, listed, require_count, warn
from bayesepi._random import checked_seed, stream
from bayesepi._types import DateLike, Dates, Params
from bayesepi.model.chance import about_the_step
from bayesepi.model.doubts import about_time
from bayesepi.model.model import Model, structure_of
from bayesepi.model.signs import negative_rates
from bayesepi.parameters.feasibility import preflight
from bayesepi.parameters.parameter_set import ParameterSet
from bayesepi.parameters.scenarios import Changes
from bayesepi.prediction.draws import shown_rows
from bayesepi.timeline.axis import TimeAxis
from bayesepi.timeline.clock import with_unit


def simulate(
    model: Model,
    params: Params,
    days: float | None = None,
    start: DateLike | None = None,
    changes: Changes | None = None,
    *,
    times: Dates | None = None,
    runs: int | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """Compartments, named flows and outputs on `start` and at each unit of time after it.

    A flow is the amount since the row before, and 0 on `start`. With dates the rows lie over `date`,
    and with numbers over `time`.

    Args:
        model: A `be.Model`, such as `be.models.sir()`.
        params: For each parameter a value, which may change in time, and not a prior. One that is
            left out takes the model's default.
        days: How many days to run for; with a number as `start`, how many of the model's unit.
        start: The date or time of the initial state: by default the first of `times`, or else
            2020-01-01. It is needed if a parameter changes by date.
        changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
        times: In place of `days`, the only rows to give: dates, or times in the model's unit.
        runs: How many times to run a stochastic model; the results then lie over `run` too.
        seed: For a stochastic model; by default a fresh one.

    >>> import bayesepi as be
    >>> run = be.simulate(be.models.sir(), {"beta": 0.5, "gamma": 0.25, "N": 1e6, "I0": 1}, days=200)
    >>> round(float(run["R"][-1]) / 1e6, 3)
    0.797
    >>> be.simulate(be.models.sir(), {"beta": 0, "gamma": 1, "N": 9, "I0": 9}, times=[0, 0.5])["I"].values
    array([9. ..., 5.458...])
    >>> params = {"beta": 0.5, "gamma": 0.25, "N": 1000, "I0": 1}
    >>> be.simulate(be.models.sir().stochastic(), params, days=100, runs=50, seed=1)["I"].dims
    ('run', 'date')
    """
    structure = structure_of(model)
    if not structure.is_stochastic and runs is not None:
        raise InputError("Every run of this model is the same. For runs=, give model.stochastic().")
    if runs is not None and "run" in (*structure.coords, *structure.results):
        raise InputError("The runs lie over 'run', and the model has that name too. Rename it.")
    axis = TimeAxis.for_a_run(structure.unit, structure.discrete, days, start, times)
    if not axis.clock.is_dated:
        structure.require_time_is_free()
    parameters = ParameterSet(structure, structure.complete(params), axis)
    if random := [name for name, term in parameters.terms.items() if term.unknowns]:
        raise InputError(
            f"be.simulate needs a value for {listed(random)}. Add numbers to params, or use "
            "be.prior_predictive to simulate from priors."
        )
    axis = parameters.axis = parameters.with_stops(axis, changes)
    parameter_values = parameters.values({}, axis, changes)
    if (
        start is None
        and times is None
        and (dated := [name for name, value in parameter_values.items() if value.shape[1] > 1])
    ):
        raise InputError(f"{listed(dated)} changes by date, so be.simulate needs start=.")
    if structure.is_stochastic or not structure.system.is_compiled:
        for message in about_time(structure):
            warn(message)
        preflight(parameters, parameter_values, 1)
    if structure.is_stochastic:
        for message in about_the_step(structure, parameter_values):
            warn(message)
        count = 1 if runs is None else require_count("runs", runs)
        keys = stream(checked_seed(seed), "runs").integers(2**63, size=count)
        solutions = parameters.run(parameter_values, axis, keys)
    else:
        solutions = parameters.solve(parameter_values, 1, axis)
    if solutions.status.any():
        raise InputError(f"With these values, {parameters.describe_failure(solutions, axis)}")
    for message in negative_rates(structure, parameter_values):
        warn(message)
    rows = shown_rows(structure, solutions.values[0] if runs is None else solutions.values, axis)
    labels = {**({"run": np.arange(runs)} if runs else {}), axis.dim: axis.dates[axis.shown]}
    results = {name: structure.labelled(name, rows, labels) for name in structure.shown}
    for name in results.keys() - structure.totals.keys():
        results[name].attrs["is_a_flow"] = 0
    return with_unit(xr.Dataset(results), axis.clock)
