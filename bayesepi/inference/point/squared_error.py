"""The summed squared error of a problem, which both classical estimates minimise."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import pytensor.tensor as pt

from bayesepi._errors import InputError
from bayesepi.compiler.ir import Variable
from bayesepi.model.structure import Structure
from bayesepi.observations.spec import Observation
from bayesepi.parameters.term import FreeValues
from bayesepi.problem.graphs import graph_solution, graph_values
from bayesepi.problem.problem import Problem


def without_noise(
    structure: Structure, data: Any, params: Any, observe: Any, start: Any
) -> Problem:
    """The problem with no noise parameters, and none of a noise family's demands on the data."""
    if isinstance(observe, Mapping):
        for column, each in observe.items():
            if each.unit == "share" or getattr(each, "below", None) is not None:
                raise InputError(
                    f"A squared error knows nothing of the shares or limits of {column!r}. For a quick "
                    "estimate, use be.fit with sampler='laplace'."
                )
        observe = {
            column: dataclasses.replace(each, noise="normal", scale=1.0, overdispersion=None)
            if isinstance(each, Observation)
            else each
            for column, each in observe.items()
        }
    problem = Problem(structure, data, params, observe, start)
    problem.parameters.require_no_assumed_prior("A squared error")
    for term in problem.parameters.every_term:
        if term.needs_prior:
            raise InputError(
                f"{term.slot.name!r} is held together by its prior, which a squared error ignores. "
                "Use be.Step or a value for each stratum, or use be.fit."
            )
    if not problem.parameters.unknowns:
        raise InputError(
            "Every parameter is fixed, so there is nothing to estimate. Give one a prior or, for "
            "be.grid_search, a list of values."
        )
    return problem


def squared_error(problem: Problem, free_values: FreeValues) -> tuple[Variable, Variable]:
    """Graphs of the error and of the solver's status. The error means nothing unless that is 0."""
    parameter_values = graph_values(problem, free_values)
    solution, status = graph_solution(problem, parameter_values)
    gaps = [
        expected + -problem.observers[column].observed.astype(float)
        for column, expected in problem.expected(solution, parameter_values).items()
    ]
    return pt.add(0.0, *((gap * gap).sum() for gap in gaps)), status


def why_invalid(problem: Problem, free_values: FreeValues) -> str:
    """The commonest reason why points, over (point, cell), have no squared error."""
    parameters, count = problem.parameters, len(next(iter(free_values.values())))
    solutions = parameters.solve(parameters.values(free_values, problem.axis), count, problem.axis)
    if solutions.status.any():
        return parameters.describe_failure(solutions, problem.axis)
    return (
        "the squared error or its gradient is not finite. Check that nothing divides by, or takes "
        "a root or a logarithm of, a compartment that starts at 0."
    )
