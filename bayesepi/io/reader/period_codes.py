"""Periods written in digits alone. `202301` may be a month or a week, and `2023` a count."""

import re
from collections.abc import Sequence

from bayesepi._errors import InputError
from bayesepi.io.reader import words
from bayesepi.io.reader.dates import (
    FIRST_YEAR,
    LAST_YEAR,
    WEEK_SYSTEMS,
    DateStyle,
    Readings,
    readings,
    week_ends,
)
from bayesepi.io.reader.periods import period_end

# A year, and the number of a period within it.
Code = tuple[int, int]

_YEAR_FIRST = re.compile(r"'?(?P<year>\d{4})(?:[-/_ ]| ?- ?)?(?P<number>\d\d?)")
_YEAR_LAST = re.compile(r"(?P<number>\d\d?)[-/_ ](?P<year>\d{4})")
_DOTTED = re.compile(r"(\d{4})\.(\d\d?)(e0)?")
_YEAR = re.compile(r"(\d{4})(?:[.,]0+| ?[年년])?")


def year_in(text: str) -> int | None:
    """The year that a text is, if it is one that can be dated."""
    found = _YEAR.fullmatch(text)
    return int(found[1]) if found and FIRST_YEAR <= int(found[1]) <= LAST_YEAR else None


def codes_in(texts: Sequence[str], name: str, style: DateStyle) -> list[Code | None]:
    """Each text's year and number, where it has that form."""
    # Five digits are a spreadsheet's serial, unless something says otherwise.
    is_said = (style.period or words.period_named(name)) not in (None, "year")
    short = is_said or any(len(text) == 6 for text in texts)
    codes: list[Code | None] = []
    for text in _undotted(texts, is_said):
        found = _YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text)
        if found and year_in(found["year"]) and (short or len(text) > 5):
            codes.append((int(found["year"]), int(found["number"])))
        else:
            codes.append(None)
    return codes


def _undotted(texts: Sequence[str], is_said: bool) -> Sequence[str]:
    """2023.01, 2023.02 number their periods. 2023.25, 2023.5, 2023.75 are decimal years."""
    found = [_DOTTED.fullmatch(text) for text in texts if text[:4].isdecimal()]
    digits = [each[2] for each in found if each]
    if not digits or not all(found) or set(digits) <= {"25", "5", "50"}:
        return texts
    # As a number, 2023.10 has lost its last zero.
    typed = any(each and each[3] for each in found) and any(len(each) == 2 for each in digits)
    width = 2 if typed or any(each[0] == "0" for each in digits) else 1
    numbers = {int(each.ljust(width, "0")) for each in digits}
    in_a_run = any(number + 1 in numbers for number in numbers) or numbers == {1, 12}
    if not (1 <= min(numbers) <= max(numbers) <= 53 and (in_a_run or is_said)):
        return texts
    return [_DOTTED.sub(lambda each: f"{each[1]}-{each[2].ljust(width, '0')}", t) for t in texts]


def period_of_codes(
    known: dict[Code, str], name: str, style: DateStyle, may_be_seasons: bool = True
) -> str:
    """What the codes number, as an argument, the header or their own run shows."""
    example = next(iter(known.values()))
    if may_be_seasons and len(known) > 1 and all(n == (year + 1) % 100 for year, n in known):
        raise InputError(
            f"{example!r} looks like a season that spans two years. "
            "Write each season's last day in its place."
        )
    if style.period == "year":
        raise InputError(f"{example!r} is a part of a year. Leave out period='year'.")
    named = words.period_named(name)
    if style.period and named not in (None, "year", style.period):
        raise InputError(f"{name!r} holds {named}s, not {style.period}s. Leave out period=.")
    if period := style.period or (named != "year" and named) or (style.weeks and "week"):
        return period
    highest = max(number for _, number in known)
    if highest == 12 and any((year + 1, 1) in known for year, number in known if number == 12):
        return "month"
    calls = WEEK_SYSTEMS
    if all(
        len(text) == 6 and readings(text, DateStyle(format="%y%m%d")) for text in known.values()
    ):
        calls += ", or date_format='%y%m%d' if it is a day"
    elif highest > 12:
        return "week"
    if highest > 12:
        raise InputError(f"{example!r} could be a week. {style.advice(calls)}")
    quarter = "period='quarter' for quarters, " * (highest <= 4 and not re.search(r"0\d$", example))
    advice = style.advice(f"period='month' for months, {quarter}or else {calls}")
    raise InputError(f"{example!r} could be a month or a week. {advice}")


def code_readings(code: Code | None, period: str) -> Readings:
    if code is None:
        return {}
    return week_ends(*code) if period == "week" else period_end(period, *code)
