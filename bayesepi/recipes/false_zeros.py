"""Weeks without a report that are stored as 0, as adding up blanks makes them."""

import pandas as pd

from bayesepi._errors import listed, warn

_NEIGHBOURS = 3
# Counts do not go between 0 and these in a week: the nearest report, and the median of the nearest few.
_NEAREST, _USUAL = 6, 12


def as_missing(counts: pd.DataFrame) -> pd.DataFrame:
    """With NaN for each run of zeros that begins or ends too abruptly, and a warning."""
    everywhere = _are_false(counts.sum(axis=1, min_count=1))
    false = pd.DataFrame(
        {name: _are_false(own) | (everywhere & (own == 0)) for name, own in counts.items()}
    )
    if false.any(axis=None):
        dates = counts.index[false.any(axis=1)]
        warn(
            f"Some zeros lie next to large counts, and were taken as weeks without a report: "
            f"{false.to_numpy().sum():,} in {listed(counts.columns[false.any()], 6)}, from "
            f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}. Set such weeks to NaN."
        )
    return counts.mask(false)


def _are_false(counts: pd.Series) -> pd.Series:
    reports, false = counts.dropna(), pd.Series(False, counts.index)
    is_zero = reports == 0
    for _, run in reports[is_zero].groupby((~is_zero).cumsum()[is_zero]):
        before, after = (
            reports[reports.index < run.index[0]],
            reports[reports.index > run.index[-1]],
        )
        sides = (each.iloc[:_NEIGHBOURS] for each in (before[::-1], after) if len(each))
        false[run.index] = any(x.iloc[0] >= _NEAREST and x.median() >= _USUAL for x in sides)
    return false
