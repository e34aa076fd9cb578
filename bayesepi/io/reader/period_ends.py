"""Moving the dates of weekly, monthly or yearly rows to the last days of their periods."""

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, warn
from bayesepi.io.reader import words
from bayesepi.io.reader.dates import DateStyle
from bayesepi.io.reader.dating import Dates
from bayesepi.timeline.rhythm import MONTHS_IN, Rhythm, rhythm_of

RHYTHMS = {"week": Rhythm(7), **{name: Rhythm.monthly(n) for name, n in MONTHS_IN.items()}}
_DAY = pd.Timedelta(days=1)


def period_ends(
    dates: Dates, name: str, style: DateStyle, line_list: bool
) -> tuple[np.ndarray, Rhythm | None]:
    """The days as `period=` and `dated=` move them, and the periods' length if it is known."""
    if dates.period in RHYTHMS and style.period not in (None, dates.period):
        raise InputError(f"The dates are {dates.period}s, not {style.period}s. Leave out period=.")
    read = ~np.isnat(dates.days)
    positions, distinct = pd.factorize(dates.days[read], sort=True)
    days = pd.DatetimeIndex(distinct).as_unit("ns")
    if dates.period or days.empty:
        return dates.days, RHYTHMS.get(dates.period or "") or rhythm_of(days)
    rhythm = RHYTHMS.get(style.period or "")
    if rhythm and style.dated != "end" and (at := _first_overlap(days, rhythm)) is not None:
        raise InputError(
            f"{days[at]:%Y-%m-%d} and {days[at + 1]:%Y-%m-%d} are less than a {style.period} "
            f"apart, so a row cannot cover a {style.period}. Leave out period=."
        )
    if style.dated == "start":
        rhythm = rhythm or _length(days, name)
        if rhythm is None:
            raise InputError(
                "dated='start' needs the length of a period, and the dates do not show it. Pass "
                "period='week', 'month', 'quarter' or 'year', or write the last days in the file."
            )
        days = _ends(days, rhythm)
    elif style.dated is None and style.period in MONTHS_IN:
        days = _calendar_ends(days, str(style.period), name)
    elif style.dated is None and (not line_list or words.period_named(name)):
        _warn_of_starts(days, name, style.period)
    named = RHYTHMS.get(words.period_named(name) or "")
    if line_list and not rhythm and named and not (named.count(days[0], days) % 1).any():
        rhythm = named
    moved = dates.days.copy()
    moved[read] = days.to_numpy().astype("datetime64[D]")[positions]
    return moved, rhythm


def _ends(starts: pd.DatetimeIndex, rhythm: Rhythm) -> pd.DatetimeIndex:
    return rhythm.after(starts, 1) - _DAY


def _first_overlap(days: pd.DatetimeIndex, rhythm: Rhythm) -> int | None:
    # Reports on each month's last Friday can be only four weeks apart.
    least = rhythm.step - 4 * bool(rhythm.months)
    close = np.flatnonzero((days[1:] - days[:-1]).days < least)
    return int(close[0]) if len(close) else None


def _length(days: pd.DatetimeIndex, name: str) -> Rhythm | None:
    """That which the header names, or else that of the dates' own steps."""
    named = RHYTHMS.get(words.period_named(name) or "")
    if named and _first_overlap(days, named) is None:
        return named
    return rhythm_of(days) if len(days) > 1 else None


def _calendar_ends(days: pd.DatetimeIndex, period: str, name: str) -> pd.DatetimeIndex:
    periods = days.to_period(period[0].upper())
    ends = periods.end_time.normalize()
    if len(within := days[(days != ends) & (days != periods.start_time)]):
        warn(
            f"{within[0]:%Y-%m-%d} in {name!r} lies within a calendar {period}, and was moved to "
            "its last day. If the dates begin their periods, pass dated='start'; if they end "
            "them, dated='end'.",
            UserWarning,
        )
    return ends


def _warn_of_starts(days: pd.DatetimeIndex, name: str, period: str | None) -> None:
    """A count that is dated by its first day would be fitted to the period before it."""
    named = period or words.period_named(name)
    mondays = named == "week" and (days.day_of_week == 0).all()
    firsts = (days.day == 1).all() and (len(days) > 2 or named in MONTHS_IN)
    if words.says_end(name) or not (words.says_start(name) or mondays or firsts):
        return
    rhythm = RHYTHMS[period] if period else _length(days, name)
    if rhythm and rhythm.step > 1:
        fix = f"Pass dated='start' to move {days[0]:%Y-%m-%d} to {_ends(days, rhythm)[0]:%Y-%m-%d}"
    elif rhythm is None and len(days) > 1 and (days[1:] - days[:-1]).median() > 5 * _DAY:
        fix = "As they are uneven, write the last days in the file"
    else:
        return
    warn(
        f"The dates in {name!r} seem to begin their periods, but a fit takes a count's date for "
        f"its last day. {fix}, or pass dated='end' to keep them as they are.",
        UserWarning,
    )
