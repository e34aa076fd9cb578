"""Rows that carry no data: comments, footnotes, totals and repeats of the header."""

import re
from collections.abc import Sequence

import numpy as np

from bayesepi._errors import InputError
from bayesepi.io.reader.table import BLANK, Table
from bayesepi.io.reader.words import DATE, NOTE, TOTAL, fold

_COMMENT = re.compile(r"#(?![0-9]+$|N/A|REF!|VALUE!|DIV/0!|NUM!|#+$)|-{3,}|={3,}")


def _is_prose(text: str) -> bool:
    return len(re.findall(r"[^\W\d]{2,}", text)) >= 3 or bool(re.search(r"[^\W\d]\s*[:：]", text))


def _is_remark(first: str) -> bool:
    """Whether a row's first text marks it as a comment or a footnote. A row of stars is a name."""
    return bool(_COMMENT.match(first) or (NOTE.match(first) and first.strip("*")))


def notes_among_undated(
    table: Table, dated: np.ndarray, dates: Sequence[str], header: list[str], line_list: bool
) -> np.ndarray:
    """Which rows are notes. The other rows without a date hold data that must not get lost."""
    notes = np.zeros(len(dated), dtype=bool)
    columns = [table.names.index(name) for name in dates]
    last = np.flatnonzero(dated)[-1] if dated.any() else len(dated)
    undated = np.flatnonzero(~dated)
    used = np.unique(table.cells[undated])
    text_of = dict(zip(used.tolist(), table.texts(used).tolist(), strict=True))
    for at in undated:
        cells = table.cells[at]
        texts = [text_of[cell] for cell in cells.tolist()]
        filled = [text for text in texts if text]
        date = " ".join(texts[j] for j in columns).strip()
        set_apart = at > last and table.lines[at] - table.lines[last] > at - last
        if texts == header[: len(texts)]:
            notes[at] = True
        elif fold(date) in DATE and at < last and len(filled) > 1:
            raise InputError(
                f"A second table starts at line {table.lines[at]}. "
                "Keep each table in a file or a sheet of its own."
            )
        elif not filled or _COMMENT.match(filled[0]):
            notes[at] = True
        elif TOTAL.fullmatch(fold(filled[0])):
            notes[at] = not re.search(r"\d[-/.]\d+[-/.]\d", date)
        elif at > last and _is_remark(filled[0]):
            notes[at] = True
        elif line_list:
            # Any row may be a case, even one that holds only a name.
            lone = len(filled) == 1 or texts[0] == date
            sentence = len(filled[0].split()) > 4 or (set_apart and _is_prose(filled[0]))
            notes[at] = at > last and lone and sentence
        else:
            garbled = bool(re.search(r"\d", date)) and not _is_prose(date)
            numbers = [texts[j] for j in np.flatnonzero(table.numbers.is_number[cells])]
            # "Compiled by the ministry, 2020" is cut in two by the separator.
            years = all(re.fullmatch(r"(19|20)\d\d", number) for number in numbers)
            footnote = at > last and _is_prose(filled[0]) and (set_apart or years)
            notes[at] = footnote or not (garbled or numbers)
    return notes


def notes_under_dates(
    table: Table, across: Sequence[int], header: list[str], blanks_count: bool
) -> np.ndarray:
    """Which rows are notes, in a table with dates across its columns."""
    values = table.cells[:, across]
    has_numbers = table.numbers.is_number[values].any(axis=1)
    last = np.flatnonzero(has_numbers)[-1] if has_numbers.any() else len(values)
    notes = np.zeros(len(values), dtype=bool)
    for at in np.flatnonzero(~has_numbers | (values[:, -1] == BLANK)):
        texts = table.texts(table.cells[at]).tolist()
        first = next((text for text in texts if text), "#")
        adjoins = at > last and table.lines[at] - table.lines[last] == at - last
        below = at > last and not (blanks_count and adjoins and not _is_prose(first))
        notes[at] = below or _is_remark(first) or texts == header[: len(texts)]
    return notes
