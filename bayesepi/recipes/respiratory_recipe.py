"""`be.recipes.respiratory`: its arguments, and the choice between its two models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi._errors import InputError, require_count
from bayesepi._types import DateLike
from bayesepi.recipes import many_locations, one_location, weekly_counts
from bayesepi.timeline.moments import is_number


def respiratory(
    series: pd.Series | pd.DataFrame,
    population: float | pd.Series,
    weeks: int = 4,
    seed: int | None = None,
    *,
    season_peak: str | None = "01-20",
    completeness: float = 0.98,
    sampler: str = "laplace",
    draws: int = 1000,
    vintages: Mapping[DateLike, pd.DataFrame] | None = None,
    holiday: str | None = "01-01",
) -> "be.Forecast":
    """Forecast weekly admissions for a seasonal respiratory virus, in one location or many.

    For a table, the result's `draws["value"]` has the dimension `location`, and each draw is one
    future of all of them. For a Series, each chain holds the draws of one of three models.

    Args:
        series: Counts, dated by the last day of each week; give all past seasons that you have.
            Weeks may be missing or NaN. A table has a column for each location.
        population: The number of people that the counts come from; for a table, by location.
        weeks: How many weeks past the last date to forecast.
        seed: One seed gives one result; by default a fresh one.
        season_peak: The month and day around which the virus usually peaks: "07-20" suits the
            southern hemisphere, and None assumes no season beyond the series' own.
        completeness: The share of the last week's final count that has been reported so far.
            With `vintages` it is only the first guess.
        sampler: How each model is fitted, as for `be.fit`.
        draws: How many to take from each model.
        vintages: For a table, its earlier versions by date. They show how each location is revised.
        holiday: For a table, the month and day in the middle of the year's main holidays, or None.

    >>> import pandas as pd
    >>> import bayesepi as be
    >>> dates = pd.date_range("2025-10-04", periods=8, freq="7D")
    >>> flu = pd.Series([21, 25, 24, 38, 47, 66, 81, 120], dates, name="flu")
    >>> be.recipes.respiratory(flu, population=5e6, seed=1)
    <Forecast of 'flu', 2025-11-29 to 2025-12-20, 3,000 draws>
    >>> table = pd.DataFrame({"north": flu, "east": flu[::-1].to_numpy() // 9 + flu, "south": 3 * flu})
    >>> people = pd.Series({"north": 5e6, "east": 4e6, "south": 12e6})
    >>> be.recipes.respiratory(table, people, seed=1).draws["value"].dims
    ('chain', 'draw', 'date', 'location')
    """
    weeks, crest = require_count("weeks", weeks), _day_of_year("season_peak", season_peak)
    if not is_number(completeness) or not 0 < completeness <= 1:
        raise InputError(f"completeness must be above 0 and at most 1; got {completeness!r}.")
    seeds = np.random.default_rng(None if seed is None else require_count("seed", seed, 0))
    if isinstance(series, pd.DataFrame):
        table, people = weekly_counts.of_a_table(series, population)
        earlier = weekly_counts.of_vintages({} if vintages is None else vintages, table)
        calendar, own = (crest, _day_of_year("holiday", holiday)), int(seeds.integers(2**31))
        return many_locations.forecast(
            table, people, earlier, weeks, own, completeness, calendar, sampler=sampler, draws=draws
        )
    counts = weekly_counts.of_a_series(series, population)
    if vintages is not None or holiday not in ("01-01", None):
        raise InputError(
            "vintages= and holiday= need a table. Give series.to_frame(), or leave them out."
        )
    return one_location.forecast(
        counts, population, weeks, seeds, completeness, crest, sampler, draws
    )


def _day_of_year(argument: str, text: Any) -> pd.Timestamp | None:
    if text is None:
        return None
    date = pd.to_datetime(f"2000-{text}", format="%Y-%m-%d", errors="coerce")
    if pd.isna(date):
        raise InputError(f"{argument} must be a month and a day, such as '01-20'; got {text!r}.")
    return date
