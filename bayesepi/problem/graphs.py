"""A problem's parameters and solution as PyTensor graphs of its unknowns."""

import numpy as np
import pytensor.tensor as pt
import scipy.sparse

from bayesepi import _arrays as arrays
from bayesepi.compiler.ir import Variable
from bayesepi.parameters.resolved import FreeValues, ParameterValues
from bayesepi.problem.problem import Problem
from bayesepi.solver import pytensor_ops


def graph_values(problem: Problem, free_values: FreeValues) -> ParameterValues:
    """Each parameter over (date or 1, cell): a graph if it is random, else an array."""
    parameter_values, free_values = {}, {**problem.parameters.held, **free_values}
    for name, term in problem.parameters.terms.items():
        value = term.value(free_values, problem.dates)
        value = value if term.varies else value[None, :]
        shape = (len(problem.dates) if term.varies else 1, term.cells)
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
    s, rows = problem.structure, len(problem.dates)
    varying = [name for name in s.parameters if problem.parameters.terms[name].varies]
    is_random = {name: arrays.library(parameter_values[name]) is pt for name in s.parameters}
    fixed = np.zeros(s.parameter_count)
    free: list[Variable] = []
    cells = []
    for name in s.parameters:
        if is_random[name] and name not in varying:
            count = parameter_values[name].type.shape[1]
            cells.append(
                sum(x.type.shape[0] for x in free) + np.arange(s.parameters[name].size) % count
            )
            free.append(parameter_values[name][0])
        elif name not in varying:
            fixed[s.slots[name]] = parameter_values[name][0]
    constants = pt.as_tensor(fixed)
    if free:
        slots = s.slot_indices(n for n in s.parameters if is_random[n] and n not in varying)
        sources = np.concatenate(cells)
        shape = (len(fixed), sources.max() + 1)
        placing = scipy.sparse.csr_array((np.ones(len(slots)), (slots, sources)), shape)
        constants = constants + arrays.sparse_product(placing, pt.concatenate(free))
    columns = [
        pt.broadcast_to(parameter_values[name], (rows, s.parameters[name].size)) for name in varying
    ]
    table = pt.concatenate(columns, axis=1) if columns else pt.zeros((rows, 0))
    wanted = np.array(list(is_random.values()), dtype=int)
    system, kept = s.system_for(each.source for each in problem.observe.values())
    solution, status = pytensor_ops.solve(
        system, constants, table, s.slot_indices(varying), wanted, np.float64(s.tolerance)
    )
    places = np.concatenate([np.arange(s.system.width)[s.columns[name]] for name in kept])
    return pt.set_subtensor(pt.zeros((rows, s.system.width))[:, places], solution), status
