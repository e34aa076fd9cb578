"""A problem's parameters and solution as PyTensor graphs of its unknowns, at its `stops`."""

import numpy as np
import pytensor.tensor as pt

from bayesepi import _arrays as arrays
from bayesepi.compiler.ir import Variable
from bayesepi.model.packing import packed
from bayesepi.parameters.term import FreeValues, ParameterValues
from bayesepi.problem.problem import Problem
from bayesepi.solver import pytensor_ops


def graph_values(problem: Problem, free_values: FreeValues) -> ParameterValues:
    """Each parameter over (date or 1, cell): a graph if it is random, else an array."""
    parameter_values, free_values = {}, {**problem.parameters.held, **free_values}
    for name, term in problem.parameters.terms.items():
        value = term.by_date(free_values, problem.stops)
        shape = (len(problem.stops) if term.varies else 1, term.cells)
        parameter_values[name] = (
            value if arrays.library(value) is np else pt.specify_shape(value, shape)
        )
    return parameter_values


def graph_solution(
    problem: Problem, parameter_values: ParameterValues
) -> tuple[Variable, Variable]:
    """The solution over (date, column) and the solver's status.

    Only what the observations depend on is solved; the other columns are 0.
    """
    s, rows = problem.structure, len(problem.stops)
    wanted = np.array([arrays.library(parameter_values[n]) is pt for n in s.parameters], dtype=int)
    system, kept = s.system_for(problem.sources)
    solution, status = pytensor_ops.solve(
        system,
        *packed(s, parameter_values, rows),
        wanted,
        np.float64(s.tolerance),
        problem.stops.times,
    )
    places = np.concatenate([np.arange(s.system.width)[s.columns[name]] for name in kept])
    return pt.set_subtensor(pt.zeros((rows, s.system.width))[:, places], solution), status
