"""From a rate and its two ends to a `Flow`, and the limit on one that is capped."""

from dataclasses import replace
from math import prod

import numpy as np
import pytensor.tensor as pt

from bayesepi._errors import InputError
from bayesepi.compiler.ir import Variable
from bayesepi.model import checks
from bayesepi.model.structure import Flow, Quantity, Structure
from bayesepi.solver.equations import Routes
from bayesepi.timeline.moments import SHORT_TIMES

End = tuple[Quantity, np.ndarray | None] | None
"""A compartment, with the flat positions of a part of it; None for the outside world."""

# It keeps 0 / 0 away, and its square is still a number.
NEXT_TO_NOBODY = 1e-100


def routes_between(s: Structure, source: End, target: End, rate: Variable, what: str) -> Routes:
    """The rate, spread over the cells that it joins."""

    def cells(compartment: Quantity, part: np.ndarray | None) -> np.ndarray:
        padded = [len(s.coords[dim]) if dim in compartment.dims else 1 for dim in s.coords]
        return np.arange(compartment.size).reshape(padded) if part is None else part

    ends = [None if end is None else cells(*end) for end in (source, target)]
    try:
        shape = np.broadcast_shapes(*(each.shape for each in ends if each is not None))
    except ValueError:
        raise InputError(f"{what} joins parts of different sizes. Make them match.") from None
    return Routes(checks.spread(rate, shape, what), *ends)


def along(s: Structure, source: str | None, target: str | None, routes: Routes) -> Flow:
    """The flow that these routes add up to."""
    amounts = [
        _by_cell(s.compartments[name], cells, routes.rates)
        for name, cells in ((source, routes.sources), (target, routes.targets))
        if name is not None and cells is not None
    ]
    return Flow(source, target, amounts[0], amounts[-1], routes=routes)


def between_strata(s: Structure, name: str, rates: Variable, dim: str) -> Flow:
    """Within one compartment, at the rate per person `rates[i, j]` from label i of `dim` to label j."""
    compartment = s.compartments[name]
    axis = compartment.dims.index(dim)
    people = pt.moveaxis(compartment.graph, axis, -1)
    cells = np.moveaxis(np.arange(compartment.size).reshape(compartment.shape), axis, -1)
    routes = Routes(people[..., None] * rates, cells[..., None], cells[..., None, :])
    moved = (people * rates.sum(axis=1), routes.rates.sum(axis=-2))
    leaving, arriving = (pt.moveaxis(x, -1, axis) for x in moved)
    return Flow(name, name, leaving, arriving, routes=routes)


def at_sources(values: Variable, routes: Routes) -> Variable:
    """Values in the shape of a compartment, at the cell that each route leaves."""
    return values.ravel()[pt.constant(routes.sources)] if values.ndim else values


def _is_one_to_one(compartment: Quantity, cells: np.ndarray, rates: Variable) -> bool:
    in_order = np.array_equal(cells.ravel(), np.arange(compartment.size))
    return in_order and compartment.shape == rates.type.shape


def _by_cell(compartment: Quantity, cells: np.ndarray, rates: Variable) -> Variable:
    if _is_one_to_one(compartment, cells, rates):
        return rates
    shape = rates.type.shape
    cells = np.broadcast_to(cells, shape).ravel()
    flat = pt.inc_subtensor(pt.zeros(compartment.size)[cells], rates.reshape((prod(shape),)))
    return pt.specify_shape(flat.reshape(compartment.shape), compartment.shape)


def with_flows(s: Structure, added: list[Flow]) -> Structure:
    """With more flows. A new way out of a compartment changes what its capped flows can take."""
    flows = [*s.flows, *added]
    for source in {flow.source for flow in added if flow.source}:
        exits = [flow for flow in flows if flow.source == source]
        flows = [
            _capped(s, flow, exits) if flow.source == source and flow.demand is not None else flow
            for flow in flows
        ]
    return replace(s, flows=tuple(flows))


def _capped(s: Structure, flow: Flow, exits: list[Flow]) -> Flow:
    """Capped flows share what the source can give, in proportion to what they ask."""
    assert flow.source and flow.demand is not None and flow.demand.sources is not None
    source, asked = s.compartments[flow.source], flow.demand
    if s.discrete:
        others = s.added_up(source.name, (f.leaving for f in exits if f.demand is None))
        available = pt.maximum(source.graph - others, 0.0)
    else:  # A flow that stopped dead at zero would have no gradient, and could overshoot.
        available = source.graph * (1 / SHORT_TIMES[s.unit])
    demands = [along(s, f.source, None, f.demand).leaving for f in exits if f.demand is not None]
    if len(demands) == 1 and _is_one_to_one(source, flow.demand.sources, asked.rates):
        rates = pt.minimum(asked.rates, available)
    else:
        demand = s.added_up(source.name, demands)
        is_short = (demand > available) & (demand > 0.0)
        share = pt.switch(is_short, available / pt.maximum(demand, NEXT_TO_NOBODY), 1.0)
        rates = asked.rates * at_sources(share, asked)
    rates = pt.specify_shape(rates, asked.rates.type.shape)
    given = along(s, flow.source, flow.target, replace(asked, rates=rates))
    return replace(flow, leaving=given.leaving, arriving=given.arriving, routes=given.routes)
