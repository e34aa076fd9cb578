"""A backtest's forecasts as NetCDF files."""

from dataclasses import astuple
from pathlib import Path
from typing import Any

import xarray as xr

from bayesepi._errors import InputError, require_choice, require_count
from bayesepi.compiler.stored import distinct_names, entry, rows, typed
from bayesepi.io import netcdf
from bayesepi.observations.units import UNITS
from bayesepi.timeline.moments import (
    DAYS_IN,
    are_dates,
    as_moment,
    is_number,
    moments_of,
    require_span,
    time_dim,
)
from bayesepi.workflow.results.columns import Column
from bayesepi.workflow.results.forecast import Forecast

_GROUPS = ("draws", "expected", "observed", "completed")
_WHOLE = "The description"


def _renamed(dataset: xr.Dataset, names: dict[str, str]) -> xr.Dataset:
    return dataset.rename({old: new for old, new in names.items() if old in dataset.data_vars})


class ForecastStore:
    """Variables are saved by position, because NetCDF refuses some names that a column may have."""

    def write(self, value: Forecast, note: dict[str, Any], path: Path) -> None:
        saved_as = {name: f"column_{place}" for place, name in enumerate(value.columns)}
        tree = xr.DataTree.from_dict({g: _renamed(getattr(value, g), saved_as) for g in _GROUPS})
        is_plain = (
            are_dates(value.origin)
            and not value.is_nowcast
            and not any(
                kind.months
                or any(astuple(kind)[5:])
                or kind.rules.is_part
                or (kind.period or 0) % 1
                for kind in value.columns.values()
            )
        )
        fields = slice(3 if is_plain else None)
        description = {
            "origin": value.origin.isoformat() if are_dates(value.origin) else float(value.origin),
            "columns": [[name, *astuple(kind)[fields]] for name, kind in value.columns.items()],
            "label_columns": list(value.label_columns),
            "note": note,
            **({"nowcast": True} if value.is_nowcast else {}),
        }
        netcdf.write(tree, description, path, 1 if is_plain else 3)

    def read(self, path: Path) -> tuple[Forecast, dict[str, Any]]:
        tree, description = netcdf.read(path)
        with netcdf.checking(path):
            return _forecast(tree, description), _note(description)


def _note(description: dict[str, Any]) -> dict[str, Any]:
    note = entry(description, "note", _WHOLE, dict)
    if "inputs" in note:  # A rerun that finds the same inputs repeats the warnings.
        for message in entry(note, "warnings", "The note", list):
            typed(message, str, "A warning")
    return note


def _forecast(tree: xr.DataTree, description: dict[str, Any]) -> Forecast:
    listed = [typed(row, list, "A column") for row in entry(description, "columns", _WHOLE, list)]
    if not distinct_names([row[0] for row in listed], "The columns"):
        raise InputError("The forecast has no columns.")
    columns = {name: _column(*kind) for name, *kind in listed}
    names = {f"column_{place}": name for place, name in enumerate(columns)}
    groups: dict[str, Any] = {
        g: _renamed(tree[g].to_dataset(), names) for g in _GROUPS if g in tree.children
    }
    for name in columns:
        _require_column(groups, name)
    origin = as_moment(entry(description, "origin", _WHOLE), "The origin")
    if are_dates(origin) != are_dates(moments_of(groups["draws"])):
        raise InputError("The origin must be a date if the draws have dates, and else a number.")
    labels = distinct_names(entry(description, "label_columns", _WHOLE), "The columns of labels")
    groups["is_nowcast"] = typed(
        description.get("nowcast", False), bool, "The description's 'nowcast'"
    )
    return Forecast(**groups, origin=origin, columns=columns, label_columns=labels)


def _column(
    unit: Any,
    period: Any,
    parts: Any = (),
    months: Any = 0,
    span_unit: Any = "day",
    by_report: Any = False,
    of: Any = None,
    below: Any = None,
    tested: Any = (),
    reported: Any = None,
    final_after: Any = 0,
    along: Any = None,
) -> Column:
    require_choice("A column's unit", unit, UNITS)
    if period is not None:
        require_span("A column's period", period)
    if not all(each is None or isinstance(each, str) or is_number(each) for each in (of, below)):
        raise InputError("A column's of and below must each be a number or a name.")
    require_count("A column's months", months, 0)
    require_choice("A column's unit of time", span_unit, DAYS_IN)
    for part in parts:
        for label in typed(part, list, "A column's part"):
            typed(label, str, "The label of a column's part")
    return Column(
        unit,
        period,
        parts,
        months,
        span_unit,
        typed(by_report, bool, "A column's by_report"),
        of,
        below,
        rows(tested, 2, "A column's numbers tested") if tested else (),
        None if reported is None else typed(reported, str, "A column's reported"),
        require_count("A column's final_after", final_after, 0),
        None if along is None else typed(along, str, "A column's along"),
    )


def _require_column(groups: dict[str, xr.Dataset], name: str) -> None:
    """Scores need its draws. A forecast that a user's function built may lack it in the rest."""
    if name not in groups.get("draws", ()):
        raise InputError(f"The group 'draws' lacks {name!r}.")
    draws = groups["draws"][name]
    if not draws.size or not {"chain", "draw", time_dim(draws)} <= set(draws.dims):
        raise InputError(f"The draws of {name!r} do not lie over chain, draw and date.")
    for group, dataset in groups.items():
        if name not in dataset:
            continue
        values, dates = dataset[name], dataset.indexes.get(time_dim(draws))
        if values.dtype.kind not in "biuf":
            raise InputError(f"In the group {group!r}, {name!r} does not hold numbers.")
        kinds = "M" if time_dim(draws) == "date" else "if"
        if dates is None or dates.dtype.kind not in kinds or dates.hasnans or dates.has_duplicates:
            raise InputError(f"The group {group!r} does not have each date once.")
        if _strata(values) != _strata(draws):
            raise InputError(f"In the group {group!r}, {name!r} has other strata than its draws.")


def _strata(values: xr.DataArray) -> set[Any]:
    return set(values.dims) - {"chain", "draw"}
