"""`be.build`: the PyMC model of a problem."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesepi._types import Data, DateLike, Params
from bayesepi.compiler import numba_backend
from bayesepi.compiler.ir import Variable
from bayesepi.inference.angles import sampled_priors
from bayesepi.inference.open_model import OpenModel
from bayesepi.model.chance import require_deterministic
from bayesepi.model.model import Model, structure_of
from bayesepi.observations.spec import Observation
from bayesepi.parameters.term import FreeValues, ParameterValues
from bayesepi.problem.graphs import graph_free_values, graph_solution, graph_values
from bayesepi.problem.problem import Problem


def build(
    model: Model,
    data: Data,
    params: Params | None = None,
    observe: Mapping[str, Observation] | None = None,
    start: DateLike | None = None,
) -> pm.Model:
    """The `pm.Model` that `be.fit` samples, for those who want PyMC itself.

    Each compartment, named flow and output is there by name, as `model["I"]`, over the dates of
    `fit.trajectories()` and its strata, for terms of your own. If a variable has that name, such as
    an observed column, the trajectory is `model["I_"]`. `be.from_pymc` makes a `Fit` of the draws.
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
    >>> model = be.build(be.models.sir(), be.datasets.boarding_school(), {"N": 763}, observe)
    >>> model.free_RVs
    [beta, gamma, I0, in_bed_overdispersion]
    >>> model["R"].type.shape == (len(model.coords["date"]),)
    True
    """
    structure = require_deterministic(structure_of(model), "be.build")
    problem = Problem(structure, data, params, observe, start)
    problem.parameters.require_no_assumed_prior("A PyMC model")
    problem.check_priors()
    built = OpenModel(model=None)
    _fill(built, problem)
    built.bind(problem)
    return built


def pymc_model(problem: Problem) -> pm.Model:
    """A plain model, for samplers. Its free variables are the problem's unknowns, in their order."""
    model = pm.Model(model=None)
    _fill(model, problem)
    return model


def _fill(model: pm.Model, problem: Problem) -> None:
    numba_backend.register()
    priors = sampled_priors(problem)
    with model:
        for name, unknown in problem.parameters.unknowns.items():
            dist = unknown.prior.dist(unknown.slot.shape)
            dims = _dims(model, unknown.slot.labels)
            model.register_rv(dist, name, dims=dims, default_transform=priors[name].transform)
        free_values = graph_free_values(problem, model.named_vars)
        _add_deterministics(model, problem, free_values)
        parameter_values = graph_values(problem, free_values)
        solution, status = graph_solution(problem, parameter_values)
        _add_observed_columns(model, problem, solution, parameter_values)
        pm.Potential(_unused("solved", model), pt.switch(pt.eq(status, 0), 0.0, -np.inf))


def _add_observed_columns(
    model: pm.Model, problem: Problem, solution: Variable, parameter_values: ParameterValues
) -> None:
    for column, expected in problem.expected(solution, parameter_values).items():
        observer = problem.observers[column]
        reports, observed = observer.in_pymc(expected, parameter_values, problem.stops)
        model.register_rv(reports, _unused(observer.name, model), observed=observed)
        if (by_lag := observer.further_log_likelihood(parameter_values)) is not None:
            pm.Potential(_unused(f"{observer.name}_by_lag", model), pt.sum(by_lag))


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
