"""Labelled tables from a file. pandas and xarray would spread one value over any number of labels."""

from math import prod
from typing import Any

import pandas as pd
import xarray as xr

from bayesepi._errors import InputError

_MAX_MISSING_CELLS = 1_000_000


def checked_table(values: Any, axes: list[tuple[list[Any], list[Any]]]) -> pd.Series | pd.DataFrame:
    """Each axis is its labels, and the names of their levels."""
    if len(axes) not in (1, 2):
        raise InputError(f"A table must have one axis or two; got {len(axes)}.")
    _require_shape(values, [len(labels) for labels, _ in axes])
    return (pd.Series if len(axes) == 1 else pd.DataFrame)(values, *(_index(*x) for x in axes))


def checked_array(values: Any, coords: list[tuple[Any, list[Any]]]) -> xr.DataArray:
    _require_shape(values, [len(labels) for _, labels in coords])
    return xr.DataArray(values, coords)


def _require_shape(values: Any, shape: list[int]) -> None:
    level = [values]
    for length in shape:
        if not all(isinstance(each, list) and len(each) == length for each in level):
            raise InputError(f"A table of the shape {tuple(shape)} lacks one value for each label.")
        level = [x for each in level for x in each]


def _index(labels: list[Any], names: list[Any]) -> pd.Index:
    if not names:
        raise InputError("An axis of a table has no levels.")
    if len(names) == 1:
        return pd.Index(labels, name=names[0])
    if not all(isinstance(label, list) and len(label) == len(names) for label in labels):
        raise InputError(f"Each label of a table's axis must have {len(names)} levels.")
    index = pd.MultiIndex.from_tuples([tuple(label) for label in labels], names=names)
    # It is matched to a parameter's strata as an array over every combination of its levels.
    if prod(index.levshape) > len(index) + _MAX_MISSING_CELLS:
        raise InputError("A table lacks most combinations of its labels.")
    return index
