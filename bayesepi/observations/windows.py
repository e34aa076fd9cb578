"""From dated counts to what the likelihood sees: each value and the days that it covers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, listed, warn
from bayesepi.observations.spec import Cumulative, Incidence, Observation

DAY = pd.Timedelta(days=1)
# Daily counts that never once fall over this many reports are suspect.
_LONGEST_PLAUSIBLE_RISE = 25


@dataclass(frozen=True)
class Windows:
    """Entry k covers the days after `after[k]`, up to and including `until[k]`, of one series."""

    series: np.ndarray
    after: pd.DatetimeIndex
    until: pd.DatetimeIndex

    def __getitem__(self, chosen: np.ndarray) -> "Windows":
        return Windows(self.series[chosen], self.after[chosen], self.until[chosen])

    @classmethod
    def grid(cls, after: pd.DatetimeIndex, until: pd.DatetimeIndex, series: int) -> "Windows":
        """The same windows for every series, in the order (date, series)."""
        return cls(
            np.tile(np.arange(series), len(until)), after.repeat(series), until.repeat(series)
        )


class Reports:
    """One column over (date, series), checked. `windows` and `values` hold every entry, in order.

    `period` is the spacing of regular reports, or None. `usable` marks the entries to fit.
    """

    def __init__(self, column: str, observation: Observation, table: pd.DataFrame) -> None:
        self.column, self.observation = column, observation
        reported = table.dropna(how="all").index
        self.table = table.loc[reported[0] : reported[-1]]
        self.are_increments = (
            isinstance(observation, Cumulative) and observation.fit == "increments"
        )
        self.period = self._period(reported)
        self.dates = reported
        if self.period and not (np.diff(reported) % (self.period * DAY)).any():
            self.dates = pd.date_range(
                reported[0], reported[-1], freq=self.period * DAY, name="date", unit="ns"
            )
        self.table = self.table.reindex(self.dates)
        self.windows, self.values, falls = self._entries()
        self.masked = self._masked()
        self.usable = ~self.masked & self._checked(falls)

    def _period(self, reported: pd.DatetimeIndex) -> int | None:
        given = getattr(self.observation, "period", None)
        if not isinstance(self.observation, Incidence):
            return regular_spacing(reported)
        if given == "since_last":
            return None
        if given is not None:
            if (np.diff(reported) < given * DAY).any():
                raise InputError(
                    f"Reports of {self.column!r} are less than period={given} days apart. Lower it."
                )
            return given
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
                f"{rows[:-1][gaps][0] + period * DAY:%Y-%m-%d}; "
                f"they are treated as missing. Give period={period} to confirm that, or "
                "period='since_last' if the next report includes them."
            )
        return period

    def starts(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The day before the first that a report on each of the consecutive `dates` covers."""
        if isinstance(self.observation, Incidence) and self.period:
            return dates - self.period * DAY
        if isinstance(self.observation, Incidence) or self.are_increments:
            # The first irregular report is taken to be as long as the usual one.
            usual = round(np.median(np.diff(dates) / DAY)) if len(dates) > 1 else 1
            return dates[:-1].insert(0, dates[0] - usual * DAY)
        return dates - DAY

    def _entries(self) -> tuple[Windows, np.ndarray, np.ndarray]:
        counts = self.table.to_numpy()
        windows = Windows.grid(self.starts(self.dates), self.dates, counts.shape[1])
        if not isinstance(self.observation, Cumulative):
            free_values = ~np.isnan(counts.ravel())
            return (
                windows[free_values],
                counts.ravel()[free_values],
                counts.ravel()[free_values] < 0,
            )
        changes = (self.table - self.table.ffill().shift()).to_numpy().ravel()
        if not self.are_increments:
            free_values = ~np.isnan(counts.ravel())
            return (
                windows[free_values],
                counts.ravel()[free_values],
                ((changes < 0) | (counts.ravel() < 0))[free_values],
            )
        rows = np.where(np.isnan(counts), 0, np.arange(len(counts))[:, None])
        previous = np.roll(np.maximum.accumulate(rows), 1, axis=0).ravel()
        free_values = ~np.isnan(changes)
        return (
            Windows(windows.series, self.dates[previous], windows.until)[free_values],
            changes[free_values],
            changes[free_values] < 0,
        )

    def _masked(self) -> np.ndarray:
        masked = np.zeros(len(self.values), dtype=bool)
        for date in self.observation.mask:
            masked |= (self.windows.after < date) & (date <= self.windows.until)
        return masked

    def _dates_of(self, chosen: np.ndarray) -> str:
        return listed(self.windows.until[chosen].unique().date, 6).replace("'", "")

    def _checked(self, falls: np.ndarray) -> np.ndarray:
        """Refuse values that the observation cannot explain. Returns the entries that remain."""
        observation, name = self.observation, repr(self.column)
        family, falls = observation.family, falls & ~self.masked
        is_total = isinstance(observation, Cumulative)
        noisy_level = not family.positive and not isinstance(observation, Incidence | Cumulative)
        if falls.any() and observation.negative == "error" and not noisy_level:
            what = "is a running total, but falls" if is_total else "is negative"
            other = (
                "holds daily counts (use be.Incidence)"
                if is_total
                else "came from differencing daily counts as if they were cumulative"
            )
            raise InputError(
                f"{name} {what} on {self._dates_of(falls)}. Either earlier figures were revised, or "
                f"the column {other}. To leave those dates out, give negative='mask'."
            )
        kept = ~self.masked & ~(falls & (observation.negative == "mask"))
        if family.positive and (impossible := kept & (self.values < 0)).any():
            raise InputError(
                f"{observation.noise} noise cannot explain the negative values of {name} on "
                f"{self._dates_of(impossible)}. Give negative='mask', or noise='student_t'."
            )
        if (
            family.whole
            and (broken := kept & (np.abs(self.values - self.values.round()) > 1e-6)).any()
        ):
            raise InputError(
                f"{observation.noise} noise needs whole counts, but {name} has "
                f"{self.values[broken][0]:g} on {self._dates_of(broken)}. Round them, or give "
                "noise='lognormal' or 'normal'."
            )
        if not family.allows_zero and (zero := kept & (self.values == 0)).any():
            raise InputError(
                f"{observation.noise} noise cannot explain the zeros of {name} on "
                f"{self._dates_of(zero)}. Use the default noise for whole counts, or noise='normal'."
            )
        rises = self.table.dropna().diff().to_numpy()[1:]
        if (
            isinstance(observation, Incidence)
            and len(rises) >= _LONGEST_PLAUSIBLE_RISE
            and rises.min() >= 0 < np.median(rises)
        ):
            warn(f"{name} never falls. If it is a running total, use be.Cumulative.")
        return kept


def regular_spacing(dates: pd.DatetimeIndex) -> int | None:
    """The spacing of dates that follow one rhythm, though some may be absent."""
    gaps = (np.diff(dates) / DAY).astype(int)
    if not gaps.size:
        return 1
    usual = int(np.bincount(gaps).argmax())
    return None if (gaps % usual).any() else usual
