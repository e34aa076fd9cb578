"""`read`: from a file to a dated DataFrame."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayesepi._errors import READ_WARNINGS, InputError, keeping, listed, warn
from bayesepi.io.reader.clock import make_index
from bayesepi.io.reader.dates import DateStyle
from bayesepi.io.reader.header import find_header, looks_dated
from bayesepi.io.reader.layouts import DatedRows, dated_rows
from bayesepi.io.reader.options import Options, as_texts
from bayesepi.io.reader.repeats import added_up, counted, require_one_row_a_date
from bayesepi.io.reader.table import Converter
from bayesepi.io.reader.text_file import TextFile
from bayesepi.io.reader.words import find_name
from bayesepi.io.reader.workbook import open_workbook

MAX_FILE = 600_000_000
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF. Save its table as CSV or xlsx",
    b"PAR1": "a Parquet file. Load it with pd.read_parquet and pass the DataFrame",
    b"<!DOCTYPE": "a web page. Download the raw file instead",
    b"<!doctype": "a web page. Download the raw file instead",
    b"<html": "a web page. Download the raw file instead",
}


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
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file into a DataFrame with a sorted `date` index.

    The layout and the spelling of dates and numbers are worked out from the file. Where it
    could mean two things, an `InputError` names the argument that settles it.

    Args:
        path: The file.
        date: The date column, or the columns for (year, week) or (year, month, day).
        where: The rows to keep, as {column: a value or a list of values}.
        sheet: A workbook's sheet, by name or by position from 0.
        count: Each row is one case: return a daily `count`, zero on days with no case.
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
        style=DateStyle(dayfirst=dayfirst, weeks=weeks, format=date_format),
        decimal=decimal,
        missing=as_texts(missing),
        encoding=encoding,
        sep=sep,
        header=header,
    )
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file; got {type(path).__name__}.")
    file = Path(os.path.expanduser(path))  # noqa: PTH111, since Path's raises on "~$cases.xlsx"
    said: dict[str, str] = {}
    with keeping(said):
        frame = _from_file(file, options, encoding, sep)
    if said:
        frame.attrs[READ_WARNINGS] = list(said)
    return frame


def _from_file(file: Path, options: Options, encoding: str | None, sep: str | None) -> pd.DataFrame:
    try:
        if _is_workbook(file):
            return _frame(_from_workbook(file, options), options, None)
        if options.sheet is not None:
            raise InputError(f"{file.name} is a text file and has no sheets. Leave out sheet=.")
        text = TextFile(file, encoding, sep, options.style)
        with closing(text.rows()) as rows:
            heading = find_header(rows, options.header, as_texts(options.date), options.style)
            dated = dated_rows(heading, rows, options, options.style, in_sheet=False)
        return _frame(dated, options, text.sep)
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror or error}.") from error


def _is_workbook(file: Path) -> bool:
    """Go by the content, since names mislead. Refuse what is neither a workbook nor text."""
    if not file.is_file():
        kind = "is not an ordinary file" if file.exists() else "does not exist"
        raise InputError(
            f"{file} {kind}. Give the path of a CSV, TSV or xlsx file on this computer."
        )
    size = file.stat().st_size
    if size > MAX_FILE:
        raise InputError(
            f"{file.name} is {size / 1e6:,.0f} MB, over the limit of {MAX_FILE / 1e6:,.0f} MB. "
            "Save the rows and columns that you need to a smaller file."
        )
    with file.open("rb") as opened:
        start = opened.read(64).lstrip()
    for mark, what in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise InputError(f"{file.name} is {what}.")
    return start.startswith(b"PK\x03\x04")


def _from_workbook(file: Path, options: Options) -> DatedRows:
    wanted = as_texts(options.date)
    with open_workbook(file) as book:
        style = replace(options.style, epoch=book.epoch)
        sheets = book.sheets(options.sheet)
        if not sheets:
            raise InputError(f"{file.name} has no sheet of cells.")
        if len(sheets) > 1:
            tables = [name for name in sheets if looks_dated(book.preview(name), wanted, style)]
            if not tables:
                raise InputError(
                    f"No table with dates was found in {listed(sheets)}. Name one with sheet=."
                )
            sheets = tables
        with closing(book.rows(sheets[0])) as rows:
            heading = find_header(rows, options.header, wanted, style)
            dated = dated_rows(heading, rows, options, style, in_sheet=True)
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
    keys = {str(key).strip().casefold() for key in options.where}
    labels = {*by, *dated.labels, *(name for name in table.names if name.casefold() in keys)}
    converter = Converter(dated.whole, options.decimal, sep)
    columns = {
        name: converter.convert(name, table.column(name), label=name in labels)
        for name in (by if options.count else table.names)
    }
    frame = pd.DataFrame(columns, index=make_index(dated.days), copy=False)
    frame = frame.sort_index(kind="stable")
    if options.count:
        return counted(frame, by)
    if options.add_up:
        return added_up(frame, by, labels)
    require_one_row_a_date(frame, by, in_frame=False)
    return frame
