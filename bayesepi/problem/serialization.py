"""A problem as plain JSON data, and back. Reading builds only the classes named here."""

import copy
import dataclasses
import datetime
import re
import reprlib
from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, unknown_name
from bayesepi.compiler.stored import entry, require_shallow, rows, typed
from bayesepi.model import serialization as stored_model
from bayesepi.observations.estimated_delays import Delay, Delays
from bayesepi.observations.label_shares import Shares
from bayesepi.observations.proportions import Proportion
from bayesepi.observations.spec import Cumulative, Incidence, Prevalence
from bayesepi.parameters.priors import Prior, is_prior
from bayesepi.parameters.references import observation_written_out, written_out
from bayesepi.parameters.spec import (
    Assumed,
    Derived,
    Pooled,
    RandomWalk,
    Shared,
    Spline,
    Step,
    UsualDays,
)
from bayesepi.problem.problem import Problem
from bayesepi.problem.stored_derived import checked_derived, require_few_sources
from bayesepi.problem.stored_priors import checked_prior
from bayesepi.problem.stored_tables import checked_array, checked_table
from bayesepi.timeline.clock import Clock
from bayesepi.timeline.rhythm import MONTHS_IN

_CLASSES = {
    kind.__name__: kind
    for kind in (
        Step,
        RandomWalk,
        Spline,
        Shared,
        Pooled,
        Incidence,
        Prevalence,
        Cumulative,
        Proportion,
        Shares,
        Delay,
        Delays,
    )
}
_PARTS = {
    "data": pd.DataFrame,
    "params": dict,
    "observe": dict,
    "start": pd.Timestamp | int | float,
}
# Its readers refuse an argument that they do not know, even one that is not in use.
_NOT_IN_FORMAT_1 = ("below", "report_delay", "reported", "report_weekday", "report_drift")
_DATE = re.compile(r"NaT|\d{4}-\d\d-\d\dT[\d:.]+")
_MAX_DEGREE = 20


def to_json(problem: Problem) -> dict[str, Any]:
    parts = {
        "data": problem.data,
        "params": {name: written_out(x, name) for name, x in problem.params.items()},
        "observe": {name: observation_written_out(name, x) for name, x in problem.observe.items()},
        "start": problem.start,
    }
    stored = {name: encode(part) for name, part in parts.items()}
    # Write nothing that would not load.
    require_shallow(stored)
    require_few_sources(problem.params, problem.observe)
    # Format 1 has no be.Assumed. A fixed value is stored as it is, and its place is noted apart.
    if format_for(problem) == 1 and (places := list(_unwrap_assumed(stored, []))):
        stored["assumed"] = places
    if any(
        each.reports.rhythm and each.reports.rhythm.months for each in problem.observers.values()
    ):
        stored["months"] = True
    return {"model": stored_model.to_json(problem.structure), **stored}


def format_for(problem: Problem) -> int:
    """The oldest format that holds it. A reader of format 1 would estimate an assumed prior."""
    noises = [each.first_format for each in problem.observe.values()]
    if (
        stored_model.needs_routes(problem.structure)
        or problem.structure.equilibrium
        or _needs_more_than_days(problem)
        or problem.parameters.has_wide_references
    ):
        return 3
    return max(2 if problem.parameters.assumed_priors else 1, *noises)


def _needs_more_than_days(problem: Problem) -> bool:
    spans = [term.time_between_steps for term in problem.parameters.every_term]
    periods = [getattr(each, "period", None) for each in problem.observe.values()]
    are_whole = not any(each % 1 for each in spans) and MONTHS_IN.keys().isdisjoint(periods)
    return problem.clock != Clock() or not are_whole


def _unwrap_assumed(holder: Any, path: list[Any]) -> Iterator[list[Any]]:
    """Put each assumed value in the place of its wrapper, and yield the keys that lead there."""
    for key, each in holder.items() if isinstance(holder, dict) else enumerate(holder):
        if isinstance(each, dict | list):
            yield from _unwrap_assumed(each, [*path, key])
        if isinstance(each, dict) and each.get("type") == "Assumed":
            holder[key] = each["value"]
            yield [*path, key]


def from_json(stored: Any) -> Problem:
    """A problem that has passed the checks of a written one."""
    parts = {name: entry(stored, name, "The description") for name in _PARTS}
    require_shallow(parts)
    if paths := typed(stored.get("assumed", []), list, "The description's 'assumed'"):
        parts |= {name: copy.deepcopy(parts[name]) for name in ("params", "observe")}
        for path in reversed(paths):
            _wrap_assumed(parts, path)
        require_shallow(parts)
    parts = {name: decode(part) for name, part in parts.items()}
    for name, kind in _PARTS.items():
        # `Problem` takes more, such as no start, or the name of a file in the place of the data.
        if not isinstance(parts[name], kind):
            raise InputError(
                f"The description's {name!r} is not a {getattr(kind, '__name__', 'Timestamp')}."
            )
    require_few_sources(parts["params"], parts["observe"])
    structure = stored_model.from_json(entry(stored, "model", "The description"))
    # Without this mark, reports a month apart were fitted as irregular ones.
    by_calendar = typed(stored.get("months", False), bool, "The description's 'months'")
    problem = Problem(structure, **parts, as_saved=True, by_calendar=by_calendar)
    if not problem.parameters.estimated:
        raise InputError("Every parameter is fixed or assumed, so there was nothing to fit.")
    return problem


def _wrap_assumed(parts: dict[str, Any], path: Any) -> None:
    lost = InputError(f"The assumed value at {reprlib.repr(path)} is not in params or observe.")
    if not isinstance(path, list) or len(path) < 2 or path[0] not in ("params", "observe"):
        raise lost
    value: Any = parts
    for key in path:
        holder = value
        keys = range(len(holder)) if isinstance(holder, list) else holder
        if not isinstance(holder, list | dict) or type(key) not in (int, str) or key not in keys:
            raise lost
        value = holder[key]
    holder[key] = {"type": "Assumed", "value": value}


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
        fields = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
        given = {
            name: encode(x)
            for name, x in fields.items()
            if not isinstance(x, UsualDays) and not (name in _NOT_IN_FORMAT_1 and x is None)
        }
        return {"type": type(value).__name__, "arguments": given}
    raise InputError(
        f"A {type(value).__name__} cannot be saved. Give numbers, priors or pandas tables."
    )


def decode(stored: Any) -> Any:
    if isinstance(stored, list):
        return [decode(each) for each in stored]
    if not isinstance(stored, dict):
        return stored
    kind = entry(stored, "type", "A value", str)
    what = f"A stored {kind[:40]}"
    if kind == "date":
        if not _DATE.fullmatch(text := entry(stored, "value", what, str)):
            raise InputError(f"{text[:40]!r} is not a date such as '2020-01-31T00:00:00'.")
        return pd.Timestamp(text)
    if kind == "Assumed":
        return Assumed(decode(entry(stored, "value", what)))
    if kind == "prior":
        return checked_prior(stored)
    if kind == "dict":
        items = rows(entry(stored, "items", what), 2, "A dict's items")
        if len(decoded := {decode(key): decode(value) for key, value in items}) < len(items):
            raise InputError("A dict has a key twice.")
        return decoded
    if kind == "table":
        axes = [
            (decode(entry(axis, "labels", "An axis", list)), entry(axis, "names", "An axis", list))
            for axis in entry(stored, "axes", what, list)
        ]
        return checked_table(decode(entry(stored, "values", what)), axes)
    if kind == "array":
        pairs = rows(entry(stored, "coords", what), 2, "An array's coords")
        coords = [(dim, decode(typed(labels, list, "An array's labels"))) for dim, labels in pairs]
        return checked_array(decode(entry(stored, "values", what)), coords)
    if kind == "Derived":
        return checked_derived(stored, decode(entry(stored, "own", what)))
    if kind not in _CLASSES:
        raise InputError(f"A saved fit holds nothing of the type {kind[:40]!r}.")
    return _instance(_CLASSES[kind], entry(stored, "arguments", what, dict))


def _instance(kind: Any, arguments: dict[str, Any]) -> Any:
    """The class checks its own arguments. One added since the file was saved takes its default."""
    names = [each.name for each in dataclasses.fields(kind)]
    for name in arguments:
        if name not in names:
            raise unknown_name(f"argument of be.{kind.__name__} called", name, names)
    # A walk takes any value for it, and makes that the degree of its spline.
    if not 0 <= int(arguments.get("smooth", False)) <= _MAX_DEGREE:
        raise InputError(f"smooth must be true or false; got {reprlib.repr(arguments['smooth'])}.")
    return kind(**{name: decode(value) for name, value in arguments.items()})
