"""A problem as plain JSON data, and back. Reading builds only the classes named here."""

import copy
import dataclasses
import datetime
from collections.abc import Iterator, Mapping
from functools import reduce
from numbers import Integral, Real
from operator import getitem
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import InputError
from bayesepi.compiler.ir import Expression
from bayesepi.model import serialization as stored_model
from bayesepi.observations.spec import Cumulative, Incidence, Prevalence
from bayesepi.parameters.priors import Prior, is_prior
from bayesepi.parameters.spec import (
    Assumed,
    Derived,
    Pooled,
    RandomWalk,
    Shared,
    Spline,
    Step,
    derived_from_table,
)
from bayesepi.problem.problem import Problem

_CLASSES = {
    kind.__name__: kind
    for kind in (Step, RandomWalk, Spline, Shared, Pooled, Incidence, Prevalence, Cumulative)
}


def to_json(problem: Problem) -> dict[str, Any]:
    parts = {
        "data": problem.data,
        "params": problem.params,
        "observe": problem.observe,
        "start": problem.start,
    }
    stored = {name: encode(part) for name, part in parts.items()}
    # Format 1 has no be.Assumed. A fixed value is stored as it is, and its place is noted apart.
    if format_for(problem) == 1 and (places := list(_unwrap_assumed(stored, []))):
        stored["assumed"] = places
    return {"model": stored_model.to_json(problem.structure), **stored}


def format_for(problem: Problem) -> int:
    """The oldest format that holds it. A reader of format 1 would estimate an assumed prior."""
    noises = [each.family.first_format for each in problem.observe.values()]
    return max(2 if problem.parameters.assumed_priors else 1, *noises)


def _unwrap_assumed(holder: Any, path: list[Any]) -> Iterator[list[Any]]:
    """Put each assumed value in the place of its wrapper, and yield the keys that lead there."""
    for key, each in holder.items() if isinstance(holder, dict) else enumerate(holder):
        if isinstance(each, dict | list):
            yield from _unwrap_assumed(each, [*path, key])
        if isinstance(each, dict) and each.get("type") == "Assumed":
            holder[key] = each["value"]
            yield [*path, key]


def from_json(stored: dict[str, Any]) -> Problem:
    stored = copy.deepcopy(stored)
    for *path, key in reversed(stored.get("assumed", [])):
        holder = reduce(getitem, path, stored)
        holder[key] = {"type": "Assumed", "value": holder[key]}
    parts = (decode(stored[name]) for name in ("data", "params", "observe", "start"))
    return Problem(stored_model.from_json(stored["model"]), *parts, as_saved=True)


def encode(value: Any) -> Any:
    """Anything that may stand in `params` or `observe`. What JSON lacks becomes {"type": ...}."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Assumed):
        return {"type": "Assumed", "value": encode(value.value)}
    if isinstance(value, np.datetime64 | datetime.date):
        return {"type": "date", "value": pd.Timestamp(value).tz_localize(None).isoformat()}
    if isinstance(value, np.bool_ | Integral | Real):
        return (
            bool(value)
            if isinstance(value, np.bool_)
            else int(value)
            if isinstance(value, Integral)
            else float(value)
        )
    if isinstance(value, np.ndarray):
        return encode(value[()] if value.ndim == 0 else list(value))
    if isinstance(value, list | tuple | set | pd.Index):
        return [encode(each) for each in value]
    if is_prior(value):
        return {"type": "prior", **Prior.of(value, "a prior").to_json()}
    if isinstance(value, Mapping):
        return {"type": "dict", "items": [[encode(k), encode(v)] for k, v in value.items()]}
    if isinstance(value, pd.Series | pd.DataFrame):
        axes = [{"names": encode(list(axis.names)), "labels": encode(axis)} for axis in value.axes]
        # As objects, so that whole-number labels beside counts do not turn into floats.
        return {"type": "table", "axes": axes, "values": encode(value.astype(object).to_numpy())}
    if isinstance(value, xr.DataArray):
        coords = [[dim, encode(value.indexes[dim])] for dim in value.dims]
        return {"type": "array", "coords": coords, "values": encode(value.to_numpy())}
    if isinstance(value, Derived):
        function = {"arguments": value.arguments, "function": value.table.to_json()}
        return {"type": "Derived", **function, "own": encode(value.own)}
    if type(value) in _CLASSES.values():
        given = {each.name: encode(getattr(value, each.name)) for each in dataclasses.fields(value)}
        return {"type": type(value).__name__, "arguments": given}
    raise InputError(
        f"A {type(value).__name__} cannot be saved. Give numbers, priors or pandas tables."
    )


def decode(stored: Any) -> Any:
    if isinstance(stored, list):
        return [decode(each) for each in stored]
    if not isinstance(stored, dict):
        return stored
    kind = stored["type"]
    if kind == "date":
        return pd.Timestamp(stored["value"])
    if kind == "Assumed":
        return Assumed(decode(stored["value"]))
    if kind == "prior":
        return Prior.from_json({k: v for k, v in stored.items() if k != "type"}, stored["family"])
    if kind == "dict":
        return {decode(key): decode(value) for key, value in stored["items"]}
    if kind == "table":
        axes = [_index(decode(axis["labels"]), axis["names"]) for axis in stored["axes"]]
        return (pd.Series if len(axes) == 1 else pd.DataFrame)(stored["values"], *axes)
    if kind == "array":
        return xr.DataArray(
            stored["values"], [(dim, decode(labels)) for dim, labels in stored["coords"]]
        )
    if kind == "Derived":
        return derived_from_table(
            stored["arguments"], Expression.from_json(stored["function"]), decode(stored["own"])
        )
    return _CLASSES[kind](**{name: decode(value) for name, value in stored["arguments"].items()})


def _index(labels: list[Any], names: list[Any]) -> pd.Index:
    if len(names) > 1:
        return pd.MultiIndex.from_tuples([tuple(label) for label in labels], names=names)
    return pd.Index(labels, name=names[0])
