"""From a table whose dates run across the top to dated rows."""

import re

import numpy as np
import pandas as pd

from bayesepi._errors import InputError
from bayesepi.io.reader.date_advice import absent_week
from bayesepi.io.reader.dated_rows import DatedRows, Source, spacers
from bayesepi.io.reader.dating import parse_dates
from bayesepi.io.reader.header import Header
from bayesepi.io.reader.notes import notes_under_dates
from bayesepi.io.reader.numbers import as_text
from bayesepi.io.reader.options import Options
from bayesepi.io.reader.period_ends import period_ends
from bayesepi.io.reader.ragged import refuse_long, warn_of_short
from bayesepi.io.reader.table import Ragged, Table, select
from bayesepi.io.reader.words import hints_at_date, hints_at_period, is_date_part, period_named


def dates_across(
    table: Table, header: Header, ragged: Ragged, options: Options, source: Source
) -> DatedRows:
    if options.count:
        raise InputError("count=True needs one row a case, but the dates run across the columns.")
    written = as_text([header.written[at] for at in header.dates_across])
    corner = header.written[0] if header.dates_across[0] == 1 else ""
    heading = corner if hints_at_period(corner) and len(corner.split()) <= 2 else "date"
    dates = parse_dates([written], [heading], source.style)
    days, rhythm = period_ends(dates, heading, source.style, line_list=False)
    across = [at for at, day in zip(header.dates_across, days, strict=True) if not np.isnat(day)]
    stamps = written + [source.clocks.get((header.line, at), "") for at in header.dates_across]
    data = ~notes_under_dates(table, header.dates_across, header.written, options.blank is not None)
    refuse_long(table, data, ragged)
    others = np.setdiff1d(np.flatnonzero(~spacers(table, header, data)), across)
    for at in others:
        garbled = re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", header.written[at])
        if (
            garbled
            or at in header.dates_across
            or header.dates_across[0] < at < header.dates_across[-1]
        ):
            week = ""
            if at in header.dates_across:
                week, _ = absent_week(
                    [written], [heading], source.style, header.dates_across.index(at)
                )
            raise InputError(
                f"The header {table.names[at]!r} lies among dates but cannot be read as one. "
                + (week or "Correct it, or check dayfirst=.")
            )
    table = table.rows(data)
    labels = [table.names[at] for at in others]
    every = np.ones(len(table.lines), dtype=bool)
    # A corner such as "year" names the dates beside it, unless they are not what it says.
    names_them = is_date_part(corner) and dates.period == (period_named(corner) or "")
    if len(labels) == 1 and (hints_at_date(labels[0]) or names_them):
        warn_of_short(table, every, ragged)
        turned, chosen = _turned(table, labels[0], across, options)
        return DatedRows(
            turned, turned.rows(chosen), days[chosen], [], rhythm, lambda: stamps[chosen]
        )
    chosen = select(table.only(labels), options.where, every)
    warn_of_short(table, chosen, ragged)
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
    again = np.tile(np.arange(len(days)), chosen.sum())
    return DatedRows(
        evidence, stacked(table.rows(chosen)), days[again], labels, rhythm, lambda: stamps[again]
    )


def _evidence(table: Table, labels: np.ndarray, across: list[int], names: list[str]) -> Table:
    """A table with every different cell of each label column, and of the values."""
    columns = [pd.unique(table.cells[:, at]) for at in labels]
    columns.append(pd.unique(table.cells[:, across].ravel()))
    length = max(len(column) for column in columns)
    cells = np.column_stack([np.resize(column, length) for column in columns])
    return Table(names, cells, np.arange(length), table.numbers)


def _turned(
    table: Table, label: str, across: list[int], options: Options
) -> tuple[Table, np.ndarray]:
    """An ordinary table on its side: the first column holds the names, "date" among them."""
    written = table.texts(table.column(label)).tolist()
    names = Header(0, written, [], [], []).names()
    turned = Table(names, table.cells[:, across].T, np.array(across), table.numbers)
    return turned, select(turned, options.where, np.ones(len(across), dtype=bool))
