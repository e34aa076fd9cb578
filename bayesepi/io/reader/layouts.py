"""From a file's cells to dated rows, whether the dates run down a column or across the top."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from bayesepi._errors import InputError
from bayesepi.io.reader.cells import Row
from bayesepi.io.reader.date_columns import with_week_system
from bayesepi.io.reader.dated_rows import DatedRows, Source
from bayesepi.io.reader.header import Header
from bayesepi.io.reader.long_layout import dates_down, times_down
from bayesepi.io.reader.options import Options
from bayesepi.io.reader.table import Ragged, load
from bayesepi.io.reader.wide_layout import dates_across


def dated_rows(header: Header, rows: Iterator[Row], options: Options, source: Source) -> DatedRows:
    # A sheet's cells cannot slip into the next column, so those with no header are kept.
    if source.sep is None:
        width = max(len(cells) for _, cells in [(0, header.written), *header.below])
    else:
        width = max(at + 1 for at, name in enumerate(header.written) if name or at == 0)
    header = replace(header, written=(header.written + [""] * width)[:width])
    table, ragged = load(chain(header.below, rows), header.names(), options.missing)
    if not len(table.lines):
        raise InputError(f"There are no rows under the header at line {header.line}.")
    style = with_week_system(source.style, [*header.written, *chain.from_iterable(header.titles)])
    arrange = dates_across if header.dates_across else dates_down
    if options.time is not None:
        arrange = times_down
    ragged = Ragged() if source.sep is None else ragged
    return arrange(table, header, ragged, options, replace(source, style=style))
