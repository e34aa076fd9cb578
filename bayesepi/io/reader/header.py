"""Where a table begins, under any titles and comments, and what its columns are called."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from bayesepi._errors import InputError
from bayesepi.io.reader import words
from bayesepi.io.reader.date_columns import date_parts
from bayesepi.io.reader.dates import DateStyle, readings
from bayesepi.io.reader.numbers import MISSING, NUMBER

# A row's line number in the file, and its cells.
Row = tuple[int, list[str]]

_NUMBER = re.compile(NUMBER)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()
    TEXT = auto()


def kind_of(cell: str, style: DateStyle) -> Kind:
    if cell.lower() in MISSING:
        return Kind.EMPTY
    if style.format and readings(cell, style):
        return Kind.DATE
    if _NUMBER.fullmatch(cell):
        return Kind.NUMBER
    return Kind.DATE if readings(cell, style) else Kind.TEXT


@dataclass(frozen=True)
class Header:
    line: int
    written: list[str]
    titles: list[list[str]]
    below: list[Row]
    dates_across: list[int]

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
    rows: Iterator[Row], line: int | None, wanted: Sequence[str], style: DateStyle
) -> Header:
    """Take the first rows from `rows` and find the header among them. `wanted` is from date=."""
    head = _first_rows(rows, line or 1)
    if len(head) < 2:
        raise InputError("There is no table: it needs a header and at least one row under it.")
    grid = [cells for _, cells in head]
    kinds = [[kind_of(cell, style) for cell in cells] for cells in grid]
    if line is None:
        at = next((i for i in range(len(grid)) if _dates_across(kinds, i)), None)
        at = _header_over_dates(grid, kinds, wanted) if at is None else at
    elif head[0][0] == line:
        at = 0
    else:
        raise InputError(f"header={line} is an empty line. Lines are counted from 1.")
    written = [" ".join(unicodedata.normalize("NFC", cell).split("\n")) for cell in grid[at]]
    if written[0].startswith("#") and words.hints_at_date(written[0]):
        written[0] = written[0].lstrip("# ")
    return Header(head[at][0], written, grid[:at], head[at + 1 :], _dates_across(kinds, at))


def looks_dated(rows: Iterator[Row], wanted: Sequence[str], style: DateStyle) -> bool:
    """Whether a sheet starts with a dated table, rather than a cover or a calculation."""
    try:
        header = find_header(rows, None, wanted, style)
    except InputError:
        return False
    below = [cells for _, cells in header.below]
    dated = sum(any(kind_of(cell, style) is Kind.DATE for cell in cells) for cells in below)
    named = _names_dates(header.written, wanted)
    return named or (not wanted and (bool(header.dates_across) or 2 * dated > max(len(below), 2)))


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


def _dates_across(kinds: list[list[Kind]], at: int) -> list[int]:
    """The columns headed by dates, if this row has dates over numbers and no dates lie below."""
    columns = [j for j, kind in enumerate(kinds[at]) if kind is Kind.DATE]
    if len(columns) < 2 or columns[-1] - columns[0] >= 2 * len(columns) - 1:
        return []
    under = Counter(row[j] for row in kinds[at + 1 :] for j in columns if j < len(row))
    above = any(Kind.DATE in row and Kind.NUMBER in row for row in kinds[:at])
    dated_below = under[Kind.DATE] > 0 or any(row.count(Kind.DATE) > 1 for row in kinds[at + 1 :])
    return columns if under[Kind.NUMBER] > under[Kind.TEXT] and not (dated_below or above) else []


def _names_dates(cells: list[str], wanted: Sequence[str]) -> bool:
    folded = {words.fold(cell) for cell in cells}
    if wanted:
        return folded.issuperset(words.fold(name) for name in wanted)
    return not folded.isdisjoint(words.DATE) or bool(date_parts(cells))


def _hints(cells: list[str]) -> bool:
    return any(len(cell.split()) <= 4 and words.hints_at_date(cell) for cell in cells)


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
    start = named[0] if named else next((i for i, cells in enumerate(grid) if _hints(cells)), 0)
    return next((i for i in numeric if i > start), min(start + 1, len(grid) - 1))


def _hints_above(grid: list[list[str]], at: int) -> bool:
    return any(_hints(cells) and not cells[0].endswith(":") for cells in grid[:at])


def _header_over_dates(
    grid: list[list[str]], kinds: list[list[Kind]], wanted: Sequence[str]
) -> int:
    first = _first_data_row(grid, kinds, wanted)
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
        return named, covered - comment / 2, len(cells) == len(grid[first]), _hints(cells), at

    return max(range(first), key=merit)
