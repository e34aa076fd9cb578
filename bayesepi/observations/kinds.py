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
from bayesepi.model.time_axis import DAY, format_date, regular_spacing, some_dates
from bayesepi.model.values import Slot
from bayesepi.observations.reports import Reports
from bayesepi.observations.spec import Cumulative, Incidence, Observation, Prevalence
from bayesepi.observations.unreported import Unreported, on_its_rhythm, unreported
from bayesepi.observations.windows import Spans

# Daily counts that never once fall over this many reports are suspect.
_LONGEST_PLAUSIBLE_RISE = 25


@singledispatch
def reports_class(observation: object) -> type[Reports] | None:
    """The rules for an observation, or None if it is of no kind."""
    return None


reports_class.register(Incidence, lambda given: Counts)
reports_class.register(Prevalence, lambda given: Levels)
reports_class.register(Cumulative, lambda given: Totals if given.fit == "levels" else Increments)


class Counts(Reports):
    """Each row counts a flow over the period that ends on its date."""

    observation: Incidence

    def starts(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return dates - self.period * DAY if self.period else _since_last(dates)

    def latest_start(self, lead: int) -> pd.Timestamp:
        return self.starts(self.dates)[0] - max(lead - 1, 0) * DAY

    def explicable(self, start: pd.Timestamp) -> np.ndarray:
        return _warning_of_losses(self, super().explicable(start))

    @classmethod
    def false_reports(cls, observation: Any, table: pd.DataFrame) -> pd.DatetimeIndex:
        if observation.period != "since_last":
            return super().false_reports(observation, table)
        total = on_its_rhythm(table)
        zeros = unreported(total).zeros
        # The first report's span is taken to be the usual one, which it is not after such days.
        first = total.index[(total > 0).argmax()]
        return zeros.union([first]) if first + 6 * DAY in zeros else zeros

    @cached_property
    def _unreported(self) -> tuple[Unreported, bool] | None:
        """Any pattern of days without a report, and whether all the series share it."""
        if self.period is None:
            return None
        table = self.table.copy()
        table.loc[self.spans.until[self.masked].unique()] = np.nan
        apart = [table[[each]] for each in table.columns] if table.shape[1] > 1 else []
        for series in [table, *apart]:
            if (days := unreported(on_its_rhythm(series))).is_a_pattern:
                return days, series is table
        return None

    @property
    def has_unreported_days(self) -> bool:
        return self._unreported is not None

    def likely_mistakes(self) -> Iterator[str]:
        if self._unreported is not None:
            yield _about_unreported(self.column, *self._unreported)
        is_guessed = self.observation.period is None
        if is_guessed and len(self.dates) > 1 and self.dates.is_month_start.all():
            yield (
                f"Each value of {self.column!r} is dated the 1st, and is read as the count for the "
                "month that ends then. If it is for the month that begins then, date it by that "
                "month's last day; otherwise give period='since_last'."
            )

    def _period(self, reported: pd.DatetimeIndex) -> int | None:
        given = self.observation.period
        if isinstance(given, str):  # "since_last"
            return None
        if given is None:
            return self._period_from_spacing(reported)
        if (np.diff(reported) < given * DAY).any():
            raise InputError(
                f"Reports of {self.column!r} are less than period={given} days apart. Lower it."
            )
        return given

    def _period_from_spacing(self, reported: pd.DatetimeIndex) -> int | None:
        rows = self.table.index
        period, spacing = regular_spacing(rows), regular_spacing(reported)
        choose = (
            "Give period=1 if each value counts one day, or period='since_last' if it counts "
            "all since the one before."
        )
        if len(reported) == 1:
            raise InputError(
                f"{self.column!r} has one report, so its span is unknown. Give period= in days."
            )
        has_blanks = len(rows) > len(reported) and (len(reported) > 2 or (spacing or 0) >= 7)
        if has_blanks and (period is None or spacing != period):
            raise InputError(
                f"{self.column!r} is blank on many of the table's dates, so the span of its counts is "
                f"unclear. Give period={spacing or 'DAYS'} if each is a total of that many days. {choose}"
            )
        if period is None and (np.diff(rows) == DAY).any():
            raise InputError(f"The dates of {self.column!r} are irregular. {choose}")
        if period and (gaps := np.diff(rows) > period * DAY).any():
            warn(
                f"{self.column!r} has no row for some dates, such as "
                f"{format_date(rows[:-1][gaps][0] + period * DAY)}; "
                f"they are treated as missing. Give period={period} to confirm that, or "
                "period='since_last' if the next report includes them."
            )
        return period

    def _checked(self, falls: np.ndarray) -> np.ndarray:
        kept = super()._checked(falls)
        rises = self.table.dropna().diff().to_numpy()[1:]
        if len(rises) >= _LONGEST_PLAUSIBLE_RISE and rises.min() >= 0 < np.median(rises):
            warn(f"{self.column!r} never falls. If it is a running total, use be.Cumulative.")
        return kept


class Levels(Reports):
    """Each row is the size of a compartment or an output on its date."""

    of_a_flow = False

    def latest_start(self, lead: int) -> pd.Timestamp:
        return self.dates[0] - lead * DAY

    def explicable(self, start: pd.Timestamp) -> np.ndarray:
        return np.ones(len(self.values), dtype=bool)

    def _allows_negative(self) -> bool:
        return not self.observation.family.positive  # Noise can take a small level below zero.


class _RunningTotals(Reports):
    observation: Cumulative
    when_negative = ("is a running total, but falls", "holds daily counts (use be.Incidence)")

    def _changes(self) -> np.ndarray:
        """Each cell less its series' last report, flat."""
        return (self.table - self.table.ffill().shift()).to_numpy().ravel()


class Totals(_RunningTotals):
    """Each row is a running total, fitted as it stands."""

    are_totals = True

    def explicable(self, start: pd.Timestamp) -> np.ndarray:
        # Without `initial`, a report on the start date is taken for it, and so is not fitted.
        return super().explicable(start) | (self.observation.initial is not None)

    def initial_total(self, start: pd.Timestamp, labels: Mapping[str, list]) -> np.ndarray:
        if self.observation.initial is not None:
            return values.constant(self.observation.initial, Slot("initial", labels))
        return self.table.reindex([start]).fillna(0.0).to_numpy()[0]

    def _falls(self) -> np.ndarray:
        return (self._changes() < 0) | super()._falls()


class Increments(_RunningTotals):
    """Each row is a running total, and what is fitted is its change since the report before."""

    are_increments = True

    @classmethod
    def false_reports(cls, observation: Observation, table: pd.DataFrame) -> pd.DatetimeIndex:
        # A total that is only repeated says nothing, and a change is fitted across any gap.
        totals = on_its_rhythm(table)
        return unreported(totals - totals.ffill().shift()).zeros

    def starts(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return _since_last(dates)

    def explicable(self, start: pd.Timestamp) -> np.ndarray:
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


def _since_last(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The date before each. The first report is taken to be as long as the usual one."""
    usual = round(np.median(np.diff(dates) / DAY)) if len(dates) > 1 else 1
    return dates[:-1].insert(0, dates[0] - usual * DAY)


def _warning_of_losses(reports: Reports, explicable: np.ndarray) -> np.ndarray:
    if (reports.usable & ~explicable).any():
        spans = reports.spans
        warn(
            f"The report of {reports.column!r} on {format_date(spans.until[0])} counts events before "
            f"start, so it is left out. To fit it, give start='{format_date(spans.after[0])}'."
        )
    return explicable
