"""Dates written as years with a fraction, such as 1950.0192."""

import re
from collections.abc import Sequence

import numpy as np

from bayesepi.io.reader.dates import FIRST_YEAR, LAST_YEAR
from bayesepi.timeline.moments import DAYS_IN


def decimal_years(texts: Sequence[str]) -> np.ndarray:
    """Each text as a number of years, NaN if it is none."""
    found = (re.fullmatch(r"(\d{4})(?:[.,](\d+)(?:e0)?)?", text) for text in texts)
    years = np.array([float(f"{each[1]}.{each[2] or 0}") if each else np.nan for each in found])
    return np.where((years >= FIRST_YEAR) & (years < LAST_YEAR + 1), years, np.nan)


def nearest_days(years: np.ndarray) -> np.ndarray:
    """The days that these years were worked out from. 1950.0 is 1 January 1950."""
    months = 12 * (years - 1970)
    if np.abs(months - months.round()).max() < 0.007:  # R's monthly series, to three decimals
        return months.round().astype("int64").astype("datetime64[M]").astype("datetime64[D]")
    whole = np.floor(years)
    first, following = _new_year(whole), _new_year(whole + 1)
    # Some divide by each year's own length, others by 365.25 throughout. Only the way that was
    # used leads back to one time of day, and keeps weekly reports seven days apart.
    by_calendar = first + (years - whole) * (following - first)
    by_mean_year = first.min() + (years - whole.min()) * DAYS_IN["year"]
    is_mean = abs(_time_of_day(by_mean_year)) > abs(_time_of_day(by_calendar)) + 0.05
    days = by_mean_year if is_mean else by_calendar
    usual = _time_of_day(days)
    # From -0.4 to 0.6, so that noon belongs to its own day.
    offset = (np.angle(usual) / (2 * np.pi) + 0.4) % 1 - 0.4 if abs(usual) > 0.8 else 0
    return np.round(days - offset).astype("int64").astype("datetime64[D]")


def _new_year(years: np.ndarray) -> np.ndarray:
    starts = (years - 1970).astype("int64").astype("datetime64[Y]")
    return starts.astype("datetime64[D]").astype("int64")


def _time_of_day(days: np.ndarray) -> complex:
    """The circular mean: its angle is the usual time of day, and its length 1 if all agree."""
    return complex(np.exp(2j * np.pi * (days % 1)).mean())
