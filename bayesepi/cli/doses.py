"""The vaccination model's `doses`, which a model that starts before the table must not give early."""

from typing import Any

import bayesepi as be
from bayesepi._errors import InputError


def from_column(rows: Any, column: str, unit: str, population: float) -> Any:
    """Doses per unit of time, each from its date on. A row counts those since the row before.

    After the last row they go on at the mean of the last week, as that row may be a Sunday's.
    """
    import numpy as np
    import pandas as pd

    from bayesepi.io.reader import numeric_column
    from bayesepi.timeline.clock import Clock
    from bayesepi.timeline.moments import DAYS_IN, as_index, elapsed, format_date, some_dates
    from bayesepi.timeline.rhythm import rhythm_of

    counts = numeric_column(rows, column)
    if len(bad := counts.index[~(counts >= 0)]):
        raise InputError(
            f"{column!r} is blank or negative on {some_dates(bad)}. Fill in the doses, with 0 for none."
        )
    dates = counts.index
    rhythm = rhythm_of(dates) if dates.is_unique and len(dates) > 1 else None
    if rhythm is None or len(rhythm.filled(dates)) > len(dates):
        raise InputError(
            "--doses needs one row for each day, week or other period, with none left out. Add "
            "those that are missing, or give doses as a dated Series in a model's file."
        )
    if counts.sum() > population:
        raise InputError(
            f"{column!r} adds up to {counts.sum():,.0f} doses, more than --population. Give --doses "
            "each row's new first doses: no running total, and no second doses."
        )
    if counts.is_monotonic_increasing and counts.nunique() > max(len(counts) / 2, 10):
        print(f"{column!r} never falls. If it is a running total, give --doses the new doses.")
    begins = as_index([rhythm.after(dates[0], -1)[0], *dates[:-1]])
    lengths = Clock.of(unit, dates).in_units(elapsed(dates, begins))
    lengths = np.asarray(lengths, float)
    recent = np.cumsum(lengths[::-1])[::-1] - lengths < 6.999 / DAYS_IN[unit]
    ahead = counts[recent].sum() / lengths[recent].sum()
    print(
        f"After {format_date(dates[-1])}, doses go on at {ahead:,.0f} per {unit}, as in the last "
        f"{'week' if recent.sum() > 1 else 'row'}."
    )
    return pd.Series([*(counts.to_numpy() / lengths), ahead], as_index([*begins, dates[-1]]))


def since(rates: Any, start: Any) -> Any:
    """With none from the model's `start` until the table begins."""
    import pandas as pd

    from bayesepi.timeline.moments import as_index

    before = pd.Series([0.0], as_index([start]))
    return pd.concat([before, rates]) if start < rates.index[0] else rates


def require_none_lost(table: Any, column: str, first: Any, params: dict[str, Any]) -> None:
    """Those vaccinated up to the date `first` are in the model only as V0."""
    from bayesepi.io.reader import numeric_column
    from bayesepi.timeline.moments import format_date

    if "V0" in params:
        return
    counts = numeric_column(table, column)
    if (earlier := counts.loc[:first].sum()) > 0:
        raise InputError(
            f"{column!r} has {earlier:,.0f} doses up to {format_date(first)}, which the fit would leave "
            f"out. Say how many people start vaccinated, as with --param V0={earlier:.0f}."
        )
    if counts.iloc[0] > 0:
        print(f"{column!r} is above 0 in its first row. For any doses before it, give --param V0=.")


def held_back(rate: Any, first: Any) -> Any:
    """A constant rate that begins on the date `first`, and not with the lead-in."""
    from bayesepi.timeline.moments import format_date

    print(f"Vaccination begins on {format_date(first)}. For any before that, give --param V0=.")
    return be.Step(0.0, {first: rate})
