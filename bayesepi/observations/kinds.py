"""The rules of each kind of observation: what a row covers, and what counts as a mistake in it.

A new kind is a class in `spec`, and a subclass of `Reports` registered with `reports_class`.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property, singledispatch
from typing import Any

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, warn
from bayesepi.model import values
from bayesepi.model.structure import Structure
from bayesepi.model.values import Slot
from bayesepi.observations import not_counts
from bayesepi.observations.delays import typical_probabilities
from bayesepi.observations.reports import Reports
from bayesepi.observations.spec import Cumulative, Incidence, Observation, Prevalence
from bayesepi.observations.triangles import triangle_of
from bayesepi.observations.unreported import Unreported, on_its_rhythm, unreported
from bayesepi.observations.windows import Spans
from bayesepi.timeline.clock import Clock
from bayesepi.timeline.moments import (
    NEAR,
    Moment,
    Moments,
    as_argument,
    as_index,
    format_date,
    gaps,
    shifted,
    snapped,
    some_dates,
)
from bayesepi.timeline.rhythm import MONTHS_IN, Rhythm, rhythm_of, usual_gap


@singledispatch
def reports_class(observation: object, structure: Structure) -> type[Reports] | None:
    """The rules for an observation, or None if it is of no kind."""
    return None


reports_class.register(Incidence, lambda given, _: Counts)
reports_class.register(Prevalence, lambda given, _: Levels)
reports_class.register(Cumulative, lambda given, _: Totals if given.fit == "levels" else Increments)


class Counts(Reports):
    """Each row counts a flow over the period that ends on its date."""

    observation: Incidence

    def starts(self, dates: Moments) -> Moments:
        return self.rhythm.after(dates, -1) if self.rhythm else _since_last(dates)

    def latest_start(self, lead: int) -> Moment:
        return self.clock.one_unit.after(self.starts(self.dates)[0], -max(lead - 1, 0))[0]

    def explicable(self, start: Moment) -> np.ndarray:
        return _warning_of_losses(self, super().explicable(start))

    @classmethod
    def false_reports(cls, observation: Any, table: pd.DataFrame) -> Moments:
        if observation.period != "since_last":
            return super().false_reports(observation, table)
        total = on_its_rhythm(table)
        zeros = unreported(total).zeros
        # The first report's span is taken to be the usual one, which it is not after such days.
        first = total.index[(total > 0).argmax()]
        return zeros.union([first]) if shifted(first, 6) in zeros else zeros

    @cached_property
    def _unreported(self) -> tuple[Unreported, bool] | None:
        """Any pattern of days without a report, and whether all the series share it."""
        table = self._unmasked
        apart = [table[[each]] for each in table.columns] if table.shape[1] > 1 else []
        for series in [table, *apart] if self.rhythm else apart:
            days = unreported(on_its_rhythm(series))
            # Irregular reports hold the days between, but only those that no series has a row for.
            is_fitted = self.rhythm or self.dates.isin(days.zeros.union(days.blanks)).any()
            if days.is_a_pattern and is_fitted:
                return days, series is table
        return None

    @property
    def _unmasked(self) -> pd.DataFrame:
        table = self.table.copy()
        table.loc[self.spans.until[self.masked].unique()] = np.nan
        return table

    @property
    def has_unreported_days(self) -> bool:
        return self._unreported is not None

    def likely_mistakes(self) -> Iterator[str]:
        if self._unreported is not None:
            yield _about_unreported(self.column, *self._unreported)
        if self.observation.family.whole:
            detected = self._unmasked.drop(self.spans.until[self.is_censored].unique())
            yield from not_counts.repeats(self.column, detected)
        is_guessed = self.observation.period is None
        if (
            is_guessed
            and self.clock.is_dated
            and len(self.dates) > 1
            and self.dates.is_month_start.all()
        ):
            yield (
                f"Each value of {self.column!r} is dated the 1st, and is read as the count for the "
                "month that ends then. If it is for the month that begins then, date it by that "
                "month's last day, as be.read does with dated='start'; otherwise give period='since_last'."
            )

    def _rhythm(self, reported: Moments) -> Rhythm | None:
        given = self.observation.period
        if given == "since_last":
            return None
        if given is None:
            return self._rhythm_from_spacing(reported)
        if isinstance(given, str):
            return self._in_months(reported, given)
        if self.clock.kind == "dates" and given % 1:
            raise InputError(f"period must be a whole number of days; got {given!r}.")
        if (gaps(reported) < given - NEAR).any():
            raise InputError(
                f"Reports of {self.column!r} are less than period={given} {self.clock.span_unit}s "
                "apart. Lower it."
            )
        return Rhythm(given)

    def _in_months(self, reported: Moments, period: str) -> Rhythm:
        if self.clock.is_dated:
            day = int(31 if reported.is_month_end.all() else reported.day.max())
            rhythm = Rhythm.monthly(MONTHS_IN[period], day)
            if not (rhythm.count(reported[0], reported) % 1).any():
                return rhythm
        raise InputError(
            f"The reports of {self.column!r} are not dates that lie whole {period}s apart. Give "
            "period= as a number, or as 'since_last'."
        )

    def _rhythm_from_spacing(self, reported: Moments) -> Rhythm | None:
        rows, unit = self.table.index, self.clock.span_unit
        rhythm, spacing = (rhythm_of(each, self._by_calendar) for each in (rows, reported))
        choose = (
            f"Give period=1 if each value counts one {unit}, or period='since_last' if it counts "
            "all since the one before."
        )
        if len(reported) == 1:
            raise InputError(
                f"{self.column!r} has one report, so its span is unknown. Give period= in {unit}s."
            )
        is_sparse = len(reported) > 2 or (spacing is not None and spacing.step >= 7)
        if len(rows) > len(reported) and is_sparse and (rhythm is None or spacing != rhythm):
            raise InputError(
                f"{self.column!r} is blank on many of the table's dates, so the span of its counts is "
                f"unclear. Give period={_as_period(spacing)} if each is a total over that long. {choose}"
            )
        if rhythm is None and (gaps(rows) == 1).any():
            raise InputError(f"The {self.clock.dim}s of {self.column!r} are irregular. {choose}")
        if rhythm and (absent := np.diff(rhythm.count(rows[0], rows)) > 1.5).any():
            warn(
                f"{self.column!r} has no row for some {self.clock.dim}s, such as "
                f"{format_date(rhythm.after(rows[:-1][absent][0], 1)[0])}; "
                f"they are treated as missing. Give period={_as_period(rhythm)} to confirm that, or "
                "period='since_last' if the next report includes them."
            )
        return rhythm

    def _checked(self, falls: np.ndarray) -> np.ndarray:
        kept = super()._checked(falls)
        for message in not_counts.never_falls(self.column, self.table):
            warn(message)
        return kept


class TriangleCounts(Counts):
    """Each row of `table` is a date's count so far, which `triangle` splits by lag."""

    def __init__(self, column: str, given: Incidence, rows: pd.DataFrame, clock: Clock) -> None:
        lags = len(typical_probabilities(given.report_delay)) - 1
        longest = None if given.report_delay is None else int(np.ceil(lags * clock.one_unit.step))
        self.triangle = triangle_of(rows, column, given, clock, longest)
        table = pd.DataFrame(self.triangle.totals, self.triangle.dates)
        super().__init__(column, given, table, {}, clock)
        self.as_of = self.triangle.as_of

    def _rhythm(self, reported: Moments) -> Rhythm | None:
        return self.triangle.rhythm

    @property
    def _unmasked(self) -> pd.DataFrame:
        """Without the last dates, which are 0 for a good reason."""
        is_mostly_in = self.triangle.chain_ladder[self.triangle.last_seen] > 0.5
        return super()._unmasked.loc[: self.triangle.dates[max(is_mostly_in.sum() - 1, 0)]]

    def likely_mistakes(self) -> Iterator[str]:
        if self._unreported is not None:
            days = self._unreported[0]
            yield (
                f"{self.column!r} has no count on {some_dates(days.zeros.union(days.blanks))}, where "
                "the counts around leave no room for a true 0. If those rows are lost, give mask=. "
                "If they are counted in the next row, add the counts up into periods of one length, "
                "such as weeks: reported= takes no uneven ones."
            )
        if self.observation.report_delay is None and self.triangle.is_too_young:
            yield (
                f"Too few of {self.column!r} have waited long enough to show how late a report can "
                f"come. None is expected after {self.triangle.lags[-1]} {self.clock.span_unit}s, so "
                "the nowcast, Rt and the forecast may be too low. Say what is known of that delay, as "
                "in report_delay=be.Delay('gamma', mean=pm.LogNormal.dist(2, 0.3), sd=5)."
            )


class Levels(Reports):
    """Each row is the size of a compartment or an output on its date."""

    of_a_flow = False

    def latest_start(self, lead: int) -> Moment:
        return self.clock.one_unit.after(self.dates[0], -lead)[0]

    def explicable(self, start: Moment) -> np.ndarray:
        return np.ones(len(self.values), dtype=bool)

    def _allows_negative(self) -> bool:
        return not self.observation.family.positive  # Noise can take a small level below zero.


class _RunningTotals(Reports):
    observation: Cumulative
    when_negative = ("is a running total, but falls", "holds daily counts (use be.Incidence)")

    def likely_mistakes(self) -> Iterator[str]:
        changes = self._changes()
        # Continuous noise may well take a total down.
        if self.observation.family.whole:
            yield from not_counts.often_falls(self.column, changes[~np.isnan(changes)])
            table = pd.DataFrame(changes.reshape(self.table.shape), self.dates)
            unmasked = table.drop(self.spans.until[self.masked].unique())
            yield from not_counts.repeats(self.column, unmasked, are_changes=True)

    def _changes(self) -> np.ndarray:
        """Each cell less its series' last report, flat."""
        return (self.table - self.table.ffill().shift()).to_numpy().ravel()


class Totals(_RunningTotals):
    """Each row is a running total, fitted as it stands."""

    are_totals = True

    def explicable(self, start: Moment) -> np.ndarray:
        # Without `initial`, a report on the start date is taken for it, and so is not fitted.
        return super().explicable(start) | (self.observation.initial is not None)

    def initial_total(self, start: Moment, labels: Mapping[str, list]) -> np.ndarray:
        if self.observation.initial is not None:
            return values.constant(self.observation.initial, Slot("initial", labels))
        return self.table.reindex(snapped(as_index([start]), self.dates)).fillna(0.0).to_numpy()[0]

    def _falls(self) -> np.ndarray:
        return (self._changes() < 0) | super()._falls()


class Increments(_RunningTotals):
    """Each row is a running total, and what is fitted is its change since the report before."""

    are_increments = True

    @classmethod
    def false_reports(cls, observation: Observation, table: pd.DataFrame) -> Moments:
        # A total that is only repeated says nothing, and a change is fitted across any gap.
        totals = on_its_rhythm(table)
        return unreported(totals - totals.ffill().shift()).zeros

    def starts(self, dates: Moments) -> Moments:
        return _since_last(dates)

    def explicable(self, start: Moment) -> np.ndarray:
        return _warning_of_losses(self, super().explicable(start))

    def _entries(self) -> tuple[Spans, np.ndarray, np.ndarray]:
        totals, changes = self.table.to_numpy(), self._changes()
        rows = np.where(np.isnan(totals), 0, np.arange(len(totals))[:, None])
        previous = np.roll(np.maximum.accumulate(rows), 1, axis=0).ravel()
        grid = Spans.grid(self.dates, self.dates, totals.shape[1])
        spans, present = Spans(grid.series, self.dates[previous], grid.until), ~np.isnan(changes)
        return spans[present], changes[present], changes[present] < 0


def _about_unreported(column: str, days: Unreported, is_shared: bool) -> str:
    dates = days.zeros if len(days.zeros) else days.blanks
    opening = (
        f"{column!r} is {'0' if len(days.zeros) else 'blank'} on {some_dates(dates)}"
        f"{'' if is_shared else ' in some strata'}"
    )
    if not days.piled_up:
        return (
            f"{opening}, where the counts around leave no room for a true 0. If nothing was reported "
            "then, set those values to NaN, or leave them out with mask=."
        )
    remedy = (
        "Give period='since_last', which fits each report as the total since the one before."
        if is_shared
        else "Add the counts up by week, or fit those strata on their own."
    )
    return (
        f"{opening}, which seem to be days that are left for the next report to hold. Fitted "
        f"as they stand, they distort Rt and the forecast. {remedy}"
    )


def _since_last(dates: Moments) -> Moments:
    """The date before each. The first report is taken to be as long as the usual one."""
    first = usual_gap(dates).after(dates[0], -1)
    return as_index(first.append(dates[:-1]))


def _as_period(rhythm: Rhythm | None) -> str:
    if rhythm is None:
        return "DAYS"
    is_named = rhythm.months in MONTHS_IN.values()
    return repr(rhythm.in_words("day")) if is_named else f"{rhythm.step:.10g}"


def _warning_of_losses(reports: Reports, explicable: np.ndarray) -> np.ndarray:
    if (reports.usable & ~explicable).any():
        spans = reports.spans
        warn(
            f"The report of {reports.column!r} on {format_date(spans.until[0])} counts events before "
            f"start, so it is left out. To fit it, give start={as_argument(spans.after[0])}; any m.t "
            "then counts from there."
        )
    return explicable
