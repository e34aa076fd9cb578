"""Draws and reports by the week of a hub, which runs from Sunday to Saturday."""

import datetime

import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, listed
from bayesepi._types import SAMPLE

WEEK = pd.Timedelta(weeks=1)
_SATURDAY = 5


def strata_of(draws: xr.DataArray) -> list[str]:
    return [str(dim) for dim in draws.dims if dim not in (*SAMPLE, "date")]


def week_ends(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return dates + pd.to_timedelta((_SATURDAY - dates.day_of_week) % 7, unit="D")


def saturday(argument: str, value: str | datetime.date) -> pd.Timestamp:
    try:
        date = pd.Timestamp(value)
    except (TypeError, ValueError):
        date = pd.NaT
    if pd.isna(date):
        raise InputError(f"{argument} must be a date such as '2024-01-13'; got {value!r}.")
    if date.day_of_week != _SATURDAY:
        raise InputError(
            f"{argument} must be a Saturday; {date:%Y-%m-%d} is a {date.day_name()}. "
            f"Its week ends on {week_ends(pd.DatetimeIndex([date]))[0]:%Y-%m-%d}."
        )
    return date.tz_localize(None).normalize()


def whole_weeks(
    draws: xr.DataArray, period: int, observed: xr.DataArray | None, weekly: str
) -> tuple[xr.DataArray, pd.DatetimeIndex]:
    """Each draw's value for every whole week, and the Saturdays of the weeks that fall short."""
    dates = draws.indexes["date"]
    ends = week_ends(dates)
    if period == 7 and len(other := dates[dates != ends]):
        raise InputError(
            f"Hub weeks end on Saturday, but {other[0]:%Y-%m-%d} is a {other[0].day_name()}. "
            "Fit daily values, or weekly totals that end on Saturdays."
        )
    needed = 7 if period == 1 and weekly == "sum" else 1
    weeks = {}
    for end in ends.unique():
        days = pd.date_range(end=end, periods=needed)
        known = _known_total(observed, days[days < dates[0]], draws)
        ahead = days[days >= dates[0]]
        if known is not None and ahead.isin(dates).all():
            weeks[end] = draws.sel(date=ahead).sum("date", skipna=False) + known
    if not weeks:
        raise InputError(
            f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d} holds no whole week from Sunday to "
            "Saturday. Forecast further ahead."
        )
    whole = pd.DatetimeIndex(list(weeks), name="date")
    return xr.concat(list(weeks.values()), whole), ends.unique().difference(whole)


def _known_total(
    observed: xr.DataArray | None, days: pd.DatetimeIndex, draws: xr.DataArray
) -> xr.DataArray | float | None:
    """The observed total over `days`, or None if any of them is unknown in any stratum."""
    if days.empty:
        return 0.0
    if observed is None:
        return None
    strata = {dim: draws[dim].values for dim in strata_of(draws)}
    split = {dim for dim, labels in strata.items() if len(labels) > 1}
    if not {"date", *split} <= set(observed.dims) <= {"date", *strata}:
        raise InputError(
            f"observed must run over {listed(['date', *split])}; got {listed(observed.dims)}."
        )
    labels = {dim: strata[str(dim)] for dim in observed.dims if dim != "date"}
    known = observed.reset_coords(drop=True).reindex({"date": days, **labels})
    return None if known.isnull().any() else known.sum("date")


def with_earlier(
    weeks: xr.DataArray, earlier: xr.DataArray, period: int, ends: pd.DatetimeIndex
) -> xr.DataArray:
    """The weeks `ends`: as forecast, or else added up from `earlier`. NaN if neither has one whole."""
    labels = {dim: weeks[dim].values for dim in strata_of(weeks) if dim in earlier.dims}
    earlier = earlier.reset_coords(drop=True).reindex(labels).astype(float)
    like = weeks.isel(date=0, drop=True)

    def week(end: pd.Timestamp) -> xr.DataArray:
        if end in weeks.indexes["date"]:
            return weeks.sel(date=end, drop=True)
        days = pd.date_range(end=end, periods=7 // period)
        return earlier.reindex(date=days).sum("date", skipna=False).broadcast_like(like)

    return xr.concat([week(end) for end in ends], ends.rename("date"))
