"""How a run tells the time: by dates, by dates with their time of day, or by plain numbers."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bayesepi._errors import InputError
from bayesepi.timeline.moments import (
    DAYS_IN,
    Moment,
    Moments,
    are_dates,
    as_index,
    as_moment,
    checked_days,
    elapsed,
    format_date,
    require_span,
)
from bayesepi.timeline.rhythm import MONTHS_IN, Rhythm


@dataclass(frozen=True)
class Clock:
    """`unit` is the model's, which its rates and `m.t` are per."""

    unit: str = "day"
    kind: Literal["dates", "times of day", "numbers"] = "dates"

    @classmethod
    def of(cls, unit: str, moments: Moments) -> "Clock":
        if not are_dates(moments):
            return cls(unit, "numbers")
        return cls(unit, "dates" if moments.is_normalized and unit != "hour" else "times of day")

    @property
    def is_dated(self) -> bool:
        return self.kind != "numbers"

    @property
    def dim(self) -> str:
        return "date" if self.is_dated else "time"

    @property
    def span_unit(self) -> str:
        """What a span, such as `days=`, is counted in."""
        return "day" if self.is_dated else self.unit

    @property
    def one_unit(self) -> Rhythm:
        if not self.is_dated:
            return Rhythm(1)
        months = MONTHS_IN.get(self.unit)
        return Rhythm.monthly(months) if months else Rhythm(DAYS_IN[self.unit])

    def in_units(self, spans: Any) -> Any:
        return np.round(spans / self.one_unit.step, 10)

    def whole_units(self, later: Moment, earlier: Moments) -> np.ndarray:
        """How many lie between. A calendar's month or year counts as one, even if it is short."""
        slack = 0.1 if self.one_unit.months else 1e-6
        return np.floor(self.in_units(elapsed(later, earlier)) + slack).astype(int)

    def moment(self, value: Any, what: str) -> Moment:
        """A user's date or number, as this clock reads it."""
        moment = as_moment(value, what)
        self._require_kind(moment, what)
        return moment.normalize() if self.kind == "dates" else moment

    def moments(self, index: Moments, what: str) -> Moments:
        index = as_index(index.tz_localize(None) if are_dates(index) else index)
        if len(index) and not index.hasnans:
            self._require_kind(index[0], what)
        return index.normalize() if self.kind == "dates" and are_dates(index) else index

    def _require_kind(self, moment: Moment, what: str) -> None:
        if self.is_dated and not are_dates(moment):
            raise InputError(
                f"{what} must be a date such as '2020-01-31', as the run has a calendar; got {moment!r}."
            )
        if not self.is_dated and are_dates(moment):
            raise InputError(
                f"{what} must be a number of {self.unit}s, as the run has no calendar; got "
                f"{format_date(moment)!r}."
            )

    def span(self, days: Any, may_be_zero: bool = True) -> float:
        """A checked `days=`. Between dates without a time of day it is whole."""
        if self.kind == "dates":
            return checked_days(days, 0 if may_be_zero else 1)
        return require_span("days", days, may_be_zero)


def with_unit(labelled: Any, clock: Clock) -> Any:
    """An xarray object whose `time`, if it has one, says its unit for a plot to show."""
    if not clock.is_dated and "time" in labelled.coords:
        labelled["time"].attrs["unit"] = clock.unit  # xarray would take "units" for a calendar's.
    return labelled
