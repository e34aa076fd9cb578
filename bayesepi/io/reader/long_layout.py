"""From a table whose dates or times run down a column to dated rows."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, listed, warn
from bayesepi.io.reader import misdated
from bayesepi.io.reader.date_advice import absent_week, beyond_the_limit, likely_call
from bayesepi.io.reader.date_columns import calendar_columns, find_date_columns, named_date_columns
from bayesepi.io.reader.dated_rows import DatedRows, Source, spacers
from bayesepi.io.reader.dates import DateStyle
from bayesepi.io.reader.dating import parse_dates
from bayesepi.io.reader.header import Header
from bayesepi.io.reader.notes import notes_among_undated
from bayesepi.io.reader.options import Options
from bayesepi.io.reader.period_ends import period_ends
from bayesepi.io.reader.ragged import refuse_long, warn_of_short
from bayesepi.io.reader.table import Converter, Ragged, Table, select
from bayesepi.io.reader.words import find_name, is_season


def dates_down(
    table: Table, header: Header, ragged: Ragged, options: Options, source: Source
) -> DatedRows:
    samples, style = table.samples(), source.style
    if options.date is None:
        names = find_date_columns(samples, style)
    else:
        names = named_date_columns(options.date, samples, style)
    columns = [table.texts(table.column(name)) for name in names]
    labels = (
        table.column(name)
        for name in table.names
        if name not in names and not is_season(name)
        if options.names_as_label(name) or not table.numbers.marks(table.column(name))
    )
    dates = parse_dates(columns, names, style, labels)
    dated = ~np.isnat(dates.days)
    chosen = _chosen(
        table,
        header,
        ragged,
        options,
        names,
        dated,
        lambda rows: _undated(table, rows, names, style),
    )
    if len(names) == 1 and options.date is None and dates.period is None:
        misdated.warn_of_other_years(table, names[0], dates.days)
    elif len(names) == 2 and not options.count:
        misdated.warn_of_a_seasons_year(names, dates.days[chosen])
    heading = names[0] if len(names) == 1 else ""
    days, rhythm = period_ends(dates, heading, style, options.count)
    lines, at = table.lines[chosen], table.names.index(names[0])

    def stamps() -> pd.Series:
        texts = columns[0][chosen].reset_index(drop=True)
        if not source.clocks:
            return texts
        return texts + [source.clocks.get((line, at), "") for line in lines.tolist()]

    kept = table.only(_kept_columns(table, header, names, dated, options.date is not None))
    parts = names if len(names) > 1 else []
    return DatedRows(kept.rows(dated), kept.rows(chosen), days[chosen], parts, rhythm, stamps)


def times_down(
    table: Table, header: Header, ragged: Ragged, options: Options, source: Source
) -> DatedRows:
    name = find_name("column", options.time, table.names)
    cells = table.column(name)
    times = Converter(table, options.decimal, source.sep).values(name, cells)
    timed = np.isfinite(times)

    def untimed(rows: np.ndarray) -> InputError:
        first = np.flatnonzero(rows)[0]
        fix = "Correct the file, or pass drop_undated=True to leave such rows out."
        if rows.all():
            fix = f"Name a column of numbers with time=, or pass date={name!r} if it holds dates."
        return InputError(
            f"{table.texts(cells[[first]])[0]!r} in {name!r} at line {table.lines[first]} is not "
            f"a number. {fix}"
        )

    chosen = _chosen(table, header, ragged, options, [name], timed, untimed)
    if not options.count:
        misdated.refuse_new_year(name, times[chosen])
    kept = table.only(_kept_columns(table, header, [name], timed, named=True))
    if dates := calendar_columns(kept.samples(), source.style):
        warn(
            f"The dates in {listed(dates)} were left out, since a fit would take them in place of "
            f"the times in {name!r}.",
            UserWarning,
        )
        kept = kept.only([each for each in kept.names if each not in dates])
    return DatedRows(kept.rows(timed), kept.rows(chosen), times[chosen], [])


def _chosen(
    table: Table,
    header: Header,
    ragged: Ragged,
    options: Options,
    names: list[str],
    dated: np.ndarray,
    error: Callable[[np.ndarray], InputError],
) -> np.ndarray:
    """The dated rows that `where` keeps. `error` is for rows of data that have no date."""
    if not dated.any():
        raise error(~dated)
    data = ~notes_among_undated(table, dated, names, header.written, options.count)
    refuse_long(table, data, ragged)
    chosen = data & select(table, options.where, dated)
    if (chosen & ~dated).any() and not options.drop_undated:
        raise error(chosen & ~dated)
    warn_of_short(table, chosen & dated, ragged)
    return chosen & dated


def _undated(table: Table, rows: np.ndarray, names: list[str], style: DateStyle) -> InputError:
    first = np.flatnonzero(rows)[0]
    columns = [table.texts(table.column(name)) for name in names]
    texts = [column[first] for column in columns]
    culprit = f"{listed(texts)} in {listed(names)} at line {table.lines[first]}"
    week, is_fix = absent_week(columns, names, style, first)
    cause = week or beyond_the_limit(texts, names[0])
    if rows.all():
        fix = cause or (len(names) == 1 and likely_call(table.samples(), style, names))
        fix = fix or "Check date= and dayfirst=, or pass date_format=, such as %d/%m/%Y."
        return InputError(f"No date can be read, starting with {culprit}. {fix}")
    others = f", nor in {rows.sum() - 1} more rows" if rows.sum() > 1 else ""
    order = "" if style.dayfirst is None else " or dayfirst="
    fix = f"Correct the file{order}, or pass drop_undated=True to leave such rows out."
    # Dropping a week that the other system has would misdate the weeks after it.
    fix = cause if is_fix else f"{cause} {fix}".strip()
    return InputError(f"No date can be read from {culprit}{others}. {fix}")


def _kept_columns(
    table: Table, header: Header, dates: list[str], dated: np.ndarray, named: bool
) -> list[str]:
    """All but the spacers and the date. Tables side by side are joined if their dates agree."""
    keep = ~spacers(table, header, dated)
    if header.has_row_names and table.numbers.is_number[table.cells[dated, 0]].all():
        keep[0] = False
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
