"""`be.from_pymc`: from the draws of a model that `be.build` made to a `Fit`."""

import copy
import json
import zlib
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesepi._errors import InputError, keeping, listed, note, warn
from bayesepi._types import SAMPLE
from bayesepi.inference import pymc_draws
from bayesepi.inference.open_model import OpenModel
from bayesepi.inference.samplers.external import EXTERNAL, FURTHER_TERMS, FURTHER_UNKNOWNS
from bayesepi.parameters.term import safe_name
from bayesepi.prediction import inference_data
from bayesepi.problem.problem import Problem
from bayesepi.workflow import sampling
from bayesepi.workflow.fitting import checked_settings, judged
from bayesepi.workflow.results.fit import Fit


def from_pymc(model: pm.Model, draws: Any) -> Fit:
    """A `Fit` from your own draws of a model that `be.build` made, with any terms that you added.

    Your own variables stay in the posterior and the summary, and the sampled ones count towards
    convergence. The fit keeps only the names of your terms: its log likelihood and predicted
    reports leave them out, and so would `be.fit`. Its findings say so.

    Args:
        model: What `be.build` returned, as it was when sampled.
        draws: What `pm.sample` or `nutpie.sample` returned for it.

    >>> import pymc as pm
    >>> import bayesepi as be
    >>> data, observe = be.datasets.boarding_school(), {"in_bed": be.Prevalence("I")}
    >>> with be.build(be.models.sir(), data, {"N": 763, "I0": 1}, observe, "1978-01-21") as model:
    ...     survey = pm.Binomial("survey", n=100, p=model["R"][-1] / 763, observed=95)
    ...     draws = pm.sample(chains=2, cores=1, random_seed=1, progressbar=False)
    >>> be.from_pymc(model, draws).check().subjects("input")
    ['survey']
    """
    built = _checked_model(model)
    groups = pymc_draws.groups_of(draws)
    variables = pymc_draws.variables_of(built, groups["posterior"])
    stats = pymc_draws.statistics_of(groups)
    pymc_draws.require_same_data(built, groups)
    pymc_draws.require_same_density(built, variables, stats)

    # What is said of these draws must not pass to the next ones of the same model.
    problem = copy.copy(built.bound_problem)
    problem.said = dict(problem.said)
    with keeping(problem.said):
        _say_what_is_missing(built, groups)

    shape = stats.sizes["chain"], stats.sizes["draw"]
    free_values = {
        name: variables[name].to_numpy().astype(float).reshape(-1, each.slot.size)
        for name, each in problem.parameters.unknowns.items()
    }
    posterior = inference_data.parameter_group(problem, free_values, shape)
    free, unknowns = {each.name for each in built.free_RVs}, []
    for name, values in variables.items():
        if name not in built.built_names:
            values = _beside(values, posterior, problem)
            posterior[values.name] = values
            unknowns += [values.name] * (name in free)

    terms = [
        x.name for x in (*built.basic_RVs, *built.potentials) if x.name not in built.built_names
    ]
    # The sampler's seed is not recorded. With this one, the same draws give the same forecasts.
    seed = zlib.crc32(b"".join(each.tobytes() for each in free_values.values())) >> 1
    attrs = {
        "sampler": EXTERNAL,
        "seed": seed,
        "chains": shape[0],
        "draws": shape[1],
        FURTHER_TERMS: json.dumps(terms),
        FURTHER_UNKNOWNS: json.dumps(unknowns),
        **sampling.versions(),
    }
    return judged(sampling.assembled(problem, attrs, posterior, stats), checked_settings(seed=seed))


def _checked_model(model: Any) -> OpenModel:
    if not isinstance(model, OpenModel):
        got = (
            "This PyMC model has no epidemic model behind it: one that you wrote yourself has none, "
            "nor has what pm.do or pm.observe returns"
            if isinstance(model, pm.Model)
            else f"It is a {type(model).__name__}"
        )
        raise InputError(
            f"The first argument must be the model that be.build returned. {got}. Call be.build, add "
            "your terms under `with model:`, and sample that."
        )
    present = {x.name for x in (*model.basic_RVs, *model.potentials, *model.deterministics)}
    if lost := sorted(model.built_names - present):
        raise InputError(
            f"The model has lost {listed(lost)} since be.build made it. Build it again and only add "
            "to it; to leave reports out, use mask=."
        )
    return model


def _say_what_is_missing(model: OpenModel, groups: dict[str, xr.Dataset]) -> None:
    # nutpie also keeps each variable on its unconstrained scale.
    known = {x.name for x in (*model.free_RVs, *model.value_vars, *model.deterministics)}
    if others := [name for name in groups["posterior"].data_vars if name not in known]:
        note(
            f"The fit leaves out the draws of {listed(others)}, which the PyMC model does not have."
        )
    if "sample_stats" not in groups:
        warn(
            "The draws have no group 'sample_stats', so any divergences are unknown. If they are of "
            "an approximation, such as pm.fit's, R-hat cannot show how good it is. Pass the whole of "
            "what pm.sample returns."
        )


def _beside(values: xr.DataArray, posterior: xr.Dataset, problem: Problem) -> xr.DataArray:
    """A user's variable, renamed where need be so that it can be saved and misaligns nothing."""
    clock_dim, axis = problem.clock.dim, problem.axis

    def is_free(dim: Hashable, labels: pd.Index) -> bool:
        if dim in posterior.indexes:
            return posterior.indexes[dim].equals(labels)
        # Whatever lies over the clock's dimension is taken for a curve.
        return dim not in posterior and (dim != clock_dim or labels.isin(axis.dates).all())

    name = safe_name(values.name)
    while name in posterior.variables or name in (clock_dim, *values.dims):
        name += "_"
    coords = {dim: values.indexes[dim] for dim in SAMPLE}
    for dim in values.dims[2:]:
        labels, own = values.indexes[dim], safe_name(dim)
        if labels.dtype == object:  # NetCDF has no type for tuples, or for mixed labels.
            labels = pd.Index(map(str, labels))
        while not is_free(own, labels):
            own = f"{name}_{own}"
        coords[own] = labels.rename(own)
    numbers = values.to_numpy()
    numbers = numbers.astype(np.int8) if numbers.dtype == bool else numbers
    return xr.DataArray(numbers, coords, list(coords), name)
