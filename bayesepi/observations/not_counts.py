"""Columns that are fitted as counts, but look like something that was made from counts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesepi.timeline.moments import format_date

# Noisy counts fall now and then, unless they grow quickly. They do not rise for this many reports,
_LONGEST_PLAUSIBLE_RISE = 25
# nor for this many if each of the last few rises is under this share.
_LONGEST_SLOW_RISE, _LAST_RISES, _SLOW = 7, 3, 0.15
# A running total may be revised down by this share, at up to this share of its reports.
_SMALL_REVISION, _FEW_REVISIONS = 0.01, 0.04
# Counts that grow by more than this factor in 7 reports could rise without a fall.
_MODEST_GROWTH = 3
_MANY_FALLS = 0.2
_MIN_REPEATS, _LOG_CHANCE = 3, np.log(1e-5)


def never_falls(column: str, table: pd.DataFrame) -> Iterator[str]:
    """Running totals, or a moving average. `table` is over (date, series)."""
    values = table.dropna().to_numpy()
    since_the_first = values[values.any(axis=1).argmax() :] if len(values) else values
    if _keeps_rising(values) or _keeps_rising(since_the_first):
        yield (
            f"{column!r} {'hardly ever' if (np.diff(values, axis=0) < 0).any() else 'never'} falls. If it is "
            "a running total, use be.Cumulative. If it is a moving average or sum, fit the counts that it "
            "was made from."
        )


def _keeps_rising(values: np.ndarray) -> bool:
    rises = np.diff(values, axis=0)
    if len(rises) < _LONGEST_SLOW_RISE:
        return False
    if (rises < 0).mean() > _FEW_REVISIONS or (rises < -_SMALL_REVISION * values[:-1]).any():
        return False
    if not np.median(rises) > 0:  # A total of rare events, such as deaths, often stands still.
        is_slow = (values[-1] < _MODEST_GROWTH * values[-_LONGEST_SLOW_RISE - 1]).all()
        is_long = len(rises) >= _LONGEST_PLAUSIBLE_RISE
        return bool(
            is_slow and is_long and np.median((rises > 0).sum(axis=0)) >= _LONGEST_SLOW_RISE
        )
    is_slow = (rises[-_LAST_RISES:] < _SLOW * values[-_LAST_RISES - 1 : -1]).all()
    return bool(is_slow or len(rises) >= _LONGEST_PLAUSIBLE_RISE)


def repeats(column: str, table: pd.DataFrame, are_changes: bool = False) -> Iterator[str]:
    """A value that is carried forward, or a total that is spread evenly over its days."""
    for _, series in table.items():
        counts = series.dropna()
        if counts.nunique() < 2:
            continue
        # Rounded counts repeat more easily.
        rounding = max(np.gcd.reduce(counts.round().clip(0, 2**53).to_numpy(np.int64)), 1)
        # Shares of a total differ by up to 1, once they are rounded.
        runs = counts.groupby((~(counts.diff().abs() <= 1)).cumsum())
        values, repeated = runs.transform("first"), runs.transform("size") - 1
        # A Poisson count has any one value with a chance of at most 1 / sqrt(2 pi mean).
        spread = (2 * np.pi * values / max(rounding, 3) ** 2).clip(lower=1)
        log_chance = np.log(len(counts)) - repeated * np.log(spread) / 2
        if (is_false := (repeated >= _MIN_REPEATS) & (log_chance < _LOG_CHANCE)).any():
            first = is_false.idxmax()
            remedy = (
                "If the totals were interpolated, set those to NaN: a change is fitted across any gap."
                if are_changes
                else "If a value was carried forward, set its repeats to NaN. If each day shows its "
                "week's total or mean, keep one row a week, with the total."
            )
            yield (
                f"{column!r} {'rises by' if are_changes else 'is'} about {values[first]:,.0f} in "
                f"{repeated[first] + 1} reports in a row from {format_date(first)}. Counts of that size "
                f"are never so even. {remedy}"
            )
            return


def often_falls(column: str, changes: np.ndarray) -> Iterator[str]:
    """Counts that are given as a running total, once their falls are masked."""
    if (falls := int(np.sum(changes < 0))) > max(_MANY_FALLS * len(changes), 3):
        yield (
            f"{column!r} is given as a running total, but falls in {falls} of {len(changes)} reports, "
            "which is too often for revisions. If it holds counts, use be.Incidence."
        )
