"""Forecasts as the table that hubverse hubs, such as the CDC's FluSight, take in."""

import datetime
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, listed, require_choice, warn
from bayesepi.io import hub_targets
from bayesepi.io.hub_targets import Population, Thresholds
from bayesepi.io.hub_weeks import WEEK, saturday, strata_of, week_ends, whole_weeks, with_earlier

# Dividing whole numbers gives the float nearest each decimal; hubs match the levels exactly.
FLUSIGHT_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)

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
    samples: int | None = None,
    rate_change: bool | Thresholds = False,
    population: Population | None = None,
    peak: Sequence[str | datetime.date] | None = None,
    earlier: xr.DataArray | None = None,
) -> pd.DataFrame:
    """Quantiles at FluSight's 23 levels for each whole week, Sunday to Saturday.

    `period` is the days that each date's value covers, 1 or 7. Daily draws are added up by week
    before quantiles are taken; `weekly="last"` takes Saturday's value instead, as a prevalence or
    a cumulative count needs. `observed` supplies the days of the first week that precede the
    draws. Partial weeks and failed draws are left out with a warning. `whole` rounds to integers.

    `target` defaults to the name of the draws, and `reference_date` to the Saturday that ends
    their first week. `horizons` picks weeks, counted from that date. A stratum gets a column of
    its own, so one named `location` replaces the argument; with neither there is no such column.

    `samples`, `rate_change` and `peak` add the rows that `Forecast.to_hub` describes. The last two
    look back at `earlier`, the counts before the draws, whose dates also cover `period` days each.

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
    strata = strata_of(draws)
    if taken := set(strata) & {*_FIRST, *_LAST}:
        raise InputError(f"The hub table has its own column {listed(taken)}; rename the stratum.")
    ends = week_ends(draws.indexes["date"])
    reference = ends[0] if reference_date is None else saturday("reference_date", reference_date)

    weeks, partial = whole_weeks(draws, period, observed, weekly)
    chosen = weeks if horizons is None else _at_horizons(weeks, reference, list(horizons))
    if horizons is None and len(partial):
        warn(
            f"Left out the partial weeks ending {listed(partial.date)}. Forecast up to a Saturday, "
            "and fit to data that hold the first week's earlier days."
        )

    def rows(values: xr.DataArray, name: str, output_type: str) -> pd.DataFrame:
        table = _long(values, strata, reference, whole and output_type != "pmf")
        return table.assign(target=name, output_type=output_type)[[*_FIRST, *strata, *_LAST]]

    def looking_back(dates: pd.DatetimeIndex) -> xr.DataArray:
        if earlier is None:
            raise InputError(
                "Rate changes and peaks need new counts for each day or each week, not levels, "
                "shares, running totals or irregular reports. Fit such counts with be.Incidence."
            )
        return with_earlier(weeks, earlier, period, dates)

    subject = target.removeprefix("wk inc ")
    parts = [rows(_quantiles(chosen), target, "quantile")]
    if samples is not None:
        parts.append(rows(hub_targets.samples(chosen, samples), target, "sample"))
    if rate_change is not False:
        before = looking_back(pd.DatetimeIndex([reference - WEEK]))
        chances = hub_targets.rate_changes(chosen, before, population, rate_change)
        parts.append(rows(chances, f"wk {subject} rate change", "pmf"))
    elif population is not None:
        raise InputError("population= is for rate changes. Give rate_change=True, or leave it out.")
    if peak is not None:
        season = hub_targets.season(peak, weeks.indexes["date"][-1])
        size, week = hub_targets.peaks(looking_back(season))
        parts.append(rows(_quantiles(size), f"peak inc {subject}", "quantile"))
        parts.append(rows(week, f"peak week inc {subject}", "pmf"))
    return pd.concat(parts, ignore_index=True)


def _long(
    values: xr.DataArray, strata: list[str], reference: pd.Timestamp, whole: bool
) -> pd.DataFrame:
    """A row for each value. What belongs to no one week has a blank horizon and end date."""
    table = values.transpose(*strata, ..., "output_type_id").to_series()
    table = table.rename("value").reset_index()
    if whole:  # Rounding keeps the order. Python's integers hold even a forecast that explodes.
        table["value"] = pd.Series([round(x) for x in table["value"].tolist()])
    table["reference_date"] = f"{reference:%Y-%m-%d}"
    if "date" in table:
        table["horizon"] = (table["date"] - reference).dt.days // 7
        table["target_end_date"] = table["date"].dt.strftime("%Y-%m-%d")
    else:
        table["horizon"] = pd.Series(pd.NA, table.index, dtype="Int64")
        table["target_end_date"] = None
    return table


def is_hub_table(table: pd.DataFrame) -> bool:
    """By its columns, so that it is still known after tables are filtered or joined."""
    return set(_LAST) <= set(table.columns)


def _with_location(draws: xr.DataArray, location: str | None) -> xr.DataArray:
    if location is not None and "location" in draws.dims:
        raise InputError("The draws have a location stratum already; leave location= out.")
    codes = draws["location"].values.tolist() if "location" in draws.dims else [location]
    for code in codes:
        if code is not None and not isinstance(code, str):
            raise InputError(
                f"A location must be text, such as '06', to keep zeros; got {code!r}. Rename it in the data."
            )
    return draws if location is None else draws.expand_dims(location=[location])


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
        warn(f"Up to {100 * failed:.3g}% of a week's draws failed; the quantiles leave them out.")
    quantiles = weeks.quantile(FLUSIGHT_LEVELS, ("chain", "draw"), skipna=True)
    if (quantiles < 0).any():
        warn("Some quantiles are negative, which hubs refuse. Fit with a noise model for counts.")
    return quantiles.rename(quantile="output_type_id")
