"""A model as plain JSON data, and back. Reading runs no text."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pytensor.tensor as pt

from bayesepi._errors import InputError
from bayesepi.compiler.from_pytensor import tabulate
from bayesepi.compiler.ir import Expression, UnsupportedGraph, Variable
from bayesepi.model.structure import Flow, Quantity, Structure


def to_json(s: Structure) -> dict[str, Any]:
    """Everything but the defaults: a fit stores the values that it used."""
    graphs = [end for flow in s.flows for end in (flow.leaving, flow.arriving)]
    graphs += [*s.derivatives.values(), *s.initial.values(), *(q.graph for q in s.outputs.values())]
    try:
        expression = tabulate(s.symbols, graphs)
    except UnsupportedGraph as error:
        raise InputError(
            f"The model {s.name!r} cannot be saved because it uses {error}. Rewrite that part with "
            "elementwise functions, sums, products and indexing, or save the draws alone with "
            "fit.idata.to_netcdf(path)."
        ) from None
    return {
        "name": s.name,
        "discrete": s.discrete,
        "coords": {dim: list(labels) for dim, labels in s.coords.items()},
        "tolerance": s.tolerance,
        "compartments": {name: q.dims for name, q in s.compartments.items()},
        "parameters": {name: q.dims for name, q in s.parameters.items()},
        "pulses": sorted(s.pulses),
        "flows": [[flow.source, flow.target, flow.name, flow.infection] for flow in s.flows],
        "derivatives": list(s.derivatives),
        "initial": list(s.initial),
        "outputs": {name: q.dims for name, q in s.outputs.items()},
        "expressions": expression.to_json(),
    }


def from_json(stored: dict[str, Any]) -> Structure:
    coords = {dim: tuple(labels) for dim, labels in stored["coords"].items()}

    def shape(dims: list[str]) -> tuple[int, ...]:
        return tuple(len(coords[dim]) for dim in dims)

    def declared(kind: str) -> dict[str, Quantity]:
        return {
            name: Quantity(name, tuple(dims), pt.tensor(name, dtype="float64", shape=shape(dims)))
            for name, dims in stored[kind].items()
        }

    s = Structure(
        stored["name"],
        stored["discrete"],
        coords,
        stored["tolerance"],
        pt.dscalar("t"),
        declared("compartments"),
        declared("parameters"),
        frozenset(stored["pulses"]),
    )
    expression = Expression.from_json(stored["expressions"])
    graphs: Iterator[Variable] = (
        pt.specify_shape(graph.astype("float64"), expression.nodes[result].shape)
        for graph, result in zip(expression.to_graph(s.symbols), expression.results, strict=True)
    )
    return replace(
        s,
        flows=tuple(
            Flow(source, target, next(graphs), next(graphs), name, infection)
            for source, target, name, infection in stored["flows"]
        ),
        derivatives={name: next(graphs) for name in stored["derivatives"]},
        initial={name: next(graphs) for name in stored["initial"]},
        outputs={
            name: Quantity(name, tuple(dims), next(graphs))
            for name, dims in stored["outputs"].items()
        },
    )
