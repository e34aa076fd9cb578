"""From a file's cells to dated rows, whether the dates run down a column or across the top."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, listed
from bayesepi.io.reader.date_columns import find_date_columns, named_date_columns, with_week_system
from bayesepi.io.reader.dates import DateStyle, parse_dates
from bayesepi.io.reader.header import Header, Row
from bayesepi.io.reader.notes import notes_among_undated, notes_under_dates
from bayesepi.io.reader.numbers import as_text
from bayesepi.io.reader.options import Options
from bayesepi.io.reader.table import Table, load, select
from bayesepi.io.reader.words import hints_at_date, is_week


@dataclass(frozen=True)
class DatedRows:
    """The chosen rows and their days, with all of the file's rows as evidence of types."""

    whole: Table
    chosen: Table
    days: np.ndarray
    labels: list[str]


def dated_rows(
    header: Header, rows: Iterator[Row], options: Options, style: DateStyle, in_sheet: bool
) -> DatedRows:
    # A sheet's cells cannot slip into the next column, so those with no header are kept.
    if in_sheet:
        width = max(len(cells) for _, cells in [(0, header.written), *header.below])
    else:
        width = max(at + 1 for at, name in enumerate(header.written) if name or at == 0)
    header = replace(header, written=(header.written + [""] * width)[:width])
    table, overlong = load(chain(header.below, rows), header.names(), options.missing)
    if not len(table.lines):
        raise InputError(f"There are no rows under the header at line {header.line}.")
    style = with_week_system(style, [*header.written, *chain.from_iterable(header.titles)])
    arrange = _dates_across if header.dates_across else _dates_down
    return arrange(table, header, [] if in_sheet else overlong, options, style)


def _refuse_overlong(table: Table, data: np.ndarray, overlong: list[int]) -> None:
    lines = np.intersect1d(table.lines[data], overlong)
    if len(lines):
        raise InputError(
            f"Line {lines[0]} has more cells than the header has names. Name every column, put "
            "quotes round cells that hold the separator, or correct sep= or header=."
        )


def _spacers(table: Table, header: Header, data: np.ndarray) -> np.ndarray:
    """Which columns have neither a name nor any data."""
    return np.array(
        [not name and not table.cells[data, at].any() for at, name in enumerate(header.written)]
    )


def _dates_down(
    table: Table, header: Header, overlong: list[int], options: Options, style: DateStyle
) -> DatedRows:
    samples = table.samples()
    if options.date is None:
        dates = find_date_columns(samples, style)
    else:
        dates = named_date_columns(options.date, samples)
    days = parse_dates([table.texts(table.column(name)) for name in dates], style)
    dated = ~np.isnat(days)
    if not dated.any():
        raise _undated(table, ~dated, dates, style)
    data = ~notes_among_undated(table, dated, dates, header.written, options.count)
    _refuse_overlong(table, data, overlong)
    chosen = data & select(table, options.where, dated)
    if (chosen & ~dated).any() and not options.drop_undated:
        raise _undated(table, chosen & ~dated, dates, style)
    table = table.only(_kept_columns(table, header, dates, dated, options.date is not None))
    chosen &= dated
    return DatedRows(table.rows(dated), table.rows(chosen), days[chosen], [])


def _undated(table: Table, rows: np.ndarray, dates: list[str], style: DateStyle) -> InputError:
    first = np.flatnonzero(rows)[0]
    shown = listed(table.texts(table.column(name)[[first]])[0] for name in dates)
    culprit = f"{shown} in {listed(dates)} at line {table.lines[first]}"
    if rows.all():
        weekly = ""
        if is_week(dates[0]):
            weekly = "weeks='iso' or 'mmwr' for weeks that come with their year"
        return InputError(
            f"No date can be read, starting with {culprit}. Check date= and dayfirst=, "
            f"or pass {weekly or 'date_format=, such as %d/%m/%Y'}."
        )
    others = f", nor in {rows.sum() - 1} more rows" if rows.sum() > 1 else ""
    order = "" if style.dayfirst is None else " or dayfirst="
    return InputError(
        f"No date can be read from {culprit}{others}. Correct the file{order}, "
        "or pass drop_undated=True to leave such rows out."
    )


def _kept_columns(
    table: Table, header: Header, dates: list[str], dated: np.ndarray, named: bool
) -> list[str]:
    """All but the spacers and the date. Tables side by side are joined if their dates agree."""
    keep = ~_spacers(table, header, dated)
    if len(dates) == 1:
        block = np.cumsum(~keep)
        own = table.names.index(dates[0])
        keep[own] = False
        for twin, name in enumerate(header.written):
            if twin == own or not name or name != header.written[own]:
                continue
            if (table.cells[dated, twin] == table.cells[dated, own]).all():
                keep[twin] = False
            elif not named:
                both = listed([dates[0], table.names[twin]])
                raise InputError(f"The columns {both} hold different dates. Name one with date=.")
            elif block[twin] != block[own]:
                keep[block == block[twin]] = False
    return [name for name, kept in zip(table.names, keep, strict=True) if kept]


def _dates_across(
    table: Table, header: Header, overlong: list[int], options: Options, style: DateStyle
) -> DatedRows:
    if options.count:
        raise InputError("count=True needs one row a case, but the dates run across the columns.")
    days = parse_dates([as_text([header.written[at] for at in header.dates_across])], style)
    across = [at for at, day in zip(header.dates_across, days, strict=True) if not np.isnat(day)]
    data = ~notes_under_dates(table, header.dates_across, header.written)
    _refuse_overlong(table, data, overlong)
    others = np.setdiff1d(np.flatnonzero(~_spacers(table, header, data)), across)
    for at in others:
        garbled = re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", header.written[at])
        if (
            garbled
            or at in header.dates_across
            or header.dates_across[0] < at < header.dates_across[-1]
        ):
            raise InputError(
                f"The header {table.names[at]!r} lies among dates but cannot be read as one. "
                "Correct it, or check dayfirst=."
            )
    table = table.rows(data)
    labels = [table.names[at] for at in others]
    if len(labels) == 1 and hints_at_date(labels[0]):
        return _turned(table, labels[0], across, days, options)
    chosen = select(table.only(labels), options.where, np.ones(len(table.lines), dtype=bool))
    value = "value"
    while value in labels:
        value += "_"

    def stacked(rows: Table) -> Table:
        cells = np.empty((len(rows.lines) * len(across), len(labels) + 1), dtype="int32")
        cells[:, :-1] = np.repeat(rows.cells[:, others], len(across), axis=0)
        cells[:, -1] = rows.cells[:, across].ravel()
        return Table([*labels, value], cells, np.repeat(rows.lines, len(across)), rows.numbers)

    # Labels are repeated for the chosen rows only; evidence of types needs each of them once.
    evidence = _evidence(table, others, across, [*labels, value])
    return DatedRows(evidence, stacked(table.rows(chosen)), np.tile(days, chosen.sum()), labels)


def _evidence(table: Table, labels: np.ndarray, across: list[int], names: list[str]) -> Table:
    """A table with every different cell of each label column, and of the values."""
    columns = [pd.unique(table.cells[:, at]) for at in labels]
    columns.append(pd.unique(table.cells[:, across].ravel()))
    length = max(len(column) for column in columns)
    cells = np.column_stack([np.resize(column, length) for column in columns])
    return Table(names, cells, np.arange(length), table.numbers)


def _turned(
    table: Table, label: str, across: list[int], days: np.ndarray, options: Options
) -> DatedRows:
    """An ordinary table on its side: the first column holds the names, "date" among them."""
    written = table.texts(table.column(label)).tolist()
    names = Header(0, written, [], [], []).names()
    turned = Table(names, table.cells[:, across].T, np.array(across), table.numbers)
    chosen = select(turned, options.where, np.ones(len(across), dtype=bool))
    return DatedRows(turned, turned.rows(chosen), days[chosen], [])
