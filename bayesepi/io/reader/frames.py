"""The reader's checks, for a DataFrame that is already in memory."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from bayesepi._errors import InputError, listed, unknown_name
from bayesepi.io.reader.clock import clock_of, make_index, moments, several_a_day, stamp_text, when
from bayesepi.io.reader.date_columns import (
    calendar_columns,
    find_date_columns,
    name_it_time,
    with_week_system,
)
from bayesepi.io.reader.dates import FIRST_YEAR, LAST_YEAR, DateStyle, readings
from bayesepi.io.reader.dating import parse_dates
from bayesepi.io.reader.numbers import Numbers, as_text, cell_text, narrowed
from bayesepi.io.reader.repeats import require_one_row_a_date
from bayesepi.io.reader.words import hints_at_date

_STYLE = DateStyle(in_frame=True)


def as_dated(
    data: pd.DataFrame | pd.Series,
    by: str | Sequence[str] = (),
    clock: bool | None = False,
    other_dates: Sequence[str] = (),
) -> pd.DataFrame:
    """A copy of `data` with a sorted index named `date` or `time`, and plain NumPy numbers.

    The dates may be in the index or a column, as text, dates, timestamps (their local day) or
    periods (their last day). A table without dates needs numbers named `time`, in the index or
    a column. A date or time may repeat only if the `by` columns tell its rows apart.

    With `clock=True` timestamps keep their time of day. With `clock=None` they keep it only if
    rows with the same `by` labels have different timestamps on one day.

    The columns `other_dates`, such as a date of report, are parsed too, and also tell rows apart.

    >>> import pandas as pd
    >>> as_dated(pd.DataFrame({"Day": ["14/03/2020", "13/03/2020"], "cases": ["12", "7"]}))
                cases
    date
    2020-03-13      7
    2020-03-14     12
    >>> as_dated(pd.DataFrame({"time": [2.5, 0], "titre": [80, 10]})).index
    Index([0.0, 2.5], dtype='float64', name='time')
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
    by += other_dates
    frame, times = _split_times(data, by, clock, other_dates)
    columns = {name: cells.array if name in by else _plain(cells) for name, cells in frame.items()}
    columns |= {name: _like_the_times(frame[name], times) for name in other_dates}
    dated = pd.DataFrame(columns, index=make_index(times), copy=True).sort_index(kind="stable")
    require_one_row_a_date(dated, by, in_frame=True)
    return dated


def _like_the_times(cells: pd.Series, times: np.ndarray) -> np.ndarray:
    """A further column of dates or numbers, which may have blanks."""
    if times.dtype.kind != "M":
        if _is_temporal(cells):
            raise InputError(
                f"{cells.name!r} holds dates, but the rows have none. Give both alike."
            )
        return numeric_column(cells.to_frame(), str(cells.name)).to_numpy()
    # Two reports of one day may differ in their time alone.
    seconds = pd.to_timedelta(np.nan_to_num(_clock(cells)[0]).clip(0, 86_399).round(), "s")
    return (days_in(cells, _STYLE) + seconds.to_numpy()).astype(make_index(times).dtype)


def days_in(cells: pd.Series, style: DateStyle) -> np.ndarray:
    """The dates in a column that does not date the rows. A blank is NaT."""
    is_given = (_texts(cells).str.strip() != "").to_numpy()
    days = np.full(len(cells), "NaT", "datetime64[D]")
    if _is_count(cells) and cells.max() < 1000:
        raise InputError(
            f"{cells.name!r} must hold dates. If it holds days of delay, add them to each row's date, "
            f"as in data.index + pd.to_timedelta(data[{cells.name!r}], 'D')."
        )
    if is_given.any():
        given = cells[is_given]
        read = (
            _days([given], style)
            if _is_temporal(cells)
            else parse_dates([_texts(given)], [str(cells.name)], style).days
        )
        if np.isnat(read).any():
            raise InputError(
                f"{cells.name!r} holds {listed(given[np.isnat(read)].unique(), 4)} where a date "
                "belongs. Correct that in the table."
            )
        days[is_given] = read
    return days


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
    word = "on" if _is_temporal(cells.index) else "at"
    shown = [f"{str(cell)!r} {word} {when(at)}" for at, cell in cells[wrong].iloc[:most].items()]
    return ", ".join(shown) + (f" and {wrong.sum() - most} more" if wrong.sum() > most else "")


def _is_real(cells: pd.Series | pd.Index) -> bool:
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
    if level.name == "time" and _is_count(level):
        # Five digits could be a spreadsheet's serial, but here they are the time itself.
        return bool(level.min() > 1e7) and _all_dates(level.to_series())
    bare = hints_at_date(level.name)
    return any(readings(cell, _STYLE, bare) for cell in _sample(level.to_series()))


def _is_count(cells: pd.Series | pd.Index) -> bool:
    return _is_real(cells) and not types.is_bool_dtype(cells)


def _all_dates(cells: pd.Series) -> bool:
    return all(readings(cell_text(cell), _STYLE, True) for cell in cells.dropna().unique())


def _split_times(
    data: pd.DataFrame, by: list[str], clock: bool | None, other_dates: Sequence[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """The table without its dates or times, and those. Named index levels become columns."""
    levels = [data.index.get_level_values(i) for i in range(data.index.nlevels)]
    dated = [level for level in levels if level.name not in other_dates and _holds_dates(level)]
    source = dated[0] if len(dated) == 1 else None
    frame = data.reset_index(drop=True)
    for level in reversed(levels):
        if level is not source and level.name is not None and level.name not in frame.columns:
            frame.insert(0, level.name, level.array)
    for name in by:
        if name not in frame.columns:
            raise unknown_name("column", name, frame.columns)
    style = with_week_system(_STYLE, [*frame.columns, *data.index.names])
    if source is not None:
        columns = [pd.Series(source.array, name=source.name)]
    else:
        samples = {name: _sample(cells) for name, cells in frame.items() if name not in other_dates}
        times = _plain_times(levels, frame)
        others = {name: cells for name, cells in samples.items() if name != "time"}
        if times is not None and not calendar_columns(others, style):
            return frame.drop(columns="time"), _finite(times)
        names = find_date_columns(samples if times is None else others, style)
        columns = [frame[name] for name in names]
        frame = frame.drop(columns=[name for name in names if len(names) == 1 and name not in by])
    days = _days(columns, style)
    if clock is False or len(columns) > 1:
        return frame, days
    seconds, offsets = _clock(columns[0])
    if clock is None and not several_a_day(days, seconds, frame[by]):
        return frame, days
    return frame, _all_read(moments(days, seconds, offsets), columns)


def _plain_times(levels: list[pd.Index], frame: pd.DataFrame) -> pd.Series | None:
    """The numbers named `time`, unless they spell dates, as 20200314 does."""
    for level in levels:
        if level.name == "time" and _is_count(level):
            return pd.Series(level.array)
    if "time" in frame.columns and _is_count(frame["time"]) and not _all_dates(frame["time"]):
        return frame["time"]
    return None


def _finite(times: pd.Series) -> np.ndarray:
    values = _floats(times)
    if len(wrong := np.flatnonzero(~np.isfinite(values))):
        raise InputError(
            f"{len(wrong)} of the rows have a missing or infinite time, the first at position "
            f"{wrong[0]}. Correct or drop them."
        )
    return values


def _clock(cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Seconds since midnight, and from UTC."""
    if isinstance(cells.dtype, pd.PeriodDtype):
        # A period of a day or more has no time of day; a shorter one is timed by its end.
        ends = cells.dt.end_time
        short = ends - cells.dt.start_time < pd.Timedelta(hours=23)
        seconds = (ends - ends.dt.normalize()).dt.total_seconds().round().where(short, 0)
        return seconds.to_numpy(), np.full(len(cells), np.nan)
    if not _is_temporal(cells):
        return clock_of(as_text(map(stamp_text, cells)))
    local = cells.dt.tz_localize(None)
    offsets = local - (local if cells.dt.tz is None else cells.dt.tz_convert(None))
    seconds = (local - local.dt.normalize()).dt.total_seconds()
    return seconds.to_numpy(), offsets.dt.total_seconds().to_numpy()


def _days(columns: list[pd.Series], style: DateStyle) -> np.ndarray:
    cells = columns[0]
    if len(columns) == 1 and _is_temporal(cells):
        periods = isinstance(cells.dtype, pd.PeriodDtype)
        times = cells.dt.end_time if periods else cells.dt.tz_localize(None)
        days = times.to_numpy().astype("datetime64[D]")
        days[~times.dt.year.between(FIRST_YEAR, LAST_YEAR).to_numpy()] = np.datetime64("NaT", "D")
    else:
        names = [str(column.name) for column in columns]
        days = parse_dates([_texts(column) for column in columns], names, style).days
    return _all_read(days, columns)


def _all_read(days: np.ndarray, columns: list[pd.Series]) -> np.ndarray:
    undated = np.flatnonzero(np.isnat(days))
    if len(undated):
        shown = listed(column.iloc[undated[0]] for column in columns)
        if re.search(r"(?<![\d.])1[0-6]\d\d\b", shown) and not all(map(_is_count, columns)):
            shown += f", before the limit of the years {FIRST_YEAR} to {LAST_YEAR}"
        names = [column.name for column in columns]
        raise InputError(
            f"{len(undated)} of the rows cannot be dated, the first at position {undated[0]}: "
            f"{shown}. Correct or drop them, or convert the dates with pd.to_datetime."
            + f" {name_it_time(names)}"
            * all(map(_is_count, columns))
        )
    return days
