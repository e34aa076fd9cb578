"""A model's solution as PyTensor variables, for use inside any PyMC model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable as GraphVariable

from bayesepi._errors import InputError
from bayesepi.compiler import numba_backend
from bayesepi.compiler.ir import Variable
from bayesepi.model import values
from bayesepi.model.packing import packed
from bayesepi.model.structure import Coords, Structure
from bayesepi.model.values import Slot
from bayesepi.solver import pytensor_ops
from bayesepi.timeline.axis import TimeAxis
from bayesepi.timeline.moments import Moments, as_index, require_span


def solve(
    structure: Structure, params: Mapping[str, Any], days: Any, start: Any, times: Any = None
) -> dict[str, Variable]:
    """Every result over the rows that are shown; NaN where the solve fails."""
    days = None if days is None else require_span("days", days)
    axis = TimeAxis.for_a_run(structure.unit, structure.discrete, days, start, times)
    given = structure.complete(params)
    slots = {name: Slot.of(structure, name) for name in given}
    tables = {}
    for name, value in given.items():
        if name not in (() if params is None else params) and isinstance(value, GraphVariable):
            raise InputError(f"{name!r} has a default prior but no value. Add it to params.")
        if values.is_dated(value, slots[name]) or isinstance(value, values.Schedule):
            if start is None and times is None:
                raise InputError(f"{name!r} changes by date, so m.solve needs start=.")
            tables[name] = _as_table(value, slots[name], axis)
            axis = axis.stopping_at(values.moments_of_change(tables[name][0], slots[name]))
    graphs, rows = {}, len(axis.shown)
    last_shown = (np.searchsorted(axis.shown, np.arange(len(axis)), side="right") - 1).clip(0)
    for name, value in given.items():
        if name in tables:
            graphs[name] = pt.as_tensor(values.on_dates(*tables[name], axis.dates, slots[name]))
        else:
            graph = _as_graph(value, slots[name], rows - 1, structure.coords)
            graphs[name] = graph[last_shown] if graph.ndim == 2 else graph[None, :]
    numba_backend.register()
    solution, status = pytensor_ops.solve(
        structure.system,
        *packed(structure, graphs, len(axis)),
        np.array([isinstance(value, GraphVariable) for value in given.values()], dtype=int),
        np.float64(structure.tolerance),
        axis.times,
    )
    solution = solution + pt.switch(pt.eq(status, 0), 0.0, np.nan)
    results = {}
    for name, result in structure.shown.items():
        own = solution[:, structure.columns[name]]
        if rows < len(axis) and name in structure.totals:
            own = own.cumsum(axis=0)[axis.shown]
            own = pt.concatenate([own[:1], own[1:] - own[:-1]])
        elif rows < len(axis):
            own = own[axis.shown]
        results[name] = own.reshape((rows, *result.shape))
    return results


def _as_table(value: Any, slot: Slot, axis: TimeAxis) -> tuple[Moments, np.ndarray]:
    """A dated table or a schedule of numbers, as its dates and a row of values for each."""
    if values.is_dated(value):
        return values.dated_rows(values.on_clock(value, slot, axis.clock), slot)
    changes = values.changes_on_clock(value, slot, axis.clock)
    stages = np.array([values.constant(x, slot) for x in (value.first, *value.changes.values())])
    when = as_index(np.union1d(axis.dates if slot.pulse else [axis.dates.to_numpy()[0]], changes))
    return when, stages[values.stage_on(changes, when)]


def _as_graph(value: Any, slot: Slot, days: int, coords: Coords) -> Variable:
    """A flat vector, or a matrix with a row for the first date and each of `days` more."""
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
