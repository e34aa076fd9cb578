"""Features of an epidemic curve, for each draw."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import require_fraction
from bayesepi.timeline.moments import time_dim


def peak(curve: xr.DataArray) -> xr.Dataset:
    """The `date` or `time` and `size` of the highest point, and whether it is `reached` before the end."""
    dim = time_dim(curve)
    solved = curve.notnull().all(dim)
    row = curve.fillna(-np.inf).argmax(dim)
    assert isinstance(row, xr.DataArray)
    dates = row.copy(data=curve[dim].to_numpy()[row.to_numpy()])
    reached = solved & (row < curve.sizes[dim] - 1)
    return xr.Dataset(
        {dim: dates.where(solved), "size": curve.max(dim, skipna=False), "reached": reached}
    )


def doubling_time(growth_rate: xr.DataArray) -> xr.DataArray:
    """The time to double; a negative value is the time to halve."""
    with np.errstate(divide="ignore"):
        return (np.log(2) / growth_rate).rename("doubling_time")


def interval(draws: xr.DataArray, level: float) -> list[object]:
    """The lower end, median and upper end of numbers or of dates."""
    require_fraction("level", level)
    levels = [(1 - level) / 2, 0.5, (1 + level) / 2]
    series = pd.Series(draws.to_numpy().ravel())
    if series.dtype.kind == "M":
        are_whole = pd.DatetimeIndex(series.dropna()).is_normalized
        dates = series.quantile(levels, interpolation="nearest")
        return [date.date() if are_whole else date for date in dates]
    return list(series.quantile(levels))
