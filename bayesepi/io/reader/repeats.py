"""Several rows for one date: refuse them, tell them apart or count them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, listed
from bayesepi.io.reader.clock import make_index, when
from bayesepi.io.reader.words import hints_at_date
from bayesepi.timeline.rhythm import Rhythm

MAX_COUNTED_DAYS = 36_525
MAX_COUNTED_ROWS = 50_000_000


def numbered(keys: pd.DataFrame) -> np.ndarray:
    """A number for each row, the same for equal rows, rising in order of first appearance."""
    return keys.groupby(list(keys), sort=False, dropna=False, observed=True).ngroup().to_numpy()


def groups_of(frame: pd.DataFrame, by: Sequence[str]) -> np.ndarray:
    """A number for each date and its `by` labels."""
    return numbered(pd.DataFrame(dict(enumerate([frame.index, *(frame[n].array for n in by)]))))


def is_text(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column)


def require_one_row_a_date(frame: pd.DataFrame, by: Sequence[str], in_frame: bool) -> None:
    """Refuse rows that share a date and their `by` labels, saying what tells them apart."""
    if frame.index.is_unique:
        return
    groups = groups_of(frame, by)
    repeated = groups[pd.Index(groups).duplicated()]
    if not len(repeated):
        return
    rows = frame[groups == repeated[0]]
    differ = [name for name, cells in rows.items() if cells.astype(str).nunique(dropna=False) > 1]
    labels = [name for name, cells in rows.items() if name in differ and is_text(cells)]
    cause = f"There are {len(rows)} rows for {when(rows.index[0])}"
    cause += "".join(f", {name} {str(rows[name].iloc[0])!r}" for name in by)
    cause += f", which differ in {listed(labels or differ, 4)}" if differ else ", all identical"
    if in_frame:
        fix = (
            "Select one group's rows, add them up with groupby, or give the model a dimension "
            "named after their column of labels."
        )
        if dated := [name for name in differ if hints_at_date(name) and name not in by]:
            fix += f" If {dated[0]!r} is the date of report, give reported={dated[0]!r}."
    else:
        example = f"{{{labels[0]!r}: {str(rows[labels[0]].dropna().iloc[0])!r}}}" if labels else ""
        timed = isinstance(frame.index, pd.DatetimeIndex) and not frame.index.is_normalized
        summed = "each whole day's rows" if timed else "them"
        fix = (
            f"Choose some with where={example}, keep them apart with by=, sum {summed} with "
            "add_up=True, or pass count=True if each row is one case."
        )
    raise InputError(f"{cause}. {fix}")


def _counted_times(times: pd.Index, rhythm: Rhythm | None) -> pd.Index:
    """Every day, period or whole time from the first of some sorted ones to the last."""
    first, last = times[0], times[-1]
    if not isinstance(times, pd.DatetimeIndex):
        if times.dtype.kind != "i" or last - first >= MAX_COUNTED_DAYS:
            raise InputError(
                f"count=True needs whole times that span less than {MAX_COUNTED_DAYS:,}; these "
                f"run from {first:g} to {last:g}. Round them, or take a longer unit."
            )
        return make_index(np.arange(first, last + 1))
    if (last.date() - first.date()).days >= MAX_COUNTED_DAYS:
        raise InputError(
            f"The cases run from {first:%Y-%m-%d} to {last:%Y-%m-%d}, over the limit of 100 years. "
            "Look for a mistyped year."
        )
    every = rhythm.filled(times.unique()) if rhythm else pd.date_range(first, last)
    return make_index(every.to_numpy())


def counted(frame: pd.DataFrame, by: Sequence[str], rhythm: Rhythm | None) -> pd.DataFrame:
    """The rows of a sorted line list in each day or period, for each choice of the `by` labels."""
    every = _counted_times(frame.index, rhythm)
    offsets, days = every.searchsorted(frame.index), len(every)
    if "count" in by:
        raise InputError("count=True makes a column 'count', so by= cannot name one. Rename it.")
    labels = frame[list(by)].reset_index(drop=True)
    groups = numbered(labels) if by else np.zeros(len(frame), dtype="int64")
    examples = np.unique(groups, return_index=True)[1]
    size = days * len(examples)
    if size > MAX_COUNTED_ROWS:
        raise InputError(
            f"Counting {len(examples):,} groups on {days:,} days is over the limit of "
            f"{MAX_COUNTED_ROWS:,} rows. Name fewer columns in by=, or choose rows with where=."
        )
    columns = {name: labels[name].array[np.tile(examples, days)] for name in by}
    columns["count"] = np.bincount(offsets * len(examples) + groups, minlength=size)
    return pd.DataFrame(columns, index=every.repeat(len(examples)))
