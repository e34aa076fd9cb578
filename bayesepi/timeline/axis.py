"""The rows at which a model is solved. The solver and the likelihood count in these.

Row 0 is the initial state. The others are the beats, which are one unit of the model apart or as far
as its reports are, and each moment between at which something is reported or changes. A parameter
holds from its row to the next, and a flow's row holds the amount since the row before.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesepi._errors import InputError
from bayesepi.timeline.clock import Clock
from bayesepi.timeline.moments import (
    MAX_DAYS,
    Moment,
    Moments,
    as_index,
    as_moment,
    checked_days,
    checked_times,
    elapsed,
    format_date,
    nudged,
    shifted,
    snapped,
)
from bayesepi.timeline.rhythm import Rhythm, rhythm_of, usual_gap

_MAX_SPAN_OF_DATES = 100_000


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """From `start` to `end`, with beats through `anchor`.

    Results are shown at the beats and the `marks`. The `changes` only stop the solver, and may lie
    past the end. `spacing` is the usual time between reports, in the model's unit.

    >>> axis = TimeAxis.for_a_run("day", False, 3, "2020-02-27")
    >>> format_date(axis.end), axis.rows(pd.to_datetime(["2020-02-26", "2020-03-01"])).tolist()
    ('2020-03-01', [-1, 3])
    """

    clock: Clock
    is_discrete: bool
    start: Moment
    end: Moment
    beat: Rhythm
    anchor: Moment
    spacing: float = 1.0
    marks: tuple[Moments, ...] = ()
    changes: tuple[Moments, ...] = ()
    # Those of the rows that are kept, if not all.
    kept: np.ndarray | None = None
    shows_beats: bool = True

    def __post_init__(self) -> None:
        span = float(elapsed(self.end, self.start))
        if self.is_daily:
            checked_days(round(span), 0)
        if span / self.beat.step > MAX_DAYS or (self.clock.is_dated and span > _MAX_SPAN_OF_DATES):
            raise InputError(
                f"From {format_date(self.start)} to {format_date(self.end)} there are "
                f"{span / self.beat.step:,.0f} steps of {self.beat.step:.3g} {self.clock.span_unit}s; "
                f"the limit is {MAX_DAYS:,}. Check the times, or give the model a longer unit=."
            )

    @classmethod
    def for_reports(
        cls, clock: Clock, is_discrete: bool, start: Moment, reported: list[Moments]
    ) -> "TimeAxis":
        """`reported` has each column's moments."""
        finest = min(reported, key=lambda each: usual_gap(each).step if len(each) > 1 else np.inf)
        rhythm, unit = rhythm_of(finest) if len(finest) > 1 else None, clock.one_unit
        gap = (rhythm or usual_gap(finest)).step if len(finest) > 1 else unit.step
        beat, anchor = unit, start
        if rhythm and not is_discrete:
            beat = rhythm if gap < unit.step or (gap == unit.step and rhythm.months) else unit
            anchor = finest[-1]
        elif gap < unit.step / 2 and not is_discrete:
            beat = Rhythm(as_moment(float(f"{gap:.1g}"), "A span"))
        end = max(each[-1] for each in reported)
        end = end if end > start else beat.after(start, 1)[0]
        spacing = float(clock.in_units(max(gap, beat.step)))
        return cls(clock, is_discrete, start, end, beat, anchor, spacing).showing(*reported)

    @classmethod
    def for_a_run(
        cls, unit: str, is_discrete: bool, days: Any, start: Any, times: Any = None
    ) -> "TimeAxis":
        """For `days` from `start`, which is 2020-01-01 by default; or at `times`, from their first."""
        if (days is None) == (times is None):
            raise InputError("Give either days=, how long to run for, or times=, when to look.")
        if times is None:
            first = as_moment("2020-01-01" if start is None else start, "start")
            clock = Clock.of(unit, as_index([first]))
            clock = Clock(unit) if clock.is_dated and unit != "hour" else clock
            first = clock.moment(first, "start")
            end = shifted(first, clock.span(days))
            axis = cls(clock, is_discrete, first, end, clock.one_unit, first)
            return axis.longer(0)
        moments = checked_times(times)
        clock = Clock.of(unit, moments)
        first = moments[0] if start is None else clock.moment(start, "start")
        if moments[0] < first:
            raise InputError(
                f"times begins before start, at {format_date(moments[0])}. Check both."
            )
        axis = cls(clock, is_discrete, first, moments[-1], clock.one_unit, first, shows_beats=False)
        return axis.showing(moments)

    def longer(self, days: Any) -> "TimeAxis":
        """A discrete model's ends with its last whole step."""
        end = shifted(self.end, span) if (span := self.clock.span(days)) else self.end
        longer = replace(self, end=end, marks=(*self.marks, as_index([self.end])), kept=None)
        if self.is_discrete:
            return replace(longer, end=longer._beats[-1], marks=self.marks)
        return longer

    def showing(self, *moments: Moments) -> "TimeAxis":
        """With a row for each, which a discrete model has only at its steps."""
        for each in moments if self.is_discrete else ():
            if (between := self.beat.count(self.anchor, each) % 1 != 0).any():
                raise InputError(
                    f"A discrete model takes one step a {self.clock.unit} from "
                    f"{format_date(self.start)}, so it has no value at {format_date(each[between][0])}. "
                    'Give another start= or unit=, or use time="continuous".'
                )
        return replace(self, marks=(*self.marks, *moments))

    def stopping_at(self, moments: Iterable[Moments]) -> "TimeAxis":
        """In a discrete model, a change takes effect with the next step."""
        return self if self.is_discrete else replace(self, changes=(*self.changes, *moments))

    def only(self, is_needed: np.ndarray) -> "TimeAxis":
        """Some of the rows, with the first and the last."""
        return replace(self, kept=np.union1d(np.flatnonzero(is_needed), [0, len(self) - 1]))

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def dim(self) -> str:
        return self.clock.dim

    @property
    def is_daily(self) -> bool:
        """Whether there is a beat for every date, and nothing between."""
        return self.clock.kind == "dates" and self.beat.step == 1

    @cached_property
    def _beats(self) -> Moments:
        return self.beat.between(self.anchor, self.start, self.end)

    @cached_property
    def _shown(self) -> Moments:
        if not self.shows_beats:
            return self._joined(self.marks)
        return self._joined(
            [as_index([self.start]), *self.marks, self._beats, as_index([self.end])]
        )

    def _joined(self, groups: Iterable[Moments]) -> Moments:
        """Those that lie on the axis. Of two that differ only by rounding, the earlier group's stays."""
        joined = as_index([self.start])[:0]
        for group in groups:
            inside = group[(nudged(group) >= self.start) & (group <= nudged(self.end))]
            joined = (
                as_index(np.union1d(joined, snapped(inside, joined))) if len(inside) else joined
            )
        return joined

    @cached_property
    def dates(self) -> Moments:
        """The label of each row."""
        if self.is_daily:
            every = pd.date_range(self.start, self.end, name="date", unit="ns")
        else:
            every = self._joined([self._shown, as_index([self.start]), self._beats, *self.changes])
        return every if self.kept is None else every[self.kept]

    @cached_property
    def shown(self) -> np.ndarray:
        """The rows that results have."""
        return (
            np.arange(len(self)) if self.is_daily and self.shows_beats else self.rows(self._shown)
        )

    @cached_property
    def times(self) -> np.ndarray:
        """Each row's `m.t`."""
        if self.is_discrete:
            return self.calendar_times
        return self.clock.in_units(elapsed(self.dates, self.start))

    @cached_property
    def _counts(self) -> np.ndarray:
        return self.beat.count(self.anchor, self.dates)

    @cached_property
    def calendar_times(self) -> np.ndarray:
        """Likewise, but with all months and all years equally long."""
        return self.clock.in_units((self._counts - self._counts[0]) * self.beat.step)

    @cached_property
    def beat_times(self) -> np.ndarray:
        """Likewise of the last beat by each row, so that a row more does not change a walk."""
        counts = (np.floor(self._counts) - self._counts[0]).clip(0)
        return self.clock.in_units(counts * self.beat.step)

    @property
    def beat_length(self) -> float:
        """In the model's unit."""
        return float(self.clock.in_units(self.beat.step))

    def first_beat_from(self, calendar_times: np.ndarray) -> Moments:
        """The label of each, which may lie past the end."""
        counts = self._counts[0] + calendar_times * self.clock.one_unit.step / self.beat.step
        return self.beat.after(self.anchor, np.ceil(counts - 1e-6))

    def rows(self, moments: Moments) -> np.ndarray:
        """The last row by each moment; -1 before the start."""
        return self.dates.searchsorted(nudged(moments), side="right") - 1

    def added_up(self, amounts: np.ndarray) -> np.ndarray:
        """Flows over (..., row, cell) as the amount since the last row that is shown."""
        if len(self.shown) == len(self):
            return amounts
        firsts = np.r_[0, self.shown[:-1] + 1]
        return np.add.reduceat(amounts[..., : self.shown[-1] + 1, :], firsts, axis=-2)
