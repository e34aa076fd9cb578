"""A backtest's forecasts as NetCDF files."""

from dataclasses import astuple
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayesepi.io import netcdf
from bayesepi.workflow.results.columns import Column
from bayesepi.workflow.results.forecast import Forecast

_GROUPS = ("draws", "expected", "observed", "completed")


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
        if "note" not in description:
            raise netcdf.damaged(path)
        columns = {name: Column(*kind) for name, *kind in description["columns"]}
        names = {f"column_{place}": name for place, name in enumerate(columns)}
        groups: dict[str, Any] = {
            g: _renamed(tree[g].to_dataset(), names) for g in _GROUPS if g in tree.children
        }
        origin, labels = pd.Timestamp(description["origin"]), description["label_columns"]
        forecast = Forecast(**groups, origin=origin, columns=columns, label_columns=labels)
        return forecast, description["note"]
