"""Regular steps in time: so many days or units, or so many calendar months."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.timeline.moments import (
    DAYS_IN,
    NEAR,
    Moment,
    Moments,
    are_dates,
    as_index,
    as_moment,
    elapsed,
    gaps,
    shifted,
)

MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_MONTHS_END = 31


@dataclass(frozen=True)
class Rhythm:
    """Steps of the span `step`. With `months` they follow the calendar, and `step` is their mean.

    `day` is then the day of the month; by default that of the moment which is stepped from.

    >>> from bayesepi.timeline.moments import as_date, format_date
    >>> [format_date(x) for x in Rhythm.monthly(1).after(as_date("2024-01-31", "a"), [1, 2])]
    ['2024-02-29', '2024-03-31']
    """

    step: float
    months: int = 0
    day: int = 0

    @classmethod
    def monthly(cls, months: int, day: int = 0) -> "Rhythm":
        return cls(months * DAYS_IN["month"], months, day)

    def after(self, moments: Moment | Moments, counts: Any) -> Moments:
        """So many steps on from each. Either argument may be single, and a count below 0."""
        counts = np.broadcast_to(
            counts, np.broadcast_shapes(np.shape(counts), np.shape(moments), (1,))
        )
        if not self.months:
            return as_index(shifted(moments, counts * self.step))
        shifted(moments, counts * self.step)  # It refuses years that are out of reach.
        dates = pd.DatetimeIndex(np.atleast_1d(moments))
        days = self.day or np.where(dates.is_month_end, _MONTHS_END, dates.day)
        ahead = (counts.astype(int) * self.months).astype("timedelta64[M]")
        months, one_day = dates.to_numpy().astype("datetime64[M]") + ahead, np.timedelta64(1, "D")
        first, following = (
            each.astype("datetime64[D]") for each in (months, months + np.timedelta64(1, "M"))
        )
        time_of_day = (dates - dates.normalize()).to_numpy()
        return as_index(np.minimum(first + days * one_day, following) - one_day + time_of_day)

    def count(self, origin: Moment, moments: Moments) -> np.ndarray:
        """The steps from `origin` to each, with the share that has passed of the last."""
        steps = elapsed(moments, origin) / self.step
        if not self.months:
            return np.where(np.abs(steps - steps.round()) * self.step < NEAR, steps.round(), steps)
        around = np.arange(np.floor(steps.min()) - 1, np.ceil(steps.max()) + 2)
        return np.interp(
            elapsed(moments, origin), elapsed(self.after(origin, around), origin), around
        )

    def between(self, origin: Moment, first: Moment, last: Moment) -> Moments:
        """The moments from `first` to `last` that lie whole steps from `origin`."""
        low, high = self.count(origin, as_index([first, last]))
        return self.after(origin, np.arange(np.ceil(low), np.floor(high) + 1))

    def filled(self, moments: Moments) -> Moments:
        """With the steps that are absent; or as they are, if some lie off the rhythm."""
        counts = self.count(moments[0], moments)
        if (counts % 1).any():
            return moments
        every = self.after(moments[0], np.arange(counts[-1] + 1)).to_numpy()
        every = every.astype(np.result_type(every, moments.dtype))
        every[counts.astype(int)] = moments
        return as_index(every)

    def in_words(self, unit: str) -> str:
        """What one step is called, such as "week" or "3 days". `unit` is that of a span."""
        if self.months:
            names = {months: name for name, months in MONTHS_IN.items()}
            return names.get(self.months, f"{self.months} months")
        if unit == "day" and self.step < 1:
            return Rhythm(round(24 * self.step, 6)).in_words("hour")
        named = {1: unit, **({7: "week"} if unit == "day" else {})}
        return named.get(self.step, f"{self.step:.4g} {unit}s")  # type: ignore[call-overload]

    def as_adjective(self, unit: str) -> str:
        """Such as "weekly" or "3-day"."""
        words = self.in_words(unit)
        return (
            words[:-1].replace(" ", "-") if " " in words else f"{words}ly".replace("dayly", "daily")
        )


def regular_spacing(moments: Moments) -> Any:
    """The span between moments that follow one rhythm, though some may be absent; else None."""
    spans = gaps(moments)
    if not spans.size:
        return 1
    distinct, counts = np.unique(spans.round(6), return_counts=True)
    usual = spans[np.abs(spans - distinct[counts.argmax()]) < 1e-6].mean()
    since = spans.cumsum()
    steps = (since / usual).round()
    usual = since[-1] / steps[-1]
    if np.abs(since - steps * usual).max() >= NEAR:
        return None
    return as_moment(round(usual, 9) if abs(usual - round(usual, 9)) < 1e-12 else usual, "A span")


def rhythm_of(moments: Moments, by_calendar: bool = True) -> Rhythm | None:
    """That of sorted moments, though some may be absent. None if they follow none."""
    if by_calendar and are_dates(moments) and len(moments) > 1 and moments.is_normalized:
        day = _MONTHS_END if moments.is_month_end.all() else int(moments.day.max())
        if (moments.day == np.minimum(day, moments.days_in_month)).all():
            months = regular_spacing(pd.Index(12 * moments.year + moments.month))
            if months is not None:
                return Rhythm.monthly(months, day)
    spacing = regular_spacing(moments)
    return None if spacing is None else Rhythm(spacing)


def usual_gap(moments: Moments) -> Rhythm:
    """Of moments that may be uneven. Between dates without a time of day it is whole days."""
    if len(moments) < 2:
        return Rhythm(1)
    gap = float(np.median(gaps(moments)))
    is_whole = are_dates(moments) and moments.is_normalized
    return Rhythm(round(gap) if is_whole else as_moment(round(gap, 9), "A span"))
