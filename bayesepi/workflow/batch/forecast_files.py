"""A backtest's forecasts as NetCDF files."""

from dataclasses import astuple
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, require_choice
from bayesepi.compiler.stored import distinct_names, entry, typed
from bayesepi.io import netcdf
from bayesepi.model.time_axis import as_date, checked_days
from bayesepi.observations.units import UNITS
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
        description = {
            "origin": value.origin.isoformat(),
            "columns": [[name, *astuple(kind)] for name, kind in value.columns.items()],
            "label_columns": list(value.label_columns),
            "note": note,
        }
        netcdf.write(tree, description, path)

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
    origin = entry(description, "origin", _WHOLE, str)
    as_date(origin, "The origin")
    labels = distinct_names(entry(description, "label_columns", _WHOLE), "The columns of labels")
    return Forecast(**groups, origin=pd.Timestamp(origin), columns=columns, label_columns=labels)


def _column(unit: Any, period: Any, parts: Any = ()) -> Column:
    require_choice("A column's unit", unit, UNITS)
    if period is not None:
        checked_days(period)
    for part in parts:
        for label in typed(part, list, "A column's part"):
            typed(label, str, "The label of a column's part")
    return Column(unit, period, parts)


def _require_column(groups: dict[str, xr.Dataset], name: str) -> None:
    """Scores need its draws. A forecast that a user's function built may lack it in the rest."""
    if name not in groups.get("draws", ()):
        raise InputError(f"The group 'draws' lacks {name!r}.")
    draws = groups["draws"][name]
    if not draws.size or not {"chain", "draw", "date"} <= set(draws.dims):
        raise InputError(f"The draws of {name!r} do not lie over chain, draw and date.")
    for group, dataset in groups.items():
        if name not in dataset:
            continue
        values, dates = dataset[name], dataset.indexes.get("date")
        if values.dtype.kind not in "biuf":
            raise InputError(f"In the group {group!r}, {name!r} does not hold numbers.")
        if not isinstance(dates, pd.DatetimeIndex) or dates.hasnans or dates.has_duplicates:
            raise InputError(f"The group {group!r} does not have each date once.")
        if _strata(values) != _strata(draws):
            raise InputError(f"In the group {group!r}, {name!r} has other strata than its draws.")


def _strata(values: xr.DataArray) -> set[Any]:
    return set(values.dims) - {"chain", "draw"}
