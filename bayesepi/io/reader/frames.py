"""The reader's checks, for a DataFrame that is already in memory."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from bayesepi._errors import InputError, listed, unknown_name
from bayesepi.io.reader.date_columns import find_date_columns, with_week_system
from bayesepi.io.reader.dates import FIRST_YEAR, LAST_YEAR, DateStyle, parse_dates, readings
from bayesepi.io.reader.numbers import Numbers, as_text, cell_text, narrowed
from bayesepi.io.reader.repeats import date_index, require_one_row_a_date
from bayesepi.io.reader.words import hints_at_date

_STYLE = DateStyle(in_frame=True)


def as_dated(data: pd.DataFrame | pd.Series, by: str | Sequence[str] = ()) -> pd.DataFrame:
    """A copy of `data` with a sorted index of days named `date`, and plain NumPy numbers.

    The dates may be in the index or a column, as text, dates, timestamps (their local day) or
    periods (their last day). A date may repeat only if the `by` columns tell its rows apart.

    >>> import pandas as pd
    >>> as_dated(pd.DataFrame({"Day": ["14/03/2020", "13/03/2020"], "cases": ["12", "7"]}))
                cases
    date
    2020-03-13      7
    2020-03-14     12
    """
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"data must be a pandas DataFrame or Series; got {type(data).__name__}. "
            "To load a file, use be.read."
        )
    if not len(data):
        raise InputError("The table has no rows.")
    if isinstance(data.columns, pd.MultiIndex):
        raise InputError("The table has several levels of column names. Flatten them to one.")
    if data.columns.has_duplicates:
        twice = data.columns[data.columns.duplicated()].unique()
        raise InputError(f"Several columns are named {listed(twice)}. Rename or drop them.")
    by = [by] if isinstance(by, str) else list(by)
    frame, days = _split_dates(data)
    for name in by:
        if name not in frame.columns:
            raise unknown_name("column", name, frame.columns)
    columns = {name: cells.array if name in by else _plain(cells) for name, cells in frame.items()}
    dated = pd.DataFrame(columns, index=date_index(days), copy=True).sort_index(kind="stable")
    require_one_row_a_date(dated, by, in_frame=True)
    return dated


def numeric_column(frame: pd.DataFrame, name: str) -> pd.Series:
    """One column of a dated table as float64, with NaN where it is missing.

    >>> import pandas as pd
    >>> table = as_dated(pd.DataFrame({"date": ["2020-03-01", "2020-03-02"], "cases": [9, "<5"]}))
    >>> numeric_column(table, "cases")
    Traceback (most recent call last):
    bayesepi._errors.InputError: The column 'cases' has text ... '<5' on 2020-03-02. ...
    """
    if name not in frame.columns:
        raise unknown_name("column", name, frame.columns)
    cells = frame[name]
    values = _floats(cells) if _is_real(cells) else _floats_from_text(cells)
    if np.isinf(values).any():
        raise InputError(
            f"The column {name!r} is infinite: {_examples(cells, np.isinf(values))}. "
            "Correct those values, or set them to NaN if they are unknown."
        )
    return pd.Series(values, index=frame.index, name=name)


def _floats_from_text(cells: pd.Series) -> np.ndarray:
    positions, texts = _distinct_texts(cells)
    numbers = Numbers(texts)
    marks = numbers.marks(positions)
    if not marks:
        wrong = min((~numbers.fits[mark][positions] for mark in ".,"), key=np.sum)
        raise InputError(
            f"The column {cells.name!r} has text where numbers belong: {_examples(cells, wrong)}. "
            "Correct it, or list it in be.read's missing= if it marks an unknown value."
        )
    if len(marks) == 2 and (doubtful := numbers.doubtful(positions)):
        raise InputError(
            f"In the column {cells.name!r}, the text {doubtful!r} could have a decimal or a "
            "thousands mark. Convert it to numbers, or load the file with be.read and decimal=."
        )
    return numbers.value[marks[0]][positions]


def _examples(cells: pd.Series, wrong: np.ndarray, most: int = 5) -> str:
    shown = [f"{str(cell)!r} on {cell_text(day)}" for day, cell in cells[wrong][:most].items()]
    return ", ".join(shown) + (f" and {wrong.sum() - most} more" if wrong.sum() > most else "")


def _is_real(cells: pd.Series) -> bool:
    return types.is_numeric_dtype(cells) and not types.is_complex_dtype(cells)


def _floats(cells: pd.Series) -> np.ndarray:
    return cells.to_numpy(dtype="float64", na_value=np.nan, copy=True)


def _distinct_texts(cells: pd.Series) -> tuple[np.ndarray, pd.Series]:
    try:
        positions, distinct = pd.factorize(cells)
    except TypeError:  # lists and the like cannot be hashed
        positions, distinct = pd.factorize(cells.map(cell_text))
    # A missing cell has position -1, which is the blank at the end.
    return positions, as_text([*map(cell_text, distinct), ""])


def _texts(cells: pd.Series) -> pd.Series:
    positions, texts = _distinct_texts(cells)
    return texts.iloc[positions].reset_index(drop=True)


def _plain(cells: pd.Series) -> object:
    """Numbers as int64 or float64. Anything doubtful waits until `numeric_column` is asked."""
    if types.is_bool_dtype(cells) or _is_temporal(cells):
        return cells.array
    if _is_real(cells):
        whole = types.is_integer_dtype(cells) and not cells.hasnans and cells.max() < 2**63
        return cells.to_numpy(dtype="int64") if whole else _floats(cells)
    positions, texts = _distinct_texts(cells)
    numbers = Numbers(texts)
    marks = numbers.marks(positions)
    doubtful = len(marks) == 2 and numbers.two_ways.any()
    if not marks or doubtful or numbers.code.any() or not numbers.is_number.any():
        return cells.array
    return narrowed(numbers.value[marks[0]][positions])


def _is_temporal(cells: pd.Series | pd.Index) -> bool:
    return isinstance(cells.dtype, pd.PeriodDtype | pd.DatetimeTZDtype) or (
        isinstance(cells.dtype, np.dtype) and cells.dtype.kind == "M"
    )


def _sample(cells: pd.Series) -> list[str]:
    return [cell_text(cell).strip() for cell in cells.dropna().iloc[:50]]


def _holds_dates(level: pd.Index) -> bool:
    if _is_temporal(level):
        return True
    bare = hints_at_date(level.name)
    return any(readings(cell, _STYLE, bare) for cell in _sample(level.to_series()))


def _split_dates(data: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The table without its dates, and those dates. Named index levels become columns."""
    levels = [data.index.get_level_values(i) for i in range(data.index.nlevels)]
    dated = [level for level in levels if _holds_dates(level)]
    source = dated[0] if len(dated) == 1 else None
    frame = data.reset_index(drop=True)
    for level in reversed(levels):
        if level is not source and level.name is not None and level.name not in frame.columns:
            frame.insert(0, level.name, level.array)
    style = with_week_system(_STYLE, [*frame.columns, *data.index.names])
    if source is not None:
        return frame, _days([pd.Series(source.array)], style)
    names = find_date_columns({name: _sample(cells) for name, cells in frame.items()}, style)
    days = _days([frame[name] for name in names], style)
    return frame.drop(columns=names if len(names) == 1 else []), days


def _days(columns: list[pd.Series], style: DateStyle) -> np.ndarray:
    cells = columns[0]
    if len(columns) == 1 and _is_temporal(cells):
        periods = isinstance(cells.dtype, pd.PeriodDtype)
        times = cells.dt.end_time if periods else cells.dt.tz_localize(None)
        days = times.to_numpy().astype("datetime64[D]")
        days[~times.dt.year.between(FIRST_YEAR, LAST_YEAR).to_numpy()] = np.datetime64("NaT", "D")
    else:
        days = parse_dates([_texts(column) for column in columns], style)
    undated = np.flatnonzero(np.isnat(days))
    if len(undated):
        shown = listed(column.iloc[undated[0]] for column in columns)
        raise InputError(
            f"{len(undated)} of the rows cannot be dated, the first at position {undated[0]}: "
            f"{shown}. Correct or drop them, or convert the dates with pd.to_datetime."
        )
    return days
