"""Whether a row of dates or periods heads the columns of a table."""

import re
from collections import Counter
from itertools import pairwise

from bayesepi.io.reader import words
from bayesepi.io.reader.cells import Kind, hints, is_period
from bayesepi.io.reader.dates import DateStyle
from bayesepi.io.reader.period_codes import codes_in, year_in


def dates_across(kinds: list[list[Kind]], at: int) -> list[int]:
    """The columns headed by dates, if this row has dates over numbers and no dates lie below."""
    columns = [j for j, kind in enumerate(kinds[at]) if kind is Kind.DATE]
    if len(columns) < 2 or columns[-1] - columns[0] >= 2 * len(columns) - 1:
        return []
    under = Counter(row[j] for row in kinds[at + 1 :] for j in columns if j < len(row))
    above = any(Kind.DATE in row and Kind.NUMBER in row for row in kinds[:at])
    dated_below = under[Kind.DATE] > 0 or any(row.count(Kind.DATE) > 1 for row in kinds[at + 1 :])
    return columns if under[Kind.NUMBER] > under[Kind.TEXT] and not (dated_below or above) else []


def periods_across(
    grid: list[list[str]], kinds: list[list[Kind]], at: int, style: DateStyle
) -> list[int]:
    """The columns headed by years, months or the like, if nothing else could date the table."""
    cells = grid[at]
    if any(Kind.DATE in row for row in kinds[at:]):
        return []
    columns = [j for j, cell in enumerate(cells) if is_period(cell, style)]
    if len(columns) < 2:
        codes = codes_in(cells, "", style)
        columns = [j for j, cell in enumerate(cells) if codes[j] or year_in(cell)]
        steps = [cells[i] < cells[j] for i, j in pairwise(columns)]
        if len(set(steps)) != 1 or kinds[at].count(Kind.NUMBER) > len(columns):
            return []
    if columns[-1] - columns[0] >= 2 * len(columns) - 1:
        return []
    # Under a header of its own, such a row is data.
    if any(sum(map(bool, above[columns[0] : columns[-1] + 1])) > 1 for above in grid[:at]):
        return []
    below = range(at + 1, len(grid))
    # Over a header, it is a title.
    for i in below[:3]:
        is_wordy = Kind.NUMBER not in kinds[i] or Kind.TEXT in kinds[i][columns[0] :]
        if (is_wordy or any(map(year_in, grid[i][1:]))) and (
            hints(grid[i]) or any(map(words.is_date_part, grid[i]))
        ):
            return []
    for j, name in enumerate(cells):
        may_date = j not in columns and (words.hints_at_date(name) or words.is_date_part(name))
        if may_date and _mostly_digits([grid[i][j] for i in below if j < len(grid[i])]):
            return []
    under = Counter(kinds[i][j] for i in below for j in columns if j < len(kinds[i]))
    return columns if under[Kind.NUMBER] > under[Kind.TEXT] else []


def _mostly_digits(cells: list[str]) -> bool:
    return 2 * sum(bool(re.search(r"\d", cell)) for cell in cells) > len(cells)
