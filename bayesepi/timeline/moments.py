"""Moments, which are dates or plain numbers, and the spans between them.

A span is a number: of days between dates, and of the model's unit between numbers.
"""

import datetime
import re
from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, require_count, warn

# A Timestamp or a number, and an Index of either. A union would make every caller narrow it.
Moment: TypeAlias = Any
Moments: TypeAlias = Any

DAY = pd.Timedelta(days=1)
MAX_DAYS = 36_525
DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
# In each unit, a time too short to matter: a tenth of an hour, a tenth of a day, or else about a day.
SHORT_TIMES = {"hour": 1 / 10, "day": 1 / 10, "week": 1 / 70, "month": 1 / 30, "year": 1 / 365.25}
# Numbers that are nearer than this are one moment, as 0.3 and 3 * 0.1 are.
NEAR = 1e-7
_MILLISECONDS_A_DAY = 86_400_000


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def are_dates(moments: Moment | Moments) -> bool:
    return isinstance(moments, datetime.date | pd.DatetimeIndex)


def as_moment(value: Any, what: str) -> Moment:
    """A number, or a date with any time of day. Text must start with the year, which is unambiguous."""
    if is_number(value) and abs(value) < 1e15:
        return int(value) if value == int(value) else float(value)
    return _timestamp(value, what, ", or a number if the data have no calendar")


def as_date(value: Any, what: str) -> pd.Timestamp:
    """A calendar date, without its time of day."""
    return _timestamp(value, what, "").normalize()


def _timestamp(value: Any, what: str, otherwise: str) -> pd.Timestamp:
    date = pd.NaT
    if isinstance(value, str):
        date = pd.to_datetime(value.strip(), format="ISO8601", errors="coerce")
    elif isinstance(value, datetime.date | np.datetime64):
        date = pd.Timestamp(value)
    if pd.isna(date) or not 1700 <= date.year <= 2200:
        raise InputError(f"{what} must be a date such as '2020-01-31'{otherwise}; got {value!r}.")
    if isinstance(value, str) and re.fullmatch(r"\d{4}(-\d\d?)?", value.strip()):
        warn(
            f"{value!r} has no day, so it is taken as {date:%Y-%m-%d} alone. Write the date in full."
        )
    return date.tz_localize(None).as_unit("ns")


def require_one_kind(moments: Iterable[Moment], what: str) -> None:
    if len({are_dates(each) for each in moments}) > 1:
        raise InputError(
            f"{what} mix dates and numbers. Give dates if the data have them, else numbers."
        )


def as_index(moments: Any) -> Moments:
    """Under the name of their dimension. Numbers are integers if all are whole."""
    index = pd.Index(moments)
    if isinstance(index, pd.DatetimeIndex):
        return index.as_unit("ns").rename("date")
    index = index.astype(float)
    return (index.astype("int64") if (index % 1 == 0).all() else index).rename("time")


def checked_times(times: Any) -> Moments:
    given = list(times) if np.iterable(times) and not isinstance(times, str) else [times]
    each = [as_moment(x, "Each of times") for x in given]
    require_one_kind(each, "The times")
    moments = as_index(each)
    if not each or not (nudged(moments[:-1]) < moments[1:]).all():
        raise InputError("times must hold at least one time, and each must be later than the last.")
    return moments


def time_dim(labelled: Any) -> str:
    """The dimension of an xarray object that runs over time. Beside dates, "time" can be a stratum."""
    dims: Iterable[Hashable] = labelled.dims
    return "time" if "time" in dims and "date" not in dims else "date"


def moments_of(labelled: Any) -> Moments:
    return labelled.indexes[time_dim(labelled)]


def elapsed(later: Moment | Moments, earlier: Moment | Moments) -> Any:
    """The spans from `earlier` to `later`."""
    difference = later - earlier
    return np.asarray(difference / DAY if are_dates(later) else difference, dtype=float)


def gaps(moments: Moments) -> np.ndarray:
    return elapsed(moments[1:], moments[:-1])


def shifted(moments: Moment | Moments, spans: Any) -> Any:
    """Rounded, so that no floating-point error shows in a label."""
    if not are_dates(moments):
        result = np.round(np.asarray(moments) + spans, 9)
        return as_index(result) if result.ndim else as_moment(result.item(), "A time")
    try:
        result = moments + pd.to_timedelta(np.round(np.multiply(spans, _MILLISECONDS_A_DAY)), "ms")
        return as_index(result) if np.ndim(result) else result.as_unit("ns")
    except (OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta):
        raise InputError(
            "That reaches beyond the years 1700 to 2200. Take a shorter span."
        ) from None


def nudged(moments: Moment | Moments) -> Any:
    """For asking what has happened by these moments, whatever their rounding."""
    return moments if are_dates(moments) else moments + NEAR


def just_before(moments: Moments) -> Moments:
    """Earlier than each, but later than any other moment before it."""
    return moments - (pd.Timedelta(milliseconds=1) if are_dates(moments) else 10 * NEAR)


def snapped(moments: Moments, onto: Moments) -> Moments:
    """Numbers that differ from one of `onto` only by rounding become that one."""
    if are_dates(moments) or are_dates(onto) or not len(onto):
        return moments
    nearest = onto.get_indexer(moments.astype(float), method="nearest", tolerance=NEAR)
    return as_index(np.where(nearest >= 0, onto.to_numpy()[nearest], moments))


def format_date(moment: Moment) -> str:
    """As messages and names show it, and as `as_moment` reads it."""
    if not are_dates(moment):
        return f"{moment:.10g}"
    clock = f" {moment:%H:%M:%S}".removesuffix(":00")
    return f"{moment:%Y-%m-%d}{clock * (clock != ' 00:00')}"


def as_argument(moment: Moment) -> str:
    """As a user would type it, for advice."""
    return repr(format_date(moment)) if are_dates(moment) else format_date(moment)


def some_dates(dates: Moments) -> str:
    """Such as "2020-03-07, 2020-03-08, 2020-03-14 and 17 more dates"."""
    rest = f" and {len(dates) - 3:,} more {dates.name or 'date'}s" if len(dates) > 4 else ""
    return ", ".join(map(format_date, dates[: 3 if rest else 4])) + rest


def checked_days(days: Any, least: int = 1) -> int:
    if require_count("days", days, least) > MAX_DAYS:
        raise InputError(
            f"That spans {days:,} days; the limit is {MAX_DAYS:,} (100 years). Check the dates, "
            "or take a shorter period."
        )
    return int(days)


def require_span(argument: str, value: Any, may_be_zero: bool = False) -> Any:
    """Refuse what is not a length of time."""
    if not is_number(value) or not 0 <= value < 1e15 or not (value or may_be_zero):
        bound = "of at least 0" if may_be_zero else "above 0"
        raise InputError(f"{argument} must be a number {bound}; got {value!r}.")
    return as_moment(value, argument)
