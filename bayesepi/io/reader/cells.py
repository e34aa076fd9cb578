"""What a cell looks like, before it is known which column it is in."""

import re
from enum import Enum, auto

from bayesepi.io.reader import words
from bayesepi.io.reader.dates import DateStyle, readings
from bayesepi.io.reader.numbers import MISSING, NUMBER
from bayesepi.io.reader.period_codes import codes_in
from bayesepi.io.reader.periods import period_readings
from bayesepi.io.reader.yearless import day_readings, numbered_period

# A row's line number in the file, and its cells.
Row = tuple[int, list[str]]

_NUMBER = re.compile(NUMBER)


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


def is_period(cell: str, style: DateStyle) -> bool:
    """Whether a text is a month, a quarter or a range, or a date without its year."""
    if not re.search(r"[^\d.,]", cell) or len(cell) > 60:
        return False
    if re.fullmatch(r"\d\d?-\d\d?|[MTmt] ?\d\d?", cell):  # an age group, a treatment
        return False
    with_year = period_readings(cell, style) or codes_in([cell], "", style)[0]
    return bool(with_year or numbered_period(cell) or day_readings(cell, style))


def hints(cells: list[str]) -> bool:
    """Whether a row has a name, rather than a sentence, that speaks of dates."""
    return any(len(cell.split()) <= 4 and words.hints_at_date(cell) for cell in cells)
