"""`read`: from a file to a dated DataFrame."""

import importlib
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayesepi._errors import (
    NOT_DETECTED,
    READ_WARNINGS,
    TIME_COLUMN,
    InputError,
    keeping,
    listed,
    warn,
)
from bayesepi.io.reader.cells import Row
from bayesepi.io.reader.clock import make_index
from bayesepi.io.reader.dated_rows import DatedRows, Source
from bayesepi.io.reader.dates import DateStyle
from bayesepi.io.reader.formats.archives import ARCHIVES, unpacked
from bayesepi.io.reader.formats.json_records import json_rows
from bayesepi.io.reader.formats.kinds import kind_of_file
from bayesepi.io.reader.formats.parquet import parquet_rows
from bayesepi.io.reader.formats.text_file import TextFile
from bayesepi.io.reader.header import Header, find_header, how_dated
from bayesepi.io.reader.layouts import dated_rows
from bayesepi.io.reader.numbers import ND
from bayesepi.io.reader.options import Options, as_texts
from bayesepi.io.reader.repeats import counted, require_one_row_a_date
from bayesepi.io.reader.row_names import Punctuation
from bayesepi.io.reader.sums import added_up
from bayesepi.io.reader.table import BLANK, Converter, Table
from bayesepi.io.reader.times_of_day import with_times_of_day
from bayesepi.io.reader.words import find_name
from bayesepi.timeline.rhythm import usual_gap


def read(
    path: str | os.PathLike[str],
    date: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    sheet: str | int | None = None,
    count: bool = False,
    *,
    by: str | Sequence[str] = (),
    add_up: bool = False,
    drop_undated: bool = False,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    weeks: str | None = None,
    decimal: str | None = None,
    missing: object = (),
    encoding: str | None = None,
    sep: str | None = None,
    header: int | None = None,
    time: str | None = None,
    period: str | None = None,
    dated: str | None = None,
    year: int | None = None,
    blank: float | None = None,
    times_of_day: bool = False,
) -> pd.DataFrame:
    """Read a table into a DataFrame with a sorted `date` index, or with `time` a numeric one.

    The layout and the spelling of dates and numbers are worked out from the file. Where it
    could mean two things, an `InputError` names the argument that settles it. A week, month,
    quarter or year is dated by its last day.

    Args:
        path: A CSV, TSV, xlsx, xls, ods, Parquet or JSON file, which may be compressed.
        date: The date column, or the columns for (year, week), (year, month) or (year, month, day).
        where: The rows to keep, as {column: a value or a list of values}.
        sheet: A workbook's sheet, by name or by position from 0. Also one of the files in a
            zip archive, or one of the lists in a JSON file.
        count: Each row is one case: return a `count` for every day or period, zeros included.
        by: Label columns that tell apart the rows of one date. The index then repeats.
        add_up: Sum the rows that share a date and their `by` labels.
        drop_undated: Leave out rows whose date is blank or unreadable.
        dayfirst: Whether 03/04/2020 is 3 April.
        date_format: A `strptime` format, for dates spelled in an unusual way.
        weeks: "iso" or "mmwr". A week is dated by its last day, a Sunday or a Saturday.
        decimal: The decimal mark, "." or ",". The other one then marks thousands.
        missing: Further cell values that mean "unknown", such as "<5" or -999.
        encoding: A text file's encoding.
        sep: A text file's separator.
        header: The line with the column names, counted from 1.
        time: A column of numbers to be the index, named `time`, where there is no calendar.
        period: What a row covers, where the file does not show it: "week", "month", "quarter"
            or "year".
        dated: "start" if the dates begin their periods: each is moved to its period's last day.
            "end" keeps them as they are, without a warning.
        year: The year of the first row, where the dates have none.
        blank: What an empty cell among numbers means, such as 0. By default it is missing.
        times_of_day: Keep them even if no day has several, as for a model in hours.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "cases.csv")
    ...     _ = file.write_text("Datum;Neu;R\\n14.03.2020;3.601;1,25\\n13.03.2020;950;.\\n")
    ...     read(file)
                 Neu     R
    date
    2020-03-13   950   NaN
    2020-03-14  3601  1.25
    """
    options = Options(
        date=date,
        where={} if where is None else where,
        sheet=sheet,
        count=count,
        by=as_texts(by),
        add_up=add_up,
        drop_undated=drop_undated,
        style=DateStyle(
            dayfirst=dayfirst,
            weeks=weeks,
            format=date_format,
            period=period,
            dated=dated,
            year=year,
        ),
        decimal=decimal,
        missing=as_texts(missing),
        encoding=encoding,
        sep=sep,
        header=header,
        time=time,
        blank=blank,
        times_of_day=times_of_day,
    )
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file; got {type(path).__name__}.")
    file = Path(os.path.expanduser(path))  # noqa: PTH111, since Path's raises on "~$cases.xlsx"
    said: dict[str, str] = {}
    with keeping(said):
        try:
            frame = _from_file(file, options)
        except OSError as error:
            raise InputError(f"{file} cannot be read: {error.strerror or error}.") from error
    if said:
        frame.attrs[READ_WARNINGS] = list(said)
    if time is not None:
        frame.attrs[TIME_COLUMN] = [time, usual_gap(frame.index.unique()).step]
    return frame


def _from_file(file: Path, options: Options, may_unpack: bool = True) -> pd.DataFrame:
    kind = kind_of_file(file)
    if kind in ARCHIVES:
        if not may_unpack:
            raise InputError(f"{file.name} is an archive within an archive. Unpack it first.")
        with unpacked(file, kind, options.sheet) as (copy, was_chosen):
            return _from_file(copy, replace(options, sheet=None) if was_chosen else options, False)
    if kind in ("xlsx", "xls", "ods"):
        return _frame(_from_workbook(file, kind, options), options, None)
    if options.sheet is not None and kind != "json":
        raise InputError(f"{file.name} is a {kind} file and has no sheets. Leave out sheet=.")
    if kind != "text":
        return _frame(_from_records(file, kind, options), options, None)
    text = TextFile(file, options.encoding, options.sep, options.style)
    with closing(text.rows()) as rows:
        heading = _header(rows, options, options.style, text.punctuation)
        dated = dated_rows(heading, rows, options, Source(options.style, text.punctuation.sep))
    return _frame(dated, options, text.punctuation.sep)


def _header(
    rows: Iterator[Row], options: Options, style: DateStyle, punctuation: Punctuation | None = None
) -> Header:
    calendar = options.time is None
    return find_header(rows, options.header, options.wanted, style, punctuation, calendar)


def _from_records(file: Path, kind: str, options: Options) -> DatedRows:
    if options.header is not None:
        raise InputError(f"{file.name} names its own columns. Leave out header=.")
    rows = (
        json_rows(file, options.encoding, options.sheet) if kind == "json" else parquet_rows(file)
    )
    heading = find_header(rows, 0, options.wanted, options.style, calendar=options.time is None)
    return dated_rows(heading, rows, options, Source(options.style))


def _from_workbook(file: Path, kind: str, options: Options) -> DatedRows:
    # Imported here because their libraries are slow to load and most files are text.
    with importlib.import_module(f"bayesepi.io.reader.formats.{kind}").opened(file) as book:
        style = replace(options.style, epoch=book.epoch)
        sheets = book.sheets(options.sheet)
        if not sheets:
            raise InputError(f"{file.name} has no sheet of cells.")
        if len(sheets) > 1:
            ranks = {name: how_dated(book.preview(name), options.wanted, style) for name in sheets}
            if not any(ranks.values()):
                raise InputError(
                    f"No table with dates was found in {listed(sheets)}. Name one with sheet=."
                )
            sheets = [name for name in sheets if ranks[name] == max(ranks.values())]
        with closing(book.rows(sheets[0])) as rows:
            heading = _header(rows, options, style)
            dated = dated_rows(heading, rows, options, Source(style, clocks=book.clocks))
    if len(sheets) > 1:
        warn(
            f"The sheet {sheets[0]!r} was read, but there are dated tables in "
            f"{listed(sheets[1:])} too. Choose with sheet=.",
            UserWarning,
        )
    return dated


def _frame(dated: DatedRows, options: Options, sep: str | None) -> pd.DataFrame:
    table = dated.chosen
    by = [find_name("column", name, table.names) for name in options.by]
    # `where` may name the date column, which is no longer among the others.
    named = [name for name in table.names if options.names_as_label(name)]
    labels = {*by, *dated.labels, *named}
    converter = Converter(dated.whole, options.decimal, sep, options.blank)
    columns = {
        name: converter.convert(name, table.column(name), label=name in labels)
        for name in (by if options.count else table.names)
    }
    frame = pd.DataFrame(columns, index=make_index(dated.times), copy=False)
    if options.count:
        return counted(frame.sort_index(kind="stable"), by, dated.rhythm)
    if options.add_up:
        with_blanks = [name for name in table.names if (table.column(name) == BLANK).any()]
        return added_up(frame.sort_index(kind="stable"), by, labels, named, with_blanks)
    frame = with_times_of_day(frame, dated, by, options.style.format, options.times_of_day)
    frame = frame.sort_index(kind="stable")
    require_one_row_a_date(frame, by, in_frame=False)
    if with_nd := [name for name in frame if _has_nd(table, name)]:
        frame.attrs[NOT_DETECTED] = with_nd
    return frame


def _has_nd(table: Table, name: str) -> bool:
    cells = table.column(name)
    return bool(
        table.texts(pd.unique(cells[~table.numbers.is_number[cells]])).str.lower().isin(ND).any()
    )
