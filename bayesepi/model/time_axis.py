"""The one place that knows the calendar: it reads dates, writes them, and turns them into rows.

The solver and the likelihood count in rows. Row 0 is the initial state, and each row is a day.
"""

import datetime
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, require_count

DAY = pd.Timedelta(days=1)
MAX_DAYS = 36_525


@dataclass(frozen=True)
class TimeAxis:
    """`start` and the `days` dates after it.

    >>> axis = TimeAxis(as_date("2020-02-27", "start"), days=3)
    >>> format_date(axis.end), axis.rows(pd.to_datetime(["2020-02-26", "2020-03-01"])).tolist()
    ('2020-03-01', [-1, 3])
    """

    start: pd.Timestamp
    days: int

    def __post_init__(self) -> None:
        checked_days(self.days, 0)

    def __len__(self) -> int:
        return self.days + 1

    @property
    def end(self) -> pd.Timestamp:
        return self.start + self.days * DAY

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """The label of each row."""
        return pd.date_range(self.start, periods=len(self), name="date", unit="ns")

    def longer(self, days: int) -> "TimeAxis":
        return TimeAxis(self.start, self.days + checked_days(days, 0))

    def rows(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """The row of each date. It is negative before the start, and may lie past the end."""
        return np.asarray((dates - self.start) // DAY)

    def at(self, rows: np.ndarray) -> pd.DatetimeIndex:
        """The date of each row, likewise."""
        return (self.start + pd.to_timedelta(rows, unit="D")).as_unit("ns")


def as_date(value: Any, what: str) -> pd.Timestamp:
    """A calendar date. Text must start with the year, so that day and month cannot be confused."""
    date = pd.NaT
    if isinstance(value, str):
        date = pd.to_datetime(value.strip(), format="ISO8601", errors="coerce")
    elif isinstance(value, datetime.date | np.datetime64):
        date = pd.Timestamp(value)
    if pd.isna(date) or not 1700 <= date.year <= 2200:
        raise InputError(f"{what} must be a date such as '2020-01-31'; got {value!r}.")
    return date.tz_localize(None).normalize().as_unit("ns")


def format_date(date: datetime.date) -> str:
    """As messages and names show it, and as `as_date` reads it."""
    return f"{date:%Y-%m-%d}"


def some_dates(dates: pd.DatetimeIndex) -> str:
    """Such as "2020-03-07, 2020-03-08, 2020-03-14 and 17 more dates"."""
    rest = f" and {len(dates) - 3:,} more dates" if len(dates) > 4 else ""
    return ", ".join(map(format_date, dates[: 3 if rest else 4])) + rest


def checked_days(days: Any, least: int = 1) -> int:
    if require_count("days", days, least) > MAX_DAYS:
        raise InputError(
            f"That spans {days:,} days; the limit is {MAX_DAYS:,} (100 years). Check the dates, "
            "or take a shorter period."
        )
    return int(days)


def regular_spacing(dates: pd.DatetimeIndex) -> int | None:
    """The days between dates that follow one rhythm, though some may be absent."""
    gaps = (np.diff(dates) / DAY).astype(int)
    if not gaps.size:
        return 1
    usual = int(np.bincount(gaps).argmax())
    return None if (gaps % usual).any() else usual
