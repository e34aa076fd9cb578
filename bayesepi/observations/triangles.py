"""A reporting triangle: from counts by date of event and of report to counts by date and lag.

A lag is in days, or in the model's unit where there is no calendar. Nothing here knows the model.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, note, warn
from bayesepi.observations import report_days
from bayesepi.observations.spec import Incidence, masked_dates
from bayesepi.timeline.clock import Clock
from bayesepi.timeline.moments import (
    Moment,
    Moments,
    as_index,
    elapsed,
    format_date,
    gaps,
    shifted,
    some_dates,
)
from bayesepi.timeline.rhythm import MONTHS_IN, Rhythm, rhythm_of

# A date is final once this share is in. What comes later is counted at that lag.
_SETTLED = 0.998
_RECENT_DATES = 14
_FEW_REVISIONS = 0.01


@dataclass(frozen=True)
class Triangle:
    """`so_far` is over (date, series, lag): all that was in by each of `lags`, the last being final.

    `is_seen` is over (date, lag): whether the table shows how things stood then. It does not for a
    day after `as_of`, or one on which nothing was published.
    """

    dates: Moments
    rhythm: Rhythm
    as_of: Moment
    lags: np.ndarray
    so_far: np.ndarray
    is_seen: np.ndarray
    totals: np.ndarray

    @cached_property
    def last_seen(self) -> np.ndarray:
        """For each date, a position among the `lags`."""
        return len(self.lags) - 1 - self.is_seen[:, ::-1].argmax(axis=1)

    @cached_property
    def chain_ladder(self) -> np.ndarray:
        """The share that is in by each lag, from how earlier dates grew."""
        return _chain_ladder(self.so_far.sum(axis=1), self.is_seen)

    @property
    def is_too_young(self) -> bool:
        """Whether too few have waited long enough to show that the delays seen are all there are."""
        usual = self.lags[np.argmax(at_least(self.chain_ladder) >= 0.95)]
        is_old = elapsed(self.as_of, self.dates) >= 2 * usual
        return bool(self.totals[is_old].sum() < 30)


def triangle_of(
    rows: pd.DataFrame, column: str, given: Incidence, clock: Clock, longest: float | None = None
) -> Triangle:
    """`rows` has a `date`, `series`, `report` and `count`. `longest` is that of a delay that is given."""
    rows, as_of = _known(rows, column, given, clock)
    rhythm = _rhythm(as_index(np.unique(rows["date"])), column, given)
    rows = _with_lags(rows, column, given, rhythm, as_of)
    _warn_if_cumulative(rows, column)
    counted = rows[rows["count"] != 0]
    if counted["lag"].nunique() < 2 or counted["report"].nunique() < 2:
        raise InputError(
            f"All of {column!r} was reported after the same wait, or on one date, so it shows no "
            "delay. Give counts from several dates of report, or leave out reported=."
        )
    published = _published(counted, rows["date"].min(), as_of, column, given)
    dates = _dates(rows, column, rhythm, published)
    every = np.arange(counted["lag"].min(), max(counted["lag"].max(), longest or 0) + 1)
    is_seen = np.isin(elapsed(dates, dates[0])[:, None] + every, elapsed(published, dates[0]))
    totals = np.zeros((len(dates), rows["series"].max() + 1))
    place = (dates.get_indexer(pd.Index(counted["date"])), counted["series"].to_numpy())
    np.add.at(totals, place, counted["count"])
    net = _without_revisions(counted, column, given, clock)
    if longest is None:
        pooled = np.zeros(is_seen.shape)
        np.add.at(pooled, (place[0], counted["lag"] - every[0]), net)
        shares = at_least(_chain_ladder(pooled.cumsum(axis=1), is_seen))
        longest = every[np.argmax((shares >= _SETTLED) & is_seen.any(axis=0))]
    is_early = every < max(longest, every[0] + 1)
    kept = is_early & is_seen.any(axis=0)
    lags = np.r_[every[kept], every[~is_early][0]]
    is_final = elapsed(published[-1], dates) >= lags[-1]
    counts = np.zeros((*totals.shape, len(lags)))
    np.add.at(counts, (*place, np.searchsorted(lags, counted["lag"]).clip(max=len(lags) - 1)), net)
    if given.negative == "mask":
        totals[place[0][counted["count"] < 0], place[1][counted["count"] < 0]] = np.nan
    is_seen = np.c_[is_seen[:, kept], is_final]
    return Triangle(dates, rhythm, as_of, lags, counts.cumsum(axis=2), is_seen, totals)


def _known(
    rows: pd.DataFrame, column: str, given: Incidence, clock: Clock
) -> tuple[pd.DataFrame, Moment]:
    """The rows that were in by `as_of`, in order, and that date."""
    if clock.kind == "times of day" or (
        not clock.is_dated and (rows[["date", "report"]] % 1 > 0).any(axis=None)
    ):
        raise InputError(
            f"reported= needs whole {clock.span_unit}s. Round the times of {column!r}, or use as_of=."
        )
    if (undated := rows["report"].isna() & (rows["count"].fillna(0) != 0)).any():
        raise InputError(
            f"{rows['count'][undated].sum():,.0f} of {column!r} have no {given.reported!r}, on "
            f"{_dates_of(rows[undated])}. Fill it in. If those rows are dropped, the counts fall short."
        )
    if clock.is_dated:
        rows = rows.assign(report=rows["report"].dt.normalize())
    rows = rows.dropna(subset="report").sort_values(["date", "series", "report"])
    later = rows["count"].notna()[::-1].groupby([rows["date"], rows["series"]]).cumsum()[::-1]
    is_due = rows["report"] >= rows["date"]
    if (blank := rows["count"].isna() & is_due & (later > 0)).any():
        warn(
            f"{column!r} is blank for some dates of report of {_dates_of(rows[blank])}. That is taken "
            "as nothing new. If the count was lost, leave those dates out with mask=."
        )
    rows = rows.dropna()
    as_of = rows["report"].max() if given.as_of is None else clock.moment(given.as_of, "as_of")
    rows = rows[rows["report"] <= as_of]
    if not rows["count"].any():
        raise InputError(f"Nothing of {column!r} had been reported by then. Check it, and as_of=.")
    return rows.groupby(["date", "series", "report"], as_index=False).sum(), as_of


def _dates_of(rows: pd.DataFrame) -> str:
    return some_dates(as_index(np.unique(rows["date"])))


def _rhythm(dates: Moments, column: str, given: Incidence) -> Rhythm:
    """A date may have no row, as nothing happened on it."""
    rhythm = rhythm_of(dates) or Rhythm(int(np.gcd.reduce(gaps(dates).astype(int))))
    if given.period is None:
        return rhythm
    if isinstance(given.period, str):
        if rhythm.months == MONTHS_IN[given.period]:
            return rhythm
    elif not (given.period % 1 or (gaps(dates) % given.period).any()):
        return Rhythm(given.period)
    raise InputError(
        f"The dates of {column!r} do not lie whole periods of {given.period!r} apart. Date each row "
        "by its period's last day, or leave out period=."
    )


def _with_lags(
    rows: pd.DataFrame, column: str, given: Incidence, rhythm: Rhythm, as_of: Moment
) -> pd.DataFrame:
    """What is reported within its own period counts as in by the end of it."""
    is_early = rows["report"].to_numpy() <= rhythm.after(as_index(rows["date"]), -1).to_numpy()
    if (wrong := is_early & (rows["count"] != 0)).any():
        first = rows[wrong].iloc[0]
        raise InputError(
            f"{wrong.sum():,} rows of {column!r} were reported before they happened, such as that of "
            f"{format_date(first['date'])} on {format_date(first['report'])}. Correct or drop them, "
            f"and check that {given.reported!r} holds the date of report."
        )
    rows = rows[~is_early]
    if (unfinished := rows["date"] > as_of).any():
        note(
            f"{column!r} is left out on {_dates_of(rows[unfinished])}, as that period is not over."
        )
    rows = rows[~unfinished].assign(report=lambda x: x[["date", "report"]].max(axis=1))
    return rows.assign(lag=elapsed(as_index(rows["report"]), as_index(rows["date"])).astype(int))


def _warn_if_cumulative(rows: pd.DataFrame, column: str) -> None:
    before = rows.groupby(["date", "series"])["count"].shift()
    ratios = (rows["count"] / before)[before >= 5]
    if len(ratios) >= 10 and (ratios < 0.9).mean() < 0.05:
        warn(
            f"Within a date, {column!r} hardly ever falls from one report to the next, so it seems to "
            "hold the count so far. It is fitted as what each report added, which is then far too "
            "many. be.triangle turns the one into the other."
        )


def _published(
    counted: pd.DataFrame, first: Moment, as_of: Moment, column: str, given: Incidence
) -> Moments:
    sizes = counted["count"].abs().groupby(counted["report"]).sum()
    if given.as_of is None:
        report_days.require_no_stray(sizes, column, str(given.reported))
    for message in report_days.unusual_reports(sizes, column):
        warn(message)
    published = report_days.published(sizes, first, as_of)
    if published[-1] < as_of:
        note(
            f"Nothing new of {column!r} was reported after {format_date(published[-1])}, so the table is "
            f"taken as it stood then, and not on {format_date(as_of)}. Later dates are for the forecast."
        )
    return published


def _dates(rows: pd.DataFrame, column: str, rhythm: Rhythm, published: Moments) -> Moments:
    """All of which something could be in. The last may have no row yet, or have been cut off."""
    counted = rows[rows["count"] != 0]
    first, last = rows["date"].min(), rows["date"].max()
    dates = rhythm.between(first, first, shifted(published[-1], -counted["lag"].min()))
    waits = np.sort(elapsed(published[-1], dates[dates > last]))
    recent = counted[counted["date"] > rhythm.after(last, -_RECENT_DATES)[0]]
    due = recent["count"] @ (len(waits) - waits.searchsorted(recent["lag"])) / _RECENT_DATES
    if due <= report_days.SURELY_SOME:
        return dates
    note(f"{column!r} has no row after {format_date(last)}, so later dates are taken as unknown.")
    return dates[dates <= last]


def _without_revisions(
    counted: pd.DataFrame, column: str, given: Incidence, clock: Clock
) -> np.ndarray:
    """Each row's count, with every downward revision taken off the latest reports before it."""
    keys = [counted["date"], counted["series"]]
    so_far = counted["count"].groupby(keys).cumsum()
    kept = so_far[::-1].groupby(keys).cummin()[::-1].clip(lower=0)
    revised = counted[(counted["count"] < 0) & ~counted["date"].isin(masked_dates(given, clock))]
    if len(revised) and given.negative != "mask":
        share = -revised["count"].sum() / counted["count"].clip(lower=0).sum()
        (note if share < _FEW_REVISIONS else warn)(
            f"{share:.2%} of {column!r} was later withdrawn, on {_dates_of(revised)}. That is taken "
            "off the latest earlier reports of the same date. A nowcast expects no more withdrawals, "
            "so it runs high by those to come. negative='mask' leaves those dates out."
        )
    return (kept - kept.groupby(keys).shift(fill_value=0)).to_numpy()


def _chain_ladder(so_far: np.ndarray, is_seen: np.ndarray) -> np.ndarray:
    """Over (date, lag). The counts at a lag are set against the same dates' when they were next seen."""
    shares, final = np.ones(is_seen.shape[1]), np.full(len(so_far), np.nan)
    for lag in reversed(range(len(shares))):
        seen = is_seen[:, lag]
        is_pair = seen & ~np.isnan(final)
        if (total := final[is_pair].sum()) > 0:
            shares[lag] = so_far[is_pair, lag].sum() / total
        elif lag + 1 < len(shares):
            shares[lag] = shares[lag + 1]
        final[seen] = so_far[seen, lag] / max(shares[lag], 1e-12)
    return shares


def at_least(shares: np.ndarray) -> np.ndarray:
    """What is in by each lag and all later ones. With weekly files, each lag has its own dates."""
    return np.minimum.accumulate(shares[::-1])[::-1]
