"""What a hub takes beside quantiles: joint samples, categories of change, and the season's peak."""

import datetime
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, listed, require_count, warn
from bayesepi._types import SAMPLE
from bayesepi.io.hub_weeks import WEEK, saturday, strata_of

Population: TypeAlias = float | pd.Series | Mapping[str, float]
Thresholds = Mapping[int, tuple[float, float]]

CATEGORIES = ("large_decrease", "decrease", "stable", "increase", "large_increase")
# By horizon, per 100,000 people: a change is stable below the first, and large from the second.
FLUSIGHT_THRESHOLDS = {0: (0.3, 1.7), 1: (0.5, 3.0), 2: (0.7, 4.0), 3: (1.0, 5.0)}
_ALWAYS_STABLE_BELOW = 10
_ID = "output_type_id"


def samples(weeks: xr.DataArray, count: int) -> xr.DataArray:
    """Some draws, each whole over all weeks and places. One forecast always gives the same ones."""
    count = require_count("samples", count)
    draws = weeks.stack({_ID: SAMPLE}, create_index=False).drop_vars(SAMPLE, errors="ignore")
    usable = np.flatnonzero((abs(draws) < np.inf).all([*strata_of(weeks), "date"]))
    if len(usable) < count:
        raise InputError(
            f"The forecast has {len(usable):,} draws that hold every week and place, too few for "
            f"{count:,} samples. Ask for fewer, or forecast with more draws."
        )
    if failed := draws.sizes[_ID] - len(usable):
        warn(f"The samples leave out {failed:,} draws that failed in some week or place.")
    # One from each stretch, so that chains share alike; at random, since a stride can alias.
    edges = np.arange(count + 1) * len(usable) // count
    picked = usable[np.random.default_rng(0).integers(edges[:-1], edges[1:])]
    return draws.isel({_ID: picked}).assign_coords({_ID: [str(n + 1) for n in range(count)]})


def rate_changes(
    weeks: xr.DataArray,
    before: xr.DataArray,
    population: Population | None,
    thresholds: bool | Thresholds,
) -> xr.DataArray:
    """Each category's chance, at the horizons that have thresholds. `before` is horizon -1."""
    limits, people = _checked(thresholds), _people(population, weeks)
    horizons = ((weeks.indexes["date"] - before.indexes["date"][0]) // WEEK - 1).tolist()
    if not (defined := [each for each in horizons if each in limits]):
        raise InputError(
            f"Rate changes have thresholds at horizons {list(limits)}, but the table's horizons "
            f"are {horizons}. Check reference_date= and horizons=."
        )
    weeks = weeks.isel(date=np.isin(horizons, defined))
    stable, large = (
        xr.DataArray([limits[each][side] for each in defined], {"date": weeks["date"]})
        for side in (0, 1)
    )
    change = weeks - _where_known(before, "rate changes").squeeze("date", drop=True)
    rate = abs(change) * 1e5 / people  # Dividing last keeps a rate that is on a threshold exact.
    moves = (rate >= stable) & (abs(change) >= _ALWAYS_STABLE_BELOW)
    category = np.sign(change) * moves * (1 + (rate >= large))
    steps = xr.DataArray(np.arange(-2, 3), {_ID: list(CATEGORIES)})
    return (category == steps).sum(SAMPLE) / change.count(SAMPLE)


def season(ends: Sequence[str | datetime.date], last_forecast: pd.Timestamp) -> pd.DatetimeIndex:
    """The Saturdays of a season that the forecast sees out."""
    if isinstance(ends, str) or not isinstance(ends, Sequence) or len(ends) != 2:
        raise InputError(
            "peak must be the Saturdays that end the season's first and last weeks, such as "
            f"('2025-11-22', '2026-05-23'); got {ends!r}."
        )
    first, last = (saturday("Each end of the peak's season", each) for each in ends)
    if first >= last:
        raise InputError(
            f"The peak's season must start before it ends; got {first:%Y-%m-%d} to {last:%Y-%m-%d}."
        )
    if last > last_forecast:
        raise InputError(
            f"The season ends on {last:%Y-%m-%d}, but the forecast stops on "
            f"{last_forecast:%Y-%m-%d}, and the peak could come later. Forecast "
            f"{(last - last_forecast) // WEEK} more weeks, and keep the table short with horizons=."
        )
    return pd.date_range(first, last, freq="7D")


def peaks(weeks: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Each draw's highest count, and each week's chance of having it. Weeks that tie share a draw."""
    weeks = _where_known(weeks, "peak")
    size = weeks.max("date", skipna=False)
    is_top = weeks == size
    chance = (is_top / is_top.sum("date").where(size.notnull())).mean(SAMPLE)
    names = weeks.indexes["date"].strftime("%Y-%m-%d").tolist()
    return size, chance.rename(date=_ID).assign_coords({_ID: names})


def _where_known(weeks: xr.DataArray, what: str) -> xr.DataArray:
    """Without the locations that lack one of these weeks, so that a gap in one spares the rest."""
    unknown = weeks.isnull().all(SAMPLE)
    if not unknown.any():
        return weeks
    dates = listed(weeks.indexes["date"][unknown.any(strata_of(weeks)).values].date, 4)
    if "location" in weeks.dims:
        lacks = unknown.any([dim for dim in unknown.dims if dim != "location"]).values
        if not lacks.all():
            warn(
                f"Left out the {what} of {listed(weeks['location'].values[lacks], 60)}, for lack "
                f"of a count in the weeks ending {dates}. Fill those in to include them."
            )
            return weeks.isel(location=~lacks)
    raise InputError(
        f"The {what} cannot be told without counts for the weeks ending {dates}, which are neither "
        "observed in full nor forecast. Give data that hold them."
    )


def _checked(thresholds: bool | Thresholds) -> Thresholds:
    if thresholds is True:
        return FLUSIGHT_THRESHOLDS
    if isinstance(thresholds, Mapping) and all(
        np.shape(pair) == (2,)
        and all(isinstance(x, Real) for x in pair)
        and 0 <= pair[0] <= pair[1]
        for pair in thresholds.values()
    ):
        return thresholds
    raise InputError(
        "rate_change must be True, or for each horizon the change per 100,000 below which it is "
        f"stable and from which it is large, such as {{0: (0.3, 1.7)}}; got {thresholds!r}."
    )


def _people(population: Population | None, weeks: xr.DataArray) -> xr.DataArray:
    if population is None:
        raise InputError("Rate changes are per 100,000 people. Give population= too.")
    if others := [dim for dim in strata_of(weeks) if dim != "location"]:
        raise InputError(
            f"Rate changes are by location alone, but the forecast is split by {listed(others)}. "
            "Fit a column that adds those up, or call the dimension 'location'."
        )
    if isinstance(population, pd.Series | Mapping):
        if "location" not in weeks.dims:
            raise InputError("Give location= to pick from the populations, or give one number.")
        codes, given = weeks["location"].values.tolist(), pd.Series(population)
        if wrong := [code for code in codes if (given.index == code).sum() != 1]:
            raise InputError(
                f"population must have one entry for each location, but not so for {listed(wrong)}. "
                "Index it by the codes as text, such as '06'."
            )
        people = xr.DataArray(given.loc[codes].tolist(), {"location": codes})
    elif weeks.sizes.get("location", 1) > 1:
        raise InputError(
            "The forecast has several locations. Give population= as a Series by code."
        )
    else:
        people = xr.DataArray(population)
    if people.dtype.kind not in "iuf" or not (np.isfinite(people) & (people > 0)).all():
        raise InputError("population must be a number of people above 0, for every location.")
    return people
