"""Months, quarters, years and ranges of days as text, each read as its last day."""

import calendar
import datetime as dt
import re
import unicodedata

from bayesepi.io.reader.dates import FIRST_YEAR, LAST_YEAR, DateStyle, Readings, readings, tokens_of
from bayesepi.io.reader.words import MONTHS
from bayesepi.timeline.rhythm import MONTHS_IN

QUARTER_WORD = "(?:q|t|qtr|quarter|quartal|trimestre)"
_NUMBERED = [
    ("month", re.compile(r"(?P<year>\d{4}) m (?P<number>\d\d?)")),
    ("quarter", re.compile(rf"(?P<year>\d{{4}}) {QUARTER_WORD} (?P<number>\d)")),
    ("quarter", re.compile(rf"{QUARTER_WORD} (?P<number>\d) (?P<year>\d{{4}})")),
    ("quarter", re.compile(rf"(?P<number>\d) {QUARTER_WORD} (?P<year>\d{{4}})")),
]
_EASTERN_MONTH = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월]")
_UNTIL = re.compile(r" (?:to|through|bis|au|al|a|tot) |--|[-–—/~至_]")


def period_end(period: str, year: int, number: int = 1) -> Readings:
    """The last day of a year, or of its month or quarter of that number."""
    month = number * MONTHS_IN[period]
    if not (FIRST_YEAR <= year <= LAST_YEAR and 1 <= month <= 12):
        return {}
    end = dt.date(year, month, calendar.monthrange(year, month)[1])
    return {"": end, period: end}


def period_readings(text: str, style: DateStyle) -> Readings:
    """The last day of a period that the text alone shows, as `March 2023` and `2023-Q1` do."""
    if style.format or not 5 <= len(text) <= 60 or not re.search(r"\d\d", text):
        return {}
    text = unicodedata.normalize("NFKC", text)
    if re.search(r"^#|^//|[;|\t]", text):
        return {}
    if found := _EASTERN_MONTH.fullmatch(text):
        return period_end("month", int(found[1]), int(found[2]))
    tokens = tokens_of(text)
    if len(tokens) == 2:
        year, name = sorted(tokens)
        if name in MONTHS and re.fullmatch(r"\d{4}", year):
            return period_end("month", int(year), MONTHS[name])
    for period, pattern in _NUMBERED:
        if found := pattern.fullmatch(" ".join(tokens)):
            return period_end(period, int(found["year"]), int(found["number"]))
    if re.fullmatch(r"[^\W\d]+\.? ?[-–] ?[^\W\d]+\.? \d{4}", text) and len(tokens) == 3:
        first, last, year = tokens  # Jan-Mar 2023
        if (
            first in MONTHS
            and last in MONTHS
            and (end := period_end("month", int(year), MONTHS[last]))
        ):
            return {"": end[""], "range": end[""]}
    return _range_end(text, style) if len(tokens) > 3 or re.match(r"\d{8}\D", text) else {}


def _range_end(text: str, style: DateStyle) -> Readings:
    """Of `2024-01-01/2024-01-07`, `1-7 Jan 2024` or `Jan 1-7, 2024`."""
    for cut in _UNTIL.finditer(text):
        first, last = text[: cut.start()].strip(), text[cut.end() :].strip()
        opening = tokens_of(first)
        if not opening or not all(each.isdecimal() or each in MONTHS for each in opening):
            continue
        ends = readings(last, style, bare=len(first) == len(last) == 8)
        if not ends and opening[0] in MONTHS and len(opening) == 2:
            ends = readings(f"{opening[0]} {last}", style)
        if starts := readings(first, style, bare=True):
            ends = {way: end for way, end in ends.items() if starts.get(way, dt.date.max) <= end}
        elif len(opening) > 2 or any(each.isdecimal() and int(each) > 31 for each in opening):
            continue
        if ends and "week" not in ends:
            return {**ends, "range": max(ends.values())}
    return {}
