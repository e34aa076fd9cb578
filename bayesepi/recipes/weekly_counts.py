"""Checking the weekly counts that the respiratory recipe is given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, listed
from bayesepi.io.hub_weeks import WEEK
from bayesepi.io.reader import as_dated, numeric_column
from bayesepi.timeline.moments import as_date, is_number

# A total's population may leave out a territory that its counts include.
_POPULATIONS_AGREE, _COUNTS_AGREE = 0.05, 0.01
_WEEKS_COMPARED = 8


def of_a_series(series: Any, population: Any) -> pd.Series:
    if not isinstance(series, pd.Series):
        raise InputError(
            f"series must be a pandas Series or DataFrame of weekly counts; got {type(series).__name__}."
        )
    if series.name in ("chain", "draw", "date"):
        raise InputError(f"A series called {series.name!r} cannot be forecast. Rename it.")
    table = as_dated(series)
    counts = numeric_column(table, "value" if series.name is None else series.name)  # type: ignore[arg-type]
    if counts.isna().all():
        raise InputError("The series has no values. Give at least one week's count.")
    gaps = np.diff(counts.index) / WEEK
    if (gaps % 1).any():
        raise InputError(
            "The dates must be whole weeks apart. Add up daily counts first, as with "
            "series.resample('W-SAT').sum(min_count=7)."
        )
    if len(gaps) > 1 and gaps.min() > 1:
        raise InputError(
            "No two dates are one week apart. Give a row for each week, NaN if unknown."
        )
    if (negative := counts[counts < 0]).size:
        raise InputError(
            f"The count on {negative.index[0]:%Y-%m-%d} is negative. Correct it, or set it to NaN."
        )
    if (fractions := counts[counts % 1 > 0]).size:
        raise InputError(
            f"The count on {fractions.index[0]:%Y-%m-%d} is {fractions.iloc[0]:g}. Give whole "
            "counts, not rates; series.round() suits counts that were adjusted."
        )
    if not is_number(population) or not max(counts.max(), 1) < population < np.inf:
        raise InputError(
            f"population must be the number of people, above the largest count "
            f"({counts.max():,.0f}); got {population!r}."
        )
    return counts


def of_a_table(table: pd.DataFrame, population: Any) -> tuple[pd.DataFrame, pd.Series]:
    """The counts with a row for every week, and each column's population."""
    if not isinstance(population, pd.Series | Mapping):
        raise InputError(
            "With a table, population must be a Series that is labelled like its columns; got "
            f"{type(population).__name__}. Select one column to give one number."
        )
    table, population = _by_location(table, "The table"), pd.Series(population)
    if missing := [name for name in table if list(population.index).count(name) != 1]:
        raise InputError(
            f"population must have each column of the table once, and does not for {listed(missing)}. "
            f"Its labels are {listed(population.index, 4)}. The code '01' is not the number 1."
        )
    columns = {}
    for name in table:
        try:
            columns[name] = of_a_series(table[name].rename("value"), population[name])
        except InputError as error:
            raise InputError(f"In the column {name!r}: {error}") from None
    counts = pd.DataFrame(columns).asfreq("7D").astype(float)
    return counts, population[counts.columns].astype(float)


def _by_location(table: Any, what: str) -> pd.DataFrame:
    form = "a row for each week and a column for each location"
    if not isinstance(table, pd.DataFrame) or table.empty or table.columns.has_duplicates:
        raise InputError(f"{what} must be a DataFrame with {form}, each named once.")
    if "location" in table.columns:
        raise InputError(
            f"{what} must have {form}. For a long one, give "
            "table.pivot(index='date', columns='location', values='value')."
        )
    return table if isinstance(table.index, pd.DatetimeIndex) else as_dated(table)


def of_vintages(vintages: Any, counts: pd.DataFrame) -> list[pd.DataFrame]:
    """The earlier tables, each cut off after its last count. One as late as `counts` shows no revision."""
    if not isinstance(vintages, Mapping):
        raise InputError("vintages must be a dict from each date to the table as it stood then.")
    tables: dict[pd.Timestamp, pd.DataFrame] = {}
    for date in sorted(vintages, key=lambda each: as_date(each, "The date of a vintage")):
        what = f"The vintage of {as_date(date, 'Its date'):%Y-%m-%d}"
        table = _by_location(vintages[date], what).sort_index()
        if not table.columns.isin(counts.columns).any():
            raise InputError(f"{what} has none of the table's locations. Name its columns alike.")
        table = table.reindex(columns=counts.columns).dropna(how="all")
        is_numeric = all(map(pd.api.types.is_numeric_dtype, table.dtypes))
        if (
            table.empty
            or not is_numeric
            or table.index.has_duplicates
            or (table < 0).any(axis=None)
        ):
            raise InputError(f"{what} must hold counts, with each week once.")
        weeks_old = (counts.index[-1] - table.index[-1]) / WEEK
        if weeks_old < 0 or weeks_old % 1:
            raise InputError(
                f"{what} ends on {table.index[-1]:%Y-%m-%d}, which is not one of the table's weeks. "
                "Give only earlier versions of the same table."
            )
        # Of several that end with one week, the first is as fresh as the table is now.
        if weeks_old:
            tables.setdefault(table.index[-1], table.astype(float))
    return list(tables.values())


def total_column(counts: pd.DataFrame, population: pd.Series) -> Any:
    """The column whose people and recent counts are the sum of the others'; None if there is none."""
    largest = population.idxmax()
    others, recent = population.drop(largest), counts.iloc[-_WEEKS_COMPARED:]
    recent = recent[recent[largest].notna()]
    if len(others) < 2 or abs(others.sum() / population[largest] - 1) > _POPULATIONS_AGREE:
        return None
    gap = (recent[others.index].sum(axis=1) - recent[largest]).abs().sum()
    return largest if len(recent) and gap <= _COUNTS_AGREE * recent[largest].sum() else None
