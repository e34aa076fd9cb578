"""The PyMC model of a problem."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scipy.sparse

from bayesepi.inference import arrays, terms
from bayesepi.inference.observations import Observation
from bayesepi.inference.problem import Problem
from bayesepi.inference.terms import Free, Known
from bayesepi.model.model import Model, structure_of
from bayesepi.model.values import Slot
from bayesepi.solver import ops
from bayesepi.solver.expression import Variable


def build(
    model: Model,
    data: Any,
    params: Mapping[str, Any] | None = None,
    observe: Mapping[str, Observation] | None = None,
    start: Any = None,
) -> pm.Model:
    """The `pm.Model` that `be.fit` samples, for those who want PyMC itself.

    Its arguments are those of `be.fit`. A failed solve has a log density of minus infinity.

    >>> import bayesepi as be
    >>> observe = {"in_bed": be.Prevalence("I")}
    >>> be.build(be.models.sir(), be.datasets.boarding_school(), {"N": 763}, observe).free_RVs
    [beta, gamma, I0, in_bed_overdispersion]
    """
    problem = Problem(structure_of(model), data, params, observe, start)
    problem.check_priors()
    return pymc_model(problem)


def pymc_model(problem: Problem) -> pm.Model:
    """Its free variables are the problem's unknowns, in their order."""
    with pm.Model(model=None) as model:
        known = {}
        for name, unknown in problem.parameters.unknowns.items():
            dist = unknown.prior.dist(unknown.slot.shape)
            variable = model.register_rv(dist, name, dims=_dims(model, unknown.slot.labels))
            known[name] = (
                pt.specify_shape(variable, unknown.slot.shape) if variable.ndim else variable
            )
            known[name] = known[name].reshape((unknown.slot.size,))
        _add_deterministics(model, problem, known)
        found = graph_values(problem, known)
        solution, status = graph_solution(problem, found)
        for observer in problem.observers.values():
            expected = observer.expected(solution, found, problem.dates, observer.windows)
            name = _unused(observer.name, model)
            observer.family.register(
                name,
                observer.family.centre(expected),
                observer.spread(found, observer.windows),
                observed=observer.observed,
            )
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


def reported_terms(problem: Problem) -> list[tuple[terms.Term, Slot]]:
    """The random parameters that are not themselves unknowns, each with the labels of its value."""
    found = []
    for term in problem.parameters.every_term:
        if terms.is_random(term) and not isinstance(term, Free):
            labels = {"date": problem.dates} if term.varies else {}
            labels |= term.slot.labels if term.cells > 1 else {}
            found.append((term, Slot(term.slot.name, labels)))
    return found


def _add_deterministics(model: pm.Model, problem: Problem, known: Known) -> None:
    for term, slot in reported_terms(problem):
        value = term.value(known, problem.dates).reshape(slot.shape)
        pm.Deterministic(slot.name, value, dims=_dims(model, slot.labels))


def graph_values(problem: Problem, known: Known) -> dict[str, Any]:
    """Each parameter over (date or 1, cell): a graph if it is random, else an array."""
    found = {}
    for name, term in problem.parameters.terms.items():
        value = term.value(known, problem.dates)
        value = value if term.varies else value[None, :]
        shape = (len(problem.dates) if term.varies else 1, term.cells)
        found[name] = value if arrays.library(value) is np else pt.specify_shape(value, shape)
    return found


def graph_solution(problem: Problem, found: Known) -> tuple[Variable, Variable]:
    """The solution over (date, column) and the solver's status."""
    s, rows = problem.structure, len(problem.dates)
    varying = [name for name in s.parameters if problem.parameters.terms[name].varies]
    is_random = {name: arrays.library(found[name]) is pt for name in s.parameters}
    fixed = np.zeros(s.parameter_count)
    free, cells = [], []
    for name in s.parameters:
        if is_random[name] and name not in varying:
            count = found[name].type.shape[1]
            cells.append(
                sum(x.type.shape[0] for x in free) + np.arange(s.parameters[name].size) % count
            )
            free.append(found[name][0])
        elif name not in varying:
            fixed[s.slots[name]] = found[name][0]
    constants = pt.as_tensor(fixed)
    if free:
        slots = s.slot_indices(n for n in s.parameters if is_random[n] and n not in varying)
        sources = np.concatenate(cells)
        shape = (len(fixed), sources.max() + 1)
        placing = scipy.sparse.csr_array((np.ones(len(slots)), (slots, sources)), shape)
        constants = constants + arrays.sparse_product(placing, pt.concatenate(free))
    columns = [pt.broadcast_to(found[name], (rows, s.parameters[name].size)) for name in varying]
    table = pt.concatenate(columns, axis=1) if columns else pt.zeros((rows, 0))
    wanted = np.array(list(is_random.values()), dtype=int)
    return ops.solve(
        s.system, constants, table, s.slot_indices(varying), wanted, np.float64(s.tolerance)
    )
