"""A problem's parameters and solution as PyTensor graphs of its unknowns."""

from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt

from bayesepi import _arrays as arrays
from bayesepi.compiler.ir import Variable
from bayesepi.model.packing import packed
from bayesepi.parameters.term import FreeValues, ParameterValues
from bayesepi.problem.problem import Problem
from bayesepi.solver import pytensor_ops
from bayesepi.solver.system import System
from bayesepi.timeline.axis import TimeAxis


def graph_free_values(problem: Problem, variables: Mapping[str, Variable]) -> FreeValues:
    """Each unknown over its cells, from a variable in the shape of its labels."""
    free_values = {}
    for name, unknown in problem.parameters.unknowns.items():
        variable = variables[name]
        shaped = pt.specify_shape(variable, unknown.slot.shape) if variable.ndim else variable
        free_values[name] = shaped.reshape((unknown.slot.size,))
    return free_values


def graph_values(
    problem: Problem, free_values: FreeValues, axis: TimeAxis | None = None
) -> ParameterValues:
    """Each parameter over (date or 1, cell): a graph if it is random, else an array.

    The dates are those of `axis`, by default the problem's `stops`.
    """
    axis = problem.stops if axis is None else axis
    parameter_values, free_values = {}, {**problem.parameters.held, **free_values}
    for name, term in problem.parameters.terms.items():
        value = term.by_date(free_values, axis)
        shape = (len(axis) if term.varies else 1, term.cells)
        parameter_values[name] = (
            value if arrays.library(value) is np else pt.specify_shape(value, shape)
        )
    return parameter_values


def graph_solution(
    problem: Problem, parameter_values: ParameterValues
) -> tuple[Variable, Variable]:
    """The solution over (stop, column) and the solver's status.

    Only what the observations depend on is solved; the other columns are 0.
    """
    s, rows = problem.structure, len(problem.stops)
    system, kept = s.system_for(problem.sources)
    solution, status = _solved(problem, system, parameter_values, problem.stops)
    places = np.concatenate([np.arange(s.system.width)[s.columns[name]] for name in kept])
    return pt.set_subtensor(pt.zeros((rows, s.system.width))[:, places], solution), status


def graph_trajectories(problem: Problem, free_values: FreeValues) -> dict[str, Variable]:
    """Each result over the dates that are shown and its strata; NaN where the solve fails.

    This is a solve of its own, of the whole model at every row, as for `fit.trajectories`.
    """
    s, axis = problem.structure, problem.axis
    solution, status = _solved(problem, s.system, graph_values(problem, free_values, axis), axis)
    solution = solution + pt.switch(pt.eq(status, 0), 0.0, np.nan)
    rows, trajectories = len(axis.shown), {}
    for name, result in s.shown.items():
        own = solution[:, s.columns[name]]
        if rows < len(axis) and name in s.totals:
            # A flow's row is all that passed since the last row that is shown.
            shown_at = np.searchsorted(axis.shown, np.arange(axis.shown[-1] + 1))
            own = pt.inc_subtensor(pt.zeros((rows, result.size))[shown_at], own[: len(shown_at)])
        elif rows < len(axis):
            own = own[axis.shown]
        trajectories[name] = own.reshape((rows, *result.shape))
    return trajectories


def _solved(
    problem: Problem, system: System, parameter_values: ParameterValues, axis: TimeAxis
) -> tuple[Variable, Variable]:
    s = problem.structure
    wanted = np.array([arrays.library(parameter_values[n]) is pt for n in s.parameters], dtype=int)
    return pytensor_ops.solve(
        system, *packed(s, parameter_values, len(axis)), wanted, np.float64(s.tolerance), axis.times
    )
