"""Several rows for one date: refuse them, tell them apart, add them up or count them."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, listed
from bayesepi.io.reader.clock import make_index, when
from bayesepi.io.reader.numbers import Numbers, as_text, narrowed
from bayesepi.io.reader.words import EVERYONE, TOTAL, fold, is_date_part

MAX_COUNTED_DAYS = 36_525
MAX_COUNTED_ROWS = 50_000_000


def _keys(frame: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate([frame.index, *(frame[name].array for name in by)])))


def _groups(keys: pd.DataFrame) -> np.ndarray:
    """A number for each row, the same for equal rows, rising in order of first appearance."""
    return keys.groupby(list(keys), sort=False, dropna=False, observed=True).ngroup().to_numpy()


def _is_text(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column)


def require_one_row_a_date(frame: pd.DataFrame, by: Sequence[str], in_frame: bool) -> None:
    """Refuse rows that share a date and their `by` labels, saying what tells them apart."""
    if frame.index.is_unique:
        return
    groups = _groups(_keys(frame, by))
    repeated = groups[pd.Index(groups).duplicated()]
    if not len(repeated):
        return
    rows = frame[groups == repeated[0]]
    differ = [name for name, cells in rows.items() if cells.astype(str).nunique(dropna=False) > 1]
    labels = [name for name, cells in rows.items() if name in differ and _is_text(cells)]
    cause = f"There are {len(rows)} rows for {when(rows.index[0])}"
    cause += "".join(f", {name} {str(rows[name].iloc[0])!r}" for name in by)
    cause += f", which differ in {listed(labels or differ, 4)}" if differ else ", all identical"
    if in_frame:
        fix = (
            "Select one group's rows, add them up with groupby, or give the model a dimension "
            "named after their column of labels."
        )
    else:
        example = f"{{{labels[0]!r}: {str(rows[labels[0]].dropna().iloc[0])!r}}}" if labels else ""
        fix = (
            f"Choose some with where={example}, keep them apart with by=, sum them with "
            "add_up=True, or pass count=True if each row is one case."
        )
    raise InputError(f"{cause}. {fix}")


def added_up(frame: pd.DataFrame, by: Sequence[str], labels: Collection[str]) -> pd.DataFrame:
    """One row for each date and `by`. Labels stay where the rows that are summed agree on them."""
    groups = _groups(_keys(frame, by))
    first = np.unique(groups, return_index=True)[1]
    columns = {}
    for name, cells in frame.items():
        if name in by or name in labels or _is_text(cells) or is_date_part(name):
            codes, distinct = pd.factorize(cells)
            if (codes == codes[first][groups]).all():
                columns[name] = cells.array[first]
            elif _is_text(cells):
                _refuse_totals(str(name), distinct)
                if name not in labels:
                    _refuse_unsummable(str(name), distinct)
        else:
            # A missing part makes the sum missing: it is not a zero.
            columns[name] = narrowed(np.bincount(groups, weights=cells.to_numpy(dtype="float64")))
    return pd.DataFrame(columns, index=frame.index[first])


def _refuse_totals(name: str, labels: pd.Index) -> None:
    if len(labels) > 100_000:  # free text, not labels
        return
    for label in labels:
        if TOTAL.fullmatch(fold(label)) or EVERYONE.fullmatch(fold(label)):
            raise InputError(
                f"The column {name!r} has rows for {label!r}, so add_up=True would count twice. "
                "Choose either those rows or the others with where=."
            )


def _refuse_unsummable(name: str, cells: pd.Index) -> None:
    """A column of counts with a stray text in it would otherwise vanish from the sum."""
    numbers = Numbers(as_text(cells))
    texts = cells[~numbers.is_number & ~numbers.absent]
    if 0 < len(texts) < numbers.is_number.sum() and not numbers.code.any():
        raise InputError(
            f"The column {name!r} cannot be summed, since it holds {listed(texts, 4)}. "
            "Correct that, or list it in missing= if it marks an unknown value."
        )


def counted(frame: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """The rows of a sorted line list on each day, for each combination of the `by` labels."""
    first, last = frame.index[0], frame.index[-1]
    day = frame.index.to_numpy().astype("datetime64[D]")
    offsets = (day - day[0]).astype("int64")
    days = int(offsets[-1]) + 1
    if days > MAX_COUNTED_DAYS:
        raise InputError(
            f"The cases run from {first:%Y-%m-%d} to {last:%Y-%m-%d}, over the limit of 100 years. "
            "Look for a mistyped year."
        )
    if "count" in by:
        raise InputError("count=True makes a column 'count', so by= cannot name one. Rename it.")
    labels = frame[list(by)].reset_index(drop=True)
    groups = _groups(labels) if by else np.zeros(len(frame), dtype="int64")
    examples = np.unique(groups, return_index=True)[1]
    size = days * len(examples)
    if size > MAX_COUNTED_ROWS:
        raise InputError(
            f"Counting {len(examples):,} groups on {days:,} days is over the limit of "
            f"{MAX_COUNTED_ROWS:,} rows. Name fewer columns in by=, or choose rows with where=."
        )
    columns = {name: labels[name].array[np.tile(examples, days)] for name in by}
    columns["count"] = np.bincount(offsets * len(examples) + groups, minlength=size)
    index = make_index(np.repeat(day[0] + np.arange(days), len(examples)))
    return pd.DataFrame(columns, index=index)
