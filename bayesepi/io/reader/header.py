"""Where a table begins, under any titles and comments, and what its columns are called."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise

from bayesepi._errors import InputError
from bayesepi.io.reader import words
from bayesepi.io.reader.cells import Kind, Row, hints, is_period, kind_of
from bayesepi.io.reader.date_columns import date_parts
from bayesepi.io.reader.dates import DateStyle
from bayesepi.io.reader.row_names import Punctuation, short_of_row_names
from bayesepi.io.reader.wide_header import dates_across, periods_across

_HXL_TAG = re.compile(r"#[A-Za-z]\w*(\s*\+\w+)*")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")


@dataclass(frozen=True)
class Header:
    line: int
    written: list[str]
    titles: list[list[str]]
    below: list[Row]
    dates_across: list[int]
    has_row_names: bool = False

    def names(self) -> list[str]:
        """Unique names. A repeated one takes the title over its block, or else a number."""
        names: dict[str, None] = {}
        copies: Counter[str] = Counter()
        title = ""
        for at, written in enumerate(self.written):
            over = [cells[at] for cells in self.titles if at < len(cells) and cells[at]]
            title = over[-1] if over else title if written else ""
            name = base = written or f"column {at + 1}"
            if name in names and title:
                name = f"{base} ({title})"
            while name in names:
                copies[base] += 1
                name = f"{base}.{copies[base]}"
            names[name] = None
        return list(names)


def find_header(
    rows: Iterator[Row],
    line: int | None,
    wanted: Sequence[str],
    style: DateStyle,
    punctuation: Punctuation | None = None,
    calendar: bool = True,
) -> Header:
    """Take the first rows from `rows` and find the header among them.

    `wanted` is from date= or time=. Without a `calendar`, no dates are looked for across the top.
    """
    head = _without_tags(_first_rows(rows, line or 0))
    if len(head) < 2:
        raise InputError("There is no table: it needs a header and at least one row under it.")
    if line is not None and head[0][0] != line:
        raise InputError(f"header={line} is an empty line. Lines are counted from 1.")
    grid = [cells for _, cells in head]
    kinds = [[kind_of(cell, style) for cell in cells] for cells in grid]
    short = short_of_row_names(head, kinds, punctuation) if punctuation else None
    if short is not None:
        grid[short], kinds[short] = ["", *grid[short]], [Kind.EMPTY, *kinds[short]]
    places = range(len(grid) if line is None else 1) if calendar else range(0)
    spans = chain(
        ((i, dates_across(kinds, i)) for i in places),
        ((i, periods_across(grid, kinds, i, style)) for i in places[:30] if not wanted),
    )
    at, across = next(((i, columns) for i, columns in spans if columns), (0, []))
    if line is None and not across:
        at = _header_over_dates(grid, kinds, wanted, style) if short is None else short
    written = [" ".join(unicodedata.normalize("NFC", cell).split("\n")) for cell in grid[at]]
    if written[0].startswith("#") and words.hints_at_date(written[0]):
        written[0] = written[0].lstrip("# ")
    return Header(head[at][0], written, grid[:at], head[at + 1 :], across, at == short)


def how_dated(rows: Iterator[Row], wanted: Sequence[str], style: DateStyle) -> int:
    """2 if a sheet starts with a table of days or weeks, 1 if of longer periods, else 0."""
    try:
        header = find_header(rows, None, wanted, style)
    except InputError:
        return 0
    if wanted or _names_dates(header.written, wanted):
        return 2 * _names_dates(header.written, wanted)
    if header.dates_across:
        return 1 + (kind_of(header.written[header.dates_across[0]], style) is Kind.DATE)
    below = [cells for _, cells in header.below]
    dated = sum(any(kind_of(cell, style) is Kind.DATE for cell in cells) for cells in below)
    if 2 * dated > max(len(below), 2):
        return 2
    periods = sum(any(is_period(cell, style) for cell in cells) for cells in below)
    return int(2 * periods > max(len(below), 2) or any(map(words.is_date_part, header.written)))


def _without_tags(head: list[Row]) -> list[Row]:
    """The Humanitarian Exchange Language puts a row such as `#date,#affected` under the header."""
    for at, ((_, above), (_, cells)) in enumerate(pairwise(head[:26]), start=1):
        tags = [cell for cell in cells if cell]
        has_names = sum(map(bool, above)) >= max(len(tags), 2) and not above[0].startswith("# ")
        if tags and has_names and all(map(_HXL_TAG.fullmatch, tags)):
            return head[:at] + head[at + 1 :]
    return head


def _first_rows(rows: Iterator[Row], start: int) -> list[Row]:
    head: list[Row] = []
    size = 0
    for line, cells in rows:
        if line >= start and "".join(cells).strip():
            head.append((line, [_INVISIBLE.sub("", cell).strip() for cell in cells]))
            size += len(cells)
            if len(head) >= 300 or (len(head) >= 20 and size > 20_000):
                break
    return head


def _names_dates(cells: list[str], wanted: Sequence[str]) -> bool:
    folded = {words.fold(cell) for cell in cells}
    if wanted:
        return folded.issuperset(words.fold(name) for name in wanted)
    return not folded.isdisjoint(words.DATE) or bool(date_parts(cells))


def _first_data_row(grid: list[list[str]], kinds: list[list[Kind]], wanted: Sequence[str]) -> int:
    dates = Counter(j for row in kinds for j, kind in enumerate(row) if kind is Kind.DATE)
    numeric = [i for i, row in enumerate(kinds) if Kind.NUMBER in row]
    named = [
        i
        for i, cells in enumerate(grid)
        if Kind.DATE not in kinds[i] and _names_dates(cells, wanted)
    ]
    if dates and 4 * max(dates.values()) >= len(numeric):
        column = dates.most_common(1)[0][0]
        for i, row in enumerate(kinds):
            if row[column : column + 1] == [Kind.DATE]:
                # "Updated, 2020-03-01" above the header is not yet the table.
                remark = grid[i][0].startswith("#") or grid[i][0].endswith(":")
                early = bool(named) and i < named[0] and Kind.NUMBER not in row
                if not (remark and i + 1 < len(grid) and not _hints_above(grid, i)) and not early:
                    return i
    hinted = (i for i, cells in enumerate(grid) if hints(cells))
    periodic = (i for i, cells in enumerate(grid) if any(map(words.is_date_part, cells)))
    start = next(chain(named, hinted, periodic), 0)
    return next((i for i in numeric if i > start), min(start + 1, len(grid) - 1))


def _hints_above(grid: list[list[str]], at: int) -> bool:
    return any(hints(cells) and not cells[0].endswith(":") for cells in grid[:at])


def _header_over_dates(
    grid: list[list[str]], kinds: list[list[Kind]], wanted: Sequence[str], style: DateStyle
) -> int:
    first = _first_data_row(grid, kinds, wanted)
    if Kind.DATE not in kinds[first]:
        # The first months may have no numbers yet, and must not be taken for titles.
        periods = [j for j, cell in enumerate(grid[first]) if is_period(cell, style)]
        while first and any(
            is_period(cell, style) for j, cell in enumerate(grid[first - 1]) if j in periods
        ):
            first -= 1
    if first == 0:
        raise InputError(
            "The table starts with data. Add a row of column names, "
            "or give the line that has them as header=."
        )
    used = {j for cells in grid[first : first + 20] for j, cell in enumerate(cells) if cell}
    worth = {Kind.TEXT: 1.0, Kind.NUMBER: 0.6, Kind.DATE: 0.1, Kind.EMPTY: 0.0}

    def merit(at: int) -> tuple[bool, float, bool, bool, int]:
        cells = grid[at]
        covered = sum(worth[kind] for j, kind in enumerate(kinds[at]) if j in used)
        named = 2 * covered > len(used) and _names_dates(cells, wanted)
        comment = cells[0].startswith("#")
        return named, covered - comment / 2, len(cells) == len(grid[first]), hints(cells), at

    return max(range(first), key=merit)
