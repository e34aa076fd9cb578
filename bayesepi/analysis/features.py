"""Features of an epidemic curve, for each draw."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import require_fraction


def peak(curve: xr.DataArray) -> xr.Dataset:
    """The `date` and `size` of the highest point, and whether it is `reached` before the last date."""
    solved = curve.notnull().all("date")
    day = curve.fillna(-np.inf).argmax("date")
    assert isinstance(day, xr.DataArray)
    dates = day.copy(data=curve["date"].to_numpy()[day.to_numpy()])
    reached = solved & (day < curve.sizes["date"] - 1)
    return xr.Dataset(
        {"date": dates.where(solved), "size": curve.max("date", skipna=False), "reached": reached}
    )


def doubling_time(growth_rate: xr.DataArray) -> xr.DataArray:
    """Days to double; a negative value is the days to halve."""
    with np.errstate(divide="ignore"):
        return (np.log(2) / growth_rate).rename("doubling_time")


def interval(draws: xr.DataArray, level: float) -> list[object]:
    """The lower end, median and upper end of numbers or of dates."""
    require_fraction("level", level)
    levels = [(1 - level) / 2, 0.5, (1 + level) / 2]
    series = pd.Series(draws.to_numpy().ravel())
    if series.dtype.kind == "M":
        return [date.date() for date in series.quantile(levels, interpolation="nearest")]
    return list(series.quantile(levels))
