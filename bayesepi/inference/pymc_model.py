"""`be.build`: the PyMC model of a problem."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesepi._types import Data, DateLike, Params
from bayesepi.inference.angles import sampled_priors
from bayesepi.model.model import Model, structure_of
from bayesepi.observations.spec import Observation
from bayesepi.parameters.term import FreeValues
from bayesepi.problem.graphs import graph_solution, graph_values
from bayesepi.problem.problem import Problem


def build(
    model: Model,
    data: Data,
    params: Params | None = None,
    observe: Mapping[str, Observation] | None = None,
    start: DateLike | None = None,
) -> pm.Model:
    """The `pm.Model` that `be.fit` samples, for those who want PyMC itself.

    A failed solve has a log density of minus infinity.

    Args:
        model: A `be.Model`, such as `be.models.sir()`.
        data: The reports, with their dates as the index or in a column.
        params: For each parameter a number, a prior or a value that changes in time. One that is
            left out takes the model's default.
        observe: What each column of `data` measures, as {"cases": be.Incidence("infections")}. At
            least one is needed.
        start: The date of the initial state; by default the latest that lets the first report be
            explained.

    >>> import bayesepi as be
    >>> observe = {"in_bed": be.Prevalence("I")}
    >>> be.build(be.models.sir(), be.datasets.boarding_school(), {"N": 763}, observe).free_RVs
    [beta, gamma, I0, in_bed_overdispersion]
    """
    problem = Problem(structure_of(model), data, params, observe, start)
    problem.parameters.require_no_assumed_prior("A PyMC model")
    problem.check_priors()
    return pymc_model(problem)


def pymc_model(problem: Problem) -> pm.Model:
    """Its free variables are the problem's unknowns, in their order."""
    priors = sampled_priors(problem)
    with pm.Model(model=None) as model:
        free_values = {}
        for name, unknown in problem.parameters.unknowns.items():
            dist = unknown.prior.dist(unknown.slot.shape)
            dims = _dims(model, unknown.slot.labels)
            variable = model.register_rv(
                dist, name, dims=dims, default_transform=priors[name].transform
            )
            free_values[name] = (
                pt.specify_shape(variable, unknown.slot.shape) if variable.ndim else variable
            )
            free_values[name] = free_values[name].reshape((unknown.slot.size,))
        _add_deterministics(model, problem, free_values)
        parameter_values = graph_values(problem, free_values)
        solution, status = graph_solution(problem, parameter_values)
        for column, expected in problem.expected(solution, parameter_values).items():
            observer = problem.observers[column]
            arguments = observer.noise_arguments(parameter_values, problem.stops, observer.spans)
            mean = pt.specify_shape(observer.family.centre(expected), observer.observed.shape)
            reports = observer.family.distribution(mean, **arguments)
            if observer.observation.below is not None:
                reports = pm.Censored.dist(reports, lower=observer.limits)
            model.register_rv(reports, _unused(observer.name, model), observed=observer.observed)
        pm.Potential(_unused("solved", model), pt.switch(pt.eq(status, 0), 0.0, -np.inf))
    return model


def _unused(name: str, model: pm.Model) -> str:
    while name in model.named_vars or name in model.coords:
        name += "_"
    return name


def _dims(model: pm.Model, labels: Mapping[str, Any]) -> tuple[str, ...] | None:
    """Name the axes, unless an observed column has only some of a dimension's labels."""
    if any(
        axis in model.coords and tuple(own) != model.coords[axis] for axis, own in labels.items()
    ):
        return None
    model.add_coords({axis: tuple(own) for axis, own in labels.items() if axis not in model.coords})
    return tuple(labels) or None


def _add_deterministics(model: pm.Model, problem: Problem, free_values: FreeValues) -> None:
    for term, slot in problem.parameters.reported_terms():
        value = pt.as_tensor(term.value(free_values, problem.axis)).reshape(slot.shape)
        pm.Deterministic(slot.name, value, dims=_dims(model, slot.labels))
