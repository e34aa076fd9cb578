"""A model as plain JSON data, and back. Reading runs no text."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from math import prod
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from bayesepi._errors import InputError, unknown_name
from bayesepi.compiler.from_pytensor import tabulate
from bayesepi.compiler.ir import Expression, UnsupportedGraph, Variable
from bayesepi.compiler.stored import distinct_names, entry, rows, typed
from bayesepi.compiler.table_checks import require_bounded, require_sound
from bayesepi.model import chance, checks, stages
from bayesepi.model.model import Model
from bayesepi.model.structure import Flow, Quantity, Structure
from bayesepi.solver.equations import Routes

_MODEL = "The model"


def to_json(s: Structure) -> dict[str, Any]:
    """Everything but the defaults: a fit stores the values that it used."""
    graphs = [end for flow in s.flows for end in (flow.leaving, flow.arriving)]
    graphs += [*s.derivatives.values(), *s.initial.values(), *(q.graph for q in s.outputs.values())]
    routes = [flow.routes for flow in s.flows if flow.routes] if needs_routes(s) else []
    graphs += [each.rates for each in routes]
    graphs += [flow.noise for flow in s.flows if flow.noise is not None]
    try:
        expression = tabulate(s.symbols, graphs)
    except UnsupportedGraph as error:
        raise InputError(
            f"The model {s.name!r} cannot be saved because it uses {error}. Rewrite that part with "
            "elementwise functions, sums, products and indexing, or save the draws alone with "
            "fit.idata.to_netcdf(path)."
        ) from None
    require_bounded([node.shape for node in expression.nodes])  # Write nothing that would not load.
    return {
        "name": s.name,
        "discrete": s.discrete,
        "coords": {dim: list(labels) for dim, labels in s.coords.items()},
        "tolerance": s.tolerance,
        **({} if s.unit == "day" else {"unit": s.unit}),
        "compartments": {name: q.dims for name, q in s.compartments.items()},
        "parameters": {name: q.dims for name, q in s.parameters.items()},
        "pulses": sorted(s.pulses),
        "flows": [[flow.source, flow.target, flow.name, flow.infection] for flow in s.flows],
        "derivatives": list(s.derivatives),
        "initial": list(s.initial),
        "outputs": {name: q.dims for name, q in s.outputs.items()},
        "expressions": expression.to_json(),
        **({"stages": {name: len(own) for name, own in s.stages.items()}} if s.stages else {}),
        **({"equilibrium": True} if s.equilibrium else {}),
        **({"dt": s.dt, "routes": [_routes_to_json(flow) for flow in s.flows]} if routes else {}),
    }


def needs_routes(s: Structure) -> bool:
    """Whether a file must say who moves where, which format 1 cannot."""
    return s.is_stochastic or any(flow.noise is not None for flow in s.flows)


def _routes_to_json(flow: Flow) -> list[Any]:
    if flow.routes is None:
        raise InputError("A loaded model that has gained noise= cannot be saved. Build it again.")
    shape, ends = flow.routes.rates.type.shape, (flow.routes.sources, flow.routes.targets)
    cells = [None if x is None else np.broadcast_to(x, shape).ravel().tolist() for x in ends]
    return [*cells, flow.noise is not None]


def from_json(stored: Any) -> Structure:
    """A model that has passed the checks of a written one."""
    s = _declared(stored)
    flows = rows(entry(stored, "flows", _MODEL), 4, "The flows")
    derivatives, initial = (
        distinct_names(entry(stored, key, _MODEL), f"The model's {key!r}")
        for key in ("derivatives", "initial")
    )
    outputs = _dims_by_name(stored, "outputs")
    count = 2 * len(flows) + len(derivatives) + len(initial) + len(outputs)
    routes = rows(stored.get("routes", []), 3, "The routes")
    if len(routes) != len(flows) * ("routes" in stored or stored.get("dt") is not None):
        raise InputError("The model must have routes for each of its flows.")
    count += sum(1 + typed(each[2], bool, "A flow's mark of noise") for each in routes)
    graphs = _graphs(Expression.from_json(entry(stored, "expressions", _MODEL)), s, count)
    for row in flows:
        s = replace(s, flows=(*s.flows, _flow(s, graphs, *row)))
    s = replace(
        s,
        derivatives=_by_compartment(s, graphs, derivatives, "The derivative"),
        initial=_by_compartment(s, graphs, initial, "The initial value"),
    )
    if {each.graph for each in s.compartments.values()} & set(ancestors(s.initial.values())):
        raise InputError("An initial value uses a compartment.")
    s = replace(s, outputs={name: _output(s, graphs, name, d) for name, d in outputs.items()})
    if "equilibrium" in stored:
        s = replace(s, equilibrium=entry(stored, "equilibrium", _MODEL, bool))
    if "stages" in stored:
        s = replace(s, stages=_stages(s, entry(stored, "stages", _MODEL, dict)))
    if routes:
        rates = [next(graphs) for _ in routes]
        parts = zip(s.flows, rates, routes, strict=True)
        s = replace(s, flows=tuple(_routed(s, graphs, flow, x, *row) for flow, x, row in parts))
    return s if stored.get("dt") is None else chance.made_stochastic(s, stored["dt"])


def _stages(s: Structure, counts: dict[str, Any]) -> dict[str, tuple[str, ...]]:
    chains = {}
    for name, count in counts.items():
        is_in_range = 1 < typed(count, int, "A number of stages") <= len(s.compartments)
        chains[name] = stages.names_of(name, count) if is_in_range else ()
        whole, parts = s.outputs.get(name), [s.compartments.get(each) for each in chains[name]]
        if not (whole and parts and all(each and each.dims == whole.dims for each in parts)):
            raise InputError(f"The model lacks the stages of {name}, or their sum.")
    return chains


def _routed(
    s: Structure,
    graphs: Iterator[Variable],
    flow: Flow,
    rates: Variable,
    sources: Any,
    targets: Any,
    has_noise: bool,
) -> Flow:
    """Compiled code indexes by these cells, unchecked."""
    shape, ends = rates.type.shape, []
    for name, cells in ((flow.source, sources), (flow.target, targets)):
        if name is not None:
            size = s.compartments[name].size
            is_inside = (
                type(x) is int and 0 <= x < size for x in typed(cells, list, "A route's end")
            )
            if len(cells) != prod(shape) or not all(is_inside):
                raise InputError(f"A flow's routes do not lie within {name}.")
        ends.append(None if name is None else np.reshape(cells, shape))
    noise = _placed(next(graphs), shape, "A flow's noise") if has_noise else None
    return replace(flow, routes=Routes(rates, *ends), noise=noise)


def _declared(stored: Any) -> Structure:
    """The dimensions, compartments and parameters, declared as a user would."""
    model = Model(
        entry(stored, "name", _MODEL, str),
        "discrete" if entry(stored, "discrete", _MODEL, bool) else "continuous",
        {
            dim: typed(labels, list, f"The labels of {dim!r}")
            for dim, labels in entry(stored, "coords", _MODEL, dict).items()
        },
        entry(stored, "tolerance", _MODEL),
        unit=entry(stored, "unit", _MODEL, str) if "unit" in stored else "day",
    )
    for kind in ("compartments", "parameters"):
        dims_of = _dims_by_name(stored, kind)
        for dims, names in groupby(dims_of, dims_of.__getitem__):
            getattr(model, kind)(list(names), dims)
        for name, quantity in getattr(model.structure, kind).items():
            if quantity.dims != dims_of[name]:
                raise InputError(f"The dimensions of {name} are repeated or out of order.")
    pulses = distinct_names(entry(stored, "pulses", _MODEL), "The pulses")
    for name in pulses:
        if name not in model.structure.parameters:
            raise unknown_name("parameter", name, model.structure.parameters)
    return replace(model.structure, pulses=frozenset(pulses))


def _dims_by_name(stored: Any, kind: str) -> dict[str, tuple[str, ...]]:
    what = f"The dimensions of the {kind}"
    return {
        name: tuple(typed(dim, str, what) for dim in typed(dims, list, what))
        for name, dims in entry(stored, kind, _MODEL, dict).items()
    }


def _graphs(table: Expression, s: Structure, count: int) -> Iterator[Variable]:
    require_sound(table, [symbol.type.shape for symbol in s.symbols])
    if len(table.results) != count:
        raise InputError(f"The model has {len(table.results)} results, and places for {count}.")
    return (
        pt.specify_shape(graph.astype("float64"), table.nodes[result].shape)
        for graph, result in zip(table.to_graph(s.symbols), table.results, strict=True)
    )


def _placed(graph: Variable, shape: tuple[int, ...], what: str) -> Variable:
    """Nothing is broadcast here: a written model was, before it was saved."""
    if graph.type.shape != shape:
        raise InputError(f"{what} has the shape {graph.type.shape}, where {shape} is needed.")
    return graph


def _flow(
    s: Structure, graphs: Iterator[Variable], source: Any, target: Any, name: Any, infection: Any
) -> Flow:
    given = [typed(end, str, "A flow's end") for end in (source, target) if end is not None]
    ends = [checks.endpoint(s, end)[0] for end in given]
    what = f"The rate from {source or 'outside'} to {target or 'outside'}"
    if not ends:
        raise InputError("A flow needs a compartment at one end at least.")
    if typed(infection, bool, "A flow's mark of infection") and target is None:
        raise InputError("An infection flow needs a target.")
    if source == target and not ends[0].dims:
        raise InputError(f"{what} leads nowhere.")
    if name is not None:
        typed(name, str, "A flow's name")
        # Not by `s.totals`, which would add up all the earlier flows again for each one.
        twin = next((each for each in s.flows if each.name == name), None)
        if twin is None:
            checks.require_free(replace(s, flows=()), name)
        elif s.compartments[twin.target or twin.source or ""].dims != ends[-1].dims:
            raise InputError(f"The flows named {name!r} have different strata.")
    leaving, arriving = (_placed(next(graphs), end.shape, what) for end in (ends[0], ends[-1]))
    return Flow(source, target, leaving, arriving, name, infection)


def _by_compartment(
    s: Structure, graphs: Iterator[Variable], names: list[str], what: str
) -> dict[str, Variable]:
    return {
        name: _placed(next(graphs), checks.endpoint(s, name)[0].shape, f"{what} of {name}")
        for name in names
    }


def _output(s: Structure, graphs: Iterator[Variable], name: str, dims: tuple[str, ...]) -> Quantity:
    checks.require_free(s, name)
    shape = tuple(len(s.coords[dim]) for dim in checks.checked_dims(s, dims))
    return Quantity(name, dims, _placed(next(graphs), shape, f"The output {name!r}"))
