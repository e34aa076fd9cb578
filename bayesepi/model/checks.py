"""Checks on what is passed to `Model`, made at the call so that the error points at its line."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs

from bayesepi._errors import InputError, listed, unknown_name
from bayesepi.compiler.from_pytensor import evaluate, shape_of
from bayesepi.compiler.graphs import tests_for_an_instant
from bayesepi.compiler.ir import Variable
from bayesepi.model.structure import Coords, Quantity, Structure
from bayesepi.model.symbols import say_once

RESERVED = ("chain", "draw", "date")
MAX_STATES = 10_000


def require_tolerance(tolerance: Any) -> None:
    if not isinstance(tolerance, int | float) or not 1e-14 <= tolerance <= 0.1:
        raise InputError(f"tolerance must lie between 1e-14 and 0.1; got {tolerance!r}.")


def checked_coords(dims: Mapping[str, Iterable[Any]] | None) -> Coords:
    """Each dimension's labels, which are all text or all whole numbers."""
    if dims is not None and not isinstance(dims, Mapping):
        raise InputError(
            f"dims must map names to labels, as {{'age': ['0-17', '18+']}}; got {dims!r}."
        )
    coords = {}
    for dim, given in (dims or {}).items():
        if not isinstance(dim, str) or not dim.isidentifier() or dim in RESERVED:
            raise InputError(
                f"A dimension needs a one-word name other than {listed(RESERVED)}; got {dim!r}."
            )
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError(f"The dimension {dim!r} needs a list of labels; got {given!r}.")
        labels = tuple(x.item() if isinstance(x, np.generic) else x for x in given)
        if {type(label) for label in labels} not in ({str}, {int}):
            raise InputError(
                f"The labels of {dim!r} must be all text or all whole numbers; got {labels!r}."
            )
        if len(set(labels)) < len(labels):
            twice = {label for label in labels if labels.count(label) > 1}
            raise InputError(
                f"The dimension {dim!r} has {listed(twice)} twice. Name each stratum once."
            )
        coords[dim] = labels
    return coords


def checked_dims(structure: Structure, dims: str | Iterable[str]) -> tuple[str, ...]:
    dims = (dims,) if isinstance(dims, str) else tuple(dims)
    for dim in dims:
        if dim not in structure.coords:
            raise unknown_name("dimension", dim, structure.coords)
        if dims.count(dim) > 2:
            raise InputError(f"A parameter can have {dim!r} at most twice; got {dims!r}.")
    return dims


def new_names(structure: Structure, names: str | Iterable[str]) -> list[str]:
    """Names for compartments or parameters, from "S I R" or a list."""
    words = names.replace(",", " ").split() if isinstance(names, str) else list(names)
    if not words:
        raise InputError('Give at least one name, as in "S I R".')
    for position, word in enumerate(words):
        if not isinstance(word, str) or not word.isidentifier():
            raise InputError(f"{word!r} cannot be a name: use letters, digits and underscores.")
        if word in words[:position]:
            raise InputError(f"The name {word!r} is given twice. Give each name once.")
        require_free(structure, word)
    return words


def require_free(structure: Structure, name: str) -> None:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"A name must be text; got {name!r}.")
    taken = {
        "a compartment": structure.wholes,
        "a stage of a compartment": structure.compartments,
        "a parameter": structure.parameters,
        "a flow": structure.totals,
        "an output": structure.outputs,
        "a dimension": [*structure.coords, *RESERVED],
    }
    for kind, names in taken.items():
        if name in names:
            raise InputError(f"The name {name!r} is already used for {kind}. Choose another.")


def checked_graph(structure: Structure, value: Any, what: str) -> Variable:
    """`value` as a float graph of this model's symbols, with a static shape."""
    if isinstance(value, pd.Series | pd.DataFrame | xr.DataArray):
        raise InputError(
            f"{what} is a labelled table. Declare it with m.parameters(name, dims=...) and give "
            "the table in params, where it is matched by label."
        )
    try:
        graph = pt.as_tensor(value).astype("float64")
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"{what} must be a number or an expression of the model's compartments, parameters "
            f"and m.t; got {value!r}."
        ) from error
    own = set(structure.symbols)
    for root in graph_inputs([graph]):
        if root not in own and not isinstance(root, Constant):
            raise InputError(
                f"{what} uses {root}, which does not belong to this model. Declare it with "
                "m.parameters, and give its value or prior in params."
            )
    shape = shape_of(graph, structure.symbols)
    return graph if graph.type.shape == shape else pt.specify_shape(graph, shape)


def checked_rate(structure: Structure, value: Any, what: str) -> Variable:
    """As `checked_graph`, of what the solver adds up over time."""
    graph = checked_graph(structure, value, what)
    if not structure.discrete and tests_for_an_instant([graph], structure.time):
        say_once(
            [structure.time], "is tested for equality without rounding, which holds for an instant"
        )
    return graph


def spread(graph: Variable, shape: tuple[int, ...], what: str) -> Variable:
    """`graph` repeated over strata that it does not vary by."""
    own = graph.type.shape
    if own == shape:
        return graph
    if len(own) > len(shape) or any(
        n not in (1, m) for n, m in zip(own[::-1], shape[::-1], strict=False)
    ):
        raise InputError(
            f"{what} has the shape {own}, where {shape} is needed. Sum over the strata that do "
            "not belong, as in x.sum(axis=0)."
        )
    return graph * np.ones(shape)


def over_dims(structure: Structure, graph: Variable, dims: tuple[str, ...], what: str) -> Variable:
    """`graph` in the shape of `dims`. It may also be lined up with all the model's dimensions."""
    every = tuple(structure.coords)
    if graph.ndim == len(every) and len(set(dims)) == len(dims):
        others = [n for n, dim in zip(graph.type.shape, every, strict=True) if dim not in dims]
        if all(length == 1 for length in others):
            graph = graph.dimshuffle([every.index(dim) for dim in dims]) if dims != every else graph
    return spread(graph, tuple(len(structure.coords[dim]) for dim in dims), what)


def endpoint(structure: Structure, end: Any) -> tuple[Quantity, np.ndarray | None]:
    """The compartment that `end` names, and the flat positions if it is a part such as `S[1:]`."""
    if isinstance(end, str):
        if end not in structure.wholes:
            raise unknown_name("compartment", end, structure.wholes)
        return structure.wholes[end], None
    is_part = _made_by(end) in ("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1")
    whole = end.owner.inputs[0] if is_part else end
    if _made_by(whole) == "DimShuffle" and whole.owner.op.augment:  # Lined up by `Model`.
        whole = whole.owner.inputs[0]
    for compartment in structure.wholes.values():
        if whole is compartment.graph:
            if not is_part:
                return compartment, None
            marks = np.arange(float(compartment.size)).reshape(compartment.shape)
            return compartment, np.asarray(
                evaluate([end], {compartment.graph: marks})[0], dtype=int
            )
    raise InputError(
        f"{end} is not a compartment of the model {structure.name!r}. Use one of "
        f"{listed(structure.wholes)}, as returned by m.compartments."
    )


def _made_by(value: Any) -> str:
    return type(value.owner.op).__name__ if getattr(value, "owner", None) else ""


def dims_of(structure: Structure, graph: Variable, dims: Any, what: str) -> tuple[str, ...]:
    """The dimensions of an output: those given, or the only ones that fit its shape."""
    shape = graph.type.shape
    if dims is not None:
        return checked_dims(structure, dims)
    if len(shape) in (0, len(structure.coords)):
        return tuple(structure.coords)[: len(shape)]
    fitting = [dim for dim, labels in structure.coords.items() if (len(labels),) == shape]
    if len(fitting) != 1:
        raise InputError(f"{what} has the shape {shape}. Say what its axes are with dims=.")
    return (fitting[0],)
