"""A user's table of covariates as plain numbers by date, one covariate at a time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, listed, warn
from bayesepi.io.reader import as_dated
from bayesepi.model.values import is_dated
from bayesepi.timeline.moments import format_date, gaps, some_dates

# A gap is long at this many usual ones, so that a long weekend is none.
_MIN_ROWS_FOR_A_RHYTHM, _LONG_GAP = 10, 4
_BY_STRATUM = (
    "If its rows are for several strata, give each a column, as with "
    "table.pivot(index='date', columns='region')."
)


def dated_columns(table: Any) -> dict[str, pd.Series | pd.DataFrame]:
    """Each covariate from its first value to its last. A DataFrame has a column for each stratum."""
    if isinstance(table, pd.Series):
        table = {table.name: table}
    elif isinstance(table, pd.DataFrame):
        frame = _by_date(table, "The table of covariates")
        if frame.columns.has_duplicates:
            twice = frame.columns[frame.columns.duplicated()].unique()
            raise InputError(f"Several covariates are named {listed(twice)}. Rename or drop them.")
        table = {name: frame[name] for name in frame.columns.unique(level=0)}
    if not isinstance(table, Mapping) or not table:
        raise InputError(
            "be.Covariates takes a DataFrame with dates as its index and at least one column, a "
            f"named Series, or a dict of Series; got {' '.join(str(table).split())[:40]!r}."
        )
    for name, column in table.items():
        if not isinstance(name, str) or not name:
            raise InputError(
                f"A covariate needs a name in text; got {name!r}. Name it, as in {{'mobility': series}}."
            )
        if not isinstance(column, pd.Series | pd.DataFrame):
            raise InputError(
                f"The covariate {name!r} must be a Series with dates as its index; got a "
                f"{type(column).__name__}."
            )
    return {name: _numbers(_by_date(each, repr(name)), name) for name, each in table.items()}


def _by_date(table: Any, what: str) -> Any:
    if isinstance(table.index, pd.PeriodIndex):  # A value holds from its date onward.
        table = table.set_axis(table.index.start_time)
    if not is_dated(table):
        try:
            dated = as_dated(table, clock=None)
        except InputError as error:
            raise InputError(
                f"{what} needs one row for each date, with the dates as its index or in a column, or "
                f"else numbers named 'time'. {_BY_STRATUM}"
            ) from error
        table = dated if table.ndim == 2 else dated.iloc[:, 0]
    if table.index.hasnans:
        raise InputError(f"{what} has a row without a date. Date it or drop it.")
    if table.index.has_duplicates:
        twice = table.index[table.index.duplicated()].unique()
        raise InputError(f"{what} has several rows for {some_dates(twice)}. {_BY_STRATUM}")
    return table.sort_index()


def _numbers(column: Any, name: str) -> Any:
    frame = pd.DataFrame(column)
    kinds = {pd.api.types.infer_dtype(cells) for _, cells in frame.items()}
    if not kinds <= {"floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"}:
        raise InputError(
            f"The covariate {name!r} holds something other than numbers, such as text. Drop it, "
            "convert it with pd.to_numeric, or give each category but one a column of 0 and 1 with "
            f"pd.get_dummies(table, columns=[{name!r}], drop_first=True)."
        )
    frame = frame.astype(object).where(frame.notna(), np.nan).astype(float)
    if not (filled := np.flatnonzero(frame.notna().any(axis=1))).size:
        raise InputError(f"The covariate {name!r} has no values. Drop it.")
    # Columns may begin and end apart. A run refuses one that begins late, and says if one ends early.
    frame = frame.iloc[filled[0] : filled[-1] + 1]
    if len(blank := frame.index[~np.isfinite(frame).all(axis=1)]):
        raise InputError(
            f"The covariate {name!r} is blank or infinite on {some_dates(blank)}. Say what it was: "
            ".interpolate() draws a line, .ffill() holds the value before, and .fillna(0) gives 0."
        )
    _warn_of_absent_rows(frame, name)
    return frame if column.ndim == 2 else frame.iloc[:, 0].rename(name)


def _warn_of_absent_rows(frame: pd.DataFrame, name: str) -> None:
    """A table that lists only its changes has no rhythm to break."""
    if len(frame) < _MIN_ROWS_FOR_A_RHYTHM:
        return
    spans = gaps(frame.index)
    usual, longest = np.median(spans), int(spans.argmax())
    changes = (frame.iloc[longest] != frame.iloc[longest + 1]).any()
    if changes and spans[longest] > _LONG_GAP * usual and np.mean(spans < 1.2 * usual) > 0.75:
        first, last = map(format_date, frame.index[longest : longest + 2])
        warn(
            f"The covariate {name!r} has no row between {first} and {last}, so it holds the value of "
            f"{first} until then. If it moved in between, add those rows, as with "
            ".resample('D').interpolate()."
        )
