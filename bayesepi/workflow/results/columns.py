"""What a forecast knows of each of its columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from bayesepi.observations.units import UNITS, Unit
from bayesepi.timeline.moments import time_dim
from bayesepi.timeline.rhythm import Rhythm


@dataclass(frozen=True)
class Column:
    """What a column holds (a key of `UNITS`), and the days between reports.

    Where it adds up rows of a long table, `parts` has the labels of each. Reports that follow the
    calendar are `months` apart. With no calendar, `period` is in the model's unit, `span_unit`.
    A forecast is `by_report` if its rows were asked for as reports, and not as a stretch of time.
    `of`, `below` and `along` are the observation's. `tested` pairs dates with the numbers that a forecast of
    positives took for granted. A triangle's dates of report are in the column `reported`, and its
    counts are final after the span `final_after`.
    """

    unit: str
    period: float | None
    parts: Sequence[Sequence[str]] = ()
    months: int = 0
    span_unit: str = "day"
    by_report: bool = False
    of: int | str | None = None
    below: float | str | None = None
    tested: Sequence[Sequence[Any]] = ()
    reported: str | None = None
    final_after: int = 0
    along: str | None = None

    @property
    def rhythm(self) -> Rhythm | None:
        if self.months:
            return Rhythm.monthly(self.months)
        return None if self.period is None else Rhythm(self.period)

    @property
    def rules(self) -> Unit:
        return UNITS[self.unit]

    @property
    def is_irregular_count(self) -> bool:
        """Each of its reports covers the time since the last, and so adds up rows of a forecast."""
        return self.rules.per_period and self.rhythm is None

    @property
    def label(self) -> str:
        if not self.rules.per_period:
            return self.unit.capitalize()
        return f"Count per {self.rhythm.in_words(self.span_unit) if self.rhythm else 'report'}"


def on_own_dates(draws: xr.DataArray) -> xr.DataArray:
    """A column's draws without the dates that only other columns have."""
    return draws.dropna(time_dim(draws), how="all")
