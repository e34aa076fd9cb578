"""A model's solution as PyTensor variables, for use inside any PyMC model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable as GraphVariable

from bayesepi._errors import InputError
from bayesepi.compiler.ir import Variable
from bayesepi.model import values
from bayesepi.model.packing import packed
from bayesepi.model.structure import Coords, Structure
from bayesepi.model.time_axis import TimeAxis, as_date, checked_days
from bayesepi.model.values import Slot
from bayesepi.solver import pytensor_ops


def solve(
    structure: Structure, params: Mapping[str, Any], days: int, start: Any
) -> dict[str, Variable]:
    """Every result over `days` + 1 rows; NaN where the solve fails."""
    days = checked_days(days)
    given = structure.complete(params)
    graphs = {}
    for name, value in given.items():
        slot = Slot.of(structure, name)
        if name not in (() if params is None else params) and isinstance(value, GraphVariable):
            raise InputError(f"{name!r} has a default prior but no value. Add it to params.")
        graph = _as_graph(value, slot, days, start, structure.coords)
        graphs[name] = graph if graph.ndim == 2 else graph[None, :]
    solution, status = pytensor_ops.solve(
        structure.system,
        *packed(structure, graphs, days + 1),
        np.array([isinstance(value, GraphVariable) for value in given.values()], dtype=int),
        np.float64(structure.tolerance),
    )
    solution = solution + pt.switch(pt.eq(status, 0), 0.0, np.nan)
    return {
        name: solution[:, structure.columns[name]].reshape((days + 1, *result.shape))
        for name, result in structure.results.items()
    }


def _as_graph(value: Any, slot: Slot, days: int, start: Any, coords: Coords) -> Variable:
    """A flat vector, or a matrix with a row for each date."""
    if values.is_dated(value) or isinstance(value, values.Schedule):
        if start is None:
            raise InputError(f"{slot.name!r} changes by date, so m.solve needs start=.")
        dates = TimeAxis(as_date(start, "start"), days).dates
        return pt.as_tensor(values.over_time(value, slot, dates))
    is_daily_array = isinstance(value, np.ndarray) and value.ndim == 1 and not slot.labels
    if not isinstance(value, GraphVariable) and not is_daily_array:
        return pt.as_tensor(values.constant(value, slot))
    graph = pt.as_tensor(_in_order(value, slot, coords)).astype("float64")
    if graph.ndim == 0:
        return graph[None]
    rows, *rest = graph.type.shape
    changes_daily = graph.ndim == len(slot.shape) + 1
    own = rest if changes_daily else graph.type.shape
    fits = len(own) == len(slot.shape) and all(
        n in (None, m) for n, m in zip(own, slot.shape, strict=True)
    )
    if not fits or (changes_daily and rows not in (None, days, days + 1)):
        raise InputError(
            f"{slot.name!r} has the shape {graph.type.shape}. Give {slot.shape}, or "
            f"{(days + 1, *slot.shape)} for a value on each date."
        )
    if not changes_daily:
        return pt.specify_shape(graph, slot.shape).reshape((slot.size,))
    table = pt.specify_shape(graph, (None, *slot.shape)).reshape((-1, slot.size))
    # The last date's row affects outputs only, so it may be left out.
    table = pt.concatenate(
        [table, pt.tile(table[-1:], (pt.eq(table.shape[0], days).astype(int), 1))]
    )
    return pt.specify_shape(table, (days + 1, slot.size))


def _in_order(value: Any, slot: Slot, coords: Coords) -> Any:
    """A variable of the open PyMC model, with its labelled strata in the epidemic model's order."""
    model, name = pm.Model.get_context(error_if_none=False), getattr(value, "name", None)
    if model is None or model.named_vars.get(name) is not value:
        return value
    dims = model.named_vars_to_dims.get(name, ())
    axes = list(slot.labels)
    for position, dim in enumerate(dims):
        if dim in coords and dim not in axes:
            raise InputError(f"{slot.name!r} is given over {dim!r}. Declare it with dims={dim!r}.")
        if dim in axes and model.coords[dim] is not None:
            values.require_labels(model.coords[dim], slot.labels[dim], slot.name, dim)
            value = value.take(
                [model.coords[dim].index(x) for x in slot.labels[dim]], axis=position
            )
    if set(axes) <= set(dims):
        order = [i for i, dim in enumerate(dims) if dim not in axes] + [dims.index(a) for a in axes]
        value = value.transpose(order) if len(order) > 1 else value
    return value
