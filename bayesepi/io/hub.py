"""Forecasts as the quantile table that hubverse hubs, such as the CDC's FluSight, take in."""

import datetime
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, listed, require_choice, warn

# Dividing whole numbers gives the float nearest each decimal; hubs match the levels exactly.
FLUSIGHT_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)

_SATURDAY = 5
_FIRST = ["reference_date", "target", "horizon", "target_end_date"]
_LAST = ["output_type", "output_type_id", "value"]


def hub_table(
    draws: xr.DataArray,
    *,
    period: int,
    location: str | None = None,
    target: str | None = None,
    reference_date: str | datetime.date | None = None,
    horizons: Iterable[int] | None = None,
    observed: xr.DataArray | None = None,
    weekly: str = "sum",
    whole: bool = False,
) -> pd.DataFrame:
    """Quantiles at FluSight's 23 levels for each whole week, Sunday to Saturday.

    `period` is the days that each date's value covers, 1 or 7. Daily draws are added up by week
    before quantiles are taken; `weekly="last"` takes Saturday's value instead, as a prevalence or
    a cumulative count needs. `observed` supplies the days of the first week that precede the
    draws. Partial weeks and failed draws are left out with a warning. `whole` rounds to integers.

    `target` defaults to the name of the draws, and `reference_date` to the Saturday that ends
    their first week. `horizons` picks weeks, counted from that date. A stratum gets a column of
    its own, so one named `location` replaces the argument; with neither there is no such column.

    >>> days = pd.date_range("2024-01-07", periods=7)
    >>> draws = xr.DataArray(np.ones((1, 2, 7)), {"date": days}, ("chain", "draw", "date"))
    >>> hub_table(draws, period=1, location="06", target="wk inc flu hosp").values[0].tolist()
    ['2024-01-13', 'wk inc flu hosp', 0, '2024-01-13', '06', 'quantile', 0.01, 7.0]
    """
    require_choice("weekly", weekly, ["sum", "last"])
    if isinstance(period, bool) or period not in (1, 7):
        raise InputError(f"A hub table needs daily or weekly values; got period={period!r} days.")
    if not isinstance(draws.indexes.get("date"), pd.DatetimeIndex) or not draws.sizes["date"]:
        raise InputError("A hub table needs draws over calendar dates; give the data dates.")
    target = target if target is not None else None if draws.name is None else str(draws.name)
    if not isinstance(target, str):
        raise InputError(f"target must be text, such as 'wk inc flu hosp'; got {target!r}.")

    draws = _with_location(draws.astype(float).sortby("date"), location)
    strata = [str(dim) for dim in draws.dims if dim not in ("chain", "draw", "date")]
    if taken := set(strata) & {*_FIRST, *_LAST}:
        raise InputError(f"The hub table has its own column {listed(taken)}; rename the stratum.")
    ends = _week_ends(draws.indexes["date"])
    reference = ends[0] if reference_date is None else _saturday(reference_date)

    weeks, partial = _whole_weeks(draws, period, observed, weekly)
    if horizons is not None:
        weeks = _at_horizons(weeks, reference, list(horizons))
    elif len(partial):
        _warn(
            f"Left out the partial weeks ending {listed(partial.date)}. Forecast up to a Saturday, "
            "and fit to data that hold the first week's earlier days."
        )

    table = _quantiles(weeks).transpose(*strata, "date", "output_type_id").to_series()
    table = table.rename("value").reset_index()
    if whole:  # Rounding keeps the order. Python's integers hold even a forecast that explodes.
        table["value"] = pd.Series([round(x) for x in table["value"].tolist()])
    table["reference_date"] = f"{reference:%Y-%m-%d}"
    table["target"] = target
    table["horizon"] = (table["date"] - reference).dt.days // 7
    table["target_end_date"] = table["date"].dt.strftime("%Y-%m-%d")
    table["output_type"] = "quantile"
    return table[[*_FIRST, *strata, *_LAST]]


def is_hub_table(table: pd.DataFrame) -> bool:
    """By its columns, so that it is still known after tables are filtered or joined."""
    return set(_LAST) <= set(table.columns)


def _warn(message: str) -> None:
    warn(message)


def _with_location(draws: xr.DataArray, location: str | None) -> xr.DataArray:
    if location is not None and "location" in draws.dims:
        raise InputError("The draws have a location stratum already; leave location= out.")
    codes = draws["location"].values.tolist() if "location" in draws.dims else [location]
    for code in codes:
        if code is not None and not isinstance(code, str):
            raise InputError(f"A location must be text, such as '06', to keep zeros; got {code!r}.")
    return draws if location is None else draws.expand_dims(location=[location])


def _week_ends(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return dates + pd.to_timedelta((_SATURDAY - dates.day_of_week) % 7, unit="D")


def _saturday(value: str | datetime.date) -> pd.Timestamp:
    try:
        date = pd.Timestamp(value)
    except (TypeError, ValueError):
        date = pd.NaT
    if pd.isna(date):
        raise InputError(f"reference_date must be a date such as '2024-01-13'; got {value!r}.")
    if date.day_of_week != _SATURDAY:
        raise InputError(
            f"reference_date must be a Saturday; {date:%Y-%m-%d} is a {date.day_name()}. "
            f"Its week ends on {_week_ends(pd.DatetimeIndex([date]))[0]:%Y-%m-%d}."
        )
    return date.tz_localize(None).normalize()


def _whole_weeks(
    draws: xr.DataArray, period: int, observed: xr.DataArray | None, weekly: str
) -> tuple[xr.DataArray, pd.DatetimeIndex]:
    """Each draw's value for every whole week, and the Saturdays of the weeks that fall short."""
    dates = draws.indexes["date"]
    ends = _week_ends(dates)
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
    strata = {dim: draws[dim].values for dim in draws.dims if dim not in ("chain", "draw", "date")}
    split = {dim for dim, labels in strata.items() if len(labels) > 1}
    if not {"date", *split} <= set(observed.dims) <= {"date", *strata}:
        raise InputError(
            f"observed must run over {listed(['date', *split])}; got {listed(observed.dims)}."
        )
    labels = {dim: strata[dim] for dim in observed.dims if dim != "date"}
    known = observed.reset_coords(drop=True).reindex({"date": days, **labels})
    return None if known.isnull().any() else known.sum("date")


def _at_horizons(weeks: xr.DataArray, reference: pd.Timestamp, wanted: list[int]) -> xr.DataArray:
    held = ((weeks.indexes["date"] - reference).days // 7).tolist()
    if not wanted or not set(wanted) <= set(held):
        raise InputError(
            f"The forecast has whole weeks at horizons {held}; got horizons={wanted}. "
            "Choose among them or forecast further ahead."
        )
    return weeks.isel(date=np.isin(held, wanted))


def _quantiles(weeks: xr.DataArray) -> xr.DataArray:
    failed = weeks.isnull().mean(("chain", "draw")).max().item()
    if failed == 1:
        raise InputError("Every draw failed in some week, so it has no quantiles. See fit.check().")
    if failed:
        _warn(f"Up to {100 * failed:.3g}% of a week's draws failed; the quantiles leave them out.")
    quantiles = weeks.quantile(FLUSIGHT_LEVELS, ("chain", "draw"), skipna=True)
    if (quantiles < 0).any():
        _warn("Some quantiles are negative, which hubs refuse. Fit with a noise model for counts.")
    return quantiles.rename(quantile="output_type_id")
